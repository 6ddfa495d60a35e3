"""What each job needs, from the size of its problem: work, memory and disk.

The estimates are meant to be right rather than safe, for a run that would exceed the machine is
refused by them. What a job asks of a cluster has margins on top. Sizes are counts of rows, and
memory and disk are counted in numbers of 8 bytes.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from trfcore.campaign.index import Entry
from trfcore.campaign.networks import union
from trfcore.stages.stacking.sum_costs import count_parts, count_sums, worth_keeping

#: `work` in one core's seconds; `base_mb`, and `thread_mb` for each thread; `stored_mb` of output;
#: the `unknowns` of its adjustment; and what to ask a cluster for: `threads`, `mem_mb`, `runtime`.
Needs = dict[str, float]
Epochs = Sequence[Mapping[str, Entry]]

_FLOPS = 3e10
#: Seconds to handle one small solution; and to read, store or write one element of a matrix.
_SOLUTION_SECONDS, _ELEMENT_SECONDS = 0.025, 1.5e-7
_INTERPRETER_MB, _WORKER_MB = 250, 60
_TIME_MARGIN, _MEMORY_MARGIN = 12, 1.5
#: The work (s) that makes a cluster's further thread worth its while, and the most that a job takes.
_SECONDS_PER_THREAD, _MOST_THREADS = 20, 16
#: An element of a matrix takes 26 bytes in SINEX.
_AS_TEXT = 26 / 8


def _needs(
    seconds: float,
    shared: float,
    per_thread: float = 0,
    items: int = _MOST_THREADS,
    stored: float = 0,
    unknowns: float = 0,
) -> Needs:
    """From one core's run time, and the numbers that the job and each thread hold, and it stores."""
    threads = max(1, min(math.ceil(seconds / _SECONDS_PER_THREAD), items, _MOST_THREADS))
    base = math.ceil(_INTERPRETER_MB + 8e-6 * shared)
    each = math.ceil(_WORKER_MB + 8e-6 * per_thread) if per_thread else 0
    return {
        "work": round(seconds, 2),
        "base_mb": base,
        "thread_mb": each,
        "stored_mb": round(8e-6 * stored, 2),
        "unknowns": round(unknowns),
        "threads": threads,
        "mem_mb": math.ceil(_MEMORY_MARGIN * (base + threads * each)),
        "runtime": math.ceil(5 + _TIME_MARGIN * seconds / math.sqrt(threads) / 60),
    }


def _seconds(size: float, inversions: float) -> float:
    return _SOLUTION_SECONDS + size**2 * _ELEMENT_SECONDS + inversions * size**3 / _FLOPS


def _coordinates(*epochs: Mapping[str, Entry]) -> int:
    """Of all stations that these epochs' files have."""
    return 3 * union(entry.network for each in epochs for entry in each.values()).bits.bit_count()


def reading_seconds(entry: Entry) -> float:
    """The work of ingesting a file."""
    return _seconds(entry.parameters, 2)


def unkept(needs: Needs) -> Needs:
    """For an adjustment that is made only for a table."""
    return needs | {"stored_mb": 0, "unknowns": 0}


def light() -> Needs:
    """A job that handles tables only."""
    return _needs(0.1, 1e7)


def diagnostics(entries: Sequence[Entry], frame: "StackSize") -> Needs:
    """A few decompositions of each sample file, and the frame's covariance."""
    sizes = [min(entry.parameters, 6000) for entry in entries]
    seconds = sum(_seconds(size, 30) for size in sizes) + frame.reading()["work"]
    return _needs(seconds, 10 * max(sizes, default=0) ** 2 + 1.1 * frame.unknowns**2, items=1)


def ingest(entries: Sequence[Entry]) -> Needs:
    """A centre's chunk: a file's text and a few copies of its matrix per thread."""
    largest = max(entry.parameters for entry in entries)
    stored = sum((3 * entry.network.bits.bit_count()) ** 2 / 2 for entry in entries)
    return _needs(sum(map(reading_seconds, entries)), 0, 8 * largest**2, len(entries), stored)


def epochs(groups: Epochs) -> Needs:
    """A chunk's combinations: per thread, a few matrices for each centre of one epoch."""
    sizes = [(_coordinates(group), len(group)) for group in groups]
    seconds = sum(count * _SOLUTION_SECONDS + _seconds(size, 20 + count) for size, count in sizes)
    per_thread = max((6 + 3 * count) * size**2 for size, count in sizes)
    return _needs(seconds, 0, per_thread, len(sizes), sum(size**2 / 2 for size, _ in sizes))


def accumulate(groups: Epochs, periodic_terms: int) -> Needs:
    """A chunk's normal sums and records of each epoch; per thread, a part's sums and its batch."""
    sizes, sums = list(map(_coordinates, groups)), _stored_sums(groups, periodic_terms)
    seconds = sum(_SOLUTION_SECONDS / 4 + size**2 * _ELEMENT_SECONDS / 10 for size in sizes)
    per_thread = sums + 8 * _coordinates(*groups) ** 2 + 5 * max(sizes) ** 2
    parts = count_parts(periodic_terms, len(groups), kept=sums > 0)
    shared = sums * (parts > 1) + 30 * sum(sizes)
    return _needs(seconds, shared, per_thread, parts, sums + 15 * sum(sizes))


