"""Whole positions at chosen epochs, from the linear frame and the solutions behind it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from trfcore.arrays import Floats, Ints
from trfcore.config import EpochFrames
from trfcore.errors import TrfError
from trfcore.geodesy import helmert, postseismic
from trfcore.geodesy.ellipsoid import LOCAL
from trfcore.geodesy.epochs import DAYS_PER_YEAR, to_iso
from trfcore.normals.frame import FORMAL, Frame
from trfcore.normals.residuals import Alignment, to_local_rows
from trfcore.normals.states import STATION
from trfcore.stages.epoch_frames.departures import Departures, departures, frame_rows
from trfcore.stages.epoch_frames.motion import Motion, number_sites
from trfcore.stages.epoch_frames.process_noise import estimate_noise
from trfcore.stages.epoch_frames.smoother import Step, smooth
from trfcore.stages.products import Stack
from trfcore.stages.stacking.expansion import Chunk

#: In the datum, no site counts as steadier than this (m).
_STEADIEST = 3e-4


@dataclass(frozen=True)
class EpochFrame:
    """Rows of the frame's segments, their whole positions (n, 3) and the covariance (3n, 3n)."""

    epoch: float
    segments: Ints
    positions: Floats
    covariance: Floats


class EpochFrameModel:
    """The techniques' series about a frame. `origin_from` are those whose origin is followed."""

    def __init__(
        self,
        frame: Frame,
        series: Mapping[str, tuple[Stack, Sequence[Chunk]]],
        options: EpochFrames,
        origin_from: Sequence[str] = (),
    ) -> None:
        self.frame, self._options, self._origin_from = frame, options, origin_from
        self._stacks = {name: stack for name, (stack, _) in series.items()}
        self.solutions = [it for name in series for it in departures(name, *series[name], frame)]
        self._sites = number_sites(frame)
        noise = (
            estimate_noise(
                self.solutions,
                frame.vectors,
                self._sites,
                options.memory_days,
                options.process_noise == "loading",
            )
            if self.solutions
            else None
        )
        if noise is None:
            raise TrfError(
                "epoch_frames: no station is in two solutions within 240 days that have three "
                "stations or more, so its motion cannot be followed. Remove the section"
            )
        if options.sigma_mm is not None:
            noise = noise.with_sigmas([1e-3 * each for each in options.sigma_mm])
        self.noise, self.motion = noise, Motion(frame, self._sites, noise, bool(origin_from))

        segments, self._formal = frame.segments, np.zeros((len(frame.segments), len(FORMAL)))
        for stack in self._stacks.values():
            self._formal[frame_rows(stack.frame.segments, frame)] = stack.frame.segments[FORMAL]
        stations, self._followed = segments.groupby(STATION), segments["technique"].isin(series)
        self._start = stations["start"].transform("min").to_numpy()
        self._end = stations["end"].transform("max").to_numpy()

    def segments_at(self, epoch: float) -> Ints:
        """The valid segment of each station whose data span an epoch."""
        segments = self.frame.segments
        valid = (segments["valid_from"] <= epoch) & (epoch < segments["valid_to"]) & self._followed
        return np.flatnonzero(valid & (self._start <= epoch) & (epoch <= self._end))

    def grid(self) -> Floats:
        """Epochs a step apart, in phase with the first solution of the technique with most data."""
        step, counts = self._options.step_days, self.frame.segments[self._followed]
        totals = counts.groupby("technique")["solutions"].sum()
        anchor = max(self.solutions, key=lambda it: (totals[it.technique], -it.epoch)).epoch
        first, last = (counts["start"].min() - anchor) / step, (counts["end"].max() - anchor) / step
        epochs = anchor + step * np.arange(np.ceil(first), np.floor(last) + 1)
        return epochs[[len(self.segments_at(each)) > 0 for each in epochs]]

    def observed(self, solution: Departures) -> tuple[Floats, Floats]:
        """A solution's departures and their weight, less the Helmert parameters that are its own."""
        free = ~(helmert.select(["origin"]) & (solution.technique in self._origin_from))
        weight = solution.weight(self.frame.vectors[solution.segments], free)
        return solution.values.ravel(), weight / self.noise.factors[solution.technique]

    def smoothed(
        self, epochs: Sequence[float], scratch: Path | None = None
    ) -> Iterator[EpochFrame]:
        """The frames at the epochs, the latest first."""
        asked = [(epoch, self.segments_at(epoch), None) for epoch in epochs]
        if empty := [epoch for epoch, rows, _ in asked if not len(rows)]:
            raise TrfError(
                f"epoch_frames.sinex_epochs: no station's data span {to_iso(empty[0])}. They run from "
                + " to ".join(to_iso([self._start.min(), self._end.max()]))
            )
        given = [(it.epoch, it.segments, partial(self.observed, it)) for it in self.solutions]
        times, rows, data = zip(*sorted([*given, *asked], key=lambda it: it[0]), strict=True)
        processes = self.motion.processes(
            np.concatenate(rows), np.repeat(times, list(map(len, rows)))
        )
        steps = [
            Step(epoch, partial(self.motion.design, own, epoch), observed)
            for epoch, own, observed in zip(times, rows, data, strict=True)
        ]
        for k, values, covariance in smooth(processes, steps, scratch):
            values, covariance = self._in_the_datum(rows[k], values, covariance)
            covariance[np.diag_indices_from(covariance)] += self._line_variances(rows[k], times[k])
            positions = self._model(rows[k], times[k]) + values.reshape(-1, 3)
            yield EpochFrame(times[k], rows[k], positions, covariance)

    def _in_the_datum(
        self, rows: Ints, values: Floats, covariance: Floats
    ) -> tuple[Floats, Floats]:
        """Departures d with no net transformation: (I - E B) d. The steadiest sites count most.

        An origin that follows SLR is left as it is.
        """
        positions = self.frame.vectors[rows]
        if not helmert.is_determined(positions):
            return values, covariance
        instruments = np.bincount(self._sites[rows])[self._sites[rows], None]
        sigmas = np.hypot(self.motion.wander_sigmas(rows), _STEADIEST) * np.sqrt(instruments)
        fit, held = Alignment.of(positions, sigmas), slice(3 if self._origin_from else 0, 7)
        estimator = to_local_rows(fit.axes.transpose(0, 2, 1), fit.estimator.T).T[held]
        design = helmert.design(positions)[:, held]
        covariance = covariance - design @ (estimator @ covariance)
        covariance -= covariance @ estimator.T @ design.T
        return values - design @ (estimator @ values), covariance

    def _line_variances(self, rows: Ints, epoch: float) -> Floats:
        """The part (3n) of the lines' formal variance f that the states do not carry already.

        An offset of variance q, estimated from the same data, is left with f q / (f + q).
        """
        years = (epoch - self.frame.segments["epoch"].to_numpy()[rows, None]) / DAYS_PER_YEAR
        position, velocity, cross = np.hsplit(self._formal[rows], 3)
        formal = np.maximum(position + 2 * years * cross + years**2 * velocity, 1e-18)
        return (formal**2 / (formal + self.motion.offset_variances(rows))).ravel()

    def _model(self, rows: Ints, epoch: float) -> Floats:
        """The frame's positions (n, 3) with their periodic and post-seismic terms."""
        frame, segments = self.frame, self.frame.segments.iloc[rows]
        positions = frame.positions(rows, np.full(len(rows), epoch))
        for name, stack in self._stacks.items():
            own = (segments["technique"] == name).to_numpy()
            positions[own] += postseismic.displacement(
                stack.terms, segments[own], positions[own], epoch
            )
        return positions

    def noise_table(self) -> pd.DataFrame:
        """Per station: its site's wander, and the factor on the sigmas of its technique's stack."""
        stations = self.frame.segments[self._followed].drop_duplicates(STATION)
        sites, factors = self._sites[stations.index], stations["technique"].map(self.noise.factors)
        return stations[[*STATION, "domes"]].assign(
            **dict(zip(LOCAL, np.sqrt(self.noise.variances[sites]).T, strict=True)),
            memory_days=self.noise.memory_days,
            source=self.noise.sources[sites],
            sigma_factor=np.sqrt(factors),
        )

    def notes(self) -> list[str]:
        """What the epoch frames leave out."""
        segments, notes = self.frame.segments, []
        for name in segments["technique"][~self._followed].unique():
            notes.append(f"{name} is a ready frame and has no series, so it is left out")
        for name, stack in self._stacks.items():
            if lost := len(stack.helmert) - sum(it.technique == name for it in self.solutions):
                notes.append(f"{lost} solution(s) of {name} have too few stations to be used")
        ordered = segments[self._followed].sort_values("valid_from")
        gaps = ordered["valid_from"] > ordered.groupby(STATION)["valid_to"].shift()
        if gaps.any():
            codes = ", ".join(sorted(set(ordered["code"][gaps])))
            notes.append(f"no position is given between two breaks that have no data: {codes}")
        return notes
