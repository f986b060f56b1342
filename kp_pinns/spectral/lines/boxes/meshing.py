"""Tensor meshes, which are adapted axis by axis and stored as grids."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from kp_pinns.spectral.context import Context
from kp_pinns.spectral.grids import Grid
from kp_pinns.spectral.lines.boxes.edges import AxisMesher
from kp_pinns.spectral.lines.boxes.layout import Layout
from kp_pinns.spectral.lines.boxes.space import SplineSpace
from kp_pinns.spectral.lines.boxes.tensor import GridMesh
from kp_pinns.spectral.lines.space import Indicators, Meshing, Steps
from kp_pinns.spectral.polynomials import Slab
from kp_pinns.spectral.step_control import MOST_TRIES

_POINTS, _POINTS_PER_DIGIT = 5, 0.7  # In a cell along an axis: for no digits, and for each one.
_MOST_SEPARABLE_FAILURES = 4


def _has(mesh: GridMesh, edges: Iterable[np.ndarray]) -> bool:
    return all(map(np.array_equal, edges, mesh.edges))


def _changed(mesh: GridMesh, edges: Iterable[np.ndarray]) -> GridMesh:
    """Return the mesh with other edges, or itself if they are the same."""
    new = tuple(edges)
    return mesh if _has(mesh, new) else GridMesh(new, mesh.points)


class GridMeshing(Meshing[GridMesh]):
    """The meshes of a problem with this `layout`."""

    expected_share, most_stages = 0.1, 10

    def __init__(self, context: Context, layout: Layout) -> None:
        super().__init__(context)
        self._layout, self._orders = layout, context.structure.orders[:, layout.space]
        # The banded factors are exact, so a short enough step always succeeds.
        self.most_failures = MOST_TRIES if len(layout.space) == 1 else _MOST_SEPARABLE_FAILURES
        self._by_points: dict[int, list[AxisMesher]] = {}
        # Where each coordinate stands in (time, *space), and so each axis of a slab's (*cells, B,
        # fields, *counts) in its steps' (steps, B, fields, degree, cells, count, cells, ...).
        self._order = np.argsort([self.time, *layout.space]).tolist()
        cells = [0, *range(4, 2 * context.dimension + 2, 2)]
        counts = [3, *range(5, 2 * context.dimension + 2, 2)]
        self._axes = [*(cells[a] for a in self._order), 1, 2, *(counts[a] for a in self._order)]

    def _meshers(self, points: int) -> list[AxisMesher]:
        if points not in self._by_points:
            features, box = self.context.features, self.context.box
            self._by_points[points] = [
                AxisMesher(features, box, axis, self.time, points) for axis in self._layout.space
            ]
        return self._by_points[points]

    def space(self, mesh: GridMesh, earlier: SplineSpace | None) -> SplineSpace:
        if earlier and earlier.mesh is mesh:
            return earlier
        if earlier and earlier.mesh.points == mesh.points and _has(mesh, earlier.mesh.edges):
            return earlier
        return SplineSpace(self.context, self._layout, mesh, earlier)

    def first(self, tolerance: float) -> GridMesh:
        points = round(_POINTS - _POINTS_PER_DIGIT * math.log10(tolerance))
        points = max(points, 2 * int(self._orders.max()))
        return GridMesh(tuple(mesher.first() for mesher in self._meshers(points)), points)

    def respecting(self, mesh: GridMesh, during: tuple[float, float]) -> GridMesh:
        pairs = zip(self._meshers(mesh.points), mesh.edges, strict=True)
        return _changed(mesh, (mesher.respecting(edges, during) for mesher, edges in pairs))

    def refined(self, mesh: GridMesh, indicators: Indicators, tolerance: float) -> GridMesh:
        triples = zip(self._meshers(mesh.points), mesh.edges, indicators.local, strict=True)
        return _changed(mesh, (m.refined(edges, own, tolerance) for m, edges, own in triples))

    def coarsened(
        self, mesh: GridMesh, indicators: Indicators, tolerance: float, now: float
    ) -> GridMesh:
        triples = zip(self._meshers(mesh.points), mesh.edges, indicators.local, strict=True)
        return _changed(mesh, (m.coarsened(e, own, tolerance, now) for m, e, own in triples))

    def _own(self, field: int, points: int) -> tuple[slice, ...]:
        """Return a field's part of the axes of space: one of a lower order has fewer degrees."""
        return tuple(part for n in points + self._orders[field] for part in (slice(None), slice(n)))

    def pack(self, steps: Steps[GridMesh], chosen: slice) -> list[Slab]:
        (edges, points), fields = steps.mesh, len(self._orders)
        counts = (points + self._orders.max(0)).tolist()
        batch, degree = steps.coefficients[0][0][chosen].shape[:2]
        shape = [n for own, count in zip(edges, counts, strict=True) for n in (len(own) - 1, count)]
        array = np.zeros((len(steps.coefficients), batch, fields, degree, *shape))
        for into, step in zip(array, steps.coefficients, strict=True):
            for field, own in enumerate(step):
                into[:, field, :, *self._own(field, points)] = own[chosen]
        every, sizes = [steps.times, *edges], [degree, *counts]
        grid = Grid(tuple(every[a] for a in self._order), tuple(sizes[a] for a in self._order))
        return [Slab(grid, array.transpose(self._axes).reshape(len(grid), batch * fields, -1))]

    def can_unpack(self, slab: Slab) -> bool:
        return isinstance(slab.cells, Grid)

    def unpack(self, slab: Slab) -> Steps[GridMesh]:
        assert isinstance(slab.cells, Grid)
        grid, space = slab.cells, self._layout.space
        points = grid.counts[space[0]] - int(self._orders[:, 0].max())
        array = np.reshape(slab.coefficients, (*grid.shape, 1, -1, *grid.counts))
        coefficients = [
            [step[:, field, :, *self._own(field, points)] for field in range(len(self._orders))]
            for step in array.transpose(np.argsort(self._axes))
        ]
        mesh = GridMesh(tuple(grid.edges[axis] for axis in space), points)
        return Steps(mesh, grid.edges[self.time], coefficients)
