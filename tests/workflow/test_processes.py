"""Work that a job does beside its own, and the start of Snakemake's process."""

import multiprocessing
import os
import signal
import subprocess
import sys
import time
from concurrent.futures.process import BrokenProcessPool

import pytest
from threadpoolctl import threadpool_info

from trfcore.campaign.processes import blas_threads, in_turns, meanwhile
from trfcore.cli.snakemake_process import waiting_snakemake
from trfcore.errors import InputError

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="jobs fork on Linux only")


def threads():
    return max(each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas")


def test_a_second_thread_is_a_process_that_has_it_for_the_whole_block():
    """However soon that ends, since the count of threads decides the last digits."""
    with blas_threads(2):
        with meanwhile(os.getpid, 2) as result:
            while multiprocessing.active_children():
                time.sleep(0.01)
            assert threads() == 1
        assert threads() == 2
    assert result() != os.getpid()
    with meanwhile(os.getpid, 1) as result:
        pass
    assert result() == os.getpid()


def fail():
    raise InputError("soln.snx", "is cut short", 7)


@pytest.mark.parametrize(
    ("work", "error", "said"),
    [
        (fail, InputError, "line 7: is cut short"),
        (lambda: os.kill(os.getpid(), signal.SIGKILL), BrokenProcessPool, None),
    ],
)
def test_its_error_or_death_reaches_the_job_that_asks_for_its_result(work, error, said):
    with meanwhile(work, 2) as result:
        pass
    with pytest.raises(error, match=said):
        result()


def test_the_job_s_own_error_ends_it():
    with pytest.raises(InputError), meanwhile(lambda: time.sleep(600), 2):
        fail()
    assert not multiprocessing.active_children()


@pytest.mark.parametrize(("workers", "own"), [(1, [0, 1, 2, 3, 4]), (2, [0, 2, 4]), (8, [0])])
def test_tasks_are_done_in_turns_with_one_thread_each(workers, own):
    with blas_threads(2):
        found = list(in_turns(lambda item: (item, threads(), os.getpid()), range(5), workers))
    assert [each[:2] for each in found] == [(item, 1) for item in range(5)]
    assert [item for item, _, process in found if process == os.getpid()] == own


@pytest.mark.parametrize("failing", [0, 1])
def test_a_task_s_error_reaches_the_job_and_ends_the_later_tasks(failing):
    def work(item):
        return fail() if item == failing else time.sleep(600 * (item == 2))

    with pytest.raises(InputError, match="line 7: is cut short"):
        list(in_turns(work, range(3), 3))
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
