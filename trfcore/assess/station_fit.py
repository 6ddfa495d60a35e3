"""A published series made ready for a fit, and the fit as tables."""

from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.ndimage import median_filter

from trfcore.arrays import Floats
from trfcore.formats.positions.table import TOPOCENTRIC, with_topocentric
from trfcore.geodesy.ellipsoid import LOCAL
from trfcore.geodesy.epochs import DAYS_PER_YEAR, to_iso
from trfcore.normals.frame import PHASE_EPOCH
from trfcore.series.fitting import SeriesFit
from trfcore.series.model import StationSeries

#: A series shows a period only if it is this many times as long.
_FEWEST_CYCLES = 2.0
#: For a series that states no sigmas (m). The fit scales it to the scatter.
_NOMINAL_SIGMA = 1e-3


def station_series(table: pd.DataFrame) -> tuple[StationSeries, list[str]]:
    """A table of `formats.positions` in order of time, one point to an epoch; and notes."""
    table, notes = with_topocentric(table), []
    sigmas = table[TOPOCENTRIC[3:6]]
    if not (weighted := (sigmas > 0).all(axis=1)).any():
        table = table.assign(**dict.fromkeys(sigmas, _NOMINAL_SIGMA))
        notes.append("no point has all three sigmas, so all points weigh the same")
    elif not weighted.all():
        first = to_iso(table["epoch"][~weighted])[0]
        notes.append(f"{(~weighted).sum()} point(s) have no sigma and are left out, first {first}")
        table = table[weighted]
    if (repeated := table.duplicated("epoch", keep="last")).any():
        first = to_iso(table["epoch"][repeated])[0]
        notes.append(
            f"{repeated.sum()} epoch(s) come again, and the last row counts, first {first}"
        )
    rows = table[~repeated].sort_values("epoch")[["epoch", *TOPOCENTRIC[:6]]].to_numpy(float)
    return StationSeries(rows[:, 0], rows[:, 1:4], rows[:, 4:]), notes


def antenna_changes(table: pd.DataFrame) -> list[float]:
    """The times, half way between two points, at which the stated antenna height changes to stay."""
    if "antenna_height_m" not in table:
        return []
    epochs, heights = table.sort_values("epoch")[["epoch", "antenna_height_m"]].to_numpy().T
    changes = np.flatnonzero(np.diff(median_filter(heights, size=5, mode="nearest")))
    return ((epochs[changes] + epochs[changes + 1]) / 2).tolist()


def seen_periods(series: StationSeries, periods: Sequence[float]) -> tuple[list[float], list[str]]:
    """The periods (days) that the series is long and dense enough for, and a note on each other."""
    seen, notes = list[float](), []
    for period in dict.fromkeys(periods):
        phases = 2 * np.pi * series.epochs[:, None] / [*seen, period]
        waves = np.hstack([np.cos(phases), np.sin(phases)])
        # Points that keep to one season, as campaigns' do, cannot tell its wave from an offset.
        spread = np.linalg.svd(waves - waves.mean(axis=0), compute_uv=False)[-1] / len(waves) ** 0.5
        if np.ptp(series.epochs) >= _FEWEST_CYCLES * period - 2 and spread > 0.1:
            seen.append(period)
        else:
            notes.append(f"the series is too short or too sparse for a period of {period:g} days")
    return seen, notes


def _estimate(fit: SeriesFit, row: Floats) -> tuple[Floats, Floats]:
    """A linear function of the coefficients, and its formal sigma, for east, north and up."""
    return row @ fit.coefficients, np.sqrt(np.maximum(fit.covariance @ row @ row, 0))


def _velocities(fit: SeriesFit) -> pd.DataFrame:
    epochs, rows = fit.series.epochs[fit.used], []
    unit = np.eye(len(fit.coefficients))
    for k, (start, end) in enumerate(pairwise([-np.inf, *fit.trajectory.velocity_breaks, np.inf])):
        if len(own := epochs[(start <= epochs) & (epochs < end)]) < 2:
            continue
        for i, (value, sigma) in enumerate(zip(*_estimate(fit, unit[k]), strict=True)):
            realistic = max(fit.noise[i].sigmas[k], sigma)
            rows.append((own[0], own[-1], LOCAL[i], value, sigma, realistic))
    names = ["data_start", "data_end", "component", "velocity", "sigma_formal", "sigma_realistic"]
    return pd.DataFrame(rows, columns=names)


