"""Weighing the links between the techniques as groups, and then testing each of their members.

Velocities and ties are screened together. Periodic terms hardly correlate with them, so each
period's links are screened in a small adjustment of their own.
"""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from trfcore.arrays import Floats
from trfcore.config import Ties
from trfcore.errors import DatumError
from trfcore.normals import dense
from trfcore.normals.residuals import dominant
from trfcore.normals.variance import Components, estimate_components
from trfcore.notes import Flag, Note
from trfcore.stages.combining.adjustment import CombinedAdjustment
from trfcore.stages.combining.link_equations import MemberTests
from trfcore.stages.combining.links import Links, Outcome
from trfcore.stages.combining.techniques import VELOCITIES, StackedTechniques
from trfcore.stages.combining.ties import SAME_POINT, TIES
from trfcore.stages.products import FACTOR_COLUMNS

#: Where the sigmas of co-motions start (m/yr, and m for periodic terms), in east, north and up.
_USUAL_VELOCITY, _USUAL_PERIODIC = np.array([1e-4, 1e-4, 2e-4]), np.array([3e-4, 3e-4, 6e-4])
#: That start, or a survey's own sigmas, weighs this many degrees of freedom in the estimate.
_PRIOR_DEGREES = 1.0
#: The sigma under which co-motions that are to be exact are tested.
_EXACT = 1e-5
#: A residual counts as this many sigmas at most, so that no blunder hides behind the factor that
#: it has inflated. The second number is the variance of a unit normal variable that is cut so.
_CLIP, _CLIPPED_VARIANCE = 2.5, 0.97756
#: Ties get a factor of their own for up if they have this much redundancy.
_REDUNDANCY_BY_COMPONENT = 30
#: A doubted co-motion that misses by more (m/yr, m) is set free, and not just down-weighted.
_FAR_OFF = 5e-3
#: The change of a variance below which links are tested, and that below which all is done.
_ROUGH, _FINE, _MOST_STEPS = 0.3, 0.04, 60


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


@dataclass(frozen=True)
class _State:
    links: Links
    adjustment: CombinedAdjustment
    weighed: Components
    tests: MemberTests


