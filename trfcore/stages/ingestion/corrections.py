"""Putting right what a file says, before its equations are formed: units, loading, a priori values."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from trfcore.arrays import Floats, Mask
from trfcore.errors import InputError
from trfcore.formats.sinex.document import Matrix, Sinex, column_lists
from trfcore.formats.sinex.fields import parse_number
from trfcore.formats.sinex.reader import unused_block_note
from trfcore.geodesy import helmert
from trfcore.normals import dense
from trfcore.normals.parameter_types import declaration
from trfcore.notes import Flag, Note
from trfcore.stages.ingestion import scale

_CALIBRATION = "SOLUTION/NORMAL_CALIBRATION"
#: The pole has kept within 1000 mas of the origin, and in the space age has not come this near it.
_NEAREST_POLE_MAS = 20.0
#: The sigmas of the pole (mas) and of its rate (mas/day) differ by less than this factor.
_SAME_UNIT = 30.0
#: The least sigma of the pole in mas, per metre of the stations'. With n of them it is about 32/√n.
_SHARPEST_POLE = 0.1
#: An a priori position is in doubt this far (m) from its estimate, and wrong at the second figure.
_DOUBTFUL_M, _WRONG_M = 10.0, 1e3
#: In sigmas of its constraint: an a priori value that may have been applied, and one that cannot.
_PLAUSIBLE, _IMPOSSIBLE = 5.0, 1e3
#: A constraint with less than this share of a row's weight does not move it noticeably.
_LOOSE = 1e-2


def without_applied_loading(sinex: Sinex, choice: str, notes: list[str]) -> Sinex:
    """With the loads back in the positions: u less the block, which is u with the model less without."""
    titles = [title for title in sinex.other_blocks if title.startswith(_CALIBRATION)]
    loading = [title for title in titles if "LOADING" in title]
    if not loading:
        return sinex
    if loading == titles:
        notes[:] = [note for note in notes if note != unused_block_note(_CALIBRATION)]
    if choice == "keep" or sinex.normal_vector is None:
        notes.append(
            "the centre has applied loading already: models.loading would take it off twice"
        )
        return sinex
    vector = sinex.normal_vector.copy()
    for title in loading:
        for line in sinex.other_blocks[title]:
            try:
                index, value = line.split()
                if not 0 < int(index) <= len(vector):
                    raise ValueError
                vector[int(index) - 1] -= parse_number(value)
            except ValueError:
                cause = f"the row '{line.strip()}' of {title} is no parameter's index and a value"
                raise InputError(sinex.path, cause) from None
    notes.append(
        "the loading that the centre applied was undone, as in every other input. "
        "The centre's applied_loading can keep it"
    )
    return replace(sinex, normal_vector=vector)


def in_labelled_units(sinex: Sinex, stated: Mapping[str, float], notes: list[str]) -> Sinex:
    """With the values of each type multiplied by its `stated` factor, or by one that is evident."""
    written, units = column_lists(sinex.parameters, "type", "unit")
    declared = {name: declaration(name).name for name in set(written)}
    types = np.array([declared[name] for name in written])
    evident = _evident_factors(sinex, types, units)
    if names := [name for name in evident if name not in stated and name in types]:
        sizes = ", ".join(f"{name} by {evident[name]:g}" for name in names)
        notes.append(f"the pole cannot be in the unit written, so values were multiplied: {sizes}")
    if not (chosen := {**evident, **stated}):
        return sinex
    factors = np.array([chosen.get(name, 1.0) for name in types.tolist()])
    both, changes = np.outer(factors, factors), dict[str, Floats | Matrix]()
    for name in ("estimate", "sigma", "apriori", "apriori_sigma", "normal_vector"):
        if (vector := getattr(sinex, name)) is not None:
            changes[name] = vector / factors if name == "normal_vector" else vector * factors
    for name in ("estimate_matrix", "apriori_matrix", "normal_matrix"):
        if (matrix := getattr(sinex, name)) is not None:
            values = matrix.values * both if matrix.kind == "COVA" else matrix.values / both
            changes[name] = replace(matrix, values=values)
    return replace(sinex, **changes)  # type: ignore[arg-type]


def _evident_factors(sinex: Sinex, types: np.ndarray, units: list[str]) -> dict[str, float]:
    """For a pole that is possible only in another unit. Its rates go by their sigmas."""
    values = sinex.apriori if sinex.estimate is None else sinex.estimate
    pole, rates = (types == "XPO") | (types == "YPO"), (types == "XPOR") | (types == "YPOR")
    if values is None or not pole.any() or "STAX" not in types:
        return {}

    def sizes(rows: Mask) -> Floats:
        return np.array([declaration(types[i]).size_of(units[i]) for i in np.flatnonzero(rows)])

    largest, limit = np.abs(values[pole] * sizes(pole)).max(), declaration("XPO").limit
    factor = next((k for k in (1e-3, 1e3) if _NEAREST_POLE_MAS < k * largest < limit), None)
    if factor is None:
        return {}
    sigmas, rows = _conditional_sigmas(sinex).copy(), pole | rates | (types == "STAX")
    sigmas[rows] *= sizes(rows)
    own = np.median(sigmas[pole])
    # A small pole may be a correction to some series, so its sigma must be too small as well.
    if factor > 1 and not own < _SHARPEST_POLE * np.median(sigmas[types == "STAX"]):
        return {}
    factors = dict.fromkeys(["XPO", "YPO"], factor)
    if rates.any() and own / _SAME_UNIT <= np.median(sigmas[rates]) <= own * _SAME_UNIT:
        factors |= dict.fromkeys(["XPOR", "YPOR"], factor)
    if scale.producer(sinex) == "MADOCA":
        factors |= dict.fromkeys(["UT", "LOD"], 1e-4)
    return factors


def _conditional_sigmas(sinex: Sinex) -> Floats:
    """Each row's sigma were all others known, up to a common factor. No loose datum inflates it."""
    if (matrix := sinex.normal_matrix or sinex.estimate_matrix) is None:
        return np.zeros(len(sinex.parameters)) if sinex.sigma is None else sinex.sigma
    weights = matrix.values.diagonal()
    if matrix.kind == "COVA":
        weights = (dense.inverse_root(matrix.values, weights, 1e-15) ** 2).sum(axis=1)
    return 1 / np.sqrt(np.where(weights > 0, weights, np.inf))


