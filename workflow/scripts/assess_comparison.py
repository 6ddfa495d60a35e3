"""The frame less the reference, and less any other frames that are listed."""

from pathlib import Path

from trfcore.assess.comparison import compare
from trfcore.assess.findings import Findings, for_each
from trfcore.campaign.assessment_job import frame_states, writing
from trfcore.campaign.job import Job, run_job
from trfcore.geodesy.epochs import from_decimal_year
from trfcore.results.states import read_states


@writing
def main(job: Job) -> Findings:
    given, frame = job.parameters, frame_states(job)
    paths = [*given["reference"], *given["frames"]]
    names = [f"{Path(path).name} (reference)" for path in given["reference"]]
    names += [Path(path).name for path in given["frames"]]
    if len(set(names)) < len(names):
        names = [f"{name} ({number})" for number, name in enumerate(names, 1)]
    epoch, weights = from_decimal_year(given["reference_epoch"]), given["assessment.weights"]
    return for_each(
        "frame",
        dict(zip(names, paths, strict=True)),
        lambda path: compare(read_states(Path(path)), frame, epoch, weights),
    )


if __name__ == "__main__":
    run_job(main)
