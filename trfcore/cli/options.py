"""What several commands have in common. It imports nothing heavy, so that `trf --help` is quick."""

import math
import os
import re
from pathlib import Path
from typing import Annotated

import typer

from trfcore.errors import TrfError

Campaign = Annotated[Path, typer.Argument(help="The campaign's YAML file.")]
OverridingWords = Annotated[
    list[str] | None,
    typer.Option(
        "--config", metavar="KEY=VALUE...", help="Override keys, such as `outliers.threshold=5`."
    ),
]
OverridingFiles = Annotated[
    list[Path] | None,
    typer.Option("--configfile", metavar="FILE...", help="Override keys by those of YAML files."),
]
Results = Annotated[Path, typer.Option(help="The folder that everything is written to.")]
Cores = Annotated[int | None, typer.Option(min=1, help="Cores to use. Default: all.")]
Verbose = Annotated[
    bool, typer.Option("--verbose", help="Show Snakemake's own account of the jobs.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Write every table there, as CSV.")]
AnyFrame = Annotated[Path, typer.Argument(help="SINEX, an SSC table, a frame.csv or a frame.h5.")]
NewFile = Annotated[Path, typer.Argument(help="Ends in .snx, .snx.gz, .ssc, .csv or .h5.")]
Year = float | None


def available_cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def say(*lines: str) -> None:
    """Print lines. A file's own text must not reach the terminal as control codes."""
    for line in lines:
        print("".join(filter(str.isprintable, line)).rstrip())


def require_new(out: Path, *inputs: Path) -> None:
    """Refuse to write over an input."""
    if out.exists() and any(each.exists() and out.samefile(each) for each in inputs):
        raise TrfError(f"{out} is the input, which is never changed. Give another name")


def station_codes(text: str) -> set[str]:
    """Codes with commas between them, or those that a file lists."""
    if not Path(text[:255]).is_file() and re.fullmatch(r"\w{1,4}([, ]+\w{1,4})*", text.strip()):
        return set(re.findall(r"\w+", text.upper()))
    from trfcore.formats.tables.stations import read_station_list

    return set(read_station_list(Path(text)))


def numbers(text: str, count: int, form: str) -> list[float]:
    """So many numbers with commas between them."""
    try:
        values = [float(word) for word in text.split(",")]
    except ValueError:
        values = []
    if len(values) != count or not all(map(math.isfinite, values)):
        raise TrfError(f"'{text}' is not {form}")
    return values
