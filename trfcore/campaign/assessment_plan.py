"""The jobs that judge the frame."""

from trfcore.campaign import job_settings as told
from trfcore.campaign import resources
from trfcore.campaign.graph import Graph
from trfcore.campaign.inputs import Inputs
from trfcore.campaign.technique_plan import TechniquePlan
from trfcore.techniques import DEFECTS


def add_assessments(
    inputs: Inputs, graph: Graph, techniques: list[TechniquePlan], size: resources.StackSize
) -> None:
    """Those that the config turns on. A hindcast is among its technique's jobs."""
    config, wanted, epoch = inputs.config, inputs.config.assessment, inputs.config.reference_epoch
    stacks, names = [each.stack for each in techniques], list(config.techniques)
    frame, series = graph.of("combine") or stacks, told.SeriesSettings(techniques=names)

    def of_frame(rule: str, settings: told.JobSettings) -> None:
        graph.add(rule, [], settings, size.reading(), frame=frame)

    def of_stacks(rule: str, settings: told.JobSettings) -> None:
        graph.add(rule, [], settings, size.series(), stacks=stacks)

    others = told.ComparisonSettings(
        reference=inputs.named("the reference", inputs.reference.paths if wanted.reference else []),
        frames=inputs.named("the frames", inputs.find("assessment.frames", wanted.frames)),
        reference_epoch=epoch,
        weights=wanted.weights,
    )
    if others.reference.paths or others.frames.paths:
        of_frame("assess_comparison", others)
    if c04 := inputs.find_one("assessment.c04", wanted.c04):
        of_frame("assess_eop", told.EopSettings(c04=inputs.named("the C04 series", c04)))
    if wanted.datum:
        samples = {(it.name, c): entry for it in techniques for c, entry in it.samples.items()}
        diagnosis = told.DiagnosisSettings(
            samples=inputs.named("the sample files", [entry.path for entry in samples.values()]),
            centres=[(name, config.kind(name), centre) for name, centre in samples],
            reference_epoch=epoch,
        )
        asked = resources.diagnostics(list(samples.values()), size)
        graph.add("assess_datum", [], diagnosis, asked, frame=frame)
    if wanted.geocentre:
        geocentre = told.GeocentreSettings(
            techniques=names,
            seeing_the_origin=[it for it in names if "origin" not in DEFECTS[config.kind(it)]],
            load_degree=wanted.load_degree,
        )
        of_stacks("assess_geocentre", geocentre)
    if wanted.spectra:
        of_stacks("assess_spectra", series)
    if wanted.seasonal:
        of_stacks("assess_seasonal", series)
    if wanted.network:
        graph.add("assess_network", [], series, size.reading(), frame=frame, stacks=stacks)
    if wanted.plates:
        plates = {
            name: inputs.with_stations(f"assessment.plates.{name}", plate)
            for name, plate in wanted.plates.items()
        }
        of_frame("assess_plates", told.PlateSettings(plates=plates))
    if paths := inputs.find_one("assessment.truth", wanted.truth):
        truth = inputs.named("the truth", paths)
        of_frame("assess_truth", told.TruthSettings(truth=truth, reference_epoch=epoch))
