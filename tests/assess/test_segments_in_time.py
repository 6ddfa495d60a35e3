"""Which of a station's segments is compared, or moved to an epoch."""

import numpy as np
import pandas as pd
import pytest
from commands import trf_here
from frames import T0, states, truth

from trfcore.assess.pairs import match
from trfcore.assess.propagation import to_epoch
from trfcore.formats.models import DISCONTINUITY_COLUMNS

INF = np.inf
VALUES = truth(np.random.default_rng(0), 6)
NO_BREAKS = pd.DataFrame(columns=list(DISCONTINUITY_COLUMNS))


def with_a_jump(spans=((-INF, INF), (-INF, INF)), **columns):
    """Five stations, of which S000 has a second segment that lies a metre away."""
    frame = states(np.vstack([VALUES[:5], VALUES[0] + [1, 0, 0, 0, 0, 0]]), **columns)
    frame.table.loc[5, ["code", "domes", "soln"]] = "S000", "10001M001", 2
    frame.table.loc[[0, 5], ["start", "end"]] = spans
    return frame


def test_segments_without_dates_are_not_paired():
    for pairs in (match(with_a_jump(), states(VALUES)), match(states(VALUES), with_a_jump())):
        assert pairs.first.table["code"].tolist() == ["S001", "S002", "S003", "S004"]
        assert pairs.notes == (
            "left out, as their segments have no dates to show which pair: S000",
        )


def test_data_in_a_gap_are_paired_only_if_the_validity_is_known():
    spans, other = [(T0 - 3000, T0 - 1000), (T0 + 2000, T0 + 3000)], states(VALUES)
    pairs = match(with_a_jump(spans), other)
    assert "S000" not in set(pairs.first.table["code"]) and "between two segments" in pairs.notes[0]
    known = with_a_jump(spans, valid_from=[-INF] * 5 + [T0 - 950], valid_to=[T0 - 950] + [INF] * 5)
    assert match(known, other).first.table.query("code == 'S000'")["soln"].tolist() == [2]


def test_a_list_s_solution_numbers_date_the_segments_that_have_no_dates():
    rows = [("P", "S000", "A", 1, -INF, T0, "P", ""), ("P", "S000", "A", 2, T0, INF, "P", "")]
    listed = pd.DataFrame(rows, columns=list(DISCONTINUITY_COLUMNS))
    for epoch, soln in ((T0 - 1, 1), (T0 + 1, 2)):
        moved, notes = to_epoch(with_a_jump(), epoch, listed)
        assert moved.table.query("code == 'S000'")["soln"].tolist() == [soln]
        assert "without dates" not in " ".join(notes)
    assert "the last is taken (see --discontinuities): S000" in " ".join(
        to_epoch(with_a_jump(), T0, NO_BREAKS)[1]
    )


@pytest.mark.parametrize(("year", "x"), [(2016, 6378000), (2017, 6378001)])
def test_a_table_s_validity_outranks_its_data_spans(tmp_path, year, x):
    (tmp_path / "in.csv").write_text(
        "code,epoch,x_m,y_m,z_m,vx_m_yr,vy_m_yr,vz_m_yr,valid_from,valid_to,data_start,data_end\n"
        "ALGO,2015.0,6378000,0,0,0,0,0,,2016.5,2010.0,2015.0\n"
        "ALGO,2015.0,6378001,0,0,0,0,0,2016.5,,2018.0,2020.0\n"
    )
    trf_here("transform", tmp_path / "in.csv", tmp_path / "out.csv", "--epoch", year)
    assert pd.read_csv(tmp_path / "out.csv")["x_m"].tolist() == [x]
    for command in (["convert"], ["transform", "--from", "IGS14", "--to", "ITRF2020"]):
        assert "Left out: valid_from" in trf_here(*command, tmp_path / "in.csv", tmp_path / "b.snx")


def test_a_comparison_reports_what_it_made_of_its_list(tmp_path):
    states(VALUES).table.drop(columns=["start", "end"]).assign(epoch=2020.0).to_csv(
        tmp_path / "a.csv", index=False
    )
    (tmp_path / "list").write_text("Core stations\nS000 S001 S002 S003 GONE\n")
    frame = tmp_path / "a.csv"
    found = trf_here("compare", frame, frame, "--stations", tmp_path / "list", "--json")
    assert found["points"] == 4
    assert "taken for a title" in found["notes"][0]
    assert found["notes"][1] == "listed, but not in a.csv: GONE"
