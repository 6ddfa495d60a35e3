"""The jobs that judge the frame."""

from typing import Any

from trfcore.campaign import resources
from trfcore.campaign.graph import Graph
from trfcore.campaign.inputs import Inputs
from trfcore.campaign.outputs import ASSESSMENTS
from trfcore.campaign.settings import Settings
from trfcore.campaign.technique_plan import TechniquePlan
from trfcore.techniques import DEFECTS


def add_assessments(
    settings: Settings, inputs: Inputs, graph: Graph, techniques: list[TechniquePlan]
) -> None:
    """Those that the config turns on. A hindcast is among its technique's jobs."""
    config, wanted = settings.config, settings.config.assessment
    size = resources.StackSize.total([each.size for each in techniques])
    stacks = [each.stack for each in techniques]
    frame = {"frame": graph.of("combine") or stacks}
    epoch = {"reference_epoch": config.reference_epoch}

    def add(name: str, files: dict[str, list[str]] | None = None, **given: Any) -> None:
        given.setdefault("inputs", frame)
        given.setdefault("resources", size.reading())
        graph.add(
            f"assess_{name}",
            files=files or {},
            contents={
                f"the {role} file(s)": inputs.named_digests(paths)
                for role, paths in (files or {}).items()
            },
            results=ASSESSMENTS[f"assess_{name}"],
            **given,
        )

    def add_for_stacks(name: str, **given: Any) -> None:
        names = {"techniques": list(config.techniques)}
        add(name, inputs={"stacks": stacks}, settings=names | given, resources=size.series())

    others = {
        "reference": inputs.reference_files if wanted.reference else [],
        "frames": inputs.find("assessment.frames", wanted.frames),
    }
    if any(others.values()):
        add("comparison", others, settings=epoch | {"assessment.weights": wanted.weights})
    if wanted.c04:
        add("eop", {"c04": inputs.find_one("assessment.c04", wanted.c04)})
    if wanted.datum:
        samples = [(each.name, *sample) for each in techniques for sample in each.samples.items()]
        add(
            "datum",
            {"sample": [entry.path for *_, entry in samples]},
            settings=epoch
            | {"centres": [(name, config.kind(name), centre) for name, centre, _ in samples]},
            resources=resources.diagnostics([entry for *_, entry in samples], size),
        )
    if wanted.geocentre:
        seeing = [name for name in config.techniques if "origin" not in DEFECTS[config.kind(name)]]
        add_for_stacks("geocentre", seeing_the_origin=seeing, load_degree=wanted.load_degree)
    for name in ("spectra", "seasonal"):
        if getattr(wanted, name):
            add_for_stacks(name)
    if wanted.network:
        add(
            "network",
            inputs=frame | {"stacks": stacks},
            settings={"techniques": list(config.techniques)},
        )
    if wanted.plates:
        regions = {
            name: (
                each.stations
                and inputs.stations(f"assessment.plates.{name}.stations", each.stations),
                each.box,
            )
            for name, each in wanted.plates.items()
        }
        add("plates", settings={"assessment.plates": regions})
    if wanted.truth:
        add("truth", {"truth": inputs.find_one("assessment.truth", wanted.truth)}, settings=epoch)
