"""Weighing the techniques and ties, and testing every link between them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from trfcore.arrays import Floats
from trfcore.config import Ties
from trfcore.errors import DatumError
from trfcore.normals import dense
from trfcore.normals.variance import MOST_STEPS, Components, estimate_components
from trfcore.stages.combining.adjustment import CombinedAdjustment, Doubt
from trfcore.stages.combining.links import Links
from trfcore.stages.combining.techniques import StackedTechniques
from trfcore.stages.combining.ties import SAME_POINT
from trfcore.stages.products import FACTOR_COLUMNS

#: The name of the ties' variance factor, which they share.
TIES = "ties"
_TOLERANCE = 0.005


@dataclass(frozen=True)
class Weighing:
    """The estimator, and the stated sigma factors of techniques and `TIES`, which it leaves alone."""

    estimator: str
    stated: Mapping[str, float]


@dataclass(frozen=True)
class Screened:
    """The links that are left, each input's variance factor, and an account of both."""

    links: Links
    variances: Floats
    factors: pd.DataFrame
    notes: list[str]


@dataclass(frozen=True)
class _State:
    links: Links
    adjustment: CombinedAdjustment
    #: The variance factor that each input belongs to.
    owners: np.ndarray
    weighed: Components


def screen_links(
    stacks: StackedTechniques,
    links: Links,
    join: Callable[[Links], CombinedAdjustment | None],
    weighing: Weighing,
    options: Ties,
) -> Screened:
    """Act on the worst link and adjust again, until none is doubted.

    `join` gives None for links that cannot join the techniques. Estimated variance factors would
    grow to hide a bad link, so the links are first tested under the stated ones.
    """

    def adjust(trial: Links, estimator: str) -> _State | None:
        if (adjustment := join(trial)) is None:
            return None
        ties = [SAME_POINT if trial.ties[i].name == SAME_POINT else TIES for i in adjustment.ties]
        owners = np.array([*stacks.frames, *ties])
        free = ~np.isin(owners, [*weighing.stated, SAME_POINT]) & (estimator != "fixed")
        groups = np.where(free, np.unique(owners, return_inverse=True)[1], -1)
        start = np.array([weighing.stated.get(owner, 1.0) ** 2 for owner in owners])
        try:
            weighed = estimate_components(
                adjustment.inputs, groups, start, adjustment.solve, estimator, _TOLERANCE
            )
        except dense.SingularError:
            return None
        return _State(trial, adjustment, owners, weighed)

    notes: list[str] = []
    indispensable: set[int] = set()
    # Under estimated factors only gross errors go first: the stated ones may be far too small.
    for estimator, gross_only in (
        [("fixed", False)]
        if weighing.estimator == "fixed"
        else [("fixed", True), (weighing.estimator, False)]
    ):
        if (state := adjust(links, estimator)) is None:
            raise DatumError(
                "the techniques cannot be joined: their links leave the adjustment singular"
            )
        while worst := _worst(state, indispensable, options, gross_only):
            state = _act(
                stacks,
                state,
                worst,
                partial(adjust, estimator=estimator),
                options,
                indispensable,
                notes,
            )
        links = state.links

    assert state is not None
    weighed, rows = state.weighed, []
    for owner in dict.fromkeys(state.owners.tolist()):
        own, estimated = (
            state.owners == owner,
            weighing.estimator != "fixed" and owner not in (*weighing.stated, SAME_POINT),
        )
        factor, redundancy = np.sqrt(weighed.variances[own][0]), weighed.redundancies[own].sum()
        rows.append((owner, factor, estimated, redundancy, weighed.steps, weighed.converged))
    if not weighed.converged:
        notes.append(f"the variance factors still moved after {MOST_STEPS} steps")
    return Screened(links, weighed.variances, pd.DataFrame(rows, columns=FACTOR_COLUMNS), notes)


def _worst(state: _State, indispensable: set[int], options: Ties, gross_only: bool) -> Doubt | None:
    doubts = [
        doubt
        for doubt in state.adjustment.doubts(state.weighed.variances, state.weighed.estimate)
        if doubt.score > options.threshold
        and doubt.vector not in indispensable
        and (not gross_only or 1e3 * np.linalg.norm(doubt.error) > options.reject_mm)
    ]
    return max(doubts, key=lambda doubt: doubt.score, default=None)


def _act(
    stacks: StackedTechniques,
    state: _State,
    worst: Doubt,
    adjust: Callable[[Links], _State | None],
    options: Ties,
    indispensable: set[int],
    notes: list[str],
) -> _State:
    size, links = float(np.linalg.norm(worst.error)), state.links
    if worst.vector is not None:
        layout = stacks.layout
        cosines = layout.periodic["cosine"].to_numpy()
        cosine = cosines[(cosines == worst.vector) | (cosines + 1 == worst.vector)]
        vectors = [cosine[0], cosine[0] + 1] if len(cosine) else [worst.vector]
        what = layout.parameters.describe(3 * worst.vector)
        said = f"{what} is {1e3 * size:.1f} {'mm' if len(cosine) else 'mm/yr'} from its site's"
        if freed := adjust(links.unshare(vectors)):
            notes.append(f"{said}, and is kept apart")
            return freed
        indispensable.update(vectors)
        notes.append(f"{said}, but the techniques cannot be joined unless they are equal")
        return state

    assert worst.point is not None
    if 1e3 * size > options.reject_mm and (
        without := adjust(links.reject(worst.point, worst.score))
    ):
        return without
    variance = state.weighed.variances[
        len(stacks.frames) + list(state.adjustment.ties).index(worst.point[0])
    ]
    if lighter := adjust(links.downweight(worst.point, worst.score, size**2 / 3 / variance)):
        return lighter
    name = links.ties[worst.point[0]].name
    raise DatumError(
        f"tie {name} misses by {size:.3f} m, and the techniques cannot be joined without it"
    )
