"""The plan as the rules see it. It is given Snakemake's objects, and imports none."""

import atexit
import json
import os
import sys
import sysconfig
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from trfcore.campaign import capacity, start
from trfcore.campaign.fingerprints import PACKAGE
from trfcore.campaign.lock import locked
from trfcore.campaign.outputs import TARGETS
from trfcore.campaign.workspace import PLAN, Workspace, first_failure
from trfcore.errors import TrfError

_SMALL_MB = 2000
#: The work that repays the start of a further process on one machine.
_SECONDS_PER_THREAD = 0.25
#: A smaller adjustment gains nothing by threads.
_THREADED_UNKNOWNS = 1500
#: The keys of Snakemake's config that are not the campaign's.
_OWN_KEYS = ("campaign", "results")
#: The rules whose jobs, logs and folders have a shorter name, which a target may have too.
_JOBS_OF = {"ingest_files": "ingest", "combine_centres": "epochs", "combine_techniques": "combine"}
#: Names that a profile may still use for a rule or a group.
_FORMER = {"survey": "detection", "adopt": "ready_frame", "accumulate_surveyed": "accumulate_again"}
_WILDCARDS = ("technique", "centre", "chunk", "key")


def _rename(by_name: dict[str, Any]) -> None:
    for former in _FORMER.keys() & set(by_name):
        by_name.setdefault(_FORMER[former], by_name[former])


