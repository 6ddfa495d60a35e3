"""Summing a period's epochs into moments, from which any stack can be built.

Stacking adds (f f') x P for each epoch, f being the time functions 1, t, cos, sin... Here the
sums of f_a f_b P are formed over *pieces*: a piece is one station between two breaks within the
period. Neither the datum, the outliers, nor any break outside the period enters, so the result
outlives a change to them. A thin record of each epoch lets the stack apply those as low-rank
corrections.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.linalg import blas, lapack

from trfcore.arrays import Floats, Ints
from trfcore.geodesy import helmert, postseismic
from trfcore.geodesy.epochs import DAYS_PER_YEAR
from trfcore.geodesy.segments import Breaks
from trfcore.normals.adjustment import triples
from trfcore.normals.dense import mirror
from trfcore.normals.frame import PHASE_EPOCH
from trfcore.normals.residuals import Alignment, station_sigmas
from trfcore.normals.solution import (
    STATION_KEY,
    FreeSolution,
    generalised_covariance,
    orthonormal,
    schur_complement,
)
from trfcore.techniques import DEFECTS


def time_functions(epochs: Floats, centre: float, periods_days: Sequence[float]) -> Floats:
    """1, years since `centre`, and a cosine and a sine per period, as rows (n, 2 + 2 periods)."""
    phases = [2 * np.pi * (epochs - PHASE_EPOCH) / period for period in periods_days]
    waves = [wave(phase) for phase in phases for wave in (np.cos, np.sin)]
    return np.column_stack([np.ones_like(epochs), (epochs - centre) / DAYS_PER_YEAR, *waves])


def unpack(packed: Floats, size: int) -> Floats:
    """The symmetric matrix of a packed triangle."""
    return mirror(lapack.dtpttr(size, packed)[0].T)


@dataclass(frozen=True)
class Series:
    """The stations of a period's epochs, one *observation* per station and epoch."""

    #: `epoch`, and the `rank` of its stations' weight matrix.
    epochs: pd.DataFrame
    #: `code`, `point`, `domes`, `description`, and `time`, a moment within the piece.
    pieces: pd.DataFrame
    #: A priori position (pieces, 3).
    apriori: Floats
    #: Per observation, in order of epoch: `epoch` and `piece` rows, data `start` and `end`.
    observations: pd.DataFrame
    #: Position less post-seismic motion and a priori (observations, 3).
    misclosures: Floats
    #: East, north and up sigmas that weigh a Helmert fit, and variances of its residuals.
    sigmas: Floats
    variances: Floats

    @classmethod
    def join(cls, parts: Sequence["Series"]) -> "Series":
        """Periods end to end."""
        epochs = np.cumsum([0] + [len(part.epochs) for part in parts])
        pieces = np.cumsum([0] + [len(part.pieces) for part in parts])
        observations = [
            part.observations + np.array([epochs[i], pieces[i], 0, 0])
            for i, part in enumerate(parts)
        ]
        return cls(
            pd.concat([part.epochs for part in parts], ignore_index=True),
            pd.concat([part.pieces for part in parts], ignore_index=True),
            np.vstack([part.apriori for part in parts]),
            pd.concat(observations, ignore_index=True),
            np.vstack([part.misclosures for part in parts]),
            np.vstack([part.sigmas for part in parts]),
            np.vstack([part.variances for part in parts]),
        )

    @property
    def epoch_of(self) -> Ints:
        """Each observation's row in `epochs`."""
        return self.observations["epoch"].to_numpy()

    @property
    def piece_of(self) -> Ints:
        """Each observation's row in `pieces`."""
        return self.observations["piece"].to_numpy()

    @property
    def times(self) -> Floats:
        """Each observation's MJD."""
        return self.epochs["epoch"].to_numpy()[self.epoch_of]

    def rows_by_epoch(self) -> list[slice]:
        """The observations of each epoch."""
        return _runs(self.epoch_of, len(self.epochs))


