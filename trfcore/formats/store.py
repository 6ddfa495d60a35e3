"""The HDF5 files that pass between stages. `docs/results.md` describes the layout."""

import dataclasses
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import h5py
import numpy as np
import pandas as pd

from trfcore import __version__
from trfcore.arrays import Floats
from trfcore.errors import InputError
from trfcore.formats.atomic import atomic_path
from trfcore.formats.migrations import ADDED_SINCE_VERSION_1, FROM_VERSION_1
from trfcore.normals.dense import mirror
from trfcore.normals.parameters import Parameters
from trfcore.notes import Note, flag_of

FORMAT_VERSION = 2
_BAND = 512

Record = TypeVar("Record")


@contextmanager
def writing(path: Path, content: str) -> Iterator[h5py.File]:
    """A new store, which appears at `path` only once it is whole."""
    access = h5py.h5p.create(h5py.h5p.FILE_ACCESS)
    # Nobody else sees the file until it is renamed, and cluster file systems often lack locks.
    access.set_file_locking(False, ignore_when_disabled=True)
    # HDF5 would buffer small writes until their dataset is freed, where h5py cannot raise. A disk
    # that is full for a moment would then leave zeros in a store that looks whole.
    access.set_sieve_buf_size(0)
    creation = h5py.h5p.create(h5py.h5p.FILE_CREATE)
    creation.set_obj_track_times(False)
    with (
        atomic_path(path) as hidden,
        h5py.File(h5py.h5f.create(os.fsencode(hidden), fcpl=creation, fapl=access)) as file,
    ):
        file.attrs.update(
            format="trfcore", format_version=FORMAT_VERSION, content=content, software=__version__
        )
        yield file


def reading(path: Path, content: str) -> h5py.File:
    """An existing store, checked to hold the expected content in a known format.

    It is closed at the end of a `with` block, or else when it is no longer referred to.
    """
    try:
        # Matrices are read once, in long runs, which HDF5's cache would only copy.
        file = h5py.File(path, "r", locking=False, rdcc_nbytes=0)
    except OSError as error:
        cause = f"cannot be opened ({error}). If it is damaged, delete it and run again"
        raise InputError(path, cause) from None
    if file.attrs.get("format") != "trfcore" or file.attrs.get("content") != content:
        cause = f"is not a trfcore store of {content}"
    elif (version := file.attrs["format_version"]) > FORMAT_VERSION:
        cause = (
            f"has format version {version}; this trfcore reads up to {FORMAT_VERSION}. "
            "Upgrade trfcore"
        )
    else:
        return file
    file.close()
    raise InputError(path, cause)


def content_of(path: Path) -> str:
    """What a store says that it holds."""
    try:
        with h5py.File(path, "r", locking=False) as file:
            return str(file.attrs.get("content", "any kind"))
    except OSError as error:
        raise InputError(path, f"is a damaged HDF5 file ({error})") from None


