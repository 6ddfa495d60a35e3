"""The techniques' stacks, numbered as one list of vectors."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from trfcore.arrays import Floats, Ints, Mask
from trfcore.geodesy import helmert
from trfcore.normals import dense
from trfcore.normals.adjustment import triples
from trfcore.normals.frame import Frame, position_design
from trfcore.stages.datum.conditions import Layout
from trfcore.stages.stations.identity import site_of

#: The name of the co-motion of velocities, beside those of the periods.
VELOCITIES = "co-motion"
#: Puts the lower triangle of a technique's covariance into a matrix, at the listed rows and columns.
CovarianceReader = Callable[[str, Floats, Ints], None]


def _motion(period: float) -> str:
    return f"{VELOCITIES} at {period:g} days" if period else VELOCITIES


class StackedTechniques:
    """All positions, then all velocities, then all periodic terms.

    The Helmert parameters hold at `epoch`. A technique has none for the components that it
    `gives`, which is what adding normal equations means. With `read`, the frames need not hold
    their covariances, which would otherwise be in memory twice.
    """

    def __init__(
        self,
        frames: Mapping[str, Frame],
        epoch: float,
        gives: Mapping[str, Sequence[str]],
        read: CovarianceReader | None = None,
    ) -> None:
        self.frames, self.epoch, self._read = frames, epoch, read
        segments = pd.concat([frame.segments for frame in frames.values()], ignore_index=True)
        types = {"cosine": int, "period_days": float}
        periodic = pd.concat(
            [frame.periodic.astype(types) for frame in frames.values()], ignore_index=True
        )
        # Each technique's vectors keep their order, so its covariance keeps its triangle.
        owner = np.repeat(np.arange(len(frames)), [len(frame.vectors) for frame in frames.values()])
        part = np.concatenate([_parts(frame) for frame in frames.values()])
        order = np.lexsort([owner, part])
        #: Per vector, its technique's number; and per technique, the rows here of its own vectors.
        self._owner, place = owner[order], np.argsort(order)
        self.rows = {name: place[owner == i] for i, name in enumerate(frames)}
        for name, rows in self.rows.items():
            for table, column in ((segments, "velocity"), (periodic, "cosine")):
                own = table["technique"] == name
                table.loc[own, column] = rows[table.loc[own, column]]
        values = np.vstack([frame.vectors for frame in frames.values()])[order]
        self.layout = Layout(segments, periodic, values)
        self.terms = self.layout.terms()
        kept = np.array([~helmert.select(gives.get(name, ())) for name in frames])
        own = self.layout.directions(self.terms, epoch, np.arange(len(values)))
        #: D (3 vectors, techniques x 7 terms), and which parameters (techniques, 7 terms) there are.
        self.directions = np.hstack(
            [
                own * self.by_row(one)[:, None] * np.tile(has, len(self.terms))
                for one, has in zip(np.eye(len(frames)), kept, strict=True)
            ]
        )
        self.present = np.any(self.directions, axis=0).reshape(len(frames), -1)
        #: Per vector: its period (zero for none), where its station stands, and its site.
        self._periods, segment = np.zeros(len(values)), np.zeros(len(values), dtype=np.intp)
        for term in self.terms:
            having = np.flatnonzero((rows := self.layout.vector_rows(term)) >= 0)
            self._periods[rows[having]], segment[rows[having]] = term.period, having
        self.places, self.sites = values[segment], site_of(segments["domes"]).to_numpy()[segment]

    @property
    def segments(self) -> pd.DataFrame:
        """All segments."""
        return self.layout.segments

    def motions(self) -> list[str]:
        """The kinds of co-motion: that of the velocities, and one for each period."""
        return [_motion(term.period) for term in self.terms if not term.wave]

    def motion_of(self, vector: int) -> str:
        """The kind of co-motion that a vector can be in."""
        return _motion(self._periods[vector])

    def parameters_of(self, motion: str) -> Mask:
        """Those of a technique's Helmert parameters that a kind of co-motion bears on."""
        return np.repeat([_motion(term.period) == motion for term in self.terms], 7)

    def with_other_wave(self, vector: int) -> list[int]:
        """A vector; and its sine, if it is a cosine, or the reverse."""
        if not self._periods[vector]:
            return [vector]
        first = int(self.layout.periodic["cosine"].min())
        return [vector, first + ((vector - first) ^ 1)]

    def positions(self, segments: Ints, epoch: float) -> Floats:
        """The linear positions of segments at an epoch, each in its own stack's frame."""
        return (
            position_design(self.segments, segments, epoch, len(self.places)) @ self.layout.vectors
        )

    def by_row(self, values: Floats) -> Floats:
        """A value per technique, for each of the vectors' components."""
        return np.repeat(values[self._owner], 3)

    @cached_property
    def covariance(self) -> Floats:
        """K (3 vectors, 3 vectors)."""
        matrix = np.zeros((self.layout.vectors.size,) * 2)
        for name, vectors in self.rows.items():
            rows = triples(vectors)
            if self._read:
                self._read(name, matrix, rows)
            else:
                dense.add_at(matrix, rows, rows, self.frames[name].covariance)
        return dense.mirror(matrix)


def _parts(frame: Frame) -> Ints:
    """For each vector: zero for a position, one for a velocity and two for a periodic term."""
    parts = np.full(len(frame.vectors), 2)
    parts[: len(frame.segments)], parts[frame.segments["velocity"]] = 0, 1
    return parts
