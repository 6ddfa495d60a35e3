"""What the stages hand on. Lengths and Helmert parameters are in metres."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from trfcore.arrays import Floats
from trfcore.geodesy import helmert
from trfcore.geodesy.postseismic import TERM_COLUMNS
from trfcore.normals.frame import Frame
from trfcore.stages.eop import average_eop

OUTLIER_COLUMNS = "epoch centre code point east north up normalised reason".split()
WEIGHT_COLUMNS = (
    "epoch centre sigma_factor redundancy wrms_east wrms_north wrms_up "
    "stations rejected iterations converged"
).split()
HELMERT_COLUMNS = [
    *"epoch stations wrms_east wrms_north wrms_up".split(),
    *helmert.NAMES,
    *(f"sigma_{name}" for name in helmert.NAMES),
    "scale_translation_correlation",
]
RESIDUAL_COLUMNS = "code point soln east north up epoch normalised reason segment solution".split()
TIE_COLUMNS = (
    "site from_code to_code east north up status from_technique to_technique from_domes to_domes "
    "length epoch normalised reason flags file"
).split()
FACTOR_COLUMNS = "input sigma_factor estimated redundancy iterations converged".split()
LOADING_COLUMNS = "code point component solutions wrms_before wrms_after admittance".split()
NOISE_COLUMNS = (
    "code point soln component velocity sigma_formal sigma_realistic white power_law spectral_index"
).split()


def empty(columns: list[str]) -> pd.DataFrame:
    """A table with no rows."""
    return pd.DataFrame(columns=columns)


@dataclass(frozen=True)
class EopSeries:
    """A technique's EOP in its stack's frame, and how they would change with that frame."""

    #: `type`, `epoch`, `value`, `sigma` (NaN if not determined) and `solution`, in its order.
    table: pd.DataFrame
    #: Column j: the covariance with the solution's j-th EOP, were the frame free of error.
    covariance: Floats
    #: Column j: the fall of the solution's j-th EOP per unit shift of the frame's stations;
    #: three rows for each row of the stack's residuals.
    response: Floats

    @classmethod
    def none(cls) -> "EopSeries":
        """No EOP at all."""
        return cls(
            empty("type epoch value sigma solution".split()), np.zeros((0, 0)), np.zeros((0, 0))
        )


@dataclass(frozen=True)
class Stack:
    """A technique's frame and what came with it."""

    frame: Frame
    #: Per epoch: WRMS, and the parameters from the stack to that epoch's solution.
    helmert: pd.DataFrame = field(default_factory=lambda: empty(HELMERT_COLUMNS))
    eop: EopSeries = field(default_factory=EopSeries.none)
    #: Per station and epoch: the residual, and the `reason` if it was not used.
    residuals: pd.DataFrame = field(default_factory=lambda: empty(RESIDUAL_COLUMNS))
    #: By which the covariance has been multiplied.
    variance_factor: float = 1.0
    redundancy: float = 0.0
    notes: list[str] = field(default_factory=list)
    #: The post-seismic and slow-slip terms that were subtracted.
    terms: pd.DataFrame = field(default_factory=lambda: empty(list(TERM_COLUMNS)))
    #: What subtracting the loading did, and velocity errors under coloured noise, if asked for.
    loading: pd.DataFrame = field(default_factory=lambda: empty(LOADING_COLUMNS))
    noise: pd.DataFrame = field(default_factory=lambda: empty(NOISE_COLUMNS))

    def eop_designs(self) -> Iterator[tuple[slice, Floats]]:
        """For each solution: its rows of the EOP table, and their fall per unit of the vectors."""
        if self.eop.table.empty:
            return
        motion = self.frame.motion(
            self.residuals["segment"].to_numpy(), self.residuals["epoch"].to_numpy()
        )
        numbers = np.arange(len(self.helmert) + 1)
        rows, seen = (
            np.searchsorted(each["solution"], numbers) for each in (self.eop.table, self.residuals)
        )
        for k in np.flatnonzero(np.diff(rows)):
            response = self.eop.response[3 * seen[k] : 3 * seen[k + 1], : rows[k + 1] - rows[k]]
            design = motion[seen[k] : seen[k + 1]].T @ response.reshape(seen[k + 1] - seen[k], -1)
            yield slice(rows[k], rows[k + 1]), design.reshape(self.frame.vectors.size, -1).T


@dataclass(frozen=True)
class Combination:
    """The frame, and how the techniques and ties fit it."""

    frame: Frame
    #: Per technique: the 14 parameters at the reference epoch from the frame to its stack.
    transformations: pd.DataFrame
    #: `epoch`, `type`, `value`, `sigma` and the `techniques` that give it.
    eop: pd.DataFrame
    #: Per surveyed vector: surveyed less adjusted, and its status.
    ties: pd.DataFrame = field(default_factory=lambda: empty(TIE_COLUMNS))
    #: The variance factors of the techniques and the ties.
    factors: pd.DataFrame = field(default_factory=lambda: empty(FACTOR_COLUMNS))
    #: Of the links between the techniques. It is reported, and not applied to the covariance.
    variance_factor: float = float("nan")
    redundancy: float = 0.0
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of_one(cls, technique: str, stack: Stack) -> "Combination":
        """A lone technique's stack is the frame."""
        names = [prefix + name for prefix in ("", "sigma_") for name in helmert.NAMES_WITH_RATES]
        identity = pd.DataFrame([{"technique": technique, **dict.fromkeys(names, 0.0)}])
        return cls(stack.frame, identity, average_eop({technique: stack.eop.table}))
