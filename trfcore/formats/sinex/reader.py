"""Reading a SINEX solution. The text is streamed, so memory holds little but the matrices."""

import os
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from trfcore.arrays import Floats, Ints
from trfcore.errors import InputError, TrfError
from trfcore.formats.sinex import blocks, tables
from trfcore.formats.sinex.blocks import (
    APRIORI,
    APRIORI_MATRIX,
    DECOMPOSED_MATRIX,
    DECOMPOSED_VECTOR,
    ESTIMATE,
    ESTIMATE_MATRIX,
    NORMAL_MATRIX,
    NORMAL_VECTOR,
    BlockStream,
    Piece,
    Rows,
    Title,
)
from trfcore.formats.sinex.document import (
    PARAMETER_COLUMNS,
    Header,
    Matrix,
    Sinex,
    without_indexed_blocks,
)
from trfcore.formats.sinex.matrix_reader import MatrixReader
from trfcore.formats.sinex.parameters import (
    ParameterBlock,
    align,
    parse_indexed_values,
    parse_parameters,
)
from trfcore.normals import dense

#: The block whose indices each matrix uses.
_INDEXED_BY = {
    ESTIMATE_MATRIX: ESTIMATE,
    APRIORI_MATRIX: APRIORI,
    NORMAL_MATRIX: NORMAL_VECTOR,
    DECOMPOSED_MATRIX: ESTIMATE,
}
_NUMBERED = {*_INDEXED_BY, *_INDEXED_BY.values(), DECOMPOSED_VECTOR}
_TABLES = (blocks.SITES, blocks.SPANS, blocks.STATISTICS, blocks.REFERENCE, blocks.COMMENTS)
_EQUIPMENT = (
    "SITE/RECEIVER",
    "SITE/ANTENNA",
    "SITE/GPS_PHASE_CENTER",
    "SITE/GAL_PHASE_CENTER",
    "SITE/ECCENTRICITY",
)
_KEPT = {*_TABLES, *_EQUIPMENT, *_NUMBERED}
#: How far past 1 the rounding of a printed correlation may go.
_LARGEST_CORRELATION = 1 + 1e-6


def unused_block_note(name: str) -> str:
    """What is said of a SOLUTION/ block that is kept as text and has no part in any result."""
    return f"the block {name} is passed over"


class _Content:
    """The blocks of a file. A matrix is parsed as it arrives, if its parameters came before."""

    def __init__(self, stream: BlockStream) -> None:
        self.path = stream.path
        self.notes: list[str] = []
        self.matrices: dict[str, MatrixReader] = {}
        self.other_blocks: dict[str, tuple[str, ...]] = {}
        self._pieces: defaultdict[str, list[Piece]] = defaultdict(list)
        self._parameters: dict[str, ParameterBlock] = {}
        self._early: set[str] = set()
        self._titles: dict[str, Title] = {}
        self._whole = False
        for piece in stream:
            if piece.title.name == blocks.COMMENTS or piece.has_data:
                self._add(piece)
        self._whole = True
        for name in self._early:
            if self.indexing(name) is None:
                cause = f"{name} comes without the {_INDEXED_BY[name]} that its indices refer to"
                raise InputError(self.path, cause, self._titles[name].line)
        # Reading the file twice keeps a matrix that precedes its parameters out of memory.
        for piece in BlockStream(self.path) if self._early else ():
            if piece.title.name in self._early and piece.has_data:
                self._parse(piece)

    def _add(self, piece: Piece) -> None:
        name = piece.title.name
        first = self._titles.setdefault(name, piece.title)
        if first != piece.title and name in _NUMBERED:
            cause = f"{name} is given twice; the first is on line {first.line}"
            raise InputError(self.path, cause, piece.title.line)
        if name in _INDEXED_BY:
            if not self._parse(piece):
                self._early.add(name)
        elif name in _KEPT:
            self._pieces[name].append(piece)
        else:
            title, lines = piece.title.text, blocks.data_rows(self.path, [piece]).texts
            self.other_blocks[title] = (*self.other_blocks.get(title, ()), *lines)
            if name.startswith("SOLUTION/"):
                self.notes.append(unused_block_note(name))

    def indexing(self, matrix: str) -> ParameterBlock | None:
        """The block that a matrix's indices refer to, if it has been read."""
        block = self.parameters(_INDEXED_BY[matrix])
        if block is None and matrix == DECOMPOSED_MATRIX and self._whole:
            return self.parameters(APRIORI)
        return block

    def _parse(self, piece: Piece) -> bool:
        name = piece.title.name
        if (parameters := self.indexing(name)) is None:
            return False
        if name not in self.matrices:
            _check_memory(self.path, piece.title, len(parameters.indices))
            self.matrices[name] = MatrixReader(piece.title, parameters)
        self.matrices[name].add(piece)
        return True

    def rows(self, name: str) -> Rows:
        return blocks.data_rows(self.path, self._pieces[name])

    def parameters(self, name: str) -> ParameterBlock | None:
        if name not in self._parameters and (rows := self.rows(name)).texts:
            if len(rows.texts) > blocks.MOST_ROWS:
                cause = f"{name} has {len(rows.texts)} rows; the limit is {blocks.MOST_ROWS}"
                raise InputError(self.path, cause, rows.lines[blocks.MOST_ROWS])
            self._parameters[name] = parse_parameters(name, rows)
        return self._parameters.get(name)


