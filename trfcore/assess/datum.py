"""What a normal equation says about the datum (Sillard and Boucher; Rebischung; Belsley)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from trfcore.arrays import Floats, Mask
from trfcore.assess.findings import Findings, helmert_columns
from trfcore.assess.pairs import fitted_elements, require_geometry, state_design
from trfcore.geodesy import helmert
from trfcore.normals.equations import schur_complement
from trfcore.normals.solution import orthonormal
from trfcore.normals.states import STATION, States

#: Eigenvalues of a matrix with a unit diagonal that are between these are rounding error.
_NEGATIVE, _NULL = -1e-7, 1e-9
#: A direction is loosely held if its sigma is above this (m); it is constrained if it has this
#: many times the weight that independent stations would give it.
_LOOSE, _OVERWEIGHT = 0.1, 2.0
_MODES, _COLLINEAR = 10, 30.0
SCOPE = (
    "the figures cover the parameters in the file; clocks and troposphere were eliminated before"
)


@dataclass(frozen=True)
class Equation:
    """A normal matrix, and its rows' `type` and `code`. The first rows are the stations'."""

    matrix: Floats
    parameters: pd.DataFrame
    #: E on the stations' rows: 7 columns, or 14 with velocities.
    design: Floats


class Spectrum:
    """A semi-definite matrix scaled to a unit diagonal, and decomposed."""

    def __init__(self, matrix: Floats) -> None:
        self.scale = np.sqrt(np.where(matrix.diagonal() > 0, matrix.diagonal(), 1))
        self.values, self.vectors = np.linalg.eigh(matrix / np.outer(self.scale, self.scale))
        self.null = self.values < _NULL
        seen = self.values >= _NULL
        #: R R' is a generalised inverse; the columns of `kernel` span the null space.
        self.root = self.vectors[:, seen] / np.sqrt(self.values[seen]) / self.scale[:, None]
        self.kernel = np.linalg.qr(self.vectors[:, self.null] / self.scale[:, None])[0]

    def least_weights(self, directions: Floats, constraints: Floats) -> Floats:
        """For each direction d, the least g'N g with d'g = d'd and C'g = C'd.

        That is what the data say about d beyond what any other change of the parameters mimics.
        It is NaN for a direction that the constraints C fix.
        """
        lengths = np.linalg.norm(directions, axis=0)
        directions, constraints = directions / lengths, np.linalg.qr(constraints)[0]
        own, theirs = (
            [self.root.T @ each, self.kernel.T @ each] for each in (directions, constraints)
        )
        weights = np.zeros(len(lengths))
        for i, overlap in enumerate(directions.T @ constraints):
            if overlap @ overlap > 1 - 1e-10:
                weights[i] = np.nan
                continue
            rooted, loose = (
                np.column_stack([a[:, i], b]) for a, b in zip(own, theirs, strict=True)
            )
            # Combinations of the conditions that the null space can meet cost nothing.
            _, sizes, turns = np.linalg.svd(loose)
            firm = turns[np.sum(sizes > 1e-6) :].T
            target = np.concatenate([[1], overlap]) @ firm
            weights[i] = target @ np.linalg.solve((rooted @ firm).T @ (rooted @ firm), target)
        return weights * lengths**2


def _inflation(
    matrix: Floats, spectrum: Spectrum, directions: Floats, constraints: Floats
) -> dict[str, Floats]:
    """Variance inflation and formal error, free and under constraints; infinite if undetermined."""
    alone = np.einsum("ij,ij->j", directions, matrix @ directions)
    unseen = alone < _NULL * (matrix.diagonal() @ directions**2)
    columns: dict[str, Floats] = {}
    for name, held in (("free", constraints[:, :0]), ("constrained", constraints)):
        weights = spectrum.least_weights(directions, held)
        weights = np.where(np.isfinite(weights) & (unseen | (weights < _NULL * alone)), 0, weights)
        with np.errstate(divide="ignore"):
            columns[f"inflation_{name}"] = np.where(unseen, np.inf, np.abs(alone)) / weights
            columns[f"sigma_{name}"] = weights**-0.5
    return columns


def _status(normal: Floats, design: Floats, defects: Mask) -> tuple[np.ndarray, Floats]:
    """What holds each Helmert parameter, and the largest cosine of its column of E with one of N."""
    pulled = normal @ design
    information = np.einsum("ij,ij->j", design, pulled)
    share = information / (normal.diagonal() @ design**2)
    sizes = np.outer(
        np.maximum(np.linalg.norm(normal, axis=0), 1e-300), np.linalg.norm(design, axis=0)
    )
    status = np.select(
        [share < _NULL, information < _LOOSE**-2, defects | (share > _OVERWEIGHT)],
        ["free", "loose", "constrained"],
        "observed",
    )
    return status, np.abs(pulled / sizes).max(axis=0)


def _datum_covariance(spectrum: Spectrum, design: Floats) -> Floats:
    """G Q G' with G = inv(E'E) E'; NaN for a parameter that the null space moves."""
    estimator = np.linalg.pinv(design)
    moved = np.linalg.norm(estimator @ spectrum.kernel, axis=1) > 1e-4 * np.linalg.norm(
        estimator, axis=1
    )
    rooted = np.where(moved[:, None], np.nan, estimator @ spectrum.root)
    return rooted @ rooted.T


