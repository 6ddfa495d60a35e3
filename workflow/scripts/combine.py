"""The combination of the techniques."""

from dataclasses import replace

from trfcore.campaign import combination_job
from trfcore.campaign.job import Job
from trfcore.campaign.job_settings import CombinationSettings
from trfcore.campaign.reference_frame import read_reference
from trfcore.formats import store
from trfcore.formats.notes import collected_notes
from trfcore.formats.solutions import join_tables
from trfcore.geodesy.epochs import from_decimal_year
from trfcore.stages.combining.combination import CombinationOptions, combine_techniques
from trfcore.stages.combining.core import with_final_core
from trfcore.stages.combining.ties import read_ties


def main(job: Job[CombinationSettings]) -> None:
    settings = job.settings
    stacks, read = combination_job.stacks(job)
    options = CombinationOptions(
        from_decimal_year(settings.reference_epoch),
        settings.datum,
        settings.ties,
        settings.combination,
        settings.datum_sigmas,
        settings.sigma_factors,
        settings.share_periodic,
        settings.centre_of_figure,
    )
    with collected_notes() as notes:
        ties = read_ties(settings.tie_files.paths)
    terms = join_tables([each.lettered_terms() for each in stacks.values()])
    letters = {letter for each in stacks.values() for letter in each.frame.segments["letter"]}
    # The stacks have passed on its notes.
    with collected_notes():
        reference = read_reference(settings.reference, terms, letters)
    if reference is not None and settings.reference_frame is not None:
        for name, stack in stacks.items():
            stacks[name], said = with_final_core(name, stack, reference, settings.reference_frame)
            notes += said
    result = combine_techniques(stacks, ties, reference, options, read)
    with store.writing(job.output(), "combination") as file:
        store.put(file, "result", replace(result, terms=terms, notes=notes + result.notes))
