"""What is in each input file, remembered between runs."""

import json
import math
import zlib
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

from trfcore.campaign.fingerprints import code_version, content_digest, signature
from trfcore.campaign.networks import Network, Register
from trfcore.campaign.processes import in_processes
from trfcore.errors import InputError
from trfcore.formats.atomic import write_text
from trfcore.formats.sinex.scan import Apriori, EopOnlyError, Scan, scan_sinex
from trfcore.geodesy.epochs import to_datetime

#: No epoch solution reaches further from its own epoch (days).
REACH = 16.0
#: The files that a process is given at a time.
_BATCH = 16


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
    network: Network = Network()

    @property
    def length(self) -> float:
        """Of its span, in days. Zero if its header gives none."""
        return self.end - self.start

    @property
    def has_eop_only(self) -> bool:
        """Whether it has no stations, and so no epoch."""
        return math.isnan(self.epoch)


def _scan(path: str, known: str | None) -> tuple[str, Scan | None] | InputError:
    """A file's digest and content. That is None for EOP alone, or if the digest is the `known` one."""
    try:
        if (content := content_digest(path)) == known:
            return content, None
        try:
            return content, scan_sinex(Path(path))
        except EopOnlyError:
            return content, None
    except InputError as error:
        return error


def _scan_all(
    files: Sequence[tuple[str, str | None]],
) -> list[tuple[str, Scan | None] | InputError]:
    return [_scan(*each) for each in files]


def _entry(
    path: str, stamp: list[int], content: str, scan: Scan | None, register: Register
) -> Entry:
    if scan is None:
        return Entry(path, stamp, content, math.nan, math.nan, math.nan, 0)
    epoch, network = scan.epoch, register.network(scan.stations)
    start = epoch if math.isnan(scan.start) else min(max(scan.start, epoch - REACH), epoch)
    end = epoch if math.isnan(scan.end) else max(min(scan.end, epoch + REACH), epoch)
    return Entry(
        path,
        stamp,
        content,
        epoch,
        start,
        end,
        scan.parameters,
        scan.further,
        scan.apriori,
        network,
    )


def _saved(entries: Sequence[Entry], register: Register) -> dict[str, Any]:
    """The entries for JSON. Files share most a priori values, so each is written once."""
    values: dict[tuple, int] = {}
    sets: dict[Apriori, int] = {}
    files = [(*each[:-2], sets.setdefault(each.apriori, len(sets))) for each in entries]
    members = [[values.setdefault(value, len(values)) for value in each] for each in sets]
    networks = register.pack(each.network for each in entries)
    stations = {"stations": register.stations, "networks": networks}
    return {"files": files, "sets": members, "values": list(values), **stations}


def _restored(saved: Mapping[str, Any]) -> tuple[dict[str, Entry], Register]:
    values = [(tuple(name), value) for name, value in saved["values"]]
    sets = [frozenset(values[i] for i in members) for members in saved["sets"]]
    register = Register(saved["stations"])
    return {
        row[0]: Entry._make([*row[:-2], tuple(row[-2]), sets[row[-1]], network])
        for row, network in zip(saved["files"], register.unpack(saved["networks"]), strict=True)
    }, register


def index_files(paths: Iterable[str], memory: Path, workers: int) -> dict[str, Entry | InputError]:
    """Look into the files that are new or have changed since `memory` was written."""
    version = code_version(Path(__file__).resolve())
    try:
        saved = json.loads(memory.read_text(encoding="utf-8"))
        known, register = _restored(saved) if saved["version"] == version else ({}, Register())
    except (OSError, ValueError, KeyError, TypeError, zlib.error):
        known, register = {}, Register()

    stamps = {path: signature(path) for path in paths}
    stale = [
        path
        for path, stamp in stamps.items()
        if path not in known or known[path].signature != stamp
    ]
    bad: dict[str, InputError] = {}
    shared: dict[Apriori, Apriori] = {}
    asked = [(path, known[path].digest if path in known else None) for path in stale]
    batches = [asked[i : i + _BATCH] for i in range(0, len(asked), _BATCH)]
    scans = in_processes(_scan_all, batches, workers)
    try:
        for (path, digest), scan in zip(asked, chain.from_iterable(scans), strict=True):
            if isinstance(scan, InputError):
                bad[path] = scan
            elif scan[0] == digest:
                known[path] = known[path]._replace(signature=stamps[path])
            else:
                entry = _entry(path, stamps[path], *scan, register)
                apriori = shared.setdefault(entry.apriori, entry.apriori)
                known[path] = entry._replace(apriori=apriori)
    finally:
        # What was learnt before an interrupt need not be learnt again.
        scans.close()
        if len(stale) > len(bad):
            saved = _saved([known[path] for path in stamps if path in known], register)
            write_text(memory, json.dumps({"version": version, **saved}))
    return {path: bad.get(path) or known[path] for path in stamps}


def chunk_name(epoch: float, length: str) -> str:
    """The calendar year, quarter or month of an epoch."""
    day = to_datetime(epoch)
    suffix = {"year": "", "quarter": f"q{(day.month + 2) // 3}", "month": f"m{day.month:02d}"}
    return f"{day.year}{suffix[length]}"
