"""The ITRF centre's plain tables: SSC coordinates, post-seismic models and the DOMES catalogue.

Their column widths change between releases, so rows are read by the form of their fields.
"""

import math
import re
from pathlib import Path

import numpy as np
import pandas as pd

from trfcore.errors import InputError, TrfError
from trfcore.formats.atomic import write_text
from trfcore.formats.recognition import identify
from trfcore.formats.sinex.blocks import Rows
from trfcore.formats.sinex.fields import (
    FieldError,
    format_epoch,
    parse_epoch,
    parse_number,
    to_ascii,
)
from trfcore.formats.text import read_lines
from trfcore.geodesy.epochs import from_decimal_year, to_decimal_year
from trfcore.geodesy.postseismic import TERM_COLUMNS
from trfcore.techniques import LETTERS

_LETTERS = {name.upper(): letter for name, letter in LETTERS.items()} | {
    "GPS": "P",
    "LLR": "M",
    "COMB": "C",
}
_NUMBER = r"[-+]?\d*\.\d+(?:[ED][-+]?\d+)?"
_TIME = r"\d\d:\d{3}:\d{5}"
_DOMES = r"[\w-]{9}"
_POSITION = re.compile(
    rf"\s*({_DOMES})\s(.*?)\s*({'|'.join(_LETTERS)})\s+(\S{{1,4}})\s+((?:{_NUMBER}\s*){{6}})"
    rf"(?:(\d+)\s+({_TIME})\s+({_TIME})|(\d+))?\s*",
    re.I,
)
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
_CATALOGUE = re.compile(r"\s*(\S{1,4})\s+(\S{1,2})\s+(\d{5}[MS]\d{3}|[\w-]{9})(?:\s+(.*))?", re.I)


def _rows(path: Path) -> Rows:
    """The lines that are not blank, comments or rules."""
    numbered = [(i, line.rstrip()) for i, line in enumerate(read_lines(path), 1)]
    kept = [
        (i, line) for i, line in numbered if line.strip(" \t-=") and line.lstrip()[0] not in "*#"
    ]
    return Rows(path, [line for _, line in kept], [i for i, _ in kept])


def _domes(text: str) -> str:
    return text.upper() if re.fullmatch(r"\d{5}[MS]\d{3}", text.upper()) else ""


def _numbers(text: str) -> list[float]:
    return [parse_number(word) for word in re.findall(_NUMBER, text, re.I)]


def read_ssc(path: Path) -> pd.DataFrame:
    """An SSC table, as `frames.read_frame_table` gives it. It has no point codes: all are A."""
    rows, records, epoch = _rows(path), list[list](), math.nan

    def parse(text: str) -> None:
        nonlocal epoch
        if found := _POSITION.fullmatch(text):
            domes, name, technique, code, numbers, soln, start, end, alone = found.groups()
            if math.isnan(epoch):
                raise FieldError("no title line before this one says POSITIONS AT EPOCH ...")
            if not 6.34e6 < np.linalg.norm(_numbers(numbers)[:3]) < 6.4e6:
                raise FieldError(
                    f"{code} is not on the Earth's surface; the table must be in metres"
                )
            span = [parse_epoch(each) if each else math.nan for each in (start, end)]
            names = (
                code.upper(),
                "A",
                int(soln or alone or 1),
                _domes(domes),
                _LETTERS[technique.upper()],
            )
            records.append(
                [*names, name.strip(), *span, epoch, *_numbers(numbers), *[math.nan] * 6]
            )
        elif found := _VELOCITY.fullmatch(text):
            if not records or records[-1][3] != _domes(found[1]) or not math.isnan(records[-1][-1]):
                raise FieldError(f"this velocity of {found[1]} does not follow its position")
            records[-1][-6:] = _numbers(found[2])
        elif title := re.search(r"AT\s+EPOCH\s+(\d{4}(?:\.\d*)?)", text, re.I):
            epoch = from_decimal_year(float(title[1]))
        elif re.match(r"\s*\d{5}", text) or len(re.findall(_NUMBER, text)) > 1:
            raise FieldError(
                "this row is neither a position nor a velocity, each with three sigmas"
            )

    rows.parse(parse)
    if not records:
        raise InputError(path, "has no station positions")
    columns = [
        "code",
        "point",
        "soln",
        "domes",
        "letter",
        "description",
        "start",
        "end",
        "epoch",
        *_STATE,
    ]
    table = pd.DataFrame(records, columns=columns).fillna({"start": -np.inf, "end": np.inf})
    # One code can stand for several monuments, which SINEX tells apart by the point code.
    number = table.groupby(["code", "letter"])["domes"].transform(
        lambda each: pd.factorize(each)[0]
    )
    return table.assign(point=[chr(ord("A") + i % 26) for i in number])


def write_ssc(path: Path, table: pd.DataFrame, name: str) -> None:
    """Write a frame table as SSC. A table has one epoch, to which the velocities move all positions."""
    epoch, moving = float(table["epoch"].mode().iloc[0]), table["vx_m_yr"].notna()
    if ((table["epoch"] != epoch) & ~moving).any():
        raise TrfError(
            f"{path}: an SSC table has one epoch, and some positions at others have no velocity. Use .csv"
        )
    names = {letter: word for word, letter in reversed(_LETTERS.items())}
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


def read_postseismic_table(path: Path) -> pd.DataFrame:
    """An ITRF `.dat` table, whose amplitudes are in mm, as `TERM_COLUMNS`."""
    rows, records, event, due = _rows(path), list[tuple](), ("", "", "", math.nan), ""

    def parse(text: str) -> None:
        nonlocal event, due
        if found := _EVENT.fullmatch(text):
            if due:
                raise FieldError(f"the event before this one lacks its {due[0]} row")
            *before, last = found[4].split()
            event, due = (
                (
                    _LETTERS.get(last.upper(), ""),
                    found[1].upper(),
                    found[2].upper(),
                    parse_epoch(found[3]),
                ),
                "ENU",
            )
            text = " ".join(before) if last.isalpha() else found[4]
        component, model, *words = [*text.upper().split(), ""][: max(len(text.split()), 2)]
        if component != due[:1] or model not in _SHAPES or len(words) != 2 * len(_SHAPES[model]):
            raise FieldError(
                f"expected {due[:1] or 'a station'}, a model from 0 to 5, and its amplitudes and times"
            )
        values, due = [parse_number(word) for word in words], due[1:]
        for shape, amplitude, years in zip(_SHAPES[model], values[::2], values[1::2], strict=True):
            if years <= 0 or math.isnan(event[3]):
                raise FieldError("a term needs an epoch, and a relaxation time above zero")
            records.append((*event[:3], component, shape, event[3], amplitude / 1e3, years))

    rows.parse(parse)
    if due:
        raise InputError(
            path, f"ends before the {due[0]} row of {event[1]}, so it is truncated", rows.lines[-1]
        )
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
        return found[1].upper(), found[2].upper(), _domes(found[3]), found[4] or ""

    return pd.DataFrame(_rows(path).parse(parse), columns=columns)
