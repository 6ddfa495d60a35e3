"""Station models in SINEX: discontinuities and post-seismic terms.

Whatever is not understood and could change a result is an error, or is named in a note.
"""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import pairwise
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from trfcore import __version__
from trfcore.arrays import Floats
from trfcore.errors import InputError, TrfError
from trfcore.formats.itrf import read_postseismic_table
from trfcore.formats.notes import note, note_repeats, some
from trfcore.formats.recognition import identify
from trfcore.formats.sinex import blocks, tables, writer
from trfcore.formats.sinex.blocks import BlockStream, Piece, Rows
from trfcore.formats.sinex.document import (
    PARAMETER_COLUMNS,
    SITE_COLUMNS,
    SPAN_COLUMNS,
    Header,
    Matrix,
    Sinex,
)
from trfcore.formats.sinex.fields import FieldError, to_ascii
from trfcore.formats.sinex.parameters import POSTSEISMIC_TYPE, ParameterBlock, parse_parameters
from trfcore.formats.sinex.reader import read_sinex
from trfcore.formats.tables.lines import plain
from trfcore.formats.tables.public_lists import parse_sound_rows
from trfcore.geodesy.postseismic import TERM_COLUMNS
from trfcore.normals import dense

#: `kind` is "P" for a span of one position and "V" for one of one velocity. `start` and `end`
#: are MJD, infinite where open. `reason` says why the span ends.
DISCONTINUITY_COLUMNS = ("letter", "code", "point", "soln", "start", "end", "kind", "reason")

_SOFTWARE = f"trfcore {__version__}"
_LEGEND = "*CODE PT SOLN T _DATA_START_ __DATA_END__ M __DESCRIPTION__"
#: A letter on its own or before a dash. P and V count before any text; "A new rail" does not.
_KIND = re.compile(r"([A-Z](?=\s*$|\s+-)|[PV](?=[\s-]))\s*-?\s*(.*)", re.IGNORECASE)
#: In m or years. It stands for zero, since pytrf drops a term that has no variance.
_UNKNOWN_SIGMA = 1e-7
_METRES = {"m": 1.0, "mm": 1e-3}
#: IGN's files label relaxation times, which are in years, with "m".
_YEARS = dict.fromkeys(("y", "yr", "a", "m"), 1.0)


def _read_blocks(path: Path, needed: str, *others: str) -> tuple[str, list[Rows]]:
    """The header's technique letter, and the rows of each named block."""
    stream = BlockStream(path)
    pieces: dict[str, list[Piece]] = {name: [] for name in (needed, *others)}
    try:
        for piece in stream:
            if piece.title.name in pieces:
                pieces[piece.title.name].append(piece)
    except blocks.NotSinexError:
        cause = f"is not SINEX. Give its rows as SINEX has them, between +{needed} and -{needed}"
        raise InputError(path, cause, 1) from None
    if not pieces[needed]:
        raise InputError(path, f"has no {needed} block")
    if stream.stray_row:
        cause = f"a row lies outside any block. Move it into {needed}, or put * before it"
        raise InputError(path, cause, stream.stray_row)
    rows = [blocks.data_rows(path, found) for found in pieces.values()]
    return stream.header.get("letter", ""), rows


def _discontinuity(text: str) -> tuple:
    (code, point, soln, letter, start, end), rest = tables.split_segment(text)
    start, end = (-math.inf if math.isnan(start) else start), (math.inf if math.isnan(end) else end)
    if end < start:
        raise FieldError(f"the span of {code} ends before it starts")
    marked = _KIND.fullmatch(rest)
    kind, reason = (marked[1].upper(), marked[2]) if marked else ("", rest.lstrip("- "))
    if kind not in ("P", "V", ""):
        cause = "only P (position) and V (velocity) are modelled. Put * before the row to omit it"
        raise FieldError(f"{code} has a row of kind {kind}, and {cause}")
    return letter, code, point, soln, start, end, kind, reason


