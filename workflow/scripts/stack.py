"""A technique's stack."""

from dataclasses import replace

from trfcore.campaign import stack_job, station_models
from trfcore.campaign.job import Job
from trfcore.campaign.job_settings import StackSettings
from trfcore.formats import solutions, store
from trfcore.formats.notes import collected_notes
from trfcore.geodesy.segments import Breaks
from trfcore.stages.ingestion.bad_files import check_share
from trfcore.stages.stacking.stack import stack


def main(job: Job[StackSettings]) -> None:
    limits = job.settings.bad_files
    check_share(
        job.scope[0], solutions.read_bad_files(job.input("ingested"), limits.unreadable), limits
    )
    with collected_notes() as notes:
        reference = stack_job.reference(job)
    breaks = Breaks(station_models.discontinuities(job))
    options = stack_job.stack_options(job.settings)
    result = stack(stack_job.chunks(job), breaks, reference, options, job.meanwhile)
    notes += station_models.detection_notes(job) + result.notes
    notes += station_models.loading_notes(job, result.residuals["code"])
    with store.writing(job.output(), "stack") as file:
        store.put(
            file,
            "result",
            replace(result, terms=station_models.postseismic_terms(job), notes=notes),
        )
