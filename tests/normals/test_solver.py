import numpy as np
import pytest
from dense import (
    LeastSquares,
    assert_same_matrix,
    blind,
    free_solution,
    network,
    random_covariance,
    similarity,
)

from trfcore.normals import dense
from trfcore.normals.equations import Conditions, NormalEquations
from trfcore.normals.parameters import Parameters


@pytest.mark.parametrize("tile", [7, 16, 100])
def test_tiles_give_the_plain_solution_and_inverse(monkeypatch, tile):
    monkeypatch.setattr(dense, "TILE", tile)
    monkeypatch.setattr(dense, "ONE_TILE", tile)
    random = np.random.default_rng(tile)
    matrix, right = random_covariance(random, random.uniform(1, 9, 48)), random.normal(size=(48, 2))
    lower = dense.factor(np.tril(matrix))
    assert_same_matrix(dense.solve(lower, right), np.linalg.solve(matrix, right), 1e-12)
    assert_same_matrix(dense.invert_factored(lower), np.linalg.inv(matrix), 1e-12)


def test_a_dependent_row_is_named(monkeypatch):
    monkeypatch.setattr(dense, "TILE", 4)
    monkeypatch.setattr(dense, "ONE_TILE", 4)
    design = np.random.default_rng(0).normal(size=(30, 10))
    design[:, 6] = design[:, 1] - design[:, 5]
    with pytest.raises(dense.SingularError) as caught:
        dense.factor(design.T @ design)
    assert caught.value.index == 6


def test_exact_and_uncertain_conditions_equal_the_bordered_system():
    random = np.random.default_rng(1)
    design, observed = random.normal(size=(30, 12)), random.normal(size=30)
    design[:, 11] = design[:, 0]
    rows, values, loose = (
        random.normal(size=(5, 12)),
        random.normal(size=5),
        random_covariance(random, np.ones(3)),
    )
    plain = LeastSquares()
    plain.observe({"x": design}, observed, np.eye(30))
    plain.observe({"x": rows[2:]}, values[2:], np.linalg.inv(loose))
    plain.constrain({"x": rows[:2]}, values[:2])
    plain.solve()

    normals = NormalEquations(
        Parameters.of(["TEST"] * 12),
        np.zeros(12),
        design.T @ design,
        design.T @ observed,
        observed @ observed,
        30,
    )
    parts = [Conditions.exact(rows[:2], values[:2]), Conditions(rows[2:], values[2:], loose)]
    estimate = normals.solve(Conditions.join(parts, 12))
    assert_same_matrix(estimate.corrections, plain.values, 1e-10)
    assert_same_matrix(estimate.cofactor, plain.cofactor, 1e-10)
    assert estimate.square_sum == pytest.approx(plain.square_sums.sum())
    assert estimate.redundancy == pytest.approx(plain.redundancies.sum())


def test_eliminating_a_station_keeps_the_others_estimates_and_covariance():
    random = np.random.default_rng(2)
    solution, weight = free_solution(
        random, "gnss", 59000.5, list("ABCDEF"), network(random, 6), {"XPO": 1.0}
    )
    smaller = solution.without(np.arange(6) == 2)
    kept = np.delete(np.arange(19), [6, 7, 8])
    marginal = np.linalg.inv(np.linalg.inv(weight)[np.ix_(kept, kept)])
    assert np.array_equal(smaller.values, solution.values[kept])
    assert_same_matrix(
        smaller.weight, blind(marginal, similarity(smaller.positions, ["XPO"])[:, 4:])
    )
