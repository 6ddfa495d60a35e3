"""Sharing one job's work among processes, which do not outlive it."""

import multiprocessing
import signal
import sys
import traceback
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from multiprocessing.connection import Connection
from typing import Any, TypeVar

Result = TypeVar("Result")


def in_processes(
    function: Callable[[Any], Result], items: Sequence[Any], workers: int
) -> Generator[Result, None, None]:
    """Results in order, from single-threaded processes that are a few items ahead at most."""
    if (workers := min(workers, len(items))) < 2:
        yield from map(function, items)
        return
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1), ProcessPoolExecutor(workers, context, _start_worker) as pool:
        waiting: deque[Future[Result]] = deque()
        for item in items:
            waiting.append(pool.submit(function, item))
            if len(waiting) > 2 * workers:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()


@contextmanager
def meanwhile(function: Callable[[], Result]) -> Iterator[Callable[[], Result]]:
    """Run a function in a copy of this process, and give one that waits for its result or error.

    Call that once at most; the copy ends with the block. Where processes cannot be forked safely,
    the function itself is given.
    """
    if sys.platform != "linux":
        yield function
        return
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    copy = context.Process(target=_answer, args=(function, sender))

    def result() -> Result:
        try:
            value, error = receiver.recv()
        except (EOFError, OSError):
            raise BrokenProcessPool from None
        if error is not None:
            raise error
        return value

    with receiver:
        with sender:
            copy.start()
        try:
            yield result
        finally:
            copy.kill()
            copy.join()


def _answer(function: Callable[[], Any], sender: Connection) -> None:
    _start_worker()
    try:
        sender.send((function(), None))
    except Exception as error:
        error.add_note(traceback.format_exc())
        sender.send((None, error))


def _start_worker() -> None:
    from threadpoolctl import threadpool_limits

    threadpool_limits(1)
    die_with_parent()
    # An interrupt is for the parent to answer.
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def die_with_parent() -> None:
    """Have the kernel end this process when its parent is killed, where it can (Linux)."""
    if sys.platform == "linux":
        import ctypes

        set_parent_death_signal = 1
        ctypes.CDLL(None).prctl(set_parent_death_signal, signal.SIGKILL)
