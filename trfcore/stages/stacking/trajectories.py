"""The unknowns of a stack: which segments, velocities and periodic terms the data can carry."""

from bisect import bisect
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from trfcore.arrays import Floats, Ints, Mask
from trfcore.config import Models
from trfcore.geodesy.epochs import DAYS_PER_YEAR
from trfcore.geodesy.segments import Breaks
from trfcore.normals.frame import VELOCITY, VELOCITY_SIGMA, cosine_rows, time_functions
from trfcore.normals.solution import STATION_KEY
from trfcore.stages.datum.reference import match_reference
from trfcore.stages.stacking.series import Series
from trfcore.stages.stations.identity import SITE_RADIUS, site_of, stated_domes

#: Sigma (m/yr) about zero of a velocity that nothing else gives. It lets a short segment move
#: with its plate without making the system singular; such a velocity is not published.
_ANY_VELOCITY = 0.1
#: Sigma (m/yr) of a reference velocity for which the file gives none.
_UNSTATED_SIGMA = 1e-3
#: A periodic term needs this share of the weight that evenly spread phases would give it.
_PHASE_COVERAGE = 0.1
_FEWEST_PERIODIC_STATIONS = 3
_NAMES = ["technique", *STATION_KEY]


def place_pieces(pieces: pd.DataFrame, breaks: Breaks, technique: str = "") -> pd.DataFrame:
    """The pieces with their station's number, solution number and intervals of validity."""
    rows = []
    for code, point, time in pieces[[*STATION_KEY, "time"]].to_numpy().tolist():
        bounds, velocity = breaks.bounds((code, point)), breaks.bounds((code, point), velocity=True)
        i, j = bisect(bounds, time), bisect(velocity, time)
        rows.append(
            (breaks.numbers((code, point))[i - 1], *bounds[i - 1 : i + 1], *velocity[j - 1 : j + 1])
        )
    columns = ["soln", "valid_from", "valid_to", "velocity_from", "velocity_to"]
    placed = pieces.join(pd.DataFrame(rows, columns=columns))
    station = placed.groupby(STATION_KEY).ngroup().to_numpy()
    domes = stated_domes(placed["domes"], station)[station]
    return placed.assign(technique=technique, station=station, domes=domes)


@dataclass(frozen=True)
class Trajectories:
    """The vectors of a stack, laid out as in a `Frame`, and how pieces depend on them."""

    segments: pd.DataFrame
    periodic: pd.DataFrame
    periods_days: list[float]
    apriori: Floats
    #: Each piece's segment; -1 if none of its observations is used.
    segment_of: Ints
    #: Pseudo-observations of the velocities that are not estimated: rows, values and sigmas.
    prior_rows: Ints
    prior_values: Floats
    prior_sigmas: Floats

    @property
    def has_velocities(self) -> bool:
        """Whether any velocity comes from the data, so that the rates need a datum."""
        return bool((self.segments["velocity_source"] == "estimated").any())

    def maps(self, pieces: Ints, centre: float) -> list[sparse.csr_array]:
        """For each time function about `centre`, its coefficient per piece from the vectors."""
        segment = self.segment_of[pieces]
        shape = (len(pieces), len(self.apriori))

        def pick(rows: Ints) -> sparse.csr_array:
            used = np.flatnonzero((segment >= 0) & (rows >= 0))
            return sparse.csr_array((np.ones(len(used)), (used, rows[used])), shape)

        velocity = pick(self.segments["velocity"].to_numpy()[segment])
        years = (centre - self.segments["epoch"].to_numpy()[segment]) / DAYS_PER_YEAR
        maps = [pick(segment) + sparse.diags_array(years) @ velocity, velocity]
        for period in self.periods_days:
            rows = cosine_rows(self.segments, self.periodic, period)[segment]
            maps += [pick(rows), pick(rows + 1)]
        return maps

    def design(self, pieces: Ints, times: Floats) -> sparse.csr_array:
        """The positions of pieces at the times, as a design on the vectors."""
        centre = float(times.mean())
        maps = self.maps(np.arange(len(self.segment_of)), centre)
        functions = time_functions(times, centre, self.periods_days)
        terms = [
            sparse.diags_array(f) @ each[pieces] for f, each in zip(functions.T, maps, strict=True)
        ]
        return sparse.csr_array(sum(terms[1:], terms[0]))

    def shifts(self, series: Series) -> Floats:
        """What moves each piece's misclosures from its own a priori to its segment's."""
        return np.where(
            self.segment_of[:, None] >= 0, series.apriori - self.apriori[self.segment_of], 0
        )


