"""Stack weekly gzipped solutions with full covariance; then add one discontinuity and run again."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import yaml
from common import TRF, Cost, campaign, measure, options

import trfcore
from trfcore.formats.frames import read_frame_table
from trfcore.geodesy import helmert
from trfcore.normals.frame import POSITION, VELOCITY


def own_campaign(folder: Path, stations: int, epochs: int) -> Path:
    """Both programs get the same core: every station of the reference that has no break."""
    changes = {
        "outliers": {"enabled": False},
        "reference_frame": {"file": "core.snx", "threshold": 1e6},
        "models": {"discontinuities": ["soln.snx"]},
    }
    sizes = {"stations": stations, "epochs": epochs, "interval_days": 7, "centres": 1}
    style = {"constraints": "minimum", "encoding": "L COVA", "blunder_rate": 0, "eop": False}
    config = campaign(folder, changes, **sizes, **style, jump_share=0.1)
    reference = trfcore.read(folder / "reference.snx")
    broken = trfcore.read_table(folder / "soln.snx").query("soln > 1")["code"]
    reference.select(set(reference.stations["code"]) - set(broken)).write(folder / "core.snx")
    return config


def one_more_break(config: Path, frame: pd.DataFrame, folder: Path) -> Path:
    """A config file that adds a break to the campaign's, at a station that has none."""
    settings = yaml.safe_load(config.read_text())
    code = frame["code"].drop_duplicates(keep=False).iloc[0]
    year = int(settings["reference_epoch"]) % 100
    (folder / "new.snx").write_text(
        f"+SOLUTION/DISCONTINUITY\n {code}  A    1 P 00:000:00000 {year}:100:00000 P -\n"
        "-SOLUTION/DISCONTINUITY\n"
    )
    lists = [config.absolute().parent / name for name in settings["models"]["discontinuities"]]
    changed = {"models": {"discontinuities": list(map(str, [*lists, folder / "new.snx"]))}}
    (folder / "new.yaml").write_text(yaml.safe_dump(changed))
    return folder / "new.yaml"


def compare(ours: pd.DataFrame, theirs: pd.DataFrame) -> None:
    """Print the largest differences, as they are and less a similarity transformation."""
    # A segment that is too short for a velocity has its position at another epoch.
    both = ours.dropna(subset=VELOCITY).merge(
        theirs, on=["code", "point", "soln"], suffixes=("", "_peer")
    )
    print(f"{len(both)} of {len(ours)} segments compared")
    design = helmert.design(both[POSITION].to_numpy()).reshape(-1, 7)
    for unit, names in (("mm", POSITION), ("mm/yr", VELOCITY)):
        apart = (
            1e3 * (both[names].to_numpy() - both[[f"{n}_peer" for n in names]].to_numpy()).ravel()
        )
        left = apart - design @ np.linalg.lstsq(design, apart)[0]
        print(f"  largest difference {abs(apart).max():.4f} {unit}; aligned, {abs(left).max():.4f}")


def median(name: str, costs: list[Cost]) -> Cost:
    """Print the middle one, and the range."""
    costs = sorted(costs, key=lambda each: each.seconds)
    middle = costs[len(costs) // 2]
    print(f"{name:23}{middle}   median of {costs[0].seconds:.1f} to {costs[-1].seconds:.1f} s")
    return middle


given = options(__doc__, peer=True, outside=True, stations=400, epochs=260, repeats=5)
folder = given.work.absolute() / "stacking"
config = given.campaign or own_campaign(folder / "data", given.stations, given.epochs)
run = [*TRF, "run", config, "frame", "--results", folder / "results"]

# Runs this short feel the machine's moods, which the peer's long one averages out.
colds, reruns = [], []
for _ in range(given.repeats):
    shutil.rmtree(folder / "results", ignore_errors=True)
    colds.append(measure(*run))
    ours = read_frame_table(folder / "results/frame.snx")
    reruns.append(measure(*run, "--configfile", one_more_break(config, ours, folder)))
    assert len(read_frame_table(folder / "results/frame.snx")) == len(ours) + 1
cold, rerun = median("trfcore, cold", colds), median("one new discontinuity", reruns)
shares = sorted(again.seconds / first.seconds for first, again in zip(colds, reruns, strict=True))
print(
    f"  {rerun.seconds / cold.seconds:.1%} of the cold run; "
    f"{shares[0]:.1%} to {shares[-1]:.1%} of the one before it"
)
print(f"nothing to do          {measure(*run, '--configfile', folder / 'new.yaml')}")

if given.pytrf:
    peer = measure(given.pytrf, given.script, "stack", config.parent, folder / "peer")
    print(
        f"pytrf                  {peer}   trfcore is {peer.seconds / cold.seconds:.1f} times as fast"
    )
    compare(ours, read_frame_table(folder / "peer/frame.snx"))
    shutil.rmtree(folder / "peer")
