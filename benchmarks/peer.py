"""The benchmarks' jobs done with IGN's pytrf. It runs under the interpreter that has pytrf.

peer.py stack CAMPAIGN OUT | centres CAMPAIGN OUT | io FILE OUT
"""

import json
import multiprocessing.pool
import os
import statistics
import sys
import time
from functools import partial
from pathlib import Path

import yaml
from pytrf import date, sinex
from pytrf.io import read_solns
from pytrf.math import invspd
from pytrf.snxcmb import combine, combine_iter
from pytrf.utils import record


def _workers() -> multiprocessing.pool.Pool:
    """Two fresh processes with one BLAS thread each, so that they do not fight over the cores."""
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    return multiprocessing.get_context("spawn").Pool(2)


def _input(name: str, **fields: object) -> record:
    entry = record()
    vars(entry).update(name=name, description=name, params="RST", **fields)
    return entry


def _read(path: Path) -> sinex:
    return sinex.read(str(path), dont_read=["comments", "metadata"])


def _prepare(breaks: list, out: Path, path: Path) -> str:
    solution = _read(path)
    solution.check_solns(breaks, quiet=True)
    solution.N, solution.Nc = invspd(solution.Q), None
    solution.dump(kept := str(out / f"{path.name}.pkl"))
    return kept


def stack(campaign: Path, out: Path) -> None:
    """Read in two processes, stack with seven parameters per epoch, and write the frame."""
    year = yaml.safe_load((campaign / "config.yaml").read_text())["reference_epoch"]
    breaks, epoch = read_solns(str(campaign / "soln.snx")), date.from_ydec(float(year)).tsnx()
    with _workers() as pool:
        files = pool.map(partial(_prepare, breaks, out), sorted(campaign.glob("gnss/*/*")))
    reference = sinex.read(str(campaign / "core.snx"))
    reference.propagate(epoch, keep_vel=True)
    inputs = [_input(str(i), file=file) for i, file in enumerate(files)]
    datum = {"datum": reference, "mc_sta": "RST", "mc_vel": "RST"}
    quick = {"reduce_trans": True, "store_inputs": False, "check_solns": False, "quiet": True}
    frame = combine(
        inputs, epoch, solns=breaks, set_vel=True, norm_res="approx", vce="approx", **datum, **quick
    )
    frame.write(str(out / "frame.snx"), dont_write=["metadata", "apriori"])


def _unconstrained(path: Path) -> sinex:
    solution = _read(path)
    if solution.N is None:
        solution.unconstrain()
    else:
        solution.clear_const()
    solution.del_helmerts("R", "STA")
    solution.add_mc("R", "STA", sigma=1e-4)
    solution.neqinv(clear_neq=False)
    return solution


def _day(campaign: Path, out: Path, files: tuple[Path, ...]) -> None:
    solutions = list(map(_unconstrained, files))
    epoch, reference = solutions[0].param[0].tref, sinex.read(str(campaign / "reference.snx"))
    reference.propagate(epoch)
    inputs = [_input(str(i), snx=each, sf=1.0) for i, each in enumerate(solutions)]
    search = {"update_sf": True, "thr_norm": 5, "flag_once": True, "quiet": True}
    combined = combine_iter(inputs, epoch, datum=reference, mc_sta="RST", **search)
    combined.dump(str(out / f"{files[0].name}.pkl"))


def centres(campaign: Path, out: Path) -> None:
    """Combine each day's centres with variance factors and outliers, two days at a time."""
    days = zip(*(sorted(each.iterdir()) for each in sorted(campaign.glob("gnss/*"))), strict=True)
    with _workers() as pool:
        pool.map(partial(_day, campaign, out), days, chunksize=1)


def io(path: Path, out: Path) -> None:
    """Print the median seconds to read the file, and to write it."""
    reads, writes = [], []
    for _ in range(7):
        start = time.perf_counter()
        solution = sinex.read(str(path))
        reads.append((read := time.perf_counter()) - start)
        solution.write(str(out / "peer.snx"))
        writes.append(time.perf_counter() - read)
    print(json.dumps([statistics.median(reads), statistics.median(writes)]))


if __name__ == "__main__":
    job, source, target = sys.argv[1:]
    Path(target).mkdir(parents=True, exist_ok=True)
    {"stack": stack, "centres": centres, "io": io}[job](Path(source), Path(target))
