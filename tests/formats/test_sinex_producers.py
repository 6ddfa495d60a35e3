"""What particular programs write in place of the standard's blocks and columns."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sinex_samples import (
    COVA,
    COVARIANCE,
    END,
    ESTIMATE,
    HEADER,
    SITES,
    VALUES,
    block,
    edited,
    line_of,
    save,
)

import trfcore
from trfcore.description import convert_file, describe
from trfcore.errors import InputError
from trfcore.formats.sinex.conversion import read_store
from trfcore.formats.sinex.reader import read_sinex
from trfcore.formats.sinex.scan import scan_sinex

NORMAL = np.linalg.inv(COVARIANCE)
VECTOR = [1.5, -2.5e3, 0.0, 4.0]
DECOMPOSED_MATRIX = block(
    "SOLUTION/DECOMPOSED_NORMAL_MATRIX",
    *(
        f"{i + 1:6d}{j + 1:6d} {NORMAL[i, j]:21.14E}".replace("E", "D")
        for i, j in zip(*np.tril_indices(4), strict=True)
    ),
)
DECOMPOSED_VECTOR = block(
    "SOLUTION/DECOMPOSED_NORMAL_VECTOR",
    *(f"{i + 1:6d} {VECTOR[i]:21.14E}".replace("E", "D") for i in (0, 1, 3, 2)),
)
APRIORI = ESTIMATE.replace("ESTIMATE", "APRIORI")
BARE = re.sub(r"(?m)^( .*) \S+$", r"\1", ESTIMATE)
CALIBRATION = block("SOLUTION/NORMAL_CALIBRATION Loading", "*legend", "     1  2.0D+00")
LONG_ROW = " 0001 0016+731" + " and more" * 9
SOURCES = block("source/id", LONG_ROW)


def read(folder, *parts):
    return read_sinex(save(folder, HEADER + SITES + "".join(parts) + END))


@pytest.mark.parametrize(
    "parts",
    [
        (APRIORI, ESTIMATE, DECOMPOSED_MATRIX, DECOMPOSED_VECTOR),
        (DECOMPOSED_VECTOR, DECOMPOSED_MATRIX, APRIORI, ESTIMATE),
        (APRIORI, DECOMPOSED_MATRIX, DECOMPOSED_VECTOR),
    ],
)
def test_decomposed_blocks_are_the_normal_equation(tmp_path, parts):
    sinex = read(tmp_path, *parts)
    assert_allclose(sinex.normal_matrix.values, NORMAL, rtol=1e-13)
    assert_array_equal(sinex.normal_vector, VECTOR)
    assert (sinex.notes, sinex.other_blocks) == ((), {})
    assert scan_sinex(sinex.path).epoch == sinex.parameters["epoch"][0]


@pytest.mark.parametrize(
    ("matrix", "vector", "cause"),
    [
        ("", DECOMPOSED_VECTOR, "without SOLUTION/DECOMPOSED_NORMAL_MATRIX"),
        (DECOMPOSED_MATRIX, "", "without SOLUTION/DECOMPOSED_NORMAL_VECTOR"),
        (DECOMPOSED_MATRIX, edited(DECOMPOSED_VECTOR, "     4 ", "     5 "), "index 5"),
        (DECOMPOSED_MATRIX, edited(DECOMPOSED_VECTOR, "     4 ", "     1 "), "index 1 twice"),
        (DECOMPOSED_MATRIX, edited(DECOMPOSED_VECTOR, "     4 ", "*    4 "), "XPO .* is not in"),
        (re.sub(r"     4 +\d .*\n", "", DECOMPOSED_MATRIX), DECOMPOSED_VECTOR, "cut short"),
    ],
)
def test_half_a_decomposed_equation_is_refused(tmp_path, matrix, vector, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, APRIORI, ESTIMATE, matrix, vector)


def test_absent_sigmas_come_from_the_matrix(tmp_path):
    information = DECOMPOSED_MATRIX.replace("DECOMPOSED_NORMAL_MATRIX", "MATRIX_ESTIMATE L INFO")
    factor = block("SOLUTION/STATISTICS", " VARIANCE FACTOR  4.0")
    sigmas = np.sqrt(COVARIANCE.diagonal())
    for matrix, expected in ((COVA, sigmas), (factor + information, 2 * sigmas), ("", 0)):
        sinex = read(tmp_path, BARE, matrix)
        assert_array_equal(sinex.estimate, VALUES)
        assert_allclose(sinex.sigma, expected)
        assert "has no sigmas" in sinex.notes[0]


def test_one_row_without_its_sigma_is_damage(tmp_path):
    text = edited(ESTIMATE, " .200000E-02", "")
    with pytest.raises(InputError, match="stops before") as error:
        read(tmp_path, text)
    assert error.value.line == line_of(HEADER + SITES + text, "STAX")


def test_other_blocks_survive_both_forms(tmp_path):
    sinex = read(tmp_path, SOURCES, ESTIMATE, CALIBRATION)
    expected = {
        "SOURCE/ID": (LONG_ROW,),
        "SOLUTION/NORMAL_CALIBRATION LOADING": ("     1  2.0D+00",),
    }
    assert sinex.other_blocks == expected
    solution = trfcore.read(sinex.path)
    assert solution.write(tmp_path / "out.snx") == solution.write(tmp_path / "out.h5") == []
    assert read_sinex(tmp_path / "out.snx").other_blocks == expected
    assert read_store(tmp_path / "out.h5").other_blocks == expected
    assert "SOURCE/ID" in " ".join(solution.write(tmp_path / "out.csv"))


def test_indexed_blocks_go_when_the_rows_change(tmp_path):
    gapped = read(tmp_path, SOURCES, edited(ESTIMATE, "4 XPO", "7 XPO"), CALIBRATION)
    assert list(gapped.other_blocks) == ["SOURCE/ID"]
    assert "NORMAL_CALIBRATION LOADING is dropped" in gapped.notes[-1]
    none = trfcore.read(read(tmp_path, SOURCES, ESTIMATE, CALIBRATION).path).select([])
    assert "NORMAL_CALIBRATION LOADING is dropped" in none.notes[-1]


def test_spelling_of_vievs(tmp_path):
    header = edited(HEADER, "00004 1 S E", "00004, 1, S E")
    text = header + SITES + ESTIMATE.replace("ESTIMATE", "ESTIMATES") + COVA + END
    sinex = read_sinex(save(tmp_path, text))
    assert_array_equal(sinex.estimate, VALUES)
    assert (sinex.header.constraint, sinex.header.content, sinex.notes) == ("1", "S E", ())


def test_spelling_of_groops(tmp_path):
    rows = ESTIMATE.replace("m    1 ", "m    11 ").replace("mas  2 ", "mas  22 ")
    sinex = read(tmp_path, block("SITE/RECEIVER", "ALFA  A    2 P"), rows)
    assert_array_equal(sinex.estimate, VALUES)
    assert sinex.parameters["constraint"].tolist() == ["1", "1", "1", "2"]
    assert sinex.site_blocks == {"SITE/RECEIVER": (" ALFA  A    2 P",)}


def facts(folder, *parts, header=HEADER):
    return describe(save(folder, header + SITES + "".join(parts) + END))


def test_info_tells_claimed_constraints_from_reported_ones(tmp_path):
    diagonal = [f" {i} {i} 0.5" for i in range(1, 5)]
    said = facts(
        tmp_path,
        *(SOURCES, ESTIMATE, APRIORI),
        block("SOLUTION/MATRIX_ESTIMATE U CORR", *diagonal),
        block("SOLUTION/MATRIX_APRIORI L INFO", *diagonal[:3]),
    )
    assert said["matrices"] == ["estimate (CORR)", "a priori (INFO)"]
    assert said["constraints"] == [
        "header: code 1 (significant)",
        "parameters: 3 with code 1, 1 with code 2",
        "reported for 3 parameters by SOLUTION/MATRIX_APRIORI",
    ]
    assert said["unused"] == ["the a priori sigmas: SOLUTION/MATRIX_APRIORI is used"]
    assert said["other_blocks"] == ["SOURCE/ID"]
    assert facts(tmp_path, ESTIMATE)["constraints"][-1] == "none is reported"


def test_info_takes_what_a_short_header_lacks_from_the_blocks(tmp_path):
    rows = edited(ESTIMATE, "XPO   ", "UT1   ")
    said = facts(tmp_path, rows, header="%=SNX 2.10 XXX 20:010:00000\n")
    assert (said["technique"], said["start"], said["end"]) == (
        "P",
        "2020-01-01T00:00:00",
        "2020-01-01T18:00:00",
    )
    assert said["unused"] == ["UT1: fixed by default"]
    assert facts(tmp_path, rows, header=edited(HEADER, " P ", " R "))["unused"] == []


def test_a_converted_list_of_breaks_names_what_it_leaves(tmp_path):
    breaks = block("SOLUTION/DISCONTINUITY", " ALFA  A    1 P 00:000:00000 00:000:00000 P -")
    said = facts(tmp_path, SOURCES, breaks, header=edited(HEADER, "00004", "00000"))
    assert (said["rows"], said["notes"], said["other_blocks"]) == (1, [], ["SOURCE/ID"])
    lost = " ".join(convert_file(tmp_path / "input.snx", tmp_path / "out.snx"))
    assert [name in lost for name in ("SOURCE/ID", "SITE/ID", "DISCONTINUITY")] == [
        True,
        True,
        False,
    ]
