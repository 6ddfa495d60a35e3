"""Combining the techniques' stacks into one frame, through ties, shared motion and the pole."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from trfcore.arrays import Floats, Ints
from trfcore.config import Joining, Ties
from trfcore.errors import DatumError
from trfcore.formats.solutions import join_tables
from trfcore.geodesy import helmert
from trfcore.normals import dense
from trfcore.normals.adjustment import per_axis, selection
from trfcore.normals.frame import Frame
from trfcore.stages.combining.adjustment import Adjusted, CombinedAdjustment, MeanZero
from trfcore.stages.combining.agreement import co_motion_table, technique_pairs
from trfcore.stages.combining.geometry import joinable, undetermined
from trfcore.stages.combining.link_equations import LinkEquations
from trfcore.stages.combining.links import Links, equal_periodic, site_links
from trfcore.stages.combining.pole import PoleTie, combined_eop
from trfcore.stages.combining.screening import Screened, Weighing, screen_links
from trfcore.stages.combining.techniques import VELOCITIES, CovarianceReader, StackedTechniques
from trfcore.stages.combining.tie_table import tie_table
from trfcore.stages.combining.ties import TIES, Tie
from trfcore.stages.datum.conditions import Layout, choice_table, sigma_table, station_sums
from trfcore.stages.datum.geocentre import (
    NO_CENTRE_OF_MASS,
    about_centre_of_figure,
    seasonal_geocentre,
)
from trfcore.stages.datum.reference import Core, match_reference
from trfcore.stages.products import TIE_COLUMNS, Combination, Constants, Stack
from trfcore.techniques import FROM_REFERENCE

_MOST_TIES_QUOTED = 8


@dataclass(frozen=True)
class CombinationOptions:
    """The parts of the config that the combination depends on."""

    #: MJD at which the techniques' Helmert parameters hold.
    epoch: float
    #: For each component, the techniques that define it, or the one way the reference does.
    datum: Mapping[str, Sequence[str]]
    ties: Ties = field(default_factory=Ties)
    joining: Joining = field(default_factory=Joining)
    #: Of the conditions on the seven offsets and on the seven rates; None for exact ones.
    sigmas: Sequence[Sequence[float]] | None = None
    sigma_factors: Mapping[str, float] = field(default_factory=dict)
    share_periodic: bool = True
    #: Whether periodic terms that are about the centre of mass go to the centre of figure.
    centre_of_figure: bool = False

    def givers(self, component: str) -> Sequence[str]:
        """The techniques that define a component; none if the reference does."""
        return [] if self.datum[component][0] in FROM_REFERENCE else self.datum[component]


def combine_techniques(
    results: Mapping[str, Stack],
    surveys: Sequence[Tie],
    reference: pd.DataFrame | None,
    options: CombinationOptions,
    read: CovarianceReader | None = None,
) -> Combination:
    """Adjust the stacks, each with Helmert parameters of its own, and the ties."""
    # Adding normal equations keeps the origin and scale that a technique sees; none sees more.
    seen = ("origin", "scale") if options.joining.method == "neq" else ()
    gives = {name: [c for c in seen if name in options.givers(c)] for name in results}
    stacks = StackedTechniques(
        {name: each.frame for name, each in results.items()}, options.epoch, gives, read
    )
    links = site_links(
        stacks, surveys, {name: each.terms for name, each in results.items()}, options.ties
    )
    pole = PoleTie(results, stacks) if options.joining.pole else None
    if missing := undetermined(stacks, links, pole):
        raise DatumError(_cannot_join(stacks, links, missing))
    links, joined, notes = _share_periodic(stacks, links, options)
    if pole is not None and pole.days:
        notes.append(f"common pole coordinates join {', '.join(pole.shares)} on {pole.days} day(s)")
    means, choices, stand_in = _datum(stacks, joined, options)

    # The links' tests depend on no datum, so a simple one stands in.
    def join(trial: Links, motion: str) -> tuple[LinkEquations, CombinedAdjustment] | None:
        if (linear := motion == VELOCITIES) and undetermined(stacks, trial, pole):
            return None
        equations = LinkEquations(stacks, trial, options.ties.rotations)
        conditions, terms = (equations.design, equations.misclosures), stacks.parameters_of(motion)
        return equations, CombinedAdjustment(
            stacks, conditions, pole if linear else None, [*means, *stand_in], terms=terms
        )

    stated = {
        **options.sigma_factors,
        **({TIES: options.ties.sigma_factor} if options.ties.sigma_factor else {}),
    }
    screened = screen_links(
        stacks, links, join, Weighing(options.joining.weights, stated), options.ties
    )
    frame, adjustment, adjusted = _solve(
        stacks, screened, pole, means, choices, joined, reference, options
    )
    vectors, covariance = frame.vectors, adjusted.covariance
    parameters = adjusted.parameters.reshape(len(results), -1)
    sigmas = np.sqrt(np.maximum(covariance.diagonal(), 0)).reshape(parameters.shape)
    # The waves are about the centre of mass in the techniques that give the origin, and in those
    # that have joined them.
    givers = {name for name in options.givers("origin") if len(results[name].geocentre)}
    about = {period: names if names & givers else givers for period, names in joined.items()}
    geocentre, (co_motions, said) = (
        seasonal_geocentre(frame, about),
        co_motion_table(stacks, screened.links),
    )

    if options.centre_of_figure and geocentre.empty:
        notes.append(NO_CENTRE_OF_MASS)

    def positions(rows: Ints, epoch: float) -> Floats:
        return frame.design(rows, epoch) @ vectors

    return Combination(
        about_centre_of_figure(frame, about) if options.centre_of_figure else frame,
        _transformations(list(results), parameters, sigmas),
        combined_eop(results, stacks, vectors, parameters, screened.variances),
        tie_table(frame.segments, screened.links, positions, options.ties.threshold)[TIE_COLUMNS],
        screened.factors,
        adjusted.square_sum / adjusted.redundancy if adjusted.redundancy > 0 else np.nan,
        adjusted.redundancy,
        [
            *notes,
            *screened.notes,
            *said,
            *(f"{tie.name}: {it}" for tie in surveys for it in tie.notes),
        ],
        _constants(results, stacks, vectors, screened.variances, adjustment, adjusted),
        technique_pairs(
            frame.segments, screened.links, positions, list(results), parameters, covariance
        ),
        co_motions,
        geocentre,
    )


def _solve(
    stacks: StackedTechniques,
    screened: Screened,
    pole: PoleTie | None,
    means: Sequence[MeanZero],
    choices: np.ndarray,
    joined: Mapping[float, set[str]],
    reference: pd.DataFrame | None,
    options: CombinationOptions,
) -> tuple[Frame, CombinedAdjustment, Adjusted]:
    """The frame under all links and its datum. Its covariance takes the place of the stacks'."""
    layout, variances = stacks.layout, screened.variances
    equations = LinkEquations(stacks, screened.links, options.ties.rotations)
    among = {
        period: layout.segments["technique"].isin(names).to_numpy()
        for period, names in joined.items()
    }

    def adjust(first: Floats | None) -> tuple[CombinedAdjustment, Adjusted]:
        try:
            sums = station_sums(
                layout, _core(layout, reference), stacks.terms, choices, first, among
            )
        except DatumError as error:
            raise DatumError(f"{error}. Check reference_frame") from None
        datum = sums.conditions(choices.ravel() != "", sigma_table(options.sigmas, stacks.terms))
        links = equations.design, equations.misclosures
        adjustment = CombinedAdjustment(stacks, links, pole, means, datum)
        try:
            return adjustment, adjustment.solve(variances, equations.covariance(screened.scales))
        except dense.SingularError:
            raise DatumError(
                "the ties, the sites' shared velocities and the datum do not determine the frame. "
                "Add ties (tie_check.csv lists those that were read), or take more of `datum` "
                "from 'reference'"
            ) from None

    adjustment, adjusted = adjust(None)
    if (choices == "weighted").any():
        adjustment, adjusted = adjust(
            adjustment.covariance(variances, adjusted, stacks.covariance.copy())
        )
    subtracted = join_tables([frame.subtracted for frame in stacks.frames.values()])
    vectors = adjustment.vectors(variances, adjusted)
    covariance = adjustment.covariance(variances, adjusted, stacks.covariance)
    frame = Frame(
        _with_site_velocities(layout.segments, screened.links),
        layout.periodic,
        vectors,
        covariance,
        subtracted,
    )
    return frame, adjustment, adjusted


