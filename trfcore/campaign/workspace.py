"""The results folder: which jobs are due and why, and keeping its files honest."""

import csv
import json
import os
import re
import shutil
from collections import defaultdict
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

from trfcore.campaign.job import CACHE, STATE, Job, link_or_copy, read_record, to_plain
from trfcore.campaign.outputs import TARGETS
from trfcore.formats.atomic import PARTIAL_SUFFIX, write_text

PLAN = STATE / "plan.json"
OUTDATED = "outdated"
#: How the name of an intermediate file ends.
_KEYED = f".{'[0-9a-f]' * 20}.h5"
_CHUNKED = ("ingest", "epochs", "accumulate")
#: What release 0.1.0 kept under names that no job has now.
_FORMER = (
    *(f"cache/{name}{_KEYED}" for name in ("survey/*", "adopt/*", "accumulate/*/*_surveyed")),
    *(f".trf/*/{name}.json" for name in ("survey.*", "adopt.*", "accumulate.*_surveyed")),
)


def _months(chunk: str) -> range:
    """Those that a chunk's name stands for, counted from the year 0."""
    if not (parts := re.fullmatch(r"(\d{4})(?:(to|q|m)(\d+))?(?:_again)?", chunk)):
        return range(0)
    first, number = 12 * int(parts[1]), int(parts[3] or parts[1])
    if length := {"q": 3, "m": 1}.get(parts[2]):
        return range(first + (number - 1) * length, first + number * length)
    return range(first, 12 * (number + 1))


def first_failure(results: Path) -> str | None:
    """The message of the job that failed first, and where its log is."""
    records = (results / STATE / "errors").glob("*.json")
    for record in sorted(records, key=lambda path: path.stat().st_mtime_ns):
        if message := read_record(record):
            logs = sorted((results / "logs").glob(f"{record.stem}.*log"), key=os.path.getmtime)
            return message + (f"\nThe job's log: {logs[-1]}" if logs else "")
    return None


