"""A technique's results."""

from trfcore.campaign.job import Job, link_or_copy, run_job
from trfcore.formats import solutions, store
from trfcore.formats.model_sets import read_all_discontinuities
from trfcore.formats.models import write_discontinuities
from trfcore.geodesy.segments import Breaks, for_technique
from trfcore.results import tables
from trfcore.results.sinex import Publication, discontinuity_table, stack_datum_comment
from trfcore.stages.products import Stack


def main(job: Job) -> None:
    given, (path,) = job.parameters, job.input("stack")
    stack = store.load(path, "stack", "result", Stack)
    publication = Publication.of(given, job.input("ingested"))
    publication.write(
        job.output("frame.snx"), stack.frame, stack_datum_comment(given["stack.datum"])
    )
    link_or_copy(path, job.output("frame.h5"))
    tables.write_frame(job.output("frame.csv"), stack.frame, publication.epoch)
    tables.write_periodic(job.output("periodic.csv"), stack.frame)
    tables.write_table(job.output("helmert.csv"), stack.helmert)
    between = [solutions.read_tables([each], "outliers") for each in job.input("epochs")]
    tables.write_outliers(job.output("outliers.csv"), between, stack.residuals)
    breaks = Breaks(
        for_technique(read_all_discontinuities(given["discontinuities"]), given["kind"])
    )
    write_discontinuities(
        job.output("discontinuities.snx"), discontinuity_table(stack.frame, breaks)
    )


if __name__ == "__main__":
    run_job(main)
