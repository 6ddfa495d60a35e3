"""Parameters that are constant through a series, such as antenna offsets and range biases."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from trfcore.arrays import Floats, Ints, Mask
from trfcore.normals.parameters import Parameters
from trfcore.normals.solution import FreeSolution

_COLUMNS = {"epoch": int, "constant": int, "misclosure": float, "start": float, "end": float}


class ParameterBreak(NamedTuple):
    """From this MJD on, the constants of a type and code have new values. An empty code is all."""

    type: str
    code: str
    time: float


@dataclass(frozen=True)
class ConstantSeries:
    """What the epochs give for the constants, one *observation* per constant and epoch."""

    #: Their `segment` counts the intervals between breaks from one.
    parameters: Parameters = field(default_factory=Parameters.of)
    #: The values about which they are linearised, and the a priori values of the files.
    apriori: Floats = field(default_factory=lambda: np.zeros(0))
    catalogue: Floats = field(default_factory=lambda: np.zeros(0))
    #: In order of epoch: `epoch` and `constant` rows, `misclosure`, the data's `start` and `end`.
    observations: pd.DataFrame = field(
        default_factory=lambda: pd.DataFrame(columns=list(_COLUMNS)).astype(_COLUMNS)
    )

    @classmethod
    def of(
        cls, solutions: Sequence[FreeSolution], breaks: Sequence[ParameterBreak]
    ) -> "ConstantSeries":
        """From a chunk's solutions. One that straddles a break counts where its epoch lies."""
        further = Parameters.join(each.further for each in solutions)
        if not (own := further.constant).any():
            return cls()
        epoch = np.repeat(np.arange(len(solutions)), [len(each.further) for each in solutions])[own]
        values = np.concatenate([each.further_values for each in solutions])[own]
        catalogue = np.concatenate([each.catalogue for each in solutions])[own]
        times, start, end = np.array([(each.epoch, *each.span) for each in solutions])[epoch].T
        seen, segment = further[own], np.ones(len(epoch), dtype=int)
        for cut in breaks:
            segment += (
                (seen.type == cut.type)
                & (times >= cut.time)
                & (not cut.code or seen.code == cut.code)
            )
        parameters, constant = seen.assign(segment=segment).distinct()
        apriori, usual = pd.DataFrame([values, catalogue]).T.groupby(constant).median().to_numpy().T
        columns = (epoch, constant, values - apriori[constant], start, end)
        return cls(
            parameters, apriori, usual, pd.DataFrame(dict(zip(_COLUMNS, columns, strict=True)))
        )

    @classmethod
    def join(cls, parts: Sequence["ConstantSeries"], epochs: Ints) -> "ConstantSeries":
        """Chunks end to end, given the number of the first epoch of each."""
        if not any(len(part.parameters) for part in parts):
            return cls()
        firsts = np.cumsum([0] + [len(part.parameters) for part in parts])
        observations = [
            part.observations.assign(epoch=part.epoch_of + epoch, constant=part.constant_of + first)
            for part, epoch, first in zip(parts, epochs, firsts, strict=False)
        ]
        return cls(
            Parameters.join(part.parameters for part in parts),
            np.concatenate([part.apriori for part in parts]),
            np.concatenate([part.catalogue for part in parts]),
            pd.concat(observations, ignore_index=True),
        )

    @property
    def epoch_of(self) -> Ints:
        """Each observation's epoch."""
        return self.observations["epoch"].to_numpy()

    @property
    def constant_of(self) -> Ints:
        """Each observation's row in `parameters`."""
        return self.observations["constant"].to_numpy()

    @property
    def misclosures(self) -> Floats:
        """Each observation less its a priori value."""
        return self.observations["misclosure"].to_numpy()


@dataclass(frozen=True)
class ConstantModel:
    """The constants that are unknowns of a stack."""

    #: Their columns, and the `start` and `end` of their data.
    table: pd.DataFrame
    apriori: Floats
    catalogue: Floats
    #: For each of the series' constants: its unknown, or -1 if no observation of it is used;
    #: and what moves its misclosures from its own a priori to that unknown's.
    unknown_of: Ints
    shifts: Floats

    @classmethod
    def of(cls, series: ConstantSeries, used: Mask) -> "ConstantModel":
        """The unknowns for the used observations."""
        seen = series.observations[used]
        alive = np.unique(seen["constant"])
        parameters, unknowns = series.parameters[alive].distinct()
        unknown_of = np.full(len(series.parameters), -1)
        unknown_of[alive] = unknowns
        values = pd.DataFrame([series.apriori[alive], series.catalogue[alive]], dtype=float).T
        apriori, catalogue = values.groupby(unknowns).median().to_numpy().T
        spans = seen.groupby(unknown_of[seen["constant"]]).agg({"start": "min", "end": "max"})
        shifts = np.zeros(len(unknown_of))
        shifts[alive] = series.apriori[alive] - apriori[unknowns]
        return cls(parameters.table().join(spans), apriori, catalogue, unknown_of, shifts)

    @property
    def parameters(self) -> Parameters:
        """Their names."""
        return Parameters.of_table(self.table)
