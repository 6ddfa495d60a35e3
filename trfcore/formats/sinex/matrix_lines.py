"""The numbers in matrix lines, found without a Python loop.

Full lines in the standard columns, which are nearly all lines of a large matrix, are cut by
position. Any others are cut at their blanks. Either way Arrow converts the text, and rounds
exactly as Python's `float` does.
"""

from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from trfcore.arrays import Floats, Ints, Mask

INDEX_WIDTH, VALUE_WIDTH = 6, 22
_LINE_WIDTH = 2 * INDEX_WIDTH + 3 * VALUE_WIDTH
#: Room for padding to 80 columns and a carriage return.
_LONGEST_PADDING = 3
#: As in `kernel.c`.
_LARGEST_POWER = 130


@cache
def powers_of_ten() -> np.ndarray:
    """For the kernel: the leading 128 bits, as two words, and the binary exponent of each 10^q."""
    table = []
    for q in range(-_LARGEST_POWER, _LARGEST_POWER + 1):
        scaled = 10**q << 1024 if q >= 0 else (1 << 1024) // 10**-q
        bits = scaled.bit_length()
        table.append((*divmod(scaled >> bits - 128, 1 << 64), (bits - 1025) % (1 << 64)))
    return np.array(table, dtype=np.uint64)


@cache
def _lead_table() -> np.ndarray:
    """Arrow takes no blanks, so "  1.5" becomes "001.5" and " -1.5" becomes "-01.5"."""
    table = np.full(1 << 16, int.from_bytes(b"??"), "<u2")
    leads = {"  ": "00", " -": "-0", " +": "00"} | {f" {c}": f"0{c}" for c in "0123456789"}
    for lead, replacement in leads.items():
        old, new = np.frombuffer((lead + replacement).encode(), "<u2")
        table[old] = new
    return table


@dataclass(frozen=True)
class Words:
    """Where each word of some text starts and ends, and its value."""

    starts: Ints
    ends: Ints
    values: Floats


@dataclass(frozen=True)
class FullLines:
    """The row and first column of some lines as the file numbers them, and their values (n, 3)."""

    rows: Ints
    columns: Ints
    values: Floats


def _to_floats(text: bytes | np.ndarray, edges: np.ndarray, valid: bytes | None) -> Floats | None:
    # The import is slow, and with the kernel most files need none of this.
    import pyarrow as pa

    buffers = [valid and pa.py_buffer(valid), pa.py_buffer(edges), pa.py_buffer(text)]
    try:
        numbers = pa.Array.from_buffers(pa.string(), len(edges) - 1, buffers).cast(pa.float64())
    except (pa.ArrowInvalid, UnicodeDecodeError):
        return None
    return np.frombuffer(numbers.buffers()[1], np.float64, len(numbers))


def split_words(data: bytes) -> Words | None:
    """The words of text that starts and ends with a blank; None if one is not a number."""
    ink = np.frombuffer(data, np.uint8) > ord(" ")
    edges = np.flatnonzero(ink[1:] != ink[:-1]) + 1
    if not len(edges):
        return Words(edges, edges, np.empty(0))
    # Words and the gaps between them alternate, so every second string is marked as null.
    values = _to_floats(data, edges.astype(np.int32), b"\x55" * (len(edges) // 8 + 1))
    return None if values is None else Words(edges[::2], edges[1::2], values[::2])


def are_full(data: bytes, starts: Ints, ends: Ints) -> Mask:
    """Which lines end, but for padding, in the last column of the third value."""
    text, padding = np.frombuffer(data, np.uint8), ends - starts - _LINE_WIDTH
    full = (padding >= 0) & (padding <= _LONGEST_PADDING)
    full &= text.take(starts + (_LINE_WIDTH - 1), mode="clip") > ord(" ")
    for k in range(min(padding.max(), _LONGEST_PADDING)):
        full &= (padding <= k) | (text.take(starts + (_LINE_WIDTH + k), mode="clip") <= ord(" "))
    return full


def _gather(data: bytes, starts: Ints, width: int) -> np.ndarray:
    """A copy of the `width` bytes from each start."""
    return np.ndarray(len(data) - width + 1, f"V{width}", data, strides=(1,))[starts]


@lru_cache(maxsize=4)
def index_labels(last: int) -> np.ndarray:
    """The text of each index from 0 to `last`, as `split_full` compares it."""
    return np.frombuffer(b"\0\0%6d" * (last + 1) % tuple(range(last + 1)), "<u8")


def _indices(text: np.ndarray, labels: np.ndarray) -> Ints | None:
    """The indices written in the upper six bytes of some words; None if one is no index."""
    # Digits join into pairs, fours and then eights within one word; a blank counts as zero.
    number = (text & 0x0F0F0F0F0F0F0F0F) * (10 << 8 | 1) >> 8
    number = (number & 0x00FF00FF00FF00FF) * (100 << 16 | 1) >> 16
    number = (number & 0x0000FFFF0000FFFF) * (10_000 << 32 | 1) >> 32
    indices = number.view(np.int64)
    return indices if (labels.take(indices, mode="clip") == text).all() else None


def split_full(data: bytes, starts: Ints, labels: np.ndarray) -> FullLines | None:
    """The full lines at `starts`; None unless each field is a finite number in its columns."""
    low, high = _gather(data, starts, 16).view("<u8").reshape(-1, 2).T
    rows, columns = _indices(low << 16, labels), _indices(low >> 48 << 16 | high << 32, labels)
    if rows is None or columns is None:
        return None
    fields = _gather(data, starts + 2 * INDEX_WIDTH, 3 * VALUE_WIDTH).view("<u2")
    leads = fields[:: VALUE_WIDTH // 2]
    leads[:] = _lead_table().take(leads)
    edges = np.arange(0, fields.nbytes + 1, VALUE_WIDTH, dtype=np.int32)
    values = _to_floats(fields, edges, None)
    if values is None or not np.isfinite(values).all():
        return None
    return FullLines(rows, columns, values.reshape(-1, 3))
