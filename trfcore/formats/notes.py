"""What a reader of a list or a table assumed or passed over, on its way to the user.

A caller that has a place for notes collects them. Otherwise they are logged as warnings, which
Python prints on standard error, so none is lost for want of a listener.
"""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from trfcore.errors import InputError

_collected: ContextVar[list[str] | None] = ContextVar("notes", default=None)
_MOST_NAMED = 12


def note(path: Path, cause: str, line: int | None = None) -> None:
    """Tell the user something about a file, in the form of an error's message."""
    text = "".join(filter(str.isprintable, str(InputError(path.name, cause, line))))
    if (notes := _collected.get()) is None:
        logging.getLogger("trfcore").warning("Note: %s", text)
    elif text not in notes:
        notes.append(text)


@contextmanager
def collected_notes() -> Iterator[list[str]]:
    """The notes of all that is read within the block, in place of their being logged."""
    notes: list[str] = []
    token = _collected.set(notes)
    try:
        yield notes
    finally:
        _collected.reset(token)


def some(items: Sequence[object]) -> str:
    """The first of many things, and how many more there are."""
    more = f" and {len(items) - _MOST_NAMED} more" if len(items) > _MOST_NAMED else ""
    return ", ".join(map(str, items[:_MOST_NAMED])) + more


def note_repeats(path: Path, lines: Sequence[int]) -> None:
    """Name the rows that were left out because they repeat earlier ones."""
    if lines:
        note(path, f"a repeated row counts once, so these lines are left out: {some(lines)}")
