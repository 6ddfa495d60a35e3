"""One centre's SINEX files of one period, as free solutions."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from trfcore.campaign.fingerprints import content_digest
from trfcore.campaign.job import Job, run_job
from trfcore.errors import InputError
from trfcore.formats import solutions, store
from trfcore.formats.sinex import equipment
from trfcore.formats.sinex.reader import read_sinex
from trfcore.normals.solution import FreeSolution
from trfcore.stages.ingestion import bad_files
from trfcore.stages.ingestion.ingest import ingest
from trfcore.stages.ingestion.renames import rename_stations


def read(
    kind: str, style: str, renames: list[dict], path: str
) -> tuple[FreeSolution, list[str], list[tuple[str, str]]] | InputError:
    try:
        sinex = read_sinex(Path(path))
        sinex = rename_stations(sinex, renames) if renames else sinex
        return *ingest(sinex, kind, style), equipment.lines_of(sinex)
    except InputError as error:
        # A fault of the disk must not be remembered as one of the file: this raises it.
        content_digest(path)
        return error


def main(job: Job) -> None:
    given, (technique, centre, _) = job.parameters, job.scope
    results = job.map(
        partial(read, given["kind"], given["constraints"], given["identity.renames"]),
        given["files"],
    )
    numbers, bad, notes, lines, seen = [], [], [], {}, dict[int, str]()
    stations = []
    with store.writing(job.output(), solutions.CONTENT) as file:
        for path, result in zip(given["files"], results, strict=True):
            if isinstance(result, InputError):
                if given["stop"]:
                    raise result
                numbers.append(-1)
                bad.append((centre, Path(path).name, result.line or 0, result.cause))
                continue
            solution, said, equipped = result
            numbers.append(len(seen))
            bad_files.check_unseen(seen, solution, path)
            store.put(file, f"solutions/{numbers[-1]}", solution)
            stations.append(solution.stations[["code", "point"]].assign(epoch=solution.epoch))
            notes += [(Path(path).name, note) for note in said]
            lines.update(dict.fromkeys(equipped))
        names = [Path(path).name for path in given["files"]]
        store.put(file, "files", pd.DataFrame({"file": names, "solution": np.array(numbers)}))
        store.put(file, "stations", solutions.sightings(centre, stations))
        store.put(file, "set_aside", pd.DataFrame(bad, columns=bad_files.COLUMNS))
        store.put(file, "notes", solutions.notes_table("ingest", technique, notes))
        store.put(
            file,
            "equipment",
            pd.DataFrame(equipment.merge_equipment(lines), columns=equipment.COLUMNS),
        )


if __name__ == "__main__":
    run_job(main)
