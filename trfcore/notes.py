"""What a stage says about its work: what it assumed, left out, or found wrong."""

from enum import StrEnum
from typing import Self


class Flag(StrEnum):
    """What a note stands for, where a program has to know. The wording is for people alone."""

    SIMULATED = "simulated"
    NO_COVARIANCE = "no_covariance"
    NOT_CONVERGED = "not_converged"
    CONSTRAINTS_LEFT = "constraints_left"
    IMPLAUSIBLE = "implausible"


class Note(str):
    """A note with a flag. Any other text is a note without one."""

    flag: str

    def __new__(cls, text: str, flag: str = "") -> Self:
        note = super().__new__(cls, text)
        note.flag = str(flag)
        return note


def flag_of(note: str) -> str:
    """A note's flag, or an empty text."""
    return note.flag if isinstance(note, Note) else ""
