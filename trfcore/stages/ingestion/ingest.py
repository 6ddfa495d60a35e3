"""From a centre's SINEX file to a free solution. No station model enters here."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from trfcore.arrays import Floats, Ints, Mask
from trfcore.errors import InputError
from trfcore.formats.sinex.document import Sinex
from trfcore.formats.sinex.stations import station_columns
from trfcore.geodesy import helmert
from trfcore.normals import dense
from trfcore.normals.adjustment import selection
from trfcore.normals.equations import NormalEquations
from trfcore.normals.parameters import Parameters
from trfcore.normals.residuals import StationCovariance
from trfcore.normals.solution import MANY_ROWS, FreeSolution
from trfcore.notes import Flag, Note
from trfcore.stages.ingestion import constraints, corrections, eop, naming, plausibility, scale
from trfcore.stages.ingestion.conventions import Conventions
from trfcore.stages.ingestion.defects import IndefiniteError, any_solution, clean, without_defects
from trfcore.stages.ingestion.naming import Treatments
from trfcore.techniques import DEFECTS, LETTERS

#: A datum component is constrained if the constraints hold this share of its weight.
_CONSTRAINED_SHARE = 1e-3
_EPOCH_SPREAD_NOTED_DAYS, _EPOCH_SPREAD_REFUSED_DAYS = 0.5, 16.0
_ESTIMATED = ("epoch", "constant")
_DEFAULTS, _AUTO = Treatments(), Conventions()


@dataclass(frozen=True)
class _File:
    """A file, and how it is to be taken."""

    sinex: Sinex
    kind: str
    treatments: Treatments
    conventions: Conventions

    @cached_property
    def named(self) -> tuple[Parameters, Floats]:
        """Its parameters, and what brings each to its type's unit."""
        return naming.name_rows(self.sinex)


@dataclass(frozen=True)
class _Equations:
    """N (x - about) = u over all rows of a file, in its units."""

    matrix: Floats
    vector: Floats
    about: Floats
    #: The values at which the centre would have fixed a parameter.
    apriori: Floats
    #: Whether N is the inverse of the estimates' covariance, with any constraints still in.
    constrained: bool = False


def ingest(
    sinex: Sinex,
    kind: str,
    style: str = "auto",
    treatments: Treatments = _DEFAULTS,
    conventions: Conventions = _AUTO,
) -> tuple[FreeSolution, list[str]]:
    """The file's stations and further parameters without its constraints, and notes."""
    notes = list(sinex.notes)
    sinex = corrections.without_applied_loading(sinex, conventions.applied_loading, notes)
    sinex = corrections.in_labelled_units(sinex, conventions.unit_factors, notes)
    file = _File(sinex, kind, treatments, conventions)
    if any("simulated" in text.lower() for text in sinex.reference.values()):
        notes.append(Note("the file says that its data are simulated", Flag.SIMULATED))
    letter = sinex.header.letter
    if letter in LETTERS.values() and letter != LETTERS[kind]:
        cause = f"its header has technique code {letter}, but it is listed under {kind.upper()}"
        raise InputError(sinex.path, cause, 1)

    if style == "free" or (style == "auto" and sinex.normal_matrix is not None):
        try:
            return _reduce(file, _as_given(file, notes), notes)
        except IndefiniteError:
            cause = "its normal matrix has negative eigenvalues. `trf diagnose` shows more"
            raise InputError(sinex.path, cause) from None

    given = _of_estimates(file, notes)
    try:
        if style != "minimum" and sinex.estimate_matrix is not None:
            return _subtract_constraints(file, style, given, notes)
        if style == "removable":
            cause = "has no SOLUTION/MATRIX_ESTIMATE from which to remove constraints"
            raise InputError(sinex.path, f"{cause}. Set constraints to 'auto'")
        return _reduce(file, given, notes)
    except IndefiniteError:
        raise InputError(sinex.path, "its INFO matrix has negative eigenvalues") from None


def _of_estimates(file: _File, notes: list[str]) -> _Equations:
    """N = inv(K), about the estimates."""
    sinex = file.sinex
    weight = constraints.estimate_weight(sinex, notes, file.conventions.variance_factor)
    assert sinex.estimate is not None
    apriori = constraints.apriori_values(sinex)
    return _Equations(weight, np.zeros(len(weight)), sinex.estimate, apriori, constrained=True)


def _as_given(file: _File, notes: list[str]) -> _Equations:
    """The normal equation blocks, or else the estimate's own matrix taken as free."""
    sinex = file.sinex
    if sinex.normal_matrix is None or sinex.normal_vector is None:
        if sinex.estimate_matrix is None or sinex.estimate is None:
            cause = "has no normal equation, which constraints 'free' needs. Set them to 'auto'"
            raise InputError(sinex.path, cause)
        return _of_estimates(file, notes)
    if sinex.apriori is None or np.isnan(sinex.apriori).any():
        cause = "a normal equation needs every parameter in SOLUTION/APRIORI"
        raise InputError(sinex.path, cause, sinex.normal_matrix.line)
    factor = scale.weight_factor(sinex, True, notes, file.conventions.variance_factor)
    matrix, vector = sinex.normal_matrix.values / factor, sinex.normal_vector / factor
    return _Equations(matrix, vector, sinex.apriori, sinex.apriori)


