"""The store of a chunk's free solutions: one centre's, or the centres' combination."""

from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from trfcore.arrays import Floats
from trfcore.formats import store
from trfcore.normals.solution import FreeSolution
from trfcore.notes import flag_of

CONTENT = "solutions"


def notes_table(stage: str, technique: str, notes: Iterable[tuple[str, str]]) -> pd.DataFrame:
    """Notes, each with the file or epoch that it is about, as the rows of `notes.csv`."""
    rows = [(stage, technique, source, note, flag_of(note)) for source, note in notes]
    return pd.DataFrame(rows, columns=["stage", "technique", "source", "note", "flag"])


def sightings(centre: str, stations: list[pd.DataFrame]) -> pd.DataFrame:
    """How often and when a centre saw each station, from its solutions' `code`, `point`, `epoch`."""
    seen = join_tables([pd.DataFrame(columns=["code", "point", "epoch"]), *stations])
    table = seen.groupby(["code", "point"], as_index=False)["epoch"].agg(
        solutions="size", data_start="min", data_end="max"
    )
    return table.astype({"data_start": float, "data_end": float}).assign(centre=centre)


def read_solution(path: Path, number: int) -> FreeSolution:
    """One solution, with its weight matrix."""
    return store.load(path, CONTENT, f"solutions/{number}", FreeSolution)


def read_weight(path: Path, number: int) -> Floats:
    """One solution's weight matrix alone."""
    with store.reading(path, CONTENT) as file:
        return store.get(file[f"solutions/{number}"], "weight")


def read_outlines(path: Path) -> list[FreeSolution]:
    """Every solution, without its weight matrix."""
    with store.reading(path, CONTENT) as file:
        group = file.get("solutions", ())
        return [store.get_record(group, str(i), FreeSolution, "weight") for i in range(len(group))]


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
