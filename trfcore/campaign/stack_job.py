"""What the jobs that survey, stack or adopt a technique read alike."""

from functools import partial
from pathlib import Path

import pandas as pd

from trfcore.campaign.job import Job
from trfcore.config import Models, Outliers, ReferenceFrame
from trfcore.errors import TrfError
from trfcore.formats import solutions, store
from trfcore.formats.frames import read_frame_tables
from trfcore.stages.stacking.accumulate import EpochProducts, NormalSums
from trfcore.stages.stacking.expansion import Chunk
from trfcore.stages.stacking.options import StackOptions
from trfcore.stages.stacking.series import Series
from trfcore.stages.stations.edits import Edits


def reference(job: Job) -> tuple[pd.DataFrame | None, ReferenceFrame | None]:
    """The reference frame's segments and its settings, if there is one."""
    if not (paths := job.parameters["reference"]):
        return None, None
    return read_frame_tables(paths), ReferenceFrame(file=paths, **job.parameters["reference_frame"])


def options(job: Job, reference_frame: ReferenceFrame | None = None) -> StackOptions:
    """The job's settings. A survey has none for the datum."""
    given, catalogue = job.parameters, None
    if given["catalogue"]:
        from trfcore.formats.itrf import read_catalogue

        catalogue = read_catalogue(Path(given["catalogue"][0]))
    return StackOptions(
        given["technique"],
        given["kind"],
        given.get("stack.datum", {}),
        Models(**given["models"]),
        Outliers(**given["outliers"]),
        reference_frame,
        given.get("stack.method", "helmert"),
        given.get("stack.datum.periodic"),
        given.get("stack.datum.sigma"),
        Edits.of(given["outliers.exclude"], given["outliers.keep"]),
        catalogue,
    )


def periods(job: Job) -> list[Chunk]:
    """The accumulated periods, whose heavy parts stay on disk until they are needed."""
    epochs = dict(zip(job.input("moments"), job.input("solutions"), strict=True))
    return [
        Chunk(
            each,
            partial(store.load, path, "moments", "thin", EpochProducts),
            partial(store.load, path, "moments", "moments", NormalSums),
            partial(solutions.read_weight, epochs[path]),
        )
        for path, each in series(job).items()
    ]


def series(job: Job) -> dict[Path, Series]:
    """The series of each accumulated period that has any epoch left."""
    found = {}
    for path in job.input("moments"):
        with store.reading(path, "moments") as file:
            if store.get(file, "epochs"):
                found[path] = store.get_record(file, "series", Series)
    if not found:
        raise TrfError(f"{job.parameters['technique']}: every epoch was excluded or set aside")
    return found
