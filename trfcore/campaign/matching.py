"""Which stations the config's models and lists are for, settled once for all of a run's jobs.

A chunk's job sees only some stations, and would match a model otherwise than the stack does.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import pandas as pd

from trfcore.campaign.index import Entry
from trfcore.campaign.inputs import Inputs
from trfcore.campaign.networks import union
from trfcore.config import Rename
from trfcore.formats.frames import is_stored_frame, read_frame_table, read_stored_frame
from trfcore.formats.notes import collected_notes, some
from trfcore.formats.recognition import identify
from trfcore.formats.sinex.scan import Station, scan_sinex
from trfcore.geodesy.postseismic import terms_for_points
from trfcore.geodesy.segments import Breaks, break_aliases, for_technique, with_aliases
from trfcore.stages.stations.identity import check_catalogue


def frame_stations(path: Path) -> set[Station]:
    """The stations of a ready frame. A covariance is not read."""
    if identify(path) == "SINEX":
        return set(scan_sinex(path).stations)
    # The job that reads it in full passes on its notes.
    with collected_notes():
        stored = is_stored_frame(path)
        table = read_stored_frame(path, "covariance").segments if stored else read_frame_table(path)
    return set(map(Station._make, table[list(Station._fields)].to_numpy().tolist()))


def renamed_stations(
    entries: Sequence[Entry], rules: Sequence[Rename], used: set[int] | None = None
) -> set[Station]:
    """The stations of one centre's files after the rules. Those that act are added to `used` by id."""
    alike: dict[tuple[int, ...], list[Entry]] = {}
    for entry in entries:
        in_time = tuple(i for i, rule in enumerate(rules) if rule.holds_at(entry.epoch))
        alike.setdefault(in_time, []).append(entry)
    found = set()
    for in_time, own in alike.items():
        for code, point, domes in union(each.network for each in own).stations():
            rule = next((rules[i] for i in in_time if rules[i].names(code, domes)), None)
            if rule is not None:
                code, domes = rule.to or code, rule.to_domes or domes
                if used is not None:
                    used.add(id(rule))
            found.add(Station(code, point, domes))
    return found


class MatchedModels:
    """A technique's breaks and post-seismic terms, under the names of its stations."""

    def __init__(self, inputs: Inputs, kind: str, stations: Collection[Station]) -> None:
        points = pd.DataFrame(sorted(stations), columns=list(Station._fields), dtype=object)
        if inputs.catalogue_table is not None and len(points):
            points["domes"] = check_catalogue(points, inputs.catalogue_table)[0]
        listed = for_technique(inputs.discontinuities, kind)
        self.aliases, self.notes = break_aliases(listed, {each[:2] for each in stations})
        self.listed = with_aliases(listed, self.aliases)
        self.breaks = Breaks(self.listed)
        given = for_technique(inputs.terms, kind)
        terms, notes = terms_for_points(
            given.assign(entry=_entries(given)), points, name_unused=False
        )
        #: The terms, and the names under which the models list them.
        self.terms, self.applied = terms.drop(columns="entry"), set(terms["entry"])
        self.notes += notes
        #: The stations that can have a bearing on which gets what terms.
        served = points["code"].isin({*given["code"], *self.terms["code"]})
        self.modelled = list(map(Station._make, points[served].to_numpy().tolist()))
        self.codes = set(points["code"])


def _entries(terms: pd.DataFrame) -> list[str]:
    return [" ".join(name).rstrip(" -") for name in terms[["code", "point"]].to_numpy()]


def _unmatched(what: str, codes: Iterable[str], known: Collection[str]) -> list[str]:
    lost = sorted({code for code in codes if code and code not in known})
    return [f"{what} that match no station ({len(lost)}): {some(lost)}"] if lost else []


def unmatched_entries(
    inputs: Inputs, models: Mapping[str, MatchedModels], renames_used: Collection[int]
) -> Iterator[str]:
    """Notes on the entries of models and lists that are for no station of any technique."""
    config, everywhere = inputs.config, {code for each in models.values() for code in each.codes}
    breaks, reached = inputs.discontinuities, set[str]()
    for name, each in models.items():
        reached |= each.codes & set(for_technique(breaks, config.kind(name))["code"])
    # File by file, or a mistyped code in a short list would be lost among a published list's.
    for path, rows in inputs.discontinuity_lists.items():
        cutting = rows[(rows["start"] > -float("inf")) | (rows["end"] < float("inf"))]
        yield from _unmatched(f"discontinuities in {Path(path).name}", cutting["code"], reached)
    applied = {code for each in models.values() for code in each.applied}
    yield from _unmatched("post-seismic models", _entries(inputs.terms), applied)
    if inputs.reference_frame:
        listed = inputs.reference_frame.stations or []
        yield from _unmatched("entries of reference_frame.stations", listed, everywhere)
    for action, rows in inputs.edit_rows.items():
        lost = [
            row.code
            for name, row in rows
            if row.code not in (models[name].codes if name else everywhere)
        ]
        yield from _unmatched(f"rows of outliers.{action}", lost, ())
    idle = [rule.code for rule in config.identity.renames if id(rule) not in renames_used]
    yield from _unmatched("rules of identity.renames", idle, ())
