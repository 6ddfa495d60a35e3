"""Putting the page together. The template escapes all text that comes from files."""

import base64
import io
import json
from pathlib import Path

import pandas as pd
from jinja2 import Environment, FileSystemLoader, StrictUndefined
from matplotlib.figure import Figure

from trfcore.formats.atomic import write_text
from trfcore.geodesy import helmert
from trfcore.report import figures

_NAMES = ("technique", "centre", "code", "site", "from_code", "to_code", "file", "line")
_MOST_ROWS = 200


def _read(path: Path) -> pd.DataFrame:
    # "NA" and "NULL" are fine names for a centre or a station.
    return pd.read_csv(
        path, dtype=dict.fromkeys(_NAMES, str), keep_default_na=False, na_values=[""]
    )


def _image(figure: Figure | None) -> str | None:
    if figure is None:
        return None
    figure.savefig(data := io.BytesIO(), format="png", dpi=110)
    return f"data:image/png;base64,{base64.b64encode(data.getvalue()).decode()}"


def _table(table: pd.DataFrame, decimals: int = 2) -> dict | None:
    if table.empty:
        return None

    def cell(value: object) -> str:
        return (
            ""
            if pd.isna(value)
            else f"{value:z.{decimals}f}"
            if isinstance(value, float)
            else str(value)
        )

    return {
        "headings": list(table),
        "numeric": [pd.api.types.is_numeric_dtype(table[name]) for name in table],
        "rows": [list(map(cell, row)) for row in table.head(_MOST_ROWS).itertuples(index=False)],
        "more": max(len(table) - _MOST_ROWS, 0),
    }


def write_report(results: Path, output: Path) -> None:
    """Write the page for a finished results folder."""
    summary = json.loads((results / "summary.json").read_text(encoding="utf-8"))
    names = list(summary["techniques"])
    for name, figures_of in summary["techniques"].items():
        figures_of["rejected_between_centres"] = int(
            (_read(results / name / "outliers.csv")["centre"] != "*").sum()
        )
    ties, transformations = _read(results / "ties.csv"), _read(results / "transformations.csv")
    parameters = ["technique", *helmert.COLUMNS, *(f"{column}_yr" for column in helmert.COLUMNS)]
    doubted = ties.loc[
        ties["status"] != "used",
        ["site", "from_code", "to_code", "east_mm", "north_mm", "up_mm", "status", "reason"],
    ]
    series = {
        name: _image(figures.helmert_series(_read(results / name / "helmert.csv")))
        for name in names
    }
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=StrictUndefined,
    )
    page = environment.get_template("report.html").render(
        summary=summary,
        notes=_table(_read(results / "notes.csv")[["stage", "technique", "note", "count"]]),
        set_aside=_table(_read(results / "set_aside.csv")),
        network=_image(figures.network_map(_read(results / "frame.csv"))),
        weights=_image(
            figures.centre_weights({name: _read(results / name / "weights.csv") for name in names})
        ),
        series={name: image for name, image in series.items() if image},
        transformations=_table(transformations[parameters]) if len(names) > 1 else None,
        factors=_table(_read(results / "variance_factors.csv").query("estimated == True")),
        ties=_image(figures.tie_residuals(ties)),
        doubted=_table(doubted, 1),
    )
    write_text(output, page)
