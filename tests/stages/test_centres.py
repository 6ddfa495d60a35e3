from dataclasses import replace

import numpy as np
import pytest
from dense import (
    LeastSquares,
    assert_same_matrix,
    free_solution,
    network,
    pick,
    residual_variances,
    similarity,
)
from made_up import NO_TERMS, break_rows

from trfcore.config import Outliers
from trfcore.geodesy.segments import Breaks
from trfcore.normals import triangles
from trfcore.normals.residuals import Alignment
from trfcore.stages.centres import epoch
from trfcore.stages.centres.epoch import combine_centres
from trfcore.stages.centres.network import Member
from trfcore.stages.stacking import accumulate
from trfcore.stages.stations.edits import Edit, Edits

EOP, NO_SEARCH = {"XPO": 100.0, "YPO": 300.0}, Outliers(enabled=False)


def centres(count=14, factors=(1.0, 2.0, 0.7), seed=0):
    """Solutions whose errors are these factors times their sigmas, each lacking another station."""
    random = np.random.default_rng(seed)
    positions, solutions, weights = network(random, count), {}, {}
    for i, factor in enumerate(factors):
        seen = np.delete(np.arange(count), i)
        solution, weight = free_solution(
            random,
            "gnss",
            59000.5,
            [f"S{j:03d}" for j in seen],
            positions[seen],
            EOP,
            2e-3 * factor,
        )
        solutions[f"c{i}"], weights[f"c{i}"] = (
            replace(solution, weight=solution.weight * factor**2),
            weight * factor**2,
        )
    return positions, solutions, weights


def shifted(solution, code, metres):
    values = solution.values.copy()
    values[3 * solution.stations["code"].tolist().index(code)] += metres
    return replace(solution, values=values)


@pytest.mark.parametrize("own", [[], ["origin", "scale"]])
def test_the_combination_is_the_dense_adjustment_with_its_variance_factors(own):
    positions, solutions, weights = centres()
    solutions["c1"] = shifted(solutions["c1"], "S007", 0.1)
    result = combine_centres(solutions, own, Outliers())
    assert result.outliers[["centre", "code"]].to_numpy().tolist() == [["c1", "S007"]]

    plain, mean = LeastSquares(), {}
    variances = dict(zip(solutions, result.weights["sigma_factor"] ** 2, strict=True))
    for name, solution in solutions.items():
        size, seen = len(solution.values), [int(code[1:]) for code in solution.stations["code"]]
        design = similarity(positions[seen], EOP)
        terms = {j: pick(i, size) for i, j in enumerate(seen)} | {
            "eop": np.eye(size)[:, -2:],
            (name, "R"): design[:, 4:],
        }
        if name == "c1":
            terms["blunder"] = terms[7]
        if own:
            terms[name, "TD"] = design[:, :4]
            bias = terms.get("blunder", np.zeros((size, 0)))
            pulled = solution.weight @ bias
            left = solution.weight - pulled @ np.linalg.solve(bias.T @ pulled, pulled.T)
            mean[name, "TD"] = 1e-6 * design[:, :4].T @ left @ design[:, :4] / variances[name]
        plain.observe(
            terms,
            solution.values - np.r_[positions[seen].ravel(), 0, 0],
            weights[name] / variances[name],
        )
    rotations = similarity(positions)[:, 4:]
    plain.constrain({j: rotations[3 * j : 3 * j + 3].T for j in range(len(positions))})
    if own:
        plain.constrain(mean)
    plain.solve()

    names, datum = [*range(len(positions)), "eop"], np.vstack([rotations, np.zeros((2, 3))])
    ours = LeastSquares()
    ours.observe(
        {"x": np.eye(len(datum))},
        result.solution.values - np.r_[positions.ravel(), 0, 0],
        result.solution.weight,
    )
    ours.constrain({"x": datum.T})
    ours.solve()
    np.testing.assert_allclose(
        ours["x"][:-2], np.concatenate([plain[j] for j in names[:-1]]), rtol=0, atol=1e-7
    )
    np.testing.assert_allclose(ours["x"][-2:], plain["eop"], rtol=0, atol=1e-5)
    assert_same_matrix(ours.cofactor[:-2, :-2], plain.covariance(names[:-1]), 1e-5)
    assert_same_matrix(ours.cofactor, plain.covariance(names), 1e-5)
    np.testing.assert_allclose(result.weights["redundancy"], plain.redundancies, rtol=1e-5)
    prior = 2 / np.log(4) ** 2 * np.log(list(variances.values()))
    np.testing.assert_allclose(plain.square_sums, plain.redundancies + prior, rtol=0.01)


