"""Telling when two tables speak of the same point or site."""

import numpy as np
import pandas as pd

from trfcore.arrays import Ints

#: Points of one site that lie further apart (m) need not move together.
SITE_RADIUS = 10e3
#: Two frames' positions further apart (m) than any motion explains are those of namesakes.
NAMESAKE = 30.0


def site_of(domes: pd.Series) -> pd.Series:
    """The five digits that name a DOMES number's site; "" if it is missing or a filler."""
    sites = domes.astype(str).str[:5]
    return sites.mask(sites.isin(["00000", "99999"]), "")


def stated_domes(domes: pd.Series, groups: Ints) -> np.ndarray:
    """For groups of rows, numbered from zero, the greatest DOMES number, which a blank never is."""
    # pandas would take the greatest of some texts one group at a time.
    ranks, numbers = pd.factorize(domes, sort=True)
    return numbers.to_numpy()[pd.Series(ranks).groupby(groups).max()]


def same_points(left: pd.DataFrame, right: pd.DataFrame) -> pd.DataFrame:
    """Pairs of rows (`left`, `right`) that name one point, and whether by the `same_code`.

    DOMES numbers decide. Code and point code decide only where a DOMES number is missing.
    """

    def names(table: pd.DataFrame, side: str, rows: Ints) -> pd.DataFrame:
        domes = table["domes"].astype(str).where(site_of(table["domes"]) != "", "")
        return table[["code", "point"]].assign(domes=domes, **{side: rows})

    # A tie's few points are sought among thousands of segments.
    near = right["code"].isin(left["code"]) | right["domes"].isin(left["domes"])
    first, second = (
        names(left, "left", np.arange(len(left))),
        names(right[near], "right", np.flatnonzero(near)),
    )
    by_domes = first[first["domes"] != ""].merge(second, on="domes")
    by_domes["same_code"] = by_domes["code_x"] == by_domes["code_y"]
    by_code = first.merge(second, on=["code", "point"]).assign(same_code=True)
    by_code = by_code[(by_code["domes_x"] == "") | (by_code["domes_y"] == "")]
    columns = ["left", "right", "same_code"]
    return pd.concat([by_domes[columns], by_code[columns]], ignore_index=True)


def check_catalogue(points: pd.DataFrame, catalogue: pd.DataFrame) -> tuple[pd.Series, list[str]]:
    """The points' DOMES numbers, missing ones taken from the catalogue; and what disagrees with it."""
    listed = (
        catalogue[catalogue["domes"] != ""]
        .groupby("code")["domes"]
        .agg(lambda each: sorted(set(each)))
        .to_dict()
    )
    numbers: dict[tuple[str, str], str] = {}
    found: dict[str, list[str]] = {"filled": [], "other": [], "absent": []}
    for code, domes in points[["code", "domes"]].drop_duplicates().to_numpy():
        known = listed.get(code, [])
        numbers[code, domes] = known[0] if not domes and len(known) == 1 else domes
        if not known:
            found["absent"].append(code)
        elif domes and domes not in known:
            found["other"].append(f"{code} ({domes}, listed as {' or '.join(known)})")
        elif numbers[code, domes] != domes:
            found["filled"].append(code)
    phrases = {
        "filled": "DOMES numbers taken from the catalogue",
        "other": "DOMES numbers that differ from the catalogue's, and are kept",
        "absent": "codes that are not in the catalogue",
    }
    notes = [f"{phrases[kind]}: {', '.join(codes)}" for kind, codes in found.items() if codes]
    filled = [numbers[key] for key in zip(points["code"], points["domes"], strict=True)]
    return pd.Series(filled, index=points.index, dtype=str), notes
