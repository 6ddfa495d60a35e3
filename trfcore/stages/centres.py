"""Combining the centres of one technique at one epoch: weigh, test, reject, repeat."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from trfcore.arrays import Floats, Ints, Mask
from trfcore.config import Outliers
from trfcore.geodesy import helmert
from trfcore.normals import dense, variance
from trfcore.normals.adjustment import Input, selection, sum_inputs, triples
from trfcore.normals.equations import Conditions, Estimate, NormalEquations
from trfcore.normals.nuisance import Nuisance
from trfcore.normals.residuals import Alignment, dominant, robust_scale, station_sigmas
from trfcore.normals.solution import STATION_KEY, FreeSolution, generalised_covariance

OUTLIER_COLUMNS = [
    "epoch",
    "centre",
    "code",
    "point",
    "east",
    "north",
    "up",
    "normalised",
    "reason",
]
_MOST_STEPS = 60
#: Relative change of the variance factors at which to test for outliers, and at which to stop.
_ROUGH, _FINE = 0.15, 0.005
#: A residual that keeps less than this share of its station's variance cannot be tested.
_LEAST_SHARE = 1e-3


@dataclass(frozen=True)
class CombinedEpoch:
    """The combination, each centre's weight and agreement, and what was rejected (in metres)."""

    solution: FreeSolution
    weights: pd.DataFrame
    outliers: pd.DataFrame
    notes: list[str]


@dataclass
class _Centre:
    """A centre's solution as the adjustment goes on."""

    name: str
    solution: FreeSolution
    #: The row in the combination of each of its rows.
    columns: Ints
    covariance: Floats
    sigmas: Floats
    rejected: list[tuple] = field(default_factory=list)

    @property
    def stations(self) -> Ints:
        """The number in the combination of each of its stations."""
        return self.columns[: 3 * len(self.sigmas) : 3] // 3

    def reject(self, stations: Mask) -> None:
        """Eliminate stations, which leaves the covariance of the others as it is."""
        keep = np.delete(np.arange(len(self.columns)), triples(np.flatnonzero(stations)))
        self.solution = self.solution.without(stations)
        self.columns, self.sigmas = self.columns[keep], self.sigmas[~stations]
        self.covariance = self.covariance[keep][:, keep]


def combine_centres(
    solutions: Mapping[str, FreeSolution], own_components: Sequence[str], outliers: Outliers
) -> CombinedEpoch:
    """Combine free solutions. Each centre may differ from the rest in `own_components`."""
    notes = []
    centres = [_prepare(name, solution) for name, solution in solutions.items()]
    own = helmert.select(own_components)
    variances = np.ones(len(centres))
    if len(centres) < 3:
        notes.append(
            "one centre alone: its sigmas are kept"
            if len(centres) == 1
            else "two centres cannot be weighed apart: their sigmas share one factor"
        )

    rejecting = outliers.enabled and len(centres) > 1
    network = _Network(centres, own)
    while True:
        variances, estimate, _, _ = network.weigh(variances, _ROUGH if rejecting else _FINE)
        if not (rejecting and _reject(centres, network, estimate, variances, outliers.threshold)):
            break
        network = _Network(centres, own, network)
    variances, estimate, redundancies, converged = network.weigh(variances, _FINE)
    if not converged:
        notes.append(f"the variance factors still moved after {_MOST_STEPS} steps")

    solution = replace(
        network.apriori,
        values=network.apriori.values + estimate.corrections,
        weight=network.normals(variances).matrix,
    )
    weights = pd.DataFrame(
        {
            "epoch": solution.epoch,
            "centre": [centre.name for centre in centres],
            "sigma_factor": np.sqrt(variances),
            "redundancy": np.maximum(redundancies, 0),
            "stations": [len(centre.sigmas) for centre in centres],
            "rejected": [len(centre.rejected) for centre in centres],
        }
    )
    weights[["wrms_east", "wrms_north", "wrms_up"]] = [
        _wrms(centre, each, estimate) if len(centres) > 1 else np.full(3, np.nan)
        for centre, each in zip(centres, network.inputs, strict=True)
    ]
    rows = [(solution.epoch, *row) for centre in centres for row in centre.rejected]
    return CombinedEpoch(solution, weights, pd.DataFrame(rows, columns=OUTLIER_COLUMNS), notes)


