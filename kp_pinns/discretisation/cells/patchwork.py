"""Polynomials on cells, as a function of the coordinates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kp_pinns.discretisation.cells.cell import Cell, Locator, corners
from kp_pinns.discretisation.cells.chebyshev import Basis
from kp_pinns.networks import Index
from kp_pinns.problem import Geometry

_CHUNK = 2048  # points at a time, so that a cell's polynomials at them stay small


@dataclass(frozen=True, eq=False)
class Piece:
    """Cells that are solved together, with each one's coefficients, (fields, polynomials).

    Where `on_network`, the polynomials are added to the network. Otherwise they stand alone.
    `worst` is the largest error that a cell seemed to add when the mesh was chosen.
    """

    cells: tuple[Cell, ...]
    coefficients: Sequence[np.ndarray]
    on_network: bool
    worst: float = np.inf

    @cached_property
    def box(self) -> tuple[np.ndarray, np.ndarray]:
        lows, highs = corners(self.cells)
        return lows.min(0), highs.max(0)


class Patchwork:
    """Pieces that tile a domain: one, or a slab of time each."""

    def __init__(self, pieces: Sequence[Piece], geometry: Geometry) -> None:
        self.pieces, self._geometry = tuple(pieces), geometry
        self.cells = [cell for piece in pieces for cell in piece.cells]
        self._parts = [(c, piece.on_network) for piece in pieces for c in piece.coefficients]

    @cached_property
    def _locator(self) -> Locator:
        return Locator(self.cells)

    def jets(self, points: np.ndarray, indices: Sequence[Index]) -> tuple[np.ndarray, np.ndarray]:
        """Return the polynomials' derivatives, (fields, indices, N), and where the network counts.

        A point outside every cell gets the value at a near one's face.
        """
        values = np.zeros((len(self._parts[0][0]), len(indices), len(points)))
        on_network, top = np.zeros(len(points), bool), np.max(indices, axis=0)
        owners = self._locator(*self._geometry.settle(points))
        order = np.argsort(owners, kind="stable")
        numbers, starts = np.unique(owners[order], return_index=True)
        for number, own in zip(numbers, np.split(order, starts[1:]), strict=False):
            coefficients, on_network[own] = self._parts[number]
            for start in range(0, len(own), _CHUNK):
                part = own[start : start + _CHUNK]
                basis = Basis(self.cells[number], points[part], top)
                values[:, :, part] = basis.values(coefficients, indices)
        return values, on_network
