"""What a stack is told."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from trfcore.arrays import Floats, Mask
from trfcore.config import Models, Outliers, ReferenceFrame
from trfcore.geodesy import helmert
from trfcore.stages.stations.edits import Edits
from trfcore.techniques import DEFECTS


@dataclass(frozen=True)
class EpochChoice:
    """Some of a series' epochs: those within a span of MJD, with stations enough, and listed."""

    start: float | None = None
    end: float | None = None
    min_stations: int = 0
    #: Spans of MJD, of which an epoch has to lie in one; None for any.
    listed: Sequence[Sequence[float]] | None = None

    def among(self, epochs: Floats, stations: np.ndarray) -> Mask:
        """Which of these epochs, with so many stations each, are chosen."""
        chosen = (epochs >= (self.start or -np.inf)) & (epochs < (self.end or np.inf))
        if self.listed is not None:
            start, end = np.reshape(self.listed, (-1, 2, 1)).swapaxes(0, 1)
            chosen &= ((start <= epochs) & (epochs < end)).any(axis=0)
        return chosen & (stations >= self.min_stations)


@dataclass(frozen=True)
class StackOptions:
    """A technique, and the parts of the config that its stack depends on."""

    technique: str
    kind: str
    #: The choice for origin, scale and orientation, and for any `_rate` that differs from it.
    datum: Mapping[str, str]
    models: Models
    outliers: Outliers
    reference: ReferenceFrame | None
    method: str = "helmert"
    periodic_datum: str | None = None
    #: Of the conditions on the seven offsets and on the seven rates; None for exact ones.
    sigmas: Sequence[Sequence[float]] | None = None
    edits: Edits = field(default_factory=Edits)
    catalogue: pd.DataFrame | None = None
    #: Periods beside those of `models`, whose terms are fitted first and subtracted.
    minor_periods: Sequence[float] = ()
    #: Whether each solution gets a variance factor, and whether an internal datum heeds variances.
    weigh_solutions: bool = True
    weigh_datum: bool = True
    #: For each component that has a choice, the epochs that carry its internal datum.
    datum_epochs: Mapping[str, EpochChoice] = field(default_factory=dict)
    #: Whether periodic terms that it has about the centre of mass go to the centre of figure.
    centre_of_figure: bool = False

    @property
    def unseen(self) -> Mask:
        """The Helmert parameters that the technique does not see."""
        return helmert.select(DEFECTS[self.kind])
