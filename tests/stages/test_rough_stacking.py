"""Stacking series whose solutions differ in quality, whose stations are weak or have coloured noise."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from dense import LeastSquares, assert_same_matrix, pick, similarity
from made_up import T0, YEAR, MadeUp

from trfcore.assess.displacements import Displacements
from trfcore.errors import DatumError
from trfcore.normals.frame import FORMAL_SIGMA, POSITION, VELOCITY, VELOCITY_SIGMA
from trfcore.report.station_series import station_series
from trfcore.stages.stacking import accumulate
from trfcore.stages.stacking.expansion import Chunk
from trfcore.stages.stacking.options import EpochChoice

EPOCHS = T0 + 0.5 + 30 * np.arange(-30, 30)


def errors(made, result):
    table = result.frame.table(T0)
    rows = [made.codes.index(code) for code in table["code"]]
    return (
        table,
        table[POSITION].to_numpy() - made.positions[rows],
        table[VELOCITY].to_numpy() - made.velocities[rows],
    )


def uneven(kind="slr", count=14):
    """Early solutions are five times worse than late ones, and one is bad. All claim the same."""
    made = MadeUp(kind, count)
    factors = 1 + 4 * np.exp(-np.arange(60) / 15)
    factors[45] *= 5
    for k, (epoch, factor) in enumerate(zip(EPOCHS, factors, strict=True)):
        seen = np.arange(count) if k % 3 else np.arange(6)
        made.observe(
            epoch, seen, 0.03 * (k == 50) * (np.arange(count) == 2)[:, None], sigma=2e-3 * factor
        )
        made.solutions[-1].weight[...] *= factor**2
        made.weights[-1] *= factor**2
    return made, factors


def test_each_solution_gets_its_factor_and_only_the_blunder_goes():
    made, factors = uneven()
    result = made.stack("internal internal reference", outliers=True)
    assert np.log(result.helmert["sigma_factor"] / factors).std() < 0.2
    assert np.median(result.helmert["sigma_factor"] / factors) == pytest.approx(1, abs=0.1)
    assert result.residuals.query("reason != ''")[["solution", "code"]].to_numpy().tolist() == [
        [50, "S002"]
    ]
    plain = made.stack("internal internal reference", outliers=True, weigh_solutions=False)
    assert (plain.residuals["reason"] != "").sum() > 10


def test_solutions_that_are_alike_keep_one_factor():
    made = MadeUp()
    for epoch in EPOCHS:
        made.observe(epoch)
    result = made.stack("reference reference reference", outliers=True, models={"noise": True})
    assert result.helmert["sigma_factor"].nunique() == 1
    table = result.frame.table(T0)
    np.testing.assert_allclose(table[FORMAL_SIGMA[3:]], table[VELOCITY_SIGMA])


def test_the_weighted_stack_and_its_weighted_datum_are_the_dense_adjustment():
    made, _ = uneven(count=8)
    chosen = {
        "scale": EpochChoice(start=EPOCHS[9], min_stations=7),
        "origin": EpochChoice(listed=[[0, EPOCHS[50]]]),
    }
    result = made.stack("internal internal reference", datum_epochs=chosen)
    variances, plain, weights = result.helmert["sigma_factor"] ** 2, LeastSquares(), []
    for k, (solution, weight) in enumerate(zip(made.solutions, made.weights, strict=True)):
        count = len(solution.stations)
        terms = {("p", k): (design := similarity(made.positions[:count]))}
        for j in range(count):
            terms |= {
                ("x", j): pick(j, 3 * count),
                ("v", j): pick(j, 3 * count) * (EPOCHS[k] - T0) / YEAR,
            }
        plain.observe(
            terms, solution.values - made.positions[:count].ravel(), weight / variances[k]
        )
        own = 1 / np.linalg.inv(design.T @ weight @ design).diagonal()[:4] / variances[k]
        weights.append(own * [k < 50, k < 50, k < 50, k >= 9 and count >= 7])
    for f in (np.ones(60), EPOCHS - T0):
        plain.constrain(
            {("p", k): 1e-5 * f[k] * np.eye(4, 7) * weights[k][:, None] for k in range(60)}
        )
    rotations = np.linalg.pinv(similarity(made.positions))[4:]
    for name, value in (("x", 0.0), ("v", rotations @ made.velocities.ravel())):
        plain.constrain({(name, j): rotations[:, 3 * j : 3 * j + 3] for j in range(8)}, value)
    plain.solve()

    table, positions, _ = errors(made, result)
    np.testing.assert_allclose(positions, [plain["x", j] for j in range(8)], rtol=0, atol=1e-7)
    np.testing.assert_allclose(
        table[VELOCITY], [plain["v", j] for j in range(8)], rtol=0, atol=1e-7
    )
    assert_same_matrix(
        result.frame.covariance[24:, 24:], plain.covariance([("v", j) for j in range(8)]), 1e-5
    )
    assert plain.square_sums.sum() == pytest.approx(result.redundancy)
    with pytest.raises(DatumError, match=r"scale_epochs leaves 0 of 60"):
        made.stack(
            "internal internal reference", datum_epochs={"scale": EpochChoice(min_stations=9)}
        )


def test_all_weak_stations_are_found_and_the_others_are_not_touched():
    """Stations 8 and 9 are seen once with too few others; 10 twice, but once in that way."""
    made = MadeUp("vlbi", 11)
    for epoch in EPOCHS[::3]:
        made.observe(epoch, np.arange(8))
    sound = made.stack("reference internal reference", reference=made.reference(np.arange(8)))
    for epoch, seen in zip(
        EPOCHS[[1, 4, 7, 58]], ([0, 1, 8], [2, 9], [0, 1, 2, 3, 10], [4, 5, 10]), strict=True
    ):
        made.observe(epoch, seen)
    made.solutions.sort(key=lambda each: each.epoch)
    result = made.stack("reference internal reference", reference=made.reference([*range(8), 9]))
    assert result.weak[["code", "what", "action"]].to_numpy().tolist() == [
        ["V010", "velocity", "left out"],
        ["V009", "position", "tied to the reference"],
        ["V008", "position", "left out"],
        ["V010", "position", "left out"],
    ]
    assert result.weak["reason"].iloc[2].startswith("seen once")
    assert result.residuals.query("reason != ''")["code"].tolist() == ["V008", "V010", "V010"]
    table, positions, _ = errors(made, result)
    assert np.abs(positions[:8] - errors(made, sound)[1]).max() < 1e-3
    assert (
        0.01
        < table.set_index("code").loc["V009", ["sigma_x_m", "sigma_y_m", "sigma_z_m"]].max()
        < 0.04
    )


@pytest.mark.parametrize("known", [True, False])
def test_a_part_of_the_network_that_never_meets_the_rest_is_tied_or_left_out(known):
    made = MadeUp(count=10)
    for k, epoch in enumerate(EPOCHS[::2]):
        made.observe(epoch, np.arange(5) + 5 * (k % 2))
    result = made.stack(
        "reference reference reference", reference=made.reference(np.arange(5 + 5 * known))
    )
    listed = result.weak.query("what == 'position'")
    assert listed["code"].tolist() == made.codes[5:]
    assert set(listed["action"]) == {"tied to the reference" if known else "left out"}
    table, positions, _ = errors(made, result)
    assert len(table) == 5 + 5 * known
    assert np.abs(positions).max() < 0.003


def flicker(random, shape):
    """Unit variance, with equal power in each octave up to four times the series' length."""
    spectrum = np.fft.rfft(random.normal(size=(4 * shape[0], *shape[1:])), axis=0)
    spectrum[0] = 0
    spectrum[1:] /= np.sqrt(np.arange(1, len(spectrum)))[:, None, None]
    noise = np.fft.irfft(spectrum, axis=0)
    return noise[: shape[0]] / noise.std()


