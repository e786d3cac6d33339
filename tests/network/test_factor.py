"""The sparse factorisation, against dense algebra."""

import numpy as np
import pytest
from scipy import sparse

from ccopf.network import factor as factors
from ccopf.network.factor import SMALL, Factor


def matrix_of(rng, size, weak_diagonal):
    """Not symmetric. A weak diagonal makes SuperLU take pivots off it."""
    entries = sparse.random_array((size, size), density=2 / size, rng=rng)
    diagonal = np.where(rng.random(size) < weak_diagonal, 1e-9, 5.0)
    ring = sparse.eye_array(size, k=1) - 2 * sparse.eye_array(size, k=-1)
    return entries + ring + sparse.diags_array(diagonal)


@pytest.mark.parametrize("weak_diagonal", [0, 0.1])
@pytest.mark.parametrize("columns", [0, 1, 2, 37])
@pytest.mark.parametrize("order", ["C", "F"])
def test_many_right_hand_sides_are_solved_and_left_as_they_were(weak_diagonal, columns, order):
    rng = np.random.default_rng(columns)
    matrix = matrix_of(rng, SMALL + 100, weak_diagonal)
    right = np.array(rng.normal(size=(SMALL + 100, columns)), order=order)
    before, factor = right.copy(), Factor(matrix)
    expected = np.linalg.solve(matrix.toarray(), right)
    np.testing.assert_allclose(factor.solve(right), expected, atol=1e-7)
    assert np.array_equal(right, before)
    np.testing.assert_allclose(factor.solve_over(right), expected, atol=1e-7)
    assert (factor._substitution.row_of_unknown is None) == (weak_diagonal == 0)


def test_this_scipy_sweeps_in_place():
    assert factors.sweeps_in_place()


@pytest.mark.parametrize("change", ["gone", "other arguments", "reads a copy"])
def test_a_scipy_whose_kernel_has_changed_gives_the_same_answer(monkeypatch, request, change):
    from scipy.sparse import _sparsetools as kernels

    real = kernels.coo_matmat_dense
    changed = {"other arguments": lambda: None, "reads a copy": lambda *a: real(*a[:5], a[5].copy(), a[6])}
    if change == "gone":
        monkeypatch.delattr(kernels, "coo_matmat_dense")
    else:
        monkeypatch.setattr(kernels, "coo_matmat_dense", changed[change])
    factors.sweeps_in_place.cache_clear()
    request.addfinalizer(factors.sweeps_in_place.cache_clear)

    rng = np.random.default_rng(0)
    matrix, right = matrix_of(rng, SMALL + 100, 0), rng.normal(size=(SMALL + 100, 3))
    np.testing.assert_allclose(matrix @ Factor(matrix).solve(right), right, atol=1e-9)
