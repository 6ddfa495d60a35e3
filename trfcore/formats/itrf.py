"""The ITRF centre's plain tables: SSC coordinates, post-seismic models and the DOMES catalogue.

Their column widths change between releases, so rows are read by the form of their fields.
"""

import math
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from trfcore.errors import InputError, TrfError
from trfcore.formats.atomic import write_text
from trfcore.formats.notes import note, note_repeats, some
from trfcore.formats.recognition import identify
from trfcore.formats.sinex.blocks import Rows
from trfcore.formats.sinex.fields import (
    FieldError,
    format_epoch,
    parse_epoch,
    parse_number,
    to_ascii,
)
from trfcore.formats.tables.frame import TECHNIQUE_LETTERS, monument_points, on_the_surface
from trfcore.formats.tables.lines import is_comment, plain
from trfcore.formats.tables.public_lists import parse_sound_rows
from trfcore.formats.tables.sheet import note_title
from trfcore.formats.text import read_lines
from trfcore.geodesy.epochs import from_decimal_year, to_decimal_year
from trfcore.geodesy.postseismic import TERM_COLUMNS

_NUMBER = r"[-+]?\d*\.\d+(?:[ED][-+]?\d+)?"
_TIME = r"\d\d:\d{3}:\d{5}"
_DOMES = r"[\w-]{9}"
_POSITION = re.compile(
    rf"\s*({_DOMES})\s(.*?)\s*({'|'.join(TECHNIQUE_LETTERS)})\s+(\S{{1,4}})\s+((?:{_NUMBER}\s*){{6}})"
    r"(?:(\d+)(?![\d:.]))?\s*(.*)",
    re.I,
)
_DAY = r"(\d\d:\d{3}(?::\d{5})?)"
#: The forms of a segment's span. Each has a group for its start, and one for its end.
_SPANS = [
    re.compile(form, re.I)
    for form in (
        "()()",
        rf"({_TIME})\s+({_TIME})",
        rf"(?:AFTER|SINCE|FROM)\s+{_DAY}()",
        rf"(?:BEFORE|UNTIL)\s+(){_DAY}",
        rf"(?:BETWEEN|FROM)\s+{_DAY}\s*(?:-|AND|TO|\s)\s*{_DAY}",
    )
]
_TITLE = re.compile(r"AT\s+EPOCH\s+(?:OF\s+)?(\d{4}(?:[.,]\d*)?)", re.I)
_VELOCITY = re.compile(rf"\s*({_DOMES})\s+((?:{_NUMBER}\s*){{6}})", re.I)
_STATE = [
    f"{prefix}{v}{axis}_m{rate}"
    for v, rate in (("", ""), ("v", "_yr"))
    for prefix in ("", "sigma_")
    for axis in "xyz"
]
_SHAPES = {
    "0": (),
    "1": ("log",),
    "2": ("exp",),
    "3": ("log", "exp"),
    "4": ("exp", "exp"),
    "5": ("log", "log"),
}
_EVENT = re.compile(rf"\s*(\S{{1,4}})\s+(\S{{1,2}})\s+{_DOMES}\s+({_TIME})\s+(E\s.*)", re.I)
_CATALOGUE = re.compile(
    r'\s*"?([^\s,;"]{1,4})[\s,;"]+([^\s,;"]{1,2})[\s,;"]+([\w-]{9})(?:[\s,;"]+(.*))?',
    re.I,
)


def _rows(path: Path, titles: bool = False) -> Rows:
    """The lines that are not blank, comments or rules; and the `titles` that are comments."""
    lines = [plain(line).rstrip() for line in read_lines(path)]
    remarks = [is_comment(line) or line.lstrip().startswith("*") for line in lines]
    # A title that was put out of use does not count beside one that was not.
    marked = [remark for line, remark in zip(lines, remarks, strict=True) if _TITLE.search(line)]
    titles &= all(marked)
    kept = [i for i, line in enumerate(lines) if not remarks[i] or (titles and _TITLE.search(line))]
    return Rows(path, [lines[i] for i in kept], [i + 1 for i in kept])


