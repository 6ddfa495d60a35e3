"""A frame as a table: a `frame.csv`, or one from a spreadsheet."""

import re
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from trfcore.arrays import Floats
from trfcore.formats.notes import note, some
from trfcore.formats.sinex.fields import LONGEST_CODE
from trfcore.formats.tables.headers import CODE_NAMES, LENGTHS, OPENING, SPEEDS, find_header
from trfcore.formats.tables.lines import numbered_rows
from trfcore.formats.tables.sheet import Sheet
from trfcore.normals.frame import FORMAL_SIGMA
from trfcore.techniques import LETTERS


def _with_sigma(name: str, *aliases: str) -> dict[str, Sequence[str]]:
    forms = ("sigma_{}", "s{}", "sig_{}", "sd_{}", "std_{}", "{}_sigma", "{}_std")
    return {
        name: aliases,
        f"sigma_{name}": [form.format(each) for each in (name, *aliases) for form in forms][1:],
    }


_COLUMNS: dict[str, Sequence[str]] = {
    "code": (*CODE_NAMES, "sta", "station_name", "name"),
    "point": ("pt", "point_code"),
    "soln": ("solution_number", "segment"),
    "domes": ("domes_number", "domes_nb", "domes_no"),
    "epoch": ("reference_epoch", "ref_epoch", "t0", "mjd", "date"),
    "data_start": ("start",),
    "data_end": ("end",),
    "valid_from": ("validity_start", "valid_since"),
    "valid_to": ("validity_end", "valid_until"),
    "technique": ("tech",),
    "letter": (),
}
for _axis in "xyz":
    _COLUMNS |= _with_sigma(_axis, f"sta_{_axis}", f"pos_{_axis}")
    _COLUMNS |= _with_sigma(
        f"v{_axis}", f"vel_{_axis}", f"velocity_{_axis}", f"{_axis}_velocity", f"{_axis}_rate"
    )
#: Columns that are passed over without a note: chiefly those that trfcore itself writes.
_UNUSED = (
    "solutions",
    "velocity_source",
    "core",
    "frame",
    "models",
    "steps",
    "name",
    *FORMAL_SIGMA,
)
#: The SINEX letter of each technique's names.
TECHNIQUE_LETTERS = {name.upper(): letter for name, letter in LETTERS.items()} | {
    "GPS": "P",
    "LLR": "M",
    "COMB": "C",
}
#: No plate moves this fast (m/yr). Ice does.
_FASTEST = 0.5


def on_the_surface(positions: Floats) -> np.ndarray:
    """Whether geocentric positions (..., 3) in metres are near the Earth's surface."""
    return np.abs(np.linalg.norm(positions, axis=-1) - 6.37e6) < 3e4


def monument_points(table: pd.DataFrame) -> list[str]:
    """Point codes A, B... for the monuments that share a code, as SINEX tells them apart."""
    number = table.groupby(["code", "letter"])["domes"].transform(
        lambda each: np.maximum(pd.factorize(each.mask(each == ""))[0], 0)
    )
    return [chr(ord("A") + i % 26) for i in number]


def is_frame_table(lines: Sequence[str]) -> bool:
    """Whether a file's opening has a header with stations' geocentric positions."""
    header = find_header([text for _, text in numbered_rows(lines[:OPENING])], _COLUMNS)
    return header is not None and {"code", "x", "y", "z"} <= header.names


def read_frame_csv(path: Path, epoch: float | None = None) -> pd.DataFrame:
    """The segments, as `frames.read_frame_table` gives them. `epoch` serves where none is given."""
    required = ["code", "x", "y", "z", *["epoch"] * (epoch is None)]
    sheet = Sheet.read(path, _COLUMNS, required, _UNUSED)
    table = pd.DataFrame(
        {
            "code": sheet.codes("code", longest=LONGEST_CODE),
            "point": [text.upper() for text in sheet.texts("point", "A")],
            "soln": 1,
            "domes": _domes(sheet),
            "letter": _letters(sheet),
            "description": "",
            "start": sheet.epochs("data_start", -np.inf)[0],
            "end": sheet.epochs("data_end", np.inf)[0],
            "epoch": sheet.epochs("epoch", epoch)[0],
            **_states(sheet),
        }
    )
    sheet.refuse((table["end"] < table["start"]).to_numpy(), "data_end", "is before the start")
    if "point" not in sheet.cells:
        table["point"] = monument_points(table)
    # A campaign may have two techniques of one kind.
    points = table[["letter", "code", "point"]].assign(technique=sheet.texts("technique"))
    stations = list(points.groupby(list(points)).indices.values())
    if {"valid_from", "valid_to"} & sheet.cells.keys():
        table["valid_from"], table["valid_to"] = _validity(sheet, stations)
        undated = np.isinf(table["start"]) & np.isinf(table["end"])
        table.loc[undated, ["start", "end"]] = table.loc[undated, ["valid_from", "valid_to"]].values
    return table.assign(soln=_solution_numbers(sheet, table, stations))


