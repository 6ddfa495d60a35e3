"""Finding the stations, and the centres, that disagree with the rest at one epoch."""

import warnings
from collections import defaultdict
from collections.abc import Mapping, Sequence
from statistics import median

import numpy as np

from trfcore.arrays import Floats, Mask
from trfcore.config import Outliers
from trfcore.geodesy.ellipsoid import to_local
from trfcore.normals.adjustment import Input
from trfcore.normals.equations import Estimate
from trfcore.normals.residuals import Alignment, StationCovariance, dominant, robust_scale
from trfcore.normals.solution import FreeSolution
from trfcore.stages.centres.network import Member, Network, union

#: A residual that keeps less than this share of its station's variance cannot be tested.
_LEAST_SHARE = 1e-3
#: A centre fails as a whole if it loses over half its stations, or scatters this many times
#: more than the median centre.
_WORST_SCATTER = 10.0
#: Further from the rest than this (m), a station is no blunder but a different station.
_NAMESAKE = 100.0
#: The median rule flags beyond this many of its sigmas, which are never under twice the formal.
_MEDIAN_LIMIT, _MEDIAN_FLOOR = 2.5, 2.0
_DISAGREES = "disagrees with the other centres"
_PAIR = "only two centres see it, and they disagree"


def without_gross_parameters(
    solutions: Mapping[str, FreeSolution],
) -> tuple[dict[str, FreeSolution], list[str]]:
    """The solutions less the further parameters that lie far from the centres' median; and notes."""
    values = defaultdict(list)
    for each in solutions.values():
        for key, value in zip(each.further.keys, each.further_values, strict=True):
            values[key].append(value)
    cleaned, notes = dict(solutions), []
    for name, each in solutions.items():
        offsets = each.further_values - [median(values[key]) for key in each.further.keys]
        if (gross := np.abs(offsets) > each.further.ask(lambda kind: kind.gross, float)).any():
            cleaned[name] = each.without(np.zeros(len(each.stations), dtype=bool), gross)
            types = ", ".join(dict.fromkeys(each.further.type[gross]))
            notes.append(f"{types} of {name} eliminated: far from the other centres' values")
    return cleaned, notes


def apply_starting_rules(members: Sequence[Member], options: Outliers) -> list[str]:
    """Reject what needs no adjustment to be seen, and would spoil one. Returns notes."""
    for member in members:
        poor = (member.sigmas.max(axis=1) > options.max_sigma_m) & ~member.protected
        member.reject(np.where(poor, f"has a sigma above {options.max_sigma_m:g} m", ""))
    members = [member for member in members if len(member.sigmas)]
    if len(members) < 2:
        return []

    aligned = _align(members, options.max_offset_m)
    seen = np.isfinite(aligned[..., 0])
    offsets = aligned - np.nanmedian(aligned, axis=0)
    # With two centres the median lies half way, and the other centre is twice as far.
    distances = np.linalg.norm(offsets, axis=2) * np.where(seen.sum(axis=0) == 2, 2, 1)
    gross = distances > options.max_offset_m
    spread = (
        _median_rule(np.where(gross[..., None], np.nan, aligned))
        if options.between_centres == "median"
        else None
    )
    notes = []
    for i, member in enumerate(members):
        own = member.stations
        reasons = np.where(
            gross[i, own], f"lies over {options.max_offset_m:g} m from the other centres", ""
        )
        if spread is not None:
            middle, scale = (
                spread[0][own],
                np.maximum(spread[1][own], _MEDIAN_FLOOR * member.sigmas),
            )
            apart = (np.abs(aligned[i, own] - middle) > _MEDIAN_LIMIT * scale).any(axis=1)
            reasons = np.where(
                apart & (reasons == ""), "lies apart from the centres that agree best", reasons
            )
        notes += [
            f"{member.name} has {code} far from where other centres have it. If two stations share "
            "that code, give one another in identity.renames"
            for code in member.solution.stations["code"][distances[i, own] > _NAMESAKE]
        ]
        member.reject(np.where(member.protected, "", reasons), offsets[i, own])
    return notes


def _align(members: Sequence[Member], gross: float) -> Floats:
    """East, north and up (centres, stations, 3) after robust Helmert fits; NaN where not seen."""
    common = union(members).positions
    raw = np.full((len(members), *common.shape), np.nan)
    for i, member in enumerate(members):
        raw[i, member.stations] = member.solution.positions
    common = np.nanmedian(raw, axis=0)
    aligned = np.full_like(raw, np.nan)
    # The centres' datums may differ by metres. Each in turn, the largest first, is fitted to
    # those before it; a second pass fits each to all the others.
    order = sorted(range(len(members)), key=lambda i: -len(members[i].sigmas))
    for i in order * 2:
        own = members[i].stations
        local = to_local(common[own], raw[i, own] - common[own])
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            others = np.nanmedian(np.delete(aligned, i, axis=0)[:, own], axis=0)
        aligned[i, own] = local - _robust_shift(
            common[own], local - others, members[i].sigmas, gross
        )
    return aligned


