"""The epoch frames' smoother on made-up weekly solutions: its memory, and its cost per epoch.

Each station has a wander and an offset, and each solution a full weight matrix. Processor time is
measured, for the given epochs and for four times as many. `--longer 0` leaves the second out.
"""

import resource
import time

import numpy as np
from common import options
from scipy import sparse

from trfcore.stages.epoch_frames.smoother import Processes, Step, smooth

given = options(__doc__, stations=150, epochs=26, longer=4)
given.work.mkdir(parents=True, exist_ok=True)
size, random = 3 * given.stations, np.random.default_rng(0)
design = sparse.hstack([sparse.eye_array(size)] * 2, format="csr")
common = random.normal(size=(size, 20)) / np.sqrt(size)
weight = (np.eye(size) + common @ common.T) / 2e-3**2
processes = Processes(
    np.full(2 * size, 4e-3**2),
    np.repeat([120.0, np.inf], size),
    np.full(2 * size, 0.0),
    np.full(2 * size, 1e5),
)
for epochs in filter(None, (given.epochs, given.longer * given.epochs)):
    steps = [
        Step(7.0 * k, design.copy, observed)
        for k in range(epochs)
        for observed in (lambda: (np.zeros(size), weight), None)
    ]
    start = time.process_time()
    count = sum(1 for _ in smooth(processes, steps, given.work))
    seconds, peak = time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(f"{count:5d} epochs {seconds / count:8.3f} s each {peak * 1024 / 1e9:6.2f} GB")
