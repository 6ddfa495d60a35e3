"""The station models that a job is to use."""

from collections.abc import Collection

import pandas as pd

from trfcore.campaign.job import Job
from trfcore.campaign.job_settings import TechniqueSettings
from trfcore.formats import store
from trfcore.formats.model_sets import read_all_discontinuities, read_all_postseismic
from trfcore.formats.notes import collected_notes, some
from trfcore.formats.solutions import join_tables
from trfcore.geodesy.postseismic import terms_for_points
from trfcore.geodesy.segments import for_technique, with_aliases


def _with_detected(job: Job[TechniqueSettings], listed: pd.DataFrame, name: str) -> pd.DataFrame:
    tables = [listed]
    for path in job.input("detections"):
        with store.reading(path, "survey") as file:
            tables.append(store.get(file["result"], name))
    return join_tables(tables)


def discontinuities(job: Job[TechniqueSettings]) -> pd.DataFrame:
    """The technique's listed breaks under its stations' names, and those that were detected."""
    settings = job.settings
    # The planner has read the same files, and has passed on their notes.
    with collected_notes():
        listed = for_technique(
            read_all_discontinuities(settings.discontinuities.paths), settings.kind
        )
    return _with_detected(job, with_aliases(listed, settings.break_aliases), "breaks")


def postseismic_terms(job: Job[TechniqueSettings]) -> pd.DataFrame:
    """The technique's given terms under its stations' names, and those that were fitted."""
    settings = job.settings
    with collected_notes():
        given = for_technique(read_all_postseismic(settings.psd.paths), settings.kind)
    points = pd.DataFrame(settings.modelled_stations, columns=["code", "point", "domes"])
    return _with_detected(job, terms_for_points(given, points)[0], "terms")


def loading_notes(job: Job[TechniqueSettings], codes: Collection[str]) -> list[str]:
    """What reading the loading series gave to say, and which of them are for none of the `codes`."""
    notes, loaded = [], set[str]()
    for path in job.input("sums"):
        with store.reading(path, "moments") as file:
            notes += store.get(file, "loading_notes")
            loaded.update(store.get(file, "loading_codes"))
    if lost := sorted(loaded.difference(codes)):
        notes.append(
            f"loading series that match no station of this technique ({len(lost)}): {some(lost)}"
        )
    return list(dict.fromkeys(notes))


def detection_notes(job: Job[TechniqueSettings]) -> list[str]:
    """What the detection, if there was one, had to say."""
    notes = []
    for path in job.input("detections"):
        with store.reading(path, "survey") as file:
            notes += store.get(file["result"], "notes")
    return notes
