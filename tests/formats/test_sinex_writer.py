import gzip
import tracemalloc
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sinex_samples import (
    COVA,
    DAY,
    HEADER,
    SITES,
    SOLUTION,
    plain_matrix,
    random_covariance,
    random_document,
    save,
)

from trfcore.errors import TrfError
from trfcore.formats.sinex.document import LowerBands, Matrix
from trfcore.formats.sinex.matrix_writer import matrix_text
from trfcore.formats.sinex.reader import read_sinex
from trfcore.formats.sinex.writer import write_sinex


@pytest.fixture
def path(tmp_path):
    return tmp_path / "out.snx"


def test_text_of_a_small_solution(tmp_path, path):
    write_sinex(path, read_sinex(save(tmp_path, SOLUTION)))
    lines = path.read_text().splitlines()
    assert (lines[0], lines[-1]) == (HEADER.strip(), "%ENDSNX")
    assert set((SITES + COVA).splitlines()) <= set(lines)
    assert (
        "     3 STAZ   ALFA  A    2 20:001:43200 m    1 -4.50000000000003E+06 4.00000E-03" in lines
    )
    assert (
        "     4 XPO    ---- -- ---- 20:001:43200 mas  2  7.50000000000000E+01 5.00000E-01" in lines
    )


@pytest.mark.parametrize("stations", [1, 5, 60])
@pytest.mark.parametrize("triangle", "LU")
@pytest.mark.parametrize("correlation", [False, True])
def test_round_trip(path, stations, triangle, correlation):
    written = random_document(stations, stations)
    write_sinex(path, written, triangle=triangle, correlation=correlation)
    text, read = path.read_bytes(), read_sinex(path)
    assert text.isascii() and max(map(len, text.splitlines())) <= 80
    assert f"MATRIX_APRIORI {triangle} {'CORR' if correlation else 'COVA'}".encode() in text
    for name in (
        "header",
        "statistics",
        "reference",
        "comments",
        "site_blocks",
        "other_blocks",
        "notes",
    ):
        assert getattr(read, name) == getattr(written, name)
    pd.testing.assert_frame_equal(read.sites, written.sites, rtol=0, atol=0.05 / 3600)
    pd.testing.assert_frame_equal(read.spans, written.spans, check_exact=True)
    pd.testing.assert_frame_equal(
        read.parameters.assign(line=0), written.parameters, check_exact=True
    )
    for name in ("estimate", "apriori", "normal_vector"):
        assert_allclose(getattr(read, name), getattr(written, name), rtol=6e-15)
    for name in ("sigma", "apriori_sigma"):
        assert_allclose(getattr(read, name), getattr(written, name), rtol=5e-6)
    for name in ("estimate_matrix", "apriori_matrix", "normal_matrix"):
        assert getattr(read, name).kind == getattr(written, name).kind
        # A covariance from CORR is the product of three rounded numbers.
        rtol = 1.8e-14 if correlation else 6e-15
        assert_allclose(getattr(read, name).values, getattr(written, name).values, rtol=rtol)
    write_sinex(path, read, triangle=triangle, correlation=correlation)
    assert path.read_bytes() == text


def diagonal_words(values):
    matrix = sparse.diags_array(values)
    lines = b"".join(matrix_text(matrix, lower=False, correlation=False)).decode().splitlines()
    assert all(len(line) in (34, 56, 78) and line[12] == " " for line in lines)
    return [line[13:34] for line in lines]


def test_digits_are_within_one_unit_and_stable_at_any_size():
    rng = np.random.default_rng(0)
    powers = np.array([float(f"1e{exponent}") for exponent in range(-110, 111)])
    near = [powers * (1 + k * 2.0**-53) for k in (-50, -9, -4, -1, 0, 2, 50)]
    spread = rng.normal(size=20_000) * 10.0 ** rng.integers(-120, 120, 20_000)
    values = np.concatenate([*near, 2.0 ** np.arange(-400, 400), spread, [5e-324, -1.7e308]])
    words = diagonal_words(values)
    for value, word in zip(values.tolist(), words, strict=True):
        decimals = 14 if 1e-99 <= abs(value) < 1e99 else 13
        unit = Decimal(10) ** (Decimal(value).adjusted() - decimals)
        assert abs(Decimal(word) - Decimal(value)) < unit
    assert diagonal_words(np.array([float(word) for word in words])) == words


