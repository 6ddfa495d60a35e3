"""What the stages hand on. Lengths and Helmert parameters are in metres."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from trfcore.arrays import Floats, Ints
from trfcore.geodesy import helmert
from trfcore.geodesy.postseismic import TERM_COLUMNS
from trfcore.normals.frame import Frame, cosine_rows, time_functions
from trfcore.normals.parameters import Parameters
from trfcore.stages.combining.eop import average_eop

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
    "sigma_factor",
]
RESIDUAL_COLUMNS = "code point soln east north up epoch normalised reason segment solution".split()
TIE_COLUMNS = (
    "site from_code to_code east north up status from_technique to_technique from_domes to_domes "
    "length epoch normalised reason flags file detectable"
).split()
FACTOR_COLUMNS = (
    "input sigma_factor estimated redundancy iterations converged horizontal vertical unit".split()
)
PAIR_COLUMNS = (
    "first second tie_vectors doubted rms_east rms_north rms_up within_5_mm_percent "
    "scale scale_rate sigma_scale sigma_scale_rate"
).split()
CO_MOTION_COLUMNS = (
    "technique code point soln motion error_east error_north error_up unit normalised status"
).split()
GEOCENTRE_COLUMNS = (
    "period_days axis cos sin amplitude phase_deg "
    "sigma_cos sigma_sin sigma_amplitude sigma_phase_deg"
).split()
LOADING_COLUMNS = "code point component solutions wrms_before wrms_after admittance".split()
NOISE_COLUMNS = (
    "code point soln component velocity sigma_formal sigma_realistic white power_law spectral_index "
    "sigma_factor"
).split()
#: An `action` in the table of weak stations.
TIED_TO_REFERENCE = "tied to the reference"
WEAK_COLUMNS = "code point soln what action reason".split()


def empty(columns: list[str]) -> pd.DataFrame:
    """A table with no rows."""
    return pd.DataFrame(columns=columns)


def _nothing() -> Floats:
    return np.zeros((0, 0))


def _no_parameters(more: str) -> pd.DataFrame:
    return Parameters.of().table().assign(**dict.fromkeys(f"start end {more}".split(), np.nan))


@dataclass(frozen=True)
class EpochParameters:
    """A technique's EOP and other parameters per epoch, and how they would change with its frame."""

    #: Their columns as parameters, the `start` and `end` of their data, `value`, `sigma` (NaN if
    #: not determined) and `solution`, in its order.
    table: pd.DataFrame = field(default_factory=lambda: _no_parameters("value sigma solution"))
    #: Column j: the covariance with the solution's j-th parameter, were the frame free of error.
    covariance: Floats = field(default_factory=_nothing)
    #: Column j: the fall of the solution's j-th parameter per unit shift of the frame's stations;
    #: three rows for each row of the stack's residuals.
    response: Floats = field(default_factory=_nothing)


@dataclass(frozen=True)
class Constants:
    """A frame's constants c. They would be c + R dx if its vectors were dx from what they are."""

    #: Their columns as parameters, the `start` and `end` of their data, and their `value`.
    table: pd.DataFrame = field(default_factory=lambda: _no_parameters("value"))
    #: Their covariance (m, m), were the frame free of error; and R (m, 3 vectors).
    conditional: Floats = field(default_factory=_nothing)
    response: Floats = field(default_factory=_nothing)
    #: The covariance X (m, 3 vectors) of c - R dx with the frame. It is zero unless the datum rests
    #: on them, as an internal scale does on range biases, or a scale on the mean antenna offset.
    shared: Floats = field(default_factory=_nothing)

    def covariance(self, frame: Frame) -> tuple[Floats, Floats]:
        """Theirs (m, m), and that with the frame's vectors (m, 3 vectors)."""
        shape = len(self.table), frame.vectors.size
        response, shared = self.response.reshape(shape), self.shared.reshape(shape)
        cross = response @ frame.covariance + shared
        return self.conditional + cross @ response.T + response @ shared.T, cross

    def estimates(self, frame: Frame) -> pd.DataFrame:
        """The table with each `sigma`."""
        return self.table.assign(sigma=np.sqrt(np.abs(self.covariance(frame)[0].diagonal())))


