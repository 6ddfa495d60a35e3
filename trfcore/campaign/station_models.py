"""The station models that a job is to use."""

import pandas as pd

from trfcore.campaign.job import Job
from trfcore.formats import store
from trfcore.formats.model_sets import read_all_discontinuities, read_all_postseismic
from trfcore.formats.solutions import join_tables
from trfcore.geodesy.segments import for_technique


def _with_survey(job: Job, listed: pd.DataFrame, name: str) -> pd.DataFrame:
    tables = [for_technique(listed, job.parameters["kind"])]
    for path in job.input("survey"):
        with store.reading(path, "survey") as file:
            tables.append(store.get(file["result"], name))
    return join_tables(tables)


def discontinuities(job: Job) -> pd.DataFrame:
    """The technique's listed breaks, and those that its survey found."""
    return _with_survey(job, read_all_discontinuities(job.parameters["discontinuities"]), "breaks")


def postseismic_terms(job: Job) -> pd.DataFrame:
    """The technique's given post-seismic terms, and those that its survey fitted."""
    return _with_survey(job, read_all_postseismic(job.parameters["psd"]), "terms")


def survey_notes(job: Job) -> list[str]:
    """What the survey, if there was one, had to say."""
    notes = []
    for path in job.input("survey"):
        with store.reading(path, "survey") as file:
            notes += store.get(file["result"], "notes")
    return notes
