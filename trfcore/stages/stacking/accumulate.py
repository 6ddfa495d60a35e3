"""Summing a chunk's epochs into normal sums, from which any stack can be built.

An epoch k with weight P_k and time functions f(t_k) = (1, t, cos, sin...) adds (f f') x P_k to a
stack's normal matrix. Here the blocks of that product are summed over the chunk:

    S_ab = sum over k of f_a(t_k) f_b(t_k) P_k        for a <= b

Their rows are the *pieces*, a piece being one station between two breaks within the chunk, and then
the constants. Neither the datum, the outliers, nor any break outside the chunk enters, so the sums
outlive a change to them. A few products of each P_k let the stack apply those afterwards.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd

from trfcore.arrays import Floats, Ints, Mask
from trfcore.geodesy import helmert, postseismic
from trfcore.geodesy.ellipsoid import from_local
from trfcore.geodesy.loading import mean_loading
from trfcore.geodesy.segments import Breaks
from trfcore.normals import triangles
from trfcore.normals.frame import time_functions
from trfcore.normals.parameters import Parameters
from trfcore.normals.residuals import station_errors
from trfcore.normals.solution import FreeSolution, generalised_covariance, orthonormal
from trfcore.stages.stacking.constants import ConstantSeries, ParameterBreak
from trfcore.stages.stacking.series import Series
from trfcore.stages.stacking.sum_costs import count_parts, worth_keeping
from trfcore.stages.stacking.sums import NormalSums, SumBuilder
from trfcore.stages.stacking.suspects import outlying, straddling
from trfcore.techniques import DEFECTS


@dataclass(frozen=True)
class EpochProducts:
    """What stands in for the epochs' full weights P, with a row for each of the series' rows.

    An epoch's own parameters y, such as EOP, are eliminated from its P. They follow from the
    discrepancies d of its rows, observed less adjusted, as y = value + R d, with cofactor C.
    """

    #: P l, P E (rows, 7) and the diagonal of P.
    weighted: Floats
    weighted_helmert: Floats
    diagonal: Floats
    #: Per y: its columns as a parameter, `value`, `catalogue`, `start`, `end` and `solution`.
    own: pd.DataFrame
    #: C and R'. Column j is that of its epoch's j-th y.
    own_cofactor: Floats
    own_response: Floats
    #: The rows that are likely to be rejected, and each one's row of its epoch's P.
    suspects: Ints = field(default_factory=lambda: np.arange(0))
    suspect_weights: Floats = field(default_factory=lambda: np.zeros((0, 0)))


@dataclass(frozen=True)
class _Task:
    """An epoch: its number and f, which of its rows the stack keeps, and their l, E and columns."""

    number: int
    functions: Floats
    kept: Mask
    positions: Floats
    misclosures: Floats
    design: Floats
    columns: Ints
    suspects: Mask
    #: Its sigmas and variances, if they came with the solution.
    errors: tuple[Floats, Floats] | None


@dataclass(frozen=True)
class _Reduced:
    """An epoch without its own parameters."""

    #: That of P.
    rank: int
    #: As in `EpochProducts` and `Series`.
    weighted: Floats
    weighted_helmert: Floats
    diagonal: Floats
    own_cofactor: Floats
    own_response: Floats
    suspect_weights: Floats
    sigmas: Floats
    variances: Floats


def accumulate(
    outlines: Sequence[FreeSolution],
    load: Callable[[int], Floats],
    span: tuple[float, float],
    breaks: Breaks,
    terms: pd.DataFrame,
    periods_days: Sequence[float],
    with_variances: bool,
    mapper: Callable[..., Iterable[tuple[Floats, list[_Reduced]]]] = map,
    loading: pd.DataFrame | None = None,
    parameter_breaks: Sequence[ParameterBreak] = (),
) -> tuple[Series, EpochProducts, NormalSums]:
    """Sum a chunk. `outlines` are its solutions, whose packed weights `load` gives.

    Only the breaks within `span`, which holds all the epochs, can affect the result.
    `with_variances` serves the search for outliers, and costs an inversion for each solution that
    does not bring its own. The epochs are summed in parts, which the `mapper` may share among
    processes. The parts follow from the data alone, and so do the sums to the last bit.
    """
    series = less_the_models(outlines, span, breaks, terms, loading)
    series = replace(series, constants=ConstantSeries.of(outlines, parameter_breaks))
    epochs, rows, positions = series.epochs["epoch"].to_numpy(), series.rows(), series.positions
    suspects = straddling(series, breaks, span)
    if with_variances:
        stated = [it.sigmas if len(it.sigmas) else np.ones_like(it.positions) for it in outlines]
        suspects |= outlying(series, np.vstack(stated))
    suspects = series.in_rows(suspects.repeat(3), np.zeros(len(series.constants.epoch_of), bool))
    centre = float(epochs.min() + epochs.max()) / 2
    functions = time_functions(epochs, centre, periods_days)
    tasks = [
        _Task(
            k,
            functions[k],
            stacked_rows(outline),
            positions[stations],
            rows.misclosures[own],
            rows.helmert[own],
            rows.columns[own],
            suspects[own],
            (outline.sigmas, outline.variances) if with_variances and len(outline.sigmas) else None,
        )
        for k, (outline, stations, own) in enumerate(
            zip(outlines, series.rows_by_epoch(), rows.by_epoch, strict=True)
        )
    ]
    # Without the sums, the stack reads the epochs and sums them itself.
    kept = worth_keeping(len(periods_days), series.size, [len(it.columns) for it in tasks])
    add_up = partial(_add_up, load, outlines[0].kind, series.size * kept, with_variances)
    count = count_parts(len(periods_days), len(tasks), kept)
    bounds = [math.ceil(len(tasks) * part / count) for part in range(count + 1)]
    parts = iter(mapper(add_up, [tasks[start:stop] for start, stop in pairwise(bounds)]))
    sums, reduced = next(parts)
    for further_sums, further_epochs in parts:
        sums += further_sums
        reduced += further_epochs
        del further_sums

    def joined(name: str) -> Floats:
        return np.concatenate([getattr(epoch, name) for epoch in reduced])

    return (
        replace(
            series,
            epochs=series.epochs.assign(rank=[epoch.rank for epoch in reduced]),
            sigmas=joined("sigmas"),
            variances=joined("variances"),
        ),
        EpochProducts(
            joined("weighted"),
            joined("weighted_helmert"),
            joined("diagonal"),
            _own_parameters(outlines),
            padded_rows([epoch.own_cofactor for epoch in reduced]),
            padded_rows([epoch.own_response for epoch in reduced]),
            np.flatnonzero(suspects),
            padded_rows([epoch.suspect_weights for epoch in reduced]),
        ),
        NormalSums(centre, np.array(periods_days, dtype=float), sums),
    )


def stacked_rows(solution: FreeSolution) -> Mask:
    """The rows of a solution that a stack keeps: its stations' coordinates and its constants."""
    return np.append(np.ones(solution.positions.size, dtype=bool), solution.further.constant)


