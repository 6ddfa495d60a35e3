"""Reading the stores of earlier format versions as today's records. The files stay as they are."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from trfcore.normals.parameters import Parameters
from trfcore.notes import Flag

#: Reads a member of the record's group, by its stored name.
Reader = Callable[[str], Any]

#: Version 1 had no flags: these are its notes that stood for one.
_WORDING_OF_VERSION_1 = {
    "its data are simulated": Flag.SIMULATED,
    "no covariance matrix": Flag.NO_COVARIANCE,
    "limit of rounds": Flag.NOT_CONVERGED,
    "constraints cannot be subtracted": Flag.CONSTRAINTS_LEFT,
}


def with_flags(notes: pd.DataFrame) -> pd.DataFrame:
    """A table of notes, with the `flag` that version 1 lacked."""
    if "flag" in notes or "note" not in notes:
        return notes
    flags = [
        next((str(flag) for words, flag in _WORDING_OF_VERSION_1.items() if words in note), "")
        for note in notes["note"]
    ]
    return notes.assign(flag=pd.Series(flags, index=notes.index, dtype=str))


def _named_eop(table: pd.DataFrame) -> pd.DataFrame:
    """Version 1 knew no parameters per epoch but EOP, and gave them a type and an epoch alone."""
    named = Parameters.of_table(table).table().assign(start=table["epoch"], end=table["epoch"])
    return named.join(table.drop(columns=["type", "epoch"]))


def _eop_values(read: Reader) -> np.ndarray:
    return read("values")[3 * len(read("stations")) :]


#: Per record and field that version 1 did not have as it is now: its former name, or how to make
#: it. A field that is in neither this nor the file takes its default.
FROM_VERSION_1: dict[tuple[str, str], str | Callable[[Reader], Any]] = {
    ("FreeSolution", "further"): "eop",
    ("FreeSolution", "catalogue"): _eop_values,
    ("EpochProducts", "own"): lambda read: _named_eop(read("eop")).eval("catalogue = value"),
    ("EpochProducts", "own_cofactor"): "eop_cofactor",
    ("EpochProducts", "own_response"): "eop_response",
    ("Stack", "per_epoch"): "eop",
    ("EpochParameters", "table"): lambda read: _named_eop(read("table")),
}

#: Per table, the columns that version 1 did not have, with what stands for "unknown" in each.
ADDED_SINCE_VERSION_1: dict[str, dict[str, Any]] = {
    "result/terms": {"domes": ""},
    "result/helmert": {"sigma_factor": np.nan},
    "result/noise": {"sigma_factor": np.nan},
    "result/ties": {"detectable": np.nan},
    "result/factors": {"horizontal": np.nan, "vertical": np.nan, "unit": ""},
}
