"""Datum conditions on a frame's core stations, for stacks and combinations alike.

A frame has seven Helmert parameters for each of its *terms*: the positions, the velocities, and
the cosine and sine of each period.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.linalg import block_diag

from trfcore.arrays import Floats, Ints, Mask
from trfcore.errors import DatumError
from trfcore.geodesy import helmert
from trfcore.geodesy.epochs import DAYS_PER_YEAR
from trfcore.normals.adjustment import per_axis, selection
from trfcore.normals.equations import Conditions
from trfcore.normals.frame import cosine_rows, name_vectors, position_design
from trfcore.normals.parameters import Parameters
from trfcore.stages.datum.reference import Core

#: Sigma (m, m/yr) below which a reference value counts as having none stated.
_LEAST_SIGMA = 1e-5


class Term(NamedTuple):
    """A time function: with period zero, 1 (wave 0) or t (wave 1); else its cosine or sine."""

    period: float
    wave: int


OFFSET, RATE = Term(0.0, 0), Term(0.0, 1)


@dataclass(frozen=True)
class Layout:
    """The tables of a `Frame`, and values of its vectors good to a metre or so."""

    segments: pd.DataFrame
    periodic: pd.DataFrame
    vectors: Floats

    @cached_property
    def parameters(self) -> Parameters:
        """The names of the vectors' components."""
        return name_vectors(self.segments, self.periodic)

    def terms(self, rates: bool = True) -> list[Term]:
        """In the order of `time_functions`, for the periods that some station has."""
        periods = self.periodic["period_days"].unique()
        waves = [Term(period, wave) for period in periods for wave in (0, 1)]
        return [OFFSET, *([RATE] if rates else []), *waves]

    def vector_rows(self, term: Term) -> Ints:
        """Each segment's vector of a term; negative if it has none."""
        if term.period:
            return cosine_rows(self.segments, self.periodic, term.period) + term.wave
        return (
            self.segments["velocity"].to_numpy() if term == RATE else np.arange(len(self.segments))
        )

    def directions(self, terms: Sequence[Term], epoch: float, vectors: Ints) -> Floats:
        """How the listed vectors change with each term's seven parameters, taken at `epoch`."""
        places, factors = np.zeros_like(self.vectors), np.zeros((len(self.vectors), len(terms)))
        count = len(self.segments)
        for term in self.terms():
            rows = self.vector_rows(term)
            places[rows[rows >= 0]] = self.vectors[:count][rows >= 0]
            if term in terms:
                factors[rows[rows >= 0], terms.index(term)] = 1
        if RATE in terms:
            factors[:count, terms.index(RATE)] = (self.segments["epoch"] - epoch) / DAYS_PER_YEAR
        design = helmert.design(places[vectors])
        return (np.repeat(factors[vectors], 3, axis=0)[:, :, None] * design[:, None]).reshape(
            len(design), 7 * len(terms)
        )


def choice_table(
    datum: Mapping[str, str], terms: Sequence[Term], periodic: str | None = None
) -> np.ndarray:
    """The choice for each term and parameter (terms, 7).

    A rate has its component's unless `datum` has one for it. `periodic` replaces that of the waves.
    """
    offsets = np.repeat([datum[name] for name in helmert.COMPONENTS], [3, 1, 3]).astype(object)
    rates = np.repeat([datum.get(f"{c}_rate", datum[c]) for c in helmert.COMPONENTS], [3, 1, 3])
    waves = np.where(offsets == "observed", offsets, periodic) if periodic else offsets
    rows = [waves if term.period else rates if term == RATE else offsets for term in terms]
    return np.array(rows, dtype=object)


def sigma_table(sigmas: Sequence[Sequence[float]] | None, terms: Sequence[Term]) -> Floats:
    """The conditions' sigmas (terms, 7), from the seven of the offsets and the seven of the rates."""
    return np.array([sigmas[term == RATE] if sigmas else np.zeros(7) for term in terms])


def periodic_carriers(layout: Layout, core: Ints, term: Term, among: Mask) -> Ints:
    """One segment per vector of a wave: of the core if enough of it has one, else of all that do."""
    rows = layout.vector_rows(term)
    having = np.flatnonzero((rows >= 0) & among)
    carriers = np.intersect1d(core, having)
    if len(np.unique(rows[carriers])) < 3:
        carriers = having
    return carriers[np.unique(rows[carriers], return_index=True)[1]]


