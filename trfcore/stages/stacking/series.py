"""A technique's station positions through time, without their full weight matrices."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd

from trfcore.arrays import Floats, Ints, Mask
from trfcore.geodesy import helmert
from trfcore.geodesy.segments import Breaks
from trfcore.normals.adjustment import triples
from trfcore.normals.solution import STATION_KEY
from trfcore.stages.stacking.constants import ConstantSeries
from trfcore.stages.stations.identity import stated_domes

#: No plate and no earthquake moves a station this far (m).
FAR_OFF = 100.0


def _strays(positions: Floats, groups: Ints) -> Ints:
    """Zero for a position near its group's median. The others have a number for each place."""
    medians = pd.DataFrame(positions).groupby(groups).transform("median").to_numpy()
    far, places = np.linalg.norm(positions - medians, axis=1) > FAR_OFF, np.zeros_like(groups)
    cells = np.rint(positions[far] / FAR_OFF)
    places[far] = 1 + np.unique(cells, axis=0, return_inverse=True)[1].ravel()
    return places


@dataclass(frozen=True)
class Rows:
    """A series as the rows of its weight matrices: each epoch's coordinates, then its constants."""

    by_epoch: list[slice]
    #: Each row's place among the x, y and z of the pieces, and then the constants.
    columns: Ints
    #: l and E (rows, 7).
    misclosures: Floats
    helmert: Floats
    coordinates: Mask


@dataclass(frozen=True)
class Series:
    """The stations of a chunk's epochs, one *observation* per station and epoch."""

    #: `epoch`, and the `rank` of its stations' weight matrix.
    epochs: pd.DataFrame
    #: `code`, `point`, `domes`, `description`, and `time`, a moment within the piece.
    pieces: pd.DataFrame
    #: A priori position (pieces, 3).
    apriori: Floats
    #: Per observation, in order of epoch: `epoch` and `piece` rows, data `start` and `end`.
    observations: pd.DataFrame
    #: Position less the models and the a priori (observations, 3).
    misclosures: Floats
    #: East, north and up sigmas that weigh a Helmert fit, and variances of its residuals.
    sigmas: Floats
    variances: Floats
    #: The loading that was subtracted, in east, north and up; NaN where none was given.
    loading: Floats
    constants: ConstantSeries = field(default_factory=ConstantSeries)

    @classmethod
    def cut(
        cls,
        epochs: pd.DataFrame,
        seen: pd.DataFrame,
        positions: Floats,
        span: tuple[float, float],
        breaks: Breaks,
    ) -> "Series":
        """Cut observations into pieces. Sigmas, variances and loading are left to be filled in.

        `seen` has each observation's `epoch` row, names and data span. Only breaks within `span`
        have an effect. Positions far from their station's others are pieces of their own, since a
        misclosure of kilometres would leave the square sum of the residuals no digit.
        """
        seen = seen.assign(time=((seen["start"] + seen["end"]) / 2).clip(*span))
        seen["interval"] = breaks.intervals(seen, seen["time"].to_numpy())
        seen["stray"] = _strays(
            positions, seen.groupby([*STATION_KEY, "interval"]).ngroup().to_numpy()
        )
        groups = seen.groupby([*STATION_KEY, "interval", "stray"])
        piece = groups.ngroup().to_numpy()
        pieces = groups.agg({"description": "last", "time": "first"}).reset_index()
        pieces.insert(2, "domes", stated_domes(seen["domes"], piece))
        apriori = pd.DataFrame(positions).groupby(piece).median().to_numpy()
        unknown = np.full_like(positions, np.nan)
        return cls(
            epochs,
            pieces.drop(columns=["interval", "stray"]),
            apriori,
            seen.assign(piece=piece)[["epoch", "piece", "start", "end"]],
            positions - apriori[piece],
            sigmas=unknown,
            variances=unknown,
            loading=unknown,
        )

    def recut(self, breaks: Breaks, displacements: Floats) -> "Series":
        """The same observations under other breaks, less further displacements."""
        names = self.pieces.drop(columns="time").iloc[self.piece_of].reset_index(drop=True)
        seen, positions = self.observations.join(names), self.positions - displacements
        again = Series.cut(self.epochs, seen, positions, (-np.inf, np.inf), breaks)
        return replace(again, sigmas=self.sigmas, variances=self.variances, loading=self.loading)

    @classmethod
    def join(cls, parts: Sequence["Series"]) -> "Series":
        """Chunks end to end."""
        epochs = np.cumsum([0] + [len(part.epochs) for part in parts])
        pieces = np.cumsum([0] + [len(part.pieces) for part in parts])
        observations = [
            part.observations + np.array([epochs[i], pieces[i], 0, 0])
            for i, part in enumerate(parts)
        ]
        return cls(
            pd.concat([part.epochs for part in parts], ignore_index=True),
            pd.concat([part.pieces for part in parts], ignore_index=True),
            np.vstack([part.apriori for part in parts]),
            pd.concat(observations, ignore_index=True),
            np.vstack([part.misclosures for part in parts]),
            np.vstack([part.sigmas for part in parts]),
            np.vstack([part.variances for part in parts]),
            np.vstack([part.loading for part in parts]),
            ConstantSeries.join([part.constants for part in parts], epochs),
        )

    @cached_property
    def epoch_of(self) -> Ints:
        """Each observation's row in `epochs`."""
        return self.observations["epoch"].to_numpy()

    @cached_property
    def piece_of(self) -> Ints:
        """Each observation's row in `pieces`."""
        return self.observations["piece"].to_numpy()

    @cached_property
    def positions(self) -> Floats:
        """Each observation's position, less the models."""
        return self.apriori[self.piece_of] + self.misclosures

    @cached_property
    def times(self) -> Floats:
        """Each observation's MJD."""
        return self.epochs["epoch"].to_numpy()[self.epoch_of]

    @property
    def size(self) -> int:
        """The count of the pieces' coordinates and the constants."""
        return self.apriori.size + len(self.constants.apriori)

    def in_rows(self, coordinates: np.ndarray, constants: np.ndarray) -> np.ndarray:
        """Values for each observed coordinate and for each observed constant, in the rows' order."""
        if not len(constants):
            return coordinates
        epochs = np.append(np.repeat(self.epoch_of, 3), self.constants.epoch_of)
        return np.concatenate([coordinates, constants])[np.argsort(epochs, kind="stable")]

    def rows(self) -> Rows:
        """The same observations, row by row."""
        seen, count = self.constants.constant_of, len(self.epochs)
        sizes = 3 * np.bincount(self.epoch_of, minlength=count)
        sizes += np.bincount(self.constants.epoch_of, minlength=count)
        partials = self.constants.parameters.helmert_partials()[seen]
        return Rows(
            [slice(*each) for each in pairwise(np.append(0, np.cumsum(sizes)))],
            self.in_rows(triples(self.piece_of), self.apriori.size + seen),
            self.in_rows(self.misclosures.ravel(), self.constants.misclosures),
            self.in_rows(helmert.design(self.positions), partials),
            self.in_rows(np.ones(self.misclosures.size, bool), np.zeros(len(seen), bool)),
        )

    def rows_by_epoch(self) -> list[slice]:
        """The observations of each epoch."""
        bounds = np.searchsorted(self.epoch_of, np.arange(len(self.epochs) + 1))
        return [slice(start, stop) for start, stop in pairwise(bounds)]
