"""Models reach their stations, what reaches none is named, and problems are said first."""

import gzip
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import yaml
from commands import run_here, table, vary
from dense import network

from trfcore.campaign.early_problems import problems_so_far
from trfcore.cli.running import Target, _close
from trfcore.formats.frames import read_frame_table
from trfcore.formats.sinex.conversion import from_frame_table
from trfcore.formats.sinex.document import Header
from trfcore.formats.sinex.writer import write_sinex
from trfcore.geodesy.ellipsoid import from_local
from trfcore.geodesy.segments import break_aliases
from trfcore.normals.frame import POSITION, POSITION_SIGMA, VELOCITY, VELOCITY_SIGMA
from trfcore.results.folder import ResultsFolder
from trfcore.results.histories import histories
from trfcore.results.problems import problems
from trfcore.results.summary import _unmatched_tie_points

START, QUAKE = 58849.5, 58800.0
CODES = ["TWIN", "MAIN", "JUMP", "S003", "S004", "S005", "S006", "S007"]
POSITIONS = network(np.random.default_rng(3), 8)
POSITIONS[0] = POSITIONS[1]


def stations(epoch, positions, sigma=1e-3):
    domes = ["10001M001", *(f"{10001 + i}M001" for i in range(7))]
    frame = pd.DataFrame({"code": CODES, "point": "A", "soln": 1, "domes": domes, "letter": "R"})
    frame = frame.assign(description="", start=epoch - 0.5, end=epoch + 0.5, epoch=epoch)
    frame[POSITION], frame[POSITION_SIGMA], frame[VELOCITY + VELOCITY_SIGMA] = (
        positions,
        sigma,
        np.nan,
    )
    return frame


def write(path, frame):
    header = Header(start=frame["start"].min(), end=frame["end"].max(), letter="R")
    write_sinex(path, replace(from_frame_table(frame, path), header=header))


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    """Three simulated years. MAIN, whose model has no DOMES number, observes in the first only."""
    folder, random = tmp_path_factory.mktemp("models"), np.random.default_rng(1)
    for k, epoch in enumerate(START + 60 * np.arange(18)):
        local = random.normal(0, 2e-4, (8, 3))
        local[:2, 0] += 0.2 * np.log1p((epoch - QUAKE) / 365.25 / 0.5)
        local[2, 2] += 0.04 * (epoch > 59400)
        frame = stations(epoch, POSITIONS + from_local(POSITIONS, local))
        write(folder / f"day{k:02d}.snx", frame if k < 6 else frame.drop(1))
    hour = stations(START + 100, POSITIONS + random.normal(0, 5e-3, (8, 3)), 5e-3)
    write(folder / "day_baseline.snx", hour[3:5].assign(start=START + 99.98, end=START + 100.02))
    row = "     1 UT1    ---- --    1 20:010:68400 ms   2 -1.7454000000E+02 7.0E-03"
    for k in range(5):
        (folder / f"day_int{k}.snx").write_text(
            f"+SOLUTION/ESTIMATE\n{row}{k}\n-SOLUTION/ESTIMATE\n"
        )
    reference = stations(START, POSITIONS).assign(start=50000.0, end=60500.0)
    reference[VELOCITY], reference[VELOCITY_SIGMA] = 0.0, 1e-4
    write(folder / "reference.snx", reference[3:])
    (folder / "psd.dat").write_text(
        "".join(
            f" {code}  A --------- 19:317:00000 E 1  200.00  0.5000\n{' ' * 32}N 0\n{' ' * 32}U 0\n"
            for code in ("MAIN", "GONE")
        )
    )
    spans = ("1 R 00:000:00000 21:185:00000", "2 R 21:185:00000 00:000:00000")
    rows = "".join(
        f" {name}    {span} P -\n" for name in ("JUMP  B", "LOST  A", "LOST  A") for span in spans
    )
    (folder / "soln.snx").write_text(f"+SOLUTION/DISCONTINUITY\n{rows}-SOLUTION/DISCONTINUITY\n")
    (folder / "exclude.csv").write_text("code,reason\nNONE,typo\n")
    loads = "".join(f"VOID,2020-0{month}-01,0,0,{month}\n" for month in range(1, 5))
    (folder / "loads.csv").write_text(f"code,epoch,east_mm,north_mm,up_mm\n{loads}")
    config = {
        "name": "first",
        "reference_epoch": 2021.0,
        "reference_frame": {"file": "reference.snx", "stations": [*CODES[3:], "MISS"]},
        "models": {
            "psd": "psd.dat",
            "discontinuities": "soln.snx",
            "loading": "loads.csv",
            "periods_days": [],
        },
        "outliers": {"exclude": "exclude.csv"},
        "identity": {"renames": [{"code": "IDLE", "to": "BUSY"}]},
        "techniques": {"vlbi": {"centres": {"one": {"files": "day*.snx"}}}},
    }
    (folder / "config.yaml").write_text(yaml.safe_dump(config))
    return run_here(folder / "config.yaml", folder / "results")


