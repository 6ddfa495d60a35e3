"""A first look at a technique's series: unlisted breaks, and the transients that were asked for."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np
import pandas as pd

from trfcore.config import Event
from trfcore.formats.models import DISCONTINUITY_COLUMNS
from trfcore.formats.solutions import join_tables
from trfcore.geodesy import postseismic
from trfcore.geodesy.ellipsoid import to_local
from trfcore.geodesy.epochs import to_iso
from trfcore.geodesy.segments import Breaks, Point
from trfcore.notes import Flag, Note
from trfcore.series.breaks import Break, detect_breaks
from trfcore.series.model import StationSeries, Trajectory
from trfcore.series.transients import Transient, fit_transients
from trfcore.stages.stacking.options import StackOptions
from trfcore.stages.stacking.selection import select
from trfcore.stages.stacking.series import Series
from trfcore.stages.stacking.stations import rows_by_station, trajectory_of
from trfcore.techniques import LETTERS

_MOST_ROUNDS = 12
#: A jump moves the other stations of a network of n by up to about this many times 1/n of itself.
_ECHO = 15.0
#: A listed break this close (days) to an earthquake is that earthquake's.
_SAME_DAY = 1.0

Task = tuple[StationSeries, Trajectory]


@dataclass(frozen=True)
class Detections:
    """Rows to add to the discontinuity list and to the post-seismic models."""

    breaks: pd.DataFrame
    terms: pd.DataFrame
    notes: list[str]


def _detect(task: Task) -> list[Break]:
    return detect_breaks(*task)


def _fit(task: tuple[StationSeries, Trajectory, list[tuple[float, str]]]) -> list[Transient]:
    return fit_transients(*task)


class _Detector:
    """The series under the breaks and terms found so far."""

    def __init__(
        self,
        series: Series,
        listed: pd.DataFrame,
        options: StackOptions,
        mapper: Callable[..., Iterable[Any]],
    ) -> None:
        self._series, self._options, self._map, self._listed = series, options, mapper, listed
        self._letter = LETTERS[options.kind]
        self.found: dict[Point, list[Break]] = {}
        self.terms = pd.DataFrame(columns=list(postseismic.TERM_COLUMNS))
        self.events: dict[Point, list[Event]] = {}
        for code, point in series.pieces[["code", "point"]].drop_duplicates().to_numpy():
            if own := [event for event in options.models.events if event.code == code]:
                self.events[code, point] = own
        cuts = Breaks(listed)
        self._quakes = [
            (name, event.time, "P", "earthquake in models.events")
            for name, events in self.events.items()
            for event in events
            if event.kind == "postseismic"
            and np.abs(np.array(cuts.bounds(name)) - event.time).min() > _SAME_DAY
        ]

    def rows(self, detected: bool = True) -> pd.DataFrame:
        """The new breaks as rows of a discontinuity list."""
        found = [
            (name, each.epoch, each.kind, "detected")
            for name, own in self.found.items()
            for each in own
        ]
        rows = [
            (self._letter, *name, 0, -np.inf, epoch, kind, reason)
            for name, epoch, widest, reason in self._quakes + (found if detected else [])
            for kind in {"P": "P", "V": "PV"}[widest]
        ]
        return pd.DataFrame(rows, columns=list(DISCONTINUITY_COLUMNS))

    def _tasks(self, fitting: bool) -> dict[Point, Task]:
        """Each station's series, aligned under all that is known, and its model.

        For `fitting`, it still has its transients and not its outliers; else the other way round,
        since what lies beyond an unlisted jump can pass for outliers.
        """
        series, names = self._series, self._series.pieces.iloc[self._series.piece_of]
        moved = postseismic.displacement(self.terms, names, series.positions, series.times)
        breaks = Breaks(join_tables([self._listed, self.rows()]))
        series = series.recut(breaks, moved)
        selection = select(series, breaks, self._options)
        values, among = selection.screening.fit.aligned, selection.screened
        sigmas = series.sigmas * np.sqrt(
            selection.screening.factors.solutions[series.epoch_of, None]
        )
        if fitting:
            values = values + to_local(series.positions, moved)
        else:
            breaks = Breaks(join_tables([self._listed, self.rows(detected=False)]))
        return {
            name: (
                StationSeries(series.times[rows], values[rows], sigmas[rows]),
                trajectory_of(name, breaks, selection.model.periodic),
            )
            for name, rows in rows_by_station(series, selection.pieces, among)
        }

    def fit(self) -> None:
        """Fit the transients anew."""
        if not self.events:
            return
        tasks = {
            name: (
                series.without_blunders(),
                trajectory,
                [(event.time, event.kind) for event in self.events[name]],
            )
            for name, (series, trajectory) in self._tasks(fitting=True).items()
            if name in self.events
        }
        fitted = zip(tasks, self._map(_fit, tasks.values()), strict=True)
        rows = [
            (self._letter, *name, *astuple(term), "") for name, terms in fitted for term in terms
        ]
        self.terms = pd.DataFrame(rows, columns=self.terms.columns)

    def detect(self) -> bool:
        """Search anew, and say whether anything changed.

        An unmodelled jump leaks into the Helmert parameters and so into every station. Breaks
        that are small enough to be such an echo wait until the large ones have been taken up.
        """
        tasks = self._tasks(fitting=False)
        found = dict(zip(tasks, self._map(_detect, tasks.values()), strict=True))

        def is_new(name: Point, each: Break) -> bool:
            return not any(each.epoch == old.epoch for old in self.found.get(name, []))

        largest = max(
            (each.score for name in found for each in found[name] if is_new(name, each)), default=0
        )
        least = largest * min(_ECHO / len(tasks), 0.6) ** 2
        kept = {
            name: [each for each in own if each.score >= least or not is_new(name, each)]
            for name, own in found.items()
        }
        before, self.found = self.rows(), kept
        return not before.equals(self.rows())


def detect(
    series: Series,
    listed: pd.DataFrame,
    options: StackOptions,
    mapper: Callable[..., Iterable[Any]] = map,
) -> Detections:
    """Fit `models.events`, and search for breaks if `models.detect_discontinuities` says so."""
    detector, notes = _Detector(series, listed, options, mapper), []
    detector.fit()
    if options.models.detect_discontinuities:
        rounds = next((i for i in range(_MOST_ROUNDS) if not detector.detect()), None)
        count = sum(map(len, detector.found.values()))
        notes.append(f"{count} break(s) were detected; they are in discontinuities.snx")
        if rounds is None:
            text = (
                f"the detected breaks still changed after {_MOST_ROUNDS} rounds. Check "
                "discontinuities.snx, and give it as models.discontinuities"
            )
            notes.append(Note(text, Flag.NOT_CONVERGED))
    detector.fit()
    notes += _event_notes(options.models.events, detector)
    return Detections(detector.rows(), detector.terms, notes)


def _event_notes(events: Sequence[Event], detector: _Detector) -> list[str]:
    notes, seen = [], {code for code, _ in detector.events}
    for event in events:
        own = detector.terms[detector.terms["code"] == event.code]
        if event.code not in seen:
            notes.append(f"models.events names {event.code}, which this technique does not have")
        elif not (
            np.abs(own["event"] - event.time) < (100 if event.kind == "slow_slip" else 1e-6)
        ).any():
            notes.append(
                f"the data of {event.code} support no {event.kind} term at {to_iso(event.time)}"
            )
    return notes
