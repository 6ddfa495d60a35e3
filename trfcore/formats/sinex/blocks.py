"""The outer structure of a SINEX file: its header, its blocks and its footer, as a stream."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from trfcore.errors import InputError
from trfcore.formats.sinex.fields import EPOCH, FieldError, parse_epoch
from trfcore.formats.text import PIECE_BYTES, check_size, count_lines, decode, read_pieces

SITES = "SITE/ID"
SPANS = "SOLUTION/EPOCHS"
DISCONTINUITY = "SOLUTION/DISCONTINUITY"
STATISTICS = "SOLUTION/STATISTICS"
REFERENCE = "FILE/REFERENCE"
COMMENTS = "FILE/COMMENT"
ESTIMATE = "SOLUTION/ESTIMATE"
APRIORI = "SOLUTION/APRIORI"
NORMAL_VECTOR = "SOLUTION/NORMAL_EQUATION_VECTOR"
ESTIMATE_MATRIX = "SOLUTION/MATRIX_ESTIMATE"
APRIORI_MATRIX = "SOLUTION/MATRIX_APRIORI"
NORMAL_MATRIX = "SOLUTION/NORMAL_EQUATION_MATRIX"
#: Calc/Solve's free normal equation. The vector's rows have an index and a value, and no names.
DECOMPOSED_VECTOR = "SOLUTION/DECOMPOSED_NORMAL_VECTOR"
DECOMPOSED_MATRIX = "SOLUTION/DECOMPOSED_NORMAL_MATRIX"
NORMAL_MATRICES = (NORMAL_MATRIX, DECOMPOSED_MATRIX)
MATRICES = (ESTIMATE_MATRIX, APRIORI_MATRIX, *NORMAL_MATRICES)
#: The most parameters that a file may have, and the most text that one element of a matrix may take.
MOST_ROWS, _BYTES_PER_ELEMENT = 60_000, 200

# Starting on a literal newline makes the search several times faster than "^" would.
_MARKER = re.compile(rb"\n([ \t]*)(%=SNX|%ENDSNX|[+-](?=[A-Z]\w*/\w))([^\n]*)", re.IGNORECASE)
#: VieVS's spelling.
_PLURAL = re.compile(rf"^{ESTIMATE}S\b")
_TEXT = re.compile(rb"^[ \t]*[^*\s\x00\x1a]", re.MULTILINE)
_HEADER_TAIL = re.compile(r"\s*([A-Z]?)-?\s*(\d{0,9})\s*(\d?)(.*)")

Value = TypeVar("Value")


@dataclass(frozen=True)
class Title:
    """A block's opening line: its name, what follows the name, and where it is."""

    name: str
    options: tuple[str, ...]
    line: int

    @property
    def text(self) -> str:
        """The name and what follows it."""
        return " ".join((self.name, *self.options))


_NO_BLOCK = Title("", (), 0)


@dataclass(frozen=True)
class Piece:
    """Consecutive whole lines of one block, the first being line `line` of the file."""

    title: Title
    line: int
    data: bytes

    @property
    def has_data(self) -> bool:
        """Whether there is anything but comments and blank lines."""
        return _TEXT.search(self.data) is not None


@dataclass(frozen=True)
class Rows:
    """The data lines of a block, and their line numbers."""

    path: Path
    texts: list[str]
    lines: list[int]

    def parse(self, parser: Callable[[Any], Value], fields: Iterable | None = None) -> list[Value]:
        """Parse each row, or one field of each row, and name the line of any that is wrong."""
        values: list[Value] = []
        try:
            for field in self.texts if fields is None else fields:
                values.append(parser(field))
        except FieldError as error:
            raise InputError(self.path, str(error), self.lines[len(values)]) from None
        return values

    def parse_repeated(self, parser: Callable[[str], Value], fields: Sequence[str]) -> list[Value]:
        """The same for a field that has few distinct texts."""
        try:
            values = {text: parser(text) for text in set(fields)}
        except FieldError:
            return self.parse(parser, fields)
        return list(map(values.__getitem__, fields))


