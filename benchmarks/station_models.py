"""False breaks and realistic velocity errors, over many simulated series without any break."""

import numpy as np
from scipy.signal import fftconvolve

from trfcore.series.breaks import detect_breaks
from trfcore.series.model import StationSeries, Trajectory
from trfcore.series.trajectory_errors import velocity_errors

YEAR = 365.25
ANNUAL = Trajectory(periods_days=[YEAR])


def flicker_series(
    random: np.random.Generator, count: int, step: int, flicker: float = 2e-3
) -> StationSeries:
    """White noise of 1 mm and flicker noise (m / yr^0.25), both three times that in up.

    The flicker noise is daily white noise summed to the order one half.
    """
    days = np.arange(1, count * step)
    kernel = np.cumprod(np.r_[1, (days - 0.5) / days])[:, None] * YEAR**-0.25
    coloured = fftconvolve(kernel, random.normal(size=(count * step, 3)), axes=0)[
        : count * step : step
    ]
    values = (flicker * coloured + random.normal(0, 1e-3, (count, 3))) * [1, 1, 3]
    return StationSeries(
        56000.5 + step * np.arange(count), values, np.tile([1e-3, 1e-3, 3e-3], (count, 1))
    )


def velocity_ratios(network: list[StationSeries]) -> np.ndarray:
    """Each fitted velocity, whose true value is zero, over its realistic sigma."""
    rates = [np.linalg.lstsq(ANNUAL.design(each.epochs), each.values)[0][0] for each in network]
    found = velocity_errors((each, ANNUAL) for each in network)
    return np.divide(rates, [[errors.sigmas[0] for errors in own] for own in found])


if __name__ == "__main__":
    generator = np.random.default_rng(0)
    print(
        "points  days apart  flicker (mm/yr^0.25)  series  false breaks  velocity error over sigma"
    )
    for points, apart, draws in ((52, 28, 300), (3650, 1, 60)):
        for amplitude in (0.0, 4e-3):
            network = [flicker_series(generator, points, apart, amplitude) for _ in range(draws)]
            false = sum(len(detect_breaks(series, ANNUAL)) for series in network)
            # In networks of thirty stations, which is what a short series can borrow from.
            ratios = [velocity_ratios(network[i : i + 30]) for i in range(0, draws, 30)]
            print(
                f"{points:6d}{apart:12d}{1e3 * amplitude:22.0f}{draws:8d}{false:14d}"
                f"{np.sqrt(np.mean(np.square(ratios))):27.2f}"
            )