def _runs(epoch_of: Ints, count: int) -> list[slice]:
    bounds = np.searchsorted(epoch_of, np.arange(count + 1))
    return [slice(start, stop) for start, stop in pairwise(bounds)]


@dataclass(frozen=True)
class Thin:
    """What stands in for the full weight matrices P of the stations: three rows per observation."""

    #: P l, P E and the diagonal of P.
    weighted: Floats
    weighted_helmert: Floats
    diagonal: Floats
    #: `type`, `epoch`, `value`, the `variance` once the stations are known, and the `solution`.
    eop: pd.DataFrame
    #: Column j: the change of the epoch's j-th EOP per unit of station discrepancy.
    eop_response: Floats


@dataclass(frozen=True)
class Moments:
    """Packed sums of f_a f_b P over the pieces, for a <= b; f is taken about `centre`."""

    centre: float
    periods_days: Floats
    packed: Floats


def station_weight(weight: Floats, rows: int) -> tuple[Floats, Floats, Floats]:
    """The weight of the first rows without the EOP, the EOP's response, and their cofactor."""
    return schur_complement(weight, np.arange(len(weight)) < rows)


@dataclass(frozen=True)
class _Epoch:
    """One epoch's contribution."""

    packed: Floats
    rank: int
    #: Three rows per station: sigma, variance, P l, the diagonal of P, P E, and the EOP response.
    columns: Floats
    eop_variances: Floats


