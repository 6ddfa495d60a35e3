"""The ties beside the stacks, before any combination."""

from trfcore.campaign.job import Job
from trfcore.campaign.job_settings import TieSettings
from trfcore.formats import store
from trfcore.geodesy.epochs import from_decimal_year
from trfcore.results.tables import write_table
from trfcore.stages.combining.tie_check import check_ties
from trfcore.stages.combining.ties import read_ties
from trfcore.stages.products import Stack


def main(job: Job[TieSettings]) -> None:
    settings = job.settings
    stacks = [store.load(path, "stack", "result", Stack) for path in job.input("stacks")]
    table = check_ties(
        dict(zip(settings.techniques, stacks, strict=True)),
        read_ties(settings.tie_files.paths),
        settings.ties,
        from_decimal_year(settings.reference_epoch),
    )
    write_table(job.output("tie_check.csv"), table)
