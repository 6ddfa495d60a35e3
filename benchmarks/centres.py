"""Combine several centres' daily solutions, with variance factors and a search for outliers."""

import shutil

from common import TRF, campaign, measure, options

given = options(__doc__, peer=True, outside=True, stations=365, centres=6, epochs=14)
folder = given.work.absolute() / "centres"
sizes = {"stations": given.stations, "centres": given.centres, "epochs": given.epochs}
style = {"interval_days": 1, "jump_share": 0, "constraints": "minimum", "encoding": "L COVA"}
config = given.campaign or campaign(folder / "data", **sizes, **style)
shutil.rmtree(folder / "results", ignore_errors=True)

ours = measure(*TRF, "run", config, "epochs", "--results", folder / "results")
print(f"trfcore {ours}")
if given.pytrf:
    peer = measure(given.pytrf, given.script, "centres", config.parent, folder / "peer")
    print(f"pytrf   {peer}   trfcore is {peer.seconds / ours.seconds:.1f} times as fast")
    shutil.rmtree(folder / "peer")
