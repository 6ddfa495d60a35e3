"""One reader for every typed table. What a table leaves in doubt is refused, and never guessed."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from trfcore.arrays import Floats, Mask
from trfcore.errors import InputError
from trfcore.formats.notes import note, note_repeats, some
from trfcore.formats.sinex.fields import FieldError
from trfcore.formats.tables.dates import day_order, parse_date
from trfcore.formats.tables.headers import (
    LENGTHS,
    REMARKS,
    Columns,
    Header,
    find_header,
    unit_of,
    words_of,
)
from trfcore.formats.tables.lines import is_comment, read_rows, split
from trfcore.formats.tables.notation import Notation

#: What stands for an empty cell, where one may be.
_BLANKS = ("", "*", "-", "--", "n/a", "na", "nan", "nat", "none", "null")
_OPEN_ENDS = (*_BLANKS, "open", "present", "ongoing")
_TOTAL = re.compile(r"((?i:(grand )?totals?|average)|Sum|Mean):?")
_WITH_UNIT = re.compile(r"(.*[\d)-])\s*([a-z][a-z/ ]*)")

Row = tuple[int, tuple[str, ...]]


@dataclass(frozen=True)
class Sheet:
    """The cells of the known columns as text, each column's unit, and each row's line."""

    path: Path
    cells: Mapping[str, np.ndarray]
    units: Mapping[str, str]
    lines: list[int]
    header_line: int
    separator: str

    @classmethod
    def read(
        cls,
        path: Path,
        columns: Columns,
        required: Sequence[str],
        unused: Collection[str] | None = None,
    ) -> "Sheet":
        """Read a table that has some of `columns`, and all of `required`.

        Another column is an error. If `unused` is given it is a note, or nothing if named there.
        """
        rows = read_rows(path)
        if (header := find_header([text for _, text in rows], columns)) is None:
            raise InputError(
                path, f"has no header line with the columns {', '.join(required or columns)}", 1
            )
        sheet = cls.under(header, path, rows, columns, required, unused)
        if not sheet.lines:
            raise InputError(path, "has no rows under its header", sheet.header_line)
        return sheet

    @classmethod
    def under(
        cls,
        header: Header,
        path: Path,
        rows: Sequence[tuple[int, str]],
        columns: Columns,
        required: Sequence[str],
        unused: Collection[str] | None = None,
    ) -> "Sheet":
        """As `read`, from a file's rows and the header that was found among them."""
        line = rows[header.row][0]
        places = _places(path, line, header, columns, unused)
        if missing := [name for name in required if name not in places]:
            raise InputError(path, f"lacks the column '{missing[0]}'", line)
        for number, text in rows[: header.row]:
            if not is_comment(text):
                note_title(path, text, number)

        body = list(_body(path, header, rows))
        units = {name: header.headings[place].unit for name, place in places.items()}
        if body and _is_units_row(body[0][1]):
            number, stated = body.pop(0)
            for name, place in places.items():
                units[name] = _agreed(path, number, name, units[name], unit_of(stated[place]))
        body = _without_total_and_repeats(path, body)
        cells = {
            name: np.array([row[place] for _, row in body], dtype=object)
            for name, place in places.items()
        }
        return cls(path, cells, units, [number for number, _ in body], line, header.separator)

    def refuse(self, wrong: Mask, column: str, cause: str) -> None:
        """Raise an error for the first wrong row, if there is one."""
        if wrong.any():
            row = int(wrong.argmax())
            raise InputError(
                self.path, f"{column} '{self.texts(column)[row]}' {cause}", self.lines[row]
            )

    def texts(self, column: str, default: str = "") -> np.ndarray:
        """A column's text, less the apostrophe that keeps a spreadsheet from reading it."""
        cells = self.cells.get(column, np.full(len(self.lines), "", dtype=object))
        return np.array([cell.removeprefix("'") or default for cell in cells], dtype=object)

    def _parsed(self, column: str, parse: Callable[[str], object], kind: type) -> np.ndarray:
        """Each cell's value. Equal cells are parsed once."""
        numbers, distinct = pd.factorize(self.texts(column))
        values: list[object] = []
        try:
            for text in distinct:
                values.append(parse(text))
        except FieldError as error:
            line = self.lines[int((numbers == len(values)).argmax())]
            raise InputError(self.path, str(error), line) from None
        return np.array(values, dtype=kind)[numbers]

    def codes(self, column: str, blank: bool = False, longest: int = 4) -> np.ndarray:
        """Station codes in upper case. With `blank`, an empty cell or * comes back as ""."""
        return self._parsed(
            column,
            lambda text: "" if blank and text in ("", "*") else parse_code(text, longest),
            object,
        )

    @cached_property
    def _distinct(self) -> set[str]:
        return set().union(*self.cells.values())

    @cached_property
    def _notation(self) -> Notation:
        return Notation.of(_less_unit(cell)[0] for cell in self._distinct)

    @cached_property
    def _has_commas(self) -> bool:
        return any("," in "".join(cells) for cells in self.cells.values())

    def numbers(self, column: str, default: float | None = None) -> Floats:
        """Finite numbers that have no unit. Empty cells need a default."""
        return self.measures(column, {"": 1.0}, default)

    def metres(self, column: str, long: bool = False) -> Floats:
        """Lengths, from the unit in the column's name. `long` is as in `measures`."""
        return self.measures(column, LENGTHS, long=long)

    def measures(
        self,
        column: str,
        sizes: Mapping[str, float],
        default: float | None = None,
        long: bool = False,
    ) -> Floats:
        """Numbers times the size of their unit, which the heading or each cell gives.

        `sizes[""]` serves where neither does. A `long` length may be thousands of millimetres.
        """
        if column not in self.cells:
            if default is None:
                raise self._lacks("lacks the column", column, sizes)
            return np.full(len(self.lines), default, dtype=float)
        unit = self.units[column]
        whole_thousands = long and unit in ("mm", "cm")
        if unit in sizes and not whole_thousands and not self._has_commas:
            with suppress(ValueError):
                values = self.cells[column].astype(float)
                if np.isfinite(values).all() and "_" not in "".join(self.cells[column]):
                    return values * sizes[unit]

        def parse(text: str) -> float:
            if default is not None and text.lower() in _BLANKS:
                return default
            number, own = _less_unit(text)
            try:
                if own and unit and own != unit:
                    raise FieldError(f"is not in {unit}, which the heading gives")
                doubtful = ""
                if long and (own or unit) in ("mm", "cm"):
                    # Who parts cells with commas or spaces does not part thousands with points.
                    doubtful = "," if self.separator in ", " else ",."
                value = self._notation.parse(number, doubtful)
            except FieldError as error:
                raise FieldError(f"{column} '{text}' {error}") from None
            if (own or unit) not in sizes:
                raise self._lacks("needs a unit in the name of the column", column, sizes)
            return value * sizes[own or unit]

        return self._parsed(column, parse, float)

    def _lacks(self, cause: str, column: str, sizes: Mapping[str, float]) -> InputError:
        forms = " or ".join(f"{column}_{unit}".rstrip("_") for unit in list(sizes)[:2])
        return InputError(self.path, f"{cause} '{column}', as in {forms}", self.header_line)

    @cached_property
    def _day_first(self) -> bool | None:
        """Whether 05/06/2008 is in June, if the table's other dates show that."""
        shown = {order: cell for cell in sorted(self._distinct) if (order := day_order(cell))}
        if len(shown) != 1:
            return None
        ((order, cell),) = shown.items()
        note(self.path, f"dates are read with the {order} first, as in '{cell}'")
        return order == "day"

    def epochs(self, column: str, default: float | None = None) -> tuple[Floats, Mask]:
        """MJD, and which cells name a whole day. Empty cells need a default."""
        is_mjd = self.units.get(column) == "mjd"

        def parse(text: str) -> tuple[float, bool]:
            if text.lower() in _OPEN_ENDS:
                return np.nan, False
            with suppress(FieldError):
                return parse_date(text, is_mjd)
            return parse_date(text, is_mjd, self._day_first)

        epochs, whole_days = self._parsed(column, parse, float).reshape(-1, 2).T
        self.refuse(np.isnan(epochs) & (default is None), column, "needs a date")
        return np.where(np.isnan(epochs), default or 0.0, epochs), whole_days > 0


