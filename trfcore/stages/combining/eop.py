"""One series of Earth orientation parameters from those of several techniques."""

from collections.abc import Mapping

import pandas as pd

from trfcore.normals.parameter_types import TYPES

#: Each SINEX type's column in tables.
EOP_COLUMNS = {
    "XPO": "xp_mas",
    "YPO": "yp_mas",
    "XPOR": "xp_rate_mas_day",
    "YPOR": "yp_rate_mas_day",
    "UT": "ut1_utc_ms",
    "LOD": "lod_ms",
}


def average_eop(series: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """The weighted mean, by epoch and type, of techniques' EOP that are in one frame.

    Satellites give a biased LOD, so it comes from the techniques that see UT1, if any does.
    """
    wanted = [name for name, each in TYPES.items() if each.group == "eop"]
    tables = {name: table[table["type"].isin(wanted)] for name, table in series.items()}
    parts = [table.assign(technique=name) for name, table in tables.items() if len(table)]
    if not parts:
        return pd.DataFrame(columns=["epoch", "type", "techniques", "value", "sigma"])
    rows = pd.concat(parts, ignore_index=True).query("sigma > 0")
    if seeing := set(rows["technique"][rows["type"] == "UT"]) & set(
        rows["technique"][rows["type"] == "LOD"]
    ):
        rows = rows[(rows["type"] != "LOD") | rows["technique"].isin(seeing)]
    rows = rows.assign(weight=rows["sigma"] ** -2.0, weighted=rows["value"] / rows["sigma"] ** 2)
    again = rows.duplicated(["epoch", "type", "technique"])
    rows["techniques"] = (rows["technique"] + " ").mask(again, "")
    sums = rows.groupby(["epoch", "type"], as_index=False)[
        ["weight", "weighted", "techniques"]
    ].sum()
    sums["techniques"] = sums["techniques"].str.rstrip()
    sums = sums.assign(value=sums["weighted"] / sums["weight"], sigma=sums["weight"] ** -0.5)
    return sums.drop(columns=["weight", "weighted"])