def _prepare(name: str, solution: FreeSolution) -> _Centre:
    covariance = generalised_covariance(solution.weight, solution.datum_basis())
    size = solution.positions.size
    sigmas = station_sigmas(solution.positions, solution.weight, covariance[:size, :size])
    return _Centre(name, solution, np.arange(len(covariance)), covariance, sigmas)


def _union(centres: Sequence[_Centre]) -> FreeSolution:
    """All stations and EOP at a priori values, with no weight; sets each centre's columns."""
    solutions = [centre.solution for centre in centres]
    seen = pd.concat([solution.stations for solution in solutions], ignore_index=True)
    groups = seen.groupby(STATION_KEY)
    stations = groups.agg(
        {"domes": "max", "description": "first", "start": "min", "end": "max"}
    ).reset_index()
    eops = pd.concat([solution.eop for solution in solutions], ignore_index=True)
    eop_groups = eops.groupby(["epoch", "type"])
    eop = eop_groups.size().reset_index()[["type", "epoch"]]

    station_numbers, eop_numbers = groups.ngroup().to_numpy(), eop_groups.ngroup().to_numpy()
    values = np.zeros(3 * len(stations) + len(eop))
    for centre in centres:
        own_stations, station_numbers = np.split(station_numbers, [len(centre.solution.stations)])
        own_eop, eop_numbers = np.split(eop_numbers, [len(centre.solution.eop)])
        centre.columns = np.concatenate([triples(own_stations), 3 * len(stations) + own_eop])
    for centre in reversed(centres):
        values[centre.columns] = centre.solution.values
    epoch = float(np.median([solution.epoch for solution in solutions]))
    return FreeSolution(solutions[0].kind, epoch, stations, eop, values, np.zeros((0, 0)))


class _Network:
    """The adjustment of the centres as they stand."""

    def __init__(self, centres: list[_Centre], own: Mask, before: "_Network | None" = None) -> None:
        self.apriori = _union(centres)
        self._own = own
        size = len(self.apriori.values)
        # Inputs are costly to set up, so those that a rejection did not touch are kept.
        kept = before._inputs if before and len(before.apriori.values) == size else {}
        self._inputs: dict[tuple[str, int], Input] = {}
        for centre in centres:
            key = (centre.name, len(centre.rejected))
            misclosure = centre.solution.values - self.apriori.values[centre.columns]
            if key in kept and np.array_equal(kept[key].misclosure, misclosure):
                self._inputs[key] = kept[key]
                continue
            self._inputs[key] = Input(
                misclosure,
                centre.solution.weight,
                centre.solution.rank(),
                selection(centre.columns, size),
                centre.solution.helmert_design()[:, own],
            )
        self.inputs = list(self._inputs.values())
        self._datum = Conditions.exact(self.apriori.datum_basis().T)
        self._last: tuple[Floats, Estimate] | None = None

    def normals(self, variances: Floats) -> NormalEquations:
        """The weighted sum, with the centres' weighted mean origin and scale put back.

        That is the condition that their own parameters, weighted, sum to zero.
        """
        normals = sum_inputs(self.inputs, variances)
        weighted = np.zeros((len(normals.vector), self._own.sum()))
        pull, diagonal = np.zeros(self._own.sum()), np.zeros(len(normals.vector))
        for each, factor in zip(self.inputs, variances, strict=True):
            own = each.weight @ each.directions / factor
            weighted += each.design.T @ own
            pull += each.misclosure @ own
            diagonal += each.design.T @ each.weight.diagonal() / factor
        mean = Nuisance.along(self.apriori.helmert_design()[:, self._own], weighted, diagonal)
        dense.add_product(normals.matrix, mean.downdate, mean.downdate)
        normals.vector += mean.downdate @ (pull @ mean.root)
        return normals

    def _solve(self, variances: Floats) -> Estimate:
        if self._last is None or not np.array_equal(self._last[0], variances):
            try:
                estimate = self.normals(variances).solve(self._datum)
            except dense.SingularError:
                # Poor geometry adds defects. Any solution will do, since the weight goes with it.
                normals = self.normals(variances)
                diagonal = normals.matrix.diagonal()
                normals.matrix += np.diag(1e-9 * np.maximum(diagonal, np.median(diagonal)))
                estimate = normals.solve(self._datum)
            self._last = variances, estimate
        return self._last[1]

    def weigh(self, variances: Floats, tolerance: float) -> tuple[Floats, Estimate, Floats, bool]:
        """Iterate the variance factors; also give the solution, redundancies and convergence."""
        for step in range(1, _MOST_STEPS + 1):
            estimate = self._solve(variances)
            square_sums, redundancies = variance.shares(self.inputs, variances, estimate)
            if len(self.inputs) < 3:
                pooled = (
                    np.full_like(variances, each.sum()) for each in (square_sums, redundancies)
                )
                better = variance.improve(variances, *pooled)
            else:
                better = variance.improve(variances, square_sums, redundancies)
            converged = bool(np.abs(better / variances - 1).max() < tolerance)
            if converged or step == _MOST_STEPS:
                break
            variances = better
        return variances, estimate, redundancies, converged


