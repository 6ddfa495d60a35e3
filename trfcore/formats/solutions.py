"""The store of a chunk's free solutions: one centre's, or the centres' combination.

The solutions lie end to end in a few datasets, since a dataset takes longer to make or to open than
a small solution takes to compute.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import h5py
import numpy as np
import pandas as pd

from trfcore.arrays import Floats
from trfcore.formats import store
from trfcore.normals import dense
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
            dense.pack(solution.weight),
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


def _outlines(file: h5py.File, chosen: slice) -> list[FreeSolution]:
    """Some consecutive solutions, without their weights."""
    group = file.get("solutions", ())
    if file.attrs["format_version"] == 1:
        numbers = range(len(group))[chosen]
        return [store.get_record(group, str(i), FreeSolution, "weight") for i in numbers]
    if "index" not in group:
        return []
    index, rows, data = store.columns(group["index"][()]), {}, {}
    for name in (*_TABLES, *_ARRAYS):
        stops = np.cumsum(index[name])[chosen]
        starts = stops - index[name][chosen]
        data[name] = group[name][starts[0] : stops[-1]]
        rows[name] = list(map(slice, starts - starts[0], stops - starts[0]))
    stations = pd.DataFrame(store.columns(data["stations"]))
    further = Parameters.of(**store.columns(data["further"]))
    return [
        FreeSolution(
            kind,
            epoch,
            stations.iloc[rows["stations"][i]].reset_index(drop=True),
            further[rows["further"][i]],
            weight=np.zeros((0, 0)),
            **{name: data[name][rows[name][i]] for name in _ARRAYS},
        )
        for i, (kind, epoch) in enumerate(
            zip(index["kind"][chosen].tolist(), index["epoch"][chosen].tolist(), strict=True)
        )
    ]


def _weight(file: h5py.File, number: int) -> Floats:
    if file.attrs["format_version"] == 1:
        return store.get(file[f"solutions/{number}"], "weight")
    row = file["solutions/index"][number]
    start, size = int(row["weight_start"]), int(row["values"])
    return dense.unpack(file["solutions/weights"][start : start + size * (size + 1) // 2])


def read_solution(path: Path, number: int) -> FreeSolution:
    """One solution, with its weight matrix."""
    with store.reading(path, CONTENT) as file:
        return replace(_outlines(file, slice(number, number + 1))[0], weight=_weight(file, number))


def read_weight(path: Path, number: int) -> Floats:
    """One solution's weight matrix alone."""
    with store.reading(path, CONTENT) as file:
        return _weight(file, number)


def read_outlines(path: Path) -> list[FreeSolution]:
    """Every solution, without its weight matrix."""
    with store.reading(path, CONTENT) as file:
        return _outlines(file, slice(None))


def read_tables(paths: Iterable[Path], name: str) -> pd.DataFrame:
    """A table that the stores hold beside their solutions, joined end to end."""
    tables = []
    for path in paths:
        with store.reading(path, CONTENT) as file:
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
