"""Positions and velocities of any frame or solution, with whatever covariance it came with."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from trfcore.arrays import Floats, Ints, Mask
from trfcore.errors import TrfError
from trfcore.geodesy.ellipsoid import local_axes
from trfcore.geodesy.epochs import DAYS_PER_YEAR
from trfcore.normals.adjustment import compact, triples
from trfcore.normals.frame import POSITION, POSITION_SIGMA, VELOCITY, VELOCITY_SIGMA, Frame

STATE, STATE_SIGMA = POSITION + VELOCITY, POSITION_SIGMA + VELOCITY_SIGMA
STATION = ["technique", "code", "point"]
_BATCH = 100


def picks(columns: Ints, unknowns: int, factors: ArrayLike = 1.0) -> sparse.csr_array:
    """The design whose row i is a multiple of unknown `columns[i]`, or zero if that is negative."""
    rows = np.flatnonzero(columns >= 0)
    values = np.broadcast_to(np.asarray(factors, dtype=float), columns.shape)[rows]
    return sparse.csr_array((values, (rows, columns[rows])), (len(columns), unknowns))


@dataclass(frozen=True)
class States:
    """Six rows per segment, with the covariance `design @ source @ design.T`.

    Selecting and propagating change the design alone, so a large covariance is never copied.
    """

    name: str
    #: `technique`, `letter`, `code`, `point`, `soln`, `domes`, `description`, the data's `start`
    #: and `end`, `epoch`, and `STATE`, whose velocity is NaN where there is none.
    table: pd.DataFrame
    design: sparse.csr_array
    #: Dense; or sparse, if the source gave sigmas only.
    source: Floats | sparse.csr_array
    #: The types of the source's parameters that are neither positions nor velocities.
    others: tuple[str, ...] = ()

    @classmethod
    def of_sigmas(cls, name: str, table: pd.DataFrame) -> "States":
        """From a table that has `STATE_SIGMA`."""
        variances = np.nan_to_num(table[STATE_SIGMA].to_numpy(float)).ravel() ** 2
        design = sparse.eye_array(len(variances), format="csr")
        source = sparse.diags_array(variances, format="csr")
        return cls(name, table.drop(columns=STATE_SIGMA), design, source)

    @classmethod
    def of_frame(cls, name: str, frame: Frame, borrowed: bool = False) -> "States":
        """Each segment at its own mean epoch.

        Velocities `borrowed` from the reference are left out unless they are asked for, since
        they would flatter any assessment.
        """
        table, count = frame.segments.copy(), len(frame.segments)
        absent = table["velocity_source"].isin(["none"] if borrowed else ["none", "reference"])
        vectors = np.column_stack([np.arange(count), table["velocity"]]).ravel()
        table[STATE] = frame.vectors[vectors].reshape(count, 6)
        table.loc[absent, VELOCITY] = np.nan
        columns = np.where(table[STATE].notna().to_numpy().ravel(), triples(vectors), -1)
        return cls(name, table, picks(columns, frame.vectors.size), frame.covariance)

    @property
    def has_matrix(self) -> bool:
        """Whether the correlations between stations are known."""
        return isinstance(self.source, np.ndarray)

    @property
    def values(self) -> Floats:
        """Position and velocity (n, 6)."""
        return self.table[STATE].to_numpy(float, copy=True)

    @property
    def positions(self) -> Floats:
        """Each segment's position at its epoch."""
        return self.table[POSITION].to_numpy(float)

    @property
    def epochs(self) -> Floats:
        """The MJD of each position."""
        return self.table["epoch"].to_numpy(float)

    @property
    def moving(self) -> Mask:
        """The segments that have a velocity."""
        return self.table[VELOCITY].notna().all(axis=1).to_numpy()

    def with_values(self, values: Floats) -> "States":
        """Other positions and velocities (n, 6), with the same covariance."""
        return replace(self, table=self.table.assign(**dict(zip(STATE, values.T, strict=True))))

    def take(self, rows: ArrayLike) -> "States":
        """Some of the segments, by number or by mask."""
        numbers = np.arange(len(self.table))[np.asarray(rows)]
        design = self.design[(6 * numbers[:, None] + np.arange(6)).ravel()]
        return replace(self, table=self.table.iloc[numbers].reset_index(drop=True), design=design)

    def only(self, codes: Collection[str]) -> "States":
        """The stations with these codes, of which there have to be some."""
        if not (named := self.table["code"].isin(codes)).any():
            raise TrfError(f"{self.name} has none of the stations {', '.join(sorted(codes))}")
        return self.take(named)

    def at(self, epochs: ArrayLike) -> "States":
        """Moved along their velocities. A segment without one stays at its own epoch."""
        moved = np.where(self.moving, epochs, self.epochs)
        years, values = (moved - self.epochs) / DAYS_PER_YEAR, self.values
        values[:, :3] += years[:, None] * np.nan_to_num(values[:, 3:])
        steps = np.outer(years, [1, 1, 1, 0, 0, 0]).ravel()
        move = sparse.eye_array(len(steps)) + picks(
            np.where(steps, np.arange(len(steps)) + 3, -1), len(steps), steps
        )
        table = self.with_values(values).table.assign(epoch=moved)
        return replace(self, table=table, design=sparse.csr_array(move @ self.design))

    def covariance(self, rows: Ints | slice = slice(None)) -> Floats:
        """The full covariance of some of the 6 n rows."""
        columns, design = compact(self.design[rows])
        block = self.source[np.ix_(columns, columns)]
        return design @ (design @ (block if self.has_matrix else block.toarray())).T  # type: ignore[union-attr]

    def blocks(self) -> Floats:
        """Each segment's own covariance (n, 6, 6)."""
        blocks = np.empty((len(self.table), 6, 6))
        for start in range(0, len(blocks), _BATCH):
            whole = self.covariance(slice(6 * start, 6 * min(start + _BATCH, len(blocks))))
            count = len(whole) // 6
            blocks[start : start + count] = np.einsum(
                "iaib->iab", whole.reshape(count, 6, count, 6)
            )
        return blocks

    def variances(self, local: bool = False) -> Floats:
        """Of position and velocity (n, 6): geocentric, or in east, north and up."""
        blocks = self.blocks()
        if not local:
            return np.maximum(np.einsum("nii->ni", blocks), 0)
        axes = local_axes(self.positions)
        halves = (blocks[:, :3, :3], blocks[:, 3:, 3:])
        turned = [np.einsum("nij,njk,nik->ni", axes, half, axes) for half in halves]
        return np.maximum(np.hstack(turned), 0)
