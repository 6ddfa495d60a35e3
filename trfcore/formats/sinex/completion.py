"""What other programs need in a SINEX file, made up from what a document does say."""

import math
import os
import time
from dataclasses import replace

import numpy as np
import pandas as pd

from trfcore.errors import TrfError
from trfcore.formats.sinex.conversion import site_rows
from trfcore.formats.sinex.document import SPAN_COLUMNS, Sinex
from trfcore.formats.sinex.equipment import mandatory_site_blocks
from trfcore.geodesy.epochs import SECONDS_PER_DAY, start_of_year

_POINT, _SEGMENT = ["code", "point"], ["code", "point", "soln"]


def creation_time() -> float:
    """The present MJD, or that of SOURCE_DATE_EPOCH, which makes files reproducible."""
    stated = os.environ.get("SOURCE_DATE_EPOCH", "").strip()
    try:
        seconds = float(stated or time.time())
    except ValueError:
        raise TrfError(f"SOURCE_DATE_EPOCH is '{stated}'; it must be seconds since 1970") from None
    return start_of_year(1970) + seconds / SECONDS_PER_DAY


def _absent(rows: pd.DataFrame, table: pd.DataFrame, key: list[str]) -> pd.DataFrame:
    listed = set(table[key].itertuples(index=False, name=None))
    return rows.loc[[name not in listed for name in rows[key].itertuples(index=False, name=None)]]


def _appended(table: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    return pd.concat([table, rows], ignore_index=True) if len(table) else rows


def with_spans(sinex: Sinex) -> Sinex:
    """A row of SOLUTION/EPOCHS for each position, and a header that spans the rows.

    A station without a row gets the header's span, unless it has several segments to share that.
    """
    header, spans = sinex.header, sinex.spans
    positions = sinex.parameters[sinex.parameters["type"] == "STAX"]
    positions = positions.assign(alone=~positions.duplicated(_POINT, keep=False))
    if len(new := _absent(positions, spans, _SEGMENT)):
        letters = dict(zip(sinex.sites["code"], sinex.sites["letter"], strict=True))
        new = new.assign(
            letter=[letters.get(code) or header.letter for code in new["code"]],
            start=np.where(new["alone"], header.start, np.nan),
            end=np.where(new["alone"], header.end, np.nan),
            mean=np.nan,
        )
        spans = _appended(spans, new[list(SPAN_COLUMNS)])
    spans = spans.assign(mean=spans["mean"].fillna((spans["start"] + spans["end"]) / 2))
    if math.isnan(header.start) and math.isnan(header.end):
        header = replace(header, start=spans["start"].min(), end=spans["end"].max())
    return replace(sinex, header=header, spans=spans)


def _with_sites(sinex: Sinex) -> Sinex:
    """A row of SITE/ID for each station, with its place."""
    values = sinex.estimate if sinex.estimate is not None else sinex.apriori
    rows = sinex.parameters.assign(value=np.nan if values is None else values)
    rows = rows[rows["type"].isin(["STAX", "STAY", "STAZ"]) & (rows["unit"] == "m")]
    axes = rows.groupby([*_POINT, "type"])["value"].first().unstack().dropna()
    if axes.shape[1] < 3 or axes.empty:
        return sinex
    names = axes.index.to_frame(index=False)
    placed = site_rows(
        names.assign(domes="", letter=sinex.header.letter, description=""), axes.to_numpy(float)
    )
    place = ["longitude", "latitude", "height"]
    sites = sinex.sites.reset_index(drop=True)
    sites = sites.fillna(sites[_POINT].merge(placed, how="left")[place]) if len(sites) else sites
    return replace(sinex, sites=_appended(sites, _absent(placed, sites, _POINT)))


def completed(sinex: Sinex) -> Sinex:
    """With a time of creation, a technique, spans, sites and every mandatory block.

    Equipment blocks that the source lacks are empty; a priori values that it lacks are the
    estimates. What the source does say is never changed.
    """
    header, letters = sinex.header, set(sinex.sites["letter"]) - {""}
    if math.isnan(header.created):
        header = replace(header, created=creation_time())
    if not header.letter and len(letters) == 1:
        header = replace(header, letter=min(letters))
    blocks = mandatory_site_blocks({*letters, header.letter}) | sinex.site_blocks
    sinex = with_spans(_with_sites(replace(sinex, header=header, site_blocks=blocks)))
    if sinex.apriori is not None or sinex.estimate is None:
        return sinex
    comments = (*sinex.comments, "SOLUTION/APRIORI repeats the estimates: the source gave none.")
    return replace(
        sinex, apriori=sinex.estimate, apriori_sigma=0 * sinex.estimate, comments=comments
    )
