"""What the benchmarks share: options, simulated data that is kept, and whole-process measurement."""

import argparse
import compileall
import os
import platform
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import yaml

import trfcore
from trfcore.simulate.campaign import simulate
from trfcore.simulate.scenario import Scenario

TRF = [sys.executable, "-m", "trfcore"]
PEER = Path(__file__).with_name("peer.py")
CORES = len(os.sched_getaffinity(0))


def options(
    description: str | None, peer: bool = False, outside: bool = False, **sizes: int
) -> argparse.Namespace:
    """The command line: a work folder, the sizes, and the peer's interpreter if there is one."""
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument(
        "--work", type=Path, default=Path(tempfile.gettempdir()) / "trfcore-benchmarks"
    )
    if peer:
        parser.add_argument("--pytrf", metavar="PYTHON", help="an interpreter that has IGN's pytrf")
    if outside:
        parser.add_argument("--campaign", type=Path, metavar="CONFIG", help="in place of our own")
        parser.add_argument(
            "--script",
            type=Path,
            default=PEER,
            help="another driver of pytrf, called as peer.py is",
        )
    for name, default in sizes.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    given = parser.parse_args()
    # An installed package comes compiled; a checkout may not.
    compileall.compile_dir(Path(trfcore.__file__).parent, quiet=2)
    print(
        f"{platform.machine()}, {CORES} cores, Python {platform.python_version()}; simulated data"
    )
    return given


def campaign(folder: Path, changes: dict | None = None, **scenario: object) -> Path:
    """A GNSS campaign without earthquakes, simulated once; its config, with sections changed."""
    wanted = Scenario.model_validate(
        {"techniques": ["gnss"], "earthquakes": 0, "annual": False} | scenario
    )
    saved = folder / "truth" / "scenario.json"
    if (
        not (folder / "config.yaml").is_file()
        or Scenario.model_validate_json(saved.read_text()) != wanted
    ):
        simulate(wanted, folder, workers=CORES)
    config = yaml.safe_load((folder / "config.yaml").read_text())
    for section, keys in (changes or {}).items():
        config[section] = config.get(section, {}) | keys
    (folder / "benchmark.yaml").write_text(yaml.safe_dump(config))
    return folder / "benchmark.yaml"


@dataclass(frozen=True)
class Cost:
    """Wall time, and the peak resident memory of the largest process."""

    seconds: float
    gigabytes: float

    def __str__(self) -> str:
        return f"{self.seconds:7.1f} s {self.gigabytes:6.2f} GB"


def measure(*command: object, **popen: object) -> Cost:
    """Run a command to its end. What earlier ones wrote is flushed first, so as not to slow it."""
    os.sync()
    start = time.perf_counter()
    process = subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL, **popen)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"failed: {' '.join(map(str, command))}")
    return Cost(time.perf_counter() - start, usage.ru_maxrss * 1024 / 1e9)
