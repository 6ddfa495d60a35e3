"""The reference frame: which of its segments apply, which stations to trust, and their state."""

from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from trfcore.arrays import Floats, Ints, Mask
from trfcore.config import ReferenceFrame
from trfcore.geodesy import postseismic
from trfcore.geodesy.epochs import DAYS_PER_YEAR
from trfcore.geodesy.segments import known_spans
from trfcore.normals.frame import (
    POSITION,
    POSITION_SIGMA,
    VELOCITY,
    VELOCITY_SIGMA,
    Frame,
    cosine_rows,
    position_design,
)
from trfcore.normals.residuals import Alignment, dominant, robust_scale
from trfcore.stages.stations.identity import NAMESAKE, same_points

#: Days of overlap below which a reference segment merely touches an interval.
_TOUCHING = 1.0
#: Differences this small (m, m/yr) never count against a core station.
_POSITION_FLOOR, _VELOCITY_FLOOR = 1e-3, 3e-4
_FEWEST_AFTER_DROPPING = 4
#: The epochs at which a post-seismic model is sampled, to fit a line to it.
_SAMPLES = 200


def wave_columns(period: float, wave: int) -> list[str]:
    """Where a reference's table has the x, y and z of a period's cosine (0) or sine (1)."""
    return [f"{('cos', 'sin')[wave]} {period:g} {axis}" for axis in "xyz"]


def wave_table(frame: Frame) -> pd.DataFrame:
    """Each segment's periodic terms in those columns; NaN where it has none."""
    columns: dict[str, Floats] = {}
    for period in frame.periodic["period_days"].unique():
        rows = cosine_rows(frame.segments, frame.periodic, period)
        for wave in (0, 1):
            values = np.where(rows[:, None] >= 0, frame.vectors[rows + wave], np.nan)
            columns |= dict(zip(wave_columns(period, wave), values.T, strict=True))
    return pd.DataFrame(columns, index=frame.segments.index)


def under_postseismic_model(
    reference: pd.DataFrame, theirs: pd.DataFrame, ours: pd.DataFrame, letters: Collection[str]
) -> tuple[pd.DataFrame, list[str]]:
    """The lines that a reference would have had under our terms, and the codes whose lines change.

    Each takes up the line that fits its own terms less ours over the span of its data. Only the
    techniques with the given `letters` are touched.
    """
    reference, changed = reference.copy(), set[str]()
    for letter in letters:
        own = reference[(reference["letter"] == letter) & reference[VELOCITY[0]].notna()]
        models = [
            postseismic.terms_for_points(each, own)[0].drop_duplicates() for each in (theirs, ours)
        ]
        own = own[own["code"].isin({code for each in models for code in each["code"]})]
        if own.empty:
            continue
        shares = (np.arange(_SAMPLES) + 0.5) / _SAMPLES
        epochs = own[["start"]].to_numpy() + np.outer(own["end"] - own["start"], shares)
        points = own.loc[own.index.repeat(_SAMPLES)]
        first, second = (
            postseismic.displacement(each, points, points[POSITION].to_numpy(), epochs.ravel())
            for each in models
        )
        years = (epochs - own[["epoch"]].to_numpy()) / DAYS_PER_YEAR
        lines = np.linalg.pinv(np.stack([np.ones_like(years), years], axis=2))
        lines = (lines @ (first - second).reshape(len(own), _SAMPLES, 3)).reshape(-1, 6)
        reference.loc[own.index, POSITION + VELOCITY] += lines
        changed.update(own["code"][np.abs(lines).max(axis=1) > 1e-5])
    return reference, sorted(changed)


def match_reference(
    segments: pd.DataFrame, positions: Floats, reference: pd.DataFrame, limits: tuple[str, str]
) -> Ints:
    """For each segment, the reference's row with a velocity that is valid for it, or -1.

    Solution numbers differ between frames, so the reference's data must overlap the interval
    in the `limits` columns. An open row ends with the reference's last date, for it knows of no
    later break. Of several rows, the one whose data overlap the segment's most is taken.
    """
    pairs = same_points(segments, reference)
    own, other = segments.iloc[pairs["left"]], reference.iloc[pairs["right"]]
    start, end = other["start"].to_numpy(), known_spans(reference)[1][pairs["right"]]
    overlap = np.minimum(end, own[limits[1]].to_numpy()) - np.maximum(
        start, own[limits[0]].to_numpy()
    )
    distance = np.linalg.norm(positions[pairs["left"]] - other[POSITION].to_numpy(), axis=1)
    pairs["gap"] = np.maximum(start, own["start"].to_numpy()) - np.minimum(
        end, own["end"].to_numpy()
    )
    usable = (overlap > _TOUCHING) | (overlap >= end - start)
    usable &= (distance < NAMESAKE) & other[VELOCITY].notna().all(axis=1).to_numpy()
    best = pairs[usable].sort_values(["same_code", "gap"], ascending=[False, True], kind="stable")
    best = best.drop_duplicates("left")
    matched = np.full(len(segments), -1)
    matched[best["left"]] = best["right"]
    return matched


