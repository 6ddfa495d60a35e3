"""From a centre's SINEX file to a free solution. No station model enters here."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from trfcore.arrays import Floats, Mask
from trfcore.errors import InputError
from trfcore.formats.sinex.document import Sinex
from trfcore.formats.sinex.stations import station_rows, unit_factors
from trfcore.formats.solutions import SIMULATED
from trfcore.geodesy import helmert
from trfcore.normals import dense
from trfcore.normals.nuisance import remove_information
from trfcore.normals.solution import FreeSolution, regularised, schur_complement
from trfcore.stages.eop import EOP_TYPES, at_noon
from trfcore.stages.ingestion import constraints
from trfcore.techniques import DEFECTS, LETTERS

#: Parameters that stay at their a priori values, for the datum would go with them: satellite
#: antenna offsets, radio sources and the geocentre. Everything else unwanted is eliminated.
_FIXED = ("SATA_", "RS_")
_GEOCENTRE = ("XGC", "YGC", "ZGC")
#: Eigenvalues of a normal matrix scaled to a unit diagonal: the rounding of 14 digits after an
#: inversion stays within the first, and less than the second is no information.
_NEGATIVE, _NULL = -1e-7, 1e-10
#: A datum component is constrained if the constraints hold this share of its weight.
_CONSTRAINED_SHARE = 1e-3
_EPOCH_SPREAD_NOTED_DAYS, _EPOCH_SPREAD_REFUSED_DAYS = 0.5, 16.0


class _IndefiniteError(ArithmeticError):
    pass


@dataclass(frozen=True)
class _Equations:
    """N dx = u over all rows of a file, in its units. `solution` solves them, where known."""

    matrix: Floats
    vector: Floats
    apriori: Floats
    solution: Floats | None = None


def ingest(sinex: Sinex, kind: str, style: str = "auto") -> tuple[FreeSolution, list[str]]:
    """The file's stations and EOP without its constraints, and notes on what that took."""
    notes = list(sinex.notes)
    if any("simulated" in text.lower() for text in sinex.reference.values()):
        notes.append(SIMULATED)
    letter = sinex.header.letter
    if letter in LETTERS.values() and letter != LETTERS[kind]:
        cause = f"its header has technique code {letter}, but it is listed under {kind.upper()}"
        raise InputError(sinex.path, cause, 1)

    if style == "free" or (style == "auto" and sinex.normal_matrix is not None):
        try:
            return _reduce(sinex, kind, _as_given(sinex, notes), notes)
        except _IndefiniteError:
            raise InputError(sinex.path, "its normal matrix has negative eigenvalues") from None

    weight = constraints.estimate_weight(sinex, notes)
    assert sinex.estimate is not None
    apriori = constraints.apriori_values(sinex)
    given = _Equations(weight, weight @ (sinex.estimate - apriori), apriori, sinex.estimate)
    try:
        if style != "minimum" and sinex.estimate_matrix is not None:
            return _subtract_constraints(sinex, kind, style, given, notes)
        if style == "removable":
            cause = "has no SOLUTION/MATRIX_ESTIMATE from which to remove constraints"
            raise InputError(sinex.path, f"{cause}. Set constraints to 'auto'")
        return _reduce(sinex, kind, given, notes)
    except _IndefiniteError:
        raise InputError(sinex.path, "its INFO matrix has negative eigenvalues") from None


def _as_given(sinex: Sinex, notes: list[str]) -> _Equations:
    """The normal equation blocks, or else the estimate's own matrix taken as free."""
    if sinex.normal_matrix is None or sinex.normal_vector is None:
        if sinex.estimate_matrix is None or sinex.estimate is None:
            cause = "has no normal equation, which constraints 'free' needs. Set them to 'auto'"
            raise InputError(sinex.path, cause)
        weight = constraints.estimate_weight(sinex, notes)
        return _Equations(weight, np.zeros(len(weight)), sinex.estimate, sinex.estimate)
    if sinex.apriori is None or np.isnan(sinex.apriori).any():
        cause = "a normal equation needs every parameter in SOLUTION/APRIORI"
        raise InputError(sinex.path, cause, sinex.normal_matrix.line)
    factor = constraints.variance_factor(sinex)
    matrix, vector = sinex.normal_matrix.values / factor, sinex.normal_vector / factor
    return _Equations(matrix, vector, sinex.apriori)


