"""Eliminating an epoch's own unknowns from the stack, and the way back to them.

An epoch's rows are l + v = A dx + D p with weight P. The columns of D are those Helmert parameters
that are estimated per epoch, and a bias for each row that is rejected. Eliminating p leaves the
weight P - W W', with W = P D inv(D'P D)^(1/2), and gives p = G d from the discrepancies d = l - A dx.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from trfcore.arrays import Floats, Ints, Mask
from trfcore.normals.nuisance import Nuisance

#: A direction with less than this share of its rows' weight holds no information.
_NO_INFORMATION = 1e-10


@dataclass(frozen=True)
class Affine:
    """Parameters that follow from an epoch's discrepancies d as values + gain d."""

    values: Floats
    gain: Floats
    #: Theirs, were the frame free of error.
    cofactor: Floats

    def at(self, discrepancies: Floats) -> Floats:
        """The parameters."""
        return self.values + self.gain @ discrepancies

    def weighted(self, weight: float) -> "Affine":
        """Those of an epoch whose weight matrix is multiplied by a factor."""
        return replace(self, cofactor=self.cofactor / weight)


@dataclass(frozen=True)
class Epoch:
    """One epoch's r rows, which are its stations' coordinates and then its constants."""

    #: E and P E (r, 7), and the diagonal of P.
    helmert: Floats
    weighted_helmert: Floats
    diagonal: Floats
    #: The rows that are coordinates, and those that are not rejected.
    coordinates: Mask
    used: Mask
    #: Rows of P itself, which may have to be read from disk.
    weight: Callable[[Ints], Floats]
    #: Its own q parameters y, such as EOP, before any p; their rows of E (q, 7), and the a priori
    #: values of their file.
    own: Affine
    own_helmert: Floats
    own_catalogue: Floats


@dataclass(frozen=True)
class Recovery:
    """What was eliminated from an epoch."""

    #: The seven Helmert parameters (m); None if too few stations are left to determine them.
    helmert: Affine | None
    #: The similarity (7, r) that fits the discrepancies, of which the residuals are what is left.
    fit: Floats
    own: Affine
    #: The Helmert parameters that rest on the epoch's data; those of them that its own parameters
    #: stand for; and those that the technique sees, but that this file says nothing of.
    estimated: Mask
    absorbed: Mask
    removed: Mask

    def weighted(self, weight: float) -> "Recovery":
        """That of an epoch whose weight matrix is multiplied by a factor."""
        helmert = self.helmert and self.helmert.weighted(weight)
        return replace(self, helmert=helmert, own=self.own.weighted(weight))


def eliminate(epoch: Epoch, per_epoch: Mask, unseen: Mask) -> tuple[Nuisance, Recovery]:
    """Eliminate the `per_epoch` Helmert parameters, and the rejected rows."""
    information = np.einsum("ij,ij->j", epoch.helmert, epoch.weighted_helmert)
    blind = information < _NO_INFORMATION * epoch.diagonal @ epoch.helmert**2
    removed = blind & ~unseen & (epoch.coordinates.sum() >= 9)
    # An epoch that has its own geocentre has its translations already.
    absorbed = per_epoch & epoch.own_helmert.any(axis=0)
    estimated = per_epoch & ~removed & ~absorbed

    directions, weighted = epoch.helmert[:, estimated], epoch.weighted_helmert[:, estimated]
    if len(rejected := np.flatnonzero(~epoch.used)):
        biases = (np.arange(len(epoch.used))[:, None] == rejected).astype(float)
        directions = np.hstack([directions, biases])
        weighted = np.hstack([weighted, epoch.weight(rejected).T])
    nuisance = Nuisance.along(directions, weighted, epoch.diagonal)

    if (epoch.used & epoch.coordinates).sum() < 9 or nuisance.rank < directions.shape[1]:
        own = Affine(epoch.own.values, epoch.own.gain, np.full_like(epoch.own.cofactor, np.nan))
        return nuisance, Recovery(None, np.zeros((7, 0)), own, estimated, absorbed, removed)
    # y = value + R (d - D p)
    through = epoch.own.gain @ directions
    own_gain, own_root = epoch.own.gain - through @ nuisance.recovery, -through @ nuisance.root
    own = Affine(epoch.own.values, own_gain, epoch.own.cofactor + own_root @ own_root.T)
    fit, root = _similarity(epoch, nuisance, estimated, unseen | removed)
    helmert = Affine(np.zeros(7), fit, root @ root.T)
    if absorbed.any():
        # Those parameters are what brings y back to its a priori values: p = inv(E_y) (y0 - y).
        back, others = np.zeros((7, len(own.values))), ~absorbed[:, None]
        back[absorbed] = -np.linalg.pinv(epoch.own_helmert[:, absorbed])
        root = others * root + back @ own_root
        helmert = Affine(
            back @ (own.values - epoch.own_catalogue),
            others * fit + back @ own_gain,
            root @ root.T + back @ epoch.own.cofactor @ back.T,
        )
    return nuisance, Recovery(helmert, fit, own, estimated | absorbed, absorbed, removed)


def _similarity(
    epoch: Epoch, nuisance: Nuisance, estimated: Mask, unseen: Mask
) -> tuple[Floats, Floats]:
    """G (7, r) of p = G d, and a root of its cofactor.

    What the epoch does not see is measured against the datum that its file came in.
    """
    count = estimated.sum()
    fit = np.linalg.pinv(epoch.helmert[:, unseen] * (epoch.used & epoch.coordinates)[:, None])
    spread = np.zeros((7, count))
    spread[estimated], spread[unseen] = np.eye(count), -fit @ epoch.helmert[:, estimated]
    gain = spread @ nuisance.recovery[:count]
    gain[unseen] += fit
    return gain, spread @ nuisance.root[:count]
