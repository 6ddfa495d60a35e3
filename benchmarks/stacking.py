"""Stack weekly gzipped solutions with full covariance; then add one discontinuity and run again."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import yaml
from common import TRF, campaign, measure, options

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


given = options(__doc__, peer=True, outside=True, stations=400, epochs=260)
folder = given.work.absolute() / "stacking"
config = given.campaign or own_campaign(folder / "data", given.stations, given.epochs)
run = [*TRF, "run", config, "frame", "--results", folder / "results"]

# A run this short feels the machine's moods, which the peer's long one averages out.
colds = []
for _ in range(3):
    shutil.rmtree(folder / "results", ignore_errors=True)
    colds.append(measure(*run))
fastest, cold, slowest = sorted(colds, key=lambda each: each.seconds)
print(f"trfcore, cold          {cold}   median of {fastest.seconds:.1f} to {slowest.seconds:.1f} s")
ours = read_frame_table(folder / "results/frame.snx")
print(f"nothing to do          {measure(*run)}")
rerun = measure(*run, "--", "--configfile", one_more_break(config, ours, folder))
print(f"one new discontinuity  {rerun}   {rerun.seconds / cold.seconds:.0%} of the cold run")
assert len(read_frame_table(folder / "results/frame.snx")) == len(ours) + 1

if given.pytrf:
    peer = measure(given.pytrf, given.script, "stack", config.parent, folder / "peer")
    print(
        f"pytrf                  {peer}   trfcore is {peer.seconds / cold.seconds:.1f} times as fast"
    )
    compare(ours, read_frame_table(folder / "peer/frame.snx"))
    shutil.rmtree(folder / "peer")