def _domes(text: str) -> str:
    return text.upper() if re.fullmatch(r"\d{5}[MS]\d{3}", text.upper()) else ""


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
        "domes": _domes(domes),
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
    rows, epoch, last = _rows(path, titles=True), math.nan, dict[str, Any]()

    def parse(text: str) -> dict[str, Any] | None:
        nonlocal epoch, last
        before, last = last, {}
        if found := _POSITION.fullmatch(text):
            last = _position(found, epoch)
        elif found := _VELOCITY.fullmatch(text):
            if before.get("domes") != _domes(found[1]):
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
    if (worded := table.groupby(key)["worded"].transform("any")).any():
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


def _component_terms(text: str, component: str) -> list[tuple[str, str, float, float]]:
    """The component, shape, amplitude (m) and relaxation time of each term in a row."""
    given, model, *words = [*text.upper().split(), ""][: max(len(text.split()), 2)]
    if given != component or model not in _SHAPES or len(words) != 2 * len(_SHAPES[model]):
        raise FieldError(
            f"expected {component or 'a station'}, a model from 0 to 5, and its amplitudes and times"
        )
    values = [parse_number(word) for word in words]
    if any(years <= 0 for years in values[1::2]):
        raise FieldError("a term needs a relaxation time above zero")
    terms = zip(_SHAPES[model], values[::2], values[1::2], strict=True)
    return [(component, shape, amplitude / 1e3, years) for shape, amplitude, years in terms]


def read_postseismic_table(path: Path) -> pd.DataFrame:
    """An ITRF `.dat` table, whose amplitudes are in mm, as `TERM_COLUMNS`.

    No mistyped row is passed over, as its station would then be wrong by up to decimetres.
    """
    rows, events, due = _rows(path), list[tuple[int, tuple, list[tuple]]](), ""

    def parse(row: tuple[int, str]) -> None:
        nonlocal due
        line, text = row
        if found := _EVENT.fullmatch(text):
            if due:
                raise FieldError(f"the event before this one lacks its {due[0]} row")
            if math.isnan(epoch := parse_epoch(found[3])):
                raise FieldError("an event needs an epoch")
            *before, last = found[4].split()
            letter = TECHNIQUE_LETTERS.get(last.upper(), "")
            events.append((line, (letter, found[1].upper(), found[2].upper(), epoch), []))
            text, due = " ".join(before) if last.isalpha() else found[4], "ENU"
        elif not events and not re.search(r"\d:\d|^\s*[ENU]\s+\d", text):
            return note_title(path, text, line)
        terms, due = _component_terms(text, due[:1]), due[1:]
        events[-1][2].extend(terms)

    rows.parse(parse, zip(rows.lines, rows.texts, strict=True))
    if due:
        cause = f"ends before the {due[0]} row of {events[-1][1][1]}, so it is truncated"
        raise InputError(path, cause, rows.lines[-1])
    first: dict[tuple, tuple[int, list[tuple]]] = {}
    for line, event, terms in events:
        if first.setdefault(event, (line, terms))[1] != terms:
            cause = (
                f"models the event at {event[1]} otherwise than line {first[event][0]}. Keep one"
            )
            raise InputError(path, cause, line)
    note_repeats(path, [line for line, event, _ in events if first[event][0] != line])
    records = [
        (*event[:3], component, shape, event[3], *values)
        for event, (_, terms) in first.items()
        for component, shape, *values in terms
    ]
    return pd.DataFrame(records, columns=list(TERM_COLUMNS))


def read_catalogue(path: Path) -> pd.DataFrame:
    """`code`, `point`, `domes` and `description`, from the DOMES catalogue or any SITE/ID block."""
    columns = ["code", "point", "domes", "description"]
    if identify(path) == "SINEX":
        from trfcore.formats.sinex.reader import read_sinex

        return read_sinex(path).sites[columns]

    def parse(text: str) -> tuple[str, ...]:
        if not (found := _CATALOGUE.fullmatch(text)):
            raise FieldError("expected a code, a point code and a DOMES number")
        return found[1].upper(), found[2].upper(), found[3], (found[4] or "").rstrip('"')

    # The catalogue only checks and fills in DOMES numbers, so even a short one can spare a row.
    table = pd.DataFrame(parse_sound_rows(_rows(path), parse, spare=3).values(), columns=columns)
    numbers = table["domes"].map(_domes)
    if len(wrong := table[(numbers == "") & (table["domes"] != "-" * 9)]):
        named = some((wrong["code"] + " " + wrong["domes"]).tolist())
        note(path, f"these are no DOMES numbers, and count as none: {named}")
    return table.assign(domes=numbers)
