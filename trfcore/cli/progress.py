"""A run's progress by stage, read from the jobs' own records, so that it holds on a cluster too."""

import time
from collections import Counter
from collections.abc import Callable, Sequence
from types import TracebackType
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn

from trfcore.campaign.job import Job
from trfcore.cli.time_left import time_left

#: Each stage, by the start of its rules' names. The first that fits counts.
_STAGES = {
    "Reading files": ("ingest",),
    "Weighing centres": ("epochs", "export_weights"),
    "Summing epochs": ("accumulate",),
    "Stacking": ("detection", "stack", "ready_frame", "export_stack"),
    "Making the frame": ("combine", "export_"),
    "Smoothing epochs": ("epoch_frames",),
    "Assessing": ("assess_",),
    "Writing the report": ("report",),
}
#: Without a terminal, a line is printed when a stage ends, or else after so many seconds.
_QUIET_SECONDS = 30.0


def _stage(job: Job) -> str:
    return next(stage for stage, starts in _STAGES.items() if job.rule.startswith(starts))


def duration(seconds: float) -> str:
    """In the unit that suits it.

    >>> duration(42), duration(600), duration(9000)
    ('42 s', '10 min', '2.5 h')
    """
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


class StageProgress:
    """Bars on a terminal, and plain lines in a log."""

    def __init__(
        self, due: Sequence[Job], spent: Callable[[Job], float | None], plain: bool
    ) -> None:
        self._waiting, self._spent = list(due), spent
        self._done: list[tuple[Job, float]] = []
        counts = Counter(map(_stage, due))
        self._totals = {stage: counts[stage] for stage in _STAGES if counts[stage]}
        self._started = self._printed = time.monotonic()
        self._ended: set[str] = set()
        console = Console()
        self._plain = plain or not console.is_terminal
        columns = (
            TextColumn("  {task.description}"),
            BarColumn(),
            MofNCompleteColumn(),
            TextColumn("{task.fields[left]}"),
        )
        self._bars = Progress(*columns, console=console, auto_refresh=False)
        self._tasks = {
            stage: self._bars.add_task(stage, total=total, left="")
            for stage, total in (self._totals | {"All jobs": len(due)}).items()
        }

    def __enter__(self) -> Self:
        if not self._plain:
            self._bars.start()
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if not self._plain:
            self._bars.stop()

    def update(self) -> None:
        """Look at what is done."""
        costs = [(job, self._spent(job)) for job in self._waiting]
        self._done += [(job, spent) for job, spent in costs if spent is not None]
        self._waiting = [job for job, spent in costs if spent is None]
        now, waiting = time.monotonic(), Counter(map(_stage, self._waiting))
        seconds = time_left(self._done, self._waiting, now - self._started)
        left = f"about {duration(seconds)} left" if seconds else ""
        if not self._plain:
            for stage, total in self._totals.items():
                self._bars.update(self._tasks[stage], completed=total - waiting[stage])
            done = sum(self._totals.values()) - len(self._waiting)
            self._bars.update(self._tasks["All jobs"], completed=done, left=left, refresh=True)
            return
        ended = [stage for stage in self._totals if not waiting[stage] and stage not in self._ended]
        self._ended.update(ended)
        overdue = [
            stage
            for stage in self._totals
            if waiting[stage] and now - self._printed > _QUIET_SECONDS
        ]
        for stage in ended or overdue[:1]:
            count = f"{self._totals[stage] - waiting[stage]}/{self._totals[stage]}"
            print(f"  {stage:20}{count:>9}  {left}".rstrip(), flush=True)
            self._printed = now
