"""The figures of the assessments, maps aside."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from trfcore.assess.hindcast import GOAL_MM, GOAL_MM_YR
from trfcore.assess.spectra import DRACONITIC
from trfcore.geodesy.ellipsoid import LOCAL
from trfcore.report.series_plots import EOP_LABELS
from trfcore.report.style import COLOURS, blank, from_zero, in_time, legend_above, panels, styles

_MOST_CLUSTERS = 4


def veda_histogram(table: pd.DataFrame) -> Figure:
    """Of one comparison's differences of optimal velocities."""
    figure, (row,) = panels(1, 2, 2.2)
    for axes, (weights, own) in zip(row, table.groupby("weights", sort=False), strict=True):
        edges = [*own["from_mm_yr"], own["to_mm_yr"].iloc[-1]]
        for name, colour, dashes in zip(LOCAL, COLOURS, ("-", "--", ":"), strict=False):
            axes.stairs(own[f"{name}_stations"], edges, color=colour, ls=dashes, lw=1.4, label=name)
        axes.set(
            title=f"{weights} weights",
            xlabel="difference of optimal velocities (mm/yr)",
            ylabel="stations",
        )
    legend_above(figure)
    return figure


def eop_differences(table: pd.DataFrame) -> Figure:
    """The frame's EOP less C04's."""
    given = [name for name in EOP_LABELS if (table["quantity"] == name).any()]
    figure, (row,) = panels(1, len(given), 2.0)
    for axes, name in zip(row, given, strict=True):
        in_time(axes, table[table["quantity"] == name], "difference", **styles([name])[name])
        axes.set_ylabel(f"{EOP_LABELS[name]}, less C04")
    return figure


def geocentre(table: pd.DataFrame) -> Figure:
    """Each technique's series by each approach. The noisiest is drawn first, and pale."""
    techniques, looks = (
        table.groupby("technique", sort=False),
        styles(["network shift", "unified", "deformation"]),
    )
    figure, grid = panels(len(techniques), 3, 1.7, sharey="row")
    for row, (technique, own) in zip(grid, techniques, strict=True):
        for axes, axis in zip(row, "xyz", strict=True):
            for name in reversed(looks):
                if len(shown := own[own["approach"] == name]):
                    in_time(
                        axes,
                        shown,
                        f"{axis}_mm",
                        name,
                        alpha=0.5 if name == "deformation" else 1,
                        **looks[name],
                    )
            axes.set_ylabel(f"{axis} (mm)")
        row[0].set_title(technique, loc="left")
    legend_above(figure)
    return figure


def _spectrum(axes: Axes, frequencies: pd.Series, draconitic: bool) -> None:
    for harmonic in range(1, 9):
        if harmonic <= min(frequencies.max(), 2):
            axes.axvline(harmonic, color="0.3", lw=0.7, zorder=0, label="annual, semi-annual")
        if draconitic and harmonic * DRACONITIC <= frequencies.max():
            axes.axvline(
                harmonic * DRACONITIC,
                color="0.3",
                lw=0.7,
                ls=":",
                zorder=0,
                label="GPS draconitic harmonics",
            )
    axes.set(
        xlabel="cycles per year",
        ylabel="amplitude (mm)",
        ylim=(0, None),
        xlim=(0, frequencies.max()),
    )


def spectra(parameters: pd.DataFrame, residuals: pd.DataFrame, gnss: list[str]) -> Figure:
    """Per technique: of origin and scale, and of the residuals."""
    names = list(dict.fromkeys([*parameters.get("technique", []), *residuals.get("technique", [])]))
    figure, grid = panels(len(names), 2, 1.9)
    colours = dict(zip(["tx", "ty", "tz", *LOCAL, "scale"], COLOURS, strict=True))
    for row, name in zip(grid, names, strict=True):
        for axes, table, what in zip(
            row, (parameters, residuals), ("origin and scale", "residuals"), strict=True
        ):
            axes.set_title(f"{name}: {what}", loc="left")
            if table.empty or (own := table[table["technique"] == name]).empty:
                blank(axes, "see the note below")
                continue
            if table is parameters:
                own = (
                    own.pivot(index="cycles_per_year", columns="parameter", values="amplitude_mm")
                    .add_suffix("_mm")
                    .reset_index()
                )
            for label, colour in colours.items():
                if f"{label}_mm" in own:
                    shown = own.dropna(subset=f"{label}_mm")
                    axes.plot(
                        shown["cycles_per_year"],
                        shown[f"{label}_mm"],
                        color=colour,
                        lw=1,
                        label=label,
                    )
            _spectrum(axes, own["cycles_per_year"], name in gnss)
    legend_above(figure)
    return figure


