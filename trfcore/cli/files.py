"""`trf info` and `trf convert`: single files, recognised by their content."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from trfcore.cli.options import AsJson, NewFile, require_new, say


def info(
    file: Annotated[
        Path, typer.Argument(help="SINEX, SSC, a model file, a series or an HDF5 store.")
    ],
    as_json: AsJson = False,
) -> None:
    """Say what a file holds.

    Example: `trf info igs22P22232.snx.Z`
    """
    from trfcore.description import describe

    facts: dict[str, Any] = describe(file)
    if as_json:
        print(json.dumps(facts, indent=2))
        return
    for name, value in facts.items():
        if isinstance(value, dict):
            value = ", ".join(f"{count} {kind}" for kind, count in value.items())
        for i, text in enumerate((value or ["none"]) if isinstance(value, list) else [value]):
            say(f"{'' if i else name:16}{text}")


def convert(
    file: Annotated[Path, typer.Argument(help="Any file that `trf info` reads.")],
    out: NewFile,
) -> None:
    """Convert a file, and say what the new format cannot carry.

    Example: `trf convert ITRF2020_VLBI.SSC.txt vlbi.csv`
    """
    from trfcore.description import convert_file

    require_new(out, file)
    for lost in convert_file(file, out):
        print(f"Left out: {lost}")
    print(f"Wrote {out}")