def _note_overlaps(path: Path, records: dict[int, tuple]) -> None:
    """Name the rows whose spans overlap, as in lists that were merged. Each of them cuts."""
    spans = defaultdict(list)
    for line, (letter, code, point, _, start, end, kind, _) in records.items():
        spans[letter, code, point, kind].append((start, end, line))
    overlaps = [
        f"{code} {point} (lines {other} and {line})"
        for (_, code, point, _), found in spans.items()
        for (_, end, other), (start, _, line) in pairwise(sorted(found))
        if start < end
    ]
    if overlaps:
        note(path, f"spans overlap, and a station is cut wherever a row cuts it: {some(overlaps)}")


def read_discontinuities(path: str | PathLike[str]) -> pd.DataFrame:
    """SOLUTION/DISCONTINUITY as a table of `DISCONTINUITY_COLUMNS`, in the file's order.

    A list in which no row has a kind, as the IVS writes it, is one of positions. A long list can
    spare a mistyped row, since the rows before and after it give the same breaks.
    """
    _, (rows,) = _read_blocks(Path(path), blocks.DISCONTINUITY)
    has_kinds = any(re.search(r":\d{5}\s+[PV](\s|-|$)", text, re.I) for text in rows.texts)

    def parse(text: str) -> tuple:
        *segment, kind, reason = _discontinuity(plain(text))
        if has_kinds and not kind:
            raise FieldError("this row has no kind, unlike others. Add P or V after its end")
        return *segment, kind or "P", reason

    records, first = parse_sound_rows(rows, parse), dict[tuple, int]()
    repeats = [line for line, row in records.items() if first.setdefault(row[:7], line) != line]
    note_repeats(rows.path, repeats)
    records = {line: records[line] for line in first.values()}
    _note_overlaps(rows.path, records)
    return tables.from_records(DISCONTINUITY_COLUMNS, list(records.values()))


def _common_letter(table: pd.DataFrame) -> str:
    letters = {letter for (letter,) in writer.records(table, ["letter"])}
    return letters.pop() if len(letters) == 1 else ""


def _model_header(table: pd.DataFrame, header: Header | None) -> Header:
    header = header or Header()
    return replace(header, letter=_common_letter(table) or header.letter, content="S")


def _discontinuity_lines(table: pd.DataFrame) -> Iterator[str]:
    yield _LEGEND
    for row in writer.records(table, DISCONTINUITY_COLUMNS):
        letter, code, point, soln, start, end, kind, reason = row
        if kind not in ("P", "V"):
            raise FieldError(f"{code} has a row of kind '{kind}', which is neither P nor V")
        span = writer.segment_text(code, point, soln, letter, start, end)
        yield f"{span} {kind} - {to_ascii(reason)}"[: writer.LINE_WIDTH].rstrip()


def write_discontinuities(
    path: str | PathLike[str], table: pd.DataFrame, header: Header | None = None
) -> None:
    """Write a table of `DISCONTINUITY_COLUMNS`. A reason is cut at the end of its line."""

    def parts() -> Iterator[bytes]:
        yield writer.header_text(_model_header(table, header), 0)
        # A comment, since simple readers of such lists take every data line for a row.
        yield f"* Written by {_SOFTWARE}\n".encode("ascii")
        yield writer.block_text(blocks.DISCONTINUITY, _discontinuity_lines(table))

    writer.write_parts(Path(path), parts())


def _term_value(block: ParameterBlock, row: int, is_amplitude: bool) -> float:
    """An amplitude in metres or a relaxation time in years."""
    units, unit = _METRES if is_amplitude else _YEARS, block.units[row]
    if unit not in units:
        raise block.error(row, f"has the unit '{unit}'; expected '{next(iter(units))}'")
    if not is_amplitude and block.values[row] <= 0:
        raise block.error(row, "is a relaxation time that is not positive")
    return float(block.values[row]) * units[unit]


