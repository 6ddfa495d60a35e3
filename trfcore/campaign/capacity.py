"""Whether a run fits: its jobs' needs against the machine's memory and the free disk."""

import os
import shutil
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from trfcore.campaign.job import Job
from trfcore.errors import TrfError

_FEWER_UNKNOWNS = "fewer stations, discontinuities or models.periods_days"
#: What makes a job smaller, by the start of its rule's name. The first that fits counts.
_REMEDIES = {
    "ingest": "files with fewer parameters",
    "epochs": "fewer centres",
    "accumulate": "a shorter `chunk`, or fewer models.periods_days",
    "export_": f"`output.covariance: blocks`, or {_FEWER_UNKNOWNS}",
    "": _FEWER_UNKNOWNS,
}


def _group_limits(root: Path) -> Iterator[int]:
    """The memory limits (bytes) of this process's control groups and those above them, on Linux."""
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text(encoding="utf-8").splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers or "memory" in controllers.split(","):
                name = "memory.limit_in_bytes" if controllers else "memory.max"
                for each in (Path(group), *Path(group).parents):
                    folder = root / "sys/fs/cgroup" / controllers / each.relative_to("/")
                    # Without a limit there is no file, or it says "max".
                    with suppress(OSError, ValueError):
                        yield int((folder / name).read_text(encoding="utf-8"))


def memory_mb(root: Path = Path("/")) -> int:
    """What this machine has, or the less that a container or a batch job is allowed."""
    physical = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return min([physical, *_group_limits(root)]) // 10**6


def _size(megabytes: float) -> str:
    return f"{max(megabytes, 1):.0f} MB" if megabytes < 1000 else f"{megabytes / 1000:.1f} GB"


def _least_mb(job: Job) -> float:
    return job.resources["base_mb"] + job.resources["thread_mb"]


def _stored_mb(jobs: Sequence[Job]) -> float:
    return sum(job.resources["stored_mb"] for job in jobs)


def describe_needs(jobs: Sequence[Job], due: Sequence[Job], results: Path) -> list[str]:
    """The unknowns of all the campaign's adjustments, and what the jobs that are due need."""
    counts = [
        f"{' '.join(job.scope) or 'combined'} {job.resources['unknowns']:,}"
        for job in jobs
        if job.resources["unknowns"]
    ]
    lines = [f"Unknowns: about {'; '.join(counts)}"]
    if due:
        largest, free = max(due, key=_least_mb), shutil.disk_usage(results).free / 1e6
        lines += [
            f"Memory:   about {_size(_least_mb(largest))} for the largest job, {largest.name}; "
            f"this machine has {_size(memory_mb())}",
            f"Disk:     about {_size(_stored_mb(due))} to write; {_size(free)} are free",
        ]
    return lines


def stated_limits(resources: Any) -> dict[str, int]:
    """The memory and disk that Snakemake's `--resources` gives, in whatever unit, in MB."""
    if not resources:
        return {}
    given = dict(resources.expand_items(constraints={}, evaluate=None))
    return {name: given[name] for name in ("mem_mb", "disk_mb") if given.get(name)}


def require_room(
    due: Sequence[Job], results: Path, stated: Mapping[str, int], local: bool, dry_run: bool
) -> None:
    """Refuse a run that cannot fit; a dry run only says so. `stated` limits replace those found."""
    if cause := _lack(due, results, stated, local):
        if not dry_run:
            raise TrfError(cause)
        print(f"A run would be refused: {cause}", file=sys.stderr, flush=True)


def _lack(due: Sequence[Job], results: Path, stated: Mapping[str, int], local: bool) -> str | None:
    def anyway(resource: str, needed: float) -> str:
        option = f"--resources {resource}={needed + 1:.0f}"
        return f"To try all the same, give Snakemake `{option}`; in `trf run`, after `--`"

    memory = stated.get("mem_mb") or memory_mb()
    if local and due and (needed := _least_mb(job := max(due, key=_least_mb))) > memory:
        remedy = next(text for start, text in _REMEDIES.items() if job.rule.startswith(start))
        return (
            f"job {job.name} needs about {_size(needed)} of memory, and {_size(memory)} is all that "
            f"it can have. Use a larger machine or `--profile slurm`, or {remedy}. "
            + anyway("mem_mb", needed)
        )
    free = stated.get("disk_mb") or shutil.disk_usage(results).free / 1e6
    if (needed := _stored_mb(due)) > free:
        exported = _stored_mb([job for job in due if job.rule.startswith("export_")])
        smaller = ", or set `output.covariance: blocks`" * (exported > needed / 2)
        return (
            f"the run would stop when the disk is full: it writes about {_size(needed)} to "
            f"{results}, where {_size(free)} are free. Make room, use another results folder"
            f"{smaller}. " + anyway("disk_mb", needed)
        )
    return None
