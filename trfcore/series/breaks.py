"""Finding jumps and velocity changes, by a likelihood-ratio scan under white plus flicker noise."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import orth

from trfcore.arrays import Floats
from trfcore.geodesy.epochs import DAYS_PER_YEAR
from trfcore.series.model import NormalPoints, StationSeries, Trajectory
from trfcore.series.noise import FLICKER, fit_noise, power_law_covariance

#: The drop in chi-squared, over the three components, that makes a break. It is far above the
#: tabulated values, since the best of many places is tested, against noise that is estimated too.
THRESHOLD = 38.0
#: Points on either side of a jump, and years on either side of a velocity change.
_FEWEST_POINTS, _FEWEST_YEARS = 3, 1.0
#: What a new place must gain in chi-squared over one where the series is cut already.
_KNOWN_PLACE = 15.0
_MOST_PLACES, _MOST_BREAKS = 320, 25


@dataclass(frozen=True)
class Break:
    """A jump ("P") or a velocity change ("V"), half way between two points, and its test value."""

    epoch: float
    kind: str
    score: float


def with_breaks(trajectory: Trajectory, breaks: Sequence[Break]) -> Trajectory:
    """The trajectory cut at further breaks."""
    return replace(
        trajectory,
        position_breaks=[*trajectory.position_breaks, *(each.epoch for each in breaks)],
        velocity_breaks=[
            *trajectory.velocity_breaks,
            *(each.epoch for each in breaks if each.kind == "V"),
        ],
    )


class _Scanner:
    def __init__(self, series: StationSeries) -> None:
        self.series, bins = series, series.bins()
        self.points = [NormalPoints.of(series, component, bins) for component in range(3)]
        self._flicker = power_law_covariance(self.points[0], FLICKER)

    def whiteners(self, trajectory: Trajectory) -> list[Floats]:
        """The noise that is left once the trajectory is fitted."""
        design = trajectory.design(self.series.epochs)
        return [
            fit_noise(each, each.average @ design, self._flicker).whitener(each)
            for each in self.points
        ]

    def scores(
        self, trajectory: Trajectory, places: Floats, whiteners: list[Floats]
    ) -> tuple[Floats, Floats]:
        """For each place, the drop in chi-squared from a step, and the further drop from a ramp."""
        epochs = self.series.epochs
        design, after = trajectory.design(epochs), epochs[:, None] >= places
        columns = np.hstack([design, after, after * (epochs[:, None] - places) / DAYS_PER_YEAR])
        drops = np.zeros((2, len(places)))
        for points, whitener in zip(self.points, whiteners, strict=True):
            known, tried = np.hsplit(whitener @ (points.average @ columns), [design.shape[1]])
            basis, sizes = orth(known, 1e-10), np.hsplit(1e-9 * (tried**2).sum(axis=0), 2)
            steps, ramps = np.hsplit(tried - basis @ (basis.T @ tried), 2)
            steps = _unit(steps, sizes[0])
            ramps = _unit(ramps - steps * (steps * ramps).sum(axis=0), sizes[1])
            drops += [(whitener @ points.values @ each) ** 2 for each in (steps, ramps)]
        return drops[0], drops[1]

    def best(self, trajectory: Trajectory, whiteners: list[Floats]) -> Break | None:
        """The most promising break, tested. A velocity change has to earn its further parameters."""
        epochs, cuts = (
            self.series.epochs,
            np.sort([*trajectory.position_breaks, *trajectory.velocity_breaks]),
        )
        between = (epochs[1:] + epochs[:-1]) / 2
        limits = np.concatenate([[0], np.searchsorted(epochs, cuts), [len(epochs)]])
        room = np.abs(np.arange(1, len(epochs))[:, None] - limits).min(axis=1) >= _FEWEST_POINTS
        stride = max(1, len(between) // _MOST_PLACES)
        places = np.concatenate([between[room][::stride], cuts])
        if not len(places):
            return None
        ends = np.clip([-np.inf, *trajectory.velocity_breaks, np.inf], epochs[0], epochs[-1])
        may_bend = np.abs(places[:, None] - ends).min(axis=1) >= _FEWEST_YEARS * DAYS_PER_YEAR
        may_bend &= (epochs[0] < places) & (places < epochs[-1])
        steps, ramps = self.scores(trajectory, places, whiteners)

        def tested(kind: str, drops: Floats) -> Break:
            epoch, count = places[drops.argmax()], len(self.points[0].values)
            if count < len(epochs) and epoch not in cuts:
                reach = 2 * float(np.ptp(epochs)) / count
                epoch = self._place(
                    trajectory, between[room & (np.abs(between - epoch) <= reach)], epoch, 2 * reach
                )
            return self.test(trajectory, Break(float(epoch), kind, 0.0))

        # A bend at a known jump is simpler than one elsewhere, and has the first claim.
        bends = np.where(may_bend, steps + ramps + _KNOWN_PLACE * np.isin(places, cuts), -1)
        if may_bend.any() and (bend := tested("V", bends)).kind == "V":
            return bend
        return tested("P", steps)

    def _place(self, trajectory: Trajectory, places: Floats, near: float, reach: float) -> float:
        """The best of nearby places by the points themselves, which normal points blur."""
        series = self.series
        design = with_breaks(trajectory, [Break(near, "P", 0.0)]).design(series.epochs)
        window = np.abs(series.epochs - near) <= reach
        fitted = np.linalg.lstsq(design, series.values)[0]
        offsets = slice(
            len(trajectory.velocity_breaks) + 1, design.shape[1] - 2 * len(trajectory.periods_days)
        )
        fitted[offsets] = 0
        values, weights = (series.values - design @ fitted)[window], series.sigmas[window] ** -2
        known = trajectory.design(series.epochs)[window, offsets.start : offsets.stop - 1]
        after, drops = series.epochs[window, None] >= places, np.zeros(len(places))
        for value, root in zip(values.T, np.sqrt(weights.T), strict=True):
            basis, steps = orth(known * root[:, None], 1e-10), after * root[:, None]
            drops += (
                value
                * root
                @ _unit(steps - basis @ (basis.T @ steps), 1e-9 * (steps**2).sum(axis=0))
            ) ** 2
        return float(places[drops.argmax()])

    def test(self, trajectory: Trajectory, candidate: Break) -> Break:
        """The break with its score under the noise that would remain; a mere jump if that will do."""
        whiteners = self.whiteners(with_breaks(trajectory, [candidate]))
        (step,), (ramp,) = self.scores(trajectory, np.array([candidate.epoch]), whiteners)
        if candidate.kind == "P":
            return replace(candidate, score=float(step))
        if ramp > THRESHOLD:
            return replace(candidate, score=float(step + ramp))
        return self.test(trajectory, replace(candidate, kind="P"))


def _unit(columns: Floats, least: Floats) -> Floats:
    """Columns of unit length; zero for those that the model already holds."""
    squares = (columns**2).sum(axis=0)
    return columns / np.sqrt(np.where(squares > least, squares, np.inf))


def detect_breaks(series: StationSeries, trajectory: Trajectory) -> list[Break]:
    """The breaks that the trajectory lacks, in order of time.

    One break can hide another by passing for noise, so the search goes on through two misses.
    Then each is placed anew beside the others, and the weakest go until all stand.
    """
    series = series.without_blunders()
    spare = len(series.epochs) - (
        trajectory.design(series.epochs).shape[1] if len(series.epochs) else 0
    )
    if spare < 10:
        return []
    scanner, found, misses = _Scanner(series), list[Break](), 0
    while misses < 2 and len(found) < min(_MOST_BREAKS, spare // 8):
        current = with_breaks(trajectory, found)
        if (candidate := scanner.best(current, scanner.whiteners(current))) is None:
            break
        found.append(candidate)
        misses = 0 if found[-1].score > THRESHOLD else misses + 1

    def others(i: int) -> Trajectory:
        return with_breaks(trajectory, found[:i] + found[i + 1 :])

    for again in (True, False):
        while found:
            found = [scanner.test(others(i), each) for i, each in enumerate(found)]
            if (weakest := min(found, key=lambda each: each.score)).score > THRESHOLD:
                break
            found.remove(weakest)
        if again and found:
            whiteners = scanner.whiteners(with_breaks(trajectory, found))
            for i in range(len(found)):
                found[i] = scanner.best(others(i), whiteners) or found[i]
    return sorted(found, key=lambda each: each.epoch)
