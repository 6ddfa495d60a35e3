"""The Helmert transformation between two frames or solutions, and what it leaves."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from trfcore.arrays import Floats, Mask
from trfcore.assess.findings import (
    Findings,
    attempt,
    for_each,
    labelled,
    local_columns,
    parameter_columns,
)
from trfcore.assess.pairs import (
    LEAST_SIGMAS,
    SAME_EPOCH,
    Pairs,
    fitted_elements,
    match,
    require_geometry,
    state_design,
)
from trfcore.assess.veda import veda
from trfcore.geodesy.ellipsoid import local_axes, places
from trfcore.geodesy.epochs import to_iso
from trfcore.normals.residuals import dominant, robust_scale
from trfcore.normals.states import States

THRESHOLD = 3.0
_FEWEST_KEPT, _MANY_REJECTED = 4, 0.1
#: A station carries the fit if its sigma is within this factor of the best tenth's.
_CARRYING = 4.0
#: Horizontal and vertical positions, then velocities: each scatters in its own way.
_CLASSES = ([0, 1], [2], [3, 4], [5])
#: Added to a full covariance (m, m/yr), which minimum constraints leave singular.
_JITTER = np.repeat([1e-5, 1e-6], 3)


@dataclass(frozen=True)
class Fit:
    """The 7 or 14 parameters and their sigmas; per pair, the local residuals (n, 6) and weights."""

    parameters: Floats
    sigmas: Floats
    residuals: Floats
    weights: Floats
    used: Mask


def fit(pairs: Pairs, epoch: float, weights: str = "diagonal", threshold: float = THRESHOLD) -> Fit:
    """Second less first. A station goes if it misses by `threshold` robust sigmas anywhere."""
    require_geometry(pairs.first.positions)
    rates = pairs.has_rates
    if rates:
        require_geometry(pairs.first.positions[pairs.moving])
    geocentric = state_design(pairs.first, epoch, rates)
    axes = local_axes(pairs.first.positions)[:, None]
    design = (axes @ geocentric.reshape(len(pairs), 2, 3, -1)).reshape(geocentric.shape)
    observed = (axes @ pairs.differences.reshape(-1, 2, 3, 1)).reshape(-1, 6)
    given = fitted_elements(observed, rates)
    sigmas = np.sqrt(pairs.local_variances())
    if weights == "unit":
        sigmas[:] = LEAST_SIGMAS

    used = np.ones(len(pairs), dtype=bool)
    while True:
        rows = given & used[:, None]
        estimator = np.linalg.pinv(design[rows] / sigmas[rows][:, None])
        parameters = estimator @ (observed / sigmas)[rows]
        normalised = np.where(given, observed - design @ parameters, 0) / sigmas
        scales, spread = np.ones(6), np.zeros(6)
        for columns in _CLASSES:
            if len(stated := sigmas[:, columns][rows[:, columns]]):
                # Stations with huge sigmas say nothing of how those that carry the fit scatter.
                carrying = stated <= _CARRYING * np.quantile(stated, 0.1)
                values = normalised[:, columns][rows[:, columns]][carrying]
                # What agrees with the stated sigmas is no outlier, however well the others agree.
                scales[columns] = max(robust_scale(values), 1)
                spread[columns] = np.sqrt(np.mean(values**2))
        scores = np.abs(normalised / scales).max(axis=1) * used
        failing = (scores > threshold) & dominant(scores, np.zeros(len(scores), dtype=np.intp))
        left = used & ~failing
        if not failing.any() or (left & (pairs.moving | (not rates))).sum() < _FEWEST_KEPT:
            break
        used = left

    redundancy = rows.sum() - len(parameters)
    variances = (
        estimator**2 @ np.broadcast_to(spread**2, rows.shape)[rows] * rows.sum() / redundancy
    )
    if weights == "full":
        covariance = sum(
            each.covariance(np.flatnonzero(rows)) for each in (pairs.first, pairs.second)
        )
        covariance += np.diag(np.broadcast_to(_JITTER**2, rows.shape)[rows])
        weighted = np.linalg.solve(
            covariance, np.column_stack([geocentric[rows], pairs.differences[rows]])
        )
        cofactor = np.linalg.inv(geocentric[rows].T @ weighted[:, :-1])
        parameters = cofactor @ (geocentric[rows].T @ weighted[:, -1])
        square_sum = (pairs.differences[rows] - geocentric[rows] @ parameters) @ weighted[:, -1]
        variances = cofactor.diagonal() * max(float(square_sum), 0) / redundancy
    residuals = np.where(given, observed - design @ parameters, np.nan)
    return Fit(parameters, np.sqrt(variances), residuals, rows / sigmas**2, used)


def _summary(result: Fit, epoch: float) -> pd.DataFrame:
    totals = result.weights.sum(axis=0)
    squares = np.sum(result.weights * np.nan_to_num(result.residuals) ** 2, axis=0)
    wrms = np.sqrt(squares / np.where(totals > 0, totals, np.nan))
    row = {"epoch": epoch, "points": int(result.used.sum()), "rejected": int((~result.used).sum())}
    row |= parameter_columns(result.parameters) | parameter_columns(result.sigmas, "sigma_")
    row |= local_columns(wrms[:3], "", "wrms_") | local_columns(wrms[3:], "_yr", "wrms_")
    return pd.DataFrame([row])


def _residuals(pairs: Pairs, result: Fit, techniques: np.ndarray) -> pd.DataFrame:
    table = pairs.first.table[["technique", "code", "point", "domes"]].assign(technique=techniques)
    return table.assign(
        soln_a=pairs.first.table["soln"],
        soln_b=pairs.second.table["soln"],
        epoch=pairs.first.epochs,
        **places(pairs.first.positions),
        **local_columns(result.residuals[:, :3]),
        **local_columns(result.residuals[:, 3:], "_yr"),
        used=result.used,
    )


def compare(
    first: States,
    second: States,
    epoch: float | None = None,
    weights: str = "diagonal",
    threshold: float = THRESHOLD,
) -> Findings:
    """`second` less `first`, for all stations and for each technique, with VEDA beside it.

    The parameters hold at `epoch`, by default the first's; or, without rates, at the positions'.
    """
    asked = epoch
    epoch = float(np.median(first.epochs)) if epoch is None else epoch
    pairs = match(first, second, epoch if weights == "unit" else None)
    notes = list(pairs.notes)
    if not pairs.has_rates:
        epoch = float(np.median(pairs.first.epochs))
        notes.append("no rates: fewer than three common stations have a velocity on both sides")
        if asked is not None and abs(asked - epoch) > SAME_EPOCH:
            notes.append(f"the parameters hold at {to_iso(epoch)}, and not at the epoch asked for")
    if (apart := np.abs(pairs.first.epochs - pairs.second.epochs).max()) > SAME_EPOCH:
        notes.append(
            f"neither has velocities, and their epochs lie {apart:.0f} days apart: "
            "plate motion is in the result"
        )
    if weights == "full" and not (first.has_matrix or second.has_matrix):
        weights = "diagonal"
        notes.append("neither has a covariance matrix, so the weights are diagonal")

    result = fit(pairs, epoch, weights, threshold)
    if (share := np.mean(~result.used)) > _MANY_REJECTED:
        sizes = " / ".join(
            f"{1e3 * each:.1f}" for each in np.median(np.abs(result.residuals[:, :3]), axis=0)
        )
        notes.append(
            f"the WRMS is without the {share:.0%} of the stations that were rejected. Over all, "
            f"the median residual is {sizes} mm in east / north / up"
        )
    names = pairs.first.table["technique"].to_numpy(str)
    names = np.where(names == "", pairs.second.table["technique"].to_numpy(str), names)
    parts = [
        labelled(Findings({"comparison": _summary(result, epoch)}), "technique", "all"),
        Findings({"comparison_residuals": _residuals(pairs, result, names)}, notes),
    ]

    def alone(own: Pairs) -> Findings:
        return Findings({"comparison": _summary(fit(own, epoch, weights, threshold), epoch)})

    if len(set(names)) > 1:
        techniques = {str(name): pairs.take(names == name) for name in dict.fromkeys(names) if name}
        parts.append(for_each("technique", techniques, alone))
    if pairs.has_rates:
        parts.append(attempt(lambda: veda(pairs.take(result.used & pairs.moving)), "VEDA"))
    return Findings.join(parts)
