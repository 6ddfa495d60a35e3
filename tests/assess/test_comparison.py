import numpy as np
import pandas as pd
import pytest
from commands import table, trf_here
from dense import MAS, RADIUS, similarity
from frames import T0, YEAR, noisy, states, truth

from trfcore.assess.comparison import compare
from trfcore.assess.earth_orientation import compare_eop
from trfcore.errors import InputError, UnsupportedError

NAMES = ["tx_mm", "ty_mm", "tz_mm", "scale_ppb", "rx_mas", "ry_mas", "rz_mas"]
RATES = [f"{name}_yr" for name in NAMES]
UNITS = np.repeat([1e3, 1e9 / RADIUS, MAS], [3, 1, 3])
OFFSET, RATE = np.array([5, -3, 8, 4, 2, -6, 1]) * 1e-3, np.array([3, 1, -4, 2, -1, 5, 2]) * 1e-4


def transformed(values, years=0.0):
    design = similarity(values[:, :3])
    return values + np.hstack(
        [(design @ each).reshape(-1, 3) for each in (OFFSET + years * RATE, RATE)]
    )


def first_row(findings, name="comparison"):
    return findings.tables[name].iloc[0]


@pytest.mark.parametrize("weights", ["unit", "diagonal"])
def test_a_transformation_is_recovered_across_epochs_and_a_blunder_is_rejected(weights):
    values = truth(np.random.default_rng(1))
    later = transformed(values)
    later[:, :3] += 5 * later[:, 3:]
    later[7, 2] += 0.05
    findings = compare(states(values), states(later, epoch=T0 + 5 * YEAR), T0 - 2 * YEAR, weights)
    row, residuals = first_row(findings), findings.tables["comparison_residuals"]
    np.testing.assert_allclose(row[NAMES].astype(float), (OFFSET - 2 * RATE) * UNITS, atol=1e-4)
    np.testing.assert_allclose(row[RATES].astype(float), RATE * UNITS, atol=1e-5)
    assert residuals["code"][~residuals["used"]].tolist() == ["S007"]
    assert np.linalg.norm(residuals.filter(regex="_mm$").iloc[7]) == pytest.approx(50, abs=1e-3)


def test_full_weights_are_the_dense_estimate():
    random = np.random.default_rng(2)
    values = truth(random)
    a, b = noisy(random, values), noisy(random, transformed(values))
    row = first_row(compare(a, b, T0, "full", threshold=99))
    design = np.zeros((20, 2, 3, 2, 7))
    design[:, 0, :, 0] = design[:, 1, :, 1] = similarity(values[:, :3]).reshape(20, 3, 7)
    design, weight = design.reshape(120, 14), np.linalg.inv(a.source + b.source)
    cofactor, differences = np.linalg.inv(design.T @ weight @ design), (b.values - a.values).ravel()
    solved = cofactor @ design.T @ weight @ differences
    left = differences - design @ solved
    sigmas = np.sqrt(cofactor.diagonal() * (left @ weight @ left) / 106)
    np.testing.assert_allclose(
        row[NAMES + RATES].astype(float), solved * np.tile(UNITS, 2), atol=2e-4
    )
    np.testing.assert_allclose(
        row[[f"sigma_{n}" for n in NAMES + RATES]].astype(float),
        sigmas * np.tile(UNITS, 2),
        rtol=1e-3,
    )


def test_segments_are_matched_by_time_and_a_solution_meets_the_frame_at_its_own_epoch():
    values = truth(np.random.default_rng(3), 6)
    jumped = values + np.array([0.1, 0, 0, 0, 0, 0]) * np.arange(6)[:, None]
    names = {"code": list("ABCDEF") * 2, "domes": [f"1000{i}M001" for i in range(6)] * 2}
    spans = {"start": np.repeat([-np.inf, T0], 6), "end": np.repeat([T0, np.inf], 6)}
    frame = states(np.vstack([values, jumped]), soln=np.repeat([1, 2], 6), **names, **spans)
    day = transformed(jumped, 9)
    day[:, :3], day[:, 3:], epoch = day[:, :3] + 9 * jumped[:, 3:], np.nan, T0 + 9 * YEAR
    solution = states(day, epoch=epoch, start=epoch, end=epoch + 1, domes=names["domes"][:6])
    findings = compare(frame, solution, T0)
    np.testing.assert_allclose(
        first_row(findings)[NAMES].astype(float), (OFFSET + 9 * RATE) * UNITS, atol=1e-4
    )
    assert first_row(findings)[RATES].isna().all()
    assert "not at the epoch asked for" in findings.notes[1]


