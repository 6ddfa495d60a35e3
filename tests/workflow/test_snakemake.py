"""What a Snakemake user expects: a graph, overrides, and rules of their own."""

import json
import re
import shutil

import numpy as np
from commands import snakemake, table, trf

from trfcore import SNAKEFILE
from trfcore.campaign.fingerprints import HOME


def recorded(campaign):
    return json.loads((campaign / "results/provenance.json").read_text())["config"]


def test_looking_shows_the_graph_and_moves_no_result(campaign):
    given = ["-s", SNAKEFILE, "--config", "campaign=config.yaml", "reference_epoch=2019"]
    graph = snakemake(campaign, "--rulegraph", "mermaid-js", *given)
    names = dict(re.findall(r"(id\d+)\[(\w+)\]", graph))
    edges = {(names[a], names[b]) for a, b in re.findall(r"(id\d+) --> (id\d+)", graph)}
    path = "ingest_files combine_centres accumulate stack combine_techniques export_frame report"
    assert edges >= set(zip(path.split(), path.split()[1:], strict=False))
    (campaign / "results/frame.snx").unlink()
    # Snakemake takes any unambiguous start of an option.
    said = snakemake(campaign, "frame", "--dry-r", *given)
    assert re.search(r"rule combine_techniques:\n +input: cache/stack/gnss", said)
    assert (campaign / "results/frame.csv").is_file()
    assert not (campaign / "results/outdated").exists()


def test_small_jobs_are_grouped_and_a_rule_answers_to_its_former_name(campaign):
    given = ["--config", "campaign=config.yaml", "models={detect_discontinuities: true}"]
    said = snakemake(
        campaign,
        "-n",
        "-s",
        SNAKEFILE,
        *given,
        "results=new",
        "--set-resources",
        "survey:mem_mb=777",
    )
    groups = {"ingest", "epochs", "accumulate", "accumulate_again", "export_weights"}
    assert set(re.findall(r"Group job (\w+)", said)) == groups
    assert "mem_mb=777," in re.search(r"rule detection:.*?resources: .*?\n", said, re.S)[0]


def test_an_unknown_key_stops_snakemake(campaign):
    given = ["--configfile", "config.yaml", "--config", "tie={threshold: 3}"]
    said = snakemake(campaign, "-s", SNAKEFILE, *given, succeeds=False)
    assert "tie: unknown key. Did you mean 'ties'?" in said


def test_a_snakefile_of_one_s_own_gets_the_overridden_frame(campaign):
    shutil.copytree(HOME / "examples/own-rule", campaign, dirs_exist_ok=True)
    (campaign / "more.yaml").write_text("name: 0012\nreference_epoch: 2018\n")
    snakemake(
        campaign,
        *("--configfile", "more.yaml"),
        *("--config", "campaign=config.yaml", "reference_epoch=2019", "user={stations: 3}"),
    )
    summary = json.loads((campaign / "results/summary.json").read_text())
    assert (summary["name"], summary["reference_epoch"]) == ("0012", 2019)
    frame, fastest = (table(campaign / f"results/{name}.csv") for name in ("frame", "fastest"))
    speeds = 1e3 * np.sqrt(frame["vx_m_yr"] ** 2 + frame["vy_m_yr"] ** 2 + frame["vz_m_yr"] ** 2)
    assert len(fastest) == 3
    assert abs(fastest["speed_mm_yr"][0] - speeds.max()) < 0.006
    # It was not asked for, and the old one describes another frame.
    assert not (campaign / "results/provenance.json").exists()


def test_trf_run_takes_overrides_before_and_after_the_dashes(campaign):
    for name, content in {
        "a": "ties: {threshold: 6, reject_mm: 30}",
        "b": "ties.threshold: 7",
    }.items():
        (campaign / f"{name}.yaml").write_text(content)
    trf(
        *("run", "config.yaml", "--configfile", "a.yaml", "b.yaml"),
        *("--config", "ties.free_sites=[00123]", "output.agency=007", "frame"),
        *("--", "--config", "name=2020.10"),
        cwd=campaign,
    )
    config = recorded(campaign)
    assert (config["name"], config["output"]["agency"]) == ("2020.10", "007")
    assert [config["ties"][key] for key in ("threshold", "reject_mm", "free_sites")] == [
        7,
        30,
        ["00123"],
    ]
