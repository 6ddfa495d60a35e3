"""The centres' combination at each epoch of one period."""

from collections import defaultdict
from functools import partial
from itertools import count

from trfcore.campaign.job import Job, run_job
from trfcore.config import Outliers
from trfcore.formats import solutions, store
from trfcore.geodesy.epochs import to_iso
from trfcore.stages.centres import CombinedEpoch, combine_centres


def combine(job: Job, numbers: dict[str, int]) -> CombinedEpoch:
    members = {name: solutions.read_solution(job.input(name)[0], i) for name, i in numbers.items()}
    return combine_centres(
        members, job.parameters["centre_helmert"], Outliers(**job.parameters["outliers"])
    )


def main(job: Job) -> None:
    counters: dict[str, count] = defaultdict(count)
    epochs = [{name: next(counters[name]) for name in names} for names in job.parameters["epochs"]]
    weights, outliers, notes = [], [], []
    with store.writing(job.output(), solutions.CONTENT) as file:
        for i, epoch in enumerate(job.map(partial(combine, job), epochs)):
            store.put(file, f"solutions/{i}", epoch.solution)
            weights.append(epoch.weights)
            outliers.append(epoch.outliers)
            notes += [(str(to_iso(epoch.solution.epoch)), note) for note in epoch.notes]
        store.put(file, "weights", solutions.join_tables(weights))
        store.put(file, "outliers", solutions.join_tables(outliers))
        store.put(file, "notes", solutions.notes_table("epochs", job.scope[0], notes))


if __name__ == "__main__":
    run_job(main)
