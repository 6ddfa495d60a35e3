"""Checking the ties against frames that no tie has touched."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from trfcore.arrays import Floats
from trfcore.config import Ties
from trfcore.geodesy import helmert
from trfcore.geodesy.ellipsoid import local_axes
from trfcore.normals import dense
from trfcore.normals.frame import position_design
from trfcore.normals.residuals import robust_scale
from trfcore.stages.combining.adjustment import CombinedAdjustment, MeanZero
from trfcore.stages.combining.link_equations import LinkEquations
from trfcore.stages.combining.links import Links, site_links
from trfcore.stages.combining.pole import PoleTie
from trfcore.stages.combining.techniques import VELOCITIES, CovarianceReader, StackedTechniques
from trfcore.stages.combining.tie_table import tie_table
from trfcore.stages.combining.ties import Tie
from trfcore.stages.products import Stack
from trfcore.techniques import LETTERS

_LOCAL = ["east", "north", "up"]
#: A Helmert parameter with a larger sigma (m, m/yr) is not determined.
_DETERMINED = 0.05
_NAMES = "site from_code to_code from_technique to_technique epoch".split()


def check_ties(
    results: Mapping[str, Stack],
    surveys: Sequence[Tie],
    options: Ties,
    epoch: float,
    read: CovarianceReader | None = None,
) -> pd.DataFrame:
    """Surveyed vectors less the stacks' as they are, and less those of Glaser's frame.

    In that frame the pole and equal velocities alone join the techniques, each keeping its own
    origin and scale. It leaves open the rotation about z, and VLBI's origin; those are fitted to
    the discrepancies and taken out. Vectors of a technique without a common pole stay empty.
    """
    stacks = StackedTechniques(
        {name: each.frame for name, each in results.items()}, epoch, {}, read
    )
    links = site_links(
        stacks, surveys, {name: each.terms for name, each in results.items()}, options
    )
    table = tie_table(stacks.segments, links, stacks.positions)
    joined, pole = np.full((len(table), 3), np.nan), PoleTie(results, stacks)
    if pole.shares and (vectors := _join_without_ties(stacks, links, pole)) is not None:
        misses = tie_table(
            stacks.segments,
            links,
            lambda rows, at: position_design(stacks.segments, rows, at, len(vectors)) @ vectors,
        )
        known = (
            misses["from_technique"].isin(pole.shares) & misses["to_technique"].isin(pole.shares)
        ).to_numpy()
        if known.any():
            joined[known] = _without_open_parameters(misses[known], stacks, list(pole.shares))
    checked = table[[*_NAMES, *_LOCAL]].copy()
    checked[[f"pole_{name}" for name in _LOCAL]] = joined
    return checked.join(table[["reason", "flags", "file"]])


def _join_without_ties(stacks: StackedTechniques, links: Links, pole: PoleTie) -> Floats | None:
    count, (_, *others) = 7 * len(stacks.terms), pole.shares
    rates, by_pole = np.arange(count) // 7 == 1, np.isin(np.arange(count), [4, 5])
    variances = np.ones(len(stacks.frames))
    # Where equal velocities cannot give the rates, the stacks' own stand.
    for free in (by_pole | rates, by_pole):
        means = [
            MeanZero([name], ~free if name in others else np.ones(count, dtype=bool))
            for name in stacks.frames
        ]
        equations = LinkEquations(stacks, Links([], links.shared if free is not by_pole else []))
        conditions, terms = (
            (equations.design, equations.misclosures),
            stacks.parameters_of(VELOCITIES),
        )
        adjustment = CombinedAdjustment(stacks, conditions, pole, means, terms=terms)
        try:
            adjusted = adjustment.solve(variances, equations.covariance({VELOCITIES: np.zeros(3)}))
        except dense.SingularError:
            continue
        if adjusted.covariance.max() < _DETERMINED**2:
            return adjustment.vectors(variances, adjusted)
    return None


def _without_open_parameters(
    misses: pd.DataFrame, stacks: StackedTechniques, names: list[str]
) -> Floats:
    places = stacks.layout.vectors[misses["segment"]]
    design = local_axes(places) @ helmert.design(places).reshape(-1, 3, 7)
    columns = []
    for name in names:
        sign = (
            1.0 * (misses["to_technique"] == name).to_numpy()
            - (misses["from_technique"] == name).to_numpy()
        )
        blind = (stacks.frames[name].segments["letter"] == LETTERS["vlbi"]).all()
        columns.append(sign[:, None, None] * design[:, :, [0, 1, 2, 6] if blind else [6]])
    matrix, values = np.concatenate(columns, axis=2), misses[_LOCAL].to_numpy(float)
    used = np.ones(len(values), dtype=bool)
    for _ in range(3):
        fit = np.linalg.lstsq(
            matrix[used].reshape(-1, matrix.shape[2]), values[used].ravel(), rcond=1e-6
        )[0]
        left = values - matrix @ fit
        used = np.abs(left).max(axis=1) <= max(
            4 * robust_scale(left), np.median(np.abs(left).max(axis=1))
        )
    return left
