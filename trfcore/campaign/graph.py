"""Jobs with keys made from exactly what their results depend on.

An intermediate file carries its job's key in its name. It is therefore up to date if it exists,
whatever the clock says, and any campaign that arrives at the same key can use it.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from trfcore.campaign.fingerprints import code_version, digest
from trfcore.campaign.job import CACHE, Job

Fingerprint = tuple[list[int], str]
_NOTHING: Mapping[str, Any] = {}


class Graph:
    """A campaign's jobs by name, each after those that it needs."""

    def __init__(self, fingerprints: Mapping[str, Fingerprint], shared_cache: Path | None) -> None:
        self.jobs: dict[str, Job] = {}
        self._fingerprints, self._shared_cache = fingerprints, shared_cache

    def of(self, rule: str, *scope: str) -> list[Job]:
        """A rule's jobs whose scope starts so."""
        jobs = self.jobs.values()
        return [job for job in jobs if job.rule == rule and (*job.scope[: len(scope)],) == scope]

    def add(
        self,
        rule: str,
        *scope: str,
        resources: dict[str, int],
        inputs: Mapping[str, Sequence[Job]] = _NOTHING,
        settings: Mapping[str, Any] = _NOTHING,
        files: Mapping[str, Sequence[str]] = _NOTHING,
        contents: Mapping[str, Any] = _NOTHING,
        unkeyed: Mapping[str, Any] = _NOTHING,
        results: Sequence[str] = (),
    ) -> Job:
        """Add a job, whose output is an intermediate file unless it has `results`.

        It is given its `settings`, the user's `files`, and what is `unkeyed` because it changes no
        output. In its key, `contents` stand for the files: only as much of them as it uses.
        """
        before = [job for jobs in inputs.values() for job in jobs]
        ingredients = {"the code": code_version(rule)}
        ingredients |= {f"the setting '{name}'": digest(value) for name, value in settings.items()}
        ingredients |= {
            name: it if isinstance(it, str) else digest(it) for name, it in contents.items()
        }
        ingredients |= {f"job {job.name}": job.key for job in before}
        key = digest(ingredients)
        store = {"store": f"{CACHE.joinpath(rule, *scope).as_posix()}.{key}.h5"}
        job = Job(
            rule=rule,
            scope=list(scope),
            ingredients=ingredients,
            key=key,
            inputs={
                role: [p for job in jobs for p in job.outputs.values()]
                for role, jobs in inputs.items()
            },
            needs=[job.name for job in before],
            outputs={Path(path).name: path for path in results} or store,
            parameters={**settings, **files, **unkeyed},
            sources={path: self._fingerprints[path] for paths in files.values() for path in paths},
            resources=resources,
            shared_cache=str(self._shared_cache) if self._shared_cache else None,
        )
        self.jobs[job.name] = job
        return job
