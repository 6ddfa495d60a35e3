"""Combine several centres' daily solutions, with variance factors and a search for outliers."""

import shutil

from common import PEER, TRF, campaign, measure, options

given = options(__doc__, peer=True, stations=365, centres=6, epochs=14)
folder = given.work.absolute() / "centres"
sizes = {"stations": given.stations, "centres": given.centres, "epochs": given.epochs}
config = campaign(
    folder / "data",
    **sizes,
    interval_days=1,
    jump_share=0,
    constraints="minimum",
    encoding="L COVA",
)
shutil.rmtree(folder / "results", ignore_errors=True)

ours = measure(*TRF, "run", config, "epochs", "--results", folder / "results")
print(f"trfcore {ours}")
if given.pytrf:
    peer = measure(given.pytrf, PEER, "centres", config.parent, folder / "peer")
    print(f"pytrf   {peer}   trfcore is {peer.seconds / ours.seconds:.1f} times faster")
