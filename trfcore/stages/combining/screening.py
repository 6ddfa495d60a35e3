"""Weighing the links between the techniques as groups, and then testing each of their members.

Velocities and ties are screened together. Periodic terms hardly correlate with them, so each
period's links are screened in a small adjustment of their own.
"""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
import pandas as pd

from trfcore.arrays import Floats, Mask
from trfcore.config import Ties
from trfcore.errors import DatumError
from trfcore.normals import dense
from trfcore.normals.residuals import dominant
from trfcore.normals.variance import helmert_step, improve
from trfcore.notes import Flag, Note
from trfcore.stages.combining.adjustment import Adjusted, CombinedAdjustment
from trfcore.stages.combining.link_equations import LinkEquations, MemberTests
from trfcore.stages.combining.links import Links, Outcome
from trfcore.stages.combining.techniques import VELOCITIES, StackedTechniques
from trfcore.stages.combining.ties import SAME_POINT, TIES
from trfcore.stages.products import FACTOR_COLUMNS

#: Where the sigmas of co-motions start (m/yr, and m for periodic terms), in east, north and up.
_USUAL_VELOCITY, _USUAL_PERIODIC = np.array([1e-4, 1e-4, 2e-4]), np.array([3e-4, 3e-4, 6e-4])
#: That start, or a survey's own sigmas, weighs this many degrees of freedom in the estimate.
_PRIOR_DEGREES = 1.0
#: A residual counts as this many sigmas at most, so that no blunder hides behind the factor that
#: it has inflated. The second number is the variance of a unit normal variable that is cut so.
_CLIP, _CLIPPED_VARIANCE = 2.5, 0.97756
#: Ties get a factor of their own for up if they have this much redundancy.
_REDUNDANCY_BY_COMPONENT = 30
#: A doubted co-motion that misses by more (m/yr, m) is set free, and not just down-weighted.
_FAR_OFF = 5e-3
#: The change of a variance below which links are tested, and that below which all is done.
_ROUGH, _FINE, _MOST_STEPS = 0.3, 0.03, 100


@dataclass(frozen=True)
class Weighing:
    """The techniques' estimator, and the stated sigma factors of techniques and `TIES`."""

    estimator: str
    stated: Mapping[str, float]


@dataclass(frozen=True)
class Screened:
    """The links as the tests have left them, with the weights of all inputs."""

    links: Links
    #: Each technique's variance factor; and each kind of link's S in east, north and up.
    variances: Floats
    scales: dict[str, Floats]
    factors: pd.DataFrame
    notes: list[str]


#: The equations of a motion's links, and their adjustment; None if they cannot join the techniques.
Join = Callable[[Links, str], tuple[LinkEquations, CombinedAdjustment] | None]


@dataclass(frozen=True)
class _State:
    links: Links
    equations: LinkEquations
    adjustment: CombinedAdjustment
    adjusted: Adjusted
    tests: MemberTests


