"""Numbers as people and spreadsheets spell them."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from trfcore.formats.sinex.fields import FieldError, parse_number

#: One mark before three digits, which may part thousands or decimals.
_EITHER = re.compile(r"[1-9]\d{0,2}([.,])\d{3}")
_GROUPED = re.compile(r"[1-9]\d{0,2}([., '])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d*)?")
_UNGROUPED = re.compile(r"(?=[.,]?\d)\d*(?:([.,])\d*)?(?:[ED][-+]?\d+)?", re.I | re.A)
_OTHER = {".": ",", ",": "."}


def _unsigned(text: str) -> tuple[float, str]:
    """The sign and the rest. Accountants put a negative number in brackets, or its minus last."""
    if text.startswith("(") and text.endswith(")"):
        return -1.0, text[1:-1]
    if text.startswith("-") != text.endswith("-"):
        return -1.0, text.removeprefix("-").removesuffix("-").strip()
    return 1.0, text.removeprefix("+")


def _marks(digits: str) -> tuple[str, str] | None:
    """The thousands mark and the decimal mark ("" for none), of what is a number."""
    if found := _UNGROUPED.fullmatch(digits):
        return "", found[1] or ""
    found = _GROUPED.fullmatch(digits)
    return (found[1], found[2] or "") if found else None


@dataclass(frozen=True)
class Notation:
    """The marks that a table's unmistakable numbers use for thousands and for decimals."""

    thousands: frozenset[str]
    decimals: frozenset[str]

    @classmethod
    def of(cls, cells: Iterable[str]) -> "Notation":
        """From any cells. Those that are no numbers, or could be read both ways, say nothing."""
        unsigned = (_unsigned(cell)[1] for cell in cells)
        found = {_marks(digits) for digits in unsigned if not _EITHER.fullmatch(digits)}
        pairs = [pair for pair in found if pair]
        return cls(frozenset(a for a, _ in pairs if a), frozenset(b for _, b in pairs if b))

    def parse(self, text: str, doubtful: str = "") -> float:
        """A number. `12,345` is read as the table's other numbers show.

        Where they show nothing its mark is decimal, unless it is among the `doubtful` marks.

        >>> Notation.of(["1.234,5"]).parse("(12.345)"), Notation.of(["0,5"]).parse("12,345")
        (-12345.0, 12.345)
        """
        sign, digits = _unsigned(text)
        if (marks := _marks(digits)) is None:
            raise FieldError("is not a number")
        if either := _EITHER.fullmatch(digits):
            marks = self._settle(either[1], doubtful)
        thousands, decimal = marks
        return sign * parse_number(digits.replace(thousands, "").replace(decimal or ".", "."))

    def _settle(self, mark: str, doubtful: str) -> tuple[str, str]:
        groups, parts = mark in self.thousands, mark in self.decimals
        if groups and not parts:
            return mark, ""
        if groups or _OTHER[mark] in self.decimals or (mark in doubtful and not parts):
            name = "comma" if mark == "," else "point"
            raise FieldError(
                f"has a {name} that could be a decimal mark or a thousands mark. "
                "Save the table with one decimal mark, and none for thousands"
            )
        return "", mark
