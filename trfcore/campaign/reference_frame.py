"""The reference frame, as a job is to use it."""

from collections.abc import Collection
from pathlib import Path

import pandas as pd

from trfcore.campaign.job_settings import Files
from trfcore.formats.frames import (
    is_stored_frame,
    read_frame_tables,
    read_stored_frame,
    read_stored_terms,
)
from trfcore.formats.notes import note, some
from trfcore.stages.datum.reference import under_postseismic_model, wave_table


def read_reference(
    files: Files, terms: pd.DataFrame, letters: Collection[str]
) -> pd.DataFrame | None:
    """Its segments, if there is one. A `frame.h5` brings its periodic and post-seismic terms.

    `terms` are the campaign's post-seismic terms for the techniques that have these `letters`.
    """
    tables = []
    for path in map(Path, files.paths):
        table = read_frame_tables([str(path)])
        if is_stored_frame(path):
            table = table.join(wave_table(read_stored_frame(path, skip="covariance")))
            if (theirs := read_stored_terms(path)) is not None:
                table, codes = under_postseismic_model(table, theirs, terms, letters)
                if codes:
                    note(path, f"its other post-seismic models are allowed for at {some(codes)}")
            elif len(terms):
                note(path, "does not hold its post-seismic models: they are taken to be these")
        tables.append(table)
    return pd.concat(tables, ignore_index=True) if tables else None
