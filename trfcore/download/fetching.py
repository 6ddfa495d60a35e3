"""Fetching many files: a few at once, each tried again after a pause, and kept only if whole."""

import os
import re
import threading
from collections import Counter
from collections.abc import Generator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from queue import SimpleQueue
from typing import BinaryIO
from urllib.parse import urlsplit

import tenacity

from trfcore.config.downloads import Download
from trfcore.download.logins import Logins
from trfcore.download.transfer import AbsentError, Connections, PassingError, TransferError
from trfcore.errors import InputError, TrfError
from trfcore.formats.atomic import PARTIAL_SUFFIX, atomic_path
from trfcore.formats.recognition import identify
from trfcore.formats.text import read_pieces

#: No pause is longer (seconds), whatever a server asks for.
_LONGEST_PAUSE = 300.0
#: After this many failed files in a row a server is left alone: it is down, or refuses the login.
_FAILURES_IN_A_ROW = 20
ABSENT = "the archive does not have it"


@dataclass(frozen=True)
class Limits:
    """How hard an archive is tried. The pause doubles with each retry; times are in seconds."""

    connections: int = 4
    retries: int = 4
    timeout: float = 30.0
    pause: float = 1.0


@dataclass(frozen=True)
class Wanted:
    """A file that the config names."""

    centre: str
    day: date
    url: str
    path: Path

    @property
    def is_there(self) -> bool:
        """Whether its folder has it. An empty file is what other tools leave of a failure."""
        return self.path.is_file() and self.path.stat().st_size > 0


def wanted_files(centres: Mapping[str, Sequence[Download]]) -> list[Wanted]:
    """The files of all spans, whose folders must be absolute or relative to this process's."""
    files: dict[Path, Wanted] = {}
    for centre, spans in centres.items():
        for span in spans:
            for day, url, name in span.files():
                path = Path(span.to) / name
                if (first := files.setdefault(path, Wanted(centre, day, url, path))).url != url:
                    raise TrfError(
                        f"{first.url} and {url} would both be saved as {path}. "
                        "Give their downloads different folders, or spans that do not overlap"
                    )
    return list(files.values())


def _check_content(path: Path, length_is_known: bool) -> None:
    """Servers answer 200 with a login page, and end a transfer early without a word."""
    try:
        if identify(path) != "SINEX":
            raise TransferError(
                "what came is no SINEX file. If it is a login page, check the login in ~/.netrc"
            )
        end = b""
        for piece in read_pieces(path):
            end = (end + piece).rstrip(b" \t\r\0\x1a")[-4096:]
    except InputError as error:
        raise PassingError(f"what came {error.cause.partition('. ')[0]}") from None
    # Some producers write no %ENDSNX. Only a known length tells their files from cut ones.
    last_line = end.strip(b" \t\r\n\0\x1a").rpartition(b"\n")[2]
    if b"%ENDSNX" not in end and not (length_is_known and re.match(rb"\s?-[A-Z]+/", last_line)):
        raise PassingError("what came stops before %ENDSNX")


def _sweep(files: Sequence[Wanted]) -> None:
    """Delete what a killed run left of these files."""
    paths = {each.path for each in files}
    for folder in {path.parent for path in paths}:
        for partial in folder.glob(f".*{PARTIAL_SUFFIX}"):
            if folder / partial.name[1:].rsplit(".", 2)[0] in paths:
                partial.unlink(missing_ok=True)


class _Fetcher:
    def __init__(self, limits: Limits) -> None:
        self._limits, self.stopped, logins = limits, threading.Event(), Logins()
        self._failures, self._idle = Counter[str](), SimpleQueue[Connections]()
        self.connections = [Connections(logins, limits.timeout) for _ in range(limits.connections)]
        for each in self.connections:
            self._idle.put(each)

    def fetch(self, file: Wanted) -> str:
        """Why the file did not arrive, or an empty text."""
        server = urlsplit(file.url).netloc
        if self._failures[server] >= _FAILURES_IN_A_ROW:
            return f"not tried, after {_FAILURES_IN_A_ROW} failures in a row at {server}"
        retrying = tenacity.Retrying(
            retry=tenacity.retry_if_exception_type(PassingError),
            stop=tenacity.stop_after_attempt(self._limits.retries + 1),
            wait=self._pause,
            sleep=self._sleep,
            reraise=True,
        )
        connections, cause = self._idle.get(), ""
        try:
            retrying(self._attempt, file, connections)
        except AbsentError:
            cause = ABSENT
        except TransferError as error:
            self._failures[server] += 1
            return str(error)
        finally:
            self._idle.put(connections)
        self._failures[server] = 0
        return cause

    def _pause(self, state: tenacity.RetryCallState) -> float:
        first, error = self._limits.pause, state.outcome and state.outcome.exception()
        back_off = tenacity.wait_exponential(first) + tenacity.wait_random(0, first)
        return min(max(back_off(state), getattr(error, "wait", 0.0)), _LONGEST_PAUSE)

    def _sleep(self, seconds: float) -> None:
        if self.stopped.wait(seconds):
            raise TransferError("interrupted")

    def _write(self, out: BinaryIO, block: bytes, path: Path) -> None:
        self._sleep(0)
        try:
            out.write(block)
        except OSError as error:
            # A full disk is no fault of the network's, and ends the whole run.
            raise InputError(path, f"cannot be written: {error.strerror}") from None

    def _attempt(self, file: Wanted, connections: Connections) -> None:
        with atomic_path(file.path) as partial:
            with partial.open("wb") as out:
                measured = connections.get(file.url, lambda it: self._write(out, it, file.path))
                out.flush()
                os.fsync(out.fileno())
            _check_content(partial, measured)


def fetch(files: Sequence[Wanted], limits: Limits) -> Generator[tuple[Wanted, str], None, None]:
    """Each file as it is done with, and why it did not arrive: `ABSENT`, another cause, or ""."""
    _sweep(files)
    fetcher, pool = _Fetcher(limits), ThreadPoolExecutor(limits.connections)
    try:
        tasks = {pool.submit(fetcher.fetch, file): file for file in files}
        for task in as_completed(tasks):
            yield tasks[task], task.result()
    finally:
        fetcher.stopped.set()
        pool.shutdown(cancel_futures=True)
        for each in fetcher.connections:
            each.close()
