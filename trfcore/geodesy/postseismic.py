"""Post-seismic and slow-slip motion: sums of simple shapes in east, north and up."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from trfcore.arrays import Floats
from trfcore.geodesy.ellipsoid import from_local
from trfcore.geodesy.epochs import DAYS_PER_YEAR
from trfcore.geodesy.segments import for_technique
from trfcore.techniques import KINDS

#: A table of terms has one row per term. `letter` is the SINEX technique code ("" if unknown),
#: `component` is "E", "N" or "U", `shape` is "log", "exp" or "erf", and `event` is an MJD: the
#: earthquake, or the middle of a slow slip. `domes` is "" if unknown.
TERM_COLUMNS = (
    "letter",
    "code",
    "point",
    "component",
    "shape",
    "event",
    "amplitude_m",
    "relaxation_years",
    "domes",
)


def shape_function(shape: str, days: Floats, relaxation_years: Floats | float) -> Floats:
    """A term of unit amplitude, so many days after its event. It is zero long before."""
    elapsed = days / DAYS_PER_YEAR / relaxation_years
    if shape == "erf":
        from scipy.special import erf

        return (1 + erf(elapsed)) / 2
    return (
        np.log1p(np.maximum(elapsed, 0)) if shape == "log" else -np.expm1(-np.maximum(elapsed, 0))
    )


def displacement(
    terms: pd.DataFrame, points: pd.DataFrame, positions: Floats, epochs: ArrayLike
) -> Floats:
    """Geocentric displacements (n, 3) in metres, of rows (`code`, `point`) at their epochs."""
    local = np.zeros((len(points), 3))
    if terms.empty:
        return local
    rows = points[["code", "point"]].assign(row=np.arange(len(points)), epoch=epochs)
    acting = terms.merge(rows, on=["code", "point"])
    days, years = (
        (acting["epoch"] - acting["event"]).to_numpy(float),
        acting["relaxation_years"].to_numpy(float),
    )
    shape = np.zeros(len(acting))
    for name, own in acting.groupby("shape").indices.items():
        shape[own] = shape_function(name, days[own], years[own])
    axis = np.array(["ENU".index(name) for name in acting["component"]], dtype=int)
    np.add.at(
        local, (acting["row"].to_numpy(), axis), acting["amplitude_m"].to_numpy(float) * shape
    )
    return from_local(positions, local)


class _Name(NamedTuple):
    """A point, as a model or a frame names it."""

    code: str
    point: str
    domes: str

    def __str__(self) -> str:
        return f"{self.code} {self.point}".rstrip(" -")


def _names(table: pd.DataFrame) -> list[_Name]:
    return list(map(_Name, *(table[field].tolist() for field in _Name._fields)))


def _grouped(names: Iterable[_Name], field: str) -> defaultdict[str, list[_Name]]:
    groups = defaultdict(list)
    for name in dict.fromkeys(names):
        groups[getattr(name, field)].append(name)
    return groups


def _choose_entries(
    entries: dict[_Name, pd.DataFrame], points: list[_Name], notes: list[str]
) -> Iterator[tuple[_Name, _Name]]:
    """Pairs of a point and an entry whose terms it gets, within one technique."""
    by_code, namesakes = _grouped(entries, "code"), _grouped(points, "code")
    own: dict[_Name, list[_Name]] = {point: [] for point in points}
    for point in own:
        for entry in (each for each in by_code[point.code] if each.point == point.point):
            differs = f"has DOMES {entry.domes}, and the station {point.domes}"
            if entry.domes and point.domes and entry.domes[:5] != point.domes[:5]:
                notes.append(f"the post-seismic model of {entry} {differs}: it is not applied")
                continue
            if entry.domes and point.domes and entry.domes != point.domes:
                notes.append(f"the post-seismic model of {entry} {differs}: it is applied")
            own[point].append(entry)
    # An entry without a number is on the monument of the station that it names.
    learnt = {entry: point.domes for point, listed in own.items() for entry in listed}
    monuments: defaultdict[str, dict[str, list[_Name]]] = defaultdict(dict)
    for entry in entries:
        if domes := entry.domes or learnt.get(entry):
            monuments[domes].setdefault(str(entry), []).append(entry)

    def events(model: list[_Name]) -> int:
        return len({round(event) for entry in model for event in entries[entry]["event"]})

    for point, chosen in own.items():
        if not chosen and (models := monuments[point.domes]):
            chosen = max(models.values(), key=lambda m: (m[0].code == point.code, events(m)))
            others = "".join(f", not of {name}" for name in models if name != str(chosen[0]))
            notes.append(
                f"{point} gets the post-seismic model of {chosen[0]}{others}: "
                f"both are on {point.domes}"
            )
        elif not chosen and len({each.point for each in namesakes[point.code]}) == 1:
            listed = [each for each in by_code[point.code] if not (each.domes and point.domes)]
            if len({each.point for each in by_code[point.code]}) == 1 and (chosen := listed):
                notes.append(
                    f"{point} gets the post-seismic model listed under the point code "
                    f"'{chosen[0].point}'"
                )
        yield from ((point, entry) for entry in chosen)


def terms_for_points(
    terms: pd.DataFrame, points: pd.DataFrame, name_unused: bool = True
) -> tuple[pd.DataFrame, list[str]]:
    """The terms that act on some points, under those points' own names; and notes.

    `terms` has `TERM_COLUMNS`. `points` has `code`, `point`, `domes` ("" if unknown) and
    optionally `letter`, which keeps another technique's terms off a point; its rows may repeat.
    Each point gets, by the first rule that gives any:

    1. the terms under its code and point code, unless their DOMES number is of another site;
    2. those of one other entry on its monument, which is its DOMES number. Of several, that is
       one with its code, or else the one with the most events;
    3. those under its code with another or a blank point code, if models and points each know
       one point of that code, and one of the two has no DOMES number.

    Since rule 3 looks at all points, give a technique's whole network where it is known. The
    result is ready for `displacement`, and matching it again changes nothing. The notes name each
    point served by rule 2 or 3, each conflict of DOMES numbers, and, if asked, every unused entry.
    """
    terms = terms.reset_index(drop=True)
    if terms.empty:
        return terms, []
    letters = points["letter"] if "letter" in points else pd.Series("", points.index)
    notes: list[str] = []
    matched, used = [], set[int]()
    for letter in letters.unique():
        acting = for_technique(terms.assign(row=terms.index), KINDS.get(letter, "combined"))
        groups = acting.groupby(list(_Name._fields), sort=False)
        entries = {_Name(*name): rows for name, rows in groups}
        # A point whose number only some rows give is one point.
        named = points[letters == letter].groupby(["code", "point"], as_index=False)["domes"].max()
        for point, entry in _choose_entries(entries, _names(named), notes):
            rows = entries[entry]
            used.update(rows["row"])
            names = point._replace(domes=point.domes or entry.domes)._asdict()
            matched.append(rows.assign(**names, letter=letter or rows["letter"]))
    if name_unused and (unused := dict.fromkeys(map(str, _names(terms.drop(list(used)))))):
        notes.append(f"post-seismic models that match no station: {', '.join(unused)}")
    if not matched:
        return terms.iloc[:0], notes
    table = pd.concat(matched).sort_values("row", kind="stable", ignore_index=True)
    return table[terms.columns], notes
