import numpy as np
import pytest
from station_models import ANNUAL, YEAR, flicker_series, velocity_ratios

from trfcore.formats.models import read_postseismic
from trfcore.formats.positions.reading import read_station_series
from trfcore.geodesy.ellipsoid import local_axes
from trfcore.geodesy.epochs import to_iso
from trfcore.geodesy.postseismic import shape_function
from trfcore.series.breaks import detect_breaks
from trfcore.series.model import StationSeries, Trajectory
from trfcore.series.trajectory_errors import velocity_errors
from trfcore.series.transients import fit_transients


def curves(terms, epochs):
    motion = np.zeros((len(epochs), 3))
    for term in terms:
        motion[:, "ENU".index(term.component)] += term.amplitude_m * shape_function(
            term.shape, epochs - term.event, term.relaxation_years
        )
    return motion


@pytest.mark.parametrize(("count", "step"), [(60, 28), (2500, 1)])
def test_a_jump_and_a_velocity_change_are_found_and_a_blunder_is_not(count, step):
    series = flicker_series(np.random.default_rng(1), count, step)
    assert detect_breaks(series, ANNUAL) == []
    jump, bend = (series.epochs[i : i + 2].mean() for i in (count // 6, count * 6 // 10))
    series.values[series.epochs > jump, 0] += 0.012
    series.values[:, 1] += (0.01 + 0.012 * (series.epochs - bend) / YEAR) * (series.epochs > bend)
    series.values[count // 3] += 0.2
    assert [(each.epoch, each.kind) for each in detect_breaks(series, ANNUAL)] == [
        (jump, "P"),
        (bend, "V"),
    ]
    assert [
        (each.epoch, each.kind)
        for each in detect_breaks(series, Trajectory([jump, bend], [], [YEAR]))
    ] == [(bend, "V")]


def test_post_seismic_and_slow_slip_terms_are_recovered():
    series = flicker_series(np.random.default_rng(2), 3000, 1, flicker=1e-3)
    quake, slip = series.epochs[700] + 0.3, series.epochs[2300]
    years = np.maximum(series.epochs - quake, 0) / YEAR
    true = np.column_stack(
        [
            0.03 * np.log1p(years / 0.2),
            0.02 * shape_function("erf", series.epochs - slip, 0.15),
            0 * years,
        ]
    )
    series.values[:] += true
    terms = fit_transients(
        series, Trajectory([quake], [], [YEAR]), [(quake, "postseismic"), (slip + 20, "slow_slip")]
    )
    assert [(term.component, term.shape) for term in terms] == [("E", "log"), ("N", "erf")]
    assert np.abs(curves(terms, series.epochs) - true).max() < 2e-3
    assert terms[1].event == pytest.approx(slip, abs=5)


@pytest.mark.parametrize("flicker", [0.0, 4e-3])
def test_velocity_errors_match_the_actual_ones(flicker):
    random = np.random.default_rng(3)
    ratios = velocity_ratios([flicker_series(random, 120, 14, flicker) for _ in range(40)])
    assert 0.8 < np.sqrt(np.mean(np.square(ratios))) < 1.25


def test_the_noise_amplitudes_are_recovered():
    (errors,) = velocity_errors([(flicker_series(np.random.default_rng(4), 3650, 1, 4e-3), ANNUAL)])
    assert [each.index for each in errors] == pytest.approx([-1] * 3, abs=0.31)
    assert errors[0].power_law == pytest.approx(4e-3, rel=0.25)
    assert errors[0].white == pytest.approx(1e-3, rel=0.3)


@pytest.fixture
def tainan(shared):
    table = read_station_series(shared / "real/series/CKSV_igs.xyz")
    positions, sigmas = table.filter(regex="^._m").to_numpy(), table.filter(like="sigma").to_numpy()
    axes = local_axes(positions[0])
    return StationSeries(
        table["epoch"].to_numpy(),
        (positions - positions[0]) @ axes.T,
        np.sqrt(sigmas**2 @ axes.T**2),
    )


def test_the_real_earthquake_of_february_2016_is_found_unaided(tainan):
    breaks = detect_breaks(tainan, Trajectory(periods_days=[YEAR, YEAR / 2]))
    assert to_iso(max(breaks, key=lambda each: each.score).epoch) == "2016-02-06T00:00:00"


def test_its_post_seismic_curve_is_that_of_itrf2020(tainan, shared):
    published = list(
        read_postseismic(shared / "real/models/ITRF2020-psd-gnss.snx")
        .query("code == 'CKSV'")
        .itertuples()
    )
    quake = published[0].event
    terms = fit_transients(
        tainan.without_blunders(),
        Trajectory([quake], [], [YEAR, YEAR / 2]),
        [(quake, "postseismic")],
    )
    difference = (curves(terms, tainan.epochs) - curves(published, tainan.epochs))[
        tainan.epochs > quake
    ]
    print(
        "RMS and largest difference (mm):",
        1e3 * np.sqrt(np.mean(difference**2, axis=0)),
        1e3 * np.abs(difference).max(axis=0),
    )
    assert np.sqrt(np.mean(difference**2, axis=0)).max() < 4e-3
