"""The rows and cells of typed text."""

import csv
import re
import unicodedata
from collections.abc import Iterator, Sequence
from pathlib import Path

from trfcore.formats.text import read_lines

_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2013", "-")
    | dict.fromkeys("\u201c\u201d\u201e", '"')
    | dict.fromkeys("\u2018\u2019", "'")
    | dict.fromkeys("\u200b\ufeff", "")
)
_QUOTED_CELL = re.compile(r'(?<![^,;|\t ])"(?:[^"]|"")*+"(?![^,;|\t ])')
#: A spreadsheet's failed formula starts with # too, and its row is no comment.
_COMMENT = re.compile(r'[ \t"]*(#(?!N/A|[A-Z/0]+[!?]|#{3,}[,;\t])|```|sep=.$)')
#: A cell with line breaks ends within so many lines.
_TALLEST_CELL = 100


def plain(line: str) -> str:
    """A line with word processors' spaces, minus signs and quotes made plain."""
    line = line.replace("\x1a", "").replace("\0", "")
    return line if line.isascii() else unicodedata.normalize("NFKC", line).translate(_TYPOGRAPHY)


def is_comment(line: str) -> bool:
    """Whether a line holds no data: it is blank, only separators, a rule, or starts with #."""
    return not line.strip(' \t,;|"-=:_+') or bool(_COMMENT.match(line))


def _last_line(lines: Sequence[str], first: int) -> int:
    """Where the row ends that starts on a line. A ditto mark or a stray quote opens no cell."""
    text = lines[first]
    if text.count('"') % 2 and not is_comment(text) and not text.rstrip(" \t,;|").endswith('"'):
        for last in range(first + 1, min(first + _TALLEST_CELL, len(lines))):
            text += " " + lines[last]
            if text.count('"') % 2 == 0:
                return first if '"' in _QUOTED_CELL.sub("", text) else last
    return first


def numbered_rows(lines: Sequence[str]) -> Iterator[tuple[int, str]]:
    """Each row with the number of its first line. A line break in a quoted cell becomes a space."""
    lines, first = list(map(plain, lines)), 0
    while first < len(lines):
        last = _last_line(lines, first) if '"' in lines[first] else first
        yield first + 1, " ".join(lines[first : last + 1]) if last > first else lines[first]
        first = last + 1


def read_rows(path: Path) -> list[tuple[int, str]]:
    """A file's `numbered_rows`."""
    return list(numbered_rows(read_lines(path)))


def split(row: str, separator: str) -> list[str]:
    """The cells of a row."""
    if separator == " ":
        row = " ".join(row.split())
    if '"' in row:
        cells = next(csv.reader([row], delimiter=separator, skipinitialspace=True))
    else:
        cells = row.split(separator)
    return [cell.strip() for cell in cells]
