"""A datum's epochs, periods for each technique and co-motion, from the config to the results."""

import numpy as np
import pandas as pd
import pytest
from commands import run_here, table, trf, vary
from dense import similarity

from trfcore.errors import DatumError
from trfcore.geodesy.ellipsoid import local_axes
from trfcore.simulate.campaign import simulate
from trfcore.simulate.scenario import Scenario

SMALL = {
    **{"stations": 9, "other_stations": 9, "centres": 1, "epochs": 20, "interval_days": 54},
    **{"jump_share": 0, "earthquakes": 0, "blunder_rate": 0, "bad_ties": 0},
}
VELOCITY = ["vx_m_yr", "vy_m_yr", "vz_m_yr"]


def test_the_chosen_epochs_alone_carry_an_internal_datum(tmp_path):
    """SLR drifts in the last third, so each choice gives another line through its parameters."""
    drifts = ("slr:tz_drift=40", "slr:scale_drift=40")
    config = simulate(Scenario(**SMALL, techniques=["slr"], annual=False, bias=drifts), tmp_path)

    def series(**choices):
        datum = {"internal_weights": "equal", **choices}
        vary(config, {"techniques.slr.stack.datum": datum})
        return table(run_here(config, tmp_path / "results", "stacks") / "slr/helmert.csv")

    def carry(found, column, chosen):
        years = pd.to_datetime(found["epoch"]).diff().dt.days.fillna(0).cumsum() / 365.25
        return np.abs(np.polyfit(years[chosen], found[column][chosen], 1)).max() < 1e-3

    found = series(
        origin_epochs={"start": 2020.3, "end": "2021-10-01"}, scale_epochs={"min_stations": 8}
    )
    days, large = found["epoch"].str[:10], found["stations"] >= 8
    span = days.between("2020-04-20", "2021-09-30")
    assert carry(found, "tz_mm", span) and not carry(found, "tz_mm", large)
    assert carry(found, "scale_ppb", large) and not carry(found, "scale_ppb", span)

    (tmp_path / "chosen.csv").write_text(f"start,end\n{days[8]},{days[11]}T23:00\n")
    found = series(origin_epochs={"listed": [days[1], days[17], "chosen.csv"]})
    listed, every = found.index.isin([1, 8, 9, 10, 11, 17]), found.index >= 0
    assert carry(found, "tz_mm", listed) and not carry(found, "tz_mm", every)
    assert carry(found, "scale_ppb", every)

    with pytest.raises(DatumError, match="origin_epochs leaves 1 of 20 epochs"):
        series(origin_epochs={"listed": [days[1]]})


@pytest.fixture(scope="module")
def combined(tmp_path_factory):
    """Runs three techniques with periods of their own, under further changes of the config."""
    folder = tmp_path_factory.mktemp("periods")
    scenario = Scenario(
        **SMALL,
        techniques=["gnss", "slr", "vlbi"],
        presence=1,
        noise=0.2,
        geocentre_mm=10,
        velocity_scatter_mm_yr=0.1,
    )
    periods = {
        "techniques.gnss.periods_days": [365.25, 182.625],
        "techniques.vlbi.periods_days": [],
    }
    config = vary(simulate(scenario, folder), periods)

    def run(changes):
        results = run_here(vary(config, changes, "changed.yaml"), folder / "results")
        names = ("frame", "periodic", "seasonal_geocentre", "co_motions")
        return [table(results / f"{name}.csv") for name in names]

    return run, run({}), folder / "truth"


def annual_waves(frame, periodic, wave):
    """The stations with annual terms, and one of their waves (n, 3) in geocentric mm."""
    both = periodic.query("period_days == 365.25").merge(frame, on=["technique", "code"])
    local = both[[f"{wave}_{name}_mm" for name in ("east", "north", "up")]].to_numpy()
    return both, np.einsum("nji,nj->ni", local_axes(both[["x_m", "y_m", "z_m"]].to_numpy()), local)


def test_each_technique_keeps_its_periods_in_the_frame(combined):
    _, (_, periodic, *_), truth = combined
    assert periodic.groupby(["technique", "period_days"]).size().to_dict() == {
        ("gnss", 182.625): 9,
        ("gnss", 365.25): 9,
        ("slr", 365.25): 9,
    }
    # GNSS has the centre of mass only through its sites' SLR stations.
    both = periodic.query("period_days == 365.25 and technique == 'gnss'").merge(
        table(truth / "annual.csv"), on="code", suffixes=("", "_true")
    )
    true = both.filter(like="_true").filter(like="_mm").to_numpy()
    errors = both.filter(regex="^(cos|sin)_.*mm$").to_numpy() - true
    assert errors.std() < 0.25 * true.std()


def test_seasonal_terms_are_given_about_the_chosen_centre(combined):
    run, mass, _ = combined
    figure = run({"datum.seasonal_origin": "figure"})
    pd.testing.assert_frame_equal(figure[0], mass[0])
    pd.testing.assert_frame_equal(figure[2], mass[2])
    geocentre = mass[2].query("period_days == 365.25")
    assert geocentre["amplitude_mm"].tolist() == pytest.approx([5, 6, 10], abs=2.5)
    for wave in ("cos", "sin"):
        (stations, before), (_, after) = (annual_waves(*each[:2], wave) for each in (mass, figure))
        assert np.abs(after - before - geocentre[f"{wave}_mm"].to_numpy()).max() < 1e-3
        core = stations["core"].to_numpy()
        design = similarity(stations.loc[core, ["x_m", "y_m", "z_m"]])
        assert np.abs(np.linalg.lstsq(design, after[core].ravel())[0][:3]).max() < 1e-3


def test_exact_co_motion_makes_a_sites_motions_one(combined):
    def spreads(frame, periodic, _, co_motions):
        frame = frame[~frame["code"].isin(co_motions.query("status == 'free'")["code"])]
        assert len(frame) > 20
        stations, cosines = annual_waves(frame, periodic, "cos")
        return (
            1e3 * frame[VELOCITY].groupby(frame["domes"].str[:5]).std().max(axis=None),
            pd.DataFrame(cosines).groupby(stations["domes"].str[:5]).std().max(axis=None),
        )

    run, weighted, _ = combined
    assert min(spreads(*weighted)) > 0.02
    assert max(spreads(*run({"ties.co_motion": "exact"}))) < 1e-4


def test_without_ties_the_stacks_are_made_and_the_frame_is_refused_at_the_start(tmp_path):
    scenario = Scenario(**SMALL | {"epochs": 4}, techniques=["gnss", "slr"])
    config, results = vary(simulate(scenario, tmp_path), {"ties": None}), tmp_path / "results"
    said = trf("run", config, "frame", "--results", results, succeeds=False)
    assert "ties.files" in said and "'stacks' needs none" in said
    assert not list(results.rglob("*.h5"))
    run_here(config, results, "stacks")
    assert [len(table(results / each / "frame.csv")) for each in ("gnss", "slr")] == [9, 9]
