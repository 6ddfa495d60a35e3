"""The store of a chunk's free solutions: one centre's, or the centres' combination.

The solutions lie end to end in a few datasets, since a dataset takes longer to make or to open than
a small solution takes to compute.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd

from trfcore.arrays import Floats
from trfcore.formats import store
from trfcore.normals import triangles
from trfcore.normals.parameters import Parameters
from trfcore.normals.solution import FreeSolution
from trfcore.notes import flag_of

CONTENT = "solutions"
#: The fields that are joined end to end. `index` has the count of each solution's rows in each.
_TABLES, _ARRAYS = ("stations", "further"), ("values", "catalogue", "sigmas", "variances")
#: The elements of weights in one of HDF5's chunks, and those that are gathered for one write.
_CHUNK, _BATCH = 1 << 13, 1 << 18


@dataclass(frozen=True)
class Packed:
    """A solution made ready for the store, which is also the cheapest to send between processes."""

    kind: str
    epoch: float
    tables: dict[str, dict[str, np.ndarray]]
    arrays: dict[str, Floats]
    triangle: Floats

    @classmethod
    def of(cls, solution: FreeSolution) -> "Packed":
        """From a solution with its weight."""
        stations = dict(zip(solution.stations, solution.stations.to_numpy(object).T, strict=True))
        stations |= {name: stations[name].astype(float) for name in ("start", "end")}
        return cls(
            solution.kind,
            solution.epoch,
            {"stations": stations, "further": solution.further.columns()},
            {name: getattr(solution, name) for name in _ARRAYS},
            triangles.pack(solution.weight),
        )


class SolutionWriter:
    """Puts solutions into a store as they come, and keeps few of their weights in memory."""

    def __init__(self, file: h5py.File) -> None:
        self._group = file.create_group("solutions")
        # With a cache, a full disk would be met only on closing, where h5py cannot raise.
        self._weights = self._group.create_dataset(
            "weights", (0,), float, maxshape=(None,), chunks=(_CHUNK,), rdcc_nbytes=0, rdcc_nslots=1
        )
        self._added: dict[int, tuple[int, Packed]] = {}
        self._waiting: list[Floats] = []
        self._written = self._length = 0

    def add(self, place: int, solution: Packed) -> None:
        """In any order. In the end, solutions are numbered from zero in the order of their places."""
        self._added[place] = self._length, replace(solution, triangle=np.zeros(0))
        self._waiting.append(solution.triangle)
        self._length += len(solution.triangle)
        if self._length - self._written >= _BATCH:
            self._write_waiting()

    def _write_waiting(self) -> None:
        if self._waiting:
            first, *more = self._waiting
            self._weights.resize((self._length,))
            self._weights[self._written :] = np.concatenate(self._waiting) if more else first
            self._waiting, self._written = [], self._length

    def finish(self) -> pd.DataFrame:
        """Write the rest. Returns the `code`, `point` and `epoch` of every position."""
        if not self._added:
            return pd.DataFrame(columns=["code", "point", "epoch"])
        self._write_waiting()
        starts, parts = zip(*(self._added[place] for place in sorted(self._added)), strict=True)
        index = {name: np.array([getattr(it, name) for it in parts]) for name in ("kind", "epoch")}
        index["weight_start"] = np.array(starts)
        for name in _ARRAYS:
            index[name] = np.array([len(part.arrays[name]) for part in parts])
            self._group[name] = np.concatenate([part.arrays[name] for part in parts])
        joined = {}
        for name in _TABLES:
            tables = [part.tables[name] for part in parts]
            index[name] = np.array([len(table["code"]) for table in tables])
            joined[name] = {key: np.concatenate([it[key] for it in tables]) for key in tables[0]}
            self._group[name] = store.records(joined[name])
        self._group["index"] = store.records(index)
        names = {key: joined["stations"][key] for key in ("code", "point")}
        return pd.DataFrame(names | {"epoch": np.repeat(index["epoch"], index["stations"])})


def notes_table(stage: str, technique: str, notes: Iterable[tuple[str, str]]) -> pd.DataFrame:
    """Notes, each with the file or epoch that it is about, as the rows of `notes.csv`."""
    rows = [(stage, technique, source, note, flag_of(note)) for source, note in notes]
    return pd.DataFrame(rows, columns=["stage", "technique", "source", "note", "flag"])


def sightings(centre: str, seen: pd.DataFrame) -> pd.DataFrame:
    """How often and when a centre saw each station, from its solutions' `code`, `point`, `epoch`."""
    table = seen.groupby(["code", "point"], as_index=False)["epoch"].agg(
        solutions="size", data_start="min", data_end="max"
    )
    return table.astype({"data_start": float, "data_end": float}).assign(centre=centre)


