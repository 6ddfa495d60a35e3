"""The reference frame: which of its segments apply, which stations to trust, and the conditions."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from trfcore.arrays import Floats, Ints, Mask
from trfcore.config import ReferenceFrame
from trfcore.errors import DatumError
from trfcore.geodesy import helmert
from trfcore.geodesy.epochs import DAYS_PER_YEAR
from trfcore.normals.adjustment import per_axis, selection
from trfcore.normals.equations import Conditions
from trfcore.normals.frame import POSITION, VELOCITY, position_design
from trfcore.normals.residuals import Alignment, dominant, robust_scale
from trfcore.stages.identity import same_points

#: Further apart than any plate motion or earthquake explains (m): a namesake.
_NAMESAKE = 30.0
#: Days of overlap below which a reference segment merely touches an interval.
_TOUCHING = 1.0
#: Differences this small (m, m/yr) never count against a core station.
_POSITION_FLOOR, _VELOCITY_FLOOR = 1e-3, 3e-4
_FEWEST_AFTER_DROPPING = 4


def match_reference(
    segments: pd.DataFrame, positions: Floats, reference: pd.DataFrame, limits: tuple[str, str]
) -> Ints:
    """For each segment, the reference's row with a velocity that is valid for it, or -1.

    Solution numbers differ between frames, so the reference's data must overlap the interval
    in the `limits` columns. Of several such rows, the one nearest in time is taken.
    """
    pairs = same_points(segments, reference)
    own, other = segments.iloc[pairs["left"]], reference.iloc[pairs["right"]]
    start, end = other["start"].to_numpy(), other["end"].to_numpy()
    overlap = np.minimum(end, own[limits[1]].to_numpy()) - np.maximum(
        start, own[limits[0]].to_numpy()
    )
    distance = np.linalg.norm(positions[pairs["left"]] - other[POSITION].to_numpy(), axis=1)
    epochs = own["epoch"].to_numpy()
    pairs["gap"] = np.maximum(np.maximum(start - epochs, epochs - end), 0)
    usable = (overlap > _TOUCHING) | (overlap >= end - start)
    usable &= (distance < _NAMESAKE) & other[VELOCITY].notna().all(axis=1).to_numpy()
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

    @classmethod
    def of(cls, rows: Ints, matched: pd.DataFrame, epoch: float) -> "Core":
        """From the segments' rows and the reference's rows that match them."""
        years = (epoch - matched["epoch"].to_numpy()) / DAYS_PER_YEAR
        velocities = matched[VELOCITY].to_numpy()
        return cls(
            rows, epoch, matched[POSITION].to_numpy() + years[:, None] * velocities, velocities
        )

    def subset(self, keep: Mask) -> "Core":
        """The core with only some of its segments."""
        return Core(self.rows[keep], self.epoch, self.positions[keep], self.velocities[keep])

    def conditions(
        self, segments: pd.DataFrame, apriori: Floats, parameters: Mask, rates: bool
    ) -> list[Conditions]:
        """No net transformation from the reference, in the selected parameters."""
        estimator = datum_estimator(self.positions)[parameters]
        pairs = [(position_design(segments, self.rows, self.epoch, len(apriori)), self.positions)]
        if rates:
            velocity = segments["velocity"].to_numpy()[self.rows]
            pairs.append((selection(velocity, len(apriori)), self.velocities))
        return [
            Conditions.exact(
                estimator @ per_axis(design), estimator @ (target - design @ apriori).ravel()
            )
            for design, target in pairs
        ]


def datum_estimator(positions: Floats) -> Floats:
    """B = inv(E'E) E'. Rows of the full B keep a shifted reference out of the orientation."""
    design = helmert.design(positions)
    if len(positions) < 3 or np.linalg.cond(design) > 1e5:
        raise DatumError(
            f"{len(positions)} usable station(s) in common with the reference frame cannot carry "
            "a datum: three are needed, well apart and not in a line"
        )
    return np.linalg.pinv(design)


def choose_core(
    segments: pd.DataFrame, vectors: Floats, reference: pd.DataFrame, options: ReferenceFrame
) -> tuple[Core, list[str]]:
    """One segment of each usable common station, less those that disagree with the reference.

    `vectors` is a solution in any datum. Also returns the codes that were dropped.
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

    positions = position_design(segments, rows, epoch, len(vectors)) @ vectors
    tests = [(positions - core.positions, _POSITION_FLOOR)]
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
    return core.subset(keep), segments["code"].to_numpy()[rows[~keep]].tolist()


def _disagreement(positions: Floats, differences: Floats, floor: float) -> Floats:
    """Each station's largest residual of a Helmert fit, on robust horizontal and up scales."""
    alignment = Alignment.of(positions, np.ones_like(positions))
    shares = 1 - np.einsum("ij,ji->i", alignment.design, alignment.estimator).reshape(-1, 3)
    residuals = alignment.residuals(differences) / np.sqrt(np.maximum(shares, 0.01))
    horizontal, up = robust_scale(residuals[:, :2]), robust_scale(residuals[:, 2])
    scales = np.maximum([horizontal, horizontal, max(up, horizontal)], floor)
    return np.abs(residuals / scales).max(axis=1)
