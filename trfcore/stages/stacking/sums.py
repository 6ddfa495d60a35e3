"""The normal sums S_ab of a chunk, each kept as a packed triangle."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas

from trfcore.arrays import Floats, Ints
from trfcore.normals import triangles

_BATCH = 16


@dataclass(frozen=True)
class NormalSums:
    """S_ab = sum of f_a f_b P over a chunk's epochs, for a <= b; f is taken about MJD `centre`."""

    centre: float
    periods_days: Floats
    #: One row per sum. The rows are empty if the sums were not `worth_keeping`.
    packed: Floats

    def blocks(self) -> Iterator[tuple[int, int, Floats]]:
        """Each a, b and a copy of S_ab, as a lower triangle."""
        pairs = np.triu_indices(2 + 2 * len(self.periods_days))
        for a, b, packed in zip(*pairs, self.packed, strict=True):
            yield int(a), int(b), triangles.unpack_lower(packed)


class SumBuilder:
    """Adds a batch of epochs to all the sums with a single matrix product."""

    def __init__(self, size: int, functions: int, start: Floats | None = None) -> None:
        """From zero, or else from the packed sums `start`, which stay as they are."""
        self._pairs, length = np.triu_indices(functions), size * (size + 1) // 2
        self._start = start
        self._total = np.zeros((len(self._pairs[0]), length)) if start is None else start
        self._batch = np.empty((min(len(self._total), _BATCH), length))
        self._factors: list[Floats] = []

    def add(self, functions: Floats, lower: Floats, columns: Ints, weight: float = 1.0) -> None:
        """Add weight f_a f_b P to each S_ab, given P's lower triangle and its columns in them."""
        triangles.pack_at(self._batch[len(self._factors)], lower, columns)
        self._factors.append(weight * functions[self._pairs[0]] * functions[self._pairs[1]])
        if len(self._factors) == len(self._batch):
            self.result()

    def result(self) -> Floats:
        """The packed sums so far."""
        if self._factors:
            self._total = self._total.copy() if self._total is self._start else self._total
            batch = self._batch[: len(self._factors)]
            blas.dgemm(1.0, batch.T, np.array(self._factors), 1.0, self._total.T, overwrite_c=True)
        self._factors = []
        return self._total
