"""Describing and converting a file of any known kind."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from trfcore import api
from trfcore.errors import TrfError
from trfcore.formats import models, solutions, store
from trfcore.formats.notes import collected_notes
from trfcore.formats.recognition import identify, series_layout
from trfcore.formats.sinex import conversion
from trfcore.formats.sinex.blocks import DISCONTINUITY, REFERENCE, SITES, SPANS
from trfcore.formats.sinex.completion import creation_time
from trfcore.formats.sinex.document import Header, Sinex
from trfcore.formats.sinex.facts import document_facts
from trfcore.formats.sinex.reader import unused_block_note
from trfcore.formats.tables.writing import write_csv
from trfcore.geodesy.epochs import to_iso

_MODEL_WRITERS: dict[object, Callable[[Path, pd.DataFrame, Header], None]] = {
    models.read_discontinuities: models.write_discontinuities,
    models.read_postseismic: models.write_postseismic,
}


def _table_facts(table: pd.DataFrame) -> dict[str, Any]:
    return {"rows": len(table), **({"codes": table["code"].nunique()} if "code" in table else {})}


def _series_facts(path: Path, table: pd.DataFrame) -> dict[str, Any]:
    start, end = to_iso([table["epoch"].min(), table["epoch"].max()]).tolist()
    named = {"code": table["code"].iloc[0]} if "code" in table else {}
    columns = " ".join(table.columns)
    return {"layout": series_layout(path), **named, "start": start, "end": end, "columns": columns}


def _document_facts(sinex: Sinex) -> dict[str, Any]:
    if (reader := models.model_reader(sinex)) is None:
        return document_facts(sinex)
    facts = document_facts(sinex, is_model=True)
    with collected_notes() as notes:
        facts |= _table_facts(reader(Path(sinex.path)))
    if reader is models.read_discontinuities:
        facts["other_blocks"].remove(DISCONTINUITY)
        facts["notes"].remove(unused_block_note(DISCONTINUITY))
    return facts | {"notes": facts["notes"] + notes}


def _store_facts(path: Path, content: str) -> dict[str, Any]:
    with store.reading(path, content) as file:
        facts = {
            "content": content,
            "format_version": int(file.attrs["format_version"]),
            "parameters": 0,
            "stations": 0,
        }
        if "result/frame" in file:
            frame = file["result/frame"]
            return facts | {
                "parameters": int(frame["vectors"].size),
                "stations": store.get(frame, "segments")["code"].nunique(),
            }
    if content != solutions.CONTENT:
        return facts
    outlines = solutions.SolutionReader(path).outlines()
    codes = {code for each in outlines for code in each.stations["code"]}
    return facts | {
        "parameters": sum(len(each.values) for each in outlines),
        "stations": len(codes),
        "solutions": len(outlines),
    }


def describe(path: Path) -> dict[str, Any]:
    """At least the `format`, the `parameters` (rows read) and the `stations` that have positions."""
    kind = identify(path)
    if kind in api.TABLE_READERS:
        table = api.TABLE_READERS[kind](path)
        return {
            "format": kind,
            "parameters": len(table),
            "stations": int(kind == "station series"),
            **_table_facts(table),
            **(_series_facts(path, table) if kind == "station series" else {}),
        }
    if kind == "HDF5" and (content := store.content_of(path)) != conversion.CONTENT:
        return {"format": kind, **_store_facts(path, content)}
    return {"format": kind, **_document_facts(api.read_document(path))}


def _not_read(sinex: Sinex) -> list[str]:
    """The reader's notes on what the document lacks of its file."""
    kept = {unused_block_note(title.split()[0]) for title in sinex.other_blocks}
    return [
        note
        for note in sinex.notes
        if ("passed over" in note or "is dropped" in note) and note not in kept
    ]


def convert_file(path: Path, out: Path) -> list[str]:
    """Write a file in the format that the new name asks for. Returns what was left out."""
    kind, name = identify(path), out.name.lower()
    reader, lost = api.TABLE_READERS.get(kind), list[str]()
    if reader is None:
        sinex = api.read_document(path)
        reader = models.model_reader(sinex)
        if reader is None or (len(sinex.parameters) and not name.endswith(".csv")):
            return api.Solution(sinex).write(out) + _not_read(sinex)
        # Only the model's table is written.
        others = {
            title: rows for title, rows in sinex.other_blocks.items() if title != DISCONTINUITY
        }
        lost = api.left_out_of_tables(replace(sinex, other_blocks=others))
        for what, rows in (
            (REFERENCE, sinex.reference),
            (SITES, sinex.sites),
            (SPANS, sinex.spans),
        ):
            lost += [f"the block {what}"] * bool(len(rows))
        lost += ["the sigmas"] * bool(len(sinex.parameters))
    writer = _MODEL_WRITERS.get(reader)
    if name.endswith(".csv"):
        write_csv(out, api.read_table(path))
    elif writer and name.endswith((".snx", ".snx.gz")):
        writer(out, reader(path), Header(created=creation_time()))
    else:
        raise TrfError(
            f"{path} holds no solution, and converts only to .csv{' and .snx' if writer else ''}"
        )
    return lost
