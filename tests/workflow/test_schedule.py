"""Which files pair, and which arcs are left out."""

import numpy as np
import pytest

from trfcore.campaign.index import Entry
from trfcore.campaign.networks import Register, union
from trfcore.campaign.schedule import group_sessions, redundant_arcs
from trfcore.formats.sinex.scan import Station

SUNDAY = 58853


def arc(name, start, days=7.0):
    return Entry(f"{name}{start}", [], f"{name}{start}", start + days / 2, start, start + days, 9)


def kept(**starts):
    centres = {name: [arc(name, SUNDAY + day) for day in days] for name, days in starts.items()}
    gone = redundant_arcs(centres)
    return {
        name: [each.start - SUNDAY for each in own if each.path not in gone]
        for name, own in centres.items()
    }


def test_daily_arcs_are_thinned_to_the_same_weeks_in_all_centres():
    assert kept(a=range(-2, 17), b=range(3, 20)) == {"a": [0, 7, 14], "b": [7, 14]}
    assert kept(a=range(20), weekly=[3, 10, 17]) == {"a": [3, 10, 17], "weekly": [3, 10, 17]}


@pytest.mark.parametrize("seed", range(10))
def test_kept_arcs_are_independent_and_a_new_file_matters_only_nearby(seed):
    new, *days = np.random.default_rng(seed).permutation(200)[:170].tolist()
    before, after = kept(a=sorted(days))["a"], kept(a=sorted([new, *days]))["a"]
    assert np.diff(after).min() >= 7 and len(after) > 18
    assert all(abs(day - new) < 28 for day in set(before) ^ set(after))


def test_days_of_thirty_hours_and_headers_that_span_years_are_no_overlap():
    assert not redundant_arcs({"a": [arc("a", day - 0.125, 1.25) for day in range(9)]})
    assert not redundant_arcs({"a": [arc("a", day, 32) for day in range(9)]})


def test_sessions_pair_by_network_and_length():
    files = {
        "a1": (0.70, 1, "ABCDE"),
        "a2": (0.75, 1, "DEFGHI"),
        "a3": (1.20, 0.04, "AB"),
        "b2": (0.70, 1, "DEFGH"),
        "c1": (1.25, 0, "ABCD"),
        "d9": (0.70, 1, "EXYZ"),
    }
    centres = {}
    for name, (start, days, _) in files.items():
        centres.setdefault(name[0], []).append(arc(name, start, days)._replace(path=name))
    groups = group_sessions(centres, {name: set(each[2]) for name, each in files.items()})
    found = sorted(sorted(each.path for each in group.values()) for group in groups)
    assert found == [["a1", "c1"], ["a2", "b2"], ["a3"], ["d9"]]


def test_large_networks_take_little_room_and_come_back():
    random, register = np.random.default_rng(0), Register()
    stations, present = (
        [Station(f"{i:04d}", "A", "") for i in range(4000)],
        random.random(4000) < 0.4,
    )
    sets = [
        [stations[i] for i in np.flatnonzero(present & (random.random(4000) < 0.97))]
        for _ in range(100)
    ]
    text = register.pack([register.network(each) for each in sets])
    networks = Register(register.stations).unpack(text)
    assert [sorted(each.stations()) for each in networks] == sets
    assert set(union(networks).stations()) == set().union(*sets)
    assert len(text) < 200 * len(sets)
