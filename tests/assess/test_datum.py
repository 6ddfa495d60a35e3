import numpy as np
import pandas as pd
import pytest
from commands import trf_here
from dense import blind, network, random_covariance, similarity

from trfcore.assess.datum import Equation, diagnose
from trfcore.errors import TrfError
from trfcore.simulate.campaign import simulate
from trfcore.simulate.scenario import Scenario

RANDOM = np.random.default_rng(0)
POSITIONS, EOP = network(RANDOM, 12), ["XPO", "YPO"]
E = similarity(POSITIONS, EOP)
ON_STATIONS = E * (np.arange(38) < 36)[:, None]
REGULAR = np.linalg.inv(random_covariance(RANDOM, np.r_[np.full(36, 3e-3), 0.1, 0.1]))
FREE = blind(REGULAR, E[:, 4:])


def diagnosed(normal):
    parameters = pd.DataFrame({"type": ["STAX", "STAY", "STAZ"] * 12 + EOP, "code": ""})
    return diagnose(Equation(normal, parameters, E[:36]), ["orientation"]).tables


def on_stations(normal):
    return blind(normal, np.eye(38)[:, 36:])[:36, :36]


@pytest.mark.parametrize(
    ("column", "sigma", "status", "defects"),
    [
        (None, 0, "free", 3),
        (6, 1e-4, "constrained", 2),
        (6, 0.03, "constrained", 2),
        (6, 1.0, "loose", 2),
    ],
)
def test_a_constraint_on_one_rotation_is_found_and_none_where_there_is_none(
    column, sigma, status, defects
):
    row = np.linalg.pinv(ON_STATIONS)[column or 0]
    tables = diagnosed(FREE + (np.outer(row, row) / sigma**2 if column else 0))
    directions, summary = tables["datum_directions"], tables["datum"].iloc[0]
    assert directions["status"].tolist() == ["observed"] * 4 + ["free", "free", status]
    assert summary["hidden_constraints"] == "rz" * (status == "constrained")
    assert summary["rank_defects"] == summary["helmert_defects"] == defects
    assert (float(directions["largest_cosine"][6]) > 1e-9) == bool(column)
    assert directions["sigma_fit_mm"][6] == pytest.approx(
        1e3 * sigma if column else np.nan, rel=1e-3, nan_ok=True
    )
    assert tables["datum_eigenvectors"]["helmert_r_squared"][:defects].min() > 0.9999


def test_a_tight_constraint_on_the_origin_is_found_too():
    rows = np.linalg.pinv(ON_STATIONS)[:3]
    assert diagnosed(FREE + rows.T @ rows / 1e-5**2)["datum"]["hidden_constraints"][0] == "tx ty tz"


def test_inflation_without_constraints_is_the_product_of_n_and_its_inverse():
    tables, normal = diagnosed(REGULAR), on_stations(REGULAR)
    expected = REGULAR.diagonal() * np.linalg.inv(REGULAR).diagonal()
    np.testing.assert_allclose(tables["datum_parameters"]["inflation_free"], expected, rtol=1e-8)
    implicit = [(d @ normal @ d) * (d @ np.linalg.inv(normal) @ d) / (d @ d) ** 2 for d in E[:36].T]
    np.testing.assert_allclose(tables["datum_directions"]["inflation_free"], implicit, rtol=1e-8)
    estimator = np.linalg.pinv(E[:36])
    covariance = estimator @ np.linalg.inv(REGULAR)[:36, :36] @ estimator.T
    found = tables["datum_directions"]
    np.testing.assert_allclose(found["sigma_fit_mm"], 1e3 * np.sqrt(covariance.diagonal()))
    np.testing.assert_allclose(
        found["correlation_with_scale"],
        covariance[3] / np.sqrt(covariance[3, 3] * covariance.diagonal()),
    )
    np.testing.assert_allclose(
        found["sigma_fit_weighted_mm"],
        1e3 * np.sqrt(np.linalg.inv(E[:36].T @ normal @ E[:36]).diagonal()),
    )


def bordered(normal, direction, constraints):
    """Rebischung's system, as it is written."""
    border = np.column_stack([direction, constraints]) * normal.max()
    system = np.block([[normal, border], [border.T, np.zeros((4, 4))]])
    left = (
        direction - np.linalg.solve(system, np.r_[normal @ direction, np.zeros(4)])[: len(normal)]
    )
    return direction @ normal @ direction / (left @ normal @ left), (left @ normal @ left) ** -0.5


@pytest.mark.parametrize("normal", [FREE, REGULAR])
def test_inflation_under_constraints_solves_the_bordered_system(normal):
    tables = diagnosed(normal)
    implicit = np.array([bordered(on_stations(normal), d, E[:36, 4:]) for d in E[:36, :4].T])
    found = tables["datum_directions"][["inflation_constrained", "sigma_constrained_mm"]]
    np.testing.assert_allclose(found[:4], implicit * [1, 1e3], rtol=1e-6)
    explicit = [bordered(normal, d, ON_STATIONS[:, 4:])[0] for d in np.eye(38)]
    np.testing.assert_allclose(
        tables["datum_parameters"]["inflation_constrained"], explicit, rtol=1e-6
    )
    assert np.isinf(tables["datum_parameters"]["inflation_free"][36]) == (normal is FREE)


def test_two_parameters_that_mimic_each_other_are_named_by_their_condition_index():
    assert not diagnosed(FREE)["datum_conditioning"]["collinear"].any()
    tight = np.r_[np.zeros(36), 1e3, -1e3]
    worst = diagnosed(REGULAR + np.outer(tight, tight))["datum_conditioning"].iloc[0]
    assert worst["collinear"]
    assert sorted(worst["parameters"].split(", ")) == ["1 XPO", "1 YPO"]


@pytest.mark.parametrize("style", ["free", "removable", "loose", "minimum"])
def test_simulated_files_show_the_constraints_that_they_do_not_report(tmp_path, style):
    simulate(Scenario(techniques=["slr", "vlbi"], centres=1, epochs=1, constraints=style), tmp_path)
    for kind, unseen in (("slr", "rx ry rz"), ("vlbi", "tx ty tz rx ry rz")):
        (summary,) = trf_here("diagnose", next(tmp_path.glob(f"{kind}/*/*")), "--json")["datum"]
        assert summary["hidden_constraints"] == unseen * (style == "minimum")
        assert summary["helmert_defects"] == len(unseen.split()) * (style != "minimum")


def test_a_frame_gives_its_datum_s_sigmas_and_a_table_says_why_it_cannot(small_run):
    found = [trf_here("diagnose", small_run / name, "--json") for name in ("frame.snx", "frame.h5")]
    rates = [each["datum_frame"][0]["sigma_tz_mm_yr"] for each in found]
    assert rates[0] == pytest.approx(rates[1], rel=0.1)
    assert 0.1 < rates[0] < 3
    with pytest.raises(TrfError, match="sigmas alone say nothing"):
        trf_here("diagnose", small_run / "frame.csv")
