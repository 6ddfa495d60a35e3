"""Matrix blocks as text, a band of rows at a time, with digits taken from tables."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from trfcore import kernel
from trfcore.arrays import Floats, Ints
from trfcore.formats.sinex.document import LowerBands
from trfcore.formats.sinex.fields import FieldError, format_number

if TYPE_CHECKING:
    from scipy.sparse import sparray

#: A band's text and working arrays stay in the processor's cache.
_BAND_LINES = 4096
_LARGEST_EXPONENT = 99
_EXPONENTS = range(-_LARGEST_EXPONENT, _LARGEST_EXPONENT + 1)
_POWERS = np.array([float(f"1e{exponent}") for exponent in _EXPONENTS])
_TO_FIFTEEN_DIGITS = np.array([float(f"1e{14 - exponent}") for exponent in _EXPONENTS])
#: " -1.23456789012345E-06" as " ", "-", "1.23", "4567", "8901", "2345" and "E-06".
_VALUE = np.dtype([("blank", "u1"), ("sign", "u1"), *((name, "u4") for name in "abcde")])
_LINE = np.dtype([("row", "S6"), ("column", "S6"), ("values", _VALUE, 3), ("end", "u1")])


@dataclass(frozen=True)
class _Band:
    """Lines of a block: the row and first column of each, from 0, and its values (n, 3)."""

    rows: Ints
    columns: Ints
    values: Floats


@cache
def _digit_tables() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Four characters at a time: "1.23" for 123, "0123" for 123, and each exponent."""
    heads = "".join(f"{i // 100}.{i % 100:02d}" for i in range(1000))
    groups = "".join(f"{i:04d}" for i in range(10_000))
    exponents = "".join(f"E{exponent:+03d}" for exponent in _EXPONENTS)
    first, middle, last = (np.frombuffer(t.encode(), "u4") for t in (heads, groups, exponents))
    return first, middle, last


def _put_values(fields: np.ndarray, values: Floats) -> None:
    """Fill `_VALUE` fields. The last digit is within 0.75 of a unit, and rereads unchanged."""
    sizes = np.abs(values)
    ordinary = (sizes >= _POWERS[0]) & (sizes < _POWERS[-1])
    sizes[~ordinary] = 1.0
    # The binary exponent times log10(2) gives the decimal one, or one too few.
    binary = (sizes.view(np.int64) >> 52) - 1023
    decade = ((binary * 78913) >> 18) + _LARGEST_EXPONENT
    decade += sizes >= _POWERS.take(decade + 1)
    digits = np.rint(sizes * _TO_FIFTEEN_DIGITS.take(decade)).astype(np.int64)
    carried = digits == 10**15
    digits[carried] = 10**14
    decade += carried
    digits *= ordinary

    heads, groups, exponents = _digit_tables()
    fields["blank"] = ord(" ")
    fields["sign"] = (values < 0).view(np.uint8) * (ord("-") - ord(" ")) + ord(" ")
    for name in "dcb":
        higher = digits // 10_000
        fields[name] = groups.take(digits - higher * 10_000)
        digits = higher
    fields["a"], fields["e"] = heads.take(digits), exponents.take(decade)
    if (unusual := ~ordinary & (values != 0)).any():
        text = "".join(f"{format_number(value):>22}" for value in values[unusual].tolist())
        fields[unusual] = np.frombuffer(text.encode(), _VALUE)


@cache
def _table_addresses() -> np.ndarray:
    tables = _POWERS, _TO_FIFTEEN_DIGITS, *_digit_tables()
    return np.array([table.ctypes.data for table in tables], dtype=np.uintp)


def _compiled_text(band: _Band, counts: Ints, labels: np.ndarray) -> bytes | None:
    """As `_text`, unless a value is beyond the two-digit exponents."""
    places = (np.ascontiguousarray(each, np.int64) for each in (band.rows, band.columns, counts))
    values = np.ascontiguousarray(band.values, float)
    text = np.empty(len(counts) * _LINE.itemsize, np.uint8)
    length = kernel.call(
        "write_lines", text, len(counts), *places, values, labels, len(labels), _table_addresses()
    )
    return text[:length].tobytes() if length >= 0 else None