def _add_up(
    load: Callable[[int], Floats],
    kind: str,
    size: int,
    with_variances: bool,
    tasks: Sequence[_Task],
) -> tuple[Floats, list[_Reduced]]:
    """Some epochs' packed sums, of `size` columns, which may be none; and what else each leaves."""
    sums, reduced = SumBuilder(size, len(tasks[0].functions)), []
    for task in tasks:
        lower, epoch = _reduce(load(task.number), kind, with_variances, task)
        if size:
            sums.add(task.functions, lower, task.columns)
        reduced.append(epoch)
        del lower
    return sums.result(), reduced


def _reduce(
    packed: Floats, kind: str, with_variances: bool, task: _Task
) -> tuple[Floats, _Reduced]:
    """P's lower triangle, and its products.

    P = N11 - N12 inv(N22) N21, R = inv(N22) N21 and C = inv(N22), 2 being the epoch's own.
    """
    lower, response, root = triangles.eliminate(packed, task.kept)
    defects = orthonormal(task.design[: task.positions.size, helmert.select(DEFECTS[kind])])
    return lower, _Reduced(
        len(lower) - defects.shape[1],
        triangles.times(lower, task.misclosures),
        triangles.times(lower, task.design),
        lower.diagonal().copy(),
        root @ root.T,
        response.T,
        triangles.rows_of(lower, np.flatnonzero(task.suspects)),
        *(task.errors or _station_errors(task.positions, lower, defects, with_variances)),
    )


def _station_errors(
    positions: Floats, lower: Floats, defects: Floats, with_variances: bool
) -> tuple[Floats, Floats]:
    """`Series.sigmas` and `Series.variances` (n, 3) of an epoch whose constants are unknown."""
    if len(lower) > positions.size:
        stations = np.arange(len(lower)) < positions.size
        lower = triangles.eliminate(triangles.pack(lower), stations)[0]
    if len(lower) == defects.shape[1]:
        return np.ones_like(positions), np.ones_like(positions)
    covariance = generalised_covariance(lower, defects) if with_variances else None
    return station_errors(positions, lower, covariance)


def padded_rows(blocks: Sequence[Floats]) -> Floats:
    """Blocks one under another, filled with zeros on the right to the width of the widest."""
    whole = np.zeros((sum(map(len, blocks)), max(block.shape[1] for block in blocks)))
    for block, stop in zip(blocks, np.cumsum([len(block) for block in blocks]), strict=True):
        whole[stop - len(block) : stop, : block.shape[1]] = block
    return whole


def _own_parameters(outlines: Sequence[FreeSolution]) -> pd.DataFrame:
    further = Parameters.join(each.further for each in outlines)
    solution = np.repeat(np.arange(len(outlines)), [len(each.further) for each in outlines])
    epoch, start, end = np.array([(each.epoch, *each.span) for each in outlines])[solution].T
    dated = np.isfinite(further.epoch)
    table = further.table().assign(
        epoch=np.where(dated, further.epoch, epoch),
        start=np.where(dated, further.epoch, start),
        end=np.where(dated, further.epoch, end),
        value=np.concatenate([each.further_values for each in outlines]),
        catalogue=np.concatenate([each.catalogue for each in outlines]),
        solution=solution,
    )
    return table[~further.constant].reset_index(drop=True)


def less_the_models(
    outlines: Sequence[FreeSolution],
    span: tuple[float, float],
    breaks: Breaks,
    terms: pd.DataFrame,
    loading: pd.DataFrame | None,
) -> Series:
    """The positions less post-seismic motion and loading, which is all that u - N d comes to."""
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
