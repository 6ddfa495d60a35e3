"""The blocks with one row per parameter, and how their rows correspond."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from trfcore.arrays import Floats, Ints
from trfcore.errors import InputError
from trfcore.formats.sinex.blocks import NORMAL_VECTOR, Rows
from trfcore.formats.sinex.fields import EPOCH, FieldError, parse_epoch, parse_number, parse_soln

MOST_PARAMETERS = 99_999
#: One earthquake may have two terms of one shape, which only their order tells apart.
POSTSEISMIC_TYPE = re.compile(r"([AT])(EXP|LOG|ERF)_([ENUH])")
#: Producers round the middle of a session differently from block to block. In days.
_STATION_EPOCH_SLACK, _EPOCH_SLACK = 1.0, 1 / 1440


class Identity(NamedTuple):
    """What tells a parameter from every other. `epoch` is an MJD, or infinite for none."""

    type: str
    code: str
    point: str
    soln: int
    epoch: float

    def __str__(self) -> str:
        return f"{self.type} of {self.code} {self.point} {self.soln or '----'}"


@dataclass(frozen=True)
class ParameterBlock:
    """A block's rows in the order of their indices. `sigmas` are zero where it has none."""

    path: Path
    name: str
    indices: Ints
    #: One column for each field of `Identity`.
    names: tuple[Sequence, ...]
    units: list[str]
    constraints: Sequence[str]
    values: Floats
    sigmas: Floats
    lines: list[int]
    has_sigmas: bool

    @cached_property
    def identities(self) -> list[Identity]:
        """The rows of `names`."""
        return list(map(Identity, *self.names))

    def error(self, row: int, cause: str) -> InputError:
        """An error that names a row's parameter and line."""
        cause = f"{self.identities[row]} in {self.name} {cause}"
        return InputError(self.path, cause, self.lines[row])


def _split_by_columns(text: str) -> list[str]:
    """The fields of a row in which some are blank, hold blanks or touch."""
    epoch = EPOCH.search(text)
    if not epoch:
        raise FieldError("the row has no epoch of the form YY:DDD:SSSSS")
    before, after = text[: epoch.start()], text[epoch.end() :]
    names = before.split()
    if len(names) != 5:
        if (
            before[:1].strip()
            or before[6:7].strip()
            or before[13:14].strip()
            or before[26:].strip()
        ):
            raise FieldError("the row's index, type and codes are not in their columns")
        names = [before[a:b].strip() for a, b in ((0, 6), (7, 13), (14, 18), (19, 21), (22, 26))]
    words = after.split()
    # One version of GROOPS writes the constraint code twice.
    if words[1:2] in (["00"], ["11"], ["22"]):
        words[1] = words[1][0]
    if len(words) > 2 and len(words[1]) == 1 and after[:5].strip():
        return [*names, epoch[0], *words]
    if after[:1].strip() or after[5:6].strip() or after[7:8].strip(" -"):
        raise FieldError("the row's unit, constraint code and value are not in their columns")
    return [*names, epoch[0], after[1:5].strip(), after[6:7].strip(), *after[7:].split()]


def _split(count: int, text: str) -> list[str]:
    """The first `count` fields of a row."""
    fields = text.upper().split()
    if len(fields) == count and len(fields[5]) == 12 and len(fields[7]) == 1:
        return fields
    fields = _split_by_columns(text.upper())
    if len(fields) < count:
        raise FieldError("the row stops before its value or its standard deviation")
    if len(fields) > 10:
        raise FieldError(f"the row has '{fields[10]}' after its standard deviation")
    return fields[:count]


def _parse_index(text: str) -> int:
    if len(text) > 9 or not text.isdecimal() or not 0 < int(text) <= MOST_PARAMETERS:
        raise FieldError(f"the index '{text}' is not a number from 1 to {MOST_PARAMETERS}")
    return int(text)


def _comparable_epoch(text: str) -> float:
    epoch = parse_epoch(text)
    return math.inf if math.isnan(epoch) else epoch


def _columns(rows: Rows, count: int) -> Sequence[Sequence[str]]:
    """The first `count` fields of all rows. One split does it if none has a blank field."""
    words = " \0 ".join([*rows.texts, ""]).upper().split()
    *columns, ends = (words[k :: count + 1] for k in range(count + 1))
    regular = len(words) == (count + 1) * len(rows.texts) and set(ends) == {"\0"}
    if regular and set(map(len, columns[5])) == {12} and set(map(len, columns[7])) == {1}:
        return columns
    return list(zip(*rows.parse(partial(_split, count)), strict=True))


def _indices(rows: Rows, column: Sequence[str]) -> Ints:
    if "".join(column).isdecimal() and set(map(len, column)) <= {1, 2, 3, 4, 5}:
        indices = np.fromiter(map(int, column), np.intp)
        if indices.all():
            return indices
    return np.array(rows.parse(_parse_index, column), dtype=np.intp)


def _numbers(rows: Rows, column: Sequence[str]) -> Floats:
    with suppress(ValueError):
        values = np.fromiter(map(float, column), float)
        if np.isfinite(values).all() and "_" not in "".join(column):
            return values
    return np.array(rows.parse(parse_number, column))


def _ends_at_values(rows: Rows) -> bool:
    """Whether no row has a sigma. If only some lack it, they are damaged."""
    with suppress(FieldError):
        return all(len(_split_by_columns(text.upper())) == 9 for text in rows.texts)
    return False


