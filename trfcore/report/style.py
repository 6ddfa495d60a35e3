"""How every figure looks."""

from collections.abc import Iterable
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

#: Okabe and Ito's colours, which readers with any colour vision can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS = "os^DvP"
#: Names from files are plain text, and fonts are embedded in a form that journals take.
SETTINGS: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 10,
    "text.parse_math": False,
    "pdf.fonttype": 42,
}
_WIDTH = 10
#: More points than this are drawn small, and as an image within a PDF.
_CROWDED = 1500


def styles(names: Iterable[str]) -> dict[str, dict[str, Any]]:
    """A colour and a marker for each name. Ten centres outlast the colours, but not the pairs."""
    looks = zip(dict.fromkeys(names), cycle(COLOURS), cycle(_MARKERS), strict=False)
    return {name: {"color": colour, "marker": marker} for name, colour, marker in looks}


def panels(rows: int, columns: int, height: float, **shared: Any) -> tuple[Figure, np.ndarray]:
    """A figure of the page's width, and its grid of axes, each row `height` inches high."""
    figure = Figure(figsize=(_WIDTH, 0.4 + rows * height), layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False, **shared)
    for axes in grid.flat:
        axes.grid(alpha=0.3)
    return figure, grid


def in_time(axes: Axes, table: pd.DataFrame, column: str, label: str = "", **style: Any) -> None:
    """A column against the table's `epoch`."""
    crowded = len(table) > _CROWDED
    times, size = pd.to_datetime(table["epoch"]), 1 if crowded else 2.5 if len(table) > 20 else 4
    axes.plot(times, table[column], ls="", ms=size, rasterized=crowded, label=label, **style)
    axes.xaxis.set_major_locator(locator := AutoDateLocator(minticks=3, maxticks=7))
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))


def from_zero(axes: Axes, label: str) -> None:
    """The vertical axis of something that is never negative."""
    top = axes.dataLim.ymax
    axes.set(ylabel=label, ylim=(0, 1.08 * top if 0 < top < np.inf else 1))


def legend_above(figure: Figure) -> None:
    """One entry for each label in the figure."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    figure.legend(
        entries.values(),
        entries,
        loc="outside upper center",
        ncols=9,
        columnspacing=1.2,
        frameon=False,
    )


def blank(axes: Axes, why: str) -> None:
    """Say why a place in a grid has nothing to show."""
    axes.axis("off")
    axes.text(0.5, 0.5, why, ha="center", va="center", color="0.35", transform=axes.transAxes)
