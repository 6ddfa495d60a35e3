import bz2
import gzip
import lzma
import re
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sinex_samples import (
    COVA,
    COVARIANCE,
    DAY,
    END,
    ESTIMATE,
    HEADER,
    SITES,
    SOLUTION,
    VALUES,
    block,
    edited,
    line_of,
    plain_matrix,
    random_document,
    save,
)

from trfcore.errors import InputError
from trfcore.formats.sinex.document import Header
from trfcore.formats.sinex.reader import read_sinex
from trfcore.formats.sinex.scan import scan_sinex
from trfcore.formats.sinex.writer import write_sinex

MATRIX = "SOLUTION/MATRIX_ESTIMATE"
ROWS = ESTIMATE.splitlines()[1:-1]
X, Y, Z, POLE = (row[6:46] for row in ROWS)
VECTOR = block("SOLUTION/NORMAL_EQUATION_VECTOR", *(row[:68] for row in ROWS))
NORMALS = COVA.replace("MATRIX_ESTIMATE L COVA", "NORMAL_EQUATION_MATRIX L")


@pytest.fixture
def read(tmp_path):
    return lambda content: read_sinex(save(tmp_path, content))


def apriori(*rows):
    return block("SOLUTION/APRIORI", *(f"{i:6d}{row}" for i, row in enumerate(rows, 1)))


def with_blocks(*blocks):
    return HEADER + ESTIMATE + "".join(blocks) + END


def test_every_field_of_a_small_solution(read):
    sinex = read(SOLUTION)
    assert sinex.header == Header(
        "2.02", "ABC", DAY + 9 + 1 / 24, "DEF", DAY, DAY + 1, "P", "1", "S E"
    )
    assert sinex.sites.values.tolist() == [
        ["ALFA", "A", "12345M001", "P", "Alfa, somewhere", 10.5, pytest.approx(-45.26), 123.4]
    ]
    assert sinex.spans.values.tolist() == [["ALFA", "A", 2, "P", DAY, DAY + 0.75, DAY + 0.25]]
    assert sinex.parameters.values.tolist()[2:] == [
        ["STAZ", "ALFA", "A", 2, DAY + 0.5, "m", "1", 12],
        ["XPO", "----", "--", 0, DAY + 0.5, "mas", "2", 13],
    ]
    assert sinex.estimate.tolist() == VALUES
    assert sinex.sigma.tolist() == [0.002, 0.003, 0.004, 0.5]
    assert (sinex.estimate_matrix.kind, sinex.estimate_matrix.line) == ("COVA", 15)
    assert_array_equal(sinex.estimate_matrix.values, COVARIANCE)
    assert (sinex.apriori, sinex.apriori_matrix, sinex.normal_matrix) == (None, None, None)
    assert sinex.notes == ()


ZERO = "  0.00000000000000E+00"
HABITS = {
    "gzip under a plain name": lambda t: gzip.compress(t.encode()),
    "bzip2": lambda t: bz2.compress(t.encode()),
    "xz": lambda t: lzma.compress(t.encode()),
    "byte-order mark": lambda t: "\ufeff" + t,
    "CRLF": lambda t: t.replace("\n", "\r\n"),
    "padded lines": lambda t: "".join(f"{line:80}\n" for line in t.splitlines()),
    "blank lines": lambda t: t.replace("\n", "\n\n"),
    "comments": lambda t: t.replace("\n", "\n* 1 1 D/d 100%\n"),
    "no last newline": str.rstrip,
    "lower case": str.lower,
    "D exponents": lambda t: re.sub(r"E([+-]\d\d)", r"D\1", t),
    "exponents without a letter": lambda t: re.sub(r"E([+-])(\d\d)", r"\g<1>0\2", t),
    "free format": lambda t: re.sub(r"(?m)^ +\d.*", lambda m: " " + " ".join(m[0].split()), t),
    "touching values": lambda t: edited(t, "E+00 -5.0", "E+00-5.0"),
    "blank for zero": lambda t: edited(t, ZERO, " " * 22),
    "zeros left out": lambda t: edited(t, f"04{ZERO}", "04\n     4     3"),
    "zeros past the diagonal": lambda t: re.sub(r"(2.50*E-01|4.0*E-06)\n", rf"\1{ZERO}\n", t),
    "indented terminators": lambda t: t.replace("\n-", "\n -"),
    "short terminator": lambda t: edited(t, f"-{MATRIX} L COVA", f"-{MATRIX}"),
    "matrix first": lambda t: HEADER + COVA + ESTIMATE + SITES + END,
    "rows out of order": lambda t: edited(t, f"{ROWS[0]}\n{ROWS[1]}", f"{ROWS[1]}\n{ROWS[0]}"),
    "unused indices": lambda t: re.sub(r"(?m)^     4 ", "     9 ", edited(t, "4     4", "4     9")),
    "unknown and empty blocks": lambda t: edited(t, END, block("MY/OWN", " x") + apriori() + END),
    "misspelt description": lambda t: edited(t, END, "+INPUT/THANKS\n-INPUT/THANX\n" + END),
    "left-justified point": lambda t: edited(t, "ALFA  A    2", "ALFA A  0002"),
    "blank names": lambda t: edited(t, "---- -- ----", " " * 12),
    "four-digit years": lambda t: edited(t, " 20:0", " 2020:0"),
}


