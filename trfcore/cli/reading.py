"""Commands that read finished results."""

import difflib
import json
from pathlib import Path
from typing import Annotated

import typer

from trfcore.cli.options import AsJson, Out, say
from trfcore.errors import TrfError


def explain(
    code: Annotated[str, typer.Argument(help="The station's code.")],
    results: Annotated[Path, typer.Option(help="The folder of a finished run.")] = Path("results"),
    as_json: AsJson = False,
) -> None:
    """One station's history: its centres, segments, jumps, sigmas, models, biases, rejections and ties.

    Example: `trf explain G002 --results trf-demo`
    """
    from trfcore.results.folder import ResultsFolder
    from trfcore.results.histories import histories

    folder = ResultsFolder(results)
    if not (told := histories(folder, code.upper())):
        close = difflib.get_close_matches(
            code.upper(), folder.table("frame")["code"].unique().tolist()
        )
        raise TrfError(
            f"no input of {results} has a station {code}"
            + (f". Did you mean {' or '.join(close)}?" if close else "")
        )
    if as_json:
        names = ("technique", "code", "point")
        rows = [
            dict(zip(names, key, strict=True))
            | {part.lower(): lines for part, lines in history.items()}
            for key, history in told.items()
        ]
        print(json.dumps(rows, indent=1))
        return
    for (technique, name, point), history in told.items():
        say(f"{name} {point} ({technique}{', simulated' * folder.summary['simulated']})")
        for part, lines in history.items():
            say(*(f"  {'' if i else part:12}{line}" for i, line in enumerate(lines)))


def diff(
    results_a: Annotated[Path, typer.Argument(help="The folder of a finished run.")],
    results_b: Annotated[Path, typer.Argument(help="Another.")],
    top: Annotated[int, typer.Option(min=1, help="How many rows of each table to print.")] = 10,
    as_json: AsJson = False,
    out: Out = None,
) -> None:
    """What a change did: the config and inputs that differ, the datum, the stations that moved.

    Example: `trf diff results results-without-psd`
    """
    from trfcore.assess.changes import frame_changes, periodic_changes, setting_changes
    from trfcore.assess.findings import attempt
    from trfcore.cli.printing import deliver, parameter_table, show
    from trfcore.formats.frames import read_stored_frame
    from trfcore.geodesy.epochs import from_decimal_year
    from trfcore.results.folder import ResultsFolder
    from trfcore.results.states import read_states

    a, b = ResultsFolder(results_a), ResultsFolder(results_b)
    year, findings = a.summary["reference_epoch"], setting_changes(a.provenance, b.provenance)
    first, second = (read_states(each.path / "frame.h5", borrowed=True) for each in (a, b))
    moved = attempt(
        lambda: frame_changes(first, second, from_decimal_year(year)), "change of the frame"
    )
    waves = periodic_changes(
        *(read_stored_frame(it.path / "frame.h5", "covariance") for it in (a, b))
    )
    findings.tables |= moved.tables | waves.tables
    findings.notes += moved.notes + waves.notes
    if not as_json:
        tables = findings.tables
        say(f"A is {results_a}, and B is {results_b}.")
        for name, title, same in (
            ("config", "Config", "The configs are the same."),
            ("inputs", "Input files", "The input files are the same."),
        ):
            show(title, tables[name], max(top, 30))
            say(*["", same] * tables[name].empty)
        if moved.tables:
            show(
                f"Change of datum at {year}, B minus A",
                parameter_table(tables["datum"], "technique"),
            )
            show("Stations that moved most, after that change of datum", tables["stations"], top)
            say(*["", "No station moved beyond that."] * tables["stations"].empty)
        show("Change of the periodic terms' datum", tables.get("periodic_datum"))
        show(
            "Periodic terms that changed most, after that change of datum",
            tables.get("periodic"),
            top,
        )
    deliver(findings, as_json, out)
