"""A simulated campaign as rough as the archives, run with its config unchanged."""

import accuracy
import numpy as np
import pandas as pd
from commands import run_here, table

from trfcore.simulate.campaign import simulate
from trfcore.simulate.scenario import Scenario

TECHNIQUES = ("gnss", "slr", "vlbi")
SCENARIO = {
    "rough": True,
    "techniques": TECHNIQUES,
    "stations": 24,
    "other_stations": 18,
    "centres": 1,
    "epochs": 90,
    "interval_days": 30,
    "blunder_rate": 0.015,
    # Far from where its estimate starts, so that only estimating it can pass.
    "velocity_scatter_mm_yr": 0.5,
    "gzip": False,
}


def gathered(results, name):
    tables = (table(results / each / name).assign(technique=each) for each in TECHNIQUES)
    return pd.concat(each for each in tables if len(each))


def check_frame(results, truth):
    errors = accuracy.frame_errors(results, truth)
    assert errors["segments_missing"] == 0
    assert 0.7 < errors["error_over_sigma_mm"] < 1.4
    assert 0.7 < errors["error_over_sigma_mm_yr"] < 1.4


def check_blunders(results, truth):
    found = accuracy.editing(results, truth)
    assert found["blunders_found"] >= 0.9 * found["blunders"] > 20
    assert found["good_rejected_percent"] < 0.5


def check_solution_factors(results, truth):
    """Up to a level for each technique, which also holds its centre's factor and the flicker."""
    both = table(truth / "solutions.csv").merge(
        gathered(results, "helmert.csv"), on=["technique", "epoch"], suffixes=("_true", "")
    )
    assert len(both) == 3 * SCENARIO["epochs"]
    for _, own in both.query("network == 'global'").groupby("technique"):
        true, found = np.log(own["sigma_factor_true"]), np.log(own["sigma_factor"])
        assert (found - true).std() < 0.5 * true.std()


def check_links(results, truth):
    factors = table(results / "variance_factors.csv").set_index("input")
    ratio = factors["sigma_factor"]["ties"] / table(truth / "surveys.csv")["sigma_factor"][0]
    assert 0.7 < ratio < 1.4
    sigmas = factors.loc["co-motion", ["horizontal", "vertical"]].to_numpy(float)
    ratios = sigmas / SCENARIO["velocity_scatter_mm_yr"] / [1, 2]
    assert ((ratios > 0.5) & (ratios < 2)).all()


def check_ties(results, truth):
    surveys = pd.read_csv(truth / "surveys.csv", dtype={"site": str, "wrong_code": str})
    ties = table(results / "ties.csv").merge(surveys, on="site")
    wrong = ties[["from_code", "to_code"]].eq(ties["wrong_code"], axis=0).any(axis=1)
    assert ties["site"][wrong].nunique() == surveys["wrong_code"].count() > 1
    missed = ties[wrong & (ties["status"] == "used")]
    assert (missed["blunder_mm"] < missed["detectable_mm"]).all()
    assert all("unchecked" in str(flags) for flags in missed.query("blunder_mm > 30")["flags"])
    assert (ties["status"][~wrong] != "used").mean() < 0.1


def check_weak_stations(results, truth):
    """A visiting antenna can turn about its two hosts. No station that lasts is weak."""
    stations, weak = table(truth / "stations.csv"), gathered(results, "weak_stations.csv")
    visitors = stations.query("visitor and technique == 'vlbi'")["code"]
    assert weak.query("what == 'position'")["code"].tolist() == visitors.tolist()
    lives = pd.to_datetime(stations["last_epoch"]) - pd.to_datetime(stations["first_epoch"])
    assert not weak["code"].isin(stations["code"][lives == lives.max()]).any()


def test_a_rough_campaign_needs_no_hand_work(tmp_path):
    config = simulate(Scenario(**SCENARIO), tmp_path)
    folders = run_here(config, tmp_path / "results", report=False), tmp_path / "truth"
    check_frame(*folders)
    check_blunders(*folders)
    check_solution_factors(*folders)
    check_links(*folders)
    check_ties(*folders)
    check_weak_stations(*folders)
