"""The jobs that a config asks for."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import pandas as pd

from trfcore.campaign import resources
from trfcore.campaign.graph import Graph
from trfcore.campaign.index import Entry, group_epochs, index_files, period_name
from trfcore.campaign.inputs import Inputs
from trfcore.campaign.job import STATE, Job
from trfcore.campaign.settings import Settings
from trfcore.campaign.workspace import FRAME_RESULTS, STACK_RESULTS, TARGETS
from trfcore.errors import InputError
from trfcore.geodesy.segments import Breaks, for_technique
from trfcore.stages.bad_files import check_share

Epoch = dict[str, Entry]
Span = tuple[float, float]


def plan_jobs(settings: Settings, results: Path, workers: int) -> dict[str, Job]:
    """Every job of the campaign by name, each after those that it needs."""
    config, inputs = settings.config, Inputs(settings)
    graph = Graph(inputs.fingerprints, settings.locate(config.cache) if config.cache else None)
    paths = {
        technique: {
            name: settings.files(("techniques", technique, "centres", name, "files"), centre.files)
            for name, centre in section.centres.items()
        }
        for technique, section in config.techniques.items()
    }
    everything = (
        path for centres in paths.values() for files in centres.values() for path in files
    )
    index = index_files(everything, results / STATE / "index.json", workers)
    techniques = [_Technique(settings, inputs, graph, name) for name in config.techniques]
    for technique in techniques:
        technique.add(
            {centre: [index[p] for p in files] for centre, files in paths[technique.name].items()}
        )
    _add_frame(settings, inputs, graph, techniques)
    return graph.jobs


def _rows(table: pd.DataFrame) -> list[list[Any]]:
    return sorted(table.to_numpy().tolist())


def _publication(settings: Settings) -> dict[str, Any]:
    config = settings.config
    return {
        "name": config.name,
        "reference_epoch": config.reference_epoch,
        **config.output.model_dump(),
    }


class _Technique:
    """A technique's jobs, from its files to its stack's results."""

    stack: Job
    size: resources.StackSize

    def __init__(self, settings: Settings, inputs: Inputs, graph: Graph, name: str) -> None:
        self._settings, self._config, self._inputs, self._graph = (
            settings,
            settings.config,
            inputs,
            graph,
        )
        self.name, self._kind, self._section = (
            name,
            self._config.kind(name),
            self._config.techniques[name],
        )
        self._listed = for_technique(inputs.discontinuities, self._kind)
        self._breaks, self._terms = Breaks(self._listed), for_technique(inputs.terms, self._kind)
        self._edits = {
            f"outliers.{action}": inputs.edits(action, name) for action in ("exclude", "keep")
        }
        #: The files that could not even be indexed, and the limit on bad ones.
        self.bad_files: dict[str, Any] = {"unreadable": [], **self._config.bad_files.model_dump()}

    def add(self, centres: dict[str, list[Entry | InputError]]) -> None:
        """Add them, given what the index says of each centre's files."""
        graph, name = self._graph, self.name
        solutions = self._add_stack(self._readable(centres)) if centres else self._add_ready_frame()
        ingested = graph.of("ingest", name)
        graph.add(
            "export_weights",
            name,
            inputs={"solutions": solutions, "ingested": ingested},
            settings={"centres": list(centres), "bad_files": self.bad_files},
            resources=resources.light(),
            results=[f"{name}/weights.csv"],
        )
        earlier = {
            "epochs": graph.of("epochs", name),
            "ingested": ingested,
            "survey": graph.of("survey", name),
        }
        graph.add(
            "export_stack",
            name,
            inputs={"stack": [self.stack], **earlier},
            settings=_publication(self._settings)
            | {"kind": self._kind, "stack.datum": self._config.stack_datum(name)},
            files={"discontinuities": self._inputs.discontinuity_files},
            contents={"the discontinuity lists": self._listed.to_numpy().tolist()},
            resources=self.size.export(),
            results=[f"{name}/{result}" for result in STACK_RESULTS],
        )

    def _readable(self, centres: dict[str, list[Entry | InputError]]) -> list[Epoch]:
        entries: dict[str, list[Entry]] = {centre: [] for centre in centres}
        for centre, found in centres.items():
            for each in found:
                if isinstance(each, InputError):
                    self.bad_files["unreadable"].append(
                        (centre, each.path, each.line or 0, each.cause)
                    )
                else:
                    entries[centre].append(each)
                    self._inputs.fingerprints[each.path] = each.signature, each.digest
        self.bad_files["files"] = sum(map(len, centres.values()))
        check_share(self.name, self.bad_files["unreadable"], self.bad_files)
        return group_epochs(entries, self._kind == "vlbi")

    def _common(self) -> dict[str, Any]:
        """What both a stack and a ready frame are given."""
        inputs = self._inputs
        return {
            "settings": {
                "technique": self.name,
                "kind": self._kind,
                "reference_frame": inputs.reference,
            },
            "files": {
                "discontinuities": inputs.discontinuity_files,
                "psd": inputs.psd_files,
                "reference": inputs.reference_files,
            },
            "contents": {
                "the discontinuities": self._breaks.describe(),
                "the post-seismic models": _rows(self._terms),
                "the reference frame": inputs.digests(inputs.reference_files),
            },
        }

    def _add_ready_frame(self) -> list[Job]:
        key = ("techniques", self.name, "frame")
        path, *others = self._inputs.find(".".join(key), [self._section.frame or ""])
        if others:
            raise self._settings.error(
                key, f"names {1 + len(others)} files; a technique has one frame"
            )
        given, self.size = self._common(), resources.StackSize.of_file(Path(path).stat().st_size)
        given["files"]["frame"], given["contents"]["the frame"] = (
            [path],
            self._inputs.digests([path]),
        )
        self.stack = self._graph.add("adopt", self.name, resources=self.size.stack(), **given)
        return []

    def _add_stack(self, epochs: list[Epoch]) -> list[Job]:
        config, inputs, models = self._config, self._inputs, self._config.models
        periods: dict[str, list[Epoch]] = defaultdict(list)
        for epoch in epochs:
            periods[
                period_name(min(entry.epoch for entry in epoch.values()), config.period)
            ].append(epoch)
        solutions = {
            period: self._add_solutions(period, members) for period, members in periods.items()
        }
        moments = [
            self._add_moments(period, periods[period], job, []) for period, job in solutions.items()
        ]
        self.size = resources.StackSize.of(epochs, len(self._listed), len(models.periods_days))

        events = [
            event.model_dump() for event in models.events if event.technique in (None, self.name)
        ]
        given = self._common()
        given["files"]["catalogue"] = inputs.catalogue_files
        given["contents"]["the catalogue"] = inputs.digests(inputs.catalogue_files)
        given["settings"] |= {
            "models": models.model_dump(exclude={"discontinuities", "psd", "loading"})
            | {"events": events},
            "outliers": config.outliers.model_dump(include={"enabled", "threshold"}),
            **{key: [row for row in rows if not row[0]] for key, rows in self._edits.items()},
        }
        survey = []
        if events or models.detect_discontinuities:
            # What the survey finds is not known when the keys are made, so all is summed again.
            survey = [
                self._graph.add(
                    "survey",
                    self.name,
                    inputs={"moments": moments},
                    resources=self.size.survey(),
                    **given,
                )
            ]
            moments = [
                self._add_moments(period, periods[period], job, survey)
                for period, job in solutions.items()
            ]

        stack = self._section.stack
        given["settings"] |= {
            "stack.method": stack.method,
            "stack.datum": config.stack_datum(self.name),
            "stack.datum.periodic": stack.datum.periodic,
            "stack.datum.sigma": stack.datum.sigmas(),
        }
        before = {
            "moments": moments,
            "solutions": list(solutions.values()),
            "survey": survey,
            "ingested": self._graph.of("ingest", self.name),
        }
        self.stack = self._graph.add(
            "stack",
            self.name,
            inputs=before,
            unkeyed={"bad_files": self.bad_files},
            resources=self.size.stack(),
            **given,
        )
        return list(solutions.values())

    def _add_solutions(self, period: str, epochs: list[Epoch]) -> Job:
        """The jobs that lead to a period's solutions. A lone centre's need no combining."""
        config, centres = self._config, self._section.centres
        present = {name: [epoch[name] for epoch in epochs if name in epoch] for name in centres}
        ingested = {
            name: [self._add_ingest(name, period, entries)]
            for name, entries in present.items()
            if entries
        }
        if len(centres) == 1:
            return next(iter(ingested.values()))[0]
        start, end = _span(epochs)
        exclude, keep = (
            [row for row in rows if row[2] <= end and row[3] >= start]
            for rows in self._edits.values()
        )
        settings = {
            "epochs": [sorted(epoch) for epoch in epochs],
            "centre_helmert": config.centre_helmert(self.name),
            "weights": self._section.weights,
            "sigma_factor": {
                name: each.sigma_factor for name, each in centres.items() if each.sigma_factor
            },
            "outliers": config.outliers.model_dump(exclude={"exclude", "keep"}),
            "outliers.exclude": [row for row in exclude if row[0]],
            "outliers.keep": keep,
        }
        return self._graph.add(
            "epochs",
            self.name,
            period,
            inputs=ingested,
            settings=settings,
            resources=resources.epochs(epochs),
        )

    def _add_ingest(self, centre: str, period: str, entries: list[Entry]) -> Job:
        contents: dict[str, str] = defaultdict(str)
        for entry in entries:
            contents[f"file {entry.path.rpartition('/')[2]}"] += entry.digest
        renames = [
            rule.model_dump(exclude={"technique", "centre"})
            for rule in self._config.identity.renames
            if rule.technique in (None, self.name) and rule.centre in (None, centre)
        ]
        return self._graph.add(
            "ingest",
            *(self.name, centre, period),
            settings={
                "kind": self._kind,
                "constraints": self._section.centres[centre].constraints,
                "identity.renames": renames,
            },
            files={"files": [entry.path for entry in entries]},
            contents=contents,
            unkeyed={"stop": self._config.bad_files.action == "stop"},
            resources=resources.ingest(entries),
        )

    def _add_moments(
        self, period: str, epochs: list[Epoch], solutions: Job, survey: list[Job]
    ) -> Job:
        inputs, periods_days, span = self._inputs, self._config.models.periods_days, _span(epochs)
        # A slow slip starts before its middle, so it acts on every period.
        acting = (self._terms["event"] < span[1]) | (self._terms["shape"] == "erf")
        return self._graph.add(
            "accumulate",
            *(self.name, f"{period}_surveyed" if survey else period),
            inputs={"solutions": [solutions], "survey": survey},
            settings={
                "kind": self._kind,
                "span": span,
                "periods_days": periods_days,
                "outliers.enabled": self._config.outliers.enabled,
            },
            files={
                "discontinuities": inputs.discontinuity_files,
                "psd": inputs.psd_files,
                "loading": inputs.loading_files,
            },
            contents={
                "the period's discontinuities": self._breaks.within(*span),
                "the post-seismic models": _rows(self._terms[acting]),
                "the loading series": inputs.digests(inputs.loading_files),
            },
            resources=resources.accumulate(epochs, len(periods_days)),
        )


