"""Through the workflow: each diagnostic finds what was planted, and is quiet without it."""

import numpy as np
import pandas as pd
import pytest
from commands import run_here, table, trf_here, vary
from dense import network
from scipy.signal import lombscargle

from trfcore.assess.geocentre import higher_degrees
from trfcore.assess.network import voronoi_areas
from trfcore.assess.seasonal import DAYS, clusters, curve, weighted_medians
from trfcore.assess.spectra import amplitudes
from trfcore.errors import TrfError
from trfcore.geodesy.ellipsoid import to_cartesian
from trfcore.normals.frame import POSITION, VELOCITY
from trfcore.simulate.campaign import simulate
from trfcore.simulate.noise import flicker
from trfcore.simulate.scenario import Scenario
from trfcore.simulate.studies import planned_network

SLR = {"techniques": ["slr"], "other_stations": 40, "centres": 1, "epochs": 66, "interval_days": 33}
CALM = {"annual": False, "earthquakes": 0, "jump_share": 0, "eop": False, "noise": 0.5}
NORTH = {"box": [-180, 0, 180, 90]}


def study(folder, changes, **planted):
    config = simulate(Scenario(**SLR, **CALM, **planted), folder)
    settings = {"assessment.hindcast": 2024.0, "assessment.plates": {"north": NORTH}}
    return run_here(vary(config, settings | changes), folder / "results", "all", report=False)


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    changes = {"assessment.load_degree": 2}
    return (
        study(tmp_path_factory.mktemp("quiet"), {}),
        study(
            tmp_path_factory.mktemp("planted"), changes, geocentre_mm=20, bias=["slr:tz_drift=4"]
        ),
    )


def test_what_was_planted_is_found_and_nothing_else(runs):
    quiet, planted = (table(each / "assessment/geocentre_annual.csv") for each in runs)
    assert len(quiet) == len(planted) == 9
    assert not quiet["significant"].any()
    assert planted["significant"].all()
    both = planted.merge(
        table(runs[1].parent / "truth/geocentre.csv"), on="axis", suffixes=("", "_true")
    )
    found, true = (
        both[f"amplitude_mm{s}"] * np.exp(1j * np.radians(both[f"phase_deg{s}"]))
        for s in ("", "_true")
    )
    # The network shift also takes in the load's mean over an uneven network: here under 5%.
    network_effect = 0.05 * 20 * (both["approach"] == "network shift")
    assert (np.abs(found - true) < 3.5 * both["sigma_amplitude_mm"] + network_effect).all()
    assert both["sigma_amplitude_mm"].max() < 1.5

    quiet, planted = (
        table(each / "slr/hindcast_drift.csv").set_index("parameter") for each in runs
    )
    assert not quiet["significant"].any()
    assert planted.index[planted["significant"]].tolist() == ["tz"]
    assert planted["drift_mm_yr"]["tz"] == pytest.approx(4, abs=3 * planted["sigma_mm_yr"]["tz"])
    wrms = table(runs[0] / "slr/hindcast.csv").groupby(lambda row: row >= 45)["wrms_up_mm"].mean()
    assert wrms[False] < wrms[True] < 1.5 * wrms[False]

    quiet, planted = (table(each / "assessment/seasonal.csv") for each in runs)
    assert (quiet["cluster"] > 0).mean() < 0.1
    assert (planted["cluster"] > 0).mean() > 0.8

    quiet, planted = (table(each / "assessment/truth.csv").set_index("quantity") for each in runs)
    # The simulated SLR is 3 mm too small, and right in all else.
    assert quiet["within_goal_mm"].tolist() == [True, False, True, True]
    assert quiet["error_mm"]["scale"] == pytest.approx(3, abs=0.4)
    assert quiet["error_mm_yr"]["origin"] < 0.3 < 0.7 < planted["error_mm_yr"]["origin"]
    # A sigma of 3.5 mm at either end, times the true factor.
    fit = table(runs[0] / "assessment/baseline_fit.csv").iloc[0]
    assert fit["constant_mm"] == pytest.approx(
        3.5 * 2**0.5 * table(runs[0].parent / "truth/weights.csv")["sigma_factor"][0], rel=0.25
    )


def test_a_diagnostic_that_is_turned_off_takes_its_tables_away(tmp_path):
    config = simulate(Scenario(techniques=["vlbi"], centres=1, epochs=3), tmp_path)
    results = run_here(
        vary(config, {"assessment.hindcast": 2020.1}), tmp_path / "results", "all", report=False
    )
    assert "no segment has 10 solutions" in (results / "assessment/geocentre_notes.csv").read_text()
    assert "a hindcast takes 5" in (results / "vlbi/hindcast_notes.csv").read_text()
    run_here(vary(config, {"assessment.geocentre": False}), results, "all")
    assert not list(results.glob("assessment/geocentre*"))


def test_the_spectrum_is_lomb_and_scargle_s():
    random = np.random.default_rng(0)
    epochs, per_year = np.sort(random.uniform(0, 3000, 200)), np.linspace(0.2, 8, 300)
    values = 3 * np.cos(2 * np.pi * 2.08 * epochs / 365.25 + 1) + random.normal(size=200)
    found = amplitudes(epochs, np.arange(200), np.zeros(200, int), values[:, None], per_year)[:, 0]
    np.testing.assert_allclose(
        found, np.sqrt(4 * lombscargle(epochs, values, 2 * np.pi * per_year / 365.25) / 200)
    )
    assert (per_year[found.argmax()], found.max()) == pytest.approx((2.08, 3), rel=0.1)


