"""A technique's weights.csv."""

from trfcore.campaign.job import Job
from trfcore.campaign.job_settings import WeightSettings
from trfcore.formats import solutions
from trfcore.results.tables import lone_centre_weights, write_table
from trfcore.stages.ingestion.bad_files import check_share


def main(job: Job[WeightSettings]) -> None:
    paths, centres, limits = job.input("solutions"), job.settings.centres, job.settings.bad_files
    check_share(
        job.scope[0], solutions.read_bad_files(job.input("ingested"), limits.unreadable), limits
    )
    if len(centres) > 1:
        weights = solutions.read_tables(paths, "weights")
    else:
        outlines = (each for path in paths for each in solutions.SolutionReader(path).outlines())
        weights = lone_centre_weights("".join(centres), outlines)
    write_table(job.output("weights.csv"), weights)
