"""Earth orientation parameters: a common epoch for them, and one series from many."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import replace
from statistics import median

import numpy as np
import pandas as pd

from trfcore.normals.solution import FreeSolution

#: Each SINEX type's column in tables.
EOP_COLUMNS = {
    "XPO": "xp_mas",
    "YPO": "yp_mas",
    "XPOR": "xp_rate_mas_day",
    "YPOR": "yp_rate_mas_day",
    "UT": "ut1_utc_ms",
    "LOD": "lod_ms",
}
EOP_TYPES = tuple(EOP_COLUMNS)
#: Each offset's rate parameter, and the change per day that one unit of it makes.
_RATES = {"XPO": ("XPOR", 1.0), "YPO": ("YPOR", 1.0), "UT": ("LOD", -1.0)}
#: No difference of datum parts two centres' EOP by this much (mas, ms); a leap second does.
_GROSS = {"XPO": 300.0, "YPO": 300.0, "UT": 20.0}


def at_noon(solution: FreeSolution) -> FreeSolution:
    """Move each day's EOP to its noon along their own rates: an exact change of parameters.

    Staying within the UTC day crosses no leap second. An offset without a rate, and a series
    with several values in one day, keep their epochs.
    """
    types, epochs = solution.eop["type"].tolist(), solution.eop["epoch"].to_numpy(copy=True)
    noons = np.floor(epochs) + 0.5
    if (epochs == noons).all():
        return solution
    keys = list(zip(types, noons, strict=True))
    counts = Counter(keys)
    daily = {key: i for i, key in enumerate(keys) if counts[key] == 1}
    first = 3 * len(solution.stations)
    values, weight = solution.values.copy(), solution.weight.copy()
    for (name, noon), i in daily.items():
        if name in _RATES:
            rate_name, sign = _RATES[name]
            if (rate_name, noon) not in daily:
                continue
            offset, rate = first + i, first + daily[rate_name, noon]
            step = sign * (noon - epochs[i])
            values[offset] += step * values[rate]
            weight[:, rate] -= step * weight[:, offset]
            weight[rate] -= step * weight[offset]
        epochs[i] = noon
    return replace(solution, eop=solution.eop.assign(epoch=epochs), values=values, weight=weight)


def without_gross_eop(
    solutions: Mapping[str, FreeSolution],
) -> tuple[dict[str, FreeSolution], list[str]]:
    """One epoch's solutions, less the EOP that lie far from the centres' median; and notes."""
    values = defaultdict(list)
    for each in solutions.values():
        for key, value in zip(_keys(each), each.values[each.positions.size :], strict=True):
            values[key].append(value)
    cleaned, notes = dict(solutions), []
    for name, each in solutions.items():
        offsets = each.values[each.positions.size :] - [median(values[key]) for key in _keys(each)]
        gross = np.abs(offsets) > [_GROSS.get(kind, np.inf) for kind, _ in _keys(each)]
        if gross.any():
            cleaned[name] = each.without(np.zeros(len(each.stations), dtype=bool), gross)
            types = ", ".join(each.eop["type"][gross].unique())
            notes.append(f"{types} of {name} eliminated: far from the other centres' values")
    return cleaned, notes


def _keys(solution: FreeSolution) -> list[tuple[str, float]]:
    return list(zip(solution.eop["type"].tolist(), solution.eop["epoch"].tolist(), strict=True))


def average_eop(series: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """The weighted mean, by epoch and type, of techniques' EOP that are in one frame.

    Satellites give a biased LOD, so it comes from the techniques that see UT1, if any does.
    """
    parts = [table.assign(technique=name) for name, table in series.items() if len(table)]
    if not parts:
        return pd.DataFrame(columns=["epoch", "type", "techniques", "value", "sigma"])
    rows = pd.concat(parts, ignore_index=True).query("sigma > 0")
    if seeing := set(rows["technique"][rows["type"] == "UT"]) & set(
        rows["technique"][rows["type"] == "LOD"]
    ):
        rows = rows[(rows["type"] != "LOD") | rows["technique"].isin(seeing)]
    rows = rows.assign(weight=rows["sigma"] ** -2.0, weighted=rows["value"] / rows["sigma"] ** 2)
    sums = rows.groupby(["epoch", "type"], as_index=False).agg(
        weight=("weight", "sum"),
        weighted=("weighted", "sum"),
        techniques=("technique", lambda names: " ".join(dict.fromkeys(names))),
    )
    sums = sums.assign(value=sums["weighted"] / sums["weight"], sigma=sums["weight"] ** -0.5)
    return sums.drop(columns=["weight", "weighted"])
