"""A ready frame, as a technique's stack."""

from dataclasses import replace
from pathlib import Path

import pandas as pd

from trfcore.campaign import stack_job, station_models
from trfcore.campaign.job import Job
from trfcore.campaign.job_settings import ReadyFrameSettings
from trfcore.formats import store
from trfcore.formats.frames import frame_table, is_stored_frame, read_frame_table, read_stored_frame
from trfcore.formats.notes import collected_notes
from trfcore.formats.sinex.document import Sinex
from trfcore.geodesy.segments import Breaks
from trfcore.normals.states import States
from trfcore.results.sinex import distinct_points
from trfcore.results.states import read_source_document, states_document
from trfcore.stages.stacking.ready_frame import ready_frame_as_stack


def read(path: Path, notes: list[str]) -> tuple[pd.DataFrame, Sinex | None]:
    """The segments, and the document if there is one. Every form of a result names them alike."""
    if is_stored_frame(path):
        frame = read_stored_frame(path)
        if len(frame.periodic) or len(frame.subtracted):
            notes.append(
                f"{path.name}: its periodic terms are left out, and its linear part is used"
            )
        states = States.of_frame(path.name, frame, True)
        sinex = states_document(states, path.name, [], exact_datum=True)
        valid = distinct_points(states.table)[0][
            ["code", "point", "soln", "valid_from", "valid_to"]
        ]
        return frame_table(sinex).merge(valid), sinex
    if (document := read_source_document(path)) is not None:
        notes += [f"{path.name}: {note}" for note in document.notes]
        return frame_table(document), document
    table = read_frame_table(path)
    table, remarks = distinct_points(table.assign(technique=table["letter"]))
    notes += remarks
    return table, None


def main(job: Job[ReadyFrameSettings]) -> None:
    settings = job.settings
    with collected_notes() as notes:
        table, sinex = read(Path(settings.frame.paths[0]), notes)
        reference = stack_job.reference(job)
    result = ready_frame_as_stack(
        table,
        sinex,
        settings.technique,
        settings.kind,
        Breaks(station_models.discontinuities(job)),
        reference,
        settings.reference_frame,
    )
    terms = station_models.postseismic_terms(job)
    with store.writing(job.output(), "stack") as file:
        store.put(file, "result", replace(result, terms=terms, notes=notes + result.notes))
