"""What differs between two runs: their configs, their inputs and their frames."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from pydantic import ValidationError

from trfcore.assess.findings import Findings, local_columns, parameter_columns
from trfcore.assess.pairs import SAME_EPOCH, Pairs, fitted_elements, require_geometry, state_design
from trfcore.config import Config
from trfcore.errors import UnsupportedError
from trfcore.geodesy.ellipsoid import to_local
from trfcore.geodesy.segments import known_spans
from trfcore.normals.states import STATION, States
from trfcore.stages.stations.identity import NAMESAKE

#: A change this small (m, m/yr) is rounding.
_NONE = 1e-6


def _flat(section: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(section, Mapping) and section:
        for name, value in section.items():
            yield from _flat(value, f"{key}.{name}".lstrip("."))
    else:
        yield key, section


def _current(config: Mapping[str, Any]) -> Mapping[str, Any]:
    """A recorded config under today's names, with the defaults of keys that have come since."""
    try:
        return Config.model_validate(config).model_dump(mode="json")
    except ValidationError:
        return config


def setting_changes(first: Mapping[str, Any], second: Mapping[str, Any]) -> Findings:
    """From two records of provenance."""
    a, b = (
        dict(_flat({**_current(each["config"]), "version of": each["versions"]}))
        for each in (first, second)
    )
    settings = [(key, a.get(key), b.get(key)) for key in a | b if a.get(key) != b.get(key)]
    a, b = first["sha256_start"], second["sha256_start"]
    # The same bytes under another path are no other input.
    common = set(a.values()) & set(b.values())
    files = [
        (path, "only in B" if path not in a else "only in A" if path not in b else "changed")
        for path, checksum in (a | b).items()
        if a.get(path) != b.get(path) and ((path in a and path in b) or checksum not in common)
    ]
    return Findings(
        {
            "config": pd.DataFrame(settings, columns=["key", "a", "b"], dtype=object),
            "inputs": pd.DataFrame(files, columns=["file", "change"]),
        }
    )


def frame_changes(first: States, second: States, epoch: float) -> Findings:
    """Second less first: the change of datum, and how far each segment moved beyond it.

    Every two segments of a station whose data overlap are compared, in the middle of the overlap,
    so a new break shows on both its sides. The datum is a robust fit, which the few stations that
    a change was meant for do not pull.
    """
    sides = [
        each.table[[*STATION, "soln"]].assign(row=np.arange(len(each.table)), start=start, end=end)
        for each in (first, second)
        for start, end in [known_spans(each.table)]
    ]
    pairs = sides[0].merge(sides[1], on=STATION, suffixes=("_a", "_b"))
    start, end = pairs[["start_a", "start_b"]].max(axis=1), pairs[["end_a", "end_b"]].min(axis=1)
    pairs = pairs.assign(epoch=(start + end) / 2)[
        (end > start) | (pairs["start_a"] == pairs["start_b"])
    ]
    both = Pairs.at(first.take(pairs["row_a"]), second.take(pairs["row_b"]), pairs["epoch"])
    same = np.linalg.norm(both.differences[:, :3], axis=1) < NAMESAKE
    same &= np.abs(both.first.epochs - both.second.epochs) <= SAME_EPOCH
    if not same.any():
        raise UnsupportedError("the frames have no station in common")
    both, pairs = both.take(same), pairs[same]
    a, differences, rates = both.first, both.differences, both.has_rates
    require_geometry(a.positions)

    given = fitted_elements(differences, rates)
    design, weights = state_design(a, epoch, rates), np.ones(len(pairs))
    for _ in range(30):
        roots = np.broadcast_to(np.sqrt(weights)[:, None], given.shape)[given]
        parameters = np.linalg.lstsq(design[given] * roots[:, None], differences[given] * roots)[0]
        left = differences - design @ parameters
        sizes = np.linalg.norm(np.where(given, left, 0), axis=1)
        weights = 1 / (1 + (sizes / max(2 * np.median(sizes), _NONE)) ** 2)

    datum = {"epoch": epoch, "segments": len(pairs)} | parameter_columns(parameters)
    moved = pairs[[*STATION, "soln_a", "soln_b"]].assign(
        epoch=a.epochs,
        **local_columns(to_local(a.positions, left[:, :3])),
        **local_columns(to_local(a.positions, left[:, 3:]), "_yr"),
    )
    notes = []
    for name, own, other in (("A", *sides), ("B", *reversed(sides))):
        alone = own.merge(other[STATION].drop_duplicates(), how="left", indicator=True).query(
            "_merge == 'left_only'"
        )
        if len(alone):
            notes.append(f"only in {name}: {', '.join(alone['code'].unique())}")
    tables = {
        "datum": pd.DataFrame([datum]),
        "stations": moved.iloc[np.argsort(-sizes, kind="stable")[: np.sum(sizes > _NONE)]],
    }
    return Findings(tables, notes)
