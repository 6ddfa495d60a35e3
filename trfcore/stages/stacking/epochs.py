"""What a solved stack says about each epoch: Helmert parameters, EOP and residuals."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from trfcore.arrays import Floats, Ints
from trfcore.geodesy import helmert
from trfcore.geodesy.ellipsoid import to_local
from trfcore.stages.products import HELMERT_COLUMNS, RESIDUAL_COLUMNS, EopSeries
from trfcore.stages.stacking.expansion import Recovery
from trfcore.stages.stacking.options import StackOptions
from trfcore.stages.stacking.selection import Selection
from trfcore.stages.stacking.series import Series


def epoch_results(
    series: Series,
    selection: Selection,
    segment: Ints,
    discrepancies: Floats,
    recoveries: Sequence[Recovery],
    eop: pd.DataFrame,
    factor: float,
    options: StackOptions,
) -> tuple[pd.DataFrame, EopSeries, pd.DataFrame]:
    """Back-substitute from the discrepancies (observed less adjusted) of the observations."""
    used, positions = selection.used, series.positions
    known = np.where(used[:, None], discrepancies, 0)
    local, epochs = np.full_like(known, np.nan), []
    for epoch, rows, recovery in zip(
        series.epochs["epoch"], series.rows_by_epoch(), recoveries, strict=True
    ):
        kept = used[rows]
        if recovery.helmert is None:
            epochs.append((epoch, kept.sum(), *[np.nan] * (len(HELMERT_COLUMNS) - 2)))
            continue
        parameters = recovery.helmert @ known[rows].ravel()
        fitted = (helmert.design(positions[rows]) @ parameters).reshape(-1, 3)
        local[rows] = to_local(positions[rows], discrepancies[rows] - fitted)
        wrms = np.sqrt(
            np.average(local[rows][kept] ** 2, weights=series.sigmas[rows][kept] ** -2, axis=0)
        )
        sigmas = np.sqrt(factor * recovery.helmert_cofactor.diagonal())
        estimated = options.per_epoch & ~recovery.removed
        epochs.append(
            (
                *(epoch, kept.sum(), *wrms),
                *np.where(estimated | options.unseen, parameters, np.nan),
                *np.where(estimated, sigmas, np.nan),
                helmert.scale_translation_correlation(positions[rows][kept]),
            )
        )

    scores = selection.screening.scores
    residuals = (
        selection.pieces[["code", "point", "soln"]].iloc[series.piece_of].reset_index(drop=True)
    )
    residuals[["east", "north", "up"]] = np.where(segment[:, None] >= 0, local, np.nan)
    residuals = residuals.assign(
        epoch=series.times,
        normalised=np.where(scores > 0, scores, np.nan),
        reason=selection.reasons,
        segment=np.where(used, segment, -1),
        solution=series.epoch_of,
    )
    table = pd.DataFrame(epochs, columns=HELMERT_COLUMNS)
    return table, _eop_series(series, known, recoveries, eop, factor), residuals[RESIDUAL_COLUMNS]


def _eop_series(
    series: Series, known: Floats, recoveries: Sequence[Recovery], eop: pd.DataFrame, factor: float
) -> EopSeries:
    counts = [len(recovery.eop_cofactor) for recovery in recoveries]
    response, covariance = np.zeros((known.size, max(counts))), np.zeros((len(eop), max(counts)))
    values, variances = eop["value"].to_numpy(float, copy=True), np.zeros(len(eop))
    stops = np.cumsum(counts)
    for rows, recovery, count, stop in zip(
        series.rows_by_epoch(), recoveries, counts, stops, strict=True
    ):
        own = slice(stop - count, stop)
        response[3 * rows.start : 3 * rows.stop, :count] = recovery.eop_response.T
        covariance[own, :count] = factor * recovery.eop_cofactor
        values[own] += recovery.eop_response @ known[rows].ravel()
        variances[own] = factor * recovery.eop_cofactor.diagonal()
    sigmas = np.sqrt(np.where(variances > 0, variances, np.nan))
    table = eop.assign(
        value=values, sigma=sigmas, solution=np.repeat(np.arange(len(counts)), counts)
    )
    return EopSeries(table, np.nan_to_num(covariance), response)