def _subtract_constraints(
    sinex: Sinex, kind: str, style: str, given: _Equations, notes: list[str]
) -> tuple[FreeSolution, list[str]]:
    """Subtract what is reported; where that fails, project out the datum that it imposed."""
    types = sinex.parameters["type"]
    # A bias that is about to be eliminated keeps its constraint: the centre meant it.
    removed = types.isin(["STAX", "STAY", "STAZ", *EOP_TYPES]).to_numpy()
    imposed = None
    try:
        imposed = constraints.constraint_weight(
            sinex, removed & (given.matrix.diagonal() > 0), notes
        )
        if imposed is None:
            if style == "removable":
                cause = "reports no constraints to remove. Set constraints to 'auto' or 'minimum'"
                raise InputError(sinex.path, cause)
            return _reduce(sinex, kind, given, notes)
        free = _Equations(given.matrix - imposed, given.vector, given.apriori)
        return _reduce(sinex, kind, free, notes)
    except (_IndefiniteError, dense.SingularError):
        pass

    solution, notes = _reduce(sinex, kind, given, notes)
    rows = station_rows(sinex)[1].ravel()
    design = helmert.design(given.apriori[rows].reshape(-1, 3))
    total = np.einsum("ij,ij->j", design, given.matrix[np.ix_(rows, rows)] @ design)
    held = (
        total
        if imposed is None
        else np.einsum("ij,ij->j", design, imposed[np.ix_(rows, rows)] @ design)
    )
    components = [
        name
        for name in helmert.COMPONENTS
        if name in DEFECTS[kind]
        or (held > _CONSTRAINED_SHARE * total)[helmert.select([name])].any()
    ]
    notes.append(
        "the reported constraints cannot be subtracted (too few digits, or not those applied): "
        f"{', '.join(components)} removed by projection; any other constraint is still in"
    )
    directions = solution.helmert_design()[:, helmert.select(components)]
    weight = remove_information(solution.weight, directions)
    # Tight constraints leave rounding errors behind them, some of which are negative.
    _clean(weight)
    return replace(solution, weight=weight), notes


def _reduce(
    sinex: Sinex, kind: str, equations: _Equations, earlier: list[str]
) -> tuple[FreeSolution, list[str]]:
    """Fix or eliminate what the frame does not need, remove the defects, and solve."""
    notes = list(earlier)
    types = sinex.parameters["type"].to_numpy(str)
    diagonal = equations.matrix.diagonal()
    fixed = np.isin(types, [] if kind == "vlbi" else ["UT"])
    for prefix in _FIXED:
        fixed |= np.strings.startswith(types, prefix)
    if equations.solution is None:
        # With the constraints still in, the geocentre is what holds the datum they imposed.
        fixed |= np.isin(types, _GEOCENTRE)
    if (diagonal[~fixed] < 0).any():
        raise _IndefiniteError
    stations, rows = _usable_stations(sinex, diagonal > 0, notes)
    is_eop = np.isin(types, EOP_TYPES) & ~fixed & (diagonal > 0)
    times = np.flatnonzero(is_eop & (types == "UT"))
    if (foreign := np.abs(equations.apriori[times] * unit_factors(sinex, times)) > 1e3).any():
        notes.append("UT is beyond one second, so it is not UT1-UTC, and is left out")
        is_eop[times[foreign]] = False
    kept = np.concatenate([rows.ravel(), np.flatnonzero(is_eop)])
    other = np.setdiff1d(np.flatnonzero(~fixed), kept)
    for action, which in (("fixed at their a priori values", fixed), ("eliminated", other)):
        if names := sorted(set(types[which])):
            notes.append(f"parameters {action}: {', '.join(names)}")

    order = np.concatenate([kept, other])
    matrix, vector = equations.matrix, equations.vector[order]
    if not np.array_equal(order, np.arange(len(matrix))):
        matrix = dense.submatrix(matrix, order)
    if len(other):
        matrix, response, _ = schur_complement(matrix, np.arange(len(order)) < len(kept))
        vector = vector[: len(kept)] - response.T @ vector[len(kept) :]
    units = unit_factors(sinex, kept)
    if (units != 1).any():
        matrix, vector = matrix / np.outer(units, units), vector / units

    epochs = sinex.parameters["epoch"].to_numpy()
    eop = pd.DataFrame({"type": types[is_eop], "epoch": epochs[is_eop]})
    epoch = _common_epoch(sinex, epochs[rows.ravel()], notes)
    start, end = sinex.header.start, sinex.header.end
    if (
        not epoch - _EPOCH_SPREAD_REFUSED_DAYS
        <= start
        <= epoch
        <= end
        <= epoch + _EPOCH_SPREAD_REFUSED_DAYS
    ):
        start = end = epoch
    stations = stations.fillna({"start": start, "end": end})
    about_apriori = FreeSolution(
        kind, epoch, stations, eop, equations.apriori[kept] * units, matrix
    )
    weight, vector = _without_defects(matrix, vector, about_apriori.defects())
    # An INFO matrix goes through the solver too, which is what checks that it is definite.
    checked = sinex.estimate_matrix is None or sinex.estimate_matrix.kind == "COVA"
    if equations.solution is not None and checked and not fixed.any():
        values = equations.solution[kept] * units
    else:
        values = about_apriori.values + _any_solution(weight, vector, about_apriori.datum_basis())
    return at_noon(replace(about_apriori, values=values, weight=weight)), notes


