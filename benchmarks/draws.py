"""Accuracy, honesty of the sigmas and editing, over several simulated four-technique campaigns.

Each is run twice: with its discontinuity list, and with its GNSS breaks left to be detected.
"""

import shutil
import sys
from pathlib import Path

import accuracy
import numpy as np
import pandas as pd
from common import options
from threadpoolctl import threadpool_limits

from trfcore.simulate.campaign import simulate
from trfcore.simulate.scenario import Scenario

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from commands import run_here, without_gnss_breaks

given, rows = options(__doc__, draws=8), []
threadpool_limits(1)
for seed in range(1, given.draws + 1):
    folder = given.work / "draws" / str(seed)
    config = simulate(
        Scenario(
            seed=seed, stations=30, other_stations=12, epochs=52, interval_days=28, jump_share=0.4
        ),
        folder,
    )
    results, truth = run_here(config, folder / "results"), folder / "truth"
    rows.append(accuracy.frame_errors(results, truth) | accuracy.editing(results, truth))
    run_here(without_gnss_breaks(config), results, "stacks")
    rows[-1] |= accuracy.detection(results / "gnss/discontinuities.snx", folder / "soln.snx")
    shutil.rmtree(results)
table = pd.DataFrame(rows)
summary = table.agg(["min", "max", "sum"]).T.assign(rms=np.sqrt((table**2).mean()))
print(summary.to_string(float_format="{:.2f}".format))
