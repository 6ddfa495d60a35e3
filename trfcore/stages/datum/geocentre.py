"""Seasonal geocentre motion, from the periodic terms of a frame whose origin is the centre of mass.

About the centre of mass, the whole crust seems to move by minus the geocentre motion g. So g = -B c,
B being the translation's rows of inv(E'E) E' over the core, and c a period's cosines or its sines.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from trfcore.arrays import Floats, Ints
from trfcore.geodesy import helmert
from trfcore.normals import dense
from trfcore.normals.adjustment import triples
from trfcore.normals.frame import Frame
from trfcore.stages.datum.conditions import Layout, Term, periodic_carriers
from trfcore.stages.products import GEOCENTRE_COLUMNS

#: For each period, the techniques whose terms are about the centre of mass.
InCentreOfMass = Mapping[float, Collection[str]]
NO_CENTRE_OF_MASS = (
    "datum.seasonal_origin is 'figure', but no periodic term is about the centre of mass, so none "
    "is moved. That takes a technique with periods, and an 'internal' or 'observed' origin"
)


def _estimators(frame: Frame, about: InCentreOfMass) -> Iterator[tuple[Term, Floats, Ints]]:
    """Each wave, its B (3, 3 vectors), and all its vectors."""
    layout, segments = Layout(frame.segments, frame.periodic, frame.vectors), frame.segments
    for term in layout.terms()[2:]:
        among = segments["technique"].isin(about.get(term.period, ())).to_numpy()
        carriers, rows = (
            periodic_carriers(layout, np.flatnonzero(segments["core"]), term, among),
            layout.vector_rows(term),
        )
        if helmert.is_determined(frame.vectors[carriers]):
            estimator = np.zeros((3, frame.vectors.size))
            estimator[:, triples(rows[carriers])] = np.linalg.pinv(
                helmert.design(frame.vectors[carriers])
            )[:3]
            yield term, estimator, np.unique(rows[among & (rows >= 0)])


def seasonal_geocentre(frame: Frame, about: InCentreOfMass) -> pd.DataFrame:
    """The centre of mass from the centre of figure, per period and axis, in metres.

    The motion is amplitude cos(2 pi (t - t0) / period - phase), t0 being 2000-01-01T00:00.
    """
    estimators, rows = list(_estimators(frame, about)), []
    for (term, cosine, _), (_, sine, _) in zip(estimators[::2], estimators[1::2], strict=True):
        for axis, both in zip("xyz", -np.stack([cosine, sine], axis=1), strict=True):
            waves, covariance = both @ frame.vectors.ravel(), both @ frame.covariance @ both.T
            amplitude = max(float(np.hypot(*waves)), 1e-12)
            along = np.array([waves, [-waves[1], waves[0]]]) / amplitude
            sigmas = np.sqrt(
                np.abs([*covariance.diagonal(), *np.diag(along @ covariance @ along.T)])
            )
            phases = np.degrees(
                [np.arctan2(waves[1], waves[0]) % (2 * np.pi), min(sigmas[3] / amplitude, np.pi)]
            )
            rows.append((term.period, axis, *waves, amplitude, phases[0], *sigmas[:3], phases[1]))
    return pd.DataFrame(rows, columns=GEOCENTRE_COLUMNS)


def about_centre_of_figure(frame: Frame, about: InCentreOfMass) -> Frame:
    """The frame with g added to its periodic terms: c - 1 B c. Its covariance changes in place."""
    vectors = frame.vectors.copy()
    for _, estimator, moved in _estimators(frame, about):
        shift = np.zeros((vectors.size, 3))
        shift[triples(moved)] = np.tile(np.eye(3), (len(moved), 1))
        vectors[moved] -= estimator @ vectors.ravel()
        cross = frame.covariance @ estimator.T
        half = cross - shift @ (estimator @ cross) / 2
        dense.add_product(frame.covariance, -np.hstack([shift, half]), np.hstack([half, shift]))
    return replace(frame, vectors=vectors)
