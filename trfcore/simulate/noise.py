"""Correlated errors: a covariance, and draws from it."""

from dataclasses import dataclass

import numpy as np

from trfcore.arrays import Floats
from trfcore.geodesy.ellipsoid import local_axes
from trfcore.geodesy.epochs import DAYS_PER_YEAR
from trfcore.simulate.randomness import stream
from trfcore.simulate.scenario import Scenario

_WAVES = 64


@dataclass(frozen=True)
class Errors:
    """The errors of n positions and then of m other parameters, as a sum of independent parts.

    Each station errs in east, north and up by `sigmas` (n, 3), in metres. `shared` is the part
    of that variance which it has in common with its neighbours, fading over `distance` metres.
    The others have `other_sigmas` (m,). Each column of `modes` (3n + m, k) is one error of unit
    variance that acts on all parameters at once, as an orbit's does.
    """

    positions: Floats
    sigmas: Floats
    shared: float
    distance: float
    other_sigmas: Floats
    modes: Floats

    def _correlation(self) -> Floats:
        squares = sum(np.subtract.outer(axis, axis) ** 2 for axis in self.positions.T)
        correlation = self.shared * np.exp(-np.sqrt(squares) / self.distance)
        np.fill_diagonal(correlation, 1.0)
        return correlation

    def _axes(self) -> Floats:
        """Per station, the geocentric shifts (columns) of one sigma in east, north and up."""
        return local_axes(self.positions).transpose(0, 2, 1) * self.sigmas[:, None, :]

    def covariance(self) -> Floats:
        """The dense, positive definite covariance of all parameters."""
        axes = self._axes().reshape(-1, 3)
        size = len(axes)
        covariance = self.modes @ self.modes.T
        covariance[:size, :size] += axes @ axes.T * self._correlation().repeat(3, 0).repeat(3, 1)
        others = np.arange(size, len(covariance))
        covariance[others, others] += self.other_sigmas**2
        return covariance

    def draw(self, random: np.random.Generator) -> Floats:
        """One error vector. Drawing part by part spares a factor of the whole covariance."""
        local = np.linalg.cholesky(self._correlation()) @ random.standard_normal(self.sigmas.shape)
        stations = np.einsum("nij,nj->ni", self._axes(), local)
        common = self.modes @ random.standard_normal(self.modes.shape[1])
        others = self.other_sigmas * random.standard_normal(len(self.other_sigmas))
        return np.concatenate([stations.ravel(), others]) + common


def flicker(scenario: Scenario, technique: str, count: int, index: int) -> Floats:
    """Each station's flicker noise (m) in east, north and up at an epoch.

    It is a sum of random waves with equal power per octave, so any epoch can be had on its own.
    """
    if not scenario.flicker_mm:
        return np.zeros((count, 3))
    # From a quarter of a cycle in the whole campaign, to half a cycle per epoch.
    lowest, band = 0.25 / scenario.epochs, np.log(2 * scenario.epochs)
    places, phases = stream(scenario.seed, "flicker", technique).random((2, count, 3, _WAVES))
    cycles = lowest * np.exp(band * (np.arange(_WAVES) + places) / _WAVES)
    # The unit is the usual one, which takes daily samples.
    amplitude = (
        1e-3 * scenario.flicker_mm * DAYS_PER_YEAR**-0.25 * np.sqrt(2 * band / _WAVES / np.pi)
    )
    return amplitude * np.cos(2 * np.pi * (cycles * index + phases)).sum(axis=2) / [3, 3, 1]
