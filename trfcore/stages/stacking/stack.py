"""Stacking one technique: positions, velocities, periodic terms and constants from its epochs."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from trfcore.arrays import Floats
from trfcore.errors import DatumError
from trfcore.geodesy.segments import Breaks
from trfcore.normals.adjustment import triples
from trfcore.normals.equations import Eliminated, Estimate, NormalEquations, UndeterminedError
from trfcore.normals.frame import Frame, position_design
from trfcore.normals.solution import STATION_KEY
from trfcore.stages.datum.conditions import Layout
from trfcore.stages.datum.reference import Core, choose_core
from trfcore.stages.products import Constants, Stack
from trfcore.stages.stacking import epochs
from trfcore.stages.stacking.datum import StackDatum
from trfcore.stages.stacking.elimination import Recovery
from trfcore.stages.stacking.expansion import Chunk, add_chunk
from trfcore.stages.stacking.options import StackOptions
from trfcore.stages.stacking.selection import select
from trfcore.stages.stacking.series import Series
from trfcore.stages.stacking.stations import loading_gain, velocity_noise
from trfcore.stages.stacking.trajectories import (
    Trajectories,
    borrow_velocities,
    plan_trajectories,
    share_periodic,
)
from trfcore.stages.stacking.unknowns import Unknowns
from trfcore.techniques import LETTERS

#: The covariance is scaled by the variance factor only if that rests on this much redundancy,
#: and never by less than the floor, which only data without noise reach.
_LEAST_REDUNDANCY, _SMALLEST_FACTOR = 10, 1e-2


@dataclass(frozen=True)
class _Solved:
    """The frame's vectors, and the way back to all that was eliminated on the way to them."""

    estimate: Estimate
    constants: Eliminated
    recoveries: list[Recovery]
    own_parameters: pd.DataFrame


def stack(
    chunks: Sequence[Chunk], breaks: Breaks, reference: pd.DataFrame | None, options: StackOptions
) -> Stack:
    """Estimate a technique's frame from its accumulated chunks."""
    series = Series.join([chunk.series for chunk in chunks])
    selection = select(series, breaks, options)
    model = plan_trajectories(series, selection.pieces, selection.used, options.models)
    if options.models.share_periodic == "site":
        model = share_periodic(model)
    model = borrow_velocities(model, reference)
    notes = selection.notes + _model_notes(model)

    segments, core = model.segments.assign(letter=LETTERS[options.kind], core=False), None
    if reference is not None and options.reference is not None:
        rough = _carry_over(selection.model, selection.screening.fit.vectors, model)
        core, said = choose_core(segments, rough, reference, options.reference)
        segments.loc[core.rows, "core"] = True
        notes += said
    layout = Layout(segments, model.periodic, model.apriori)
    unknowns = Unknowns(series, selection.used, model, layout)

    solved = _solve(chunks, unknowns, core, options, None)
    if "weighted" in options.datum.values():
        solved = _solve(chunks, unknowns, core, options, _covariance(solved.estimate))
    estimate, recoveries = solved.estimate, solved.recoveries
    if estimate.redundancy < _LEAST_REDUNDANCY:
        notes.append("too little redundancy for a variance factor: the sigmas are the inputs' own")
    factor, corrections = _variance_factor(estimate), estimate.corrections.reshape(-1, 3)
    frame = Frame(segments, model.periodic, model.apriori + corrections, _covariance(estimate))

    changes = solved.constants.at(estimate.corrections)
    constants, said = _constants(unknowns, solved.constants, changes, factor)
    discrepancies = unknowns.discrepancies(corrections, changes)
    weights = [partial(each.weight, k) for each in chunks for k in range(len(each.series.epochs))]
    residuals = epochs.station_residuals(
        unknowns, recoveries, discrepancies, weights, options.unseen
    )
    loading, remarks = loading_gain(series, selection)
    return Stack(
        frame,
        epochs.helmert_series(
            unknowns, recoveries, discrepancies, residuals, factor, options.unseen
        ),
        epochs.epoch_parameters(unknowns, recoveries, discrepancies, solved.own_parameters, factor),
        epochs.residual_table(unknowns, selection, residuals),
        factor,
        estimate.redundancy,
        notes + said + remarks,
        loading=loading,
        noise=velocity_noise(series, selection, breaks, frame, options.models),
        constants=constants,
    )


