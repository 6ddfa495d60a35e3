"""The centres' combination at each epoch of one chunk."""

from dataclasses import replace
from functools import cache, partial

import pandas as pd

from trfcore.campaign.job import Job
from trfcore.campaign.job_settings import EpochSettings
from trfcore.formats import solutions, store
from trfcore.stages.centres.epoch import CombinedEpoch, combine_centres
from trfcore.stages.ingestion.bad_files import check_unseen
from trfcore.stages.products import OUTLIER_COLUMNS, WEIGHT_COLUMNS

#: Each process opens a centre's store once in a job.
reader = cache(solutions.SolutionReader)


def combine(
    job: Job[EpochSettings], usual: dict[str, float], files: dict[str, tuple[str, int]]
) -> tuple[CombinedEpoch, solutions.Packed | None]:
    settings, members, seen = job.settings, {}, dict[str, str]()
    for centre, (name, number) in files.items():
        members[centre] = reader(job.input(centre)[0]).solution(number)
        check_unseen(seen, members[centre].fingerprint(), f"{name} of centre {centre}")
    epoch = combine_centres(
        members,
        settings.centre_helmert,
        settings.outliers,
        settings.weights,
        settings.sigma_factors,
        settings.edits,
        usual,
    )
    packed = None if epoch.solution is None else solutions.Packed.of(epoch.solution)
    return replace(epoch, solution=None), packed


def main(job: Job[EpochSettings]) -> None:
    files = {
        name: solutions.read_tables(job.input(name), "files").itertuples(index=False, name=None)
        for name in job.inputs
    }
    planned = [{name: next(files[name]) for name in names} for names in job.settings.epochs]
    usable = [{name: file for name, file in epoch.items() if file[1] >= 0} for epoch in planned]
    weights, outliers = (
        [pd.DataFrame(columns=WEIGHT_COLUMNS)],
        [pd.DataFrame(columns=OUTLIER_COLUMNS)],
    )
    notes, usual = [], dict[str, float]()
    with store.writing(job.output(), solutions.CONTENT) as file:
        writer = solutions.SolutionWriter(file)
        # Epochs with centres enough to be weighed come first, and tell the others what is usual.
        for centres in (3, 2, 1):
            numbers = [k for k, epoch in enumerate(usable) if min(len(epoch), 3) == centres]
            combined = job.map(partial(combine, job, usual), [usable[k] for k in numbers])
            for k, (epoch, solution) in zip(numbers, combined, strict=True):
                if solution is not None:
                    writer.add(k, solution)
                weights.append(epoch.weights)
                outliers.append(epoch.outliers)
                notes += [(epoch.name, note) for note in epoch.notes]
            found = solutions.join_tables(weights).groupby("centre")["sigma_factor"].median()
            usual = found.dropna().to_dict() | usual
        writer.finish()
        for name, tables in (("weights", weights), ("outliers", outliers)):
            store.put(file, name, solutions.join_tables(tables).sort_values("epoch", kind="stable"))
        store.put(file, "notes", solutions.notes_table("epochs", job.scope[0], sorted(notes)))
    reader.cache_clear()