def _subtract_constraints(
    file: _File, style: str, given: _Equations, notes: list[str]
) -> tuple[FreeSolution, list[str]]:
    """N = inv(K) - inv(Ka); where that fails, project out the datum that the constraints imposed."""
    sinex, parameters = file.sinex, file.named[0]
    # A bias that is about to be eliminated keeps its constraint: the centre meant it.
    removed = np.isin(file.treatments.of(parameters, file.kind), _ESTIMATED)
    removed |= parameters.ask(lambda each: each.group == "eop")
    imposed = None
    try:
        imposed = constraints.constraint_weight(
            sinex, given.matrix, notes, removed, file.conventions.apriori_variance_factor
        )
        if imposed is None:
            if style == "removable":
                cause = "reports no constraints to remove. Set constraints to 'auto' or 'minimum'"
                raise InputError(sinex.path, cause)
            return _reduce(file, given, notes)
        apriori = corrections.applied_apriori(sinex, given.apriori, imposed, given.matrix, notes)
        vector = given.matrix @ (given.about - apriori)
        free = _Equations(given.matrix - imposed, vector, apriori, apriori)
        return _reduce(file, free, notes)
    except (IndefiniteError, dense.SingularError):
        pass

    solution, notes = _reduce(file, given, notes)
    components = _constrained_components(file, given, imposed)
    text = (
        "the reported constraints cannot be subtracted (too few digits, or not those applied): "
        f"{', '.join(components)} removed by projection; any other constraint is still in. "
        "Check the centre's keys constraints and apriori_variance_factor"
    )
    solution.normals().remove_information(solution.helmert_design()[:, helmert.select(components)])
    # Tight constraints leave rounding errors behind them, some of which are negative.
    clean(solution.weight)
    return solution.without_errors(), [*notes, Note(text, Flag.CONSTRAINTS_LEFT)]


def _constrained_components(file: _File, given: _Equations, imposed: Floats | None) -> list[str]:
    """The defects, and the components in whose weight E'N E the constraints have a share."""
    rows = station_columns(file.sinex)[1].ravel()
    design = helmert.design(given.about[rows].reshape(-1, 3))
    total, held = (
        np.einsum("ij,ij->j", design, dense.submatrix(matrix, rows) @ design)
        for matrix in (given.matrix, given.matrix if imposed is None else imposed)
    )
    return [
        name
        for name in helmert.COMPONENTS
        if name in DEFECTS[file.kind]
        or (held > _CONSTRAINED_SHARE * total)[helmert.select([name])].any()
    ]


def _reduce(
    file: _File, equations: _Equations, earlier: list[str]
) -> tuple[FreeSolution, list[str]]:
    """Fix or eliminate what is not to be estimated, remove the defects, and solve."""
    sinex, notes = file.sinex, list(earlier)
    normals, apriori, treatments = _prepared(file, equations, notes)
    stations, rows = _usable_stations(sinex, equations.matrix.diagonal() > 0, notes)
    epoch = _common_epoch(sinex, normals.parameters.epoch[rows.ravel()], notes)
    positions = normals.parameters.ask(lambda each: each.group == "position")
    notes += naming.treatment_notes(normals.parameters, treatments)

    further = np.flatnonzero(np.isin(treatments, _ESTIMATED) & ~positions)
    names = naming.as_estimated(normals.parameters[further], treatments[further])
    if equations.constrained and names.ask(lambda each: each.group == "further").any():
        notes.append("any constraints on biases, offsets and the like are unreported, and stay in")
    elif not equations.constrained:
        free = np.isin(treatments, ("epoch", "eliminate")) & ~positions
        normals.hold_own_datums(free, apriori)
    fixed = treatments == "fix"
    unchanged = np.array_equal(normals.parameters.type, file.named[0].type)
    apriori[fixed] = file.treatments.fixed_values(normals.parameters[fixed], apriori[fixed], notes)
    kept = (np.cumsum(~fixed) - 1)[np.concatenate([rows.ravel(), further])]
    normals = normals.fix(fixed, apriori).select(kept)

    names, places = names.distinct()
    first = np.unique(places, return_index=True)[1]
    solution = FreeSolution(
        file.kind,
        epoch,
        _station_table(stations, _span(sinex, epoch)),
        names,
        normals.apriori[np.concatenate([np.arange(rows.size), rows.size + first])],
        normals.matrix,
        apriori[further[first]],
    )
    if len(names) < len(further):
        # A constant that a file gives once per pass or per day is one unknown.
        design = selection(
            np.append(np.arange(rows.size), rows.size + places), len(solution.values)
        )
        normals = normals.transform(design, solution.parameters, solution.values)
    normals = without_defects(normals, solution.defects())
    # An INFO matrix goes through the solver in any case, which is what checks that it is definite.
    inverted = sinex.estimate_matrix is None or sinex.estimate_matrix.kind == "COVA"
    solution, large = replace(solution, weight=normals.matrix), rows.size >= MANY_ROWS
    if normals.vector.any() or not (equations.constrained and inverted):
        values, lower = any_solution(normals, solution.datum_basis())
        solution = replace(solution, values=values)
        if large and lower is not None:
            solution = solution.with_errors(StationCovariance.of_factor(lower, rows.size))
    elif large and unchanged and len(names) == len(further) and sinex.estimate_matrix:
        solution = _with_stated_errors(solution, file, rows.ravel(), fixed)
    own = equations.apriori if sinex.estimate is None else sinex.estimate
    return solution, notes + plausibility.check(solution, own[rows] * file.named[1][rows])