def note_title(path: Path, text: str, line: int) -> None:
    """Name a line that was not read, in case it is data."""
    note(path, f"'{text.strip(' ,;')[:80]}' is taken for a title, and not read", line)


def _places(
    path: Path, line: int, header: Header, columns: Columns, unused: Collection[str] | None
) -> dict[str, int]:
    """Where each known column is."""
    headings, places, others = header.headings, dict[str, int](), []
    for place in sorted(range(len(headings)), key=lambda place: headings[place].rank):
        heading = headings[place]
        if heading.name in places:
            if unused is None or heading.rank == headings[places[heading.name]].rank:
                raise InputError(path, f"has two columns for '{heading.name}'", line)
            others.append(heading.text)
        elif heading.name:
            places[heading.name] = place
        elif heading.is_unknown:
            others.append(heading.text)
    if unused is None and others:
        cause = f"has the unknown column '{others[0]}'; it may have {', '.join(columns)}, comment"
        raise InputError(path, cause, line)
    if others := [text for text in others if "_".join(words_of(text)) not in (unused or ())]:
        note(path, f"these columns are not used: {some(others)}", line)
    return places


def _body(path: Path, header: Header, rows: Sequence[tuple[int, str]]) -> Iterator[Row]:
    """The rows of data, each as wide as the header. Joined files repeat that, which is passed over."""
    texts, spaced = [each.text for each in header.headings], header.separator == " "
    width, free_text = len(texts), spaced and texts[-1].lower() in (*REMARKS, "reason")
    header_text = rows[header.row][1]
    for number, text in rows[header.row + 1 :]:
        if is_comment(text) or text == header_text:
            continue
        row = split(text, header.separator)
        if len(row) > width and free_text:
            row[width - 1 :] = [" ".join(row[width - 1 :])]
        elif len(row) > width and row[width].startswith("#"):
            del row[width:]
        elif any(row[width:]) or (spaced and len(row) < width - free_text):
            cause = (
                f"has {len(row)} cells under {width} headings. Put text with a separator, or a "
                "decimal comma, in quotes; write * for an empty cell"
            )
            raise InputError(path, cause, number)
        yield number, tuple(row if len(row) == width else (row + [""] * width)[:width])


