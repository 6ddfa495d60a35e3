"""On one machine, jobs are forked from a process that has imported their libraries once.

Importing numpy, scipy, pandas and h5py takes ten times as long as a small job's work. Snakemake
still schedules every job and runs its shell line, `start.py`, which asks this server for it.
A job is a process of its own, with that client's folder, environment and log. It is interrupted
or killed with its client, and dies with the server, which ends with the run.

The server's socket has no name in any folder. It is reached through /proc/PID/fd, which Linux
opens to the same user only, and so it leaves nothing behind however the run ends.
"""

import gc
import marshal
import os
import select
import signal
import socket
import subprocess
import sys
import tempfile
import traceback
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, chdir, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn

from trfcore.campaign.job import load_script, record_death, run_job
from trfcore.campaign.processes import blas_threads
from trfcore.campaign.start import ADDRESS, STREAMS

#: For a process that loads the libraries before its jobs: no threads until a job asks for them, and
#: idle ones sleep after 2^18 cycles. Those of numpy's and scipy's BLAS would spin in each other's way.
BLAS_AT_REST = {"OPENBLAS_NUM_THREADS": "1", "OPENBLAS_THREAD_TIMEOUT": "18"}
#: More than the kernel lets a client send at once.
_LONGEST_REQUEST = 1 << 22


@contextmanager
def job_server(rules: Sequence[str], fork: bool) -> Iterator[dict[str, str]]:
    """Serve jobs meanwhile, and give the environment in which clients find the server.

    The rules' scripts are imported ahead, in their order. With `fork`, the server is a copy of
    this process, which saves its imports and suits a process that runs no other Python code
    in threads. Where no server can be had, jobs start by themselves.
    """
    with ExitStack() as held:
        listener = None
        if rules:
            with suppress(OSError):
                listener, address = _listen(held)
        if listener is None:
            yield {}
            return
        # The server ends when this process closes its end, or dies.
        watched, own = socket.socketpair()
        with listener, watched, own:
            if fork:
                sys.stdout.flush()
                sys.stderr.flush()
                if not (process := os.fork()):
                    own.close()
                    _serve(listener, watched, rules)
                held.callback(os.waitpid, process, 0)
            else:
                given = [listener.fileno(), watched.fileno()]
                command = [sys.executable, "-P", "-m", __name__, *map(str, given), *rules]
                held.enter_context(
                    subprocess.Popen(command, pass_fds=given, env=os.environ | BLAS_AT_REST)
                )
            # Should the server die, clients must be turned away and not left waiting.
            listener.close()
            yield {ADDRESS: address}


def _listen(held: ExitStack) -> tuple[socket.socket, str]:
    """A socket, and its address for as long as `held` is open."""
    if sys.platform != "linux":
        raise OSError("forking after the libraries are loaded is safe on Linux only")
    listener = held.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET))
    with tempfile.TemporaryDirectory() as private:
        # By descriptor, since a socket's path may have only 107 bytes.
        held.callback(os.close, folder := os.open(private, os.O_PATH))
        listener.bind(f"/proc/self/fd/{folder}/jobs")
        held.callback(os.close, node := os.open("jobs", os.O_PATH, dir_fd=folder))
    listener.listen(socket.SOMAXCONN)
    return listener, f"/proc/{Path('/proc/self').readlink()}/fd/{node}"


@dataclass
class _Running:
    name: str
    folder: str
    process: int
    #: None once it has gone.
    client: socket.socket | None


