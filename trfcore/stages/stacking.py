"""Stacking one technique: positions, velocities and periodic terms from its epochs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy import sparse

from trfcore.arrays import Floats, Mask
from trfcore.config import Models, Outliers, ReferenceFrame
from trfcore.errors import DatumError
from trfcore.geodesy import helmert
from trfcore.geodesy.ellipsoid import to_local
from trfcore.geodesy.segments import Breaks, straddles
from trfcore.normals import dense
from trfcore.normals.adjustment import per_axis, selection, triples
from trfcore.normals.equations import Conditions, NormalEquations
from trfcore.normals.frame import Frame, describe_unknown, position_design
from trfcore.normals.solution import STATION_KEY
from trfcore.stages.accumulate import Series, time_functions
from trfcore.stages.expansion import Period, Recovery, add_period
from trfcore.stages.products import Stack
from trfcore.stages.reference import Core, choose_core, datum_estimator
from trfcore.stages.screening import screen
from trfcore.stages.trajectories import (
    Trajectories,
    borrow_velocities,
    place_pieces,
    plan_trajectories,
)
from trfcore.techniques import DEFECTS, LETTERS

#: The covariance is scaled by the variance factor only if that rests on this much redundancy,
#: and never by less than the floor, which only data without noise reach.
_LEAST_REDUNDANCY, _SMALLEST_FACTOR = 10, 1e-2


@dataclass(frozen=True)
class StackOptions:
    """A technique, and the parts of the config that its stack depends on."""

    technique: str
    kind: str
    #: `reference`, `internal` or `observed`, for origin, scale and orientation.
    datum: Mapping[str, str]
    models: Models
    outliers: Outliers
    reference: ReferenceFrame | None

    def parameters(self, *choices: str) -> Mask:
        """The Helmert parameters whose datum is one of the choices."""
        return helmert.select(name for name, choice in self.datum.items() if choice in choices)


def stack(
    periods: Sequence[Period], breaks: Breaks, reference: pd.DataFrame | None, options: StackOptions
) -> Stack:
    """Estimate positions and velocities from a technique's accumulated periods."""
    notes = []
    series = Series.join([period.series for period in periods])
    pieces = place_pieces(series.pieces, breaks)
    limits = pieces[["valid_from", "valid_to"]].to_numpy()[series.piece_of]
    whole = ~straddles(*series.observations[["start", "end"]].to_numpy().T, *limits.T)
    if not whole.any():
        raise DatumError(f"{options.technique}: every station's data straddle a discontinuity")

    rough = plan_trajectories(series, pieces, whole, options.models)
    threshold = options.outliers.threshold if options.outliers.enabled else None
    scores, rough_vectors, finished = screen(
        series, pieces["station"].to_numpy(), rough, whole, threshold
    )
    if not finished:
        notes.append("the search for outliers stopped at its limit of rounds, with some left")
    used = whole & (scores == 0)
    model = borrow_velocities(plan_trajectories(series, pieces, used, options.models), reference)
    notes += _model_notes(model)

    normals, recoveries, eop = _sum_periods(periods, series, model, used, options)
    design = model.design(series.piece_of, series.times)
    misclosures = series.misclosures + model.shifts(series)[series.piece_of]
    conditions = _internal_conditions(series, model, design, misclosures, recoveries, options)
    segments = model.segments.assign(
        technique=options.technique, letter=LETTERS[options.kind], core=False
    )
    if reference is not None and options.reference is not None:
        vectors = _carry_over(rough, rough_vectors, model)
        core, dropped = choose_core(model.segments, vectors, reference, options.reference)
        segments.loc[core.rows, "core"] = True
        conditions += _reference_conditions(model, core, options)
        if dropped:
            notes.append(
                f"not in the core, as they disagree with the reference: {', '.join(dropped)}"
            )

    periodic = model.periodic.assign(technique=options.technique)
    try:
        estimate = normals.solve(Conditions.join(conditions, model.apriori.size))
    except dense.SingularError as error:
        raise DatumError(
            f"{options.technique}: the data and stack.datum do not determine "
            f"{describe_unknown(segments, periodic, error.index)}. Either the network falls into "
            "parts that share under three stations, or the data lack an 'observed' component"
        ) from None
    factor = 1.0
    if estimate.redundancy >= _LEAST_REDUNDANCY:
        factor = max(estimate.square_sum / estimate.redundancy, _SMALLEST_FACTOR)
    else:
        notes.append("too little redundancy for a variance factor: the sigmas are the inputs' own")
    covariance = np.multiply(estimate.cofactor, factor, out=estimate.cofactor)
    corrections = estimate.corrections.reshape(-1, 3)
    frame = Frame(segments, periodic, model.apriori + corrections, covariance)

    discrepancies = misclosures - design @ corrections
    discrepancies[model.segment_of[series.piece_of] < 0] = np.nan
    parameters, changes, local = _back_substitute(
        series, discrepancies, used, recoveries, factor, options
    )
    variances = eop.pop("variance") + np.concatenate([each.eop_variances for each in recoveries])
    eop = eop.assign(value=eop["value"] + changes, sigma=np.sqrt(factor * variances))
    eop = eop[eop["sigma"] > 0]
    residuals = pieces[[*STATION_KEY, "soln"]].iloc[series.piece_of].reset_index(drop=True)
    residuals[["east", "north", "up"]] = local
    reasons = np.select(
        [~whole, ~used], ["straddles a discontinuity", "disagrees with its trajectory"], ""
    )
    residuals = residuals.assign(
        epoch=series.times, normalised=np.where(scores > 0, scores, np.nan), reason=reasons
    )
    return Stack(frame, parameters, eop, residuals, factor, estimate.redundancy, notes)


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
    periods: Sequence[Period],
    series: Series,
    model: Trajectories,
    used: Mask,
    options: StackOptions,
) -> tuple[NormalEquations, list[Recovery], pd.DataFrame]:
    normals, recoveries, eop = NormalEquations.zeros(model.apriori.size), [], []
    unseen = helmert.select(DEFECTS[options.kind])
    seen = options.parameters("reference", "internal") & ~unseen
    shifts = model.shifts(series)
    piece_stops = np.cumsum([len(period.series.pieces) for period in periods])[:-1]
    row_stops = np.cumsum([len(period.series.observations) for period in periods])[:-1]
    own_pieces = np.split(np.arange(len(shifts)), piece_stops)
    for period, own, kept in zip(periods, own_pieces, np.split(used, row_stops), strict=True):
        added = add_period(
            normals, period, partial(model.maps, own), shifts[own], kept, seen, unseen
        )
        recoveries += added[0]
        eop.append(added[1])

    rows, values, weights = (
        triples(model.prior_rows),
        model.prior_values.ravel(),
        model.prior_sigmas.ravel() ** -2,
    )
    normals.matrix[rows, rows] += weights
    normals.vector[rows] += weights * values
    normals.square_sum += float(weights @ values**2)
    normals.observations += len(rows)
    return normals, recoveries, pd.concat(eop, ignore_index=True)


