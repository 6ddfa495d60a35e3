"""Telling when two tables speak of the same point or site."""

import numpy as np
import pandas as pd

#: Points of one site that lie further apart (m) need not move together.
SITE_RADIUS = 10e3


def site_of(domes: pd.Series) -> pd.Series:
    """The five digits that name a DOMES number's site; "" if it is missing or a filler."""
    sites = domes.astype(str).str[:5]
    return sites.mask(sites.isin(["00000", "99999"]), "")


def same_points(left: pd.DataFrame, right: pd.DataFrame) -> pd.DataFrame:
    """Pairs of rows (`left`, `right`) that name one point, and whether by the `same_code`.

    DOMES numbers decide. Code and point code decide only where a DOMES number is missing.
    """

    def names(table: pd.DataFrame, side: str) -> pd.DataFrame:
        domes = table["domes"].astype(str).where(site_of(table["domes"]) != "", "")
        return table[["code", "point"]].assign(domes=domes, **{side: np.arange(len(table))})

    first, second = names(left, "left"), names(right, "right")
    by_domes = first[first["domes"] != ""].merge(second, on="domes")
    by_domes["same_code"] = by_domes["code_x"] == by_domes["code_y"]
    by_code = first.merge(second, on=["code", "point"]).assign(same_code=True)
    by_code = by_code[(by_code["domes_x"] == "") | (by_code["domes_y"] == "")]
    columns = ["left", "right", "same_code"]
    return pd.concat([by_domes[columns], by_code[columns]], ignore_index=True)
