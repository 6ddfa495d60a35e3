"""Chunks by their work, a campaign's needs against the machine, and the time left."""

import json
import re
import shutil
from types import SimpleNamespace

import numpy as np
import pytest
from commands import run_here, trf, vary

from trfcore.campaign import capacity
from trfcore.campaign.chunks import divide
from trfcore.campaign.index import Entry
from trfcore.campaign.networks import Network, lasting
from trfcore.campaign.plan import plan_jobs
from trfcore.campaign.resources import StackSize
from trfcore.campaign.workspace import Workspace
from trfcore.cli.time_left import time_left
from trfcore.config.reading import read_config
from trfcore.errors import TrfError
from trfcore.formats import store
from trfcore.stages.products import Stack

MJD_1984 = 45700


def series(years, step, parameters, centres="a"):
    return [
        {name: Entry("", [], "", day, day, day, parameters) for name in centres}
        for day in np.arange(MJD_1984 + 0.5, MJD_1984 + 365 * years, step)
    ]


def test_small_files_join_years_and_huge_ones_divide_them():
    small, huge = series(32, 14, 60), series(1, 1, 3000, "abcdef")
    assert len(divide(small, "auto")) == 8
    assert list(divide(small[:60], "auto")) == ["1984", "1985", "1986"]
    assert list(divide(huge, "auto")) == [f"1984m{month:02d}" for month in range(1, 13)]
    assert (len(divide(small, "year")), list(divide(huge, "year"))) == (32, ["1984"])


def test_a_new_file_disturbs_only_its_own_chunk():
    epochs = series(16, 60, 700)
    np.random.default_rng(0).shuffle(epochs)
    before, splits = divide(epochs[:30], "auto"), 0
    for count in range(31, len(epochs)):
        after = divide(epochs[:count], "auto")
        assert sum(map(len, after.values())) == count
        assert len([name for name in before if before[name] != after.get(name)]) <= 1
        before, splits = after, splits + len(before.keys() - after.keys())
    assert splits


def test_other_chunks_replace_the_former_ones_files(campaign):
    config, results = vary(campaign / "config.yaml", {"chunk": "quarter"}), campaign / "results"
    run_here(config, results, "ingest")
    sums = set(results.glob("cache/accumulate/*/*.h5"))
    jobs = plan_jobs(read_config(config), results, 1)
    Workspace(results, jobs).tidy()
    planned = {results / job.output() for job in jobs.values() if job.rule == "ingest"}
    assert set(results.glob("cache/ingest/*/*/*.h5")) == planned
    # Nothing has taken their place yet.
    assert set(results.glob("cache/accumulate/*/*.h5")) == sums != set()


def test_lasting_stations_are_those_seen_over_a_span():
    seen = [(0, Network(0b0111)), (500, Network(0b1010)), (1000, Network(0b1001))]
    assert [lasting(seen, days).bits for days in (400, 600, 1001)] == [0b1011, 0b0001, 0]


def test_unknowns_and_disk_are_near_what_a_run_has(campaign):
    changes = {"models.periods_days": [365.25], "models.min_periodic_years": 1}
    results = run_here(vary(campaign / "config.yaml", changes), campaign / "results")
    jobs = plan_jobs(read_config(campaign / "config.yaml"), results, 1)
    for name in ("stack.gnss", "stack.slr"):
        stack = store.load(results / jobs[name].output(), "stack", "result", Stack)
        assert jobs[name].resources["unknowns"] == pytest.approx(len(stack.frame.covariance), 0.05)
    for job in jobs.values():
        if not job.rule.startswith(("assess", "report")):
            written = sum((results / path).stat().st_size for path in job.outputs.values())
            assert job.resources["stored_mb"] <= 1.1 * written / 1e6, job.name


def test_a_stack_of_the_itrf_s_size_is_admitted_in_16_gb():
    size = StackSize(unknowns=30_600, published=6 * 3700, rows=280 * 1700, chunk=2200)
    for needs in (size.stack(), size.export(), size.reading(), size.copy(), size.report()):
        assert needs["base_mb"] + needs["thread_mb"] < 15_000
    assert size.stack()["base_mb"] > 8e-6 * 30_600**2