def test_sigmas_are_honest_under_flicker_noise_and_stay_in_the_datum():
    made, epochs = MadeUp(count=30), T0 + 0.5 + 14 * np.arange(-75, 75)
    for epoch, extra in zip(epochs, 3e-3 * flicker(made.random, (150, 30, 3)), strict=True):
        made.observe(epoch, extra=extra)
    result = made.stack("reference reference reference", models={"noise": True})
    table, _, velocities = errors(made, result)
    honest, formal = (
        np.sqrt(np.mean((velocities / table[sigmas].to_numpy()) ** 2))
        for sigmas in (VELOCITY_SIGMA, FORMAL_SIGMA[3:])
    )
    assert 0.8 < honest < 1.25 < 2.2 < formal
    covariance = result.frame.covariance[90:, 90:]
    assert np.abs(similarity(made.positions).T @ covariance).max() < 1e-6 * covariance.max()
    plain = made.stack("reference reference reference").frame
    np.testing.assert_allclose(plain.table(T0)[VELOCITY_SIGMA], table[FORMAL_SIGMA[3:]])
    assert np.array_equal(plain.vectors, result.frame.vectors)


def draconitic():
    """Eight years with annual and draconitic terms, one blunder, and one station of three years."""
    made, periods = MadeUp(count=16), np.array([YEAR, 351.4, 87.85])
    amplitudes = made.random.normal(0, 2e-3, (6, made.count, 3))
    for k, epoch in enumerate(T0 + 0.5 + np.sort(made.random.choice(2900, 110, replace=False))):
        phases = 2 * np.pi * (epoch - 51544) / periods
        extra = np.tensordot(np.r_[np.cos(phases), np.sin(phases)], amplitudes, 1)
        extra[3] += 0.1 * (k == 40)
        made.observe(epoch, np.arange(made.count - (epoch > T0 + 1100)), extra)
    return made


