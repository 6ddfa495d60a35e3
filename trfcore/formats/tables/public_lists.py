"""Rows of the long lists that services publish, which many hands have edited."""

from collections.abc import Callable
from typing import TypeVar

from trfcore.errors import InputError
from trfcore.formats.notes import note
from trfcore.formats.sinex.blocks import Rows
from trfcore.formats.sinex.fields import FieldError

Value = TypeVar("Value")
#: One row in so many may be mistyped. More are a sign of another format.
_ROWS_PER_MISTAKE = 50


def parse_sound_rows(
    rows: Rows, parser: Callable[[str], Value], spare: int = 0
) -> dict[int, Value]:
    """Each row's value by its line. A mistyped row is named and left out, if such rows are rare.

    So many `spare` rows may be left out of a list of any length.
    """
    values, mistakes = {}, {}
    for line, text in zip(rows.lines, rows.texts, strict=True):
        try:
            values[line] = parser(text)
        except FieldError as error:
            mistakes[line] = str(error), " ".join(text.split())
    for line, (cause, text) in mistakes.items():
        if not values or len(mistakes) > max(len(rows.lines) // _ROWS_PER_MISTAKE, spare):
            raise InputError(rows.path, cause, line)
        note(rows.path, f"the row '{text[:60]}' is left out: {cause}", line)
    return values
