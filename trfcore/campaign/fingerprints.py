"""Digests of files, settings and code, by which a job knows whether its result is still good."""

import hashlib
import json
import os
import re
from functools import cache
from pathlib import Path
from typing import Any

from trfcore.errors import InputError

PACKAGE = Path(__file__).resolve().parent.parent
#: Where the Snakefile, `workflow` and `config` are: in the wheel, or else in the checkout.
HOME = PACKAGE / "bundled" if (PACKAGE / "bundled").is_dir() else PACKAGE.parent
_IMPORT = re.compile(r"^\s*from trfcore([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
#: Code that changes no number. The config's values reach a job's key on their own.
_BOOKKEEPING = ("config/", "errors.py", "campaign/job", "campaign/fingerprints.py")

#: A file's signature, and the digest of its content.
Fingerprint = tuple[list[int], str]


def digest(value: Any) -> str:
    """A short digest of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:20]


def signature(path: str) -> list[int]:
    """What changes whenever a file's content can have. Copying can set mtime, but not ctime."""
    try:
        status = os.stat(path)  # noqa: PTH116
    except OSError as error:
        raise InputError(path, f"cannot be read: {error.strerror}") from None
    return [status.st_size, status.st_mtime_ns, status.st_ctime_ns]


def content_digest(path: str) -> str:
    """A short digest of a file's bytes."""
    try:
        with Path(path).open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:20]
    except OSError as error:
        raise InputError(path, f"cannot be read: {error.strerror}") from None


def script(rule: str) -> Path:
    """The program that a rule runs."""
    return HOME / "workflow" / "scripts" / f"{rule}.py"


@cache
def code_version(rule: str) -> str:
    """A digest of a rule's script and of all it imports from this package, with templates."""
    sources, waiting = {}, [script(rule)]
    while waiting:
        path = waiting.pop()
        name = path.relative_to(PACKAGE).as_posix() if path != script(rule) else ""
        if name in sources or name.startswith(_BOOKKEEPING):
            continue
        sources[name] = path.read_text(encoding="utf-8")
        for module, names in _IMPORT.findall(sources[name]):
            base = PACKAGE.joinpath(*module.split("."))
            candidates = [base, *(base / word for word in re.findall(r"\w+", names))]
            waiting += [file for each in candidates if (file := each.with_suffix(".py")).is_file()]
        waiting += (path.parent / "templates").glob("*.*")
    return digest(sources)
