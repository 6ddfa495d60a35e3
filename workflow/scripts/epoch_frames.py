"""The epoch frames."""

from dataclasses import replace

import pandas as pd

from trfcore.campaign import stack_job
from trfcore.campaign.job import CACHE, Job
from trfcore.campaign.job_settings import EpochFrameSettings
from trfcore.formats import store
from trfcore.formats.frames import read_stored_frame
from trfcore.geodesy.epochs import from_decimal_year
from trfcore.results.epoch_frames import write_epoch_frames
from trfcore.results.sinex import Publication
from trfcore.results.tables import write_table
from trfcore.stages.epoch_frames.frames import EpochFrameModel
from trfcore.stages.products import Stack


def main(job: Job[EpochFrameSettings]) -> None:
    settings, series = job.settings, {}
    for name, path in zip(settings.techniques, job.input("stacks"), strict=True):
        inputs = {role: job.inputs[f"{role} of {name}"] for role in ("sums", "solutions")}
        series[name] = (
            store.load(path, "stack", "result", Stack, skip="covariance"),
            stack_job.chunks(replace(job, scope=[name], inputs=inputs)),
        )
    frame = read_stored_frame(job.input("frame")[0], skip="covariance")
    model = EpochFrameModel(frame, series, settings.options, settings.origin_from)
    grid, chosen = set(model.grid()), set(map(from_decimal_year, settings.options.sinex_epochs))
    origin = " and ".join(settings.origin_from) or "the linear frame"
    write_epoch_frames(
        job.output("epoch_frames.csv"),
        job.output("index.csv"),
        model.smoothed(sorted(grid | chosen), CACHE),
        frame.segments,
        grid,
        chosen,
        Publication.of(settings.imprint, job.input("ingested")),
        f"Datum: origin from {origin}, scale and orientation from the linear frame.",
    )
    write_table(job.output("process_noise.csv"), model.noise_table())
    write_table(job.output("notes.csv"), pd.DataFrame({"note": model.notes()}))
