"""Eliminating an epoch's own unknowns from the stack, and the way back to them.

An epoch's rows are l + v = A dx + D p with weight P. The columns of D are those Helmert parameters
that are estimated per epoch, and a bias for each row that is rejected. Eliminating p leaves the
weight P - W W', with W = P D inv(D'P D)^(1/2), and gives p = G d from the discrepancies d = l - A dx.
"""

from collections.abc import Callable
from dataclasses import dataclass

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
    #: Rows of P itself, which has to be read from disk.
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
    own = Affine(
        epoch.own.values,
        epoch.own.gain - through @ nuisance.recovery,
        epoch.own.cofactor + (through @ nuisance.root) @ (through @ nuisance.root).T,
    )
    helmert = _helmert(epoch, nuisance, estimated, unseen | removed)
    fit = helmert.gain
    if absorbed.any():
        helmert = _from_own_parameters(helmert, epoch, own, absorbed)
    return nuisance, Recovery(helmert, fit, own, estimated | absorbed, absorbed, removed)


def _helmert(epoch: Epoch, nuisance: Nuisance, estimated: Mask, unseen: Mask) -> Affine:
    """p = G d where estimated. What is not seen is measured against the datum that the file came in."""
    count = estimated.sum()
    fit = np.linalg.pinv(epoch.helmert[:, unseen] * (epoch.used & epoch.coordinates)[:, None])
    spread = np.zeros((7, count))
    spread[estimated], spread[unseen] = np.eye(count), -fit @ epoch.helmert[:, estimated]
    gain, root = spread @ nuisance.recovery[:count], spread @ nuisance.root[:count]
    gain[unseen] += fit
    return Affine(np.zeros(7), gain, root @ root.T)


def _from_own_parameters(helmert: Affine, epoch: Epoch, own: Affine, absorbed: Mask) -> Affine:
    """With the `absorbed` parameters as what brings y back to its a priori: p = inv(E_y) (y0 - y)."""
    back = np.zeros((7, len(own.values)))
    back[absorbed] = -np.linalg.pinv(epoch.own_helmert[:, absorbed])
    return Affine(
        back @ (own.values - epoch.own_catalogue),
        ~absorbed[:, None] * helmert.gain + back @ own.gain,
        np.outer(~absorbed, ~absorbed) * helmert.cofactor + back @ own.cofactor @ back.T,
    )
