"""One matrix block, entered into its array a piece at a time."""

import re

import numpy as np

from trfcore import kernel
from trfcore.arrays import Floats, Ints, Mask
from trfcore.errors import InputError
from trfcore.formats.sinex.blocks import DECOMPOSED_MATRIX, NORMAL_MATRICES, Piece, Title
from trfcore.formats.sinex.matrix_lines import (
    INDEX_WIDTH,
    VALUE_WIDTH,
    FullLines,
    Words,
    are_full,
    index_labels,
    powers_of_ten,
    split_full,
    split_words,
)
from trfcore.formats.sinex.parameters import ParameterBlock
from trfcore.formats.text import PIECE_BYTES, decode, line_ends
from trfcore.normals.dense import mirror

#: With fewer lines than this, one pass over all words is quicker than sorting out the full ones.
_FEW_LINES = 400
_COMMENT = re.compile(rb"\n ?\*[^\n]*")
_D_TO_E = bytes.maketrans(b"Dd", b"Ee")
_BARE_EXPONENT = re.compile(rb"(?<=\d)(?=[+-]\d{3}\s)")
_TOUCHING = re.compile(rb"(?<=\d)(?=-\d?\.)")


class MatrixReader:
    """Collects one block. Its indices are those of `parameters`, whose order it takes."""

    def __init__(self, title: Title, parameters: ParameterBlock) -> None:
        self.title, self.parameters = title, parameters
        forms = {"L", "U"}.intersection(title.options)
        kinds = {"COVA", "CORR", "INFO"}.intersection(title.options)
        if title.name in NORMAL_MATRICES:
            kinds.add("INFO")
        if title.name == DECOMPOSED_MATRIX:
            forms = forms or {"L"}
        if len(forms) != 1 or len(kinds) != 1:
            wanted = "" if title.name in NORMAL_MATRICES else ", and by COVA, CORR or INFO"
            raise self.error(f"must be followed by L or U{wanted}", title.line)
        self.kind, self._lower = kinds.pop(), forms == {"L"}
        size = len(parameters.indices)
        try:
            self._values = np.zeros((size, size))
        except MemoryError:
            cause = f"of {size} parameters needs {8e-9 * size**2:.0f} GB, more than is free"
            raise self.error(cause, title.line) from None
        # The row of each index; -1 for one that is not listed, as at both ends.
        self._rows = np.full(parameters.indices[-1] + 2, -1, dtype=np.int64)
        self._rows[parameters.indices] = np.arange(size)
        # The last element entered so far, counted row by row.
        self._furthest = -1
        # Short and irregular lines wait here, so that many are split at once.
        self._waiting = bytearray()
        self._waiting_lines: list[Ints] = []

    def error(self, cause: str, line: int) -> InputError:
        """An error that names this block."""
        return InputError(self.parameters.path, f"{self.title.name} {cause}", line)

    def add(self, piece: Piece) -> None:
        """Take some lines. An error in them may be raised by a later call."""
        data = piece.data
        if kernel.available() and self._enter_regular(data):
            return
        # Zeros are what a crash leaves in a file, and they would pass for blanks.
        if (zero := data.find(b"\0")) >= 0:
            raise self.error("has zero bytes", piece.line + data.count(b"\n", 0, zero))
        if b"*" in data:
            data = _COMMENT.sub(b"\n", b"\n" + data)[1:]
        if b"D" in data or b"d" in data:
            data = data.translate(_D_TO_E)
        ends = line_ends(data)
        left = np.arange(len(ends))
        if len(ends) >= _FEW_LINES:
            starts, labels = np.concatenate([[0], ends[:-1] + 1]), index_labels(len(self._rows) - 2)
            full = are_full(data, starts, ends)
            if full.mean() > 0.5 and self._enter_full(split_full(data, starts[full], labels)):
                left = left[~full]
                spans = zip(starts[left].tolist(), ends[left].tolist(), strict=True)
                data = b"".join([data[start : end + 1] for start, end in spans])
        self._waiting += data
        self._waiting_lines.append(left + piece.line)
        if len(self._waiting) > PIECE_BYTES // 2:
            self._enter_waiting()

    def finish(self) -> Floats:
        """The full symmetric matrix, with the numbers as the file has them."""
        self._enter_waiting()
        mirror(self._values if self._lower else self._values.T)
        return self._values

    def _enter_regular(self, data: bytes) -> bool:
        """Have the kernel enter all lines, or else none, so that errors are found in one way only."""
        furthest = np.array([self._furthest], dtype=np.int64)
        matrix = self._rows, len(self._rows), self._values, len(self._values), self._lower
        if kernel.call("enter_lines", data, len(data), powers_of_ten(), *matrix, furthest):
            self._furthest = int(furthest[0])
            return True
        self._values.reshape(-1)[self._furthest + 1 : furthest[0] + 1] = 0
        return False

    def _enter_full(self, lines: FullLines | None) -> bool:
        """Enter lines that are sound and in order. Others are left to the careful way."""
        if lines is None:
            return False
        i, j = self._rows.take(lines.rows), self._rows.take(lines.columns)
        inside = (j + 2 <= i) & (j >= 0) if self._lower else (j >= i) & (i >= 0)
        inside &= self._rows.take(lines.columns + 2, mode="clip") == j + 2
        places = i * len(self._values) + j
        if not inside.all() or places[0] <= self._furthest or (np.diff(places) < 3).any():
            return False
        triples = np.ndarray(self._values.size - 2, "V24", self._values, strides=(8,))
        triples[places], self._furthest = lines.values.view("V24").ravel(), places[-1] + 2
        return True

    def _enter_waiting(self) -> None:
        if not self._waiting:
            return
        data, numbers = b"\n" + self._waiting, np.concatenate(self._waiting_lines)
        self._waiting, self._waiting_lines = bytearray(), []
        words = split_words(data)
        if words is None:
            data = _TOUCHING.sub(b" ", _BARE_EXPONENT.sub(b"E", data))
            words = split_words(data)
        if words is None:
            raise self._not_a_number(data, numbers)
        margins = line_ends(data) + 1
        bounds = np.searchsorted(words.starts, margins)
        used = np.flatnonzero(bounds[1:] != bounds[:-1])
        first, lines = bounds[used], numbers[used]
        counts = bounds[used + 1] - first - 2
        self._refuse((counts < 0) | (counts > 3), lines, "needs two indices and up to three values")
        rows, columns = self._index(words, first, lines), self._index(words, first + 1, lines)

        # From here on there is one entry per element; `owner` is the line that each is on.
        owner = np.repeat(np.arange(len(used)), counts)
        word = np.arange(2, len(owner) + 2) + 2 * owner
        values, slots, lines = words.values[word], word - (first + 2)[owner], lines[owner]
        self._refuse(~np.isfinite(values), lines, "has a value that is NaN or infinite")
        if (words.starts[1:] - words.ends[:-1])[word - 1].max(initial=0) > VALUE_WIDTH:
            slots = self._slots_by_column(words, word, slots, margins[used][owner], lines)
        self._enter(rows[owner], columns[owner] + slots, values, lines)

    def _refuse(self, wrong: Mask, lines: Ints, cause: str) -> None:
        if wrong.any():
            raise self.error(cause, int(lines[wrong.argmax()]))

    def _not_a_number(self, data: bytes, lines: Ints) -> InputError:
        for line, text in zip(lines.tolist(), data.split(b"\n")[1:], strict=False):
            if split_words(b" %b " % text) is None:
                word = next(word for word in text.split() if split_words(b" %b " % word) is None)
                return self.error(f"has '{decode(word)}', which is not a number", line)
        raise AssertionError("text that is not numbers has a line that is not")

    def _index(self, words: Words, word: Ints, lines: Ints) -> Ints:
        values = words.values[word]
        # A value that stands in for a lost index may be whole, but it is longer than any index.
        whole = (values == np.floor(values)) & (
            words.ends[word] - words.starts[word] <= INDEX_WIDTH
        )
        self._refuse(~whole, lines, "has a line that does not start with two indices")
        return np.clip(values, -9, 1e6).astype(np.intp)

    def _slots_by_column(
        self, words: Words, word: Ints, slots: Ints, margins: Ints, lines: Ints
    ) -> Ints:
        """Which of its line's three fields each value is in, where some are left blank."""
        starts = words.starts[word]
        gapped = np.isin(lines, lines[starts - words.ends[word - 1] > VALUE_WIDTH])
        first = (starts - margins - 2 * INDEX_WIDTH) // VALUE_WIDTH
        last = (words.ends[word] - 1 - margins - 2 * INDEX_WIDTH) // VALUE_WIDTH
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
