"""The frame less the reference, and less any other frames that are listed."""

from pathlib import Path

from trfcore.assess.comparison import compare
from trfcore.assess.findings import Findings, for_each
from trfcore.campaign.assessment_job import frame_states, writing
from trfcore.campaign.job import Job
from trfcore.campaign.job_settings import ComparisonSettings
from trfcore.geodesy.epochs import from_decimal_year
from trfcore.results.states import read_states


@writing
def main(job: Job[ComparisonSettings]) -> Findings:
    settings, frame = job.settings, frame_states(job)
    paths = [*settings.reference.paths, *settings.frames.paths]
    names = [f"{Path(path).name} (reference)" for path in settings.reference.paths]
    names += [Path(path).name for path in settings.frames.paths]
    if len(set(names)) < len(names):
        names = [f"{name} ({number})" for number, name in enumerate(names, 1)]
    epoch, weights = from_decimal_year(settings.reference_epoch), settings.weights
    return for_each(
        "frame",
        dict(zip(names, paths, strict=True)),
        lambda path: compare(read_states(Path(path)), frame, epoch, weights),
    )
