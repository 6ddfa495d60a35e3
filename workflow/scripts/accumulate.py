"""One chunk's normal sums, and what each of its epochs leaves for the residuals."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial

from trfcore.campaign import station_models
from trfcore.campaign.job import Job
from trfcore.campaign.job_settings import AccumulateSettings
from trfcore.campaign.processes import blas_threads, in_turns
from trfcore.formats import solutions, store
from trfcore.formats.model_sets import read_all_loading
from trfcore.formats.notes import collected_notes
from trfcore.geodesy.segments import Breaks
from trfcore.stages.stacking.accumulate import accumulate


def main(job: Job[AccumulateSettings]) -> None:
    (path,), settings = job.input("solutions"), job.settings
    outlines = solutions.SolutionReader(path).outlines()
    reader = cache(partial(solutions.SolutionReader, path))

    def in_parts(add_up: Callable, parts: Sequence) -> Iterator:
        """The store is closed between turns, so that no forked process shares its position."""
        for result in in_turns(add_up, parts, job.threads):
            reader.cache_clear()
            yield result
            del result

    with collected_notes() as notes:
        loading = read_all_loading(settings.loading.paths)
    # Summing waits for memory, and a second thread would only move the matrices between caches.
    with blas_threads(1), store.writing(job.output(), "moments") as file:
        store.put(file, "epochs", len(outlines))
        store.put(file, "loading_notes", notes)
        store.put(file, "loading_codes", [] if loading is None else sorted(set(loading["code"])))
        if outlines:
            parts = accumulate(
                outlines,
                lambda k: reader().packed_weight(k),
                (settings.span[0], settings.span[1]),
                Breaks(station_models.discontinuities(job)),
                station_models.postseismic_terms(job),
                settings.periods_days,
                settings.find_outliers,
                in_parts,
                loading,
                settings.parameter_breaks,
            )
            for name, part in zip(("series", "thin", "moments"), parts, strict=True):
                store.put(file, name, part)
