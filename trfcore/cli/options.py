"""Options that several commands have."""

import os
from pathlib import Path
from typing import Annotated

import typer

Results = Annotated[Path, typer.Option(help="The folder that everything is written to.")]
Cores = Annotated[int | None, typer.Option(min=1, help="Cores to use. Default: all.")]


def available_cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
