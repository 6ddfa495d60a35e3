"""A technique's weights.csv."""

from trfcore.campaign.job import Job, run_job
from trfcore.formats import solutions
from trfcore.results.tables import lone_centre_weights, write_table


def main(job: Job) -> None:
    paths, (centre, *others) = job.input("solutions"), job.parameters["centres"]
    if others:
        weights = solutions.read_tables(paths, "weights")
    else:
        weights = lone_centre_weights(
            centre, (each for path in paths for each in solutions.read_outlines(path))
        )
    write_table(job.output("weights.csv"), weights)


if __name__ == "__main__":
    run_job(main)
