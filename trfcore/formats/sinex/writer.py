"""Writing SINEX 2.02."""

import math
import textwrap
from collections.abc import Iterable, Iterator
from contextlib import nullcontext
from itertools import chain
from os import PathLike
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd
from isal import igzip

from trfcore.arrays import Floats
from trfcore.errors import TrfError
from trfcore.formats.atomic import atomic_path
from trfcore.formats.sinex import blocks
from trfcore.formats.sinex.document import (
    PARAMETER_COLUMNS,
    SITE_COLUMNS,
    SPAN_COLUMNS,
    Header,
    Matrix,
    Sinex,
)
from trfcore.formats.sinex.fields import (
    FieldError,
    format_code,
    format_epoch,
    format_number,
    format_soln,
    format_station,
    to_ascii,
)
from trfcore.formats.sinex.matrix_writer import matrix_text
from trfcore.formats.sinex.parameters import MOST_PARAMETERS

LINE_WIDTH = 80
_PARAMETER_LEGEND = "*INDEX TYPE__ CODE PT SOLN _REF_EPOCH__ UNIT S"
_LEGENDS = {
    blocks.REFERENCE: "*INFO_TYPE_________ INFO" + "_" * 56,
    blocks.SITES: "*CODE PT __DOMES__ T _STATION DESCRIPTION__ APPROX_LON_ APPROX_LAT_ _APP_H_",
    blocks.SPANS: "*CODE PT SOLN T _DATA_START_ __DATA_END__ _MEAN_EPOCH_",
    blocks.STATISTICS: "*_STATISTICAL PARAMETER________ __VALUE(S)____________",
    blocks.ESTIMATE: f"{_PARAMETER_LEGEND} __ESTIMATED VALUE____ _STD_DEV___",
    blocks.APRIORI: f"{_PARAMETER_LEGEND} __APRIORI VALUE______ _STD_DEV___",
    blocks.NORMAL_VECTOR: f"{_PARAMETER_LEGEND} __RIGHT_HAND_SIDE____",
}
_MATRIX_LEGEND = "*PARA1 PARA2 ____PARA2+0__________ ____PARA2+1__________ ____PARA2+2__________"


def records(table: pd.DataFrame, columns: Iterable[str]) -> Iterator[tuple]:
    """The rows of some columns, as plain Python values."""
    return zip(*(table[name].tolist() for name in columns), strict=True) if len(table) else iter(())


def block_text(name: str, lines: Iterable[str]) -> bytes:
    """A block with its title, its legend and its terminator."""
    legend = [_LEGENDS[name]] if name in _LEGENDS else []
    rows = [f"+{name}", *legend, *lines, f"-{name}", ""]
    if len(longest := max(rows, key=len)) > LINE_WIDTH:
        raise FieldError(f"a line of {name} has over {LINE_WIDTH} characters: '{longest.strip()}'")
    return "\n".join(rows).encode("ascii")


def header_text(header: Header, count: int) -> bytes:
    """The first line. An unknown technique is written as C, and unknown constraints as 2."""
    if count > MOST_PARAMETERS:
        raise FieldError(f"SINEX holds {MOST_PARAMETERS} parameters at most, and there are {count}")
    fields = [
        "%=SNX 2.02",
        format_code(header.agency, 3, "agency").ljust(3),
        format_epoch(header.created),
        format_code(header.data_agency, 3, "agency").ljust(3),
        format_epoch(header.start),
        format_epoch(header.end),
        format_code(header.letter or "C", 1, "technique"),
        f"{count:05d}",
        format_code(header.constraint or "2", 1, "constraint code"),
    ]
    # Version 2.00 replaced X and V, for positions and velocities, by S.
    content = dict.fromkeys("S" if c in "XV" else c for c in "".join(header.content.split()))
    if content:
        fields += format_code("".join(content), 6, "solution content")
    return (" ".join(fields) + "\n").encode("ascii")


def segment_text(code: str, point: str, soln: int, letter: str, start: float, end: float) -> str:
    """The fields that the rows of SOLUTION/EPOCHS and SOLUTION/DISCONTINUITY start with."""
    return (
        f"{format_station(code, point)} {format_soln(soln)} {format_code(letter, 1, 'technique')}"
        f" {format_epoch(start)} {format_epoch(end)}"
    )


