"""Polynomials on a cut cell, where their coefficients say little of their values."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from kp_pinns.control import keep_to_budget
from kp_pinns.spectral.basis import Basis, shell
from kp_pinns.spectral.mesh import Cell

_RIDGE = 1e-13


class Gram:
    """A cell's polynomials at the `points` of its material, and their mean products."""

    def __init__(self, cell: Cell, points: np.ndarray) -> None:
        keep_to_budget()
        zero = (0,) * len(cell.counts)
        self._counts = cell.counts
        self._values = Basis(cell, points, zero).matrix(zero) / np.sqrt(len(points))
        self._products = self._values @ self._values.T
        self._products[np.diag_indices(len(self._products))] += _RIDGE * len(self._products)

    @property
    def size(self) -> int:
        """Its bytes."""
        return self._values.nbytes + self._products.nbytes

    def fit(self, values: np.ndarray) -> np.ndarray:
        """Return the coefficients, (F, K), that best follow values at the points, (F, N)."""
        values = values / np.sqrt(values.shape[1])
        factor = linalg.cho_factor(self._products, check_finite=False)
        found = np.zeros((len(values), len(self._products)))
        for _ in range(3):
            left = values - found @ self._values
            found += linalg.cho_solve(factor, self._values @ left.T, check_finite=False).T
        return found

    def amplitudes(self, coefficients: np.ndarray, depth: int, shaped: list[int]) -> np.ndarray:
        """Return what each field loses without each axis's `depth` highest degrees, (F, d).

        The `shaped` axes count as one, since each can imitate the others on a cut cell.
        """
        shares, d = shell(self._counts, 0, depth), len(self._counts)
        found = np.zeros((len(coefficients), d))
        for axes in [shaped, *([a] for a in range(d) if a not in shaped)]:
            keep_to_budget()
            own = shares[:, axes].max(1)
            top = (own > 0) & (own >= shares.max(1))
            lost = coefficients[:, top] @ self._values[top]
            factor = linalg.cho_factor(self._products[np.ix_(~top, ~top)], check_finite=False)
            rest = self._values[~top]
            for _ in range(2):
                lost -= linalg.cho_solve(factor, rest @ lost.T, check_finite=False).T @ rest
            found[:, axes] = np.linalg.norm(lost, axis=1)[:, None]
        return found
