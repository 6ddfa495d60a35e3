"""The report's figures. Each function gives None where there is nothing to show."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from trfcore.geodesy import helmert
from trfcore.geodesy.ellipsoid import to_geodetic
from trfcore.normals.frame import POSITION

#: Okabe and Ito's colours, which readers with any colour vision can tell apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS = "os^DvPX"
_LOCAL = ("east", "north", "up")
_WIDTH = 10


def _styles(names: Sequence[str]) -> dict[str, dict[str, Any]]:
    # Ten centres outlast the colours, so the markers run on at another pace.
    looks = zip(names, cycle(_COLOURS), cycle(_MARKERS[:6]), strict=False)
    return {name: {"color": colour, "marker": marker} for name, colour, marker in looks}


def _figure(height: float) -> Figure:
    return Figure(figsize=(_WIDTH, height), layout="constrained")


def _time_axis(axes: Axes, label: str) -> None:
    axes.xaxis.set_major_locator(locator := AutoDateLocator(minticks=3, maxticks=7))
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    axes.set_ylabel(label)
    axes.grid(alpha=0.3)


def network_map(frame: pd.DataFrame) -> Figure:
    """Every station. Later techniques have larger, open marks, so that co-locations show."""
    figure, stations = _figure(5.4), frame.drop_duplicates(["technique", "code", "point"])
    axes = figure.add_subplot(projection="mollweide")
    for i, (name, style) in enumerate(_styles(stations["technique"].unique()).items()):
        own = stations[stations["technique"] == name]
        longitude, latitude, _ = to_geodetic(own[POSITION].to_numpy())
        size = (3 if len(own) > 200 else 5) + 3.5 * i
        axes.plot(
            longitude,
            latitude,
            ls="",
            ms=size,
            mfc="none" if i else None,
            label=f"{name} ({len(own)})",
            **style,
        )
    axes.grid(alpha=0.3)
    axes.tick_params(labelsize=8, colors="grey")
    figure.legend(loc="outside lower center", ncols=6, frameon=False)
    return figure


def centre_weights(weights: Mapping[str, pd.DataFrame]) -> Figure | None:
    """Sigma factors and WRMS in up, for each technique that has several centres."""
    shown = {name: table for name, table in weights.items() if table["centre"].nunique() > 1}
    if not shown:
        return None
    figure = _figure(0.3 + 2.3 * len(shown))
    for (left, right), (technique, table) in zip(
        figure.subplots(len(shown), 2, squeeze=False), shown.items(), strict=True
    ):
        for centre, style in _styles(table["centre"].unique()).items():
            own = table[table["centre"] == centre]
            for axes, column in ((left, "sigma_factor"), (right, "wrms_up_mm")):
                axes.plot(
                    pd.to_datetime(own["epoch"]), own[column], ls="", ms=3, label=centre, **style
                )
        for axes, label in ((left, "sigma factor"), (right, "WRMS in up (mm)")):
            _time_axis(axes, label)
            axes.set_title(technique, loc="left")
            axes.set_ylim(bottom=0)
        right.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return figure


def helmert_series(table: pd.DataFrame) -> Figure | None:
    """A technique's estimated parameters per epoch, and the scatter that is left."""
    panels = {
        "translation (mm)": helmert.COLUMNS[:3],
        "scale (ppb)": helmert.COLUMNS[3:4],
        "rotation (mas)": helmert.COLUMNS[4:],
        "WRMS (mm)": tuple(f"wrms_{name}_mm" for name in _LOCAL),
    }
    # A parameter without a sigma is one that the technique does not see: it shows no signal.
    shown = {
        label: columns
        for label, columns in panels.items()
        if table.get(f"sigma_{columns[0]}", table[columns[0]]).notna().any()
    }
    if not shown:
        return None
    figure = _figure(2.5)
    for axes, (label, columns) in zip(
        figure.subplots(1, len(shown), squeeze=False)[0], shown.items(), strict=True
    ):
        for column, style in _styles(columns).items():
            axes.plot(
                pd.to_datetime(table["epoch"]),
                table[column],
                ls="",
                ms=3,
                label=column.split("_")[-2],
                **style,
            )
        _time_axis(axes, label)
        if len(columns) > 1:
            axes.legend(
                loc="lower center",
                bbox_to_anchor=(0.5, 1),
                ncols=3,
                frameon=False,
                handletextpad=0,
                columnspacing=0.8,
            )
    return figure


def tie_residuals(ties: pd.DataFrame) -> Figure | None:
    """Surveyed less adjusted vectors. Those not used in full stand on a grey band."""
    ties = ties[ties["status"] != "unmatched"].reset_index(drop=True)
    if ties.empty:
        return None
    figure = _figure(4)
    axes = figure.add_subplot()
    for name, style in _styles(_LOCAL).items():
        axes.plot(ties[f"{name}_mm"], ls="", ms=4, label=name, **style)
    for i, row in enumerate(np.flatnonzero(ties["status"] != "used")):
        axes.axvspan(
            row - 0.5,
            row + 0.5,
            color="0.88",
            zorder=0,
            label=None if i else "down-weighted or rejected",
        )
    if len(ties) <= 70:
        axes.set_xticks(
            ties.index,
            (ties["from_code"] + " to " + ties["to_code"]).str.replace("$", r"\$"),
            rotation=90,
            fontsize=7,
        )
    else:
        axes.set_xlabel("row of ties.csv, unmatched ones aside")
    axes.set_ylabel("surveyed less adjusted (mm)")
    axes.grid(alpha=0.3, axis="y")
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    return figure
