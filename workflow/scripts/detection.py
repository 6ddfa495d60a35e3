"""A technique's unlisted breaks, and the post-seismic terms that were asked for."""

from trfcore.campaign import stack_job, station_models
from trfcore.campaign.job import Job
from trfcore.campaign.job_settings import DetectionSettings
from trfcore.formats import store
from trfcore.stages.stacking.detection import detect
from trfcore.stages.stacking.series import Series


def main(job: Job[DetectionSettings]) -> None:
    series = Series.join(list(stack_job.series(job).values()))
    result = detect(
        series, station_models.discontinuities(job), stack_job.series_options(job.settings), job.map
    )
    with store.writing(job.output(), "survey") as file:
        store.put(file, "result", result)