def parse_parameters(name: str, rows: Rows) -> ParameterBlock:
    """Read SOLUTION/ESTIMATE, APRIORI or NORMAL_EQUATION_VECTOR, which must have a row."""
    numbering, types, codes, points, solns, epochs, units, constraints, *numbers = _columns(
        rows, 9 if name == NORMAL_VECTOR or _ends_at_values(rows) else 10
    )
    indices = _indices(rows, numbering)
    if (indices[1:] < indices[:-1]).any():
        order = np.argsort(indices, kind="stable").tolist()
        rows = Rows(rows.path, [rows.texts[i] for i in order], [rows.lines[i] for i in order])
        return parse_parameters(name, rows)
    values, *sigmas = (_numbers(rows, column) for column in numbers)
    block = ParameterBlock(
        path=rows.path,
        name=name,
        indices=indices,
        names=(
            types,
            codes,
            points,
            rows.parse_repeated(parse_soln, solns),
            rows.parse_repeated(_comparable_epoch, epochs),
        ),
        units=list(map(str.lower, units)),
        constraints=constraints,
        values=values,
        sigmas=sigmas[0] if sigmas else np.zeros(len(values)),
        lines=rows.lines,
        has_sigmas=bool(sigmas),
    )
    _check(block)
    return block


def _indexed_value(text: str) -> tuple[int, float]:
    words = text.split()
    if len(words) != 2:
        words = _split(9, text)[::8] if EPOCH.search(text) else words
    if len(words) != 2:
        raise FieldError("the row is not an index and a value")
    return _parse_index(words[0]), parse_number(words[1])


def parse_indexed_values(name: str, rows: Rows, parameters: ParameterBlock) -> Floats:
    """A vector whose rows give only the indices of `parameters`, in the order of those."""
    places = {index: row for row, index in enumerate(parameters.indices.tolist())}
    values = np.full(len(places), np.nan)
    for line, (index, value) in zip(rows.lines, rows.parse(_indexed_value), strict=True):
        if index not in places:
            cause = f"{name} has the index {index}, which {parameters.name} lacks"
            raise InputError(rows.path, cause, line)
        if not np.isnan(values[places[index]]):
            raise InputError(rows.path, f"{name} gives the index {index} twice", line)
        values[places[index]] = value
    for row in np.flatnonzero(np.isnan(values)).tolist():
        raise parameters.error(row, f"is not in {name}")
    return values


def _check(block: ParameterBlock) -> None:
    for row in np.flatnonzero(block.indices[1:] == block.indices[:-1]).tolist():
        raise block.error(row + 1, f"has the same index as line {block.lines[row]}")
    for row in np.flatnonzero(block.sigmas < 0).tolist():
        raise block.error(row, "has a negative standard deviation")
    if len(set(zip(*block.names, strict=True))) < len(block.lines):
        first: dict[Identity, int] = {}
        for row, identity in enumerate(block.identities):
            earlier = first.setdefault(identity, row)
            if earlier != row and not POSTSEISMIC_TYPE.fullmatch(identity.type):
                raise block.error(row, f"is a duplicate of line {block.lines[earlier]}")


def _numbered(block: ParameterBlock) -> list[tuple[Identity, int]]:
    """Each identity, with how often it came before."""
    seen: Counter[Identity] = Counter()
    numbered = []
    for identity in block.identities:
        numbered.append((identity, seen[identity]))
        seen[identity] += 1
    return numbered


def _compatible(one: Identity, other: Identity) -> bool:
    """Whether two rows of one type and code differ only in what one of them leaves unsaid."""
    slack = _STATION_EPOCH_SLACK if one.type.startswith(("STA", "VEL")) else _EPOCH_SLACK
    return (
        one.point.strip("-") == other.point.strip("-")
        and (one.soln == other.soln or 0 in (one.soln, other.soln))
        and (math.inf in (one.epoch, other.epoch) or abs(one.epoch - other.epoch) <= slack)
    )


def _match(block: ParameterBlock, parameters: ParameterBlock) -> list[int]:
    free = {key: row for row, key in enumerate(_numbered(parameters))}
    places = [free.pop(key, -1) for key in _numbered(block)]
    namesakes = defaultdict(list)
    for (identity, _), place in free.items():
        namesakes[identity.type, identity.code].append(place)
    for row, identity in enumerate(block.identities):
        if places[row] < 0 and (candidates := namesakes[identity.type, identity.code]):
            fitting = [i for i in candidates if _compatible(identity, parameters.identities[i])]
            if len(fitting) != 1:
                other = f"{parameters.name}, line {parameters.lines[candidates[0]]}"
                raise block.error(row, f"contradicts {other}, in point, solution number or epoch")
            places[row] = fitting[0]
            candidates.remove(fitting[0])
    return places


def align(block: ParameterBlock, parameters: ParameterBlock) -> Ints:
    """For each row of `block`, the row of `parameters` that it speaks of, or -1 for none."""
    if block.names == parameters.names and block.units == parameters.units:
        return np.arange(len(block.lines))
    places = _match(block, parameters)
    for row, (place, unit) in enumerate(zip(places, block.units, strict=True)):
        if place >= 0 and unit != (other := parameters.units[place]) and unit.strip("-"):
            raise block.error(row, f"has the unit '{unit}', but '{other}' in {parameters.name}")
    return np.array(places, dtype=np.intp)