def test_a_model_reaches_its_twin_in_every_year_and_a_break_its_only_point(first):
    frame = table(first / "frame.csv").set_index("code")
    assert np.abs(frame.loc["TWIN", POSITION].to_numpy(float) - POSITIONS[0]).max() < 1e-3
    assert np.abs(frame.loc["TWIN", VELOCITY].to_numpy(float)).max() < 1e-3
    jump = np.linalg.norm(np.diff(frame.loc["JUMP", POSITION].to_numpy(), axis=0))
    assert jump == pytest.approx(0.04, abs=2e-3)
    (history,) = histories(ResultsFolder(first), "JUMP").values()
    (told,) = history["Jumps"]
    sizes = re.findall(r"(?:east|north|up) (-?[\d.]+)", told)
    assert np.linalg.norm(np.array(sizes, float)) == pytest.approx(40, abs=2)


def test_all_that_reaches_no_station_is_named_and_one_hour_sessions_are_no_bad_files(first):
    notes = table(first / "notes.csv")["note"]
    lost = [note.rpartition(": ")[2] for note in notes if "match no station" in note]
    assert sorted(lost) == ["GONE A", "IDLE", "LOST", "MISS", "NONE", "VOID"]
    assert notes.str.contains("discontinuities in soln.snx that match no").any()
    assert notes.str.contains("soln.snx.*repeated row").any()
    assert notes.str.contains("5 session.* UT1 .*day_int0.snx").any()
    assert table(first / "set_aside.csv").empty and not problems_so_far(first)


def test_breaks_stay_off_another_monument():
    listed = pd.DataFrame({"code": "ABCD", "point": ["B"], "start": -np.inf, "end": 5.0})
    assert break_aliases(listed, {("ABCD", "A"), ("ABCD", "B")}) == ([], [])
    aliases, (note,) = break_aliases(listed, {("ABCD", "A"), ("ABCD", "C")})
    assert not aliases and "not applied" in note
    assert break_aliases(listed, {("ABCD", ""), ("ABCD", "B")})[0] == [("ABCD", "B", "")]


def test_a_tie_point_of_no_station_and_weights_that_still_move_are_named(finished):
    ties = table(finished / "results/ties.csv").head(1).fillna("")
    stray = ties.assign(to_code="NONE", to_technique="", file="a.snx")
    assert _unmatched_tie_points(pd.concat([ties, stray])) == ["NONE (a.snx)"]
    weights = pd.DataFrame({"input": ["slr", "ties"], "converged": [False, True]})
    (text,) = problems(table(finished / "results/notes.csv"), {"slr": 1.0}, weights)
    assert "the variance factors of slr did not converge" in text


@pytest.mark.parametrize("form", ["snx", "csv", "h5"])
def test_a_result_serves_as_input_and_as_reference(first, form):
    own = f"results/frame.{form}"
    changes = {
        "reference_frame": {"file": own},
        "models.psd": "results/vlbi/psd.snx",
        "models.discontinuities": "results/vlbi/discontinuities.snx",
    }
    columns = ["code", "soln", "valid_from", "valid_to", *POSITION, *VELOCITY]
    for name, more in {"again": {}, "ready": {"techniques.vlbi": {"frame": own}}}.items():
        config = vary(first.parent / "config.yaml", changes | more, f"{name}.yaml")
        results = run_here(config, first.parent / name)
        found, expected = (table(each / "frame.csv")[columns] for each in (results, first))
        pd.testing.assert_frame_equal(found, expected, rtol=0, atol=2e-6)
        assert (results / "vlbi/psd.snx").read_text().count("ALOG_E") == 2


@pytest.mark.parametrize("target", [Target.ingest, Target.stacks, Target.frame])
def test_a_problem_comes_first_with_its_file(first, target, capsys):
    write(first.parent / "odd.snx", stations(START + 30, POSITIONS, sigma=2.0))
    files = {"techniques.vlbi.centres.one.files": ["day*.snx", "odd.snx"]}
    results = run_here(
        vary(first.parent / "config.yaml", files, "odd.yaml"), first.parent / "odd", target
    )
    _close(results, target, 0.0)
    lines = [line for line in capsys.readouterr().out.splitlines() if line[:1] in ("!", "M", "D")]
    assert lines[0].startswith("! Problem:") and "odd.snx: the stations' sigmas" in lines[0]
    assert "1 problem(s)" in lines[-1]


def test_a_code_of_five_characters_goes_through_as_it_came(campaign, finished):
    for path in [*campaign.glob("gnss/*/*"), *campaign.glob("ties/*"), *campaign.glob("*.snx")]:
        opener = gzip.open if path.suffix == ".gz" else open
        with opener(path, "rt") as file:
            text = file.read()
        with opener(path, "wt") as file:
            file.write(text.replace("G001", "G0011"))
    results = run_here(campaign / "config.yaml", campaign / "results")
    for name in ("frame.snx", "frame.csv"):
        before = read_frame_table(finished / "results" / name).replace("G001", "G0011")
        after = read_frame_table(results / name)
        assert after[["code", "domes"]].equals(before[["code", "domes"]])
        np.testing.assert_allclose(
            after.filter(regex="^[xyz]"), before.filter(regex="^[xyz]"), rtol=0, atol=1e-6
        )
    assert table(results / "notes.csv")["note"].str.contains("five characters").any()
