"""Running the workflow: plan it, start Snakemake, and say in a few lines how it went."""

import gc
import os
import re
import select
import shutil
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from trfcore import SNAKEFILE
from trfcore.campaign.capacity import describe_needs, require_room, stated_limits
from trfcore.campaign.fingerprints import HOME
from trfcore.campaign.job import STATE, Job
from trfcore.campaign.lock import locked
from trfcore.campaign.processes import die_with_parent
from trfcore.campaign.server import BLAS_AT_REST, job_server
from trfcore.campaign.workspace import Workspace, first_failure
from trfcore.cli.snakemake_process import WaitingSnakemake, waiting_snakemake
from trfcore.errors import TrfError

LOG = Path("logs") / "snakemake.log"
PROFILES = HOME / "workflow" / "profiles"
#: Snakemake's options that do something else in place of a run, by the names that its parser gives.
_INSTEAD_OF_RUNNING = re.compile(
    r"(d3)?dag|(rule|file)graph|lint|list_.*|(detailed_)?summary|report|reporter|unlock|archive"
    r"|delete_.*_output|.*cleanup_(metadata|shadow|images|envs)|print_compilation|containerize|export_cwl"
    r"|generate_unit_tests|conda_create_envs_only"
)
_MOST_EXPLAINED = 12
_SECONDS_BETWEEN_LOOKS = 0.5


@dataclass(frozen=True)
class Launch:
    """What to make, where and how."""

    target: str
    results: Path
    cores: int
    profile: str = "default"
    #: Snakemake's own.
    options: Sequence[str] = ()
    verbose: bool = False
    dry_run: bool = False
    #: What overrides the campaign's config: further files, and KEY=VALUE words.
    files: Sequence[Path] = ()
    words: Sequence[str] = ()


def _read_options(options: Sequence[str]) -> dict[str, Any]:
    """Snakemake's options as its own parser reads them, which stops at a mistake in them."""
    if not options:
        return {}
    from snakemake.cli import get_argument_parser

    return vars(get_argument_parser().parse_args(list(options)))


def run_workflow(
    config: Path | Callable[[], Path], launch: Launch, conclude: Callable[[], None]
) -> None:
    """Make the target and `conclude`, unless the options ask for something other than a run.

    The config may be given by a function that writes it, which is called as Snakemake starts.
    """
    target, results, options = launch.target, launch.results, launch.options
    with ExitStack() as held:
        environment = _environment(results)
        plain = launch.profile == "default" and not options
        snakemake = held.enter_context(waiting_snakemake(environment, die_with_parent, plain))
        with _importing():
            asked = _read_options(options)
            from trfcore.campaign.plan import plan_jobs
            from trfcore.config.reading import read_config

        files, words = asked.get("configfile") or [], asked.get("config") or []
        path = config() if callable(config) else config
        source = read_config(path, [*launch.files, *files], [*launch.words, *words])
        dry_run = launch.dry_run or asked.get("dryrun") or asked.get("executor") == "dryrun"
        looking = any(asked[name] for name in asked if _INSTEAD_OF_RUNNING.fullmatch(name))
        arguments = _arguments(launch, own_profile=bool(asked.get("profile")))
        lock = held.enter_context(locked(results))
        workspace = Workspace(results, plan_jobs(source, results, launch.cores))
        workspace.write_plan()
        due = workspace.due(target)
        if refusal := next((job.refusal for job in due if job.refusal), ""):
            raise TrfError(refusal)
        if dry_run:
            needs = describe_needs(list(workspace.jobs.values()), due, results)
            print(*_explain(workspace, due), *needs, sep="\n", flush=True)
        if not looking:
            # Of another profile, only Snakemake knows whether its jobs run on this machine.
            profiled = launch.profile != "default" or asked.get("profile")
            local = not profiled and asked.get("executor") in (None, "local", "dryrun")
            require_room(due, results, stated_limits(asked.get("resources")), local, bool(dry_run))
        if dry_run or looking:
            snakemake.start(arguments, {}, [lock])
            if snakemake.process.wait():
                raise TrfError("Snakemake failed; its message is above")
            return

        workspace.prepare()
        # Outputs appear whole or not at all, so a killed run's marks and locks mean nothing.
        for marks in ("incomplete", "locks"):
            shutil.rmtree(results / ".snakemake" / marks, ignore_errors=True)
        print(_outline(due), flush=True)
        serving = held.enter_context(ExitStack())
        if due or options:
            # For the scripts that the server imports.
            os.environ["MPLCONFIGDIR"] = environment["MPLCONFIGDIR"]
            rules = list(dict.fromkeys(job.rule for job in due)) * (launch.profile != "slurm")
            server = serving.enter_context(job_server(rules, fork=True))
            with _account(results, launch.verbose) as (log, echo):
                snakemake.start(arguments, server, [lock, log])
                status = _watch(snakemake, echo, due, workspace, launch.verbose)
            if status:
                raise TrfError(_cause(results, status) + _earlier_problems(results))
        if left := workspace.due(target):
            raise TrfError(f"the target '{target}' was not made: {len(left)} job(s) are left")
        # Freeing the workers' memory and the replaced files is the kernel's work, and takes a while.
        with ThreadPoolExecutor(2) as aside:
            freeing = [aside.submit(serving.close), aside.submit(workspace.tidy)]
            conclude()
        for each in freeing:
            each.result()


