import numpy as np
import pandas as pd
import pytest
from sinex_samples import DAY, END, HEADER, SOLUTION, block, edited, line_of, save

from trfcore.errors import InputError, TrfError
from trfcore.formats.models import (
    read_discontinuities,
    read_postseismic,
    write_discontinuities,
    write_postseismic,
)
from trfcore.geodesy.postseismic import TERM_COLUMNS

BREAKS = block(
    "SOLUTION/DISCONTINUITY",
    " alfa  A    1 P 00:000:00000 20:001:43200 P - EQ M7.1 - offshore",
    " ALFA  A    2 P 20:001:43200 00:000:00000 P -",
    "*",
    " ALFA  A    1 P 00:000:00000 00:000:00000 V",
)
TERMS = (
    HEADER
    + block("SITE/ID", " 7110  A 40497M001 L Somewhere")
    + block(
        "SOLUTION/ESTIMATE",
        "     1 AEXP_H 7110  A ---- 20:001:00000 m    2 -1.00000000000000e-02 1.00000e-04",
        "     2 AEXP_H 7110  A ---- 20:001:00000 mm   2  2.00000000000000e+01 1.00000e-04",
        "     3 TEXP_H 7110  A ---- 20:001:00000 m    2  5.00000000000000e-01 1.00000e-02",
        "     4 TEXP_H 7110  A ---- 20:001:00000 y    2  3.00000000000000e+00 1.00000e-02",
        "     5 ALOG_E ALFA  B ---- 20:002:00000 m    2  4.00000000000000e-02 1.00000e-04",
        "     6 TLOG_E ALFA  B ---- 20:002:00000 y    2  2.50000000000000e-01 1.00000e-02",
    )
    + END
)


def test_discontinuities(tmp_path):
    table = read_discontinuities(save(tmp_path, BREAKS))
    assert list(table) == ["letter", "code", "point", "soln", "start", "end", "kind", "reason"]
    assert table.values.tolist() == [
        ["P", "ALFA", "A", 1, -np.inf, DAY + 0.5, "P", "EQ M7.1 - offshore"],
        ["P", "ALFA", "A", 2, DAY + 0.5, np.inf, "P", ""],
        ["P", "ALFA", "A", 1, -np.inf, np.inf, "V", ""],
    ]


def test_a_list_without_kinds_is_of_positions(tmp_path):
    rows = (
        " 7203  A    1 R 00:000:00000 20:001:00000 Very large repair",
        " 7203  A    2 R 20:001:00000 20:002:00000 A new rail",
        " 7203  A    3 R 20:002:00000 00:000:00000",
    )
    table = read_discontinuities(save(tmp_path, block("SOLUTION/DISCONTINUITY", *rows)))
    assert table["kind"].tolist() == ["P"] * 3
    assert table["reason"].tolist() == ["Very large repair", "A new rail", ""]


def test_postseismic_terms_pair_by_order(tmp_path):
    terms = read_postseismic(save(tmp_path, TERMS))
    assert tuple(terms) == TERM_COLUMNS
    assert terms.values.tolist() == [
        ["L", "7110", "A", "U", "exp", DAY, -0.01, 0.5, "40497M001"],
        ["L", "7110", "A", "U", "exp", DAY, 0.02, 3.0, "40497M001"],
        ["P", "ALFA", "B", "E", "log", DAY + 1, 0.04, 0.25, ""],
    ]


@pytest.mark.parametrize(
    ("text", "old", "new", "cause"),
    [
        (BREAKS, "00000 V", "00000 X - excluded", "kind X"),
        (BREAKS, "00000 V", "00000 moved", "no kind"),
        (BREAKS, "43200 00:000:00000", "43200 19:001:00000", "ends before"),
        (BREAKS, "43200 00:000:00000", "43200 2020-01-02", "start and end"),
        (BREAKS + "*end", "*end", " BETA  A    1 P 00:000:00000 20:001:00000 P -", "outside"),
        (TERMS, "5 ALOG_E", "5 ALOG_N", "without a relaxation time"),
        (
            TERMS,
            "2 AEXP_H 7110  A ---- 20:001:00000 mm ",
            "7 TEXP_N 7110  A ---- 20:001:00000 y  ",
            None,
        ),
        (TERMS, " 2.50000000000000e-01", " 0.00000000000000e+00", "not positive"),
        (TERMS, "20:002:00000 y", "20:002:00000 d", "unit 'd'"),
        (TERMS, "5 ALOG_E", "5 ALOG_X", "not a post-seismic term"),
        (TERMS, "20:002:00000 m", "00:000:00000 m", "no epoch"),
    ],
    ids=lambda value: "" if "\n" in str(value) else None,
)
def test_what_could_change_a_result_is_an_error(tmp_path, text, old, new, cause):
    reader = read_postseismic if text == TERMS else read_discontinuities
    text = edited(text, old, new)
    with pytest.raises(InputError, match=cause or "without an amplitude") as caught:
        reader(save(tmp_path, text))
    assert caught.value.line == line_of(text, new if cause else "4 TEXP_H")


def test_files_of_another_kind(tmp_path):
    with pytest.raises(InputError, match="no SOLUTION/DISCONTINUITY"):
        read_discontinuities(save(tmp_path, SOLUTION))
    with pytest.raises(InputError, match="no SOLUTION/ESTIMATE"):
        read_postseismic(save(tmp_path, BREAKS))


@pytest.mark.parametrize("count", [3, 0])
@pytest.mark.parametrize(
    ("text", "read", "write"),
    [
        (BREAKS, read_discontinuities, write_discontinuities),
        (TERMS, read_postseismic, write_postseismic),
    ],
    ids=["discontinuities", "postseismic"],
)
def test_round_trip(tmp_path, text, read, write, count):
    table = read(save(tmp_path, text))[:count]
    write(tmp_path / "out.snx", table)
    pd.testing.assert_frame_equal(
        read(tmp_path / "out.snx"), table, check_exact=True, check_dtype=count > 0
    )


def test_one_code_under_two_techniques_cannot_be_written(tmp_path):
    terms = read_postseismic(save(tmp_path, TERMS)).assign(code="7110", point="A")
    with pytest.raises(TrfError, match="several techniques"):
        write_postseismic(tmp_path / "out.snx", terms)


@pytest.mark.parametrize(
    ("name", "positions", "velocities"),
    [("soln.snx", 4893, 2108), ("ITRF2014-soln-slr.snx", 68, 27), ("VLBI-DISCONT.txt", 190, 0)],
)
def test_real_discontinuities(shared, name, positions, velocities):
    kinds = read_discontinuities(shared / "real/models" / name)["kind"].tolist()
    assert (kinds.count("P"), kinds.count("V")) == (positions, velocities)


@pytest.mark.parametrize(
    ("name", "count", "up", "letter", "amplitude", "time"),
    [
        ("ITRF2020-psd-gnss.snx", 290, 29, "P", -1.16779196624443e-02, 5.02510982822891e-01),
        ("post_seismic_data.txt", 34, 6, "L", -1.13020153571597e-02, 4.11238484486498e-01),
    ],
)
def test_real_postseismic(shared, name, count, up, letter, amplitude, time):
    terms = read_postseismic(shared / "real/models" / name)
    assert (len(terms), (terms["component"] == "U").sum()) == (count, up)
    assert set(terms["letter"]) == {letter}
    assert terms.iloc[0].tolist()[-3:-1] == [amplitude, time]
