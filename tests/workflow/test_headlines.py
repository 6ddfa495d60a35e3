"""The verdict, and the order of what needs a look."""

import shutil

import pandas as pd
from commands import table

from trfcore.results.folder import ResultsFolder
from trfcore.results.headlines import Headline, headlines, verdict


def test_the_verdict_follows_the_gravest_headline():
    calm, weak = Headline("Datum", ""), Headline("Weak", "", True)
    cases = [calm], [calm, weak], [Headline("Problem", "", True), calm, weak]
    assert [verdict(each).grade for each in cases] == ["good", "look", "bad"]


def test_what_spoils_the_frame_comes_before_single_stations(small_run, tmp_path):
    results = shutil.copytree(small_run, tmp_path / "copy", ignore=shutil.ignore_patterns("cache"))
    table(results / "ties.csv").assign(flags="unchecked").to_csv(results / "ties.csv", index=False)
    weak = pd.DataFrame({"code": "7000", "point": "A", "what": ["position", "velocity"]})
    weak.to_csv(results / "slr/weak_stations.csv", index=False)
    lines = headlines(ResultsFolder(results))
    marked = {each.topic: each.text for each in lines if each.warning}
    assert all(each.warning for each in lines[: len(marked)])
    assert list(marked).index("Tie vectors") < list(marked).index("Weak")
    assert f"{len(marked)} points need a look" in verdict(lines).text
    assert marked["Weak"].endswith(": slr 1")
