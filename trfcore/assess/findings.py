"""What an assessment returns."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from trfcore.arrays import Floats
from trfcore.errors import DatumError, UnsupportedError
from trfcore.geodesy import helmert
from trfcore.geodesy.ellipsoid import LOCAL

Case = TypeVar("Case")


@dataclass
class Findings:
    """Tables by name, and what was assumed or could not be done. `epoch` columns are MJD."""

    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @classmethod
    def join(cls, parts: Iterable["Findings"]) -> "Findings":
        """Tables of one name end to end."""
        tables, notes = defaultdict(list), []
        for part in parts:
            notes += part.notes
            for name, table in part.tables.items():
                if len(table):
                    tables[name].append(table)
        return cls(
            {name: pd.concat(each, ignore_index=True) for name, each in tables.items()}, notes
        )


def attempt(assess: Callable[[], Findings], what: str = "") -> Findings:
    """The findings, or else a note on why the data cannot give them."""
    try:
        return assess()
    except (UnsupportedError, DatumError) as error:
        return Findings(notes=[f"no {what}: {error}" if what else str(error)])


def labelled(findings: Findings, column: str, label: str) -> Findings:
    """With a first column, and a start of each note, that say what they are about."""
    tables = {
        name: table.assign(**{column: label})[
            [column, *table.columns.drop(column, errors="ignore")]
        ]
        for name, table in findings.tables.items()
    }
    return Findings(tables, [f"{label}: {note}" for note in findings.notes])


def for_each(
    column: str, cases: Mapping[str, Case], assess: Callable[[Case], Findings]
) -> Findings:
    """One assessment of several techniques, frames or regions, none of which stops the others."""
    return Findings.join(
        labelled(attempt(lambda: assess(case)), column, label)  # noqa: B023 (called at once)
        for label, case in cases.items()
    )


def helmert_columns(metres: Floats, suffix: str = "", prefix: str = "") -> dict[str, Any]:
    """Seven parameters (..., 7) as the columns of a table."""
    values = (metres * helmert.TO_TABLE_UNITS).T
    return {
        f"{prefix}{name}{suffix}": each for name, each in zip(helmert.COLUMNS, values, strict=True)
    }


def parameter_columns(metres: Floats, prefix: str = "") -> dict[str, Any]:
    """Seven parameters and their rates as 14 columns; the rates are NaN if there are none."""
    whole = np.pad(metres, (0, 14 - len(metres)), constant_values=np.nan)
    return helmert_columns(whole[:7], "", prefix) | helmert_columns(whole[7:], "_yr", prefix)


def local_columns(metres: Floats, suffix: str = "", prefix: str = "") -> dict[str, Any]:
    """East, north and up (..., 3) as columns in millimetres."""
    return {
        f"{prefix}{name}_mm{suffix}": 1e3 * each for name, each in zip(LOCAL, metres.T, strict=True)
    }
