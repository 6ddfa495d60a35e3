"""A file's rows as named parameters, and what is to be done with each."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from trfcore.arrays import Floats, Mask
from trfcore.errors import InputError
from trfcore.formats.sinex.document import Sinex, column_lists
from trfcore.formats.sinex.names import Name, lasting_name, names_in_blocks
from trfcore.normals.parameter_types import TYPES, Treatment, declaration
from trfcore.normals.parameters import CONSTANT, Parameters

_DONE = {
    "fix": "fixed at their a priori values",
    "eliminate": "eliminated",
    "constant": "estimated as constants",
    "epoch": "estimated at each epoch",
}


@dataclass(frozen=True)
class Treatments:
    """What the config says of a technique's further parameters."""

    chosen: Mapping[str, Treatment] = field(default_factory=dict)
    #: The values, in the types' own units, at which to fix parameters whatever their a priori.
    values: Mapping[Name, float] = field(default_factory=dict)

    def of(self, parameters: Parameters, kind: str, constrained: bool = False) -> np.ndarray:
        """Each row's treatment in a technique."""
        return parameters.ask(
            lambda each: self.chosen.get(each.name) or each.treatment(kind, constrained), str
        )

    def fixed_values(self, parameters: Parameters, apriori: Floats, notes: list[str]) -> Floats:
        """The values of parameters that are to be fixed, given their file's a priori values."""
        if not self.values:
            return apriori
        names = zip(*(each.tolist() for each in _name_columns(parameters)), strict=True)
        values = np.array(
            [self.values.get(name, own) for name, own in zip(names, apriori, strict=True)]
        )
        for name in np.unique(parameters.type[values != apriori]):
            moved, kind = np.abs(values - apriori)[parameters.type == name], declaration(name)
            notes.append(
                f"the a priori values of {name} ({kind.meaning}) differ by up to {moved.max():.3g} "
                f"{kind.unit} from those at which all files are fixed, and were moved to them"
            )
        return values


def _name_columns(parameters: Parameters) -> tuple[np.ndarray, ...]:
    return parameters.type, parameters.code, parameters.point


def name_rows(sinex: Sinex) -> tuple[Parameters, Floats]:
    """The file's parameters, and what brings each to its type's unit (NaN for a foreign unit)."""
    table, listed = sinex.parameters, names_in_blocks(sinex.other_blocks)
    types, codes, points, units, epochs = column_lists(
        table, "type", "code", "point", "unit", "epoch"
    )
    kinds = {name: declaration(name) for name in set(types)}
    written = list(zip(types, units, strict=True))
    sizes = {(name, unit): kinds[name].size_of(unit) for name, unit in set(written)}
    units = [kinds[name].unit or unit for name, unit in written]
    # Positions, which are most rows, keep their names.
    for row in [row for row, name in enumerate(types) if kinds[name].group != "position"]:
        types[row], codes[row], points[row] = lasting_name(
            types[row], codes[row], points[row], listed
        )
    parameters = Parameters.of(types, code=codes, point=points, epoch=epochs, unit=units)
    return parameters, np.array([sizes[each] for each in written])


def check_estimable(sinex: Sinex, parameters: Parameters, sizes: Floats, estimated: Mask) -> None:
    """Refuse to estimate what has a foreign unit, or a name that holds in this file alone."""
    nameless = parameters.ask(lambda each: bool(each.named_in)) & (parameters.code == "")
    for row in np.flatnonzero(estimated & (np.isnan(sizes) | nameless)):
        written, kind = sinex.parameters.iloc[row], declaration(parameters.type[row])
        cause = (
            f"has no name in {kind.named_in}, so it cannot be told from other files' numbers"
            if nameless[row]
            else f"has the unit '{written['unit']}'; expected '{kind.sinex_unit or kind.unit}'"
        )
        raise InputError(
            sinex.path,
            f"{written['type']} of {written['code']} {cause}",
            int(written["line"]) or None,
        )


def as_estimated(parameters: Parameters, treatments: np.ndarray) -> Parameters:
    """The names under which further parameters meet those of other files.

    EOP go by their epochs. So does a parameter that a solution gives several times; any other
    holds for its whole solution, and a constant for all time.
    """
    names = list(zip(*(each.tolist() for each in _name_columns(parameters)), strict=True))
    counts, constant = Counter(names), treatments == "constant"
    repeated = np.array([counts[name] > 1 for name in names], dtype=bool)
    dated = ~constant & (repeated | parameters.ask(lambda each: each.group == "eop"))
    return parameters.assign(
        epoch=np.where(dated, parameters.epoch, np.nan), function=np.where(constant, CONSTANT, "")
    )


def treatment_notes(parameters: Parameters, treatments: np.ndarray) -> list[str]:
    """What was done with each type, but for the positions and EOP that are estimated."""
    further, notes = parameters.ask(lambda each: each.group == "further"), []
    for treatment, done in _DONE.items():
        rows = (treatments == treatment) & (further | (treatment != "epoch"))
        names = set(parameters.type[rows].tolist())
        if known := sorted(names & TYPES.keys()):
            notes.append(f"parameters {done}: {', '.join(known)}")
        if unknown := sorted(names - TYPES.keys()):
            notes.append(f"parameters of an unknown type, {done}: {', '.join(unknown)}")
    return notes
