"""Which epochs go into one job.

A chunk is a span of the calendar. With `chunk: auto` it is the longest one whose files are little
enough work, so whether a span is divided depends on the files within it, and a new file disturbs
no chunk but its own. The one exception is the file that makes a short series a long one.
"""

from collections import defaultdict
from collections.abc import Sequence

from trfcore.campaign.index import chunk_name
from trfcore.campaign.resources import reading_seconds
from trfcore.campaign.schedule import Epoch
from trfcore.geodesy.epochs import to_datetime

#: Spans, each within the one before, and the most seconds of reading that one of them may hold.
#: Years are joined to spare the start of a job. They are divided only for far more work, since each
#: chunk stores its own normal sums.
_MOST_WORK: dict[int | str, float] = {
    8: 3.0,
    4: 3.0,
    2: 3.0,
    "year": 600.0,
    "quarter": 600.0,
    "month": float("inf"),
}
#: A series with data in no more years than this has few jobs anyway, and its years stay apart.
_FEW_YEARS = 8


def _by_span(epochs: Sequence[Epoch], span: int | str) -> dict[str, list[Epoch]]:
    """A span is a number of years, or a word of the key `chunk`."""
    chunks = defaultdict[str, list[Epoch]](list)
    for epoch in epochs:
        time = min(entry.epoch for entry in epoch.values())
        if isinstance(span, str):
            chunks[chunk_name(time, span)].append(epoch)
        else:
            first = to_datetime(time).year // span * span
            chunks[f"{first}to{first + span - 1}"].append(epoch)
    return chunks


def _by_work(epochs: Sequence[Epoch], spans: Sequence[int | str]) -> dict[str, list[Epoch]]:
    chunks: dict[str, list[Epoch]] = {}
    for name, own in _by_span(epochs, spans[0]).items():
        work = sum(reading_seconds(entry) for epoch in own for entry in epoch.values())
        chunks |= {name: own} if work <= _MOST_WORK[spans[0]] else _by_work(own, spans[1:])
    return chunks


def divide(epochs: Sequence[Epoch], chunk: str) -> dict[str, list[Epoch]]:
    """A technique's epochs by the name of their chunk, such as 1984to1991, 2020 or 2020q3."""
    if chunk != "auto":
        return _by_span(epochs, chunk)
    is_long = len(_by_span(epochs, "year")) > _FEW_YEARS
    return _by_work(epochs, [span for span in _MOST_WORK if is_long or isinstance(span, str)])
