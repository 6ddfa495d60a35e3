"""The GRS80 ellipsoid and local east-north-up axes."""

import numpy as np

from trfcore.arrays import Floats

SEMI_MAJOR_AXIS = 6378137.0
FLATTENING = 1 / 298.257222101
LOCAL = ("east", "north", "up")
_ECCENTRICITY_SQUARED = FLATTENING * (2 - FLATTENING)


def to_geodetic(positions: Floats) -> tuple[Floats, Floats, Floats]:
    """Longitude and latitude (rad) and height (m) of positions (..., 3) near the surface.

    One step of Bowring's formula, good to a micrometre at any height a station has.
    """
    x, y, z = np.moveaxis(positions, -1, 0)
    a, e2 = SEMI_MAJOR_AXIS, _ECCENTRICITY_SQUARED
    b = a * (1 - FLATTENING)
    radial = np.hypot(x, y)
    reduced = np.arctan2(z * a, radial * b)
    # As products, for a negative number's power takes many times as long.
    sine_cubed, cosine_cubed = (each * each * each for each in (np.sin(reduced), np.cos(reduced)))
    latitude = np.arctan2(z + e2 / (1 - e2) * b * sine_cubed, radial - e2 * a * cosine_cubed)
    sine = np.sin(latitude)
    height = radial * np.cos(latitude) + z * sine - a * np.sqrt(1 - e2 * sine**2)
    return np.arctan2(y, x), latitude, height


def to_cartesian(longitude: Floats, latitude: Floats, height: Floats) -> Floats:
    """Positions (..., 3) in metres from longitude and latitude (rad) and height (m)."""
    normal = SEMI_MAJOR_AXIS / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2)
    radial = (normal + height) * np.cos(latitude)
    z = (normal * (1 - _ECCENTRICITY_SQUARED) + height) * np.sin(latitude)
    return np.stack([radial * np.cos(longitude), radial * np.sin(longitude), z], axis=-1)


def local_axes(positions: Floats) -> Floats:
    """Matrices (..., 3, 3) whose rows point east, north and up at each position."""
    longitude, latitude, _ = to_geodetic(positions)
    sin_lon, cos_lon = np.sin(longitude), np.cos(longitude)
    sin_lat, cos_lat = np.sin(latitude), np.cos(latitude)
    east = np.stack([-sin_lon, cos_lon, np.zeros_like(longitude)], axis=-1)
    north = np.stack([-sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat], axis=-1)
    up = np.stack([cos_lat * cos_lon, cos_lat * sin_lon, sin_lat], axis=-1)
    return np.stack([east, north, up], axis=-2)


def to_local(positions: Floats, vectors: Floats) -> Floats:
    """Geocentric vectors (n, 3) as east, north and up at positions (n, 3)."""
    return np.einsum("nij,nj->ni", local_axes(positions), vectors)


def from_local(positions: Floats, vectors: Floats) -> Floats:
    """East, north and up components (n, 3) at positions (n, 3) as geocentric vectors."""
    return np.einsum("nji,nj->ni", local_axes(positions), vectors)


def places(positions: Floats) -> dict[str, Floats]:
    """Longitude and latitude in degrees, as the columns of a table."""
    longitude, latitude, _ = to_geodetic(positions)
    return {"longitude_deg": np.degrees(longitude), "latitude_deg": np.degrees(latitude)}
