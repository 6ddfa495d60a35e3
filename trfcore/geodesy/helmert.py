"""The similarity transformation, with the IERS sign: X_s = X + T + D X + R x X.

The seven parameters are Tx, Ty, Tz, D, Rx, Ry, Rz, all in metres at the Earth's surface,
so that one tolerance and one weight suit them all.
"""

from collections.abc import Iterable

import numpy as np

from trfcore.arrays import Floats, Mask
from trfcore.geodesy.ellipsoid import SEMI_MAJOR_AXIS

COMPONENTS = ("origin", "scale", "orientation")
NAMES = ("tx", "ty", "tz", "scale", "rx", "ry", "rz")
NAMES_WITH_RATES = [*NAMES, *(f"{name}_rate" for name in NAMES)]
COMPONENT_OF_PARAMETER = np.repeat(COMPONENTS, [3, 1, 3])

MAS_PER_METRE = float(np.degrees(1 / SEMI_MAJOR_AXIS) * 3.6e6)
#: The Earth turns 15 mas in a sidereal millisecond, and 1.0027... times in a day of UT1.
UT1_MS_PER_METRE = MAS_PER_METRE / 15.0 / 1.00273781191135448

#: Column names of the parameters in tables, and the factors from metres to those units.
COLUMNS = ("tx_mm", "ty_mm", "tz_mm", "scale_ppb", "rx_mas", "ry_mas", "rz_mas")
TO_TABLE_UNITS = np.repeat([1e3, 1e9 / SEMI_MAJOR_AXIS, MAS_PER_METRE], [3, 1, 3])


def select(components: Iterable[str]) -> Mask:
    """Which of the seven parameters belong to the named components.

    >>> select(["scale"]).nonzero()[0].tolist()
    [3]
    """
    return np.isin(COMPONENT_OF_PARAMETER, list(components))


def _rows(one: float, x: float, y: float, z: float) -> list[list[float]]:
    return [
        [one, 0, 0, x, 0, z, -y],
        [0, one, 0, y, -z, 0, x],
        [0, 0, one, z, y, -x, 0],
    ]


#: A station's rows are linear in (1, x, y, z), so one product gives those of all stations.
_UNIT_ROWS = np.array([_rows(*unit) for unit in np.eye(4)]).reshape(4, 21)


def design(positions: Floats) -> Floats:
    """The matrix E (3n, 7) that turns the parameters into shifts of positions (n, 3)."""
    points = np.column_stack([np.ones(len(positions)), positions / SEMI_MAJOR_AXIS])
    return (points @ _UNIT_ROWS).reshape(-1, 7)


def is_determined(positions: Floats) -> bool:
    """Whether the stations carry all seven parameters: three at least, apart and not in a line."""
    return len(positions) >= 3 and bool(np.linalg.cond(design(positions)) <= 1e5)


def scale_translation_correlation(positions: Floats) -> float:
    """The multiple correlation of scale with the translations: 0 for an even global network."""
    return float(
        np.linalg.norm(np.einsum("ni->i", positions))
        / (np.sqrt(len(positions)) * np.linalg.norm(positions))
    )