def _span(epochs: list[Epoch]) -> Span:
    entries = [entry for epoch in epochs for entry in epoch.values()]
    return min(entry.start for entry in entries), max(entry.end for entry in entries)


def _add_frame(
    settings: Settings, inputs: Inputs, graph: Graph, techniques: list[_Technique]
) -> None:
    """The combination, if there is more than one technique; the frame's results; the report."""
    config, size = settings.config, resources.StackSize.total([each.size for each in techniques])
    before = {"stacks": [each.stack for each in techniques]}
    if len(techniques) > 1:
        _add_combination(settings, inputs, graph, before["stacks"], size)
        before["combination"] = graph.of("combine")
    else:
        before["stack_results"] = graph.of("export_stack")
    graph.add(
        "export_frame",
        inputs=before | {"ingested": graph.of("ingest"), "epochs": graph.of("epochs")},
        settings=_publication(settings)
        | {
            "techniques": {name: config.stack_datum(name) for name in config.techniques},
            "datum": config.frame_datum(),
            "ties": len(inputs.tie_files),
            "bad_files": {each.name: each.bad_files for each in techniques},
        },
        resources=size.export(),
        results=FRAME_RESULTS,
    )
    results = {rule: graph.of(rule) for rule in TARGETS["frame"]}
    graph.add("report", inputs=results, resources=resources.light(), results=["report.html"])


