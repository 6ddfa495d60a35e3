"""A stack's datum: sums over its core stations, over its epochs, or both."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from trfcore.arrays import Floats, Mask
from trfcore.errors import DatumError
from trfcore.normals.equations import Conditions
from trfcore.normals.frame import time_functions
from trfcore.stages.datum.conditions import (
    OFFSET,
    RATE,
    DatumSums,
    Term,
    choice_table,
    sigma_table,
    station_sums,
)
from trfcore.stages.datum.reference import Core
from trfcore.stages.stacking.elimination import Recovery
from trfcore.stages.stacking.options import StackOptions
from trfcore.stages.stacking.unknowns import Unknowns


@dataclass(frozen=True)
class StackDatum:
    """What is done with the seven Helmert parameters of each of a stack's terms."""

    terms: Sequence[Term]
    #: The choice for each (terms, 7).
    choices: np.ndarray
    #: Those that are estimated at each epoch, and those that the constants take up instead (7).
    per_epoch: Mask
    by_constants: Mask
    unseen: Mask

    @classmethod
    def of(cls, unknowns: Unknowns, options: StackOptions) -> "StackDatum":
        """A parameter per epoch would take the offset and the rate, so both must be given up."""
        terms = unknowns.layout.terms(unknowns.model.has_velocities)
        stated = choice_table(options.datum, [OFFSET, RATE])
        by_constants = np.abs(unknowns.constants.parameters.helmert_partials()).sum(axis=0) > 0
        given_up = (stated != "observed").all(axis=0) & ~options.unseen
        per_epoch = given_up & ~by_constants & (options.method == "helmert")
        choices = choice_table(options.datum, terms, options.periodic_datum)
        # With nothing per epoch to sum, the data's own datum is what they observe.
        plain = np.isin(choices, ["internal", "inner"]) & ~per_epoch & ~options.unseen
        choices[plain] = "observed"
        choices[0, plain[0] & by_constants] = "catalogue"
        return cls(terms, choices, per_epoch, by_constants, options.unseen)

    def removed_directions(self, unknowns: Unknowns, recoveries: Sequence[Recovery]) -> Floats:
        """The directions (3 vectors, m) along which the summed equations are to say nothing.

        They are those that get a condition, and that the epochs' own parameters have not freed.
        """
        freed = self.per_epoch & ~np.any([each.absorbed for each in recoveries], axis=0)
        removed = (self.choices != "observed") & ~freed & ~self.unseen
        layout = unknowns.layout
        if not removed.any():
            return np.zeros((layout.vectors.size, 0))
        everything = np.arange(len(layout.vectors))
        directions = layout.directions(self.terms, layout.segments["epoch"].mean(), everything)
        return directions[:, removed.ravel()]

    def conditions(
        self,
        unknowns: Unknowns,
        core: Core | None,
        recoveries: Sequence[Recovery],
        options: StackOptions,
        covariance: Floats | None,
    ) -> Conditions:
        """The conditions on all unknowns. `covariance` is a first solution's, for `weighted`."""
        core = core or Core.none(float(unknowns.series.epochs["epoch"].mean()))
        try:
            sums = station_sums(unknowns.layout, core, self.terms, self.choices, covariance)
        except DatumError as error:
            raise DatumError(
                f"{options.technique}: {error}. Check reference_frame, or set "
                f"techniques.{options.technique}.stack.datum to 'internal'"
            ) from None
        constants = unknowns.constants
        sums.matrix = np.pad(sums.matrix, ((0, 0), (0, len(constants.apriori))))
        if len(held := np.flatnonzero(self.choices[0] == "catalogue")):
            # The constants that take up a component keep the mean of their a priori values.
            mean = np.linalg.pinv(constants.parameters.helmert_partials()[:, held])
            sums.matrix[held, unknowns.layout.vectors.size :] = mean
            sums.values[held], sums.gains[held] = (
                mean @ (constants.catalogue - constants.apriori),
                1,
            )
        if np.isin(self.choices, ["internal", "inner"]).any():
            self._add_epochs(sums, unknowns, recoveries, core.epoch, options)
        active = self.choices.ravel() != "observed"
        return sums.conditions(active, sigma_table(options.sigmas, self.terms))

    def _add_epochs(
        self,
        sums: DatumSums,
        unknowns: Unknowns,
        recoveries: Sequence[Recovery],
        centre: float,
        options: StackOptions,
    ) -> None:
        """Add the sums of -c_k p_k, with p_k = p0 + G (l - A dx) and the noise of G l.

        For `inner`, c is the time functions f. For `internal` it is inv(F'F) f, so that the sums
        are the offset, trend and periodic terms that a fit to the p_k would find.
        """
        internal, inner = self.choices == "internal", self.choices == "inner"
        wanted = (internal | inner).any(axis=0)
        known = [
            k
            for k, each in enumerate(recoveries)
            if each.helmert is not None and not (each.removed & ~each.absorbed & wanted).any()
        ]
        if len(known) < len(self.terms):
            raise DatumError(
                f"{options.technique}: only {len(known)} epoch(s) determine their Helmert parameters, "
                "too few for an 'internal' datum. The others have under three stations, or files "
                "from which that component was removed. Use 'reference'"
            )
        epochs = unknowns.series.epochs["epoch"].to_numpy()[known]
        plain = self._functions(epochs, centre)
        fitted = np.linalg.pinv(self._functions(epochs, epochs.mean())).T
        sums.gains += (internal + inner * np.sum(plain**2, axis=0)[:, None]).ravel()
        for k, f, c in zip(known, plain, fitted, strict=True):
            helmert = recoveries[k].helmert
            assert helmert is not None
            factors = inner * f[:, None] + internal * c[:, None]
            spread = factors.reshape(-1, 1) * np.tile(np.eye(7), (len(self.terms), 1))
            sums.matrix += spread @ unknowns.through(k, helmert.gain)
            sums.values += spread @ helmert.at(unknowns.misclosures[unknowns.rows.by_epoch[k]])
            sums.covariance += spread @ helmert.cofactor @ spread.T

    def _functions(self, epochs: Floats, centre: float) -> Floats:
        """The terms' time functions (epochs, terms)."""
        periods = [term.period for term in self.terms if term.period and not term.wave]
        functions = time_functions(epochs, centre, periods)
        return functions if RATE in self.terms else np.delete(functions, 1, axis=1)
