"""Matrix blocks from text, a piece at a time and without a Python loop over lines.

Words are found by the blanks around them, so column widths, padding and line ends do not
matter. Arrow converts them where they lie, and rounds exactly as Python's `float` does.
"""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from trfcore.arrays import Floats, Ints, Mask
from trfcore.errors import InputError
from trfcore.formats.sinex.blocks import NORMAL_MATRIX, Piece, Title
from trfcore.formats.sinex.parameters import ParameterBlock
from trfcore.formats.text import decode
from trfcore.normals.dense import mirror

_INDEX_COLUMNS, _VALUE_COLUMNS = 12, 22
_COMMENT = re.compile(rb"\n ?\*[^\n]*")
_D_TO_E = bytes.maketrans(b"Dd", b"Ee")
_BARE_EXPONENT = re.compile(rb"(?<=\d)(?=[+-]\d{3}\s)")
_TOUCHING = re.compile(rb"(?<=\d)(?=-\d?\.)")


@dataclass(frozen=True)
class _Words:
    """The words of some lines: where each starts and ends, and its value."""

    text: np.ndarray
    starts: Ints
    ends: Ints
    values: Floats


def _tidy(data: bytes) -> bytes:
    """The lines between newlines, with comments emptied and E for every exponent."""
    data = b"\n" + data
    if b"*" in data:
        data = _COMMENT.sub(b"\n", data)
    return data.translate(_D_TO_E) if b"D" in data or b"d" in data else data