def _check_memory(path: Path, title: Title, rows: int) -> None:
    needed, installed = 8 * rows**2, os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    if needed > installed:
        # Not an InputError: the file is sound, and must not be set aside for this machine's sake.
        raise TrfError(
            f"{path}, line {title.line}: its matrix of {rows} parameters takes {needed / 1e9:.0f} GB, "
            f"and this machine has {installed / 1e9:.0f} GB"
        )


def _check_whole(stream: BlockStream, content: _Content) -> None:
    """Tables often lack the first or last line. A file with matrices may have lost one more."""
    for present, what in ((stream.header, "%=SNX header"), (stream.ended, "%ENDSNX line")):
        if not present and content.matrices:
            cause = f"has matrices but no {what}, so it is truncated. Fetch it again"
            raise InputError(stream.path, cause, stream.last_line if stream.header else 1)
        if not present:
            content.notes.append(f"the file has no {what}")


def _diagonal_error(reader: MatrixReader, row: int, cause: str) -> InputError:
    index, identity = reader.parameters.indices[row], reader.parameters.identities[row]
    return reader.error(cause.format(f"parameter {index}, {identity}"), reader.title.line)


def _to_covariance(reader: MatrixReader, values: Floats, notes: list[str]) -> None:
    """Scale correlations, whose diagonal holds the sigmas, in place."""
    sigmas, listed = values.diagonal().copy(), reader.parameters.sigmas
    if (sigmas[sigmas != 0] == 1).all() and not np.allclose(sigmas, listed, rtol=1e-3):
        source = "the diagonal, as SINEX has it"
        if reader.title.name == ESTIMATE_MATRIX and reader.parameters.has_sigmas:
            sigmas, source = listed, ESTIMATE
        notes.append(f"{reader.title.name} has ones on its diagonal; sigmas are from {source}")
    np.fill_diagonal(values, 1.0)
    for row, correlations in enumerate(values):
        if np.abs(correlations).max() > _LARGEST_CORRELATION:
            raise _diagonal_error(reader, row, "has a correlation beyond 1 for {}")
        correlations *= sigmas[row] * sigmas


def _matrix(
    reader: MatrixReader | None, notes: list[str], stated: Floats | None = None
) -> Matrix | None:
    """The finished matrix, in the order of its own parameter block.

    It must have a diagonal element wherever `stated`, by default the block's sigmas, is not zero.
    """
    if reader is None:
        return None
    values, name, block = reader.finish(), reader.title.name, reader.parameters
    # Zeros may be left out, so only the other blocks can tell that an element is missing.
    if stated is None:
        stated = block.sigmas
    expected = stated != 0
    empty = values.diagonal() == 0
    for row in np.flatnonzero(empty).tolist():
        if (expected[row] and name != APRIORI_MATRIX) or values[row].any():
            raise _diagonal_error(reader, row, "is cut short, or lacks the diagonal element of {}")
    if count := np.count_nonzero(empty & expected):
        notes.append(f"{name} leaves {count} parameters free that have an a priori sigma")
    if reader.kind == "INFO":
        return Matrix("INFO", values, reader.title.line)
    for row in np.flatnonzero(values.diagonal() < 0).tolist():
        raise _diagonal_error(reader, row, "is not positive definite: it is negative at {}")
    if reader.kind == "CORR":
        _to_covariance(reader, values, notes)
    return Matrix("COVA", values, reader.title.line, reader.kind == "CORR")


