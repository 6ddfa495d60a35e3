"""Sharing one job's work among processes, which do not outlive it."""

import ctypes
import math
import multiprocessing
import os
import pickle
import signal
import sys
import traceback
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from itertools import pairwise
from typing import Any, BinaryIO, TypeVar

Result = TypeVar("Result")


@cache
def _libraries() -> Any:
    """Finding them takes as long as a small job's start, and forked processes have the same."""
    # Both numpy and this bring a BLAS of their own.
    import scipy.linalg  # noqa: F401
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def blas_threads(count: int) -> Any:
    """Limit them from now on, or as a context manager until its end."""
    return _libraries().limit(limits=count)


def in_processes(
    function: Callable[[Any], Result], items: Sequence[Any], workers: int
) -> Generator[Result, None, None]:
    """Results in order, from single-threaded processes that are a few items ahead at most."""
    if (workers := min(workers, len(items))) < 2:
        yield from map(function, items)
        return
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    with blas_threads(1), ProcessPoolExecutor(workers, context, _start_worker) as pool:
        waiting: deque[Future[Result]] = deque()
        for item in items:
            waiting.append(pool.submit(function, item))
            if len(waiting) > 2 * workers:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()


@contextmanager
def meanwhile(function: Callable[[], Result], threads: int) -> Iterator[Callable[[], Result]]:
    """Run a function in a copy of this process, and give one that waits for its result or error.

    The copy takes one of the `threads` while it lasts, and ends with the block at the latest.
    With none to spare, or where processes cannot be forked safely, the function itself is given.
    """
    if threads < 2 or sys.platform != "linux":
        yield function
        return
    with _until_a_child_ends(threads - 1), _in_a_copy(function) as result:
        yield result


def in_parts(
    function: Callable[[Sequence[Any]], Result], items: Sequence[Any], fewest: int, workers: int
) -> Iterator[Result]:
    """A result for each part of the items, in order. Each worker gets one part, of `fewest` at least.

    This process does the first part, and copies of it the others.

    >>> list(in_parts(sum, [1, 2, 3, 4, 5], fewest=3, workers=2))
    [15]
    """
    count = max(min(workers, len(items) // fewest), 1) if sys.platform == "linux" else 1
    bounds = [math.ceil(len(items) * part / count) for part in range(count + 1)]
    first, *others = (items[start:stop] for start, stop in pairwise(bounds))
    with blas_threads(1), ExitStack() as copies:
        results = [copies.enter_context(_in_a_copy(partial(function, part))) for part in others]
        yield function(first)
        yield from (result() for result in results)


@contextmanager
def _in_a_copy(function: Callable[[], Result]) -> Iterator[Callable[[], Result]]:
    """Its result comes in a file in memory, which for a large one is far quicker than a pipe."""
    with os.fdopen(os.memfd_create("answer"), "r+b") as answer:
        copy = multiprocessing.get_context("fork").Process(target=_answer, args=(function, answer))

        def result() -> Result:
            copy.join()
            if copy.exitcode:
                raise BrokenProcessPool
            answer.seek(0)
            value, error = pickle.load(answer)
            answer.truncate(0)
            if error is not None:
                raise error
            return value

        copy.start()
        try:
            yield result
        finally:
            copy.kill()
            copy.join()


@contextmanager
def _until_a_child_ends(threads: int) -> Iterator[None]:
    """Limit BLAS, whose threads all wait for one that has to share its core.

    Python runs a signal's handler between statements, so never within a call to BLAS.
    """
    with blas_threads(threads) as limits:
        before = signal.signal(signal.SIGCHLD, lambda *_: limits.restore_original_limits())
        try:
            yield
        finally:
            signal.signal(signal.SIGCHLD, before)


def _answer(function: Callable[[], Any], answer: BinaryIO) -> None:
    _start_worker()
    try:
        outcome = function(), None
    except Exception as error:
        error.add_note(traceback.format_exc())
        outcome = None, error  # type: ignore[assignment]
    # This protocol writes arrays without a copy.
    pickle.dump(outcome, answer, protocol=5)
    answer.flush()


def _start_worker() -> None:
    blas_threads(1)
    die_with_parent()
    # An interrupt is for the parent to answer.
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def die_with_parent() -> None:
    """Have the kernel end this process when its parent is killed, where it can (Linux)."""
    if sys.platform == "linux":
        set_parent_death_signal = 1
        ctypes.CDLL(None).prctl(set_parent_death_signal, signal.SIGKILL)
