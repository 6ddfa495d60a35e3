"""The commands. Each imports what it needs when it runs, so that `trf --help` is quick."""

import io
import os
import sys
from typing import Annotated

import typer

from trfcore import __version__
from trfcore.cli import files, judging, reading, running
from trfcore.cli.fetching import fetch
from trfcore.cli.series import residuals, series
from trfcore.cli.simulation import simulate
from trfcore.cli.transforming import transform
from trfcore.errors import TrfError

app = typer.Typer(
    help="Terrestrial reference frames from SINEX solutions. To see one made: `trf demo`",
    epilog="Each command has its own `--help`, with an example.",
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode="markdown",
)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"trfcore {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


for _panel, _commands in {
    "Campaigns": (
        running.demo,
        running.init,
        fetch,
        running.run,
        simulate,
        reading.explain,
        reading.diff,
        residuals,
    ),
    "Single files": (files.info, files.convert, transform, series),
    "Judging any frame": (judging.compare, judging.diagnose, judging.plates, judging.network),
}.items():
    for _command in _commands:
        _class = running.RunCommand if _command in (running.run, fetch) else None
        app.command(cls=_class, rich_help_panel=_panel)(_command)


def main() -> None:
    """The entry point."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A station's or a frame's name may be more than the terminal's encoding can show.
        sys.stdout.reconfigure(errors="replace")
    arguments = sys.argv[1:]
    split = arguments.index("--") if "--" in arguments else len(arguments)
    try:
        app(arguments[:split], prog_name="trf", obj=arguments[split + 1 :])
    except SystemExit as end:
        if end.code or arguments[:1] != ["run"]:
            raise
        # All is written, and tearing down the libraries would only keep the user waiting.
        sys.stdout.flush()
        os._exit(0)
    except TrfError as error:
        sys.exit(f"Error: {error}")
    except OSError as error:
        sys.exit(
            f"Error: {error.filename or 'a file'}: {error.strerror}. Put that right and run again"
        )