def _with_site_velocities(segments: pd.DataFrame, links: Links) -> pd.DataFrame:
    """A velocity that nothing gave in its stack has one now if its site has."""
    first = {vector: equal[0] for equal in links.shared for vector in equal}
    source, sites = segments["velocity_source"], [first.get(it, it) for it in segments["velocity"]]
    measured = (source == "estimated").groupby(sites).transform("any")
    return segments.assign(velocity_source=source.mask(measured & (source != "estimated"), "site"))


def _constants(
    results: Mapping[str, Stack],
    stacks: StackedTechniques,
    vectors: Floats,
    variances: Floats,
    adjustment: CombinedAdjustment,
    adjusted: Adjusted,
) -> Constants:
    """The stacks' constants, at the values that go with the combined `vectors`."""
    tables, conditional, responses, shared = [], [], [], []
    for (name, result), variance in zip(results.items(), variances, strict=True):
        if len((own := result.constants).table):
            spread = per_axis(selection(stacks.rows[name], len(vectors)))
            responses.append(own.response @ spread)
            changes = responses[-1] @ (vectors - stacks.layout.vectors).ravel()
            tables.append(own.table.assign(technique=name, value=own.table["value"] + changes))
            conditional.append(variance * own.conditional)
            shared.append(variance * own.shared @ spread)
    if not tables:
        return Constants()
    return Constants(
        pd.concat(tables, ignore_index=True),
        block_diag(*conditional),
        np.vstack(responses),
        adjustment.carry(variances, adjusted, np.vstack(shared)),
    )