@pytest.mark.parametrize("habit", HABITS)
def test_a_habit_changes_no_value(read, habit):
    sinex = read(HABITS[habit](SOLUTION))
    assert sinex.estimate.tolist() == VALUES
    first = sinex.parameters.iloc[0].tolist()[:-1]
    assert first == ["STAX", "ALFA", "A", 2, DAY + 0.5, "m", "1"]
    assert sinex.sites["domes"].tolist() == ["12345M001"]
    assert_array_equal(sinex.estimate_matrix.values, COVARIANCE)


@pytest.mark.parametrize(
    ("line", "version", "agency", "rest"),
    [
        (
            "%=SNX 2.02     20:010:00000     20:001:00000 20:002:00000 P   4 2 S E",
            "2.02",
            "",
            "P2S E",
        ),
        ("%=SNX 1.00 IGN 20:010:00000 IGN 20:001:00000 20:002:00000 C 00004", "1.00", "IGN", "C"),
        ("%=SNX 2.10 LNZ 20:010:00000 LNZ 20:001:00000 20:002:00000", "2.10", "LNZ", ""),
    ],
)
def test_headers(read, line, version, agency, rest):
    header = read(f"{line}\n{ESTIMATE}{END}").header
    assert (header.version, header.agency, header.data_agency) == (version, agency, agency)
    assert (header.start, header.end) == (DAY, DAY + 1)
    assert header.letter + header.constraint + header.content == rest


def test_what_is_assumed_is_noted(read):
    assert read(ESTIMATE).notes == ("the file has no %=SNX header", "the file has no %ENDSNX line")
    assert "counts 815" in read(edited(SOLUTION, "00004", "00815")).notes[0]
    assert "line 2" in read(edited(SOLUTION, "+SITE/ID", "stray\n+SITE/ID")).notes[0]
    assert "SOLUTION/OTHER" in read(with_blocks(block("SOLUTION/OTHER", " 1"))).notes[0]


@pytest.mark.parametrize(
    ("text", "mjd"),
    [
        ("51:001:00000", 33647),
        ("50:001:00000", 69807),
        ("20:366:86400", DAY + 366),
        ("20:000:00000", DAY),
        ("20:  1:    0", DAY),
        ("00:000:00000", np.nan),
    ],
)
def test_epochs(read, text, mjd):
    assert_array_equal(read(edited(SOLUTION, "20:001:43200", text)).parameters["epoch"], [mjd] * 4)


@pytest.mark.parametrize("encoding", ["utf-8", "latin-1"])
def test_site_habits(read, encoding):
    rows = (
        " ALFA  A      M    P Tromsø                 269 41 60.0  -0 30  0.0     1.8",
        " BETA  A AUM000200   Washington, UNITED STUNITED STA 283 15 00.0  39 00 00.0    14.5",
        " 7090  A 50107M001 L MOBLAS 5               115 30  0.0 -29 -6-36.0   242.0     70900501",
        " 7090  A 50107M002 L No place given",
        " 7091  A 99999M999 L Placeholder             -10 30  0.0  10  0  0.0     0.0",
    )
    sinex = read(with_blocks(block("SITE/ID", *rows)).encode(encoding))
    sites = sinex.sites
    assert sites["domes"].tolist() == ["", "", "50107M001", "50107M002", ""]
    assert sites["letter"].tolist() == ["P", "", "L", "L", "L"]
    assert sites["description"].tolist()[::2] == ["Tromsø", "MOBLAS 5", "Placeholder"]
    assert_allclose(sites["longitude"], [269.7, 283.25, 115.5, np.nan, -10.5])
    assert_allclose(sites["latitude"], [-0.5, 39, -29.11, np.nan, 10])
    assert_allclose(sites["height"], [1.8, 14.5, 242, np.nan, 0])
    assert "7090" in sinex.notes[0]


