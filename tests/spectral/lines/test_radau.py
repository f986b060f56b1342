"""Radau's method, against polynomials, Padé's approximants and a dense solve."""

import math

import numpy as np
import pytest
from numpy.polynomial import Chebyshev, Polynomial

from kp_pinns.spectral.lines.radau import radau

pytestmark = pytest.mark.parametrize("stages", [2, 3, 4, 7, 10, 12])


def growth(method, z):
    """Return u(1), where u' = z u and u(0) = 1."""
    matrix = method.derivative - z * np.eye(method.stages)
    return 1 + np.linalg.solve(matrix, np.full(method.stages, z))[-1]


def test_the_points_end_the_step_and_integrate_to_the_full_order(stages):
    method, powers = radau(stages), np.arange(2 * stages - 1)
    weights = np.linalg.inv(method.derivative)[-1]
    assert (np.diff(method.points, prepend=0) > 0).all() and method.points[-1] == 1
    assert weights @ method.points[:, None] ** powers == pytest.approx(1 / (powers + 1), rel=1e-11)


def test_a_polynomial_has_its_slopes_and_its_coefficients(stages):
    method = radau(stages)
    full = Chebyshev(np.random.default_rng(0).normal(size=stages + 1), domain=(0, 1))
    lower, t = full.truncate(stages), method.points
    assert method.derivative @ (full(t) - full(0)) == pytest.approx(full.deriv()(t), abs=1e-10)
    assert method.to_coefficients @ full(np.append(0, t)) == pytest.approx(full.coef, abs=1e-12)
    assert method.from_stages @ lower(t) == pytest.approx([*lower.coef, 0], abs=1e-12)


def test_a_step_is_pades_approximant_and_damps_what_is_stiff(stages):
    def pade(degree):
        terms = range(degree + 1)
        return Polynomial([math.comb(degree, k) / math.perm(2 * stages - 1, k) for k in terms])

    method = radau(stages)
    for z in (0.5, -3, 2j, -20 + 30j):
        assert growth(method, z) == pytest.approx(pade(stages - 1)(z) / pade(stages)(-z), abs=1e-11)
    assert max(abs(growth(method, 1j * y)) for y in np.geomspace(0.01, 1e4, 50)) < 1 + 1e-12
    assert abs(growth(method, -1e9)) < 1e-7


def test_one_solve_for_each_conjugate_pair_equals_the_dense_solve(stages):
    method, random = radau(stages), np.random.default_rng(0)
    operator, sides = np.eye(5) + 0.3 * random.normal(size=(5, 5)), random.normal(size=(stages, 5))
    pairs = zip(method.shifts, method.to_modes @ sides, strict=True)
    modes = [np.linalg.solve(shift * np.eye(5) + operator, side) for shift, side in pairs]
    dense = np.kron(method.derivative, np.eye(5)) + np.kron(np.eye(stages), operator)
    found = (method.from_modes @ modes).real.ravel()
    assert found == pytest.approx(np.linalg.solve(dense, sides.ravel()), abs=1e-8)
    assert len(method.shifts) == math.ceil(stages / 2) and (method.shifts.real > 0).all()