@pytest.mark.parametrize("triangle", "LU")
@pytest.mark.parametrize("correlation", [False, True])
def test_station_blocks_are_the_same_sparse_or_dense(path, triangle, correlation):
    rng = np.random.default_rng(0)
    blocks = sparse.block_diag([random_covariance(rng, size) for size in (3, 2, 6, 1, 3)], "csr")
    texts = []
    for values in (blocks, blocks.toarray()):
        document = replace(random_document(0, 5), estimate_matrix=Matrix("COVA", values))
        write_sinex(path, document, triangle=triangle, correlation=correlation)
        texts.append(path.read_text())
    assert texts[0] == texts[1]
    assert "  0.00000000000000E+00" * 3 not in texts[0]
    assert_allclose(read_sinex(path).estimate_matrix.values, blocks.toarray(), rtol=1.8e-14)
    if not correlation:
        plain = plain_matrix(texts[0], "SOLUTION/MATRIX_ESTIMATE", 15)
        assert_allclose(plain, blocks.toarray(), rtol=6e-15)


@pytest.mark.parametrize("correlation", [False, True])
def test_a_matrix_in_bands_is_written_as_the_whole_one(correlation):
    whole = random_covariance(np.random.default_rng(0), 200)
    bands = LowerBands(
        whole.diagonal(), lambda: (whole[a:b, :b] for a, b in ((0, 1), (1, 8), (8, 200)))
    )
    texts = [
        b"".join(matrix_text(it, lower=True, correlation=correlation)) for it in (whole, bands)
    ]
    assert texts[0] == texts[1]
    with pytest.raises(ValueError, match="upper triangle"):
        next(matrix_text(bands, lower=False, correlation=correlation))


def test_a_matrix_of_zeros_stays_a_matrix(path):
    write_sinex(
        path, replace(random_document(0), apriori_matrix=Matrix("COVA", np.zeros((12, 12))))
    )
    assert_array_equal(read_sinex(path).apriori_matrix.values, np.zeros((12, 12)))


def test_memory_does_not_grow_with_the_matrix():
    matrix = np.broadcast_to(1.5, (2000, 2000))
    tracemalloc.start()
    size = sum(map(len, matrix_text(matrix, lower=True, correlation=True)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert size > 50e6 and peak < 4e6


def test_gzip_bytes_depend_on_the_content_alone(tmp_path, path):
    for name in ("out.snx", "a.snx.gz", "b.snx.gz"):
        write_sinex(tmp_path / name, random_document(0))
    packed = (tmp_path / "a.snx.gz").read_bytes()
    assert packed == (tmp_path / "b.snx.gz").read_bytes() and packed[4:8] == bytes(4)
    assert gzip.decompress(packed) == path.read_bytes()


def test_long_text_is_wrapped_and_made_ascii(path):
    text = "Tromsø near Évora " + "and so on " * 20
    write_sinex(path, replace(random_document(0), reference={"OUTPUT": text}, comments=(text,)))
    read, expected = read_sinex(path), "Troms? near Evora" + " and so on" * 20
    assert read.reference == {"OUTPUT": expected}
    assert len(read.comments) == 3 and " ".join(read.comments) == expected


def test_rounding_carries(path):
    document = random_document(0, 1)
    sites = document.sites.assign(longitude=-1e-7, latitude=-0.9999999)
    parameters = document.parameters.assign(epoch=DAY - 1e-7)
    write_sinex(path, replace(document, sites=sites, parameters=parameters))
    assert "   0  0  0.0  -1  0  0.0 " in path.read_text()
    assert " STAX   S000  A    3 20:001:00000 " in path.read_text()


DOCUMENT = random_document(0, 1)


def parameters(**columns):
    return {"parameters": DOCUMENT.parameters.assign(**columns)}


UNFIT = {
    "outside the years": parameters(epoch=70200.0),
    "code 'ABCDEF'": parameters(code="ABCDEF"),
    "code 'É'": parameters(code="É"),
    "solution number 10000": parameters(soln=10_000),
    "unit": parameters(unit="metres"),
    "99999 parameters at most": {"parameters": pd.DataFrame(index=range(100_000))},
    "agency": {"header": replace(DOCUMENT.header, agency="LONG")},
    "height": {"sites": DOCUMENT.sites.assign(height=1e6)},
    "STAY S000 A 3 in SOLUTION/ESTIMATE is nan": {"estimate": np.array([1, np.nan, 1])},
    "one value for each": {"estimate": np.ones(2)},
    "one row for each": {"estimate_matrix": Matrix("COVA", np.eye(2))},
    "MATRIX_ESTIMATE, a value is inf": {"estimate_matrix": Matrix("COVA", np.full((3, 3), np.inf))},
    "has no value": {"apriori_matrix": Matrix("COVA", np.eye(3))},
}


@pytest.mark.parametrize("cause", UNFIT)
def test_what_does_not_fit_is_an_error_and_leaves_the_old_file(path, cause):
    path.write_text("old")
    with pytest.raises(TrfError, match=cause):
        write_sinex(path, replace(DOCUMENT, **UNFIT[cause]))
    assert path.read_text() == "old" and list(path.parent.iterdir()) == [path]
