"""`trf info` and `trf convert`: single files, recognised by their content."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from trfcore.errors import TrfError


def info(
    file: Annotated[
        Path, typer.Argument(help="SINEX, SSC, a model file, a series or an HDF5 store.")
    ],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Say what a file holds."""
    from trfcore.description import describe

    facts: dict[str, Any] = describe(file)
    if as_json:
        print(json.dumps(facts, indent=2))
        return
    for name, value in facts.items():
        if isinstance(value, dict):
            value = ", ".join(f"{count} {kind}" for kind, count in value.items())
        for i, text in enumerate(value if isinstance(value, list) else [value]):
            # A file's own text must not reach the terminal as control codes.
            print(f"{'' if i else name:16}{''.join(filter(str.isprintable, str(text)))}")


def convert(
    file: Annotated[Path, typer.Argument(help="Any file that `trf info` reads.")],
    out: Annotated[Path, typer.Argument(help="Ends in .snx, .snx.gz, .ssc, .csv or .h5.")],
) -> None:
    """Convert a file, and say what the new format cannot carry."""
    from trfcore.description import convert_file

    if out.exists() and file.exists() and out.samefile(file):
        raise TrfError(f"{out} is the input, which is never changed. Give another name")
    for lost in convert_file(file, out):
        print(f"Left out: {lost}")
    print(f"Wrote {out}")