def plan_trajectories(
    series: Series,
    pieces: pd.DataFrame,
    used: Mask,
    models: Models,
    weak_velocities: Collection[tuple] = (),
    weak_waves: Collection[tuple] = (),
) -> Trajectories:
    """The unknowns for the used observations. `pieces` comes from `place_pieces`.

    The weak velocities (code, point, `velocity_from`) are not estimated, nor the periodic terms of
    the stations (code, point) with weak waves.
    """
    seen = series.observations[used].assign(time=series.times[used])
    per_piece = seen.groupby("piece").agg(
        start=("start", "min"),
        end=("end", "max"),
        first=("time", "min"),
        last=("time", "max"),
        total=("time", "sum"),
        solutions=("time", "size"),
    )
    alive = pieces.join(per_piece, how="inner")
    groups = alive.groupby(["station", "valid_from"])
    constant = [
        "technique",
        "code",
        "point",
        "soln",
        "domes",
        "description",
        "valid_to",
        "velocity_from",
        "velocity_to",
    ]
    summed = {
        "start": "min",
        "end": "max",
        "first": "min",
        "last": "max",
        "total": "sum",
        "solutions": "sum",
    }
    segments = groups.agg(dict.fromkeys(constant, "last") | summed).reset_index()
    segments["epoch"] = segments["total"] / segments["solutions"]
    segment_of = np.full(len(pieces), -1)
    segment_of[alive.index] = groups.ngroup()
    positions = pd.DataFrame(series.positions[used]).groupby(segment_of[seen["piece"]]).median()

    # A jump takes with it all that the time between two segments would say about their velocity.
    group = segments.groupby(["station", "velocity_from"]).ngroup().to_numpy()
    years = np.sqrt(np.bincount(group, (segments["last"] - segments["first"]) ** 2)) / DAYS_PER_YEAR
    estimated = years >= models.min_velocity_years
    names = segments[[*STATION_KEY, "velocity_from"]].itertuples(index=False, name=None)
    estimated[group[[name in weak_velocities for name in names]]] = False
    segments["velocity"] = len(segments) + group
    segments["velocity_source"] = np.where(estimated[group], "estimated", "none")

    periodic = _periodic_terms(
        segments, segment_of[seen["piece"]], seen["time"].to_numpy(), models, weak_waves
    )
    periodic["cosine"] = len(segments) + len(years) + 2 * np.arange(len(periodic))
    apriori = np.zeros((len(segments) + len(years) + 2 * len(periodic), 3))
    apriori[: len(segments)] = positions
    short = len(segments) + np.flatnonzero(~estimated)
    return Trajectories(
        segments.drop(columns=["station", "first", "last", "total"]),
        periodic,
        list(models.periods_days),
        apriori,
        segment_of,
        short,
        np.zeros((len(short), 3)),
        np.full((len(short), 3), _ANY_VELOCITY),
    )


def _periodic_terms(
    segments: pd.DataFrame, segment: Ints, times: Floats, models: Models, weak: Collection[tuple]
) -> pd.DataFrame:
    """Each period for each station whose span and sampling set it apart from its other terms."""
    terms = []
    stations = segments["station"].to_numpy()[segment]
    by_station = pd.Series(stations).groupby(stations).indices if models.periods_days else {}
    for rows in by_station.values():
        own = segments.iloc[segment[rows]]
        name = tuple(own[_NAMES].iloc[0])
        if np.ptp(times[rows]) < models.min_periodic_years * DAYS_PER_YEAR or name[1:] in weak:
            continue
        years = (times[rows] - own["epoch"].to_numpy())[:, None] / DAYS_PER_YEAR
        velocity = own["velocity"].to_numpy()
        others = np.hstack(
            [
                segment[rows, None] == np.unique(segment[rows]),
                years * (velocity[:, None] == np.unique(velocity)),
            ]
        )
        for period in models.periods_days:
            waves = time_functions(times[rows], 0.0, [period])[:, 2:]
            left = waves - others @ np.linalg.lstsq(others, waves)[0]
            coverage = 2 * np.linalg.eigvalsh(left.T @ left)[0] / len(rows)
            if coverage > _PHASE_COVERAGE and len(rows) >= 2 * (others.shape[1] + 2):
                terms.append((*name, period))
                others = np.hstack([others, waves])
    table = pd.DataFrame(terms, columns=[*_NAMES, "period_days"])
    table = table.astype(dict.fromkeys(_NAMES, str) | {"period_days": float})
    enough = table.groupby("period_days")["code"].transform("size") >= _FEWEST_PERIODIC_STATIONS
    return table[enough].reset_index(drop=True)


