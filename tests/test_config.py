import os
import runpy
import shutil
import tomllib
from pathlib import Path

import pytest
import yaml
from commands import trf, trf_here

import trfcore
from trfcore.campaign.fingerprints import HOME
from trfcore.campaign.plan import plan_jobs
from trfcore.cli.app import app
from trfcore.config.reading import read_config
from trfcore.errors import TrfError

CONFIG = """\
name: test
reference_epoch: 2020.5
reference_frame: {file: reference.snx, stations: [0012, NO]}
models:
  periods_days: [365.25]
techniques:
  vlbi:
    centres:
      one: {files: "data/*"}
    stack:
      method: helmert
"""


def load(tmp_path, text, encoding="utf-8"):
    (tmp_path / "config.yaml").write_bytes(text.encode(encoding))
    return read_config(tmp_path / "config.yaml").config


@pytest.mark.parametrize(
    ("old", "new", "encoding"),
    [
        ("\n", "\r\n", "utf-8-sig"),
        ("name", "# Côte\nname", "cp1252"),
        ("name", "Name", "utf-16"),
        ("helmert", "Helmert", "utf-8"),
        ("2020.5", "2020,5", "utf-8"),
        ("2020.5", "2020-07-02", "utf-8"),
        ("[365.25]", "3.6525e2", "utf-8"),
        ('"data/*"', "\u201cdata/*\u201d", "utf-8"),
        ("  ", "\t", "utf-8"),
        ("  ", "\u00a0\u00a0", "utf-8"),
    ],
)
def test_a_config_reads_the_same_however_it_was_typed(tmp_path, old, new, encoding):
    config = load(tmp_path, CONFIG.replace(old, new), encoding)
    assert config == load(tmp_path, CONFIG)
    assert config.reference_frame.stations == ["0012", "NO"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "centres",
            "centers",
            r"line 8: techniques.vlbi.centers: unknown key. Did you mean 'centres'\?$",
        ),
        ("reference_epoch", "epoch", "line 2: epoch: unknown key"),
        ("helmert", "helmet", r"line 11: .*Did you mean 'helmert'\?"),
        ("2020.5", "soon", "line 2: reference_epoch: "),
        ("[365.25]", "[365,25]", "line 5: .*one number or two"),
        ("name: test", "name: test\nname: other", "line 2: name is given twice"),
        ("name: test", "My campaign\nname: test", "line 1: .*#"),
        ('"data/*"', "*.snx", "line 9: .*in quotes"),
        ("  vlbi", "  ivs", "line 7: techniques.ivs: state its kind"),
        ("  vlbi", "  ../vlbi", "line 7: .*a name may hold"),
        ("method: helmert", "datum: {origin: observed}", "line 11: .*VLBI does not see the origin"),
        (
            "name: test",
            "name: test\ndatum: {origin: vlbi}",
            "line 2: datum.origin: vlbi does not see the origin",
        ),
        (
            "name: test",
            "name: test\ndatum: {scale: slr}",
            "'slr' is not a technique of this campaign",
        ),
    ],
)
def test_a_mistake_is_named_with_its_line(tmp_path, old, new, message):
    with pytest.raises(TrfError, match=message):
        load(tmp_path, CONFIG.replace(old, new))


def overridden(tmp_path, *words, files=()):
    (tmp_path / "config.yaml").write_text(CONFIG + "period: quarter\n")
    paths = [tmp_path / f"{number}.yaml" for number in range(len(files))]
    for path, text in zip(paths, files, strict=True):
        path.write_text(text)
    return read_config(tmp_path / "config.yaml", paths, words).config


def test_an_empty_section_in_an_override_is_not_passed_over(tmp_path):
    with pytest.raises(TrfError, match="step_days: this key is required"):
        overridden(tmp_path, "epoch_frames={}")
    assert overridden(tmp_path, files=["epoch_frames:"]).epoch_frames is None


def test_overrides_merge_in_order_and_keep_their_text(tmp_path):
    config = overridden(
        tmp_path,
        "name=007",
        "outliers={max_offset_m: 1e-3}",
        "Techniques.VLBI.stack.method=NEQ",
        "chunk=month",
        files=[
            "name: first\nreference_frame: {stations: [0034, NO]}\noutliers: {threshold: 3}\nmodels:",
            "outliers.threshold: 5\nuser: {a: 1}",
            "techniques: {vlbi: {centres: {one: null, two: {files: b}}}}",
        ],
    )
    assert config == load(
        tmp_path,
        """
        name: "007"
        reference_epoch: 2020.5
        reference_frame: {file: reference.snx, stations: ["0034", "NO"]}
        models: {periods_days: [365.25]}
        outliers: {threshold: 5, max_offset_m: 0.001}
        techniques: {vlbi: {centres: {two: {files: b}}, stack: {method: neq}}}
        chunk: month
        """,
    )
    assert overridden(tmp_path).chunk == "quarter"
    assert overridden(tmp_path, "models.periods_days=null").models.periods_days == []


