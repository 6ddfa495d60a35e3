"""Each technique's geocentre motion."""

from trfcore.assess.findings import Findings, for_each
from trfcore.assess.geocentre import geocentre
from trfcore.campaign.assessment_job import stacks, writing
from trfcore.campaign.job import Job
from trfcore.campaign.job_settings import GeocentreSettings


@writing
def main(job: Job[GeocentreSettings]) -> Findings:
    settings = job.settings
    cases = {
        name: (stack, name in settings.seeing_the_origin) for name, stack in stacks(job).items()
    }
    return for_each("technique", cases, lambda case: geocentre(*case, settings.load_degree))