def test_higher_degrees_move_stations_along_their_gradient():
    # The zonal load of degree 2: Y = (3 sin^2 - 1) / 2.
    latitude = np.radians([10.0, 50.0])
    design = higher_degrees(to_cartesian(np.array([0.3, 2.0]), latitude, np.zeros(2)), 6)
    expected = [
        0 * latitude,
        0.0233 * 1.5 * np.sin(2 * latitude),
        -0.9908 * (1.5 * np.sin(latitude) ** 2 - 0.5),
    ]
    np.testing.assert_allclose(design[:, :, 0].T, expected, atol=1e-8)
    assert design.shape[2] == 7**2 - 4


def test_voronoi_areas_sum_to_the_sphere_and_a_site_shares_its_own():
    positions = network(np.random.default_rng(1), 30)
    areas = voronoi_areas(np.vstack([positions, positions[0] + 50]))
    assert areas.sum() == pytest.approx(4 * np.pi * 6371**2)
    assert areas[0] == areas[-1] == pytest.approx(voronoi_areas(positions)[0] / 2)
    assert np.isnan(voronoi_areas(positions[:3])).all()


def test_a_real_frame_s_network_is_described(shared):
    found = trf_here("network", shared / "real/frames/ITRF2020_VLBI.SSC.txt", "--json")
    classes = {row["code"]: row["class"] for row in found["network_stations"]}
    # Ny-Alesund has observed for decades; Brest once, with sigmas of metres.
    assert (classes["7331"], classes["7604"]) == ("A", "")
    assert "network_history" not in found
    assert found["network"][0]["southern_percent"] < 30


def test_a_seasonal_curve_follows_a_shape_that_is_no_sinusoid_despite_blunders():
    def shape(days):
        return 10 * np.exp(-0.5 * (((days + 82.6) % 365.25 - 182.6) / 50) ** 2)

    random, days = np.random.default_rng(2), np.arange(0.5, 9 * 365)
    values = (
        shape(days)[:, None]
        + random.normal(size=(len(days), 3))
        + 99 * (random.random((len(days), 1)) < 0.02)
    )
    smooth = curve(51544 + days, values, np.ones(len(days)))[0]
    assert np.abs(smooth[:, 2] - shape(DAYS) + shape(DAYS).mean()).max() < 0.7
    assert curve(51544 + days[days % 365 < 200], values[days % 365 < 200], np.ones(1800)) is None
    medians = weighted_medians(
        np.array([0, 0, 0, 1, 1]), np.array([9, 1, 2, 4, 6.0]), np.array([5, 1, 1, 2, 2.0])
    )
    assert medians.tolist() == [9, 5]


def test_clusters_keep_to_their_distance_and_phase():
    positions = to_cartesian(np.radians([0, 5, 10, 6, 40.0]), np.zeros(5), np.zeros(5))
    found = clusters(positions, np.array([360, 5, 10, 100, 5.0]))
    assert found[:3].tolist() == [1, 1, 1]
    assert sorted(found[3:]) == [2, 3]


def test_a_study_takes_a_real_network_and_changes_it(small_run, tmp_path):
    options = "--remove G001,10003 --add slr+vlbi:27.7:-25.9,slr:G015 --epochs 1 --centres 1 --tie-sigma-mm 3"
    trf_here(
        "simulate", tmp_path, "--network", small_run / "frame.csv", "--cores", 1, *options.split()
    )
    before = (
        table(small_run / "frame.csv")
        .dropna(subset=VELOCITY)
        .drop_duplicates("code", keep="last")
        .set_index("code")
    )
    after = table(tmp_path / "truth/frame.csv").set_index("code")
    gone = before.drop(after.index, errors="ignore")
    assert {*gone.index} == {"G001", *before.index[before["domes"].str.startswith("10003")]}
    assert after.drop(before.index, errors="ignore")["technique"].tolist() == ["slr", "slr", "vlbi"]
    assert (after[POSITION] - before[POSITION]).abs().max(axis=None) < 0.1
    assert (tmp_path / "ties/90001.snx").exists()
    with pytest.raises(TrfError, match="no station or site XXXX"):
        planned_network(Scenario(remove=["xxxx"]))


def test_real_frames_are_thinned_to_their_co_locations(shared):
    files = [
        str(shared / "real/frames" / name)
        for name in ("ITRF2014_GNSS.SSC.txt", "ITRF2020_VLBI.SSC.txt")
    ]
    found = planned_network(Scenario(network=files, techniques=["gnss", "vlbi"], most_stations=20))
    assert pd.Series(found.technique).value_counts().tolist() == [20, 20]
    assert (np.bincount(found.site) == 2).sum() >= 18
    assert np.linalg.norm(found.positions - found.sites.positions[found.site], axis=1).max() < 2000


def test_flicker_noise_has_the_allan_variance_of_its_amplitude():
    scenario = Scenario(flicker_mm=6, epochs=256, interval_days=7)
    noise = 1e3 * np.array([flicker(scenario, "gnss", 60, k)[:, 2] for k in range(256)])
    for width in (4, 32):
        means = noise.reshape(-1, width, 60).mean(axis=1)
        assert np.mean(np.diff(means, axis=0) ** 2) / 2 == pytest.approx(
            2 * np.log(2) * 36 / np.sqrt(365.25) / np.pi, rel=0.15
        )