def _text(band: _Band, counts: Ints, labels: np.ndarray) -> bytes:
    """The lines, of which each holds its first `counts` values."""
    if kernel.available() and (compiled := _compiled_text(band, counts, labels)):
        return compiled
    lines = np.empty(len(counts), _LINE)
    lines["row"], lines["column"] = labels.take(band.rows), labels.take(band.columns)
    _put_values(lines["values"], band.values)
    lines["end"] = ord("\n")
    short = np.flatnonzero(counts < 3)
    ends = (short + 1) * _LINE.itemsize - 1
    cuts = ends - (3 - counts[short]) * _VALUE.itemsize
    text = lines.view(np.uint8).data
    spans = zip([0, *ends.tolist()], [*cuts.tolist(), len(text)], strict=True)
    return b"".join([text[start:stop] for start, stop in spans])


def _dense_bands(block: Floats, lower: bool) -> Iterator[_Band]:
    """Of a whole matrix, or of the last rows of its leading square."""
    size = block.shape[1]
    rows = np.arange(top := size - len(block), size)
    firsts, lengths = (np.zeros_like(rows), rows + 1) if lower else (rows, size - rows)
    counts = (lengths + 2) // 3
    cuts = np.flatnonzero(np.diff(np.cumsum(counts) // _BAND_LINES)) + 1
    for band in np.split(np.arange(len(rows)), cuts):
        offsets = 3 * (np.cumsum(counts[band]) - counts[band])
        values = np.zeros(3 * counts[band].sum())
        for i, offset in zip(band.tolist(), offsets.tolist(), strict=True):
            part = block[i, : top + i + 1] if lower else block[i, top + i :]
            values[offset : offset + len(part)] = part
        columns = np.arange(0, len(values), 3) + np.repeat(firsts[band] - offsets, counts[band])
        yield _Band(np.repeat(rows[band], counts[band]), columns, values.reshape(-1, 3))


def _sparse_bands(matrix: "sparray", lower: bool) -> Iterator[_Band]:
    entries, size = matrix.tocoo(), matrix.shape[0]
    inside = entries.col <= entries.row if lower else entries.col >= entries.row
    rows, columns = entries.row[inside].astype(np.intp), entries.col[inside].astype(np.intp)
    slots = (columns if lower else columns - rows) % 3
    starts, line = np.unique(rows * size + columns - slots, return_inverse=True)
    values = np.zeros((len(starts), 3))
    np.add.at(values, (line, slots), entries.data[inside])
    for first in range(0, len(starts), _BAND_LINES):
        band = slice(first, first + _BAND_LINES)
        yield _Band(starts[band] // size, starts[band] % size, values[band])


def _bands(matrix: "Floats | sparray | LowerBands", lower: bool) -> Iterator[_Band]:
    if isinstance(matrix, np.ndarray):
        yield from _dense_bands(matrix, lower)
    elif not isinstance(matrix, LowerBands):
        yield from _sparse_bands(matrix, lower)
    elif lower:
        for block in matrix.bands():
            yield from _dense_bands(block, lower)
    else:
        raise ValueError("lower bands cannot be written as an upper triangle")


def _correlations(band: _Band, sigmas: Floats) -> _Band:
    """Covariances as correlations, with the sigmas on the diagonal."""
    columns, own = band.columns[:, None] + np.arange(3), sigmas[band.rows, None]
    scale = own * sigmas.take(columns, mode="clip")
    if (band.values[scale == 0] != 0).any():
        raise FieldError("a parameter without a variance has a covariance")
    values = np.divide(band.values, scale, out=np.zeros_like(scale), where=scale != 0)
    return _Band(band.rows, band.columns, np.where(columns == band.rows[:, None], own, values))


def matrix_text(
    matrix: "Floats | sparray | LowerBands", *, lower: bool, correlation: bool
) -> Iterator[bytes]:
    """The data lines of one triangle, leaving out those that hold only zeros."""
    size = matrix.shape[0]
    if correlation and not (matrix.diagonal() >= 0).all():
        raise FieldError("a variance is negative or NaN")
    sigmas = np.sqrt(matrix.diagonal()) if correlation else None
    labels = np.array([b"%6d" % (index + 1) for index in range(size)], dtype="S6")
    written = False
    for band in _bands(matrix, lower):
        nonzero = band.values != 0
        kept = nonzero[:, 0] | nonzero[:, 1] | nonzero[:, 2]
        if not kept.any():
            continue
        if not kept.all():
            band = _Band(band.rows[kept], band.columns[kept], band.values[kept])
        if sigmas is not None:
            band = _correlations(band, sigmas)
        yield _text(band, (band.rows + 1 if lower else size) - band.columns, labels)
        written = True
    if not written:
        # An empty block would read as no matrix, which means something else than zeros.
        yield f"{1:6d}{1:6d}{format_number(0.0):>22}\n".encode()
