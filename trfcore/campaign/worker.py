"""A process that the job server has forked, which does the jobs that the server hands it.

It stays for another job only after a small one that went well. That job then finds memory that is
mapped already and caches that are filled, which saves as much as a small job's own work. So a
script must keep nothing of a job's data in its module.
"""

import gc
import marshal
import os
import resource
import signal
import socket
import sys
import tempfile
import traceback
from typing import NoReturn

from trfcore.campaign.job import run_job
from trfcore.campaign.processes import blas_threads
from trfcore.campaign.start import STREAMS

#: More than the kernel lets a client send at once.
LONGEST_REQUEST = 1 << 22
#: One that has ever held more (kB) ends, since no later job's estimate allows for what it keeps.
_SMALL_KB = 600_000


def work(line: socket.socket, interruptible: bool) -> NoReturn:
    """Until the server hangs up. A job that fails ends the process, with its status."""
    status = 1
    try:
        sys.stdout, sys.stderr = sys.__stdout__, sys.__stderr__
        while _do_next(line, interruptible):
            gc.collect()
        status = 0
    except SystemExit:
        pass
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(status)


def _do_next(line: socket.socket, interruptible: bool) -> bool:
    """Whether to stay. If not, the status of the process tells the server that the job is done."""
    request, streams, _, _ = socket.recv_fds(line, LONGEST_REQUEST, len(STREAMS))
    if not request:
        return False
    name, threads, folder, environment = marshal.loads(request)
    for stream, standard in zip(streams, STREAMS, strict=True):
        os.dup2(stream, standard)
        os.close(stream)
    os.chdir(folder)
    _take_on(environment, threads)
    signal.signal(signal.SIGINT, _interrupt_once if interruptible else signal.SIG_IGN)
    if not run_job(name, threads):
        raise SystemExit
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # Whoever reads the job's output waits until nobody holds it open.
    with open(os.devnull, "r+b") as nowhere:  # noqa: PTH123
        for standard in STREAMS:
            os.dup2(nowhere.fileno(), standard)
    if resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >= _SMALL_KB:
        return False
    line.send(b"ready")
    return True


def _take_on(environment: dict[str, str], threads: int) -> None:
    """The libraries that are loaded have read the environment already, and must be told."""
    for name in os.environ.keys() - environment.keys():
        del os.environ[name]
    os.environ.update(environment)
    tempfile.tempdir = None
    blas_threads(threads)


def _interrupt_once(*_: object) -> NoReturn:
    """A terminal's interrupt comes directly too, and a second one would cut the tidying short."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    raise KeyboardInterrupt
