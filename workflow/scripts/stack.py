"""A technique's stack."""

from functools import partial
from pathlib import Path

from trfcore.campaign.job import Job, run_job
from trfcore.config import Models, Outliers, ReferenceFrame
from trfcore.formats import solutions, store
from trfcore.formats.frames import read_frame_tables
from trfcore.formats.model_sets import read_all_discontinuities
from trfcore.geodesy.segments import Breaks, for_technique
from trfcore.stages.accumulate import Moments, Series, Thin
from trfcore.stages.expansion import Period
from trfcore.stages.stacking import StackOptions, stack


def period(moments: Path, epochs: Path) -> Period:
    return Period(
        store.load(moments, "moments", "series", Series),
        partial(store.load, moments, "moments", "thin", Thin),
        partial(store.load, moments, "moments", "moments", Moments),
        partial(solutions.read_weight, epochs),
    )


def main(job: Job) -> None:
    given = job.parameters
    options = StackOptions(
        given["technique"],
        given["kind"],
        given["stack.datum"],
        Models(**given["models"]),
        Outliers(**given["outliers"]),
        ReferenceFrame(file=given["reference"], **given["reference_frame"])
        if given["reference"]
        else None,
    )
    result = stack(
        list(map(period, job.input("moments"), job.input("solutions"))),
        Breaks(for_technique(read_all_discontinuities(given["discontinuities"]), given["kind"])),
        read_frame_tables(given["reference"]) if given["reference"] else None,
        options,
    )
    with store.writing(job.output(), "stack") as file:
        store.put(file, "result", result)


if __name__ == "__main__":
    run_job(main)
