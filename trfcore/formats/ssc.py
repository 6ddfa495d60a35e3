"""SSC tables of positions and velocities, whose rows are read by the form of their fields."""

import math
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from trfcore.errors import InputError, TrfError
from trfcore.formats.atomic import write_text
from trfcore.formats.itrf import DOMES, TIME, data_rows, domes_number
from trfcore.formats.notes import note, note_repeats, some
from trfcore.formats.sinex.blocks import Rows
from trfcore.formats.sinex.fields import (
    FieldError,
    format_epoch,
    parse_epoch,
    parse_number,
    to_ascii,
)
from trfcore.formats.tables.frame import TECHNIQUE_LETTERS, monument_points, on_the_surface
from trfcore.formats.tables.public_lists import parse_sound_rows
from trfcore.geodesy.epochs import from_decimal_year, to_decimal_year

_NUMBER = r"[-+]?\d*\.\d+(?:[ED][-+]?\d+)?"
_POSITION = re.compile(
    rf"\s*({DOMES})\s(.*?)\s*({'|'.join(TECHNIQUE_LETTERS)})\s+(\S{{1,4}})\s+((?:{_NUMBER}\s*){{6}})"
    r"(?:(\d+)(?![\d:.]))?\s*(.*)",
    re.I,
)
_DAY = r"(\d\d:\d{3}(?::\d{5})?)"
#: The forms of a segment's span. Each has a group for its start, and one for its end.
_SPANS = [
    re.compile(form, re.I)
    for form in (
        "()()",
        rf"({TIME})\s+({TIME})",
        rf"(?:AFTER|SINCE|FROM)\s+{_DAY}()",
        rf"(?:BEFORE|UNTIL)\s+(){_DAY}",
        rf"(?:BETWEEN|FROM)\s+{_DAY}\s*(?:-|AND|TO|\s)\s*{_DAY}",
    )
]
_TITLE = re.compile(r"AT\s+EPOCH\s+(?:OF\s+)?(\d{4}(?:[.,]\d*)?)", re.I)
_VELOCITY = re.compile(rf"\s*({DOMES})\s+((?:{_NUMBER}\s*){{6}})", re.I)
_STATE = [
    f"{prefix}{v}{axis}_m{rate}"
    for v, rate in (("", ""), ("v", "_yr"))
    for prefix in ("", "sigma_")
    for axis in "xyz"
]


def _numbers(text: str) -> list[float]:
    return [parse_number(word) for word in re.findall(_NUMBER, text, re.I)]


def _span(text: str) -> tuple[float, float]:
    """A segment's start and end, from figures or from words such as AFTER 98:361."""
    if not (found := next(filter(None, (form.fullmatch(text) for form in _SPANS)), None)):
        raise FieldError(f"'{text}' is no span. Give a start and an end, as YY:DDD:SSSSS")
    start, end = (
        parse_epoch(f"{each}:00000"[:12]) if each else math.nan for each in found.groups()
    )
    if end < start:
        raise FieldError(f"the span '{text}' ends before it starts")
    return -math.inf if math.isnan(start) else start, math.inf if math.isnan(end) else end


def _position(found: re.Match[str], epoch: float) -> dict[str, Any]:
    domes, name, technique, code, numbers, soln, span = found.groups()
    if math.isnan(epoch):
        raise FieldError("no title line before this one says POSITIONS AT EPOCH ...")
    if not on_the_surface(np.array(_numbers(numbers)[:3])):
        raise FieldError(f"{code} is not on the Earth's surface; the table must be in metres")
    return {
        "code": code.upper(),
        "point": "A",
        "soln": int(soln or 1),
        "domes": domes_number(domes),
        "letter": TECHNIQUE_LETTERS[technique.upper()],
        "description": name.strip(),
        **dict(zip(("start", "end"), _span(span), strict=True)),
        "epoch": epoch,
        **dict(zip(_STATE, _numbers(numbers) + [math.nan] * 6, strict=True)),
        "worded": span[:1].isalpha(),
    }


def _between_worded_spans(station: pd.DataFrame) -> pd.DataFrame:
    """One station's segments in order of time. Its row without a span holds at all other times."""
    is_bare = np.isinf(station["start"]) & np.isinf(station["end"])
    dated = station[~is_bare].sort_values(["start", "end"])
    # Of several rows that are AFTER a day, each holds until the next.
    dated["end"] = (
        dated["end"].mask(np.isinf(dated["end"]), dated["start"].shift(-1)).fillna(np.inf)
    )
    gaps = zip([-np.inf, *dated["end"]], [*dated["start"], np.inf], strict=True)
    others = [station[is_bare].assign(start=start, end=end) for start, end in gaps if start < end]
    segments = pd.concat([dated, *others]).sort_values("start")
    if segments["soln"].duplicated().any():
        segments["soln"] = np.arange(len(segments)) + 1
    return segments


