"""Which of a file's matrices lack its variance factor f. `docs/producers.md` has the habits.

The config decides, or else the numbers in the file, or else the name of the program that wrote it.
What none of them settles is taken as SINEX prescribes, with a note if it matters.
"""

import re

import numpy as np

from trfcore.arrays import Floats, Ints
from trfcore.errors import InputError
from trfcore.formats.sinex.document import Sinex
from trfcore.formats.sinex.stations import station_rows
from trfcore.geodesy import helmert
from trfcore.normals import dense
from trfcore.normals.parameter_types import declaration
from trfcore.stages.ingestion import naming

#: Two variances agree if they differ by less than this share.
_AGREE = 0.02
#: A doubt about a weight of less than this factor is not worth a note.
_NOTED = 2.0
#: So many rows' sigmas are held against a matrix.
_SAMPLE = 24
#: Added to a free matrix of unit diagonal. A row that depends on the datum then gets a cofactor
#: far above the second figure.
_JITTER, _ESTIMABLE = 1e-9, 1e4
#: Constraints hold a direction alone if they have its whole weight, to within this share.
_WHOLE = 1e-3
_SOFTWARE = {
    "Bernese": r"bernese",
    "Calc/Solve": r"calc\W*solve|\b[pn]?u?solve\b",
    "GASV": r"\bgasv\b|geode\w+ analysis to+ls for vlbi",
    "MADOCA": r"madoca",
    "pytrf": r"pytrf",
    "VieVS": r"vievs|vienna vlbi",
}
_MEANINGS = {
    "missing": "lacks the VARIANCE FACTOR",
    "included": "contains the VARIANCE FACTOR already",
    "sigma": "lacks the square of the VARIANCE FACTOR, which is a sigma",
}


def producer(sinex: Sinex) -> str:
    """The program that FILE/REFERENCE names, if its habits are known."""
    text = sinex.reference.get("SOFTWARE", "")
    return next((name for name, form in _SOFTWARE.items() if re.search(form, text, re.I)), "")


def _agree(first: float, second: float) -> bool:
    return abs(first / second - 1) < _AGREE


def variance_factor(sinex: Sinex) -> float:
    """The stated one; else that which the statistics imply, for a unit of weight may be far from 1."""
    if "VARIANCE FACTOR" not in sinex.statistics:
        return next(iter(_implied_factors(sinex).values()), 1.0)
    if not (factor := sinex.statistics["VARIANCE FACTOR"]) > 0:
        cause = f"VARIANCE FACTOR is {factor}, and the normal matrix cannot be scaled by it"
        raise InputError(sinex.path, cause)
    return factor


def _implied_factors(sinex: Sinex) -> dict[str, float]:
    """By source, the better first: v'Pv = l'Pl - 2 u'dx + dx'N dx per degree of freedom; and s0²."""
    stated, found = sinex.statistics.get, {}
    counted = stated("NUMBER OF OBSERVATIONS", 0) - stated("NUMBER OF UNKNOWNS", np.inf)
    freedom = stated("NUMBER OF DEGREES OF FREEDOM", counted)
    squares = stated("SQUARE SUM OF RESIDUALS (VTPV)", np.nan)
    matrix, vector = sinex.normal_matrix, sinex.normal_vector
    if not squares > 0 and matrix and vector is not None and sinex.estimate is not None:
        corrections = np.nan_to_num(
            sinex.estimate - (sinex.estimate if sinex.apriori is None else sinex.apriori)
        )
        squares = stated("WEIGHTED SQUARE SUM OF O-C", np.nan)
        squares -= float(corrections @ (2 * vector - matrix.values @ corrections))
    if squares > 0 and freedom > 0:
        found["the square sum of the residuals"] = float(squares / freedom)
    if (sigma := stated("PHASE MEASUREMENTS SIGMA", 0)) > 0:
        found["PHASE MEASUREMENTS SIGMA"] = sigma**2
    return found


def _common_ratio(ratios: Floats) -> float | None:
    """The value on which two or more ratios agree, and at least half of them."""
    agreeing = np.abs(ratios[:, None] / ratios - 1) < _AGREE / 2
    counts = agreeing.sum(axis=1)
    if counts.max(initial=0) < max(2, len(ratios) / 2):
        return None
    return float(np.median(ratios[agreeing[counts.argmax()]]))


