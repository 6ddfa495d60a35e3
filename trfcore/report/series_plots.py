"""The figures of the adjustment itself: weights, parameters per epoch, ties and EOP."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from trfcore.geodesy import helmert
from trfcore.geodesy.ellipsoid import LOCAL
from trfcore.report.style import blank, from_zero, in_time, legend_above, panels, styles

#: An epoch with this many times the median sigma would flatten the others in a plot.
_WEAK_EPOCH = 10
EOP_LABELS = {
    "xp_mas": "x pole (mas)",
    "yp_mas": "y pole (mas)",
    "ut1_utc_ms": "UT1-UTC (ms)",
    "lod_ms": "LOD (ms)",
}


def centre_weights(table: pd.DataFrame) -> Figure:
    """Sigma factors, and WRMS about the combination, of each technique's centres."""
    techniques = table.groupby("technique", sort=False)
    table = table.assign(horizontal=np.hypot(table["wrms_east_mm"], table["wrms_north_mm"]))
    columns = {
        "sigma_factor": "sigma factor",
        "horizontal": "horizontal WRMS (mm)",
        "wrms_up_mm": "WRMS in up (mm)",
    }
    figure, grid = panels(len(techniques), 3, 1.9)
    for row, (technique, rows) in zip(grid, techniques.groups.items(), strict=True):
        own = table.loc[rows]
        for axes, (column, label) in zip(row, columns.items(), strict=True):
            for centre, style in styles(own["centre"]).items():
                in_time(axes, own[own["centre"] == centre], column, centre, **style)
            from_zero(axes, label)
        row[0].set_title(technique, loc="left")
        row[-1].legend(
            loc="center left",
            bbox_to_anchor=(1, 0.5),
            frameon=False,
            ncols=1 + own["centre"].nunique() // 8,
        )
    return figure


def helmert_series(table: pd.DataFrame) -> Figure:
    """Each technique's origin and scale per epoch, and the scatter that is left."""
    groups = {
        "translation (mm)": dict(zip("xyz", helmert.COLUMNS[:3], strict=True)),
        "scale (ppb)": {"scale": "scale_ppb"},
        "WRMS (mm)": {name: f"wrms_{name}_mm" for name in LOCAL},
    }
    techniques = table.groupby("technique", sort=False)
    figure, grid = panels(len(techniques), 3, 1.9)
    looks = styles([*"xyz", *LOCAL, "scale"])
    for row, (technique, own) in zip(grid, techniques, strict=True):
        for axes, (label, columns) in zip(row, groups.items(), strict=True):
            # A parameter without a sigma only tells in which datum the file came.
            first = next(iter(columns.values()))
            if (shown := own[own.get(f"sigma_{first}", own[first]).notna()]).empty:
                blank(axes, f"{label.partition(' ')[0]} is not estimated per epoch")
                continue
            if (sigmas := shown.get(f"sigma_{first}")) is not None:
                shown = shown[sigmas <= _WEAK_EPOCH * sigmas.median()]
            for name, column in columns.items():
                in_time(axes, shown, column, name, **looks[name])
            axes.set_ylabel(label)
        from_zero(row[-1], row[-1].get_ylabel())
        row[0].set_title(technique, loc="left")
    legend_above(figure)
    return figure


def further_parameters(table: pd.DataFrame) -> Figure:
    """One panel per technique and type: each estimate as a bar over its span."""
    kinds = table.groupby(["technique", "type", "unit"], sort=False)
    figure, grid = panels(len(kinds), 1, 1.9)
    for (axes,), ((technique, name, unit), own) in zip(grid, kinds, strict=True):
        start, end = pd.to_datetime(own["start"]), pd.to_datetime(own["end"])
        colour = styles([name])[name]["color"]
        axes.hlines(own["value"], start, end, color=colour, lw=1)
        axes.errorbar(
            start + (end - start) / 2,
            own["value"],
            own["sigma"],
            fmt=".",
            color=colour,
            ms=3,
            lw=0.6,
        )
        axes.set_ylabel(f"{name} ({unit})")
        axes.set_title(technique, loc="left")
    return figure


def tie_residuals(ties: pd.DataFrame) -> Figure:
    """Surveyed less adjusted vectors. Those not used in full stand on a grey band."""
    ties = ties.reset_index(drop=True)
    figure, ((axes,),) = panels(1, 1, 3.4)
    for name, style in styles(LOCAL).items():
        axes.plot(ties[f"{name}_mm"], ls="", ms=4, label=name, **style)
    for row in np.flatnonzero(ties["status"] != "used"):
        axes.axvspan(
            row - 0.5, row + 0.5, color="0.88", zorder=0, label="down-weighted or rejected"
        )
    if len(ties) <= 70:
        axes.set_xticks(
            ties.index, ties["from_code"] + " to " + ties["to_code"], rotation=90, fontsize=7
        )
    else:
        axes.set_xlabel("row of ties.csv, unmatched ones aside")
    axes.set_ylabel("surveyed less adjusted (mm)")
    legend_above(figure)
    return figure


def earth_orientation(table: pd.DataFrame) -> Figure:
    """The combined series above, and their sigmas below."""
    given = {name: label for name, label in EOP_LABELS.items() if table[name].notna().any()}
    figure, grid = panels(2, len(given), 1.7)
    for (above, below), (name, label) in zip(grid.T, given.items(), strict=True):
        for axes, column, text in (
            (above, name, label),
            (below, f"sigma_{name}", f"sigma of {label}"),
        ):
            in_time(axes, table.dropna(subset=name), column, **styles([name])[name])
            axes.set_ylabel(text)
        from_zero(below, below.get_ylabel())
    return figure
