"""Integrals as sums over cells, for each place at which they are asked for."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from kp_pinns.control import keep_to_budget
from kp_pinns.problem import Geometry
from kp_pinns.spectral.linear.memory import FLOAT_BYTES
from kp_pinns.spectral.mesh import Cell, corners
from kp_pinns.spectral.quadrature import inside

_WITHOUT_CELLS = {1: 48, 2: 20, 3: 10}  # points along each axis, by the number of axes; beyond, 5
_COPIES = 3  # Of a point and its polynomials along each axis: kept, and as work space.


def whole_cells(geometry: Geometry, axes: Sequence[int]) -> list[Cell]:
    """Return a cell for each material, on which to integrate a network."""
    counts = (_WITHOUT_CELLS.get(len(axes), 5),) * len(geometry.bounds)
    if geometry.plain:
        return [Cell(geometry.box[0], geometry.box[1], counts)]
    return [Cell(r.low, r.high, counts, m, not r.is_box) for m, r in enumerate(geometry.regions)]


class Sum:
    """The integral over some `axes`, on the sections through the points `at`.

    `reserve` is told the bytes that it needs so far, before they are taken.

    Attributes:
        sections: The number of the section through each of those points.
        points: Where the integrand is needed, cell by cell. `owners` has their cells.
        matrix: From its values there to each section's integral.
    """

    def __init__(
        self,
        geometry: Geometry,
        cells: Sequence[Cell],
        axes: Sequence[int],
        at: np.ndarray,
        reserve: Callable[[float], None] = lambda size: None,
    ) -> None:
        kept = ~np.isin(range(at.shape[1]), axes)
        places, sections = np.unique(np.where(kept, at, 0), axis=0, return_inverse=True)
        self.sections, (lows, highs) = sections.ravel(), corners(cells)
        places, top = places.clip(lows.min(0), highs.max(0)), highs.max(0)
        parts = [(np.empty((0, len(kept))), np.empty(0), np.empty(0, int), np.empty(0, int))]
        numbers_held = 0
        for k, cell in enumerate(cells):
            keep_to_budget()
            meets = (cell.low <= places) & ((places < cell.high) | (cell.high == top))
            numbers = np.flatnonzero(meets[:, kept].all(1))
            alike = not cell.cut or not kept[list(geometry.shaped)].any()
            for own in [numbers][: len(numbers)] if alike else numbers[:, None]:
                low, high = (np.where(kept, places[own[0]], end) for end in (cell.low, cell.high))
                points, weights = inside(geometry, cell, low, high, cell.counts, exact=True)
                numbers_held += len(own) * len(points) * _COPIES * (len(kept) + sum(cell.counts))
                reserve(FLOAT_BYTES * numbers_held)
                every = np.where(kept, places[own, None], points).reshape(-1, len(kept))
                which = np.repeat(own, len(points))
                parts.append((every, np.tile(weights, len(own)), which, np.full(len(which), k)))
        self.points, weights, which, self.owners = map(np.concatenate, zip(*parts, strict=True))
        entries = weights, (which, np.arange(len(which)))
        self.matrix = sparse.csc_array(entries, shape=(len(places), len(which)))
        self.materials = np.array([cell.material for cell in cells])[self.owners]

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """Return the integral at each of the points `at`, of `values` with shape (points, ...)."""
        return (self.matrix @ values)[self.sections]
