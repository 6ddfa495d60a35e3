import numpy as np
import pandas as pd
import pytest
from commands import table, trf_here

import trfcore
from trfcore.errors import TrfError
from trfcore.geodesy.epochs import to_iso
from trfcore.results.folder import ResultsFolder

LOCAL = ["east", "north", "up"]
VELOCITY, JUMP, COSINE, SINE = np.array([[20, -10, 2], [8, -12, 15], [1, 2, 4], [-2, 0.5, 3]])
#: 2012-01-01, and the times of a break (2015-01-01) and of an earthquake (2017-01-01).
START, BREAK, QUAKE = 55927.5, 57023.0, 57754.0
EPOCHS = START + 7 * np.arange(450)
YEARS = (EPOCHS[:, None] - START) / 365.25


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def simulated(more=0.0, rows=slice(None)):
    """Millimetres: a line, an annual wave, white noise of 1 mm, and more."""
    phase = 2 * np.pi * (EPOCHS[:, None] - 51544) / 365.25
    noise = np.random.default_rng(1).normal(size=(len(EPOCHS), 3))
    values = YEARS * VELOCITY + np.cos(phase) * COSINE + np.sin(phase) * SINE + noise + more
    columns = {f"{name}_mm": own for name, own in zip(LOCAL, values.T, strict=True)}
    pd.DataFrame({"epoch": to_iso(EPOCHS), **columns})[rows].to_csv("ABCD.csv", index=False)
    return values


def fitted(*options, file="ABCD.csv"):
    result = trf_here("series", file, *options, "--json")
    return {
        name: pd.DataFrame(it) if name != "notes" and isinstance(it, list) else it
        for name, it in result.items()
    }


def test_the_fit_is_a_plain_least_squares_with_the_break_found(tmp_path):
    after = EPOCHS[:, None] > BREAK
    values = simulated(after * JUMP + 50 * (np.arange(450) == 100)[:, None])
    fit = fitted("--periods", 365.25)
    assert fit["outliers"] == 1 and not fit["points"]["used"][100]
    assert abs(pd.Timestamp(fit["breaks"]["epoch"].item()) - pd.Timestamp("2015-01-01")).days < 7
    phase = 2 * np.pi * (EPOCHS[:, None] - 51544) / 365.25
    design = np.delete(np.hstack([YEARS, after, np.cos(phase), np.sin(phase), YEARS**0]), 100, 0)
    expected, squares = np.linalg.lstsq(design, np.delete(values, 100, 0))[:2]
    sigmas = np.sqrt(np.outer(np.linalg.inv(design.T @ design).diagonal(), squares / (449 - 5)))
    velocities, waves = fit["velocities"], fit["periodic"]
    jump, its_sigma = (
        fit["breaks"][[f"{it}{name}_mm" for name in LOCAL]].iloc[0] for it in ("", "sigma_")
    )
    np.testing.assert_allclose(
        [velocities["velocity_mm_yr"], jump, waves["cos_mm"], waves["sin_mm"]],
        expected[:4],
        atol=1e-6,
    )
    np.testing.assert_allclose(
        [velocities["sigma_formal_mm_yr"], its_sigma, waves["sigma_cos_mm"], waves["sigma_sin_mm"]],
        sigmas[:4],
        rtol=1e-6,
    )
    assert (abs(expected[0] - VELOCITY) < 4 * velocities["sigma_realistic_mm_yr"]).all()
    assert (tmp_path / "ABCD.csv.png").read_bytes().startswith(b"\x89PNG")


def test_an_earthquake_and_a_change_of_velocity(tmp_path):
    since_break, since_quake = (
        np.maximum(EPOCHS[:, None] - it, 0) / 365.25 for it in (BREAK, QUAKE)
    )
    decay = (1 - np.exp(-since_quake / 0.4)) * [30, 0, 0] + (since_quake > 0) * 100
    simulated(decay + since_break * [0, 6, 0] + (since_break > 0) * JUMP)
    options = ["--earthquake", "2017-01-01", "--velocity-break", "2015.0", "--no-detect"]
    assert "Post-seismic" in trf_here(
        "series", "ABCD.csv", *options, "--out", "fit", "--plot", "a.pdf"
    )
    ((_, term),) = table(tmp_path / "fit/transients.csv").iterrows()
    assert (term["component"], term["shape"]) == ("east", "exp")
    np.testing.assert_allclose(
        [term["amplitude_mm"], term["relaxation_years"]], [30, 0.4], rtol=0.15
    )
    found = table(tmp_path / "fit/velocities.csv")["velocity_mm_yr"]
    np.testing.assert_allclose(found, [*VELOCITY, 20, -4, 2], atol=0.5)
    breaks = table(tmp_path / "fit/breaks.csv")
    assert breaks[["kind", "reason"]].to_numpy().tolist() == [
        ["velocity", "given"],
        ["position", "earthquake"],
    ]
    np.testing.assert_allclose(
        breaks[[f"{name}_mm" for name in LOCAL]], [JUMP, [100] * 3], atol=1.5
    )
    assert (tmp_path / "a.pdf").read_bytes().startswith(b"%PDF")


