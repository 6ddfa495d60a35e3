"""A Kalman filter and smoother for states that are independent Gauss-Markov processes.

The backward pass is the modified Bryson-Frazier one. It carries a vector b and a matrix B such that

    smoothed x = x + P b        smoothed P = P - P B P

for the filter's x and P at the same moment, and so never inverts P. What it needs of each step is
as large as P. The filter therefore runs twice: once to leave its state at every sqrt(steps)-th
step, and then stretch by stretch from the last to the first. Both wait on disk, so that memory
holds a few matrices however long the series is.
"""

import math
import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import numpy as np
from scipy import sparse
from scipy.linalg import lapack, solve_triangular

from trfcore.arrays import Floats, Ints
from trfcore.normals import dense


@dataclass(frozen=True)
class Processes:
    """Each state has mean zero, and the covariance `variance` exp(-|dt| / `memory`)."""

    variance: Floats
    #: In days; infinite for a constant.
    memory: Floats
    #: The MJD of the first and the last step that depends on it. It is carried only between them.
    first: Floats
    last: Floats

    def carried_at(self, epoch: float) -> Ints:
        """The states that the filter holds."""
        return np.flatnonzero((self.first <= epoch) & (epoch <= self.last) & (self.variance > 0))


@dataclass(frozen=True)
class Step:
    """m combinations H x of the states at an epoch, which are either observed or wanted."""

    epoch: float
    #: H (m, states).
    design: Callable[[], sparse.csr_array]
    #: Their observed values l (m), and a weight matrix (m, m) that may be singular.
    observed: Callable[[], tuple[Floats, Floats]] | None = None


class _Pile:
    """Groups of arrays in a file, last in and first out."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._groups = file, list[tuple[int, int]]()

    def push(self, arrays: Sequence[Floats]) -> None:
        self._groups.append((self._file.tell(), len(arrays)))
        for array in arrays:
            np.save(self._file, array)

    def pop(self) -> list[Floats]:
        start, count = self._groups.pop()
        self._file.seek(start)
        arrays = [np.load(self._file) for _ in range(count)]
        self._file.seek(start)
        return arrays


def _zeros(size: int) -> list[Floats]:
    return [np.zeros(size), np.zeros((size, size))]


def smooth(
    processes: Processes, steps: Sequence[Step], scratch: Path | None = None
) -> Iterator[tuple[int, Floats, Floats]]:
    """For each wanted step, the last first: its number, and H x and H P H' given all the data.

    `steps` are in order of time. The file in the folder `scratch` has no name, and ends with the
    process however that ends.
    """
    passes, length = _Passes(processes, steps), math.isqrt(len(steps)) + 1
    stretches = [range(len(steps))[k : k + length] for k in range(0, len(steps), length)]
    with tempfile.TemporaryFile(dir=scratch) as file:
        pile, state = _Pile(file), _zeros(0)
        pile.push(state)
        for stretch in stretches[:-1]:
            for k in stretch:
                passes.forward(k, state, keep=False)
            pile.push(state)
        adjoint = _zeros(len(passes.carried(len(steps) - 1)))
        for stretch in reversed(stretches):
            state = pile.pop()
            for k in stretch:
                pile.push(passes.forward(k, state, keep=True))
            state.clear()
            for k in reversed(stretch):
                if steps[k].observed:
                    _undo_update(adjoint, passes.design(k), *pile.pop())
                else:
                    values, covariance, cross = pile.pop()
                    yield k, values + cross @ adjoint[0], covariance - cross @ adjoint[1] @ cross.T
                passes.carry(adjoint, k, k - 1)


@dataclass(frozen=True)
class _Passes:
    """A pair is [x, P] or [b, B] on the states that are carried, and is changed in place."""

    processes: Processes
    steps: Sequence[Step]

    def carried(self, k: int) -> Ints:
        return self.processes.carried_at(self.steps[k].epoch if k >= 0 else -np.inf)

    def design(self, k: int) -> sparse.csr_array:
        return self.steps[k].design()[:, self.carried(k)]

    def carry(self, pair: list[Floats], source: int, target: int) -> Floats:
        """Multiply by the transition F between two steps, or by F'. Returns each state's decay."""
        old, new = self.carried(source), self.carried(target)
        _, leaving, arriving = np.intersect1d(old, new, assume_unique=True, return_indices=True)
        if not len(old) == len(new) == len(leaving):
            vector, matrix = _zeros(len(new))
            vector[arriving] = pair[0][leaving]
            dense.add_at(matrix, arriving, arriving, dense.submatrix(pair[1], leaving))
            pair[:] = vector, matrix
        days, decay = abs(self.steps[target].epoch - self.steps[source].epoch), np.zeros(len(new))
        decay[arriving] = np.exp(-days / self.processes.memory[new[arriving]])
        if days:
            pair[0] *= decay
            pair[1] *= decay
            pair[1] *= decay[:, None]
        return decay

    def forward(self, k: int, state: list[Floats], keep: bool) -> list[Floats]:
        """Go to step k and take in its data. Returns what the backward pass needs of it."""
        decay = self.carry(state, k - 1, k)
        values, covariance = state
        noise = self.processes.variance[self.carried(k)] * (1 - decay**2)
        covariance[np.diag_indices_from(covariance)] += noise
        observed = self.steps[k].observed
        if not (observed or keep):
            return []
        design = self.design(k)
        cross = design @ covariance
        predicted, spread = design @ values, design @ cross.T
        if not observed:
            return [predicted, spread, cross]
        misclosures, weight = observed()
        whitening = _whitening(weight, spread)
        innovations, gain = whitening @ (misclosures - predicted), whitening @ cross
        values += innovations @ gain
        covariance -= gain.T @ gain
        return [whitening, innovations, gain]


def _whitening(weight: Floats, spread: Floats) -> Floats:
    """W (rank, m) with W'W = inv(inv(N) + C), for a weight N that need have no inverse.

    With N = R'R from a pivoted Cholesky factorisation, W = inv(L) R and L L' = I + R C R'.
    """
    upper, order, rank, _ = lapack.dpstrf(weight)
    root = np.triu(upper[:rank])[:, np.argsort(order)]
    lower = dense.factor(np.eye(rank) + root @ spread @ root.T)
    return solve_triangular(lower, root, lower=True, check_finite=False)


def _undo_update(
    adjoint: list[Floats],
    design: sparse.csr_array,
    whitening: Floats,
    innovations: Floats,
    gain: Floats,
) -> None:
    """b and B from after an update to before it. With U = W H, the gain G = U P and T = I - G'U:

    b <- T'b + U'e        B <- T'B T + U'U
    """
    adjoint[0] += design.T @ (whitening.T @ (innovations - gain @ adjoint[0]))
    pulled = gain @ adjoint[1]
    core = (np.eye(len(gain)) + pulled @ gain.T) @ whitening
    half = design.T @ (whitening.T @ (core @ design / 2 - pulled))
    adjoint[1] += half
    adjoint[1] += half.T
