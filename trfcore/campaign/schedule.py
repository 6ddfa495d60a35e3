"""Which of the centres' files are solutions of the same data, and which repeat data of others."""

from bisect import bisect, insort
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import pairwise

from trfcore.campaign.index import REACH, Entry
from trfcore.errors import InputError

Epoch = dict[str, Entry]

#: Arcs may share this much (days), as daily ones of 30 hours do, or this share of their length.
_SHARED_DAYS, _SHARED_PART = 0.75, 0.1
#: MJD of the Sunday on which GPS weeks began. The services' weekly arcs start on Sundays.
_SUNDAY = 44244
#: Two solutions of one session have more than this share of the smaller one's antennas in common.
_SAME_NETWORK = 0.5


def _in_order(centres: Mapping[str, Sequence[Entry]]) -> list[tuple[Entry, str]]:
    files = sorted(
        ((entry, centre) for centre, entries in centres.items() for entry in entries),
        key=lambda pair: (pair[0].epoch, pair[0].start, pair[1], pair[0].digest),
    )
    seen: dict[str, Entry] = {}
    for entry, _ in files:
        if (twin := seen.get(entry.digest)) is not None:
            raise InputError(entry.path, f"is the same file as {twin.path}, and would count twice")
        seen[entry.digest] = entry
    return files


def _coincide(first: Entry, second: Entry, near: float) -> bool:
    """Whether epochs are `near`; or spans are, for some centres date a solution by its start."""
    gap = abs(second.epoch - first.epoch)
    same_span = max(abs(second.start - first.start), abs(second.end - first.end)) <= near
    return gap <= near or (same_span and gap <= 1)


def group_epochs(centres: Mapping[str, Sequence[Entry]], most_days: float = REACH) -> list[Epoch]:
    """The files that are solutions of the same epoch, by centre, in order of time.

    They coincide to within a quarter of the shorter span, and to within `most_days`.
    """
    groups: list[tuple[Entry, Epoch]] = []
    for entry, centre in _in_order(centres):
        home = None
        for first, members in reversed(groups):
            if entry.epoch - first.epoch > REACH / 2:
                break
            near = min(max(min(first.length, entry.length) / 4, 1e-3), most_days)
            if not _coincide(first, entry, near):
                continue
            if centre in members:
                cause = f"centre {centre} also gives {members[centre].path} for this epoch"
                raise InputError(entry.path, f"{cause}. Keep one")
            home = members if home is None else home
        if home is None:
            groups.append((entry, {centre: entry}))
        else:
            home[centre] = entry
    return [members for _, members in groups]


def group_sessions(
    centres: Mapping[str, Sequence[Entry]], codes: Mapping[str, set[str]]
) -> list[Epoch]:
    """As `group_epochs`, where networks observe side by side. `codes` has each file's stations.

    Files pair if they also agree in length and share most of their stations; the most alike first.
    """
    files, likeness = _in_order(centres), dict[tuple[int, int], tuple[float, float]]()
    for j, (second, centre) in enumerate(files):
        for i in range(j - 1, -1, -1):
            first, other = files[i]
            if (gap := second.epoch - first.epoch) > max(1, second.length / 4):
                break
            # A header without a span is taken for that of a session as long as the other.
            lengths = sorted(each.length for each in (first, second) if each.length) or [1.0]
            if other == centre or lengths[0] < lengths[-1] / 4:
                continue
            one, two = codes[first.path], codes[second.path]
            shared = len(one & two)
            if shared > _SAME_NETWORK * min(len(one), len(two)) and _coincide(
                first, second, max(lengths[0] / 4, 1e-3)
            ):
                likeness[i, j] = -shared / len(one | two), gap
    groups = [[i] for i in range(len(files))]
    for i, j in sorted(likeness, key=likeness.__getitem__):
        joined = sorted({*groups[i], *groups[j]})
        if len({files[k][1] for k in joined}) == len(joined):
            for k in joined:
                groups[k] = joined
    return [{files[k][1]: files[k][0] for k in own} for i, own in enumerate(groups) if own[0] == i]


def _overlap(first: Entry, second: Entry) -> bool:
    shared = min(first.end, second.end) - max(first.start, second.start)
    return shared > max(_SHARED_DAYS, _SHARED_PART * min(first.length, second.length))


def _middle(entry: Entry) -> int:
    """Of the span, in half days. It names an arc, whichever centre gives it."""
    return round(entry.start + entry.end)


def _off_the_calendar(entry: Entry) -> float:
    """Days from the nearest arc of its length in a series that runs on from a fixed Sunday."""
    days = max(round(entry.length), 1)
    return abs((round(entry.start) - _SUNDAY + days / 2) % days - days / 2)


def overlapping_files(entries: Sequence[Entry]) -> list[Entry]:
    """Those of one centre's files that share data with the one before or after."""
    # A header that reaches as far as it is trusted says nothing of the data.
    arcs = [each for each in entries if max(each.epoch - each.start, each.end - each.epoch) < REACH]
    pairs = pairwise(sorted(arcs, key=lambda each: each.start))
    return list({each.path: each for pair in pairs if _overlap(*pair) for each in pair}.values())


def redundant_arcs(centres: Mapping[str, Sequence[Entry]]) -> set[str]:
    """The paths of the arcs to leave out, so that no centre's data count several times.

    All centres keep the same arcs: first those that a centre without overlaps gives too, then those
    that most centres give, then those nearest to a fixed calendar. As that order does not depend on
    where the series starts, a new file changes the choice only around itself.
    """
    arcs, anchored = defaultdict[int, list[Entry]](list), set[int]()
    for entries in centres.values():
        overlapping = {each.path for each in overlapping_files(entries)}
        for entry in entries:
            if entry.path in overlapping:
                arcs[_middle(entry)].append(entry)
            else:
                anchored.add(_middle(entry))

    def rank(middle: int) -> tuple:
        own = arcs[middle]
        return middle not in anchored, -len(own), min(map(_off_the_calendar, own)), middle

    kept: list[int] = []
    for middle in sorted(arcs, key=rank):
        place = bisect(kept, middle)
        around = [arcs[each][0] for each in kept[max(place - 1, 0) : place + 1]]
        if middle in anchored or not any(_overlap(arcs[middle][0], each) for each in around):
            insort(kept, middle)
    return {entry.path for middle in arcs.keys() - set(kept) for entry in arcs[middle]}