def _terms(block: ParameterBlock) -> dict[tuple, tuple[int, int]]:
    """The terms without letter and DOMES number, and the rows of their amplitudes and times.

    The nth amplitude of a kind pairs with its nth time.
    """
    found: defaultdict[tuple, tuple[list[int], list[int]]] = defaultdict(lambda: ([], []))
    for row, (kind, code, point, _, event) in enumerate(block.identities):
        if not (parts := POSTSEISMIC_TYPE.fullmatch(kind)):
            raise block.error(row, "is not a post-seismic term such as ALOG_E or TEXP_U")
        if math.isinf(event):
            raise block.error(row, "has no epoch for its earthquake")
        key = (code, point, parts[3].replace("H", "U"), parts[2].lower(), event)
        found[key][parts[1] == "T"].append(row)
    terms: dict[tuple, tuple[int, int]] = {}
    for key, (amplitudes, times) in found.items():
        for row in amplitudes[len(times) :]:
            raise block.error(row, "is an amplitude without a relaxation time")
        for row in times[len(amplitudes) :]:
            raise block.error(row, "is a relaxation time without an amplitude")
        for row, time in zip(amplitudes, times, strict=True):
            term = (*key, _term_value(block, row, True), _term_value(block, time, False))
            if (first := terms.setdefault(term, (row, time))[0]) != row:
                raise block.error(row, f"repeats the term on line {block.lines[first]}")
    return dict(sorted(terms.items(), key=lambda item: item[1]))


def _letters(table: pd.DataFrame) -> dict[tuple[str, str], set[str]]:
    """The techniques that each point is listed under."""
    letters = defaultdict(set)
    for code, point, letter in writer.records(table, ("code", "point", "letter")):
        letters[code, point].add(letter)
    return letters


def _numbers(table: pd.DataFrame) -> dict[tuple[str, str], str]:
    """The DOMES number of each point that has one."""
    rows = writer.records(table, ("code", "point", "domes"))
    return {(code, point): domes for code, point, domes in rows if domes}


def read_postseismic(path: str | PathLike[str]) -> pd.DataFrame:
    """Post-seismic terms, in SINEX or a `.dat` table, as `TERM_COLUMNS`; without their covariance."""
    if identify(Path(path)) == "postseismic table":
        return read_postseismic_table(Path(path))
    default, (rows, site_rows) = _read_blocks(Path(path), blocks.ESTIMATE, blocks.SITES)
    sites = tables.parse_sites(site_rows, [])
    letters, numbers, records = _letters(sites), _numbers(sites), []
    for term in _terms(parse_parameters(blocks.ESTIMATE, rows)) if rows.texts else []:
        stated = letters.get(term[:2], set()) - {""}
        if len(stated) > 1:
            cause = f"SITE/ID lists {term[0]} under several techniques. Give each its own file"
            raise InputError(path, cause)
        records.append((stated.pop() if stated else default, *term, numbers.get(term[:2], "")))
    return tables.from_records(TERM_COLUMNS, records)


def _stated_covariance(path: Path) -> tuple[dict[tuple, tuple[int, int]], Floats]:
    """A model file's terms with their two rows, and the covariance of all rows in m and years."""
    if identify(path) == "postseismic table":
        return {}, np.zeros((0, 0))
    _, (rows,) = _read_blocks(path, blocks.ESTIMATE)
    if not rows.texts:
        return {}, np.zeros((0, 0))
    block, sinex = parse_parameters(blocks.ESTIMATE, rows), read_sinex(path)
    covariance = np.diag(block.sigmas**2)
    if (matrix := sinex.estimate_matrix) is not None:
        covariance = matrix.values
        if matrix.kind == "INFO":
            covariance = dense.invert(covariance) * sinex.statistics.get("VARIANCE FACTOR", 1.0)
    units = np.array([_METRES.get(unit, 1.0) for unit in block.units])
    return _terms(block), covariance * np.outer(units, units)


