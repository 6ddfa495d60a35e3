"""What the jobs that judge the frame read and write alike."""

from collections.abc import Callable

import pandas as pd

from trfcore.assess.findings import Findings, attempt
from trfcore.campaign.job import Job
from trfcore.campaign.job_settings import SeriesSettings
from trfcore.formats import store
from trfcore.formats.frames import read_stored_frame
from trfcore.normals.states import States
from trfcore.results.tables import write_table
from trfcore.stages.products import Stack


def frame_states(job: Job) -> States:
    """The campaign's frame."""
    (path,) = job.input("frame")
    return States.of_frame("the frame", read_stored_frame(path))


def stacks(job: Job[SeriesSettings]) -> dict[str, Stack]:
    """Each technique's stack, without its covariance."""
    paths = zip(job.settings.techniques, job.input("stacks"), strict=True)
    return {
        name: store.load(path, "stack", "result", Stack, skip="covariance") for name, path in paths
    }


def writing(assess: Callable[[Job], Findings]) -> Callable[[Job], None]:
    """A job's work: every table is written, if only as a header that points to the notes."""

    def work(job: Job) -> None:
        findings = attempt(lambda: assess(job))
        notes = pd.DataFrame({"note": list(dict.fromkeys(findings.notes))}, dtype=str)
        tables = {
            name: notes
            if name.endswith("_notes.csv")
            else pd.DataFrame(columns=["empty: see the notes"])
            for name in job.outputs
        }
        tables |= {f"{name}.csv": table for name, table in findings.tables.items()}
        for name, table in tables.items():
            write_table(job.output(name), table)

    return work
