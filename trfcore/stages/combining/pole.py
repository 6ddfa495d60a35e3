"""The pole as a tie between techniques, and their EOP in the combined frame.

Techniques that see the pole on the same days differ in it by their rotations about x and y. All
such days are condensed into the few weighted sums that determine those rotations and their
rates, so the cost is linear in the days and no EOP becomes an unknown of the combination.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from trfcore.arrays import Floats
from trfcore.normals import dense
from trfcore.normals.adjustment import triples
from trfcore.normals.frame import time_functions
from trfcore.normals.parameters import Parameters
from trfcore.stages.combining.eop import average_eop
from trfcore.stages.combining.techniques import StackedTechniques
from trfcore.stages.products import Stack

#: The sums have a sigma near one. Scaled by this they are like conditions in metres.
_UNIT = 1e-3


def _turns(table: pd.DataFrame, stacks: StackedTechniques) -> Floats:
    """The change of each EOP with a technique's Helmert parameters."""
    periods = [term.period for term in stacks.terms if term.period and not term.wave]
    functions = time_functions(table["epoch"].to_numpy(float), stacks.epoch, periods)
    turns = functions[:, :, None] * Parameters.of_table(table).helmert_partials()[:, None]
    return turns.reshape(len(table), 7 * len(stacks.terms))


@dataclass(frozen=True)
class PoleShare:
    """A technique's part in the sums."""

    #: The sums' change with its Helmert parameters, and their fall with its own frame's vectors.
    turns: Floats
    gradient: Floats
    #: Their covariance, were its frame free of error.
    covariance: Floats


@dataclass(frozen=True)
class PoleConditions:
    """The sums as rows of H, J and w; and each technique's part of their covariance."""

    on_vectors: sparse.csr_array
    on_parameters: Floats
    values: Floats
    covariances: Floats


class PoleTie:
    """Sums of the pole's differences between techniques: `values` = the shares' sum."""

    def __init__(self, results: Mapping[str, Stack], stacks: StackedTechniques) -> None:
        self._stacks = stacks
        self.shares: dict[str, PoleShare] = {}
        self.values, self.days = np.zeros(0), 0
        tables = [
            result.per_epoch.table.assign(technique=name)
            for name, result in results.items()
            if len(result.per_epoch.table)
        ]
        if len(tables) < 2:
            return
        poles = (
            pd.concat(tables).reset_index(names="row").query("type in ('XPO', 'YPO') and sigma > 0")
        )
        poles = poles[poles.groupby(["epoch", "type"])["technique"].transform("nunique") > 1]
        if poles.empty:
            return
        self.days = poles["epoch"].nunique()
        day, weights = (
            poles.groupby(["epoch", "type"]).ngroup().to_numpy(),
            poles["sigma"].to_numpy() ** -2,
        )

        def about_the_mean(columns: Floats) -> Floats:
            sums = pd.DataFrame(columns * weights[:, None]).groupby(day).sum().to_numpy()
            return columns - (sums / np.bincount(day, weights)[:, None])[day]

        turns = _turns(poles, stacks)
        members = poles["technique"].to_numpy()[:, None] == np.array(list(results))
        design = about_the_mean((members[:, :, None] * turns[:, None, :14]).reshape(len(poles), -1))
        normal = design.T @ (design * weights[:, None])
        functionals = (
            design * weights[:, None] @ dense.inverse_root(normal, normal.diagonal(), 1e-6)
        ).T
        differences = about_the_mean(poles[["value"]].to_numpy(float))[:, 0]
        self.values = functionals @ differences
        # Real series scatter more than their formal errors say.
        redundancy = len(poles) - (day.max() + 1) - len(self.values)
        excess = (weights @ differences**2 - self.values @ self.values) / max(redundancy, 1)
        for (name, result), own in zip(results.items(), members.T, strict=True):
            if own.any():
                spread = np.zeros((len(self.values), len(result.per_epoch.table)))
                spread[:, poles["row"][own]] = functionals[:, own]
                gradient = np.zeros((len(spread), result.frame.vectors.size))
                covariance = np.zeros((len(spread),) * 2)
                for rows, fall in result.per_epoch_designs():
                    gradient += spread[:, rows] @ fall
                    covariance += (
                        spread[:, rows]
                        @ result.per_epoch.covariance[rows, : len(fall)]
                        @ spread[:, rows].T
                    )
                self.shares[name] = PoleShare(
                    functionals[:, own] @ turns[own], gradient, max(excess, 1) * covariance
                )

    def conditions(self) -> PoleConditions:
        """A technique's pole turns with its Helmert parameters, and falls as its stations move."""
        stacks, count = self._stacks, len(self.values)
        gradient, turns = (
            np.zeros((count, stacks.layout.vectors.size)),
            np.zeros((count, *stacks.present.shape)),
        )
        covariances = np.zeros((len(stacks.frames), count, count))
        for i, name in enumerate(stacks.frames):
            if share := self.shares.get(name):
                gradient[:, triples(stacks.rows[name])] = share.gradient
                turns[:, i], covariances[i] = share.turns, share.covariance
        return PoleConditions(
            sparse.csr_array(_UNIT * gradient),
            _UNIT * turns.reshape(count, stacks.present.size),
            _UNIT * self.values,
            _UNIT**2 * covariances,
        )


def combined_eop(
    results: Mapping[str, Stack],
    stacks: StackedTechniques,
    vectors: Floats,
    parameters: Floats,
    variances: Floats,
) -> pd.DataFrame:
    """The techniques' EOP, adjusted to the combined `vectors` and turned into their frame.

    They are weighed by the techniques' variance factors, as their stations are.
    """
    corrections = (
        vectors - stacks.layout.vectors + (stacks.directions @ parameters.ravel()).reshape(-1, 3)
    )
    series = {}
    for (name, result), own, variance in zip(results.items(), parameters, variances, strict=True):
        table, moved = result.per_epoch.table, corrections[stacks.rows[name]]
        values = table["value"].to_numpy(float) - _turns(table, stacks) @ own
        for rows, fall in result.per_epoch_designs():
            values[rows] -= fall @ moved.ravel()
        series[name] = table.assign(value=values, sigma=table["sigma"] * np.sqrt(variance))
    return average_eop(series)
