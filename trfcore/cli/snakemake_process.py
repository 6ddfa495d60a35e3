"""Snakemake as a process that starts before its command line is known.

Its imports take as long as a run's own and the planning together, so the two go side by side.
This file is that process's program too, and so it imports nothing of trfcore.
"""

import atexit
import gc
import json
import os
import pkgutil
import socket
import subprocess
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import Any, cast

#: Snakemake's libraries import these if they can, for things that our rules do not ask of them.
_OPTIONAL = ("boto3", "requests", "numpy", "PIL")
_LOCAL = "--local"


class WaitingSnakemake:
    """The process, and the line to it. The line closes when the process ends."""

    def __init__(self, process: subprocess.Popen, line: socket.socket) -> None:
        self.process, self.line = process, line

    def start(
        self, arguments: Sequence[str], environment: Mapping[str, str], files: Sequence[int]
    ) -> None:
        """Let it run, with further variables. `files` are a lock to hold, and its log if it has one."""
        # If it could not be imported, it has said so, and its status will tell.
        with suppress(ConnectionError):
            socket.send_fds(self.line, [b"\n"], files)
            self.line.sendall(json.dumps([arguments, environment]).encode() + b"\n")


@contextmanager
def waiting_snakemake(
    environment: Mapping[str, str], in_child: Callable[[], None], local: bool
) -> Iterator[WaitingSnakemake]:
    """It does not outlast the block. It is `local` if sure to use no executor but its own."""
    own, other = socket.socketpair()
    command = [sys.executable, "-P", __file__, str(other.fileno()), *[_LOCAL] * local]
    with own, other:
        process = subprocess.Popen(
            command, env=environment, pass_fds=[other.fileno()], preexec_fn=in_child
        )
        other.close()
        try:
            yield WaitingSnakemake(process, own)
        finally:
            process.kill()
            process.wait()


def _import_snakemake() -> Callable[[], None]:
    """Its `main`, with its plugins and a library that it would import on opening the Snakefile."""
    from snakemake.cli import get_argument_parser, main

    get_argument_parser()
    with suppress(ImportError):
        import_module("smart_open")
    return main


def _import_for_a_local_run() -> Callable[[], None]:
    """The same, sooner: without the executors' plugins, and without `_OPTIONAL`."""
    listed, modules = pkgutil.iter_modules, cast(dict[str, Any], sys.modules)

    def others(*arguments: Any, **options: Any) -> Iterator[pkgutil.ModuleInfo]:
        found = listed(*arguments, **options)
        return (each for each in found if not each.name.startswith("snakemake_executor_plugin_"))

    pkgutil.iter_modules = others
    modules.update(dict.fromkeys(_OPTIONAL))
    try:
        main = _import_snakemake()
    except ImportError:
        # This version cannot do without one of them.
        os.execv(sys.executable, [word for word in sys.orig_argv if word != _LOCAL])
    for name in _OPTIONAL:
        del modules[name]
    # If it finds pandas, it imports it to see whether a param is a table. Ours are not.
    modules.setdefault("pandas", None)
    return main


def _leave_if(succeeded: Sequence[bool]) -> None:
    if succeeded:
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(0)


def _run(line: socket.socket, local: bool) -> None:
    gc.disable()
    # Registered first, this comes last, when all that is left is to tear the libraries down.
    succeeded: list[bool] = []
    atexit.register(_leave_if, succeeded)
    try:
        main = _import_for_a_local_run() if local else _import_snakemake()
        _, files, _, _ = socket.recv_fds(line, 1, 2)
    except KeyboardInterrupt:
        return
    if not files:
        return
    gc.freeze()
    gc.enable()
    arguments, environment = json.loads(line.makefile().readline())
    os.environ.update(environment)
    for log in files[1:]:
        os.dup2(log, sys.stdout.fileno())
        os.dup2(log, sys.stderr.fileno())
    sys.argv = ["snakemake", *arguments]
    try:
        main()
    except SystemExit as end:
        if end.code:
            raise
    succeeded.append(True)


if __name__ == "__main__":
    _run(socket.socket(fileno=int(sys.argv[1])), local=_LOCAL in sys.argv[2:])