def _convert(data: bytes) -> _Words:
    text = np.frombuffer(data, np.uint8)
    ink = text > ord(" ")
    edges = np.flatnonzero(ink[1:] != ink[:-1])
    if not len(edges):
        return _Words(text, edges, edges, np.empty(0))
    edges += 1
    # Words and the gaps between them alternate, so every second string is marked as null.
    valid = b"\x55" * (len(edges) // 8 + 1)
    buffers = [pa.py_buffer(part) for part in (valid, edges.astype(np.int32), data)]
    numbers = pa.Array.from_buffers(pa.string(), len(edges) - 1, buffers).cast(pa.float64())
    values = np.frombuffer(numbers.buffers()[1], np.float64, len(numbers))[::2]
    return _Words(text, edges[::2], edges[1::2], values)


def _is_number(word: bytes) -> bool:
    try:
        _convert(b" " + word + b" ")
    except (pa.ArrowInvalid, UnicodeDecodeError):
        return False
    return True


class MatrixReader:
    """Collects one block. Its indices are those of `parameters`, whose order it takes."""

    def __init__(self, title: Title, parameters: ParameterBlock) -> None:
        self.title, self.parameters = title, parameters
        forms = {"L", "U"}.intersection(title.options)
        kinds = {"COVA", "CORR", "INFO"}.intersection(title.options)
        if title.name == NORMAL_MATRIX:
            kinds.add("INFO")
        if len(forms) != 1 or len(kinds) != 1:
            wanted = "" if title.name == NORMAL_MATRIX else ", and by COVA, CORR or INFO"
            raise self.error(f"must be followed by L or U{wanted}", title.line)
        self.kind, self._lower = kinds.pop(), forms == {"L"}
        size = len(parameters.indices)
        try:
            self._values = np.zeros((size, size))
        except MemoryError:
            cause = f"of {size} parameters needs {8e-9 * size**2:.0f} GB, more than is free"
            raise self.error(cause, title.line) from None
        # The row of each index; -1 for one that is not listed, as at both ends.
        self._rows = np.full(parameters.indices[-1] + 2, -1)
        self._rows[parameters.indices] = np.arange(size)
        self._furthest = -1

    def error(self, cause: str, line: int) -> InputError:
        """An error that names this block."""
        return InputError(self.parameters.path, f"{self.title.name} {cause}", line)

    def add(self, piece: Piece) -> None:
        """Enter the elements of some lines."""
        words = self._words(piece)
        newlines = np.flatnonzero(words.text == ord("\n"))
        bounds = np.searchsorted(words.starts, newlines)
        used = np.flatnonzero(bounds[1:] != bounds[:-1])
        if not len(used):
            return
        first, lines = bounds[used], used + piece.line
        counts = bounds[used + 1] - first - 2
        self._refuse((counts < 0) | (counts > 3), lines, "needs two indices and up to three values")
        rows, columns = self._index(words, first, lines), self._index(words, first + 1, lines)

        # From here on there is one entry per element; `owner` is the line that each is on.
        owner = np.repeat(np.arange(len(used)), counts)
        word = np.arange(2, len(owner) + 2) + 2 * owner
        values, slots = words.values[word], word - (first + 2)[owner]
        lines = lines[owner]
        self._refuse(~np.isfinite(values), lines, "has a value that is NaN or infinite")
        if (words.starts[1:] - words.ends[:-1])[word - 1].max(initial=0) > _VALUE_COLUMNS:
            slots = self._slots_by_column(words, word, slots, newlines[used][owner] + 1, lines)
        self._enter(rows[owner], columns[owner] + slots, values, lines)

    def finish(self) -> Floats:
        """The full symmetric matrix, with the numbers as the file has them."""
        mirror(self._values if self._lower else self._values.T)
        return self._values

    def _refuse(self, wrong: Mask, lines: Ints, cause: str) -> None:
        if wrong.any():
            raise self.error(cause, int(lines[wrong.argmax()]))

    def _words(self, piece: Piece) -> _Words:
        data = _tidy(piece.data)
        # Zeros are what a crash leaves in a file, and they would pass for blanks.
        if (zero := data.find(b"\0")) >= 0:
            raise self.error("has zero bytes", piece.line + data.count(b"\n", 1, zero))
        try:
            return _convert(data)
        except (pa.ArrowInvalid, UnicodeDecodeError):
            data = _TOUCHING.sub(b" ", _BARE_EXPONENT.sub(b"E", data))
        if _is_number(data):
            return _convert(data)
        line, text = next(row for row in enumerate(data.split(b"\n")) if not _is_number(row[1]))
        word = next(word for word in text.split() if not _is_number(word))
        raise self.error(f"has '{decode(word)}', which is not a number", piece.line + line - 1)

    def _index(self, words: _Words, word: Ints, lines: Ints) -> Ints:
        values = words.values[word]
        # A value that stands in for a lost index may be whole, but it is longer than any index.
        whole = (values == np.floor(values)) & (words.ends[word] - words.starts[word] <= 6)
        self._refuse(~whole, lines, "has a line that does not start with two indices")
        return np.clip(values, -9, 1e6).astype(np.intp)

    def _slots_by_column(
        self, words: _Words, word: Ints, slots: Ints, margins: Ints, lines: Ints
    ) -> Ints:
        """Which of its line's three fields each value is in, where some are left blank."""
        starts = words.starts[word]
        gapped = np.isin(lines, lines[starts - words.ends[word - 1] > _VALUE_COLUMNS])
        first = (starts - margins - _INDEX_COLUMNS) // _VALUE_COLUMNS
        last = (words.ends[word] - 1 - margins - _INDEX_COLUMNS) // _VALUE_COLUMNS
        astray = gapped & ((first != last) | (first < slots) | (first > 2))
        self._refuse(astray, lines, "has a blank field, and values out of their columns")
        return np.where(gapped, first, slots)

    def _enter(self, rows: Ints, columns: Ints, values: Floats, lines: Ints) -> None:
        i, j = self._rows.take(rows, mode="clip"), self._rows.take(columns, mode="clip")
        misplaced = (j > i) | (j < 0) if self._lower else (j < i) | (i < 0)
        if misplaced.any():
            # Some producers fill a line with zeros past the diagonal or the last column.
            for k in np.flatnonzero(misplaced & ((values != 0) | (i < 0))):
                cause = f"outside the {'lower' if self._lower else 'upper'} triangle of its title"
                if min(i[k], j[k]) < 0:
                    index = rows[k] if i[k] < 0 else columns[k]
                    cause = f"out of range: {self.parameters.name} has no index {index}"
                raise self.error(f"element ({rows[k]}, {columns[k]}) is {cause}", int(lines[k]))
            kept = ~misplaced
            i, j, values, lines = i[kept], j[kept], values[kept], lines[kept]
        if not len(values):
            return
        places, flat = i * len(self._values) + j, self._values.reshape(-1)
        if places[0] > self._furthest and (places[1:] > places[:-1]).all():
            flat[places], self._furthest = values, places[-1]
            return
        # Only lines that are out of order can give an element twice.
        before = flat[places]
        flat[places], self._furthest = values, max(self._furthest, places.max())
        twice = ((before != 0) & (before != values)) | (flat[places] != values)
        self._refuse(twice, lines, "gives an element twice, with different values")