def _add_combination(
    settings: Settings, inputs: Inputs, graph: Graph, stacks: list[Job], size: resources.StackSize
) -> None:
    config = settings.config
    common = {
        "techniques": list(config.techniques),
        "ties": config.ties.model_dump(exclude={"files"}),
        "reference_epoch": config.reference_epoch,
    }
    ties = {
        "the ties": [(Path(path).name, inputs.fingerprints[path][1]) for path in inputs.tie_files]
    }
    # The check comes first, so that it is there to be read if the combination fails.
    check = graph.add(
        "export_ties",
        inputs={"stacks": stacks},
        settings=common,
        files={"tie_files": inputs.tie_files},
        contents=ties,
        resources=size.export(),
        results=["tie_check.csv"],
    )
    graph.add(
        "combine",
        inputs={"stacks": stacks, "check": [check]},
        settings=common
        | {
            "datum": config.frame_datum(),
            "datum.sigma": config.datum.sigmas(),
            "combination": config.combination.model_dump(),
            "sigma_factor": {
                name: each.sigma_factor
                for name, each in config.techniques.items()
                if each.sigma_factor
            },
            "models.share_periodic": config.models.share_periodic != "none",
        },
        files={"tie_files": inputs.tie_files, "reference": inputs.reference_files},
        contents=ties | {"the reference frame": inputs.digests(inputs.reference_files)},
        resources=size.stack(),
    )