def _spread(values: Floats, places: Ints, size: int, absent: float) -> Floats:
    spread = np.full(size, absent)
    spread[places[places >= 0]] = values[places >= 0]
    return spread


def _reordered(matrix: Matrix | None, places: Ints, size: int) -> Matrix | None:
    if matrix is None or np.array_equal(places, np.arange(size)):
        return matrix
    values, kept = np.zeros((size, size)), np.flatnonzero(places >= 0)
    for row in kept:
        values[places[row], places[kept]] = matrix.values[row, kept]
    return replace(matrix, values=values)


def _apriori(
    content: _Content, parameters: ParameterBlock
) -> tuple[Floats | None, Floats | None, Matrix | None]:
    """The a priori values, sigmas and matrix, in the order of the parameters."""
    block = content.parameters(APRIORI)
    if block is None:
        return None, None, None
    places, size = align(block, parameters), len(parameters.indices)
    matrix = _matrix(content.matrices.get(APRIORI_MATRIX), content.notes)
    # Inner constraints are stated by such rows (TX, RX, SC and so on).
    if extra := np.flatnonzero(places < 0).tolist():
        for row in extra:
            if matrix and matrix.kind == "INFO" and matrix.values[row, places >= 0].any():
                raise block.error(row, f"constrains other rows but is not in {parameters.name}")
        types = ", ".join(sorted({block.identities[row].type for row in extra}))
        content.notes.append(
            f"{len(extra)} rows of {APRIORI} ({types}) are not in {parameters.name} "
            "and are passed over"
        )
    return (
        _spread(block.values, places, size, np.nan),
        _spread(block.sigmas, places, size, 0.0),
        _reordered(matrix, places, size),
    )


def _decomposed_normals(
    content: _Content, parameters: ParameterBlock
) -> tuple[Floats | None, Matrix | None]:
    """Calc/Solve's normal vector and matrix, which are numbered as the parameters are."""
    rows, reader = content.rows(DECOMPOSED_VECTOR), content.matrices.get(DECOMPOSED_MATRIX)
    if reader is None and not rows.texts:
        return None, None
    if reader is None:
        cause = f"{DECOMPOSED_VECTOR} comes without {DECOMPOSED_MATRIX}; the file may be truncated"
        raise InputError(content.path, cause, rows.lines[0])
    if not rows.texts:
        raise reader.error(f"comes without {DECOMPOSED_VECTOR}", reader.title.line)
    vector = parse_indexed_values(DECOMPOSED_VECTOR, rows, parameters)
    return vector, _matrix(reader, content.notes, vector)


def _normals(content: _Content, parameters: ParameterBlock) -> tuple[Floats | None, Matrix | None]:
    """The normal vector and matrix, in the order of the parameters."""
    block = content.parameters(NORMAL_VECTOR)
    if block is None:
        return _decomposed_normals(content, parameters)
    if DECOMPOSED_MATRIX in content.matrices:
        content.notes.append(f"{DECOMPOSED_MATRIX} is passed over for {NORMAL_MATRIX}")
    matrix = _matrix(content.matrices.get(NORMAL_MATRIX), content.notes, block.values)
    if matrix is None:
        cause = f"{NORMAL_VECTOR} comes without {NORMAL_MATRIX}; the file may be truncated"
        raise InputError(content.path, cause, block.lines[0])
    places = align(block, parameters)
    for row in np.flatnonzero(places < 0).tolist():
        raise block.error(row, f"is not in {parameters.name}")
    for row in sorted(set(range(len(parameters.indices))).difference(places.tolist())):
        raise parameters.error(row, f"is not in {NORMAL_VECTOR}")
    for row in np.flatnonzero(block.indices != parameters.indices[places]).tolist():
        cause = f"has another index in {parameters.name}, so the normal matrix's order is unknown"
        raise block.error(row, cause)
    return block.values, matrix


