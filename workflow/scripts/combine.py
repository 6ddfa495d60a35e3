"""The combination of the techniques."""

from trfcore.campaign.job import Job, run_job
from trfcore.config import Joining, Ties
from trfcore.formats import store
from trfcore.formats.frames import read_frame_tables
from trfcore.geodesy.epochs import from_decimal_year
from trfcore.stages.combining.combination import CombinationOptions, combine_techniques
from trfcore.stages.combining.ties import read_ties
from trfcore.stages.products import Stack


def main(job: Job) -> None:
    given = job.parameters
    stacks = [store.load(path, "stack", "result", Stack) for path in job.input("stacks")]
    options = CombinationOptions(
        from_decimal_year(given["reference_epoch"]),
        given["datum"],
        Ties(**given["ties"]),
        Joining(**given["combination"]),
        given["datum.sigma"],
        given["sigma_factor"],
        given["models.share_periodic"],
    )
    result = combine_techniques(
        dict(zip(given["techniques"], stacks, strict=True)),
        read_ties(given["tie_files"]),
        read_frame_tables(given["reference"]) if given["reference"] else None,
        options,
    )
    with store.writing(job.output(), "combination") as file:
        store.put(file, "result", result)


if __name__ == "__main__":
    run_job(main)
