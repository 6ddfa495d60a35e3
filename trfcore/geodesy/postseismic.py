"""Post-seismic motion: sums of logarithms and exponentials in east, north and up."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from trfcore.arrays import Floats
from trfcore.geodesy.ellipsoid import local_axes
from trfcore.geodesy.epochs import DAYS_PER_YEAR

#: A table of terms has one row per term. `letter` is the SINEX technique code ("" if unknown),
#: `component` is "E", "N" or "U", `shape` is "log" or "exp", and `event` is an MJD.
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


def displacement(
    terms: pd.DataFrame, points: pd.DataFrame, positions: Floats, epochs: ArrayLike
) -> Floats:
    """Geocentric displacements (n, 3) in metres, of rows (`code`, `point`) at their epochs."""
    local = np.zeros((len(points), 3))
    if terms.empty:
        return local
    rows = points[["code", "point"]].assign(row=np.arange(len(points)), epoch=epochs)
    acting = terms.merge(rows, on=["code", "point"])
    years = np.maximum((acting["epoch"] - acting["event"]).to_numpy(float), 0.0) / DAYS_PER_YEAR
    elapsed = years / acting["relaxation_years"].to_numpy(float)
    shape = np.where(acting["shape"] == "log", np.log1p(elapsed), -np.expm1(-elapsed))
    axis = np.array(["ENU".index(name) for name in acting["component"]], dtype=int)
    np.add.at(
        local, (acting["row"].to_numpy(), axis), acting["amplitude_m"].to_numpy(float) * shape
    )
    return np.einsum("nji,nj->ni", local_axes(positions), local)