def _cannot_join(stacks: StackedTechniques, links: Links, missing: Sequence[str]) -> str:
    table = tie_table(stacks.segments, links, stacks.positions).head(_MOST_TIES_QUOTED)
    quoted = [
        f"  {row.site} {row.from_code} to {row.to_code}: "
        + (
            row.reason
            or f"east {1e3 * row.east:.1f}, north {1e3 * row.north:.1f}, up {1e3 * row.up:.1f} mm"
        )
        for row in table.itertuples()
    ]
    return "\n".join(
        [
            "the techniques cannot be joined, as some of their Helmert parameters are not determined:",
            *(f"  {sentence}" for sentence in missing),
            "Each needs ties and equal velocities at three sites far apart, or at two with a common pole.",
            *(
                ["The ties less the stacks as they are (all are in tie_check.csv):", *quoted]
                if quoted
                else []
            ),
        ]
    )


def _share_periodic(
    stacks: StackedTechniques, links: Links, options: CombinationOptions
) -> tuple[Links, dict[float, set[str]], list[str]]:
    """Make periodic terms equal within sites, among the techniques that share enough sites."""
    joined, notes, shared = {}, [], list(links.shared)
    for period, terms in stacks.layout.periodic.groupby("period_days"):
        having = set(terms["technique"])
        names = having if options.share_periodic else set()
        while names:
            sets = equal_periodic(stacks.layout, period, names, options.ties.free_sites)
            if (tied := joinable(stacks, period, sets, names)) == names:
                shared += [each + wave for each in sets for wave in (0, 1)]
                break
            names = tied
        joined[period] = names
        if options.share_periodic and len(having) > 1 and (alone := sorted(having - names)):
            notes.append(
                f"too few sites tie the {period:g}-day terms of {', '.join(alone)}: "
                "they keep their stack's datum"
            )
    return replace(links, shared=shared), joined, notes


def _datum(
    stacks: StackedTechniques, joined: Mapping[float, set[str]], options: CombinationOptions
) -> tuple[list[MeanZero], np.ndarray, list[MeanZero]]:
    """The datum in three parts.

    They are the conditions on the techniques' parameters, the choices (terms, 7) that fall to the
    core stations instead, and conditions on one technique that can stand in for those.
    """
    choices = choice_table(
        {c: "" if options.givers(c) else options.datum[c][0] for c in helmert.COMPONENTS},
        stacks.terms,
    )
    sigmas = sigma_table(options.sigmas, stacks.terms).ravel()
    means, stand_in = [], []
    for i, term in enumerate(stacks.terms):
        members = [name for name in stacks.frames if not term.period or name in joined[term.period]]
        own = np.repeat(np.arange(len(stacks.terms)) == i, 7)
        means += [MeanZero([name], own) for name in stacks.frames if name not in members]
        for component in helmert.COMPONENTS:
            within = helmert.select([component])
            parameters = own & np.tile(within, len(stacks.terms))
            if givers := [name for name in options.givers(component) if name in members]:
                means.append(MeanZero(givers, parameters, sigmas))
            elif members:
                choices[i, within] = (
                    "reference" if options.givers(component) else choices[i, within]
                )
                stand_in.append(MeanZero(members[:1], parameters))
            else:
                choices[i, within] = ""
    return means, choices, stand_in


def _core(layout: Layout, reference: pd.DataFrame | None) -> Core:
    """The core stations of all stacks."""
    segments = layout.segments
    epoch = float(np.average(segments["epoch"], weights=segments["solutions"]))
    if reference is None:
        return Core.none(epoch)
    matched = match_reference(segments, layout.vectors, reference, ("valid_from", "valid_to"))
    rows = np.flatnonzero(segments["core"] & (matched >= 0))
    return Core.of(rows, reference.iloc[matched[rows]], epoch)


def _transformations(names: list[str], parameters: Floats, sigmas: Floats) -> pd.DataFrame:
    columns = [prefix + name for prefix in ("", "sigma_") for name in helmert.NAMES_WITH_RATES]
    table = pd.DataFrame(np.hstack([parameters[:, :14], sigmas[:, :14]]), columns=columns)
    table.insert(0, "technique", names)
    return table
