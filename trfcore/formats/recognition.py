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
#: The first pattern that a file's opening matches names it.
_PATTERNS = {
    "SINEX": r"^\s*%=SNX|^\s*\+(SOLUTION|SITE|FILE)/",
    "SSC table": rf"POSITIONS\s+AT\s+EPOCH|^\s*{_DOMES}\s.*\s-?\d{{4,7}}\.\d+(\s+-?\d+\.\d+){{2}}\s",
    "postseismic table": r"^\s*\S{1,4}\s+\S+\s+\S{9}\s+\d\d:\d{3}:\d{5}\s+E\s+\d",
    "DOMES catalogue": rf'^\s*"?\w{{1,4}}[\t ,;"]+\w{{1,2}}[\t ,;"]+{_DOMES}\b',
    "EOP series": C04_HEADER
    + r"|^\s*\d{4}\s+\d\d?\s+\d\d?\s+(\d\d?\s+)?\d{5}(\.\d+)?\s+-?\d?\.\d+\s",
    "station series": r"^\s*\d{3,4}\s+\d\s+\d{5}\.\d+\s+\d{4}-\d\d-\d\dT",
    "frame table": r"^(?=.*\bx_m\b)(?=.*\by_m\b).*\bz_m\b",
}


def identify(path: Path) -> str:
    """One of "HDF5", the names of the patterns, or "table" for any other text."""
    try:
        with path.open("rb") as file:
            if file.read(len(_HDF5)) == _HDF5:
                return "HDF5"
    except OSError as error:
        raise InputError(path, f"cannot be read: {error.strerror}") from None
    with closing(read_pieces(path, 1 << 14)) as pieces:
        lines = [plain(line[:2000]) for line in decode(next(pieces)).splitlines()]
    opening = "\n".join(line[:300] for line in lines if line.strip())
    found = (
        kind for kind, pattern in _PATTERNS.items() if re.search(pattern, opening, re.M | re.I)
    )
    if (kind := next(found, "table")) == "SINEX":
        return kind
    # A header outranks what a table's title or rows resemble.
    from trfcore.formats.tables.frame import is_frame_table

    return "frame table" if is_frame_table(lines) else kind
