"""The optional compiled loops of `kernel.c`. Without them, numpy gives the same bits more slowly.

Installing the package compiles them if there is a C compiler. In a checkout that is only on the
path, and after a change to `kernel.c`, run `python -m trfcore.kernel`. The library's name holds a
digest of its source, so an outdated one is never loaded. The build runs this file on its own, so
it imports the standard library alone.
"""

import ctypes
import hashlib
import os
import shlex
import subprocess
import sys
from functools import cache
from pathlib import Path
from typing import Any

_SOURCE = Path(__file__).with_name("kernel.c")
#: A fused multiply-add would round otherwise than numpy does.
_FLAGS = ("-O3", "-std=gnu11", "-ffp-contract=off", "-fPIC", "-shared")


def _library_path() -> Path:
    digest = hashlib.sha256(_SOURCE.read_bytes()).hexdigest()[:12]
    return _SOURCE.with_name(f"_kernel-{digest}.so")


@cache
def _library() -> ctypes.CDLL | None:
    try:
        return ctypes.CDLL(str(_library_path()))
    except OSError:
        return None


def available() -> bool:
    """Whether `call` can be used."""
    return _library() is not None


def call(name: str, *arguments: Any) -> int:
    """Run a function on integers, bytes and arrays, whose types and sizes the caller answers for."""
    function = getattr(_library(), name)
    function.restype = ctypes.c_int64
    return function(*map(_argument, arguments))


def _argument(value: Any) -> Any:
    if isinstance(value, int):
        return ctypes.c_int64(value)
    return value if isinstance(value, bytes) else ctypes.c_void_p(value.ctypes.data)


def build() -> Path | None:
    """Compile the library beside its source with `$CC`. If that fails, say why and return None."""
    target = _library_path()
    partial = target.with_suffix(f".{os.getpid()}.partial")
    command = [*shlex.split(os.environ.get("CC") or "cc"), *_FLAGS, _SOURCE.name]
    try:
        subprocess.run([*command, "-o", partial.name], cwd=_SOURCE.parent, check=True)
        for outdated in _SOURCE.parent.glob("_kernel-*.so"):
            outdated.unlink()
        return partial.replace(target)
    except (OSError, subprocess.CalledProcessError) as error:
        print(f"The kernel was not compiled, so trfcore will be slower: {error}", file=sys.stderr)
        return None


if __name__ == "__main__":
    sys.exit(build() is None)
