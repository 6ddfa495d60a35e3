"""Finding a table's header, and what column and unit each heading names."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from trfcore.formats.tables.lines import is_comment, split

#: Each column's name, with the other names that it goes by, the likeliest first.
Columns = Mapping[str, Sequence[str]]

#: Units, and their sizes in metres, metres a year, milliarcseconds and milliseconds.
LENGTHS = {"m": 1.0, "mm": 1e-3, "cm": 1e-2, "km": 1e3}
SPEEDS = {f"{name}_yr": size for name, size in LENGTHS.items()}
ANGLES = {"arcsec": 1e3, "mas": 1.0}
ANGLE_RATES = {f"{name}_day": size for name, size in ANGLES.items()}
TIMES = {"s": 1e3, "ms": 1.0}
_UNITS = {*LENGTHS, *SPEEDS, *ANGLES, *ANGLE_RATES, *TIMES, "mjd", "utc", "yr"}
_SPELLINGS = {
    r"(?:^|(?<=_))(?:in|per|decimal)_|_1$": "",
    r"millimet(?:re|er)s?": "mm",
    r"centimet(?:re|er)s?": "cm",
    r"^met(?:re|er)s?": "m",
    r"(?:^|(?<=_))(?:y|a|yrs|years?)$": "yr",
    r"_d$": "_day",
}
#: Columns of free text that any table may have, and that change nothing.
REMARKS = ("comment", "comments", "note", "notes", "remark", "remarks", "description", "name")
CODE_NAMES = tuple(
    "station_code site_code station stations codes site sites station_id site_id id".split()
)
#: Words that make a title of a line.
TITLE = re.compile(r"\b(stations|sites|codes|list|network)\b", re.I)
_SEPARATORS = ("\t", ";", "|", ",", " ")
#: The header is looked for among this many rows.
OPENING = 200


def words_of(text: str) -> list[str]:
    """The words of a heading, in lower case."""
    spelled = text.lower().replace("\u03c3", "sigma_").replace("\u03b4", "d")
    return re.findall(r"[^\W_]+", spelled)


def unit_of(text: str) -> str:
    """The unit that a text spells, or "".

    >>> unit_of("[mm/a]"), unit_of("metres per year"), unit_of("feet")
    ('mm_yr', 'm_yr', '')
    """
    unit = "_".join(words_of(text))
    for spelling, standard in _SPELLINGS.items():
        unit = re.sub(spelling, standard, unit)
    return unit if unit in _UNITS else ""


class Heading(NamedTuple):
    """The column that a cell names, or "". Of two for one column, the lower `rank` is meant."""

    text: str
    name: str = ""
    unit: str = ""
    rank: tuple[int, bool] = (0, False)

    @property
    def is_unknown(self) -> bool:
        """Whether it heads something that is neither a known column nor remarks."""
        return bool(self.text) and not self.name and self.text.lower() not in REMARKS


def _heading(text: str, names: Mapping[str, tuple[str, int]]) -> Heading:
    words = words_of(text)
    for count in range(min(len(words), 4), 0, -1):
        stem, rest = "".join(words[:count]), " ".join(words[count:])
        if stem in names and (not rest or unit_of(rest)):
            name, place = names[stem]
            unit = "mjd" if stem == "mjd" else unit_of(rest)
            return Heading(text, name, unit, (place, unit not in ("m", "m_yr")))
    return Heading(text)


@dataclass(frozen=True)
class Header:
    """A header: its place among the rows, the separator, and its cells."""

    row: int
    separator: str
    headings: list[Heading]

    @property
    def names(self) -> set[str]:
        """The known columns that it has."""
        return {each.name for each in self.headings} - {""}


def _heading_cells(row: str, separator: str) -> list[str]:
    """The cells of a header, which may be a comment. A unit in brackets stays with its name."""
    row = row.lstrip("# ")
    return split(re.sub(r"\s+(?=[(\[])", "", row) if separator == " " else row, separator)


def _is_title(header: Header, rows: Sequence[str]) -> bool:
    """Whether a line merely mentions a column, as `Core stations` and `ALGO new site` do."""
    texts = [each.text for each in header.headings if each.text]
    known = sum(bool(each.name) for each in header.headings)
    if 2 * known < len(texts) and known <= 3 and header.separator == " ":
        return True
    if known > 2 or not any(each.is_unknown for each in header.headings):
        return False
    if (
        re.fullmatch(r"[A-Z\d]{4}", texts[0])
        and not any(text.lower() == "code" for text in texts)
        and known == 1
    ):
        return True
    if header.separator == " " and TITLE.fullmatch(texts[-1]):
        return True
    body = [row for row in rows[header.row + 1 :] if not is_comment(row)]
    only_codes = all(len(word) == 4 for row in body for word in words_of(row))
    if only_codes and TITLE.search(" ".join(texts)):
        return True
    below = [split(row, header.separator) for row in body]
    if header.separator != " ":
        return all(len(cells) == 1 for cells in below)
    fitting = sum(len(cells) == len(header.headings) for cells in below)
    return 2 * fitting < len(below) and texts[-1].lower() not in (*REMARKS, "reason")


def find_header(rows: Sequence[str], columns: Columns) -> Header | None:
    """The row and the separator that give most known columns; at a draw, not a comment."""
    names = {
        alias.replace("_", ""): (name, place)
        for name, aliases in columns.items()
        for place, alias in enumerate((name, *aliases))
    }
    rows, best, most = rows[:OPENING], None, (0, True)
    for i, row in enumerate(rows):
        for separator in _SEPARATORS:
            cells = _heading_cells(row, separator)
            header = Header(i, separator, [_heading(cell, names) for cell in cells])
            merit = len(header.names), not is_comment(row)
            if merit > most and not _is_title(header, rows):
                best, most = header, merit
        # Under a header of several columns, nothing but another line of headings can do better.
        if most[0] > 2 and most[1] and best and i > best.row:
            break
    return best