def _breaks(fit: SeriesFit, reasons: Mapping[float, str]) -> pd.DataFrame:
    """Each jump between the lines of the points on either side. Cuts within one gap share one."""
    epochs, middle, trajectory = (
        fit.series.epochs[fit.used],
        fit.series.epochs.mean(),
        fit.trajectory,
    )
    design, count = (
        trajectory.design(fit.series.epochs)[fit.used],
        len(trajectory.velocity_breaks) + 1,
    )
    rows = {}
    design[:, design.shape[1] - 2 * len(trajectory.periods_days) :] = 0
    for time in sorted({*trajectory.position_breaks, *trajectory.velocity_breaks}):
        if not 0 < (after := int(np.searchsorted(epochs, time))) < len(epochs):
            continue
        sides = design[after - 1 : after + 1].copy()
        intervals = np.searchsorted(
            trajectory.velocity_breaks, epochs[after - 1 : after + 1], "right"
        )
        sides[:, :count] = np.eye(count)[intervals] * (time - middle) / DAYS_PER_YEAR
        kind = "velocity" if intervals[0] != intervals[1] else "position"
        jump = np.concatenate(_estimate(fit, sides[1] - sides[0])) * 1e3
        rows[after] = (time, kind, reasons.get(time, "detected"), *jump)
    sizes = [f"{prefix}{name}_mm" for prefix in ("", "sigma_") for name in LOCAL]
    return pd.DataFrame(list(rows.values()), columns=["epoch", "kind", "reason", *sizes])


def _periodic(fit: SeriesFit) -> pd.DataFrame:
    """Phases count from MJD 0 in the design, and from 2000.0 in the table."""
    periods, count, rows = fit.trajectory.periods_days, len(fit.coefficients), []
    for k, period in enumerate(periods):
        phase = 2 * np.pi * PHASE_EPOCH / period
        turn, first = np.zeros((2, count)), count - 2 * (len(periods) - k)
        turn[:, first : first + 2] = [
            [np.cos(phase), np.sin(phase)],
            [-np.sin(phase), np.cos(phase)],
        ]
        (cosine, sigma_cosine), (sine, sigma_sine) = (_estimate(fit, row) for row in turn)
        sizes = 1e3 * np.column_stack(
            [np.hypot(cosine, sine), cosine, sine, sigma_cosine, sigma_sine]
        )
        rows += [(period, name, *own) for name, own in zip(LOCAL, sizes, strict=True)]
    names = "period_days component amplitude_mm cos_mm sin_mm sigma_cos_mm sigma_sin_mm".split()
    return pd.DataFrame(rows, columns=names)


def fit_tables(fit: SeriesFit, reasons: Mapping[float, str]) -> dict[str, pd.DataFrame]:
    """All that was fitted. `reasons` says why each listed break is there."""
    series, residuals = fit.series, fit.series.values - fit.model
    squares = np.average(residuals[fit.used] ** 2, weights=series.sigmas[fit.used] ** -2, axis=0)
    noise = pd.DataFrame({"component": LOCAL, "wrms_mm": 1e3 * np.sqrt(squares)})
    for name in ("white", "power_law", "index"):
        noise[name] = [getattr(each, name) for each in fit.noise]
    terms = pd.DataFrame(
        [
            (
                it.event,
                LOCAL["ENU".index(it.component)],
                it.shape,
                1e3 * it.amplitude_m,
                it.relaxation_years,
            )
            for it in fit.terms
        ],
        columns=["epoch", "component", "shape", "amplitude_mm", "relaxation_years"],
    )
    points = pd.DataFrame({"epoch": series.epochs, "used": fit.used})
    for prefix, values in (("", series.values), ("model_", fit.model), ("residual_", residuals)):
        points[[f"{prefix}{name}_mm" for name in LOCAL]] = 1e3 * values
    return {
        "velocities": _velocities(fit),
        "breaks": _breaks(fit, reasons),
        "periodic": _periodic(fit),
        "transients": terms,
        "noise": noise,
        "points": points,
    }
