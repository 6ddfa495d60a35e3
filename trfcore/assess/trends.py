"""Offset, drift and annual motion of a series, with sigmas from its own scatter."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from trfcore.arrays import Floats
from trfcore.errors import UnsupportedError
from trfcore.geodesy.epochs import DAYS_PER_YEAR
from trfcore.normals.frame import time_functions

#: An annual term needs this many epochs and years, and this share of evenly spread phases' weight.
_FEWEST_EPOCHS, _FEWEST_YEARS, _PHASE_COVERAGE = 12, 2.0, 0.25


@dataclass(frozen=True)
class Regression:
    """Coefficients and their sigmas (functions, series), and the residuals (epochs, series)."""

    coefficients: Floats
    sigmas: Floats
    residuals: Floats


def regress(functions: Floats, values: Floats, weights: Floats | None = None) -> Regression:
    """Fit each column of `values`. The noise is taken as white."""
    roots = np.ones((len(values), 1)) if weights is None else np.sqrt(weights)[:, None]
    redundancy = len(values) - functions.shape[1]
    if redundancy < 1 or np.linalg.matrix_rank(functions) < functions.shape[1]:
        raise UnsupportedError(f"{len(values)} epoch(s) are too few for the fit")
    estimator = np.linalg.pinv(functions * roots)
    coefficients = estimator @ (values * roots)
    residuals = values - functions @ coefficients
    factors = np.sum((residuals * roots) ** 2, axis=0) / redundancy
    return Regression(
        coefficients, np.sqrt(np.outer(np.sum(estimator**2, axis=1), factors)), residuals
    )


def about_the_middle(epochs: Floats, periods_days: Sequence[float] = ()) -> Floats:
    """1, years since the mean epoch, and a cosine and a sine per period."""
    return time_functions(epochs, float(epochs.mean()), periods_days)


def sees_seasons(epochs: Floats) -> bool:
    """Whether the epochs can tell an annual term from a trend."""
    if len(epochs) < _FEWEST_EPOCHS or np.ptp(epochs) < _FEWEST_YEARS * DAYS_PER_YEAR:
        return False
    functions = about_the_middle(epochs, [DAYS_PER_YEAR])
    waves = regress(functions[:, :2], functions[:, 2:]).residuals
    return bool(2 * np.linalg.eigvalsh(waves.T @ waves)[0] / len(epochs) > _PHASE_COVERAGE)


def require_seasons(epochs: Floats) -> None:
    """Refuse epochs that cannot."""
    if not sees_seasons(epochs):
        years = np.ptp(epochs) / DAYS_PER_YEAR if len(epochs) else 0
        raise UnsupportedError(
            f"{len(epochs)} usable epoch(s) over {years:.1f} years cannot show seasonal motion: "
            f"that takes {_FEWEST_EPOCHS} over {_FEWEST_YEARS:g} years, spread through the seasons"
        )
