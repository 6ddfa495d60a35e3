"""A technique's stations about its linear frame, put together again from the stack."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from trfcore.arrays import Floats, Ints
from trfcore.assess.trends import about_the_middle, regress, sees_seasons
from trfcore.errors import UnsupportedError
from trfcore.geodesy import helmert
from trfcore.geodesy.ellipsoid import LOCAL, to_local
from trfcore.geodesy.epochs import DAYS_PER_YEAR
from trfcore.normals.states import STATION
from trfcore.stages.products import Stack

#: A shorter segment's position takes up too much of its residuals.
_FEWEST_SOLUTIONS = 10
#: A station's scatter is drawn towards the network's as if by this many observations.
_NETWORK_OBSERVATIONS = 10


@dataclass(frozen=True)
class Displacements:
    """One row per station and epoch, in order of epoch. Vectors are east, north and up, in metres."""

    epochs: Floats
    stations: pd.DataFrame
    positions: Floats
    #: Each observation's row in `epochs` and in `stations`.
    epoch_of: Ints
    station_of: Ints
    residuals: Floats
    periodic: Floats
    #: The epoch's origin and scale, less their offset and drift, which belong to the linear frame.
    common: Floats
    #: Per station: the RMS of its residuals.
    sigmas: Floats

    @classmethod
    def of(cls, stack: Stack) -> "Displacements":
        """From the observations that the stack used."""
        frame, rows = stack.frame, stack.residuals
        if rows.empty:
            raise UnsupportedError("it was given as a finished frame, and has no series")
        long = frame.segments["solutions"].to_numpy() >= _FEWEST_SOLUTIONS
        rows = rows[(rows["segment"] >= 0) & long[rows["segment"]] & rows["up"].notna()]
        if rows.empty:
            raise UnsupportedError(
                f"no segment has {_FEWEST_SOLUTIONS} solutions, so its residuals show too little"
            )
        segment, times = rows["segment"].to_numpy(), rows["epoch"].to_numpy()
        numbers = frame.segments.groupby(STATION).ngroup().to_numpy()[segment]
        _, first, station_of = np.unique(numbers, return_index=True, return_inverse=True)
        solutions, epoch_of = np.unique(rows["solution"], return_inverse=True)
        epochs, places = stack.helmert["epoch"].to_numpy()[solutions], frame.vectors[segment[first]]

        parameters = stack.helmert[list(helmert.NAMES)].to_numpy()[solutions]
        estimated = stack.helmert[[f"sigma_{name}" for name in helmert.NAMES]].notna().to_numpy()
        parameters = np.where(estimated[solutions], parameters, 0)
        functions = about_the_middle(epochs, [DAYS_PER_YEAR] * sees_seasons(epochs))
        parameters -= functions[:, :2] @ regress(functions, parameters).coefficients[:2]
        design = helmert.design(places).reshape(-1, 3, 7)
        common = np.einsum("nij,nj->ni", design[station_of], parameters[epoch_of])
        common -= stack.added_geocentre(segment, times)
        periodic = frame.positions(segment, times) - frame.design(segment, times) @ frame.vectors

        residuals = rows[list(LOCAL)].to_numpy()
        squares = pd.DataFrame(residuals**2).groupby(station_of).sum().to_numpy()
        pooled = squares + _NETWORK_OBSERVATIONS * np.mean(residuals**2, axis=0)
        sigmas = np.sqrt(pooled / (np.bincount(station_of)[:, None] + _NETWORK_OBSERVATIONS))
        return cls(
            epochs,
            frame.segments[STATION[1:]].iloc[segment[first]].reset_index(drop=True),
            places,
            epoch_of,
            station_of,
            residuals,
            to_local(places[station_of], periodic),
            to_local(places[station_of], common),
            np.maximum(sigmas, 1e-6),
        )

    @property
    def total(self) -> Floats:
        """All that the linear frame leaves, post-seismic motion and subtracted loading aside."""
        return self.residuals + self.periodic + self.common

    def by_station(self) -> Iterator[tuple[int, Ints]]:
        """Each station's number and observations."""
        yield from pd.Series(self.station_of).groupby(self.station_of).indices.items()
