"""Fitting post-seismic and slow-slip motion at given times, the form chosen by BIC."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.linalg import orth
from scipy.optimize import minimize

from trfcore.arrays import Floats
from trfcore.geodesy.epochs import DAYS_PER_YEAR
from trfcore.geodesy.postseismic import shape_function
from trfcore.series.model import NormalPoints, StationSeries, Trajectory
from trfcore.series.noise import FLICKER, fit_noise, power_law_covariance

_FORMS = {
    "postseismic": (("log",), ("exp",), ("log", "exp"), ("exp", "exp"), ("log", "log")),
    "slow_slip": (("erf",),),
}
#: Bounds on a relaxation time, and on how far a slow slip's middle lies from the given time. A
#: quicker term is over within a few points, and trades its amplitude against the jump.
_YEARS, _SHIFT_YEARS = (0.05, 10.0), 0.25
#: Two terms of one event must differ in time by this factor, or they cancel with huge amplitudes.
_APART = 3.0


@dataclass(frozen=True)
class Transient:
    """One term, as in `geodesy.postseismic`."""

    component: str
    shape: str
    event: float
    amplitude_m: float
    relaxation_years: float


Shape = tuple[str, float, float]


def _columns(shapes: Sequence[Shape], epochs: Floats) -> Floats:
    return (
        np.array([shape_function(shape, epochs - event, years) for shape, event, years in shapes])
        .reshape(-1, len(epochs))
        .T
    )


def fit_transients(
    series: StationSeries, trajectory: Trajectory, events: Sequence[tuple[float, str]]
) -> list[Transient]:
    """The terms that the series supports, for events (MJD, "postseismic" or "slow_slip").

    The trajectory must hold each earthquake's jump.
    """
    design, bins = trajectory.design(series.epochs), series.bins([time for time, _ in events])
    if bins[-1] + 1 < design.shape[1] + 4 * len(events) + 5:
        return []
    terms = []
    for component, name in enumerate("ENU"):
        points = NormalPoints.of(series, component, bins)
        flicker = power_law_covariance(points, FLICKER)
        # To begin with, each event has so free a form that none of its motion passes for noise.
        chosen = [
            [(_FORMS[kind][0][0], time, years) for years in (0.03, 0.2, 1.5)]
            for time, kind in events
        ]
        for _ in range(2):
            whole = np.hstack(
                [design, _columns([s for each in chosen for s in each], series.epochs)]
            )
            whitener = fit_noise(points, points.average @ whole, flicker).whitener(points)
            for i, event in enumerate(events):
                rest = [shape for j, each in enumerate(chosen) if j != i for shape in each]
                chosen[i] = _choose(
                    points, whitener, np.hstack([design, _columns(rest, series.epochs)]), *event
                )
        shapes = [shape for each in chosen for shape in each]
        whole = whitener @ (points.average @ np.hstack([design, _columns(shapes, series.epochs)]))
        amplitudes = np.linalg.lstsq(whole, whitener @ points.values)[0][design.shape[1] :]
        terms += [
            Transient(name, shape, event, float(a), years)
            for (shape, event, years), a in zip(shapes, amplitudes, strict=True)
        ]
    return terms


def _choose(
    points: NormalPoints, whitener: Floats, known: Floats, time: float, kind: str
) -> list[Shape]:
    basis = orth(whitener @ (points.average @ known), 1e-10)
    whitener = whitener - basis @ (basis.T @ whitener)
    left = whitener @ points.values

    def shapes(form: Sequence[str], guess: Floats) -> list[Shape]:
        # Each relaxation time but the first is given as a step up from the one before.
        logs = np.cumsum(guess[: len(form)])
        middle = time + guess[-1] * DAYS_PER_YEAR if kind == "slow_slip" else time
        return [
            (shape, float(middle), float(min(np.exp(log), _APART * _YEARS[1])))
            for shape, log in zip(form, logs, strict=True)
        ]

    def misfit(guess: Floats, form: Sequence[str]) -> float:
        columns = whitener @ (points.average @ _columns(shapes(form, guess), points.series.epochs))
        return float(np.sum((left - columns @ np.linalg.lstsq(columns, left, rcond=1e-8)[0]) ** 2))

    best: tuple[float, list[Shape]] = float(left @ left), []
    for form in dict.fromkeys(each for listed in _FORMS[kind] for each in (listed, listed[::-1])):
        bounds = [tuple(np.log(_YEARS)), *[(np.log(_APART), np.log(300))] * (len(form) - 1)]
        bounds += [(-_SHIFT_YEARS, _SHIFT_YEARS)] * (kind == "slow_slip")
        start = min(
            map(np.array, product(*(np.linspace(low, high, 7) for low, high in bounds))),
            key=lambda guess: misfit(guess, form),
        )
        fit = minimize(
            misfit,
            start,
            args=(form,),
            bounds=bounds,
            method="Nelder-Mead",
            options={"xatol": 1e-3, "fatol": 1e-2},
        )
        if (bic := fit.fun + (len(form) + len(bounds)) * np.log(len(left))) < best[0]:
            best = bic, shapes(form, fit.x)
    return best[1]
