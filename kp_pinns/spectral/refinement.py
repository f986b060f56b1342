"""hp-refinement: higher degrees where the solution is smooth, and smaller cells where it is not."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kp_pinns.spectral.basis import modes, restate
from kp_pinns.spectral.context import Context
from kp_pinns.spectral.first_mesh import (
    crosses,
    degrees,
    halves,
    most_central,
    planes_through,
    touches,
)
from kp_pinns.spectral.grids import Grid
from kp_pinns.spectral.indicators import Solved
from kp_pinns.spectral.mesh import Cell
from kp_pinns.spectral.polynomials import Slab
from kp_pinns.spectral.settings import Degrees

_SMOOTH_DECAY = 0.05  # If four degrees shrink a tail by this much, more degrees beat smaller cells.
# Geometric grading: a split moves from the middle towards a singularity, by a share of the
# half-width. It is seen in the coefficients if neighbouring ones correlate by more than this.
_TOWARDS_SINGULARITY, _SINGULAR_CORRELATION = 0.5, 0.45
_TOWARDS_CORNER = 0.4  # The same share in a cut cell, whose coefficients show nothing.
_STEPPED_CHECK = {2: 3, 3: 2, 4: 2}  # The degrees that a check adds to steps, by coordinates.
_CHECK_GRADING = 0.3  # A check splits so far from a singular point to its cell's middle.


def _plane(solved: Solved, k: int, axis: int) -> float:
    """Return where to split: near an end if something singular sits there, or else in the middle.

    Coefficients that decay slowly have one sign for a singularity at the high end, and alternate
    for one at the low end.
    """
    cell, corners = solved.slab.cells[k], solved.system.context.features.corners
    if len(found := planes_through(cell, [corners], axis)):
        return most_central(cell, axis, found)
    low, half = cell.low[axis], cell.half[axis]
    if cell.cut:
        ends = np.nan_to_num(cell.local(corners[touches(cell, corners), axis], axis))
        return float(low + half + _TOWARDS_CORNER * half * (ends.mean() if len(ends) else 0))
    coefficients = solved.slab.coefficients[k] / solved.scales[:, None]
    dense = np.zeros((len(coefficients), *cell.counts))
    dense[(slice(None), *modes(cell.counts).T)] = coefficients
    upper = np.moveaxis(dense, axis + 1, 0)[cell.counts[axis] // 2 :]
    correlation = np.sum(upper[1:] * upper[:-1]) / max(np.sum(upper**2), 1e-300)
    side = np.sign(correlation) if abs(correlation) > _SINGULAR_CORRELATION else 0
    return float(low + half * (1 + _TOWARDS_SINGULARITY * side))


def _split(context: Context, cells: list[Cell], axis: int, at: float) -> list[Cell]:
    found: list[Cell] = []
    for cell in cells:  # One that has shrunk to its material may end short of the plane.
        found += halves(context, cell, axis, at) if crosses(cell, axis, at) else [cell]
    return found


def _refined_cell(solved: Solved, k: int, marked: np.ndarray, limits: Degrees) -> list[Cell]:
    context, old = solved.system.context, solved.slab.cells[k]
    parts, counts = [old], list(old.counts)
    for axis in np.flatnonzero(marked).tolist():
        if solved.decay[k, axis] < _SMOOTH_DECAY and counts[axis] < limits.most:
            counts[axis] = min(counts[axis] + limits.step, limits.most)
        elif context.settings.splits_cells and old.can_split(axis):
            parts = _split(context, parts, axis, _plane(solved, k, axis))
            if not old.cut and counts[axis] > limits.first:  # The parts need fewer degrees.
                counts[axis] = max(counts[axis] - limits.step, limits.first)
    if parts == [old] and tuple(counts) == old.counts:
        return parts
    return [replace(part, counts=tuple(counts)) for part in parts]


def _restated(slab: Slab, parts: Sequence[Sequence[Cell]]) -> Slab:
    """Return the same function, with each cell replaced by its `parts`."""
    cells, coefficients = [], []
    for old, values, own in zip(slab.cells, slab.coefficients, parts, strict=True):
        cells += list(own)
        coefficients += [values if part is old else restate(values, old, part) for part in own]
    return Slab(tuple(cells), coefficients)


def refine(solved: Solved, marked: np.ndarray) -> Slab | None:
    """Return the same function, refined along the `marked` axes, (cells, d), if any can be."""
    limits = degrees(solved.system.context)
    parts = [_refined_cell(solved, k, axes, limits) for k, axes in enumerate(marked)]
    finer = _restated(solved.slab, parts)
    return None if finer.cells == solved.slab.cells else finer


def halved(context: Context, slab: Slab) -> Slab:
    """Return the same function with each cell in four equal parts, on a line or in a plane."""
    axes = (0, 0) if context.dimension == 1 else (0, 1)
    every = []
    for cell in slab.cells:
        parts = [cell]
        for a in axes:
            parts = [half for p in parts for half in halves(context, p, a, p.low[a] + p.half[a])]
        every.append(parts)
    return _restated(slab, every)


def _graded(context: Context, cell: Cell) -> list[Cell]:
    """Return a cell, split close to each singular point on it."""
    parts = [cell]
    for point in context.features.pivots[0]:
        if not touches(cell, point):
            continue
        for a in np.flatnonzero(~np.isnan(point)).tolist():
            near = [part for part in parts if touches(part, point) and part.can_split(a)]
            at = point[a] + _CHECK_GRADING * (cell.low[a] + cell.half[a] - point[a])
            parts = [part for part in parts if part not in near] + _split(context, near, a, at)
    return parts


def enriched(context: Context, slab: Slab) -> Slab:
    """Return the same function with higher degrees, and so at other points, for a check.

    Degrees alone remove too little of the error at a singular point, so cells shrink there too.
    """
    more, every = degrees(context).check, []
    if isinstance(grid := slab.cells, Grid):
        counts = tuple(count + _STEPPED_CHECK[context.dimension] for count in grid.counts)
        return Slab(
            replace(grid, counts=counts), grid.padded(np.asarray(slab.coefficients), counts)
        )
    if slab.cells[0].full:
        more = _STEPPED_CHECK[context.dimension]
        richer = [[replace(c, counts=tuple(n + more for n in c.counts))] for c in slab.cells]
        return _restated(slab, richer)
    if context.is_ordinary_march:  # All cells are alike, and may be very many.
        counts = (slab.cells[0].counts[0] + more,)
        cells = tuple(Cell(cell.low, cell.high, counts) for cell in slab.cells)
        return Slab(cells, np.pad(slab.coefficients, [(0, 0), (0, 0), (0, more)]))
    for cell in slab.cells:
        parts = _graded(context, cell) if context.settings.grades_check else [cell]
        counts = tuple(count + more for count in cell.counts)
        every.append([replace(part, counts=counts) for part in parts])
    return _restated(slab, every)
