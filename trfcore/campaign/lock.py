"""One run at a time in a results folder. A killed run never leaves it locked."""

import fcntl
import os
import socket
import sys
import threading
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from trfcore.campaign.job import STATE
from trfcore.errors import TrfError

#: Without file locks, a run renews its mark this often, and is dead after so long without (s).
_RENEWAL, _SILENCE = 5.0, 60.0


@contextmanager
def locked(results: Path) -> Iterator[int]:
    """Hold the folder for one run. The kernel frees the lock, however the run ends."""
    try:
        (results / STATE).mkdir(parents=True, exist_ok=True)
        descriptor = os.open(results / STATE / "lock", os.O_RDWR | os.O_CREAT, 0o666)
    except OSError as error:
        raise TrfError(f"cannot write the results to {results}: {error.strerror}") from None
    with ExitStack() as held:
        held.callback(os.close, descriptor)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise _taken(results) from None
        except OSError as error:
            note = f"{results} cannot be locked ({error.strerror}), so a file marks it as in use"
            print(f"Note: {note}.", file=sys.stderr, flush=True)
            held.enter_context(_marked(results))
        yield descriptor


def _taken(results: Path, more: str = "") -> TrfError:
    advice = "Wait for it, or use another results folder"
    return TrfError(f"another run is working in {results}. {advice}{more}")


@contextmanager
def _marked(results: Path) -> Iterator[None]:
    """Leave a mark, and only then look for others, so that of two runs at least one gives way."""
    own = results / STATE / f"run@{socket.gethostname()}@{os.getpid()}@{uuid.uuid4().hex}"
    own.touch()
    ended = threading.Event()

    def renew() -> None:
        while not ended.wait(_RENEWAL):
            with suppress(OSError):
                os.utime(own)

    try:
        for mark in set(own.parent.glob("run@*@*@*")) - {own}:
            _, host, process, _ = mark.name.split("@")
            with suppress(FileNotFoundError, ProcessLookupError):
                # Both times are the file server's, so the nodes' clocks need not agree.
                if own.stat().st_mtime - mark.stat().st_mtime < _SILENCE:
                    if host == socket.gethostname():
                        with suppress(PermissionError):
                            os.kill(int(process), 0)
                    hint = f". It is process {process} on {host}; if that was killed, wait a minute"
                    raise _taken(results, hint)
            mark.unlink(missing_ok=True)
        threading.Thread(target=renew, daemon=True).start()
        yield
    finally:
        ended.set()
        own.unlink(missing_ok=True)
