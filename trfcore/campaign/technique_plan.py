"""One technique's jobs, from its files to its stack's results."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import pandas as pd

from trfcore.campaign import resources
from trfcore.campaign.graph import Graph
from trfcore.campaign.index import Entry, group_epochs, period_name
from trfcore.campaign.inputs import Inputs
from trfcore.campaign.job import Job
from trfcore.campaign.outputs import HINDCAST_RESULTS, STACK_RESULTS
from trfcore.campaign.settings import Settings
from trfcore.errors import InputError
from trfcore.geodesy.segments import Breaks, for_technique
from trfcore.stages.ingestion.bad_files import check_share

Epoch = dict[str, Entry]
Span = tuple[float, float]


def _rows(table: pd.DataFrame) -> list[list[Any]]:
    return sorted(table.to_numpy().tolist())


def publication(settings: Settings) -> dict[str, Any]:
    """The settings of a job that writes a frame."""
    config = settings.config
    return {
        "name": config.name,
        "reference_epoch": config.reference_epoch,
        **config.output.model_dump(),
    }


class TechniquePlan:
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
        #: Each centre's file from the middle of its series.
        self.samples: dict[str, Entry] = {}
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
            settings=publication(self._settings)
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
            if usable := entries[centre]:
                self.samples[centre] = sorted(usable, key=lambda each: each.epoch)[len(usable) // 2]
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
        (path,) = self._inputs.find_one(f"techniques.{self.name}.frame", self._section.frame or "")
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
        self.size = resources.StackSize.of(
            epochs, len(self._breaks.within(*_span(epochs))), len(models.periods_days)
        )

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
        if (cutoff := config.assessment.hindcast) is not None:
            self._graph.add(
                "assess_hindcast",
                self.name,
                inputs=before | {"stack": [self.stack]},
                resources=self.size.stack(),
                results=[f"{self.name}/{result}" for result in HINDCAST_RESULTS],
                **given | {"settings": given["settings"] | {"assessment.hindcast": cutoff}},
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
