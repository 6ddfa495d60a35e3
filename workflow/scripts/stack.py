"""A technique's stack."""

from dataclasses import replace

from trfcore.campaign import stack_job, station_models
from trfcore.campaign.job import Job, run_job
from trfcore.formats import solutions, store
from trfcore.geodesy.segments import Breaks
from trfcore.stages.ingestion.bad_files import check_share
from trfcore.stages.stacking.stack import stack


def main(job: Job) -> None:
    limits = job.parameters["bad_files"]
    check_share(job.scope[0], solutions.read_bad_files(job.input("ingested"), limits), limits)
    reference, settings = stack_job.reference(job)
    breaks = Breaks(station_models.discontinuities(job))
    result = stack(stack_job.periods(job), breaks, reference, stack_job.options(job, settings))
    notes = station_models.survey_notes(job) + result.notes
    with store.writing(job.output(), "stack") as file:
        store.put(
            file,
            "result",
            replace(result, terms=station_models.postseismic_terms(job), notes=notes),
        )


if __name__ == "__main__":
    run_job(main)
