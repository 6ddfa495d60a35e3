"""Whether the links are enough to join the techniques, and if not, what they leave open."""

from collections.abc import Collection, Sequence
from itertools import pairwise

import numpy as np
from scipy.linalg import null_space

from trfcore.arrays import Floats, Ints
from trfcore.geodesy import helmert
from trfcore.geodesy.epochs import DAYS_PER_YEAR
from trfcore.stages.combining.links import Links
from trfcore.stages.combining.pole import PoleTie
from trfcore.stages.combining.techniques import StackedTechniques
from trfcore.stages.datum.conditions import RATE, Term

#: Sites closer than about this share of the Earth's radius give no more geometry than one.
_RESOLUTION = 1e-3


def _equalities(stacks: StackedTechniques, segments: Ints) -> list[Floats]:
    """Rows (3, techniques, 7) that say: the techniques of these segments move alike here."""
    names, design = (
        np.array(list(stacks.frames)),
        helmert.design(stacks.layout.vectors[segments[:1]]),
    )
    techniques = stacks.segments["technique"].to_numpy()[segments]
    return [
        design[:, None] * (1.0 * (names == first) - (names == second))[:, None]
        for first, second in pairwise(dict.fromkeys(techniques))
    ]


def _segments_of(stacks: StackedTechniques, term: Term, shared: Sequence[Ints]) -> list[Ints]:
    rows = stacks.layout.vector_rows(term)
    return [found for each in shared if len(found := np.flatnonzero(np.isin(rows, each)))]


def _freedom(rows: Sequence[Floats], shape: tuple[int, int], among: Floats) -> Floats:
    """What the rows leave free (techniques, parameters, n), beside one technique held fixed.

    That is the best linked of those highest in `among`; any that is zero there is left out.
    """
    matrix = np.vstack(
        [np.zeros((1, shape[0] * shape[1])), *(each.reshape(len(each), -1) for each in rows)]
    )
    links = np.abs(matrix).sum(axis=0).reshape(shape).sum(axis=1)
    held = ~among.astype(bool)
    held[np.lexsort((links, among))[-1]] = True
    matrix = np.vstack([matrix, np.eye(matrix.shape[1])[np.repeat(held, shape[1])]])
    reduced = np.linalg.qr(matrix, mode="r")
    return null_space(reduced, _RESOLUTION / np.linalg.norm(reduced, 2)).reshape(*shape, -1)


def undetermined(stacks: StackedTechniques, links: Links, pole: PoleTie | None) -> list[str]:
    """For each technique whose 14 parameters the links leave open, a sentence saying which."""
    names, rows = list(stacks.frames), []
    sites: dict[str, set[str]] = {name: set() for name in names}
    middle = np.mean([tie.epoch for tie in links.ties] or [0])
    for i, tie in enumerate(links.ties):
        tied = tie.points["segment"].to_numpy()[links.active(i)]
        if len(tied) and (found := _equalities(stacks, tied)):
            rows += [
                np.concatenate([each, (tie.epoch - middle) / DAYS_PER_YEAR * each], axis=2)
                for each in found
            ]
            for name in stacks.segments["technique"].to_numpy()[tied]:
                sites[name].add(tie.site)
    for segments in _segments_of(stacks, RATE, links.shared):
        rows += [np.concatenate([0 * each, each], axis=2) for each in _equalities(stacks, segments)]
    if pole is not None and pole.shares:
        nothing = np.zeros((len(pole.values), 14))
        turns = np.stack(
            [pole.shares[name].turns[:, :14] if name in pole.shares else nothing for name in names],
            axis=1,
        )
        rows.append(turns / np.linalg.norm(turns, axis=(1, 2), keepdims=True))
    for parameter in range(14):
        givers = [i for i, name in enumerate(names) if not stacks.present[i, parameter]]
        for first, second in pairwise(givers):
            rows.append(np.zeros((1, len(names), 14)))
            rows[-1][0, [first, second], parameter] = 1, -1

    sentences = []
    for name, free in zip(
        names,
        _freedom(rows, (len(names), 14), np.array([1 + len(sites[name]) for name in names])),
        strict=True,
    ):
        if missing := _describe(free):
            sentences.append(
                f"{name}, tied at {len(sites[name])} site(s), lacks {' and '.join(missing)}"
            )
    return sentences


def _describe(free: Floats) -> list[str]:
    """Blame rotations before scale, and scale before translations, which any one tie gives."""
    missing, taken, rank = [], list[int](), 0
    for first, suffix in ((7, " rate"), (0, "")):
        for component, word in (
            ("orientation", "rotation"),
            ("scale", "scale"),
            ("origin", "translation"),
        ):
            taken += list(first + np.flatnonzero(helmert.select([component])))
            before, rank = rank, np.linalg.matrix_rank(free[taken], tol=1e-6) if free.size else 0
            if count := rank - before:
                missing.append(
                    f"its scale{suffix}"
                    if component == "scale"
                    else f"{count} {word}{suffix}{'s' * int(count > 1)}"
                )
    return missing


def joinable(
    stacks: StackedTechniques, period: float, shared: Sequence[Ints], among: Collection[str]
) -> set[str]:
    """Those of the listed techniques whose periodic datum the shared terms tie to each other."""
    names = np.array(list(stacks.frames))
    found = _segments_of(stacks, Term(period, 0), shared)
    rows = [each for segments in found for each in _equalities(stacks, segments)]
    listed = np.isin(names, list(among))
    tied = set(
        names[
            listed & (np.abs(_freedom(rows, (len(names), 7), 1.0 * listed)).sum(axis=(1, 2)) < 1e-6)
        ].tolist()
    )
    return tied if len(tied) > 1 else set()
