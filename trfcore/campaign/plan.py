"""The jobs of a campaign, each with a key made from exactly what its result depends on.

An intermediate file carries its job's key in its name. It is therefore up to date if it exists,
whatever the clock says, and any campaign that arrives at the same key can use it.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from trfcore.campaign import resources
from trfcore.campaign.fingerprints import code_version, content_digest, digest, signature
from trfcore.campaign.index import Entry, group_epochs, index_files, period_name
from trfcore.campaign.job import CACHE, STATE, Job
from trfcore.campaign.settings import Key, Settings
from trfcore.campaign.workspace import FRAME_RESULTS, STACK_RESULTS, TARGETS
from trfcore.formats.model_sets import read_all_discontinuities, read_all_postseismic
from trfcore.geodesy.segments import Breaks, for_technique

Epoch = dict[str, Entry]


def plan_jobs(settings: Settings, results: Path, workers: int) -> dict[str, Job]:
    """Every job of the campaign by name, each after those that it needs."""
    planner = _Planner(settings)
    config = settings.config
    paths = {
        (technique, name): settings.files(
            ("techniques", technique, "centres", name, "files"), centre.files
        )
        for technique, section in config.techniques.items()
        for name, centre in section.centres.items()
    }
    index = index_files(
        (path for each in paths.values() for path in each), results / STATE / "index.json", workers
    )
    for technique, section in config.techniques.items():
        centres = {
            name: [index[path] for path in paths[technique, name]] for name in section.centres
        }
        planner.add_technique(technique, group_epochs(centres, config.kind(technique) == "vlbi"))
    planner.add_frame()
    return planner.jobs


class _Planner:
    def __init__(self, settings: Settings) -> None:
        self._settings, self._config = settings, settings.config
        self.jobs: dict[str, Job] = {}
        self._sources: dict[str, tuple[list[int], str]] = {}
        self._sizes: dict[str, resources.StackSize] = {}
        config = self._config
        self._discontinuity_files = self._files(
            ("models", "discontinuities"), config.models.discontinuities
        )
        self._psd_files = self._files(("models", "psd"), config.models.psd)
        self._tie_files = self._files(("ties", "files"), config.ties.files)
        reference = config.reference_frame
        self._reference_files = self._files(
            ("reference_frame", "file"), reference.file if reference else []
        )
        self._discontinuities = read_all_discontinuities(self._discontinuity_files)
        self._terms = read_all_postseismic(self._psd_files)
        self._export = {
            "name": config.name,
            "reference_epoch": config.reference_epoch,
            **config.output.model_dump(),
        }

    def _files(self, key: Key, patterns: list[str]) -> list[str]:
        paths = self._settings.files(key, patterns)
        self._sources.update({path: (signature(path), content_digest(path)) for path in paths})
        return paths

    def _contents(self, paths: Sequence[str]) -> list[str]:
        return [self._sources[path][1] for path in paths]

    def _of(self, rule: str, *scope: str) -> list[Job]:
        return [
            job
            for job in self.jobs.values()
            if job.rule == rule and tuple(job.scope[: len(scope)]) == scope
        ]

    def _add(
        self,
        rule: str,
        scope: Sequence[str],
        inputs: Mapping[str, Sequence[Job]],
        options: Mapping[str, Any],
        contents: Mapping[str, Any],
        files: Mapping[str, Sequence[str]],
        needed: dict[str, int],
        results: Sequence[str] = (),
    ) -> Job:
        """Add a job. It gets `options` and `files`; in its key, `contents` stand for the files."""
        before = [job for jobs in inputs.values() for job in jobs]
        ingredients = {"the code": code_version(rule)}
        ingredients |= {f"the setting '{name}'": digest(value) for name, value in options.items()}
        ingredients |= {
            name: value if isinstance(value, str) else digest(value)
            for name, value in contents.items()
        }
        ingredients |= {f"job {job.name}": job.key for job in before}
        key = digest(ingredients)
        outputs = {Path(path).name: path for path in results}
        cache = self._config.cache
        job = Job(
            rule=rule,
            scope=list(scope),
            ingredients=ingredients,
            key=key,
            inputs={
                role: [path for job in jobs for path in job.outputs.values()]
                for role, jobs in inputs.items()
            },
            needs=[job.name for job in before],
            outputs=outputs or {"store": f"{CACHE.joinpath(rule, *scope).as_posix()}.{key}.h5"},
            parameters={**options, **files},
            sources={path: self._sources[path] for paths in files.values() for path in paths},
            resources=needed,
            shared_cache=str(self._settings.locate(cache)) if cache else None,
        )
        self.jobs[job.name] = job
        return job

    def add_technique(self, technique: str, epochs: list[Epoch]) -> None:
        """A technique's jobs, from its files to its stack's results."""
        config, kind = self._config, self._config.kind(technique)
        periods: dict[str, list[Epoch]] = defaultdict(list)
        for epoch in epochs:
            periods[
                period_name(min(entry.epoch for entry in epoch.values()), config.period)
            ].append(epoch)
        listed = for_technique(self._discontinuities, kind)
        breaks, terms = Breaks(listed), for_technique(self._terms, kind)

        solutions, moments = [], []
        for period, members in periods.items():
            solutions.append(self._add_solutions(technique, period, members))
            entries = [entry for epoch in members for entry in epoch.values()]
            span = min(entry.start for entry in entries), max(entry.end for entry in entries)
            options = {
                "kind": kind,
                "span": span,
                "periods_days": config.models.periods_days,
                "outliers.enabled": config.outliers.enabled,
            }
            contents = {
                "the period's discontinuities": breaks.within(*span),
                "the post-seismic models": sorted(
                    terms[terms["event"] < span[1]].to_numpy().tolist()
                ),
            }
            files = {"discontinuities": self._discontinuity_files, "psd": self._psd_files}
            needed = resources.accumulate(members, len(config.models.periods_days))
            moments.append(
                self._add(
                    "accumulate",
                    [technique, period],
                    {"solutions": solutions[-1:]},
                    options,
                    contents,
                    files,
                    needed,
                )
            )

        size = self._sizes[technique] = resources.StackSize.of(
            epochs, len(listed), len(config.models.periods_days)
        )
        reference = config.reference_frame
        options = {
            "technique": technique,
            "kind": kind,
            "stack.datum": config.stack_datum(technique),
            "models": config.models.model_dump(exclude={"discontinuities", "psd"}),
            "outliers": config.outliers.model_dump(),
            "reference_frame": reference and reference.model_dump(exclude={"file"}),
        }
        contents = {
            "the discontinuities": breaks.describe(),
            "the reference frame": self._contents(self._reference_files),
        }
        files = {"discontinuities": self._discontinuity_files, "reference": self._reference_files}
        inputs = {"moments": moments, "solutions": solutions}
        stack = self._add("stack", [technique], inputs, options, contents, files, size.stack())

        inputs, names = {"solutions": solutions}, list(config.techniques[technique].centres)
        results = [f"{technique}/weights.csv"]
        self._add(
            "export_weights",
            [technique],
            inputs,
            {"centres": names},
            {},
            {},
            resources.light(),
            results,
        )
        self._add(
            "export_stack",
            [technique],
            {
                "stack": [stack],
                "epochs": self._of("epochs", technique),
                "ingested": self._of("ingest", technique),
            },
            self._export
            | {"kind": kind, "stack.datum": options["stack.datum"], "psd": len(terms) > 0},
            {"the discontinuity lists": listed.to_numpy().tolist()},
            {"discontinuities": self._discontinuity_files},
            size.export(),
            [f"{technique}/{name}" for name in STACK_RESULTS],
        )

    def _add_solutions(self, technique: str, period: str, epochs: list[Epoch]) -> Job:
        """The jobs that lead to a period's solutions. A lone centre's need no combining."""
        config, centres = self._config, self._config.techniques[technique].centres
        ingested = {}
        for name, centre in centres.items():
            if entries := [epoch[name] for epoch in epochs if name in epoch]:
                self._sources.update(
                    {entry.path: (entry.signature, entry.digest) for entry in entries}
                )
                contents: dict[str, str] = defaultdict(str)
                for entry in entries:
                    contents[f"file {entry.path.rpartition('/')[2]}"] += entry.digest
                options: dict[str, Any] = {
                    "kind": config.kind(technique),
                    "constraints": centre.constraints,
                }
                files = {"files": [entry.path for entry in entries]}
                ingested[name] = self._add(
                    "ingest",
                    [technique, name, period],
                    {},
                    options,
                    contents,
                    files,
                    resources.ingest(entries),
                )
        if len(centres) == 1:
            return next(iter(ingested.values()))
        options = {
            "epochs": [sorted(epoch) for epoch in epochs],
            "centre_helmert": config.centre_helmert(technique),
            "outliers": config.outliers.model_dump(),
        }
        inputs = {name: [job] for name, job in ingested.items()}
        return self._add(
            "epochs", [technique, period], inputs, options, {}, {}, resources.epochs(epochs)
        )

    def add_frame(self) -> None:
        """The combination, if there is more than one technique; the frame's results; the report."""
        config, size = self._config, resources.StackSize.total(self._sizes.values())
        inputs = {"stacks": self._of("stack")}
        if len(config.techniques) > 1:
            options = {
                "techniques": list(config.techniques),
                "datum": config.frame_datum(),
                "ties": config.ties.model_dump(exclude={"files"}),
                "reference_epoch": config.reference_epoch,
            }
            contents = {
                "the ties": [(Path(path).name, self._sources[path][1]) for path in self._tie_files],
                "the reference frame": self._contents(self._reference_files),
                "the post-seismic models": sorted(self._terms.to_numpy().tolist()),
            }
            files = {
                "tie_files": self._tie_files,
                "reference": self._reference_files,
                "psd": self._psd_files,
            }
            inputs["combination"] = [
                self._add("combine", [], inputs, options, contents, files, size.stack())
            ]
        else:
            inputs["stack_results"] = self._of("export_stack")
        inputs |= {"ingested": self._of("ingest"), "epochs": self._of("epochs")}
        options = self._export | {
            "techniques": {name: config.stack_datum(name) for name in config.techniques},
            "datum": config.frame_datum(),
            "psd": len(self._terms) > 0,
            "ties": len(self._tie_files),
        }
        self._add("export_frame", [], inputs, options, {}, {}, size.export(), FRAME_RESULTS)
        inputs = {rule: self._of(rule) for rule in TARGETS["frame"]}
        self._add("report", [], inputs, {}, {}, {}, resources.light(), ["report.html"])
