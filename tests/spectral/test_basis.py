"""Polynomials on cells, against NumPy's Chebyshev series and exact integrals."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.polynomial import Chebyshev
from scipy import linalg

from kp_pinns.calculus import chebyshev
from kp_pinns.spectral.basis import Basis, modes, polynomial_count, restate, sampled
from kp_pinns.spectral.mesh import Cell
from kp_pinns.spectral.quadrature import deciding

seeded = settings(derandomize=True, deadline=None, max_examples=40, database=None)
any_cell = given(st.integers(0, 10**6), st.lists(st.integers(2, 7), min_size=1, max_size=4))


def polynomials(seed, counts, fields=2):
    """Return a generator, a random cell, and random coefficients on it."""
    random = np.random.default_rng(seed)
    low = random.uniform(-3, 3, len(counts))
    cell = Cell(low, low + random.uniform(0.5, 3, len(counts)), tuple(counts))
    return random, cell, random.normal(size=(fields, polynomial_count(cell)))


def by_numpy(cell, coefficients, points, index=None):
    terms = 1.0
    for a, degrees in enumerate(modes(cell.counts).T):
        each = (Chebyshev.basis(n, (cell.low[a], cell.high[a])) for n in range(cell.counts[a]))
        table = np.array([p.deriv(index[a] if index else 0)(points[:, a]) for p in each])
        terms = terms * table[degrees]
    return coefficients @ terms


@seeded
@given(st.integers(0, 10**6), st.lists(st.integers(2, 7), min_size=1, max_size=7))
def test_values_and_mixed_derivatives_are_numpys(seed, counts):
    random, cell, coefficients = polynomials(seed, counts, fields=1 + seed % 8)
    points = np.vstack([cell.low, cell.high, random.uniform(cell.low, cell.high, (5, len(counts)))])
    index = tuple(random.multinomial(seed % 5, np.ones(len(counts)) / len(counts)))
    basis, known = Basis(cell, points, index), by_numpy(cell, coefficients, points, index)
    for found in (basis.values(coefficients, [index])[:, 0], coefficients @ basis.matrix(index)):
        assert np.abs(found - known).max() <= 1e-11 * (1 + np.abs(known).max())


@seeded
@any_cell
def test_sampling_a_polynomial_gives_back_its_coefficients(seed, counts):
    _, cell, coefficients = polynomials(seed, counts)
    (found,) = sampled(lambda points: by_numpy(cell, coefficients, points), [cell])
    assert np.allclose(found, coefficients, rtol=0, atol=1e-11)


@seeded
@any_cell
def test_a_part_of_a_cell_or_higher_degrees_hold_the_same_function(seed, counts):
    random, cell, coefficients = polynomials(seed, counts)
    axis = seed % len(counts)
    part = cell.split(axis, random.uniform(cell.low[axis], cell.high[axis]))[seed % 2]
    for new in (part, Cell(cell.low, cell.high, tuple(n + 2 for n in counts))):
        points = random.uniform(new.low, new.high, (6, len(counts)))
        found = by_numpy(new, restate(coefficients, cell, new), points)
        assert np.allclose(found, by_numpy(cell, coefficients, points), rtol=0, atol=1e-10)


def test_a_constant_gets_no_slope_on_a_tiny_cell():
    cell = Cell(np.zeros(1), np.ones(1), (9,))
    (coefficients,) = sampled(lambda points: np.full((1, len(points)), 293.15), [cell])
    assert not restate(coefficients, cell, cell.along(0, 0, 1e-12))[:, 1:].any()


@pytest.mark.parametrize("count", [2, 5, 12])
def test_the_rules_integrate_as_many_powers_as_they_should(count):
    points, weights = chebyshev.gauss(count)
    powers = np.arange(2 * count)
    assert points ** powers[:, None] @ weights == pytest.approx(1 / (powers + 1), rel=1e-12)
    points, powers = chebyshev.radau(count), powers[:-1]
    weights = np.linalg.lstsq(points ** powers[:, None], 1 / (powers + 1))[0]
    assert points ** powers[:, None] @ weights == pytest.approx(1 / (powers + 1), rel=1e-12)
    assert points[-1] == 1


@seeded
@given(st.integers(0, 10**6), st.lists(st.integers(2, 7), min_size=1, max_size=5))
def test_a_sum_of_derivatives_with_factors_is_numpys(seed, counts):
    random, cell, coefficients = polynomials(seed, counts)
    points = random.uniform(cell.low, cell.high, (9, len(counts)))
    factors = {tuple(random.integers(0, 3, len(counts))): random.normal(size=6) for _ in range(4)}
    found = np.full((polynomial_count(cell), 6), np.nan)
    Basis(cell, points, [2] * len(counts)).combine(factors, slice(3, 9), found)
    known = sum(by_numpy(cell, coefficients, points[3:], i) * f for i, f in factors.items())
    assert np.abs(coefficients @ found - known).max() <= 1e-11 * (1 + np.abs(known).max())


@seeded
@given(st.integers(0, 10**6), st.lists(st.integers(2, 7), min_size=3, max_size=4))
def test_no_polynomial_hides_between_the_points_that_decide_a_face(seed, counts):
    random, cell, _ = polynomials(seed, counts)
    points, axis = random.uniform(cell.low, cell.high, (600, len(counts))), seed % len(counts)
    assert len(deciding(points, counts)) == len(points)
    points[:, axis] = cell.high[axis]
    chosen = deciding(points, counts)
    span = linalg.orth(by_numpy(cell, np.eye(polynomial_count(cell)), points).T)
    assert len(chosen) == span.shape[1]
    # How large it can be anywhere, if its values at the chosen points have the length 1.
    assert np.linalg.norm(span @ np.linalg.inv(span[chosen]), axis=1).max() < 6
