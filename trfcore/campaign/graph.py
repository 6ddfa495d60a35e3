"""Jobs with keys made from exactly what their results depend on.

An intermediate file carries its job's key in its name. It is therefore up to date if it exists,
whatever the clock says, and any campaign that arrives at the same key can use it.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from trfcore.campaign.fingerprints import Fingerprint, code_version, digest, script
from trfcore.campaign.job import CACHE, Job, to_plain
from trfcore.campaign.job_settings import Files, JobSettings
from trfcore.campaign.outputs import RESULTS


def _keyed(value: Any, name: str = "") -> Iterator[tuple[str, Any]]:
    """Each single setting that counts in a key, under its dotted name."""
    if isinstance(value, BaseModel):
        names = [key for key, it in type(value).model_fields.items() if "paths" not in it.metadata]
    elif is_dataclass(value) and not isinstance(value, Files):
        names = [each.name for each in fields(value) if each.metadata.get("keyed", True)]
    else:
        yield name, value
        return
    for key in names:
        yield from _keyed(getattr(value, key), f"{name}.{key}".lstrip("."))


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
        scope: Sequence[str],
        settings: JobSettings,
        resources: dict[str, float],
        beside: Sequence[Job] = (),
        /,
        **inputs: Sequence[Job],
    ) -> Job:
        """Add a job, which reads the outputs of other jobs in the roles that `inputs` name.

        It is also made anew whenever the jobs `beside` it are, though it does not wait for them.
        """
        before = [job for jobs in inputs.values() for job in jobs]
        ingredients, sources = {"the code": code_version(script(rule))}, dict[str, Fingerprint]()
        for name, value in _keyed(settings):
            if isinstance(value, Files):
                ingredients |= value.contents
                sources |= {path: self._fingerprints[path] for path in value.paths}
            else:
                ingredients[f"the setting '{name}'"] = digest(to_plain(value))
        ingredients |= {f"job {job.name}": job.key for job in (*before, *beside)}
        key = digest(ingredients)
        results = {Path(path).name: "/".join([*scope, path]) for path in RESULTS.get(rule, ())}
        job = Job(
            rule=rule,
            scope=list(scope),
            settings=settings,
            ingredients=ingredients,
            key=key,
            inputs={
                role: [path for job in jobs for path in job.outputs.values()]
                for role, jobs in inputs.items()
            },
            needs=[job.name for job in before],
            outputs=results or {"store": f"{CACHE.joinpath(rule, *scope).as_posix()}.{key}.h5"},
            sources=sources,
            resources=resources,
            shared_cache=str(self._shared_cache) if self._shared_cache else None,
        )
        self.jobs[job.name] = job
        return job
