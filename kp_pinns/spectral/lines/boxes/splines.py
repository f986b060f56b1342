"""Splines along one axis of space, for collocation at Gauss's points.

For an equation of order m they have m - 1 continuous derivatives, and q + m polynomials in a cell
with q points. That leaves m numbers for the boundary conditions, or none on a periodic axis. A
spline's unknowns are its derivatives below m at the cells' edges, and its values inside them.
"""

from __future__ import annotations

from functools import lru_cache
from typing import Any, Literal

import numpy as np
from scipy import sparse

from kp_pinns.calculus import chebyshev

Where = Literal["inside", "throughout", "low", "high"]
"""Gauss's points; those and then both ends; or one end."""

_DENSE_UP_TO = 200  # Unknowns. Beyond that a sparse matrix is quicker to apply.


@lru_cache(maxsize=64)
def _functionals(points: int, order: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the matrix from a cell's Chebyshev coefficients to its unknowns, and its inverse."""
    count = points + order
    ends = chebyshev.table(np.array([-1.0, 1.0]), count, order)[:order]
    inner = chebyshev.nodes(count)[0][order : count - order]
    matrix = np.vstack([ends[..., 0], chebyshev.table(inner, count)[0].T, ends[..., 1]])
    return matrix, np.linalg.inv(matrix)


@lru_cache(maxsize=512)
def _cardinals(points: int, order: int, derivative: int) -> np.ndarray:
    """Return a derivative of a cell's basis at Gauss's points and then at both ends."""
    s = np.append(2 * chebyshev.gauss(points)[0] - 1, [-1, 1])
    table = chebyshev.table(s, points + order, derivative)[derivative]
    return np.asarray(table.T @ _functionals(points, order)[1])


class Splines:
    """The splines of an `order` on the cells between `edges`, with so many `points` in each."""

    def __init__(self, edges: np.ndarray, points: int, order: int, periodic: bool) -> None:
        self.edges, self.points, self.order, self.periodic = edges, points, order, periodic
        self.cells, self.count = len(edges) - 1, points + order
        self.size = self.cells * points + (0 if periodic else order)
        self._halves = halves = np.diff(edges) / 2
        self._index = (points * np.arange(self.cells)[:, None] + np.arange(self.count)) % self.size
        # A derivative at an edge is in units of the smaller cell there.
        beside = np.append(halves[-1 if periodic else 0], halves)
        units = np.minimum(beside, np.append(halves, halves[0 if periodic else -1]))
        self._scales = np.ones(self._index.shape)
        self._scales[:, :order] = (halves / units[:-1])[:, None] ** np.arange(order)
        self._scales[:, points:] = (halves / units[1:])[:, None] ** np.arange(order)
        self._matrices: dict[tuple[Where, int], Any] = {}
        self.notes: dict[Any, Any] = {}  # For what others work out about this axis.

    def _places(self, where: Where) -> tuple[np.ndarray, np.ndarray]:
        """Return each point's cell, and its number among those of `_cardinals`."""
        cells, numbers = np.divmod(np.arange(self.cells * self.points), self.points)
        cells = np.append(cells, [0, self.cells - 1])
        numbers = np.append(numbers, [self.points, self.points + 1])
        inside = np.s_[:-2]
        throughout = inside if self.periodic else np.s_[:]
        part = {"inside": inside, "throughout": throughout, "low": np.s_[-2:-1], "high": np.s_[-1:]}
        return cells[part[where]], numbers[part[where]]

    def coordinates(self, where: Where) -> np.ndarray:
        cells, numbers = self._places(where)
        shares = np.append(chebyshev.gauss(self.points)[0], [0, 1])[numbers]
        return np.asarray(self.edges[cells] * (1 - shares) + self.edges[cells + 1] * shares)

    def entries(self, where: Where, derivative: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the columns and the values, each (points, count), of the rows of `matrix`."""
        key = "entries", where, derivative
        if key not in self.notes:
            cells, numbers = self._places(where)
            values = _cardinals(self.points, self.order, derivative)[numbers] * self._scales[cells]
            self.notes[key] = self._index[cells], values / self._halves[cells, None] ** derivative
        return self.notes[key]  # type: ignore[no-any-return]

    def dense(self, where: Where, derivative: int) -> np.ndarray:
        """Return the matrix from the unknowns to a derivative at some points."""
        columns, values = self.entries(where, derivative)
        matrix = np.zeros((len(values), self.size))
        matrix[np.arange(len(values))[:, None], columns] = values
        return matrix

    def matrix(self, where: Where, derivative: int) -> Any:
        """Return the same in the form that is quickest to apply."""
        if (where, derivative) not in self._matrices:
            columns, values = self.entries(where, derivative)
            if self.size <= _DENSE_UP_TO or len(values) == 1:
                matrix: Any = self.dense(where, derivative)
            else:
                starts = self.count * np.arange(len(values) + 1)
                entries = values.ravel(), columns.ravel(), starts
                matrix = sparse.csr_array(entries, shape=(len(values), self.size))
            self._matrices[where, derivative] = matrix
        return self._matrices[where, derivative]

    def to_cells(self, unknowns: np.ndarray) -> np.ndarray:
        """From unknowns along the last axis to Chebyshev's coefficients, (..., cells, count)."""
        local = (unknowns[..., self._index] * self._scales).reshape(-1, self.count)
        found = local @ _functionals(self.points, self.order)[1].T
        return np.asarray(found.reshape(*unknowns.shape[:-1], self.cells, self.count))

    def from_cells(self, coefficients: np.ndarray) -> np.ndarray:
        """Undo `to_cells`. Where two cells disagree at an edge, it takes a mean."""
        local = coefficients.reshape(-1, self.count) @ _functionals(self.points, self.order)[0].T
        local = local.reshape(coefficients.shape)
        left, right = np.s_[..., : self.order], np.s_[..., self.points :]
        # Each side counts by its scale, so a small cell's steep slope cannot spoil a large cell.
        sums, scales = np.roll(local[right], 1, -2), np.roll(self._scales[right], 1, 0)
        if not self.periodic:
            sums[..., 0, :], scales[0] = 0, 0
        own = local[..., : self.points].copy()
        own[left] = (local[left] + sums) / (self._scales[left] + scales)
        own = own.reshape(*coefficients.shape[:-2], -1)
        return own if self.periodic else np.concatenate([own, local[..., -1, self.points :]], -1)

    @property
    def nodes(self) -> np.ndarray:
        """Chebyshev's points in each cell, (cells, count), at which a function is sampled."""
        s = chebyshev.nodes(self.count)[0]
        return np.asarray(self.edges[:-1, None] + self._halves[:, None] * (s + 1))

    def from_samples(self, values: np.ndarray) -> np.ndarray:
        """Return the unknowns of a function with these values at `nodes`, along the last axis."""
        coefficients = values.reshape(-1, self.count) @ chebyshev.nodes(self.count)[1].T
        return self.from_cells(coefficients.reshape(*values.shape[:-1], self.cells, self.count))

    def from_splines(self, other: Splines, unknowns: np.ndarray) -> np.ndarray:
        """Return the unknowns of a spline on other cells, along the last axis."""
        x = self.nodes.ravel()
        owners = np.searchsorted(other.edges[1:-1], x, "right")
        table = chebyshev.table((x - other.edges[owners]) / other._halves[owners] - 1, other.count)
        values = np.einsum("...nk,kn->...n", other.to_cells(unknowns)[..., owners, :], table[0])
        return self.from_samples(values)
