"""Variance components: the degree-of-freedom (Foerstner), Helmert and ILRS estimators."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from trfcore.arrays import Floats, Ints
from trfcore.normals.adjustment import Input
from trfcore.normals.equations import Estimate
from trfcore.normals.forecast import Forecast

MOST_STEPS = 100
#: A stated sigma is taken to be right within a factor of two, as a log-normal prior that weighs
#: about one degree of freedom. Without it, a small network's estimate can run to zero and
#: hand one input all the weight.
_PRIOR_DEGREES = 2 / np.log(4.0) ** 2
#: Helmert's step can overshoot to a negative variance, so it is held within this factor.
_LARGEST_STEP = 10.0
#: The ILRS rule rewards an input for dominating; no variance falls below this share of the median.
_ILRS_FLOOR = 0.1
#: Only inputs that are copies of each other, or have no noise, agree better than this.
_SMALLEST = 1e-4
#: Forecasts that have not led to the fixed point by this step give way to plain steps.
_FORESEEN_STEPS, _FORESEEN_TOLERANCE = 4, 1e-4


@dataclass(frozen=True)
class Components:
    """Each input's variance factor and share of the redundancy, and the solution under them."""

    variances: Floats
    redundancies: Floats
    estimate: Estimate
    steps: int
    converged: bool


def shares(inputs: Sequence[Input], variances: Floats, estimate: Estimate) -> tuple[Floats, Floats]:
    """Each input's v'Pv under its current variance factor, and its share of the redundancy."""
    square_sums = np.array([each.square_sum(estimate) for each in inputs]) / variances
    leverages = np.array([each.leverage(estimate) for each in inputs]) / variances
    redundancies = np.array([each.observations for each in inputs]) - leverages
    return np.maximum(square_sums, 0), np.maximum(redundancies, 0)


def improve(variances: Floats, square_sums: Floats, redundancies: Floats) -> Floats:
    """One step towards v'Pv = redundancy + the prior's pull, for each variance factor."""
    pull = _PRIOR_DEGREES * np.log(variances)
    # The prior's term goes on whichever side keeps both positive; the fixed point is the same.
    above = square_sums + np.maximum(-pull, 0) + _PRIOR_DEGREES
    below = redundancies + np.maximum(pull, 0) + _PRIOR_DEGREES
    return variances * above / below


def helmert_step(
    variances: Floats, square_sums: Floats, redundancies: Floats, matrix: Floats
) -> Floats:
    """The same by Helmert's equations, whose `matrix` says how the square sums move together."""
    excess = square_sums - redundancies - _PRIOR_DEGREES * np.log(variances)
    change = np.linalg.solve(matrix + _PRIOR_DEGREES * np.eye(len(variances)), excess)
    return variances * np.clip(1 + change, 1 / _LARGEST_STEP, _LARGEST_STEP)


def _helmert_matrix(
    inputs: Sequence[Input], variances: Floats, members: Floats, estimate: Estimate
) -> Floats:
    """H_kl = d_kl (n_k - 2 tr(Q N_k)) + tr(Q N_k Q N_l), for groups of inputs."""
    influences = [
        np.sum(
            [inputs[i].influence(estimate) / variances[i] for i in np.flatnonzero(group).tolist()],
            axis=0,
        )
        for group in members
    ]
    counts = members @ np.array([each.observations for each in inputs])
    products = [[np.vdot(first, second.T) for second in influences] for first in influences]
    return np.diag(counts - 2 * np.array([each.trace() for each in influences])) + products


def _members(groups: Ints) -> Floats:
    """For each group, ones at its inputs."""
    return (np.unique(groups[groups >= 0])[:, None] == groups).astype(float)


def foreseen(forecast: Forecast, groups: Ints, variances: Floats) -> Floats:
    """The degree-of-freedom estimator's fixed point, were the forecast exact."""
    members = _members(groups)
    for _ in range(MOST_STEPS):
        current = members @ variances / members.sum(axis=1)
        sums, expected = (members @ each for each in forecast.shares(variances))
        ratios = np.maximum(improve(current, sums, expected), _SMALLEST) / current
        variances = variances * np.where(groups >= 0, ratios @ members, 1)
        if np.all(np.abs(ratios - 1) < _FORESEEN_TOLERANCE):
            break
    return variances


def estimate_components(
    inputs: Sequence[Input],
    groups: Ints,
    variances: Floats,
    solve: Callable[[Floats], Estimate],
    estimator: str,
    tolerance: float,
    foresee: bool = False,
) -> Components:
    """Iterate until no factor changes by more than `tolerance` of itself.

    Inputs of one group keep their ratio. One whose group is negative keeps the factor it came with.
    With `foresee`, which needs the inputs to be all that `solve` adjusts, the first steps of the
    degree-of-freedom estimator go as far as a `Forecast` does. The fixed point is the same.
    """
    members = _members(groups)
    for step in range(1, MOST_STEPS + 1):
        estimate = solve(variances)
        square_sums, redundancies = shares(inputs, variances, estimate)
        current = members @ variances / members.sum(axis=1)
        sums, expected = members @ square_sums, members @ redundancies
        if not len(members):
            better = current
        elif estimator == "helmert":
            matrix = _helmert_matrix(inputs, variances, members, estimate)
            better = helmert_step(current, sums, expected, matrix)
        elif estimator == "ilrs":
            better = improve(current, sums, np.full_like(expected, expected.mean()))
            better = np.maximum(better, _ILRS_FLOOR * np.median(better))
        else:
            better = improve(current, sums, expected)
        better = np.maximum(better, _SMALLEST)
        converged = bool(np.all(np.abs(better / current - 1) < tolerance))
        if converged or step == MOST_STEPS:
            break
        if foresee and estimator == "dof" and step <= _FORESEEN_STEPS:
            forecast = Forecast.at(inputs, variances, estimate, redundancies)
            variances = foreseen(forecast, groups, variances)
        else:
            variances = variances * np.where(groups >= 0, (better / current) @ members, 1)
    return Components(variances, redundancies, estimate, step, converged)
