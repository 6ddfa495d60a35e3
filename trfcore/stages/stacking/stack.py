"""Stacking one technique: positions, velocities, periodic terms and constants from its epochs."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from trfcore.arrays import Floats, Ints
from trfcore.errors import DatumError
from trfcore.geodesy.segments import Breaks
from trfcore.normals.equations import UndeterminedError
from trfcore.normals.frame import Frame, position_design
from trfcore.normals.solution import STATION_KEY
from trfcore.stages.datum.conditions import Layout
from trfcore.stages.datum.geocentre import (
    NO_CENTRE_OF_MASS,
    about_centre_of_figure,
    seasonal_geocentre,
)
from trfcore.stages.datum.reference import choose_core
from trfcore.stages.products import Constants, Stack
from trfcore.stages.stacking import epochs
from trfcore.stages.stacking.datum import StackDatum
from trfcore.stages.stacking.expansion import Chunk, evened
from trfcore.stages.stacking.minor_periods import fitted_terms, minor_vectors, spent_degrees
from trfcore.stages.stacking.options import StackOptions
from trfcore.stages.stacking.selection import Selection, select
from trfcore.stages.stacking.series import Series
from trfcore.stages.stacking.solving import LEAST_REDUNDANCY, Solved, Summed, solve, sum_chunks
from trfcore.stages.stacking.stations import loading_gain
from trfcore.stages.stacking.trajectories import (
    Trajectories,
    borrow_velocities,
    plan_trajectories,
    share_periodic,
)
from trfcore.stages.stacking.true_errors import (
    StationNoise,
    station_noise,
    velocity_sigmas,
    velocity_table,
    with_true_errors,
)
from trfcore.stages.stacking.unknowns import Unknowns
from trfcore.stages.stacking.weak import LEFT_OUT, TIED_SIGMA, Weakness, weak_vectors
from trfcore.techniques import LETTERS

#: The sums of more unknowns gain more by a further thread than by having the noise found beside them.
_MOST_BESIDE_NOISE = 10_000


def stack(
    chunks: Sequence[Chunk],
    breaks: Breaks,
    reference: pd.DataFrame | None,
    options: StackOptions,
    meanwhile: Callable[[Callable], AbstractContextManager[Callable]] = nullcontext,
) -> Stack:
    """Estimate a technique's frame from its accumulated chunks.

    The stations' noise does not depend on the solution, and `meanwhile` may find it beside the sums.
    """
    series = Series.join([chunk.series for chunk in chunks])
    selection, weakness = select(series, breaks, options), Weakness()
    weights = evened(1 / selection.screening.factors.solutions)
    while True:
        datum, notes = _plan(series, selection, weakness, reference, options)
        unknowns, model = datum.unknowns, datum.unknowns.model
        tied, positions = weakness.position_priors(model, reference)
        priors = [
            (model.prior_rows, model.prior_values, model.prior_sigmas),
            (tied, positions, np.full_like(positions, TIED_SIGMA)),
        ]
        find_noise = partial(station_noise, unknowns, selection, options.minor_periods)
        is_beside = options.models.noise and model.apriori.size <= _MOST_BESIDE_NOISE
        with (meanwhile if is_beside else nullcontext)(find_noise) as found_noise:
            summed = sum_chunks(chunks, weights, datum)
        solved, undetermined = _solve_if_determined(summed, datum, priors)
        del summed
        solved = solved or solve(sum_chunks(chunks, weights, datum), datum, priors, loosely=True)
        sigmas = series.sigmas / np.sqrt(weights[series.epoch_of, None])
        weak = weak_vectors(unknowns, sigmas, solved.estimate.cofactor, datum.terms)
        if (left_out := weakness.learn(unknowns, weak, reference)) is None:
            break
        selection = replace(selection, reasons=np.where(left_out, LEFT_OUT, selection.reasons))
        del solved
    if undetermined:
        raise DatumError(
            f"{options.technique}: the data and stack.datum do not determine {undetermined}. The "
            "data lack an 'observed' component, as when an estimated geocentre takes it up"
        )
    if "weighted" in options.datum.values():
        solved = solve(sum_chunks(chunks, weights, datum), datum, priors, solved.covariance())
    noise = found_noise() if options.models.noise else {}
    result = _results(chunks, weights, selection, datum, solved, noise)
    listed = weakness.table(model.segments)
    if len(listed):
        codes = ", ".join(listed["code"].unique())
        notes.append(
            f"the data do not fully determine these stations; see weak_stations.csv: {codes}"
        )
    return replace(result, notes=selection.notes + notes + result.notes, weak=listed)


def _solve_if_determined(
    summed: Summed, datum: StackDatum, priors: Sequence[tuple[Ints, Floats, Floats]]
) -> tuple[Solved | None, str]:
    """The solution; or else the first parameter that needs a loose prior."""
    try:
        return solve(summed, datum, priors), ""
    except UndeterminedError as error:
        return None, error.what


def _plan(
    series: Series,
    selection: Selection,
    weakness: Weakness,
    reference: pd.DataFrame | None,
    options: StackOptions,
) -> tuple[StackDatum, list[str]]:
    """The unknowns that the used observations can carry, with their datum; and notes."""
    model = plan_trajectories(
        series,
        selection.pieces,
        selection.used,
        options.models,
        weakness.velocities,
        weakness.waves,
    )
    if options.models.share_periodic == "site":
        model = share_periodic(model)
    model = borrow_velocities(model, reference)
    notes, tied = _model_notes(model), weakness.tied_segments(model)
    segments, core = model.segments.assign(letter=LETTERS[options.kind], core=False), None
    if reference is not None and options.reference is not None:
        rough = _carry_over(selection.model, selection.screening.fit.vectors, model)
        core, said = choose_core(segments, rough, reference, options.reference)
        core = core.subset(~tied[core.rows])
        segments.loc[core.rows, "core"] = True
        notes += said
    layout = Layout(segments, model.periodic, model.apriori)
    subtracted, degrees = None, 0.0
    if (minor := minor_vectors(selection.model, options.minor_periods)).any():
        fit = selection.screening.fit
        subtracted = fit.design @ (minor[:, None] * fit.vectors)
        degrees = spent_degrees(fit.variances[minor], len(options.minor_periods))
        periods = ", ".join(f"{period:g}" for period in options.minor_periods)
        notes.append(
            f"the terms of {periods} days are fitted first and subtracted; see periodic.csv"
            + ("" if options.models.noise else ". The sigmas allow for that only with models.noise")
        )
    unknowns = Unknowns(series, selection.used, model, layout, subtracted, degrees)
    return StackDatum(unknowns, core, tied, options), notes


def _results(
    chunks: Sequence[Chunk],
    weights: Floats,
    selection: Selection,
    datum: StackDatum,
    solved: Solved,
    noise: dict[tuple[str, str], StationNoise],
) -> Stack:
    """The frame with its true errors, and all that follows from it by back-substitution."""
    unknowns, options, estimate = datum.unknowns, datum.options, solved.estimate
    factor, corrections = solved.variance_factor, estimate.corrections.reshape(-1, 3)
    layout, recoveries, unseen = unknowns.layout, solved.recoveries, options.unseen
    frame = Frame(
        layout.segments,
        layout.periodic,
        layout.vectors + corrections,
        solved.covariance(),
        fitted_terms(selection.model, selection.screening.fit, options.minor_periods),
    )
    changes = solved.constants.at(estimate.corrections)
    constants, notes = _constants(datum, solved, changes, frame.covariance)
    formal, of_stations = velocity_sigmas(frame), selection.screening.factors.stations
    frame = with_true_errors(
        frame, noise, of_stations / factor, *datum.on_the_core(solved.conditions)
    )
    numbers = frame.segments[STATION_KEY].merge(
        selection.pieces.drop_duplicates("station"), how="left"
    )

    own_origin = [
        term.period
        for term, choices in zip(datum.terms, datum.choices, strict=True)
        if choices[0] in ("internal", "observed") and not unseen[0]
    ]
    about = dict.fromkeys(own_origin, (options.technique,))
    geocentre = seasonal_geocentre(frame, about)
    frame = about_centre_of_figure(frame, about) if options.centre_of_figure else frame

    if options.centre_of_figure and geocentre.empty:
        notes.append(NO_CENTRE_OF_MASS)
    if estimate.redundancy < LEAST_REDUNDANCY:
        notes.append("too little redundancy for a variance factor: the sigmas are the inputs' own")
    discrepancies = unknowns.discrepancies(corrections, changes)
    matrices = [partial(each.weight, k) for each in chunks for k in range(len(each.series.epochs))]
    residuals = epochs.station_residuals(unknowns, recoveries, discrepancies, matrices, unseen)
    loading, remarks = loading_gain(unknowns.series, selection)
    return Stack(
        frame,
        epochs.helmert_series(
            unknowns, recoveries, discrepancies, residuals, factor, weights, unseen
        ),
        epochs.epoch_parameters(unknowns, recoveries, discrepancies, solved.own_parameters, factor),
        epochs.residual_table(unknowns, selection, residuals),
        factor,
        estimate.redundancy,
        notes + remarks,
        loading=loading,
        noise=velocity_table(frame, formal, noise, np.sqrt(of_stations[numbers["station"]])),
        constants=constants,
        geocentre=geocentre,
        centre_of_figure=options.centre_of_figure,
    )


def _constants(
    datum: StackDatum, solved: Solved, corrections: Floats, covariance: Floats
) -> tuple[Constants, list[str]]:
    """The constants that the data determine, and a note on any others.

    With K their cofactor, conditions C dx = c of cofactor S hand their noise on to a frame of
    formal `covariance` Q: the two share -K C2' inv(S) C Q.
    """
    model, eliminated, conditions = datum.unknowns.constants, solved.constants, solved.conditions
    known = np.flatnonzero(eliminated.determined)
    table = model.table.assign(value=model.apriori + corrections).iloc[known]
    root, through = eliminated.root[known], solved.on_constants @ eliminated.root
    gain = root @ through.T @ np.linalg.pinv(conditions.covariance, hermitian=True)
    constants = Constants(
        table.reset_index(drop=True),
        solved.variance_factor * root @ root.T,
        -eliminated.response[known],
        -np.linalg.multi_dot([gain, conditions.matrix, covariance]),
    )
    names = [
        model.parameters.describe(row) for row in np.flatnonzero(~eliminated.determined).tolist()
    ]
    return constants, [f"the data do not determine {', '.join(names)}"] if names else []


def _model_notes(model: Trajectories) -> list[str]:
    sources = model.segments["velocity_source"].value_counts()
    fates = {
        "site": "take their site's",
        "reference": "take the reference's",
        "none": "keep a position alone",
    }
    notes = [
        f"{sources[source]} segment(s) are too short for a velocity and {fate}"
        for source, fate in fates.items()
        if source in sources
    ]
    stations = len(model.segments.drop_duplicates(STATION_KEY))
    for period in model.periods_days:
        if missing := stations - (model.periodic["period_days"] == period).sum():
            notes.append(
                f"{missing} station(s) are too short or sparse for the {period:g}-day term"
            )
    return notes


def _carry_over(rough: Trajectories, vectors: Floats, model: Trajectories) -> Floats:
    """The rough fit's positions and velocities, in the final model's layout."""
    alive = model.segment_of >= 0
    old = np.empty(len(model.segments), dtype=np.intp)
    old[model.segment_of[alive]] = rough.segment_of[alive]
    carried = np.zeros_like(model.apriori)
    epochs = model.segments["epoch"].to_numpy()
    carried[: len(old)] = position_design(rough.segments, old, epochs, len(vectors)) @ vectors
    own = (model.segments["velocity_source"] != "site").to_numpy()
    carried[model.segments["velocity"][own]] = vectors[
        rough.segments["velocity"].to_numpy()[old[own]]
    ]
    borrowed = model.prior_values.any(axis=1)
    carried[model.prior_rows[borrowed]] = model.prior_values[borrowed]
    return carried
