"""Telling what a file is from its content, for names mislead."""

import re
from contextlib import closing
from pathlib import Path

from trfcore.errors import InputError
from trfcore.formats.tables.lines import plain
from trfcore.formats.text import decode, read_pieces

_HDF5 = b"\x89HDF\r\n\x1a\n"
_DOMES = r"\d{5}[MS]\d{3}"
#: The header line of a C04 series that is a CSV table.
C04_HEADER = r"^(?=.*\bMJD\b).*\bx[_ -]?pole\b"
_NGL_DAY = r"^\s*\S+\s+\d\d[A-Z]{3}\d\d\s+\d{4}\.\d+\s+\d{5}\s+\d+\s+\d\s+"
#: The layouts of one station's series.
SERIES_LAYOUTS = {
    "SINEX TMS": r"^\s*%=TMS|^\s*\+TIMESERIES/",
    "PBO pos": r"Station Position Time Series\W+Reference Frame|^\s*\d{8}\s+\d{6}\s+\d{5}\.\d+\s",
    "NGL tenv3": _NGL_DAY + r"\S+\s+-?\d+\s|^\s*site\s+YYMMMDD\s.*\breflon\b",
    "NGL tenv": _NGL_DAY,
    "JPL series": r"^\s*\d{4}\.\d+([ \t]+-?\d*\.\d+){10}[ \t]+\d{4}[ \t]",
    "IGS xyz": r"^\s*\d{3,4}\s+\d\s+\d{5}\.\d+\s+\d{4}-\d\d-\d\dT",
    "CSV": r"^(?=.*\b(epoch|date|time|mjd)\b)(?=.*\bnorth).*\bsigma[_ -]?east",
}
#: The first pattern that a file's opening matches names it.
_PATTERNS = {
    "SINEX": r"^\s*%=SNX|^\s*\+(SOLUTION|SITE|FILE)/",
    "SSC table": rf"POSITIONS\s+AT\s+EPOCH|^\s*{_DOMES}\s.*\s-?\d{{4,7}}\.\d+(\s+-?\d+\.\d+){{2}}\s",
    "postseismic table": r"^\s*\S{1,4}\s+\S+\s+\S{9}\s+\d\d:\d{3}:\d{5}\s+E\s+\d",
    "DOMES catalogue": rf'^\s*"?\w{{1,4}}[\t ,;"]+\w{{1,2}}[\t ,;"]+{_DOMES}\b',
    "EOP series": C04_HEADER
    + r"|^\s*\d{4}\s+\d\d?\s+\d\d?\s+(\d\d?\s+)?\d{5}(\.\d+)?\s+-?\d?\.\d+\s",
    "frame table": r"^(?=.*\bx_m\b)(?=.*\by_m\b).*\bz_m\b",
}


def _opening(path: Path) -> list[str]:
    with closing(read_pieces(path, 1 << 14)) as pieces:
        return [plain(line[:2000]) for line in decode(next(pieces)).splitlines()]


def _first_match(patterns: dict[str, str], lines: list[str]) -> str | None:
    text = "\n".join(line[:300] for line in lines if line.strip())
    return next((name for name, it in patterns.items() if re.search(it, text, re.M | re.I)), None)


def series_layout(path: Path) -> str | None:
    """Which of `SERIES_LAYOUTS` a file has, if any."""
    return _first_match(SERIES_LAYOUTS, _opening(path))


def identify(path: Path) -> str:
    """One of "HDF5", "station series", the names of the patterns, or "table" for any other text."""
    try:
        with path.open("rb") as file:
            if file.read(len(_HDF5)) == _HDF5:
                return "HDF5"
    except OSError as error:
        raise InputError(path, f"cannot be read: {error.strerror}") from None
    lines = _opening(path)
    kind, layout = _first_match(_PATTERNS, lines) or "table", _first_match(SERIES_LAYOUTS, lines)
    if layout == "SINEX TMS" or (layout not in (None, "CSV") and kind != "SINEX"):
        return "station series"
    if kind == "SINEX":
        return kind
    # A header outranks what a table's title or rows resemble.
    from trfcore.formats.tables.frame import is_frame_table

    return "frame table" if is_frame_table(lines) else "station series" if layout else kind
