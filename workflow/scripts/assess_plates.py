"""The Euler vectors of the config's regions."""

from trfcore.assess.findings import Findings
from trfcore.assess.plates import Region, assess_plates
from trfcore.campaign.assessment_job import frame_states, writing
from trfcore.campaign.job import Job, run_job


@writing
def main(job: Job) -> Findings:
    regions = {name: Region(*each) for name, each in job.parameters["assessment.plates"].items()}
    return assess_plates(frame_states(job), regions)


if __name__ == "__main__":
    run_job(main)
