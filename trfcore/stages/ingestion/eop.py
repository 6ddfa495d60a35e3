"""Bringing a file's Earth orientation to UT1-UTC, and to the noon of each day."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
from scipy import sparse

from trfcore.arrays import Floats, Ints, Mask
from trfcore.geodesy.epochs import tai_less_utc
from trfcore.normals.equations import NormalEquations
from trfcore.normals.parameter_types import declaration
from trfcore.notes import Flag, Note

#: UTC is kept within 0.9 s of UT1.
_SECOND_MS = 1e3
#: A node of a piecewise linear function this close (days) to midnight is at midnight.
_MIDNIGHT = 1e-3


def as_ut1_utc(
    normals: NormalEquations, estimated: Mask, notes: list[str]
) -> tuple[NormalEquations, Mask]:
    """With UT1-TAI turned into UT1-UTC; and the rows that are neither. The value tells which."""
    foreign = estimated & (normals.parameters.type == "UT") & (np.abs(normals.apriori) > _SECOND_MS)
    if not foreign.any():
        return normals, foreign
    values = normals.apriori.copy()
    values[foreign] += _SECOND_MS * tai_less_utc(normals.parameters.epoch[foreign])
    neither = foreign & ~(np.abs(values) <= _SECOND_MS)
    notes.append(
        Note(
            "UT is neither UT1-UTC nor UT1-TAI, and is left out. If its unit is not the one "
            "written, set the centre's unit_factors",
            Flag.IMPLAUSIBLE,
        )
        if neither.any()
        else "UT is UT1-TAI, and was turned into UT1-UTC"
    )
    return replace(normals, apriori=values), neither


def at_noon(normals: NormalEquations, estimated: Mask, fixed: Mask) -> NormalEquations:
    """Each day's `estimated` EOP at its noon: an exact change of parameters y = F x + c.

    An offset moves along its own rate, which within the UTC day crosses no leap second. Values at
    successive midnights, without rates, are the nodes of a piecewise linear function. An offset
    without a rate, and a series with several values in one day, keep their epochs.
    """
    old = normals.parameters
    rows = np.flatnonzero(old.ask(lambda each: each.group == "eop") & (estimated | fixed))
    types, epochs = old.type[rows].astype(object), old.epoch[rows]
    forward, leaps = np.eye(len(rows)), np.zeros(len(rows))
    noons, daily = np.floor(epochs) + 0.5, defaultdict(list)
    for i in np.flatnonzero(estimated[rows]):
        daily[types[i], noons[i]].append(i)
    daily_rows = {key: found[0] for key, found in daily.items() if len(found) == 1}
    for (name, noon), i in daily_rows.items():
        if rate := declaration(name).rate:
            if (rate[0], noon) not in daily_rows:
                continue
            forward[i, daily_rows[rate[0], noon]] = rate[1] * (noon - epochs[i])
        epochs[i] = noon

    for name in set(types):
        rate, nodes = declaration(name).rate, np.flatnonzero(types == name)
        nodes = nodes[np.argsort(epochs[nodes])]
        if rate and rate[0] not in types and _are_midnights(epochs[nodes]):
            block, are_rates, days = _from_nodes(len(nodes) - 1, rate[1], fixed[rows[nodes[0]]])
            forward[np.ix_(nodes, nodes)] = block
            leaps[nodes] = _leap_seconds(name, normals.apriori[rows[nodes]], block, days)
            types[nodes[are_rates]] = rate[0]
            epochs[nodes] = np.round(epochs[nodes[0]]) + days + 0.5
    if np.array_equal(epochs, old.epoch[rows]):
        return normals

    apriori, columns = normals.apriori.copy(), old.columns()
    apriori[rows] = forward @ apriori[rows]
    new = {name: columns[name].astype(object) for name in ("type", "epoch", "unit")}
    new["type"][rows], new["epoch"][rows] = types, epochs
    new["unit"][rows] = [declaration(name).unit for name in types]
    moved = normals.transform(
        _embedded(np.linalg.inv(forward), rows, len(old)), old.assign(**new), apriori
    )
    apriori[rows] -= leaps
    return replace(moved, apriori=apriori)


def _are_midnights(epochs: Floats) -> bool:
    successive = np.round(epochs[0]) + np.arange(len(epochs))
    return len(epochs) > 1 and bool(np.abs(epochs - successive).max() < _MIDNIGHT)


def _from_nodes(days: int, sign: float, fixed: bool) -> tuple[Floats, Mask, Ints]:
    """F for the nodes of so many days; which of its rows are rates, and the day of each.

    There is one node more than there are days, so each noon gets its offset and only the middle
    one a rate. An offset that is to be fixed stays at the first node, and each day gets its rate.
    """
    before, after, each = np.eye(days, days + 1), np.eye(days, days + 1, k=1), np.arange(days)
    offsets, rates = (before + after) / 2, (after - before) / sign
    if fixed:
        return np.vstack([before[:1], rates]), np.arange(days + 1) > 0, np.append(0, each)
    middle = days // 2
    return np.vstack([offsets, rates[middle]]), np.arange(days + 1) == days, np.append(each, middle)


def _leap_seconds(name: str, nodes: Floats, block: Floats, days: Ints) -> Floats:
    """What the leap seconds at the ends of their days have added to the rows of F x."""
    if name != "UT":
        return np.zeros(len(days))
    steps = _SECOND_MS * np.round(np.diff(nodes) / _SECOND_MS)
    return block[np.arange(len(days)), days + 1] * steps[days]


def _embedded(block: Floats, rows: Ints, size: int) -> sparse.csr_array:
    """The unit matrix, but for a block on the listed rows and columns."""
    whole, (i, j) = np.setdiff1d(np.arange(size), rows, assume_unique=True), np.nonzero(block)
    places = np.append(whole, rows[i]), np.append(whole, rows[j])
    return sparse.csr_array((np.append(np.ones(len(whole)), block[i, j]), places), (size, size))
