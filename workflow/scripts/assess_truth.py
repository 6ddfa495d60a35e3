"""The frame's errors, where the data are simulated."""

from pathlib import Path

from trfcore.assess.findings import Findings
from trfcore.assess.truth import against_truth
from trfcore.campaign.assessment_job import frame_states, writing
from trfcore.campaign.job import Job
from trfcore.campaign.job_settings import TruthSettings
from trfcore.formats.tables.frame import read_frame_csv
from trfcore.geodesy.epochs import from_decimal_year


@writing
def main(job: Job[TruthSettings]) -> Findings:
    epoch = from_decimal_year(job.settings.reference_epoch)
    return against_truth(
        frame_states(job), read_frame_csv(Path(job.settings.truth.paths[0]), epoch)
    )