def write_parts(path: Path, parts: Iterable[bytes]) -> None:
    """Write a header and blocks, and the footer, atomically; gzipped if the name ends in .gz."""
    try:
        with (
            atomic_path(path) as partial,
            partial.open("wb") as file,
            # With no name and no time in the archive, equal content gives equal bytes.
            igzip.IGzipFile("", "wb", fileobj=file, mtime=0)
            if path.suffix.lower() == ".gz"
            else nullcontext(file) as stream,
        ):
            for part in chain(parts, [b"%ENDSNX\n"]):
                stream.write(part)
    except FieldError as error:
        raise TrfError(f"{path} cannot be written as SINEX: {error}") from None
    except OSError as error:
        raise TrfError(f"{path} cannot be written: {error.strerror or error}") from None


def _wrapped(text: str, width: int) -> Iterator[str]:
    for line in map(to_ascii, text.splitlines() or [""]):
        if len(line) <= width:
            yield line
        else:
            yield from textwrap.wrap(line, width, break_on_hyphens=False)


def _reference_lines(reference: dict[str, str]) -> Iterator[str]:
    for name, text in reference.items():
        label = format_code(to_ascii(name), 18, f"{blocks.REFERENCE} name")
        yield from (f" {label:<18} {line}".rstrip() for line in _wrapped(text, 60))


def _comment_lines(comments: Iterable[str]) -> Iterator[str]:
    for line in chain.from_iterable(_wrapped(text, LINE_WIDTH - 1) for text in comments):
        if line.upper().split()[:1] == [f"-{blocks.COMMENTS}"]:
            raise FieldError("a comment would read as the end of its block")
        yield f" {line.rstrip()}"


def _angle(degrees: float, *, around: bool) -> str:
    """Degrees, minutes and seconds. Longitudes go `around` from 0, as -100 would not fit."""
    tenths = round(degrees * 36_000) if math.isfinite(degrees) else 0
    if around:
        tenths %= 360 * 36_000
    elif abs(tenths) > 90 * 36_000:
        raise FieldError(f"the latitude {degrees} is beyond a pole")
    whole, rest = divmod(abs(tenths), 36_000)
    return f"{'-' * (tenths < 0) + str(whole):>3} {rest // 600:2d} {rest % 600 / 10:4.1f}"


def _site_lines(sites: pd.DataFrame) -> Iterator[str]:
    for code, point, domes, letter, text, east, north, height in records(sites, SITE_COLUMNS):
        metres = format_code(f"{height if math.isfinite(height) else 0:7.1f}", 7, "height")
        yield (
            f"{format_station(code, point)} {format_code(domes, 9, 'DOMES number'):<9}"
            f" {format_code(letter, 1, 'technique')} {to_ascii(text):<22.22}"
            f" {_angle(east, around=True)} {_angle(north, around=False)} {metres}"
        )


def _statistic_lines(statistics: dict[str, float]) -> Iterator[str]:
    for name, value in statistics.items():
        text = format_number(value)
        if float(text).is_integer() and abs(value) < 1e15:
            text = str(round(value))
        yield f" {format_code(name, 30, 'statistic'):<30} {text:>22}"


def _parameter_labels(parameters: pd.DataFrame) -> list[str]:
    """The part of each row that all parameter blocks share."""
    rows = records(parameters, PARAMETER_COLUMNS[:-1])
    return [
        f"{index:6d} {format_code(kind, 6, 'parameter type'):<6}{format_station(code, point)}"
        f" {format_soln(soln)} {format_epoch(epoch)} {format_code(_unit(unit), 4, 'unit'):<4}"
        f" {format_code(constraint or '2', 1, 'constraint code')}"
        for index, (kind, code, point, soln, epoch, unit, constraint) in enumerate(rows, 1)
    ]


def _unit(unit: str) -> str:
    return {"mas/d": "ma/d", "mas/y": "ma/y", "ppb/y": "pb/y"}.get(unit, unit)


def _parameter_block(name: str, labels: list[str], values: Floats, sigmas: Floats | None) -> bytes:
    if sigmas is None:
        sigmas = np.zeros(len(labels))
    if not values.shape == sigmas.shape == (len(labels),):
        raise FieldError(f"{name} does not have one value for each of {len(labels)} parameters")
    lines = []
    for label, value, sigma in zip(labels, values.tolist(), sigmas.tolist(), strict=True):
        # A row that is left out leaves its index unused, so one index means one parameter.
        if name == blocks.APRIORI and math.isnan(value):
            continue
        if not (math.isfinite(value) and 0 <= sigma < math.inf):
            parameter = " ".join(label.split()[1:5])
            raise FieldError(f"{parameter} in {name} is {value} with the sigma {sigma}")
        line = f"{label} {format_number(value):>21}"
        # Five decimals fill the line, or four after a long site code.
        last = format_number(sigma, LINE_WIDTH - len(f"{line} 0.E+00"))
        lines.append(line if name == blocks.NORMAL_VECTOR else f"{line} {last}")
    return block_text(name, lines)


