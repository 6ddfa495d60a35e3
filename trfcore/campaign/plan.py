"""The jobs that a config asks for."""

from pathlib import Path

from trfcore.campaign import job_settings as told
from trfcore.campaign import resources
from trfcore.campaign.assessment_plan import add_assessments
from trfcore.campaign.centre_files import centre_files
from trfcore.campaign.fingerprints import remembering_code
from trfcore.campaign.graph import Graph
from trfcore.campaign.index import index_files
from trfcore.campaign.inputs import Inputs
from trfcore.campaign.job import STATE, Job
from trfcore.campaign.matching import unmatched_entries
from trfcore.campaign.outputs import RESULTS
from trfcore.campaign.technique_plan import TechniquePlan
from trfcore.config.reading import ConfigFile
from trfcore.formats.notes import collected_notes


def plan_jobs(source: ConfigFile, results: Path, workers: int) -> dict[str, Job]:
    """Every job of the campaign by name, each after those that it needs."""
    with collected_notes() as notes, remembering_code(results / STATE / "code.json"):
        return _plan_jobs(source, results, workers, notes)


def _plan_jobs(source: ConfigFile, results: Path, workers: int, notes: list[str]) -> dict[str, Job]:
    """`notes` receives what the readers say meanwhile."""
    config, inputs = source.config, Inputs(source)
    graph = Graph(inputs.fingerprints, source.locate(config.cache) if config.cache else None)
    techniques = [TechniquePlan(inputs, graph, name) for name in config.techniques]
    paths: dict[str, dict[str, list[str]]] = {name: {} for name in config.techniques}
    for technique in techniques:
        for centre in config.techniques[technique.name].centres:
            paths[technique.name][centre], lacking = centre_files(source, technique.name, centre)
            technique.notes += lacking
    everything = (
        path for centres in paths.values() for files in centres.values() for path in files
    )
    index = index_files(everything, results / STATE / "index.json", workers)
    for technique in techniques:
        technique.add(
            {centre: [index[p] for p in files] for centre, files in paths[technique.name].items()}
        )
    size = resources.StackSize.total([each.size for each in techniques])
    if len(techniques) > 1:
        _add_combination(inputs, graph, [each.stack for each in techniques], size)
    models = {each.name: each.models for each in techniques}
    notes += unmatched_entries(
        inputs, models, {i for each in techniques for i in each.renames_used}
    )
    _add_frame(inputs, graph, techniques, size, notes)
    _add_epoch_frames(inputs, graph, techniques)
    add_assessments(inputs, graph, techniques, size)
    _add_provenance(source, inputs, graph)
    tables = [job for job in graph.jobs.values() if job.rule in RESULTS]
    graph.add("report", [], told.JobSettings(), size.report(), results=tables)
    return graph.jobs


def _add_combination(
    inputs: Inputs, graph: Graph, stacks: list[Job], size: resources.StackSize
) -> None:
    config = inputs.config
    ties = told.TieSettings(
        techniques=list(config.techniques),
        reference_epoch=config.reference_epoch,
        ties=config.ties,
        tie_files=inputs.ties,
    )
    # The check comes first, so that it is there to be read if the combination fails.
    check = graph.add("export_ties", [], ties, resources.unkept(size.combination()), stacks=stacks)
    kinds = [config.kind(technique) for technique in config.techniques]
    if len(set(kinds)) == len(kinds) and "combined" not in kinds and not config.ties.files:
        cause = (
            "is missing: only local ties can join these techniques. The target 'stacks' needs none"
        )
        check.refusal = str(inputs.error("ties.files", cause))
    settings = told.CombinationSettings(
        **vars(ties),
        combination=config.combination,
        datum=config.frame_datum(),
        datum_sigmas=config.datum.sigmas(),
        sigma_factors={
            name: each.sigma_factor for name, each in config.techniques.items() if each.sigma_factor
        },
        share_periodic=config.models.share_periodic != "none",
        centre_of_figure=config.datum.seasonal_origin == "figure",
        reference_frame=inputs.reference_frame,
        reference=inputs.reference,
    )
    graph.add("combine", [], settings, size.combination(), stacks=stacks, check=[check])


def _add_frame(
    inputs: Inputs,
    graph: Graph,
    techniques: list[TechniquePlan],
    size: resources.StackSize,
    notes: list[str],
) -> None:
    """The frame's results: the combination's, or else the only stack's."""
    config, combination = inputs.config, graph.of("combine")
    settings = told.FrameExportSettings(
        imprint=inputs.imprint,
        datum=config.frame_datum(),
        stack_datums={name: config.stack_datum(name) for name in config.techniques},
        bad_files={each.name: each.bad_files for each in techniques},
        tie_file_count=len(inputs.ties.paths),
        notes={"": list(notes)} | {each.name: each.notes for each in techniques},
    )
    graph.add(
        "export_frame",
        [],
        settings,
        size.export() if combination else size.copy(),
        stacks=[each.stack for each in techniques],
        combination=combination,
        stack_results=[] if combination else graph.of("export_stack"),
        ingested=graph.of("ingest"),
        epochs=graph.of("epochs"),
    )


def _add_epoch_frames(inputs: Inputs, graph: Graph, techniques: list[TechniquePlan]) -> None:
    config = inputs.config
    if (options := config.epoch_frames) is None:
        return
    stacked = [each for each in techniques if config.techniques[each.name].centres]
    names = [each.name for each in stacked]
    origin_from = [name for name in names if config.kind(name) == "slr" == options.origin]
    if not names:
        raise inputs.error("epoch_frames", "needs a series, and every technique is a ready frame")
    if options.origin == "slr" and not origin_from:
        raise inputs.error("epoch_frames.origin", "is 'slr', but there is no SLR series")
    if origin_from and len(techniques) == 1 and config.datum.seasonal_origin == "figure":
        cause = "is 'slr', which with SLR alone needs datum.seasonal_origin 'mass'"
        raise inputs.error("epoch_frames.origin", cause)
    settings = told.EpochFrameSettings(
        imprint=inputs.imprint, options=options, techniques=names, origin_from=origin_from
    )
    stacks, size = (
        [it.stack for it in stacked],
        resources.StackSize.total([it.size for it in stacked]),
    )
    graph.add(
        "epoch_frames",
        [],
        settings,
        size.epoch_frames(sum(each.size.chunk for each in stacked)),
        frame=graph.of("combine") or stacks,
        stacks=stacks,
        ingested=graph.of("ingest"),
        **{
            f"{role} of {it.name}": it.series[role]
            for it in stacked
            for role in ("sums", "solutions")
        },
    )


def _add_provenance(source: ConfigFile, inputs: Inputs, graph: Graph) -> None:
    """It is outdated whenever the frame's files are, and so never stands beside another config's."""
    folder = f"{source.path.absolute().parent}/"
    record = told.ProvenanceSettings(
        config=source.config.model_dump(mode="json", exclude={"cache"}),
        input_files={path.removeprefix(folder): it[1] for path, it in inputs.fingerprints.items()},
    )
    frame = graph.of("combine") or graph.of("export_stack")
    graph.add(
        "export_provenance", [], record, resources.light(), graph.of("export_frame"), frame=frame
    )
