"""`trf transform`."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from trfcore.cli.judging import absent_stations, region_of
from trfcore.cli.options import AnyFrame, NewFile, Year, numbers, require_new, say, station_codes
from trfcore.errors import TrfError

if TYPE_CHECKING:
    from trfcore.assess.deformation import DeformationModel
    from trfcore.formats.sinex.document import Sinex
    from trfcore.normals.states import States


@dataclass
class _Record:
    """What the output is, and what was done to get it."""

    frame: str
    steps: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    models: str = "linear"
    #: The input, if it is SINEX.
    source: "Sinex | None" = None
    #: Whether the covariance has no variance left in the directions of the datum.
    exact_datum: bool = False


def transform(
    file: AnyFrame,
    out: NewFile,
    epoch: Annotated[
        Year,
        typer.Option(
            min=1951, max=2100, help="Decimal year to move to, in the segments valid then."
        ),
    ] = None,
    discontinuities: Annotated[
        list[Path] | None, typer.Option(help="Break lists, to tell which those are.")
    ] = None,
    psd: Annotated[
        list[Path] | None, typer.Option(help="Post-seismic models to add at that epoch.")
    ] = None,
    periodic: Annotated[
        bool, typer.Option("--periodic", help="Add the periodic terms of a `frame.h5`.")
    ] = False,
    source: Annotated[
        str | None, typer.Option("--from", help="The input's frame, such as ITRF2014.")
    ] = None,
    target: Annotated[
        str | None, typer.Option("--to", help="A frame to which a transformation is published.")
    ] = None,
    align: Annotated[Path | None, typer.Option(help="A reference frame to align to.")] = None,
    stations: Annotated[
        str | None, typer.Option(help="Align on these only: codes with commas, or a file.")
    ] = None,
    optimal: Annotated[
        bool, typer.Option("--optimal", help="Align optimally, which damps real signals too.")
    ] = False,
    plate: Annotated[
        str | None,
        typer.Option(
            help="Fix to a plate: `w:WX,WY,WZ` in mas/yr, or a region as in `trf plates`."
        ),
    ] = None,
    plate_epoch: Annotated[
        Year, typer.Option(min=1951, max=2100, help="When that frame coincides with the input's.")
    ] = None,
    deformation: Annotated[
        Path | None,
        typer.Option(
            metavar="MODEL.json",
            help="A deformation model: from its datum to where the points are at the epoch.",
        ),
    ] = None,
    inverse: Annotated[
        bool,
        typer.Option("--inverse", help="Run that model back, into its datum, as the last step."),
    ] = False,
    upgrade: Annotated[
        Path | None,
        typer.Option(
            metavar="NEW.json",
            help="Then go back by this version of the model. `--epoch` is that of the observations.",
        ),
    ] = None,
) -> None:
    """Move a frame or solution to an epoch, to another frame, or onto a plate, in that order.

    A deformation model comes between the first two, or last if it is run back.

    Example: `trf transform ITRF2014_GNSS.SSC.txt out.csv --epoch 2020 --from ITRF2014 --to ETRF2000`
    """
    from trfcore.assess import alignment, propagation
    from trfcore.assess.plates import euler_vector
    from trfcore.formats.sinex.completion import with_spans
    from trfcore.geodesy.epochs import from_decimal_year
    from trfcore.results.states import read_source_document, read_states, sinex_states

    require_new(out, file, *filter(None, [align]))
    for unmet, message in (
        (
            epoch is None and (psd or periodic or discontinuities),
            "--psd, --periodic and --discontinuities need --epoch",
        ),
        (
            target and not source and (inverse or not deformation),
            "--to needs --from, for files do not reliably name their frame",
        ),
        (target and align, "give --to or --align, not both"),
        ((optimal or stations) and not align, "--optimal and --stations need --align"),
        (bool(plate) != (plate_epoch is not None), "--plate and --plate-epoch go together"),
        (
            epoch is None and not (target or align or plate or deformation),
            "give --epoch, --to, --align, --plate or --deformation",
        ),
        ((inverse or upgrade) and not deformation, "--inverse and --upgrade need --deformation"),
        (
            deformation and epoch is None and not (inverse or upgrade),
            "--deformation needs --epoch, to which it takes the datum's coordinates",
        ),
        (
            upgrade and (inverse or target or align),
            "--upgrade goes with none of --inverse, --to and --align",
        ),
        (deformation and plate, "give --plate or --deformation, not both"),
    ):
        if unmet:
            raise TrfError(message)

    record = _Record(source or f"that of {file.name}")
    if (document := read_source_document(file)) is not None:
        record.source = with_spans(document)
    model, newer = _read_models(deformation, upgrade)
    assumed = from_decimal_year(epoch) if model and epoch is not None else None
    states = sinex_states(record.source) if record.source else read_states(file, True, assumed)
    linear, record.exact_datum = states, bool(align) or record.source is None
    if model and epoch is not None and not (psd or periodic):
        states = _to_model_epoch(states, file, epoch, discontinuities or [], inverse, record)
    elif epoch is not None:
        states = _to_epoch(states, file, epoch, discontinuities or [], psd or [], periodic, record)
    if model and not inverse:
        if source:
            _require_frame(source, model.source, model, "--from")
        states, source = _deform(states, model, False, record), model.target
    if source and target:
        from trfcore.assess.published import to_published

        states, name = to_published(states, source, target)
        linear = to_published(linear, source, target)[0] if plate else linear
        record.frame = target
        record.steps.append(f"published transformation, taken as free of error: {name}")
    if align:
        reference = read_states(align)
        if stations:
            codes = station_codes(stations)
            record.notes += absent_stations(codes, states, reference)
            reference = reference.only(codes)
        states, (step, *notes) = alignment.align(states, reference, optimal)
        record.frame = f"aligned to {align.name}"
        record.steps.append(f"{'optimal' if optimal else 'standard'} alignment, {step}")
        record.notes += notes
    if plate and plate_epoch is not None:
        if plate.lower().startswith("w:"):
            vector = numbers(plate[2:], 3, "w:WX,WY,WZ in mas/yr")
        else:
            vector = list(euler_vector(states if align else linear, region_of(plate)).vector)
        states = propagation.fix_to_plate(states, vector, from_decimal_year(plate_epoch))
        record.frame += ", plate-fixed"
        record.steps.append(
            f"less the rotation ({', '.join(f'{w:.4f}' for w in vector)}) mas/yr "
            f"since {plate_epoch}, taken as free of error"
        )
    if model and inverse:
        if named := target or (None if align else source):
            _require_frame(named, model.target, model, "--to")
        else:
            record.notes.append(
                f"the positions are taken to be in {model.target}, as the model needs"
            )
        states = _deform(states, model, True, record)
    if newer:
        states = _deform(states, newer, True, record)
    _write(states, file, out, record)


def _read_models(*paths: Path | None) -> "list[DeformationModel | None]":
    """A model and its newer version, of which either may be absent."""
    if not any(paths):
        return [None, None]
    from trfcore.assess.deformation import DeformationModel

    old, new = (DeformationModel.read(path) if path else None for path in paths)
    if old and new and old.target != new.target:
        raise TrfError(
            f"{old.path} leads to {old.target}, and {new.path} to {new.target}. "
            "Upgrade in two steps, with --to between them"
        )
    return [old, new]


def _require_frame(typed: str, needed: str, model: "DeformationModel", option: str) -> None:
    from trfcore.assess.published import registered_name

    if typed.upper() != needed.upper() and registered_name(typed)[0] != needed:
        raise TrfError(
            f"{model.path.name} needs positions in {needed}, and these are in {typed}. "
            f"It goes with {option} {needed}"
        )


def _to_model_epoch(
    states: "States", file: Path, year: float, lists: list[Path], inverse: bool, record: _Record
) -> "States":
    """Positions without a velocity are not left out here.

    A datum's coordinates hold at any epoch. Observed positions hold at their own, and keep it.
    """
    from trfcore.geodesy.epochs import SECONDS_PER_DAY, from_decimal_year
    from trfcore.normals.states import STATION

    table, epoch, still = states.table, from_decimal_year(year), ~states.moving
    dated = still & (abs(states.epochs - epoch) > 1 / SECONDS_PER_DAY)
    if dated.any():
        record.notes.append(
            f"{dated.sum()} position(s) have another epoch and no velocity. They are taken "
            + (
                "at their own epoch"
                if inverse
                else f"as datum coordinates, which hold at {year} too"
            )
        )
    table = table.assign(
        kept_epoch=table["epoch"].where(dated & inverse, epoch),
        epoch=table["epoch"].mask(still, epoch),
    )
    states = replace(states, table=table)
    if not still.all() or table.duplicated(STATION).any():
        states = _to_epoch(states, file, year, lists, [], False, record)
    table = states.table.assign(epoch=states.table["kept_epoch"]).drop(columns="kept_epoch")
    return replace(states, table=table)


def _deform(
    states: "States", model: "DeformationModel", inverse: bool, record: _Record
) -> "States":
    from trfcore.assess.deformation import deform

    if states.moving.any():
        record.notes.append("the model has the motion in it, so the velocities are left out")
    states, notes = deform(states, model, inverse)
    start, record.frame = (model.target, model.source) if inverse else (model.source, model.target)
    record.models = str(model) if record.models == "linear" else f"{record.models}; {model}"
    record.steps.append(f"{start} to {record.frame} by {model}, taken as free of error")
    record.notes += notes
    return states


def _to_epoch(
    states: "States",
    file: Path,
    year: float,
    lists: list[Path],
    psd: list[Path],
    periodic: bool,
    record: _Record,
) -> "States":
    from trfcore.assess.propagation import to_epoch
    from trfcore.formats.frames import is_stored_frame, read_stored_frame
    from trfcore.formats.model_sets import read_all_discontinuities, read_all_postseismic
    from trfcore.geodesy.epochs import from_decimal_year

    # The states hold the covariance already.
    frame = read_stored_frame(file, "covariance") if periodic and is_stored_frame(file) else None
    if periodic and (frame is None or len(frame.periodic) + len(frame.subtracted) == 0):
        raise TrfError(
            f"{file} has no periodic terms. The frame.h5 of a run with models.periods_days has them"
        )
    terms = read_all_postseismic(list(map(str, psd))) if psd else None
    breaks = read_all_discontinuities(list(map(str, lists)))
    states, notes = to_epoch(states, from_decimal_year(year), breaks, terms, frame)
    record.models += (
        "".join(f" + post-seismic ({path.name})" for path in psd) + " + periodic" * periodic
    )
    record.steps.append(f"moved to {year}")
    record.notes += notes
    if not psd:
        record.notes.append(
            "no post-seismic model was added. If the frame has one, give it with --psd"
        )
    if psd or periodic:
        record.notes.append(
            "the positions hold at that epoch alone, so the velocities are left out"
        )
    return states


def _write(states: "States", file: Path, out: Path, record: _Record) -> None:
    from trfcore.api import Solution, left_out_of_tables
    from trfcore.formats.frames import validity_is_apart
    from trfcore.formats.sinex.inheritance import inherit
    from trfcore.formats.tables.writing import write_csv
    from trfcore.geodesy.epochs import to_iso
    from trfcore.results.states import states_document

    first, last = to_iso([states.epochs.min(), states.epochs.max()])
    lines = [
        f"Frame: {record.frame}",
        f"Epoch: {first}" + (f" to {last}" if last != first else ""),
        f"Models: {record.models}",
        f"From {file.name}: {'; '.join(record.steps)}",
    ]
    # An SSC table has room for its title alone, which is taken from the document's name.
    title = f"{record.frame}; {record.models}".replace("/", " ")
    regular = record.exact_datum and out.suffix.lower() not in (".csv", ".ssc")
    document, lost = states_document(states, title, lines + record.notes, regular), list[str]()
    if record.source:
        document, lost = inherit(document, record.source)
    solution = Solution(document)
    if out.suffix.lower() == ".csv":
        table = solution.stations.rename(columns={"start": "data_start", "end": "data_end"})
        write_csv(out, table.assign(frame=record.frame, models=record.models, steps=lines[3]))
        lost += left_out_of_tables(document)
    else:
        lost += solution.write(out)
    if states.table.duplicated(["technique", "code", "point"]).any():
        lost += ["valid_from and valid_to"] * validity_is_apart(states.table)
    lost += [f"the parameters {', '.join(states.others)}"] * bool(states.others)
    say(
        *lines, *(f"Note: {note}" for note in record.notes), *(f"Left out: {each}" for each in lost)
    )
    say(f"Wrote {len(states.table)} segment(s) to {out}")