class _Screening:
    """The weights as they stand, while `run` goes through one adjustment's links."""

    def __init__(
        self,
        stacks: StackedTechniques,
        join: Callable[[Links], CombinedAdjustment | None],
        weighing: Weighing,
        options: Ties,
    ) -> None:
        self._stacks, self._join, self._weighing, self._options = stacks, join, weighing, options
        self.variances = np.array([weighing.stated.get(name, 1.0) ** 2 for name in stacks.frames])
        exact = options.co_motion == "exact"
        self._start = {SAME_POINT: np.ones(3), TIES: np.full(3, weighing.stated.get(TIES, 1.0))}
        for kind in stacks.motions():
            usual = _USUAL_VELOCITY if kind == VELOCITIES else _USUAL_PERIODIC
            self._start[kind] = np.full(3, _EXACT) if exact else usual
        self.scales = dict(self._start)
        self._estimated = set() if exact else set(stacks.motions())
        if weighing.estimator != "fixed" and TIES not in weighing.stated:
            self._estimated.add(TIES)
        self.rows: list[tuple] = []
        self.notes: list[str] = []

    def run(self, links: Links, with_techniques: bool) -> Links:
        """Weigh, act on the worst members, and adjust again, until none is doubted."""
        names = list(self._stacks.frames)
        free = [name not in self._weighing.stated for name in names]
        free = np.array(free) & with_techniques & (self._weighing.estimator in ("dof", "helmert"))
        groups = np.where(free, np.arange(len(names)), -1)
        if (state := self._adjust(links, groups)) is None:
            raise DatumError(
                "the techniques cannot be joined: their links leave the adjustment singular"
            )
        for step in range(1, _MOST_STEPS + 1):
            better = self._better_scales(state)
            change = max(
                (np.abs(2 * np.log(it / self.scales[k])).max() for k, it in better.items()),
                default=0,
            )
            doubts = self._doubts(state) if change < _ROUGH or step > _MOST_STEPS / 3 else []
            if converged := change < _FINE and not doubts:
                break
            self.scales |= better
            acted = (self._act(state, doubts, gently) for gently in (False, True))
            trials = (self._adjust(each, groups, state) for each in acted)
            if (state := next(filter(None, trials), None)) is None:
                raise DatumError(
                    "the techniques cannot be joined without the links that fail their tests"
                )
        if not (converged and state.weighed.converged):
            self.notes.append(Note("the weights of the links still moved", Flag.NOT_CONVERGED))
        self._account(state, free if with_techniques else None, step, converged)
        return _with_outcomes(state)

    def _adjust(
        self, links: Links, groups: np.ndarray, before: _State | None = None
    ) -> _State | None:
        same = before is not None and before.links is links
        if (adjustment := before.adjustment if before and same else self._join(links)) is None:
            return None
        estimator = "helmert" if self._weighing.estimator == "helmert" else "dof"
        try:
            weighed = estimate_components(
                adjustment.inputs,
                groups,
                self.variances,
                lambda variances: adjustment.solve(variances, self.scales),
                estimator,
                _FINE / 4,
            )
        except dense.SingularError:
            return None
        self.variances = weighed.variances
        return _State(
            links, adjustment, weighed, adjustment.links.test(weighed.estimate, self.scales)
        )

    def _better_scales(self, state: _State) -> dict[str, Floats]:
        """A scoring step towards sum of r (w^2 - 1) = 0, over the normalised residuals w of a kind.

        r is the share of an error that shows in its residual, so each counts as far as it can tell.
        """
        equations, tests, better = state.adjustment.links, state.tests, {}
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
            excess = pool @ np.sum(shares * (squares - 1), axis=0) - pool @ pull / pool.sum(axis=1)
            information = pool @ np.sum(shares * tests.shares[own], axis=0) + _PRIOR_DEGREES
            better[kind] = self.scales[kind] * np.sqrt(np.clip(1 + excess / information, 0.3, 6))
        return better

    def _doubts(self, state: _State) -> list[int]:
        """The members to act on: each site's worst, unless it could be the echo of a worse one."""
        members, links = state.adjustment.links.members, state.links
        # The two members of a pair test alike; the second stands for it.
        later = np.diff(state.adjustment.links.link_of, prepend=-1) == 0
        scores = state.tests.scores * (1 + 1e-3 * later)
        scores[[links.outcome(each).status == "indispensable" for each in members]] = 0
        failing = np.flatnonzero(scores > self._options.threshold)
        if not len(failing):
            return []
        failing = failing[dominant(scores, np.zeros(len(scores), dtype=np.intp))[failing]]
        worst: dict[str, int] = {}
        for i in failing[np.argsort(-scores[failing])].tolist():
            worst.setdefault(links.site_of(members[i], self._stacks), i)
        return list(worst.values())

    def _act(self, state: _State, doubts: list[int], gently: bool) -> Links:
        """Down-weight the doubted members. Drop those far off, unless they are needed (`gently`)."""
        links, exact = state.links, self._options.co_motion == "exact"
        for i in doubts:
            member, error = state.adjustment.links.members[i], state.tests.errors[i]
            size, score = float(np.linalg.norm(error)), float(state.tests.scores[i])
            if isinstance(member, tuple):
                far = 1e3 * size > self._options.reject_mm
            else:
                far = exact or size > _FAR_OFF
            if far and not gently:
                links = links.without(member, Outcome("rejected", score, error), self._stacks)
            elif exact and not isinstance(member, tuple):
                links = links.judged(member, Outcome("indispensable", score, error))
            else:
                links = links.judged(member, Outcome("downweighted", score, error), size**2 / 3)
        return links

    def _account(self, state: _State, free: np.ndarray | None, steps: int, converged: bool) -> None:
        """Add the rows of `FACTOR_COLUMNS`."""
        weighed, equations, unknown = state.weighed, state.adjustment.links, (np.nan, np.nan, "")
        for i, name in enumerate(self._stacks.frames if free is not None else ()):
            assert free is not None
            figures = np.sqrt(weighed.variances[i]), free[i], weighed.redundancies[i]
            self.rows.append((name, *figures, steps, weighed.converged, *unknown))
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
    for i, member in enumerate(state.adjustment.links.members):
        used = Outcome("used", float(tests.scores[i]), tests.errors[i], float(tests.sigmas[i]))
        outcomes.setdefault(member, used)
    return replace(state.links, outcomes=outcomes)


def screen_links(
    stacks: StackedTechniques,
    links: Links,
    join: Callable[[Links], CombinedAdjustment | None],
    weighing: Weighing,
    options: Ties,
) -> Screened:
    """Weigh and test all links. `join` gives None for links that cannot join the techniques."""
    screening, parts = _Screening(stacks, join, weighing, options), []
    for motion in stacks.motions():
        shared = [each for each in links.shared if stacks.motion_of(each[0]) == motion]
        if (linear := motion == VELOCITIES) or shared:
            parts.append(
                screening.run(Links(links.ties if linear else [], shared, exact=False), linear)
            )
    screened = Links(
        links.ties,
        [each for part in parts for each in part.shared],
        options.co_motion == "exact",
        {member: it for part in parts for member, it in part.outcomes.items()},
        {member: it for part in parts for member, it in part.further.items()},
    )
    factors = pd.DataFrame(screening.rows, columns=FACTOR_COLUMNS)
    return Screened(screened, screening.variances, screening.scales, factors, screening.notes)
