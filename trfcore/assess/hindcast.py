"""Predictability (Blewitt): stack up to a cut-off, and predict the later epochs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from trfcore.arrays import Ints
from trfcore.assess.findings import Findings, local_columns
from trfcore.assess.trends import regress, sees_seasons
from trfcore.errors import UnsupportedError
from trfcore.geodesy import helmert
from trfcore.geodesy.epochs import DAYS_PER_YEAR, to_iso
from trfcore.geodesy.segments import Breaks
from trfcore.normals.frame import Frame, time_functions
from trfcore.normals.residuals import Alignment, to_local_rows
from trfcore.stages.products import Stack
from trfcore.stages.stacking.expansion import Chunk
from trfcore.stages.stacking.options import StackOptions
from trfcore.stages.stacking.series import Series
from trfcore.stages.stacking.stack import stack
from trfcore.stages.stations.edits import Edit

#: What sea-level work needs of a frame's origin and scale, in mm and mm/yr.
GOAL_MM, GOAL_MM_YR = 1.0, 0.1
_FEWEST_EPOCHS, _FEWEST_STATIONS, _SIGNIFICANT = 5, 4, 3.0


def _early_segments(whole: Stack, early: Frame) -> Ints:
    """Each observation's segment in the early frame; -1 if that has no velocity for it."""
    key = ["code", "point", "valid_from"]
    able = early.segments.assign(row=early.segments.index).query(
        "velocity_source in ('estimated', 'site')"
    )
    rows = (
        whole.frame.segments[key]
        .merge(able[[*key, "row"]], how="left")["row"]
        .fillna(-1)
        .to_numpy(int)
    )
    segment = whole.residuals["segment"].to_numpy()
    return np.where(segment >= 0, rows[segment], -1)


def hindcast(
    periods: Sequence[Chunk],
    breaks: Breaks,
    reference: pd.DataFrame | None,
    options: StackOptions,
    whole: Stack,
    cutoff: float,
) -> Findings:
    """`whole` is the stack of all the periods, whose outliers are no test of a prediction."""
    series = Series.join([period.series for period in periods])
    epochs = series.epochs["epoch"].to_numpy()
    _require_both_sides(epochs, cutoff)
    later = Edit("", "", cutoff, np.inf, "the hindcast")
    edits = replace(options.edits, exclude=[later, *options.edits.exclude])
    options = replace(
        options, edits=edits, models=options.models.model_copy(update={"noise": False})
    )
    before = [period for period in periods if period.series.epochs["epoch"].min() < cutoff]
    early = stack(before, breaks, reference, options).frame

    segment, positions, found = _early_segments(whole, early), series.positions, []
    misses = positions - early.positions(segment, series.times)
    for epoch, rows in zip(epochs, series.rows_by_epoch(), strict=True):
        own = np.arange(rows.start, rows.stop)[segment[rows] >= 0]
        if len(own) >= _FEWEST_STATIONS:
            fit = Alignment.of(positions[own], series.sigmas[own])
            parameters = fit.estimator @ to_local_rows(fit.axes, misses[own].reshape(-1, 1))[:, 0]
            squares = np.average(
                fit.residuals(misses[own]) ** 2, weights=series.sigmas[own] ** -2, axis=0
            )
            found.append((epoch, len(own), *np.sqrt(squares), *parameters))
    values = np.array(found).reshape(-1, 12)
    epochs, seen = values[:, 0], np.flatnonzero(~options.unseen)
    _require_both_sides(epochs, cutoff, " with four stations that the early frame can predict")

    # The datum may drift from the start, as against a reference. What counts is a change in that.
    functions = time_functions(epochs, cutoff, [DAYS_PER_YEAR] * sees_seasons(epochs))
    lead, parameters = functions[:, 1], 1e3 * values[:, 5 + seen]
    drift = regress(np.column_stack([functions, np.maximum(lead, 0)]), parameters)
    parameters -= functions @ drift.coefficients[:-1]
    names = np.array(helmert.NAMES)[seen]
    table = {"epoch": epochs, "lead_years": lead, "stations": values[:, 1].astype(int)}
    table |= local_columns(values[:, 2:5], "", "wrms_")
    table |= {f"{name}_mm": each for name, each in zip(names, parameters.T, strict=True)}
    notes = []
    if len(early.periodic) < len(whole.frame.periodic) / 2:
        notes.append("the early series are too short for periodic terms, which add to the WRMS")
    rates, sigmas = drift.coefficients[-1], drift.sigmas[-1]
    drifts = {
        "parameter": names,
        "drift_mm_yr": rates,
        "sigma_mm_yr": sigmas,
        "significant": np.abs(rates) > _SIGNIFICANT * sigmas,
        "goal_mm_yr": GOAL_MM_YR,
        "lead_years": lead.max(),
        "error_at_lead_mm": rates * lead.max(),
        "goal_mm": GOAL_MM,
    }
    return Findings(
        {"hindcast": pd.DataFrame(table), "hindcast_drift": pd.DataFrame(drifts)}, notes
    )


def _require_both_sides(epochs: np.ndarray, cutoff: float, which: str = "") -> None:
    before, after = np.sum(epochs < cutoff), np.sum(epochs >= cutoff)
    if min(before, after) < _FEWEST_EPOCHS:
        raise UnsupportedError(
            f"there are {before} epoch(s){which} before {str(to_iso(cutoff))[:10]} and {after} after; "
            f"a hindcast takes {_FEWEST_EPOCHS} on either side"
        )