def applied_apriori(
    sinex: Sinex, apriori: Floats, imposed: Floats, weight: Floats, notes: list[str]
) -> Floats:
    """The a priori values, with the estimate in place of any towards which nothing can have pulled.

    The pull of the constraints C is the rest of the normal equation, u - N dx = C dx, so it has no
    part along the orientation E, which no observation sees. A station whose a priori position was
    merely poor keeps that balance, and a misprinted one does not.
    """
    assert sinex.estimate is not None
    offsets = sinex.estimate - apriori
    sigmas = np.abs(offsets) * np.sqrt(np.maximum(imposed.diagonal(), 0))
    if not (sigmas > _PLAUSIBLE).any():
        return apriori
    (design, rows), wrong = scale.datum_directions(sinex), sigmas > _IMPOSSIBLE
    wrong[rows] = False
    far = rows[(sigmas[rows] > _PLAUSIBLE) & (np.abs(offsets[rows]) > _DOUBTFUL_M)]
    if len(far):
        turns = design[:, helmert.select(["orientation"])]
        root = dense.inverse_root(turns.T @ imposed @ turns, imposed.diagonal() @ turns**2)
        imbalance = np.linalg.norm(offsets @ imposed @ turns @ root)
        wrong[far] = imbalance > _PLAUSIBLE or np.abs(offsets[far]).max() > _WRONG_M
    if wrong.any():
        notes.append(_replacement_note(wrong, imposed, weight))
    return np.where(wrong, sinex.estimate, apriori)


def _replacement_note(wrong: Mask, imposed: Floats, weight: Floats) -> str:
    text = "some a priori values lie too far from the estimates to be those applied"
    if (imposed.diagonal()[wrong] < _LOOSE * weight.diagonal()[wrong]).all():
        return f"{text}: the estimates are used instead, which is harmless under loose constraints"
    cause = "the estimates are used instead, so tight constraints still bias the solution"
    return Note(f"{text}: {cause}", Flag.CONSTRAINTS_LEFT)
