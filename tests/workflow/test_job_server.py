"""A forked job behaves as one that starts by itself, and the server leaves nothing behind."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

from trfcore.campaign import start
from trfcore.campaign.job import Job
from trfcore.campaign.workspace import first_failure

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="jobs are forked on Linux only")

SCRIPT = """
import json, os, sys, time
import scipy.linalg
from threadpoolctl import threadpool_info
from trfcore.errors import TrfError

def main(job):
    print("to the log", file=sys.stderr)
    if job.scope == ["fails"]:
        raise TrfError("bad input")
    threads = sorted({each["num_threads"] for each in threadpool_info()})
    seen = {"parent": os.getppid(), "threads": threads, "mark": os.environ.get("MARK")}
    job.output().write_text(json.dumps(seen | {"process": os.getpid()}))
    if job.scope == ["swells"]:
        b"x" * 600_000_000
    if job.scope == ["waits"]:
        os.symlink(str(os.getpid()), "process")
        time.sleep(120)
"""
RUN = """
import json, sys, scipy.linalg
from trfcore.campaign.server import job_server
with job_server(["trial"], fork=sys.argv[1] == "fork") as environment:
    print(json.dumps(environment), flush=True)
    sys.stdin.read()
"""


@pytest.fixture
def results(tmp_path):
    """Too deep for a socket's path, under a name that a shell would stumble on."""
    folder = tmp_path / ("it's {deep} $HOME " * 8)
    (folder / ".trf/jobs").mkdir(parents=True)
    for name in ("works", "fails", "waits", "swells"):
        job = Job("trial", [name], None, {}, "", {}, [], {"store": f"out/{name}"}, {})
        (folder / job.record("jobs")).write_text(json.dumps(vars(job)))
    return folder


def heed_interrupts():
    """A suite that a shell has put in the background inherits that they are ignored."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


@contextmanager
def serving(folder, how="fork"):
    """A run with its server, and the environment for its jobs."""
    (folder / "trial.py").write_text(SCRIPT)
    (temporary := folder / ("temporary" * 15)).mkdir()
    paths = os.pathsep.join([str(folder), os.environ.get("PYTHONPATH", str(folder))])
    environment = os.environ | {"PYTHONPATH": paths, "TMPDIR": str(temporary)}
    with subprocess.Popen(
        [sys.executable, "-c", RUN, how],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=environment,
        preexec_fn=heed_interrupts,
    ) as run:
        run.environment = environment | json.loads(run.stdout.readline())
        assert not list(temporary.iterdir())
        yield run


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("run")) as run:
        yield run


def client(run, results, name, threads=1, **variables):
    return subprocess.Popen(
        [sys.executable, "-I", "-S", start.__file__, f"trial.{name}", str(threads)],
        cwd=results,
        env=run.environment | variables,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=heed_interrupts,
    )


def wait_for(condition):
    deadline = time.monotonic() + 100
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def waiting_job(results):
    wait_for((results / "process").is_symlink)
    return int(os.readlink(results / "process"))  # noqa: PTH115


def is_gone(process):
    try:
        return ") Z " in Path(f"/proc/{process}/stat").read_text()
    except OSError:
        return True


@pytest.mark.parametrize("threads", [2, 1])
def test_a_job_has_its_client_s_folder_environment_log_and_threads(run, results, threads):
    with client(run, results, "works", threads, MARK="mine") as job:
        assert job.communicate()[1] == "to the log\n"
    seen = json.loads((results / "out/works").read_text())
    assert (job.returncode, seen["threads"], seen["mark"]) == (0, [threads], "mine")
    assert seen["parent"] != os.getpid()


def seen_by(run, results, name, threads=1, **variables):
    with client(run, results, name, threads, **variables) as job:
        assert job.communicate()[1] == "to the log\n"
    assert job.returncode == 0
    return json.loads((results / "out" / name).read_text())


def test_a_worker_takes_the_next_job_with_nothing_of_the_last_and_ends_when_idle(run, results):
    other = shutil.copytree(results, results.with_name("other"))
    # On a busy machine, the second job may come after the worker has stopped waiting.
    for _ in range(20):
        first, second = seen_by(run, results, "works", 2, MARK="mine"), seen_by(run, other, "works")
        if first["process"] == second["process"]:
            break
    assert second == first | {"threads": [1], "mark": None}
    wait_for(lambda: is_gone(first["process"]))


def test_a_worker_that_has_held_much_memory_takes_no_other_job(run, results):
    large, later = (seen_by(run, results, name) for name in ("swells", "works"))
    assert large["process"] != later["process"]


def test_without_a_server_a_job_starts_by_itself(run, results):
    with client(run, results, "works", **{start.ADDRESS: str(results / "none")}) as job:
        assert job.wait() == 0
    assert json.loads((results / "out/works").read_text())["parent"] == os.getpid()


def test_a_failure_reaches_the_status_the_log_and_the_record(run, results):
    with client(run, results, "fails") as job:
        assert job.communicate()[1].endswith("bad input\n")
    assert (job.returncode, first_failure(results)) == (1, "bad input")


def test_a_job_that_the_kernel_kills_is_said_to_be_out_of_memory(run, results):
    with client(run, results, "waits") as job:
        os.kill(waiting_job(results), signal.SIGKILL)
    assert job.returncode == 128 + signal.SIGKILL
    assert "trial.waits ran out of memory" in first_failure(results)
    assert not (results / "out/waits").exists()


def test_a_job_dies_with_its_client(run, results):
    with client(run, results, "waits") as job:
        process = waiting_job(results)
        job.kill()
    wait_for(lambda: is_gone(process))
    assert first_failure(results) is None


def test_an_interrupted_job_removes_its_unfinished_file(run, results):
    with client(run, results, "waits") as job:
        waiting_job(results)
        job.send_signal(signal.SIGINT)
        assert "KeyboardInterrupt" in job.communicate()[1]
    assert job.returncode
    assert not list((results / "out").iterdir())


@pytest.mark.parametrize("how", ["fork", "start"])
def test_a_killed_run_takes_its_server_and_jobs_along(tmp_path, results, how):
    with serving(tmp_path, how) as run, client(run, results, "waits") as job:
        process = waiting_job(results)
        server = json.loads(next((results / "out").iterdir()).read_text())["parent"]
        run.kill()
        assert "was lost" in job.communicate()[1]
    assert job.returncode
    wait_for(lambda: is_gone(process) and is_gone(server))
