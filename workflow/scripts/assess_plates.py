"""The Euler vectors of the config's regions."""

from trfcore.assess.findings import Findings
from trfcore.assess.plates import Region, assess_plates
from trfcore.campaign.assessment_job import frame_states, writing
from trfcore.campaign.job import Job
from trfcore.campaign.job_settings import PlateSettings


@writing
def main(job: Job[PlateSettings]) -> Findings:
    regions = {name: Region(each.stations, each.box) for name, each in job.settings.plates.items()}
    return assess_plates(frame_states(job), regions)
