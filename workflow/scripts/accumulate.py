"""One chunk's normal sums, and what each of its epochs leaves for the residuals."""

import sys
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial

import pandas as pd

from trfcore.arrays import Floats
from trfcore.campaign import station_models
from trfcore.campaign.job import Job
from trfcore.campaign.job_settings import AccumulateSettings
from trfcore.campaign.processes import blas_threads, in_turns
from trfcore.errors import InputError
from trfcore.formats import solutions, store
from trfcore.formats.model_sets import read_all_loading
from trfcore.formats.notes import collected_notes
from trfcore.geodesy.segments import Breaks
from trfcore.normals.solution import FreeSolution
from trfcore.stages.stacking.accumulate import EpochProducts, accumulate, less_the_models
from trfcore.stages.stacking.expansion import Chunk
from trfcore.stages.stacking.series import Series
from trfcore.stages.stacking.splitting import split
from trfcore.stages.stacking.sums import NormalSums
from trfcore.stages.stacking.suspects import straddling


def main(job: Job[AccumulateSettings]) -> None:
    outlines = solutions.SolutionReader(job.input("solutions")[0]).outlines()
    with collected_notes() as notes:
        loading = read_all_loading(job.settings.loading.paths)
    # Summing waits for memory, and a second thread would only move the matrices between caches.
    with blas_threads(1), store.writing(job.output(), "moments") as file:
        store.put(file, "epochs", len(outlines))
        store.put(file, "loading_notes", notes)
        store.put(file, "loading_codes", [] if loading is None else sorted(set(loading["code"])))
        if outlines:
            parts = summed(job, outlines, loading)
            for name, part in zip(("series", "thin", "moments"), parts, strict=True):
                store.put(file, name, part)


def summed(
    job: Job[AccumulateSettings], outlines: list[FreeSolution], loading: pd.DataFrame | None
) -> tuple[Series, EpochProducts, NormalSums]:
    """From the last run's sums, if nothing is new but some breaks; or else from the solutions."""
    settings = job.settings
    reader = cache(partial(solutions.SolutionReader, *job.input("solutions")))
    span, breaks = (settings.span[0], settings.span[1]), Breaks(station_models.discontinuities(job))
    terms = station_models.postseismic_terms(job)

    def packed_weight(k: int) -> Floats:
        return reader().packed_weight(k)

    def in_parts(add_up: Callable, parts: Sequence) -> Iterator:
        """The store is closed between turns, so that no forked process shares its position."""
        for result in in_turns(add_up, parts, job.threads):
            reader.cache_clear()
            yield result
            del result

    if earlier := earlier_chunk(job, outlines, packed_weight):
        cut = less_the_models(outlines, span, breaks, terms, loading)
        if found := split(earlier, cut, straddling(cut, breaks, span)):
            print("Only the rows that the new breaks move were summed again.", file=sys.stderr)
            return found
    del earlier
    return accumulate(
        outlines,
        packed_weight,
        span,
        breaks,
        terms,
        settings.periods_days,
        settings.find_outliers,
        in_parts,
        loading,
        settings.parameter_breaks,
    )


def earlier_chunk(
    job: Job[AccumulateSettings], outlines: list[FreeSolution], weight: Callable[[int], Floats]
) -> Chunk | None:
    """The last run's, if it differs by its breaks alone. One that is damaged is no reason to stop."""
    if not (path := job.earlier_output(apart_from=job.settings.discontinuities.contents)):
        return None
    try:
        series = store.load(path, "moments", "series", Series)
        products = store.load(path, "moments", "thin", EpochProducts)
        sums = store.load(path, "moments", "moments", NormalSums)
    except (InputError, OSError, KeyError, RuntimeError, ValueError):
        return None
    return Chunk(series, lambda: products, lambda: sums, outlines.__getitem__, weight)
