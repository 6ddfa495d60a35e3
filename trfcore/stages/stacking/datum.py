"""A stack's datum: sums over its core stations, over its epochs, or both."""

from collections.abc import Sequence

import numpy as np

from trfcore.arrays import Floats, Mask
from trfcore.errors import DatumError
from trfcore.geodesy import helmert
from trfcore.normals.equations import Conditions
from trfcore.normals.frame import time_functions
from trfcore.stages.datum.conditions import (
    OFFSET,
    RATE,
    DatumSums,
    choice_table,
    sigma_table,
    station_sums,
)
from trfcore.stages.datum.reference import Core
from trfcore.stages.stacking.elimination import Recovery
from trfcore.stages.stacking.options import StackOptions
from trfcore.stages.stacking.unknowns import Unknowns
from trfcore.techniques import FROM_REFERENCE


class StackDatum:
    """What is done with the seven Helmert parameters of each of a stack's terms.

    Epochs that hold `tied` segments, which lean on the reference, carry no internal datum.
    """

    def __init__(
        self, unknowns: Unknowns, core: Core | None, tied: Mask, options: StackOptions
    ) -> None:
        self.unknowns, self.options, self._tied = unknowns, options, tied
        self._core = core or Core.none(float(unknowns.series.epochs["epoch"].mean()))
        self.terms = unknowns.layout.terms(unknowns.model.has_velocities)
        # A parameter per epoch takes the offset and the rate, so both have to be given up.
        given_up = (choice_table(options.datum, [OFFSET, RATE]) != "observed").all(axis=0)
        by_constants = np.abs(unknowns.constants.parameters.helmert_partials()).sum(axis=0) > 0
        #: The parameters that are estimated at each epoch.
        self.per_epoch = given_up & ~options.unseen & ~by_constants & (options.method == "helmert")
        #: The choice for each term and parameter (terms, 7).
        self.choices = choice_table(options.datum, self.terms, options.periodic_datum)
        # With nothing per epoch to sum, the data's own datum is what they observe.
        plain = np.isin(self.choices, ["internal", "inner"]) & ~self.per_epoch & ~options.unseen
        self.choices[plain] = "observed"
        self.choices[0, plain[0] & by_constants] = "catalogue"

    def _directions(self, wanted: Mask) -> Floats:
        layout = self.unknowns.layout
        if not wanted.any():
            return np.zeros((layout.vectors.size, 0))
        everything = np.arange(len(layout.vectors))
        return layout.directions(self.terms, self._core.epoch, everything)[:, wanted.ravel()]

    def removed_directions(self, recoveries: Sequence[Recovery]) -> Floats:
        """The directions (3 vectors, m) along which the summed equations are to say nothing.

        They are those that get a condition, and that the epochs' own parameters have not freed.
        """
        freed = self.per_epoch & ~np.any([each.absorbed for each in recoveries], axis=0)
        return self._directions((self.choices != "observed") & ~freed & ~self.options.unseen)

    def on_the_core(self, conditions: Conditions) -> tuple[Floats, Floats]:
        """Those rows (m, 3 vectors) of its conditions that the reference gives; their directions."""
        own = np.isin(self.choices, FROM_REFERENCE)
        return conditions.matrix[own[self.choices != "observed"]], self._directions(own)

    def conditions(self, recoveries: Sequence[Recovery], covariance: Floats | None) -> Conditions:
        """The conditions on all unknowns. `covariance` is a first solution's, for `weighted`."""
        layout, constants, name = (
            self.unknowns.layout,
            self.unknowns.constants,
            self.options.technique,
        )
        try:
            sums = station_sums(layout, self._core, self.terms, self.choices, covariance)
        except DatumError as error:
            raise DatumError(
                f"{name}: {error}. Check reference_frame, or set "
                f"techniques.{name}.stack.datum to 'internal'"
            ) from None
        sums.matrix = np.pad(sums.matrix, ((0, 0), (0, len(constants.apriori))))
        if len(held := np.flatnonzero(self.choices[0] == "catalogue")):
            # The constants that take up a component keep the mean of their a priori values.
            mean = np.linalg.pinv(constants.parameters.helmert_partials()[:, held])
            sums.matrix[held, layout.vectors.size :], sums.gains[held] = mean, 1
            sums.values[held] = mean @ (constants.catalogue - constants.apriori)
        if np.isin(self.choices, ["internal", "inner"]).any():
            self._add_epochs(sums, recoveries)
        active = self.choices.ravel() != "observed"
        return sums.conditions(active, sigma_table(self.options.sigmas, self.terms))

    def _add_epochs(self, sums: DatumSums, recoveries: Sequence[Recovery]) -> None:
        """Add the sums of -c_k p_k, with p_k = p0 + G (l - A dx) and the noise of G l.

        For `inner`, c_k is the time functions f. For `internal` it is inv(F'W F) f w_k, so that the
        sums are the offset, trend and periodic terms that a weighted fit to the p_k would find.
        """
        unknowns, epochs = self.unknowns, self.unknowns.series.epochs["epoch"].to_numpy()
        internal, inner = self.choices == "internal", self.choices == "inner"
        factors, plain = np.zeros((len(epochs), *internal.shape)), self._functions(self._core.epoch)
        for j in np.flatnonzero((internal | inner).any(axis=0)).tolist():
            roots = np.sqrt(weights := self._weights(j, recoveries))
            functions = self._functions(np.average(epochs, weights=weights))
            fitted = np.linalg.pinv(functions * roots[:, None]).T * roots[:, None]
            summed = plain * (weights > 0)[:, None]
            factors[:, :, j] = internal[:, j] * fitted + inner[:, j] * summed
            sums.gains[j::7] += internal[:, j] + inner[:, j] * np.sum(summed**2, axis=0)
        for k in np.flatnonzero(factors.any(axis=(1, 2))).tolist():
            own = recoveries[k].helmert
            assert own is not None
            spread = factors[k].reshape(-1, 1) * np.tile(np.eye(7), (len(self.terms), 1))
            sums.matrix += spread @ unknowns.through(k, own.gain)
            sums.values += spread @ own.at(unknowns.misclosures[unknowns.rows.by_epoch[k]])
            sums.covariance += spread @ own.cofactor @ spread.T

    def _weights(self, parameter: int, recoveries: Sequence[Recovery]) -> Floats:
        """Each epoch's w_k for one Helmert parameter: one over its variance; zero if not chosen."""
        series, used, options = self.unknowns.series, self.unknowns.used, self.options
        weights = np.zeros(len(recoveries))
        for k, each in enumerate(recoveries):
            if each.helmert and (each.estimated | options.unseen)[parameter]:
                weighed = options.weigh_datum and each.estimated[parameter]
                weights[k] = 1 / each.helmert.cofactor[parameter, parameter] if weighed else 1
        tied = used & self._tied[self.unknowns.model.segment_of[series.piece_of]]
        weights[series.epoch_of[tied]] = 0
        component = helmert.COMPONENT_OF_PARAMETER[parameter]
        key, known = (
            f"techniques.{options.technique}.stack.datum.{component}_epochs",
            np.sum(weights > 0),
        )
        if choice := options.datum_epochs.get(component):
            stations = np.bincount(series.epoch_of, used, len(weights))
            weights *= choice.among(series.epochs["epoch"].to_numpy(), stations)
        if known < len(self.terms):
            raise DatumError(
                f"{options.technique}: only {known} epoch(s) determine their Helmert parameters, "
                "too few for an 'internal' datum. The others have under three stations, or files "
                "from which that component was removed. Use 'reference'"
            )
        if (chosen := np.sum(weights > 0)) < len(self.terms):
            raise DatumError(f"{key} leaves {chosen} of {known} epochs, too few to carry a datum")
        return weights

    def _functions(self, centre: float) -> Floats:
        """The terms' time functions (epochs, terms)."""
        periods = [term.period for term in self.terms if term.period and not term.wave]
        functions = time_functions(self.unknowns.series.epochs["epoch"].to_numpy(), centre, periods)
        return functions if RATE in self.terms else np.delete(functions, 1, axis=1)
