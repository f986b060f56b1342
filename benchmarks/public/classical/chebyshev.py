"""The problems in five dimensions, by collocation with Chebyshev polynomials of a `degree`."""

from __future__ import annotations

from functools import reduce

import numpy as np
from numpy import exp, pi, sin
from numpy.polynomial import chebyshev
from scipy import linalg

from benchmarks.public.classical.stepping import film
from kp_pinns.study.scoreboard.cases import FRAMES, Fields, Points
from kp_pinns.study.scoreboard.problems import FIVE


def _axis(degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the nodes on [0, 1], and the matrix that differentiates values there."""
    x = (chebyshev.chebpts2(degree + 1) + 1) / 2
    slopes = 2 * chebyshev.chebval(2 * x - 1, chebyshev.chebder(np.eye(degree + 1))).T
    return x, slopes @ np.linalg.inv(chebyshev.chebvander(2 * x - 1, degree))


def _interpolation(degree: int, x: np.ndarray) -> np.ndarray:
    nodes = chebyshev.chebvander(chebyshev.chebpts2(degree + 1), degree)
    return chebyshev.chebvander(2 * x - 1, degree) @ np.linalg.inv(nodes)


def _along(values: np.ndarray, axis: int, matrix: np.ndarray) -> np.ndarray:
    return np.moveaxis(np.tensordot(matrix, values, (1, axis)), 0, axis)


def poisson_five(degree: int) -> Fields:
    """Solve on the full grid, whose Laplacian is diagonalised axis by axis."""
    x, slope = _axis(degree)
    second, inner = slope @ slope, (slice(1, -1),) * 5
    u = reduce(np.add.outer, 5 * [sin(pi * x / 2)])
    source = -(pi**2) / 4 * u[inner]
    u[inner] = 0  # Only the values on the sides are given.
    source -= sum(_along(u, axis, second)[inner] for axis in range(5))
    rates, modes = np.linalg.eig(second[1:-1, 1:-1])
    for axis in range(5):
        source = _along(source, axis, np.linalg.inv(modes))
    source /= reduce(np.add.outer, 5 * [rates])
    for axis in range(5):
        source = _along(source, axis, modes)
    u[inner] = source

    def fields(at: Points) -> np.ndarray:
        factors = [_interpolation(degree, at[c]) for c in FIVE]
        pairs = [
            np.einsum("pi,pj->pij", *two).reshape(len(two[0]), -1)
            for two in (factors[:2], factors[2:4])
        ]
        rest = (pairs[0] @ u.reshape(pairs[0].shape[1], -1)).reshape(*pairs[1].shape, -1)
        return np.einsum("pij,pi,pj->p", rest, pairs[1], factors[4])[:, None]

    return fields


def heat_five(degree: int) -> Fields:
    """Use the symmetry: in s = |x|^2 the Laplacian is 4 s u_ss + 10 u_s, and u_n is 2 u_s."""
    s, slope = _axis(degree)
    spread = (4 * s[:, None] * slope @ slope + 10 * slope) / 5
    # The state is u short of s = 1, then exp(t). From it, `whole` gives u at every node.
    whole = np.eye(degree + 1)
    whole[-1] = np.append(-slope[-1, :-1], exp(0.5) / 2) / slope[-1, -1]
    rates = spread @ whole
    rates[:, -1] -= s * exp(s / 2) / 5
    rates[-1] = np.eye(degree + 1)[-1]
    step, states = linalg.expm(rates / FRAMES), [np.append(exp(s[:-1] / 2), 1)]
    for _ in range(FRAMES):
        states.append(step @ states[-1])

    def series(state: np.ndarray, at: Points) -> np.ndarray:
        return _interpolation(degree, np.sum([at[c] ** 2 for c in FIVE], axis=0)) @ whole @ state

    return film(states, 1, series)
