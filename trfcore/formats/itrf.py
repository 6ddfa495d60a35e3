"""The ITRF centre's plain tables of post-seismic models and of DOMES numbers.

Their column widths change between releases, so rows are read by the form of their fields.
"""

import math
import re
from pathlib import Path

import pandas as pd

from trfcore.errors import InputError
from trfcore.formats.notes import note, note_repeats, some
from trfcore.formats.recognition import identify
from trfcore.formats.sinex.blocks import Rows
from trfcore.formats.sinex.fields import (
    FieldError,
    parse_epoch,
    parse_number,
)
from trfcore.formats.tables.frame import TECHNIQUE_LETTERS
from trfcore.formats.tables.lines import is_comment, plain
from trfcore.formats.tables.public_lists import parse_sound_rows
from trfcore.formats.tables.sheet import note_title
from trfcore.formats.text import read_lines
from trfcore.geodesy.postseismic import TERM_COLUMNS

TIME = r"\d\d:\d{3}:\d{5}"
DOMES = r"[\w-]{9}"
_SHAPES = {
    "0": (),
    "1": ("log",),
    "2": ("exp",),
    "3": ("log", "exp"),
    "4": ("exp", "exp"),
    "5": ("log", "log"),
}
_EVENT = re.compile(rf"\s*(\S{{1,4}})\s+(\S{{1,2}})\s+({DOMES})\s+({TIME})\s+(E\s.*)", re.I)
_CATALOGUE = re.compile(
    r'\s*"?([^\s,;"]{1,4})[\s,;"]+([^\s,;"]{1,2})[\s,;"]+([\w-]{9})(?:[\s,;"]+(.*))?',
    re.I,
)


def data_rows(path: Path, title: re.Pattern[str] | None = None) -> Rows:
    """The lines that are not blank, comments or rules. A `title` counts even as a comment."""
    lines = [plain(line).rstrip() for line in read_lines(path)]
    kept = [i for i, line in enumerate(lines) if not is_comment(line) and line.lstrip()[0] != "*"]
    titles = [i for i, line in enumerate(lines) if title and title.search(line)]
    # A title that was put out of use does not count beside one that was not.
    if not set(titles) & set(kept):
        kept = sorted(kept + titles)
    return Rows(path, [lines[i] for i in kept], [i + 1 for i in kept])


def domes_number(text: str) -> str:
    """A DOMES number in upper case; "" for a filler."""
    return text.upper() if re.fullmatch(r"\d{5}[MS]\d{3}", text.upper()) else ""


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
    rows, events, due = data_rows(path), list[tuple[int, tuple, list[tuple]]](), ""
    numbers: dict[int, str] = {}

    def parse(row: tuple[int, str]) -> None:
        nonlocal due
        line, text = row
        if found := _EVENT.fullmatch(text):
            if due:
                raise FieldError(f"the event before this one lacks its {due[0]} row")
            if math.isnan(epoch := parse_epoch(found[4])):
                raise FieldError("an event needs an epoch")
            *before, last = found[5].split()
            letter = TECHNIQUE_LETTERS.get(last.upper(), "")
            events.append((line, (letter, found[1].upper(), found[2].upper(), epoch), []))
            numbers[line] = domes_number(found[3])
            text, due = " ".join(before) if last.isalpha() else found[5], "ENU"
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
        (*event[:3], component, shape, event[3], *values, numbers[line])
        for event, (line, terms) in first.items()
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
    table = pd.DataFrame(
        parse_sound_rows(data_rows(path), parse, spare=3).values(), columns=columns
    )
    numbers = table["domes"].map(domes_number)
    if len(wrong := table[(numbers == "") & (table["domes"] != "-" * 9)]):
        named = some((wrong["code"] + " " + wrong["domes"]).tolist())
        note(path, f"these are no DOMES numbers, and count as none: {named}")
    return table.assign(domes=numbers)
