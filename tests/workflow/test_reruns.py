"""After each kind of change: which jobs Snakemake runs, and that the result is a cold run's."""

import gzip
import os
import re
import shutil

import h5py
import pytest
from commands import assert_same_frame, run_here, table, trf, vary

from trfcore.campaign.fingerprints import HOME
from trfcore.simulate.campaign import simulate
from trfcore.simulate.scenario import Scenario

GNSS_STACK = {"stack.gnss", "export_stack.gnss"}
SLR_STACK = {"stack.slr", "export_stack.slr"}
FRAME = {"export_ties", "combine", "export_frame"}


def rerun(campaign, config="config.yaml", results="results", **options):
    """The jobs that Snakemake's own log says it ran."""
    log = campaign / results / "logs" / "snakemake.log"
    log.unlink(missing_ok=True)
    trf("run", campaign / config, "frame", "--results", campaign / results, **options)
    assert_same_frame(campaign / results, run_here(campaign / config, campaign / "cold"))
    shutil.rmtree(campaign / "cold")
    text = log.read_text() if log.exists() else ""
    ran = set(re.findall(r"log: logs/(.*?)(?:\.[0-9a-f]{20})?\.log", text))
    # The record of checksums, which is no computation, follows every change.
    assert "export_provenance" in ran or not ran
    return ran - {"export_provenance"}


def files_of(campaign, centre):
    return sorted(campaign.glob(f"*/{centre}/*.snx.gz"))


def add_break(campaign):
    (campaign / "more.snx").write_text(
        "+SOLUTION/DISCONTINUITY\n"
        " G001  A    1 P 00:000:00000 21:180:00000 P -\n"
        " G001  A    2 P 21:180:00000 00:000:00000 P -\n"
        "-SOLUTION/DISCONTINUITY\n"
    )
    vary(campaign / "config.yaml", {"models.discontinuities": ["soln.snx", "more.snx"]})


def test_a_new_discontinuity_redoes_its_chunk_and_the_stack(campaign, finished):
    add_break(campaign)
    said = trf(
        "run", campaign / "config.yaml", "frame", "--results", campaign / "results", "--", "-n"
    )
    assert "accumulate (gnss 2021): the chunk's discontinuities changed" in said
    assert "combine: it follows from export_ties and stack" in said
    assert_same_frame(campaign / "results", finished / "results")

    assert rerun(campaign) == {"accumulate.gnss.2021"} | GNSS_STACK | FRAME
    assert (
        len(table(campaign / "results/frame.csv")) == len(table(finished / "results/frame.csv")) + 1
    )
    assert len(list(campaign.glob("results/cache/stack/gnss.*"))) == 1


@pytest.mark.parametrize(
    "change",
    [{"models.psd": []}, {"models.periods_days": [182.625], "models.min_periodic_years": 1}],
)
def test_a_changed_model_parses_no_file_again(campaign, change):
    vary(campaign / "config.yaml", change)
    ran = rerun(campaign)
    assert ran >= {"accumulate.gnss.2021"} | GNSS_STACK | FRAME
    assert not [job for job in ran if job.startswith(("ingest", "epochs"))]


def test_a_changed_tie_or_datum_restacks_nothing(campaign):
    next((campaign / "ties").iterdir()).unlink()
    assert rerun(campaign) == FRAME
    vary(campaign / "config.yaml", {"datum.scale": "reference"})
    assert rerun(campaign) == FRAME - {"export_ties"}


def test_a_file_replaced_under_its_old_time_and_size_redoes_its_chunk(campaign):
    packed = files_of(campaign, "gnb")[0]
    path = packed.with_suffix("")
    path.write_bytes(gzip.decompress(packed.read_bytes()))
    packed.unlink()
    vary(campaign / "config.yaml", {"techniques.gnss.centres.gnb.files": "gnss/gnb/*"})
    run_here(campaign / "config.yaml", campaign / "results")
    before, status = table(campaign / "results/frame.csv"), path.stat()

    # The ninth decimal of an X of some 1e6 m is a millimetre.
    text = path.read_text()
    digit = re.search(r"\+SOLUTION/ESTIMATE.*?STAX [^.]*\.\d{8}(\d)", text, re.S)
    path.write_text(text[: digit.start(1)] + str((int(digit[1]) + 5) % 10) + text[digit.end(1) :])
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
    chunk = {"ingest.gnss.gnb.2020", "epochs.gnss.2020", "accumulate.gnss.2020"}
    assert rerun(campaign) == chunk | {"export_weights.gnss"} | GNSS_STACK | FRAME
    assert not table(campaign / "results/frame.csv").equals(before)