def _is_units_row(row: Sequence[str]) -> bool:
    return any(map(unit_of, row)) and not any(re.search(r"\d\d|[A-Z]{4}$", cell) for cell in row)


def _agreed(path: Path, line: int, column: str, first: str, second: str) -> str:
    if first and second and first != second:
        raise InputError(path, f"gives '{column}' in {second}, and its heading in {first}", line)
    return first or second


def _without_total_and_repeats(path: Path, body: list[Row]) -> list[Row]:
    if body and _TOTAL.fullmatch(next(filter(None, body[-1][1]), "")):
        note(path, "this row of totals is not read", body.pop()[0])
    first: dict[tuple[str, ...], int] = {}
    repeats = [line for line, row in body if first.setdefault(row, line) != line]
    note_repeats(path, repeats)
    return [(line, row) for row, line in first.items()] if repeats else body


def _less_unit(cell: str) -> tuple[str, str]:
    """A cell without the unit that was typed after its number, and that unit."""
    found = _WITH_UNIT.fullmatch(cell)
    return (found[1], unit) if found and (unit := unit_of(found[2])) else (cell, "")


def parse_code(text: str, longest: int = 4) -> str:
    """A four-character code; the first four of a nine-character IGS name."""
    if re.fullmatch(r"\w{4}\d\d[A-Za-z]{3}|\w{4}\.|\d{4}[.,]0+", text, re.ASCII):
        return text[:4].upper()
    if text.isdigit() and len(text) < 4:
        raise FieldError(
            f"the code '{text}' is too short: a spreadsheet may have dropped its zeros. "
            "Format the column as text"
        )
    if not re.fullmatch(rf"[\w-]{{1,{longest}}}", text, re.ASCII):
        raise FieldError(f"'{text}' is not a station code, which has four letters or digits")
    return text.upper()