def _term_covariance(terms: pd.DataFrame, models: Iterable[str | PathLike[str]]) -> Floats:
    """Of each term's amplitude and time in turn, as the file that it is from has it; or zero.

    A term is known by its values, since it may be under the name of another receiver on the
    monument. Such a copy is independent of its original, to keep the matrix regular.
    """
    covariance = np.zeros((2 * len(terms),) * 2)
    waiting = dict(enumerate(writer.records(terms, TERM_COLUMNS[1:-1])))
    for path in models:
        stated, matrix = _stated_covariance(Path(path))
        by_values = {term[2:]: rows for term, rows in stated.items()}
        groups: defaultdict[tuple, tuple[list[int], list[int]]] = defaultdict(lambda: ([], []))
        for number, term in list(waiting.items()):
            if rows := stated.get(term) or by_values.get(term[2:]):
                here, there = groups[() if term in stated else term[:2]]
                here += [2 * number, 2 * number + 1]
                there += rows
                del waiting[number]
        for here, there in groups.values():
            covariance[np.ix_(here, here)] = matrix[np.ix_(there, there)]
    return covariance


def postseismic_document(terms: pd.DataFrame, models: Iterable[str | PathLike[str]] = ()) -> Sinex:
    """A table of `TERM_COLUMNS` as SINEX, with the covariance that the `models` files give it."""
    sites, numbers = [], _numbers(terms)
    for name, letters in _letters(terms).items():
        if len(stated := letters - {""}) > 1:
            raise TrfError(f"one SINEX file cannot hold terms of {name[0]} for several techniques")
        sites.append((*name, numbers.get(name, ""), "".join(stated), "", *[math.nan] * 3))
    parameters, values = [], []
    for code, point, axis, shape, event, *pair in writer.records(terms, TERM_COLUMNS[1:-1]):
        kind = f"{shape.upper()}_{axis}"
        if not (POSTSEISMIC_TYPE.fullmatch(f"A{kind}") and math.isfinite(event) and pair[1] > 0):
            raise TrfError(f"a term of {code} has no valid shape, component, event or time")
        parameters.append((f"A{kind}", code, point, 0, event, "m", "2", 0))
        parameters.append((f"T{kind}", code, point, 0, event, "y", "2", 0))
        values += pair
    covariance = _term_covariance(terms, models)
    unknown = np.flatnonzero(np.sqrt(covariance.diagonal()) <= _UNKNOWN_SIGMA)
    covariance[unknown, unknown] = _UNKNOWN_SIGMA**2
    unstated = (
        f"A sigma of {_UNKNOWN_SIGMA:g} is unknown: the term was fitted, or its model gave none."
    )
    return Sinex(
        Header(letter=_common_letter(terms), content="S"),
        sites=tables.from_records(SITE_COLUMNS, sites),
        spans=tables.from_records(SPAN_COLUMNS, []),
        parameters=tables.from_records(PARAMETER_COLUMNS, parameters),
        estimate=np.array(values, dtype=float),
        sigma=np.sqrt(covariance.diagonal()),
        # Readers of the ITRF's models index the matrix without looking for it.
        estimate_matrix=Matrix("COVA", covariance) if values else None,
        reference={"OUTPUT": "Post-seismic deformation terms", "SOFTWARE": _SOFTWARE},
        comments=(unstated,) if len(unknown) else (),
    )


def write_postseismic(
    path: str | PathLike[str], terms: pd.DataFrame, header: Header | None = None
) -> None:
    """Write a table of `TERM_COLUMNS`, without known sigmas. The technique is the table's."""
    sinex = postseismic_document(terms)
    writer.write_sinex(path, replace(sinex, header=_model_header(terms, header)))


def model_reader(sinex: Sinex) -> Callable[[Path], pd.DataFrame] | None:
    """The reader for a document that holds a station model and no solution."""
    types = sinex.parameters["type"]
    if len(types):
        return read_postseismic if POSTSEISMIC_TYPE.fullmatch(types.iloc[0]) else None
    return read_discontinuities if blocks.DISCONTINUITY in sinex.other_blocks else None