class _Screening:
    """The weights as they stand, while `run` goes through one adjustment's links."""

    def __init__(
        self,
        stacks: StackedTechniques,
        join: Join,
        weighing: Weighing,
        options: Ties,
    ) -> None:
        self._stacks, self._join, self._weighing, self._options = stacks, join, weighing, options
        self.variances = np.array([weighing.stated.get(name, 1.0) ** 2 for name in stacks.frames])
        exact = options.co_motion == "exact"
        self._start = {SAME_POINT: np.ones(3), TIES: np.full(3, weighing.stated.get(TIES, 1.0))}
        for kind in stacks.motions():
            usual = _USUAL_VELOCITY if kind == VELOCITIES else _USUAL_PERIODIC
            self._start[kind] = usual * (not exact)
        self.scales = dict(self._start)
        self._estimated = set() if exact else set(stacks.motions())
        if weighing.estimator != "fixed" and TIES not in weighing.stated:
            self._estimated.add(TIES)
        self.rows: list[tuple] = []
        self.notes: list[str] = []

    def run(self, links: Links, motion: str) -> Links:
        """Weigh, act on the worst members, and adjust again, until none is doubted."""
        free = np.array([name not in self._weighing.stated for name in self._stacks.frames])
        free &= motion == VELOCITIES and self._weighing.estimator in ("dof", "helmert")
        state, steps, converged = self._adjust(links, motion), 0, False
        while state is not None and not converged and steps < _MOST_STEPS:
            scales, variances = self._better_scales(state), self._better_variances(state, free)
            ratios = [
                variances / self.variances,
                *((it / self.scales[k]) ** 2 for k, it in scales.items()),
            ]
            change, steps = np.abs(np.log(np.concatenate(ratios))).max(), steps + 1
            doubts = self._doubts(state)
            if gross := [i for i in doubts if self._is_gross_tie(state, i)]:
                # Among few ties, such errors would inflate the factor until they passed.
                doubts, scales, variances = gross, {}, self.variances
            elif change >= _ROUGH and steps <= _MOST_STEPS / 3:
                doubts = []
            if not (converged := change < _FINE and not doubts):
                self.scales, self.variances, before = self.scales | scales, variances, state
                state = self._adjust(self._act(before, doubts, gently=False), motion, before)
                state = state or self._adjust(self._act(before, doubts, gently=True), motion)
        if state is None:
            raise DatumError(
                "the techniques cannot be joined: their ties and shared velocities are too few, "
                "and leave the adjustment singular. tie_check.csv lists the ties that were read"
            )
        if not converged:
            text = (
                "the variance factors that join the techniques did not converge (see "
                "variance_factors.csv): the ties are too few to tell them apart. Fix one with "
                "ties.sigma_factor or a technique's sigma_factor, or set combination.weights "
                "to 'fixed'"
            )
            self.notes.append(Note(text, Flag.NOT_CONVERGED))
        if motion == VELOCITIES:
            redundancies = state.adjustment.redundancies(self.variances, state.adjusted)
            figures = zip(
                self._stacks.frames, np.sqrt(self.variances), free, redundancies, strict=True
            )
            self.rows += [(*row, steps, converged, np.nan, np.nan, "") for row in figures]
        self._account(state, steps, converged)
        return _with_outcomes(state)

    def _adjust(self, links: Links, motion: str, before: _State | None = None) -> _State | None:
        if before is not None and before.links is links:
            equations, adjustment = before.equations, before.adjustment
        elif joined := self._join(links, motion):
            equations, adjustment = joined
        else:
            return None
        covariance = equations.covariance(self.scales)
        try:
            adjusted = adjustment.solve(self.variances, covariance)
        except dense.SingularError:
            return None
        return _State(links, equations, adjustment, adjusted, equations.test(adjusted, covariance))

    def _better_variances(self, state: _State, free: Mask) -> Floats:
        """A step of Foerstner's or Helmert's estimator, for the techniques that are `free`."""
        better = self.variances.copy()
        if free.any():
            squares, parts = state.adjustment.shares(self.variances, state.adjusted)
            parts = list(compress(parts, free))
            figures = better[free], squares[free], np.array([part.trace() for part in parts])
            if self._weighing.estimator == "helmert":
                products = [[np.vdot(first, second.T) for second in parts] for first in parts]
                better[free] = helmert_step(*figures, np.array(products))
            else:
                better[free] = improve(*figures)
        return better

    def _better_scales(self, state: _State) -> dict[str, Floats]:
        """A scoring step towards sum of r (w^2 - 1) = 0, over the normalised residuals w of a kind.

        r is the share of an error that shows in its residual, so each counts as far as it can tell.
        """
        equations, tests, better = state.equations, state.tests, {}
        sound = np.array(
            [each not in state.links.further for each in equations.members], dtype=bool
        )
        for kind in self._estimated & set(equations.kinds):
            own = sound & (equations.kinds == kind)
            shares = equations.freedom[own, None] * tests.shares[own]
            squares = np.minimum(tests.normalised[own] ** 2, _CLIP**2) / _CLIPPED_VARIANCE
            together = kind == TIES and shares.sum() < _REDUNDANCY_BY_COMPONENT
            pool = np.ones((3, 3)) if together else np.array([[1, 1, 0], [1, 1, 0], [0, 0, 1]])
            pull = 2 * _PRIOR_DEGREES * np.log(self.scales[kind] / self._start[kind])
            excess = pool @ np.sum(shares * (squares - 1), axis=0)
            # Where residuals are too small, r itself shrinks with the variance: the step is less.
            information = pool @ np.sum(shares * tests.shares[own], axis=0) - np.minimum(excess, 0)
            excess, information = (
                excess - pool @ pull / pool.sum(axis=1),
                information + _PRIOR_DEGREES,
            )
            better[kind] = self.scales[kind] * np.sqrt(np.clip(1 + excess / information, 0.3, 6))
        return better

    def _doubts(self, state: _State) -> list[int]:
        """The members to act on: each site's worst, unless it could be the echo of a worse one."""
        members, links = state.equations.members, state.links
        # The two members of a pair test alike; the second stands for it.
        later = np.diff(state.equations.link_of, prepend=-1) == 0
        scores = state.tests.scores * (1 + 1e-3 * later)
        scores[[links.outcome(each).status == "indispensable" for each in members]] = 0
        failing = np.flatnonzero(scores > self._options.threshold)
        if not len(failing):
            return []
        failing = failing[dominant(scores, np.zeros(len(scores), dtype=np.intp))[failing]]
        worst: dict[str, int] = {}
        for i in failing[np.argsort(-scores[failing])].tolist():
            worst.setdefault(links.site_of(members[i], self._stacks), i)
        return state.equations.without_echoes(
            state.adjusted, list(worst.values()), self._options.threshold
        )

    def _is_gross_tie(self, state: _State, i: int) -> bool:
        """Whether a member is a surveyed point that misses by over `reject_mm`."""
        size = 1e3 * float(np.linalg.norm(state.tests.errors[i]))
        return isinstance(state.equations.members[i], tuple) and size > self._options.reject_mm

    def _act(self, state: _State, doubts: list[int], gently: bool) -> Links:
        """Down-weight the doubted members. Drop those far off, unless they are needed (`gently`)."""
        links, exact = state.links, self._options.co_motion == "exact"
        for i in doubts:
            member, error = state.equations.members[i], state.tests.errors[i]
            size, score = float(np.linalg.norm(error)), float(state.tests.scores[i])
            is_tie = isinstance(member, tuple)
            far = self._is_gross_tie(state, i) if is_tie else exact or size > _FAR_OFF
            if far and not gently:
                links = links.without(member, Outcome("rejected", score, error), self._stacks)
            elif exact and not is_tie:
                links = links.judged(member, Outcome("indispensable", score, error))
            else:
                links = links.judged(member, Outcome("downweighted", score, error), size**2 / 3)
        return links

    def _account(self, state: _State, steps: int, converged: bool) -> None:
        """Add each kind of link's row of `FACTOR_COLUMNS`."""
        equations = state.equations
        for kind in dict.fromkeys(equations.kinds.tolist()):
            scale, is_tie = self.scales[kind], kind in (TIES, SAME_POINT)
            if is_tie:
                factor, sizes = np.sqrt(np.mean(scale**2)), (*scale[1:], "factor")
            else:
                sigmas = 1e3 * scale[1:] * (kind in self._estimated)
                factor, sizes = np.nan, (*sigmas, "mm/yr" if kind == VELOCITIES else "mm")
            redundancy = state.tests.redundancies[equations.kinds == kind].sum()
            self.rows.append(
                (kind, factor, kind in self._estimated, redundancy, steps, converged, *sizes)
            )


