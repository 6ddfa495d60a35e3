"""Several model files read as one."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from trfcore.errors import InputError
from trfcore.formats.models import DISCONTINUITY_COLUMNS, read_discontinuities, read_postseismic
from trfcore.geodesy.postseismic import TERM_COLUMNS


def read_all_discontinuities(paths: Sequence[str]) -> pd.DataFrame:
    """The rows of all the files. A station is cut wherever any of them cuts it."""
    return join_discontinuities([read_discontinuities(Path(path)) for path in paths])


def join_discontinuities(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Lists of discontinuities, end to end."""
    return (
        pd.concat(tables, ignore_index=True)
        if tables
        else pd.DataFrame(columns=list(DISCONTINUITY_COLUMNS))
    )


def read_all_postseismic(paths: Sequence[str]) -> pd.DataFrame:
    """The terms of all the files. An event that two of them model would be subtracted twice."""
    tables, modelled = [], dict[tuple, str]()
    for path in paths:
        tables.append(table := read_postseismic(Path(path)))
        for event in zip(
            table["letter"], table["code"], table["point"], table["event"].round(), strict=True
        ):
            if (other := modelled.setdefault(event, path)) != path:
                raise InputError(
                    path, f"models an earthquake at {event[1]} that {other} models too. Keep one"
                )
    return (
        pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=list(TERM_COLUMNS))
    )


def read_all_loading(paths: Sequence[str]) -> pd.DataFrame | None:
    """The loading of all the files, one station to one file; None if there are no files."""
    from trfcore.formats.tables.loading import read_loading

    tables, covered = [], dict[str, str]()
    for path in paths:
        tables.append(read_loading(Path(path)))
        for code in tables[-1]["code"].unique():
            if (other := covered.setdefault(code, path)) != path:
                raise InputError(
                    path, f"has loading for {code}, as {other} has. Give their sum in one file"
                )
    return pd.concat(tables, ignore_index=True) if tables else None
