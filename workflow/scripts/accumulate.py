"""The moments and thin records of one period."""

from functools import partial

from trfcore.campaign.job import Job, run_job
from trfcore.formats import solutions, store
from trfcore.formats.model_sets import read_all_discontinuities, read_all_postseismic
from trfcore.geodesy.segments import Breaks, for_technique
from trfcore.stages.accumulate import accumulate


def main(job: Job) -> None:
    (path,), options = job.input("solutions"), job.parameters
    series, thin, moments = accumulate(
        solutions.read_outlines(path),
        partial(solutions.read_weight, path),
        tuple(options["span"]),
        Breaks(
            for_technique(read_all_discontinuities(options["discontinuities"]), options["kind"])
        ),
        for_technique(read_all_postseismic(options["psd"]), options["kind"]),
        options["periods_days"],
        options["outliers.enabled"],
        job.map,
    )
    with store.writing(job.output(), "moments") as file:
        store.put(file, "series", series)
        store.put(file, "thin", thin)
        store.put(file, "moments", moments)


if __name__ == "__main__":
    run_job(main)