def test_a_new_file_with_an_old_time_redoes_its_chunk(campaign):
    path = files_of(campaign, "sla")[-1]
    kept = path.rename(campaign / "later")
    shutil.rmtree(campaign / "results")
    run_here(campaign / "config.yaml", campaign / "results")
    os.utime(kept.rename(path), (0, 0))
    chunk = {"ingest.slr.sla.2021", "accumulate.slr.2021", "export_weights.slr"}
    assert rerun(campaign) == chunk | SLR_STACK | FRAME


def test_touched_files_and_comments_redo_nothing(campaign):
    for path in campaign.rglob("*.snx*"):
        path.touch()
    with (campaign / "config.yaml").open("a") as config:
        config.write("# A comment.\n")
    listed = campaign / "soln.snx"
    listed.write_text(listed.read_text().replace("\n", "\n* A comment.\n", 1))
    assert rerun(campaign) == set()
    # Snakemake, started for the sake of an option, agrees.
    trf(
        "run",
        campaign / "config.yaml",
        "frame",
        "--results",
        campaign / "results",
        "--",
        "--keep-going",
    )
    assert "Nothing to be done" in (campaign / "results/logs/snakemake.log").read_text()


def test_changed_code_redoes_its_stage_and_what_follows(campaign, tmp_path):
    clone = tmp_path / "clone"
    for folder in ("trfcore", "workflow"):
        shutil.copytree(HOME / folder, clone / folder)
    for path in clone.rglob("*.py"):
        path.write_text("# A comment.\n" + path.read_text().replace('"""', '"""Reworded. ', 1))
    index = (campaign / "results/.trf/index.json").read_text()
    assert rerun(campaign, cwd=clone) == set()
    version = re.compile(r'"version": "\w+"')
    assert version.search(index)[0] in (campaign / "results/.trf/index.json").read_text()
    with (clone / "trfcore/stages/stacking/screening.py").open("a") as source:
        source.write("CHANGED = True\n")
    assert rerun(campaign, cwd=clone) == GNSS_STACK | SLR_STACK | FRAME


def test_two_configs_share_their_epochs_through_a_cache(campaign):
    run_here(vary(campaign / "config.yaml", {"cache": "common"}), campaign / "first")
    vary(campaign / "config.yaml", {"models.discontinuities": []}, "other.yaml")
    ran = rerun(campaign, "other.yaml", "second")
    assert ran >= GNSS_STACK
    assert not [job for job in ran if job.startswith(("ingest", "epochs"))]
    assert_same_frame(
        campaign / "second",
        run_here(vary(campaign / "other.yaml", {"cache": None}), campaign / "alone"),
    )


def test_a_new_break_in_a_large_chunk_splits_its_sums_if_nothing_else_has_changed(tmp_path, capsys):
    scenario = Scenario(
        techniques=["gnss"], stations=80, centres=1, epochs=24, interval_days=30, start_year=2021
    )
    config, results = simulate(scenario, tmp_path / "data"), tmp_path / "results"
    vary(config, {"models.periods_days": []})
    codes = table(run_here(config, results) / "frame.csv")["code"].drop_duplicates(keep=False)

    def is_split(breaks, changes=None):
        rows = "".join(
            f" {code}  A    1 P 00:000:00000 21:130:00000 P -\n" for code in codes[:breaks]
        )
        text = f"+SOLUTION/DISCONTINUITY\n{rows}-SOLUTION/DISCONTINUITY\n"
        config.with_name("more.snx").write_text(text)
        vary(config, {"models.discontinuities": ["soln.snx", "more.snx"], **(changes or {})})
        run_here(config, results)
        said = capsys.readouterr().err
        assert_same_frame(results, run_here(config, tmp_path / "cold"))
        shutil.rmtree(tmp_path / "cold")
        return "Only the rows" in said

    assert is_split(2)
    assert not is_split(1)
    assert not is_split(3, {"outliers.enabled": False})
    for path in results.glob("cache/accumulate/gnss/2021.*"):
        with h5py.File(path) as file:
            header = h5py.h5o.get_info(file["moments"].id).addr
        with path.open("r+b") as file:
            file.seek(header)
            file.write(bytes(64))
    assert not is_split(4)
