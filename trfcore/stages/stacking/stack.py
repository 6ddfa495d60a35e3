"""Stacking one technique: positions, velocities and periodic terms from its epochs."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from trfcore.arrays import Floats, Mask
from trfcore.errors import DatumError
from trfcore.geodesy.segments import Breaks
from trfcore.normals import dense
from trfcore.normals.adjustment import triples
from trfcore.normals.equations import Estimate, NormalEquations
from trfcore.normals.frame import Frame, describe_unknown, position_design
from trfcore.normals.solution import STATION_KEY
from trfcore.stages.datum.conditions import Layout
from trfcore.stages.datum.reference import choose_core
from trfcore.stages.products import Stack
from trfcore.stages.stacking.datum import remove_datum, stack_conditions
from trfcore.stages.stacking.epochs import epoch_results
from trfcore.stages.stacking.expansion import Chunk, Recovery, add_period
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
from trfcore.techniques import LETTERS

#: The covariance is scaled by the variance factor only if that rests on this much redundancy,
#: and never by less than the floor, which only data without noise reach.
_LEAST_REDUNDANCY, _SMALLEST_FACTOR = 10, 1e-2


def stack(
    periods: Sequence[Chunk], breaks: Breaks, reference: pd.DataFrame | None, options: StackOptions
) -> Stack:
    """Estimate positions and velocities from a technique's accumulated periods."""
    series = Series.join([period.series for period in periods])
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
    terms = layout.terms(model.has_velocities)
    design = model.design(series.piece_of, series.times)
    misclosures = series.misclosures + model.shifts(series)[series.piece_of]

    def solve(first: Floats | None) -> tuple[Estimate, list[Recovery], pd.DataFrame]:
        normals, recoveries, eop = _sum_periods(periods, series, model, selection.used, options)
        if options.method == "neq" and options.freed.any():
            remove_datum(normals, layout, terms, options.freed)
        _add_priors(normals, model)
        conditions = stack_conditions(
            layout, terms, core, series, design, misclosures, recoveries, options, first
        )
        try:
            return normals.solve(conditions), recoveries, eop
        except dense.SingularError as error:
            raise DatumError(
                f"{options.technique}: the data and stack.datum do not determine "
                f"{describe_unknown(segments, model.periodic, error.index)}. Either the network falls "
                "into parts that share under three stations, or the data lack an 'observed' component"
            ) from None

    estimate, recoveries, eop = solve(None)
    if "weighted" in options.datum.values():
        np.multiply(estimate.cofactor, _variance_factor(estimate), out=estimate.cofactor)
        estimate, recoveries, eop = solve(estimate.cofactor)
    if estimate.redundancy < _LEAST_REDUNDANCY:
        notes.append("too little redundancy for a variance factor: the sigmas are the inputs' own")
    factor, corrections = _variance_factor(estimate), estimate.corrections.reshape(-1, 3)
    covariance = np.multiply(estimate.cofactor, factor, out=estimate.cofactor)
    frame = Frame(segments, model.periodic, model.apriori + corrections, covariance)

    segment, discrepancies = model.segment_of[series.piece_of], misclosures - design @ corrections
    results = epoch_results(
        series, selection, segment, discrepancies, recoveries, eop, factor, options
    )
    loading, said = loading_gain(series, selection)
    noise = velocity_noise(series, selection, breaks, frame, options.models)
    return Stack(
        frame, *results, factor, estimate.redundancy, notes + said, loading=loading, noise=noise
    )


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


def _sum_periods(
    periods: Sequence[Chunk],
    series: Series,
    model: Trajectories,
    used: Mask,
    options: StackOptions,
) -> tuple[NormalEquations, list[Recovery], pd.DataFrame]:
    normals, recoveries, eop = NormalEquations.zeros(model.apriori.size), [], []
    shifts = model.shifts(series)
    piece_stops = np.cumsum([len(period.series.pieces) for period in periods])[:-1]
    row_stops = np.cumsum([len(period.series.observations) for period in periods])[:-1]
    own_pieces = np.split(np.arange(len(shifts)), piece_stops)
    for period, own, kept in zip(periods, own_pieces, np.split(used, row_stops), strict=True):
        maps = partial(model.maps, own)
        added = add_period(
            normals, period, maps, shifts[own], kept, options.per_epoch, options.unseen
        )
        recoveries += added[0]
        eop.append(added[1])
    return normals, recoveries, pd.concat(eop, ignore_index=True)


def _add_priors(normals: NormalEquations, model: Trajectories) -> None:
    rows, values = triples(model.prior_rows), model.prior_values.ravel()
    weights = model.prior_sigmas.ravel() ** -2
    normals.matrix[rows, rows] += weights
    normals.vector[rows] += weights * values
    normals.square_sum += float(weights @ values**2)
    normals.observations += len(rows)
