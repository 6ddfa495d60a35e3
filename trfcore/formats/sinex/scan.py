"""A quick look at a solution, for indexing an archive. It imports no table library."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from os import PathLike
from pathlib import Path
from typing import NamedTuple

from trfcore.errors import InputError
from trfcore.formats.sinex.blocks import (
    APRIORI,
    ESTIMATE,
    NORMAL_VECTOR,
    SITES,
    BlockStream,
    Piece,
    Rows,
    data_rows,
)
from trfcore.formats.sinex.fields import EPOCH, parse_epoch, site_names
from trfcore.formats.sinex.names import Name, lasting_name, names_in_blocks, naming_blocks
from trfcore.formats.sinex.parameters import parse_parameters
from trfcore.normals.parameter_types import ParameterType, declaration

_PIECE_BYTES = 1 << 13
#: The stations whose epochs are looked at: those of the first four dozen rows.
_STATIONS = 16
_STATION = re.compile(rb"^ *\d+ +STAX .*?(?= *\d+:[ \d]{3}:)", re.MULTILINE | re.IGNORECASE)
_PARAMETERS = (ESTIMATE, APRIORI, NORMAL_VECTOR)
_TYPE = re.compile(rb"^ *\d+ +(\S+)", re.MULTILINE)

#: A file's a priori values of lasting parameters, in their types' units.
Apriori = frozenset[tuple[Name, float]]


class Station(NamedTuple):
    """A point as a file names it. `domes` is "" if it gives no number."""

    code: str
    point: str
    domes: str


class EopOnlyError(InputError):
    """A solution has Earth orientation and no stations, as a one-hour VLBI session does."""


@dataclass(frozen=True)
class Scan:
    """`epoch` is the median MJD of the first stations' positions.

    `start`, `end` (MJD, or NaN) and `letter` are the header's. `parameters` is the header's
    count, or the number of rows where it gives none; it is good for sizing jobs only.
    """

    epoch: float
    start: float
    end: float
    parameters: int
    letter: str
    #: Sorted.
    stations: tuple[Station, ...]
    #: The types beside positions and EOP, sorted; and the a priori values of the lasting ones.
    further: tuple[str, ...]
    apriori: Apriori


def _row_epoch(text: str) -> float:
    if text.split(None, 2)[1:2] not in (["STAX"], ["stax"]):
        return math.nan
    epoch = EPOCH.search(text)
    return parse_epoch(epoch[0] if epoch else text[27:39])


def _position_epochs(path: Path, pieces: Sequence[Piece]) -> list[float]:
    epochs: list[float] = []
    for piece in pieces:
        epochs += [
            each for each in data_rows(path, [piece]).parse(_row_epoch) if not math.isnan(each)
        ]
        if len(epochs) >= _STATIONS:
            break
    return sorted(epochs[:_STATIONS])


def _stations(path: Path, pieces: Sequence[Piece], sites: Sequence[Piece]) -> tuple[Station, ...]:
    numbers = {names[:2]: names[2] for names in data_rows(path, sites).parse(site_names)}
    points = set[tuple[str, str]]()
    for row in (row for piece in pieces for row in _STATION.findall(piece.data)):
        words = (text := row.decode("latin-1").upper()).split()
        # A blank field leaves only the columns to go by.
        points.add(
            (words[2], words[3]) if len(words) == 5 else (text[14:18].strip(), text[19:21].strip())
        )
    return tuple(Station(*point, numbers.get(point, "")) for point in sorted(points))


def _types(pieces: Sequence[Piece]) -> list[ParameterType]:
    names = {name for piece in pieces for name in _TYPE.findall(piece.data)}
    kinds = {declaration(name.decode("latin-1").upper()).name for name in names}
    return list(map(declaration, sorted(kinds)))


def _lasting_values(path: Path, blocks: Mapping[str, Sequence[Piece]]) -> Apriori:
    rows = data_rows(path, blocks[APRIORI])
    kinds = [declaration("".join(text.upper().split(None, 2)[1:2])) for text in rows.texts]
    own = [i for i, kind in enumerate(kinds) if kind.group == "further" and kind.lasting]
    if not own:
        return frozenset()
    block = parse_parameters(
        APRIORI, Rows(path, [rows.texts[i] for i in own], [rows.lines[i] for i in own])
    )
    listed = names_in_blocks(
        {title: data_rows(path, blocks[title]).texts for title in naming_blocks()}
    )
    values = []
    for row, unit, value in zip(block.identities, block.units, block.values.tolist(), strict=True):
        name, kind = lasting_name(row.type, row.code, row.point, listed), declaration(row.type)
        if (name[1] or not kind.named_in) and not math.isnan(size := kind.size_of(unit)):
            values.append((name, size * value))
    return frozenset(values)


def _whole_blocks(stream: BlockStream, names: set[str]) -> Iterator[tuple[str, list[Piece]]]:
    """The named blocks, each as soon as the next has begun."""
    for title, pieces in groupby(stream, lambda piece: piece.title):
        if title.name in names:
            yield title.name, list(pieces)


def scan_sinex(path: str | PathLike[str]) -> Scan:
    """Read no further than the parameters' names need. Damage beyond them goes unseen."""
    stream, blocks = BlockStream(Path(path), _PIECE_BYTES), defaultdict[str, list[Piece]](list)
    named, epochs, further = list[Piece](), list[float](), list[ParameterType]()
    for name, pieces in _whole_blocks(stream, {*_PARAMETERS, SITES, *naming_blocks()}):
        blocks[name] += pieces
        if not epochs and name in _PARAMETERS and (epochs := _position_epochs(stream.path, pieces)):
            named, further = pieces, [kind for kind in _types(pieces) if kind.group == "further"]
        needed = {each for kind in further if kind.lasting for each in (APRIORI, kind.named_in)}
        if epochs and {SITES, *needed} - {""} <= blocks.keys():
            break
    if not epochs:
        groups = {kind.group for name in _PARAMETERS for kind in _types(blocks[name])}
        error = EopOnlyError if "eop" in groups and "position" not in groups else InputError
        raise error(path, "has no station position (STAX) with an epoch")
    return Scan(
        epoch=(epochs[len(epochs) // 2] + epochs[(len(epochs) - 1) // 2]) / 2,
        start=stream.header.get("start", math.nan),
        end=stream.header.get("end", math.nan),
        parameters=stream.count or len(data_rows(stream.path, named).texts),
        letter=stream.header.get("letter", ""),
        stations=_stations(stream.path, named, blocks[SITES]),
        further=tuple(kind.name for kind in further),
        apriori=_lasting_values(stream.path, blocks)
        if any(kind.lasting for kind in further)
        else frozenset(),
    )