def test_lists_give_the_station_s_breaks_and_terms(tmp_path):
    since = np.maximum(EPOCHS[:, None] - QUAKE, 0) / 365.25
    simulated(np.log1p(since / 0.5) * [20, 0, 0] + (EPOCHS[:, None] > BREAK) * JUMP)
    (tmp_path / "soln.snx").write_text(
        "+SOLUTION/DISCONTINUITY\n ABCD  A    1 P 00:000:00000 15:001:00000 P - new radome\n"
        " ABCD  A    2 P 15:001:00000 00:000:00000 P -\n-SOLUTION/DISCONTINUITY\n"
    )
    (tmp_path / "psd.dat").write_text(
        " ABCD  A 12345M001 17:001:00000 E 1   20.00  0.5000                    GPS\n"
        f"{'':32}N 0\n{'':32}U 0\n"
    )
    fit = fitted("--discontinuities", "soln.snx", "--psd", "psd.dat", "--no-detect")
    assert list(fit["breaks"]["reason"]) == ["new radome", "earthquake"]
    np.testing.assert_allclose(fit["velocities"]["velocity_mm_yr"], VELOCITY, atol=0.25)


def test_a_short_series_says_what_it_cannot_give():
    simulated(rows=slice(5))
    fit = fitted()
    assert fit["periodic"].empty and not fit["noise"]["power_law_mm"].any()
    assert sum("too short" in note for note in fit["notes"]) == 3
    with pytest.raises(TrfError, match="2030-01-01T00:00:00 is outside the series"):
        fitted("--break", "2030.0")
    simulated(rows=slice(2))
    with pytest.raises(TrfError, match="too few"):
        fitted()


def test_a_lasting_change_of_antenna_height_is_a_break(tmp_path):
    heights = np.where((np.arange(30) >= 20) | (np.arange(30) == 5), 0.05, 0)
    rows = [
        f"ABCD 20JAN02 2020.0027 {58850 + day} 2086 4 0.0 0.0 {-height} {height} 0.001 0.001 0.003 0 0 0\n"
        for day, height in enumerate(heights)
    ]
    (tmp_path / "a.tenv").write_text("".join(rows))
    breaks = fitted(file="a.tenv")["breaks"]
    assert breaks[["epoch", "reason"]].to_numpy().tolist() == [
        ["2020-01-22T00:00:00", "antenna height"]
    ]
    assert breaks["up_mm"].item() == pytest.approx(-50)


def test_a_run_s_residuals_are_exported(small_run, tmp_path):
    rows = ResultsFolder(small_run).stack("gnss").residuals
    code = rows["code"][rows["reason"] != ""].iloc[0]
    own = rows[(rows["code"] == code) & (rows["reason"] == "")].sort_values("epoch")
    for layout in ("tenv3", "tms"):
        said = trf_here(
            "residuals",
            "out",
            "--results",
            small_run,
            "--format",
            layout,
            "--stations",
            f"{code},NONE",
        )
        series = trfcore.read_table(tmp_path / f"out/gnss/{code}.{layout}")
        np.testing.assert_allclose(series[[f"{name}_m" for name in LOCAL]], own[LOCAL], atol=1e-6)
        assert "no residuals of NONE" in said and "simulated" in said
    frame = table(small_run / "gnss/frame.csv").set_index("code")
    assert abs(series["x_m"][0] - frame.loc[[code], "x_m"].iloc[-1]) < 1
    trf_here("residuals", "all", "--results", small_run)
    assert {path.stem for path in (tmp_path / "all/gnss").iterdir()} == set(frame.index)


def test_three_series_of_lhasa_give_one_velocity(shared):
    fits = [fitted(file=shared / f"real/series/LHAS.{it}") for it in ("tenv", "tenv3", "series")]
    values, sigmas = (
        np.array([fit["velocities"][name] for fit in fits])
        for name in ("velocity_mm_yr", "sigma_realistic_mm_yr")
    )
    print(values.round(2), sigmas.round(2), *(fit["breaks"].to_string() for fit in fits), sep="\n")
    assert (np.ptp(values, axis=0) < sigmas.min(axis=0)).all()
