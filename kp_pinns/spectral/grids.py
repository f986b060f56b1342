"""Cells that form a tensor grid, each with every product of its polynomials."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce
from typing import Any

import numpy as np

from kp_pinns.calculus import Index, chebyshev
from kp_pinns.spectral.mesh import Cell

_CHUNK = 1 << 20  # Coefficients that are gathered at a time.


@lru_cache(maxsize=64)
def _root_of_gram(count: int) -> np.ndarray:
    """Return R, where |c R|^2 is the mean square of the Chebyshev series c."""
    points, weights = chebyshev.gauss(count)
    return np.asarray(chebyshev.table(2 * points - 1, count)[0] * np.sqrt(weights))


@dataclass(frozen=True, eq=False)
class Grid(Sequence[Cell]):
    """The cells between `edges` along each axis, with the last axis running fastest.

    Their coefficients are one array, (cells, functions, polynomials), and so in the same order.
    """

    edges: tuple[np.ndarray, ...]
    counts: tuple[int, ...]

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(edges) - 1 for edges in self.edges)

    @cached_property
    def corners(self) -> tuple[np.ndarray, np.ndarray]:
        """The cells' low and high corners, each (cells, d)."""
        low, high = (
            np.stack(np.meshgrid(*(e[part] for e in self.edges), indexing="ij"), -1)
            for part in (np.s_[:-1], np.s_[1:])
        )
        return low.reshape(len(self), -1), high.reshape(len(self), -1)

    def __len__(self) -> int:
        return math.prod(self.shape)

    def __getitem__(self, number: Any) -> Any:
        lows, highs = self.corners
        return Cell(lows[number], highs[number], self.counts, full=True)

    def __iter__(self) -> Iterator[Cell]:
        return (
            Cell(low, high, self.counts, full=True) for low, high in zip(*self.corners, strict=True)
        )

    def padded(self, coefficients: np.ndarray, counts: Sequence[int]) -> np.ndarray:
        """Return the coefficients of the same functions, with more polynomials."""
        found = np.zeros((*coefficients.shape[:2], *counts))
        found[:, :, *(slice(count) for count in self.counts)] = coefficients.reshape(
            *found.shape[:2], *self.counts
        )
        return found.reshape(*found.shape[:2], -1)

    def integrals_of_squares(self, coefficients: np.ndarray) -> np.ndarray:
        """Return the integral of each function's square."""
        values, cells = coefficients, coefficients.shape[:2]
        for count in reversed(self.counts):
            values = (values.reshape(-1, count) @ _root_of_gram(count)).T
        volumes = reduce(np.multiply.outer, map(np.diff, self.edges)).ravel()
        values = values.reshape(-1, *cells)
        return np.asarray(volumes @ np.einsum("kcf,kcf->cf", values, values))

    def jets(
        self, coefficients: np.ndarray, points: np.ndarray, indices: Sequence[Index]
    ) -> np.ndarray:
        """Return derivatives of the functions, (functions, indices, N)."""
        values = np.empty((coefficients.shape[1], len(indices), len(points)))
        size = max(_CHUNK // coefficients[0].size, 1)
        for start in range(0, len(points), size):
            part = slice(start, start + size)
            values[:, :, part] = self._jets(coefficients, points[part], indices)
        return values

    def _jets(
        self, coefficients: np.ndarray, points: np.ndarray, indices: Sequence[Index]
    ) -> np.ndarray:
        owners, tables = [], []
        axes = zip(points.T, self.edges, self.counts, np.max(indices, axis=0), strict=True)
        for x, edges, count, top in axes:
            owner = np.searchsorted(edges[1:-1], x, "right")
            half = (edges[owner + 1] - edges[owner]) / 2
            table = chebyshev.table((x - edges[owner]) / half - 1, count, top)
            tables.append((table / half ** np.arange(top + 1)[:, None, None]).swapaxes(1, 2))
            owners.append(owner)
        # The axes are summed from the last to the first. Indices that end alike share that work.
        sums: dict[Index, np.ndarray] = {(): coefficients[np.ravel_multi_index(owners, self.shape)]}
        for axis in reversed(range(len(tables))):
            sums = {
                end: sums[end[1:]].reshape(len(points), -1, self.counts[axis])
                @ tables[axis][end[0], ..., None]
                for end in {tuple(index[axis:]) for index in indices}
            }
        return np.array([sums[tuple(index)][..., 0] for index in indices]).transpose(2, 0, 1)
