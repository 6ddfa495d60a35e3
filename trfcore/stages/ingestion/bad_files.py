"""Setting aside the centres' files that cannot be used, up to a limit."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from trfcore.errors import InputError, TrfError

if TYPE_CHECKING:
    from trfcore.normals.solution import FreeSolution

#: A line of zero means that the cause lies in no one line.
COLUMNS = ["centre", "file", "line", "cause"]


def check_share(technique: str, bad: Sequence[Sequence[Any]], limits: Mapping[str, Any]) -> None:
    """Stop if the rows of `COLUMNS` are too many. `limits` is `bad_files`, with the count of `files`."""
    if not bad:
        return
    _, path, line, cause = bad[0]
    first = InputError(path, cause, line or None)
    if limits["action"] == "stop":
        raise first
    if len(bad) > limits["max_share"] * limits["files"]:
        raise TrfError(
            f"{len(bad)} of the {limits['files']} files of {technique} cannot be used, which is more "
            f"than bad_files.max_share ({limits['max_share']:g}) allows. The first is {first}"
        )


def check_unseen(seen: dict[int, str], solution: "FreeSolution", path: str) -> None:
    """Refuse a solution that has come before, however its file was packed; remember it otherwise."""
    key = hash((solution.epoch, solution.values.tobytes(), solution.weight.diagonal().tobytes()))
    if key in seen:
        raise InputError(path, f"holds the same solution as {seen[key]}, and would count twice")
    seen[key] = path
