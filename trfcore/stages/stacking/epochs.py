"""What a solved stack says about each epoch: Helmert parameters, its own parameters, residuals."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from trfcore.arrays import Floats
from trfcore.geodesy import helmert
from trfcore.geodesy.ellipsoid import to_local
from trfcore.normals.solution import generalised_covariance, orthonormal
from trfcore.stages.products import HELMERT_COLUMNS, RESIDUAL_COLUMNS, EpochParameters
from trfcore.stages.stacking.accumulate import padded_rows
from trfcore.stages.stacking.elimination import Recovery
from trfcore.stages.stacking.selection import Selection
from trfcore.stages.stacking.unknowns import Unknowns


def helmert_series(
    unknowns: Unknowns,
    recoveries: Sequence[Recovery],
    discrepancies: Floats,
    residuals: Floats,
    factor: float,
    weights: Floats,
    unseen: np.ndarray,
) -> pd.DataFrame:
    """Per epoch: the WRMS of the residuals (n, 3), and the parameters from the stack to it (m)."""
    series, table = unknowns.series, []
    positions, known = series.positions, discrepancies * unknowns.used_rows
    station_weights = 1 / series.sigmas**2
    for epoch, stations, rows, recovery in zip(
        series.epochs["epoch"],
        series.rows_by_epoch(),
        unknowns.rows.by_epoch,
        recoveries,
        strict=True,
    ):
        kept = np.arange(stations.start, stations.stop)[unknowns.used[stations]]
        if recovery.helmert is None:
            table.append((epoch, len(kept), *[np.nan] * (len(HELMERT_COLUMNS) - 3)))
            continue
        own = station_weights[kept]
        squares = np.einsum("ni,ni->i", own, residuals[kept] ** 2) / np.einsum("ni->i", own)
        sigmas = np.sqrt(factor * recovery.helmert.cofactor.diagonal())
        table.append(
            (
                *(epoch, len(kept), *np.sqrt(squares)),
                *np.where(recovery.estimated | unseen, recovery.helmert.at(known[rows]), np.nan),
                *np.where(recovery.estimated, sigmas, np.nan),
                helmert.scale_translation_correlation(positions[kept]),
            )
        )
    return pd.DataFrame(table, columns=HELMERT_COLUMNS[:-1]).assign(
        sigma_factor=np.sqrt(factor / weights)
    )


def station_residuals(
    unknowns: Unknowns,
    recoveries: Sequence[Recovery],
    discrepancies: Floats,
    weights: Sequence[Callable[[], Floats]],
    unseen: np.ndarray,
) -> Floats:
    """East, north and up (n, 3) of v = d - E p, in metres; NaN where p is not determined.

    Where an epoch has constants, its stations are first moved to where their adjusted values
    put them, by inv(P11) P12 d2.
    """
    series, rows = unknowns.series, unknowns.rows
    residuals = np.full(len(discrepancies), np.nan)
    for own, recovery, weight in zip(rows.by_epoch, recoveries, weights, strict=True):
        if recovery.helmert is None:
            continue
        used, count = unknowns.used_rows[own], rows.coordinates[own].sum()
        left = discrepancies[own] * rows.coordinates[own]
        if count < len(left):
            matrix, defects = weight(), orthonormal(rows.helmert[own][:count, unseen])
            pull = matrix[:count, count:] @ (discrepancies[own] * used)[count:]
            left[:count] += generalised_covariance(matrix[:count, :count], defects) @ pull
        residuals[own] = left - rows.helmert[own] @ (recovery.fit @ (left * used))
    return to_local(series.positions, residuals[rows.coordinates].reshape(-1, 3))


def residual_table(unknowns: Unknowns, selection: Selection, residuals: Floats) -> pd.DataFrame:
    """Per station and epoch: the residual, and the reason if it was not used."""
    series, scores = unknowns.series, selection.screening.scores
    segment = unknowns.model.segment_of[series.piece_of]
    table = selection.pieces[["code", "point", "soln"]].iloc[series.piece_of].reset_index(drop=True)
    table[["east", "north", "up"]] = np.where(segment[:, None] >= 0, residuals, np.nan)
    return table.assign(
        epoch=series.times,
        normalised=np.where(scores > 0, scores, np.nan),
        reason=selection.reasons,
        segment=np.where(unknowns.used, segment, -1),
        solution=series.epoch_of,
    )[RESIDUAL_COLUMNS]


def epoch_parameters(
    unknowns: Unknowns,
    recoveries: Sequence[Recovery],
    discrepancies: Floats,
    table: pd.DataFrame,
    factor: float,
) -> EpochParameters:
    """The epochs' own parameters, which `table` lists, in the stack's frame."""
    rows, known = unknowns.rows, discrepancies * unknowns.used_rows
    own = [recovery.own for recovery in recoveries]
    variances = factor * np.concatenate([each.cofactor.diagonal() for each in own])
    table = table.drop(columns="catalogue").assign(
        value=np.concatenate([y.at(known[k]) for y, k in zip(own, rows.by_epoch, strict=True)]),
        sigma=np.sqrt(np.where(variances > 0, variances, np.nan)),
        solution=np.repeat(np.arange(len(own)), [len(each.values) for each in own]),
    )
    covariance = factor * np.nan_to_num(padded_rows([each.cofactor for each in own]))
    return EpochParameters(
        table, covariance, padded_rows([each.gain.T for each in own])[rows.coordinates]
    )
