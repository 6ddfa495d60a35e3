"""What each solution says of its stations' departures from the linear frame."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from trfcore.arrays import Floats, Ints, Mask
from trfcore.geodesy import helmert
from trfcore.geodesy.ellipsoid import LOCAL, from_local
from trfcore.normals import dense
from trfcore.normals.frame import Frame
from trfcore.normals.nuisance import Nuisance
from trfcore.normals.states import STATION
from trfcore.stages.products import Stack
from trfcore.stages.stacking.expansion import Chunk
from trfcore.stages.stacking.series import Series


@dataclass(frozen=True)
class Departures:
    """One solution's n stations that its stack has used. Lengths are in metres."""

    technique: str
    epoch: float
    #: Their rows in the frame's segments.
    segments: Ints
    #: Observed less the frame's model (n, 3), in the solution's origin, with any loading put back.
    values: Floats
    #: As in `Series`, but with the solution's sigma factor.
    sigmas: Floats
    variances: Floats
    loading: Floats
    #: Its weight matrix, which starts with all its stations; those that are used; the sigma factor.
    whole_weight: Callable[[], Floats]
    used: Mask
    sigma_factor: float

    def weight(self, positions: Floats, free: Mask) -> Floats:
        """The weight (3n, 3n) without the rejected stations and the `free` Helmert parameters.

        The technique's constants stay at the stack's values.
        """
        used = np.repeat(self.used, 3)
        weight = self.whole_weight()[: len(used), : len(used)] / self.sigma_factor**2
        directions = np.zeros((len(used), free.sum() + (~used).sum()))
        directions[used, : free.sum()] = helmert.design(positions)[:, free]
        directions[~used, free.sum() :] = np.eye((~used).sum())
        downdate = Nuisance.along(directions, weight @ directions, weight.diagonal()).downdate[used]
        return dense.submatrix(weight, np.flatnonzero(used)) - downdate @ downdate.T


def frame_rows(segments: pd.DataFrame, frame: Frame) -> Ints:
    """The rows in a frame of the segments of one of its stacks."""
    key = [*STATION, "valid_from"]
    rows = frame.segments[key].assign(row=np.arange(len(frame.segments)))
    return segments[key].merge(rows, how="left", validate="1:1")["row"].to_numpy(int)


def departures(
    technique: str, stack: Stack, chunks: Sequence[Chunk], frame: Frame
) -> list[Departures]:
    """Those of each solution that has stations enough for its Helmert parameters."""
    series, residuals = Series.join([chunk.series for chunk in chunks]), stack.residuals
    own, times = residuals["segment"].to_numpy(), series.times
    used = (own >= 0) & residuals["up"].notna().to_numpy()
    rows = frame_rows(stack.frame.segments, frame)[own]
    # The residuals, unlike the series, have had the constants' adjustment applied.
    local = residuals[list(LOCAL)].to_numpy(float) + np.nan_to_num(series.loading)
    values = from_local(series.positions, local)
    values += np.nan_to_num(stack.helmert[["tx", "ty", "tz"]].to_numpy(float))[series.epoch_of]
    values += stack.frame.positions(own, times) - stack.added_geocentre(own, times)
    values -= frame.positions(rows, times)

    weights = [partial(each.weight, k) for each in chunks for k in range(len(each.series.epochs))]
    found = []
    for seen, weight, factor in zip(
        series.rows_by_epoch(), weights, stack.helmert["sigma_factor"], strict=True
    ):
        if len(kept := seen.start + np.flatnonzero(used[seen])):
            found.append(
                Departures(
                    technique,
                    float(times[seen.start]),
                    rows[kept],
                    values[kept],
                    factor * series.sigmas[kept],
                    factor**2 * series.variances[kept],
                    series.loading[kept],
                    weight,
                    used[seen],
                    factor,
                )
            )
    return found