class SolutionReader:
    """A store's solutions by their numbers. It reads the tables once, and each weight when asked."""

    def __init__(self, path: Path) -> None:
        self._file = store.reading(path, CONTENT)
        self._group = self._file.get("solutions", {})
        #: Version 1 has a group for each solution.
        self._apart = self._file.attrs["format_version"] == 1
        self._index = store.columns(self._group["index"][()]) if "index" in self._group else {}

    def __len__(self) -> int:
        return len(self._group if self._apart else self._index.get("epoch", ()))

    @cached_property
    def _joined(self) -> dict[str, Any]:
        """Each field, of all solutions end to end."""
        return {name: self._group[name][()] for name in _ARRAYS} | {
            "stations": pd.DataFrame(store.columns(self._group["stations"][()])),
            "further": Parameters.of(**store.columns(self._group["further"][()])),
        }

    @cached_property
    def _weights(self) -> h5py.Dataset:
        return self._group["weights"]

    def _rows(self, name: str, number: int) -> slice:
        counts = self._index[name]
        return slice(start := counts[:number].sum(), start + counts[number])

    def outline(self, number: int) -> FreeSolution:
        """A solution without its weight matrix."""
        if self._apart:
            return store.get_record(self._group, str(number), FreeSolution, "weight")
        stations = self._joined["stations"].iloc[self._rows("stations", number)]
        return FreeSolution(
            str(self._index["kind"][number]),
            float(self._index["epoch"][number]),
            stations.reset_index(drop=True),
            weight=np.zeros((0, 0)),
            **{
                name: self._joined[name][self._rows(name, number)] for name in ("further", *_ARRAYS)
            },
        )

    def outlines(self) -> list[FreeSolution]:
        """Every solution, without its weight matrix."""
        return [self.outline(number) for number in range(len(self))]

    def packed_weight(self, number: int) -> Floats:
        """A solution's weight matrix, as a packed triangle."""
        if self._apart:
            return self._group[f"{number}/weight"][()]
        start, size = int(self._index["weight_start"][number]), int(self._index["values"][number])
        return self._weights[start : start + size * (size + 1) // 2]

    def solution(self, number: int) -> FreeSolution:
        """A solution with its weight matrix."""
        return replace(self.outline(number), weight=triangles.unpack(self.packed_weight(number)))


def read_tables(paths: Iterable[Path], name: str) -> pd.DataFrame:
    """A table that the stores hold beside their solutions, joined end to end."""
    tables = list[pd.DataFrame]()
    for path in paths:
        with store.reading(path, CONTENT) as file:
            # Most are empty, and one of those gives the columns.
            if not tables or name not in file or len(file[name]):
                tables.append(store.get(file, name))
    return join_tables(tables)


def read_bad_files(paths: Iterable[Path], unreadable: Iterable[tuple]) -> list[tuple]:
    """The files that the index or the ingestion set aside: centre, file, line and cause."""
    return [
        *unreadable,
        *read_tables(paths, "set_aside").itertuples(index=False, name=None),
    ]


def join_tables(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """Tables end to end. Empty ones are left out, since their columns have no true type."""
    filled = [table for table in tables if len(table)] or tables[:1] or [pd.DataFrame()]
    return pd.concat(filled, ignore_index=True)