def _reduce_epoch(
    load: Callable[[int], Floats],
    kind: str,
    size: int,
    with_variances: bool,
    task: tuple[int, Ints, Floats, Floats],
) -> _Epoch:
    number, rows, positions, misclosures = task
    weight, response, eop_cofactor = station_weight(load(number), len(rows))
    design = helmert.design(positions)
    defects = orthonormal(design[:, helmert.select(DEFECTS[kind])])
    rank = len(weight) - defects.shape[1]
    covariance = generalised_covariance(weight, defects) if with_variances and rank else None
    sigmas = station_sigmas(positions, weight, covariance) if rank else np.ones_like(positions)
    variances = (
        sigmas**2 if covariance is None else Alignment.of(positions, sigmas).variances(covariance)
    )
    weighted = weight @ np.column_stack([misclosures.ravel(), design])
    columns = [
        sigmas.ravel(),
        variances.ravel(),
        weighted[:, 0],
        weight.diagonal(),
        weighted[:, 1:],
        response.T,
    ]

    # The stations are sorted alike in the epoch and the period, so a triangle maps to a triangle.
    packed = np.zeros(size * (size + 1) // 2)
    for i, start in enumerate((rows * (rows + 1) // 2).tolist()):
        packed[start:][rows[: i + 1]] = weight[i, : i + 1]
    return _Epoch(packed, rank, np.column_stack(columns), eop_cofactor.diagonal().copy())


def accumulate(
    outlines: Sequence[FreeSolution],
    load: Callable[[int], Floats],
    span: tuple[float, float],
    breaks: Breaks,
    terms: pd.DataFrame,
    periods_days: Sequence[float],
    with_variances: bool,
    mapper: Callable[..., Iterable[_Epoch]] = map,
) -> tuple[Series, Thin, Moments]:
    """Sum a period. `outlines` are its solutions, whose weights `load` gives one at a time.

    Only the breaks within `span`, which holds all the epochs, can affect the result.
    `with_variances` costs an inversion per epoch, and serves the search for outliers.
    """
    epochs = np.array([outline.epoch for outline in outlines])
    pieces, observations, apriori, misclosures = _cut_into_pieces(outlines, span, breaks, terms)
    centre = float(epochs.min() + epochs.max()) / 2
    functions = time_functions(epochs, centre, periods_days)
    first, second = np.triu_indices(functions.shape[1])
    total = _MomentSum(apriori.size, functions[:, first] * functions[:, second])

    piece, runs = (
        observations["piece"].to_numpy(),
        _runs(observations["epoch"].to_numpy(), len(epochs)),
    )
    tasks = [
        (k, triples(piece[rows]), apriori[piece[rows]], misclosures[rows])
        for k, rows in enumerate(runs)
    ]
    reduce = partial(_reduce_epoch, load, outlines[0].kind, apriori.size, with_variances)
    columns = np.zeros((misclosures.size, 11 + max(len(outline.eop) for outline in outlines)))
    ranks, eop_variances = [], []
    for rows, epoch in zip(runs, mapper(reduce, tasks), strict=True):
        total.add(epoch.packed)
        columns[3 * rows.start : 3 * rows.stop, : epoch.columns.shape[1]] = epoch.columns
        ranks.append(epoch.rank)
        eop_variances.append(epoch.eop_variances)

    eop = pd.concat([outline.eop for outline in outlines], ignore_index=True).assign(
        value=np.concatenate([outline.values[outline.positions.size :] for outline in outlines]),
        variance=np.concatenate(eop_variances),
        solution=np.repeat(np.arange(len(outlines)), [len(outline.eop) for outline in outlines]),
    )
    sigmas, variances = (columns[:, i].reshape(-1, 3) for i in (0, 1))
    table = pd.DataFrame({"epoch": epochs, "rank": ranks})
    return (
        Series(table, pieces, apriori, observations, misclosures, sigmas, variances),
        Thin(columns[:, 2], columns[:, 4:11], columns[:, 3], eop, columns[:, 11:]),
        Moments(centre, np.array(periods_days, dtype=float), total.result()),
    )


def _cut_into_pieces(
    outlines: Sequence[FreeSolution], span: tuple[float, float], breaks: Breaks, terms: pd.DataFrame
) -> tuple[pd.DataFrame, pd.DataFrame, Floats, Floats]:
    seen = pd.concat([outline.stations for outline in outlines], ignore_index=True)
    seen["epoch"] = np.repeat(np.arange(len(outlines)), [len(o.stations) for o in outlines])
    seen["time"] = ((seen["start"] + seen["end"]) / 2).clip(*span)
    seen["interval"] = breaks.intervals(seen, seen["time"].to_numpy())
    groups = seen.groupby([*STATION_KEY, "interval"])
    seen["piece"] = groups.ngroup()
    pieces = groups.agg({"domes": "max", "description": "last", "time": "first"}).reset_index()

    positions = np.vstack([outline.positions for outline in outlines])
    times = np.array([outline.epoch for outline in outlines])[seen["epoch"]]
    positions = positions - postseismic.displacement(terms, seen, positions, times)
    apriori = pd.DataFrame(positions).groupby(seen["piece"]).median().to_numpy()
    observations = seen[["epoch", "piece", "start", "end"]]
    return (
        pieces.drop(columns="interval"),
        observations,
        apriori,
        positions - apriori[seen["piece"]],
    )


class _MomentSum:
    """Adds a batch of epochs to all the moments with a single matrix product."""

    def __init__(self, size: int, products: Floats) -> None:
        length = size * (size + 1) // 2
        self._products = products
        self._total = np.zeros((products.shape[1], length))
        self._batch = np.empty((min(products.shape[1], 16), length))
        self._done = self._waiting = 0

    def add(self, packed: Floats) -> None:
        """Take the next epoch's weight."""
        self._batch[self._waiting] = packed
        self._waiting += 1
        if self._waiting == len(self._batch):
            self.result()

    def result(self) -> Floats:
        """The sums so far."""
        if self._waiting:
            products = self._products[self._done : self._done + self._waiting]
            batch = self._batch[: self._waiting]
            blas.dgemm(1.0, batch.T, products, 1.0, self._total.T, overwrite_c=True)
            self._done, self._waiting = self._done + self._waiting, 0
        return self._total
