"""Combine four simulated stacks of the ITRF's size, and write the frame. It shows time and memory.

The stacks are drawn directly, with annual and semi-annual terms and a full covariance.
"""

import resource
import time
from dataclasses import replace

import numpy as np
import pandas as pd
from common import options

from trfcore.config import ReferenceFrame
from trfcore.formats import store
from trfcore.geodesy.segments import Breaks
from trfcore.normals.frame import POSITION, POSITION_SIGMA, VELOCITY, VELOCITY_SIGMA
from trfcore.results.sinex import Publication
from trfcore.stages.combining.combination import CombinationOptions, combine_techniques
from trfcore.stages.combining.ties import Tie
from trfcore.stages.stacking.ready_frame import ready_frame_as_stack

#: About ITRF2020's stations, segments, and stations that are tied to GNSS.
NETWORKS = {
    "gnss": (1300, 3700, 0),
    "slr": (140, 200, 60),
    "vlbi": (150, 230, 70),
    "doris": (200, 300, 120),
}
DATUM = {"origin": ["slr"], "scale": ["slr", "vlbi"], "orientation": ["reference"]}
EPOCH, SPAN, PERIODS, SIGMA = 57000.0, 10000.0, (365.25, 182.625), 5e-4
NO_BREAKS = Breaks(pd.DataFrame(columns="letter code point soln start end kind reason".split()))

given = options(__doc__, percent=100)
random = np.random.default_rng(1)
places = random.normal(size=(4000, 3))
places *= 6.371e6 / np.linalg.norm(places, axis=1, keepdims=True)


def truth(number: int, kind: str) -> pd.DataFrame:
    """A technique's segments. Its first stations stand at GNSS sites."""
    stations, segments, tied = (count * given.percent // 100 for count in NETWORKS[kind])
    station = np.sort(np.arange(segments) % stations)
    site = np.where(
        station < tied, 2 * station + number, station + (number and 1200 + 300 * number)
    )
    table = pd.DataFrame(
        {"code": [f"{kind[0].upper()}{each:03X}" for each in station], "point": "A"}
    )
    table["soln"] = table.groupby("code").cumcount() + 1
    length = SPAN / table.groupby("code")["soln"].transform("size")
    table["end"] = EPOCH - SPAN / 2 + table["soln"] * length
    table[POSITION], table[VELOCITY] = (
        places[site] + 30.0 * number,
        np.cross([0, 0, 3e-9], places[site]),
    )
    table[POSITION_SIGMA + VELOCITY_SIGMA] = SIGMA
    domes = [f"{10000 + each}M00{number + 1}" for each in site]
    return table.assign(
        start=table["end"] - length, epoch=EPOCH, domes=domes, description="", letter=""
    )


tables = {kind: truth(number, kind) for number, kind in enumerate(NETWORKS)}
reference, stacks = tables["gnss"].query("soln == 2").reset_index(drop=True), {}
for kind, table in tables.items():
    stack = ready_frame_as_stack(
        table, None, kind, kind, NO_BREAKS, reference, ReferenceFrame(file=["-"])
    )
    frame = stack.frame
    periodic = frame.segments[["technique", "code", "point"]].drop_duplicates()
    periodic = periodic.merge(pd.DataFrame({"period_days": PERIODS}), how="cross")
    periodic["cosine"] = len(frame.vectors) + 2 * np.arange(len(periodic))
    vectors = np.vstack([frame.vectors, np.zeros((2 * len(periodic), 3))])
    vectors += random.normal(0, SIGMA, vectors.shape)
    stacks[kind] = replace(
        stack, frame=replace(frame, periodic=periodic, vectors=vectors, covariance=np.zeros((0, 0)))
    )
del stack, frame

points = pd.concat([table.query("soln == 1") for table in tables.values()], ignore_index=True)
ties = [
    Tie(
        str(site),
        EPOCH - SPAN / 2 + 100,
        own[["code", "point", "domes"]].reset_index(drop=True),
        own[POSITION].to_numpy() + random.normal(0, 1e-3, (len(own), 3)),
        1e-6 * np.eye(3 * len(own)),
    )
    for site, own in points.groupby(points["domes"].str[:5])
    if len(own) > 1
]


def read(name: str, matrix: np.ndarray, rows: np.ndarray) -> None:
    """A stack's covariance: white noise, and a little that all its unknowns share."""
    shared = random.normal(0, SIGMA / 100, len(rows))
    for i, row in enumerate(rows):
        matrix[row][rows[: i + 1]] = shared[i] * shared[: i + 1]
        matrix[row, row] += SIGMA**2


def report(step: str) -> None:
    """The time since the start, and the peak of memory so far."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    print(f"{step}: {time.perf_counter() - start:.0f} s, {peak:.1f} GB", flush=True)


start = time.perf_counter()
result = combine_techniques(stacks, ties, reference, CombinationOptions(EPOCH, DATUM), read)
report(f"{result.frame.vectors.size} unknowns and {len(result.ties)} tie vectors combined")
print(f"variance factor {result.variance_factor:.2f}")
given.work.mkdir(parents=True, exist_ok=True)
with store.writing(given.work / "combination.h5", "combination") as file:
    store.put(file, "result", result)
(given.work / "combination.h5").unlink()
report("stored")
publication = Publication("simulated", EPOCH, "SIM", True, pd.DataFrame(), simulated=True)
publication.write(given.work / "combination.snx", result, "", False)
(given.work / "combination.snx").unlink()
report("written as SINEX")
