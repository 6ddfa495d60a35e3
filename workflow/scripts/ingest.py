"""One centre's SINEX files of one period, as free solutions."""

from functools import partial
from pathlib import Path

import pandas as pd

from trfcore.campaign.job import Job, run_job
from trfcore.formats import solutions, store
from trfcore.formats.sinex import equipment
from trfcore.formats.sinex.reader import read_sinex
from trfcore.normals.solution import FreeSolution
from trfcore.stages.ingest import ingest


def read(kind: str, style: str, path: str) -> tuple[FreeSolution, list[str], list[tuple[str, str]]]:
    sinex = read_sinex(Path(path))
    return *ingest(sinex, kind, style), equipment.lines_of(sinex)


def main(job: Job) -> None:
    paths, notes, lines = job.parameters["files"], [], {}
    results = job.map(partial(read, job.parameters["kind"], job.parameters["constraints"]), paths)
    with store.writing(job.output(), solutions.CONTENT) as file:
        for i, (solution, said, equipped) in enumerate(results):
            store.put(file, f"solutions/{i}", solution)
            notes += [(Path(paths[i]).name, note) for note in said]
            lines.update(dict.fromkeys(equipped))
        store.put(file, "files", [Path(path).name for path in paths])
        store.put(file, "notes", solutions.notes_table("ingest", job.scope[0], notes))
        store.put(
            file,
            "equipment",
            pd.DataFrame(equipment.merge_equipment(lines), columns=equipment.COLUMNS),
        )


if __name__ == "__main__":
    run_job(main)
