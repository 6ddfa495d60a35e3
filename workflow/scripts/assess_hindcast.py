"""How well a technique's early epochs predict its later ones."""

from trfcore.assess.findings import Findings
from trfcore.assess.hindcast import hindcast
from trfcore.campaign import stack_job, station_models
from trfcore.campaign.assessment_job import writing
from trfcore.campaign.job import Job
from trfcore.campaign.job_settings import HindcastSettings
from trfcore.formats import store
from trfcore.geodesy.epochs import from_decimal_year
from trfcore.geodesy.segments import Breaks
from trfcore.stages.products import Stack


@writing
def main(job: Job[HindcastSettings]) -> Findings:
    return hindcast(
        stack_job.chunks(job),
        Breaks(station_models.discontinuities(job)),
        stack_job.reference(job),
        stack_job.stack_options(job.settings),
        store.load(job.input("stack")[0], "stack", "result", Stack, skip="covariance"),
        from_decimal_year(job.settings.hindcast),
    )
