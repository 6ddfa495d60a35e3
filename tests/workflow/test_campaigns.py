"""Whole campaigns against their truth."""

import os
import re
import shutil

import accuracy
import numpy as np
import pandas as pd
import yaml
from commands import NO_ASSESSMENT, run_here, snakemake, table, trf, vary, without_gnss_breaks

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
    config = yaml.safe_load(
        (shared / "campaigns/igs/config.yaml").read_text().replace("../..", str(shared))
    )
    config["assessment"] = {
        "c04": str(shared / "real/series/eopc04_20.2022-now.csv"),
        "hindcast": 2023,
    }
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(config))
    results = run_here(tmp_path / "config.yaml", tmp_path / "results", "all")
    medians = accuracy.velocity_agreement(results, shared / "real/frames/ITRF2014_GNSS.SSC.txt")
    assert medians["stations"] > 300
    assert max(medians["east_mm_yr"], medians["north_mm_yr"]) <= 0.55
    assert medians["up_mm_yr"] <= 1.4

    pole = table(results / "assessment/eop_differences.csv").query(
        "quantity in ('xp_mas', 'yp_mas')"
    )
    assert len(pole) == 10
    assert pole["difference"].abs().max() < 0.2
    # Nine days without matrices support few diagnostics, and each of the others says why.
    page = (results / "report.html").read_text()
    for reason in (
        "too few for a spectrum",
        "it has no matrix",
        "a hindcast takes 5",
        "no segment has 10",
    ):
        assert reason in page


def test_plain_snakemake_in_a_clone_plans_the_demo_and_runs_a_campaign(tmp_path, finished):
    for folder in ("trfcore", "workflow", "config"):
        shutil.copytree(HOME / folder, tmp_path / folder)
    shutil.copy(HOME / "Snakefile", tmp_path)
    said = snakemake(tmp_path, "--dry-run")
    assert "Its data are simulated" in said
    assert "output: report.html" in said
    assert "Congratulations" in snakemake(tmp_path, "--lint")

    study = shutil.copytree(finished, tmp_path / "study")
    vary(study / "config.yaml", {"ties.threshold": 5, "assessment": NO_ASSESSMENT})
    given = ["--config", f"campaign={study}/config.yaml", f"results={study}/results"]
    assert "rule combine_techniques" in snakemake(tmp_path, *given)
    assert "simulated" in (study / "results/report.html").read_text()
    assert "Nothing to be done" in snakemake(tmp_path, *given)
    snakemake(tmp_path, "--report", tmp_path / "account.html", *given)
    assert "combine_techniques" in (tmp_path / "account.html").read_text()


def test_the_terminal_shows_stages_and_snakemake_only_on_request(campaign):
    (campaign / "results/slr/weights.csv").unlink()
    run = ["run", campaign / "config.yaml", "frame", "--results", campaign / "results"]
    said = trf(*run)
    assert re.search(r"Weighing centres +1/1", said)
    assert "Convergence: all iterations converged" in said
    assert "rule export_weights" not in said
    (campaign / "results/slr/weights.csv").unlink()
    assert "rule export_weights" in trf(*run, "--verbose")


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
