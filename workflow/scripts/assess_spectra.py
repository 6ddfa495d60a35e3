"""Each technique's spectra."""

from trfcore.assess.findings import Findings, for_each
from trfcore.assess.spectra import spectra
from trfcore.campaign.assessment_job import stacks, writing
from trfcore.campaign.job import Job
from trfcore.campaign.job_settings import SeriesSettings


@writing
def main(job: Job[SeriesSettings]) -> Findings:
    return for_each("technique", stacks(job), spectra)