def test_each_technique_gets_its_own_orientation():
    values = truth(np.random.default_rng(4))
    turned = values.copy()
    turned[10:, :3] += (similarity(values[10:, :3])[:, 6] * 0.003).reshape(-1, 3)
    kinds = {"technique": np.repeat(["gnss", "vlbi"], 10)}
    rows = compare(states(values, **kinds), states(turned, **kinds)).tables["comparison"]
    assert rows.set_index("technique")["rz_mas"][["gnss", "vlbi"]].tolist() == pytest.approx(
        [0, 0.003 * MAS], abs=1e-6
    )


def test_veda_with_common_weights_is_the_classical_result_and_own_weights_leak():
    random = np.random.default_rng(5)
    values = truth(random)
    uneven = random.uniform(2e-4, 1e-3, values.shape)
    findings = compare(states(values), states(transformed(values), sigmas=uneven))
    rates = findings.tables["veda"].set_index("rates")[RATES]
    for name in ("B less A, common weights", "B less A, classical"):
        np.testing.assert_allclose(rates.loc[name], RATE * UNITS, atol=1e-6)
    alone = np.linalg.lstsq(similarity(values[:, :3]), values[:, 3:].ravel())[0]
    np.testing.assert_allclose(rates.loc["A"], alone * UNITS, atol=1e-6)
    assert np.abs(rates.loc["B less A, own weights"] - RATE * UNITS).max() > 1
    assert findings.tables["veda_statistics"].query("weights == 'common'")["rms_mm_yr"].max() < 1e-6
    assert findings.tables["veda_histogram"]["up_stations"].sum() == 2 * 20


def test_too_little_in_common_and_a_file_that_is_no_frame_are_named(tmp_path):
    values = truth(np.random.default_rng(6))
    with pytest.raises(UnsupportedError, match=r"2 station\(s\) in common"):
        compare(states(values), states(values[:2]))
    (tmp_path / "notes.txt").write_text("No frame.\n")
    with pytest.raises(InputError, match="is no frame or solution"):
        trf_here("compare", tmp_path / "notes.txt", tmp_path / "notes.txt")


def test_every_form_of_a_result_is_the_same_frame(small_run, tmp_path):
    for name in ("frame.csv", "frame.h5"):
        found = trf_here(
            "compare", small_run / "frame.snx", small_run / name, "--json", "--out", tmp_path
        )
        assert found["points"] == 16 + 3 * 9
        assert max(abs(found[name]) for name in NAMES + RATES) < 1e-3
    assert len(table(tmp_path / "comparison.csv")) == 5
    assert "VEDA" in trf_here(
        "compare", small_run / "frame.snx", small_run / "gnss/frame.snx", "--weights", "full"
    )


def test_itrf2014_to_itrf2008_is_the_published_transformation(shared):
    frames = [shared / f"real/frames/ITRF{year}_GNSS.SSC.txt" for year in (2014, 2008)]
    found = trf_here("compare", *frames, "--epoch", 2005, "--json")
    np.testing.assert_allclose([found[name] for name in NAMES[:3]], [1.6, 1.9, 2.9], atol=2)
    assert found["scale_ppb"] == pytest.approx(-0.17, abs=0.3)
    np.testing.assert_allclose([found[name] for name in RATES[:3]], [0, 0, -0.1], atol=0.3)


def test_eop_offset_and_drift_are_found_across_a_leap_second():
    def ut1(days):
        return 300 * np.sin(days / 200) + np.sin(days / 2.2) + 1000 * (days >= 58200)

    days, noons = np.arange(58000.0, 58400), np.arange(58100.5, 58500)
    c04 = pd.DataFrame({"epoch": days, "ut1_utc_ms": ut1(days), "xp_mas": np.nan})
    values = ut1(noons) + 0.02 + 0.01 * (noons - 58249.5) / YEAR
    eop = pd.DataFrame({"epoch": noons, "type": "UT", "value": values, "sigma": 0.01})
    findings = compare_eop(pd.concat([eop, eop.assign(type="XPO")]), c04)
    row = first_row(findings, "eop_comparison")
    assert (row["offset"], row["drift_per_year"]) == pytest.approx((0.02, 0.01), abs=1e-4)
    assert row["wrms"] < 2e-4
    assert findings.notes == ["xp_mas: the C04 series does not give it"]


def test_many_poor_stations_do_not_get_the_good_ones_rejected():
    random = np.random.default_rng(7)
    values = truth(random, 90)
    # The good third scatters six times its sigmas; the others claim far more than they scatter.
    sigmas = np.repeat([5e-4, 0.5], [30, 60])[:, None] * np.repeat([1, 0.1], 3)
    noise = random.normal(0, np.repeat([4e-3, 4e-4], 3), values.shape)
    findings = compare(states(values, sigmas=sigmas), states(values + noise, sigmas=sigmas))
    assert findings.tables["comparison_residuals"]["used"][:30].sum() >= 27
    assert first_row(findings)["sigma_tx_mm"] == pytest.approx(4 / 30**0.5, rel=0.3)