def _matrix_block(
    name: str, matrix: Matrix, listed: Floats | None, triangle: str, correlation: bool
) -> Iterator[bytes]:
    if listed is None or matrix.values.shape != (len(listed), len(listed)):
        raise FieldError(f"{name} does not have one row for each value of its parameter block")
    if matrix.values.diagonal()[np.isnan(listed)].any():
        raise FieldError(f"{name} constrains a parameter that has no value")
    if name == blocks.NORMAL_MATRIX and matrix.kind != "INFO":
        raise FieldError(f"{name} is given a covariance")
    kind = "CORR" if correlation and matrix.kind == "COVA" else matrix.kind
    title = f"{name} {triangle}" if name == blocks.NORMAL_MATRIX else f"{name} {triangle} {kind}"
    yield f"+{title}\n{_MATRIX_LEGEND}\n".encode()
    try:
        yield from matrix_text(matrix.values, lower=triangle == "L", correlation=kind == "CORR")
    except FieldError as error:
        raise FieldError(f"in {name}, {error}") from None
    yield f"-{title}\n".encode()


def _indented(rows: Iterable[str]) -> Iterator[str]:
    return (to_ascii(row if row.startswith(" ") else f" {row}").rstrip() for row in rows)


def _other_blocks(sinex: Sinex, *, of_solution: bool) -> Iterator[bytes]:
    """Their fields are unknown here, so their lines stay whole however long they are."""
    for title, rows in sinex.other_blocks.items():
        if title.startswith("SOLUTION/") == of_solution:
            name = to_ascii(title)
            yield "\n".join([f"+{name}", *_indented(rows), f"-{name}", ""]).encode("ascii")


def _parts(sinex: Sinex, triangle: str, correlation: bool) -> Iterator[bytes]:
    yield header_text(sinex.header, len(sinex.parameters))
    yield block_text(blocks.REFERENCE, _reference_lines(sinex.reference))
    if sinex.comments:
        yield block_text(blocks.COMMENTS, _comment_lines(sinex.comments))
    yield from _other_blocks(sinex, of_solution=False)
    yield block_text(blocks.SITES, _site_lines(sinex.sites))
    for name, rows in sinex.site_blocks.items():
        # What some producers add past column 80 is no field of SINEX.
        yield block_text(name, (line[:LINE_WIDTH].rstrip() for line in _indented(rows)))
    spans = records(sinex.spans, SPAN_COLUMNS)
    yield block_text(blocks.SPANS, (f"{segment_text(*s[:6])} {format_epoch(s[6])}" for s in spans))
    if sinex.statistics:
        yield block_text(blocks.STATISTICS, _statistic_lines(sinex.statistics))

    labels = _parameter_labels(sinex.parameters)
    for name, values, sigmas in (
        (blocks.ESTIMATE, sinex.estimate, sinex.sigma),
        (blocks.APRIORI, sinex.apriori, sinex.apriori_sigma),
        (blocks.NORMAL_VECTOR, sinex.normal_vector, None),
    ):
        if values is not None:
            yield _parameter_block(name, labels, values, sigmas)
    for name, matrix, listed in (
        (blocks.ESTIMATE_MATRIX, sinex.estimate_matrix, sinex.estimate),
        (blocks.APRIORI_MATRIX, sinex.apriori_matrix, sinex.apriori),
        (blocks.NORMAL_MATRIX, sinex.normal_matrix, sinex.normal_vector),
    ):
        if matrix is not None:
            yield from _matrix_block(name, matrix, listed, triangle, correlation)
    yield from _other_blocks(sinex, of_solution=True)


def write_sinex(
    path: str | PathLike[str],
    sinex: Sinex,
    *,
    triangle: Literal["L", "U"] = "L",
    correlation: bool = False,
) -> None:
    """Write every block of a document atomically, gzipped if the name ends in .gz.

    Values and matrices get 15 significant digits, sigmas 6, and epochs whole seconds. With
    `correlation`, covariances are written as CORR. Site descriptions are cut to their field,
    and equipment rows at column 80; any name or number that does not fit raises `TrfError`.
    """
    if triangle not in ("L", "U"):
        raise ValueError(f"triangle must be 'L' or 'U', not {triangle!r}")
    write_parts(Path(path), _parts(sinex, triangle, correlation))