def _stored_sums(groups: Epochs, periodic_terms: int) -> float:
    """The numbers in a chunk's normal sums, if it keeps them."""
    size = _coordinates(*groups)
    kept = worth_keeping(periodic_terms, size, list(map(_coordinates, groups)))
    return kept * count_sums(periodic_terms) * size**2 / 2


@dataclass(frozen=True)
class StackSize:
    """How large a stack is, or several together."""

    unknowns: float
    #: The rows of its SINEX covariance: each segment's position and velocity, or none.
    published: float
    #: The coordinates of all epochs together, and the most in one chunk.
    rows: float = 0
    chunk: float = 0
    #: The numbers in the largest chunk's normal sums.
    sums: float = 0

    @classmethod
    def of(
        cls,
        chunks: Sequence[Epochs],
        segments: int,
        velocities: int,
        periodic_stations: int,
        periodic_terms: int,
        full_covariance: bool,
    ) -> "StackSize":
        """From a technique's files by chunk, and the counts of what its stations' motion has."""
        return cls(
            unknowns=3 * (segments + velocities + 2 * periodic_terms * periodic_stations),
            published=6 * segments * full_covariance,
            rows=sum(_coordinates(group) for groups in chunks for group in groups),
            chunk=max(_coordinates(*groups) for groups in chunks),
            sums=max(_stored_sums(groups, periodic_terms) for groups in chunks),
        )

    @classmethod
    def of_frame(cls, stations: int, size: int, full_covariance: bool) -> "StackSize":
        """A ready frame, whose file of that many bytes may be a bare table or a full matrix."""
        unknowns = max(6 * stations, math.sqrt(2 * size / 26))
        return cls(unknowns, unknowns * full_covariance)

    @classmethod
    def total(cls, parts: Sequence["StackSize"]) -> "StackSize":
        """The techniques together."""
        return cls(
            sum(part.unknowns for part in parts),
            sum(part.published for part in parts),
            sum(part.rows for part in parts),
        )

    @property
    def _stored(self) -> float:
        """A triangle of the covariance, and the residuals."""
        return self.unknowns**2 / 2 + 5 * self.rows

    def stack(self) -> Needs:
        """One full matrix, one chunk's normal sums, and the series."""
        numbers = 1.3 * self.unknowns**2 + self.sums + 10 * self.chunk**2 + 60 * self.rows
        seconds = 0.5 + _seconds(self.unknowns, 1) + self.rows * (2e-5 + 1e-8 * self.chunk)
        return _needs(seconds, numbers, stored=self._stored, unknowns=self.unknowns)

    def combination(self) -> Needs:
        """One matrix of all unknowns, and a third of that to work in."""
        numbers = 1.35 * self.unknowns**2 + 60 * self.rows
        seconds = 2 + _seconds(self.unknowns, 1)
        return _needs(seconds, numbers, stored=self._stored, unknowns=self.unknowns)

    def epoch_frames(self, coordinates: float) -> Needs:
        """A few matrices of the smoother's states, given the coordinates of one time."""
        states = 2 * coordinates
        seconds = 5 + 10 * self.rows * states**2 / _FLOPS + 1e-4 * self.rows
        return _needs(seconds, 8 * states**2 + 60 * self.rows)

    def reading(self) -> Needs:
        """The frame's covariance, and the residuals."""
        seconds = 0.3 + _seconds(self.unknowns, 0) / 5
        return _needs(seconds, 1.3 * self.unknowns**2 + 60 * self.rows, items=1)

    def detection(self) -> Needs:
        """The series, and many fits of each station's."""
        return _needs(1 + 2e-4 * self.rows, 60 * self.rows)

    def export(self) -> Needs:
        """The frame's covariance, and a band of that of its SINEX rows."""
        seconds = 0.3 + _seconds(self.unknowns, 0) / 5 + _seconds(self.published, 0) / 2
        numbers = self.unknowns**2 + 600 * self.published + 20 * self.rows
        return _needs(seconds, numbers, items=1, stored=self._exported)

    def copy(self) -> Needs:
        """The only stack's results, as the frame's."""
        return _needs(0.2 + 1e-8 * self._exported, 60 * self.rows, items=1, stored=self._exported)

    @property
    def _exported(self) -> float:
        return self._stored + _AS_TEXT * self.published**2 / 2

    def series(self) -> Needs:
        """The residuals, and a few arrays of their size."""
        return _needs(0.2 + 2e-5 * self.rows, 60 * self.rows, items=1)

    def report(self) -> Needs:
        """The same, and the figures."""
        return _needs(10 + 2e-5 * self.rows, 60 * self.rows, 1e7, items=1)
