"""The frame's results: the combination's, or else the only stack's."""

import shutil

from trfcore.campaign.job import Job, link_or_copy, run_job
from trfcore.formats import solutions, store
from trfcore.results import tables
from trfcore.results.sinex import Publication, frame_datum_comment
from trfcore.results.summary import collect_notes, write_summary
from trfcore.stages.eop import combine_series
from trfcore.stages.products import Combination, Stack


def main(job: Job) -> None:
    given = job.parameters
    stacks = {
        name: store.load(path, "stack", "result", Stack, skip="covariance")
        for name, path in zip(given["techniques"], job.input("stacks"), strict=True)
    }
    publication = Publication.of(given, job.input("ingested"))
    if paths := job.input("combination"):
        result = store.load(paths[0], "combination", "result", Combination)
        publication.write(
            job.output("frame.snx"), result.frame, frame_datum_comment(given["datum"])
        )
        tables.write_frame(job.output("frame.csv"), result.frame, publication.epoch)
    else:
        result, paths = Combination.of_one(*next(iter(stacks.items()))), job.input("stacks")
        for path in job.input("stack_results"):
            if path.name in ("frame.snx", "frame.csv"):
                shutil.copyfile(path, job.output(path.name))
    link_or_copy(paths[0], job.output("frame.h5"))

    tables.write_table(job.output("ties.csv"), result.ties)
    tables.write_table(
        job.output("transformations.csv"), result.transformations.assign(epoch=publication.epoch)
    )
    series = {name: stack.eop for name, stack in stacks.items()}
    tables.write_eop(
        job.output("eop.csv"), combine_series(series, result.transformations, publication.epoch)
    )
    earlier = solutions.read_tables(job.input("ingested") + job.input("epochs"), "notes")
    notes = collect_notes(earlier, stacks, result, given["ties"])
    tables.write_table(job.output("notes.csv"), notes)
    write_summary(job.output("summary.json"), given, publication.simulated, stacks, result, notes)


if __name__ == "__main__":
    run_job(main)