@pytest.mark.parametrize(
    ("groups", "files"),
    [
        ("0::/batch/job\n", {"batch/memory.max": "5000000", "batch/job/memory.max": "max"}),
        ("0::/\n", {"memory.max": "5000000\n"}),
        ("3:cpu:/\n4:memory:/docker/1\n", {"memory/memory.limit_in_bytes": "5000000\n"}),
    ],
)
def test_a_control_group_s_limit_counts(tmp_path, groups, files):
    assert capacity.memory_mb(tmp_path) > 100
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | {"proc/self/cgroup": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert capacity.memory_mb(tmp_path) == 5


def test_a_run_that_cannot_fit_is_refused_unless_a_limit_is_stated(finished, tmp_path, monkeypatch):
    due = list(plan_jobs(read_config(finished / "config.yaml"), tmp_path, 1).values())
    monkeypatch.setattr(capacity, "memory_mb", lambda: 100)
    with pytest.raises(TrfError, match=r"of memory, and 100 MB .*mem_mb=\d+") as refusal:
        capacity.require_room(due, tmp_path, {}, local=True, dry_run=False)
    offered = {"mem_mb": int(re.search(r"mem_mb=(\d+)", str(refusal.value))[1])}
    capacity.require_room(due, tmp_path, offered, local=True, dry_run=False)
    capacity.require_room(due, tmp_path, {}, local=False, dry_run=False)

    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=1e4))
    with pytest.raises(TrfError, match=r"the disk is full.*disk_mb="):
        capacity.require_room(due, tmp_path, {}, local=False, dry_run=False)
    capacity.require_room(due, tmp_path, {"disk_mb": 1000}, local=False, dry_run=False)


def test_jobs_that_together_exceed_the_memory_run_one_at_a_time(campaign):
    results = campaign / "new"
    run = ["run", campaign / "config.yaml", "ingest", "--results", results, "--cores", "2", "--"]
    assert "of memory, and 100 MB" in trf(*run, "--resources", "mem=100MB", succeeds=False)
    assert not (results / "logs").exists()
    plan = json.loads((results / ".trf/plan.json").read_text())
    one = max(job["base_mb"] + job["thread_mb"] for job in plan.values() if job["rule"] == "ingest")
    trf(*run, "--resources", f"mem_mb={one + 10}")
    log, running = (results / "logs/snakemake.log").read_text(), 0
    for event in re.findall(r"rule ingest_files:|Finished job.*ingest_files", log):
        running += 1 if event.startswith("rule") else -1
        assert running in (0, 1)
    assert "Finished job" in log


@pytest.mark.parametrize("cores", [1, 2, 16])
def test_the_time_left_is_within_a_factor_of_two_or_not_given(cores):
    """Made-up runs in which each rule is up to three times slower or faster than planned."""
    rng, told = np.random.default_rng(cores), 0
    for _ in range(8):
        ends, machine = [], rng.uniform(0.3, 5)
        for rule, count, work in (
            ("read", 40 * cores, 30),
            ("sum", 10 * cores, 5),
            ("stack", 1, 20),
            ("page", 1, 9),
        ):
            free = np.full(cores, max((end for end, *_ in ends), default=0.0))
            pace = machine * 3 ** rng.uniform(-1, 1)
            for planned in work * rng.uniform(0.5, 1.5, count):
                spent, core = planned * pace * rng.uniform(0.9, 1.1), free.argmin()
                free[core] += spent
                job = SimpleNamespace(rule=rule, resources={"work": planned})
                ends.append((free[core], job, spent))
        total = max(end for end, *_ in ends)
        for now in np.linspace(0, total, 40)[1:-1]:
            done = [(job, spent) for end, job, spent in ends if end <= now]
            if left := time_left(done, [job for end, job, _ in ends if end > now], now):
                assert 0.5 <= left / (total - now) <= 2
                told += 1
    assert told > 10