def share_cores(works: Mapping[str, float], cores: int) -> dict[str, int]:
    """Threads for each of a rule's jobs on one machine, from their work in seconds.

    Jobs take a core each, round after round, and those left over for the last round share all.
    A job that would outlast the others gets its part of the cores, and a short one a single core.

    >>> share_cores({"a": 9, "b": 10, "c": 9}, 2), share_cores({"a": 0.2}, 2)
    ({'a': 1, 'b': 2, 'c': 1}, {'a': 1})
    >>> share_cores({"gnss": 90, "slr": 4, "vlbi": 3, "doris": 3}, 4)
    {'gnss': 4, 'slr': 1, 'vlbi': 1, 'doris': 1}
    """
    last, total = (
        sorted(works, key=lambda name: -works[name])[: len(works) % cores],
        sum(works.values()),
    )
    shares = {}
    for name, work in works.items():
        wanted = max(cores // len(last) if name in last else 1, round(cores * work / (total or 1)))
        shares[name] = max(1, min(wanted, int(work / _SECONDS_PER_THREAD)))
    return shares


class PlannedJobs:
    """`trf run` has made the plan. Under plain Snakemake it is made here."""

    def __init__(self, workflow: Any, config: Mapping[str, Any]) -> None:
        self._workflow, self._held, self._started = workflow, ExitStack(), False
        self._workspace: Workspace | None = None
        #: Whether a run or a dry run has begun; and the memory that a local run's jobs share.
        self._looked, self._memory_mb = False, 0
        #: The centres' downloads as JSON, if there are any; and why only they can run, if so.
        self.downloads, self._not_fetched = "", ""
        # Snakemake would read the folder 2020.10 and the station 0012 as numbers, so use the text.
        words = workflow.config_settings.config_args or []
        typed = dict(word.partition("=")[::2] for word in words)
        campaign, results = (
            value if isinstance(value := config.get(key), str | None) else typed.get(key, value)
            for key in _OWN_KEYS
        )
        # `trf run` has Snakemake change to the results folder before it reads the Snakefile.
        planned = "planned" in config
        self.results = Path("." if planned else str(results or "results")).expanduser().absolute()
        if not planned and workflow.is_main_process:
            try:
                self._workspace = self._plan(campaign, words, set(config))
            except TrfError as error:
                sys.exit(f"Error: {error}")
        plan = "{}" if self._not_fetched else (self.results / PLAN).read_text(encoding="utf-8")
        self._jobs = json.loads(plan)
        self._due = defaultdict[str, list[dict[str, Any]]](list)
        for job in self._jobs.values():
            self._due[job["rule"]] += [job] * job["due"]
        self._shares: dict[str, dict[str, int]] = {}

        _rename(workflow.resource_settings.overwrite_threads)
        _rename(workflow.resource_settings.overwrite_resources)

        # Each job runs on the very code that was planned, wherever that is installed.
        deployed = {each.name for each in workflow.deployment_settings.deployment_method}
        conda, self._own_software = "CONDA" in deployed, bool(deployed)
        os.environ["TRF_PYTHON"] = "python" if conda else sys.executable
        os.environ["TRF_START"] = start.__file__
        if conda or Path(sysconfig.get_path("purelib")) != PACKAGE.parent:
            earlier = os.environ.get("PYTHONPATH", "")
            os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(PACKAGE.parent), earlier]))

    def _plan(
        self, campaign: str | Path | None, words: Sequence[str], keys: set[str]
    ) -> Workspace | None:
        from trfcore.campaign.centre_files import NotFetchedError, downloads
        from trfcore.campaign.demo import prepare_demo
        from trfcore.campaign.plan import plan_jobs
        from trfcore.config.reading import read_config

        cores = self._workflow.resource_settings.cores or 1
        cores = min(cores, os.cpu_count() or 1)
        # Snakemake lists the command line's files first, though they override a Snakefile's.
        files = list(map(Path, self._workflow.configfiles))
        typed = len(self._workflow.config_settings.configfiles)
        files = files[typed:] + files[:typed]
        if campaign is None and not files:
            print(
                "No campaign was given: running the demo. Its data are simulated.", file=sys.stderr
            )
            campaign = prepare_demo(self.results, cores)
        path = Path(campaign or files[0]).expanduser()
        source = read_config(path, files if campaign else files[1:], words, ignoring=_OWN_KEYS)
        loaded = {key[0] for key, (at, _) in source.places.items() if at != path or path in files}
        for key in keys - {*_OWN_KEYS, "user"}:
            if key.lower().partition(".")[0] not in loaded:
                raise TrfError(f"config['{key}'] is set by a Snakefile. Put it in a config file")
        self._held.enter_context(locked(self.results))
        if spans := downloads(source):
            self.downloads = json.dumps(spans, default=lambda span: span.model_dump(mode="json"))
        try:
            workspace = Workspace(self.results, plan_jobs(source, self.results, cores))
        except NotFetchedError as error:
            # Snakemake does not tell a Snakefile its targets, and `fetch` may be the one.
            self._not_fetched = str(error)
            return None
        workspace.write_plan()
        return workspace

    def _start(self) -> None:
        """Move outdated results away, before Snakemake decides what is missing.

        Only once it builds the graph does Snakemake know whether it is going to run it.
        """
        workflow = self._workflow
        if self.downloads and "fetch" in workflow.dag_settings.targets:
            sys.exit(
                "Error: run `fetch` alone, since the jobs are planned from the files it brings"
            )
        if self._not_fetched:
            sys.exit(f"Error: {self._not_fetched}")
        if workflow.executor_plugin is None or self._looked:
            return
        self._looked, stated = True, capacity.stated_limits(workflow.global_resources)
        if self._workspace:
            self._require_room(self._workspace, stated)
        if workflow.dryrun:
            return
        self._started = True
        _rename(workflow.group_settings.group_components)
        if self._workspace:
            self._workspace.prepare()
            workflow.iocache.clear()
        if self._is_local:
            # Snakemake then starts no jobs side by side that together exceed it.
            self._memory_mb = stated.get("mem_mb") or capacity.memory_mb()
            if "mem_mb" not in stated:
                workflow.register_resource("mem_mb", self._memory_mb)
        if self._is_local and not self._own_software:
            self._hasten()
        else:
            os.environ.pop(start.ADDRESS, None)

    @property
    def _is_local(self) -> bool:
        return not (self._workflow.remote_exec or self._workflow.non_local_exec)

    def _require_room(self, workspace: Workspace, stated: Mapping[str, int]) -> None:
        """For the workflow's own targets. What a file or a user's rule needs is not known yet."""
        workflow = self._workflow
        targets = TARGETS.keys() & (workflow.dag_settings.targets or {workflow.default_target})
        due = list({job.name: job for each in targets for job in workspace.due(each)}.values())
        if workflow.dryrun:
            needs = capacity.describe_needs(list(workspace.jobs.values()), due, self.results)
            print(*needs, sep="\n", file=sys.stderr)
        try:
            capacity.require_room(due, self.results, stated, self._is_local, workflow.dryrun)
        except TrfError as error:
            sys.exit(f"Error: {error}")

    def _hasten(self) -> None:
        """On one machine, have jobs forked from a server; `trf run` brings its own."""
        if self._workspace and (rules := [rule for rule, due in self._due.items() if due]):
            from trfcore.campaign.server import job_server

            os.environ.update(self._held.enter_context(job_server(rules, fork=False)))
            atexit.register(self._held.close)
        # The default limit spares a cluster's scheduler. Its timer delays the end by a second.
        settings = self._workflow.scheduling_settings
        if (limit := settings.max_jobs_per_timespan) and (limit.max_jobs, limit.timespan) == (
            100,
            1,
        ):
            settings.max_jobs_per_timespan = None

    def job(self, rule: str, wildcards: Any) -> dict[str, Any]:
        """The planned job that a rule's wildcards name."""
        self._start()
        scope = [wildcards[name] for name in _WILDCARDS[:-1] if hasattr(wildcards, name)]
        if (name := ".".join([_JOBS_OF.get(rule, rule), *scope])) not in self._jobs:
            raise TrfError(f"this campaign has no job {name}: its config does not ask for one")
        return self._jobs[name]

    def complete(self, rule: Any) -> None:
        """Give a rule what follows from its name, which inheritance cannot."""
        kind = _JOBS_OF.get(rule.name, rule.name)
        wildcards = [f"{{{name}}}" for name in _WILDCARDS if name in rule.wildcard_names]
        rule.set_log(".".join([f"logs/{kind}", *wildcards, "log"]))
        rule.set_params(
            job=lambda wildcards: self.job(kind, wildcards)["name"],
            key=lambda wildcards: self.job(kind, wildcards)["key"],
        )
        if "chunk" in rule.wildcard_names or kind == "export_weights":
            rule.group = lambda wildcards: self._group(self.job(kind, wildcards))
        named = set()
        for source in rule.ruleinfo.input.kwpaths.values() if rule.ruleinfo.input else ():
            source.taken_by = kind
            named.update(source.makers)
        for job in self._jobs.values():
            if job["rule"] == kind and (missing := job["inputs"].keys() - named):
                raise TrfError(f"rule {rule.name} does not name its input from {min(missing)}")

    def input_function(self, rules: Sequence[str], flag: Callable[[str], Any]) -> Any:
        """For the files that a job takes from these rules. `complete` tells it whose input it is."""

        def files(wildcards: Any) -> list[Any]:
            inputs = self.job(source.taken_by, wildcards)["inputs"]
            return [flag(path) for maker in source.makers for path in inputs.get(maker, [])]

        source: Any = files
        source.makers = [_JOBS_OF.get(rule, rule) for rule in rules]
        return source

    def threads(self, wildcards: Any, rulename: str) -> int:
        """On a cluster, as planned. On one machine, the job's share of the cores, as memory allows."""
        job = self.job(rulename, wildcards)
        if not self._is_local:
            return job["threads"]
        if 0 < job["unknowns"] < _THREADED_UNKNOWNS:
            return 1
        if (rule := job["rule"]) not in self._shares:
            works = {each["name"]: each["work"] for each in self._due[rule]}
            self._shares[rule] = share_cores(works, self._workflow.cores)
        threads = self._shares[rule].get(job["name"], 1)
        if rule.startswith(("export_", "assess_")):
            # A small stack's tables take as long as its SINEX. Elsewhere a second core would idle.
            has_two_parts = rule == "export_stack" and job["base_mb"] <= _SMALL_MB
            threads = min(threads, 2 if has_two_parts else 1)
        if self._memory_mb and job["thread_mb"]:
            threads = min(threads, (self._memory_mb - job["base_mb"]) // job["thread_mb"])
        return max(threads, 1)

    def resource(self, name: str) -> Callable[[Any, int, int, str], int]:
        """A job that failed may have run out of memory or time, so each retry doubles both."""

        def amount(wildcards: Any, threads: int, attempt: int, rulename: str) -> int:
            job = self.job(rulename, wildcards)
            is_shared = name == "mem_mb" and self._memory_mb
            first = job["base_mb"] + threads * job["thread_mb"] if is_shared else job[name]
            return first * 2 ** (attempt - 1)

        return amount

    @staticmethod
    def _group(job: Mapping[str, Any]) -> str | None:
        """On a cluster, a rule's small jobs share submissions; a large one has its own."""
        # Sums made after a detection wait for those made before it, so they cannot join them.
        name = job["rule"] + "_again" * ("detection" in job["inputs"])
        return name if job["threads"] == 1 and job["mem_mb"] <= _SMALL_MB else None

    def outputs_for(self, target: str) -> list[str] | Callable[[Any], None]:
        """The files that a target stands for. Until they are known, asking for it is an error."""
        if self._not_fetched:
            return lambda wildcards: self._start()
        jobs = self._jobs.values()
        return [path for job in jobs if job["rule"] in TARGETS[target] for path in job["outputs"]]

    def finish(self) -> None:
        """After the last job."""
        if self._workspace and self._started:
            from trfcore.campaign.early_problems import problems_so_far

            self._workspace.tidy()
            for text in problems_so_far(self.results):
                print(f"Problem: {text}", file=sys.stderr)

    def report_failure(self) -> None:
        """End with the cause, which Snakemake's own account leaves in a log file."""
        if self._workspace and self._started and (message := first_failure(self.results)):
            print(f"Error: {message}", file=sys.stderr)
