"""Work on lower triangles, against the same on whole matrices."""

import numpy as np
import pytest
from scipy import sparse

from trfcore import kernel
from trfcore.normals import dense, triangles

SIZE = 40


@pytest.fixture(params=["as installed", "without the kernel"], autouse=True)
def either_way(request, monkeypatch):
    if request.param != "as installed":
        monkeypatch.setattr(kernel, "available", lambda: False)


@pytest.fixture
def whole():
    root = np.random.default_rng(1).normal(size=(SIZE, 2 * SIZE))
    return root @ root.T


def lower_of(matrix):
    """With what must not be read made poisonous."""
    return np.where(np.tri(len(matrix), dtype=bool), matrix, np.nan)


def test_packing_is_row_after_row_and_can_be_undone(whole):
    packed = triangles.pack(lower_of(whole))
    np.testing.assert_array_equal(packed, whole[np.tril_indices(SIZE)])
    np.testing.assert_array_equal(triangles.unpack(packed), dense.mirror(whole.copy()))
    assert triangles.unpack(np.zeros(0)).shape == (0, 0)
    with pytest.raises(ValueError, match="no triangle"):
        triangles.unpack(packed[:-1])


def test_a_matrix_is_packed_at_any_rows_of_a_larger_one(whole):
    rows, larger = np.random.default_rng(2).permutation(55)[:SIZE], np.zeros((55, 55))
    larger[np.ix_(rows, rows)] = dense.mirror(whole)
    packed = np.full(55 * 28, np.nan)
    triangles.pack_at(packed, lower_of(whole), rows)
    np.testing.assert_array_equal(packed, larger[np.tril_indices(55)])
    with pytest.raises(IndexError):
        triangles.pack_at(packed, whole, rows + 20)
    with pytest.raises(ValueError, match="cannot hold"):
        triangles.pack_at(packed, whole, rows[1:])


def test_rows_and_products(whole):
    columns, rows = np.random.default_rng(3).normal(size=(SIZE, 3)), np.array([7, 0, SIZE - 1])
    np.testing.assert_allclose(triangles.times(lower_of(whole), columns), whole @ columns)
    np.testing.assert_allclose(triangles.rows_of(lower_of(whole), rows), whole[rows])


@pytest.mark.parametrize("largest", [SIZE, SIZE - 1])
def test_squares_of_either_sign_are_subtracted(whole, largest, monkeypatch):
    monkeypatch.setattr(triangles, "_LARGEST_UPDATE", largest)
    rows, factors = np.random.default_rng(4).normal(size=(4, SIZE)), np.array([2, -0.5, 0, 1])
    triangles.subtract_squares(lower := lower_of(whole), rows, factors)
    np.testing.assert_allclose(lower, lower_of(whole - rows.T * factors @ rows), atol=1e-12)


@pytest.mark.parametrize("gone", [[], [38, 39], [0, 17, 39]])
def test_elimination_leaves_the_inverse_of_the_others_covariance(whole, gone):
    keep, covariance = ~np.isin(np.arange(SIZE), gone), np.linalg.inv(whole)
    lower, response, root = triangles.eliminate(triangles.pack(whole), keep)
    weight = np.linalg.inv(covariance[keep][:, keep])
    np.testing.assert_allclose(dense.mirror(lower), weight, atol=1e-10)
    np.testing.assert_allclose(response, -covariance[~keep][:, keep] @ weight, atol=1e-12)
    np.testing.assert_allclose(
        root @ root.T @ whole[~keep][:, ~keep], np.eye(len(gone)), atol=1e-12
    )


def test_halves_add_up_to_the_transformed_matrix(whole):
    """Rows of the designs are empty or share their columns, as those of shared velocities do."""
    random = np.random.default_rng(5)
    a, b = random.normal(size=(2, SIZE, 150)) * (random.random((2, SIZE, 150)) < 0.012)
    matrix = np.zeros((150, 150))
    for left, right in ((a, a), (a, b), (b, a)):
        triangles.add_half(matrix, sparse.csr_array(left), lower_of(whole), sparse.csr_array(right))
    expected = a.T @ whole @ a + a.T @ whole @ b + b.T @ whole @ a
    np.testing.assert_allclose(dense.add_transpose(matrix), expected, atol=1e-11)
    with pytest.raises(ValueError, match="do not lead"):
        triangles.add_half(matrix, sparse.csr_array(a[1:]), whole, sparse.csr_array(a[1:]))
