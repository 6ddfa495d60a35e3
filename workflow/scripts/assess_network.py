"""Each technique's coverage, baselines and station classes."""

from trfcore.assess.findings import Findings, attempt, for_each
from trfcore.assess.network import baselines, coverage
from trfcore.campaign.assessment_job import frame_states, stacks, writing
from trfcore.campaign.job import Job
from trfcore.campaign.job_settings import SeriesSettings


@writing
def main(job: Job[SeriesSettings]) -> Findings:
    frame, results = frame_states(job), stacks(job)

    def one(name: str) -> Findings:
        own, stack = frame.take(frame.table["technique"] == name), results[name]
        repeatability = attempt(lambda: baselines(stack), "baseline repeatability")
        return Findings.join([coverage(own, stack.residuals), repeatability])

    return for_each("technique", {name: name for name in results}, one)
