"""On one machine, jobs are forked from a process that has imported their libraries once.

Importing numpy, scipy, pandas and h5py takes ten times as long as a small job's work. Snakemake
still schedules every job and runs its shell line, `start.py`, which asks this server for it.
A job has a `worker` to itself, with that client's folder, environment and log. It is interrupted
or killed with its client, and dies with the server, which ends with the run.

The server's socket has no name in any folder. It is reached through /proc/PID/fd, which Linux
opens to the same user only, and so it leaves nothing behind however the run ends.
"""

import gc
import marshal
import math
import os
import select
import signal
import socket
import subprocess
import sys
import tempfile
import time
import traceback
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack, chdir, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn

from trfcore.campaign import worker
from trfcore.campaign.job import load_script, record_death
from trfcore.campaign.processes import blas_threads
from trfcore.campaign.start import ADDRESS, STREAMS

#: For a process that loads the libraries before its jobs: no threads until a job asks for them, and
#: idle ones sleep after 2^18 cycles. Those of numpy's and scipy's BLAS would spin in each other's way.
BLAS_AT_REST = {"OPENBLAS_NUM_THREADS": "1", "OPENBLAS_THREAD_TIMEOUT": "18"}
#: A worker that is given no job for so long ends, and frees its memory.
_IDLE_SECONDS = 1.0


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
class _Worker:
    process: int
    #: None once it is to take no more jobs.
    line: socket.socket | None
    #: Those whose scripts were imported when it was forked.
    rules: frozenset[str]
    #: Its latest job's name and folder, and that job's client until it is answered or gone.
    job: tuple[str, str] = ("", "")
    client: socket.socket | None = None
    idle_since: float = math.inf

    def answer(self, code: int) -> None:
        """Tell the client how its job has ended."""
        if self.client:
            with self.client, suppress(ConnectionError):
                self.client.send(str(code).encode())
        self.client = None

    def dismiss(self) -> None:
        """Have it end, once it has no job."""
        if self.line:
            self.line.close()
        self.line, self.idle_since = None, math.inf

    def heed(self, ready: Collection[int]) -> None:
        """Act on what it or its client has said, given the descriptors that have something."""
        if self.line and self.line.fileno() in ready:
            if _received(self.line):
                self.answer(0)
                self.idle_since = time.monotonic()
            else:
                self.dismiss()
        # A client speaks only when it is interrupted, and hangs up only when it is killed.
        if self.client and self.client.fileno() in ready:
            if _received(self.client):
                os.kill(self.process, signal.SIGINT)
            else:
                os.kill(self.process, signal.SIGKILL)
                self.answer(-signal.SIGKILL)
                self.dismiss()
        if time.monotonic() - self.idle_since >= _IDLE_SECONDS:
            self.dismiss()


def _received(line: socket.socket) -> bytes:
    """Nothing, if the other end has gone."""
    try:
        return line.recv(64)
    except ConnectionError:
        return b""


class _Server:
    """One thread, which makes forking safe."""

    def __init__(self, listener: socket.socket, run: socket.socket) -> None:
        self._listener, self._run = listener, run
        self._workers: list[_Worker] = []
        self._loaded = set[str]()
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
            patience_ms = 0 if ahead else 1e3 * _IDLE_SECONDS if self._idle() else None
            ready = {number for number, _ in events.poll(patience_ms)}
            if self._run.fileno() in ready:
                return
            for one in self._workers:
                one.heed(ready)
            if self._woken.fileno() in ready:
                self._woken.recv(4096)
                self._report_ended()
            if self._listener.fileno() in ready:
                self._start(self._listener.accept()[0])
            if ahead and not ready:
                self._preload(ahead.pop(0))

    def stop(self) -> None:
        """Leave no job running."""
        for each in self._workers:
            os.kill(each.process, signal.SIGKILL)
        for each in self._workers:
            os.waitpid(each.process, 0)

    def _sockets(self) -> list[socket.socket]:
        lines = [line for each in self._workers for line in (each.line, each.client) if line]
        return [self._listener, self._run, self._woken, *lines]

    def _idle(self) -> list[_Worker]:
        """The one that has just finished comes first, so that the others can end."""
        idle = [each for each in self._workers if each.idle_since < math.inf]
        return sorted(idle, key=lambda each: -each.idle_since)

    def _start(self, client: socket.socket) -> None:
        request, streams, _, _ = socket.recv_fds(client, worker.LONGEST_REQUEST, len(STREAMS))
        if not request:
            client.close()
            return
        name, _, folder, _ = marshal.loads(request)
        rule = name.partition(".")[0]
        able = (each for each in self._idle() if rule in each.rules)
        chosen = next(able, None) or self._fork(rule, client, streams)
        chosen.job, chosen.client, chosen.idle_since = (name, folder), client, math.inf
        # If it has just been killed, the client hears of that as of any job's death.
        with suppress(ConnectionError):
            assert chosen.line
            socket.send_fds(chosen.line, [request], streams)
        for stream in streams:
            os.close(stream)

    def _fork(self, rule: str, client: socket.socket, streams: Sequence[int]) -> _Worker:
        self._preload(rule)
        own, other = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        if not (process := os.fork()):
            try:
                signal.set_wakeup_fd(-1)
                signal.signal(signal.SIGCHLD, signal.SIG_DFL)
                for each in (*self._sockets(), self._waker, own, client):
                    each.close()
                for stream in streams:
                    os.close(stream)
                worker.work(other, self._interruptible)
            finally:
                os._exit(1)
        other.close()
        self._workers.append(_Worker(process, own, frozenset(self._loaded)))
        return self._workers[-1]

    def _preload(self, rule: str) -> None:
        """A script that cannot be imported fails again in its job, which then says why."""
        with suppress(Exception):
            load_script(rule)
        self._loaded.add(rule)
        gc.freeze()

    def _report_ended(self) -> None:
        for each in list(self._workers):
            ended, status = os.waitpid(each.process, os.WNOHANG)
            if not ended:
                continue
            self._workers.remove(each)
            each.dismiss()
            if (code := os.waitstatus_to_exitcode(status)) < 0 and each.client:
                name, folder = each.job
                with suppress(OSError), chdir(folder):
                    record_death(name, -code)
            each.answer(code)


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
