"""What differs between two runs: their configs, their inputs and their frames."""

from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from pydantic import ValidationError

from trfcore.arrays import Floats, Mask
from trfcore.assess.findings import Findings, helmert_columns, local_columns, parameter_columns
from trfcore.assess.pairs import SAME_EPOCH, Pairs, fitted_elements, require_geometry, state_design
from trfcore.config import Config
from trfcore.errors import UnsupportedError
from trfcore.geodesy import helmert
from trfcore.geodesy.ellipsoid import to_local
from trfcore.geodesy.segments import known_spans
from trfcore.normals.frame import Frame
from trfcore.normals.states import STATION, States
from trfcore.stages.datum.reference import wave_columns, wave_table
from trfcore.stages.stations.identity import NAMESAKE

#: A change this small (m, m/yr) is rounding.
_NONE = 1e-6


def _flat(section: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(section, Mapping):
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


def _robust_fit(design: Floats, differences: Floats, given: Mask) -> tuple[Floats, Floats, Floats]:
    """Parameters, residuals (n, k) and their sizes, from a design (n, k, parameters)."""
    weights = np.ones(len(differences))
    for _ in range(30):
        roots = np.broadcast_to(np.sqrt(weights)[:, None], given.shape)[given]
        parameters = np.linalg.lstsq(design[given] * roots[:, None], differences[given] * roots)[0]
        left = differences - design @ parameters
        sizes = np.linalg.norm(np.where(given, left, 0), axis=1)
        weights = 1 / (1 + (sizes / max(2 * np.median(sizes), _NONE)) ** 2)
    return parameters, left, sizes


def periodic_changes(first: Frame, second: Frame) -> Findings:
    """Second less first, for each cosine and sine: the change of datum, and the stations' beyond it."""
    a, b = (
        each.segments[STATION]
        .assign(row=each.segments.index)
        .join(wave_table(each))
        .drop_duplicates(STATION)
        .set_index(STATION)
        for each in (first, second)
    )
    a, b = a.align(b, join="inner", axis=0)
    periods, parts = [set(each.periodic["period_days"]) for each in (first, second)], []
    for period, wave in product(sorted(periods[0] & periods[1], reverse=True), (0, 1)):
        change = (b[wave_columns(period, wave)] - a[wave_columns(period, wave)]).dropna()
        positions = first.vectors[a["row"][change.index]]
        if helmert.is_determined(positions):
            design, values = helmert.design(positions).reshape(-1, 3, 7), change.to_numpy()
            parameters, left, sizes = _robust_fit(design, values, np.isfinite(values))
            term = {"period_days": period, "term": ("cos", "sin")[wave]}
            datum = pd.DataFrame([term | {"stations": len(change)} | helmert_columns(parameters)])
            moved = change.index.to_frame(index=False).assign(
                **term, **local_columns(to_local(positions, left)), size=sizes
            )
            parts.append(Findings({"periodic_datum": datum, "periodic": moved[sizes > _NONE]}))
    findings = Findings.join(parts)
    if (moved := findings.tables.get("periodic")) is not None:
        findings.tables["periodic"] = moved.sort_values("size", ascending=False).drop(
            columns="size"
        )
    for name, own, other in zip("AB", periods, periods[::-1], strict=True):
        findings.notes += [f"only {name} has {days:g}-day terms" for days in sorted(own - other)]
    return findings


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
    parameters, left, sizes = _robust_fit(state_design(a, epoch, rates), differences, given)

    datum = {"epoch": epoch, "segments": len(pairs)} | parameter_columns(parameters)
    moved = pairs[[*STATION, "soln_a", "soln_b"]].assign(
        epoch=a.epochs,
        **local_columns(to_local(a.positions, left[:, :3])),
        **local_columns(to_local(a.positions, left[:, 3:]), "_yr"),
    )
    notes = []
    for name, own, other in zip("AB", sides, sides[::-1], strict=True):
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
