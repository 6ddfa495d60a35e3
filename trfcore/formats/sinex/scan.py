"""A quick look at a solution, for indexing an archive. It imports no table library."""

import math
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from trfcore.errors import InputError
from trfcore.formats.sinex.blocks import (
    APRIORI,
    ESTIMATE,
    NORMAL_VECTOR,
    BlockStream,
    Piece,
    Rows,
    data_rows,
)
from trfcore.formats.sinex.fields import EPOCH, parse_epoch

_PIECE_BYTES = 1 << 13
#: The stations whose epochs are looked at: those of the first four dozen rows.
_STATIONS = 16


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


def _row_epoch(text: str) -> float:
    if text.split(None, 2)[1:2] not in (["STAX"], ["stax"]):
        return math.nan
    epoch = EPOCH.search(text)
    return parse_epoch(epoch[0] if epoch else text[27:39])


def _position_epochs(rows: Rows) -> list[float]:
    return [epoch for epoch in rows.parse(_row_epoch) if not math.isnan(epoch)]


def scan_sinex(path: str | PathLike[str]) -> Scan:
    """Read no further than the first station positions. Damage beyond them goes unseen."""
    stream = BlockStream(Path(path), _PIECE_BYTES)
    epochs: list[float] = []
    count = 0
    previous: Piece | None = None
    for piece in stream:
        if previous and piece.title != previous.title:
            if epochs:
                break
            count = 0
        previous = piece
        if piece.title.name in (ESTIMATE, APRIORI, NORMAL_VECTOR):
            rows = data_rows(stream.path, [piece])
            count += len(rows.texts)
            if len(epochs) < _STATIONS:
                epochs += _position_epochs(rows)
            if len(epochs) >= _STATIONS and stream.count:
                break
    if not epochs:
        raise InputError(path, "has no station position (STAX) with an epoch")
    epochs = sorted(epochs[:_STATIONS])
    return Scan(
        epoch=(epochs[len(epochs) // 2] + epochs[(len(epochs) - 1) // 2]) / 2,
        start=stream.header.get("start", math.nan),
        end=stream.header.get("end", math.nan),
        parameters=stream.count or count,
        letter=stream.header.get("letter", ""),
    )