@contextmanager
def _importing() -> Iterator[None]:
    """Load libraries for good, so without the collector; and without threads, for jobs to be forked."""
    os.environ.update(BLAS_AT_REST)
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _arguments(launch: Launch, own_profile: bool) -> list[str]:
    target, results, cores, profile = launch.target, launch.results, launch.cores, launch.profile
    folder = PROFILES / profile if (PROFILES / profile).is_dir() else Path(profile).absolute()
    if not folder.is_dir():
        known = ", ".join(sorted(each.name for each in PROFILES.iterdir()))
        raise TrfError(
            f"there is no profile '{profile}'. Give a Snakemake profile's folder, or one of {known}"
        )
    if profile == "slurm" and find_spec("snakemake_executor_plugin_slurm") is None:
        raise TrfError(
            'the SLURM profile needs its plugin. In the checkout: pip install ".[slurm]"'
        )
    if profile == "slurm" and shutil.which("sbatch") is None:
        raise TrfError("the SLURM profile needs `sbatch`. Run this on a cluster's login node")
    return [
        target,
        *(
            "--snakefile",
            SNAKEFILE,
            "--directory",
            str(results.absolute()),
        ),
        *("--rerun-triggers", "mtime", "params"),
        *(() if own_profile else ("--profile", str(folder))),
        *(
            ("--cores", str(cores))
            if profile == "default" and not own_profile
            else ("--local-cores", str(cores))
        ),
        *("--workflow-profile", "none"),
        *["--dry-run"] * launch.dry_run,
        *launch.options,
        # Last, so as to replace any `--config` among the options, which is in the plan by now.
        *("--config", "planned=True"),
    ]


def _environment(results: Path) -> dict[str, str]:
    """Snakemake and matplotlib keep caches, and a run writes only under its results folder."""
    caches = str((results / STATE).absolute())
    return os.environ | {"XDG_CACHE_HOME": caches, "MPLCONFIGDIR": f"{caches}/matplotlib"}


@contextmanager
def _account(results: Path, verbose: bool) -> Iterator[tuple[int, Callable[[], None]]]:
    """Snakemake's log, and a function that shows what is new in it, if that is wanted."""
    (path := results / LOG).parent.mkdir(exist_ok=True)
    with path.open("w") as log, path.open(encoding="utf-8", errors="replace") as account:
        yield log.fileno(), lambda: print(account.read() if verbose else "", end="", flush=True)


def _watch(
    snakemake: WaitingSnakemake,
    echo: Callable[[], None],
    due: Sequence[Job],
    workspace: Workspace,
    verbose: bool,
) -> int:
    """Look now and then at how far Snakemake is, and give its status as soon as it ends."""
    ended = False
    try:
        from trfcore.cli.progress import StageProgress

        with StageProgress(due, workspace.spent, verbose) as progress:
            while not ended:
                ended = bool(select.select([snakemake.line], [], [], _SECONDS_BETWEEN_LOOKS)[0])
                echo()
                progress.update()
    except KeyboardInterrupt:
        # Snakemake has had the interrupt too, and needs its time to cancel the jobs.
        snakemake.process.wait()
        raise
    return snakemake.process.wait()


def _cause(results: Path, status: int) -> str:
    if message := first_failure(results):
        return message
    if shutil.disk_usage(results).free < 2**20:
        return f"the disk that holds {results} is full. Make room and run again"
    lines = (results / LOG).read_text(encoding="utf-8").strip().splitlines()
    said = next(
        (line.strip() for line in reversed(lines) if re.search(r"error|exception", line, re.I)), ""
    )
    return f"Snakemake stopped with status {status}. {said}\nIts full account is in {results / LOG}"


def _earlier_problems(results: Path) -> str:
    """What was wrong before the failure, which may well be its cause."""
    from trfcore.campaign.early_problems import problems_so_far

    with suppress(TrfError, OSError):
        return "".join(f"\nBefore that: {text}" for text in problems_so_far(results))
    return ""


def _outline(due: Sequence[Job]) -> str:
    if not due:
        return "Nothing to do: everything is up to date."
    return f"{len(due)} job(s) to run:"


def _explain(workspace: Workspace, due: Sequence[Job]) -> list[str]:
    """What would run and why; jobs of one rule with the same reasons share a line."""
    alike: dict[tuple[str, str], list[str]] = {}
    for job in due:
        reasons = workspace.reasons(job)
        more = [f"{len(reasons) - 3} more changes"] if len(reasons) > 3 else []
        alike.setdefault((job.rule, "; ".join(reasons[:3] + more)), []).append(" ".join(job.scope))
    lines = [_outline(due)]
    for (rule, why), scopes in alike.items():
        more = [f"{len(scopes) - _MOST_EXPLAINED} more"] if len(scopes) > _MOST_EXPLAINED else []
        which = ", ".join(scopes[:_MOST_EXPLAINED] + more)
        lines.append(f"  {rule}{f' ({which})' if which else ''}: {why}")
    return lines
