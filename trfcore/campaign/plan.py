"""The jobs that a config asks for."""

from pathlib import Path

from trfcore.campaign import resources
from trfcore.campaign.assessment_plan import add_assessments
from trfcore.campaign.graph import Graph
from trfcore.campaign.index import index_files
from trfcore.campaign.inputs import Inputs
from trfcore.campaign.job import STATE, Job
from trfcore.campaign.outputs import FRAME_RESULTS, REPORT_RESULTS, TARGETS
from trfcore.campaign.settings import Settings
from trfcore.campaign.technique_plan import TechniquePlan, publication


def plan_jobs(settings: Settings, results: Path, workers: int) -> dict[str, Job]:
    """Every job of the campaign by name, each after those that it needs."""
    config, inputs = settings.config, Inputs(settings)
    graph = Graph(inputs.fingerprints, settings.locate(config.cache) if config.cache else None)
    paths = {
        technique: {
            name: settings.files(("techniques", technique, "centres", name, "files"), centre.files)
            for name, centre in section.centres.items()
        }
        for technique, section in config.techniques.items()
    }
    everything = (
        path for centres in paths.values() for files in centres.values() for path in files
    )
    index = index_files(everything, results / STATE / "index.json", workers)
    techniques = [TechniquePlan(settings, inputs, graph, name) for name in config.techniques]
    for technique in techniques:
        technique.add(
            {centre: [index[p] for p in files] for centre, files in paths[technique.name].items()}
        )
    _add_frame(settings, inputs, graph, techniques)
    add_assessments(settings, inputs, graph, techniques)
    _add_provenance(settings, inputs, graph)
    graph.add(
        "report",
        inputs={rule: graph.of(rule) for rule in TARGETS["all"]},
        resources=resources.StackSize.total([each.size for each in techniques]).report(),
        results=REPORT_RESULTS,
    )
    return graph.jobs


def _add_frame(
    settings: Settings, inputs: Inputs, graph: Graph, techniques: list[TechniquePlan]
) -> None:
    """The combination, if there is more than one technique; and the frame's results."""
    config, size = settings.config, resources.StackSize.total([each.size for each in techniques])
    before = {"stacks": [each.stack for each in techniques]}
    if len(techniques) > 1:
        _add_combination(settings, inputs, graph, before["stacks"], size)
        before["combination"] = graph.of("combine")
    else:
        before["stack_results"] = graph.of("export_stack")
    graph.add(
        "export_frame",
        inputs=before | {"ingested": graph.of("ingest"), "epochs": graph.of("epochs")},
        settings=publication(settings)
        | {
            "techniques": {name: config.stack_datum(name) for name in config.techniques},
            "datum": config.frame_datum(),
            "ties": len(inputs.tie_files),
            "bad_files": {each.name: each.bad_files for each in techniques},
        },
        resources=size.export() if len(techniques) > 1 else size.series(),
        results=FRAME_RESULTS,
    )


def _add_provenance(settings: Settings, inputs: Inputs, graph: Graph) -> None:
    """It follows the frame, so that it never stands beside another config's."""
    folder = f"{settings.path.absolute().parent}/"
    checksums = {path.removeprefix(folder): each[1] for path, each in inputs.fingerprints.items()}
    graph.add(
        "export_provenance",
        inputs={"frame": graph.of("export_frame")},
        settings={"config": settings.config.model_dump(mode="json", exclude={"cache"})},
        contents={"an input file": checksums},
        unkeyed={"checksums": checksums},
        resources=resources.light(),
        results=["provenance.json"],
    )


def _add_combination(
    settings: Settings, inputs: Inputs, graph: Graph, stacks: list[Job], size: resources.StackSize
) -> None:
    config = settings.config
    common = {
        "techniques": list(config.techniques),
        "ties": config.ties.model_dump(exclude={"files"}),
        "reference_epoch": config.reference_epoch,
    }
    ties = {"the ties": inputs.named_digests(inputs.tie_files)}
    # The check comes first, so that it is there to be read if the combination fails.
    check = graph.add(
        "export_ties",
        inputs={"stacks": stacks},
        settings=common,
        files={"tie_files": inputs.tie_files},
        contents=ties,
        resources=size.export(),
        results=["tie_check.csv"],
    )
    graph.add(
        "combine",
        inputs={"stacks": stacks, "check": [check]},
        settings=common
        | {
            "datum": config.frame_datum(),
            "datum.sigma": config.datum.sigmas(),
            "combination": config.combination.model_dump(),
            "sigma_factor": {
                name: each.sigma_factor
                for name, each in config.techniques.items()
                if each.sigma_factor
            },
            "models.share_periodic": config.models.share_periodic != "none",
        },
        files={"tie_files": inputs.tie_files, "reference": inputs.reference_files},
        contents=ties | {"the reference frame": inputs.digests(inputs.reference_files)},
        resources=size.combination(),
    )