def test_both_estimators_reach_one_fixed_point_near_the_true_factors():
    _, solutions, _ = centres(120, (1.0, 2.0, 0.7, 1.3))
    found = {
        name: combine_centres(solutions, [], NO_SEARCH, name).weights for name in ("dof", "helmert")
    }
    np.testing.assert_allclose(
        found["dof"]["sigma_factor"], found["helmert"]["sigma_factor"], rtol=0.01
    )
    np.testing.assert_allclose(found["dof"]["sigma_factor"], (1.0, 2.0, 0.7, 1.3), rtol=0.15)
    assert found["helmert"]["converged"].all()


def test_forecasts_save_steps_and_change_neither_rejections_nor_the_fixed_point(monkeypatch):
    _, solutions, _ = centres(80, (1.0, 2.0, 0.7, 1.3))
    solutions["c2"] = shifted(solutions["c2"], "S007", 0.1)
    monkeypatch.setattr(epoch, "_FINE", 1e-4)
    quick = combine_centres(solutions, ["origin", "scale"], Outliers())
    monkeypatch.setattr(epoch, "MANY_ROWS", np.inf)
    plain = combine_centres(solutions, ["origin", "scale"], Outliers())
    for result in (quick, plain):
        assert result.outliers[["centre", "code"]].to_numpy().tolist() == [["c2", "S007"]]
    for column in ("sigma_factor", "redundancy"):
        np.testing.assert_allclose(quick.weights[column], plain.weights[column], rtol=5e-4)
    assert quick.weights["iterations"][0] < 0.6 * plain.weights["iterations"][0]
    whole = quick.solution
    covariance = np.linalg.pinv(whole.weight, rcond=1e-10, hermitian=True)[:240, :240]
    expected = residual_variances(whole.positions, whole.sigmas, covariance)
    np.testing.assert_allclose(whole.variances, expected, rtol=1e-6)


def test_the_stack_takes_a_combination_s_variances_as_it_would_compute_them(monkeypatch):
    brought = combine_centres(centres(70)[1], [], NO_SEARCH).solution

    def series(solution):
        models = Breaks(break_rows()), NO_TERMS, []
        span = (-np.inf, np.inf)
        packed = triangles.pack(solution.weight)
        return accumulate.accumulate([solution], lambda _: packed, span, *models, True)[0]

    computed = series(brought.without_errors())
    monkeypatch.delattr(accumulate, "generalised_covariance")
    taken = series(brought)
    np.testing.assert_allclose(taken.sigmas, computed.sigmas, rtol=1e-8)
    np.testing.assert_allclose(taken.variances, computed.variances, rtol=1e-8)


def test_a_centre_s_residual_variances_follow_its_rejections():
    _, solutions, weights = centres()
    member, left = Member.of("c0", solutions["c0"], np.zeros(13, dtype=bool)), np.arange(13)
    for gone in ([], [4], [0, 9]):
        member.reject(np.where(np.isin(left, gone), "a reason", ""))
        left = np.setdiff1d(left, gone)
        rows, positions = (3 * left[:, None] + np.arange(3)).ravel(), member.solution.positions
        covariance = np.linalg.inv(weights["c0"])[np.ix_(rows, rows)]
        np.testing.assert_allclose(
            member.errors.variances(Alignment.of(positions, member.sigmas)),
            residual_variances(positions, member.sigmas, covariance),
            rtol=1e-8,
        )


def test_the_ilrs_rule_makes_the_square_sums_equal_and_the_total_fit():
    _, solutions, _ = centres(60, (1.0, 1.2, 1.1, 0.9, 1.0, 1.1))
    result = combine_centres(solutions, [], NO_SEARCH, "ilrs")
    sums = []
    for i, (solution, factor) in enumerate(
        zip(solutions.values(), result.weights["sigma_factor"], strict=True)
    ):
        residual = solution.values - np.delete(result.solution.values, 3 * i + np.arange(3))
        sums.append(residual @ solution.weight @ residual / factor**2)
    np.testing.assert_allclose(sums, result.weights["redundancy"].sum() / 6, rtol=0.02)


