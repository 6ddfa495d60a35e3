"""The adjustment of one epoch's centres."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from trfcore.arrays import Floats, Ints, Mask
from trfcore.geodesy import helmert
from trfcore.normals import dense
from trfcore.normals.adjustment import Input, InputSum, selection
from trfcore.normals.equations import Conditions, Estimate, NormalEquations
from trfcore.normals.forecast import Forecast, excess_redundancies
from trfcore.normals.nuisance import Nuisance
from trfcore.normals.parameters import Parameters
from trfcore.normals.solution import STATION_KEY, FreeSolution
from trfcore.normals.variance import Components
from trfcore.stages.centres.errors import ResidualErrors
from trfcore.stages.stations.identity import stated_domes


@dataclass
class Member:
    """A centre's solution as the adjustment goes on."""

    name: str
    solution: FreeSolution
    #: The row in the combination of each of its rows.
    columns: Ints
    sigmas: Floats
    errors: ResidualErrors
    #: The stations that the user wants kept.
    protected: Mask
    variance: float = 1.0
    #: Code, point, residual in east, north and up, score and reason of each rejected station.
    rejected: list[tuple] = field(default_factory=list)

    @classmethod
    def of(cls, name: str, solution: FreeSolution, protected: Mask) -> "Member":
        """A centre with all its stations."""
        errors = ResidualErrors(solution)
        return cls(
            name, solution, np.arange(len(solution.values)), errors.sigmas, errors, protected
        )

    @property
    def stations(self) -> Ints:
        """The number in the combination of each of its stations."""
        return self.columns[: self.sigmas.size : 3] // 3

    def reject(
        self, reasons: np.ndarray, residuals: Floats | None = None, scores: Floats | None = None
    ) -> bool:
        """Eliminate the stations that have a reason, and say if there were any.

        The covariance of the others stays as it is.
        """
        gone = reasons != ""
        if not gone.any():
            return False
        names = self.solution.stations[STATION_KEY].to_numpy()
        for i in np.flatnonzero(gone):
            local = np.full(3, np.nan) if residuals is None else residuals[i]
            self.rejected.append(
                (*names[i], *local, np.nan if scores is None else scores[i], reasons[i])
            )
        before, self.solution = self.solution, self.solution.without(gone)
        keep = before.parameters.find(self.solution.parameters)
        self.columns = self.columns[keep]
        self.errors.drop(gone)
        self.sigmas, self.protected = self.sigmas[~gone], self.protected[~gone]
        return True


def _all_stations(solutions: Sequence[FreeSolution]) -> pd.DataFrame:
    """Each once and sorted, with a DOMES number if any has one, and the span of all its data."""
    seen = pd.concat([solution.stations for solution in solutions], ignore_index=True)
    groups = seen.groupby(STATION_KEY)
    stations = groups.agg({"description": "first", "start": "min", "end": "max"}).reset_index()
    stations.insert(2, "domes", stated_domes(seen["domes"], groups.ngroup().to_numpy()))
    return stations


def union(centres: Sequence[Member]) -> FreeSolution:
    """All stations and further parameters at a priori values, with no weight; sets each centre's columns."""
    solutions = [centre.solution for centre in centres]
    stations = _all_stations(solutions)
    further = Parameters.join(solution.further for solution in solutions).distinct()[0]
    further = further[np.lexsort([further.type, further.epoch])]
    epoch = float(np.median([solution.epoch for solution in solutions]))
    values, catalogue = np.zeros((2, 3 * len(stations) + len(further)))
    whole = FreeSolution(
        solutions[0].kind,
        epoch,
        stations,
        further,
        values,
        np.zeros((0, 0)),
        catalogue[: len(further)],
    )
    for centre in reversed(centres):
        own = centre.solution
        centre.columns = whole.parameters.find(own.parameters)
        whole.values[centre.columns] = own.values
        whole.catalogue[centre.columns[own.positions.size :] - 3 * len(stations)] = own.catalogue
    return whole


def _on_stations(solution: FreeSolution, own: Mask) -> Floats:
    """A centre's own columns of E. They leave its geocentre and antenna offsets where they are."""
    return np.pad(helmert.design(solution.positions)[:, own], ((0, len(solution.further)), (0, 0)))


class Network:
    """The adjustment of the centres as they stand."""

    def __init__(self, centres: list[Member], own: Mask, before: "Network | None" = None) -> None:
        self.apriori = union(centres)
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
                _on_stations(centre.solution, own),
            )
        self.inputs = list(self._inputs.values())
        self._sum = InputSum(self.inputs, self.apriori.parameters, self.apriori.values)
        self._datum = Conditions.exact(self.apriori.datum_basis().T)
        self._last: tuple[Floats, Estimate] | None = None

    def forecast(self, before: "Network", weighed: Components) -> Forecast | None:
        """From the last adjustment before some rejections, if they left every centre and unknown."""
        if len(self.inputs) != len(before.inputs) or len(self.apriori.values) != len(
            before.apriori.values
        ):
            return None
        corrections = weighed.estimate.corrections + (before.apriori.values - self.apriori.values)
        estimate = replace(weighed.estimate, corrections=corrections)
        excess = excess_redundancies(before.inputs, weighed.variances, weighed.redundancies)
        return Forecast(self.inputs, weighed.variances, estimate, excess)

    def normals(self, variances: Floats) -> NormalEquations:
        """The weighted sum, with the centres' weighted mean origin and scale put back.

        That is the condition that their own parameters, weighted, sum to zero.
        """
        normals = self._sum.under(variances)
        weighted = np.zeros((len(normals.vector), self._own.sum()))
        pull, diagonal = np.zeros(self._own.sum()), np.zeros(len(normals.vector))
        for each, factor in zip(self.inputs, variances, strict=True):
            own = each.weighted_directions / factor
            weighted += each.design.T @ own
            pull += each.misclosure @ own
            diagonal += each.design.T @ each.weight.diagonal() / factor
        mean = Nuisance.along(_on_stations(self.apriori, self._own), weighted, diagonal)
        dense.add_product(normals.matrix, mean.downdate, mean.downdate)
        normals.vector += mean.downdate @ (pull @ mean.root)
        return normals

    def solve(self, variances: Floats) -> Estimate:
        """A solution under the variance factors, in the datum of the a priori values."""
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
