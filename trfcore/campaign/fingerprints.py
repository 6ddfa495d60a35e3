"""Digests of files, settings and code, by which a job knows whether its result is still good."""

import hashlib
import json
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from trfcore import SNAKEFILE
from trfcore.errors import InputError
from trfcore.formats.atomic import write_text

PACKAGE = Path(__file__).resolve().parent.parent
#: Where the Snakefile, `workflow` and `config` are: in the wheel, or else in the checkout.
HOME = Path(SNAKEFILE).parent.parent
_COMMENT_OR_STRING = re.compile(
    r"(#[^\n]*|" + "|".join(rf"{q}(?:[^\\]|\\.)*?{q}" for q in ('"""', "'''", '"', "'")) + ")",
    re.DOTALL,
)
#: Blanks at the end of a line, and empty lines after it.
_LINE_ENDS = re.compile(r"\s\s*\n")
_IMPORT = re.compile(r"^ *from trfcore([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
#: Code that changes no number. The config's values reach a job's key on their own.
_BOOKKEEPING = (
    "config/",
    "errors.py",
    "campaign/job",
    "campaign/processes.py",
    "campaign/fingerprints.py",
)

#: By the digest of a Python file's bytes: that of its code, and its imports from the package.
_ANALYSED: dict[str, tuple[str, list[tuple[str, str]]]] = {}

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


def without_prose(source: str) -> str:
    """Python source without its comments, docstrings and blank lines.

    What is left has the same syntax tree otherwise, and takes far less time to get than the tree.
    """
    pieces = _COMMENT_OR_STRING.split(f"\n{source}\n")
    code, strings = [pieces[0]], []
    for text, after in zip(pieces[1::2], pieces[2::2], strict=True):
        if text.startswith("#"):
            code[-1] += after
        else:
            strings.append(text)
            code.append(after)
    kept, depth = [code[0]], 0
    for before, text, after in zip(code, strings, code[1:], strict=False):
        depth += sum(map(before.count, "([{")) - sum(map(before.count, ")]}"))
        # A string that is a whole statement does nothing.
        if not depth and re.search(r"(?<!\\)\n *r?\Z", before) and re.match(r" *\n", after):
            kept[-1] = kept[-1].rpartition("\n")[0] + after
        else:
            kept += [text, after]
    kept[::2] = [_LINE_ENDS.sub("\n", each) for each in kept[::2]]
    return "".join(kept)


@cache
def _package_files() -> frozenset[str]:
    """The names, from the package's folder, of all its files."""
    return frozenset(
        f"{Path(folder).relative_to(PACKAGE).as_posix()}/{name}".removeprefix("./")
        for folder, _, names in os.walk(PACKAGE)
        if "__pycache__" not in folder
        for name in names
    )


@contextmanager
def remembering_code(memory: Path) -> Iterator[None]:
    """Keep what is found in the source files for the next run, whose start it would delay."""
    version = content_digest(__file__)
    with suppress(OSError, ValueError, KeyError, TypeError):
        _ANALYSED.update(json.loads(memory.read_text(encoding="utf-8"))[version])
    known = len(_ANALYSED)
    yield
    if len(_ANALYSED) > known:
        write_text(memory, json.dumps({version: _ANALYSED}))


def _analysed(source: bytes) -> tuple[str, list[str]]:
    """A digest of a Python file's code, and the package's files that it imports."""
    if (key := hashlib.sha256(source).hexdigest()[:20]) not in _ANALYSED:
        code = without_prose(source.decode().replace("\r\n", "\n"))
        _ANALYSED[key] = digest(code), _IMPORT.findall(code)
    code_digest, imports = _ANALYSED[key]
    names = []
    for module, words in imports:
        base = module.replace(".", "/")
        for each in (base, *(f"{base}/{word}" for word in re.findall(r"\w+", words))):
            names += [f"{each[1:]}.py", f"{each[1:]}/__init__.py"]
    return code_digest, [name for name in names if name in _package_files()]


@cache
def _source(name: str) -> tuple[str, list[str]]:
    """A digest of one of the package's files, and those that it imports, fills in or compiles."""
    if not name.endswith(".py"):
        return digest((PACKAGE / name).read_text(encoding="utf-8")), []
    code_digest, used = _analysed((PACKAGE / name).read_bytes())
    beside = f"{name[: name.rfind('/') + 1]}templates/", f"{name.removesuffix('.py')}.c"
    return code_digest, used + [each for each in _package_files() if each.startswith(beside)]


@cache
def code_version(program: Path) -> str:
    """A digest of a program's code, and of all that it uses from this package."""
    own, waiting = _analysed(program.read_bytes())
    sources = {"": own}
    while waiting:
        if (name := waiting.pop()) not in sources and not name.startswith(_BOOKKEEPING):
            sources[name], used = _source(name)
            waiting += used
    return digest(sources)
