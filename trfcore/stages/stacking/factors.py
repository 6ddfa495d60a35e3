"""A variance factor for each solution and each station, from residuals that hold blunders.

A group with d degrees of freedom and square sum S gets (S + n m) / (d + n): its own estimate, drawn
towards m as if by n further degrees of freedom. For a solution m is the level of its neighbours in
time, and for a station the network's. Both n and the reach of the neighbourhood are those under
which the sums are likeliest (empirical Bayes), so groups that do not differ get one factor.
"""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from trfcore.arrays import Floats, Ints, Mask

_MAD_TO_SIGMA, _CLIP, _CLIPPED_VARIANCE = 1.4826, 3.0, 0.97334
#: Clipping, and the residuals' correlation, make a sum scatter like one of fewer terms.
_EFFICIENCY = 0.75
_PRIOR_DEGREES = (2.0, 3.0, 5.0, 8.0, 15.0, 30.0, 60.0, 150.0, 1e3, 1e6)
#: How many solutions on either side may count as neighbours.
_REACHES = (6, 25, 100)
#: Groups are taken to differ only if that makes their sums e to this power times likelier.
_EVIDENCE = 6.0
#: Data without noise keep this share of their stated variance.
_SMALLEST = 1e-6
_log_gamma = np.vectorize(math.lgamma, otypes=[float])


@dataclass(frozen=True)
class Factors:
    """The variance of an observation is its stated one times both of these."""

    #: One per solution; their median is one.
    solutions: Floats
    #: East, north and up (stations, 3).
    stations: Floats

    @classmethod
    def unit(cls, solutions: int, stations: int) -> "Factors":
        """The stated variances."""
        return cls(np.ones(solutions), np.ones((stations, 3)))

    def of(self, solution: Ints, station: Ints) -> Floats:
        """The product (n, 3) for observations of these solutions and stations."""
        return self.solutions[solution, None] * self.stations.take(station, axis=0)

    def improved(
        self,
        normalised: Floats,
        degrees: Floats,
        solution: Ints,
        station: Ints,
        times: Floats | None,
    ) -> "Factors":
        """From residuals (n, 3) over their stated sigmas, and the degrees of freedom in each.

        Without the solutions' `times`, they keep one factor.
        """
        testable = degrees > 0

        def of_stations(solutions: Floats) -> Floats:
            scaled = normalised / np.sqrt(solutions[solution, None])
            sums = (
                _sums(values, own, valid, station, len(self.stations))
                for values, own, valid in zip(scaled.T, degrees.T, testable.T, strict=True)
            )
            return np.column_stack([_shrunk(*each, []) for each in sums])

        if times is None:
            return Factors(self.solutions, of_stations(self.solutions))
        stations = of_stations(self.solutions) if (self.stations == 1).all() else self.stations
        scaled = normalised / np.sqrt(stations[station])
        groups = np.repeat(solution, 3)
        variances, freedom = _sums(
            scaled.ravel(), degrees.ravel(), testable.ravel(), groups, len(times)
        )
        levels = [
            _neighbours(variances, freedom, times, reach)
            for reach in _REACHES
            if 2 * reach < len(times)
        ]
        solutions = _shrunk(variances, freedom, levels)
        solutions /= np.median(solutions)
        return Factors(solutions, of_stations(solutions))


def _sums(
    values: Floats, degrees: Floats, valid: Mask, groups: Ints, count: int
) -> tuple[Floats, Floats]:
    """Each group's variance, from its median and then its clipped RMS; and its degrees of freedom."""
    squares, degrees, groups = values[valid] ** 2, degrees[valid], groups[valid]
    numbered = pd.Categorical.from_codes(groups, pd.RangeIndex(count), validate=False)
    medians = pd.Series(squares).groupby(numbered, observed=False).median().fillna(1.0)
    freedom = _EFFICIENCY * np.bincount(groups, degrees, count)
    # The median of a handful may be far too small to tell what is a blunder.
    usual = np.median(squares) if len(squares) else 1.0
    variances = _MAD_TO_SIGMA**2 * (freedom * medians.to_numpy() + 3 * usual) / (freedom + 3)
    for _ in range(3):
        weights = degrees * (squares <= _CLIP**2 * variances[groups])
        total = np.bincount(groups, weights, count)
        clipped = np.bincount(groups, weights * squares, count) / np.maximum(total, 1e-12)
        own = np.where(total > 0, clipped / _CLIPPED_VARIANCE, variances)
        variances = np.maximum(own, (freedom * own + 3 * variances) / (freedom + 3))
    return np.maximum(own, _SMALLEST), freedom


def _neighbours(variances: Floats, freedom: Floats, times: Floats, reach: int) -> Floats:
    """The weighted geometric mean of each solution's neighbours, without itself."""
    order, level = np.argsort(times, kind="stable"), np.empty(len(times))
    # The logarithm of a variance of d degrees is about 1/d too small, and has the variance 2/d.
    weights = (freedom / (2 + 0.3 * freedom))[order]
    logs = (np.log(variances) + 1 / np.maximum(freedom, 1))[order]
    kernel = reach + 1.0 - np.abs(np.arange(-reach, reach + 1))
    kernel[reach] = 0
    usual = np.average(logs, weights=weights + 1e-12)
    sums, totals = (np.convolve(each, kernel, "same") for each in (weights * logs, weights))
    level[order] = np.exp((sums + reach * usual) / (totals + reach))
    return level


def _shrunk(variances: Floats, freedom: Floats, levels: list[Floats]) -> Floats:
    """The factors under the likeliest prior: about a multiple of one of the `levels`, or of one."""
    if not freedom.any():
        return np.ones(len(variances))
    squares, best, found = variances * freedom, -np.inf, variances
    for prior in reversed(_PRIOR_DEGREES):
        constant = np.sum(_log_gamma((prior + freedom) / 2) - math.lgamma(prior / 2))
        for level in (np.ones(len(variances)), *levels):
            level = level * np.sum(squares / level) / freedom.sum()
            for _ in range(10):
                share = (prior + freedom) / (squares + prior * level)
                level = level * (share @ squares / (share @ (level * freedom)))
            total = squares + prior * level
            likelihood = (
                constant
                - np.sum(prior * np.log1p(squares / (prior * level)) + freedom * np.log(total)) / 2
            )
            # The first that is tried is the one factor for all.
            if best == -np.inf:
                best, found = likelihood + _EVIDENCE, level
            elif likelihood > best:
                best, found = likelihood, total / (prior + freedom)
    return found
