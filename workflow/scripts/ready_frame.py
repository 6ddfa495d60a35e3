"""A ready frame, as a technique's stack."""

from dataclasses import replace
from pathlib import Path

from trfcore.campaign import stack_job, station_models
from trfcore.campaign.job import Job
from trfcore.campaign.job_settings import ReadyFrameSettings
from trfcore.formats import store
from trfcore.formats.frames import frame_table, read_frame_table
from trfcore.formats.recognition import identify
from trfcore.formats.sinex.reader import read_sinex
from trfcore.geodesy.segments import Breaks
from trfcore.stages.stacking.ready_frame import ready_frame_as_stack


def main(job: Job[ReadyFrameSettings]) -> None:
    settings, path = job.settings, Path(job.settings.frame.paths[0])
    sinex = read_sinex(path) if identify(path) == "SINEX" else None
    result = ready_frame_as_stack(
        read_frame_table(path) if sinex is None else frame_table(sinex),
        sinex,
        settings.technique,
        settings.kind,
        Breaks(station_models.discontinuities(job)),
        stack_job.reference(settings.reference),
        settings.reference_frame,
    )
    with store.writing(job.output(), "stack") as file:
        store.put(file, "result", replace(result, terms=station_models.postseismic_terms(job)))