def data_rows(path: Path, pieces: Iterable[Piece]) -> Rows:
    """Decode a block, leaving out comments, blank lines and the padding at line ends."""
    rows = Rows(path, [], [])
    for piece in pieces:
        # Free text may start with a star. Elsewhere that is a comment which has been indented.
        comment = "*" if piece.title.name in (COMMENTS, REFERENCE) else ("*", " *")
        texts = list(map(str.rstrip, decode(piece.data).split("\n")))
        kept = [i for i, text in enumerate(texts) if text]
        if b"*" in piece.data:
            kept = [i for i in kept if not texts[i].startswith(comment)]
        rows.texts.extend([texts[i] for i in kept])
        rows.lines.extend([piece.line + i for i in kept])
    return rows


def _markers(data: bytes) -> Iterator[re.Match[bytes]]:
    """The lines that look like markers, each matched from its start to its end in `data`."""
    # Every marker has one of two characters that matrices lack, and to find a byte is nearly free.
    start, text = 0, b""
    while found := [at for sign in b"/%" if (at := data.find(sign, start)) >= 0]:
        text = text or b"\n" + data
        if not (marker := _MARKER.search(text, data.rfind(b"\n", 0, min(found)) + 1)):
            return
        yield marker
        start = marker.end()


def _carries_results(name: str) -> bool:
    return name.startswith("SOLUTION/") or name == SITES


class NotSinexError(InputError):
    """A file has nothing of SINEX in it."""