def _bands(size: int) -> Iterator[tuple[range, slice]]:
    """Bands of rows, and where each lies in the packed lower triangle."""
    for start in range(0, size, _BAND):
        stop = min(start + _BAND, size)
        yield range(start, stop), slice(start * (start + 1) // 2, stop * (stop + 1) // 2)


def put_symmetric(group: h5py.Group, name: str, matrix: Floats) -> None:
    """Store the lower triangle, row after row, with only a band of it in memory twice."""
    size = len(matrix)
    dataset = group.create_dataset(name, (size * (size + 1) // 2,), dtype=float)
    dataset.attrs["symmetric"] = size
    for rows, place in _bands(size):
        dataset[place] = np.concatenate([matrix[row, : row + 1] for row in rows])


def _get_symmetric(dataset: h5py.Dataset) -> Floats:
    matrix = np.empty((int(dataset.attrs["symmetric"]),) * 2)
    for row, values in lower_rows(dataset):
        matrix[row, : row + 1] = values
    return mirror(matrix)


def lower_rows(dataset: h5py.Dataset) -> Iterator[tuple[int, Floats]]:
    """Each row of a symmetric matrix up to its diagonal, with a band of them in memory."""
    for rows, place in _bands(int(dataset.attrs["symmetric"])):
        packed, start = dataset[place], 0
        for row in rows:
            yield row, packed[start : start + row + 1]
            start += row + 1


def _column(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind in "biuf":
        return values
    places, texts = pd.factorize(values.astype(object), use_na_sentinel=False)
    return np.array([text.encode() for text in texts], dtype=bytes)[places]


def records(columns: Mapping[str, np.ndarray]) -> np.ndarray:
    """A table's columns as they are stored."""
    stored = {name: _column(values) for name, values in columns.items()}
    layout = np.dtype([(name, data.dtype) for name, data in stored.items()])
    return np.rec.fromarrays(list(stored.values()), dtype=layout)


def put(group: h5py.Group, name: str, value: Any) -> None:
    """Store a table, an array, a scalar, a list of texts or notes, or a dataclass of these."""
    if isinstance(value, pd.DataFrame):
        group[name] = records({column: value[column].to_numpy() for column in value})
    elif isinstance(value, Parameters):
        group[name] = records(value.columns())
    elif isinstance(value, np.ndarray):
        group[name] = value
    elif isinstance(value, list):
        group[name] = np.array([text.encode() for text in value], dtype=bytes)
        if any(flags := list(map(flag_of, value))):
            put(group, f"{name}_flags", flags)
    elif dataclasses.is_dataclass(value):
        record = group.create_group(name)
        for field in dataclasses.fields(value):
            writer = put_symmetric if field.metadata.get("symmetric") else put
            writer(record, field.name, getattr(value, field.name))
    else:
        group.attrs[name] = value


def get(group: h5py.Group, name: str) -> Any:
    """Read back a table, an array, a list of texts or a scalar."""
    if name not in group:
        if name not in group.attrs:
            cause = f"lacks {group.name.rstrip('/')}/{name}. Delete it and run again"
            raise InputError(Path(group.file.filename), cause)
        value = group.attrs[name]
        return value.item() if isinstance(value, np.generic) else value
    dataset = group[name]
    if "symmetric" in dataset.attrs:
        return _get_symmetric(dataset)
    data = dataset[()]
    if data.dtype.names is None:
        if data.dtype.kind == "S" and f"{name}_flags" in group:
            return list(map(Note, _decoded(data).tolist(), get(group, f"{name}_flags")))
        return _decoded(data).tolist() if data.dtype.kind == "S" else data
    added = ADDED_SINCE_VERSION_1.get(dataset.name[1:], {})
    if added and group.file.attrs["format_version"] == 1:
        return pd.DataFrame(columns(data)).assign(**added)
    return pd.DataFrame(columns(data))


def columns(data: np.ndarray) -> dict[str, Any]:
    """The reverse of `records`."""
    return {name: _decoded(data[name]) for name in data.dtype.names or ()}


def _decoded(column: np.ndarray) -> np.ndarray:
    if column.dtype.kind != "S":
        return column
    try:
        return column.astype(str)
    except UnicodeDecodeError:
        return np.strings.decode(column, "utf-8")


def get_record(
    group: h5py.Group, name: str, record: type[Record], skip: str = "", **only: list[str]
) -> Record:
    """Read back a dataclass. The matrix named by `skip` is left empty, and not read.

    Of the tables that `only` names, the listed columns alone are read.
    """
    members, values = group[name], dict[str, Any]()
    if record is Parameters:
        return Parameters.of(**columns(members[()]))  # type: ignore[return-value]
    released = group.file.attrs["format_version"] == 1
    for field in dataclasses.fields(record):  # type: ignore[arg-type]
        source = FROM_VERSION_1.get((record.__name__, field.name)) if released else None
        source = source or field.name
        if field.name == skip and field.metadata.get("symmetric"):
            values[skip] = np.zeros((0, 0))
        elif field.name in only:
            values[field.name] = pd.DataFrame(columns(members[source][()][only[field.name]]))
        elif callable(source):
            values[field.name] = source(partial(get, members))
        elif released and source not in members and source not in members.attrs:
            continue
        elif isinstance(field.type, type) and dataclasses.is_dataclass(field.type):
            values[field.name] = get_record(members, source, field.type, skip)
        else:
            values[field.name] = get(members, source)
    return record(**values)


def load(
    path: Path, content: str, name: str, record: type[Record], skip: str = "", **only: list[str]
) -> Record:
    """Open a store and read one dataclass from it."""
    with reading(path, content) as file:
        return get_record(file, name, record, skip, **only)
