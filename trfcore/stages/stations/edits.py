"""The user's lists of what to exclude and what to keep."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from trfcore.arrays import Floats, Ints


class Edit(NamedTuple):
    """A row of a list. An empty centre or code stands for all."""

    centre: str
    code: str
    start: float
    end: float
    #: The file and line that it came from, and the reason given there.
    origin: str


@dataclass(frozen=True)
class Edits:
    """The rows that concern one technique. Excluding wins over keeping."""

    exclude: Sequence[Edit] = ()
    keep: Sequence[Edit] = ()

    @classmethod
    def of(cls, exclude: Sequence[Sequence], keep: Sequence[Sequence]) -> "Edits":
        """From plain lists, as a job is given them."""
        return cls([Edit(*row) for row in exclude], [Edit(*row) for row in keep])


def first_match(edits: Sequence[Edit], centre: str, codes: pd.Series, times: Floats) -> Ints:
    """For each station and time, the first edit that covers it, or -1."""
    found = np.full(len(codes), -1)
    rows_of = codes.groupby(codes.to_numpy()).indices if edits else {}
    for i, edit in reversed(list(enumerate(edits))):
        if edit.centre in ("", centre):
            rows = rows_of.get(edit.code, np.arange(0)) if edit.code else np.arange(len(codes))
            found[rows[(edit.start <= times[rows]) & (times[rows] < edit.end)]] = i
    return found


def exclusion_reasons(edits: Sequence[Edit], matches: Ints) -> np.ndarray:
    """The reason to record for each match; empty for none."""
    return np.array([f"excluded by {edit.origin}" for edit in edits] + [""], dtype=object)[matches]
