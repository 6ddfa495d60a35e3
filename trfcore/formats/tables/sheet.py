"""One reader for every typed table: it finds the header and the separator, and never guesses."""

import csv
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from trfcore.arrays import Floats, Mask
from trfcore.errors import InputError
from trfcore.formats.sinex.fields import FieldError
from trfcore.formats.tables.dates import parse_date
from trfcore.formats.text import read_lines

_SEPARATORS = ("\t", ";", "|", ",", " ")
_METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3}
_UNITS = (*_METRES, "mjd", "utc")
#: The header is looked for among this many lines.
_OPENING = 40
_TYPOGRAPHY = str.maketrans(
    {
        "\u2212": "-",
        "\u2013": "-",
        "\u201c": '"',
        "\u201d": '"',
        "\u200b": None,
        "\ufeff": None,
        "\x1a": None,
    }
)
#: Columns of free text that any table may have, and that change nothing.
REMARKS = ("comment", "comments", "note", "notes", "remark", "remarks", "description", "name")


def clean_lines(path: Path) -> list[str]:
    """A file's lines, with word processors' spaces, minus signs and quotes made plain."""
    return [
        line.replace("\x1a", "")
        if line.isascii()
        else unicodedata.normalize("NFKC", line).translate(_TYPOGRAPHY)
        for line in read_lines(path)
    ]


def is_comment(line: str) -> bool:
    """Whether a line holds no data: it is blank, only separators, a rule, or starts with #."""
    return not line.strip(' \t,;|"-=') or line.lstrip(' \t"').startswith("#")


def split(lines: Sequence[str], separator: str) -> list[list[str]]:
    """The cells of each line. A quote does not reach beyond its line."""
    if separator == " ":
        lines = [" ".join(line.split()) for line in lines]
    rows = (
        next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        if '"' in line
        else line.split(separator)
        for line in lines
    )
    return [[cell.strip() for cell in row] for row in rows]


def _heading(cell: str, names: Mapping[str, str]) -> tuple[str, str]:
    """The column that a heading names, or "", and its unit."""
    word = re.sub(r"[\W_]+", "_", cell.lower()).strip("_")
    if word in names:
        return names[word], "mjd" if word == "mjd" else ""
    stem, _, unit = word.rpartition("_")
    return (names[stem], unit) if stem in names and unit in _UNITS else ("", "")


