"""One free normal equation, written in every way that centres do, is recovered from each."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from dense import (
    assert_same_matrix,
    blind,
    network,
    random_covariance,
    residual_variances,
    similarity,
)

from trfcore.errors import InputError
from trfcore.formats.sinex.document import SITE_COLUMNS, SPAN_COLUMNS, Header, Matrix, Sinex
from trfcore.formats.sinex.reader import read_sinex
from trfcore.formats.sinex.writer import write_sinex
from trfcore.stages.ingestion.ingest import ingest

NOON, STATIONS, FACTOR = 59000.5, 7, 2.5
UNITS = {"XPO": "mas", "YPO": "mas", "XPOR": "ma/d", "LOD": "ms", "UT": "ms", "RBIAS": "m"}


def problem(others=("XPO", "YPO", "LOD"), unseen=slice(4, 7), epoch=NOON, stations=STATIONS):
    """An empty document, its a priori values, a free N and u, and the defects."""
    random = np.random.default_rng(5)
    positions = network(random, stations)
    rows = [(f"STA{axis}", f"S{i:03d}", "A", "m") for i in range(stations) for axis in "XYZ"]
    rows += [(name, "----", "--", UNITS[name]) for name in others]
    parameters = pd.DataFrame(rows, columns=["type", "code", "point", "unit"]).assign(
        soln=1, epoch=epoch, constraint="2", line=0
    )
    sigmas = np.r_[np.full(positions.size, 3e-3), np.full(len(others), 0.1)]
    defects = similarity(positions, others)[:, unseen]
    normal = blind(np.linalg.inv(random_covariance(random, sigmas)), defects)
    apriori = np.r_[positions.ravel(), np.ones(len(others))]
    tables = pd.DataFrame(columns=SITE_COLUMNS), pd.DataFrame(columns=SPAN_COLUMNS)
    sinex = Sinex(
        Header(),
        *tables,
        parameters,
        apriori=apriori,
        apriori_sigma=0 * apriori,
        statistics={"VARIANCE FACTOR": FACTOR},
    )
    return sinex, normal, normal @ (5 * sigmas * random.normal(size=len(sigmas))), defects


def constrained(sinex, normal, vector, constraints, kind="COVA", reported=True):
    covariance = np.linalg.inv(normal + constraints)

    def matrix(weight):
        return Matrix(kind, np.linalg.inv(weight) if kind == "COVA" else FACTOR * weight)

    return replace(
        sinex,
        estimate=sinex.apriori + covariance @ vector,
        sigma=np.sqrt(covariance.diagonal()),
        estimate_matrix=matrix(normal + constraints),
        apriori_matrix=matrix(constraints) if reported else None,
    )


def free(sinex, normal, vector):
    return replace(
        sinex, normal_matrix=Matrix("INFO", FACTOR * normal), normal_vector=FACTOR * vector
    )


def assert_equation(solution, normal, vector, apriori, relative=1e-5):
    assert_same_matrix(solution.weight, normal, relative)
    assert_same_matrix(solution.weight @ (solution.values - apriori), vector, relative)


@pytest.mark.parametrize("encoding", ["L COVA", "U COVA", "L CORR", "U INFO"])
@pytest.mark.parametrize("style", ["free", "removable", "minimum", "loose"])
@pytest.mark.parametrize("stated", [False, True])
def test_every_style_gives_the_free_equation(tmp_path, style, encoding, stated):
    sinex, normal, vector, defects = problem()
    on_stations = defects * (np.arange(len(normal)) < 3 * STATIONS)[:, None]
    scale = np.r_[np.ones(3 * STATIONS), np.full(3, 1e-3)]
    constraints = {
        "removable": np.diag(scale / 2e-3**2),
        "loose": np.diag(scale),
        "minimum": 1e7 * on_stations @ on_stations.T,
    }
    if style == "free":
        document = free(sinex, normal, vector)
    else:
        kind = encoding[2:].replace("CORR", "COVA")
        document = constrained(sinex, normal, vector, constraints[style], kind, style != "minimum")
    write_sinex(tmp_path / "a.snx", document, triangle=encoding[0], correlation="CORR" in encoding)
    solution, _ = ingest(read_sinex(tmp_path / "a.snx"), "gnss", style if stated else "auto")
    assert_equation(solution, normal, vector, sinex.apriori)


@pytest.mark.parametrize("style", ["free", "removable", "minimum", "minimum, UT1 at its a priori"])
def test_a_large_solution_brings_the_variances_of_its_residuals(style):
    sinex, normal, vector, defects = problem(("XPO", "YPO", "UT", "RBIAS"), stations=70)
    on_stations = defects * (np.arange(len(normal)) < 210)[:, None]
    if style == "free":
        document = free(sinex, normal, vector)
    elif style == "removable":
        document = constrained(sinex, normal, vector, np.diag(normal.diagonal()))
    else:
        minimum = 1e5 * on_stations @ on_stations.T
        document = constrained(
            sinex, normal, vector * ("UT1" not in style), minimum, reported=False
        )
    solution = ingest(document, "gnss")[0]
    covariance = np.linalg.pinv(solution.weight, rcond=1e-10, hermitian=True)[:210, :210]
    expected = residual_variances(solution.positions, solution.sigmas, covariance)
    np.testing.assert_allclose(solution.variances, expected, rtol=1e-6)
    assert np.median(solution.sigmas**2 / expected) == pytest.approx(1, abs=0.01)
    assert not len(solution.without(np.arange(70) == 3).variances)


def test_a_satellite_technique_has_ut1_fixed_and_biases_eliminated():
    sinex, normal, vector, _ = problem(("XPO", "YPO", "UT", "RBIAS"), slice(4, 6))
    solution, notes = ingest(free(sinex, normal, vector), "slr")
    kept, bias = np.arange(len(normal) - 2), -1
    gain = normal[kept, bias] / normal[bias, bias]
    reduced, right = (
        normal[np.ix_(kept, kept)] - np.outer(gain, normal[bias, kept]),
        vector[kept] - gain * vector[bias],
    )
    rz = similarity(sinex.apriori[:21].reshape(-1, 3), ["XPO", "YPO"])[:, 6:]
    right = right - reduced @ rz @ np.linalg.solve(rz.T @ reduced @ rz, rz.T @ right)
    assert_equation(solution, blind(reduced, rz), right, sinex.apriori[kept])
    assert "set the centre's variance_factor" in notes[0]
    assert notes[1:] == [
        "parameters fixed at their a priori values: UT",
        "parameters eliminated: RBIAS",
    ]


def test_a_session_s_eop_move_to_noon_along_their_rates():
    others = ("XPO", "YPO", "XPOR", "UT", "LOD")
    sinex, normal, vector, _ = problem(others, [0, 1, 2, 4, 5, 6], NOON - 0.3)
    solution, _ = ingest(free(sinex, normal, vector), "vlbi")
    back = np.eye(len(normal))
    back[21, 23], back[24, 25] = -0.3, 0.3
    assert_equation(
        solution, back.T @ normal @ back, back.T @ vector, np.linalg.solve(back, sinex.apriori)
    )
    assert solution.further.epoch.tolist() == [NOON, NOON - 0.3, NOON, NOON, NOON]


def test_constraints_that_were_not_those_applied_are_projected_out_with_a_note():
    sinex, normal, vector, _ = problem()
    applied = np.diag(np.r_[np.full(21, 1e5), np.ones(3)])
    document = replace(
        constrained(sinex, normal, vector, applied),
        apriori_matrix=Matrix("COVA", np.linalg.inv(3 * applied)),
    )
    solution, notes = ingest(document, "gnss")
    assert "origin, scale, orientation removed by projection" in notes[-1]
    assert_same_matrix(
        solution.weight,
        blind(normal + applied, similarity(solution.positions, ["XPO", "YPO", "LOD"])),
    )


def test_sigmas_alone_are_used_with_a_note():
    sinex, normal, vector, defects = problem()
    document = replace(
        constrained(sinex, normal, vector, 1e4 * np.eye(24), reported=False), estimate_matrix=None
    )
    solution, notes = ingest(document, "gnss")
    assert_same_matrix(solution.weight, blind(np.diag(document.sigma**-2), defects))
    assert notes == ["no covariance matrix: the sigmas are used, without correlations"]


def test_an_indefinite_matrix_and_a_wrong_unit_are_refused():
    sinex, normal, vector, _ = problem()
    document = constrained(sinex, normal, vector, 1e4 * np.eye(24), reported=False)
    values = document.estimate_matrix.values.copy()
    values[4, 3] = values[3, 4] = 2 * np.sqrt(values[3, 3] * values[4, 4])
    with pytest.raises(InputError, match=r"line 9: .* not positive definite.*STAY of S001"):
        ingest(replace(document, estimate_matrix=Matrix("COVA", values, 9)), "gnss")
    with pytest.raises(InputError, match="km from the geocentre"):
        ingest(
            replace(document, parameters=document.parameters.replace({"unit": {"m": "mm"}})), "gnss"
        )


@pytest.mark.parametrize(("written", "kept"), [(-37_100.0, True), (-1_859_248.0, False)])
def test_ut1_minus_tai_is_told_by_its_value_and_the_header_gives_the_span(written, kept):
    sinex, normal, vector, _ = problem(("XPO", "UT"), [0, 1, 2, 4, 5, 6])
    sinex.apriori[-1] = written
    sinex.parameters.loc[22, "type"] = "UT1"
    sinex = replace(free(sinex, normal, vector), header=Header(start=NOON - 3, end=NOON + 4))
    solution, notes = ingest(sinex, "vlbi")
    assert solution.further.type.tolist() == ["XPO", "UT"][: 1 + kept]
    assert ("turned into UT1-UTC" if kept else "neither") in notes[1]
    if kept:
        assert_equation(solution, normal, vector, np.append(sinex.apriori[:-1], -100.0))
    assert (
        solution.stations[["start", "end"]].to_numpy().tolist() == [[NOON - 3, NOON + 4]] * STATIONS
    )
