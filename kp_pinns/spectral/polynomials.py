"""Polynomials on cells, as a function of the coordinates."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from kp_pinns.calculus import Index, table
from kp_pinns.problem import Geometry
from kp_pinns.spectral.basis import Basis
from kp_pinns.spectral.grids import Grid
from kp_pinns.spectral.mesh import Cell, Locator, corners

Jets = Callable[[np.ndarray, Sequence[Index]], np.ndarray]
"""Gives derivatives of the fields at points, (fields, indices, N)."""

_CHUNK = 2048  # points at a time, so that a cell's polynomials at them stay small


@dataclass(frozen=True, eq=False)
class Slab:
    """Cells that are solved together, with each one's coefficients, (fields, polynomials).

    It is a slab of time, the whole domain of a steady problem, or a whole march of an ordinary
    equation. `worst` is the largest of the cells' error indicators when the mesh was chosen.
    """

    cells: tuple[Cell, ...] | Grid
    coefficients: Sequence[np.ndarray] | np.ndarray
    worst: float = np.inf

    @property
    def size(self) -> int:
        """The number of its coefficients."""
        own = self.coefficients
        return own.size if isinstance(own, np.ndarray) else sum(each.size for each in own)

    @cached_property
    def box(self) -> tuple[np.ndarray, np.ndarray]:
        if isinstance(self.cells, Grid):
            low, high = np.transpose([edges[[0, -1]] for edges in self.cells.edges])
            return low, high
        lows, highs = corners(self.cells)
        return lows.min(0), highs.max(0)


class _Line:
    """Cells in one coordinate, which are evaluated all at once."""

    def __init__(
        self, cells: Sequence[Cell], coefficients: Sequence[np.ndarray], added: Sequence[bool]
    ) -> None:
        lows, highs = (each[:, 0] for each in corners(cells))
        order = np.argsort(lows)
        self._lows, self._halves = lows[order], (highs - lows)[order] / 2
        padded = np.zeros((len(cells), len(coefficients[0]), max(c.counts[0] for c in cells)))
        for own, given in zip(padded, coefficients, strict=True):
            own[:, : given.shape[1]] = given
        self._coefficients, self._added = padded[order], np.array(added)[order]

    def jets(self, x: np.ndarray, orders: list[int]) -> tuple[np.ndarray, np.ndarray]:
        _, fields, count = self._coefficients.shape
        owners = np.maximum(np.searchsorted(self._lows, x, "right") - 1, 0)
        values = np.empty((fields, len(orders), len(x)))
        for start in range(0, len(x), _CHUNK):
            part = slice(start, start + _CHUNK)
            halves = self._halves[owners[part]]
            tables = table((x[part] - self._lows[owners[part]]) / halves - 1, count, max(orders))
            tables = tables[orders] / halves ** np.array(orders)[:, None, None]
            values[:, :, part] = (self._coefficients[owners[part]] @ tables.T).transpose(1, 2, 0)
        return values, self._added[owners]


class PiecewisePolynomial:
    """Slabs that tile a domain, or the part of it within `extent`.

    `added` says whether they are added to a background. A stored solution may say so slab by slab.
    """

    def __init__(
        self, slabs: Sequence[Slab], geometry: Geometry, added: bool | Sequence[bool] = False
    ) -> None:
        self.slabs, self.geometry = tuple(slabs), geometry
        self.added = np.full(len(slabs), added)

    @cached_property
    def cells(self) -> list[Cell]:
        return [cell for slab in self.slabs for cell in slab.cells]

    @cached_property
    def corners(self) -> tuple[np.ndarray, np.ndarray]:
        """The cells' low and high corners, each (cells, d)."""
        lows, highs = zip(*(corners(slab.cells) for slab in self.slabs), strict=True)
        return np.concatenate(lows), np.concatenate(highs)

    @cached_property
    def _parts(self) -> list[tuple[np.ndarray, bool]]:
        pairs = zip(self.slabs, self.added, strict=True)
        return [(c, own) for slab, own in pairs for c in slab.coefficients]

    def _on_grids(self, points: np.ndarray, indices: Sequence[Index]) -> np.ndarray:
        """Return the derivatives of slabs that are grids, and follow each other along one axis."""
        lows = np.array([slab.box[0] for slab in self.slabs])
        axis = int(np.argmax(np.ptp(lows, axis=0) > 0))
        order = np.argsort(lows[:, axis])
        owners = order[np.searchsorted(lows[order[1:], axis], points[:, axis], "right")]
        values = np.empty((len(self.slabs[0].coefficients[0]), len(indices), len(points)))
        for number in np.unique(owners).tolist():
            slab, own = self.slabs[number], owners == number
            assert isinstance(slab.cells, Grid)
            values[:, :, own] = slab.cells.jets(np.asarray(slab.coefficients), points[own], indices)
        return values

    def __reduce__(self) -> tuple[Any, ...]:
        # A geometry that has been used remembers the conditions' parts, which may hold lambdas.
        unused = Geometry.from_data(self.geometry.bounds, self.geometry.to_data())
        return PiecewisePolynomial, (self.slabs, unused, self.added.tolist())

    @cached_property
    def extent(self) -> np.ndarray:
        """The box that the cells cover, (2, d). Along a shaped axis it is the domain's range.

        It is less than the domain's box if a march was cut short.
        """
        lows, highs = self.corners
        extent, shaped = np.array([lows.min(0), highs.max(0)]), list(self.geometry.shaped)
        extent[:, shaped] = self.geometry.box[:, shaped]
        return extent

    @cached_property
    def _line(self) -> _Line:
        return _Line(self.cells, *zip(*self._parts, strict=True))

    @cached_property
    def _locator(self) -> Locator:
        return Locator(self.cells)

    def jets(self, points: np.ndarray, indices: Sequence[Index]) -> tuple[np.ndarray, np.ndarray]:
        """Return the polynomials' derivatives, (fields, indices, N), and where they are added.

        A point outside every cell gets the value at a near one's face.
        """
        if isinstance(self.slabs[0].cells, Grid):
            return self._on_grids(points, indices), np.zeros(len(points), bool)
        if points.shape[1] == 1 and self.geometry.plain:
            return self._line.jets(points[:, 0], [order for (order,) in indices])
        values = np.zeros((len(self._parts[0][0]), len(indices), len(points)))
        on_background, top = np.zeros(len(points), bool), np.max(indices, axis=0)
        owners = self._locator(*self.geometry.settle(points))
        order = np.argsort(owners, kind="stable")
        numbers, starts = np.unique(owners[order], return_index=True)
        for number, own in zip(numbers, np.split(order, starts[1:]), strict=False):
            coefficients, on_background[own] = self._parts[number]
            for start in range(0, len(own), _CHUNK):
                part = own[start : start + _CHUNK]
                basis = Basis(self.cells[number], points[part], top)
                values[:, :, part] = basis.values(coefficients, indices)
        return values, on_background

    def jets_over(
        self, background: Jets, points: np.ndarray, indices: Sequence[Index]
    ) -> np.ndarray:
        """Return those derivatives, plus the background's where the polynomials are added to it."""
        values, added = self.jets(points, indices)
        if added.any():
            values[:, :, added] += background(points[added], indices)
        return values


def values_of(fields: Jets, points: np.ndarray) -> np.ndarray:
    """Return the fields themselves, (fields, N)."""
    return fields(points, [(0,) * points.shape[1]])[:, 0]
