"""What the jobs that join the techniques read alike."""

from trfcore.arrays import Floats, Ints
from trfcore.campaign.job import Job
from trfcore.campaign.job_settings import TieSettings
from trfcore.formats import store
from trfcore.stages.combining.techniques import CovarianceReader
from trfcore.stages.products import Stack


def stacks(job: Job[TieSettings]) -> tuple[dict[str, Stack], CovarianceReader]:
    """Each technique's stack without its covariance, and what reads that straight to its place."""
    paths = dict(zip(job.settings.techniques, job.input("stacks"), strict=True))

    def read(name: str, matrix: Floats, rows: Ints) -> None:
        with store.reading(paths[name], "stack") as file:
            for row, values in store.lower_rows(file["result/frame/covariance"]):
                matrix[rows[row]][rows[: row + 1]] = values

    return {
        name: store.load(path, "stack", "result", Stack, skip="covariance")
        for name, path in paths.items()
    }, read
