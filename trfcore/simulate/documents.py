"""The parts that all simulated SINEX files share."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from trfcore.arrays import Floats, Ints
from trfcore.formats.sinex.document import (
    PARAMETER_COLUMNS,
    SITE_COLUMNS,
    SPAN_COLUMNS,
    Header,
    Sinex,
)
from trfcore.geodesy.ellipsoid import to_geodetic
from trfcore.simulate.network import Network
from trfcore.simulate.schedule import Span
from trfcore.techniques import LETTERS

NOTICE = "Simulated data, not observations"
POINT = "A"
POSITION_TYPES = ("STAX", "STAY", "STAZ")


def letters(network: Network, stations: Ints) -> list[str]:
    """The SINEX technique code of each station."""
    return [LETTERS[technique] for technique in network.technique[stations].tolist()]


def _site_table(network: Network, stations: Ints) -> pd.DataFrame:
    longitude, latitude, height = to_geodetic(network.positions[stations])
    names = [f"Simulated site {number}" for number in network.sites.numbers[network.site[stations]]]
    columns = (
        *(network.code[stations], POINT, network.domes[stations], letters(network, stations)),
        *(names, np.degrees(longitude), np.degrees(latitude), height),
    )
    return pd.DataFrame(dict(zip(SITE_COLUMNS, columns, strict=True)))


def span_table(
    network: Network, stations: Ints, solns: Ints | int, start: Floats | float, end: Floats | float
) -> pd.DataFrame:
    """SOLUTION/EPOCHS."""
    columns = (network.code[stations], POINT, solns, letters(network, stations))
    return pd.DataFrame(
        dict(zip(SPAN_COLUMNS, (*columns, start, end, (start + end) / 2), strict=True))
    )


def position_rows(network: Network, stations: Ints, epoch: float) -> list[tuple]:
    """Rows for `document`. They say solution number 1 whatever the breaks, as real files do."""
    codes = network.code[stations].tolist()
    return [(name, code, POINT, 1, epoch, "m") for code in codes for name in POSITION_TYPES]


def document(
    network: Network,
    stations: Ints,
    span: Span,
    rows: Sequence[tuple],
    output: str,
    *,
    agency: str = "SIM",
    constraint: str = "2",
) -> Sinex:
    """A file that still lacks its values. A row is type, code, point, soln, epoch and unit."""
    first, *others = set(letters(network, stations))
    header = Header(
        agency=agency,
        # The clock would make two runs differ.
        created=span.end,
        data_agency=agency,
        start=span.start,
        end=span.end,
        letter="C" if others else first,
        constraint=constraint,
        content="S" if rows[-1][2] == POINT else "SE",
    )
    return Sinex(
        header,
        sites=_site_table(network, stations),
        spans=span_table(network, stations, 1, span.start, span.end),
        parameters=pd.DataFrame([(*row, constraint, 0) for row in rows], columns=PARAMETER_COLUMNS),
        reference={"DESCRIPTION": NOTICE, "OUTPUT": output, "SOFTWARE": "trfcore simulator"},
    )