def _sigmas(
    block: ParameterBlock, matrix: Matrix | None, factor: float, notes: list[str]
) -> Floats:
    """The estimates' sigmas: as listed, or else from their matrix, or else zero."""
    if block.has_sigmas:
        return block.sigmas
    if matrix is not None:
        with suppress(dense.SingularError):
            if matrix.kind == "COVA":
                variances = matrix.values.diagonal()
            else:
                variances = dense.invert(matrix.values).diagonal() * abs(factor)
            notes.append(f"{ESTIMATE} has no sigmas; they are from {ESTIMATE_MATRIX}")
            return np.sqrt(variances)
    notes.append(f"{ESTIMATE} has no sigmas; they are given as zero")
    return block.sigmas


def _parameter_table(block: ParameterBlock) -> pd.DataFrame:
    *names, epochs = block.names
    known = np.array(epochs)
    known[np.isinf(known)] = np.nan
    columns: list[Any] = [*names, known, block.units, block.constraints, block.lines]
    return tables.from_columns(PARAMETER_COLUMNS, columns)


def _in_columns(text: str) -> str:
    return text if text.startswith(" ") else f" {text}"


def read_sinex(path: str | PathLike[str]) -> Sinex:
    """Read a solution or a normal equation, plain or compressed.

    The parameters are those of SOLUTION/ESTIMATE, or else of the normal vector or the a priori
    block, in the order of their indices. A file with none of these has no parameters.
    """
    stream = BlockStream(Path(path))
    content = _Content(stream)
    _check_whole(stream, content)
    notes = content.notes
    estimate = content.parameters(ESTIMATE)
    listed = estimate or content.parameters(NORMAL_VECTOR) or content.parameters(APRIORI)
    table = _parameter_table(listed) if listed else tables.from_columns(PARAMETER_COLUMNS, [])
    if stream.count and stream.count != len(table):
        notes.append(f"the header counts {stream.count} parameters, and {len(table)} are listed")
    apriori, apriori_sigma, apriori_matrix = _apriori(content, listed) if listed else (None,) * 3
    normal_vector, normal_matrix = _normals(content, listed) if listed else (None, None)
    equipment = {name: tuple(map(_in_columns, content.rows(name).texts)) for name in _EQUIPMENT}
    estimate_matrix = _matrix(content.matrices.get(ESTIMATE_MATRIX), notes)
    statistics = tables.parse_statistics(content.rows(blocks.STATISTICS), notes)
    factor = statistics.get("VARIANCE FACTOR", 1.0)
    sinex = Sinex(
        header=Header(**{"version": "", **stream.header}),
        sites=tables.parse_sites(content.rows(blocks.SITES), notes),
        spans=tables.parse_spans(content.rows(blocks.SPANS)),
        parameters=table,
        estimate=estimate.values if estimate else None,
        sigma=_sigmas(estimate, estimate_matrix, factor, notes) if estimate else None,
        apriori=apriori,
        apriori_sigma=apriori_sigma,
        estimate_matrix=estimate_matrix,
        apriori_matrix=apriori_matrix,
        normal_vector=normal_vector,
        normal_matrix=normal_matrix,
        statistics=statistics,
        reference=tables.parse_reference(content.rows(blocks.REFERENCE)),
        comments=tuple(text.removeprefix(" ") for text in content.rows(blocks.COMMENTS).texts),
        site_blocks={name: rows for name, rows in equipment.items() if rows},
        other_blocks=content.other_blocks,
        notes=tuple(dict.fromkeys(stream.notes + notes)),
        path=str(path),
    )
    # The document numbers its rows from one, without gaps.
    renumbered = listed is not None and listed.indices[-1] != len(table)
    return without_indexed_blocks(sinex) if renumbered else sinex
