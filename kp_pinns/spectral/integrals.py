"""Integrals in a slab's linear system.

Each section's integral is an interface unknown, and so is each cell's share of it. A cell ties its
share to its own polynomials, and a last block adds the shares up. So the system stays sparse.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from kp_pinns.control import OutOfBudget, keep_to_budget
from kp_pinns.problem import Estimates, Formula, Linearisation, Lineariser
from kp_pinns.spectral.basis import Basis
from kp_pinns.spectral.context import Context
from kp_pinns.spectral.mesh import Cell
from kp_pinns.spectral.sums import Sum

_DEFINING_WEIGHT = 1e3  # the weight of the rows that define an integral, over that of a condition
_MOST_SHARES = 6000
_POINTS_AT_ONCE = 4096  # So that a cell's polynomials at them stay small.


class CellIntegral:
    """An integral of a slab's fields, on the sections through the points `at`."""

    def __init__(
        self,
        context: Context,
        cells: Sequence[Cell],
        integrand: Formula,
        axes: Sequence[int],
        at: np.ndarray,
    ) -> None:
        self.sum = total = Sum(context.geometry, cells, axes, at, context.meter.reserve)
        self._formula = Lineariser(
            integrand,
            context.geometry,
            context.stated.constants,
            total.points,
            None,
            total.materials,
        )
        self._indices = list({(0,) * at.shape[1], *(i for _, i in integrand.derivatives.values())})
        self._starts = np.searchsorted(total.owners, np.arange(len(cells) + 1))
        top, parts = np.max(self._indices, axis=0), np.split(total.points, self._starts[1:-1])
        self._bases = []
        for cell, part in zip(cells, parts, strict=True):
            keep_to_budget()
            self._bases.append(Basis(cell, part, top))
        self._rates = 2 / np.ptp(context.box, axis=0)
        self._background = (
            context.background(total.points, self._indices) if context.background else 0
        )
        # Each column of the sum's matrix has one entry, in its section's row.
        self.crossed = [np.unique(s) for s in np.split(total.matrix.indices, self._starts[1:-1])]
        if sum(map(len, self.crossed)) > _MOST_SHARES:
            raise OutOfBudget("work")

    def __call__(
        self, coefficients: Sequence[np.ndarray], estimates: Estimates, slopes: bool
    ) -> tuple[Sum, Linearisation]:
        """Return the sum, and the integrand at its points."""
        pairs = zip(self._bases, coefficients, strict=True)
        jets = self._background + np.concatenate([b.values(c, self._indices) for b, c in pairs], 2)
        inner = self._formula(lambda d: jets[d[0], self._indices.index(d[1])], estimates, slopes)
        return self.sum, inner

    def sizes(self, inner: Linearisation, scales: np.ndarray) -> np.ndarray:
        """Return how far each field can move each section's integral, (fields, sections)."""
        found = np.zeros((len(scales), self.sum.matrix.shape[0]))
        for (field, index), slope in inner.by_field.items():
            size = scales[field] * np.prod(self._rates**index)
            found[field] += size * (self.sum.matrix @ np.abs(slope[0]))
        return found

    def slopes(self, k: int, inner: Linearisation, shape: tuple[int, int]) -> np.ndarray:
        """Return the slopes of cell k's shares by its coefficients, (*shape, shares)."""
        own, found = slice(*self._starts[k : k + 2]), np.zeros((*shape, len(self.crossed[k])))
        matrix = self.sum.matrix[:, own].tocsr()[self.crossed[k]]
        for (field, index), slope in inner.by_field.items():
            weighed = matrix.multiply(slope[0, own]).tocsr()
            for start in range(0, matrix.shape[1], _POINTS_AT_ONCE):
                keep_to_budget()
                some = slice(start, start + _POINTS_AT_ONCE)
                found[field] += (weighed[:, some] @ self._bases[k].matrix(index, some).T).T
        return found


@dataclass(frozen=True)
class IntegralUnknowns:
    """An integral at one state, in the rows of kind `number`, with its unknowns from `first` on."""

    number: int
    integral: CellIntegral
    slope: np.ndarray
    inner: Linearisation
    weights: np.ndarray
    first: int

    def shares(self, k: int) -> np.ndarray:
        """Return the unknowns of cell k's shares."""
        counts = [len(self.weights), *map(len, self.integral.crossed)]
        return self.first + sum(counts[: k + 1]) + np.arange(counts[k + 1])

    def closing(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the entries of the rows that add the shares up: row, column and value."""
        rows = np.concatenate([np.arange(len(self.weights)), *self.integral.crossed])
        signs = np.where(np.arange(len(rows)) < len(self.weights), -1, 1)
        return rows, self.first + np.arange(len(rows)), signs * self.weights[rows]


def with_unknowns(
    integrals: Sequence[dict[str, CellIntegral]],
    rows: Sequence[Linearisation],
    scales: np.ndarray,
    first: int,
) -> Iterator[IntegralUnknowns]:
    """Yield every integral of every kind of row, with unknowns from `first` on."""
    for number, (own, linear) in enumerate(zip(integrals, rows, strict=True)):
        for name, (slope, inner) in linear.by_integral.items():
            sizes = own[name].sizes(inner, scales).sum(0)
            weights = _DEFINING_WEIGHT / np.where(sizes.any(), sizes + 1e-3 * sizes.max(), 1.0)
            yield IntegralUnknowns(
                number, own[name], slope, inner, weights * np.ones(len(sizes)), first
            )
            first += len(sizes) + sum(map(len, own[name].crossed))
