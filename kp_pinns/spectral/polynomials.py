"""Polynomials on cells, as a function of the coordinates."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from kp_pinns.calculus import Index
from kp_pinns.problem import Geometry
from kp_pinns.spectral.basis import Basis
from kp_pinns.spectral.mesh import Cell, Locator, corners

Jets = Callable[[np.ndarray, Sequence[Index]], np.ndarray]
"""Gives derivatives of the fields at points, (fields, indices, N)."""

_CHUNK = 2048  # points at a time, so that a cell's polynomials at them stay small


@dataclass(frozen=True, eq=False)
class Slab:
    """Cells that are solved together, with each one's coefficients, (fields, polynomials).

    It is a slab of time, or the whole domain of a steady problem. `worst` is the largest of the
    cells' error indicators when the mesh was chosen.
    """

    cells: tuple[Cell, ...]
    coefficients: Sequence[np.ndarray]
    worst: float = np.inf

    @cached_property
    def box(self) -> tuple[np.ndarray, np.ndarray]:
        lows, highs = corners(self.cells)
        return lows.min(0), highs.max(0)


class PiecewisePolynomial:
    """Slabs that tile a domain, or the part of it within `extent`.

    `added` says whether they are added to a background. A stored solution may say so slab by slab.
    """

    def __init__(
        self, slabs: Sequence[Slab], geometry: Geometry, added: bool | Sequence[bool] = False
    ) -> None:
        self.slabs, self.geometry = tuple(slabs), geometry
        self.added = np.full(len(slabs), added)
        self.cells = [cell for slab in slabs for cell in slab.cells]
        pairs = zip(slabs, self.added, strict=True)
        self._parts = [(c, own) for slab, own in pairs for c in slab.coefficients]

    def __reduce__(self) -> tuple[Any, ...]:
        # A geometry that has been used remembers the conditions' parts, which may hold lambdas.
        unused = Geometry.from_data(self.geometry.bounds, self.geometry.to_data())
        return PiecewisePolynomial, (self.slabs, unused, self.added.tolist())

    @cached_property
    def extent(self) -> np.ndarray:
        """The box that the cells cover, (2, d). Along a shaped axis it is the domain's range.

        It is less than the domain's box if a march was cut short.
        """
        lows, highs = corners(self.cells)
        extent, shaped = np.array([lows.min(0), highs.max(0)]), list(self.geometry.shaped)
        extent[:, shaped] = self.geometry.box[:, shaped]
        return extent

    @cached_property
    def _locator(self) -> Locator:
        return Locator(self.cells)

    def jets(self, points: np.ndarray, indices: Sequence[Index]) -> tuple[np.ndarray, np.ndarray]:
        """Return the polynomials' derivatives, (fields, indices, N), and where they are added.

        A point outside every cell gets the value at a near one's face.
        """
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
