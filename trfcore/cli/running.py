"""The commands that set up and run a campaign."""

import time
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from trfcore.cli import fetching
from trfcore.cli.options import (
    Campaign,
    Cores,
    OverridingFiles,
    OverridingWords,
    Results,
    Verbose,
    available_cores,
    say,
)
from trfcore.errors import TrfError


class Target(StrEnum):
    """How far a run goes."""

    ingest = "ingest"
    epochs = "epochs"
    stacks = "stacks"
    frame = "frame"
    all = "all"


class RunCommand(TyperCommand):
    """Lets `--config` and `--configfile` take several values each, as Snakemake's do."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Repeat the option before each further value."""
        spelt_out, has_campaign = ["", ""], False
        for word in args:
            option, is_file = spelt_out[-2], word.lower().endswith((".yaml", ".yml", ".json"))
            further = {"--config": "=" in word, "--configfile": is_file and has_campaign}
            if further.get(option) and not word.startswith("-"):
                spelt_out.append(option)
            has_campaign |= is_file and spelt_out[-1] not in further
            spelt_out.append(word)
        return super().parse_args(ctx, spelt_out[2:])


def run(
    context: typer.Context,
    config: Campaign,
    target: Annotated[Target, typer.Argument(help="How far to go.")] = Target.all,
    results: Results = Path("results"),
    cores: Cores = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", "-n", help="Say what would run and why.")
    ] = False,
    profile: Annotated[
        str, typer.Option(help="`default`, `slurm`, or a Snakemake profile's folder.")
    ] = "default",
    words: OverridingWords = None,
    files: OverridingFiles = None,
    fetch: Annotated[
        bool, typer.Option("--fetch", help="First download what is lacking, as `trf fetch` does.")
    ] = False,
    verbose: Verbose = False,
) -> None:
    """Run a campaign. Only what a change affects is computed again.

    Example: `trf run config.yaml --results results`

    Options after `--` go to Snakemake: `trf run config.yaml frame -- --keep-going`
    """
    from trfcore.cli.launch import Launch, run_workflow

    if fetch:
        fetching.fetch(config, dry_run=dry_run, words=words, files=files)
    started, cores, options = time.monotonic(), cores or available_cores(), context.obj or []
    launch = Launch(
        target, results, cores, profile, options, verbose, dry_run, files or [], words or []
    )
    run_workflow(config, launch, partial(_close, results, target, started))


def demo(
    results: Results = Path("trf-demo"), cores: Cores = None, verbose: Verbose = False
) -> None:
    """Simulate a small four-technique campaign, run it, and say where the report is.

    Example: `trf demo --results trf-demo`
    """
    from trfcore.campaign.demo import prepare_demo
    from trfcore.cli.launch import Launch, run_workflow

    print(
        f"The demo's data are simulated. They and their truth go to {results / 'simulated'}",
        flush=True,
    )
    started, launch = (
        time.monotonic(),
        Launch("all", results, cores or available_cores(), verbose=verbose),
    )
    config = partial(prepare_demo, results, launch.cores)
    run_workflow(config, launch, partial(_close, results, Target.all, started))


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to put config.yaml.")],
    data: Annotated[
        Path | None,
        typer.Option(
            help="A folder of SINEX files to draft the config from. Default: DIR, if it has any."
        ),
    ] = None,
) -> None:
    """Write a config to start from: drafted from your files, or else a commented example.

    Example: `trf init study --data /archive/repro3`
    """
    from trfcore.campaign.draft import draft_config
    from trfcore.campaign.fingerprints import HOME
    from trfcore.config.reading import read_config
    from trfcore.formats.atomic import write_text

    if (path := folder / "config.yaml").exists():
        raise TrfError(f"{path} exists already. Edit it, or give another folder")
    draft = draft_config(data or folder, folder)
    if draft is None and data:
        raise TrfError(
            f"{data} holds no SINEX solution that names its technique"
            if data.is_dir()
            else f"{data} is no folder"
        )
    text, account = draft or ((HOME / "config" / "config.yaml").read_text(encoding="utf-8"), [])
    write_text(path, text)
    say(*(f"  {line}" for line in account))
    try:
        read_config(path)
    except TrfError as error:
        say(f"Still to do: {error}")
    say(f"Wrote {path}. {'Read' if draft else 'Edit'} it, then: trf run {path}")


def _say_problems_so_far(results: Path) -> int:
    from trfcore.campaign.early_problems import problems_so_far

    if found := problems_so_far(results):
        say("", *(f"! {'Problem:':13}{text}" for text in found))
    return len(found)


def _close(results: Path, target: Target, started: float) -> None:
    from trfcore.cli.progress import duration
    from trfcore.results.folder import ResultsFolder
    from trfcore.results.headlines import PROBLEM, headlines

    took = duration(time.monotonic() - started)
    if target not in (Target.frame, Target.all):
        count = _say_problems_so_far(results)
        say(f"Made '{target}' in {results}, in {took}{f', with {count} problem(s)' * bool(count)}.")
        return
    folder = ResultsFolder(results)
    summary, lines = folder.summary, headlines(folder)
    count = sum(each.topic == PROBLEM for each in lines)
    origin = ", from simulated data" if summary["simulated"] else ""
    size = f"{summary['stations']} stations, {summary['segments']} segments"
    doubt = f", with {count} problem(s)" * bool(count)
    say("", f"Frame '{summary['name']}'{origin}: {size}, in {took}{doubt}.")
    say(*(f"{'!' if each.warning else ' '} {each.topic + ':':12} {each.text}" for each in lines))
    say(f"Frame:  {results / 'frame.snx'}")
    if target is Target.all:
        say(f"Report: {(results / 'report.html').absolute()}")
    if count:
        say(f"Do not use this frame before you have looked into the {count} problem(s) above.")