def read_ssc(path: Path) -> pd.DataFrame:
    """An SSC table, as `frames.read_frame_table` gives it. It has no point codes.

    A mistyped row in a long table costs its station, whose other segments would fill its span.
    """
    rows, epoch, last = data_rows(path, _TITLE), math.nan, dict[str, Any]()

    def parse(text: str) -> dict[str, Any] | None:
        nonlocal epoch, last
        before, last = last, {}
        if found := _POSITION.fullmatch(text):
            last = _position(found, epoch)
        elif found := _VELOCITY.fullmatch(text):
            if before.get("domes") != domes_number(found[1]):
                raise FieldError(f"this velocity of {found[1]} does not follow its position")
            before.update(zip(_STATE[6:], _numbers(found[2]), strict=True))
        elif title := _TITLE.search(text):
            epoch = from_decimal_year(float(title[1].replace(",", ".")))
        elif re.match(r"\s*\d{5}", text) or len(re.findall(_NUMBER, text)) > 1:
            raise FieldError(
                "this row is neither a position nor a velocity, each with three sigmas"
            )
        else:
            last = before
        return last if found and last else None

    parsed = parse_sound_rows(rows, parse)
    table = pd.DataFrame.from_dict({i: row for i, row in parsed.items() if row}, orient="index")
    if table.empty:
        raise InputError(path, "has no station positions")
    table = _without_damaged(rows, table, parsed)
    note_repeats(path, table.index[table.duplicated()].tolist())
    table = table.drop_duplicates()
    table["point"] = monument_points(table)
    key = ["letter", "code", "point"]
    worded = table.groupby(key)["worded"].transform("any")
    # ITRF2008 gives some first segments no span. They end where the second begins.
    following = table.groupby(key)["start"].shift(-1)
    is_first = np.isinf(table["start"]) & np.isinf(table["end"]) & np.isfinite(following)
    table["end"] = table["end"].mask(is_first & ~worded, following)
    if worded.any():
        parts = [_between_worded_spans(station) for _, station in table[worded].groupby(key)]
        table = pd.concat([table[~worded], *parts]).sort_index(kind="stable")
    return table.drop(columns="worded").reset_index(drop=True)


def _without_damaged(rows: Rows, table: pd.DataFrame, sound: Collection[int]) -> pd.DataFrame:
    """Less the stations that a mistyped row names, or whose velocity it may have been."""
    damaged = pd.Series(False, table.index)
    for i, line in enumerate(rows.lines):
        if line not in sound:
            words = rows.texts[i].upper().split()
            damaged |= table["domes"].isin(words[:1]) | (table.index == rows.lines[i - 1])
    damaged = damaged.groupby([table["code"], table["domes"]]).transform("any")
    if damaged.any():
        codes = some(table["code"][damaged].unique().tolist())
        note(rows.path, f"every segment is left out of the stations with a mistyped row: {codes}")
    return table[~damaged]


def write_ssc(path: Path, table: pd.DataFrame, name: str) -> None:
    """Write a frame table as SSC. A table has one epoch, to which the velocities move all positions."""
    epoch, moving = float(table["epoch"].mode().iloc[0]), table["vx_m_yr"].notna()
    if ((table["epoch"] != epoch) & ~moving).any():
        raise TrfError(
            f"{path}: an SSC table has one epoch, and some positions at others have no velocity. Use .csv"
        )
    names = {letter: word for word, letter in reversed(TECHNIQUE_LETTERS.items())}
    lines = [
        f"{'':22}{to_ascii(name)} STATION POSITIONS "
        f"AT EPOCH {round(to_decimal_year(epoch), 9)} AND VELOCITIES",
        "",
        "DOMES NB. SITE NAME        TECH. ID.        X/Vx         Y/Vy         Z/Vz"
        "           Sigmas         SOLN  DATA_START   DATA_END",
        "-" * 128,
    ]
    for row, state in zip(
        table.itertuples(), table[_STATE].to_numpy().reshape(-1, 4, 3), strict=True
    ):
        years, (rates, rate_sigmas) = (epoch - row.epoch) / 365.25, np.nan_to_num(state[2:])
        domes = row.domes or "-" * 9
        position = "".join(f"{x:14.4f}" for x in state[0] + years * rates) + "".join(
            f" {s:6.4f}" for s in np.nan_to_num(np.hypot(state[1], years * rate_sigmas))
        )
        lines.append(
            f"{domes} {to_ascii(row.description):<16.16} {names.get(row.letter, 'COMB'):<5} "
            f"{row.code:<4}{position}"
            f" {row.soln or 1:2d} {format_epoch(row.start)} {format_epoch(row.end)}"
        )
        if not math.isnan(state[2, 0]):
            lines.append(
                f"{domes:<37}"
                + "".join(f"{v:14.5f}" for v in rates)
                + "".join(f" {s:.5f}" for s in rate_sigmas)
            )
    write_text(path, "\n".join(lines) + "\n")
