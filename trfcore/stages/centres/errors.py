"""The variances that a centre's own noise gives its residuals, as its stations are rejected."""

from functools import cached_property, partial

import numpy as np

from trfcore.arrays import Floats, Ints, Mask
from trfcore.normals import dense
from trfcore.normals.adjustment import triples
from trfcore.normals.residuals import Alignment, StationCovariance, on_rows, station_errors
from trfcore.normals.solution import FreeSolution, generalised_factor


class ResidualErrors:
    """Most solutions bring their errors, and need no inversion. A rejection takes a factorisation.

    It leaves the other stations' covariance K as it is, and changes only their Helmert fit, whose
    effect on the variances follows from a product with K.
    """

    def __init__(self, solution: FreeSolution) -> None:
        self._solution, self._kept = solution, np.arange(len(solution.stations))
        #: Those of all its stations (n, 3), rejected or not.
        self.sigmas, self._variances = solution.sigmas, solution.variances
        if not len(self.sigmas):
            covariance = StationCovariance.of_factor(self._lower.copy(), solution.positions.size)
            self.sigmas, self._variances = station_errors(
                solution.positions, solution.weight, covariance
            )

    def drop(self, gone: Mask) -> None:
        """Go on without some of the stations that are left."""
        self._kept = self._kept[~gone]

    def variances(self, alignment: Alignment) -> Floats:
        """In east, north and up, after the fit of the stations that are left with their `sigmas`."""
        if len(self._kept) == len(self.sigmas):
            return self._variances
        return self._before_any_fit[self._kept] + self._change(alignment, self._kept)

    @cached_property
    def _lower(self) -> Floats:
        return generalised_factor(self._solution.weight, self._solution.datum_basis())

    @cached_property
    def _before_any_fit(self) -> Floats:
        whole = Alignment.of(self._solution.positions, self.sigmas)
        return self._variances - self._change(whole, np.arange(len(self.sigmas)))

    def _change(self, alignment: Alignment, stations: Ints) -> Floats:
        times = partial(dense.solve, self._lower)
        return alignment.variance_change(on_rows(times, triples(stations), len(self._lower)))