@dataclass(frozen=True)
class Core:
    """Segments that carry the datum, with the reference's state for them at one epoch."""

    rows: Ints
    epoch: float
    positions: Floats
    velocities: Floats
    #: Of position and velocity (n, 6).
    sigmas: Floats
    #: The reference's periodic terms, in `wave_columns`.
    waves: pd.DataFrame = field(default_factory=pd.DataFrame)

    @classmethod
    def of(cls, rows: Ints, matched: pd.DataFrame, epoch: float) -> "Core":
        """From the segments' rows and the reference's rows that match them."""
        years = (epoch - matched["epoch"].to_numpy()) / DAYS_PER_YEAR
        velocities = matched[VELOCITY].to_numpy()
        sigmas = np.nan_to_num(matched[POSITION_SIGMA + VELOCITY_SIGMA].to_numpy(float))
        sigmas[:, :3] = np.hypot(sigmas[:, :3], years[:, None] * sigmas[:, 3:])
        positions = matched[POSITION].to_numpy() + years[:, None] * velocities
        return cls(rows, epoch, positions, velocities, sigmas, matched.filter(regex="^(cos|sin) "))

    @classmethod
    def none(cls, epoch: float) -> "Core":
        """The core of a frame that has no reference."""
        return cls(np.arange(0), epoch, np.zeros((0, 3)), np.zeros((0, 3)), np.zeros((0, 6)))

    def subset(self, keep: Mask) -> "Core":
        """The core with only some of its segments."""
        return Core(
            self.rows[keep],
            self.epoch,
            self.positions[keep],
            self.velocities[keep],
            self.sigmas[keep],
            self.waves.iloc[keep] if len(self.waves) else self.waves,
        )

    def wave(self, period: float, wave: int) -> tuple[Ints, Floats]:
        """Those of its segments for which the reference has a cosine or a sine, and its values."""
        values = self.waves.reindex(columns=wave_columns(period, wave)).to_numpy(float)
        known = np.flatnonzero(np.isfinite(values).all(axis=1))
        return self.rows[known], values[known]


def choose_core(
    segments: pd.DataFrame, vectors: Floats, reference: pd.DataFrame, options: ReferenceFrame
) -> tuple[Core, list[str]]:
    """One segment of each usable common station, less those that disagree with the reference.

    `vectors` is a solution in any datum. Also returns notes.
    """
    estimated = (segments["velocity_source"] == "estimated").to_numpy()
    matched = match_reference(segments, vectors, reference, ("valid_from", "valid_to"))
    usable = (matched >= 0) & (estimated | ~estimated.any())
    if options.stations is not None:
        usable &= segments["code"].isin([code.upper() for code in options.stations]).to_numpy()
    longest = segments[usable].sort_values("solutions", ascending=False, kind="stable")
    rows = np.sort(longest.drop_duplicates(["code", "point"]).index.to_numpy())
    epoch = float(np.average(segments["epoch"], weights=segments["solutions"]))
    core = Core.of(rows, reference.iloc[matched[rows]], epoch)

    # Positions are judged amid the data's spans, which a frame keeps in SINEX, unlike its counts.
    start, end = segments["start"].to_numpy(float), segments["end"].to_numpy(float)
    middle = float(np.average((start + end) / 2, weights=end - start + 1))
    positions = position_design(segments, rows, middle, len(vectors)) @ vectors
    expected = core.positions + (middle - epoch) / DAYS_PER_YEAR * core.velocities
    tests = [(positions - expected, _POSITION_FLOOR)]
    if estimated.any():
        velocities = vectors[segments["velocity"].to_numpy()[rows]]
        tests.append((velocities - core.velocities, _VELOCITY_FLOOR))
    keep = np.ones(len(rows), dtype=bool)
    while keep.sum() > _FEWEST_AFTER_DROPPING:
        each = [_disagreement(core.positions[keep], values[keep], floor) for values, floor in tests]
        scores = np.max(each, axis=0)
        failing = (scores > options.threshold) & dominant(scores, np.zeros(len(scores), dtype=int))
        if not failing.any():
            break
        keep[np.flatnonzero(keep)[failing]] = False
    codes, notes = segments["code"].to_numpy()[rows], []
    if not keep.all():
        notes.append(
            f"not used as core stations, as they disagree with the reference: {', '.join(codes[~keep])}"
        )
    if unusable := sorted(
        {code.upper() for code in options.stations or []} & set(segments["code"]) - set(codes)
    ):
        notes.append(
            "not used as core stations, as they lack a velocity or a matching segment in the "
            f"reference: {', '.join(unusable)}"
        )
    return core.subset(keep), notes


def _disagreement(positions: Floats, differences: Floats, floor: float) -> Floats:
    """Each station's largest residual of a Helmert fit, on robust horizontal and up scales."""
    alignment = Alignment.of(positions, np.ones_like(positions))
    residuals = alignment.residuals(differences) / np.sqrt(np.maximum(alignment.shares(), 0.01))
    horizontal, up = robust_scale(residuals[:, :2]), robust_scale(residuals[:, 2])
    scales = np.maximum([horizontal, horizontal, max(up, horizontal)], floor)
    return np.abs(residuals / scales).max(axis=1)
