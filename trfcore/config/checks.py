"""What a config's sections have to agree on. Each message starts with the key at fault."""

from trfcore.config.campaign import Config
from trfcore.geodesy.helmert import COMPONENTS
from trfcore.techniques import DEFECTS, FROM_REFERENCE

#: Folders of a results folder, and words that stand beside techniques' names.
_RESERVED = {
    "cache",
    "logs",
    "outdated",
    "simulated",
    "figures",
    "epoch_frames",
    "assessment",
    "ties",
    *FROM_REFERENCE,
}

_OF_SERIES = {
    *("stack", "weights", "centre_helmert", "periods_days"),
    *("parameters", "parameter_values", "parameter_breaks"),
}


def check(config: Config) -> None:
    """Raise ValueError at the first contradiction."""
    for technique in config.techniques:
        _check_technique(config, technique)
        _check_stack(config, technique)
    for component in COMPONENTS:
        _check_datum(config, component)

    centres = {centre for technique in config.techniques.values() for centre in technique.centres}
    techniques = set(config.techniques)
    named = [("models.events", event.technique, techniques) for event in config.models.events]
    for rename in config.identity.renames:
        named += [
            ("identity.renames", rename.technique, techniques),
            ("identity.renames", rename.centre, centres),
        ]
    for key, name, known in named:
        if name is not None and name not in known:
            raise ValueError(f"{key}: '{name}' is not one of {', '.join(sorted(known))}")


def _check_technique(config: Config, technique: str) -> None:
    key, kind, section = (
        f"techniques.{technique}",
        config.kind(technique),
        config.techniques[technique],
    )
    if technique.lower() in _RESERVED:
        raise ValueError(f"{key}: the results use that name themselves; choose another")
    if kind not in DEFECTS:
        raise ValueError(f"{key}: state its kind, or name it one of {', '.join(DEFECTS)}")
    if bool(section.centres) == bool(section.frame):
        raise ValueError(f"{key}: needs either 'centres' or a ready 'frame'")
    if kind == "combined" and not section.frame:
        raise ValueError(f"{key}: a solution of several techniques has to be a ready 'frame'")
    if section.frame and (unused := _OF_SERIES & section.model_fields_set):
        raise ValueError(f"{key}.{min(unused)}: does not apply to a ready 'frame'")
    for name, centre in section.centres.items():
        if not (centre.files or centre.download):
            raise ValueError(
                f"{key}.centres.{name}.files: this key is required, or else 'download'"
            )
    for cut in section.parameter_breaks:
        if section.parameters.get(cut.type) != "constant":
            raise ValueError(
                f"{key}.parameter_breaks: {cut.type} is not estimated as a constant. "
                f"Set {key}.parameters.{cut.type} to 'constant'"
            )
    if len(section.centres) == 1 and next(iter(section.centres.values())).sigma_factor:
        raise ValueError(
            f"{key}.centres: a lone centre has no other to be weighed against. "
            f"Set {key}.sigma_factor to weigh its stack"
        )


def _check_stack(config: Config, technique: str) -> None:
    kind, stack = config.kind(technique), config.techniques[technique].stack
    key = f"techniques.{technique}.stack.datum"
    datum = config.stack_datum(technique)
    for name, choice in datum.items():
        component = name.removesuffix("_rate")
        seen = component not in DEFECTS[kind]
        if choice == "observed" and not seen:
            raise ValueError(
                f"{key}.{name}: {kind.upper()} does not see the {component}, so it cannot be "
                "'observed'. Use 'reference' or 'internal'"
            )
        internal = choice == "inner" or (
            choice != "observed" and stack.datum.periodic == "internal"
        )
        if stack.method == "neq" and seen and internal:
            raise ValueError(
                f"{key}: method 'neq' has no parameters per epoch for the {component}, which an "
                "inner or internal datum needs. Use method 'helmert'"
            )
        if internal and "observed" in (datum[component], datum.get(f"{component}_rate")):
            raise ValueError(
                f"{key}: an observed {component} or rate leaves no parameters per epoch for the "
                f"{component}, which an inner or internal datum needs. Use 'reference' in its place"
            )
        chosen = getattr(stack.datum, f"{component}_epochs")
        summed = {datum[component], datum.get(f"{component}_rate"), stack.datum.periodic}
        if chosen and not summed & {"internal", "inner"}:
            raise ValueError(
                f"{key}.{component}_epochs: only an internal or inner datum rests on epochs, "
                f"and the {component} is '{datum[component]}'"
            )
        if choice in (*FROM_REFERENCE, "inner") and config.reference_frame is None:
            raise ValueError(
                f"{key}.{name} is '{choice}', but there is no reference_frame. "
                "Give one, or use 'internal'"
            )


def _check_datum(config: Config, component: str) -> None:
    key, stated = f"datum.{component}", getattr(config.datum, component)
    first, *others = config.techniques
    sources = config.frame_datum()[component]
    if len(sources) == 1 and sources[0] in FROM_REFERENCE:
        if others and config.reference_frame is None:
            raise ValueError(
                f"reference_frame is missing, and the frame's {component} comes from it"
            )
        if stated and not others and config.stack_datum(first).get(component) != sources[0]:
            raise ValueError(
                f"{key}: with one technique the frame is its stack, whose datum is set by "
                f"techniques.{first}.stack.datum"
            )
        return
    for technique in sources:
        if technique not in config.techniques:
            raise ValueError(
                f"{key}: '{technique}' is not a technique of this campaign. List some of "
                f"{', '.join(config.techniques)}, or give 'reference' alone"
            )
        own = config.stack_datum(technique)
        lent = {own.get(component), own.get(f"{component}_rate")} & {*FROM_REFERENCE, "inner"}
        if others and config.combination.method == "neq" and component != "orientation" and lent:
            raise ValueError(
                f"{key}: under method 'neq', what {technique} gives must be 'observed' or "
                "'internal' in its stack"
            )
        # A technique may pass on the orientation that its stack was given, but observes none.
        if component in DEFECTS[config.kind(technique)] and component != "orientation":
            raise ValueError(
                f"{key}: {technique} does not see the {component}, so it cannot define it. "
                "Use a satellite technique, or 'reference'"
            )
