"""Each station's history, in sentences, from a results folder."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from trfcore.arrays import Floats
from trfcore.formats.models import read_discontinuities
from trfcore.geodesy.ellipsoid import LOCAL, places, to_local
from trfcore.geodesy.epochs import DAYS_PER_YEAR, to_iso
from trfcore.normals.frame import POSITION, VELOCITY
from trfcore.normals.states import STATION
from trfcore.results.folder import ResultsFolder

Station = tuple[str, str, str]
History = dict[str, list[str]]
_VELOCITIES = {
    "estimated": "",
    "site": ", shared with its site as the series is too short",
    "reference": ", taken from the reference as the series is too short",
}
_ORDER = (
    *("Place", "Centres", "Segments", "Jumps", "Sigmas", "Models", "Parameters", "Weak"),
    *("Rejections", "Ties", "Co-motions", "Datum", "Notes"),
)
_SHAPES = {"log": "post-seismic logarithm", "exp": "post-seismic exponential", "erf": "slow slip"}


def _day(text: object) -> str:
    return text[:10] if isinstance(text, str) else ""


def _vector(values: Iterable[float], unit: str = "mm") -> str:
    values = list(values)
    if np.isnan(values).any():
        return ""
    return (
        ", ".join(f"{name} {value:z.1f}" for name, value in zip(LOCAL, values, strict=True))
        + f" {unit}"
    )


def _local(row: Any, form: str = "{}_mm") -> list[float]:
    return [getattr(row, form.format(name)) for name in LOCAL]


def _rows(table: pd.DataFrame, code: str | None) -> Iterator[tuple[Station, Any]]:
    if len(table):
        for row in (table if code is None else table[table["code"] == code]).itertuples(
            index=False
        ):
            yield (row.technique, row.code, row.point), row


def histories(folder: ResultsFolder, code: str | None = None) -> dict[Station, History]:
    """Of the stations with a code, or of all; those that were wholly rejected included."""
    told: dict[Station, History] = defaultdict(lambda: defaultdict(list))
    for station, row in _rows(folder.of_techniques("centres"), code):
        span = f"{_day(row.data_start)} to {_day(row.data_end)}"
        told[station]["Centres"].append(f"{row.centre}: {row.solutions} solution(s), {span}")
    _segments(folder, code, told)
    _jumps(folder, code, told)
    _models(folder, code, told)
    _doubts(folder, code, told)
    _parameters(folder, told)
    for station, row in _rows(folder.of_techniques("outliers"), code):
        who = "in the stack" if row.centre == "*" else f"from centre {row.centre}"
        sizes = [
            _vector(_local(row)),
            "" if pd.isna(row.normalised_sigmas) else f"{row.normalised_sigmas:.1f} sigmas",
        ]
        size = "; ".join(filter(None, sizes))
        told[station]["Rejections"].append(
            f"{_day(row.epoch)} {who}: {row.reason}" + (size and f" ({size})")
        )
    ties = _ties(folder)
    notes = defaultdict(list)
    for row in folder.table("notes").itertuples():
        for word in set(re.findall(r"\b\w{4}\b", row.note)):
            notes[word].append((row.technique, row.note))
    for (technique, name, _), history in told.items():
        history.setdefault("Segments", ["none: all its data were left out"])
        history.setdefault("Rejections", ["none"])
        if len(folder.techniques) > 1:
            history["Ties"] = ties.get((technique, name), ["none"])
        # A note that lists hundreds of stations is cut to what it says of them.
        if said := [
            note.partition(": ")[0] if len(note) > 200 else note
            for own, note in notes[name]
            if own in ("", technique)
        ]:
            history["Notes"] = said
    return {
        station: {part: history[part] for part in _ORDER if part in history}
        for station, history in told.items()
    }


def _segments(folder: ResultsFolder, code: str | None, told: dict[Station, History]) -> None:
    frame = folder.table("frame")
    positions = frame[POSITION].to_numpy()
    local = 1e3 * to_local(positions, frame[VELOCITY].to_numpy())
    frame = frame.assign(**dict(zip(LOCAL, local.T, strict=True)), **places(positions))
    for station, row in _rows(frame, code):
        history = told[station]
        history["Place"] = [
            f"DOMES {row.domes or 'unknown'}, "
            f"latitude {row.latitude_deg:.3f}, longitude {row.longitude_deg:.3f}"
        ]
        motion = "no velocity, as the series is too short"
        if row.velocity_source in _VELOCITIES:
            motion = (
                f"velocity {_vector(_local(row, '{}'), 'mm/yr')}{_VELOCITIES[row.velocity_source]}"
            )
        count = (
            f"{row.solutions} epoch(s), "
            if folder.summary["techniques"][row.technique]["epochs"]
            else ""
        )
        history["Segments"].append(
            f"{row.soln}: {count}{_day(row.data_start)} to {_day(row.data_end)}; {motion}"
        )
        history.setdefault("Datum", ["not a core station"])
        if row.core:
            history["Datum"] = [
                f"segment {row.soln} is a core station, over which the frame is held to the reference"
            ]


def _jumps(folder: ResultsFolder, code: str | None, told: dict[Station, History]) -> None:
    """The step in the linear position at each break between two segments that have velocities."""

    def position(row: Any, time: str) -> Floats:
        days = (np.datetime64(time) - np.datetime64(row.epoch)) / np.timedelta64(1, "D")
        place, rate = (
            np.array([getattr(row, name) for name in names]) for names in (POSITION, VELOCITY)
        )
        return place + rate * days / DAYS_PER_YEAR

    frame = folder.table("frame").sort_values([*STATION, "data_start"])
    for (station, before), (same, after) in pairwise(_rows(frame, code)):
        if station == same and isinstance(time := after.valid_from, str):
            start, end = position(before, time), position(after, time)
            if np.isfinite(step := end - start).all():
                size = _vector(1e3 * to_local(start[None], step[None])[0])
                told[station]["Jumps"].append(
                    f"{_day(time)}, segment {before.soln} to {after.soln}: {size}"
                )


def _doubts(folder: ResultsFolder, code: str | None, told: dict[Station, History]) -> None:
    """The velocities' sigmas, what the data leave weak, and motions unlike the site's."""
    sigmas = defaultdict(list)
    for station, row in _rows(folder.of_techniques("velocities"), code):
        sigmas[station, row.soln].append(
            f"{row.component} {row.sigma_realistic_mm_yr:.2f} ({row.sigma_formal_mm_yr:.2f})"
        )
    for (station, soln), sizes in sigmas.items():
        told[station]["Sigmas"].append(
            f"{soln}: {', '.join(sizes)} mm/yr in the stack; realistic (formal)"
        )
    for station, row in _rows(folder.of_techniques("weak_stations"), code):
        told[station]["Weak"].append(f"{row.soln}: {row.what} {row.action}; {row.reason}")
    for station, row in _rows(folder.table("co_motions"), code):
        if row.status != "used":
            size = _vector(_local(row, "error_{}"), row.unit)
            told[station]["Co-motions"].append(
                f"{row.soln}: {row.motion} differs from its site's by {size}; {row.status}"
            )


def _parameters(folder: ResultsFolder, told: dict[Station, History]) -> None:
    """Range biases and the like. Their point code may name a satellite, so the code decides."""
    found = defaultdict(list)
    for row in folder.of_techniques("parameters").itertuples():
        found[row.technique, row.code].append(
            f"{row.type} {row.point}, {_day(row.start)} to {_day(row.end)}: "
            f"{row.value:.4g} ± {row.sigma:.2g} {row.unit}"
        )
    for (technique, code, _), history in told.items():
        if (technique, code) in found:
            history["Parameters"] = found[technique, code]


def _models(folder: ResultsFolder, code: str | None, told: dict[Station, History]) -> None:
    for technique in folder.techniques:
        breaks = read_discontinuities(folder.path / technique / "discontinuities.snx").assign(
            technique=technique
        )
        breaks = breaks[np.isfinite(breaks["end"])].sort_values(["end", "kind"])
        for station, row in _rows(
            breaks.drop_duplicates(["code", "point", "end"], keep="last"), code
        ):
            what = "jump" if row.kind == "P" else "jump and change of velocity"
            told[station]["Models"].append(
                f"{str(to_iso(row.end))[:10]} {what}" + (row.reason and f": {row.reason}")
            )
        for station, row in _rows(folder.terms(technique).assign(technique=technique), code):
            told[station]["Models"].append(
                f"{str(to_iso(row.event))[:10]} {_SHAPES[row.shape]} "
                f"in {LOCAL['ENU'.index(row.component)]}: "
                f"{1e3 * row.amplitude_m:.1f} mm, time constant {row.relaxation_years:.3f} years"
            )
    for station, row in _rows(folder.table("periodic"), code):
        amplitudes = np.hypot(_local(row, "cos_{}_mm"), _local(row, "sin_{}_mm"))
        told[station]["Models"].append(f"period of {row.period_days:g} days: {_vector(amplitudes)}")


def _ties(folder: ResultsFolder) -> dict[tuple[str, str], list[str]]:
    found = defaultdict(list)
    for row in folder.table("ties").itertuples():
        details = [
            row.status,
            row.reason,
            (misses := _vector(_local(row))) and f"misses by {misses}",
            row.flags,
        ]
        text = f"{_day(row.epoch)} {row.from_code} to {row.to_code} ({row.file}): "
        text += "; ".join(filter(None, details))
        for end in {(row.from_technique, row.from_code), (row.to_technique, row.to_code)}:
            found[end].append(text)
    return found