def share_periodic(model: Trajectories) -> Trajectories:
    """Give all stations of a site the periodic terms of the first that has them."""
    stations = model.segments.drop_duplicates(_NAMES)
    stations = stations[_NAMES].assign(site=site_of(stations["domes"]), row=stations.index)
    terms = model.periodic.merge(stations, on=_NAMES)
    first = terms[terms["site"] != ""].drop_duplicates(["site", "period_days"])
    shared = stations.merge(
        first[["site", "row", "period_days", "cosine"]], on="site", suffixes=("", "_first")
    )
    distances = np.linalg.norm(
        model.apriori[shared["row"]] - model.apriori[shared["row_first"]], axis=1
    )
    periodic = pd.concat([shared[distances < SITE_RADIUS], terms], ignore_index=True)[
        list(model.periodic)
    ]
    periodic = periodic.drop_duplicates([*_NAMES, "period_days"], ignore_index=True)
    others = len(model.apriori) - 2 * len(model.periodic)
    rows, numbers = np.unique(periodic["cosine"].to_numpy(int), return_inverse=True)
    return replace(
        model,
        periodic=periodic.assign(cosine=others + 2 * numbers),
        apriori=model.apriori[: others + 2 * len(rows)],
    )


def borrow_velocities(model: Trajectories, reference: pd.DataFrame | None) -> Trajectories:
    """Give each short series its site's velocity, or else the reference's, where there is one."""
    segments = model.segments.copy()
    velocity = segments["velocity"].to_numpy(copy=True)
    source = segments["velocity_source"].to_numpy(object, copy=True)
    values, sigmas = model.prior_values.copy(), model.prior_sigmas.copy()
    matched = np.full(len(segments), -1)
    if reference is not None and len(model.prior_rows):
        matched = match_reference(
            segments, model.apriori, reference, ("velocity_from", "velocity_to")
        )
    sites = site_of(segments["domes"]).to_numpy()
    lenders = (source == "estimated") & (sites != "")
    start, end, valid_from, valid_to, solutions = (
        segments[name].to_numpy()
        for name in ("start", "end", "velocity_from", "velocity_to", "solutions")
    )

    own_vector = np.ones(len(model.apriori), dtype=bool)
    for i, vector in enumerate(model.prior_rows):
        rows = np.flatnonzero(velocity == vector)
        near = np.flatnonzero(lenders & (sites == sites[rows[0]]))
        near = near[
            (np.linalg.norm(model.apriori[near] - model.apriori[rows[0]], axis=1) < SITE_RADIUS)
            & (valid_from[near] <= start[rows].min())
            & (valid_to[near] >= end[rows].max())
            & (start[near] >= valid_from[rows[0]])
            & (end[near] <= valid_to[rows[0]])
        ]
        if len(near):
            velocity[rows], source[rows] = velocity[near[solutions[near].argmax()]], "site"
            own_vector[vector] = False
        elif reference is not None and matched[rows].max() >= 0:
            row = reference.iloc[matched[rows].max()]
            stated = row[VELOCITY_SIGMA].to_numpy(float)
            values[i], sigmas[i] = row[VELOCITY], np.where(stated > 0, stated, _UNSTATED_SIGMA)
            source[rows] = "reference"

    renumbered, remaining = np.cumsum(own_vector) - 1, own_vector[model.prior_rows]
    return replace(
        model,
        segments=segments.assign(velocity=renumbered[velocity], velocity_source=source),
        periodic=model.periodic.assign(cosine=renumbered[model.periodic["cosine"]]),
        apriori=model.apriori[own_vector],
        prior_rows=renumbered[model.prior_rows[remaining]],
        prior_values=values[remaining],
        prior_sigmas=sigmas[remaining],
    )