def test_descriptive_blocks(read):
    sinex = read(
        with_blocks(
            block("FILE/REFERENCE", " INPUT              one", " INPUT              two"),
            block("FILE/COMMENT", "DATUM: X", "", " ------", " +SITE/ID", "* hidden"),
            block("SOLUTION/STATISTICS", " VARIANCE FACTOR    1.5D+00", " NUMBER OF UNKNOWNS ***"),
            block("SITE/RECEIVER", "*legend", " ALFA  A    2 P   "),
        )
    )
    assert sinex.reference == {"INPUT": "one two"}
    assert sinex.comments == ("DATUM: X", "------", "+SITE/ID")
    assert sinex.statistics == {"VARIANCE FACTOR": 1.5}
    assert sinex.site_blocks == {"SITE/RECEIVER": (" ALFA  A    2 P",)}
    assert "NUMBER OF UNKNOWNS" in sinex.notes[0]


@pytest.mark.parametrize("diagonal", [(0.002, 0.003, 0.004, 0.5), (1, 1, 1, 1)])
def test_upper_correlations_become_covariances(read, diagonal):
    rows = (" 1 1 {} 0.5 -0.25", " 1 4 0.1", " 2 2 {}", " 3 3 {} -0.25", " 4 4 {}")
    sinex = read(with_blocks(block(f"{MATRIX} U CORR", *rows).format(*diagonal)))
    assert sinex.estimate_matrix.kind == "COVA"
    assert_allclose(sinex.estimate_matrix.values, COVARIANCE, rtol=1e-15)
    assert bool(sinex.notes) == (diagonal[0] == 1)


def test_information_matrix_is_left_as_it_is(read):
    matrix = read(edited(SOLUTION, "COVA", "INFO")).estimate_matrix
    assert matrix.kind == "INFO"
    assert_array_equal(matrix.values, COVARIANCE)


def test_a_fixed_parameter_needs_no_diagonal(read):
    text = re.sub(r"     4     [14].*\n", "", edited(SOLUTION, "5.00000E-01", "0.00000E+00"))
    assert_array_equal(read(text).estimate_matrix.values, np.pad(COVARIANCE[:3, :3], (0, 1)))


def test_normal_equation_without_estimates(read):
    values = apriori(f"{POLE} 4 0", f"{Z} 3 0", f"{Y} 2 0", f"{X} 1 0")
    sinex = read(HEADER + values + NORMALS + VECTOR + END)
    assert sinex.estimate is None
    assert sinex.parameters["type"].tolist() == ["STAX", "STAY", "STAZ", "XPO"]
    assert (sinex.normal_vector.tolist(), sinex.apriori.tolist()) == (VALUES, [1, 2, 3, 4])
    assert_array_equal(sinex.normal_matrix.values, COVARIANCE)


def test_apriori_rows_are_matched_by_identity_and_the_matrix_follows_them(read):
    inner = " TX     ---- -- ---- 20:001:43200 m    0"
    unsaid = X.replace("   2 20:001:43200", "---- 00:000:00000")
    matrix = block("SOLUTION/MATRIX_APRIORI L COVA", " 1 1 9", " 2 2 7", " 3 1 0.5 0 1")
    sinex = read(with_blocks(apriori(f"{Z} 30 3", f"{inner} 0 1", f"{unsaid} 10 1"), matrix))
    assert_array_equal(sinex.apriori, [10, np.nan, 30, np.nan])
    assert sinex.apriori_sigma.tolist() == [1, 0, 3, 0]
    expected = [[1, 0, 0.5, 0], [0, 0, 0, 0], [0.5, 0, 9, 0], [0, 0, 0, 0]]
    assert sinex.apriori_matrix.values.tolist() == expected
    assert "(TX)" in sinex.notes[0]


def damaged(old, new, cause, at=None):
    text = edited(SOLUTION, old, new)
    return text, line_of(text, at or new), cause


def added(cause, at, *blocks):
    text = with_blocks(*blocks)
    return text, line_of(text, at), cause


