"""The section on variance factors and sigmas."""

import pandas as pd

from trfcore.report.panels import Section, table
from trfcore.results.folder import ResultsFolder

_VELOCITY_SIGMAS = ["sigma_formal_mm_yr", "sigma_realistic_mm_yr"]


def _spread(name: str, rows: pd.DataFrame) -> pd.DataFrame:
    """The median and the largest `sigma_factor` of each technique's rows."""
    if rows.empty:
        return rows
    return rows.groupby("technique", sort=False)["sigma_factor"].agg(
        **{f"{name}_median": "median", f"{name}_largest": "max"}
    )


def _worst_first(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.sort_values("sigma_factor", ascending=False, kind="stable") if len(rows) else rows


def sigmas(folder: ResultsFolder) -> Section:
    """How far the stated sigmas were scaled, and what correlated noise adds to the formal ones."""
    solutions, velocities = folder.of_techniques("helmert"), folder.of_techniques("velocities")
    # Results of the first release have no such factors.
    solutions, velocities = (
        rows if "sigma_factor" in rows else pd.DataFrame() for rows in (solutions, velocities)
    )
    factors = pd.concat([_spread("solutions", solutions), _spread("stations", velocities)], axis=1)
    medians = (
        velocities.groupby(["technique", "component"], sort=False, as_index=False)[
            [*_VELOCITY_SIGMAS, "white_mm", "spectral_index"]
        ].median()
        if len(velocities)
        else velocities
    )
    return Section.of(
        "Sigmas",
        table(
            "Sigma factors of solutions and stations",
            factors.reset_index(names="technique"),
            "TECHNIQUE/helmert.csv, TECHNIQUE/velocities.csv",
            "A sigma factor is the root of a variance factor: 2 means twice the scatter that the "
            "sigmas claim. A station's comes on top of its solutions'.",
        ),
        table(
            "Every solution, the noisiest first",
            _worst_first(solutions).filter(regex="^(technique|epoch|stations|wrms|sigma_factor)"),
            "TECHNIQUE/helmert.csv",
            folded=True,
            most=100,
        ),
        table(
            "Formal and realistic sigmas of the velocities",
            medians,
            "TECHNIQUE/velocities.csv",
            "Medians. Formal sigmas take the epochs' noise as independent; realistic ones allow "
            "for each station's power-law noise.",
            3,
        ),
        table(
            "Every velocity, the noisiest station first",
            _worst_first(velocities),
            "TECHNIQUE/velocities.csv",
            folded=True,
        ),
    )
