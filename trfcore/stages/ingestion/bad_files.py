"""Setting aside the centres' files that cannot be used, up to a limit."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from trfcore.errors import InputError, TrfError


class BadFile(NamedTuple):
    """A centre's file that cannot be used, and why."""

    centre: str
    file: str
    #: Zero if the cause lies in no one line.
    line: int
    cause: str


COLUMNS = list(BadFile._fields)


@dataclass(frozen=True)
class BadFileLimits:
    """How many of a technique's files may be bad, and those that could not even be indexed."""

    stop: bool
    max_share: float
    files: int
    unreadable: Sequence[BadFile]


def check_share(technique: str, bad: Sequence[tuple], limits: BadFileLimits) -> None:
    """Stop if the rows of `COLUMNS` are too many."""
    if not bad:
        return
    _, path, line, cause = bad[0]
    first = InputError(path, cause, line or None)
    if limits.stop:
        raise first
    if len(bad) > limits.max_share * limits.files:
        raise TrfError(
            f"{len(bad)} of the {limits.files} files of {technique} cannot be used, which is more "
            f"than bad_files.max_share ({limits.max_share:g}) allows. The first is {first}"
        )


def check_unseen(seen: dict[str, str], key: str, path: str) -> None:
    """Refuse a solution whose fingerprint has come before; remember it otherwise."""
    if key in seen:
        raise InputError(path, f"holds the same solution as {seen[key]}, and would count twice")
    seen[key] = path
