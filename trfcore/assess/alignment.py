"""Aligning a frame or a solution to reference stations (Kotsakis, Vatalis and Sanso)."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from trfcore.assess.comparison import THRESHOLD, fit
from trfcore.assess.pairs import LEAST_SIGMAS, fitted_elements, match, state_design
from trfcore.errors import TrfError
from trfcore.normals.states import STATION, States, picks


def align(
    states: States, reference: States, optimal: bool = False, threshold: float = THRESHOLD
) -> tuple[States, list[str]]:
    """y + E p, with W = inv(Sx + H S H'); if `optimal`, also S H'W (X - H (y + E p)).

    The optimal form is the joint least-squares estimate. It pulls the stations towards the linear
    reference, and so damps loading and other real signals. Also returns notes.
    """
    if optimal and not states.has_matrix and states.table.duplicated(STATION).any():
        raise TrfError(
            f"{states.name} has no covariance matrix, so an optimal alignment would pull a station's "
            "segments apart. Choose one segment with --epoch"
        )
    pairs = match(states, reference)
    epoch = float(np.median(pairs.first.epochs))
    screened = fit(pairs, epoch, threshold=threshold)
    rejected, pairs = pairs.first.table["code"][~screened.used], pairs.take(screened.used)
    rates = len(screened.parameters) > 7
    given = fitted_elements(pairs.differences, rates)
    rows, misclosure = np.flatnonzero(given), pairs.differences[given]

    # H S H' and S H' come from the designs, as the pairs may stand at other epochs than the states.
    own = pairs.first.design[rows]
    stated = pairs.second.variances()[given]
    least = np.broadcast_to(LEAST_SIGMAS**2, given.shape)[given] * (stated == 0)
    total = pairs.first.covariance(rows) + pairs.second.covariance(rows) + np.diag(least)
    # Minimum constraints on both sides leave the sum singular, if barely.
    weight = np.linalg.inv(total + 1e-9 * np.diag(total.diagonal()))
    cross = states.design @ (own @ states.source).T
    design = state_design(pairs.first, epoch, rates)[given]
    whole = state_design(states, epoch, rates).reshape(-1, design.shape[1])
    estimator = np.linalg.solve(design.T @ weight @ design, design.T @ weight)

    # The result is y + K (X - H y), with the gain K = left @ right.
    left, right = sparse.csr_array(whole), estimator
    if optimal:
        left = sparse.hstack([left, sparse.csr_array(cross)], format="csr")
        right = np.vstack([estimator, weight - weight @ design @ estimator])
    values = states.values + (left @ (right @ misclosure)).reshape(-1, 6)
    middle = right @ (total @ right.T)
    if states.has_matrix:
        mixed = left @ (right @ cross.T)
        source = states.covariance() - mixed - mixed.T + left @ (left @ middle).T
    else:
        variances = states.variances().ravel()
        for start in range(0, len(variances), 1024):
            part, other = left[start : start + 1024], cross[start : start + 1024]
            change = part.multiply(part @ middle - 2 * (other @ right.T))
            variances[start : start + 1024] += change.sum(axis=1)
        source = sparse.diags_array(np.maximum(variances, 0), format="csr")
    present = np.where(np.isfinite(values).ravel(), np.arange(values.size), -1)
    notes = [f"{design.shape[1]} parameters on {len(pairs)} stations", *pairs.notes]
    if len(rejected):
        notes.append(f"not aligned on, as they disagree with the reference: {', '.join(rejected)}")
    if states.moving.any() and not rates:
        notes.append("the velocities' datum is unchanged, as the reference has too few")
    aligned = replace(states.with_values(values), design=picks(present, values.size), source=source)
    return aligned, notes
