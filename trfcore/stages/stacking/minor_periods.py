"""Periodic terms that are fitted with diagonal weights and subtracted, and are no unknowns.

In a stack of the ITRF's size, eight draconitic terms would be two thirds of the unknowns, and nine
tenths of the matrix. Subtracting them is unbiased, and costs little precision. Each has a weak
prior about zero, so a period that a short series cannot part from another is not dropped.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from trfcore.arrays import Floats, Mask
from trfcore.geodesy.ellipsoid import to_local
from trfcore.geodesy.epochs import DAYS_PER_YEAR
from trfcore.normals.frame import SUBTRACTED_COLUMNS
from trfcore.stages.stacking.screening import DiagonalFit
from trfcore.stages.stacking.trajectories import Trajectories

#: The sigma (m) of that prior.
AMPLITUDE = 3e-3
_NAMES = ["technique", "code", "point"]


def with_minor_periods(model: Trajectories, periods: Sequence[float], years: float) -> Trajectories:
    """With terms of these periods, as the last vectors, for each station that spans so many years."""
    if not periods:
        return model
    spans = model.segments.groupby(_NAMES, as_index=False).agg({"start": "min", "end": "max"})
    stations = spans.loc[spans["end"] - spans["start"] >= years * DAYS_PER_YEAR, _NAMES]
    if stations.empty:
        return model
    terms = stations.merge(pd.DataFrame({"period_days": periods}), how="cross")
    rows = len(model.apriori) + np.arange(2 * len(terms))
    zeros, terms = np.zeros((len(rows), 3)), terms.assign(cosine=rows[::2])
    return replace(
        model,
        periodic=pd.concat([model.periodic, terms], ignore_index=True)
        if len(model.periodic)
        else terms,
        periods_days=[*model.periods_days, *periods],
        apriori=np.vstack([model.apriori, zeros]),
        prior_rows=np.append(model.prior_rows, rows),
        prior_values=np.vstack([model.prior_values, zeros]),
        prior_sigmas=np.vstack([model.prior_sigmas, zeros + AMPLITUDE]),
    )


def minor_vectors(model: Trajectories, periods: Sequence[float]) -> Mask:
    """Which of a model's vectors are terms of these periods."""
    cosines = model.periodic["cosine"][model.periodic["period_days"].isin(periods)].to_numpy(int)
    return np.isin(np.arange(len(model.apriori)), [cosines, cosines + 1])


def spent_degrees(variances: Floats, periods: int) -> float:
    """The degrees of freedom that terms with these variances (n, 3) take from the residuals.

    Each takes the share of its prior variance that the data have removed. Seven per wave are the
    network's common motion, which stays with the epochs' Helmert parameters.
    """
    return max(float(np.sum(1 - variances / AMPLITUDE**2)) - 2 * 7 * periods, 0.0)


def fitted_terms(model: Trajectories, fit: DiagonalFit, periods: Sequence[float]) -> pd.DataFrame:
    """Their amplitudes and sigmas in east, north and up (m), as `Frame.subtracted` has them."""
    first = model.segments[_NAMES].assign(row=model.segments.index).drop_duplicates(_NAMES)
    terms = model.periodic[model.periodic["period_days"].isin(periods)].merge(first)
    places, rows = fit.vectors[terms["row"].to_numpy(int)], terms["cosine"].to_numpy(int)
    columns: list[Floats] = []
    for wave in (rows, rows + 1):
        columns += [to_local(places, fit.vectors[wave]), np.sqrt(fit.variances[wave])]
    figures = pd.DataFrame(np.hstack(columns), columns=SUBTRACTED_COLUMNS[4:])
    return terms[SUBTRACTED_COLUMNS[:4]].join(figures)
