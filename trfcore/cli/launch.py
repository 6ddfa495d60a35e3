"""Running the workflow: plan it, start Snakemake, and say in a few lines how it went."""

import os
import re
import shutil
import subprocess
import sys
from collections import Counter
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path

from trfcore.campaign.fingerprints import HOME
from trfcore.campaign.job import STATE, Job, die_with_parent
from trfcore.campaign.plan import plan_jobs
from trfcore.campaign.settings import Settings
from trfcore.campaign.workspace import Workspace, failures, locked
from trfcore.errors import TrfError

LOG = Path("logs") / "snakemake.log"
PROFILES = HOME / "workflow" / "profiles"
_DRY_RUN = re.compile(r"--dry-?run|-[a-z]*n[a-z]*")
#: Snakemake options that only look at the workflow, or do something else in place of running it.
_INSTEAD_OF_RUNNING = re.compile(
    r"--(dag|d3dag|rulegraph|filegraph|lint|list.*|(detailed-)?summary|report|help|version|unlock"
    r"|delete-.*-output|cleanup-.*|archive|print-compilation)(=.*)?|-[DShlv]"
)
_MOST_EXPLAINED = 12


def run_workflow(
    settings: Settings, target: str, results: Path, cores: int, profile: str, options: Sequence[str]
) -> bool:
    """Make the target. Returns False if the options asked for something other than a run."""
    dry = any(_DRY_RUN.fullmatch(option) for option in options)
    looking = dry or any(_INSTEAD_OF_RUNNING.fullmatch(option) for option in options)
    command = _command(target, results, cores, profile, options)
    with locked(results) as lock:
        workspace = Workspace(results, plan_jobs(settings, results, cores))
        workspace.write_plan()
        due = workspace.due(target)
        if dry:
            print(*_explain(workspace, due), sep="\n", flush=True)
        if looking:
            if subprocess.run(command, env=_environment(results), check=False).returncode:
                raise TrfError("Snakemake failed; its message is above")
            return False

        workspace.prepare()
        # Outputs appear whole or not at all, so a killed run's marks and locks mean nothing.
        for marks in ("incomplete", "locks"):
            shutil.rmtree(results / ".snakemake" / marks, ignore_errors=True)
        print(_outline(due), flush=True)
        if (due or options) and (status := _start(command, results, lock)):
            raise TrfError(_cause(results, status))
        if left := workspace.due(target):
            raise TrfError(f"the target '{target}' was not made: {len(left)} job(s) are left")
        workspace.tidy()
    return True


def _command(
    target: str, results: Path, cores: int, profile: str, options: Sequence[str]
) -> list[str]:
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
    own_profile = any(option.partition("=")[0] == "--profile" for option in options)
    return [
        *(sys.executable, "-m", "snakemake", target),
        *("--snakefile", str(HOME / "Snakefile"), "--directory", str(results.absolute())),
        *("--config", "planned=True", "--rerun-triggers", "mtime", "params"),
        *(() if own_profile else ("--profile", str(folder))),
        *(
            ("--cores", str(cores))
            if profile == "default" and not own_profile
            else ("--local-cores", str(cores))
        ),
        *("--workflow-profile", "none"),
        *options,
    ]


def _environment(results: Path) -> dict[str, str]:
    """Snakemake and matplotlib keep caches, and a run writes only under its results folder."""
    caches = str((results / STATE).absolute())
    return os.environ | {"XDG_CACHE_HOME": caches, "MPLCONFIGDIR": f"{caches}/matplotlib"}


def _start(command: list[str], results: Path, lock: int) -> int:
    """Run Snakemake with its account going to the log, and show its progress."""
    (results / LOG).parent.mkdir(exist_ok=True)
    with (
        (results / LOG).open("w", encoding="utf-8", buffering=1) as log,
        subprocess.Popen(
            command,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
            env=_environment(results),
            pass_fds=[lock],
            preexec_fn=die_with_parent,
        ) as process,
    ):
        assert process.stdout is not None
        shown = -1
        try:
            for line in process.stdout:
                log.write(line)
                if (found := re.match(r"\d+ of \d+ steps \((\d+)", line)) and int(
                    found[1]
                ) // 20 > shown:
                    shown = int(found[1]) // 20
                    print(f"  {found[1]}% of the jobs are done", flush=True)
        except KeyboardInterrupt:
            # Snakemake has had the interrupt too, and needs its pipe read while it cancels jobs.
            log.write(process.communicate()[0])
            raise
    return process.returncode


def _cause(results: Path, status: int) -> str:
    if messages := failures(results):
        return messages[0]
    if shutil.disk_usage(results).free < 2**20:
        return f"the disk that holds {results} is full. Make room and run again"
    lines = (results / LOG).read_text(encoding="utf-8").strip().splitlines()
    said = next(
        (line.strip() for line in reversed(lines) if re.search(r"error|exception", line, re.I)), ""
    )
    return f"Snakemake stopped with status {status}. {said}\nIts full account is in {results / LOG}"


def _outline(due: Sequence[Job]) -> str:
    if not due:
        return "Nothing to do: everything is up to date."
    counts = ", ".join(
        f"{count} {rule}" for rule, count in Counter(job.rule for job in due).items()
    )
    return f"{len(due)} job(s) to run: {counts}."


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
