"""What each job asks of a scheduler, from the size of its problem.

The work is about that of a current core, and also sets the time left that a run shows. The limits
are generous: `_TIME_MARGIN` times the work, and room for working copies.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from trfcore.campaign.index import Entry

_FLOPS, _TIME_MARGIN = 3e10, 12
#: Seconds to read, store or write one element of a matrix, disk included.
_ELEMENT_SECONDS = 1.5e-7
_INTERPRETER_MB = 400
#: The work (s) that makes a further thread worth its while, and the most that a job takes.
_SECONDS_PER_THREAD, _MOST_THREADS = 20, 16
#: An epoch sees only some of the stations of its chunk, and a chunk some of the stack's.
_CHUNK_GROWTH, _STACK_GROWTH = 1.4, 2.0


def _request(
    seconds: float, shared: float, per_thread: float = 0, items: int = _MOST_THREADS
) -> dict[str, int]:
    """From one core's run time, and the counts of numbers that the job and each thread hold."""
    threads = max(1, min(math.ceil(seconds / _SECONDS_PER_THREAD), items, _MOST_THREADS))
    workers = threads if per_thread and threads > 1 else 0
    return {
        "work": math.ceil(seconds),
        "threads": threads,
        "mem_mb": math.ceil(
            _INTERPRETER_MB * (1 + workers / 2) + 8e-6 * (shared + threads * per_thread)
        ),
        "runtime": math.ceil(5 + _TIME_MARGIN * seconds / math.sqrt(threads) / 60),
    }


def _seconds(size: float, inversions: float) -> float:
    return 0.05 + size**2 * _ELEMENT_SECONDS + inversions * size**3 / _FLOPS


def light() -> dict[str, int]:
    """A job that handles tables only."""
    return _request(1, 1e8)


def diagnostics(entries: Sequence[Entry], frame: "StackSize") -> dict[str, int]:
    """A few decompositions of each sample file, and the frame's covariance."""
    sizes = [min(entry.parameters, 6000) for entry in entries]
    seconds = sum(_seconds(size, 30) for size in sizes) + frame.reading()["work"]
    return _request(seconds, 12 * max(sizes, default=0) ** 2 + 1.2 * frame.unknowns**2, items=1)


def ingest(entries: Sequence[Entry]) -> dict[str, int]:
    """A centre's chunk: a file's text and a few copies of its matrix per thread."""
    sizes = [entry.parameters for entry in entries]
    return _request(sum(_seconds(size, 2) for size in sizes), 0, 16 * max(sizes) ** 2, len(sizes))


def epochs(groups: Sequence[Mapping[str, Entry]]) -> dict[str, int]:
    """A chunk's combinations: per thread, a few matrices for each centre of one epoch."""
    sizes = [
        (_CHUNK_GROWTH * max(entry.parameters for entry in group.values()), len(group))
        for group in groups
    ]
    seconds = sum(_seconds(size, 20 + count) for size, count in sizes)
    return _request(seconds, 0, max((6 + 4 * count) * size**2 for size, count in sizes), len(sizes))


def accumulate(groups: Sequence[Mapping[str, Entry]], periodic_terms: int) -> dict[str, int]:
    """A chunk's normal sums, its batch of epochs and its records of each."""
    size = _CHUNK_GROWTH * max(entry.parameters for group in groups for entry in group.values())
    shared = (_sums(periodic_terms) + 16) * size**2 / 2 + 30 * size * len(groups)
    return _request(len(groups) * _seconds(size, 1), shared, 6 * size**2, len(groups))


def _sums(periodic_terms: int) -> int:
    return (1 + periodic_terms) * (3 + 2 * periodic_terms)


@dataclass(frozen=True)
class StackSize:
    """Estimates of a stack's unknowns, of the rows of one chunk, and of all epochs' rows."""

    unknowns: float
    chunk: float
    sums: int
    rows: float

    @classmethod
    def of(
        cls, groups: Sequence[Mapping[str, Entry]], breaks: int, periodic_terms: int
    ) -> "StackSize":
        """From a technique's files and the count of listed breaks within their span."""
        sizes = [max(entry.parameters for entry in group.values()) for group in groups]
        coordinates = _STACK_GROWTH * max(sizes)
        segments = 4 * min(breaks, 2 * coordinates)
        unknowns = coordinates * (2 + 2 * periodic_terms) + segments
        return cls(unknowns, _CHUNK_GROWTH * max(sizes), _sums(periodic_terms), sum(sizes))

    @classmethod
    def of_file(cls, size: int) -> "StackSize":
        """A ready frame, whose file of that many bytes may be a bare table or a full matrix."""
        return cls(max(min(size / 40, 20_000), math.sqrt(size / 4)), 0, 0, 0)

    @classmethod
    def total(cls, parts: Sequence["StackSize"]) -> "StackSize":
        """The techniques together."""
        return cls(sum(part.unknowns for part in parts), 0, 0, sum(part.rows for part in parts))

    def stack(self) -> dict[str, int]:
        """One full matrix, one chunk's normal sums, and the series."""
        numbers = 1.3 * self.unknowns**2 + (self.sums / 2 + 10) * self.chunk**2 + 60 * self.rows
        seconds = _seconds(self.unknowns, 1) + self.rows * self.chunk * _ELEMENT_SECONDS
        return _request(seconds, numbers)

    def combination(self) -> dict[str, int]:
        """The stacks' matrices, their inverses, and the frame's."""
        return _request(_seconds(self.unknowns, 3), 3 * self.unknowns**2 + 60 * self.rows)

    def epoch_frames(self, coordinates: float) -> dict[str, int]:
        """A few matrices of the smoother's states, given the coordinates of one time."""
        states = 2 * coordinates
        seconds = 5 + 10 * self.rows * states**2 / _FLOPS + 1e-4 * self.rows
        return _request(seconds, 8 * states**2 + 60 * self.rows + 1e8)

    def reading(self) -> dict[str, int]:
        """The frame's covariance, and the residuals."""
        return _request(
            _seconds(self.unknowns, 0) / 5, 1.5 * self.unknowns**2 + 60 * self.rows + 1e8, items=1
        )

    def detection(self) -> dict[str, int]:
        """The series, and many fits of each station's."""
        return _request(5 + 2e-4 * self.rows, 60 * self.rows)

    def export(self) -> dict[str, int]:
        """The frame's covariance, and that of its SINEX rows."""
        return _request(_seconds(self.unknowns, 0), 3 * self.unknowns**2 + 10 * self.rows, items=1)

    def series(self) -> dict[str, int]:
        """The residuals, and a few arrays of their size."""
        return _request(2e-5 * self.rows, 60 * self.rows, items=1)

    def report(self) -> dict[str, int]:
        """The same, and the figures."""
        return _request(15 + 2e-5 * self.rows, 1e8 + 60 * self.rows, items=1)