LAST = "     4     4  2.50000000000000E-01\n"
PACKED = gzip.compress(SOLUTION.encode())
DAMAGE = {
    "empty": ("", None, "is empty"),
    "not SINEX": ("<html>404</html>\n", 1, "is not SINEX"),
    "binary": (b"\x01" * 700_000, None, "is not text"),
    "truncated archive": (PACKED[:-30], None, "truncated archive"),
    "archive checksum": (PACKED[:-8] + b"\0\0\0\0" + PACKED[-4:], None, "damaged archive"),
    "garbled archive": (PACKED[:10] + b"\xff" * 50, None, "damaged archive"),
    "cut inside a block": (SOLUTION[: SOLUTION.index(LAST) + 9], 20, "truncated"),
    "cut after a matrix": (SOLUTION.removesuffix(END), 21, "no %ENDSNX"),
    "matrix without header": (SOLUTION.removeprefix(HEADER), 1, "no %=SNX"),
    "two files joined": (SOLUTION * 2, 23, "second SINEX"),
    "unterminated": damaged("-SOLUTION/ESTIMATE\n", "", "not terminated", f"+{MATRIX}"),
    "never opened": damaged(f"+{MATRIX} L COVA\n", "", "never opened", f"-{MATRIX}"),
    "wrong terminator": damaged("-SOLUTION/ESTIMATE", "-SOLUTION/APRIORI", "terminated by"),
    "two titles": damaged(f"-{MATRIX} L COVA", f"-{MATRIX} L CORR", "another title"),
    "no matrix type": damaged(" L COVA", " L SRIF", "COVA, CORR or INFO"),
    "matrix twice": (with_blocks(COVA, COVA), 15, "given twice"),
    "header epoch": damaged("20:002:00000", "20:0x2:00000", "epoch"),
    "day out of range": damaged("20:001:43200 mas", "20:401:43200 mas", "out of range"),
    "garbled epoch": damaged("20:001:43200 mas", "20:0O1:43200 mas", "epoch"),
    "span epoch": damaged("20:001:64800", "20:001:6480", "start and end"),
    "bad value": damaged("8.19000000000002e+05", "8.19000000x00002e+05", "not a number"),
    "underscore": damaged("8.19000000000002e+05", "8.19000000_00002e+05", "not a finite"),
    "NaN value": damaged("8.19000000000002e+05", "NaN", "not a finite"),
    "overflowed sigma": damaged("3.00000e-03", "***********", "not a number"),
    "negative sigma": damaged("3.00000e-03", "-3.0000e-03", "negative"),
    "row cut": damaged("0002e+05 3.00000e-03", "", "stops before", "STAY"),
    "bad solution number": damaged("STAY   ALFA  A    2", "STAY   ALFA  A    x", "solution"),
    "duplicate parameter": damaged("2 STAY", "2 STAX", "duplicate of line 10"),
    "duplicate index": damaged("2 STAY", "1 STAY", "same index"),
    "lost row": damaged(ROWS[1] + "\n", "", "no index 2", "     2     1"),
    "row out of range": damaged("     4     4", "     5     4", "no index 5"),
    "column out of range": damaged("     4     4", "     4     0", "no index 0"),
    "wrong triangle": damaged("     2     1", "     1     2", "outside the lower triangle"),
    "lost index": damaged("     3     1", "     3", "two indices", "     3 -2"),
    "joined lines": damaged("E-04\n     4     4", "E-04     4     4", "three values"),
    "NaN element": damaged("9.00000000000000E-06", "nan", "NaN"),
    "infinite element": damaged("9.00000000000000E-06", "1E+999", "infinite"),
    "bad element": damaged("9.00000000000000E-06", "9.0é", "'9.0é', which is not a number"),
    "zero bytes": damaged("9.00000000000000E-06", "\0" * 20, "zero bytes"),
    "element twice": damaged(LAST, LAST + " 2 1 7.0\n", "twice", "     2     1"),
    "matrix cut short": (re.sub(r"     4     [14].*\n", "", SOLUTION), 15, "4, XPO"),
    "missing diagonal": damaged("  9.00000000000000E-06", "", "2, STAY", f"+{MATRIX}"),
    "negative variance": damaged(" 9.0", "-9.0", "not positive definite", f"+{MATRIX}"),
    "correlation": (edited(SOLUTION, "COVA", "CORR").replace("0E-04", "0E+04"), 15, "beyond 1"),
    "variance factor": added(
        "not a number", "***", block("SOLUTION/STATISTICS", " VARIANCE FACTOR ***")
    ),
    "a priori solution": added("contradicts", " 7 ", apriori(X.replace(" 2 ", " 7 ") + " 1 1")),
    "a priori epoch": added("contradicts", "19:001", apriori(X.replace("20:", "19:") + " 1 1")),
    "a priori unit": added("unit 'mm'", " mm ", apriori(X.replace("m ", "mm") + " 1 1")),
    "a priori matrix alone": added(
        "without", "+SOLUTION/MATRIX_A", COVA.replace("ESTIMATE", "APRIORI")
    ),
    "normal matrix alone": added("without", "+SOLUTION/NORMAL", NORMALS),
    "normal vector alone": (with_blocks(VECTOR), 9, "without"),
    "normal vector's row": added(
        "contradicts", "A    9", VECTOR.replace("X   ALFA  A    2", "X   ALFA  A    9"), NORMALS
    ),
    "normal vector's order": (
        with_blocks(VECTOR.replace("1 STAX", "1 STAY").replace("2 STAY", "2 STAX"), NORMALS),
        9,
        "another index",
    ),
    "normal matrix cut short": added(
        "cut short",
        "+SOLUTION/NORMAL_EQUATION_M",
        VECTOR,
        re.sub(r"     4     [14].*\n", "", NORMALS),
    ),
}


