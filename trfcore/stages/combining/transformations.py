"""The techniques' Helmert parameters p, and the conditions that datum and pole put on them.

They are eliminated from each stack's observation equations l + v = A dx + D p, and follow as

    p = G (l - A dx) + e,     e having the cofactor K.

A condition S p + J dx = c of covariance C is therefore one on the frame alone:

    (J - S G A) dx = c - S G l,     of covariance C + S K S'.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from trfcore.arrays import Floats, Mask
from trfcore.normals import dense
from trfcore.normals.adjustment import Input
from trfcore.normals.equations import Conditions, Estimate
from trfcore.stages.combining.pole import PoleShare
from trfcore.stages.combining.techniques import DATUM_VARIANCE

#: The pole's sums have a sigma near one. Scaled by this they are like conditions in metres.
_POLE_UNIT = 1e-3


@dataclass(frozen=True)
class MeanZero:
    """The mean over some techniques of each selected Helmert parameter is zero, within a sigma."""

    techniques: Sequence[str]
    parameters: Mask
    sigmas: Floats | None = None


class Transformations:
    """Of t techniques with q parameters each (seven per term), and n unknowns dx.

    `variances` are the techniques' variance factors, in their order.
    """

    def __init__(
        self,
        stacks: Mapping[str, Input],
        means: Sequence[MeanZero],
        pole: Mapping[str, PoleShare],
        pole_sums: Floats,
    ) -> None:
        self._stacks, self._pole = stacks, pole
        inputs = stacks.values()
        #: Which parameters (t, q) the techniques have, and their listed vectors show.
        self._present = np.array([each.directions.any(axis=0) for each in inputs])
        #: G A (t q, n) and G l.
        self._through = np.vstack([each.nuisance.recovery @ each.design for each in inputs])
        self._observed = np.concatenate(
            [each.nuisance.recovery @ each.misclosure for each in inputs]
        )

        rows, self._datum_sigmas = self._mean_rows(means)
        turns, gradient, sums = self._pole_rows(pole_sums)
        #: S, J and c: the datum's rows, and then the pole's.
        self._on_parameters = np.vstack([rows, _POLE_UNIT * turns])
        self._on_unknowns = np.pad(_POLE_UNIT * gradient, ((len(rows), 0), (0, 0)))
        self._values = np.pad(_POLE_UNIT * sums, (len(rows), 0))

    def _mean_rows(self, means: Sequence[MeanZero]) -> tuple[Floats, Floats]:
        rows, sigmas, unit = [], [], np.eye(self._present.shape[1])
        for mean in means:
            listed = np.isin(list(self._stacks), list(mean.techniques))
            for parameter in np.flatnonzero(mean.parameters):
                if (members := listed & self._present[:, parameter]).any():
                    rows.append(np.kron(members / members.sum(), unit[parameter]))
                    sigmas.append(0.0 if mean.sigmas is None else mean.sigmas[parameter])
        return np.reshape(rows, (len(rows), self._present.size)), np.array(sigmas)

    def _pole_rows(self, sums: Floats) -> tuple[Floats, Floats, Floats]:
        """A technique's pole turns with its parameters, and falls as its stations move."""
        turns = np.zeros((len(sums), *self._present.shape))
        gradient = np.zeros((len(sums), self._through.shape[1]))
        for i, (name, stack) in enumerate(self._stacks.items()):
            if share := self._pole.get(name):
                turns[:, i] = share.turns
                gradient += share.gradient @ stack.design
                sums = sums + share.gradient @ stack.misclosure
        return turns.reshape(len(sums), self._present.size), gradient, sums

    def _covariances(self, variances: Floats) -> tuple[Floats, Floats]:
        """K, and C + S K S'."""
        factors = dict(zip(self._stacks, variances, strict=False))
        noise = block_diag(
            *(
                factors[name] * (stack.nuisance.cofactor - DATUM_VARIANCE * np.diag(present))
                for (name, stack), present in zip(self._stacks.items(), self._present, strict=True)
            )
        )
        total, first = self._on_parameters @ noise @ self._on_parameters.T, len(self._datum_sigmas)
        total[:first, :first] += np.diag(self._datum_sigmas**2)
        for name, share in self._pole.items():
            total[first:, first:] += _POLE_UNIT**2 * factors[name] * share.covariance
        return noise, total

    def conditions(self, variances: Floats) -> Conditions:
        """Those of datum and pole, on dx."""
        return Conditions(
            self._on_unknowns - self._on_parameters @ self._through,
            self._values - self._on_parameters @ self._observed,
            self._covariances(variances)[1],
        )

    def estimates(self, variances: Floats, frame: Estimate) -> tuple[Floats, Floats]:
        """The parameters (t, q) in metres, and their covariance (t q, t q).

        e takes its share H = K S' inv(C + S K S') of what the conditions leave unmet.
        """
        (noise, total), unmet = self._covariances(variances), self.conditions(variances)
        root = dense.inverse_root(total, np.full(len(total), DATUM_VARIANCE), 1e-7)
        share = noise @ self._on_parameters.T @ root @ root.T
        slope = self._through + share @ unmet.matrix
        values = self._observed + share @ unmet.values - slope @ frame.corrections
        covariance = noise - share @ self._on_parameters @ noise + slope @ frame.cofactor @ slope.T
        return values.reshape(self._present.shape), covariance
