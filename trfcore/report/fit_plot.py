"""One station's series, its model and its residuals, as a figure of its own."""

from collections.abc import Mapping
from pathlib import Path

import matplotlib
import pandas as pd

from trfcore.formats.atomic import atomic_path
from trfcore.geodesy.ellipsoid import LOCAL
from trfcore.geodesy.epochs import DAYS_PER_YEAR, to_iso
from trfcore.report.style import COLOURS, SETTINGS, in_time, legend_above, panels


def plot_fit(path: Path, tables: Mapping[str, pd.DataFrame], title: str) -> None:
    """Draw the tables of `assess.station_fit`, less its longest-lasting velocity, by the name's ending."""
    points, velocities = tables["points"], tables["velocities"]
    spans = velocities["data_end"] - velocities["data_start"]
    longest = velocities[spans == spans.max()].drop_duplicates("component").set_index("component")
    years = (points["epoch"] - points["epoch"].iloc[0]) / DAYS_PER_YEAR
    points = points.assign(epoch=pd.to_datetime(to_iso(points["epoch"])))
    used, breaks = points["used"], pd.to_datetime(to_iso(tables["breaks"]["epoch"]))
    with matplotlib.rc_context(SETTINGS):
        figure, grid = panels(3, 2, 2.2, sharex=True)
        for name, (left, right) in zip(LOCAL, grid, strict=True):
            rate = 1e3 * longest["velocity"].get(name, 0.0)
            line = rate * years + (points[f"model_{name}_mm"] - rate * years).median()
            shown = points.assign(
                data=points[f"{name}_mm"] - line, model=points[f"model_{name}_mm"] - line
            )
            for axes, column in ((left, "data"), (right, f"residual_{name}_mm")):
                in_time(axes, shown[used], column, "used", color=COLOURS[0], marker="o")
                # The scale is that of the good points: one blunder can be metres.
                axes.set_ylim(limits := axes.get_ylim())
                outliers = shown[~used].assign(at=shown[column][~used].clip(*limits))
                in_time(
                    axes,
                    outliers,
                    "at",
                    "outlier",
                    color=COLOURS[1],
                    marker="x",
                    clip_on=False,
                    in_layout=False,
                )
                for time in breaks:
                    axes.axvline(time, color=COLOURS[2], lw=0.8, ls="--", label="break")
            left.plot(shown["epoch"], shown["model"], color="black", lw=1, label="model")
            left.set_ylabel(f"{name.capitalize()} (mm)\nless {rate:.2f} mm/yr")
        grid[0, 0].set_title(title)
        grid[0, 1].set_title("Residuals (mm)")
        legend_above(figure)
        with atomic_path(path) as partial:
            figure.savefig(partial, format=path.suffix[1:].lower(), dpi=130)
