"""Earth orientation parameters: a common epoch for them, and one series from many."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from trfcore.normals.solution import FreeSolution

EOP_TYPES = ("XPO", "YPO", "XPOR", "YPOR", "UT", "LOD")
#: Each offset's rate parameter, and the change per day that one unit of it makes.
_RATES = {"XPO": ("XPOR", 1.0), "YPO": ("YPOR", 1.0), "UT": ("LOD", -1.0)}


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


def average_eop(series: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """The weighted mean, by epoch and type, of techniques' EOP that are in one frame."""
    parts = [table.assign(technique=name) for name, table in series.items() if len(table)]
    if not parts:
        return pd.DataFrame(columns=["epoch", "type", "techniques", "value", "sigma"])
    rows = pd.concat(parts, ignore_index=True).query("sigma > 0")
    rows = rows.assign(weight=rows["sigma"] ** -2.0, weighted=rows["value"] / rows["sigma"] ** 2)
    sums = rows.groupby(["epoch", "type"], as_index=False).agg(
        weight=("weight", "sum"),
        weighted=("weighted", "sum"),
        techniques=("technique", lambda names: " ".join(dict.fromkeys(names))),
    )
    sums = sums.assign(value=sums["weighted"] / sums["weight"], sigma=sums["weight"] ** -0.5)
    return sums.drop(columns=["weight", "weighted"])