def _usable_stations(
    sinex: Sinex, informed: Mask, notes: list[str]
) -> tuple[pd.DataFrame, np.ndarray]:
    """One row per point, and its three parameter rows."""
    stations, rows = station_rows(sinex)
    usable = np.asarray(informed[rows].all(axis=1))
    if not usable.all():
        codes = ", ".join(stations["code"][~usable])
        notes.append(f"stations without a variance or a weight are left out: {codes}")
    names = list(zip(stations["code"].tolist(), stations["point"].tolist(), strict=True))
    spans = np.nan_to_num(stations["end"].to_numpy() - stations["start"].to_numpy())
    for name, count in Counter(names).items():
        if count > 1:
            same = np.flatnonzero(usable & np.array([other == name for other in names]))
            usable[same[np.argsort(-spans[same], kind="stable")[1:]]] = False
            notes.append(f"{name[0]} has {count} solutions: only the longest is kept")
    if not usable.any():
        raise InputError(sinex.path, "has no station position with a variance")
    columns = ["code", "point", "domes", "description", "start", "end"]
    return stations.loc[usable, columns].reset_index(drop=True), rows[usable]


def _common_epoch(sinex: Sinex, epochs: Floats, notes: list[str]) -> float:
    if np.isnan(epochs).any():
        raise InputError(sinex.path, "a station position has no epoch")
    epoch = float(np.median(epochs))
    spread = np.abs(epochs - epoch).max()
    if spread > _EPOCH_SPREAD_REFUSED_DAYS:
        cause = f"its stations' epochs differ by {spread:.0f} days: it is no epoch solution"
        raise InputError(sinex.path, cause)
    if spread > _EPOCH_SPREAD_NOTED_DAYS:
        notes.append("the stations' epochs differ by over half a day: all are taken at the median")
    return epoch


def _without_defects(matrix: Floats, vector: Floats, defects: Floats) -> tuple[Floats, Floats]:
    """N - F E'N and u - F E'u, with F = N E inv(E'N E), over the directions that N sees at all.

    What rounding left along the defects goes too, even where it is negative.
    """
    weighted = matrix @ defects
    sizes = np.sqrt(matrix.diagonal() @ defects**2)
    sizes[sizes == 0] = np.inf
    values, vectors = np.linalg.eigh(defects.T @ weighted / np.outer(sizes, sizes))
    if values[0] < 1e3 * _NEGATIVE:
        raise _IndefiniteError
    seen = np.abs(values) > 1e-2 * _NULL
    basis = vectors[:, seen] / sizes[:, None]
    gain = weighted @ basis / values[seen]
    weight = np.array(matrix, order="C")
    dense.add_product(weight, -gain, weighted @ basis)
    return weight, vector - gain @ (vector @ defects @ basis)


def _any_solution(weight: Floats, vector: Floats, basis: Floats) -> Floats:
    """A solution of N dx = u. If N has more defects than the known ones, it is cleaned in place."""
    try:
        return dense.solve(dense.factor(regularised(weight, basis)), vector)
    except dense.SingularError:
        root = _clean(weight)
        return root @ (vector @ root)


def _clean(weight: Floats) -> Floats:
    """Zero the eigenvalues that are rounding error, in place. Returns R; R R' is an inverse."""
    diagonal = np.abs(weight.diagonal())
    sizes = np.sqrt(np.maximum(diagonal, _NULL * np.median(diagonal)))
    sizes[sizes == 0] = 1
    values, vectors = np.linalg.eigh(weight / np.outer(sizes, sizes))
    if values[0] < _NEGATIVE:
        raise _IndefiniteError
    values, vectors = values[values > _NULL], vectors[:, values > _NULL]
    weight[...] = (vectors * values) @ vectors.T * np.outer(sizes, sizes)
    return vectors / np.sqrt(values) / sizes[:, None]
