"""What the stacking and the combination hand on. Lengths and Helmert parameters are in metres."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from trfcore.geodesy import helmert
from trfcore.normals.frame import Frame

TIE_COLUMNS = [
    *("site", "from_code", "to_code", "east", "north", "up", "status", "from_technique"),
    *("to_technique", "from_domes", "to_domes", "length", "epoch", "normalised", "reason", "file"),
]


@dataclass(frozen=True)
class Stack:
    """A technique's frame and what came with it."""

    frame: Frame
    #: Per epoch: `stations`, WRMS, and the parameters from the stack to that epoch's solution.
    helmert: pd.DataFrame
    #: `type`, `epoch`, `value` and `sigma`, in the stack's frame.
    eop: pd.DataFrame
    #: Per station and epoch: `east`, `north`, `up`, and the `reason` if it was not used.
    residuals: pd.DataFrame
    #: By which the covariance has been multiplied.
    variance_factor: float
    redundancy: float
    notes: list[str]


@dataclass(frozen=True)
class Combination:
    """The frame, and how the techniques and ties fit it."""

    frame: Frame
    #: Per technique: the 14 parameters at the reference epoch from the frame to its stack.
    transformations: pd.DataFrame
    #: Per surveyed vector: surveyed less adjusted, and its status.
    ties: pd.DataFrame
    #: Of the ties and equal velocities. It is reported, and not applied to the covariance.
    variance_factor: float
    redundancy: float
    notes: list[str]

    @classmethod
    def of_one(cls, technique: str, stack: Stack) -> "Combination":
        """A lone technique's stack is the frame."""
        names = [prefix + name for prefix in ("", "sigma_") for name in helmert.NAMES_WITH_RATES]
        identity = pd.DataFrame([{"technique": technique, **dict.fromkeys(names, 0.0)}])
        return cls(stack.frame, identity, pd.DataFrame(columns=TIE_COLUMNS), np.nan, 0.0, [])
