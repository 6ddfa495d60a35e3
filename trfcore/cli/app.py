"""The commands. Each imports what it needs when it runs, so that `trf --help` is quick."""

import json
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from trfcore import __version__
from trfcore.cli.files import convert, info
from trfcore.cli.options import Cores, Results, available_cores
from trfcore.cli.simulation import simulate
from trfcore.errors import TrfError

app = typer.Typer(
    help="Terrestrial reference frames from SINEX solutions.",
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode="markdown",
)


class Target(StrEnum):
    """How far a run goes."""

    ingest = "ingest"
    epochs = "epochs"
    stacks = "stacks"
    frame = "frame"
    all = "all"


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


@app.command()
def run(
    context: typer.Context,
    config: Annotated[Path, typer.Argument(help="The campaign's YAML file.")],
    target: Annotated[Target, typer.Argument(help="How far to go.")] = Target.all,
    results: Results = Path("results"),
    cores: Cores = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", "-n", help="Say what would run and why.")
    ] = False,
    profile: Annotated[
        str, typer.Option(help="`default`, `slurm`, or a Snakemake profile's folder.")
    ] = "default",
) -> None:
    """Run a campaign. Only what a change affects is computed again.

    Options after `--` go to Snakemake: `trf run config.yaml frame -- --keep-going`
    """
    from trfcore.campaign.settings import load_settings
    from trfcore.cli.launch import run_workflow

    options = [*(["--dry-run"] if dry_run else []), *(context.obj or [])]
    if run_workflow(
        load_settings(config), target, results, cores or available_cores(), profile, options
    ):
        _close(results, target)


@app.command()
def demo(results: Results = Path("trf-demo"), cores: Cores = None) -> None:
    """Simulate a small four-technique campaign, run it, and say where the report is."""
    from trfcore.campaign.demo import prepare_demo
    from trfcore.campaign.settings import load_settings
    from trfcore.cli.launch import run_workflow

    print(
        f"The demo's data are simulated. They and their truth go to {results / 'simulated'}",
        flush=True,
    )
    run_workflow(
        load_settings(prepare_demo(results)),
        "all",
        results,
        cores or available_cores(),
        "default",
        [],
    )
    _close(results, Target.all)


@app.command()
def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to put config.yaml.")],
) -> None:
    """Write a commented config to start from."""
    from trfcore.campaign.fingerprints import HOME
    from trfcore.formats.atomic import write_text

    if (path := folder / "config.yaml").exists():
        raise TrfError(f"{path} exists already, and is left as it is")
    write_text(path, (HOME / "config" / "template.yaml").read_text(encoding="utf-8"))
    print(f"Wrote {path}. Edit it, then: trf run {path}")


for _command in (simulate, info, convert):
    app.command()(_command)


def _close(results: Path, target: Target) -> None:
    if target not in (Target.frame, Target.all):
        print(f"Made '{target}' in {results}")
        return
    summary = json.loads((results / "summary.json").read_text(encoding="utf-8"))
    origin = ", from simulated data" if summary["simulated"] else ""
    size = f"{summary['stations']} stations, {summary['segments']} segments"
    print(f"Frame '{summary['name']}'{origin}: {size}.")
    if summary["ties"]:
        print(
            "Tie vectors:",
            ", ".join(f"{count} {status}" for status, count in summary["ties"].items()),
        )
    if summary["files_set_aside"]:
        print(
            f"{summary['files_set_aside']} bad file(s) were set aside: {results / 'set_aside.csv'}"
        )
    if summary["notes"]:
        print(f"{summary['notes']} note(s) on what was assumed: {results / 'notes.csv'}")
    print(f"Frame:  {results / 'frame.snx'}")
    if target is Target.all:
        print(f"Report: {(results / 'report.html').absolute()}")


def main() -> None:
    """The entry point."""
    arguments = sys.argv[1:]
    split = arguments.index("--") if "--" in arguments else len(arguments)
    try:
        app(arguments[:split], prog_name="trf", obj=arguments[split + 1 :])
    except TrfError as error:
        sys.exit(f"Error: {error}")
    except OSError as error:
        sys.exit(
            f"Error: {error.filename or 'a file'}: {error.strerror}. Put that right and run again"
        )
