"""What a section of the page is made of."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial

import pandas as pd
from matplotlib.figure import Figure

#: The rows of a table that go into the page. Its file has them all.
MOST_ROWS = 1000
_TIME = re.compile(r"(?<=^\d{4}-\d\d-\d\d)T[\d:]{8}$")
_UNITS = {
    "mm_yr": "mm/yr",
    "mas_yr": "mas/yr",
    "ppb_yr": "ppb/yr",
    "deg_myr": "°/Myr",
    "km2": "km²",
    "deg": "°",
    "percent": "%",
}
_UNITS |= {unit: unit for unit in ("mm", "mas", "ppb", "km", "m", "years", "sigmas")}


@dataclass(frozen=True)
class Plot:
    """A figure, under the name of its files."""

    name: str
    title: str
    caption: str
    draw: Callable[[], Figure]


def plot(
    name: str, title: str, caption: str, draw: Callable[..., Figure], *data: object
) -> list[Plot]:
    """A figure; or none, if all of its tables are empty."""
    filled = any(len(each) for each in data if isinstance(each, pd.DataFrame))
    return [Plot(name, title, caption, partial(draw, *data))] * filled


@dataclass(frozen=True)
class Table:
    """Cells as text. A `folded` table shows its title until it is opened."""

    title: str
    caption: str
    file: str
    headings: list[str]
    numeric: list[bool]
    rows: list[list[str]]
    more: int
    folded: bool
    #: The columns that name a station.
    codes: list[bool]


def _heading(column: str) -> str:
    unit = next((each for each in _UNITS if column.endswith(f"_{each}")), None)
    return (
        column.replace("_", " ")
        if unit is None
        else f"{column[: -len(unit) - 1].replace('_', ' ')} ({_UNITS[unit]})"
    )


def _cell(value: object, decimals: int) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return "" if value != value else "∞" if value == float("inf") else f"{value:z.{decimals}f}"
    return "" if value is None or value is pd.NA else _TIME.sub("", str(value))


def table(
    title: str,
    rows: pd.DataFrame,
    file: str,
    caption: str = "",
    decimals: int = 2,
    folded: bool = False,
    most: int = MOST_ROWS,
) -> list[Table]:
    """A table without its empty columns; or none, if it has no rows."""
    if rows.empty:
        return []
    rows = rows.loc[:, (rows.notna() & (rows.astype(str) != "")).any()]
    digits = [decimals + bool(re.search("_(mas|ppb)", name)) for name in rows]
    cells = [
        list(map(_cell, row, digits)) for row in rows.head(most).astype(object).to_numpy().tolist()
    ]
    numeric = [rows[name].dtype.kind in "if" for name in rows]
    codes = [name in ("code", "from_code", "to_code") for name in rows]
    return [
        Table(
            title,
            caption,
            file,
            list(map(_heading, rows)),
            numeric,
            cells,
            len(rows) - len(cells),
            folded,
            codes,
        )
    ]


@dataclass(frozen=True)
class Section:
    """Figures and tables, then notes on what they lack. With neither, it is left out."""

    title: str
    panels: list[Plot | Table]
    notes: list[str]

    @classmethod
    def of(cls, title: str, *parts: Iterable[Plot | Table], notes: Iterable[str] = ()) -> "Section":
        """From what `plot` and `table` give."""
        return cls(title, [panel for part in parts for panel in part], list(notes))

    @property
    def anchor(self) -> str:
        """Its name in links."""
        return self.title.lower().replace(" ", "-")