def _factor_in_sigmas(sinex: Sinex, matrix: Floats, free: bool) -> float | None:
    """sigma² / inv(N), where the estimates' sigmas agree on it.

    The sigmas beside a `free` matrix are those of a constrained solution, so only the rows that no
    datum moves can tell: rates of the pole, LOD, nutation and the like.
    """
    if sinex.sigma is None:
        return None
    diagonal = matrix.diagonal()
    telling = (sinex.sigma > 0) & (diagonal > 0)
    if free:
        kinds = map(declaration, sinex.parameters["type"].tolist())
        telling &= [not (k.group == "position" or k.helmert or k.default == "fix") for k in kinds]
    if len(rows := np.flatnonzero(telling)[:_SAMPLE]) < 2:
        return None
    filled = np.array(matrix, order="C")
    np.fill_diagonal(filled, np.where(diagonal > 0, diagonal * (1 + _JITTER * free), 1))
    picks = np.zeros((len(matrix), len(rows)))
    picks[rows, np.arange(len(rows))] = 1
    try:
        cofactors = dense.solve(dense.factor(filled), picks)[rows, np.arange(len(rows))]
    except dense.SingularError:
        return None
    ratios = sinex.sigma[rows] ** 2 / cofactors
    return _common_ratio(ratios[cofactors * diagonal[rows] < (_ESTIMABLE if free else np.inf)])


def _habit(sinex: Sinex, shown: float | None, factors: dict[str, float]) -> tuple[str, str]:
    """Which of the `factors` the file's matrix lacks, and the evidence; or two empty texts."""
    if shown is not None:
        nearest = min(factors, key=lambda name: abs(np.log(shown / factors[name])))
        if _agree(shown, factors[nearest]):
            name = "missing" if _agree(shown, factors["missing"]) else nearest
            return name, "the estimates' sigmas"
    fit = _implied_factors(sinex).get("the square sum of the residuals", np.nan)
    program, is_variance = producer(sinex), _agree(fit, factors["missing"])
    if _agree(fit, factors["sigma"]) and not is_variance:
        return "sigma", "the square sum of the residuals"
    habits = {"Calc/Solve": "included", "GASV": "missing" if is_variance else "sigma"}
    habits |= {"Bernese": "missing", "VieVS": "missing"}
    return (habits[program], f"the habit of {program}") if program in habits else ("", "")


def weight_factor(sinex: Sinex, free: bool, notes: list[str], choice: str = "auto") -> float:
    """What turns the inverse of the `free` normal matrix, or else of INFO, into a covariance."""
    matrix = sinex.normal_matrix if free else sinex.estimate_matrix
    assert matrix is not None
    f, what = variance_factor(sinex), "the normal matrix" if free else "the INFO matrix"
    factors = {"missing": f, "included": 1.0, "sigma": f**2}
    if choice != "auto":
        return factors[choice]
    if "VARIANCE FACTOR" not in sinex.statistics:
        return _unstated_factor(sinex, _factor_in_sigmas(sinex, matrix.values, free), notes)
    if _agree(f, 1):
        return f
    habit, evidence = _habit(sinex, _factor_in_sigmas(sinex, matrix.values, free), factors)
    if habit not in ("", "missing"):
        notes.append(f"{what} {_MEANINGS[habit]}, to judge by {evidence}")
    elif not habit and not 1 / _NOTED < f < _NOTED:
        notes.append(
            f"nothing in the file shows that {what} {_MEANINGS['missing']}, as SINEX prescribes. "
            "If it does not, set the centre's variance_factor"
        )
    return factors[habit or "missing"]


def _unstated_factor(sinex: Sinex, shown: float | None, notes: list[str]) -> float:
    """The statistics' factor, unless the sigmas show one. Constraints can only make them smaller."""
    implied = _implied_factors(sinex)
    source, factor = next(iter(implied.items()), ("", 1.0))
    if shown is not None and not _agree(shown, factor):
        if _agree(shown, 1):
            source, factor = "", 1.0
        elif not implied and not 0.01 < shown < _NOTED:
            source, factor = "the estimates' sigmas", shown
    if source:
        notes.append(f"no VARIANCE FACTOR is stated: it is taken from {source}")
    return factor


