"""The compiled loops give the bits that numpy gives, and leave to it what they do not know."""

import shutil
from decimal import Decimal

import numpy as np
import pytest
from scipy import sparse

from trfcore import kernel
from trfcore.campaign import fingerprints
from trfcore.errors import InputError
from trfcore.formats.sinex import blocks
from trfcore.formats.sinex.matrix_reader import MatrixReader
from trfcore.formats.sinex.matrix_writer import matrix_text
from trfcore.formats.sinex.parameters import parse_parameters
from trfcore.normals import dense, triangles


@pytest.fixture
def source(tmp_path, monkeypatch):
    """A copy of the source, not yet compiled, in place of the package's."""
    monkeypatch.setattr(kernel, "_SOURCE", tmp_path / "kernel.c")
    shutil.copy(fingerprints.PACKAGE / "kernel.c", tmp_path)
    kernel._library.cache_clear()
    yield kernel._SOURCE
    kernel._library.cache_clear()


@pytest.fixture
def both(monkeypatch):
    """Runs a function with the kernel and without it."""
    if not kernel.available():
        pytest.skip("the kernel is not compiled: run python -m trfcore.kernel")

    def run(function):
        with monkeypatch.context() as patch:
            patch.setattr(kernel, "available", lambda: False)
            plain = function()
        return function(), plain

    return run


def reader_of(indices, triangle="L"):
    rows = [f"{i:6d} RBIAS  {i:4d}  A    1 20:001:43200 m    2 1.0 1.0" for i in indices]
    parameters = parse_parameters(blocks.ESTIMATE, blocks.Rows("file", rows, list(indices)))
    return lambda: MatrixReader(
        blocks.Title(blocks.ESTIMATE_MATRIX, (triangle, "COVA"), 1), parameters
    )


def outcome(new_reader, text):
    """The matrix's bytes, or the error."""
    reader = new_reader()
    try:
        reader.add(blocks.Piece(reader.title, 2, text))
        return reader.finish().tobytes()
    except InputError as error:
        return str(error)


def lines_of(fields, size):
    rows = np.split(np.array(fields), np.cumsum(np.arange(1, size + 1)))[:size]
    return "".join(
        f"{i + 1:6d}{j + 1:6d}" + "".join(f"{field:>22}" for field in row[j : j + 3]) + "\n"
        for i, row in enumerate(rows)
        for j in range(0, i + 1, 3)
    ).encode()


def read_by_float(fields, size):
    matrix = np.zeros((size, size))
    matrix[np.tril_indices(size)] = [float(field.replace("D", "E")) for field in fields]
    return dense.mirror(matrix).tobytes()


