"""Splines along an axis, against NumPy's polynomials and dense matrices."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.polynomial import Chebyshev
from scipy import sparse

from kp_pinns.spectral.lines.axes import along
from kp_pinns.spectral.lines.boxes.splines import Splines

SEEDED = settings(derandomize=True, deadline=None, max_examples=40)


@st.composite
def any_splines(draw, periodic=None):
    widths = draw(st.lists(st.sampled_from([0.1, 0.25, 0.7, 1.0]), min_size=2, max_size=5))
    order = draw(st.integers(0, 4))
    points = draw(st.integers(max(order, 2), 10))
    periodic = draw(st.booleans()) if periodic is None else periodic
    return Splines(np.cumsum([-0.3, *widths]), points, order, periodic)


def noise(*shape):
    return np.random.default_rng(0).normal(size=shape)


def pieces(splines, unknowns):
    cells = zip(splines.to_cells(unknowns), splines.edges, splines.edges[1:], strict=False)
    return [Chebyshev(coefficients, domain=(low, high)) for coefficients, low, high in cells]


def evaluated(splines, unknowns, x, derivative=0):
    values = np.array([piece.deriv(derivative)(x) for piece in pieces(splines, unknowns)])
    return values[np.searchsorted(splines.edges[1:-1], x), np.arange(len(x))]


def assert_close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9 * np.abs(expected).max())


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("axis", range(3))
def test_a_matrix_is_applied_along_one_axis(form, axis):
    array = noise(3, 4, 5) * (1 + 2j)
    matrix = noise(7, array.shape[axis])
    expected = np.apply_along_axis(matrix.dot, axis, array)
    assert_close(along(form(matrix), array, axis), expected)


@SEEDED
@given(any_splines())
def test_the_derivatives_below_the_order_are_continuous(splines):
    own = pieces(splines, noise(splines.size))
    pairs = list(zip(own, own[1:] + own[:1] * splines.periodic, strict=False))
    for n in range(splines.order):
        left = [before.deriv(n)(before.domain[1]) for before, _ in pairs]
        assert_close(left, [after.deriv(n)(after.domain[0]) for _, after in pairs])


@SEEDED
@given(any_splines(), st.sampled_from(["inside", "throughout", "low", "high"]))
def test_the_matrices_give_the_derivatives_at_their_points(splines, where):
    unknowns, x = noise(splines.size), splines.coordinates(where)
    for n in range(splines.order + 1):
        assert_close(splines.matrix(where, n) @ unknowns, evaluated(splines, unknowns, x, n))


@SEEDED
@given(any_splines())
def test_the_order_is_left_for_the_conditions_unless_the_axis_is_periodic(splines):
    inside, throughout = map(splines.coordinates, ("inside", "throughout"))
    assert splines.size - len(inside) == (0 if splines.periodic else splines.order)
    assert throughout[len(inside) :].tolist() == (
        [] if splines.periodic else splines.edges[[0, -1]].tolist()
    )


@SEEDED
@given(any_splines())
def test_from_cells_undoes_to_cells(splines):
    unknowns = noise(2, 3, splines.size)
    assert_close(splines.from_cells(splines.to_cells(unknowns)), unknowns)


@SEEDED
@given(any_splines(periodic=False))
def test_a_polynomial_is_recovered_from_its_samples(splines):
    polynomial = Chebyshev(noise(splines.count), domain=splines.edges[[0, -1]])
    unknowns = splines.from_samples(polynomial(splines.nodes.ravel()))
    x = np.linspace(*polynomial.domain, 41)
    assert_close(evaluated(splines, unknowns, x), polynomial(x))


@SEEDED
@given(any_splines(), st.integers(0, 2))
def test_a_spline_is_the_same_on_halved_cells_and_back(coarse, more_points):
    edges = np.union1d(coarse.edges, (coarse.edges[1:] + coarse.edges[:-1]) / 2)
    fine = Splines(edges, coarse.points + more_points, coarse.order, coarse.periodic)
    unknowns, x = noise(coarse.size), fine.coordinates("throughout")
    moved = fine.from_splines(coarse, unknowns)
    assert_close(evaluated(fine, moved, x), evaluated(coarse, unknowns, x))
    assert_close(coarse.from_splines(fine, moved), unknowns)


@pytest.mark.parametrize("periodic", [False, True])
def test_a_long_axis_has_sparse_matrices_that_equal_the_dense_ones(periodic):
    splines = Splines(np.linspace(0, 1, 41) ** 2, 6, 2, periodic)
    for n in range(3):
        matrix = splines.matrix("throughout", n)
        assert np.array_equal(matrix.toarray(), splines.dense("throughout", n))


def test_a_jump_in_a_tiny_cell_does_not_spoil_the_large_one_beside_it():
    splines = Splines(np.array([0, 1, 1 + 1e-6, 2]), 6, 2, periodic=False)
    unknowns = splines.from_samples(1.0 * (splines.nodes.ravel() > 1 + 4e-7))
    x = np.linspace(0, 2, 200)
    assert np.abs(evaluated(splines, unknowns, x) - (x > 1)).max() < 1


def test_collocation_converges_at_twice_the_points_on_the_edges():
    def error(cells):
        splines = Splines(np.linspace(0, 1, cells + 1), 3, 2, periodic=False)
        rows = splines.dense("inside", 2) - 9 * splines.dense("inside", 0)
        matrix = np.vstack([rows, splines.dense("low", 0), splines.dense("high", 0)])
        unknowns = np.linalg.solve(matrix, [*np.zeros(len(rows)), 1, np.exp(3)])
        return abs(evaluated(splines, unknowns, np.array([0.5]))[0] - np.exp(1.5))

    assert np.log2(error(4) / error(8)) == pytest.approx(6, abs=0.2)
