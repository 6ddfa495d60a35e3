"""The table that names the rows of every matrix."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from trfcore.arrays import Floats, Ints, Mask
from trfcore.geodesy import helmert
from trfcore.normals.parameter_types import ParameterType, declaration

#: The `function` of a parameter that has one value throughout a series.
CONSTANT = "constant"
POSITION_TYPES = ("STAX", "STAY", "STAZ")
_DEFAULTS = {"segment": 0, "epoch": np.nan}


@dataclass(frozen=True, eq=False)
class Parameters:
    """One row per parameter. Two rows are the same parameter if they agree in every column.

    >>> pole = Parameters.of(["XPO", "YPO"], epoch=59000.5)
    >>> pole.find(Parameters.of(["YPO", "LOD"], epoch=59000.5)).tolist()
    [1, -1]
    """

    #: The SINEX type, which `parameter_types` declares.
    type: np.ndarray
    #: Empty within one technique.
    technique: np.ndarray
    #: The station, satellite or source, and its point code. Empty for EOP and the like.
    code: np.ndarray
    point: np.ndarray
    #: The solution number, where discontinuities cut a series; else zero.
    segment: Ints
    #: The MJD at which it holds; NaN for that of its solution, or for none.
    epoch: Floats
    #: The function of time that it multiplies, such as `CONSTANT` or "cos 365.25"; else empty.
    function: np.ndarray
    unit: np.ndarray

    @classmethod
    def of(cls, type: ArrayLike = (), **columns: ArrayLike) -> "Parameters":
        """From types and any other columns. One value serves all rows; units are the declared."""
        types = np.asarray(type, dtype=str)
        if "unit" not in columns:
            columns["unit"] = [declaration(name).unit for name in types.tolist()]

        def column(name: str) -> np.ndarray:
            default = _DEFAULTS.get(name, "")
            values = np.asarray(columns.get(name, default), dtype=default.__class__)
            return values if values.ndim else np.full(len(types), values)

        return cls(types, *map(column, _COLUMNS[1:]))

    @classmethod
    def of_table(cls, table: pd.DataFrame) -> "Parameters":
        """From those of its columns that a table has."""
        return cls.of(**{name: table[name].to_numpy() for name in _COLUMNS if name in table})

    @classmethod
    def of_vectors(
        cls, names: pd.DataFrame, types: Sequence[str] = POSITION_TYPES, **columns: ArrayLike
    ) -> "Parameters":
        """The x, y and z of each row of `names`, which has `code` and `point` at least."""
        columns |= {name: names[name] for name in ("technique", "code", "point") if name in names}
        return cls.of(
            np.tile(types, len(names)),
            unit=declaration(types[0]).unit,
            **{name: np.repeat(it, 3) if np.ndim(it) else it for name, it in columns.items()},
        )

    @classmethod
    def join(cls, parts: Iterable["Parameters"]) -> "Parameters":
        """Tables end to end."""
        columns = zip(*(part.columns().values() for part in (cls.of(), *parts)), strict=True)
        return cls(*map(np.concatenate, columns))

    def columns(self) -> dict[str, np.ndarray]:
        """The columns by name."""
        return {name: getattr(self, name) for name in _COLUMNS}

    def table(self) -> pd.DataFrame:
        """As a DataFrame."""
        return pd.DataFrame(self.columns())

    def __len__(self) -> int:
        return len(self.type)

    def __getitem__(self, rows: Ints | Mask | slice) -> "Parameters":
        return Parameters(*[getattr(self, name)[rows] for name in _COLUMNS])

    def assign(self, **columns: ArrayLike) -> "Parameters":
        """With some columns replaced."""
        return Parameters.of(**(self.columns() | columns))

    @cached_property
    def keys(self) -> list[tuple]:
        """Each row's identity."""
        columns = self.columns() | {"epoch": np.nan_to_num(self.epoch)}
        return list(zip(*(column.tolist() for column in columns.values()), strict=True))

    def find(self, others: "Parameters") -> Ints:
        """The row here of each of the others; -1 if it is not here."""
        return np.array([self._rows.get(key, -1) for key in others.keys], dtype=np.intp)

    @cached_property
    def _rows(self) -> dict[tuple, int]:
        return {key: row for row, key in enumerate(self.keys)}

    def distinct(self) -> tuple["Parameters", Ints]:
        """Each parameter once, in order of first appearance; and each row's place among them."""
        places: dict[tuple, int] = {}
        rows = np.array([places.setdefault(key, len(places)) for key in self.keys], dtype=np.intp)
        return self[np.unique(rows, return_index=True)[1]], rows

    @cached_property
    def _declarations(self) -> tuple[list[ParameterType], Ints]:
        types = self.type.tolist()
        places = {name: place for place, name in enumerate(dict.fromkeys(types))}
        rows = np.fromiter(map(places.__getitem__, types), np.intp, len(types))
        return list(map(declaration, places)), rows

    def ask(self, question: Callable[[ParameterType], Any], dtype: Any = bool) -> np.ndarray:
        """What each row's declaration answers."""
        declarations, rows = self._declarations
        return np.array([question(each) for each in declarations], dtype=dtype)[rows]

    @property
    def constant(self) -> Mask:
        """The rows that are unknowns of a stack beside its stations."""
        return self.function == CONSTANT

    def helmert_partials(self) -> Floats:
        """The rows of E (n, 7) that the declarations give, per metre of each Helmert parameter."""
        rows = self.ask(lambda each: [each.helmert.get(name, 0.0) for name in helmert.NAMES], float)
        return rows.reshape(len(self), 7)

    def own_datums(self, values: Floats) -> Floats:
        """The directions (n, m) of the datums that types have of their own, at the given values."""
        if not any(each.own_datum for each in self._declarations[0]):
            return np.zeros((len(self), 0))
        owners, parts = self.ask(lambda each: each.own_datum, object), [np.zeros((len(self), 0))]
        for directions in dict.fromkeys(filter(None, owners)):
            rows = owners == directions
            own = directions(self.type[rows], self.code[rows], values[rows])
            parts.append(np.zeros((len(self), own.shape[1])))
            parts[-1][rows] = own
        return np.hstack(parts)

    def describe(self, row: int) -> str:
        """A parameter in words, for messages."""
        kind, code = declaration(self.type[row]), self.code[row]
        if kind.group != "position":
            return f"the {kind.meaning} {kind.name}" + (f" of {code}" if code else "")
        what = "periodic motion" if self.function[row] else kind.meaning
        return " ".join(filter(None, ["the", what, "of", self.technique[row], "station", code]))


_COLUMNS = [field.name for field in fields(Parameters)]