def _with_outcomes(state: _State) -> Links:
    """With each member's last test, where no earlier one has doubted it."""
    outcomes: dict[Hashable, Outcome] = dict(state.links.outcomes)
    tests = state.tests
    for i, member in enumerate(state.equations.members):
        used = Outcome("used", float(tests.scores[i]), tests.errors[i], float(tests.sigmas[i]))
        outcomes.setdefault(member, used)
    return replace(state.links, outcomes=outcomes)


def screen_links(
    stacks: StackedTechniques,
    links: Links,
    join: Join,
    weighing: Weighing,
    options: Ties,
) -> Screened:
    """Weigh and test all links."""
    screening, parts = _Screening(stacks, join, weighing, options), []
    for motion in stacks.motions():
        shared = [each for each in links.shared if stacks.motion_of(each[0]) == motion]
        if (linear := motion == VELOCITIES) or shared:
            parts.append(screening.run(Links(links.ties if linear else [], shared), motion))
    screened = Links(
        links.ties,
        [each for part in parts for each in part.shared],
        {member: it for part in parts for member, it in part.outcomes.items()},
        {member: it for part in parts for member, it in part.further.items()},
    )
    factors = pd.DataFrame(screening.rows, columns=FACTOR_COLUMNS)
    return Screened(screened, screening.variances, screening.scales, factors, screening.notes)
