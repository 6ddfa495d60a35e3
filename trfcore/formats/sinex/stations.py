"""The stations of a SINEX file: which rows are whose, and in what units."""

import numpy as np
import pandas as pd

from trfcore.arrays import Floats, Ints
from trfcore.errors import InputError
from trfcore.formats.sinex.document import Sinex, column_lists
from trfcore.normals.parameter_types import declaration

#: The distance from the geocentre of any place on land, with a margin.
_RADIUS_M = (6.34e6, 6.40e6)
_STATION_COLUMNS: dict[str, type] = {
    **{"code": object, "point": object, "soln": np.int64},
    **dict.fromkeys(["domes", "letter", "description"], object),
    **dict.fromkeys(["start", "end"], float),
}


def _error(sinex: Sinex, row: int, cause: str) -> InputError:
    parameter = sinex.parameters.iloc[row]
    name = f"{parameter['type']} of {parameter['code']}"
    return InputError(sinex.path, f"{name} {cause}", int(parameter["line"]) or None)


def unit_factors(sinex: Sinex, rows: Ints) -> Floats:
    """What brings the listed rows to the units of their types."""
    types, units = column_lists(sinex.parameters, "type", "unit")
    written = list(zip(types, units, strict=True))
    sizes = {(name, unit): declaration(name).size_of(unit) for name, unit in set(written)}
    factors = np.array([sizes[written[row]] for row in rows.tolist()])
    for row in rows[np.isnan(factors)]:
        expected = declaration(types[row]).unit
        raise _error(sinex, row, f"has the unit '{units[row]}'; expected '{expected}'")
    return factors


def vector_rows(sinex: Sinex, prefix: str) -> dict[tuple[str, str, int], list[int]]:
    """The rows of the X, Y and Z of each (code, point, soln), for prefix "STA" or "VEL"."""
    axes = {f"{prefix}{axis}": i for i, axis in enumerate("XYZ")}
    columns = column_lists(sinex.parameters, "type", "code", "point", "soln")
    found: dict[tuple[str, str, int], list[int]] = {}
    for row, (kind, code, point, soln) in enumerate(zip(*columns, strict=True)):
        if kind in axes:
            rows = found.setdefault((code, point, soln), [-1, -1, -1])
            if rows[axes[kind]] >= 0:
                raise _error(sinex, row, "is given twice under one solution number")
            rows[axes[kind]] = row
    for rows in found.values():
        if -1 in rows:
            raise _error(sinex, max(rows), f"comes without its {prefix}{'XYZ'[rows.index(-1)]}")
    return found


def _lookup(table: pd.DataFrame, key: list[str], columns: list[str]) -> dict[tuple, tuple]:
    rows = zip(*column_lists(table, *key, *columns), strict=True)
    return {row[: len(key)]: row[len(key) :] for row in rows}


def station_rows(sinex: Sinex) -> tuple[pd.DataFrame, Ints]:
    """The file's positions, sorted, and their parameter rows (n, 3).

    The table has `code`, `point`, `soln`, `domes`, `letter`, `description`, and the data's
    `start` and `end`, which are NaN where SOLUTION/EPOCHS does not give them.
    """
    columns, rows = station_columns(sinex)
    return pd.DataFrame(columns), rows


def station_columns(sinex: Sinex) -> tuple[dict[str, np.ndarray], Ints]:
    """The same as arrays, for where a small file would spend its time on tables."""
    found = dict(sorted(vector_rows(sinex, "STA").items()))
    if not found:
        raise InputError(sinex.path, "has no station positions (STAX, STAY, STAZ)")
    rows = np.array(list(found.values()), dtype=np.intp)
    values = sinex.estimate if sinex.estimate is not None else sinex.apriori
    if values is not None:
        radii = np.linalg.norm(
            values[rows] * unit_factors(sinex, rows.ravel()).reshape(-1, 3), axis=1
        )
        for i in np.flatnonzero((radii < _RADIUS_M[0]) | (radii > _RADIUS_M[1])):
            cause = f"puts the station {radii[i] / 1e3:.0f} km from the geocentre. Check its unit"
            raise _error(sinex, rows[i, 0], cause)

    sites = _lookup(sinex.sites, ["code", "point"], ["domes", "letter", "description"])
    spans = _lookup(sinex.spans, ["code", "point", "soln"], ["start", "end"])
    records = [
        (*key, *sites.get(key[:2], ("", "", "")), *spans.get(key, (np.nan, np.nan)))
        for key in found
    ]
    columns = zip(_STATION_COLUMNS.items(), zip(*records, strict=True), strict=True)
    return {name: np.array(column, dtype) for (name, dtype), column in columns}, rows


def state_rows(sinex: Sinex, segments: pd.DataFrame) -> Ints:
    """The parameter rows (n, 6) of the segments' positions and velocities; -1 for none."""
    keys = list(zip(segments["code"], segments["point"], segments["soln"], strict=True))
    found = [vector_rows(sinex, prefix) for prefix in ("STA", "VEL")]
    return np.array([[each.get(key, [-1] * 3) for each in found] for key in keys]).reshape(-1, 6)
