"""The station models that a job is to use."""

import pandas as pd

from trfcore.campaign.job import Job
from trfcore.campaign.job_settings import TechniqueSettings
from trfcore.formats import store
from trfcore.formats.model_sets import read_all_discontinuities, read_all_postseismic
from trfcore.formats.solutions import join_tables
from trfcore.geodesy.segments import for_technique


def _with_detected(job: Job[TechniqueSettings], listed: pd.DataFrame, name: str) -> pd.DataFrame:
    tables = [for_technique(listed, job.settings.kind)]
    for path in job.input("detections"):
        with store.reading(path, "survey") as file:
            tables.append(store.get(file["result"], name))
    return join_tables(tables)


def discontinuities(job: Job[TechniqueSettings]) -> pd.DataFrame:
    """The technique's listed breaks, and those that were detected."""
    return _with_detected(
        job, read_all_discontinuities(job.settings.discontinuities.paths), "breaks"
    )


def postseismic_terms(job: Job[TechniqueSettings]) -> pd.DataFrame:
    """The technique's given post-seismic terms, and those that were fitted."""
    return _with_detected(job, read_all_postseismic(job.settings.psd.paths), "terms")


def detection_notes(job: Job[TechniqueSettings]) -> list[str]:
    """What the detection, if there was one, had to say."""
    notes = []
    for path in job.input("detections"):
        with store.reading(path, "survey") as file:
            notes += store.get(file["result"], "notes")
    return notes
