"""Lomb-Scargle spectra of a technique's Helmert parameters and station residuals."""

import numpy as np
import pandas as pd
from scipy import sparse

from trfcore.arrays import Floats, Ints
from trfcore.assess.displacements import Displacements
from trfcore.assess.findings import Findings, attempt, local_columns
from trfcore.assess.trends import about_the_middle, regress
from trfcore.errors import UnsupportedError
from trfcore.geodesy import helmert
from trfcore.geodesy.epochs import DAYS_PER_YEAR
from trfcore.stages.products import Stack

#: Cycles per year of the GPS constellation's draconitic year.
DRACONITIC = DAYS_PER_YEAR / 351.2
#: The highest frequency (per year) takes in the fortnightly tides.
_HIGHEST, _OVERSAMPLING, _FEWEST_EPOCHS, _BATCH = 28.0, 4, 20, 256


def frequencies(epochs: Floats) -> Floats:
    """Per year: from one cycle in the whole span, to one in two usual steps."""
    days = np.unique(np.floor(epochs))
    if len(days) < _FEWEST_EPOCHS:
        raise UnsupportedError(
            f"{len(days)} epoch(s) are too few for a spectrum; it takes {_FEWEST_EPOCHS}"
        )
    lowest = DAYS_PER_YEAR / np.ptp(days)
    highest = DAYS_PER_YEAR / np.median(np.diff(days)) / 2
    highest = max(min(highest, _HIGHEST), min(highest, 5 * lowest))
    return np.arange(lowest, highest - lowest / 2, lowest / _OVERSAMPLING)


def amplitudes(
    epochs: Floats, epoch_of: Ints, series_of: Ints, values: Floats, per_year: Floats
) -> Floats:
    """The RMS over many gappy series of sqrt(4 P / n), P being each one's Lomb-Scargle power.

    That is the amplitude of a sinusoid. `values` (observations, m) gives (frequencies, m).
    """
    shape = (series_of.max() + 1, len(epochs))
    seen, *grids = (
        sparse.csr_array((each, (series_of, epoch_of)), shape)
        for each in (np.ones(len(values)), *values.T)
    )
    counts, squares = seen.sum(axis=1)[:, None], np.empty((len(per_year), len(grids)))
    for start in range(0, len(per_year), _BATCH):
        angles = np.outer(
            epochs - epochs[0], 2 * np.pi * per_year[start : start + _BATCH] / DAYS_PER_YEAR
        )
        cosine, sine = np.cos(angles), np.sin(angles)
        cc, cs = seen @ cosine**2, seen @ (cosine * sine)
        ss = counts - cc
        determinant = np.maximum(cc * ss - cs**2, 1e-9 * counts**2)
        for i, grid in enumerate(grids):
            c, s = grid @ cosine, grid @ sine
            explained = (ss * c**2 - 2 * cs * c * s + cc * s**2) / determinant
            squares[start : start + _BATCH, i] = np.mean(2 * explained / counts, axis=0)
    return np.sqrt(np.maximum(squares, 0))


def _of_helmert(stack: Stack) -> Findings:
    parts = []
    for name in helmert.NAMES[:4]:
        own = stack.helmert.dropna(subset=f"sigma_{name}")
        if len(own):
            epochs = own["epoch"].to_numpy()
            per_year, rows = frequencies(epochs), np.arange(len(own))
            values = regress(about_the_middle(epochs), own[[name]].to_numpy()).residuals
            found = 1e3 * amplitudes(epochs, rows, 0 * rows, values, per_year)[:, 0]
            parts.append(
                pd.DataFrame(
                    {"parameter": name, "cycles_per_year": per_year, "amplitude_mm": found}
                )
            )
    if not parts:
        raise UnsupportedError("the stack estimates no origin or scale per epoch")
    return Findings({"spectra_helmert": pd.concat(parts, ignore_index=True)})


def _of_residuals(stack: Stack) -> Findings:
    moved = Displacements.of(stack)
    per_year, counts = frequencies(moved.epochs), np.bincount(moved.station_of)
    # Short series have high floors, and cannot resolve the low frequencies.
    rows = (counts >= counts.max() / 2)[moved.station_of]
    series_of = np.unique(moved.station_of[rows], return_inverse=True)[1]
    found = amplitudes(
        moved.epochs, moved.epoch_of[rows], series_of, moved.residuals[rows], per_year
    )
    table = {"stations": series_of.max() + 1, "cycles_per_year": per_year, **local_columns(found)}
    return Findings({"spectra_residuals": pd.DataFrame(table)})


def spectra(stack: Stack) -> Findings:
    """Of origin and scale less their trends, and of the residuals of the better-observed stations."""
    if stack.helmert.empty:
        raise UnsupportedError("it was given as a finished frame, and has no series")
    return Findings.join(
        [
            attempt(lambda: _of_helmert(stack), "spectrum of origin and scale"),
            attempt(lambda: _of_residuals(stack), "spectrum of the residuals"),
        ]
    )