@dataclass(frozen=True)
class Sheet:
    """The cells of the known columns as text, each column's unit, and each row's line."""

    path: Path
    cells: Mapping[str, np.ndarray]
    units: Mapping[str, str]
    lines: list[int]
    header_line: int

    @classmethod
    def read(
        cls,
        path: Path,
        columns: Mapping[str, Sequence[str]],
        required: Sequence[str],
        strict: bool = True,
    ) -> "Sheet":
        """Read a table whose `columns` may also go by other names. If `strict`, it has no others."""
        if (sheet := cls.find(path, columns, required, strict)) is None:
            raise InputError(
                path, f"has no header line with the columns {', '.join(required or columns)}", 1
            )
        if not sheet.lines:
            raise InputError(path, "has no rows under its header", sheet.header_line)
        return sheet

    @classmethod
    def find(
        cls,
        path: Path,
        columns: Mapping[str, Sequence[str]],
        required: Sequence[str],
        strict: bool = True,
    ) -> "Sheet | None":
        """As `read`, but None for a file without a header."""
        names = {alias: name for name, aliases in columns.items() for alias in (name, *aliases)}
        lines, best = clean_lines(path), (0, 0, "", list[str]())
        for number, line in enumerate(lines[:_OPENING], 1):
            for separator in _SEPARATORS:
                cells = split([line.lstrip("# ")], separator)[0]
                known = sum(bool(_heading(cell, names)[0]) for cell in cells)
                # A title may mention a column's name; a header has little else.
                if known > best[0] and (2 * known >= len(list(filter(None, cells))) or known > 3):
                    best = known, number, separator, cells
        known, header_line, separator, header = best
        if not known:
            return None

        places, units = dict[str, int](), dict[str, str]()
        for place, cell in enumerate(header):
            name, unit = _heading(cell, names)
            if name in places:
                raise InputError(path, f"has two columns for '{name}'", header_line)
            if name:
                places[name], units[name] = place, unit
            elif strict and cell and cell.lower() not in REMARKS:
                raise InputError(
                    path,
                    f"has the unknown column '{cell}'; it may have {', '.join(columns)}, comment",
                    header_line,
                )
        if missing := [name for name in required if name not in places]:
            raise InputError(path, f"lacks the column '{missing[0]}'", header_line)

        numbers = [
            i for i in range(header_line + 1, len(lines) + 1) if not is_comment(lines[i - 1])
        ]
        rows, width = split([lines[i - 1] for i in numbers], separator), len(header)
        free_text = separator == " " and header[-1].lower() in (*REMARKS, "reason")
        for number, row in zip(numbers, rows, strict=True):
            if len(row) > width and free_text:
                row[width - 1 :] = [" ".join(row[width - 1 :])]
            elif any(row[width:]) or (separator == " " and len(row) < width - free_text):
                cause = (
                    f"has {len(row)} cells under {width} headings. Put text with a separator, or a "
                    "decimal comma, in quotes; write * for an empty cell"
                )
                raise InputError(path, cause, number)
            row += [""] * (width - len(row))
        cells_of = {
            name: np.array([row[place] for row in rows], dtype=object)
            for name, place in places.items()
        }
        return cls(path, cells_of, units, numbers, header_line)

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

    def codes(self, column: str, blank: bool = False) -> np.ndarray:
        """Station codes in upper case. With `blank`, an empty cell or * comes back as ""."""
        numbers, distinct = pd.factorize(self.texts(column))
        codes = []
        for i, text in enumerate(distinct):
            try:
                codes.append("" if blank and text in ("", "*") else parse_code(text))
            except FieldError as error:
                raise InputError(
                    self.path, str(error), self.lines[int((numbers == i).argmax())]
                ) from None
        return np.array(codes, dtype=object)[numbers]

    def numbers(self, column: str, default: float | None = None) -> Floats:
        """Finite numbers, with a decimal point or a decimal comma. Empty cells need a default."""
        cells = pd.Series(self.cells.get(column, [""] * len(self.lines)), dtype=str)
        if (commas := cells.str.contains(",", regex=False).to_numpy(bool)).any():
            pointed = any(
                pd.Series(each, dtype=str)
                .str.fullmatch(r"[-+]?[\d,]*\.\d{1,3}(,\d+)?|[-+]?\d{0,3}\.\d+")
                .any()
                for each in self.cells.values()
            )
            self.refuse(
                commas & pointed,
                column,
                "has a comma where the table also has decimal points. Use one mark, and none for thousands",
            )
        values = pd.to_numeric(
            cells.str.replace(",", ".").str.replace(r"[dD]", "e", regex=True), errors="coerce"
        ).to_numpy(float, na_value=np.nan)
        blank = cells.isin(["", "*"]).to_numpy() & (default is not None)
        self.refuse(~np.isfinite(values) & ~blank, column, "is not a number")
        return np.where(blank, default or 0.0, values)

    def metres(self, column: str) -> Floats:
        """Lengths, from the unit in the column's name."""
        if (unit := self.units.get(column)) not in _METRES:
            cause = "lacks the column" if unit is None else "needs a unit in the name of the column"
            raise InputError(
                self.path, f"{cause} '{column}', as in {column}_m or {column}_mm", self.header_line
            )
        return self.numbers(column) * _METRES[unit]

    def epochs(self, column: str, default: float | None = None) -> tuple[Floats, Mask]:
        """MJD, and which cells name a whole day. Empty cells need a default."""
        numbers, distinct = pd.factorize(self.texts(column))
        parsed = np.zeros((len(distinct), 2))
        for i, text in enumerate(distinct):
            try:
                parsed[i] = (
                    (np.nan, False)
                    if text in ("", "*")
                    else parse_date(text, self.units.get(column) == "mjd")
                )
            except FieldError as error:
                raise InputError(
                    self.path, str(error), self.lines[int((numbers == i).argmax())]
                ) from None
        epochs, whole_days = parsed[numbers].T
        self.refuse(np.isnan(epochs) & (default is None), column, "needs a date")
        return np.where(np.isnan(epochs), default or 0.0, epochs), whole_days > 0


def parse_code(text: str) -> str:
    """A four-character code; the first four of a nine-character IGS name."""
    if re.fullmatch(r"\w{4}\d\d[A-Za-z]{3}", text, re.ASCII):
        return text[:4].upper()
    if text.isdigit() and len(text) < 4:
        raise FieldError(
            f"the code '{text}' is too short: a spreadsheet may have dropped its zeros. "
            "Format the column as text"
        )
    if not re.fullmatch(r"[\w-]{1,4}", text, re.ASCII):
        raise FieldError(f"'{text}' is not a station code, which has four letters or digits")
    return text.upper()
