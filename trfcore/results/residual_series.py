"""A stack's residuals as one series per station."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from trfcore.formats.positions.table import TOPOCENTRIC
from trfcore.formats.positions.writing import Station
from trfcore.geodesy.ellipsoid import LOCAL
from trfcore.normals.solution import STATION_KEY
from trfcore.stages.products import Stack

#: No sigma is smaller (m): the layouts would round it to zero.
_LEAST_SIGMA = 1e-5


def residual_series(stack: Stack, frame: str) -> Iterator[tuple[Station, pd.DataFrame]]:
    """The observations that the stack used, less its whole model, from each station's last segment.

    A stack does not keep its inputs' sigmas, so each is the RMS of the station's residuals.
    """
    rows, segments = stack.residuals, stack.frame.segments
    used = rows[(rows["reason"] == "") & (rows["segment"] >= 0) & rows["up"].notna()]
    for (code, point), own in used.sort_values("epoch").groupby(STATION_KEY):
        last, values = int(own["segment"].iloc[-1]), own[list(LOCAL)].to_numpy()
        table = pd.DataFrame({"epoch": own["epoch"].to_numpy()})
        table[TOPOCENTRIC[:3]] = values
        table[TOPOCENTRIC[3:6]] = np.maximum(np.sqrt(np.mean(values**2, axis=0)), _LEAST_SIGMA)
        table[TOPOCENTRIC[6:]] = 0.0
        letter, epoch = segments[["letter", "epoch"]].iloc[last]
        content = "Residuals of a stack. The sigmas are their RMS"
        yield Station(code, point, letter, stack.frame.vectors[last], epoch, frame, content), table