class _Server:
    """One thread, which makes forking safe."""

    def __init__(self, listener: socket.socket, run: socket.socket) -> None:
        self._listener, self._run = listener, run
        self._jobs: list[_Running] = []
        # An interrupt reaches a job through its client, and the server outlasts it.
        self._interruptible = signal.signal(signal.SIGINT, signal.SIG_IGN) != signal.SIG_IGN
        self._woken, self._waker = socket.socketpair()
        self._waker.setblocking(False)
        signal.signal(signal.SIGCHLD, lambda *_: None)
        signal.set_wakeup_fd(self._waker.fileno())

    def serve(self, rules: Sequence[str]) -> None:
        """Until the run ends. When there is nothing else to do, import the next rule's script."""
        ahead = list(rules)
        while True:
            events = select.poll()
            for each in self._sockets():
                events.register(each, select.POLLIN)
            ready = {number for number, _ in events.poll(0 if ahead else None)}
            if self._run.fileno() in ready:
                return
            for job in self._jobs:
                if job.client and job.client.fileno() in ready:
                    self._heed(job, job.client)
            if self._woken.fileno() in ready:
                self._woken.recv(4096)
                self._report_ended()
            if self._listener.fileno() in ready:
                self._start(self._listener.accept()[0])
            if ahead and not ready:
                _preload(ahead.pop(0))

    def stop(self) -> None:
        """Leave no job running."""
        for job in self._jobs:
            os.kill(job.process, signal.SIGKILL)
            os.waitpid(job.process, 0)

    def _sockets(self) -> list[socket.socket]:
        clients = [job.client for job in self._jobs if job.client]
        return [self._listener, self._run, self._woken, *clients]

    def _start(self, client: socket.socket) -> None:
        request, streams, _, _ = socket.recv_fds(client, _LONGEST_REQUEST, len(STREAMS))
        if not request:
            client.close()
            return
        name, threads, folder, environment = marshal.loads(request)
        _preload(name.partition(".")[0])
        if not (process := os.fork()):
            try:
                self._leave(streams)
                os.chdir(folder)
                _take_on(environment, threads)
                # The client need not wait while the job's memory is given back.
                run_job(name, threads, when_done=lambda: client.send(b"0"))
            except BaseException:
                traceback.print_exc()
            finally:
                os._exit(1)
        for stream in streams:
            os.close(stream)
        self._jobs.append(_Running(name, folder, process, client))

    def _leave(self, streams: Sequence[int]) -> None:
        """In a job: give up what is the server's, and take the client's streams."""
        signal.set_wakeup_fd(-1)
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        for each in (*self._sockets(), self._waker):
            each.close()
        for stream, standard in zip(streams, STREAMS, strict=True):
            os.dup2(stream, standard)
            os.close(stream)
        sys.stdout, sys.stderr = sys.__stdout__, sys.__stderr__
        if self._interruptible:
            signal.signal(signal.SIGINT, _interrupt_once)

    @staticmethod
    def _heed(job: _Running, client: socket.socket) -> None:
        """A client speaks only when it is interrupted, and hangs up only when it is killed."""
        with suppress(ConnectionError):
            if client.recv(64):
                os.kill(job.process, signal.SIGINT)
                return
        os.kill(job.process, signal.SIGKILL)
        client.close()
        job.client = None

    def _report_ended(self) -> None:
        for job in list(self._jobs):
            ended, status = os.waitpid(job.process, os.WNOHANG)
            if not ended:
                continue
            self._jobs.remove(job)
            if job.client:
                if (code := os.waitstatus_to_exitcode(status)) < 0:
                    with suppress(OSError), chdir(job.folder):
                        record_death(job.name, -code)
                with job.client, suppress(ConnectionError):
                    job.client.send(str(code).encode())


def _interrupt_once(*_: object) -> NoReturn:
    """A terminal's interrupt comes directly too, and a second one would cut the tidying short."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    raise KeyboardInterrupt


def _preload(rule: str) -> None:
    """A script that cannot be imported fails again in its job, which then says why."""
    with suppress(Exception):
        load_script(rule)
    gc.freeze()


def _take_on(environment: dict[str, str], threads: int) -> None:
    """The libraries that are loaded have read the environment already, and must be told."""
    for name in os.environ.keys() - environment.keys():
        del os.environ[name]
    os.environ.update(environment)
    tempfile.tempdir = None
    if threads > 1:
        blas_threads(threads)


def _serve(listener: socket.socket, run: socket.socket, rules: Sequence[str]) -> NoReturn:
    try:
        gc.disable()
        server = _Server(listener, run)
        try:
            blas_threads(1)
            server.serve(rules)
        finally:
            server.stop()
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(0)


if __name__ == "__main__":
    _serve(
        socket.socket(fileno=int(sys.argv[1])), socket.socket(fileno=int(sys.argv[2])), sys.argv[3:]
    )