def _with_stated_errors(
    solution: FreeSolution, file: _File, rows: Ints, fixed: Mask
) -> FreeSolution:
    """By the file's own covariance of the `rows` 1 given the `fixed` 2: K11 - K12 inv(K22) K21."""
    if (file.named[1][rows] != 1).any() or scale.covariance_factor(file.sinex, []) != 1:
        return solution
    whole, gone = constraints.estimate_covariance(file.sinex), np.flatnonzero(fixed)
    root = dense.inverse_root(dense.submatrix(whole, gone), whole.diagonal()[gone], 1e-15)
    downdate = whole[gone][:, rows].T @ root
    return solution.with_errors(StationCovariance.of(whole, rows).less(downdate))


def _prepared(
    file: _File, equations: _Equations, notes: list[str]
) -> tuple[NormalEquations, Floats, np.ndarray]:
    """The equations in the types' units with EOP at noon; each row's a priori, and its treatment."""
    parameters, sizes = file.named
    treatments = file.treatments.of(parameters, file.kind, equations.constrained).astype(object)
    diagonal, fixed = equations.matrix.diagonal(), treatments == "fix"
    if (diagonal[~fixed] < 0).any():
        raise IndefiniteError
    estimated = np.isin(treatments, _ESTIMATED) & (diagonal > 0)
    naming.check_estimable(file.sinex, parameters, sizes, estimated)
    sizes = np.nan_to_num(sizes, nan=1.0)

    normals = NormalEquations(parameters, equations.about, equations.matrix, equations.vector)
    if (sizes != 1).any():
        design = sparse.diags_array(1 / sizes, format="csr")
        # Corrections alone go through the change of units, since a position has no digit to spare.
        zeros = 0 * sizes
        normals = replace(normals, apriori=zeros).transform(design, parameters, zeros)
        normals = replace(normals, apriori=sizes * equations.about)
    normals, foreign = eop.as_ut1_utc(normals, estimated, notes)
    foreign |= plausibility.impossible_eop(normals, estimated & ~foreign, notes)
    normals = eop.at_noon(normals, estimated & ~foreign, fixed)
    renamed = normals.parameters.type != parameters.type
    treatments[renamed] = file.treatments.of(normals.parameters[renamed], file.kind)
    unused = foreign | ((diagonal == 0) & ~fixed)
    treatments[unused] = np.where(
        parameters.ask(lambda each: each.group == "position"), "", "eliminate"
    )[unused]
    return normals, sizes * equations.apriori, treatments.astype(str)


def _span(sinex: Sinex, epoch: float) -> tuple[float, float]:
    """The header's span of data, if it can be that of a solution at this epoch."""
    start, end, reach = sinex.header.start, sinex.header.end, _EPOCH_SPREAD_REFUSED_DAYS
    return (
        (start, end) if epoch - reach <= start <= epoch <= end <= epoch + reach else (epoch, epoch)
    )


def _station_table(stations: dict[str, np.ndarray], span: tuple[float, float]) -> pd.DataFrame:
    """With the file's span for the stations that have none of their own."""
    filled = {
        name: np.where(np.isnan(stations[name]), limit, stations[name])
        for name, limit in zip(("start", "end"), span, strict=True)
    }
    return pd.DataFrame(stations | filled, copy=False)


def _usable_stations(
    sinex: Sinex, informed: Mask, notes: list[str]
) -> tuple[dict[str, np.ndarray], Ints]:
    """One row per point, and its three parameter rows."""
    stations, rows = station_columns(sinex)
    usable = np.asarray(informed[rows].all(axis=1))
    if not usable.all():
        codes = ", ".join(stations["code"][~usable])
        notes.append(f"stations without a variance or a weight are left out: {codes}")
    names = list(zip(stations["code"].tolist(), stations["point"].tolist(), strict=True))
    for name, count in Counter(names).items():
        if count > 1:
            spans = np.nan_to_num(stations["end"] - stations["start"])
            same = np.flatnonzero(usable & np.array([other == name for other in names]))
            usable[same[np.argsort(-spans[same], kind="stable")[1:]]] = False
            notes.append(f"{name[0]} has {count} solutions: only the longest is kept")
    if not usable.any():
        raise InputError(sinex.path, "has no station position with a variance")
    columns = ["code", "point", "domes", "description", "start", "end"]
    return {name: stations[name][usable] for name in columns}, rows[usable]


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
