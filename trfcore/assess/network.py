"""How well a network covers the Earth and its years, and how good each station is."""

import numpy as np
import pandas as pd
from scipy.optimize import nnls
from scipy.spatial import SphericalVoronoi, cKDTree

from trfcore.arrays import Floats, Ints
from trfcore.assess.displacements import Displacements
from trfcore.assess.findings import Findings
from trfcore.errors import UnsupportedError
from trfcore.geodesy.ellipsoid import from_local, places
from trfcore.geodesy.segments import known_spans
from trfcore.normals.states import STATION, States
from trfcore.stages.products import Stack
from trfcore.stages.stations.identity import SITE_RADIUS

MEAN_RADIUS_KM = 6371.0
#: A class needs twice the sigma of the worst of east, north and up to be within this (m).
_CLASS_LIMIT = 0.01
_STEPS, _MOST_BASELINE_STATIONS, _FEWEST_COMMON_EPOCHS = 100, 60, 10


def _directions(positions: Floats) -> Floats:
    return positions / np.linalg.norm(positions, axis=1, keepdims=True)


def voronoi_areas(positions: Floats) -> Floats:
    """The area (km2) nearest to each station. A site's stations share theirs; NaN under four sites."""
    near = cKDTree(positions).query_ball_point(positions, SITE_RADIUS)
    sites, site_of, counts = np.unique(
        [min(each) for each in near], return_inverse=True, return_counts=True
    )
    try:
        areas = SphericalVoronoi(_directions(positions[sites]), threshold=1e-9).calculate_areas()
    except (ValueError, RuntimeError):
        return np.full(len(positions), np.nan)
    return (MEAN_RADIUS_KM**2 * areas / counts)[site_of]


def _correlated(states: States) -> bool:
    """Whether positions' sigmas can be moved in time: their correlation with velocity is known."""
    return bool(not states.moving.any() or states.blocks()[:, :3, 3:].any())


def _classes(states: States, correlated: bool) -> np.ndarray:
    """A: a centimetre over the whole frame's span. B: at the station's own epoch. Else C.

    Without the correlation of position and velocity the sigmas are too large, and prove no C.
    """
    start, end = known_spans(states.table)
    own, first, last = (
        2 * np.sqrt(states.at(epoch).variances(local=True)[:, :3].max(axis=1)) <= _CLASS_LIMIT
        for epoch in ((start + end) / 2, start.min(), end.max())
    )
    return np.select([states.moving & first & last, own], ["A", "B"], "C" if correlated else "")


def coverage(states: States, seen: pd.DataFrame | None = None) -> Findings:
    """Of one technique's segments. `seen` has the `epoch` and `segment` of its observations."""
    table, (start, end) = states.table, known_spans(states.table)
    longest = np.argsort(start - end, kind="stable")
    rows = np.sort(table.iloc[longest].drop_duplicates(STATION).index)
    correlated = _correlated(states)
    stations = table.loc[rows, [*STATION[1:], "soln", "domes"]].assign(
        **places(states.positions[rows]),
        voronoi_area_km2=voronoi_areas(states.positions[rows]),
        **{"class": _classes(states, correlated)[rows]},
    )

    notes = (
        []
        if correlated
        else ["it has sigmas only, so a station that they do not prove A or B has no class"]
    )
    present: dict[float, Ints] = {}
    if np.isinf(table.groupby(STATION)["start"].min()).mean() > 0.5:
        notes.append("no history: the frame does not say when most of its stations began")
    elif seen is None or seen.empty:
        epochs = np.unique(np.linspace(start.min(), end.max(), _STEPS))
        present = {epoch: np.flatnonzero((start <= epoch) & (epoch <= end)) for epoch in epochs}
    else:
        present = dict(seen[seen["segment"] >= 0].groupby("epoch")["segment"].unique().items())
    core = table["core"].to_numpy() if "core" in table else states.moving
    directions = _directions(states.positions)

    def imbalance(own: np.ndarray) -> float:
        return float(np.linalg.norm(directions[own].mean(axis=0))) if len(own) else np.nan

    history = pd.DataFrame(
        [
            (epoch, len(own), core[own].sum(), imbalance(own), imbalance(own[core[own]]))
            for epoch, own in present.items()
        ],
        columns=[
            "epoch",
            "stations",
            "datum_stations",
            "mean_unit_vector",
            "datum_mean_unit_vector",
        ],
    )
    summary = {
        "stations": len(rows),
        **{f"class_{name.lower()}": int((stations["class"] == name).sum()) for name in "ABC"},
        "southern_percent": 100 * np.mean(directions[rows, 2] < 0),
        "mean_unit_vector": imbalance(rows),
        "largest_area_percent": stations["voronoi_area_km2"].max()
        / (4 * np.pi * MEAN_RADIUS_KM**2)
        * 100,
    }
    notes += ["no Voronoi areas: they take four sites that are not on one circle"] * bool(
        np.isnan(summary["largest_area_percent"])
    )
    return Findings(
        {
            "network": pd.DataFrame([summary]),
            "network_stations": stations,
            "network_history": history,
        },
        notes,
    )


def baselines(stack: Stack) -> Findings:
    """The RMS of baseline lengths about the linear frame, and the curve sqrt(a^2 + (b L)^2)."""
    moved = Displacements.of(stack)
    chosen = np.sort(
        np.argsort(-np.bincount(moved.station_of), kind="stable")[:_MOST_BASELINE_STATIONS]
    )
    rows = np.isin(moved.station_of, chosen)
    grid = np.full((len(chosen), len(moved.epochs), 3), np.nan)
    grid[np.searchsorted(chosen, moved.station_of[rows]), moved.epoch_of[rows]] = from_local(
        moved.positions[moved.station_of[rows]], moved.total[rows]
    )
    found, codes = [], moved.stations["code"].to_numpy()[chosen]
    for i, j in zip(*np.triu_indices(len(chosen), 1), strict=True):
        vector = moved.positions[chosen[j]] - moved.positions[chosen[i]]
        length = np.linalg.norm(vector)
        changes = (grid[j] - grid[i]) @ vector / max(length, 1e-9)
        if (count := np.isfinite(changes).sum()) >= _FEWEST_COMMON_EPOCHS and length > 1:
            found.append(
                (codes[i], codes[j], count, length / 1e3, 1e3 * np.nanstd(changes, ddof=2))
            )
    if len(found) < 3:
        raise UnsupportedError(
            f"{len(found)} baseline(s) are seen at {_FEWEST_COMMON_EPOCHS} epochs or more"
        )
    table = pd.DataFrame(
        found, columns=["from_code", "to_code", "epochs", "length_km", "repeatability_mm"]
    )
    squares = np.maximum(table["repeatability_mm"].to_numpy() ** 2, 1e-12)
    design = np.column_stack([np.ones(len(table)), (table["length_km"] / 1e3) ** 2])
    # Large squares scatter most, so the second fit weighs by the first.
    first = np.maximum(design @ nnls(design, squares)[0], 0.1 * np.median(squares))
    constant, proportional = np.sqrt(nnls(design / first[:, None], squares / first)[0])
    law = {"baselines": len(table), "constant_mm": constant, "proportional_ppb": proportional}
    return Findings({"baselines": table, "baseline_fit": pd.DataFrame([law])})
