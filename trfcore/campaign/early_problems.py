"""The problems in a run that stopped short of a frame, read from its intermediate files."""

import json
from pathlib import Path

from trfcore.campaign.job import load_job
from trfcore.campaign.workspace import PLAN
from trfcore.formats import solutions, store
from trfcore.results.problems import problems
from trfcore.results.summary import count_notes


def problems_so_far(results: Path) -> list[str]:
    """As `results.problems`, of the planned jobs that are done; and the files that were set aside."""
    tables, factors, bad = [solutions.notes_table("", "", [])], {}, []
    for job in json.loads((results / PLAN).read_text(encoding="utf-8")).values():
        if job["rule"] == "export_weights":
            bad += load_job(job["name"], results).settings.bad_files.unreadable
        if not (path := results / job["outputs"][0]).is_file():
            continue
        if job["rule"] in ("ingest", "epochs"):
            tables.append(solutions.read_tables([path], "notes"))
        if job["rule"] == "ingest":
            bad += solutions.read_bad_files([path], [])
        if job["rule"] == "stack":
            technique = job["name"].split(".")[1]
            with store.reading(path, "stack") as file:
                factors[technique] = store.get(file["result"], "variance_factor")
                notes = [("", note) for note in store.get(file["result"], "notes")]
            tables.append(solutions.notes_table("stack", technique, notes))
    aside = [
        f"{len(bad)} file(s) set aside, first {name}: {cause}" for _, name, _, cause in bad[:1]
    ]
    return problems(count_notes(solutions.join_tables(tables)), factors) + aside
