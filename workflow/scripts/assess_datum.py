"""The datum of one file of each centre, and of the frame."""

from pathlib import Path

from trfcore.assess.datum import frame_datum
from trfcore.assess.equations import diagnose_document
from trfcore.assess.findings import Findings, attempt, for_each
from trfcore.campaign.assessment_job import frame_states, writing
from trfcore.campaign.job import Job
from trfcore.campaign.job_settings import DiagnosisSettings
from trfcore.errors import InputError, UnsupportedError
from trfcore.formats.sinex.reader import read_sinex
from trfcore.geodesy.epochs import from_decimal_year


def diagnose(sample: tuple[str, str]) -> Findings:
    try:
        return diagnose_document(read_sinex(Path(sample[0])), sample[1])
    except InputError as error:
        raise UnsupportedError(error.cause) from None


@writing
def main(job: Job[DiagnosisSettings]) -> Findings:
    settings = job.settings
    samples = {
        f"{technique} {centre} {Path(path).name}": (path, kind)
        for (technique, kind, centre), path in zip(
            settings.centres, settings.samples.paths, strict=True
        )
    }
    epoch = from_decimal_year(settings.reference_epoch)
    own = attempt(lambda: frame_datum(frame_states(job), epoch), "sigmas of the frame's datum")
    return Findings.join([for_each("file", samples, diagnose), own])
