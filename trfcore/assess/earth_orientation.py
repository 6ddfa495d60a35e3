"""A frame's Earth orientation against a C04 series."""

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

from trfcore.arrays import Floats
from trfcore.assess.findings import Findings, for_each
from trfcore.assess.trends import about_the_middle, regress
from trfcore.errors import UnsupportedError
from trfcore.stages.combining.eop import EOP_COLUMNS

_LEAP_MS = 1000.0


def interpolate(days: Floats, values: Floats, epochs: Floats, leaps: bool) -> Floats:
    """A daily series at the epochs, by a cubic spline; NaN outside it and in its gaps."""
    steps = np.rint(np.diff(values, prepend=values[0]) / _LEAP_MS).cumsum() * _LEAP_MS * leaps
    before = np.clip(np.searchsorted(days, epochs, side="right") - 1, 0, len(days) - 2)
    covered = (epochs >= days[0]) & (epochs <= days[-1]) & (np.diff(days)[before] < 1.5)
    # A leap second comes at the midnight that ends its day.
    leaped = np.where(epochs >= days[-1], steps[-1], steps[before])
    return np.where(covered, CubicSpline(days, values - steps)(epochs) + leaped, np.nan)


def compare_eop(eop: pd.DataFrame, c04: pd.DataFrame) -> Findings:
    """Offset, drift and WRMS of the frame's EOP less C04's. The column `unit` holds for a row."""
    if eop.empty:
        raise UnsupportedError("the inputs have no EOP")
    c04 = c04.drop_duplicates("epoch").sort_values("epoch")

    def one(kind: str) -> Findings:
        own, other = eop[eop["type"] == kind], c04.dropna(subset=EOP_COLUMNS[kind])
        if len(other) < 4:
            raise UnsupportedError("the C04 series does not give it")
        epochs, sigmas = own["epoch"].to_numpy(float), own["sigma"].to_numpy(float)
        days, values = other[["epoch", EOP_COLUMNS[kind]]].to_numpy().T
        theirs = interpolate(days, values, epochs, kind == "UT")
        differences = own["value"].to_numpy(float) - theirs
        if (common := np.isfinite(differences)).sum() < 3:
            raise UnsupportedError(f"the C04 series covers {common.sum()} of the frame's epochs")
        epochs, sigmas, differences = epochs[common], sigmas[common], differences[common]
        line = regress(about_the_middle(epochs), differences[:, None], sigmas**-2)
        unit = "ms" if kind in ("UT", "LOD") else "mas/day" if kind.endswith("R") else "mas"
        row = {
            "unit": unit,
            "days": len(epochs),
            "epoch": epochs.mean(),
            "offset": line.coefficients[0, 0],
            "sigma_offset": line.sigmas[0, 0],
            "drift_per_year": line.coefficients[1, 0],
            "sigma_drift_per_year": line.sigmas[1, 0],
            "wrms": np.sqrt(np.average(line.residuals[:, 0] ** 2, weights=sigmas**-2)),
        }
        series = {"unit": unit, "epoch": epochs, "difference": differences, "sigma": sigmas}
        return Findings(
            {"eop_comparison": pd.DataFrame([row]), "eop_differences": pd.DataFrame(series)}
        )

    present = {name: kind for kind, name in EOP_COLUMNS.items() if (eop["type"] == kind).any()}
    return for_each("quantity", present, one)
