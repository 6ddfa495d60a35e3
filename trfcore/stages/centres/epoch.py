"""The centres' combination: exclude, weigh, test, reject, repeat."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from trfcore.config import Outliers
from trfcore.geodesy import helmert
from trfcore.geodesy.epochs import to_iso
from trfcore.normals.residuals import StationCovariance
from trfcore.normals.solution import MANY_ROWS, FreeSolution
from trfcore.normals.variance import MOST_STEPS, Components, estimate_components, foreseen
from trfcore.notes import Flag, Note
from trfcore.stages.centres import rejection
from trfcore.stages.centres.network import Member, Network
from trfcore.stages.products import OUTLIER_COLUMNS, WEIGHT_COLUMNS
from trfcore.stages.stations.edits import Edits, exclusion_reasons, first_match

#: Relative change of the variance factors at which to test for outliers, and at which to stop.
_ROUGH, _FINE = 0.15, 0.005
_NO_EDITS = Edits()
_UNSETTLED = (
    f"the centres' variance factors did not converge in {MOST_STEPS} steps: the network is too "
    "small to weigh them, or two are alike. Give a centre a sigma_factor to fix its weight"
)


@dataclass(frozen=True)
class CombinedEpoch:
    """The combination, each centre's weight and agreement, and what was rejected (in metres)."""

    #: The epoch in ISO 8601.
    name: str
    #: None if nothing is left of the epoch.
    solution: FreeSolution | None
    weights: pd.DataFrame
    outliers: pd.DataFrame
    notes: list[str]


def combine_centres(
    solutions: Mapping[str, FreeSolution],
    own_components: Sequence[str],
    outliers: Outliers,
    estimator: str = "dof",
    sigma_factors: Mapping[str, float] | None = None,
    edits: Edits = _NO_EDITS,
    usual: Mapping[str, float] | None = None,
) -> CombinedEpoch:
    """Combine free solutions. Each centre may differ from the rest in `own_components`.

    A centre with a stated sigma factor keeps it. Where the centres are too few to be weighed,
    their `usual` factors give a lone centre's, and the ratio of a pair's.
    """
    stated, own = sigma_factors or {}, helmert.select(own_components)
    epoch = float(np.median([solution.epoch for solution in solutions.values()]))
    solutions, notes = rejection.without_gross_parameters(solutions)
    factors = {**usual, **stated} if usual and usual.keys() >= solutions.keys() else stated
    everyone = [
        _member(name, solution, factors.get(name, 1.0), edits)
        for name, solution in solutions.items()
    ]
    if outliers.enabled:
        notes += rejection.apply_starting_rules(_remaining(everyone), outliers)

    network: Network | None = None
    tolerance = _ROUGH if outliers.enabled else _FINE
    steps, changed, weighed = 0, True, None
    while members := _remaining(everyone):
        before = network
        network = Network(members, own, before) if changed or network is None else network
        groups, remark = _groups(members, estimator, stated)
        start = np.array([member.variance for member in members])
        large = len(network.apriori.values) >= MANY_ROWS
        if large and estimator == "dof" and changed and before and weighed:
            forecast = network.forecast(before, weighed)
            start = foreseen(forecast, groups, start) if forecast else start
        weighed = estimate_components(
            network.inputs, groups, start, network.solve, estimator, tolerance, foresee=large
        )
        steps += weighed.steps
        for member, variance in zip(members, weighed.variances, strict=True):
            member.variance = variance
        if tolerance == _FINE:
            notes += remark + ([] if weighed.converged else [Note(_UNSETTLED, Flag.NOT_CONVERGED)])
            values = network.apriori.values + weighed.estimate.corrections
            weight = network.normals(weighed.variances).matrix
            solution = replace(network.apriori, epoch=epoch, values=values, weight=weight)
            if large:
                rows = np.arange(solution.positions.size)
                solution = solution.with_errors(
                    StationCovariance.of(weighed.estimate.cofactor, rows)
                )
            weights = _weights(everyone, network, replace(weighed, steps=steps), epoch)
            return CombinedEpoch(
                str(to_iso(epoch)), solution, weights, _outliers(everyone, epoch), notes
            )
        changed = rejection.reject_worst(members, network, weighed.estimate, outliers.threshold)
        changed = (
            rejection.drop_failed_centre(members, network, weighed.estimate, changed) or changed
        )
        tolerance = _ROUGH if changed else _FINE
    notes.append("no station is left, so the epoch is left out")
    return CombinedEpoch(
        str(to_iso(epoch)),
        None,
        pd.DataFrame(columns=WEIGHT_COLUMNS),
        _outliers(everyone, epoch),
        notes,
    )


def _member(name: str, solution: FreeSolution, sigma_factor: float, edits: Edits) -> Member:
    codes, times = solution.stations["code"], np.full(len(solution.stations), solution.epoch)
    member = Member.of(name, solution, first_match(edits.keep, name, codes, times) >= 0)
    member.variance = sigma_factor**2
    member.reject(exclusion_reasons(edits.exclude, first_match(edits.exclude, name, codes, times)))
    return member


def _remaining(members: Sequence[Member]) -> list[Member]:
    return [member for member in members if len(member.sigmas)]


def _groups(
    members: Sequence[Member], estimator: str, stated: Mapping[str, float]
) -> tuple[np.ndarray, list[str]]:
    """Which centres' factors are estimated, and which share one; and what to say about that."""
    free = np.array([estimator != "fixed" and member.name not in stated for member in members])
    if len(members) == 1:
        alone = "one centre alone: it gets its usual sigma factor of the nearby epochs, or else 1"
        return np.array([-1]), [alone] if free.all() else []
    if len(members) == 2 and free.all():
        return np.zeros(2, dtype=int), [
            "two centres cannot be weighed apart: their sigmas share one factor"
        ]
    return np.where(free, np.arange(len(members)), -1), []


def _weights(
    everyone: Sequence[Member], network: Network, weighed: Components, epoch: float
) -> pd.DataFrame:
    members = _remaining(everyone)
    found = {}
    for member, each, redundancy in zip(members, network.inputs, weighed.redundancies, strict=True):
        wrms = (
            rejection.wrms(member, each, weighed.estimate)
            if len(members) > 1
            else np.full(3, np.nan)
        )
        found[member.name] = (np.sqrt(member.variance), redundancy, *wrms)
    rows = [
        (
            epoch,
            m.name,
            *found.get(m.name, [np.nan] * 5),
            len(m.sigmas),
            len(m.rejected),
            weighed.steps,
            weighed.converged,
        )
        for m in everyone
    ]
    return pd.DataFrame(rows, columns=WEIGHT_COLUMNS)


def _outliers(everyone: Sequence[Member], epoch: float) -> pd.DataFrame:
    rows = [(epoch, member.name, *row) for member in everyone for row in member.rejected]
    return pd.DataFrame(rows, columns=OUTLIER_COLUMNS)
