"""Sharing one job's work among processes, which do not outlive it."""

import ctypes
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
    """Run a function in a copy of this process during the block, which waits for it in the end.

    Gives a function for its result or error, to be called after the block. The copy has one of the
    `threads` until then: to give it back sooner would leave the block's last digits to chance.
    With none to spare, or where processes cannot be forked safely, the function itself is given.
    """
    if threads < 2 or sys.platform != "linux":
        yield function
        return
    outcome = Future[Result]()
    with blas_threads(threads - 1), _in_a_copy(function) as result:
        yield partial(outcome.result, timeout=0)
        try:
            outcome.set_result(result())
        except Exception as error:
            outcome.set_exception(error)


def in_turns(
    function: Callable[[Any], Result], items: Sequence[Any], workers: int
) -> Iterator[Result]:
    """As `in_processes`, for a few long tasks with large results. This process is a worker too."""
    workers = workers if sys.platform == "linux" else 1
    for start in range(0, len(items), workers):
        first, *others = items[start : start + workers]
        with blas_threads(1), ExitStack() as copies:
            results = [copies.enter_context(_in_a_copy(partial(function, it))) for it in others]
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