def _solve(
    chunks: Sequence[Chunk],
    unknowns: Unknowns,
    core: Core | None,
    options: StackOptions,
    first: Floats | None,
) -> _Solved:
    """Sum the chunks, eliminate the constants, and solve for the frame under its datum."""
    datum = StackDatum.of(unknowns, options)
    normals, recoveries, own = _sum_chunks(chunks, unknowns, datum)
    catalogue = np.append(unknowns.layout.vectors, unknowns.constants.catalogue)
    constant = normals.parameters.constant
    normals.hold_own_datums(constant, catalogue)
    normals, constants = normals.split(constant)
    normals.remove_information(datum.removed_directions(unknowns, recoveries))
    _add_priors(normals, unknowns.model)
    conditions = datum.conditions(unknowns, core, recoveries, options, first)
    try:
        return _Solved(
            normals.solve(constants.onto_the_rest(conditions)), constants, recoveries, own
        )
    except UndeterminedError as error:
        raise DatumError(
            f"{options.technique}: the data and stack.datum do not determine {error.what}. Either "
            "the network falls into parts that share under three stations, or the data lack an "
            "'observed' component, as when an estimated geocentre or antenna offsets take it up"
        ) from None


def _covariance(estimate: Estimate) -> Floats:
    """The cofactor matrix times the variance factor, in its place."""
    return np.multiply(estimate.cofactor, _variance_factor(estimate), out=estimate.cofactor)


def _constants(
    unknowns: Unknowns, eliminated: Eliminated, corrections: Floats, factor: float
) -> tuple[Constants, list[str]]:
    """The constants that the data determine, and a note on any others."""
    model, known = unknowns.constants, np.flatnonzero(eliminated.determined)
    table = model.table.assign(value=model.apriori + corrections).iloc[known]
    root = eliminated.root[known]
    constants = Constants(
        table.reset_index(drop=True), factor * root @ root.T, -eliminated.response[known]
    )
    names = [
        model.parameters.describe(row) for row in np.flatnonzero(~eliminated.determined).tolist()
    ]
    return constants, [f"the data do not determine {', '.join(names)}"] if names else []


def _variance_factor(estimate: Estimate) -> float:
    if estimate.redundancy < _LEAST_REDUNDANCY:
        return 1.0
    return max(estimate.square_sum / estimate.redundancy, _SMALLEST_FACTOR)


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


def _sum_chunks(
    chunks: Sequence[Chunk], unknowns: Unknowns, datum: StackDatum
) -> tuple[NormalEquations, list[Recovery], pd.DataFrame]:
    """The normal equations, what recovers each epoch's own unknowns, and its own parameters."""
    normals = NormalEquations.zeros(unknowns.parameters, unknowns.apriori)
    recoveries, tables, starts = [], [], np.zeros(3, dtype=int)
    for chunk in chunks:
        series, seen = chunk.series, chunk.series.constants
        counts = (
            len(series.pieces),
            len(seen.apriori),
            series.misclosures.size + len(seen.misclosures),
        )
        pieces, constants, rows = map(np.arange, starts, starts + counts)
        starts += counts
        found, table = add_chunk(
            normals,
            chunk,
            partial(unknowns.maps, pieces, constants),
            np.append(unknowns.shifts[0][pieces], unknowns.shifts[1][constants]),
            unknowns.used_rows[rows],
            datum.per_epoch,
            datum.unseen,
        )
        recoveries += found
        tables.append(table)
    return normals, recoveries, pd.concat(tables, ignore_index=True)


def _add_priors(normals: NormalEquations, model: Trajectories) -> None:
    rows, values = triples(model.prior_rows), model.prior_values.ravel()
    weights = model.prior_sigmas.ravel() ** -2
    normals.matrix[rows, rows] += weights
    normals.vector[rows] += weights * values
    normals.square_sum += float(weights @ values**2)
    normals.observations += len(rows)