def _internal_conditions(
    series: Series,
    model: Trajectories,
    design: sparse.csr_array,
    misclosures: Floats,
    recoveries: Sequence[Recovery],
    options: StackOptions,
) -> list[Conditions]:
    """Sum f p = 0 over the epochs, for each time function f that the stations have.

    With p = G (l - A dx) these are conditions on dx, whose values carry the noise of G l.
    """
    internal = options.parameters("internal")
    if not internal.any():
        return []
    epochs = series.epochs["epoch"].to_numpy()
    periods = list(model.periodic["period_days"].unique())
    functions = time_functions(epochs, epochs.mean(), periods)
    if not model.has_velocities:
        functions = np.delete(functions, 1, axis=1)
    count = functions.shape[1] * internal.sum()
    matrix, values, covariance = (
        np.zeros((count, model.apriori.size)),
        np.zeros(count),
        np.zeros((count, count)),
    )
    determined = 0
    for f, rows, recovery in zip(functions, series.rows_by_epoch(), recoveries, strict=True):
        if recovery.helmert is not None:
            gain = recovery.helmert[internal]
            matrix += np.kron(f[:, None], gain @ per_axis(design[rows]))
            values += np.kron(f, gain @ misclosures[rows].ravel())
            covariance += np.kron(
                np.outer(f, f), recovery.helmert_cofactor[np.ix_(internal, internal)]
            )
            determined += 1
    if determined < functions.shape[1]:
        raise DatumError(
            f"{options.technique}: only {determined} epoch(s) determine their Helmert parameters, "
            "too few for an 'internal' datum. The others have under three stations, or files "
            "from which that component was removed. Use 'reference'"
        )
    return [Conditions(matrix, values, covariance)]


