"""The frame's results: the combination's, or else the only stack's."""

import shutil
from concurrent.futures import ThreadPoolExecutor

from trfcore.campaign.job import Job
from trfcore.campaign.job_settings import FrameExportSettings
from trfcore.formats import solutions, store
from trfcore.results import tables
from trfcore.results.sinex import Publication, frame_datum_comment
from trfcore.results.summary import collect_notes, set_aside_table, write_summary
from trfcore.stages.products import Combination, Stack

#: With one technique, these are that technique's.
_AS_THE_STACKS = ("frame.snx", "frame.csv", "periodic.csv")


def main(job: Job[FrameExportSettings]) -> None:
    (path,) = job.input("combination") or job.input("stacks")
    copies = {"frame.h5": path} | {
        each.name: each for each in job.input("stack_results") if each.name in _AS_THE_STACKS
    }
    # Copying needs no Python, and so goes on beside the tables.
    with ThreadPoolExecutor(1) as copier:
        copied = copier.map(shutil.copyfile, copies.values(), map(job.output, copies))
        write_others(job)
        list(copied)


def write_others(job: Job[FrameExportSettings]) -> None:
    settings, ingested = job.settings, job.input("ingested")
    stacks = {
        name: store.load(path, "stack", "result", Stack, skip="covariance", residuals=["reason"])
        for name, path in zip(settings.stack_datums, job.input("stacks"), strict=True)
    }
    publication = Publication.of(settings.imprint, ingested)
    if paths := job.input("combination"):
        result = store.load(paths[0], "combination", "result", Combination)
        postseismic = any(len(stack.terms) for stack in stacks.values())
        publication.write(
            job.output("frame.snx"), result, frame_datum_comment(settings.datum), postseismic
        )
        tables.write_frame(job.output("frame.csv"), result.frame, publication.epoch)
        tables.write_periodic(job.output("periodic.csv"), result.frame)
    else:
        result = Combination.of_one(*next(iter(stacks.items())))

    tables.write_table(job.output("ties.csv"), result.ties)
    tables.write_table(
        job.output("transformations.csv"), result.transformations.assign(epoch=publication.epoch)
    )
    tables.write_table(job.output("variance_factors.csv"), result.factors)
    tables.write_table(job.output("technique_pairs.csv"), result.pairs)
    tables.write_table(job.output("co_motions.csv"), result.co_motions)
    tables.write_table(job.output("seasonal_geocentre.csv"), result.geocentre)
    tables.write_eop(job.output("eop.csv"), result.eop)
    bad = set_aside_table(settings.bad_files, ingested)
    tables.write_table(job.output("set_aside.csv"), bad)
    notes = collect_notes(
        settings.notes,
        solutions.read_tables(ingested + job.input("epochs"), "notes"),
        stacks,
        result,
        settings.tie_file_count,
    )
    tables.write_table(job.output("notes.csv"), notes)
    write_summary(
        job.output("summary.json"),
        settings.imprint,
        settings.datum,
        settings.stack_datums,
        publication.simulated,
        stacks,
        result,
        notes,
        len(bad),
    )
