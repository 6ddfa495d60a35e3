import re

import numpy as np
import pandas as pd
import pytest
from commands import table, trf_here
from dense import LeastSquares, assert_same_matrix, network, similarity
from frames import SIGMAS, T0, YEAR, noisy, states, truth

import trfcore
from trfcore.assess.alignment import align
from trfcore.assess.plates import Region, assess_plates, pole
from trfcore.assess.propagation import fix_to_plate
from trfcore.assess.published import to_published
from trfcore.errors import TrfError
from trfcore.geodesy.epochs import from_decimal_year
from trfcore.normals.frame import POSITION, VELOCITY
from trfcore.simulate.motion import build_motion
from trfcore.simulate.network import random_network
from trfcore.simulate.scenario import Scenario
from trfcore.simulate.schedule import Span

AUSTRALIA = np.array([1.5038, 1.1856, 1.2130])
W = ["wx_mas_yr", "wy_mas_yr", "wz_mas_yr"]


def test_itrf2014_becomes_etrf2000_as_published():
    brussels = np.array([[4027894.006, 307045.600, 4919474.910, -0.0136, 0.0169, 0.0102]])
    start = states(brussels, epoch=from_decimal_year(2010.0))
    result = to_published(start, "itrf2014", "ETRF2000")[0]
    np.testing.assert_allclose(
        result.positions[0], [4027894.3394, 307045.2875, 4919474.6479], rtol=0, atol=1e-4
    )
    # Belgium is all but at rest in the ETRF, and transforming commutes with moving in time.
    assert np.abs(result.values[0, 3:]).max() < 1e-3
    later = from_decimal_year(2030.0)
    np.testing.assert_allclose(
        to_published(start.at(later), "ITRF2014", "ETRF2000")[0].values,
        result.at(later).values,
        rtol=0,
        atol=1e-5,
    )


def test_itrf2020_becomes_itrf2014_by_the_iers_parameters():
    values = truth(np.random.default_rng(0), 4)
    result = to_published(states(values, epoch=from_decimal_year(2015.0)), "ITRF2020", "ITRF2014")[
        0
    ]
    expected = np.hstack(
        [[-1.4e-3, -0.9e-3, 1.4e-3] - 0.42e-9 * values[:, :3], [[0, -1e-4, 2e-4]] * 4]
    )
    np.testing.assert_allclose(result.values - values, expected, rtol=0, atol=1e-7)
    with pytest.raises(TrfError, match="Did you mean ITRF2014"):
        to_published(result, "ITRF214", "ITRF2020")
    for vague in ("WGS 84", "ETRS89", "SIRGAS 2000"):
        with pytest.raises(TrfError, match="no time-dependent transformation"):
            to_published(result, "ITRF2020", vague)
    back = to_published(result, "IGb14", "IGS20")[0]
    np.testing.assert_allclose(back.values, values, rtol=0, atol=1e-7)


@pytest.mark.parametrize("full", [True, False])
def test_optimal_alignment_is_the_joint_adjustment_and_the_standard_one_keeps_the_shape(full):
    random = np.random.default_rng(1)
    values = truth(random, 9)
    design = np.zeros((9, 2, 3, 2, 7))
    design[:, 0, :, 0] = design[:, 1, :, 1] = similarity(values[:, :3]).reshape(9, 3, 7)
    design = design.reshape(54, 14)
    own = noisy(random, values + (design @ random.normal(0, 0.01, 14)).reshape(9, 6))
    own = own if full else states(own.values, sigmas=SIGMAS * random.uniform(1, 2, (9, 6)))
    reference = noisy(random, values[:6])
    plain = LeastSquares()
    plain.observe(
        {"x": np.eye(54), "p": -design}, own.values - values, np.linalg.inv(own.covariance())
    )
    plain.observe(
        {"x": np.eye(54)[:36]}, reference.values - values[:6], np.linalg.inv(reference.source)
    )
    plain.solve()

    optimal, standard = (align(own, reference, each, threshold=99)[0] for each in (True, False))
    np.testing.assert_allclose((optimal.values - values).ravel(), plain["x"], rtol=0, atol=1e-8)
    expected = plain.covariance(["x"])
    assert_same_matrix(optimal.covariance(), expected if full else np.diag(expected.diagonal()))
    np.testing.assert_allclose(
        (standard.values - own.values).ravel(), design @ plain["p"], rtol=0, atol=1e-8
    )
    gain = 1 - optimal.variances() / standard.variances()
    # Without correlations, the reference says nothing more of the stations that it lacks.
    helped = len(values) if full else len(reference.values)
    assert (gain[:helped] > 1e-3).all()
    np.testing.assert_allclose(gain[helped:], 0, atol=1e-9)


