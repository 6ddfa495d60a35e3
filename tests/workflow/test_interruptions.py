"""A run that is killed, runs out of disk or meets another run leaves nothing to repair."""

import errno
import fcntl
import os
import shutil
import signal
import socket
import subprocess
import time

import pytest
from commands import TRF, assert_same_frame, trf

from trfcore.campaign import lock
from trfcore.campaign.lock import locked
from trfcore.errors import TrfError


def wait_for(condition):
    deadline = time.monotonic() + 240
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.002)


def is_free(results):
    try:
        with locked(results):
            return True
    except TrfError:
        return False


def test_runs_killed_at_every_stage_are_finished_by_the_next(campaign, finished):
    results = campaign / "again"
    arguments = ["run", campaign / "config.yaml", "frame", "--results", results]
    # Each run dies when it has begun to write the next stage: with all its jobs, or alone.
    stages = ["cache/ingest/*/*/.*", "cache/epochs/*/.*", "cache/stack/.*", "gnss/.frame.snx.*"]
    for pattern, kill in zip(stages, [os.killpg, os.kill] * 2, strict=True):
        with subprocess.Popen(
            [*TRF, *arguments], start_new_session=True, stdout=subprocess.DEVNULL
        ) as run:
            wait_for(lambda: any(results.glob(pattern)) or run.poll() is not None)  # noqa: B023
            if run.poll() is None:
                kill(run.pid, signal.SIGKILL)
        wait_for(lambda: is_free(results))
        if pattern == stages[0]:
            assert not (results / "frame.snx").exists()
    trf(*arguments)
    assert_same_frame(results, finished / "results")
    assert not list(results.rglob("*.partial"))


def test_a_full_disk_is_named_and_the_next_run_finishes(campaign, finished, tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    private = ["unshare", "--map-root-user", "--mount"]
    mount = ["mount", "-t", "tmpfs", "-o", "size=700k", "tmpfs", disk]
    if not shutil.which("unshare") or subprocess.run([*private, *mount]).returncode:
        pytest.skip("a small private file system cannot be mounted here")
    script = 'mount -t tmpfs -o size=700k tmpfs "$0"; "$@"; s=$?; cp -a "$0" "$0-kept"; exit $s'
    command = [*private, "sh", "-c", script, disk, *TRF, "run", campaign / "config.yaml", "frame"]
    # Told of more room than there is, the run is not refused at its start.
    options = ["--results", disk, "--", "--resources", "disk_mb=1000"]
    done = subprocess.run([*command, *options], capture_output=True, text=True)
    assert done.returncode
    assert "Traceback" not in done.stderr
    assert "is full" in done.stderr

    trf("run", campaign / "config.yaml", "frame", "--results", tmp_path / "disk-kept")
    assert_same_frame(tmp_path / "disk-kept", finished / "results")


def test_a_second_run_on_a_folder_is_turned_away(campaign):
    with locked(campaign / "results"):
        said = trf(
            "run", campaign / "config.yaml", "--results", campaign / "results", succeeds=False
        )
    assert "another run is working in" in said


@pytest.fixture(params=[errno.ENOSYS, errno.ENOLCK])
def without_locks(request, monkeypatch):
    def refuse(*_):
        raise OSError(request.param, os.strerror(request.param))

    monkeypatch.setattr(fcntl, "flock", refuse)


def test_without_file_locks_a_run_says_so_and_still_keeps_another_out(
    without_locks, tmp_path, capsys, monkeypatch
):
    monkeypatch.setattr(lock, "_RENEWAL", 0.01)
    with locked(tmp_path):
        assert "cannot be locked" in capsys.readouterr().err
        (mark,) = tmp_path.glob(".trf/run@*")
        os.utime(mark, (0, 0))
        wait_for(lambda: mark.stat().st_mtime > 0)
        assert not is_free(tmp_path)
    assert is_free(tmp_path)


def test_without_file_locks_a_killed_run_s_mark_lapses(without_locks, tmp_path):
    with subprocess.Popen(["true"]) as ended:
        pass
    (tmp_path / ".trf").mkdir()
    (tmp_path / f".trf/run@{socket.gethostname()}@{ended.pid}@0").touch()
    assert is_free(tmp_path)

    (elsewhere := tmp_path / f".trf/run@another-node@{ended.pid}@0").touch()
    assert not is_free(tmp_path)
    os.utime(elsewhere, (time.time() - 61,) * 2)
    assert is_free(tmp_path)
    assert not list(tmp_path.glob(".trf/run@*"))
