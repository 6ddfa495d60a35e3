"""`trf explain` and `trf diff`."""

import pytest
from commands import run_here, table, trf_here, vary

from trfcore.errors import TrfError


def test_a_station_s_story_has_what_the_simulation_did_to_it(small_run, small_campaign):
    truth = small_campaign.with_name("truth")
    blunder = table(truth / "outliers.csv").query("technique == 'gnss'").iloc[0]
    (history,) = trf_here("explain", blunder["code"].lower(), "--results", small_run, "--json")
    assert [line[:3] for line in history["centres"]] == ["gna", "gnb"]
    assert any(
        line.startswith(blunder["epoch"][:10]) and "disagree" in line
        for line in history["rejections"]
    )

    struck = small_campaign.with_name("psd.snx").read_text().partition("ALOG_E ")[2][:4]
    said = trf_here("explain", struck, "--results", small_run)
    for part in (
        "jump and change of velocity: Simulated earthquake",
        "post-seismic logarithm in east",
        "Datum",
    ):
        assert part in said
    assert "; misses by" in trf_here("explain", "G000", "--results", small_run)
    assert "rejected" in trf_here(
        "explain", table(truth / "bad_ties.csv")["code"][0], "--results", small_run
    )
    with pytest.raises(TrfError, match="Did you mean"):
        trf_here("explain", "G00", "--results", small_run)
    with pytest.raises(TrfError, match="holds no finished frame"):
        trf_here("explain", "G000", "--results", truth)


def test_a_diff_names_the_change_and_what_it_did(campaign, finished):
    before, config = finished / "results", campaign / "config.yaml"
    assert "No station moved" in trf_here("diff", before, campaign / "results")

    found = trf_here(
        "diff",
        before,
        run_here(vary(config, {"datum.scale": "reference"}), campaign / "results"),
        "--json",
    )
    assert found["config"] == [{"key": "datum.scale", "a": ["slr"], "b": ["reference"]}]
    # The simulated reference is 7 mm too large, and SLR 3 mm too small.
    assert found["datum"][0]["scale_ppb"] == pytest.approx(10 / 6.378, abs=0.3)
    assert found["inputs"] == []

    struck = (campaign / "psd.snx").read_text().partition("ALOG_E ")[2][:4]
    results = run_here(
        vary(config, {"datum.scale": ["slr"], "models.psd": []}), campaign / "results"
    )
    found = trf_here("diff", before, results, "--json")
    assert found["inputs"] == [{"file": "psd.snx", "change": "only in A"}]
    assert struck in [row["code"] for row in found["stations"][:2]]
    assert "models.psd" in trf_here("diff", before, results)
