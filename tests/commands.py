"""Running the product: as a user does, or quickly within this process."""

import json
import os
import runpy
import subprocess
import sys
from contextlib import chdir
from pathlib import Path

import pandas as pd
import yaml
from typer.testing import CliRunner

from trfcore.campaign.fingerprints import script
from trfcore.campaign.job import load_job
from trfcore.campaign.plan import plan_jobs
from trfcore.campaign.workspace import Workspace
from trfcore.cli.app import app
from trfcore.config.reading import read_config

TRF = [sys.executable, "-m", "trfcore"]
NO_ASSESSMENT = dict.fromkeys(
    ("reference", "datum", "geocentre", "spectra", "network", "seasonal"), False
)


def trf(*arguments, succeeds=True, **options):
    """Run `trf`, check its exit status, and give what it printed."""
    done = subprocess.run([*TRF, *map(str, arguments)], capture_output=True, text=True, **options)
    output = done.stdout + done.stderr
    assert (done.returncode == 0) == succeeds, output
    assert "Traceback" not in output, output
    return output


def snakemake(folder, *arguments, succeeds=True):
    """Run plain Snakemake in a folder, check its exit status, and give what it printed."""
    done = subprocess.run(
        [sys.executable, "-m", "snakemake", "--cores", "2", *map(str, arguments)],
        cwd=folder,
        capture_output=True,
        text=True,
        env=os.environ | {"XDG_CACHE_HOME": str(folder / "caches")},
    )
    assert (done.returncode == 0) == succeeds, done.stderr
    return done.stdout + done.stderr


def trf_here(*arguments):
    """Run a command that starts no workflow, without Python's start-up time. Errors are raised."""
    done = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return json.loads(done.output) if "--json" in arguments else done.output


def run_here(config, results, target="frame", report=True):
    """Run the workflow's scripts in order, without Snakemake's and Python's start-up times."""
    results = Path(results).absolute()
    workspace = Workspace(results, plan_jobs(read_config(Path(config)), results, 1))
    workspace.write_plan()
    workspace.prepare()
    with chdir(results):
        for job in workspace.due(target):
            if report or job.rule != "report":
                load_job(job.name).perform(runpy.run_path(str(script(job.rule)))["main"])
    return results


def vary(config, changes, name=None):
    """Write a config with dotted keys changed (None removes one), under a new name if given."""
    content = yaml.safe_load(config.read_text())
    for key, value in changes.items():
        *parents, last = key.split(".")
        section = content
        for parent in parents:
            section = section.setdefault(parent, {})
        if value is None:
            section.pop(last, None)
        else:
            section[last] = value
    path = config.with_name(name or config.name)
    path.write_text(yaml.safe_dump(content, sort_keys=False))
    return path


def without_gnss_breaks(config):
    """A config beside this one, whose GNSS breaks are not listed but to be detected."""
    lines = config.with_name("soln.snx").read_text().splitlines(keepends=True)
    config.with_name("others.snx").write_text(
        "".join(line for line in lines if line.split()[3:4] != ["P"])
    )
    return vary(
        config,
        {"models.discontinuities": ["others.snx"], "models.detect_discontinuities": True},
        "detect.yaml",
    )


def table(path):
    """A result table, its names kept as text."""
    names = ("code", "site", "from_code", "to_code")
    return pd.read_csv(path, dtype=dict.fromkeys(names, str))


def assert_same_frame(first, second, metres=2e-7):
    """Two results folders hold the same frame; the default tolerance is the tables' last digit."""
    pd.testing.assert_frame_equal(
        table(first / "frame.csv"), table(second / "frame.csv"), rtol=0, atol=metres
    )
