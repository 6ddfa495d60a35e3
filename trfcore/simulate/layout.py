"""A simulated campaign's folder: the names of its files, its config, and clearing it safely."""

import json
from collections.abc import Iterator
from pathlib import Path

from trfcore.errors import TrfError
from trfcore.formats.atomic import write_text
from trfcore.geodesy.epochs import to_datetime
from trfcore.simulate.centres import PREFIXES, Centre, centres_of
from trfcore.simulate.documents import NOTICE
from trfcore.simulate.scenario import Scenario
from trfcore.simulate.schedule import Span, reference_year

CONFIG = "config.yaml"
REFERENCE, DISCONTINUITIES, POSTSEISMIC = "reference.snx", "soln.snx", "psd.snx"
TIES, TRUTH = "ties", "truth"
_TRUTH_TABLES = (
    *("frame", "annual", "geocentre", "outliers", "weights", "bad_ties", "eop"),
    *("solutions", "stations", "surveys"),
)
#: Written first, so that an interrupted simulation is known as one too.
_SCENARIO = f"{TRUTH}/scenario.json"
_FIVE_DIGITS = "[0-9]" * 5


def _suffix(scenario: Scenario) -> str:
    return ".snx.gz" if scenario.gzip else ".snx"


def solution_name(scenario: Scenario, centre: Centre, span: Span) -> str:
    """A solution's path within the folder, after the year and day on which its data start."""
    day = f"{to_datetime(span.start):%y%j}"
    return f"{centre.technique}/{centre.name}/{centre.name}{day}{_suffix(scenario)}"


def config_text(scenario: Scenario, *, postseismic: bool) -> str:
    """The config that builds a frame from the campaign."""
    lines = [
        f"# {NOTICE}. The truth is in {TRUTH}/.",
        "name: simulated",
        f"reference_epoch: {reference_year(scenario)}",
        "reference_frame:",
        f"  file: {REFERENCE}",
        "models:",
        f"  discontinuities: [{DISCONTINUITIES}]",
    ]
    if postseismic:
        lines.append(f"  psd: [{POSTSEISMIC}]")
    if scenario.annual or scenario.geocentre_mm:
        lines.append("  periods_days: [365.25]")
    lines.append("techniques:")
    for technique in scenario.techniques:
        lines += [f"  {technique}:", "    centres:"]
        for centre in centres_of(scenario, technique):
            pattern = f"{technique}/{centre.name}/*{_suffix(scenario)}"
            lines.append(f'      {centre.name}: {{files: "{pattern}"}}')
    if len(scenario.techniques) > 1:
        lines += ["ties:", f'  files: "{TIES}/*.snx"', "datum:"]
        for component, trusted in (("origin", ["slr"]), ("scale", ["slr", "vlbi"])):
            names = [name for name in trusted if name in scenario.techniques]
            lines.append(f"  {component}: [{', '.join(names) or 'reference'}]")
    lines += ["assessment:", f"  truth: {TRUTH}/frame.csv"]
    return "\n".join(lines) + "\n"


def _holds_simulation(folder: Path) -> bool:
    try:
        saved = json.loads((folder / _SCENARIO).read_bytes())
    except (OSError, ValueError):
        return False
    return isinstance(saved, dict) and {"seed", "techniques", "blunder_rate"} <= saved.keys()


def _simulated_files(folder: Path) -> Iterator[Path]:
    """What any simulation may have written. The config is first: without it nothing looks whole."""
    yield from (folder / name for name in (CONFIG, REFERENCE, DISCONTINUITIES, POSTSEISMIC))
    yield from (folder / TRUTH / f"{name}.csv" for name in _TRUTH_TABLES)
    for technique, prefix in PREFIXES.items():
        for centre in folder.glob(f"{technique}/{prefix}[a-z]"):
            for suffix in (".snx", ".snx.gz"):
                yield from centre.glob(f"{centre.name}{_FIVE_DIGITS}{suffix}")
    # Real surveys are named after their sites too.
    ties = folder.glob(f"{TIES}/{_FIVE_DIGITS}.snx")
    yield from (path for path in ties if NOTICE.encode() in path.read_bytes())


def prepare(scenario: Scenario, folder: Path) -> None:
    """Mark an empty folder as this simulation's, or take an earlier simulation out of one."""
    if folder.exists() and not folder.is_dir():
        raise TrfError(f"{folder} is a file. Give a new or empty folder for the simulation")
    if _holds_simulation(folder):
        old = list(_simulated_files(folder))
        for path in old:
            path.unlink(missing_ok=True)
        parents = {parent for path in old for parent in path.relative_to(folder).parents[:-1]}
        for parent in (folder / name for name in sorted(parents, reverse=True)):
            if not parent.is_symlink() and not any(parent.iterdir()):
                parent.rmdir()
    elif folder.exists() and any(folder.iterdir()):
        raise TrfError(f"{folder} is not empty and holds no simulation. Give a new or empty folder")
    write_text(folder / _SCENARIO, scenario.as_json() + "\n")
