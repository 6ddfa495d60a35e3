"""How much each site wanders, and how much of the solutions' scatter is then left to their noise.

Two residuals r of one segment, dt apart and with variances w, differ on average by

    (r1 - r2)^2 = f (w1 + w2) + 2 s^2 (1 - exp(-dt / T))

This variogram is fitted by weighted least squares, with a factor f per technique, a variance s^2
per site and component, and one memory T. A stack's own variance factor will not do for f, since it
counts the wander as noise.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from trfcore.arrays import Floats, Ints, Mask
from trfcore.normals.residuals import Alignment
from trfcore.stages.epoch_frames.departures import Departures

#: The memories (days) that are tried, and the longest dt, beyond which the line has taken too much.
_MEMORIES, _LONGEST_LAG = (15.0, 30.0, 60.0, 120.0, 240.0, 480.0), 240.0
#: A site's variance is drawn to the network's median, which counts as one known to 70%.
_MEDIAN_WEIGHT = 2.0
#: No technique's noise is taken to be less than this share of its stack's variance factor.
_LEAST_FACTOR = 0.01
_ITERATIONS = 12


@dataclass(frozen=True)
class ProcessNoise:
    """The sites' wander, and the solutions' noise."""

    #: s^2 (sites, 3) in east, north and up, and where each site's comes from.
    variances: Floats
    sources: np.ndarray
    memory_days: float
    #: f, by technique.
    factors: dict[str, float]

    def with_sigmas(self, sigmas: Sequence[float]) -> "ProcessNoise":
        """With the same east, north and up sigmas (m) at every site."""
        variances = np.tile(np.square(sigmas), (len(self.variances), 1))
        return replace(self, variances=variances, sources=np.full(len(variances), "config"))


@dataclass(frozen=True)
class _Variogram:
    """Means over the pairs of one segment that are 1, 2, 4... solutions apart, a row for each."""

    site: Ints
    technique: Ints
    days: Floats
    #: How many independent pairs the row is worth (rows, 1).
    pairs: Floats
    #: (r1 - r2)^2, w1 + w2, and the share of s^2 that the Helmert fits leave (rows, 3).
    squares: Floats
    white: Floats
    share: Floats
    #: (r1 - r2)^2 of the loading alone; NaN without it.
    loading: Floats

    def growth(self, memory: float) -> Floats:
        return -2 * np.expm1(-self.days / memory)[:, None]

    def by_site(self, values: Floats, sites: int) -> Floats:
        return np.column_stack([np.bincount(self.site, each, sites) for each in values.T])


def _variogram(
    solutions: Sequence[Departures], names: list[str], positions: Floats, site_of: Ints
) -> _Variogram:
    parts = []
    for each in solutions:
        fit = Alignment.of(positions[each.segments], each.sigmas)
        known = np.broadcast_arrays(each.segments, each.epoch, names.index(each.technique))
        columns = [fit.residuals(each.values), each.loading, each.variances, fit.shares()]
        parts.append(np.column_stack([*known, *columns]))
    seen = np.vstack(parts)
    seen = seen[np.lexsort([seen[:, 1], seen[:, 0]])]
    rows = []
    for lag in 2 ** np.arange(9):
        days = seen[lag:, 1] - seen[:-lag, 1]
        early = np.flatnonzero((seen[lag:, 0] == seen[:-lag, 0]) & (days <= _LONGEST_LAG))
        a, b = seen[early], seen[early + lag]
        columns = [a[:, 2], days[early], (b - a)[:, 3:9] ** 2, (a + b)[:, 9:]]
        groups = pd.DataFrame(np.column_stack(columns)).groupby(a[:, 0])
        counts = groups.size()
        # Pairs that overlap in time tell much the same.
        rows.append(np.column_stack([counts.index, counts / np.sqrt(lag), groups.mean()]))
    segment, pairs, technique, days, squares, loading, white, shares = np.hsplit(
        np.vstack(rows), [1, 2, 3, 4, 7, 10, 13]
    )
    site, technique = site_of[segment[:, 0].astype(int)], np.rint(technique[:, 0]).astype(int)
    white = np.maximum(white, 1e-12)
    return _Variogram(site, technique, days[:, 0], pairs, squares, white, shares / 2, loading)


def _ratio(sums: Floats, weights: Floats) -> Floats:
    return np.divide(sums, weights, out=np.zeros(sums.shape), where=weights > 0)


def _fit(
    variogram: _Variogram, memory: float, sites: int, techniques: int
) -> tuple[float, Floats, Floats]:
    """Minus the log-likelihood, s^2 (sites, 3) and f (techniques), for one memory."""
    v, growth = variogram, variogram.growth(memory) * variogram.share
    factors, model = np.ones(techniques), np.maximum(variogram.squares, variogram.white)
    whites = [v.white * (v.technique == i)[:, None] for i in range(techniques)]
    for _ in range(_ITERATIONS):
        weights = v.pairs / (2 * model**2)
        information = v.by_site(weights * growth**2, sites)
        # Each site's s^2 is eliminated, which leaves a small system for the changes of f from one.
        *slopes, plain = (
            _ratio(v.by_site(weights * growth * each, sites), information)
            for each in (*whites, v.squares - v.white)
        )
        left = np.array([w - growth * s[v.site] for w, s in zip(whites, slopes, strict=True)])
        normal = np.einsum("aic,bic,ic->ab", left, left, weights) + np.eye(techniques)
        change = np.linalg.solve(normal, np.sum(left * weights * (v.squares - v.white), (1, 2)))
        factors = np.maximum(1 + change, _LEAST_FACTOR)
        own = np.maximum(plain - np.tensordot(factors - 1, slopes, 1), 0)
        median = np.median(own[information.all(axis=1)], axis=0)
        worth = information * np.maximum(own, median) ** 2
        variances = (worth * own + _MEDIAN_WEIGHT * median) / (worth + _MEDIAN_WEIGHT)
        model = factors[v.technique, None] * v.white + growth * variances[v.site]
    return float(np.sum(v.pairs * (np.log(model) + v.squares / model))), variances, factors


def estimate_noise(
    solutions: Sequence[Departures],
    positions: Floats,
    site_of: Ints,
    memory_days: float | None,
    from_loading: bool,
) -> ProcessNoise | None:
    """From the solutions, and each segment's position and site. None if the series are too sparse.

    With `from_loading`, a site that has a loading series takes s^2 from the variogram of that.
    """
    names, sites = list(dict.fromkeys(each.technique for each in solutions)), site_of.max() + 1
    variogram = _variogram(solutions, names, positions, site_of)
    if not (variogram.days > 0).any():
        return None
    memories = [memory_days] if memory_days else _MEMORIES
    fits = {memory: _fit(variogram, memory, sites, len(names)) for memory in memories}
    memory = min(fits, key=lambda each: fits[each][0])
    _, variances, factors = fits[memory]
    sources = np.where(np.isin(np.arange(sites), variogram.site), "residuals", "network")
    if from_loading:
        loaded, of_loading = _of_loading(variogram, memory, sites)
        variances[loaded], sources[loaded] = of_loading[loaded], "loading"
    return ProcessNoise(variances, sources, memory, dict(zip(names, factors, strict=True)))


def _of_loading(variogram: _Variogram, memory: float, sites: int) -> tuple[Mask, Floats]:
    """The sites that have a loading series, and their s^2 (sites, 3)."""
    pairs = variogram.pairs * np.isfinite(variogram.loading) * (variogram.days > 0)[:, None]
    each = _ratio(np.nan_to_num(variogram.loading), variogram.growth(memory))
    counts = variogram.by_site(pairs, sites)
    return counts[:, 0] > 0, _ratio(variogram.by_site(pairs * each, sites), counts)
