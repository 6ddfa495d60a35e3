"""Non-tidal loading, as it acts on a solution that spans some time."""

import numpy as np
import pandas as pd

from trfcore.arrays import Floats, Ints

#: A series with steps longer than this many times its usual one has a gap there.
_GAP = 3.0


def mean_loading(series: pd.DataFrame, spans: pd.DataFrame) -> Floats:
    """East, north and up (n, 3) averaged over each row's `start` to `end`; NaN if not covered.

    `series` has `code`, `epoch`, `east`, `north` and `up`, in order of time, and is linear between
    its samples. Each station's offset and trend are taken out, for they belong to the frame.
    """
    means = np.full((len(spans), 3), np.nan)
    samples = series.groupby("code").indices
    all_times, all_values = series["epoch"].to_numpy(), series[["east", "north", "up"]].to_numpy()
    limits = spans[["start", "end"]].to_numpy()
    for code, rows in spans.groupby("code").indices.items():
        if len(own := samples.get(code, [])) >= 3:
            means[rows] = _means(all_times[own], all_values[own], *limits[rows].T)
    return means


def _means(times: Floats, values: Floats, start: Floats, end: Floats) -> Floats:
    line = np.column_stack([np.ones_like(times), times - times.mean()])
    values = values - line @ np.linalg.lstsq(line, values)[0]
    steps = np.diff(times)
    areas = np.cumsum(
        np.vstack([np.zeros(3), steps[:, None] * (values[1:] + values[:-1]) / 2]), axis=0
    )
    usual = np.median(steps)
    gaps = np.concatenate([[0], np.cumsum(steps > _GAP * usual)])

    def integral(limits: Floats) -> tuple[Floats, Ints]:
        i = np.clip(np.searchsorted(times, limits) - 1, 0, len(steps) - 1)
        elapsed = (limits - times[i])[:, None]
        slope = (values[i + 1] - values[i]) / steps[i, None]
        return areas[i] + elapsed * (values[i] + slope * elapsed / 2), i

    # A solution that gives no span is taken over a minute.
    start, end = np.minimum(start, end - 1 / 1440), np.maximum(end, start + 1 / 1440)
    (before, first), (after, last) = integral(start), integral(end)
    covered = (
        (start >= times[0] - usual) & (end <= times[-1] + usual) & (gaps[first] == gaps[last + 1])
    )
    return np.where(covered[:, None], (after - before) / (end - start)[:, None], np.nan)