@pytest.mark.parametrize(
    ("words", "files", "message"),
    [
        (["refrence_epoch=2"], [], "^--config refrence_epoch=2: .* mean 'reference_epoch'"),
        (["outliers={treshold: 3}"], [], "^--config outliers=.*treshold: .* mean 'threshold'"),
        (["outlier.threshold=3"], [], "^--config outlier.threshold=3: .* mean 'outliers'"),
        (["outlier="], [], "mean 'outliers'"),
        (["reference_epoch=soon"], [], "^--config reference_epoch=soon: "),
        (["models={psd: [a}"], [], "not valid YAML"),
        (["models.periods_days=[365,25]"], [], "one number or two"),
        (["name"], [], "not KEY=VALUE"),
        ([], ["name: a\nmodel:\n"], "0.yaml, line 2: model: .* mean 'models'"),
    ],
)
def test_a_mistake_in_an_override_is_named_with_its_place(tmp_path, words, files, message):
    with pytest.raises(TrfError, match=message):
        overridden(tmp_path, *words, files=files)


def test_a_key_cannot_be_given_under_both_its_names(tmp_path):
    with pytest.raises(TrfError, match="line 13: period: is another name for 'chunk'"):
        load(tmp_path, CONFIG + "chunk: year\nperiod: month\n")


def test_init_writes_a_valid_config_and_never_overwrites(tmp_path):
    trf("init", tmp_path)
    assert read_config(tmp_path / "config.yaml").config.name == "my-frame"
    assert "exists already" in trf("init", tmp_path, succeeds=False)


def test_init_drafts_the_config_of_a_folder(small_campaign, tmp_path):
    data = shutil.copytree(small_campaign.parent, tmp_path / "an [odd] archive")
    (data / "config.yaml").unlink()
    (data / "gnss/gna/index.html").write_text("<html>")
    assert "left out 1 file(s), such as index.html" in trf_here(
        "init", tmp_path / "study", "--data", data
    )

    def planned(config):
        jobs = plan_jobs(read_config(config), tmp_path / "results", 1)
        return {
            name: job.key for name, job in jobs.items() if job.rule in ("ingest", "accumulate")
        }, {Path(path).name for job in ("stack.slr", "combine") for path in jobs[job].sources}

    assert planned(tmp_path / "study/config.yaml") == planned(small_campaign)


def test_init_tells_real_files_apart(shared, tmp_path):
    trf_here("init", tmp_path, "--data", shared / "real")
    settings = read_config(tmp_path / "config.yaml")
    config = settings.config

    def names(patterns):
        return {Path(path).name for path in settings.files((), patterns)}

    assert names(config.techniques["gnss"].centres["igs"].files) == {
        path.name for path in shared.glob("real/igs_daily/*")
    }
    assert names(config.reference_frame.file) == {"ITRF2014_GNSS.SSC.txt"}
    assert names(config.ties.files) >= {"WARK2015LT.SNX", "13212_IGN_2008-177.SNX"}
    assert "soln.snx" in names(config.models.discontinuities)


def test_every_command_has_an_example_and_completes():
    for command in app.registered_commands:
        assert f"Example: `trf {command.callback.__name__}" in command.callback.__doc__
    assert trf_here("--version") == f"trfcore {trfcore.__version__}\n"
    words = {"_TRF_COMPLETE": "complete_bash", "COMP_WORDS": "trf comp", "COMP_CWORD": "1"}
    assert trf(env=os.environ | words).split() == ["compare"]


def test_the_reference_page_is_current():
    generator = runpy.run_path(str(HOME / "docs/make_configuration.py"))
    assert generator["PAGE"].read_text(encoding="utf-8") == generator["page"]()


def test_the_conda_environment_has_the_package_s_dependencies():
    needed = tomllib.loads((HOME / "pyproject.toml").read_text())["project"]["dependencies"]
    *listed, _ = yaml.safe_load((HOME / "environment.yml").read_text())["dependencies"]
    jobs = yaml.safe_load((HOME / "workflow/envs/trfcore.yaml").read_text())["dependencies"]
    assert {each.partition(">")[0] for each in {*listed} ^ {*jobs}} == {
        "pip",
        "snakemake",
        "typer",
    }
    on_conda = {
        "python-isal": "isal",
        "matplotlib-base": "matplotlib",
        "snakemake": "snakemake[reports]",
    }
    for theirs, ours in on_conda.items():
        listed = [each.replace(theirs, ours) for each in listed]
    assert set(listed) == {*needed, "python>=3.11", "pip"}
