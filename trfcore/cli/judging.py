"""Commands that judge frames and solutions made anywhere."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from trfcore.cli.options import AnyFrame, AsJson, Out, Year, numbers, say, station_codes
from trfcore.errors import TrfError, UnsupportedError

if TYPE_CHECKING:
    from trfcore.assess.plates import Region
    from trfcore.normals.states import States


class Weights(StrEnum):
    """How a comparison weighs its stations."""

    unit = "unit"
    diagonal = "diagonal"
    full = "full"


class Technique(StrEnum):
    """The kinds of technique."""

    gnss = "gnss"
    slr = "slr"
    vlbi = "vlbi"
    doris = "doris"


def absent_stations(codes: set[str], *frames: "States") -> list[str]:
    """A note for each frame that lacks some of the listed stations."""
    return [
        f"listed, but not in {frame.name}: {', '.join(absent)}"
        for frame in frames
        if (absent := sorted(codes - set(frame.table["code"])))
    ]


def compare(
    a: AnyFrame,
    b: AnyFrame,
    epoch: Annotated[
        Year,
        typer.Option(
            min=1951, max=2100, help="Decimal year of the parameters. Default: A's epoch."
        ),
    ] = None,
    weights: Annotated[
        Weights, typer.Option(help="How the stations are weighed.")
    ] = Weights.diagonal,
    stations: Annotated[
        str | None, typer.Option(help="Only these: codes with commas, or a file.")
    ] = None,
    threshold: Annotated[
        float, typer.Option(min=1, help="Reject a station beyond this many sigmas.")
    ] = 3.0,
    as_json: AsJson = False,
    out: Out = None,
) -> None:
    """The Helmert transformation from A to B (B minus A), with residuals and VEDA.

    Example: `trf compare ITRF2014_GNSS.SSC.txt results/frame.snx --epoch 2015 --out tables`
    """
    from trfcore.assess import comparison
    from trfcore.cli.printing import deliver, parameter_table, records, show
    from trfcore.formats.notes import collected_notes
    from trfcore.geodesy.epochs import from_decimal_year
    from trfcore.results.states import read_states

    with collected_notes() as notes:
        first, second = read_states(a), read_states(b)
        if stations is not None:
            codes = station_codes(stations)
            notes += absent_stations(codes, first, second)
            first = first.only(codes)
    at = None if epoch is None else from_decimal_year(epoch)
    findings = comparison.compare(first, second, at, weights.value, threshold)
    findings.notes[:0] = notes
    tables = findings.tables
    head = records(tables["comparison"])[0]
    if not as_json:
        say(f"{b.name} minus {a.name}, at {head['epoch']}")
        show("Parameters", parameter_table(tables["comparison"], "technique"))
        show(
            "Fit",
            tables["comparison"]
            .filter(regex="^(technique|points|rejected|wrms)")
            .dropna(axis=1, how="all"),
        )
        residuals = tables["comparison_residuals"]
        worst = residuals.loc[(residuals.filter(regex="_mm$") ** 2).sum(axis=1).nlargest(8).index]
        show(
            "Largest residuals (all: --out DIR)",
            worst.filter(regex="^code|^domes|_mm|^used").dropna(axis=1, how="all"),
        )
        if "veda" in tables:
            show("VEDA", parameter_table(tables["veda"], "rates"))
            show("Differences of the optimal velocities", tables["veda_statistics"])
    deliver(findings, as_json, out, head)


def diagnose(
    file: Annotated[Path, typer.Argument(help="A SINEX solution or normal equation, or a frame.")],
    technique: Annotated[
        Technique | None, typer.Option(help="Default: as the header says.")
    ] = None,
    as_given: Annotated[
        bool, typer.Option("--as-given", help="Leave the reported constraints in.")
    ] = False,
    as_json: AsJson = False,
    out: Out = None,
) -> None:
    """What a file's matrix says about the datum: defects, hidden constraints, collinearity.

    Example: `trf diagnose gnss/cod/cod21420.snx.gz`
    """
    import numpy as np

    from trfcore.api import read_document
    from trfcore.assess.datum import SCOPE, frame_datum
    from trfcore.assess.equations import diagnose_document
    from trfcore.cli.printing import deliver, parameter_table, show
    from trfcore.formats.frames import is_stored_frame
    from trfcore.results.states import read_states

    try:
        if is_stored_frame(file):
            raise UnsupportedError("a frame under minimum constraints has no normal matrix")
        findings = diagnose_document(document := read_document(file), technique, as_given)
        findings.notes.append(SCOPE)
        if (document.parameters["type"] == "VELX").any() and (
            states := read_states(file)
        ).has_matrix:
            findings.tables.update(frame_datum(states, float(np.median(states.epochs))).tables)
    except UnsupportedError as error:
        if not (states := read_states(file)).has_matrix:
            raise TrfError(f"{file} cannot be diagnosed: {error}") from None
        findings = frame_datum(states, float(np.median(states.epochs)))
        findings.notes.append(f"only the sigmas of its datum are given: {error}")
    if not as_json and "datum" in (tables := findings.tables):
        show(file.name, tables["datum"])
        show(
            "Helmert directions, in mm at the surface",
            tables["datum_directions"].drop(columns=["largest_cosine", "sigma_fit_weighted_mm"]),
        )
        show("Weakest modes of the network", tables["datum_eigenvectors"])
        show("Condition indices", tables["datum_conditioning"], 5)
        show(
            "Most inflated parameters",
            tables["datum_parameters"].nlargest(8, "inflation_constrained"),
        )
    if not as_json and "datum_frame" in findings.tables:
        show(file.name, parameter_table(findings.tables["datum_frame"], "stations"))
    deliver(findings, as_json, out)


def region_of(text: str) -> "Region":
    """`box:WEST,SOUTH,EAST,NORTH`, or codes with commas, or a file that lists them."""
    from trfcore.assess.plates import Region

    if not text.lower().startswith("box:"):
        return Region(stations=station_codes(text))
    box = numbers(text[4:], 4, "box:WEST,SOUTH,EAST,NORTH in degrees")
    if not -90 <= box[1] < box[3] <= 90:
        raise TrfError(f"'{text}' is not box:WEST,SOUTH,EAST,NORTH, with south below north")
    return Region(box=box)


def plates(
    frame: AnyFrame,
    regions: Annotated[
        list[str],
        typer.Argument(
            help="Each is `NAME=box:WEST,SOUTH,EAST,NORTH`, `NAME=CODE,CODE,...` or `NAME=FILE`."
        ),
    ],
    as_json: AsJson = False,
    out: Out = None,
) -> None:
    """Each region's Euler vector, and whether two regions are one rigid plate.

    Example: `trf plates ITRF2014_GNSS.SSC.txt west=box:112,-44,133,-10 east=box:133,-44,155,-10`
    """
    from trfcore.assess.plates import assess_plates
    from trfcore.cli.printing import deliver, show
    from trfcore.results.states import read_states

    named = {text.partition("=")[0]: region_of(text.split("=", 1)[-1]) for text in regions}
    if len(named) < len(regions):
        raise TrfError("two regions have the same name")
    findings = assess_plates(read_states(frame), named)
    if not findings.tables:
        raise TrfError("; ".join(findings.notes))
    if not as_json:
        show("Euler vectors", findings.tables["plates"])
        show("Rigidity", findings.tables.get("plate_rigidity"))
    deliver(findings, as_json, out)


def network(frame: AnyFrame, as_json: AsJson = False, out: Out = None) -> None:
    """A frame's coverage of the Earth and of its years, and its stations' classes.

    Example: `trf network SLRF2020.snx --out tables`
    """
    from trfcore.assess.findings import for_each
    from trfcore.assess.network import coverage
    from trfcore.cli.printing import deliver, show
    from trfcore.results.states import read_states

    states = read_states(frame)
    parts = {
        name or "not named": states.take(rows)
        for name, rows in states.table.groupby("technique").indices.items()
    }
    findings = for_each("technique", parts, coverage)
    if not as_json:
        show(frame.name, findings.tables["network"])
    deliver(findings, as_json, out)
