"""Where stations' series are cut, and which rows of a model file apply to a technique."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from trfcore.arrays import Floats, Ints, Mask
from trfcore.techniques import LETTERS

#: Data that overlap a break by less than this (a minute, in days) do not straddle it.
_OVERLAP = 1 / 1440

Point = tuple[str, str]


def for_technique(table: pd.DataFrame, kind: str) -> pd.DataFrame:
    """The rows of a model table that do not name another technique, for codes repeat."""
    others = set(LETTERS.values()) - {LETTERS[kind]} if kind in LETTERS else set()
    return table[~table["letter"].isin(others)].reset_index(drop=True)


def break_aliases(
    table: pd.DataFrame, points: Collection[Point]
) -> tuple[list[tuple[str, str, str]], list[str]]:
    """Code, listed point code and station's point code, where breaks are listed under another; notes.

    A blank point code names no monument, so it stands for any. Two others are taken for one
    monument if the lists and the stations each know only one point of that code.
    """
    seen, listed, cut = defaultdict(set), defaultdict(set), set()
    for code, point in points:
        seen[code].add(point)
    for code, point, start, end in table[["code", "point", "start", "end"]].to_numpy().tolist():
        listed[code].add(point)
        if code in seen and (start > -np.inf or end < np.inf):
            cut.add((code, point))
    aliases, notes = [], []
    for code, point in sorted(cut):
        alone = len(listed[code]) == 1
        takers = [
            own
            for own in sorted(seen[code] - {point})
            if not point.strip("-") or (alone and (len(seen[code]) == 1 or not own.strip("-")))
        ]
        aliases += [(code, point, own) for own in takers]
        breaks = f"the breaks of {code} under the point code '{point}'"
        if takers:
            notes.append(f"{breaks} are applied to its point {', '.join(map(repr, takers))}")
        elif point not in seen[code]:
            others = ", ".join(map(repr, sorted(seen[code])))
            notes.append(f"{breaks} are not applied: the solutions have only its point {others}")
    return aliases, notes


def with_aliases(table: pd.DataFrame, aliases: Sequence[Sequence[str]]) -> pd.DataFrame:
    """A discontinuity table, with rows repeated under the point codes that `break_aliases` gives."""
    if not aliases:
        return table
    copies = table.merge(pd.DataFrame(aliases, columns=["code", "point", "own"]))
    return pd.concat([table, copies.assign(point=copies["own"])[table.columns]], ignore_index=True)


class Breaks:
    """The times at which each point jumps, from the rows of discontinuity files.

    A velocity break cuts the position too. Intervals are counted from zero.
    """

    def __init__(self, table: pd.DataFrame) -> None:
        cuts: dict[Point, set[float]] = defaultdict(set)
        velocity_cuts: dict[Point, set[float]] = defaultdict(set)
        self._listed: dict[Point, dict[tuple[float, float], int]] = defaultdict(dict)
        self._reasons: dict[tuple[Point, float], str] = {}
        names = ("code", "point", "soln", "start", "end", "kind", "reason")
        for code, point, soln, start, end, kind, reason in zip(
            *(table[n] for n in names), strict=True
        ):
            times = {start, end} - {-np.inf, np.inf}
            cuts[code, point] |= times
            if kind == "V":
                velocity_cuts[code, point] |= times
            else:
                self._listed[code, point][start, end] = soln
            if reason:
                self._reasons.setdefault(((code, point), end), reason)
        self._cuts = {point: sorted(times) for point, times in cuts.items() if times}
        self._velocity_cuts = {point: sorted(times) for point, times in velocity_cuts.items()}

    def within(self, start: float, end: float) -> list[tuple[Point, float]]:
        """Every break between two epochs."""
        cuts = sorted(self._cuts.items())
        return [(point, time) for point, times in cuts for time in times if start <= time <= end]

    def describe(self) -> list[tuple[Point, list[float], list[float], list[int]]]:
        """All that a stack takes from the lists: the cuts, and the numbers between them."""
        return [
            (point, times, self._velocity_cuts.get(point, []), self.numbers(point))
            for point, times in sorted(self._cuts.items())
        ]

    def bounds(self, point: Point, velocity: bool = False) -> list[float]:
        """The limits of a point's position or velocity intervals, from -inf to inf."""
        return [-np.inf, *(self._velocity_cuts if velocity else self._cuts).get(point, []), np.inf]

    def numbers(self, point: Point) -> list[int]:
        """Solution numbers of the intervals: as listed if that gives each its own, else 1, 2..."""
        bounds = self.bounds(point)
        listed = [self._listed[point].get(span, 0) for span in pairwise(bounds)]
        if min(listed) > 0 and len(set(listed)) == len(listed):
            return listed
        return list(range(1, len(bounds)))

    def reason(self, point: Point, time: float) -> str:
        """The cause that the files give for a break."""
        return self._reasons.get((point, time), "")

    def intervals(self, points: pd.DataFrame, times: Floats) -> Ints:
        """The position interval of each row (`code`, `point`) at its time."""
        intervals = np.zeros(len(points), dtype=np.intp)
        for point, rows in points.groupby(["code", "point"]).indices.items():
            if point in self._cuts:
                intervals[rows] = np.searchsorted(self._cuts[point], times[rows], side="right")
        return intervals