def test_a_frame_is_moved_to_where_the_stations_truly_were(small_run, small_campaign, tmp_path):
    scenario = Scenario.model_validate_json(
        (small_campaign.parent / "truth/scenario.json").read_text()
    )
    motion, epoch = build_motion(scenario, random_network(scenario)), from_decimal_year(2021.75)
    true = motion.positions(np.arange(len(motion.network.code)), Span(epoch - 0.5, epoch + 0.5))
    struck = motion.network.code[motion.earthquake]

    def misses(*options):
        trf_here(
            "transform", small_run / "frame.h5", tmp_path / "out.csv", "--epoch", 2021.75, *options
        )
        moved = table(tmp_path / "out.csv").set_index("code")
        rows = [motion.network.code.tolist().index(code) for code in moved.index]
        return moved, (moved[POSITION] - true[rows]).abs().max(axis=1)

    moved, linear = misses()
    assert moved.index.is_unique
    assert set(moved["models"]) == {"linear"}
    moved, whole = misses("--psd", small_campaign.with_name("psd.snx"))
    assert linear[struck[0]] > 0.015 > whole[struck[0]]
    assert whole.median() < 0.005
    assert moved[VELOCITY].isna().all(axis=None)


def test_propagation_carries_the_covariance_and_the_output_says_what_it_is(small_run, tmp_path):
    source = trfcore.read(small_run / "gnss/frame.snx")
    trf_here("transform", small_run / "gnss/frame.snx", tmp_path / "out.snx", "--epoch", 2030)
    result, before = trfcore.read(tmp_path / "out.snx"), source.parameters.reset_index()
    key = ["type", "code", "soln"]
    rows = result.parameters[key].merge(before, on=key)
    years = (pd.Timestamp("2030-01-01") - before["epoch"][0]) / pd.Timedelta(days=YEAR)
    move = np.eye(len(before))[rows["index"]]
    # Each position's velocity is three rows on.
    positions = np.flatnonzero(rows["type"].str.startswith("STA"))
    move[positions, rows["index"][positions] + 3] = years
    np.testing.assert_allclose(
        result.parameters["estimate"], move @ before["estimate"], rtol=0, atol=1e-7
    )
    assert_same_matrix(result.covariance(), move @ source.covariance() @ move.T)
    text = (tmp_path / "out.snx").read_text()
    for line in ("Frame: that of frame.snx", "Epoch: 2030-01-01T00:00:00", "Models: linear"):
        assert line in text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ([], "give --epoch"),
        (["--to", "ETRF2000"], "--to needs --from"),
        (["--epoch", 2020, "--periodic"], "has no periodic terms"),
        (["--plate", "w:1,2", "--plate-epoch", 2020], "is not w:WX,WY,WZ"),
    ],
)
def test_a_transformation_that_cannot_be_made_is_refused(small_run, tmp_path, options, message):
    with pytest.raises(TrfError, match=message):
        trf_here("transform", small_run / "frame.snx", tmp_path / "out.csv", *options)
    assert not (tmp_path / "out.csv").exists()


