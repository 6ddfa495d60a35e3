"""Stations on the world."""

from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import imread

from trfcore.report.style import COLOURS, legend_above, panels, styles

_PLACE = ["longitude_deg", "latitude_deg"]


@cache
def _world() -> np.ndarray | None:
    """Natural Earth's relief, which cartopy carries, in pale greys. Nothing is downloaded."""
    package = find_spec("cartopy")
    images = (
        Path(package.origin or "").parent.glob("data/raster/natural_earth/*.png") if package else []
    )
    if (path := next(iter(images), None)) is None:
        return None
    red, _, blue = np.moveaxis(imread(path)[..., :3], -1, 0)
    land = np.clip((red - blue + 0.2) / 0.15, 0, 1)[..., None]
    colours = land * np.array([217, 214, 207, 255]) + (1 - land) * np.array([247, 250, 255, 255])
    return colours.round().astype(np.uint8)


def _map(stations: pd.DataFrame) -> tuple[Figure, Axes]:
    """Of the whole world, or of the region that the stations keep to."""
    figure, ((axes,),) = panels(1, 1, 4.8)
    figure.set_layout_engine("compressed")
    low, high = stations[_PLACE].min().to_numpy(), stations[_PLACE].max().to_numpy()
    reach = np.array([2, 1]) * max(0.6 * (high - low)[0] / 2, 0.6 * (high - low)[1], 5)
    limits = (
        ((low + high) / 2)[:, None] + np.outer(reach, [-1, 1])
        if reach[1] < 50
        else [(-180, 180), (-90, 90)]
    )
    if (image := _world()) is not None:
        axes.imshow(image, extent=(-180, 180, -90, 90), interpolation="bilinear")
    axes.set(
        xlim=limits[0],
        ylim=limits[1],
        aspect="equal",
        xlabel="longitude (°)",
        ylabel="latitude (°)",
    )
    return figure, axes


def _round(size: float) -> float:
    """The nearest of 1, 2, 5, 10..."""
    steps = np.outer(10.0 ** np.arange(-3, 5), [1, 2, 5]).ravel()
    return float(steps[np.abs(np.log(steps / max(size, 1e-3))).argmin()])


def _mark(axes: Axes, stations: pd.DataFrame, label: str, **style: Any) -> None:
    if len(stations):
        axes.plot(
            *stations[_PLACE].to_numpy().T, ls="", label=f"{label} ({len(stations)})", **style
        )


def network(stations: pd.DataFrame) -> Figure:
    """Later techniques have larger, open marks, so that they show at a common site."""
    figure, axes = _map(stations)
    for i, (name, style) in enumerate(styles(stations["technique"]).items()):
        own = stations[stations["technique"] == name]
        _mark(
            axes,
            own,
            name,
            ms=(3 if len(own) > 200 else 5) + 3.5 * i,
            mfc="none" if i else None,
            **style,
        )
    _mark(axes, stations[stations["core"]], "in the core", marker=".", ms=2.5, color="black")
    legend_above(figure)
    return figure


def colocations(sites: pd.DataFrame) -> Figure:
    """Sites by their count of `techniques`, crossed where no tie is in use."""
    figure, axes = _map(sites)
    for count, style in styles(map(str, sorted(sites["techniques"]))).items():
        _mark(
            axes,
            sites[sites["techniques"] == int(count)],
            f"{count} techniques",
            ms=3 + 1.5 * int(count),
            **style,
        )
    _mark(axes, sites[~sites["tied"]], "no tie in use", marker="x", ms=11, color="black")
    legend_above(figure)
    return figure


def vectors(table: pd.DataFrame, unit: str) -> Figure:
    """East and north as arrows, and up as colour. `unit` is "mm" or "mm/yr"."""
    east, north, up = (f"{name}_{unit.replace('/', '_')}" for name in ("east", "north", "up"))
    table = table.dropna(subset=east)
    shown = table[table["used"]] if "used" in table else table
    figure, axes = _map(table)
    limit = _round(shown[up].abs().quantile(0.9))
    marks = axes.scatter(
        shown[_PLACE[0]],
        shown[_PLACE[1]],
        c=shown[up],
        s=16 if len(shown) > 200 else 45,
        cmap="PuOr_r",
        vmin=-limit,
        vmax=limit,
        edgecolors="0.35",
        linewidths=0.4,
    )
    figure.colorbar(marks, label=f"up ({unit})", shrink=0.7, pad=0.01, extend="both")
    size = _round(np.hypot(shown[east], shown[north]).quantile(0.8))
    arrows = axes.quiver(
        *shown[[*_PLACE, east, north]].to_numpy().T, color=COLOURS[0], scale=size * 28, width=0.0018
    )
    axes.set_title(" ")  # keeps room for the key
    axes.quiverkey(arrows, 0.93, 1.03, size, f"{size:g} {unit}", labelpos="W")
    if len(shown) < len(table):
        _mark(axes, table[~table["used"]], "left out of the fit", marker="x", ms=4, color="0.3")
        axes.legend(loc="lower left", bbox_to_anchor=(0, 0.99), frameon=False, borderaxespad=0)
    return figure


def seasonal_peaks(table: pd.DataFrame) -> Figure:
    """When the height is greatest, at the stations whose curve stands above its noise."""
    figure, axes = _map(table)
    clear = table[table["cluster"] > 0].sort_values("amplitude_up_mm", ascending=False)
    _mark(axes, table[table["cluster"] == 0], "no clear curve", marker=".", ms=3, color="0.4")
    size = _round(clear["amplitude_up_mm"].median())
    marks = axes.scatter(
        clear[_PLACE[0]],
        clear[_PLACE[1]],
        c=clear["peak_up_day"],
        s=(25 if len(clear) > 200 else 70) * clear["amplitude_up_mm"] / size,
        cmap="twilight",
        vmin=0,
        vmax=365,
        edgecolors="0.2",
        linewidths=0.4,
    )
    axes.scatter(
        [],
        [],
        s=25 if len(clear) > 200 else 70,
        c="white",
        edgecolors="0.2",
        label=f"amplitude of {size:g} mm",
    )
    figure.colorbar(marks, label="day of year of the highest position", shrink=0.7, pad=0.01)
    legend_above(figure)
    return figure
