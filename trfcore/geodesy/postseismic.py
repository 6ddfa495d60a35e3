"""Post-seismic and slow-slip motion: sums of simple shapes in east, north and up."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from trfcore.arrays import Floats
from trfcore.geodesy.ellipsoid import from_local
from trfcore.geodesy.epochs import DAYS_PER_YEAR

#: A table of terms has one row per term. `letter` is the SINEX technique code ("" if unknown),
#: `component` is "E", "N" or "U", `shape` is "log", "exp" or "erf", and `event` is an MJD: the
#: earthquake, or the middle of a slow slip.
TERM_COLUMNS = (
    "letter",
    "code",
    "point",
    "component",
    "shape",
    "event",
    "amplitude_m",
    "relaxation_years",
)


def shape_function(shape: str, days: Floats, relaxation_years: Floats | float) -> Floats:
    """A term of unit amplitude, so many days after its event. It is zero long before."""
    elapsed = days / DAYS_PER_YEAR / relaxation_years
    if shape == "erf":
        from scipy.special import erf

        return (1 + erf(elapsed)) / 2
    return (
        np.log1p(np.maximum(elapsed, 0)) if shape == "log" else -np.expm1(-np.maximum(elapsed, 0))
    )


def displacement(
    terms: pd.DataFrame, points: pd.DataFrame, positions: Floats, epochs: ArrayLike
) -> Floats:
    """Geocentric displacements (n, 3) in metres, of rows (`code`, `point`) at their epochs."""
    local = np.zeros((len(points), 3))
    if terms.empty:
        return local
    rows = points[["code", "point"]].assign(row=np.arange(len(points)), epoch=epochs)
    acting = terms.merge(rows, on=["code", "point"])
    days, years = (
        (acting["epoch"] - acting["event"]).to_numpy(float),
        acting["relaxation_years"].to_numpy(float),
    )
    shape = np.zeros(len(acting))
    for name, own in acting.groupby("shape").indices.items():
        shape[own] = shape_function(name, days[own], years[own])
    axis = np.array(["ENU".index(name) for name in acting["component"]], dtype=int)
    np.add.at(
        local, (acting["row"].to_numpy(), axis), acting["amplitude_m"].to_numpy(float) * shape
    )
    return from_local(positions, local)
