"""Whole campaigns against their truth."""

import os
import shutil
import subprocess
import sys

import accuracy
import numpy as np
import pandas as pd
from commands import run_here, table, trf, without_gnss_breaks

from trfcore.campaign.fingerprints import HOME
from trfcore.formats.sinex.reader import read_sinex

LIMITS = {
    "rms_mm": 0.9,
    "rms_mm_yr": 0.5,
    "origin_mm": 1.2,
    "origin_mm_yr": 0.7,
    "scale_mm": 0.7,
    "scale_mm_yr": 0.35,
    "rotation_mm": 0.6,
    "rotation_mm_yr": 0.3,
    "segments_missing": 0,
}


def test_the_outside_simulation_is_recovered_and_its_breaks_can_be_found(shared, tmp_path):
    folder = shutil.copytree(
        shared / "campaigns/four", tmp_path / "four", copy_function=shutil.copyfile
    )
    folder.chmod(0o755)
    results, truth = run_here(folder / "config.yaml", tmp_path / "results"), folder / "truth"
    errors = accuracy.frame_errors(results, truth)
    assert {name: errors[name] for name, limit in LIMITS.items() if not errors[name] <= limit} == {}
    edits = accuracy.editing(results, truth)
    assert edits["blunders_found"] >= 0.95 * edits["blunders"]
    assert edits["good_rejected_percent"] <= 1
    assert edits["worst_sigma_factor_percent"] <= 20
    assert edits["bad_ties_used"] == 0
    assert edits["good_ties_doubted"] <= 3

    run_here(without_gnss_breaks(folder / "config.yaml"), results, "stacks")
    found = accuracy.detection(results / "gnss/discontinuities.snx", folder / "soln.snx")
    print(errors, edits, found)
    assert found["breaks_found"] >= 0.85 * found["breaks"]
    assert found["breaks_false"] <= 2


def test_real_igs_solutions_give_the_velocities_of_itrf2014(shared, tmp_path):
    results = run_here(shared / "campaigns/igs/config.yaml", tmp_path)
    medians = accuracy.velocity_agreement(results, shared / "real/frames/ITRF2014_GNSS.SSC.txt")
    assert medians["stations"] > 300
    assert max(medians["east_mm_yr"], medians["north_mm_yr"]) <= 0.55
    assert medians["up_mm_yr"] <= 1.4


def test_plain_snakemake_in_a_clone_runs_the_demo(tmp_path):
    for folder in ("trfcore", "workflow", "config"):
        shutil.copytree(HOME / folder, tmp_path / folder)
    shutil.copy(HOME / "Snakefile", tmp_path)
    done = subprocess.run(
        [sys.executable, "-m", "snakemake", "--cores", "2"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    results = tmp_path / "results"
    assert "simulated" in (results / "report.html").read_text()
    errors = accuracy.frame_errors(results, results / "simulated/truth")
    assert errors["segments_missing"] == 0
    assert errors["error_over_sigma_mm"] < 1.5
    assert errors["error_over_sigma_mm_yr"] < 1.5

    said = trf("demo", "--results", results)
    assert "simulated" in said
    assert "Nothing to do" in said
    assert str(results / "report.html") in said


def test_a_run_writes_only_under_its_results_folder(campaign, tmp_path):
    home, here = tmp_path / "home", tmp_path / "here"
    home.mkdir()
    here.mkdir()
    before = set(campaign.rglob("*"))
    environment = os.environ | {"HOME": str(home)}
    trf("run", campaign / "config.yaml", "epochs", "--results", "out", cwd=here, env=environment)
    assert set(table(here / "out/gnss/weights.csv")["centre"]) == {"gna", "gnb"}
    assert not (here / "out/gnss/frame.snx").exists()
    assert [path.name for path in here.iterdir()] == ["out"]
    assert not list(home.iterdir())
    assert set(campaign.rglob("*")) == before


def test_the_sinex_frame_has_its_blocks_and_the_numbers_of_the_table(small_run):
    lines = (small_run / "frame.snx").read_text().splitlines()
    titles = {line.split()[0][1:] for line in lines if line.startswith("+")}
    assert titles >= {
        *("FILE/REFERENCE", "SITE/ID", "SITE/RECEIVER", "SITE/ANTENNA", "SITE/GPS_PHASE_CENTER"),
        *("SITE/ECCENTRICITY", "SOLUTION/EPOCHS", "SOLUTION/ESTIMATE", "SOLUTION/APRIORI"),
        "SOLUTION/MATRIX_ESTIMATE",
    }
    assert lines[0].startswith("%=SNX 2.02 ")
    assert max(map(len, lines)) <= 80

    sinex, frame = read_sinex(small_run / "frame.snx"), table(small_run / "frame.csv")
    assert sinex.reference["OUTPUT"] == "simulated"
    assert int(lines[0][60:65]) == len(sinex.estimate)
    columns = accuracy.POSITION + accuracy.VELOCITY
    values, sigmas = frame[columns].to_numpy(), frame[[f"sigma_{c}" for c in columns]].to_numpy()
    given = np.isfinite(values)
    np.testing.assert_allclose(sinex.estimate, values[given], rtol=0, atol=1e-7)
    np.testing.assert_allclose(
        np.sqrt(sinex.estimate_matrix.values.diagonal()), sigmas[given], atol=1e-7
    )


def test_the_combined_eop_match_the_truth_within_their_sigmas(small_run, small_campaign):
    true = pd.read_csv(small_campaign.with_name("truth") / "eop.csv")
    both = table(small_run / "eop.csv").merge(true, on="epoch", suffixes=("", "_true"))
    for name in ("xp_mas", "yp_mas", "ut1_utc_ms", "lod_ms"):
        errors = ((both[name] - both[f"{name}_true"]) / both[f"sigma_{name}"]).dropna()
        assert len(errors) >= 26
        assert 0.6 < np.sqrt(np.mean(errors**2)) < 1.5, name
