"""Each technique's geocentre motion."""

from trfcore.assess.findings import Findings, for_each
from trfcore.assess.geocentre import geocentre
from trfcore.campaign.assessment_job import stacks, writing
from trfcore.campaign.job import Job, run_job


@writing
def main(job: Job) -> Findings:
    given = job.parameters
    cases = {
        name: (stack, name in given["seeing_the_origin"]) for name, stack in stacks(job).items()
    }
    return for_each("technique", cases, lambda case: geocentre(*case, given["load_degree"]))


if __name__ == "__main__":
    run_job(main)
