"""What the jobs that search or stack a technique's series read alike."""

from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path

import pandas as pd

from trfcore.arrays import Floats
from trfcore.campaign.job import Job
from trfcore.campaign.job_settings import DetectionSettings, ReadyFrameSettings, StackSettings
from trfcore.campaign.reference_frame import read_reference
from trfcore.campaign.station_models import postseismic_terms
from trfcore.errors import TrfError
from trfcore.formats import solutions, store
from trfcore.formats.notes import collected_notes
from trfcore.normals.solution import FreeSolution
from trfcore.stages.stacking.accumulate import EpochProducts
from trfcore.stages.stacking.expansion import Chunk
from trfcore.stages.stacking.options import StackOptions
from trfcore.stages.stacking.series import Series
from trfcore.stages.stacking.sums import NormalSums
from trfcore.techniques import LETTERS


def reference(job: Job[StackSettings] | Job[ReadyFrameSettings]) -> pd.DataFrame | None:
    """The reference frame's segments, if there is one."""
    letter = LETTERS.get(job.settings.kind, "C")
    return read_reference(job.settings.reference, postseismic_terms(job), [letter])


def series_options(settings: DetectionSettings) -> StackOptions:
    """A stack's options without its datum, which a search of the series does not need."""
    catalogue = None
    for path in settings.catalogue.paths:
        from trfcore.formats.itrf import read_catalogue

        # The planner has passed on its notes.
        with collected_notes():
            catalogue = read_catalogue(Path(path))
    return StackOptions(
        technique=settings.technique,
        kind=settings.kind,
        datum={},
        models=settings.models,
        outliers=settings.outliers,
        reference=None,
        edits=settings.edits,
        catalogue=catalogue,
        weigh_solutions=settings.weigh_solutions,
    )


def stack_options(settings: StackSettings) -> StackOptions:
    """All of a stack's options."""
    return replace(
        series_options(settings),
        datum=settings.datum,
        reference=settings.reference_frame,
        method=settings.method,
        minor_periods=settings.minor_periods,
        periodic_datum=settings.periodic_datum,
        sigmas=settings.datum_sigmas,
        datum_epochs=settings.datum_epochs,
        weigh_datum=settings.weigh_datum,
        centre_of_figure=settings.centre_of_figure,
    )


def chunks(job: Job) -> list[Chunk]:
    """The accumulated chunks, whose heavy parts stay on disk until they are needed."""
    epochs = dict(zip(job.input("sums"), job.input("solutions"), strict=True))
    reader = lru_cache(maxsize=1)(solutions.SolutionReader)

    def outline(path: Path, k: int) -> FreeSolution:
        return reader(path).outline(k)

    def packed_weight(path: Path, k: int) -> Floats:
        return reader(path).packed_weight(k)

    return [
        Chunk(
            each,
            partial(store.load, path, "moments", "thin", EpochProducts),
            partial(store.load, path, "moments", "moments", NormalSums),
            partial(outline, epochs[path]),
            partial(packed_weight, epochs[path]),
        )
        for path, each in series(job).items()
    ]


def series(job: Job) -> dict[Path, Series]:
    """The series of each accumulated chunk that has any epoch left."""
    found = {}
    for path in job.input("sums"):
        with store.reading(path, "moments") as file:
            if store.get(file, "epochs"):
                found[path] = store.get_record(file, "series", Series)
    if not found:
        raise TrfError(
            f"{job.scope[0]}: every epoch was excluded or set aside. Check outliers.exclude"
        )
    return found
