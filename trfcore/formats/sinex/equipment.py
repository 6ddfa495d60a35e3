"""Carrying receivers, antennas and eccentricities from the inputs to a frame's SINEX."""

from collections.abc import Collection

import pandas as pd

from trfcore.formats.sinex.document import Sinex

COLUMNS = ["block", "line"]
#: Blocks whose lines hold a point, a time span and a description of what was there.
_DATED = ("SITE/RECEIVER", "SITE/ANTENNA", "SITE/ECCENTRICITY")
_POINT, _START, _END, _WHAT = slice(1, 8), slice(16, 28), slice(29, 41), slice(42, None)
_ANTENNA_TYPE = slice(1, 27)
_OPEN = "00:000:00000"


def mandatory_site_blocks(letters: Collection[str]) -> dict[str, tuple[str, ...]]:
    """The equipment blocks that a file of these techniques must have, empty."""
    gnss = ("SITE/RECEIVER", "SITE/ANTENNA", "SITE/GPS_PHASE_CENTER") if "P" in letters else ()
    return dict.fromkeys((*gnss, "SITE/ECCENTRICITY"), ())


def lines_of(sinex: Sinex) -> list[tuple[str, str]]:
    """A file's (block, line) pairs."""
    return [(block, line) for block, lines in sinex.site_blocks.items() for line in lines]


def _order(time: str) -> tuple[bool, bool, str]:
    return time != _OPEN, time[:2] <= "50", time


def merge_equipment(lines: Collection[tuple[str, str]]) -> list[tuple[str, str]]:
    """(block, line) pairs without repeats; successive spans of one set-up become one span."""
    dated: dict[tuple[str, str, tuple[bool, bool, str]], str] = {}
    others: dict[tuple[str, str], str] = {}
    for block, line in lines:
        # The last word on a set-up is the one that knows when it ended.
        if block in _DATED:
            dated[block, line[_POINT].upper(), _order(line[_START])] = line.rstrip()
        else:
            others[block, line[_ANTENNA_TYPE]] = line.rstrip()

    merged: list[tuple[str, str]] = []
    for (block, point, _), line in sorted(dated.items()):
        before, earlier = merged[-1] if merged else ("", "")
        if (before, earlier[_POINT].upper()) != (block, point):
            merged.append((block, line))
        elif earlier[_WHAT] == line[_WHAT]:
            merged[-1] = block, earlier[: _END.start] + line[_END.start :]
        else:
            if earlier[_END] == _OPEN:
                merged[-1] = block, earlier[: _END.start] + line[_START] + earlier[_END.stop :]
            merged.append((block, line))
    return merged + [(block, line) for (block, _), line in sorted(others.items())]


def site_blocks(table: pd.DataFrame, codes: Collection[str]) -> dict[str, tuple[str, ...]]:
    """The blocks of a table of `COLUMNS`, for the listed stations."""
    blocks: dict[str, list[str]] = {}
    for block, line in merge_equipment(list(table.itertuples(index=False, name=None))):
        if block not in _DATED or line[1:5].strip().upper() in codes:
            blocks.setdefault(block, []).append(line)
    return {block: tuple(lines) for block, lines in blocks.items()}
