"""Whole commands of this checkout and of another installed `trf`, side by side.

    python benchmarks/against_release.py OTHER_TRF [--campaign CONFIG [--target epochs]] [--no-demo]

Each run is cold, in a new results folder. The two take turns, and each one's best time counts.
"""

import argparse
import compileall
import os
import platform
import shutil
import tempfile
from pathlib import Path

from common import CORES, TRF, measure

import trfcore


def compare(title: str, arguments: list, other: Path, work: Path, repeats: int) -> None:
    """Print both times, and their ratio."""
    # The other must not find this checkout's package.
    apart = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    commands = {"this": (TRF, os.environ), "other": ([other], apart)}
    seconds: dict[str, list[float]] = {name: [] for name in commands}
    for _ in range(repeats):
        for name, (command, environment) in commands.items():
            results = work / name
            cost = measure(*command, *arguments, "--results", results, env=environment)
            seconds[name].append(cost.seconds)
            shutil.rmtree(results)
    ours, theirs = min(seconds["this"]), min(seconds["other"])
    print(f"{title}: this {ours:.1f} s, other {theirs:.1f} s, {theirs / ours:.1f} times as fast")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("other", type=Path, metavar="OTHER_TRF", help="the other `trf` command")
    parser.add_argument("--campaign", type=Path, metavar="CONFIG")
    parser.add_argument("--target", default="epochs")
    parser.add_argument("--no-demo", action="store_true")
    parser.add_argument("--repeats", type=int, default=1)
    parser.add_argument("--work", type=Path, help="where the results folders go")
    given = parser.parse_args()
    compileall.compile_dir(Path(trfcore.__file__).parent, quiet=2)
    print(f"{platform.machine()}, {CORES} cores, Python {platform.python_version()}")
    cases = {} if given.no_demo else {"trf demo": ["demo"]}
    if given.campaign:
        cases[f"{given.campaign} to {given.target}"] = ["run", given.campaign, given.target]
    with tempfile.TemporaryDirectory(dir=given.work) as work:
        for title, arguments in cases.items():
            compare(title, arguments, given.other, Path(work), given.repeats)


if __name__ == "__main__":
    main()
