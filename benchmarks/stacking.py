"""Stack weekly gzipped solutions with full covariance; then add one discontinuity and run again."""

import shutil

import numpy as np
import yaml
from common import PEER, TRF, campaign, measure, options

import trfcore
from trfcore.formats.frames import read_frame_table
from trfcore.normals.frame import POSITION, VELOCITY

given = options(__doc__, peer=True, stations=400, epochs=260)
folder = given.work.absolute() / "stacking"
# Both programs get the same core: every station of the reference that has no break.
changes = {
    "outliers": {"enabled": False},
    "reference_frame": {"file": "core.snx", "threshold": 1e6},
    "models": {"discontinuities": ["soln.snx"]},
}
sizes = {"stations": given.stations, "epochs": given.epochs, "interval_days": 7, "centres": 1}
style = {
    "constraints": "minimum",
    "encoding": "L COVA",
    "blunder_rate": 0,
    "eop": False,
    "jump_share": 0.1,
}
config = campaign(folder / "data", changes, **sizes, **style)
reference = trfcore.read(config.with_name("reference.snx"))
codes = trfcore.read_table(config.with_name("soln.snx")).query("soln > 1")["code"]
reference.select(set(reference.stations["code"]) - set(codes)).write(config.with_name("core.snx"))
for old in ("results", "peer"):
    shutil.rmtree(folder / old, ignore_errors=True)
run = [*TRF, "run", config, "frame", "--results", folder / "results"]

cold = measure(*run)
print(f"trfcore, cold          {cold}")
ours = read_frame_table(folder / "results/frame.snx")
print(f"nothing to do          {measure(*run)}")

settings = yaml.safe_load(config.read_text())
code, year = (
    ours["code"].drop_duplicates(keep=False).iloc[0],
    int(settings["reference_epoch"]) % 100,
)
config.with_name("new.snx").write_text(
    f"+SOLUTION/DISCONTINUITY\n {code}  A    1 P 00:000:00000 {year}:100:00000 P -\n"
    "-SOLUTION/DISCONTINUITY\n"
)
settings["models"]["discontinuities"].append("new.snx")
config.write_text(yaml.safe_dump(settings))
rerun = measure(*run)
print(f"one new discontinuity  {rerun}   {rerun.seconds / cold.seconds:.0%} of the cold run")

if given.pytrf:
    peer = measure(
        given.pytrf, PEER, "stack", config.parent, folder / "peer", settings["reference_epoch"]
    )
    print(
        f"pytrf                  {peer}   trfcore is {peer.seconds / cold.seconds:.1f} times faster"
    )
    both = ours.merge(read_frame_table(folder / "peer/frame.snx"), on=["code", "point", "soln"])
    print(f"{len(both)} of {len(ours)} segments compared, without alignment")
    for unit, names in (("mm", POSITION), ("mm/yr", VELOCITY)):
        difference = np.subtract(
            *(both[[name + side for name in names]].to_numpy() for side in ("_x", "_y"))
        )
        print(f"  largest difference {1e3 * np.abs(difference).max():.4f} {unit}")
    shutil.rmtree(folder / "peer")