def _residuals(centre: _Centre, each: Input, estimate: Estimate) -> tuple[Alignment, Floats]:
    alignment = Alignment.of(centre.solution.positions, centre.sigmas)
    return alignment, alignment.residuals(each.discrepancy(estimate)[: centre.sigmas.size])


def _wrms(centre: _Centre, each: Input, estimate: Estimate) -> Floats:
    residuals = _residuals(centre, each, estimate)[1]
    return np.sqrt(np.average(residuals**2, weights=centre.sigmas**-2.0, axis=0))


def _scores(
    centre: _Centre, each: Input, estimate: Estimate, factor: float
) -> tuple[Floats, Floats]:
    """Residuals (n, 3), and each station's largest over its own sigma, from Qv = K - A Q A'."""
    alignment, residuals = _residuals(centre, each, estimate)
    size = centre.sigmas.size
    rows = centre.columns[:size]
    covariance = factor * centre.covariance[:size, :size] - estimate.cofactor[rows][:, rows]
    variances = alignment.variances(covariance)
    testable = variances > _LEAST_SHARE * factor * centre.sigmas**2
    normalised = np.where(testable, residuals, 0) / np.sqrt(np.where(testable, variances, 1))
    if testable.any():
        # A blunder inflates its centre's variance factor and would hide behind it. The robust
        # scale undoes that, but never to below the sigmas that the centre itself states.
        normalised /= max(robust_scale(normalised[testable]), min(1, factor**-0.5))
    return residuals, np.abs(normalised).max(axis=1)


def _reject(
    centres: list[_Centre], network: _Network, estimate: Estimate, variances: Floats, limit: float
) -> bool:
    """Reject the worst offender of each station that stands out; say whether there was one."""
    count = len(network.apriori.stations)
    scores, residuals = np.full((len(centres), count), -1.0), np.zeros((len(centres), count, 3))
    for i, (centre, each) in enumerate(zip(centres, network.inputs, strict=True)):
        found = _scores(centre, each, estimate, variances[i])
        residuals[i, centre.stations], scores[i, centre.stations] = found
    seen = scores >= 0
    worst = np.where(seen.sum(axis=0) > 1, scores.max(axis=0), 0)
    failing = (worst > limit) & dominant(worst, np.zeros(count, dtype=np.intp))
    pair = seen.sum(axis=0) == 2
    rejected = seen & failing & (pair | (np.arange(len(centres))[:, None] == scores.argmax(axis=0)))
    for i, centre in enumerate(centres):
        for station in np.flatnonzero(rejected[i]):
            reason = "disagrees with the other centres"
            if pair[station]:
                reason = "only two centres see it, and they disagree"
            name = network.apriori.stations.loc[station, STATION_KEY]
            centre.rejected.append(
                (centre.name, *name, *residuals[i, station], scores[i, station], reason)
            )
        if rejected[i].any():
            centre.reject(rejected[i, centre.stations])
    return bool(failing.any())
