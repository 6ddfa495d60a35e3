"""One centre's SINEX files of one chunk, as free solutions."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from trfcore.campaign.fingerprints import content_digest
from trfcore.campaign.job import Job
from trfcore.campaign.job_settings import IngestSettings
from trfcore.errors import InputError
from trfcore.formats import solutions, store
from trfcore.formats.sinex import equipment
from trfcore.formats.sinex.reader import read_sinex
from trfcore.stages.ingestion import bad_files
from trfcore.stages.ingestion.ingest import ingest
from trfcore.stages.ingestion.naming import Treatments
from trfcore.stages.ingestion.renames import rename_stations


def read(
    settings: IngestSettings, path: str
) -> tuple[solutions.Packed, str, list[str], list[tuple[str, str]]] | InputError:
    try:
        sinex = read_sinex(Path(path))
        sinex = rename_stations(sinex, settings.renames) if settings.renames else sinex
        values = {(name[0], name[1], name[2]): value for name, value in settings.fixed_values}
        treatments = Treatments(settings.treatments, values)
        solution, notes = ingest(
            sinex, settings.kind, settings.constraints, treatments, settings.conventions
        )
        return (
            solutions.Packed.of(solution),
            solution.fingerprint(),
            notes,
            equipment.lines_of(sinex),
        )
    except InputError as error:
        # A fault of the disk must not be remembered as one of the file: this raises it.
        content_digest(path)
        return error


def main(job: Job[IngestSettings]) -> None:
    settings, (technique, centre, _) = job.settings, job.scope
    results = job.map(partial(read, settings), settings.files.paths)
    numbers, bad, notes, lines, seen = [], [], [], {}, dict[str, str]()
    with store.writing(job.output(), solutions.CONTENT) as file:
        writer = solutions.SolutionWriter(file)
        for path, result in zip(settings.files.paths, results, strict=True):
            if isinstance(result, InputError):
                if settings.stop_at_bad_file:
                    raise result
                numbers.append(-1)
                bad.append((centre, Path(path).name, result.line or 0, result.cause))
                continue
            solution, fingerprint, said, equipped = result
            numbers.append(len(seen))
            bad_files.check_unseen(seen, fingerprint, path)
            writer.add(numbers[-1], solution)
            notes += [(Path(path).name, note) for note in said]
            lines.update(dict.fromkeys(equipped))
        names = [Path(path).name for path in settings.files.paths]
        store.put(file, "files", pd.DataFrame({"file": names, "solution": np.array(numbers)}))
        store.put(file, "stations", solutions.sightings(centre, writer.finish()))
        store.put(file, "set_aside", pd.DataFrame(bad, columns=bad_files.COLUMNS))
        store.put(file, "notes", solutions.notes_table("ingest", technique, notes))
        store.put(
            file,
            "equipment",
            pd.DataFrame(equipment.merge_equipment(lines), columns=equipment.COLUMNS),
        )