@pytest.mark.parametrize(
    "form", ["{0}{1:.1}.{2:.14}E", "{0}.{2:.14}D", "{1:.1}.{2:.15}e", "{0}{1:.2}.{2:.4}E"]
)
def test_numbers_are_read_as_float_reads_them(both, form):
    random, size = np.random.default_rng(0), 150
    numbers = random.integers([0, 0, 0, -99], [2, 100, 10**15, 100], (size * (size + 1) // 2, 4))
    # Whole numbers just above 2^53 may be exact ties, which the next test is for.
    numbers[(numbers[:, 3] > 13) & (numbers[:, 3] < 25), 3] = 0
    fields = [
        form.format(" -"[sign], str(whole), f"{part:015d}") + f"{exponent:+03d}"
        for sign, whole, part, exponent in numbers.tolist()
    ]
    fields[:4] = "-0.0E+00 9.999999999999999E+99 .1E-99 +1.E+00".split()
    new_reader, text = reader_of(range(1, size + 1)), lines_of(fields, size)
    assert new_reader()._enter_regular(b"* A comment\n\n" + text.replace(b"\n", b" \r\n"))
    assert set(both(lambda: outcome(new_reader, text))) == {read_by_float(fields, size)}


def test_numbers_half_way_between_two_doubles(both):
    sizes = 10 ** np.random.default_rng(0).uniform(14, 19, 300)
    ties = [f"{Decimal(x) + Decimal(np.spacing(x)) / 2:.15E}" for x in sizes]
    new_reader = reader_of([1])
    for tie in ["9.007199254740993E+15", "9.007199254740995E+15", "1.0E+23", *ties]:
        assert outcome(new_reader, lines_of([tie], 1)) == read_by_float([tie], 1)


@pytest.mark.parametrize("triangle", "LU")
def test_damaged_text_gives_the_same_matrix_or_the_same_error(both, triangle):
    random = np.random.default_rng(1)
    sound = b"".join(
        matrix_text(random.normal(size=(5, 5)), lower=triangle == "L", correlation=False)
    )
    readers = [reader_of(each, triangle) for each in ([1, 2, 3, 4, 5], [1, 2, 4, 5], [2, 3])]
    kinds = set()
    for trial in range(400):
        text = bytearray(sound)
        for at in random.integers(len(text) - 3, size=random.integers(1, 3)):
            new = random.choice(
                list(b"0123456789    +-.,/:EDe*\n\r\t\xff"), random.choice([1, 1, 1, 0, 2])
            )
            text[at : at + 1] = new.tolist()
        new_reader = readers[max(trial % 10 - 7, 0)]
        compiled, plain = both(lambda: outcome(new_reader, bytes(text)))  # noqa: B023
        assert compiled == plain, text
        kinds.add(type(plain))
    assert kinds == {bytes, str}


@pytest.mark.parametrize("lower", [True, False])
@pytest.mark.parametrize("unusual", [0.0, -0.0, 9.999999999999999e98, 1e-99, 1e99, -5e-324])
def test_the_same_text_is_written(both, lower, unusual):
    random = np.random.default_rng(2)
    matrix = random.normal(size=(90, 90)) * 10.0 ** random.integers(-90, 90, (90, 90))
    matrix[40:50], matrix[7, 7], matrix[8, 8] = 0, unusual, np.nextafter(1e5, 0)
    compiled, plain = both(lambda: b"".join(matrix_text(matrix, lower=lower, correlation=False)))
    assert compiled == plain


@pytest.mark.parametrize("view", [np.s_[:, :], np.s_[5:35, 8:38], np.s_[::2, ::2], np.s_[::-1]])
def test_elements_are_gathered_and_scattered_in_any_view(both, view):
    random = np.random.default_rng(3)
    whole, block = random.normal(size=(60, 60)), random.normal(size=(9, 7))
    rows, columns = random.permutation(30)[:9] - 3, random.permutation(30)[:7].astype(np.int32)
    expected = whole.copy()
    expected[view][np.ix_(rows, columns)] += block

    def moved():
        matrix = whole.copy()
        dense.add_at(matrix[view], rows, columns, block)
        for beyond in (np.array([60]), np.array([-61])):
            with pytest.raises(IndexError):
                dense.submatrix(matrix[view], beyond)
            with pytest.raises(IndexError):
                dense.add_at(matrix[view], rows[:1], beyond, block[:1, :1])
        return matrix, dense.submatrix(matrix[view], rows)

    for matrix, part in both(moved):
        np.testing.assert_array_equal(matrix, expected)
        np.testing.assert_array_equal(part, expected[view][np.ix_(rows, rows)])


def test_a_triangle_is_added_through_designs_in_the_same_order(both):
    random = np.random.default_rng(5)
    designs = random.normal(size=(2, 30, 25)) * (random.random((2, 30, 25)) < 0.1)
    (left, right), lower = map(sparse.csr_array, designs), random.normal(size=(30, 30))

    def added():
        triangles.add_half(matrix := np.ones((25, 25)), left, lower, right)
        return matrix

    np.testing.assert_array_equal(*both(added))


@pytest.mark.parametrize("size", [97, 333])
def test_a_triangle_is_inverted_by_halves(size, monkeypatch):
    monkeypatch.setattr(dense, "TILE", 150)
    monkeypatch.setattr(dense, "ONE_TILE", 150)
    root = np.random.default_rng(4).normal(size=(size, 2 * size))
    expected = np.linalg.inv(np.linalg.cholesky(root @ root.T))
    found = dense.invert_triangle(dense.factor(root @ root.T))
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-13)
    np.testing.assert_allclose(dense.invert(root @ root.T), found.T @ found, rtol=0, atol=1e-13)


def test_without_a_compiler_the_build_says_so_and_goes_on(source, monkeypatch, capsys):
    monkeypatch.setenv("CC", str(source.with_name("no-compiler")))
    assert kernel.build() is None
    assert "not compiled" in capsys.readouterr().err
    assert not kernel.available()


@pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")
def test_a_library_of_another_source_is_not_loaded(source):
    assert kernel.build().is_file()
    assert kernel.available()
    source.write_text(source.read_text() + "\n")
    kernel._library.cache_clear()
    assert not kernel.available()


def test_a_job_s_key_sees_the_source():
    assert "kernel.py" in fingerprints._source("formats/sinex/matrix_reader.py")[1]
    assert fingerprints._source("kernel.py")[1] == ["kernel.c"]
