"""The moments and thin records of one period."""

from functools import partial

from trfcore.campaign import station_models
from trfcore.campaign.job import Job, run_job
from trfcore.formats import solutions, store
from trfcore.formats.model_sets import read_all_loading
from trfcore.geodesy.segments import Breaks
from trfcore.stages.stacking.accumulate import accumulate


def main(job: Job) -> None:
    (path,), given = job.input("solutions"), job.parameters
    outlines = solutions.read_outlines(path)
    with store.writing(job.output(), "moments") as file:
        store.put(file, "epochs", len(outlines))
        if outlines:
            parts = accumulate(
                outlines,
                partial(solutions.read_weight, path),
                tuple(given["span"]),
                Breaks(station_models.discontinuities(job)),
                station_models.postseismic_terms(job),
                given["periods_days"],
                given["outliers.enabled"],
                job.map,
                read_all_loading(given["loading"]),
            )
            for name, part in zip(("series", "thin", "moments"), parts, strict=True):
                store.put(file, name, part)


if __name__ == "__main__":
    run_job(main)