def test_subtracted_periods_give_nearly_the_full_adjustment():
    made, datum = draconitic(), "reference reference reference"
    stack = partial(made.stack, datum, outliers=True, reference=made.reference(range(15)))
    full = stack(models={"periods_days": [YEAR, 351.4, 87.85]})
    short = stack(models={"periods_days": [YEAR], "noise": True}, minor_periods=[351.4, 87.85])
    ignored = stack(models={"periods_days": [YEAR]})
    assert len(short.frame.vectors) == 4 * made.count < len(full.frame.vectors)

    def apart(result):
        own, rigorous = (each.frame.table(T0) for each in (result, full))
        return np.abs(
            (own[VELOCITY] - rigorous[VELOCITY]).to_numpy() / rigorous[VELOCITY_SIGMA].to_numpy()
        )

    assert apart(short).mean() < 0.4 < apart(ignored).mean()
    assert short.residuals.query("reason != ''")["code"].tolist() == ["G003"]
    assert short.variance_factor == pytest.approx(full.variance_factor, rel=0.02)
    assert short.redundancy == pytest.approx(full.redundancy, rel=0.01)

    rows, epochs = np.arange(made.count), np.full(made.count, T0 + 500)
    places = [each.frame.positions(rows, epochs) for each in (short, full)]
    assert np.std(places[0] - places[1]) < 0.25 * short.frame.subtracted_motion(rows, epochs).std()

    # Whatever puts the series together again has to add the subtracted terms.
    totals = [Displacements.of(each).total for each in (short, full)]
    assert np.std(totals[0] - totals[1]) < 0.1 * totals[1].std()
    drawn = [
        np.array(station_series(each, pd.DataFrame())["G000", "A"]["points"][1:])
        for each in (short, full)
    ]
    assert np.std(drawn[0] - drawn[1]) < 0.2 * drawn[1].std()


def test_the_series_keep_the_geocentre_motion_that_is_taken_out_of_the_periodic_terms():
    made = MadeUp("slr")
    for epoch in T0 + 0.5 + 50 * np.arange(24):
        made.observe(epoch, extra=np.array([2, -3, 9]) * 1e-3 * np.cos(2 * np.pi * epoch / YEAR))
    mass, figure = (
        made.stack("internal internal reference", models={"periods_days": [YEAR]}, **options)
        for options in ({}, {"centre_of_figure": True})
    )
    assert np.abs(figure.frame.vectors - mass.frame.vectors).max() > 5e-3
    np.testing.assert_allclose(
        Displacements.of(figure).total, Displacements.of(mass).total, rtol=0, atol=1e-8
    )


def test_an_annual_term_s_sigma_knows_that_a_subtracted_one_resembles_it():
    made = draconitic()
    sigmas = [
        np.sqrt(frame.covariance.diagonal().reshape(-1, 3)[frame.periodic["cosine"]]).mean(axis=1)
        for noise in (False, True)
        for frame in [
            made.stack(
                "reference reference reference",
                outliers=True,
                reference=made.reference(range(15)),
                models={"periods_days": [YEAR], "noise": noise},
                minor_periods=[351.4, 87.85],
            ).frame
        ]
    ]
    growth = sigmas[1] / sigmas[0]
    assert growth[-1] > np.median(growth) > 1.3