@dataclass(frozen=True)
class Stack:
    """A technique's frame and what came with it."""

    frame: Frame
    #: Per epoch: WRMS, and the parameters from the stack to that epoch's solution.
    helmert: pd.DataFrame = field(default_factory=lambda: empty(HELMERT_COLUMNS))
    per_epoch: EpochParameters = field(default_factory=EpochParameters)
    #: Per station and epoch: the residual, and the `reason` if it was not used.
    residuals: pd.DataFrame = field(default_factory=lambda: empty(RESIDUAL_COLUMNS))
    #: By which the covariance has been multiplied.
    variance_factor: float = 1.0
    redundancy: float = 0.0
    notes: list[str] = field(default_factory=list)
    #: The post-seismic and slow-slip terms that were subtracted.
    terms: pd.DataFrame = field(default_factory=lambda: empty(list(TERM_COLUMNS)))
    #: What subtracting the loading did, and the velocities with their stations' noise.
    loading: pd.DataFrame = field(default_factory=lambda: empty(LOADING_COLUMNS))
    noise: pd.DataFrame = field(default_factory=lambda: empty(NOISE_COLUMNS))
    constants: Constants = field(default_factory=Constants)
    #: What the data could not determine, and what was done about it.
    weak: pd.DataFrame = field(default_factory=lambda: empty(WEAK_COLUMNS))
    #: Its seasonal geocentre motion, if its origin is its own.
    geocentre: pd.DataFrame = field(default_factory=lambda: empty(GEOCENTRE_COLUMNS))
    #: Whether that was then added to the frame's periodic terms. `helmert` is from before.
    centre_of_figure: bool = False

    def added_geocentre(self, rows: Ints, epochs: Floats) -> Floats:
        """What that has added (n, 3) to the positions of segments at the epochs."""
        added = np.zeros((len(rows), 3))
        for period, axes in self.geocentre.groupby("period_days") if self.centre_of_figure else ():
            having = cosine_rows(self.frame.segments, self.frame.periodic, period)[rows] >= 0
            waves = time_functions(epochs, 0.0, [period])[:, 2:]
            added += having[:, None] * waves @ axes[["cos", "sin"]].to_numpy().T
        return added

    def lettered_terms(self) -> pd.DataFrame:
        """The terms of its stations, each with its station's technique letter."""
        stations = self.frame.segments[["code", "point", "letter"]].drop_duplicates()
        return self.terms.drop(columns="letter").merge(stations)[list(self.terms)]

    def per_epoch_designs(self) -> Iterator[tuple[slice, Floats]]:
        """For each solution: its rows of `per_epoch`, and their fall per unit of the vectors."""
        if self.per_epoch.table.empty:
            return
        motion = self.frame.motion(
            self.residuals["segment"].to_numpy(), self.residuals["epoch"].to_numpy()
        )
        numbers = np.arange(len(self.helmert) + 1)
        rows, seen = (
            np.searchsorted(each["solution"], numbers)
            for each in (self.per_epoch.table, self.residuals)
        )
        for k in np.flatnonzero(np.diff(rows)):
            response = self.per_epoch.response[
                3 * seen[k] : 3 * seen[k + 1], : rows[k + 1] - rows[k]
            ]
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
    constants: Constants = field(default_factory=Constants)
    #: Per pair of techniques, per linked velocity or periodic term, and per period and axis.
    pairs: pd.DataFrame = field(default_factory=lambda: empty(PAIR_COLUMNS))
    co_motions: pd.DataFrame = field(default_factory=lambda: empty(CO_MOTION_COLUMNS))
    geocentre: pd.DataFrame = field(default_factory=lambda: empty(GEOCENTRE_COLUMNS))
    #: The stacks' post-seismic terms, each with its technique's letter.
    terms: pd.DataFrame = field(default_factory=lambda: empty(list(TERM_COLUMNS)))

    @classmethod
    def of_one(cls, technique: str, stack: Stack) -> "Combination":
        """A lone technique's stack is the frame."""
        names = [prefix + name for prefix in ("", "sigma_") for name in helmert.NAMES_WITH_RATES]
        identity = pd.DataFrame([{"technique": technique, **dict.fromkeys(names, 0.0)}])
        eop = average_eop({technique: stack.per_epoch.table})
        return cls(stack.frame, identity, eop, constants=stack.constants, geocentre=stack.geocentre)
