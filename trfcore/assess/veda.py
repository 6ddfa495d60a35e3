"""Velocity decomposition analysis (Ampatzidis): each frame's rates, and its optimal velocities."""

import numpy as np
import pandas as pd

from trfcore.arrays import Floats
from trfcore.assess.findings import Findings, helmert_columns, local_columns
from trfcore.assess.pairs import LEAST_SIGMAS, Pairs, require_geometry
from trfcore.geodesy import helmert
from trfcore.geodesy.ellipsoid import LOCAL, to_local
from trfcore.normals.adjustment import triples
from trfcore.normals.states import STATION, States

#: Stations with a larger velocity sigma (m/yr) in either frame are left out.
_WORST_SIGMA = 2e-3
_BINS = 21
CAUTION = (
    "VEDA: one frame's rates are mostly plate motion, and where the frames weigh the stations "
    "differently it leaks into their difference. Common weights avoid that"
)


def velocity_covariance(states: States) -> Floats:
    """With the tables' rounding added, which also makes a minimum-constraint covariance regular."""
    rows = triples(2 * np.arange(len(states.table)) + 1)
    return states.covariance(rows) + LEAST_SIGMAS[3] ** 2 * np.eye(len(rows))


def decompose(design: Floats, velocities: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """The rates inv(E'W E) E'W v, with W the inverse covariance, and their covariance."""
    weighted = np.linalg.solve(covariance, design)
    cofactor = np.linalg.inv(design.T @ weighted)
    return cofactor @ (weighted.T @ velocities), cofactor


def veda(pairs: Pairs) -> Findings:
    """Of pairs that have both velocities, and that the Helmert comparison has kept."""
    sigmas = np.sqrt(np.maximum(pairs.first.variances(), pairs.second.variances())[:, 3:])
    pairs = pairs.take(sigmas.max(axis=1) <= _WORST_SIGMA)
    positions = pairs.first.positions
    require_geometry(positions)
    design, sides = helmert.design(positions), (pairs.first, pairs.second)
    velocities = [each.values[:, 3:].ravel() for each in sides]
    covariances = [velocity_covariance(each) for each in sides]
    together = covariances[0] + covariances[1]
    a, b = (decompose(design, *each) for each in zip(velocities, covariances, strict=True))
    common_a, common_b = (decompose(design, each, together) for each in velocities)
    rates = {
        "A": a,
        "B": b,
        "B less A, own weights": (b[0] - a[0], a[1] + b[1]),
        "B less A, common weights": (common_b[0] - common_a[0], common_a[1]),
        "B less A, classical": decompose(design, velocities[1] - velocities[0], together),
    }
    table = pd.DataFrame(
        {"rates": name, "points": len(pairs)}
        | helmert_columns(values, "_yr")
        | helmert_columns(np.sqrt(covariance.diagonal()), "_yr", "sigma_")
        for name, (values, covariance) in rates.items()
    )

    # Cov(v_opt) = C - E Cov(rates) E', for each frame.
    variances = together.diagonal() - np.einsum("ij,jk,ik->i", design, a[1] + b[1], design)
    stations, statistics, histograms = [], [], []
    for weights in ("own", "common"):
        optimal = velocities[1] - velocities[0] - design @ rates[f"B less A, {weights} weights"][0]
        local = to_local(positions, optimal.reshape(-1, 3))
        stations.append(
            pairs.first.table[STATION].assign(weights=weights, **local_columns(local, "_yr"))
        )
        statistics.append(_statistics(1e3 * local).assign(weights=weights))
        histograms.append(_histogram(1e3 * local).assign(weights=weights))
    stations[0]["sigma_3d_mm_yr"] = 1e3 * np.sqrt(
        np.maximum(variances.reshape(-1, 3).sum(axis=1), 0)
    )
    tables = {"stations": stations, "statistics": statistics, "histogram": histograms}
    joined = {f"veda_{name}": pd.concat(each, ignore_index=True) for name, each in tables.items()}
    return Findings({"veda": table, **joined}, [CAUTION])


def _statistics(differences: Floats) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "weights": "",
            "component": LOCAL,
            "mean_mm_yr": differences.mean(axis=0),
            "std_mm_yr": differences.std(axis=0, ddof=1),
            "rms_mm_yr": np.sqrt(np.mean(differences**2, axis=0)),
            "min_mm_yr": differences.min(axis=0),
            "max_mm_yr": differences.max(axis=0),
        }
    )


def _histogram(differences: Floats) -> pd.DataFrame:
    edges = np.linspace(-1, 1, _BINS + 1) * max(np.abs(differences).max(), 0.01)
    counts = {
        f"{name}_stations": np.histogram(values, edges)[0]
        for name, values in zip(LOCAL, differences.T, strict=True)
    }
    return pd.DataFrame({"weights": "", "from_mm_yr": edges[:-1], "to_mm_yr": edges[1:], **counts})