def known_spans(table: pd.DataFrame) -> tuple[Floats, Floats]:
    """A frame's data spans. An open one is taken to reach as far as any date in the frame."""
    dates = table[["start", "end", "epoch"]].to_numpy(float)
    known = dates[np.isfinite(dates)]
    start, end = np.clip(dates[:, :2], known.min(), known.max()).T
    return start, end


def has_validity(table: pd.DataFrame) -> Mask:
    """The segments of a frame that have a date in `valid_from` or `valid_to`."""
    return np.isfinite(table.reindex(columns=["valid_from", "valid_to"]).to_numpy(float)).any(
        axis=1
    )


def undated_segments(table: pd.DataFrame) -> Mask:
    """The segments that are one of several of their station, with no date to tell which."""
    dated = np.isfinite(table[["start", "end"]].to_numpy(float)).any(axis=1) | has_validity(table)
    several = table.duplicated(["letter", "code", "point"], keep=False) | (table["soln"] > 1)
    return several.to_numpy() & ~dated


def validity(table: pd.DataFrame, breaks: Breaks) -> tuple[Floats, Floats]:
    """When the segments of a frame made elsewhere hold: between the listed breaks around their
    data, and no longer than until the next segment's data begin.

    What the table itself says in `valid_from` and `valid_to` comes first. Segments without dates
    go by their solution numbers in the list; failing that, the highest number holds.
    """
    start, end = table["start"].to_numpy(), known_spans(table)[1]
    valid_from, valid_to = np.full(len(table), -np.inf), np.full(len(table), np.inf)
    soln, stated, undated = table["soln"].to_numpy(), has_validity(table), undated_segments(table)
    for (_, *point), own in table.groupby(["letter", "code", "point"]).indices.items():
        rows, cuts = own[np.lexsort((soln[own], start[own]))], np.array(breaks.bounds(tuple(point)))
        if stated[rows].any():
            valid_from[rows], valid_to[rows] = (
                table[["valid_from", "valid_to"]].iloc[rows].to_numpy().T
            )
            continue
        listed = breaks.numbers(tuple(point))
        if len(listed) > 1 and undated[rows].all() and set(soln[rows]) <= set(listed):
            places = np.array([listed.index(number) for number in soln[rows]])
            valid_from[rows], valid_to[rows] = cuts[places], cuts[places + 1]
            continue
        # Data may overrun a break by a day.
        before = np.searchsorted(cuts, start[rows] + 1, side="right") - 1
        after = np.maximum(np.searchsorted(cuts, end[rows] - 1), before + 1)
        valid_to[rows] = np.minimum(cuts[after], [*start[rows[1:]], np.inf])
        valid_from[rows] = np.maximum(cuts[before], [-np.inf, *valid_to[rows[:-1]]])
    return valid_from, valid_to


def straddles(start: Floats, end: Floats, valid_from: Floats, valid_to: Floats) -> Mask:
    """Whether data spans reach beyond the intervals that they belong to."""
    return (start < valid_from - _OVERLAP) | (end > valid_to + _OVERLAP)
