"""A campaign through `sbatch`, on a real single-node SLURM: `pytest -m slurm`."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
from commands import TRF, assert_same_frame, run_here

from trfcore.simulate.campaign import simulate
from trfcore.simulate.scenario import Scenario

pytestmark = pytest.mark.slurm

PACKAGES = ["slurmctld", "slurmd", "slurm-client", "munge", "iproute2"]
#: Without accounting, Snakemake has to ask squeue; and this node is small and quick.
OPTIONS = (
    "--slurm-status-command squeue --slurm-init-seconds-before-status-checks 2 "
    "--seconds-between-status-checks 2 --cores 4"
)


@pytest.fixture(scope="module", autouse=True)
def _slurm():
    if (
        os.geteuid()
        or not shutil.which("unshare")
        or subprocess.run(["unshare", "--net", "--mount", "true"]).returncode
    ):
        pytest.skip("a private SLURM needs root, and the right to make namespaces")
    if all(map(shutil.which, ("slurmctld", "slurmd", "sbatch", "munged", "ip"))):
        return
    if not shutil.which("apt-get"):
        pytest.skip(f"install {', '.join(PACKAGES)} first")
    # RUNLEVEL=1 keeps the packages from starting their system services.
    environment = os.environ | {"DEBIAN_FRONTEND": "noninteractive", "RUNLEVEL": "1"}
    for step in (["update"], ["install", "-y", "--no-install-recommends", *PACKAGES]):
        if subprocess.run(["apt-get", "-qq", *step], env=environment).returncode:
            pytest.skip(f"apt-get could not install {', '.join(PACKAGES)}")


def on_cluster(config, results):
    """The run's output, and the jobs as SLURM recorded them."""
    run = shlex.join([*TRF, "run", str(config), "frame", "--results", str(results)])
    command = f"{run} --profile slurm -- {OPTIONS}"
    # A socket's path has to be short.
    with tempfile.TemporaryDirectory() as folder:
        node = ["unshare", "--net", "--mount", sys.executable, Path(__file__).with_name("node.py")]
        done = subprocess.run([*node, folder, command], capture_output=True, text=True, timeout=900)
        assert Path(folder, "jobs.txt").exists(), done.stderr
        lines = Path(folder, "jobs.txt").read_text().splitlines()
    return done, [dict(re.findall(r"(\w+)=(\S*)", line)) for line in lines]


def megabytes(job):
    return int(job["MinMemoryNode"][:-1]) * {"M": 1, "G": 1024}[job["MinMemoryNode"][-1]]


def test_a_campaign_through_sbatch_gives_the_local_frame(tmp_path):
    scenario = Scenario(
        stations=12, other_stations=8, centres=2, epochs=10, interval_days=36, bad_ties=0
    )
    config, results = simulate(scenario, tmp_path / "data"), tmp_path / "cluster"
    done, jobs = on_cluster(config, results)
    assert done.returncode == 0, done.stderr
    assert_same_frame(results, run_here(config, tmp_path / "local"))
    plan = json.loads((results / ".trf/plan.json").read_text())
    assert {job["JobState"] for job in jobs} == {"COMPLETED"}
    # The twenty small jobs of four rules went out as four submissions.
    asked = [name for name in plan if not name.startswith(("assess", "report"))]
    assert len(jobs) == len(asked) - 20 + 4
    (combination,) = [job for job in jobs if "combine_techniques" in job["Comment"]]
    assert megabytes(combination) == plan["combine"]["mem_mb"]

    next(tmp_path.glob("data/ties/*")).write_text("%=SNX 2.02\n+SOLUTION/ESTIMATE\n")
    done, jobs = on_cluster(config, results)
    assert done.returncode
    assert re.fullmatch(
        r"Error: .*line 2: the file ends inside SOLUTION/ESTIMATE.*\nThe job's log: .*\n",
        done.stderr,
    )
    assert list(map(megabytes, jobs)) == [
        plan["export_ties"]["mem_mb"] * factor for factor in (1, 2, 4)
    ]
