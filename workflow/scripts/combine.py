"""The combination of the techniques."""

from pathlib import Path

from trfcore.campaign.job import Job, run_job
from trfcore.config import Ties
from trfcore.formats import store
from trfcore.formats.frames import read_frame_tables
from trfcore.formats.model_sets import read_all_postseismic
from trfcore.formats.sinex.reader import read_sinex
from trfcore.geodesy.epochs import from_decimal_year
from trfcore.normals.frame import Frame
from trfcore.stages.combination import combine_techniques
from trfcore.stages.ties import tie_from_sinex


def main(job: Job) -> None:
    given = job.parameters
    stacks = [store.load(path, "stack", "result/frame", Frame) for path in job.input("stacks")]
    result = combine_techniques(
        dict(zip(given["techniques"], stacks, strict=True)),
        [tie_from_sinex(read_sinex(Path(path))) for path in given["tie_files"]],
        read_all_postseismic(given["psd"]),
        read_frame_tables(given["reference"]),
        given["datum"],
        Ties(**given["ties"]),
        from_decimal_year(given["reference_epoch"]),
    )
    with store.writing(job.output(), "combination") as file:
        store.put(file, "result", result)


if __name__ == "__main__":
    run_job(main)
