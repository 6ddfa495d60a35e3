"""Combining the techniques' stacks into one frame, through ties and equal velocities."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from trfcore.arrays import Floats, Ints
from trfcore.config import Ties
from trfcore.errors import DatumError
from trfcore.geodesy import helmert
from trfcore.geodesy.ellipsoid import to_local
from trfcore.normals import dense
from trfcore.normals.adjustment import sum_inputs
from trfcore.normals.equations import Conditions, Estimate
from trfcore.normals.frame import Frame, describe_unknown
from trfcore.stages.identity import site_of
from trfcore.stages.junction import Junction, Links, StackedTechniques
from trfcore.stages.products import TIE_COLUMNS, Combination
from trfcore.stages.reference import Core, match_reference
from trfcore.stages.ties import Tie, equal_velocities, match_tie


def combine_techniques(
    frames: Mapping[str, Frame],
    surveys: Sequence[Tie],
    terms: pd.DataFrame,
    reference: pd.DataFrame,
    datum: Mapping[str, Sequence[str]],
    options: Ties,
    epoch: float,
) -> Combination:
    """Adjust stacks, each with 14 parameters at `epoch`, and ties, each with a translation.

    `datum` lists the techniques whose mean gives origin and scale; where it lists none, and for
    the orientation, the reference does.
    """
    stacks = StackedTechniques.of(frames, epoch)
    positions = stacks.values[: len(stacks.segments)]
    ties = [match_tie(survey, stacks.segments, positions, terms) for survey in surveys]
    links = Links(ties, equal_velocities(stacks.segments, positions))
    _check_connected(stacks, links)
    links, notes = _screen(stacks, links, options)
    notes += [f"{tie.name}: {note}" for tie in ties for note in tie.notes]

    junction = Junction(stacks, links, np.arange(len(stacks.values)))
    core = _core(junction.segments, junction.apriori, reference)
    from_reference = helmert.select(
        ["orientation", *(c for c, names in datum.items() if not names)]
    )
    try:
        conditions = core.conditions(
            junction.segments, junction.apriori, from_reference, rates=True
        )
    except DatumError as error:
        raise DatumError(f"{error}. Check reference_frame") from None
    conditions.append(junction.mean_zero(datum))
    try:
        estimate = _solve(junction, conditions)
    except dense.SingularError as error:
        unknown = describe_unknown(junction.segments, pd.DataFrame(), error.index)
        raise DatumError(
            f"the ties and the datum do not determine {unknown}. Add ties at other sites"
        ) from None

    vectors = junction.apriori + estimate.corrections.reshape(-1, 3)
    periodic = next(iter(frames.values())).periodic.iloc[:0]
    frame = Frame(junction.segments, periodic, vectors, estimate.cofactor)
    factor = estimate.square_sum / estimate.redundancy if estimate.redundancy > 0 else np.nan
    transformations = junction.transformations(estimate, datum)
    return Combination(
        frame, transformations, _tie_table(frame, links), factor, estimate.redundancy, notes
    )


def _solve(junction: Junction, conditions: Sequence[Conditions]) -> Estimate:
    return sum_inputs(junction.inputs).solve(Conditions.join(conditions, junction.apriori.size))


def _core(segments: pd.DataFrame, apriori: Floats, reference: pd.DataFrame) -> Core:
    """The core stations of all stacks."""
    matched = match_reference(segments, apriori, reference, ("valid_from", "valid_to"))
    rows = np.flatnonzero(segments["core"] & (matched >= 0))
    epoch = float(np.average(segments["epoch"], weights=segments["solutions"]))
    return Core.of(rows, reference.iloc[matched[rows]], epoch)


def _check_connected(stacks: StackedTechniques, links: Links) -> None:
    """Seven parameters between two techniques need ties at three sites."""
    sites: dict[str, set[str]] = {name: set() for name in stacks.frames}
    for i, tie in enumerate(links.ties):
        tied = stacks.segments.iloc[tie.points["segment"].to_numpy()[links.active(i)]]
        if tied["technique"].nunique() > 1:
            for name in tied["technique"]:
                sites[name].add(site_of(tied["domes"]).max() or tie.name)
    few = [
        f"{name} has usable ties at {len(found)} site(s)"
        for name, found in sites.items()
        if len(found) < 3
    ]
    if few:
        raise DatumError(
            f"the techniques cannot be joined: {'; '.join(few)}. Each needs ties to another "
            "technique at three sites or more. Tie points are matched by DOMES number, to the "
            "segment that is valid at the survey"
        )


def _screen(stacks: StackedTechniques, links: Links, options: Ties) -> tuple[Links, list[str]]:
    """Test every tie point and shared velocity; act on the worst, and repeat.

    The tests depend on no datum and on no unlinked station, so only the linked vectors are
    adjusted here, with the first technique held fixed.
    """
    linked, notes = links.vectors(stacks.segments), list[str]()
    first = dict.fromkeys(helmert.COMPONENTS, (next(iter(stacks.frames)),))

    def adjust(trial: Links) -> tuple[Junction, Estimate] | None:
        junction = Junction(stacks, trial, linked)
        try:
            return junction, _solve(junction, [junction.mean_zero(first)])
        except dense.SingularError:
            return None

    if (state := adjust(links)) is None:
        raise DatumError(
            "the techniques cannot be joined: the ties leave them in separate groups, or lie at "
            "sites too close together or in a line, or too few of those sites have a velocity"
        )
    indispensable: set[int] = set()
    while True:
        junction, estimate = state
        doubts = [each for each in junction.doubts(estimate) if each.vector not in indispensable]
        worst = max(doubts, key=lambda doubt: doubt.score, default=None)
        if worst is None or worst.score <= options.threshold:
            return links, notes
        size = float(np.linalg.norm(worst.error))
        if worst.vector is not None:
            row = stacks.segments[stacks.segments["velocity"] == worst.vector].iloc[0]
            said = (
                f"{row['technique']} {row['code']} moves {1e3 * size:.1f} mm/yr apart from its site"
            )
            if (freed := adjust(links.unshare(worst.vector))) is None:
                indispensable.add(worst.vector)
                notes.append(f"{said}, but the frame's rates need their velocities to be equal")
            else:
                links, state = links.unshare(worst.vector), freed
                notes.append(f"{said}, and keeps its own velocity")
            continue
        assert worst.point is not None
        trial = links.reject(worst.point, worst.score)
        if 1e3 * size <= options.reject_mm or (following := adjust(trial)) is None:
            trial = links.downweight(worst.point, worst.score, size**2 / 3)
            following = adjust(trial)
        if following is None:
            raise DatumError(
                f"tie {links.ties[worst.point[0]].name} misses by {size:.3f} m, "
                "and the techniques cannot be joined without it"
            )
        links, state = trial, following


def _tie_table(frame: Frame, links: Links) -> pd.DataFrame:
    """One row per vector from each survey's best point to its other points."""
    rows = []
    for i, tie in enumerate(links.ties):
        segment: Ints = tie.points["segment"].to_numpy()
        verdicts = [links.verdict(i, j) for j in range(len(segment))]
        ranks = [
            ("used", "downweighted", "rejected", "unmatched").index(status)
            for status, _ in verdicts
        ]
        start = int(np.argmin(ranks))
        adjusted = np.full_like(tie.positions, np.nan)
        adjusted[segment >= 0] = frame.design(segment[segment >= 0], tie.epoch) @ frame.vectors
        surveyed = tie.positions - tie.positions[start]
        misses = to_local(tie.positions, surveyed - (adjusted - adjusted[start]))
        techniques = np.where(segment >= 0, frame.segments["technique"].to_numpy()[segment], "")
        codes = np.where(
            segment >= 0, frame.segments["code"].to_numpy()[segment], tie.points["code"]
        )
        domes, site = tie.points["domes"].tolist(), site_of(tie.points["domes"]).max()
        for end in range(len(segment)):
            if end != start:
                status, score = verdicts[end]
                reason = tie.points["reason"].iloc[end] or (
                    "" if status == "used" else "disagrees with the stacks"
                )
                rows.append(
                    (
                        *(
                            site,
                            codes[start],
                            codes[end],
                            *misses[end],
                            status,
                            techniques[start],
                            techniques[end],
                        ),
                        *(
                            domes[start],
                            domes[end],
                            np.linalg.norm(surveyed[end]),
                            tie.epoch,
                            score,
                        ),
                        *(reason and f"{codes[end]} {reason}", tie.name),
                    )
                )
    return pd.DataFrame(rows, columns=TIE_COLUMNS)
