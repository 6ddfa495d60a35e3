"""A SINEX file in memory: what the file says, with no interpretation.

Epochs are MJD. The SINEX epoch 00:000:00000 is NaN. Codes are stripped and in upper case.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import pandas as pd

from trfcore.arrays import Floats
from trfcore.formats.sinex.blocks import DISCONTINUITY

#: SITE/ID. `domes` is "" where the file gives no well-formed number; `letter` is the technique.
#: Longitude and latitude are in degrees, height in metres; NaN where unreadable.
SITE_COLUMNS = (
    "code",
    "point",
    "domes",
    "letter",
    "description",
    "longitude",
    "latitude",
    "height",
)
#: SOLUTION/EPOCHS. `soln` is an integer, 0 for "----".
SPAN_COLUMNS = ("code", "point", "soln", "letter", "start", "end", "mean")
#: Parameter blocks. `constraint` is the one-character code; `line` is the line in the file.
PARAMETER_COLUMNS = ("type", "code", "point", "soln", "epoch", "unit", "constraint", "line")
#: The constraint code of a frame under minimum constraints. The code 2 says that there is no datum.
CONSTRAINED = "1"


@dataclass(frozen=True)
class Header:
    """The first line. What it leaves out is "" or NaN."""

    version: str = "2.02"
    agency: str = ""
    created: float = float("nan")
    data_agency: str = ""
    start: float = float("nan")
    end: float = float("nan")
    letter: str = ""
    constraint: str = ""
    content: str = ""


@dataclass(frozen=True)
class LowerBands:
    """A symmetric matrix that is computed as it is written, and so is never whole in memory."""

    variances: Floats
    #: Gives its rows in order, some at a time, each band as far as its last row's diagonal.
    bands: Callable[[], Iterable[Floats]]

    @property
    def shape(self) -> tuple[int, int]:
        """As an array's."""
        return len(self.variances), len(self.variances)

    def diagonal(self) -> Floats:
        """As an array's."""
        return self.variances


@dataclass(frozen=True)
class Matrix:
    """A full symmetric matrix in the order of the parameters. CORR is read as COVA.

    The reader gives a dense array. The writer also takes a sparse one, with both triangles,
    and `LowerBands` for a lower triangle.
    """

    kind: Literal["COVA", "INFO"]
    values: Floats | Any
    line: int | None = None
    from_correlations: bool = False


@dataclass(frozen=True)
class Sinex:
    """One solution. Every vector and matrix follows the rows of `parameters`.

    A block that the file lacks, or leaves empty, is None. Where SOLUTION/APRIORI lists only
    some parameters, the others have NaN in `apriori` and zeros in `apriori_sigma` and
    `apriori_matrix`.
    """

    header: Header
    sites: pd.DataFrame
    spans: pd.DataFrame
    parameters: pd.DataFrame
    estimate: Floats | None = None
    sigma: Floats | None = None
    apriori: Floats | None = None
    apriori_sigma: Floats | None = None
    estimate_matrix: Matrix | None = None
    apriori_matrix: Matrix | None = None
    normal_vector: Floats | None = None
    normal_matrix: Matrix | None = None
    #: SOLUTION/STATISTICS by upper-case name, such as "VARIANCE FACTOR".
    statistics: dict[str, float] = field(default_factory=dict)
    #: FILE/REFERENCE by upper-case name, such as "DESCRIPTION".
    reference: dict[str, str] = field(default_factory=dict)
    comments: tuple[str, ...] = ()
    #: Data lines of the SITE/ blocks that describe equipment and eccentricities, by block name.
    site_blocks: dict[str, tuple[str, ...]] = field(default_factory=dict)
    #: Data lines of every block that the reader does not interpret, by upper-case title without
    #: the +, such as "SOURCE/ID". An index in them counts the rows of `parameters` from one.
    other_blocks: dict[str, tuple[str, ...]] = field(default_factory=dict)
    #: What the reader had to assume or pass over, for the run's notes.
    notes: tuple[str, ...] = ()
    path: str = ""


def column_lists(table: pd.DataFrame, *names: str) -> list[list]:
    """Some columns of a table. For a small one, this is quicker than to take any two of them."""
    cells, places = table.to_numpy(object), table.columns.tolist()
    return [cells[:, places.index(name)].tolist() for name in names]


def without_indexed_blocks(sinex: Sinex) -> Sinex:
    """Drop, with a note, the other blocks that hold only for the parameter rows as they were.

    They are the SOLUTION/ blocks whose lines start with an index.
    """
    indexed = [
        title
        for title, lines in sinex.other_blocks.items()
        if title.startswith("SOLUTION/")
        and title != DISCONTINUITY
        and any(line.split()[0].isdecimal() for line in lines)
    ]
    notes = [f"the block {title} is dropped: its indices no longer hold" for title in indexed]
    kept = {title: lines for title, lines in sinex.other_blocks.items() if title not in indexed}
    return replace(sinex, other_blocks=kept, notes=(*sinex.notes, *notes))