def _eigenvectors(normal: Floats, design: Floats, names: Sequence[str]) -> pd.DataFrame:
    """The weakest modes of the network, and how much of each is a similarity transformation."""
    values, vectors = (each[..., :_MODES] for each in np.linalg.eigh(normal))
    columns = design / np.linalg.norm(design, axis=0)
    return pd.DataFrame(
        {
            "mode": np.arange(1, len(values) + 1),
            "relative_eigenvalue": [
                f"{each:.1e}" for each in values / np.median(normal.diagonal())
            ],
            "helmert_r_squared": np.sum((orthonormal(design).T @ vectors) ** 2, axis=0),
            "closest": np.array(names)[np.abs(columns.T @ vectors).argmax(axis=0)],
            "cosine": np.abs(columns.T @ vectors).max(axis=0),
        }
    )


def _conditioning(spectrum: Spectrum, parameters: pd.DataFrame) -> pd.DataFrame:
    """The largest finite condition indices, and the parameters with over half their variance there."""
    seen = np.flatnonzero(spectrum.values >= _NULL)
    shares = spectrum.vectors[:, seen] ** 2 / spectrum.values[seen]
    shares /= np.maximum(shares.sum(axis=1, keepdims=True), 1e-300)
    indices = np.sqrt(spectrum.values[-1] / spectrum.values[seen[:_MODES]])
    involved = [parameters["type"][share > 0.5].value_counts() for share in shares.T[:_MODES]]
    return pd.DataFrame(
        {
            "mode": np.arange(1, len(indices) + 1),
            "condition_index": indices,
            "largest_variance_proportion": shares[:, :_MODES].max(axis=0),
            "parameters": [
                ", ".join(f"{n} {kind}" for kind, n in each.items()) for each in involved
            ],
            "collinear": (indices > _COLLINEAR) & [each.sum() > 1 for each in involved],
        }
    )


def diagnose(equation: Equation, defects: Sequence[str]) -> Findings | None:
    """`defects` are the components that the technique cannot see. None for an indefinite matrix."""
    design, (size, count) = equation.design, equation.design.shape
    names, unseen = helmert.NAMES_WITH_RATES[:count], np.tile(helmert.select(defects), count // 7)
    # With the other parameters eliminated, the EOP follow a rotation and a geocentre a translation.
    normal = schur_complement(equation.matrix, np.arange(len(equation.matrix)) < size)[0]
    stations = Spectrum(normal)
    whole = Spectrum(equation.matrix) if len(equation.matrix) > size else stations
    if whole.values[0] < _NEGATIVE:
        return None
    status, cosines = _status(normal, design, unseen)
    covariance = _datum_covariance(stations, design)
    seen = np.flatnonzero(status != "free")
    weighted = np.full(count, np.nan)
    weighted[seen] = np.linalg.pinv(design[:, seen].T @ normal @ design[:, seen]).diagonal()
    implicit = _inflation(normal, stations, design, design[:, unseen])
    table = pd.DataFrame(
        {
            "parameter": names,
            "status": status,
            "largest_cosine": [f"{each:.1e}" for each in cosines],
            "sigma_fit_mm": 1e3 * np.sqrt(covariance.diagonal()),
            "sigma_fit_weighted_mm": 1e3 * np.sqrt(np.abs(weighted)),
            **{f"{name}_mm": 1e3 * each for name, each in implicit.items() if "sigma" in name},
            **{name: each for name, each in implicit.items() if "inflation" in name},
            "correlation_with_scale": covariance[3]
            / np.sqrt(covariance[3, 3] * covariance.diagonal()),
        }
    )

    constraints = np.zeros((len(equation.matrix), unseen.sum()))
    constraints[:size] = design[:, unseen]
    explicit = _inflation(equation.matrix, whole, np.eye(len(constraints)), constraints)
    outside = stations.kernel - orthonormal(design) @ (orthonormal(design).T @ stations.kernel)
    summary = {
        "parameters": len(equation.matrix),
        "rank_defects": int(whole.null.sum()),
        "helmert_defects": int(np.sum(np.linalg.svd(outside, compute_uv=False) < 1e-3)),
        "hidden_constraints": " ".join(np.array(names)[status == "constrained"]),
        "scale_translation_correlation": helmert.scale_translation_correlation(
            design[:, 3].reshape(-1, 3)[design[0::3, 0] == 1]
        ),
    }
    tables = {
        "datum": pd.DataFrame([summary]),
        "datum_directions": table,
        "datum_parameters": equation.parameters.assign(
            **{name: each for name, each in explicit.items() if "inflation" in name}
        ),
        "datum_eigenvectors": _eigenvectors(normal, design, names),
        "datum_conditioning": _conditioning(whole, equation.parameters),
    }
    return Findings(tables)


def frame_datum(states: States, epoch: float) -> Findings:
    """The sigmas of a frame's own origin, scale and orientation, over one segment per station."""
    table = states.table.assign(span=states.table["end"] - states.table["start"])
    rates = states.moving.sum() >= 3
    longest = table[states.moving | ~rates].sort_values("span", ascending=False, kind="stable")
    states = states.take(longest.drop_duplicates(STATION).index).at(epoch)
    require_geometry(states.positions)
    given = fitted_elements(states.values, rates)
    estimator = np.linalg.pinv(state_design(states, epoch, rates)[given])
    spread = estimator @ states.design[np.flatnonzero(given)]
    sigmas = np.sqrt(np.maximum(np.einsum("ij,ji->i", spread, states.source @ spread.T), 0))
    row = {"epoch": epoch if rates else np.median(states.epochs), "stations": len(states.table)}
    row |= helmert_columns(sigmas[:7], "", "sigma_")
    return Findings(
        {
            "datum_frame": pd.DataFrame(
                [row | (helmert_columns(sigmas[7:], "_yr", "sigma_") if rates else {})]
            )
        }
    )
