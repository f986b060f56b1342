"""Radau's collocation method (IIA), with its matrix diagonalised as Butcher proposed."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from kp_pinns.calculus import chebyshev


class Radau:
    """A step from 0 to 1 with so many `stages`.

    Attributes:
        points: The stages' times.
        derivative: From a polynomial's rises at the stages, over its value at 0, to its slopes.
        shifts: That matrix's eigenvalues, one of each conjugate pair.
        to_modes, from_modes: To the eigenvectors' coordinates; and back, with the real part.
        to_coefficients: From the values at 0 and at the stages to Chebyshev's coefficients.
        from_stages: The same from the values at the stages alone.
    """

    def __init__(self, stages: int) -> None:
        self.stages, self.points = stages, chebyshev.radau(stages)
        self.tables = chebyshev.table(2 * np.append(0, self.points) - 1, stages + 1, 1)
        self.to_coefficients = np.linalg.inv(self.tables[0].T)
        self.from_stages = np.zeros((stages + 1, stages))
        self.from_stages[:-1] = np.linalg.inv(self.tables[0, :-1, 1:].T)
        self.derivative = (2 * self.tables[1].T @ self.to_coefficients)[1:, 1:]
        values, vectors = np.linalg.eig(self.derivative)
        kept = values.imag >= 0
        self.shifts, self.to_modes = values[kept], np.linalg.inv(vectors)[kept]
        self.from_modes = vectors[:, kept] * np.where(self.shifts.imag > 0, 2, 1)


@lru_cache(maxsize=32)
def radau(stages: int) -> Radau:
    """Return the method with so many stages."""
    return Radau(stages)
