"""One technique's jobs, from its files to its stack's results."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import pandas as pd

from trfcore.campaign import job_settings as told
from trfcore.campaign import resources, schedule
from trfcore.campaign.chunks import divide
from trfcore.campaign.fixed_values import FixedValues
from trfcore.campaign.graph import Graph
from trfcore.campaign.index import Entry
from trfcore.campaign.inputs import Inputs, used_part
from trfcore.campaign.job import Job
from trfcore.campaign.matching import MatchedModels, frame_stations, renamed_stations
from trfcore.campaign.networks import lasting
from trfcore.campaign.schedule import Epoch
from trfcore.config import Outliers, Rename
from trfcore.errors import InputError
from trfcore.formats.notes import some
from trfcore.formats.sinex.scan import Station
from trfcore.geodesy.epochs import DAYS_PER_YEAR
from trfcore.normals.parameter_types import TYPES
from trfcore.stages.ingestion.bad_files import BadFile, BadFileLimits, check_share
from trfcore.stages.ingestion.conventions import Conventions
from trfcore.stages.stacking.constants import ParameterBreak
from trfcore.stages.stations.edits import Edits

#: Overlapping arcs that are this far apart are two epochs.
_NEXT_ARC_DAYS = 0.45
#: Above so many unknowns, `minor_periods: auto` subtracts.
_MOST_WITH_MINOR_PERIODS = 10_000


class TechniquePlan:
    """A technique's jobs, from its files to its stack's results."""

    stack: Job
    #: The jobs whose outputs make up its series, by role.
    series: dict[str, list[Job]]
    size: resources.StackSize
    bad_files: BadFileLimits
    models: MatchedModels

    def __init__(self, inputs: Inputs, graph: Graph, name: str) -> None:
        self.name, self._inputs, self._graph, self._config = name, inputs, graph, inputs.config
        self._kind, self._section = inputs.config.kind(name), inputs.config.techniques[name]
        self._edits = inputs.edits(name)
        #: Each centre's file from the middle of its series.
        self.samples: dict[str, Entry] = {}
        self.notes: list[str] = []
        #: The ids of the rules of `identity.renames` that act on some file.
        self.renames_used: set[int] = set()

    def add(self, centres: dict[str, list[Entry | InputError]]) -> None:
        """Add them, given what the index says of each centre's files."""
        graph, name, epochs = self._graph, self.name, self._readable(centres)
        solutions = self._add_stack(epochs) if centres else self._add_ready_frame()
        ingested = graph.of("ingest", name)
        graph.add(
            "export_weights",
            [name],
            told.WeightSettings(centres=list(centres), bad_files=self.bad_files),
            resources.light(),
            solutions=solutions,
            ingested=ingested,
        )
        settings = told.StackExportSettings(
            **self._for_models(),
            discontinuities=self._discontinuities(
                "the discontinuity lists", _rows(self.models.listed)
            ),
            # Their covariance is written too, which the table of terms lacks.
            psd=self._inputs.whole("the post-seismic models", self._inputs.psd_files),
            imprint=self._inputs.imprint,
            datum=self._config.stack_datum(name),
        )
        graph.add(
            "export_stack",
            [name],
            settings,
            self.size.export(),
            stack=[self.stack],
            epochs=graph.of("epochs", name),
            ingested=ingested,
            detections=graph.of("detection", name),
        )

    def _readable(self, centres: dict[str, list[Entry | InputError]]) -> list[Epoch]:
        entries: dict[str, list[Entry]] = {centre: [] for centre in centres}
        bad, eop_only = [], []
        for centre, found in centres.items():
            for each in found:
                if isinstance(each, InputError):
                    bad.append(BadFile(centre, each.path, each.line or 0, each.cause))
                elif each.has_eop_only and self._kind == "vlbi":
                    eop_only.append(Path(each.path).name)
                elif each.has_eop_only:
                    bad.append(BadFile(centre, each.path, 0, "has no station position, only EOP"))
                else:
                    entries[centre].append(each)
                    self._inputs.fingerprints[each.path] = each.signature, each.digest
            if usable := entries[centre]:
                self.samples[centre] = sorted(usable, key=lambda each: each.epoch)[len(usable) // 2]
        self.bad_files = BadFileLimits(
            stop=self._config.bad_files.action == "stop",
            max_share=self._config.bad_files.max_share,
            files=sum(map(len, centres.values())),
            unreadable=[each._replace(file=Path(each.file).name) for each in bad],
        )
        check_share(self.name, bad, self.bad_files)
        if eop_only:
            if not any(entries.values()):
                cause = f"no file has a station position, only EOP: {some(eop_only)}"
                raise self._inputs.error(f"techniques.{self.name}.centres", cause)
            self.notes.append(
                f"{len(eop_only)} session(s) give UT1 or other EOP and no stations. These hold in the "
                f"centre's own a priori frame, so they are left out of eop.csv: {some(eop_only)}"
            )
        self._plan_parameters([each for own in entries.values() for each in own])
        return self._scheduled(entries)

    def _scheduled(self, entries: dict[str, list[Entry]]) -> list[Epoch]:
        """The files by epoch, without the arcs that repeat others' data."""
        if self._kind == "vlbi":
            codes = {
                entry.path: {each.code for each in renamed_stations([entry], rules)}
                for centre, own in entries.items()
                for rules in [self._renames(centre)]
                for entry in own
            }
            return schedule.group_sessions(entries, codes)
        thin = self._section.overlapping_arcs == "thin"
        redundant, overlapping = schedule.redundant_arcs(entries) if thin else set(), False
        for centre, own in entries.items():
            entries[centre] = [each for each in own if each.path not in redundant]
            if gone := [Path(each.path).name for each in own if each.path in redundant]:
                self.notes.append(
                    f"the arcs of {centre} overlap, so {len(gone)} of {len(own)} are left out "
                    f"(see the technique's overlapping_arcs): {some(gone)}"
                )
            if count := len(schedule.overlapping_files(entries[centre])):
                overlapping = True
                self.notes.append(f"{count} arcs of {centre} overlap, and count as independent")
        return schedule.group_epochs(entries, *[_NEXT_ARC_DAYS] * overlapping)

    def _renames(self, centre: str) -> list[Rename]:
        return [
            rule
            for rule in self._config.identity.renames
            if rule.technique in (None, self.name) and rule.centre in (None, centre)
        ]

    def _stations(self, epochs: list[Epoch]) -> set[Station]:
        found: set[Station] = set()
        for centre in self._section.centres:
            own = [epoch[centre] for epoch in epochs if centre in epoch]
            found |= renamed_stations(own, self._renames(centre), self.renames_used)
        return found

    def _match_models(self, stations: set[Station]) -> None:
        self.models = MatchedModels(self._inputs, self._kind, stations)
        self.notes += self.models.notes

    def _for_models(self) -> dict[str, Any]:
        """What every job is told that uses the station models."""
        return {
            "kind": self._kind,
            "break_aliases": self.models.aliases,
            "modelled_stations": list(map(list, self.models.modelled)),
        }

    def _plan_parameters(self, entries: list[Entry]) -> None:
        """Settle the values of the fixed parameters, and hold the config against the files."""
        chosen, key = self._section.parameters, f"techniques.{self.name}"
        present = sorted(
            {name for further in {each.further for each in entries} for name in further}
        )
        for name in sorted(chosen.keys() - set(present)):
            cause = f"no file has {name}; beside positions and EOP they have {', '.join(present) or 'none'}"
            if name not in TYPES:
                raise self._inputs.error(f"{key}.parameters.{name}", cause)
            self.notes.append(cause)
        listed = self._inputs.parameter_values(self.name)
        self._fixed = FixedValues(entries, self._kind, chosen, listed)
        if names := [" ".join(name).strip() for name in self._fixed.unused]:
            self.notes.append(f"values are listed for parameters that are not fixed: {some(names)}")

    def _discontinuities(self, name: str, used: object) -> told.Files:
        return used_part(self._inputs.discontinuity_files, name, used)

    def _psd(self, used: pd.DataFrame) -> told.Files:
        return used_part(self._inputs.psd_files, "the post-seismic models", sorted(_rows(used)))

    def _add_ready_frame(self) -> list[Job]:
        inputs = self._inputs
        paths = inputs.find_one(f"techniques.{self.name}.frame", self._section.frame)
        self._match_models(stations := frame_stations(Path(paths[0])))
        settings = told.ReadyFrameSettings(
            technique=self.name,
            **self._for_models(),
            discontinuities=self._discontinuities(
                "the discontinuities", self.models.breaks.describe()
            ),
            psd=self._psd(self.models.terms),
            frame=inputs.whole("the frame", paths),
            reference_frame=inputs.reference_frame,
            reference=inputs.reference,
        )
        self.size = resources.StackSize.of_frame(
            len(stations), Path(paths[0]).stat().st_size, self._config.output.covariance == "full"
        )
        self.stack = self._graph.add("ready_frame", [self.name], settings, self.size.stack())
        return []

    def _add_stack(self, epochs: list[Epoch]) -> list[Job]:
        config, graph, scope = self._config, self._graph, [self.name]
        stations = self._stations(epochs)
        self._match_models(stations)
        breaks = len(self.models.breaks.within(*_span(epochs)))
        self._periods, minor_periods = self._split_periods(len(stations), breaks)
        chunks = divide(epochs, config.chunk)
        solutions = {chunk: self._add_solutions(chunk, own) for chunk, own in chunks.items()}
        sums = [self._add_sums(chunk, chunks[chunk], job, []) for chunk, job in solutions.items()]
        series = self._series_settings()
        self.size = self._stack_size(list(chunks.values()), len(self._periods))

        found = []
        if series.models.events or series.models.detect_discontinuities:
            # What the detection finds is not known when the keys are made, so all is summed again.
            found = [graph.add("detection", scope, series, self.size.detection(), sums=sums)]
            sums = [
                self._add_sums(chunk, chunks[chunk], job, found) for chunk, job in solutions.items()
            ]

        stack = self._section.stack
        models = series.models.model_copy(update={"periods_days": self._periods})
        shared: dict[str, Any] = vars(series) | {"models": models}
        settings = told.StackSettings(
            **shared,
            minor_periods=minor_periods,
            reference_frame=self._inputs.reference_frame,
            reference=self._inputs.reference,
            method=stack.method,
            datum=config.stack_datum(self.name),
            periodic_datum=stack.datum.periodic,
            datum_epochs=self._inputs.datum_epochs(self.name),
            weigh_datum=stack.datum.internal_weights == "variance",
            # With other techniques, it is the combined frame that goes there.
            centre_of_figure=config.datum.seasonal_origin == "figure"
            and len(config.techniques) == 1,
            datum_sigmas=stack.datum.sigmas(),
            bad_files=self.bad_files,
        )
        before = {"sums": sums, "solutions": list(solutions.values()), "detections": found}
        self.series = before
        ingested, asked = graph.of("ingest", self.name), self.size.stack()
        self.stack = graph.add("stack", scope, settings, asked, **before, ingested=ingested)
        if (year := config.assessment.hindcast) is not None:
            hindcast = told.HindcastSettings(**vars(settings), hindcast=year)
            graph.add(
                "assess_hindcast",
                scope,
                hindcast,
                resources.unkept(asked),
                **before,
                stack=[self.stack],
            )
        return list(solutions.values())

    def _split_periods(self, stations: int, breaks: int) -> tuple[list[float], list[float]]:
        """The periods whose terms are unknowns of the stack, and those that are subtracted."""
        periods, choice = (
            self._config.models_of(self.name).periods_days,
            self._section.stack.minor_periods,
        )
        unknowns = 3 * (stations * (2 + 2 * len(periods)) + breaks)
        if choice == "estimate" or (choice == "auto" and unknowns <= _MOST_WITH_MINOR_PERIODS):
            return periods, []
        seasonal = [
            period
            for period in periods
            if any(abs(period * n / DAYS_PER_YEAR - 1) < 0.005 for n in (1, 2))
        ]
        return seasonal, [period for period in periods if period not in seasonal]

    def _stack_size(self, chunks: list[list[Epoch]], periodic_terms: int) -> resources.StackSize:
        """Each listed break within the data's span counts, though a station may have no data then."""
        config, epochs = self._config, [epoch for own in chunks for epoch in own]
        points, (start, end) = {each[:2] for each in self._stations(epochs)}, _span(epochs)
        segments, velocities = (
            sum(
                1 + sum(start < time < end for time in self.models.breaks.bounds(point, velocity))
                for point in points
            )
            for velocity in (False, True)
        )
        seen = [(entry.epoch, entry.network) for epoch in epochs for entry in epoch.values()]
        periodic = lasting(seen, config.models.min_periodic_years * DAYS_PER_YEAR).bits.bit_count()
        return resources.StackSize.of(
            chunks,
            segments,
            velocities,
            min(periodic, len(points)),
            periodic_terms,
            config.output.covariance == "full",
        )

    def _series_settings(self) -> told.DetectionSettings:
        """What the detection and the stack are both told."""
        outliers = self._config.outliers
        return told.DetectionSettings(
            technique=self.name,
            **self._for_models(),
            discontinuities=self._discontinuities(
                "the discontinuities", self.models.breaks.describe()
            ),
            psd=self._psd(self.models.terms),
            models=self._config.models_of(self.name),
            outliers=Outliers(enabled=outliers.enabled, threshold=outliers.threshold),
            edits=Edits(
                [row for row in self._edits.exclude if not row.centre],
                [row for row in self._edits.keep if not row.centre],
            ),
            catalogue=self._inputs.catalogue,
            weigh_solutions=self._section.stack.weights == "estimated",
        )

    def _add_solutions(self, chunk: str, epochs: list[Epoch]) -> Job:
        """The jobs that lead to a chunk's solutions. A lone centre's need no combining."""
        centres = self._section.centres
        present = {name: [epoch[name] for epoch in epochs if name in epoch] for name in centres}
        ingested = {
            name: [self._add_ingest(name, chunk, entries)]
            for name, entries in present.items()
            if entries
        }
        if len(centres) == 1:
            return next(iter(ingested.values()))[0]
        start, end = _span(epochs)
        exclude, keep = (
            [row for row in rows if row.start <= end and row.end >= start]
            for rows in (self._edits.exclude, self._edits.keep)
        )
        settings = told.EpochSettings(
            epochs=[sorted(epoch) for epoch in epochs],
            centre_helmert=self._config.centre_helmert(self.name),
            weights=self._section.weights,
            sigma_factors={
                name: it.sigma_factor for name, it in centres.items() if it.sigma_factor
            },
            outliers=self._config.outliers,
            edits=Edits([row for row in exclude if row.centre], keep),
        )
        asked = resources.epochs(epochs)
        return self._graph.add("epochs", [self.name, chunk], settings, asked, **ingested)

    def _add_ingest(self, centre: str, chunk: str, entries: list[Entry]) -> Job:
        contents: dict[str, str] = defaultdict(str)
        for entry in entries:
            contents[f"file {entry.path.rpartition('/')[2]}"] += entry.digest
        own = self._section.centres[centre]
        settings = told.IngestSettings(
            kind=self._kind,
            constraints=own.constraints,
            conventions=Conventions(
                own.variance_factor,
                own.apriori_variance_factor,
                own.unit_factors,
                own.applied_loading,
            ),
            renames=[
                rule.model_copy(update={"technique": None, "centre": None})
                for rule in self._renames(centre)
            ],
            treatments=self._section.parameters,
            fixed_values=self._fixed.needed_by(entries),
            files=told.Files([entry.path for entry in entries], contents),
            stop_at_bad_file=self.bad_files.stop,
        )
        scope = [self.name, centre, chunk]
        return self._graph.add("ingest", scope, settings, resources.ingest(entries))

    def _add_sums(self, chunk: str, epochs: list[Epoch], solutions: Job, found: list[Job]) -> Job:
        span = _span(epochs)
        # A slow slip starts before its middle, so it acts on every chunk.
        terms, codes = self.models.terms, {each.code for each in self._stations(epochs)}
        acting = ((terms["event"] < span[1]) | (terms["shape"] == "erf")) & terms["code"].isin(
            codes
        )
        breaks = [each for each in self.models.breaks.within(*span) if each[0][0] in codes]
        settings = told.AccumulateSettings(
            **self._for_models(),
            discontinuities=self._discontinuities("the chunk's discontinuities", breaks),
            psd=self._psd(terms[acting].drop(columns="domes")),
            span=span,
            periods_days=self._periods,
            parameter_breaks=[
                ParameterBreak(each.type, each.code, each.time)
                for each in self._section.parameter_breaks
                if each.time <= span[1]
            ],
            find_outliers=self._config.outliers.enabled,
            loading=self._inputs.loading,
        )
        return self._graph.add(
            "accumulate",
            [self.name, f"{chunk}_again" if found else chunk],
            settings,
            resources.accumulate(epochs, len(settings.periods_days)),
            solutions=[solutions],
            detections=found,
        )


def _rows(table: pd.DataFrame) -> list[list]:
    return table.to_numpy().tolist()


def _span(epochs: list[Epoch]) -> tuple[float, float]:
    entries = [entry for epoch in epochs for entry in epoch.values()]
    return min(entry.start for entry in entries), max(entry.end for entry in entries)