@pytest.mark.parametrize("kind", DAMAGE)
def test_damage_is_named_with_its_line(read, kind):
    content, line, cause = DAMAGE[kind]
    with pytest.raises(InputError, match=re.escape(cause)) as caught:
        read(content)
    assert caught.value.line == line


@pytest.mark.parametrize("reader", [read_sinex, scan_sinex])
def test_missing_file_and_directory(tmp_path, reader):
    with pytest.raises(InputError, match="does not exist"):
        reader(tmp_path / "absent.snx")
    with pytest.raises(InputError, match="is a directory"):
        reader(tmp_path)


@pytest.fixture(scope="module", params="LU")
def large(request, tmp_path_factory):
    """A solution whose matrix takes two pieces, and is mostly cut by position."""
    path = tmp_path_factory.mktemp("large") / "large.snx"
    document = replace(
        random_document(1, 72), apriori_matrix=None, normal_vector=None, normal_matrix=None
    )
    write_sinex(path, document, triangle=request.param)
    text = path.read_text()
    return text, plain_matrix(text, MATRIX, 216)


@pytest.mark.parametrize(
    "habit",
    [
        "gzip under a plain name",
        "CRLF",
        "padded lines",
        "comments",
        "lower case",
        "D exponents",
        "free format",
    ],
)
def test_large_matrix_is_bit_exact(read, large, habit):
    text, expected = large
    assert_array_equal(read(HABITS[habit](text)).estimate_matrix.values, expected)


def test_large_matrix_in_fortran_style_and_any_order(read, large):
    text = re.sub(r"([ -])(\d)\.(\d{14})E", r"\1.\2\3E", large[0])
    text = text.replace("  .", " 0.")
    expected = plain_matrix(text, MATRIX, 216)
    assert_array_equal(read(text).estimate_matrix.values, expected)
    lines = text.splitlines(keepends=True)
    first = line_of(text, "*PARA1")
    lines[first:-2] = np.random.default_rng(0).permutation(lines[first:-2])
    assert_array_equal(read("".join(lines)).estimate_matrix.values, expected)


@pytest.mark.parametrize(
    ("start", "new", "cause"),
    [
        (0, "   217", "no index 217"),
        (0, "  1 50", "three values"),
        (6, "   215", "element"),
        (20, "x", "not a number"),
        (34, f"{'NaN':>22}", "NaN"),
        (52, "E999", "infinite"),
        (78, "x", "not a number"),
    ],
)
def test_damage_deep_in_a_large_matrix(read, large, start, new, cause):
    lines = large[0].splitlines()
    k = next(k for k in range(len(lines) - 300, 0, -1) if len(lines[k]) == 78)
    lines[k] = lines[k][:start] + new + lines[k][start + len(new) :]
    with pytest.raises(InputError, match=cause) as caught:
        read("\n".join(lines))
    assert caught.value.line == k + 1


def test_mutated_files_read_or_raise_an_input_error(tmp_path):
    path = tmp_path / "whole.snx"
    write_sinex(path, random_document(2, 1))
    whole, rng = path.read_bytes(), np.random.default_rng(3)
    refused = 0
    for _ in range(400):
        data = bytearray(whole)
        start = rng.integers(len(data))
        data[start : start + rng.choice([0, 1, 1, 9, 90])] = rng.choice(
            list(b" \n*+-%/:.09Ed\xb2"), rng.integers(3)
        ).tolist()
        path.write_bytes(data)
        with suppress(InputError):
            scan_sinex(path)
        try:
            assert np.isfinite(read_sinex(path).normal_matrix.values).all()
        except InputError:
            refused += 1
    assert 100 < refused < 400