def _domes(sheet: Sheet) -> list[str]:
    texts = [text.upper().strip("-*") for text in sheet.texts("domes")]
    if wrong := {text for text in texts if not re.fullmatch(r"(\d{5}[A-Z\d]\d{3})?", text)}:
        note(sheet.path, f"these are no DOMES numbers, and count as none: {some(sorted(wrong))}")
    return ["" if text in wrong else text for text in texts]


def _letters(sheet: Sheet) -> list[str]:
    names = [text.upper().rstrip(".") for text in sheet.texts("technique")]
    letters = list(map(TECHNIQUE_LETTERS.get, names, map(str.upper, sheet.texts("letter"))))
    if unknown := {
        name for name, letter in zip(names, letters, strict=True) if name and not letter
    }:
        note(sheet.path, f"the kind of technique is not known for {some(sorted(unknown))}")
    return letters


def _states(sheet: Sheet) -> dict[str, Floats]:
    """Positions, velocities and their sigmas, in metres and years."""
    # The Earth's radius shows whether positions without a unit are in metres.
    positions = {f"{axis}_m": sheet.measures(axis, LENGTHS | {"": 1.0}) for axis in "xyz"}
    sheet.refuse(
        ~on_the_surface(np.column_stack(list(positions.values()))),
        "x",
        "with its y and z is not on the Earth's surface. Check them, and their unit",
    )
    velocities = {f"v{axis}_m_yr": sheet.measures(f"v{axis}", SPEEDS, np.nan) for axis in "xyz"}
    vectors = np.column_stack(list(velocities.values()))
    for axis, lacking in zip("xyz", np.isnan(vectors).T, strict=True):
        partial = lacking & ~np.isnan(vectors).all(axis=1)
        sheet.refuse(partial, f"v{axis}", "is missing from a velocity that has other components")
    if (fast := np.linalg.norm(vectors, axis=1) > _FASTEST).any():
        codes = some(sheet.codes("code", longest=LONGEST_CODE)[fast].tolist())
        note(sheet.path, f"velocities of over {_FASTEST} m/yr may be in the wrong unit: {codes}")
    sigmas = {
        f"sigma_{rate}{axis}_{unit}": sheet.measures(f"sigma_{rate}{axis}", sizes, np.nan)
        for rate, unit, sizes in (("", "m", LENGTHS), ("v", "m_yr", SPEEDS))
        for axis in "xyz"
    }
    return positions | velocities | sigmas


def _validity(sheet: Sheet, stations: Sequence[np.ndarray]) -> tuple[Floats, Floats]:
    """When each segment holds. An end that is left open closes where the neighbour's is given."""
    start, (end, whole_day) = (
        sheet.epochs("valid_from", -np.inf)[0],
        sheet.epochs("valid_to", np.inf),
    )
    sheet.refuse(end <= start, "valid_to", "is not after valid_from")
    overlaps = np.zeros(len(start), dtype=bool)
    for rows in stations:
        if np.isinf([start[rows], end[rows]]).all():
            continue
        for earlier, later in pairwise(rows[np.lexsort((end[rows], start[rows]))]):
            # People end one span on the day before the next begins.
            adjoins = whole_day[earlier] and start[later] == end[earlier] + 1
            if np.isinf(start[later]) and np.isfinite(end[earlier]):
                start[later] = end[earlier]
            elif adjoins or (np.isinf(end[earlier]) and start[later] > start[earlier]):
                end[earlier] = start[later]
            overlaps[later] = start[later] < end[earlier]
    sheet.refuse(overlaps, "code", "has another segment that is valid at the same time")
    return start, end


def _solution_numbers(
    sheet: Sheet, table: pd.DataFrame, stations: Sequence[np.ndarray]
) -> np.ndarray:
    """As given; or else 1, 2... in the order of time."""
    numbers = sheet.numbers("soln", 1)
    sheet.refuse(numbers % 1 != 0, "soln", "is not a whole number")
    times, twice = table[["epoch", "end", "start"]].to_numpy(), np.zeros(len(table), dtype=bool)
    for rows in stations:
        if len(rows) > 1:
            twice[rows] = pd.DataFrame(np.column_stack([times[rows], numbers[rows]])).duplicated()
            if "soln" not in sheet.cells:
                numbers[rows[np.lexsort(times[rows].T)]] = np.arange(len(rows)) + 1
    cause = "is given twice. Tell its rows apart by valid_from and valid_to, soln or point"
    sheet.refuse(twice, "code", cause)
    return numbers.astype(int)
