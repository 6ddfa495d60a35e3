"""Putting the page together. The template escapes all text that comes from files."""

import base64
from collections import defaultdict
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import pandas as pd
import yaml
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from trfcore.formats.atomic import atomic_path, write_text
from trfcore.formats.tables.writing import write_csv
from trfcore.report import frame_sections
from trfcore.report.assessment_sections import Assessments
from trfcore.report.panels import Plot, Section
from trfcore.report.rendering import render, small_font
from trfcore.report.sigma_section import sigmas
from trfcore.report.station_series import station_series
from trfcore.results.folder import ResultsFolder
from trfcore.results.headlines import headlines, verdict
from trfcore.results.histories import histories

_MOST_LINES = 40


def sections(folder: ResultsFolder) -> list[Section]:
    """Those that have something to show or to explain, in the page's order."""
    judged = Assessments(folder)
    every = [
        frame_sections.overview(folder),
        frame_sections.network(folder, frame_sections.station_table(folder)),
        judged.comparison(),
        frame_sections.epochs(folder),
        sigmas(folder),
        frame_sections.further_parameters(folder),
        judged.geocentre(),
        frame_sections.combination(folder),
        judged.earth_orientation(),
        judged.datum(),
        judged.coverage(),
        judged.prediction(),
        judged.plates(),
        frame_sections.provenance(folder),
    ]
    return [section for section in every if section.panels or section.notes]


def _stations(folder: ResultsFolder) -> dict[str, list[dict[str, Any]]]:
    """By code: the series and the history of each station that has it."""
    smoothed = folder.table("epoch_frames")
    series = {name: station_series(folder.stack(name), smoothed) for name in folder.techniques}
    found = defaultdict(list)
    for (technique, code, point), history in histories(folder).items():
        parts = [
            (
                part,
                lines
                if len(lines) <= _MOST_LINES
                else [*lines[:_MOST_LINES], f"all {len(lines)}: trf explain {code}"],
            )
            for part, lines in history.items()
        ]
        found[code].append(
            {
                "name": f"{code} {point} ({technique})",
                "history": parts,
                "series": series[technique].get((code, point)),
            }
        )
    return found


def write_report(
    results: Path, page: Path, index: Path, mapper: Callable[..., Iterable[dict[str, bytes]]] = map
) -> None:
    """Write the page of a finished results folder; and its figures, beside their `index`."""
    folder = ResultsFolder(results)
    parts = sections(folder)
    plots = [panel for section in parts for panel in section.panels if isinstance(panel, Plot)]
    images = {}
    with small_font():
        drawn = list(mapper(render, [plot.draw for plot in plots]))
    for plot, files in zip(plots, drawn, strict=True):
        images[plot.name] = f"data:image/png;base64,{base64.b64encode(files['png']).decode()}"
        for form, data in files.items():
            with atomic_path(index.with_name(f"{plot.name}.{form}")) as partial:
                partial.write_bytes(data)
    rows = [(f"{each.name}.pdf", f"{each.name}.png", each.title, each.caption) for each in plots]
    write_csv(index, pd.DataFrame(rows, columns=["pdf", "png", "title", "caption"]))

    loader = FileSystemLoader(Path(__file__).parent / "templates")
    environment = Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    lines = headlines(folder)
    text = environment.get_template("report.html").render(
        summary=folder.summary,
        verdict=verdict(lines),
        headlines=lines,
        sections=parts,
        images=images,
        stations=_stations(folder),
        config=yaml.safe_dump(folder.provenance["config"], sort_keys=False, allow_unicode=True),
    )
    write_text(page, text)
