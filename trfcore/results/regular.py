"""Making a frame's covariance regular, so that other programs can invert it.

Minimum constraints hold the datum exactly, and segments that share a velocity have one unknown
between them. Both leave directions without variance, which get a tiny one in a SINEX file:

    C + s^2 (E E' + D) + r diag(C)

E holds the Helmert parameters and their rates, in metres at the Earth's surface, and so changes
nothing in the network's shape. D is diagonal, with ones for the velocities and for whatever has no
variance. s is `SIGMA`. r is `_SHARE`, which keeps s from being lost in rounding beside a large
variance.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from trfcore.arrays import Floats, Mask
from trfcore.geodesy import helmert
from trfcore.geodesy.epochs import DAYS_PER_YEAR

#: In m and m/yr.
SIGMA = 1e-7
_SHARE = 1e-10
COMMENT = (
    f"So that the covariance has an inverse, a sigma of {SIGMA * 1e3:g} mm (or mm/yr) is added to "
    "it for each Helmert parameter and rate, for each velocity, and for any fixed coordinate. "
    f"Every variance is also raised by {_SHARE:g} of itself."
)
_BAND = 512


def added_variance(positions: Floats, epochs: Floats, variances: Floats) -> tuple[Floats, Floats]:
    """s E (n, 6, 14) and the added diagonal (n, 6), for the position and velocity of n segments.

    `positions` (n, 3) are at the MJD `epochs`; `variances` (n, 6) are the diagonal of C.
    """
    shifts = helmert.design(positions).reshape(-1, 3, 7)
    years = (epochs - np.median(epochs))[:, None, None] / DAYS_PER_YEAR
    datum = np.block([[shifts, years * shifts], [np.zeros_like(shifts), shifts]])
    return SIGMA * datum, SIGMA**2 * ((np.arange(6) >= 3) | (variances <= 0)) + _SHARE * variances


def regular_blocks(blocks: Floats, positions: Floats, epochs: Floats) -> Floats:
    """The segments' own blocks (n, 6, 6) of the regular covariance, from those of C."""
    datum, own = added_variance(positions, epochs, np.einsum("nii->ni", blocks))
    return blocks + datum @ datum.transpose(0, 2, 1) + own[:, :, None] * np.eye(6)


def make_regular(covariance: Floats, positions: Floats, epochs: Floats, present: Mask) -> None:
    """Change C in place. Its rows are the elements of the segments that are `present` (n, 6)."""
    variances = np.zeros(present.shape)
    variances[present] = covariance.diagonal()
    datum, own = (each[present] for each in added_variance(positions, epochs, variances))
    for start in range(0, len(covariance), _BAND):
        covariance[start : start + _BAND] += datum[start : start + _BAND] @ datum.T
    covariance[np.diag_indices_from(covariance)] += own


def regular_bands(
    bands: Iterable[Floats], blocks: Floats, positions: Floats, epochs: Floats, present: Mask
) -> Iterator[Floats]:
    """The regular covariance's bands of rows, each as far as the diagonal, from those of C.

    The rows are the elements of the segments that are `present` (n, 6), and `blocks` are C's.
    """
    variances = np.einsum("nii->ni", blocks)
    datum, own = (each[present] for each in added_variance(positions, epochs, variances))
    for band in bands:
        rows = np.arange(band.shape[1] - len(band), band.shape[1])
        regular = datum[rows] @ datum[: band.shape[1]].T
        regular += band
        regular[np.arange(len(rows)), rows] += own[rows]
        yield regular
