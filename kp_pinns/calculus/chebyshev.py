"""Chebyshev polynomials on [-1, 1], and Gauss's and Radau's points."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special


@lru_cache(maxsize=256)
def gauss(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return Gauss's points in (0, 1), and their weights."""
    points, weights = special.roots_legendre(count)
    return (points + 1) / 2, weights / 2


@lru_cache(maxsize=64)
def radau(count: int) -> np.ndarray:
    """Return Radau's points in (0, 1]. Collocation at them damps what is too stiff to resolve."""
    return np.append((special.roots_jacobi(count - 1, 1, 0)[0] + 1) / 2, 1.0)


@lru_cache(maxsize=1024)
def _derivatives(count: int, order: int) -> np.ndarray:
    """Return the matrices from the polynomials' values to those of their derivatives."""
    first = np.zeros((count, count))
    first[:, : count - 1] = chebyshev.chebder(np.eye(count))[: count - 1].T
    return np.stack([np.linalg.matrix_power(first, n) for n in range(order + 1)])


def table(s: np.ndarray, count: int, order: int = 0) -> np.ndarray:
    """Return the polynomials and their derivatives at `s` in [-1, 1], (order + 1, count, N)."""
    values = np.cos(np.arange(count)[:, None] * np.arccos(s.clip(-1, 1)))
    return _derivatives(count, order) @ values


@lru_cache(maxsize=256)
def nodes(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return Chebyshev's points in (-1, 1), and the matrix from values there to coefficients."""
    points = -np.cos(np.pi * (np.arange(count) + 0.5) / count)
    matrix = table(points, count)[0] * 2 / count
    matrix[0] /= 2
    return points, matrix