def _reference_conditions(
    model: Trajectories, core: Core, options: StackOptions
) -> list[Conditions]:
    """Minimum constraints on positions and velocities, and no net periodic motion of the core."""
    parameters = options.parameters("reference")
    if not parameters.any():
        return []
    try:
        conditions = core.conditions(
            model.segments, model.apriori, parameters, model.has_velocities
        )
        stations = model.segments.assign(
            row=model.segments.index, core=model.segments.index.isin(core.rows)
        )
        stations = stations.sort_values("core", kind="stable").drop_duplicates(
            STATION_KEY, keep="last"
        )
        for _, terms in model.periodic.merge(stations, on=STATION_KEY).groupby("period_days"):
            carriers = terms[terms["core"]] if terms["core"].sum() >= 3 else terms
            estimator = datum_estimator(model.apriori[carriers["row"]])[parameters]
            for wave in (0, 1):
                pick = selection(carriers["cosine"].to_numpy() + wave, len(model.apriori))
                conditions.append(Conditions.exact(estimator @ per_axis(pick)))
    except DatumError as error:
        raise DatumError(
            f"{options.technique}: {error}. Check reference_frame, or set "
            f"techniques.{options.technique}.stack.datum to 'internal'"
        ) from None
    return conditions


def _back_substitute(
    series: Series,
    discrepancies: Floats,
    used: Mask,
    recoveries: Sequence[Recovery],
    factor: float,
    options: StackOptions,
) -> tuple[pd.DataFrame, Floats, Floats]:
    """Each epoch's Helmert parameters and EOP corrections, and the local residuals."""
    estimated = options.parameters("reference", "internal")
    seen = estimated & ~helmert.select(DEFECTS[options.kind])
    residuals = np.full_like(discrepancies, np.nan)
    epochs, eop = [], []
    for epoch, rows, recovery in zip(
        series.epochs["epoch"], series.rows_by_epoch(), recoveries, strict=True
    ):
        positions, kept = series.apriori[series.piece_of[rows]], used[rows]
        known = np.where(kept[:, None], discrepancies[rows], 0).ravel()
        parameters, wrms = np.full(7, np.nan), np.full(3, np.nan)
        if recovery.helmert is not None:
            parameters = recovery.helmert @ known
            fitted = (helmert.design(positions) @ parameters).reshape(-1, 3)
            residuals[rows] = to_local(positions, discrepancies[rows] - fitted)
            weights = series.sigmas[rows][kept] ** -2
            wrms = np.sqrt(np.average(residuals[rows][kept] ** 2, weights=weights, axis=0))
        sigmas = np.sqrt(factor * recovery.helmert_cofactor.diagonal())
        sigmas = np.where(seen & ~np.isnan(parameters), sigmas, np.nan)
        epochs.append((epoch, kept.sum(), *wrms, *np.where(estimated, parameters, np.nan), *sigmas))
        eop.append(recovery.eop_response @ known)

    columns = ["epoch", "stations", "wrms_east", "wrms_north", "wrms_up", *helmert.NAMES]
    table = pd.DataFrame(epochs, columns=columns + [f"sigma_{name}" for name in helmert.NAMES])
    return table, np.concatenate(eop), residuals
