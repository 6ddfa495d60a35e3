"""Geocentre motion, the centre of mass seen from the centre of figure, by three approaches."""

from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.special import lpmv

from trfcore.arrays import Floats
from trfcore.assess.displacements import Displacements
from trfcore.assess.findings import Findings, for_each
from trfcore.assess.trends import about_the_middle, regress, require_seasons
from trfcore.errors import UnsupportedError
from trfcore.geodesy import helmert
from trfcore.geodesy.ellipsoid import local_axes, to_geodetic
from trfcore.geodesy.epochs import DAYS_PER_YEAR
from trfcore.normals.residuals import to_local_rows
from trfcore.stages.products import Stack

#: Load Love numbers h and l of degree 1, about the centre of figure and the centre of mass; and
#: how far a load of unit size takes the one centre from the other.
_ABOUT_FIGURE, _ABOUT_MASS, _MASS_FROM_FIGURE = (-0.269, 0.134), (-1.290, -0.887), 1.021
#: Of degrees 2 to 6, for the Earth model PREM, as gravity-toolkit tabulates them.
_HIGHER = (
    (-0.9908, 0.0233),
    (-1.0500, 0.0699),
    (-1.0526, 0.0587),
    (-1.0856, 0.0462),
    (-1.1431, 0.0386),
)
#: Chi-square with two degrees of freedom, at 99.7%.
_SIGNIFICANT = 11.8
_SHIFT, _DEFORMATION, _UNIFIED = "network shift", "deformation", "unified"


def degree_one(positions: Floats, love: tuple[float, float]) -> Floats:
    """East, north and up (n, 3, 3) per unit of a degree-1 load m: h (m.r) r + l (m - (m.r) r)."""
    return local_axes(positions) * np.array([love[1], love[1], love[0]])[:, None]


def higher_degrees(positions: Floats, degree: int) -> Floats:
    """East, north and up (n, 3, terms) of the loads of degrees 2 and up: h Y and l grad Y."""
    longitude, latitude, _ = to_geodetic(positions)
    step, columns = 1e-5, []
    for n, (h, l) in zip(range(2, degree + 1), _HIGHER, strict=False):  # noqa: E741
        for m in range(n + 1):
            size = np.abs(lpmv(m, n, np.linspace(-1, 1, 99))).max()
            south, here, north = (lpmv(m, n, np.sin(latitude + d)) / size for d in (-step, 0, step))
            for phase in (0, np.pi / 2)[: 1 + (m > 0)]:
                wave, turn = np.cos(m * longitude - phase), -m * np.sin(m * longitude - phase)
                east = here * turn / np.maximum(np.cos(latitude), 1e-9)
                columns.append([l * east, l * wave * (north - south) / (2 * step), h * here * wave])
    return np.array(columns).reshape(-1, 3, len(positions)).transpose(2, 1, 0)


def _design(approach: str, positions: Floats, degree: int) -> Floats:
    """Per station (n, 3, unknowns); the first three unknowns are the geocentre."""
    similarity = to_local_rows(local_axes(positions), helmert.design(positions)).reshape(-1, 3, 7)
    shifts, turns = similarity[:, :, :3], similarity[:, :, 4:]
    if approach == _SHIFT:
        return np.concatenate([-shifts, turns], axis=2)
    love, nuisance = (_ABOUT_MASS, []) if approach == _UNIFIED else (_ABOUT_FIGURE, [shifts])
    load = degree_one(positions, love) / _MASS_FROM_FIGURE
    return np.concatenate([load, *nuisance, turns, higher_degrees(positions, degree)], axis=2)


def _approach(moved: Displacements, design: Floats) -> Findings:
    weighted, total = design / moved.sigmas[:, :, None], moved.total
    values = np.full((len(moved.epochs), 6), np.nan)
    left = np.full_like(total, np.nan)
    for k, (start, stop) in enumerate(
        pairwise(np.searchsorted(moved.epoch_of, range(len(values) + 1)))
    ):
        own = moved.station_of[start:stop]
        rows = weighted[own].reshape(-1, design.shape[2])
        normal = rows.T @ rows
        if len(rows) < 1.5 * len(normal) or np.linalg.cond(normal) > 1e8:
            continue
        cofactor = np.linalg.inv(normal)
        solved = cofactor @ ((total[start:stop] / moved.sigmas[own]).ravel() @ rows)
        values[k] = *solved[:3], *np.sqrt(cofactor.diagonal()[:3])
        left[start:stop] = total[start:stop] - design[own] @ solved
    solvable = np.isfinite(values[:, 0])
    if not solvable.any():
        raise UnsupportedError(f"no epoch has stations enough for its {design.shape[2]} unknowns")
    epochs, values = moved.epochs[solvable], 1e3 * values[solvable]
    require_seasons(epochs)

    annual = regress(
        about_the_middle(epochs, [DAYS_PER_YEAR]),
        values[:, :3],
        1 / np.sum(values[:, 3:] ** 2, axis=1),
    )
    cosine, sine = annual.coefficients[2:]
    sigmas = np.sqrt(np.mean(annual.sigmas[2:] ** 2, axis=0) + 1e6 * _aliased(moved, design, left))
    amplitudes = np.hypot(cosine, sine)
    terms = {
        "axis": list("xyz"),
        "amplitude_mm": amplitudes,
        "sigma_amplitude_mm": sigmas,
        "phase_deg": np.degrees(np.arctan2(sine, cosine)) % 360,
        "sigma_phase_deg": np.minimum(np.degrees(sigmas / amplitudes), 180),
        "significant": (amplitudes / sigmas) ** 2 > _SIGNIFICANT,
        "scatter_mm": annual.residuals.std(axis=0),
    }
    names = [f"{prefix}{axis}_mm" for prefix in ("", "sigma_") for axis in "xyz"]
    series = pd.DataFrame({"epoch": epochs, **dict(zip(names, values.T, strict=True))})
    return Findings({"geocentre_annual": pd.DataFrame(terms), "geocentre": series})


def _aliased(moved: Displacements, design: Floats, left: Floats) -> Floats:
    """The variance that the stations' own annual motion puts into the geocentre's.

    It repeats every year, so the scatter of the epochs does not show it.
    """
    known = np.isfinite(left[:, 0])
    waves = about_the_middle(moved.epochs, [DAYS_PER_YEAR])[moved.epoch_of[known], 2:]
    products = (left[known][:, :, None] * waves[:, None]).reshape(-1, 6)
    terms = 2 * pd.DataFrame(products).groupby(moved.station_of[known]).mean().to_numpy()
    rows = (design / moved.sigmas[:, :, None]).reshape(-1, design.shape[2])
    variances = (
        np.mean(terms.reshape(-1, 3, 2) ** 2, axis=(0, 2)) * len(rows) / (len(rows) - rows.shape[1])
    )
    return np.linalg.pinv(rows)[:3] ** 2 @ (variances / moved.sigmas**2).ravel()


def geocentre(stack: Stack, sees_origin: bool, degree: int = 1) -> Findings:
    """Series per epoch, and A cos(w (t - 2000.0) - phase) per axis."""
    moved = Displacements.of(stack)
    require_seasons(moved.epochs)
    approaches = (_SHIFT, _DEFORMATION, _UNIFIED) if sees_origin else (_DEFORMATION,)
    designs = {name: _design(name, moved.positions, degree) for name in approaches}
    findings = for_each("approach", designs, lambda design: _approach(moved, design))
    if not sees_origin:
        findings.notes.append("its data do not give the origin, so only deformation is used")
    if len(stack.loading):
        findings.notes.append("loading was subtracted, so this is the motion that its model leaves")
    return findings