def _robust_shift(positions: Floats, differences: Floats, sigmas: Floats, gross: float) -> Floats:
    """The similarity in local differences, some NaN, fitted without the stations that stand out."""
    used = np.isfinite(differences[:, 0]) & (np.linalg.norm(differences, axis=1) < _NAMESAKE)
    if used.sum() < 3:
        return np.zeros_like(differences)
    while True:
        fit = Alignment.of(positions, np.where(used[:, None], sigmas, np.inf))
        shift = (
            fit.design @ (fit.estimator @ np.where(used[:, None], differences, 0).ravel())
        ).reshape(-1, 3)
        misses = np.where(used[:, None], differences - shift, 0)
        scores = np.abs(misses / sigmas).max(axis=1)
        limit = 4 * max(robust_scale((misses / sigmas)[used]), 1)
        worst = dominant(scores, np.zeros(len(scores), dtype=np.intp))
        failing = worst & ((scores > limit) | (np.linalg.norm(misses, axis=1) > gross / 4))
        if not failing.any() or (used & ~failing).sum() < 3:
            return shift
        used &= ~failing


def _median_rule(aligned: Floats) -> tuple[Floats, Floats]:
    """Least median of squares: the midpoint of the shortest half, and its scale.

    The scale is infinite for a station that fewer than three centres see.
    """
    middle, scale = np.zeros(aligned.shape[1:]), np.full(aligned.shape[1:], np.inf)
    counts = np.isfinite(aligned[..., 0]).sum(axis=0)
    for count in np.unique(counts[counts >= 3]):
        values = np.sort(aligned[:, counts == count], axis=0)[:count]
        low, high = values[: count - count // 2], values[count // 2 :]
        shortest = (high - low).argmin(axis=0)[None]
        centre = np.take_along_axis((low + high) / 2, shortest, axis=0)[0]
        middle[counts == count] = centre
        scale[counts == count] = (
            1.4826 * (1 + 5 / (count - 1)) * np.sqrt(np.median((values - centre) ** 2, axis=0))
        )
    return middle, scale


def _residuals(member: Member, each: Input, estimate: Estimate) -> tuple[Alignment, Floats]:
    alignment = Alignment.of(member.solution.positions, member.sigmas)
    return alignment, alignment.residuals(each.discrepancy(estimate)[: member.sigmas.size])


def wrms(member: Member, each: Input, estimate: Estimate) -> Floats:
    """A centre's weighted RMS about the combination, in east, north and up."""
    residuals = _residuals(member, each, estimate)[1]
    return np.sqrt(np.average(residuals**2, weights=member.sigmas**-2.0, axis=0))


def _scores(member: Member, each: Input, estimate: Estimate) -> tuple[Floats, Floats]:
    """Residuals (n, 3), and each station's largest over its own sigma, from Qv = K - A Q A'."""
    alignment, residuals = _residuals(member, each, estimate)
    size, factor = member.sigmas.size, member.variance
    combined = StationCovariance.of(estimate.cofactor, member.columns[:size])
    variances = factor * member.errors.variances(alignment) - alignment.variances(combined)
    testable = variances > _LEAST_SHARE * factor * member.sigmas**2
    normalised = np.where(testable, residuals, 0) / np.sqrt(np.where(testable, variances, 1))
    if testable.any():
        # A blunder inflates its centre's variance factor and would hide behind it. The robust
        # scale undoes that, but never to below the sigmas that the centre itself states.
        normalised /= max(robust_scale(normalised[testable]), min(1, factor**-0.5))
    return residuals, np.where(member.protected, 0, np.abs(normalised).max(axis=1))


def reject_worst(
    members: Sequence[Member], network: Network, estimate: Estimate, limit: float
) -> bool:
    """Reject the worst offender of each station that stands out; say whether there was one."""
    if len(members) < 2:
        return False
    count = len(network.apriori.stations)
    scores, residuals = np.full((len(members), count), -1.0), np.zeros((len(members), count, 3))
    for i, (member, each) in enumerate(zip(members, network.inputs, strict=True)):
        residuals[i, member.stations], scores[i, member.stations] = _scores(member, each, estimate)
    seen: Mask = scores >= 0
    worst = np.where(seen.sum(axis=0) > 1, scores.max(axis=0), 0)
    failing = (worst > limit) & dominant(worst, np.zeros(count, dtype=np.intp))
    pair = seen.sum(axis=0) == 2
    for i, member in enumerate(members):
        own = member.stations
        blamed = (failing & (pair | (scores.argmax(axis=0) == i)))[own] & ~member.protected
        member.reject(
            np.where(blamed, np.where(pair[own], _PAIR, _DISAGREES), ""),
            residuals[i, own],
            scores[i, own],
        )
    return bool(failing.any())


def drop_failed_centre(
    members: Sequence[Member], network: Network, estimate: Estimate, stale: bool
) -> bool:
    """With three centres or more, drop the one that fails as a whole; say whether one did.

    The scatter is judged only when the estimate is not `stale`, that is, free of blunders.
    """
    if len(members) < 3:
        return False
    lost = [
        sum(not row[-1].startswith("excluded") for row in member.rejected) for member in members
    ]
    badness = np.array(
        [count / max(len(member.sigmas), 1) for count, member in zip(lost, members, strict=True)]
    )
    reason = "its centre fails as a whole: over half its stations were rejected"
    if badness.max() <= 1 and not stale:
        scatter = np.array(
            [
                np.linalg.norm(wrms(*pair, estimate))
                for pair in zip(members, network.inputs, strict=True)
            ]
        )
        formal = np.median(np.concatenate([member.sigmas.ravel() for member in members]))
        badness = scatter / (_WORST_SCATTER * max(np.median(scatter), formal))
        reason = (
            f"its centre fails as a whole: it scatters over {_WORST_SCATTER:g} times the others"
        )
    worst = members[int(badness.argmax())]
    return bool(badness.max() > 1) and worst.reject(np.where(worst.protected, "", reason))
