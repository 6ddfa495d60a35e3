"""Work that a job does beside its own, and the start of Snakemake's process."""

import multiprocessing
import os
import signal
import subprocess
import sys
import time
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path

import pytest
from threadpoolctl import threadpool_info

from trfcore.campaign.processes import blas_threads, in_parts, meanwhile
from trfcore.cli.snakemake_process import waiting_snakemake
from trfcore.errors import InputError

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="jobs fork on Linux only")


def threads():
    return max(each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas")


def test_a_second_thread_is_a_process_that_has_it_until_it_ends():
    wait, go = os.pipe()
    with blas_threads(2), meanwhile(lambda: (os.read(wait, 1), os.getpid()), 2) as result:
        assert threads() == 1
        os.write(go, b"x")
        said, process = result()
        assert (said, threads()) == (b"x", 2)
    assert process != os.getpid()
    with meanwhile(os.getpid, 1) as result:
        assert result() == os.getpid()


def test_its_error_or_death_reaches_the_job():
    def fail():
        raise InputError("soln.snx", "is cut short", 7)

    with meanwhile(fail, 2) as result, pytest.raises(InputError, match="line 7: is cut short"):
        result()
    with (
        meanwhile(lambda: os.kill(os.getpid(), signal.SIGKILL), 2) as result,
        pytest.raises(BrokenProcessPool),
    ):
        result()


def test_work_that_is_no_longer_wanted_is_ended():
    wait, tell = os.pipe()
    with meanwhile(lambda: (os.write(tell, b"%d" % os.getpid()), time.sleep(600)), 2):
        process = Path(f"/proc/{int(os.read(wait, 16))}")
        assert process.exists()
    assert not process.exists()


@pytest.mark.parametrize(
    ("count", "fewest", "workers", "sizes"),
    [
        (10, 1, 3, [4, 3, 3]),
        (10, 4, 3, [5, 5]),
        (3, 4, 3, [3]),
        (10, 1, 1, [10]),
        (2, 1, 8, [1, 1]),
    ],
)
def test_parts_hold_every_item_once_and_in_order(count, fewest, workers, sizes):
    found = in_parts(lambda part: (part, os.getpid(), threads()), range(count), fewest, workers)
    parts, processes, blas = zip(*found, strict=True)
    assert [item for part in parts for item in part] == list(range(count))
    assert list(map(len, parts)) == sizes
    assert (processes[0], len(set(processes)), set(blas)) == (os.getpid(), len(sizes), {1})


@pytest.mark.parametrize("failing", [0, 1])
def test_a_part_s_error_reaches_the_job_and_ends_the_later_parts(failing):
    def work(part):
        if failing in part:
            raise InputError("week.snx", "is cut short", 7)
        time.sleep(600 * (2 in part))

    with pytest.raises(InputError, match="line 7: is cut short"):
        list(in_parts(work, range(3), 1, 3))
    assert not multiprocessing.active_children()


def test_a_snakemake_that_needs_what_a_local_run_hides_is_started_again(tmp_path):
    (tmp_path / "snakemake").mkdir()
    (tmp_path / "snakemake/__init__.py").write_text("import requests")
    (tmp_path / "snakemake/cli.py").write_text(
        "import sys\nget_argument_parser = dict\ndef main(): sys.exit(len(sys.argv))"
    )
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    with waiting_snakemake(environment, dict, True) as snakemake, open(os.devnull) as lock:  # noqa: PTH123
        snakemake.start(["two", "words"], {}, [lock.fileno()])
        assert snakemake.process.wait() == 3


def test_the_planner_leaves_the_solvers_to_the_jobs():
    code = "import sys, trfcore.campaign.plan; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "trfcore.normals.frame" in loaded
    assert not {"scipy.linalg", "scipy.sparse"} & set(loaded)
