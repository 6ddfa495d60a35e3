"""The small blocks: sites, data spans, statistics and the file's reference."""

import math
import re
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import pandas as pd

from trfcore.formats.sinex.blocks import Rows
from trfcore.formats.sinex.document import SITE_COLUMNS, SPAN_COLUMNS
from trfcore.formats.sinex.fields import (
    EPOCH,
    FieldError,
    overflow,
    parse_epoch,
    parse_number,
    parse_soln,
    site_names,
)

_ANGLE = r"(-?\d{1,3})( +-?\d\d?|-\d\d)((?: +-?|-)\d{0,2}\.\d+)"
_PLACE = re.compile(rf"(?<![\d-]){_ANGLE} *{_ANGLE} *(-?\d*\.?\d+)?")
_USUAL_SPAN = re.compile(
    r" ([A-Z\d]+) +([A-Z\d]+) +(\d{1,4}) ([A-Z])" + r" (\d\d:\d{3}:\d{5})" * 3, re.ASCII
)
_NUMERIC = {"soln": np.int64, "line": np.int64} | dict.fromkeys(
    (
        "longitude",
        "latitude",
        "height",
        "start",
        "end",
        "mean",
        "epoch",
        "event",
        "amplitude_m",
        "relaxation_years",
    ),
    np.float64,
)


def from_columns(names: Sequence[str], columns: Sequence[Sequence | np.ndarray]) -> pd.DataFrame:
    """A table whose numeric columns have their type even when there is no row."""
    arrays = {
        name: np.array(column, dtype=_NUMERIC.get(name, object))
        for name, column in zip(names, columns or [()] * len(names), strict=True)
    }
    return pd.DataFrame(arrays, copy=False)


def from_records(names: Sequence[str], records: Sequence[tuple]) -> pd.DataFrame:
    """As `from_columns`, from one tuple per row."""
    return from_columns(names, list(zip(*records, strict=True)))


def _degrees(degrees: str, minutes: str, seconds: str) -> float:
    size = abs(int(degrees)) + abs(int(minutes)) / 60 + abs(float(seconds)) / 3600
    # The sign is taken from the text because the degrees may be "-0".
    return -size if "-" in degrees + minutes + seconds else size


# A series of files repeats its rows.
@lru_cache(maxsize=8192)
def _site(text: str) -> tuple:
    if not text.startswith(" "):
        text = " " + text
    # A description that is too long, or counted in bytes, shifts the columns after it.
    names, text = site_names(text), text[overflow(text) :]
    place = _PLACE.search(text, 42) or _PLACE.search(text, 21)
    longitude = latitude = height = math.nan
    if place:
        longitude, latitude = _degrees(*place.group(1, 2, 3)), _degrees(*place.group(4, 5, 6))
        height = float(place[7] or "nan")
    return (
        *names,
        text[19:20].upper().strip(" -") if text[18:19] == " " else "",
        text[21 : place.start() if place else 43].strip(),
        longitude,
        latitude,
        height,
    )


def parse_sites(rows: Rows, notes: list[str]) -> pd.DataFrame:
    """SITE/ID. A point that is listed twice keeps both rows."""
    records = rows.parse(_site)
    known: dict[tuple[str, str], str] = {}
    for code, point, domes, *_ in records:
        if (first := known.setdefault((code, point), domes)) != domes:
            notes.append(f"SITE/ID lists {code} {point} with DOMES '{first}' and with '{domes}'")
    if any(len(code) > 4 for code, _ in known):
        notes.append("some site codes have five characters, which other programs may not read")
    return from_records(SITE_COLUMNS, records)


def split_segment(text: str) -> tuple[tuple[str, str, int, str, float, float], str]:
    """A row's code, point, soln, letter, start and end (MJD), and the text after them."""
    start = EPOCH.search(text)
    end = start and EPOCH.search(text, start.end())
    if not start or not end or text[start.end() : end.start()].strip():
        raise FieldError("the row has no start and end of the form YY:DDD:SSSSS")
    before = text[: start.start()].upper()
    names = before.split()
    if len(names) != 4:
        if (before[:1] + before[5:6] + before[8:9] + before[13:14] + before[15:]).strip():
            raise FieldError("the row's codes, solution number and technique are out of place")
        names = [before[a:b].strip() for a, b in ((1, 5), (6, 8), (9, 13), (14, 15))]
    code, point, soln, letter = names
    if not code or len(letter) > 1:
        raise FieldError("the row lacks its site code or its one-letter technique")
    span = parse_epoch(start[0]), parse_epoch(end[0])
    return (code, point, parse_soln(soln), letter.strip("-"), *span), text[end.end() :].strip()


def _span(text: str) -> tuple:
    if usual := _USUAL_SPAN.fullmatch(text):
        code, point, soln, letter, *epochs = usual.groups()
        return code, point, int(soln), letter, *map(parse_epoch, epochs)
    segment, rest = split_segment(text)
    mean = EPOCH.match(rest)
    return (*segment, parse_epoch(mean[0] if mean else rest) if rest else math.nan)


def parse_spans(rows: Rows) -> pd.DataFrame:
    """SOLUTION/EPOCHS."""
    return from_records(SPAN_COLUMNS, rows.parse(_span))


def parse_statistics(rows: Rows, notes: list[str]) -> dict[str, float]:
    """SOLUTION/STATISTICS. Only the variance factor, which scales matrices, has to be readable."""
    statistics: dict[str, float] = {}

    def add(text: str) -> None:
        *words, number = text.upper().split()
        name = " ".join(words)
        try:
            value = parse_number(number)
        except FieldError:
            if " ".join([*words, number]).startswith("VARIANCE FACTOR"):
                raise
            notes.append(f"the statistic '{' '.join(text.split())}' is unreadable and passed over")
            return
        if statistics.setdefault(name, value) != value and name == "VARIANCE FACTOR":
            raise FieldError("VARIANCE FACTOR is given twice, with different values")

    rows.parse(add)
    return statistics


def parse_reference(rows: Rows) -> dict[str, str]:
    """FILE/REFERENCE. The lines of one name, and unnamed lines after them, are joined."""
    reference: dict[str, str] = {}
    name = "DESCRIPTION"
    for text in rows.texts:
        if text[19:20].strip() and text[:19].strip():
            name, _, value = text.strip().partition(" ")
        else:
            name, value = text[:19].strip() or name, text[19:]
        name = name.upper()
        reference[name] = f"{reference.get(name, '')} {value.strip()}".strip()
    return reference
