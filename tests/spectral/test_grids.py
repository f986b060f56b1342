"""A tensor grid of cells, against NumPy's Chebyshev series taken cell by cell."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.polynomial import chebyshev, legendre

from kp_pinns.spectral import grids
from kp_pinns.spectral.grids import Grid

SEEDED = settings(derandomize=True, deadline=None, max_examples=25)


@st.composite
def any_grids(draw):
    widths = st.lists(st.sampled_from([0.2, 0.5, 1.3]), min_size=1, max_size=2)
    axes = draw(st.lists(st.tuples(widths, st.integers(1, 5)), min_size=1, max_size=4))
    return Grid(tuple(np.cumsum([-1, *own]) for own, _ in axes), tuple(n for _, n in axes))


def filled(grid):
    """Return the coefficients of two functions, and some points."""
    random = np.random.default_rng(0)
    points = np.column_stack([random.uniform(edges[0], edges[-1], 7) for edges in grid.edges])
    return random.normal(size=(len(grid), 2, math.prod(grid.counts))), points


def dense_derivative(grid, coefficients, point, index):
    number, cell = next(
        (k, cell)
        for k, cell in enumerate(grid)
        if ((cell.low <= point) & (point < cell.high)).all()
    )
    series = coefficients[number].T.reshape(*cell.counts, -1)
    for x, low, high, order in zip(point, cell.low, cell.high, index, strict=True):
        scale = 2 / (high - low)
        series = chebyshev.chebval(scale * (x - low) - 1, chebyshev.chebder(series, order, scale))
    return series


def plain(grid):
    return [(0,) * len(grid.counts)]


@SEEDED
@given(any_grids())
def test_the_cells_run_with_the_last_axis_fastest(grid):
    expected = list(itertools.product(*map(itertools.pairwise, grid.edges)))
    for cells in (list(grid), [grid[k] for k in range(len(grid))]):
        assert [tuple(zip(cell.low, cell.high, strict=True)) for cell in cells] == expected
        assert {cell.counts for cell in cells} == {grid.counts}


@SEEDED
@given(any_grids(), st.data())
def test_the_jets_are_those_of_each_points_cell(grid, data):
    index = st.tuples(*[st.integers(0, 2)] * len(grid.counts))
    indices = data.draw(st.lists(index, min_size=1, max_size=4))
    coefficients, points = filled(grid)
    expected = np.array(
        [[dense_derivative(grid, coefficients, p, each) for each in indices] for p in points]
    ).T
    found = grid.jets(coefficients, points, indices)
    np.testing.assert_allclose(found, expected, atol=1e-11 * np.abs(expected).max())


@SEEDED
@given(any_grids())
def test_padding_changes_no_function(grid):
    coefficients, points = filled(grid)
    larger = Grid(grid.edges, tuple(count + a for a, count in enumerate(grid.counts, start=1)))
    found = larger.jets(grid.padded(coefficients, larger.counts), points, plain(grid))
    assert found == pytest.approx(grid.jets(coefficients, points, plain(grid)))


@SEEDED
@given(any_grids())
def test_the_integrals_of_squares_equal_a_quadrature(grid):
    coefficients, (s, w), axes, weights = filled(grid)[0], legendre.leggauss(5), [], np.ones(())
    for edges in grid.edges:
        halves = np.diff(edges)[:, None] / 2
        axes.append((edges[:-1, None] + halves * (s + 1)).ravel())
        weights = np.multiply.outer(weights, (halves * w).ravel())
    values = grid.jets(coefficients, np.array(list(itertools.product(*axes))), plain(grid))[:, 0]
    assert grid.integrals_of_squares(coefficients) == pytest.approx(values**2 @ weights.ravel())


def test_an_edge_belongs_to_the_cell_above_it_and_the_far_end_to_the_last():
    grid, numbers = Grid((np.array([0.0, 1, 3]),) * 2, (1, 1)), np.arange(4.0).reshape(4, 1, 1)
    points = np.array([[0.0, 0], [0, 1], [1, 0], [3, 3]])
    assert grid.jets(numbers, points, plain(grid)).ravel().tolist() == [0, 1, 2, 3]


def test_the_points_may_come_in_chunks_or_be_none(monkeypatch):
    grid, indices = Grid((np.array([0.0, 1, 3]),) * 2, (3, 4)), [(0, 0), (1, 2)]
    coefficients, points = filled(grid)
    whole = grid.jets(coefficients, points, indices)
    monkeypatch.setattr(grids, "_CHUNK", 3 * coefficients[0].size)
    assert grid.jets(coefficients, points, indices) == pytest.approx(whole)
    assert grid.jets(coefficients, points[:0], indices).shape == (2, 2, 0)