class Workspace:
    """A results folder, and the jobs that the config asks of it."""

    def __init__(self, results: Path, jobs: Mapping[str, Job]) -> None:
        self.results, self.jobs = results, jobs

    def _last(self, job: Job) -> dict[str, Any]:
        return read_record(self.results / job.record("done")) or {}

    def is_current(self, job: Job) -> bool:
        """Whether its outputs are there, and made from what it is given now."""
        present = all((self.results / path).is_file() for path in job.outputs.values())
        return present and (job.is_cached or self._last(job).get("key") == job.key)

    def spent(self, job: Job) -> float | None:
        """The seconds that it took, times its threads; or None, until it is done."""
        last = self._last(job) if self.is_current(job) else {}
        return last.get("core_seconds", 0) if last.get("key") == job.key else None

    def _take_shared(self) -> None:
        """Take in what other campaigns have left in the shared cache."""
        for job in self.jobs.values():
            if job.shared_cache and job.is_cached and not self.is_current(job):
                shared = Path(job.shared_cache) / job.output().relative_to(CACHE)
                if shared.is_file():
                    link_or_copy(shared, self.results / job.output())
                    job.mark_done(self.results)

    def due(self, target: str) -> list[Job]:
        """The jobs that have to run for a target, in an order in which they can."""
        due, waiting = set(), [job for job in self.jobs.values() if job.rule in TARGETS[target]]
        seen = {job.name for job in waiting}
        while waiting:
            if not self.is_current(job := waiting.pop()):
                due.add(job.name)
                waiting += [self.jobs[name] for name in job.needs if name not in seen]
                seen.update(job.needs)
        return [job for name, job in self.jobs.items() if name in due]

    def reasons(self, job: Job) -> list[str]:
        """Why a job is due, in plain words."""
        before = self._last(job).get("ingredients")
        if before is None:
            return ["it has not been done yet"]
        changes = {
            name: "changed" if name in before else "is new"
            for name, value in job.ingredients.items()
            if before.get(name) != value
        }
        changes |= {name: "is gone" for name in before if name not in job.ingredients}
        if "the code" in changes:
            # Other code may have other settings and jobs, which the user has not touched.
            changes = {name: change for name, change in changes.items() if change == "changed"}
        own = [f"{name} {how}" for name, how in changes.items() if not name.startswith("job ")]
        upstream = sorted({name[4:].partition(".")[0] for name in changes if name[:4] == "job "})
        if upstream:
            own.append(f"it follows from {' and '.join(upstream)}")
        return own or ["its output is missing"]

    def write_plan(self) -> None:
        """Freeze the jobs for Snakemake, so that a cluster's nodes see what was planned here."""
        self._take_shared()
        due = {job.name for target in ("ingest", "all") for job in self.due(target)}
        outline: dict[str, dict[str, Any]] = {}
        for name, job in self.jobs.items():
            text, path = (
                json.dumps(vars(job) | {"settings": to_plain(job.settings)}),
                self.results / job.record("jobs"),
            )
            if not path.is_file() or path.read_text(encoding="utf-8") != text:
                write_text(path, text)
            inputs = defaultdict[str, list[str]](list)
            for before in map(self.jobs.__getitem__, dict.fromkeys(job.needs)):
                inputs[before.rule] += before.outputs.values()
            outline[name] = {
                "name": name,
                "rule": job.rule,
                "key": job.key,
                "due": name in due,
                "inputs": inputs,
                "outputs": list(job.outputs.values()),
                **job.resources,
            }
        write_text(self.results / PLAN, json.dumps(outline))

    def prepare(self) -> None:
        """Before a real run: set outdated results aside, and sweep up after a killed run."""
        shutil.rmtree(self.results / STATE / "errors", ignore_errors=True)
        results = {
            path for job in self.jobs.values() if not job.is_cached for path in job.outputs.values()
        }
        for pattern in ("export_*.json", "assess_*.json", "epoch_frames.json"):
            for record in (self.results / STATE / "done").glob(pattern):
                results.update((read_record(record) or {}).get("outputs", []))
        for name, folder_name in (("report", "figures"), ("epoch_frames", "epoch_frames")):
            if name not in self.jobs or not self.is_current(self.jobs[name]):
                results.update(self._listed(folder_name))
        current = [job for job in self.jobs.values() if not job.is_cached and self.is_current(job)]
        for path in results.difference(*(job.outputs.values() for job in current)):
            if (self.results / path).is_file():
                (self.results / OUTDATED / path).parent.mkdir(parents=True, exist_ok=True)
                (self.results / path).replace(self.results / OUTDATED / path)
        folders = {
            (self.results / path).parent
            for job in self.jobs.values()
            for path in job.outputs.values()
        }
        for folder in folders:
            for partial in folder.glob(f".*{PARTIAL_SUFFIX}"):
                partial.unlink(missing_ok=True)

    def _listed(self, folder: str) -> Iterator[str]:
        """The files that a job last saved beside its index."""
        with (
            suppress(OSError),
            (self.results / folder / "index.csv").open(encoding="utf-8") as index,
        ):
            for row in csv.DictReader(index):
                yield from (
                    f"{folder}/{Path(row[form]).name}"
                    for form in ("pdf", "png", "file")
                    if row.get(form)
                )

    def _drop_former_chunks(self, versions: Mapping[Path, list[Path]]) -> None:
        """Delete the files of chunks whose months other chunks have taken over."""
        made, planned = defaultdict[Path, set[int]](set), set()
        for job in self.jobs.values():
            if job.rule in _CHUNKED:
                path = self.results / job.output()
                planned.add(path.with_name(job.scope[-1]))
                made[path.parent].update(_months(job.scope[-1]) if path.is_file() else ())
        for chunk in versions.keys() - planned:
            if made[chunk.parent].intersection(_months(chunk.name)):
                for path in versions[chunk]:
                    path.unlink(missing_ok=True)

    def tidy(self) -> None:
        """After a good run: delete the files that newer ones have replaced."""
        versions = defaultdict(list)
        for path in (self.results / CACHE).rglob(f"*{_KEYED}"):
            versions[path.with_name(path.name.partition(".")[0])].append(path)
        replaced = [
            old
            for old in (self.results / OUTDATED).rglob("*.*")
            if (self.results / old.relative_to(self.results / OUTDATED)).is_file()
        ]
        for job in self.jobs.values():
            if job.is_cached and (path := self.results / job.output()).is_file():
                replaced += {*versions[path.with_name(path.name.partition(".")[0])]} - {path}
        # A large file takes a while to free.
        with ThreadPoolExecutor(4) as deleting:
            list(deleting.map(lambda path: path.unlink(missing_ok=True), replaced))
        self._drop_former_chunks(versions)
        for pattern in _FORMER:
            for former in list(self.results.glob(pattern)):
                former.unlink()
        emptied = [self.results / name for name in (OUTDATED, "cache/survey", "cache/adopt")]
        for folder in [*(self.results / OUTDATED).glob("*/"), *emptied]:
            with suppress(OSError):
                folder.rmdir()