def _carriers(
    layout: Layout, core: Core, term: Term, among: Mask
) -> tuple[sparse.csr_array, Floats, Floats]:
    """A term's core: its design on the vectors, its reference values, and where it stands."""
    size = len(layout.vectors)
    if term == OFFSET:
        return (
            position_design(layout.segments, core.rows, core.epoch, size),
            core.positions,
            core.positions,
        )
    rows = layout.vector_rows(term)
    if term == RATE:
        return selection(rows[core.rows], size), core.velocities, core.positions
    carriers, values = core.wave(term.period, term.wave)
    usable = np.flatnonzero((rows[carriers] >= 0) & among[carriers])
    usable = usable[np.unique(rows[carriers[usable]], return_index=True)[1]]
    if helmert.is_determined(positions := layout.vectors[carriers[usable]]):
        return selection(rows[carriers[usable]], size), values[usable], positions
    # A reference without this term says that the network as a whole has no such motion.
    carriers = periodic_carriers(layout, core.rows, term, among)
    return selection(rows[carriers], size), np.zeros((len(carriers), 3)), layout.vectors[carriers]


def _estimators(positions: Floats) -> dict[str, Floats]:
    """For each choice, the seven sums (7, 3n) of the stations' differences that it sets to zero."""
    design = helmert.design(positions)
    if not helmert.is_determined(positions):
        raise DatumError(
            f"{len(positions)} usable station(s) in common with the reference frame cannot carry "
            "a datum: three are needed, well apart and not in a line"
        )
    kinematic = design.T.copy()
    kinematic[3] = helmert.design(positions - positions.mean(axis=0))[:, 3]
    # Rows of the full inverse keep a shifted reference out of the orientation.
    minimum = np.linalg.pinv(design)
    return {"reference": minimum, "weighted": minimum, "kinematic": kinematic, "inner": design.T}


@dataclass
class DatumSums:
    """Per term and parameter: matrix dx = value, and the sum's change per unit of its parameter."""

    matrix: Floats
    values: Floats
    gains: Floats
    covariance: Floats

    @classmethod
    def zeros(cls, terms: int, unknowns: int) -> "DatumSums":
        """Sums with nothing in them yet."""
        count = 7 * terms
        return cls(
            np.zeros((count, unknowns)), np.zeros(count), np.zeros(count), np.zeros((count, count))
        )

    def conditions(self, active: Mask, sigmas: Floats) -> Conditions:
        """The active sums, scaled to read in metres of their parameter, with the stated sigmas."""
        rows = np.flatnonzero(active)
        unit = 1 / self.gains[rows]
        covariance = self.covariance[np.ix_(rows, rows)] * np.outer(unit, unit) + np.diag(
            sigmas.ravel()[rows] ** 2
        )
        return Conditions(self.matrix[rows] * unit[:, None], self.values[rows] * unit, covariance)


def station_sums(
    layout: Layout,
    core: Core,
    terms: Sequence[Term],
    choices: np.ndarray,
    covariance: Floats | None = None,
    among: Mapping[float, Mask] | None = None,
) -> DatumSums:
    """The sums over the core that the choices ask for.

    `weighted` needs the `covariance` of a first solution, and is plain `reference` without it.
    `among` limits the segments that may carry a period's datum.
    """
    sums = DatumSums.zeros(len(terms), layout.vectors.size)
    differences = {}
    for i, term in enumerate(terms):
        if not np.isin(choices[i], ["reference", "weighted", "kinematic", "inner"]).any():
            continue
        allowed = (among or {}).get(term.period, np.ones(len(layout.segments), dtype=bool))
        design, target, positions = _carriers(layout, core, term, allowed)
        differences[term] = per_axis(design), (target - design @ layout.vectors).ravel()
        for choice, estimator in _estimators(positions).items():
            own = np.flatnonzero(choices[i] == choice)
            sums.matrix[7 * i + own] = estimator[own] @ differences[term][0]
            sums.values[7 * i + own] = estimator[own] @ differences[term][1]
            sums.gains[7 * i + own] = np.diag(estimator @ helmert.design(positions))[own]

    if covariance is not None:
        linear = [differences[term] for term in terms if not term.period]
        design = sparse.vstack([each for each, _ in linear], format="csr")
        own = np.flatnonzero(choices[: len(linear)] == "weighted")
        estimator = _weighted_estimator(core, design @ (design @ covariance).T, len(linear))[own]
        sums.matrix[own] = estimator @ design
        sums.values[own] = estimator @ np.concatenate([each for _, each in linear])
    return sums


def _weighted_estimator(core: Core, covariance: Floats, terms: int) -> Floats:
    """inv(E'W E) E'W with W = inv(S + S_ref) (Chatzinikos and Kotsakis).

    S is in the core's own datum, so that it is the core's total variance that becomes least.
    """
    design = block_diag(*[helmert.design(core.positions)] * terms)
    sigmas = np.concatenate([core.sigmas[:, 3 * i : 3 * i + 3].ravel() for i in range(terms)])
    weighted = np.linalg.solve(covariance + np.diag(np.maximum(sigmas, _LEAST_SIGMA) ** 2), design)
    return np.linalg.solve(design.T @ weighted, weighted.T)