class BlockStream:
    """Iterating gives the pieces of every block in order, at least one for each block.

    `header` holds the fields of `document.Header` that the file gives, and `count` the number of
    parameters it states. `stray_row` is the first line outside any block that has an epoch, as
    data do. It, `ended` and `notes` are final once the iteration is over.
    """

    def __init__(self, path: Path, piece_bytes: int = PIECE_BYTES) -> None:
        self.path = path
        self.header: dict[str, Any] = {}
        self.count = 0
        self.ended = False
        self.notes: list[str] = []
        self.stray_row: int | None = None
        self._piece_bytes = piece_bytes
        self._line = 1
        self._sizes: Counter[str] = Counter()
        self._lengths: Counter[str] = Counter()
        #: The bytes and lines so far, matrices aside.
        self._kept = 0, 0
        self._open: Title | None = None
        self._any_block = False
        self._stray: int | None = None

    @property
    def last_line(self) -> int:
        """The number of the last line that has been read."""
        return self._line - 1

    def __iter__(self) -> Iterator[Piece]:
        for data in read_pieces(self.path, self._piece_bytes):
            start = 0
            for marker in _markers(data):
                indent, sign, rest = marker[1], marker[2].upper().decode(), decode(marker[3])
                if not self._is_free_text(bool(indent), sign, rest):
                    yield from self._take(data[start : marker.start()])
                    self._mark(sign, rest.upper())
                    self._line += 1
                    start = marker.end()
            yield from self._take(data[start:])
        if self._open:
            cause = f"the file ends inside {self._open.name}, so it is truncated. Fetch it again"
            raise InputError(self.path, cause, self.last_line)
        if not self.header and not self._any_block:
            raise NotSinexError(self.path, "is not SINEX: it has no %=SNX line and no blocks", 1)
        if self._stray:
            self.notes.append(f"text outside any block is passed over, from line {self._stray}")

    def _take(self, data: bytes) -> Iterator[Piece]:
        lines = count_lines(data)
        self._count_against_limits(len(data), lines)
        if self._open:
            yield Piece(self._open, self._line, data)
        elif not self.stray_row and _TEXT.search(data):
            self._note_stray(data_rows(self.path, [Piece(_NO_BLOCK, self._line, data)]))
        self._line += lines

    def _count_against_limits(self, size: int, lines: int) -> None:
        name = self._open.name if self._open else ""
        self._sizes[name] += size
        self._lengths[name] += lines
        if name not in MATRICES:
            self._kept = self._kept[0] + size, self._kept[1] + lines
            check_size(self.path, *self._kept)
            return
        listed = max(self._lengths[each] for each in (ESTIMATE, APRIORI, NORMAL_VECTOR))
        rows = min(listed or self.count or MOST_ROWS, MOST_ROWS)
        if self._sizes[name] > _BYTES_PER_ELEMENT * rows**2 / 2 + (1 << 24):
            raise InputError(
                self.path, f"{name} unpacks to far more than {rows} parameters can need", self._line
            )

    def _note_stray(self, rows: Rows) -> None:
        for text, line in zip(rows.texts, rows.lines, strict=True):
            self._stray = self._stray or line
            if not self.stray_row and EPOCH.search(text):
                self.stray_row = line

    def _is_free_text(self, indented: bool, sign: str, rest: str) -> bool:
        """Whether a line only looks like a marker, as one quoted in a comment does."""
        if not indented or not self._open or _carries_results(self._open.name):
            return False
        return sign != "-" or rest.upper().split()[0] != self._open.name

    def _mark(self, sign: str, rest: str) -> None:
        rest = _PLURAL.sub(ESTIMATE, rest)
        if sign == "-":
            self._close(*rest.split())
        elif self._open:
            cause = f"{self._open.name}, opened on line {self._open.line}, is not terminated"
            raise InputError(self.path, cause, self._line)
        elif sign == "%ENDSNX":
            self.ended = True
        elif self.ended or (sign == "%=SNX" and (self.header or self._any_block)):
            raise InputError(self.path, "a second SINEX starts here. Split the file", self._line)
        elif sign == "+":
            name, *options = rest.split()
            self._open, self._any_block = Title(name, tuple(options), self._line), True
        else:
            self._read_header(rest)

    def _close(self, name: str, *options: str) -> None:
        opened, self._open = self._open, None
        if opened and name == opened.name:
            if options and opened.options and options[:2] != opened.options[: len(options[:2])]:
                cause = f"{name} ends under another title than it has on line {opened.line}"
                raise InputError(self.path, cause, self._line)
        # Titles of descriptive blocks are often misspelt, and nothing rests on them.
        elif opened and (_carries_results(name) or _carries_results(opened.name)):
            cause = f"{opened.name}, opened on line {opened.line}, is terminated by -{name}"
            raise InputError(self.path, cause, self._line)
        elif _carries_results(name):
            raise InputError(self.path, f"{name} ends here but was never opened", self._line)

    def _read_header(self, text: str) -> None:
        # Agencies may be blank and the line may stop early, so the epochs are the landmarks.
        first, data_agency, _, tail = (*EPOCH.split(text, 3), "", "", "")[:4]
        epochs = EPOCH.findall(text)
        if text.count(":") != 2 * len(epochs):
            cause = "the header has an epoch that is not of the form YY:DDD:SSSSS"
            raise InputError(self.path, cause, self._line)
        rows = Rows(self.path, epochs, [self._line] * len(epochs))
        created, start, end = (*rows.parse(parse_epoch), math.nan, math.nan, math.nan)[:3]
        version, agency = (*first.split(), "", "")[:2]
        match = _HEADER_TAIL.match(tail.replace(",", " "))
        assert match
        letter, count, constraint, content = match.groups()
        self.count = int(count or 0)
        if self.count > MOST_ROWS:
            raise InputError(
                self.path, f"claims {self.count} parameters; the limit is {MOST_ROWS}", self._line
            )
        self.header = {
            "version": version,
            "agency": agency.strip("-"),
            "created": created,
            "data_agency": data_agency.strip().strip("-"),
            "start": start,
            "end": end,
            "letter": letter,
            "constraint": constraint,
            "content": " ".join(filter(str.isalpha, content)),
        }
