"""Euler vectors, and whether two regions are one rigid plate."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from trfcore.arrays import Floats, Mask
from trfcore.assess.findings import Findings, for_each, local_columns
from trfcore.assess.pairs import LEAST_SIGMAS
from trfcore.errors import UnsupportedError
from trfcore.geodesy import helmert
from trfcore.geodesy.ellipsoid import local_axes, places
from trfcore.normals.residuals import robust_scale, to_local_rows
from trfcore.normals.states import STATION, States
from trfcore.stages.stations.identity import site_of

#: Chi-square with three degrees of freedom, at 95%.
_RIGID = 7.81
_THRESHOLD = 3.0


@dataclass(frozen=True)
class Region:
    """The stations that are listed, if any are, and that lie in the box, if there is one."""

    stations: Collection[str] | None = None
    #: West, south, east and north, in degrees. It may span the date line.
    box: Sequence[float] | None = None

    def holds(self, states: States) -> Mask:
        """Which segments belong to it."""
        inside = np.ones(len(states.table), dtype=bool)
        if self.stations is not None:
            inside &= states.table["code"].isin(self.stations).to_numpy()
        if self.box is not None:
            west, south, east, north = self.box
            longitude, latitude = places(states.positions).values()
            inside &= (longitude - west) % 360 <= ((east - west) % 360 or 360)
            inside &= (south <= latitude) & (latitude <= north)
        return inside


@dataclass(frozen=True)
class Euler:
    """The vector in mas/yr, its covariance, and each site's residual velocity."""

    vector: Floats
    covariance: Floats
    variance_factor: float
    sites: pd.DataFrame


def pole(vector: Floats) -> dict[str, float]:
    """The pole and the rate of an Euler vector in mas/yr.

    >>> [round(value, 2) for value in pole(np.array([1.5038, 1.1856, 1.2130])).values()]
    [32.35, 38.25, 0.63]
    """
    x, y, z = vector
    return {
        "pole_latitude_deg": float(np.degrees(np.arctan2(z, np.hypot(x, y)))),
        "pole_longitude_deg": float(np.degrees(np.arctan2(y, x))),
        "rate_deg_myr": float(np.linalg.norm(vector) / 3.6),
    }


def plate_velocities(vector: Floats, positions: Floats) -> Floats:
    """w x X in m/yr, for w in mas/yr."""
    return np.cross(np.radians(vector / 3.6e6), positions)


def euler_vector(states: States, region: Region) -> Euler:
    """Weighted least squares on horizontal velocities, one per site, with 3-sigma rejection."""
    states = states.take(region.holds(states) & states.moving)
    variances = np.maximum(states.variances(local=True)[:, 3:5], LEAST_SIGMAS[3] ** 2)
    # A site's velocities are often one by construction, and would pass for redundancy.
    sites = site_of(states.table["domes"])
    sites = sites.where(sites != "", states.table["code"])
    best = np.sort(sites.iloc[variances.sum(axis=1).argsort(kind="stable")].drop_duplicates().index)
    if len(best) < 3:
        raise UnsupportedError(f"{len(best)} site(s) with a velocity lie in it; three are needed")
    states, sigmas = states.take(best), np.sqrt(variances[best])
    axes = local_axes(states.positions)
    turns = helmert.design(states.positions)[:, 4:] / helmert.MAS_PER_METRE
    design = to_local_rows(axes, turns).reshape(-1, 3, 3)
    observed = np.einsum("nij,nj->ni", axes, states.values[:, 3:])

    used = np.ones(len(best), dtype=bool)
    while True:
        estimator = np.linalg.pinv((design[:, :2] / sigmas[:, :, None])[used].reshape(-1, 3))
        vector = estimator @ (observed[:, :2] / sigmas)[used].ravel()
        residuals = observed - design @ vector
        normalised = residuals[:, :2] / sigmas
        scores = np.abs(normalised).max(axis=1) * used / max(robust_scale(normalised[used]), 1)
        if scores.max() <= _THRESHOLD or used.sum() <= 3:
            break
        used[scores.argmax()] = False
    factor = float(np.sum(normalised[used] ** 2) / (2 * used.sum() - 3))
    table = states.table[[*STATION, "domes"]].assign(
        **places(states.positions), **local_columns(residuals, "_yr"), used=used
    )
    # Few sites can agree by chance, so the covariance is never made smaller than the formal one.
    return Euler(vector, max(factor, 1) * estimator @ estimator.T, factor, table)


def assess_plates(states: States, regions: Mapping[str, Region]) -> Findings:
    """Each region's Euler vector, and the test of rigidity for each two that share no site."""
    found: dict[str, Euler] = {}

    def one(name: str) -> Findings:
        found[name] = result = euler_vector(states, regions[name])
        used = result.sites[result.sites["used"]]
        row = {"sites": len(used), "rejected": len(result.sites) - len(used)}
        for prefix, values in (
            ("", result.vector),
            ("sigma_", np.sqrt(result.covariance.diagonal())),
        ):
            row |= {
                f"{prefix}w{axis}_mas_yr": each for axis, each in zip("xyz", values, strict=True)
            }
        row |= {
            f"rms_{name}": np.sqrt(np.mean(used[name] ** 2))
            for name in ("east_mm_yr", "north_mm_yr")
        }
        table = pd.DataFrame(
            [row | pole(result.vector) | {"variance_factor": result.variance_factor}]
        )
        absent = sorted(
            set(regions[name].stations or ()) - set(states.table["code"][states.moving])
        )
        notes = [f"the frame has no velocity of {', '.join(absent)}"] if absent else []
        return Findings({"plates": table, "plate_residuals": result.sites}, notes)

    findings, tests = for_each("plate", {name: name for name in regions}, one), []
    for (first, a), (second, b) in combinations(found.items(), 2):
        if len(a.sites.merge(b.sites, on=STATION)):
            findings.notes.append(
                f"{first} and {second} share sites, so their rigidity is not tested"
            )
            continue
        difference = b.vector - a.vector
        statistic = difference @ np.linalg.solve(a.covariance + b.covariance, difference)
        tests.append((first, second, statistic, _RIGID, statistic < _RIGID))
    if tests:
        columns = ["plate", "other", "chi_square", "limit", "one_rigid_plate"]
        findings.tables["plate_rigidity"] = pd.DataFrame(tests, columns=columns)
    return findings
