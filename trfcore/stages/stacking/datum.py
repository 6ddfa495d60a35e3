"""A stack's datum: sums over its core stations, over its epochs, or both."""

from collections.abc import Sequence
from itertools import compress

import numpy as np
from scipy import sparse

from trfcore.arrays import Floats, Mask
from trfcore.errors import DatumError
from trfcore.normals import dense
from trfcore.normals.equations import Conditions, NormalEquations
from trfcore.normals.frame import time_functions
from trfcore.normals.nuisance import Nuisance
from trfcore.stages.datum.conditions import (
    RATE,
    DatumSums,
    Layout,
    Term,
    choice_table,
    sigma_table,
    station_sums,
)
from trfcore.stages.datum.reference import Core
from trfcore.stages.stacking.expansion import Recovery
from trfcore.stages.stacking.options import StackOptions
from trfcore.stages.stacking.series import Series


def remove_datum(
    normals: NormalEquations, layout: Layout, terms: Sequence[Term], freed: Mask
) -> None:
    """Take out of summed normal equations what they say about some Helmert parameters."""
    directions = layout.directions(
        terms, layout.segments["epoch"].mean(), np.arange(len(layout.vectors))
    )
    directions = directions[:, np.tile(freed, len(terms))]
    nuisance = Nuisance.along(directions, normals.matrix @ directions, normals.matrix.diagonal())
    pull = normals.vector @ directions @ nuisance.root
    dense.add_product(normals.matrix, -nuisance.downdate, nuisance.downdate)
    normals.vector -= nuisance.downdate @ pull
    normals.square_sum -= float(pull @ pull)
    normals.observations -= nuisance.rank


def stack_conditions(
    layout: Layout,
    terms: Sequence[Term],
    core: Core | None,
    series: Series,
    design: sparse.csr_array,
    misclosures: Floats,
    recoveries: Sequence[Recovery],
    options: StackOptions,
    covariance: Floats | None,
) -> Conditions:
    """The conditions of `stack.datum`. `covariance` is a first solution's, for `weighted`."""
    choices = choice_table(options.datum, terms, options.periodic_datum)
    core = core or Core.none(float(series.epochs["epoch"].mean()))
    try:
        sums = station_sums(layout, core, terms, choices, covariance)
    except DatumError as error:
        raise DatumError(
            f"{options.technique}: {error}. Check reference_frame, or set "
            f"techniques.{options.technique}.stack.datum to 'internal'"
        ) from None

    if (over_epochs := np.isin(choices, ["internal", "inner"]).ravel()).any():
        wanted = over_epochs.reshape(-1, 7).any(axis=0)
        known = [
            each.helmert is not None and not (each.removed & wanted).any() for each in recoveries
        ]
        if sum(known) < len(terms):
            raise DatumError(
                f"{options.technique}: only {sum(known)} epoch(s) determine their Helmert parameters, "
                "too few for an 'internal' datum. The others have under three stations, or files "
                "from which that component was removed. Use 'reference'"
            )
        periods = [term.period for term in terms if term.period and not term.wave]
        functions = time_functions(series.epochs["epoch"].to_numpy(), core.epoch, periods)
        functions = functions if RATE in terms else np.delete(functions, 1, axis=1)
        epochs = zip(functions, series.rows_by_epoch(), recoveries, strict=True)
        for f, rows, recovery in compress(epochs, known):
            _add_epoch(
                sums, np.repeat(f, 7) * over_epochs, design[rows], misclosures[rows], recovery
            )
    return sums.conditions(choices.ravel() != "observed", sigma_table(options.sigmas, terms))


def _add_epoch(
    sums: DatumSums,
    factors: Floats,
    design: sparse.csr_array,
    misclosures: Floats,
    recovery: Recovery,
) -> None:
    """Add -f p, with p = G (l - A dx): a sum on dx whose value carries the noise of G l."""
    assert recovery.helmert is not None
    spread = factors[:, None] * np.tile(np.eye(7), (len(factors) // 7, 1))
    through = (design.T @ recovery.helmert.T.reshape(len(misclosures), 21)).reshape(-1, 7)
    sums.matrix += spread @ through.T
    sums.values += spread @ (recovery.helmert @ misclosures.ravel())
    sums.gains += factors**2
    sums.covariance += spread @ recovery.helmert_cofactor @ spread.T