def plate(random, second=AUSTRALIA):
    positions = network(random, 40)
    vectors = np.where(positions[:, 2:] > 0, second, AUSTRALIA) * np.pi / 180 / 3.6e6
    velocities = np.cross(vectors, positions) + random.normal(0, SIGMAS[3], (40, 3))
    return np.hstack([positions, velocities + 0.01 * positions / 6371e3])


def test_rigidity_is_granted_at_its_stated_rate_and_refused_to_two_plates():
    halves = {"south": Region(box=[-180, -90, 180, 0]), "north": Region(box=[0, 0, 360, 90])}
    random = np.random.default_rng(2)
    found = [assess_plates(states(plate(random)), halves).tables for _ in range(30)]
    assert sum(each["plate_rigidity"]["one_rigid_plate"][0] for each in found) >= 25
    errors = [
        (each["plates"][W].to_numpy() - AUSTRALIA) / each["plates"].filter(like="sigma").to_numpy()
        for each in found
    ]
    assert 0.8 < np.sqrt(np.mean(np.square(errors))) < 1.25
    two = assess_plates(states(plate(random, AUSTRALIA + 0.02)), halves)
    assert not two.tables["plate_rigidity"]["one_rigid_plate"][0]


def test_a_plate_fixed_frame_keeps_the_heights_alone():
    values = plate(np.random.default_rng(3))
    fixed = fix_to_plate(states(values).at(T0 + 10 * YEAR), AUSTRALIA, T0)
    rising = 0.01 * values[:, :3] / 6371e3
    assert np.abs(fixed.values[:, 3:] - rising).max() < 4 * SIGMAS[3]
    np.testing.assert_allclose(fixed.at(T0).positions, values[:, :3], rtol=0, atol=1e-8)
    assert list(pole(AUSTRALIA).values()) == pytest.approx([32.35, 38.25, 0.630], abs=0.005)


def test_itrf2014_gives_the_australian_plate(shared):
    frame = shared / "real/frames/ITRF2014_GNSS.SSC.txt"
    found = trf_here("plates", frame, "australia=box:112,-44,155,-10", "nowhere=XXXX", "--json")
    np.testing.assert_allclose(
        [found["plates"][0][name] for name in W], AUSTRALIA, rtol=0, atol=0.02
    )
    assert "nowhere: 0 site(s)" in found["notes"][0]


def test_a_real_table_says_where_its_segments_or_models_leave_doubt(shared, tmp_path):
    frame, out, models = (
        shared / "real/frames/IGS14.ssc",
        tmp_path / "out.ssc",
        shared / "real/models",
    )
    doubt = r"between two segments.*KOKB"
    assert re.search(doubt, trf_here("transform", frame, out, "--epoch", 2002.781))
    listed = trf_here(
        "transform", frame, out, "--epoch", 2002.781, "--discontinuities", models / "soln.snx"
    )
    assert not re.search(doubt, listed)
    assert "that of IGS14.ssc; linear STATION POSITIONS AT EPOCH 2002.78" in out.read_text()
    with pytest.raises(TrfError, match="for none of the stations"):
        trf_here(
            "transform", frame, out, "--epoch", 2020, "--psd", models / "ITRF2020-psd-vlbi.dat"
        )
    with pytest.raises(TrfError, match="would pull a station's segments apart"):
        trf_here("transform", frame, out, "--align", frame, "--optimal")
    day = shared / "real/igs_daily/igs22P22232.ssc"
    assert re.search(
        "Left out: the parameters .*XPO",
        trf_here("transform", day, tmp_path / "day.snx", "--align", frame),
    )
    # The day's scale is half a ppb off, which the alignment takes out.
    before, after = (
        trf_here("compare", frame, each, "--json") for each in (day, tmp_path / "day.snx")
    )
    assert abs(after["scale_ppb"]) < after["sigma_scale_ppb"] < before["scale_ppb"] / 3
