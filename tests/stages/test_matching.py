"""Which segments, rows and files belong together in time."""

import numpy as np
import pandas as pd
from made_up import break_rows

from trfcore.campaign.index import Entry
from trfcore.campaign.schedule import group_epochs
from trfcore.geodesy.segments import Breaks, validity
from trfcore.normals.frame import POSITION, VELOCITY
from trfcore.stages.combining.eop import average_eop
from trfcore.stages.combining.links import equal_velocities
from trfcore.stages.combining.ties import identity_ties
from trfcore.stages.datum.reference import match_reference

INF, PLACE = np.inf, np.array([6378137.0, 0, 0])


def segments(*spans, **columns):
    table = pd.DataFrame(spans, columns=["start", "end"], dtype=float)
    names = {"technique": "a", "letter": "P", "code": "ABCD", "point": "A", "domes": "10001M001"}
    table[POSITION], table[VELOCITY] = PLACE, 0.0
    return table.assign(**{**names, "epoch": 500.0, **columns})


def places(table):
    return table[POSITION].to_numpy()


def test_spans_that_overrun_a_break_are_not_tied_across_it():
    table = segments((0, 404), (404, 900), (0, 400), (400, 900), technique=list("aabb"))
    tied = {tuple(tie.points["segment"]) for tie in identity_ties(table, places(table))}
    assert tied == {(0, 2), (1, 3)}


def test_an_open_reference_row_knows_of_no_later_break():
    own = segments((300, 700), (700, 900), valid_from=[-INF, 700], valid_to=[700, INF])
    matched = match_reference(own, places(own), segments((100, INF)), ("valid_from", "valid_to"))
    assert matched.tolist() == [0, -1]


def test_the_reference_row_that_overlaps_most_is_taken():
    own = segments((0, 408), valid_from=-INF, valid_to=408)
    reference = segments((0, 400), (400, 900))
    assert match_reference(own, places(own), reference, ("valid_from", "valid_to")).tolist() == [0]


def test_a_ready_frame_s_segments_end_at_the_listed_breaks_around_their_data():
    breaks = Breaks(break_rows(*[("ABCD", day, "P") for day in (-50, 200, 250, 800)]))
    start, end = validity(segments((0, 190), (260, INF), soln=[1, 2]), breaks)
    assert (start.tolist(), end.tolist()) == ([-50, 250], [200, 800])


def test_a_velocity_borrowed_from_the_reference_joins_no_techniques():
    common = {
        "technique": ["a", "b"],
        "velocity": [2, 3],
        "velocity_from": -INF,
        "velocity_to": INF,
    }
    table = segments((0, 900), (0, 90), solutions=9, velocity_source="estimated", **common)
    assert len(equal_velocities(table, places(table))) == 1
    assert not equal_velocities(
        table.assign(velocity_source=["estimated", "reference"]), places(table)
    )


def test_a_centre_that_dates_its_day_by_the_start_joins_that_day():
    def days(name, offset):
        return [Entry(f"{name}{d}", [], f"{name}{d}", d + offset, d, d + 1, 9) for d in range(3)]

    groups = group_epochs({"noon": days("n", 0.5), "midnight": days("m", 0.0)})
    assert [sorted(each.path for each in group.values()) for group in groups] == [
        [f"m{d}", f"n{d}"] for d in range(3)
    ]


def test_lod_comes_from_the_technique_that_sees_ut1():
    gnss = pd.DataFrame({"epoch": 0.5, "type": ["LOD"], "value": 1.02, "sigma": 0.001})
    vlbi = pd.DataFrame({"epoch": 0.5, "type": ["LOD", "UT"], "value": 1.0, "sigma": 0.02})
    assert average_eop({"gnss": gnss, "vlbi": vlbi})["value"].tolist() == [1.0, 1.0]
    assert average_eop({"gnss": gnss})["value"].tolist() == [1.02]
