"""The techniques' stacks, numbered as one list of vectors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from trfcore.arrays import Floats, Ints
from trfcore.errors import DatumError
from trfcore.geodesy import helmert
from trfcore.normals import dense
from trfcore.normals.adjustment import triples
from trfcore.normals.frame import Frame, position_design
from trfcore.stages.datum.conditions import Layout
from trfcore.stages.stations.identity import site_of

#: Variance (m2, or per yr2) added along each Helmert parameter, because minimum constraints
#: leave a stack's covariance singular there. It is taken out again exactly.
DATUM_VARIANCE = 1e-6
#: The name of the co-motion of velocities, beside those of the periods.
VELOCITIES = "co-motion"


@dataclass(frozen=True)
class Weighted:
    """Some of a technique's vectors as observations."""

    weight: Floats
    #: Their change with the technique's Helmert parameters; zero for those it does not have.
    directions: Floats


def _motion(period: float) -> str:
    return f"{VELOCITIES} at {period:g} days" if period else VELOCITIES


class StackedTechniques:
    """All positions, then all velocities, then all periodic terms.

    The Helmert parameters hold at `epoch`. A technique has none for the components that it
    `gives`, which is what adding normal equations means.
    """

    def __init__(
        self, frames: Mapping[str, Frame], epoch: float, gives: Mapping[str, Sequence[str]]
    ) -> None:
        self.frames, self.epoch = frames, epoch
        segments = pd.concat([frame.segments for frame in frames.values()], ignore_index=True)
        types = {"cosine": int, "period_days": float}
        periodic = pd.concat(
            [frame.periodic.astype(types) for frame in frames.values()], ignore_index=True
        )
        velocities = segments.drop_duplicates(["technique", "velocity"])
        cosines = periodic.drop_duplicates(["technique", "cosine"])
        #: Per vector: its technique, and its row in that technique's own frame.
        self.technique = np.concatenate(
            [segments["technique"], velocities["technique"], cosines["technique"].repeat(2)]
        )
        waves = (cosines["cosine"].to_numpy()[:, None] + [0, 1]).ravel()
        self.origin = np.concatenate(
            [segments.groupby("technique").cumcount(), velocities["velocity"], waves]
        )
        values = np.empty((len(self.origin), 3))
        for name, frame in frames.items():
            values[self.technique == name] = frame.vectors[self.origin[self.technique == name]]
        segments["velocity"] = (
            len(segments) + segments.groupby(["technique", "velocity"], sort=False).ngroup()
        )
        numbers = periodic.groupby(["technique", "cosine"], sort=False).ngroup()
        periodic["cosine"] = len(segments) + len(velocities) + 2 * numbers
        self.layout = Layout(segments, periodic, values)
        self.terms = self.layout.terms()
        #: Which of its 7 x terms parameters each technique has.
        self.parameters = {
            name: np.tile(~helmert.select(gives.get(name, ())), len(self.terms)) for name in frames
        }
        #: Per vector: its period (zero for none), where its station stands, and its site.
        self._periods, segment = np.zeros(len(values)), np.zeros(len(values), dtype=np.intp)
        for term in self.terms:
            having = np.flatnonzero((rows := self.layout.vector_rows(term)) >= 0)
            self._periods[rows[having]], segment[rows[having]] = term.period, having
        self.places, self.sites = values[segment], site_of(segments["domes"]).to_numpy()[segment]
        self._weighted: dict[tuple[str, bytes], Weighted] = {}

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

    def with_other_wave(self, vector: int) -> list[int]:
        """A vector; and its sine, if it is a cosine, or the reverse."""
        if not self._periods[vector]:
            return [vector]
        first = int(self.layout.periodic["cosine"].min())
        return [vector, first + ((vector - first) ^ 1)]

    def positions(self, segments: Ints, epoch: float) -> Floats:
        """The linear positions of segments at an epoch, each in its own stack's frame."""
        return (
            position_design(self.segments, segments, epoch, len(self.origin)) @ self.layout.vectors
        )

    def directions(self, name: str, vectors: Ints) -> Floats:
        """The change of some of a technique's vectors with its Helmert parameters."""
        return self.layout.directions(self.terms, self.epoch, vectors) * self.parameters[name]

    def covariance(self, name: str, vectors: Ints) -> Floats:
        """A copy of the covariance of some of a technique's vectors."""
        rows = triples(self.origin[vectors])
        return self.frames[name].covariance[np.ix_(rows, rows)]

    def weighted(self, name: str, vectors: Ints) -> Weighted:
        """Some of a technique's vectors as observations; computed once."""
        if (key := (name, vectors.tobytes())) not in self._weighted:
            directions, covariance = self.directions(name, vectors), self.covariance(name, vectors)
            dense.add_product(covariance, DATUM_VARIANCE * directions, directions)
            try:
                self._weighted[key] = Weighted(
                    dense.invert_factored(dense.factor(covariance)), directions
                )
            except dense.SingularError:
                hint = ""
                if not self.parameters[name].all():
                    hint = (
                        ". Under 'neq', what it gives must be 'observed' or 'internal' in its stack"
                    )
                raise DatumError(
                    f"the covariance of {name} is singular beyond its datum{hint}"
                ) from None
        return self._weighted[key]

    @cached_property
    def anchors(self) -> Ints:
        """A few well-observed, well-spread segments of each technique, which pin down its datum."""
        chosen: list[int] = []
        for _, own in self.segments.groupby("technique"):
            rows = own.index[own["solutions"] >= own["solutions"].median()].to_numpy()
            rows = rows if len(rows) >= 8 else own.index.to_numpy()
            places, distances = self.layout.vectors[rows], np.full(len(rows), np.inf)
            for _ in range(4):
                chosen.append(rows[farthest := int(distances.argmax())])
                distances = np.minimum(distances, np.linalg.norm(places - places[farthest], axis=1))
        return np.unique(chosen)
