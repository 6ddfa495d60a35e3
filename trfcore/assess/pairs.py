"""The points that two frames or solutions have in common."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from trfcore.arrays import Floats, Mask
from trfcore.errors import UnsupportedError
from trfcore.formats.notes import some
from trfcore.geodesy import helmert
from trfcore.geodesy.epochs import DAYS_PER_YEAR
from trfcore.geodesy.segments import has_validity, known_spans, undated_segments
from trfcore.normals.states import STATION, States
from trfcore.stages.stations.identity import NAMESAKE, same_points

#: Two positions without velocities are of one epoch within this many days.
SAME_EPOCH = 7.0
#: Half the last digit of the coarsest ITRF tables (m, m/yr), which print smaller sigmas as zero.
LEAST_SIGMAS = np.repeat([5e-4, 5e-5], 3)


@dataclass(frozen=True)
class Pairs:
    """One segment of each common station on either side, both at one epoch where they can be."""

    first: States
    second: States
    #: Which stations could not be paired, or were paired on an assumption.
    notes: tuple[str, ...] = ()

    @classmethod
    def at(cls, first: States, second: States, epochs: ArrayLike) -> "Pairs":
        """Row by row at the epochs; or, where one side has no velocity, at that side's epoch."""
        epochs = np.where(
            first.moving, np.where(second.moving, epochs, second.epochs), first.epochs
        )
        return cls(first.at(epochs), second.at(epochs))

    def __len__(self) -> int:
        return len(self.first.table)

    def take(self, rows: ArrayLike) -> "Pairs":
        """Some of the pairs."""
        return Pairs(self.first.take(rows), self.second.take(rows), self.notes)

    @property
    def differences(self) -> Floats:
        """Second less first (n, 6); NaN for a velocity that either lacks."""
        return self.second.values - self.first.values

    @property
    def moving(self) -> Mask:
        """The pairs that have both velocities."""
        return self.first.moving & self.second.moving

    @property
    def has_rates(self) -> bool:
        """Whether enough of them do for the parameters' rates."""
        return bool(self.moving.sum() >= 3)

    def local_variances(self) -> Floats:
        """Of the differences (n, 6) in east, north and up, with no sigma below `LEAST_SIGMAS`."""
        sides = (self.first, self.second)
        return np.sum(
            [np.maximum(each.variances(local=True), LEAST_SIGMAS**2) for each in sides], axis=0
        )


def _spans(states: States) -> Floats:
    """Start and end (2, 2, n) as stated, and with open ends closed. A bare position has its epoch."""
    table = states.table
    stated = table[["start", "end"]].to_numpy().T
    if (valid := has_validity(table)).any():
        stated = np.where(valid, table[["valid_from", "valid_to"]].to_numpy().T, stated)
    return np.where(states.moving, np.array([stated, known_spans(table)]), states.epochs)


def _undated(states: States) -> Mask:
    """The segments whose time is not known. A bare position's is, unless another has it too."""
    shared = states.table.duplicated([*STATION, "epoch"], keep=False).to_numpy()
    return undated_segments(states.table) & (states.moving | shared)


def _without_guesses(pairs: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """The candidates less the stations whose dates do not show which segments pair; and notes."""
    stations = pairs.groupby(["one", "other"])
    choice = stations["meet"].transform("size") > 1
    anywhere = stations[["meet", "undated", "earlier", "later"]].transform("any")
    undated = choice & anywhere["undated"]
    between = ~anywhere["meet"] & anywhere["earlier"] & anywhere["later"]
    causes = {
        "left out, as their segments have no dates to show which pair": undated,
        "left out, as the data of one side lie between two segments of the other": between,
        "one side has a single segment without dates, which is taken to hold at all times, and "
        "the other has several": choice & pairs["timeless"] & ~undated,
    }
    notes = [
        f"{cause}: {some(pairs['code'][rows].unique().tolist())}"
        for cause, rows in causes.items()
        if rows.any()
    ]
    return pairs[~undated & ~between], notes


def match(first: States, second: States, epoch: float | None = None) -> Pairs:
    """Match by DOMES number and time, for solution numbers differ between frames.

    Of a station's segments, the two whose data overlap longest are taken. They are compared at
    `epoch`, or else in the middle of that overlap, where neither is extrapolated. A station whose
    dates leave the pairing open is left out, and named in the notes.
    """
    pairs = same_points(first.table, second.table)
    left, right = pairs["left"].to_numpy(), pairs["right"].to_numpy()
    stated, known = np.stack([_spans(first)[..., left], _spans(second)[..., right]], axis=2)
    start, end = known[0].max(axis=0), known[1].min(axis=0)
    meet = stated[0].max(axis=0) <= stated[1].min(axis=0)
    usable = np.linalg.norm(first.positions[left] - second.positions[right], axis=1) < NAMESAKE
    if first.moving.any() or second.moving.any():
        close = np.abs(first.epochs[left] - second.epochs[right]) <= SAME_EPOCH
        usable &= first.moving[left] | second.moving[right] | close
    pairs = pairs.assign(
        meet=meet,
        earlier=stated[1, 0] < stated[0, 1],
        later=stated[0, 0] > stated[1, 1],
        undated=_undated(first)[left] | _undated(second)[right],
        timeless=np.isinf(stated).all(axis=0).any(axis=0),
        code=first.table["code"].to_numpy()[left],
        overlap=end - start,
        middle=(start + end) / 2,
        one=first.table.groupby(STATION).ngroup().to_numpy()[left],
        other=second.table.groupby(STATION).ngroup().to_numpy()[right],
    )[usable]
    pairs, notes = _without_guesses(pairs)
    best = pairs.sort_values(["same_code", "meet", "overlap"], ascending=False, kind="stable")
    best = best.drop_duplicates("one").drop_duplicates("other").sort_values("left")
    if len(best) < 3:
        raise UnsupportedError(
            f"{first.name} and {second.name} have {len(best)} station(s) in common, and a "
            "transformation needs three. Stations are matched by DOMES number, or else by code"
            + "".join(f"; {note}" for note in notes)
        )
    epochs = best["middle"].to_numpy() if epoch is None else epoch
    paired = Pairs.at(first.take(best["left"]), second.take(best["right"]), epochs)
    return replace(paired, notes=tuple(notes))


def fitted_elements(values: Floats, rates: bool) -> Mask:
    """Which of positions and velocities (n, 6) enter a fit with or without rates."""
    return np.isfinite(values) & np.repeat([True, rates], 3)


def state_design(states: States, epoch: float, rates: bool) -> Floats:
    """How positions and velocities (n, 6) change with the 7 parameters at `epoch`, and their rates."""
    design = helmert.design(states.positions).reshape(-1, 3, 7)
    years = (states.epochs - epoch)[:, None, None] / DAYS_PER_YEAR
    whole = np.block([[design, years * design], [0 * design, design]])
    return whole if rates else whole[:, :, :7]


def require_geometry(positions: Floats) -> None:
    """Refuse stations that cannot carry seven parameters."""
    if not helmert.is_determined(positions):
        raise UnsupportedError(
            f"{len(positions)} station(s) cannot carry a transformation: three are needed, well "
            "apart and not in a line"
        )
