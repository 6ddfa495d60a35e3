"""A technique's results."""

import shutil
from functools import partial

import pandas as pd

from trfcore.campaign import station_models
from trfcore.campaign.job import Job
from trfcore.campaign.job_settings import StackExportSettings
from trfcore.formats import solutions, store
from trfcore.geodesy.segments import Breaks
from trfcore.results import tables
from trfcore.results.parameters import write_parameters
from trfcore.results.sinex import Publication, stack_datum_comment
from trfcore.stages.products import Stack


def main(job: Job[StackExportSettings]) -> None:
    (path,) = job.input("stack")
    stack = store.load(path, "stack", "result", Stack, residuals=["solution"])
    terms = stack.terms[stack.terms["code"].isin(stack.frame.segments["code"])]
    publication = Publication.of(job.settings.imprint, job.input("ingested"))
    datum = stack_datum_comment(job.settings.datum)
    with job.meanwhile(partial(write_others, job, stack, publication, terms)) as finish_others:
        publication.write(job.output("frame.snx"), stack, datum, len(terms) > 0)
    finish_others()


def write_others(
    job: Job[StackExportSettings], stack: Stack, publication: Publication, terms: pd.DataFrame
) -> None:
    """All but frame.snx, which takes as long as they do together, or longer."""
    # Not a hard link, through which an edit of the result would reach the cache.
    shutil.copyfile(job.input("stack")[0], job.output("frame.h5"))
    tables.write_frame(job.output("frame.csv"), stack.frame, publication.epoch)
    tables.write_periodic(job.output("periodic.csv"), stack.frame)
    tables.write_table(job.output("helmert.csv"), stack.helmert)
    tables.write_table(job.output("loading.csv"), stack.loading)
    tables.write_table(job.output("velocities.csv"), stack.noise)
    write_parameters(job.output("parameters.csv"), stack)
    tables.write_table(job.output("weak_stations.csv"), stack.weak)
    tables.write_sightings(
        job.output("centres.csv"), solutions.read_tables(job.input("ingested"), "stations")
    )
    between = [solutions.read_tables([each], "outliers") for each in job.input("epochs")]
    with store.reading(job.input("stack")[0], "stack") as file:
        tables.write_outliers(
            job.output("outliers.csv"), between, store.get(file, "result/residuals")
        )
    breaks = Breaks(station_models.discontinuities(job))
    publication.write_discontinuities(job.output("discontinuities.snx"), stack.frame, breaks)
    publication.write_postseismic(job.output("psd.snx"), stack.frame, terms, job.settings.psd.paths)