def network_history(table: pd.DataFrame) -> Figure:
    """Stations, datum stations and the network's imbalance through time."""
    columns = {
        "stations": "stations",
        "datum_stations": "core stations",
        "mean_unit_vector": "length of the mean unit vector",
    }
    figure, (row,) = panels(1, 3, 2.2)
    for axes, (column, label) in zip(row, columns.items(), strict=True):
        for name, style in styles(table["technique"]).items():
            in_time(axes, table[table["technique"] == name], column, name, **style)
        from_zero(axes, label)
    legend_above(figure)
    return figure


def baselines(table: pd.DataFrame, fits: pd.DataFrame) -> Figure:
    """Repeatability against length, with the fitted curve."""
    figure, (row,) = panels(1, len(fits), 2.3)
    for axes, fit in zip(row, fits.itertuples(), strict=True):
        own = table[table["technique"] == fit.technique]
        lengths = np.linspace(0, own["length_km"].max() / 1e3)
        axes.plot(own["length_km"] / 1e3, own["repeatability_mm"], ".", ms=3, color=COLOURS[0])
        axes.plot(
            lengths, np.hypot(fit.constant_mm, fit.proportional_ppb * lengths), color=COLOURS[1]
        )
        title = f"{fit.technique}: {fit.constant_mm:.1f} mm, {fit.proportional_ppb:.2f} ppb"
        axes.set(
            title=title, xlabel="length (1000 km)", ylabel="repeatability (mm)", ylim=(0, None)
        )
    return figure


def seasonal_curves(stations: pd.DataFrame, curves: pd.DataFrame) -> Figure:
    """The heights of the largest clusters' stations through the year."""
    sizes = stations.groupby(["technique", "cluster"]).size().nlargest(_MOST_CLUSTERS)
    figure, (row,) = panels(1, len(sizes), 2.1, sharey=True)
    joined = curves.merge(stations[["technique", "code", "point", "cluster"]]).groupby(
        ["technique", "cluster"]
    )
    for axes, (key, size) in zip(row, sizes.items(), strict=True):
        own = joined.get_group(key).pivot(
            index="day_of_year", columns=["code", "point"], values="up_mm"
        )
        axes.plot(own.index, own.to_numpy(), color=COLOURS[5], lw=0.8, label="a station")
        axes.plot(own.index, own.mean(axis=1), color="black", label="their mean")
        axes.set(
            title=f"{key[0]} cluster {key[1]}: {size} stations",
            xlabel="day of year",
            ylabel="up (mm)",
        )
    legend_above(figure)
    return figure


def hindcast(table: pd.DataFrame) -> Figure:
    """The fit of the early frame before its cut-off, and its predictions after."""
    techniques = table.groupby("technique", sort=False)
    figure, grid = panels(len(techniques), 2, 1.9)
    looks = styles(["tx", "ty", "tz", *LOCAL, "scale"])
    for (left, right), (technique, own) in zip(grid, techniques, strict=True):
        for name, style in looks.items():
            axes, column = (left, f"wrms_{name}_mm") if name in LOCAL else (right, f"{name}_mm")
            if column in own and own[column].notna().any():
                axes.plot(
                    own["lead_years"],
                    own[column],
                    ls="",
                    ms=2.5,
                    label=name,
                    rasterized=len(own) > 1500,
                    **style,
                )
        lead = np.array([0, own["lead_years"].max()])
        goal = GOAL_MM + GOAL_MM_YR * lead
        right.fill_between(lead, -goal, goal, color="0.75", zorder=0, label="1 mm + 0.1 mm/yr")
        for axes, label in ((left, "WRMS (mm)"), (right, "datum error (mm)")):
            axes.axvline(0, color="black", lw=0.7)
            axes.set(xlabel="years after the cut-off", ylabel=label)
        left.set_title(technique, loc="left")
        from_zero(left, left.get_ylabel())
    legend_above(figure)
    return figure
