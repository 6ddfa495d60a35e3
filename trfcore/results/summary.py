"""What a run assumed, and its headline figures."""

import json
import math
from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from trfcore import __version__
from trfcore.formats.atomic import write_text
from trfcore.formats.notes import some
from trfcore.formats.solutions import join_tables, notes_table, read_bad_files
from trfcore.normals.frame import Frame
from trfcore.results.imprint import Imprint
from trfcore.results.problems import problems
from trfcore.stages.ingestion import bad_files
from trfcore.stages.products import Combination, Stack


def collect_notes(
    planned: Mapping[str, Sequence[str]],
    earlier: pd.DataFrame,
    stacks: Mapping[str, Stack],
    result: Combination,
    tie_files: int,
) -> pd.DataFrame:
    """Each distinct note of every stage, with its count and its first and last file or epoch."""
    tables = [
        notes_table("stack", name, [("", note) for note in stack.notes])
        for name, stack in stacks.items()
    ]
    last = list(result.notes)
    if tie_files and len(stacks) == 1:
        last.append("the ties are not used, as there is one technique only")
    if ends := _unmatched_tie_points(result.ties):
        last.append(f"tie points that match no station ({len(ends)}; see ties.csv): {some(ends)}")
    notes = join_tables(
        [
            notes_table("", "", []),
            *(notes_table("plan", name, [("", it) for it in own]) for name, own in planned.items()),
            earlier,
            *tables,
            notes_table("frame", "", [("", note) for note in last]),
        ]
    )
    return count_notes(notes)


def _unmatched_tie_points(ties: pd.DataFrame) -> list[str]:
    return sorted(
        {
            f"{row[f'{end}_code'] or row[f'{end}_domes']} ({row['file']})"
            for row in ties.to_dict("records")
            for end in ("from", "to")
            if not row[f"{end}_technique"]
        }
    )


def count_notes(notes: pd.DataFrame) -> pd.DataFrame:
    """The rows of `notes.csv`, from one row for each time that something was noted."""
    alike = notes.groupby(["stage", "technique", "note"], sort=False, as_index=False)
    return alike.agg(
        count=("source", "size"),
        first=("source", "first"),
        last=("source", "last"),
        flag=("flag", "first"),
    )


def set_aside_table(
    limits: Mapping[str, bad_files.BadFileLimits], ingested: Sequence[Path]
) -> pd.DataFrame:
    """The bad files of every technique, from its `bad_files` and its stores of ingested files."""
    rows = [
        (technique, centre, Path(path).name, line or "", cause)
        for technique, own in limits.items()
        for centre, path, line, cause in read_bad_files(
            [p for p in ingested if p.parts[-3] == technique], own.unreadable
        )
    ]
    return pd.DataFrame(rows, columns=["technique", *bad_files.COLUMNS])


def _counts(frame: Frame) -> dict[str, int]:
    segments = frame.segments
    return {
        "stations": len(segments.drop_duplicates(["technique", "code", "point"])),
        "segments": len(segments),
        "core_stations": int(segments["core"].sum()),
    }


def write_summary(
    path: Path,
    imprint: Imprint,
    datum: Mapping[str, Sequence[str]],
    stack_datums: Mapping[str, Mapping[str, str]],
    simulated: bool,
    stacks: Mapping[str, Stack],
    result: Combination,
    notes: pd.DataFrame,
    set_aside: int,
) -> None:
    """The run in figures, for the report, the terminal and other programs."""
    techniques = {
        name: {
            **_counts(stack.frame),
            "datum": stack_datums[name],
            "epochs": len(stack.helmert),
            "station_epochs": len(stack.residuals),
            "rejected_in_stack": int((stack.residuals["reason"] != "").sum()),
            "variance_factor": stack.variance_factor,
            "redundancy": float(stack.redundancy),
        }
        for name, stack in stacks.items()
    }
    summary = {
        "name": imprint.name,
        "software": f"trfcore {__version__}",
        "simulated": simulated,
        "reference_epoch": imprint.reference_epoch,
        **_counts(result.frame),
        "datum": datum if len(stacks) > 1 else None,
        "variance_factor": None if math.isnan(result.variance_factor) else result.variance_factor,
        "ties": {status: int(n) for status, n in result.ties["status"].value_counts().items()},
        "problems": problems(
            notes, {name: each.variance_factor for name, each in stacks.items()}, result.factors
        ),
        "notes": len(notes),
        "files_set_aside": set_aside,
        "techniques": techniques,
    }
    write_text(path, json.dumps(summary, indent=2) + "\n")
