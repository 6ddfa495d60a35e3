"""Bad input ends in one message, a non-zero exit, and no result that looks whole."""

import gzip
import shutil
from pathlib import Path

import pytest
from commands import assert_same_frame, run_here, trf, vary

from trfcore.errors import DatumError, InputError


def fails(campaign):
    said = trf(
        "run", campaign / "config.yaml", "frame", "--results", campaign / "results", succeeds=False
    )
    assert said.count("Error") == 1, said
    return said


def test_a_damaged_file_is_named_and_outdated_results_are_set_aside(campaign, finished):
    vary(campaign / "config.yaml", {"bad_files.action": "stop"})
    path = sorted(campaign.glob("gnss/gnb/*"))[3]
    lines = gzip.decompress(path.read_bytes()).decode().splitlines()
    number = next(i for i, line in enumerate(lines) if line.startswith("+SOLUTION/MATRIX")) + 5
    lines[number] = lines[number][:13] + "NaN".rjust(21) + lines[number][34:]
    path.write_bytes(gzip.compress("\n".join(lines).encode()))

    said = fails(campaign)
    assert f"{path.name}, line {number + 1}:" in said
    assert path.name in Path(said.partition("The job's log: ")[2].strip()).read_text()
    assert not list(campaign.glob("results/frame.*")) + list(campaign.glob("results/gnss/frame.*"))
    assert (campaign / "results/slr/frame.snx").exists()
    assert_same_frame(campaign / "results/outdated", finished / "results")


def test_a_missing_file_is_named_before_any_job(campaign):
    (campaign / "reference.snx").unlink()
    assert "reference_frame.file: no file matches 'reference.snx'" in fails(campaign)
    assert not (campaign / "results/logs").exists()


def test_an_unknown_key_is_named_before_any_job(campaign):
    shutil.rmtree(campaign / "results")
    vary(campaign / "config.yaml", {"outliers.treshold": 3})
    assert "outliers.treshold: unknown key. Did you mean 'threshold'?" in fails(campaign)
    assert not (campaign / "results").exists()


def test_too_few_ties_are_named(campaign):
    for tie in sorted((campaign / "ties").iterdir())[1:]:
        tie.unlink()
    assert "the techniques cannot be joined" in fails(campaign)
    assert not (campaign / "results/frame.snx").exists()


def test_too_few_core_stations_are_named(campaign):
    vary(campaign / "config.yaml", {"reference_frame.stations": ["G000", "G001"]})
    with pytest.raises(DatumError, match="cannot carry a datum"):
        run_here(campaign / "config.yaml", campaign / "results")


def test_a_file_given_twice_is_refused(campaign):
    path = sorted(campaign.glob("gnss/gna/*"))[0]
    shutil.copy(path, campaign / "gnss/gna/copy.snx.gz")
    with pytest.raises(InputError, match="is the same file as"):
        run_here(campaign / "config.yaml", campaign / "results")
