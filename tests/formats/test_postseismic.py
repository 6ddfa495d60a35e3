"""Which stations a post-seismic model reaches, and its covariance on the way out."""

import numpy as np
import pandas as pd
import pytest
from commands import table, trf_here
from sinex_samples import DAY, END, HEADER, block, save

from trfcore.formats.models import postseismic_document, read_postseismic
from trfcore.geodesy.postseismic import TERM_COLUMNS, terms_for_points

HERE, NEXT_DOOR, FAR = "12345M001", "12345M002", "54321M001"


def model(*entries):
    """One term for each (code, point, domes), whose amplitude is its number from one."""
    rows = [
        ("", code, point, "E", "log", DAY + 100.0 * (number > 2), number, 0.5, domes)
        for number, (code, point, domes) in enumerate(entries, 1)
    ]
    return pd.DataFrame(rows, columns=TERM_COLUMNS)


def points(*rows):
    return pd.DataFrame(rows, columns=["code", "point", "domes"])


def reached(terms):
    return sorted(terms[["code", "point", "amplitude_m"]].itertuples(index=False, name=None))


@pytest.mark.parametrize(
    ("entries", "stations", "expected", "said"),
    [
        (  # A second receiver gets the model, and another monument of the site does not.
            [("ALFA", "A", HERE)],
            [("ALFA", "A", HERE), ("ALF2", "A", HERE), ("ALF2", "A", ""), ("ALF3", "A", NEXT_DOOR)],
            [("ALF2", "A", 1), ("ALFA", "A", 1)],
            ["ALF2 A gets the post-seismic model of ALFA A"],
        ),
        (  # Each has its own, once.
            [("ALFA", "A", HERE), ("ALF2", "A", HERE)],
            [("ALFA", "A", HERE), ("ALF2", "A", HERE), ("ALF2", "A", HERE)],
            [("ALF2", "A", 2), ("ALFA", "A", 1)],
            [],
        ),
        (  # A third gets one model whole: that with the most events.
            [("ALFA", "A", HERE), ("ALF2", "A", HERE), ("ALF2", "A", HERE)],
            [("ALF3", "A", HERE)],
            [("ALF3", "A", 2), ("ALF3", "A", 3)],
            ["model of ALF2 A, not of ALFA A", "match no station: ALFA A"],
        ),
        (  # The station tells the monument of a model that has no number.
            [("ALFA", "A", "")],
            [("ALFA", "A", HERE), ("ALF2", "A", HERE), ("BETA", "A", "")],
            [("ALF2", "A", 1), ("ALFA", "A", 1)],
            ["ALF2 A gets"],
        ),
        ([("ALFA", "--", "")], [("ALFA", "A", HERE)], [("ALFA", "A", 1)], ["point code '--'"]),
        ([("ALFA", "B", HERE)], [("ALFA", "A", "")], [("ALFA", "A", 1)], ["point code 'B'"]),
        ([("ALFA", "B", HERE)], [("ALFA", "A", NEXT_DOOR)], [], ["no station: ALFA B"]),
        ([("ALFA", "", "")], [("ALFA", "A", ""), ("ALFA", "B", "")], [], ["no station: ALFA"]),
        ([("ALFA", "B", ""), ("ALFA", "C", "")], [("ALFA", "A", "")], [], ["ALFA B, ALFA C"]),
        ([("ALFA", "A", FAR)], [("ALFA", "A", HERE)], [], ["not applied", "no station: ALFA A"]),
        ([("ALFA", "A", NEXT_DOOR)], [("ALFA", "A", HERE)], [("ALFA", "A", 1)], ["it is applied"]),
        ([], [("ALFA", "A", HERE)], [], []),
        ([("ALFA", "A", HERE)], [], [], ["no station"]),
    ],
)
def test_models_reach_their_monuments(entries, stations, expected, said):
    terms, notes = terms_for_points(model(*entries), points(*stations))
    assert reached(terms) == expected
    assert tuple(terms) == TERM_COLUMNS
    assert len(notes) == len(said)
    assert all(words in note for words, note in zip(said, notes, strict=True))
    again, notes = terms_for_points(terms, points(*stations))
    assert (reached(again), notes) == (expected, [])


def test_a_model_of_another_technique_stays_off_the_monument():
    terms = model(("7110", "A", HERE), ("7110", "A", FAR)).assign(letter=["L", "R"])
    stations = points(("7110", "A", HERE), ("ALFA", "A", HERE)).assign(letter=["L", "P"])
    assert reached(terms_for_points(terms, stations)[0]) == [("7110", "A", 1)]


def test_transform_moves_both_receivers_of_a_monument(tmp_path):
    frame = "code,domes,epoch,x_m,y_m,z_m,vx_m_yr,vy_m_yr,vz_m_yr\n" + "".join(
        f"{code},{domes},2020-01-01,6378137,0,0,0,0,0\n"
        for code, domes in (("ALFA", HERE), ("ALF2", HERE), ("ALF3", NEXT_DOOR))
    )
    terms = f" ALFA  A {HERE} 20:001:00000 E 1  100.00  0.5000  GPS\n N 0\n U 0\n"
    said = trf_here(
        *("transform", save(tmp_path, frame, "frame.csv"), tmp_path / "out.csv"),
        *("--epoch", 2024, "--psd", save(tmp_path, terms, "psd.dat")),
    )
    east = table(tmp_path / "out.csv").set_index("code")["y_m"]
    expected = 0.1 * np.log(1 + 4 / 0.5)
    np.testing.assert_allclose(east[["ALFA", "ALF2", "ALF3"]], [expected, expected, 0], atol=1e-6)
    assert "ALF2 A gets the post-seismic model of ALFA A" in said


def test_the_covariance_follows_terms_that_are_reordered_lent_or_fitted(tmp_path):
    root = np.random.default_rng(0).normal(size=(4, 6))
    given = root @ root.T
    rows = [
        ("AEXP_N", "mm", 20.0),
        ("ALOG_N", "m", 0.04),
        ("TEXP_N", "y", 2.0),
        ("TLOG_N", "m", 0.3),
    ]
    text = block("SITE/ID", f" ALFA  A {HERE} P Somewhere") + block(
        "SOLUTION/ESTIMATE",
        *(
            f"{i + 1:6d} {kind} ALFA  A ---- 20:001:00000 {unit:4} 2 {value} {given[i, i] ** 0.5}"
            for i, (kind, unit, value) in enumerate(rows)
        ),
    )
    text += block(
        "SOLUTION/MATRIX_ESTIMATE L COVA",
        *(f" {i + 1} {j + 1} {given[i, j]}" for i, j in zip(*np.tril_indices(4), strict=True)),
    )
    path = save(tmp_path, HEADER + text + END)
    terms = terms_for_points(
        read_postseismic(path), points(("ALFA", "A", HERE), ("ALF2", "A", HERE))
    )[0]
    terms = pd.concat([terms.sort_values("code", kind="stable"), model(("BETA", "A", ""))])
    sinex = postseismic_document(terms, [path])

    order, metres = [0, 2, 1, 3], np.array([1e-3, 1, 1, 1])
    expected = np.diag([1e-14] * 10)
    expected[:4, :4] = expected[4:8, 4:8] = (given * np.outer(metres, metres))[np.ix_(order, order)]
    np.testing.assert_allclose(sinex.estimate_matrix.values, expected, rtol=1e-14)
    np.testing.assert_allclose(sinex.sigma**2, expected.diagonal(), rtol=1e-14)
    assert "sigma of 1e-07 is unknown" in sinex.comments[0]
