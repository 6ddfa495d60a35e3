"""Variance components by the degree-of-freedom (Foerstner) estimator."""

from collections.abc import Sequence

import numpy as np

from trfcore.arrays import Floats
from trfcore.normals.adjustment import Input
from trfcore.normals.equations import Estimate

#: A stated sigma is taken to be right within a factor of two, as a log-normal prior that weighs
#: about one degree of freedom. Without it, a small network's estimate can run to zero and
#: hand one input all the weight.
_PRIOR_DEGREES = 2 / np.log(4.0) ** 2


def shares(inputs: Sequence[Input], variances: Floats, estimate: Estimate) -> tuple[Floats, Floats]:
    """Each input's v'Pv under its current variance factor, and its share of the redundancy."""
    square_sums = np.array([each.square_sum(estimate) for each in inputs]) / variances
    leverages = np.array([each.leverage(estimate) for each in inputs]) / variances
    return square_sums, np.array([each.observations for each in inputs]) - leverages


def improve(variances: Floats, square_sums: Floats, redundancies: Floats) -> Floats:
    """One step towards v'Pv = redundancy + the prior's pull, for each variance factor."""
    pull = _PRIOR_DEGREES * np.log(variances)
    # The prior's term goes on whichever side keeps both positive; the fixed point is the same.
    above = np.maximum(square_sums, 0) + np.maximum(-pull, 0) + _PRIOR_DEGREES
    below = np.maximum(redundancies, 0) + np.maximum(pull, 0) + _PRIOR_DEGREES
    return variances * above / below
