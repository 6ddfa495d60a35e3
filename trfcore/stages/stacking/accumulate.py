"""Summing a period's epochs into moments, from which any stack can be built.

Stacking adds (f f') x P for each epoch, f being the time functions 1, t, cos, sin... Here the
sums of f_a f_b P are formed over *pieces*: a piece is one station between two breaks within the
period. Neither the datum, the outliers, nor any break outside the period enters, so the result
outlives a change to them. A thin record of each epoch lets the stack apply those as low-rank
corrections.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.linalg import blas, lapack

from trfcore.arrays import Floats, Ints
from trfcore.geodesy import helmert, postseismic
from trfcore.geodesy.ellipsoid import from_local
from trfcore.geodesy.loading import mean_loading
from trfcore.geodesy.segments import Breaks
from trfcore.normals.adjustment import triples
from trfcore.normals.dense import mirror
from trfcore.normals.frame import time_functions
from trfcore.normals.residuals import Alignment, station_sigmas
from trfcore.normals.solution import (
    FreeSolution,
    generalised_covariance,
    orthonormal,
    schur_complement,
)
from trfcore.stages.stacking.series import Series
from trfcore.techniques import DEFECTS


def unpack(packed: Floats, size: int) -> Floats:
    """The symmetric matrix of a packed triangle."""
    return mirror(lapack.dtpttr(size, packed)[0].T)


@dataclass(frozen=True)
class EpochProducts:
    """What stands in for the full weight matrices P of the stations: three rows per observation."""

    #: P l, P E and the diagonal of P.
    weighted: Floats
    weighted_helmert: Floats
    diagonal: Floats
    #: `type`, `epoch`, `value`, and the number of its `solution`.
    eop: pd.DataFrame
    #: Column j: the covariance with the epoch's j-th EOP, once the stations are known.
    eop_cofactor: Floats
    #: Column j: the change of the epoch's j-th EOP per unit of station discrepancy.
    eop_response: Floats


@dataclass(frozen=True)
class NormalSums:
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
    eop_cofactor: Floats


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
    return _Epoch(packed, rank, np.column_stack(columns), eop_cofactor)


def accumulate(
    outlines: Sequence[FreeSolution],
    load: Callable[[int], Floats],
    span: tuple[float, float],
    breaks: Breaks,
    terms: pd.DataFrame,
    periods_days: Sequence[float],
    with_variances: bool,
    mapper: Callable[..., Iterable[_Epoch]] = map,
    loading: pd.DataFrame | None = None,
) -> tuple[Series, EpochProducts, NormalSums]:
    """Sum a period. `outlines` are its solutions, whose weights `load` gives one at a time.

    Only the breaks within `span`, which holds all the epochs, can affect the result.
    `with_variances` costs an inversion per epoch, and serves the search for outliers.
    """
    series = _less_the_models(outlines, span, breaks, terms, loading)
    epochs, size, runs = (
        series.epochs["epoch"].to_numpy(),
        series.apriori.size,
        series.rows_by_epoch(),
    )
    centre = float(epochs.min() + epochs.max()) / 2
    functions = time_functions(epochs, centre, periods_days)
    first, second = np.triu_indices(functions.shape[1])
    total = _MomentSum(size, functions[:, first] * functions[:, second])

    piece, positions = series.piece_of, series.positions
    tasks = [
        (k, triples(piece[rows]), positions[rows], series.misclosures[rows])
        for k, rows in enumerate(runs)
    ]
    reduce = partial(_reduce_epoch, load, outlines[0].kind, size, with_variances)
    slots = max(len(outline.eop) for outline in outlines)
    columns, ranks, eop_cofactors = np.zeros((positions.size, 11 + slots)), [], []
    for rows, epoch in zip(runs, mapper(reduce, tasks), strict=True):
        total.add(epoch.packed)
        columns[3 * rows.start : 3 * rows.stop, : epoch.columns.shape[1]] = epoch.columns
        ranks.append(epoch.rank)
        eop_cofactors.append(
            np.pad(epoch.eop_cofactor, ((0, 0), (0, slots - len(epoch.eop_cofactor))))
        )

    eop = pd.concat([outline.eop for outline in outlines], ignore_index=True).assign(
        value=np.concatenate([outline.values[outline.positions.size :] for outline in outlines]),
        solution=np.repeat(np.arange(len(outlines)), [len(outline.eop) for outline in outlines]),
    )
    sigmas, variances = (columns[:, i].reshape(-1, 3) for i in (0, 1))
    return (
        replace(
            series, epochs=series.epochs.assign(rank=ranks), sigmas=sigmas, variances=variances
        ),
        EpochProducts(
            columns[:, 2],
            columns[:, 4:11],
            columns[:, 3],
            eop,
            np.vstack(eop_cofactors),
            columns[:, 11:],
        ),
        NormalSums(centre, np.array(periods_days, dtype=float), total.result()),
    )


def _less_the_models(
    outlines: Sequence[FreeSolution],
    span: tuple[float, float],
    breaks: Breaks,
    terms: pd.DataFrame,
    loading: pd.DataFrame | None,
) -> Series:
    epochs = pd.DataFrame({"epoch": [outline.epoch for outline in outlines]})
    seen = pd.concat([outline.stations for outline in outlines], ignore_index=True)
    seen["epoch"] = np.repeat(epochs.index, [len(outline.stations) for outline in outlines])
    positions = np.vstack([outline.positions for outline in outlines])
    # A station may have observed only after an earthquake that came late in the solution's span.
    times = ((seen["start"] + seen["end"]) / 2).clip(*span).to_numpy()
    positions = positions - postseismic.displacement(terms, seen, positions, times)
    if loading is None:
        return Series.cut(epochs, seen, positions, span, breaks)
    local = mean_loading(loading, seen)
    positions -= from_local(positions, np.nan_to_num(local))
    return replace(Series.cut(epochs, seen, positions, span, breaks), loading=local)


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