def test_blunders_are_rejected_without_reading_a_matrix_again(monkeypatch):
    made = MadeUp(count=24)
    for k, epoch in enumerate(T0 + 0.5 + 20 * np.arange(36)):
        made.observe(epoch, extra=0.05 * (k % 5 == 0) * (np.arange(24) == k % 24)[:, None])
    stack = partial(
        made.stack, "reference reference reference", [("G002", T0 + 200.7, "P")], outliers=True
    )
    with monkeypatch.context() as patch:
        patch.setattr(Chunk, "lower", lambda *_: pytest.fail("a matrix was read"))
        result = stack()
    assert (result.residuals["reason"] != "").sum() >= 9
    monkeypatch.setattr(accumulate, "outlying", lambda series, _: series.times < 0)
    np.testing.assert_allclose(result.frame.vectors, stack().frame.vectors, rtol=0, atol=1e-9)


def test_noise_that_is_found_beside_the_solution_is_the_same():
    made, _ = uneven()
    alone, beside = (
        made.stack("internal internal reference", models={"noise": True}, threads=threads)
        for threads in (1, 2)
    )
    assert alone.noise["white"].gt(0).all()
    pd.testing.assert_frame_equal(alone.noise, beside.noise, rtol=1e-9, atol=1e-14)
    np.testing.assert_allclose(alone.frame.covariance, beside.frame.covariance, rtol=0, atol=1e-16)


@pytest.mark.parametrize("company", [[45], [42, 45, 58]])
def test_how_far_off_a_misplaced_position_lies_changes_nothing(company):
    """With one other observation in its chunk, the median of the two is far from both."""
    results = []
    for metres in (300, 6e6):
        made = MadeUp(count=10)
        for k, epoch in enumerate(EPOCHS):
            seen = np.arange(10 if k < 40 or k in (50, *company) else 9)
            made.observe(epoch, seen, metres * (k == 50) * np.outer(np.arange(10) == 9, [0, 0, 1]))
        results.append(made.stack("reference reference reference", outliers=True))
    near, far = results
    assert far.residuals["reason"].str.startswith("lies over").sum() == 1
    assert far.variance_factor == pytest.approx(near.variance_factor, rel=1e-9)
    np.testing.assert_allclose(far.frame.vectors, near.frame.vectors, rtol=0, atol=1e-8)
    local = [each.residuals.query("reason == ''")[["east", "north", "up"]] for each in results]
    np.testing.assert_allclose(*local, rtol=0, atol=1e-8)


def test_a_chunk_without_sums_gives_the_same_stack(monkeypatch):
    made, _ = uneven()
    stack = partial(made.stack, "internal internal reference", models={"periods_days": [YEAR]})
    kept = stack().frame
    monkeypatch.setattr(accumulate, "worth_keeping", lambda *_: False)
    summed = stack().frame
    np.testing.assert_allclose(summed.vectors, kept.vectors, rtol=0, atol=1e-8)
    assert_same_matrix(summed.covariance, kept.covariance)


@pytest.mark.parametrize("kept", [True, False])
def test_a_chunk_is_summed_in_parts_and_to_the_same_bits_by_any_number_of_processes(
    monkeypatch, kept
):
    made, _ = uneven()
    options = {"models": {"periods_days": [YEAR]}, "outliers": True}
    stack = partial(made.stack, "internal internal reference", **options)
    monkeypatch.setattr(accumulate, "worth_keeping", lambda *_: kept)
    monkeypatch.setattr(accumulate, "count_parts", lambda *_: 1)
    whole = stack()
    monkeypatch.setattr(accumulate, "count_parts", lambda *_: 7)
    alone, shared = stack(), stack(threads=3)
    np.testing.assert_allclose(alone.frame.vectors, whole.frame.vectors, rtol=0, atol=1e-8)
    assert_same_matrix(alone.frame.covariance, whole.frame.covariance)
    np.testing.assert_array_equal(shared.frame.covariance, alone.frame.covariance)
    pd.testing.assert_frame_equal(shared.residuals, alone.residuals, check_exact=True)


def test_the_chunks_do_not_change_the_stack():
    made, _ = uneven()
    first, second = (made.stack("internal internal reference", chunks=n).frame for n in (2, 7))
    np.testing.assert_allclose(first.vectors, second.vectors, rtol=0, atol=1e-8)


def test_a_few_solutions_are_not_weighed_apart():
    """Four days in one week agree in their seasonal motion, which the lone epochs lack."""
    made = MadeUp(count=40)
    season = made.random.normal(0, 6e-3, (made.count, 3))
    for day, phase in ((-1500, 0), (-700, -1), (0, 1), (1, 1), (2, 1), (3, 1), (500, -1)):
        made.observe(T0 + 0.5 + day, extra=phase * season)
    result = made.stack("reference reference reference")
    assert result.helmert["sigma_factor"].nunique() == 1
    assert any("too short to weigh" in note for note in result.notes)
