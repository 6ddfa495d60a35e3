"""What a stack is told."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd

from trfcore.arrays import Mask
from trfcore.config import Models, Outliers, ReferenceFrame
from trfcore.geodesy import helmert
from trfcore.stages.stations.edits import Edits
from trfcore.techniques import DEFECTS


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

    @property
    def unseen(self) -> Mask:
        """The Helmert parameters that the technique does not see."""
        return helmert.select(DEFECTS[self.kind])
