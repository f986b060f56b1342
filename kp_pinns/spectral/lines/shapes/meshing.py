"""Meshes of spectral elements, adapted as a steady problem's are, and stored step by step."""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise

import numpy as np

from kp_pinns.spectral.adaptivity import mark
from kp_pinns.spectral.basis import modes, polynomial_count
from kp_pinns.spectral.coarsening import coarsened
from kp_pinns.spectral.context import Context
from kp_pinns.spectral.first_mesh import first_cells, respecting
from kp_pinns.spectral.grids import Grid
from kp_pinns.spectral.lines.shapes.section import Section
from kp_pinns.spectral.lines.shapes.space import Cells, ElementSpace, key_of
from kp_pinns.spectral.lines.space import WORTH_COARSENING, Indicators, Meshing, Steps
from kp_pinns.spectral.mesh import Cell
from kp_pinns.spectral.polynomials import Slab
from kp_pinns.spectral.refinement import refine

_FINEST_ON_CUT_CELLS = 1e-7  # A state is carried by its values there, and loses the last digits.


class ElementMeshing(Meshing[Cells]):
    """The meshes of a problem with this `section`."""

    expected_share = 1.0  # A thin layer at the start costs far more here than on a grid.
    most_stages, most_failures = 6, 3

    def __init__(self, context: Context, section: Section) -> None:
        super().__init__(context)
        self._section = section
        if len(context.geometry.shaped) > 1:
            self.finest_tolerance = _FINEST_ON_CUT_CELLS

    def space(self, mesh: Cells, earlier: ElementSpace | None) -> ElementSpace:
        if earlier and list(map(key_of, earlier.mesh)) == list(map(key_of, mesh)):
            return earlier
        return ElementSpace(self.context, self._section, mesh)

    def first(self, tolerance: float) -> Cells:
        spatial = self._section.context
        return tuple(respecting(spatial, first_cells(spatial)))

    def refined(self, mesh: Cells, indicators: Indicators, tolerance: float) -> Cells:
        solved, weights = indicators.local
        if indicators.in_space <= tolerance:
            return mesh
        finer = refine(solved, mark(solved.errors, solved.tails, tolerance / weights))
        return mesh if finer is None else tuple(finer.cells)

    def coarsened(self, mesh: Cells, indicators: Indicators, tolerance: float, now: float) -> Cells:
        solved, weights = indicators.local
        cells = tuple(coarsened(solved, tolerance / weights[:, None], None))
        before, after = (sum(map(polynomial_count, each)) for each in (mesh, cells))
        return cells if after < (1 - WORTH_COARSENING) * before else mesh

    def _during(self, cell: Cell, ends: tuple[float, float], degree: int) -> Cell:
        """Return a cell of space as one of space and time."""
        low = self._section.with_time(cell.low, ends[0])
        high = self._section.with_time(cell.high, ends[1])
        counts = (*cell.counts[: self.time], degree, *cell.counts[self.time :])
        return Cell(low, high, counts, cell.material, cell.cut, full=True)

    def pack(self, steps: Steps[Cells], chosen: slice) -> list[Slab]:
        slabs, cuts = [], np.cumsum([polynomial_count(cell) for cell in steps.mesh])[:-1]
        for ends, step in zip(pairwise(steps.times.tolist()), steps.coefficients, strict=True):
            series = np.stack([own[chosen] for own in step], axis=1)
            series = series.reshape(-1, *series.shape[2:])  # (B * fields, degree, polynomials)
            coefficients = []
            for cell, own in zip(steps.mesh, np.split(series, cuts, axis=-1), strict=True):
                dense = np.zeros((*own.shape[:2], *cell.counts))
                dense[:, :, *modes(cell.counts).T] = own
                coefficients.append(np.moveaxis(dense, 1, 1 + self.time).reshape(len(own), -1))
            cells = tuple(self._during(cell, ends, series.shape[1]) for cell in steps.mesh)
            slabs.append(Slab(cells, coefficients))
        return slabs

    def can_unpack(self, slab: Slab) -> bool:
        return not isinstance(slab.cells, Grid) and slab.cells[0].full

    def unpack(self, slab: Slab) -> Steps[Cells]:
        cells, series = [], []
        for cell, own in zip(slab.cells, slab.coefficients, strict=True):
            low, high = (np.delete(corner, self.time) for corner in (cell.low, cell.high))
            counts = self._section.spatial(cell.counts)
            cells.append(replace(cell, low=low, high=high, counts=counts, full=False))
            dense = np.moveaxis(own.reshape(-1, *cell.counts), 1 + self.time, 1)
            series.append(dense[:, :, *modes(counts).T])
        times = np.array([corner[self.time] for corner in slab.box])
        return Steps(tuple(cells), times, [list(np.concatenate(series, axis=-1)[:, None])])
