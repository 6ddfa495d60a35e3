"""The one value at which each lasting parameter is fixed in all of a technique's files."""

from collections import Counter
from collections.abc import Iterable, Mapping

from trfcore.campaign.index import Entry
from trfcore.formats.sinex.names import Name
from trfcore.normals.parameter_types import Treatment, declaration


class FixedValues:
    """The user's value where there is one; else the a priori value that most files have."""

    def __init__(
        self,
        entries: Iterable[Entry],
        kind: str,
        chosen: Mapping[str, Treatment],
        listed: Mapping[Name, float],
    ) -> None:
        counts = Counter[tuple[Name, float]]()
        # Most files share their a priori values. Of values that are as common, the latest wins.
        files = Counter(each.apriori for each in sorted(entries, key=lambda each: -each.epoch))
        for apriori, count in files.items():
            counts.update(dict.fromkeys(sorted(apriori), count))
        self._common: dict[Name, float] = {}
        for (name, value), _ in counts.most_common():
            if (chosen.get(name[0]) or declaration(name[0]).treatment(kind)) == "fix":
                self._common.setdefault(name, listed.get(name, listed.get((*name[:2], ""), value)))
        used = {*self._common, *((*name[:2], "") for name in self._common)}
        #: The listed parameters that no file has, or that are not fixed.
        self.unused = sorted(listed.keys() - used)

    def needed_by(self, entries: Iterable[Entry]) -> list[tuple[Name, float]]:
        """The values from which some of these files differ. No other can change their results."""
        own = {pair for apriori in {each.apriori for each in entries} for pair in apriori}
        names = {name for name, value in own if self._common.get(name, value) != value}
        return [(name, self._common[name]) for name in sorted(names)]