def test_stated_factors_are_kept_and_two_centres_share_theirs():
    _, solutions, _ = centres()
    assert combine_centres(solutions, [], NO_SEARCH, "fixed", {"c1": 3.0}).weights[
        "sigma_factor"
    ].tolist() == [1, 3, 1]
    mixed = combine_centres(solutions, [], NO_SEARCH, "dof", {"c1": 3.0}).weights["sigma_factor"]
    assert mixed[1] == 3
    assert mixed[0] != 1
    pair = combine_centres({name: solutions[name] for name in ("c0", "c1")}, [], NO_SEARCH)
    assert pair.weights["sigma_factor"].nunique() == 1
    assert "cannot be weighed apart" in pair.notes[0]


@pytest.mark.parametrize(
    ("metres", "options", "reason"),
    [
        (3.0, Outliers(), "over 0.5 m"),
        (5e3, Outliers(), "over 0.5 m"),
        (0.1, Outliers(between_centres="median"), "agree best"),
    ],
)
def test_the_robust_rules_find_the_centre_at_fault(metres, options, reason):
    _, solutions, _ = centres(factors=(1.0, 1.0, 1.0, 1.0))
    result = combine_centres(
        solutions | {"c2": shifted(solutions["c2"], "S009", metres)}, [], options
    )
    assert result.outliers[["centre", "code"]].to_numpy().tolist() == [["c2", "S009"]]
    assert reason in result.outliers["reason"][0]
    assert any("identity.renames" in note for note in result.notes) == (metres > 100)


def test_where_two_centres_disagree_neither_is_believed():
    _, solutions, _ = centres()
    result = combine_centres(
        solutions | {"c1": shifted(solutions["c1"], "S000", 0.1)}, [], Outliers()
    )
    assert result.outliers[["centre", "code"]].to_numpy().tolist() == [
        ["c1", "S000"],
        ["c2", "S000"],
    ]
    assert "S000" not in result.solution.stations["code"].tolist()


def test_a_centre_that_fails_as_a_whole_is_dropped():
    _, solutions, _ = centres(30, (1.0, 1.0, 1.0, 25.0))
    result = combine_centres(solutions, [], Outliers())
    assert result.weights["stations"].tolist() == [29, 29, 29, 0]
    assert result.outliers["reason"].str.contains("fails as a whole").any()


def test_lists_exclude_and_keep():
    _, solutions, _ = centres()
    solutions["c1"] = shifted(solutions["c1"], "S007", 0.1)
    edits = Edits(
        [Edit("c0", "S005", 59000, 59001, "a list")], [Edit("", "S007", -np.inf, np.inf, "")]
    )
    result = combine_centres(solutions, [], Outliers(), edits=edits)
    assert result.outliers[["centre", "code", "reason"]].to_numpy().tolist()[0] == [
        "c0",
        "S005",
        "excluded by a list",
    ]
    assert "S007" not in result.outliers["code"].tolist()
    assert (
        combine_centres(
            solutions, [], Outliers(), edits=Edits([Edit("", "", 0, np.inf, "")])
        ).solution
        is None
    )


def test_too_few_centres_to_weigh_keep_their_usual_factors():
    _, solutions, _ = centres()
    usual = {"c0": 3.0, "c1": 6.0}
    alone = combine_centres({"c0": solutions["c0"]}, [], NO_SEARCH, usual=usual)
    assert_same_matrix(alone.solution.weight, solutions["c0"].weight / 9)
    pair = combine_centres({name: solutions[name] for name in usual}, [], NO_SEARCH, usual=usual)
    first, second = pair.weights["sigma_factor"]
    assert second / first == pytest.approx(2)
    assert first == pytest.approx(1, abs=0.3)


def test_a_grossly_wrong_eop_is_eliminated_and_pulls_nothing():
    _, solutions, _ = centres()
    values = solutions["c1"].values.copy()
    values[-1] += 1000
    result = combine_centres(
        solutions | {"c1": replace(solutions["c1"], values=values)}, [], NO_SEARCH
    )
    assert result.notes == ["YPO of c1 eliminated: far from the other centres' values"]
    assert result.solution.values[-1] == pytest.approx(EOP["YPO"], abs=2)
