"""The ties beside the stacks, before any combination."""

from trfcore.campaign import combination_job
from trfcore.campaign.job import Job
from trfcore.campaign.job_settings import TieSettings
from trfcore.geodesy.epochs import from_decimal_year
from trfcore.results.tables import write_table
from trfcore.stages.combining.tie_check import check_ties
from trfcore.stages.combining.ties import read_ties


def main(job: Job[TieSettings]) -> None:
    settings = job.settings
    stacks, read = combination_job.stacks(job)
    table = check_ties(
        stacks,
        read_ties(settings.tie_files.paths),
        settings.ties,
        from_decimal_year(settings.reference_epoch),
        read,
    )
    write_table(job.output("tie_check.csv"), table)