def covariance_factor(sinex: Sinex, notes: list[str]) -> float:
    """What the estimates' COVA lacks: nothing, unless their sigmas show that it is f."""
    assert sinex.estimate_matrix is not None and sinex.sigma is not None
    variances = sinex.estimate_matrix.values.diagonal()
    rows = np.flatnonzero((variances > 0) & (sinex.sigma > 0))
    rows = rows[:: 1 + len(rows) // _SAMPLE]
    shown = _common_ratio(sinex.sigma[rows] ** 2 / variances[rows])
    if shown is None or _agree(shown, 1):
        return 1.0
    if (f := sinex.statistics.get("VARIANCE FACTOR", 0)) > 0 and _agree(shown, f):
        notes.append(f"the covariance {_MEANINGS['missing']}, to judge by the estimates' sigmas")
        return f
    notes.append("the estimates' sigmas are not those of their covariance, which is used")
    return 1.0


def datum_directions(sinex: Sinex) -> tuple[Floats, Ints]:
    """E (rows, 7) over all rows of a file, in its units; and the stations' rows (n, 3)."""
    assert sinex.estimate is not None
    (parameters, sizes), rows = naming.name_rows(sinex), station_rows(sinex)[1]
    sizes, design = np.nan_to_num(sizes, nan=1.0), parameters.helmert_partials()
    design[rows.ravel()] = helmert.design((sinex.estimate * sizes)[rows])
    return design / sizes[:, None], rows


def _largest_share(sinex: Sinex, written: Floats, weight: Floats) -> float:
    """The largest x'C x / x'W x, over the similarity transformations and the single rows."""
    design, diagonal = datum_directions(sinex)[0], weight.diagonal()
    basis = design @ dense.inverse_root(design.T @ weight @ design, diagonal @ design**2, 1e-13)
    shares = np.linalg.eigvalsh(basis.T @ written @ basis)
    return float(np.append(shares, written.diagonal()[diagonal > 0] / diagonal[diagonal > 0]).max())


def constraint_factor(
    sinex: Sinex, written: Floats, weight: Floats, notes: list[str], choice: str = "auto"
) -> float:
    """By what to divide the constraints C as `written`, so that they are those within W = inv(K).

    The observations do not see the defects, so there the constraints have the whole weight, and
    nowhere more than that: the largest x'C x / x'W x is the factor sought.
    """
    is_info = sinex.apriori_matrix is not None and sinex.apriori_matrix.kind == "INFO"
    if not is_info and not sinex.statistics.get("VARIANCE FACTOR", 0) > 0:
        return 1.0
    factors = {"missing": (f := variance_factor(sinex)), "included": 1.0}
    if choice != "auto" or f == 1:
        return factors.get(choice, 1.0)
    usual, other = ("missing", "included") if is_info else ("included", "missing")
    share, program = _largest_share(sinex, written, weight), producer(sinex)
    excess = {name: share / factor - 1 for name, factor in factors.items()}
    possible = [name for name in (usual, other) if excess[name] < _WHOLE]
    habit = min((usual, other), key=lambda name: abs(excess[name]))
    evidence = "their weight in the datum"
    if abs(excess[habit]) > _WHOLE:
        if len(possible) < 2:
            habit = (*possible, usual)[0]
        elif program in ("Bernese", "pytrf"):
            lacking = program == "Bernese" and sinex.apriori_matrix is None
            habit, evidence = "missing" if lacking else "included", f"the habit of {program}"
        else:
            habit = usual
            if share * abs(1 - 1 / f) > _AGREE:
                notes.append(
                    f"nothing in the file shows that the constraints' block {_MEANINGS[usual]}. "
                    "If it does not, set the centre's apriori_variance_factor"
                )
    if habit != usual and not _agree(f, 1):
        notes.append(f"the constraints' block {_MEANINGS[habit]}, to judge by {evidence}")
    return factors[habit]
