"""What the Snakefile asks of the package. It is given Snakemake's objects, and imports none."""

import json
import os
import re
import sys
import sysconfig
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from trfcore.campaign.fingerprints import PACKAGE, script
from trfcore.campaign.outputs import TARGETS
from trfcore.campaign.workspace import PLAN, Workspace, first_failure, locked
from trfcore.errors import TrfError

_SMALL_MB = 2000
_DRY_RUN = re.compile(r"--dry-?run|-[a-z]*n[a-z]*")
#: Snakemake options that only look at the workflow, or do something else in place of running it.
_INSTEAD_OF_RUNNING = re.compile(
    r"--(dag|d3dag|rulegraph|filegraph|lint|list.*|(detailed-)?summary|report|help|version|unlock"
    r"|delete-.*-output|cleanup-.*|archive|print-compilation)(=.*)?|-[DShlv]"
)


def is_dry_run(options: Sequence[str]) -> bool:
    """Whether Snakemake's options ask what would run."""
    return any(map(_DRY_RUN.fullmatch, options))


def only_looks(options: Sequence[str]) -> bool:
    """Whether they ask for anything but a run."""
    return is_dry_run(options) or any(map(_INSTEAD_OF_RUNNING.fullmatch, options))


class Bridge:
    """The planned jobs. `trf run` has made the plan; under plain Snakemake it is made here."""

    def __init__(self, workflow: Any, config: Mapping[str, Any]) -> None:
        self._workflow, self._workspace, self._held = workflow, None, ExitStack()
        # `trf run` has Snakemake change to the results folder before it reads the Snakefile.
        planned = "planned" in config
        self.results = Path("." if planned else str(config.get("results", "results"))).absolute()
        if not planned and workflow.is_main_process:
            try:
                self._workspace = self._plan(
                    config.get("campaign") or [None, *workflow.configfiles][-1]
                )
            except TrfError as error:
                sys.exit(f"Error: {error}")
        self._jobs = json.loads((self.results / PLAN).read_text(encoding="utf-8"))
        self._due = defaultdict[str, list[str]](list)
        for job in sorted(self._jobs.values(), key=lambda job: -job["work"]):
            self._due[job["rule"]] += [job["key"]] * job["due"]
        self._tell_the_shell()

    def _tell_the_shell(self) -> None:
        """Have each job run on the very code that was planned, wherever that is installed."""
        methods = self._workflow.deployment_settings.deployment_method
        own_environment = any(method.name == "CONDA" for method in methods)
        os.environ["TRF_PYTHON"] = "python" if own_environment else sys.executable
        os.environ["TRF_SCRIPTS"] = str(script("ingest").parent)
        if own_environment or Path(sysconfig.get_path("purelib")) != PACKAGE.parent:
            earlier = os.environ.get("PYTHONPATH", "")
            os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(PACKAGE.parent), earlier]))

    def _plan(self, campaign: str | Path | None) -> Workspace:
        from trfcore.campaign.demo import prepare_demo
        from trfcore.campaign.plan import plan_jobs
        from trfcore.campaign.settings import load_settings

        if campaign is None:
            print(
                "No campaign was given: running the demo. Its data are simulated.", file=sys.stderr
            )
        settings = None if campaign is None else load_settings(Path(campaign))
        self._held.enter_context(locked(self.results))
        settings = settings or load_settings(prepare_demo(self.results))
        workspace = Workspace(self.results, plan_jobs(settings, self.results, 2))
        workspace.write_plan()
        # Outdated results have to be gone before Snakemake decides what is missing.
        if not only_looks(sys.argv[1:]):
            workspace.prepare()
        return workspace

    def job(self, rule: str, wildcards: Any) -> dict[str, Any]:
        """The planned job that a rule's wildcards name."""
        return self._jobs[
            ".".join([rule, *(value for name, value in wildcards.items() if name != "key")])
        ]

    def threads(self, rule: str, wildcards: Any) -> int:
        """On a cluster, as planned. On one machine, its cores shared among the rule's due jobs."""
        if self._workflow.remote_exec or self._workflow.non_local_exec:
            return self.job(rule, wildcards)["threads"]
        if rule.startswith(("export_", "assess_")):
            return 1
        # Jobs take a core each, round after round; those left over for the last round share all.
        due, cores = self._due[rule], self._workflow.cores
        last = due[: len(due) % cores]
        return cores // len(last) if self.job(rule, wildcards)["key"] in last else 1

    def group(self, rule: str, wildcards: Any) -> str | None:
        """On a cluster, a rule's small jobs share submissions; a large one has its own."""
        job = self.job(rule, wildcards)
        # Sums made after a survey wait for those made before it, so they cannot join them.
        surveyed = any(path.startswith("cache/detection/") for path in job["inputs"])
        small = job["threads"] == 1 and job["mem_mb"] <= _SMALL_MB
        return f"{rule}{'_again' * surveyed}" if small else None

    def outputs_for(self, target: str) -> list[str]:
        """The files that a target stands for."""
        return [
            path
            for job in self._jobs.values()
            if job["rule"] in TARGETS[target]
            for path in job["outputs"]
        ]

    def finish(self) -> None:
        """After the last job."""
        if self._workspace:
            self._workspace.tidy()

    def report_failure(self) -> None:
        """End with the cause, which Snakemake's own account leaves in a log file."""
        if self._workspace and (message := first_failure(self.results)):
            print(f"Error: {message}", file=sys.stderr)
