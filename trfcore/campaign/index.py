"""What is in each input file, remembered between runs, and which files form an epoch."""

import json
import math
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from trfcore.campaign.fingerprints import code_version, content_digest, signature
from trfcore.errors import InputError
from trfcore.formats.atomic import write_text
from trfcore.formats.sinex.scan import Apriori, scan_sinex
from trfcore.geodesy.epochs import to_datetime

#: No epoch solution reaches further from its own epoch (days).
_REACH = 16.0


class Entry(NamedTuple):
    """A centre's file: its fingerprints, the epoch of its positions, its span and its size."""

    path: str
    signature: list[int]
    digest: str
    epoch: float
    start: float
    end: float
    parameters: int
    #: Its types beside positions and EOP, and the a priori values of the lasting ones.
    further: tuple[str, ...] = ()
    apriori: Apriori = frozenset()


def _scan(path: str, stamp: list[int], known: Entry | None) -> Entry | InputError:
    try:
        content = content_digest(path)
        if known is not None and known.digest == content:
            return known._replace(signature=stamp)
        scan = scan_sinex(Path(path))
    except InputError as error:
        return error
    start = (
        scan.epoch
        if math.isnan(scan.start)
        else min(max(scan.start, scan.epoch - _REACH), scan.epoch)
    )
    end = (
        scan.epoch if math.isnan(scan.end) else max(min(scan.end, scan.epoch + _REACH), scan.epoch)
    )
    return Entry(
        path, stamp, content, scan.epoch, start, end, scan.parameters, scan.further, scan.apriori
    )


def _saved(entries: Iterable[Entry]) -> dict[str, list]:
    """The entries for JSON. Files share most a priori values, so each is written once."""
    values: dict[tuple, int] = {}
    sets: dict[Apriori, int] = {}
    files = [(*each[:-1], sets.setdefault(each.apriori, len(sets))) for each in entries]
    members = [[values.setdefault(value, len(values)) for value in each] for each in sets]
    return {"files": files, "sets": members, "values": list(values)}


def _restored(saved: Mapping[str, list]) -> dict[str, Entry]:
    values = [(tuple(name), value) for name, value in saved["values"]]
    sets = [frozenset(values[i] for i in members) for members in saved["sets"]]
    return {row[0]: Entry(*row[:-2], tuple(row[-2]), sets[row[-1]]) for row in saved["files"]}  # type: ignore[call-arg]


def index_files(paths: Iterable[str], memory: Path, workers: int) -> dict[str, Entry | InputError]:
    """Look into the files that are new or have changed since `memory` was written."""
    version = code_version(Path(__file__).resolve())
    try:
        saved = json.loads(memory.read_text(encoding="utf-8"))
        known = _restored(saved) if saved["version"] == version else {}
    except (OSError, ValueError, KeyError, TypeError):
        known = {}

    stamps = {path: signature(path) for path in paths}
    stale = [
        path
        for path, stamp in stamps.items()
        if path not in known or known[path].signature != stamp
    ]
    bad: dict[str, InputError] = {}
    shared: dict[Apriori, Apriori] = {}
    with ThreadPoolExecutor(workers) as pool:
        try:
            for entry in pool.map(lambda path: _scan(path, stamps[path], known.get(path)), stale):
                if isinstance(entry, InputError):
                    bad[entry.path] = entry
                else:
                    apriori = shared.setdefault(entry.apriori, entry.apriori)
                    known[entry.path] = entry._replace(apriori=apriori)
        finally:
            # What was learnt before an interrupt need not be learnt again.
            pool.shutdown(cancel_futures=True)
            if len(stale) > len(bad):
                saved = _saved(known[path] for path in stamps if path in known)
                write_text(memory, json.dumps({"version": version, **saved}))
    return {path: bad.get(path) or known[path] for path in stamps}


def group_epochs(centres: Mapping[str, list[Entry]], sessions: bool) -> list[dict[str, Entry]]:
    """The files that are solutions of the same epoch, by centre, in order of time.

    Two belong together if their positions' epochs differ by at most a quarter of the shorter
    span; or by up to a day if their spans agree that well, for some centres date a solution by
    its start. Only `sessions` (VLBI networks) can run side by side at one centre.
    """
    files = sorted(
        ((entry, centre) for centre, entries in centres.items() for entry in entries),
        key=lambda pair: (pair[0].epoch, pair[0].start, pair[1], pair[0].digest),
    )
    groups: list[tuple[Entry, dict[str, Entry]]] = []
    seen: dict[str, Entry] = {}
    for entry, centre in files:
        if (twin := seen.get(entry.digest)) is not None:
            raise InputError(entry.path, f"is the same file as {twin.path}, and would count twice")
        seen[entry.digest] = entry
        home = None
        for first, members in reversed(groups):
            gap = entry.epoch - first.epoch
            if gap > _REACH / 2:
                break
            near = max(min(first.end - first.start, entry.end - entry.start) / 4, 1e-3)
            same_span = max(abs(entry.start - first.start), abs(entry.end - first.end)) <= near
            if gap > near and not (same_span and gap <= 1):
                continue
            if centre not in members:
                home = members if home is None else home
            elif not sessions:
                cause = (
                    f"centre {centre} also gives {members[centre].path} for this epoch. Keep one"
                )
                raise InputError(entry.path, cause)
        if home is None:
            groups.append((entry, {centre: entry}))
        else:
            home[centre] = entry
    return [members for _, members in groups]


def chunk_name(epoch: float, length: str) -> str:
    """The calendar year, quarter or month of an epoch."""
    day = to_datetime(epoch)
    suffix = {"year": "", "quarter": f"q{(day.month + 2) // 3}", "month": f"m{day.month:02d}"}
    return f"{day.year}{suffix[length]}"
