"""Choosing cells: a first mesh that sees every feature, and finer ones where the error is."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kp_pinns.discretisation import (
    Cell,
    Features,
    Given,
    Piece,
    System,
    Task,
    fitted,
    folded,
    modes,
    restate,
)
from kp_pinns.training.correction.newton import Solved, Unsolved, newton


class Degrees(NamedTuple):
    """Polynomials along an axis: at first, at most, added at a time, and added for a check."""

    first: int
    most: int
    step: int
    check: int


_DEGREES = {1: Degrees(16, 16, 0, 6), 2: Degrees(12, 20, 4, 4), 3: Degrees(9, 15, 3, 2)}
# The best degree grows with the digits wanted, and in three axes a cell costs its ninth power.
_LOOSE, _ROUGHLY = 1e-3, Degrees(7, 11, 2, 2)
_MOST_UNKNOWNS = 2600  # of a cell with four axes
_MOST_CHECKED = 1400  # unknowns in the check of a cell with more
_SMOOTH = 0.05  # If four degrees bring a tail down by this much, more degrees beat smaller cells.
_MOST_LEVELS = 60


def degrees(task: Task) -> Degrees:
    """Return the degrees for a problem's number of coordinates."""
    d, fields = len(task.model.domain), len(task.model.fields)
    if d in _DEGREES:
        usual = _ROUGHLY if d == 3 and task.goal >= _LOOSE else _DEGREES[d]
        if d > 1 and fields > 1:  # A cell costs the cube of its unknowns.
            usual = usual._replace(most=usual.most - usual.step)
        return usual._replace(
            first=max(usual.first, int(task.structure.orders.max()) + 5 + (d < 3))
        )
    most, (more, limit) = 2, (2, _MOST_UNKNOWNS) if d == 4 else (3, _MOST_CHECKED)
    while fields * len(modes((most + more,) * d)) <= limit:
        most += 1
    # A check adds two degrees: one would add nothing to an even or an odd solution.
    return Degrees(min(most, 9), most, 2, 2)


def _touches(cell: Cell, points: np.ndarray) -> np.ndarray:
    """Return whether each point, (..., d), lies in or on a cell. One runs on where it is NaN."""
    return np.asarray(~(np.abs((points - cell.low) / cell.half - 1) > 1 + 1e-9).any(-1))


def _planes_through(cell: Cell, pivots: Sequence[np.ndarray], axis: int) -> np.ndarray:
    """Return the planes inside a cell through the first of these sets of points that has any."""
    for points in pivots:
        found = points[_touches(cell, points), axis]
        found = found[np.abs(cell.local(found, axis)) < 1 - 1e-6]
        if len(found) and cell.can_split(axis):
            return found
    return np.empty(0)


def _halves(task: Task, cell: Cell, axis: int, at: float) -> list[Cell]:
    """Return those of a cell's two parts that hold any of its material."""
    return [part for half in cell.split(axis, at) if (part := fitted(task.model.geometry, half))]


def _cut(cell: Cell, features: Features) -> tuple[int, float] | None:
    """Return a plane at which to split a cell that a feature could hide in."""
    middle = cell.low + cell.half
    for a, planes in enumerate(features.breaks):
        inside = planes[(planes > cell.low[a]) & (planes < cell.high[a])]
        if len(inside):
            return a, float(inside[np.abs(inside - middle[a]).argmin()])
    for a in np.argsort(-cell.half / features.lengths).tolist():
        if len(found := _planes_through(cell, features.pivots[: 1 + cell.cut], a)):
            return a, float(found[np.abs(found - middle[a]).argmin()])
    meeting = features.meeting(cell.low, cell.high)
    excess = 2 * cell.half / features.widths[meeting]
    worst = excess.max(0, initial=0)
    for a in np.argsort(-worst, kind="stable").tolist():
        if worst[a] > 1.3 and cell.can_split(a):
            narrow = meeting[excess[:, a] > 1.3]
            edges = cell.local(np.append(features.lows[narrow, a], features.highs[narrow, a]), a)
            edges = edges[np.abs(edges) < 1 - 1e-9]
            nearest = edges[np.abs(edges).argmin()].clip(-0.6, 0.6) if len(edges) else 0
            return int(a), float(middle[a] + cell.half[a] * nearest)
    return None


def respecting(task: Task, cells: Iterable[Cell], time: int | None = None) -> list[Cell]:
    """Return the cells, split until they respect every feature along all axes but `time`."""
    features = task.features if time is None else task.features.without(time)
    done, waiting = [], list(cells)[::-1]
    while waiting:
        cell = waiting.pop()
        if plane := _cut(cell, features):
            waiting += _halves(task, cell, *plane)[::-1]
        else:
            done.append(cell)
    return done


def first_cells(task: Task) -> list[Cell]:
    """Return one cell for each material."""
    counts = dict.fromkeys(task.model.domain, degrees(task).first)
    # With fewer points than an unknown function has values, that could hide between them.
    for curve in task.model.curves.values() if len(counts) > 1 else ():
        for name, count in zip(curve.stated.arguments, curve.weights.shape, strict=True):
            if name in counts:
                counts[name] = max(counts[name], min(count + 2, degrees(task).most))
    geometry, (low, high) = task.model.geometry, task.box
    whole = Cell(low, high, tuple(counts.values()), cut=not geometry.plain)
    cells = (fitted(geometry, replace(whole, material=m)) for m in range(len(geometry.members)))
    return [cell for cell in cells if cell]


def _plane(solved: Solved, k: int, axis: int) -> float:
    """Return where to split: near an end if something singular sits there, or else in the middle.

    Coefficients that decay slowly have one sign for a singularity at the high end, and alternate
    for one at the low end.
    """
    cell, coefficients, scales = solved.piece.cells[k], solved.piece.coefficients[k], solved.scales
    corners, middle = solved.system.task.features.corners, cell.low[axis] + cell.half[axis]
    if len(found := _planes_through(cell, [corners], axis)):
        return float(found[np.abs(found - middle).argmin()])
    if cell.cut:
        ends = np.nan_to_num(cell.local(corners[_touches(cell, corners), axis], axis))
        return float(middle + 0.4 * cell.half[axis] * (ends.mean() if len(ends) else 0))
    dense = np.zeros((len(coefficients), *cell.counts))
    dense[(slice(None), *modes(cell.counts).T)] = coefficients / scales[:, None]
    upper = np.moveaxis(dense, axis + 1, 0)[cell.counts[axis] // 2 :]
    likeness = np.sum(upper[1:] * upper[:-1]) / max(np.sum(upper**2), 1e-300)
    return float(
        cell.low[axis] + cell.half[axis] * (1 + 0.5 * np.sign(likeness) * (abs(likeness) > 0.45))
    )


def wanting(solved: Solved, tolerance: float) -> np.ndarray:
    """Return along which axes each cell needs more resolution, (cells, d)."""
    over = solved.errors > max(tolerance, 1e-3 * solved.errors.max())
    wanted = over[:, None] & (solved.tails >= 0.2 * solved.tails.max(1, keepdims=True))
    # Least squares moves a corner's error into the smallest cell there, so all shrink together.
    task, cells = solved.system.task, solved.piece.cells
    for corner in task.features.corners:
        axes = np.flatnonzero(~np.isnan(corner))
        around = np.flatnonzero([_touches(cell, corner) for cell in cells])
        if len(axes) > 1 and wanted[np.ix_(around, axes)].any():
            halves = solved.system.halves[np.ix_(around, axes)]
            halves = halves / task.model.geometry.lengths[axes]
            wanted[np.ix_(around, axes)] = halves > 0.3 * halves.max()
    return wanted


def _split(task: Task, cells: list[Cell], axis: int, at: float) -> list[Cell]:
    found: list[Cell] = []
    for cell in cells:  # One that has shrunk to its material may end short of the plane.
        found += _halves(task, cell, axis, at) if abs(cell.local(at, axis)) < 1 - 1e-6 else [cell]
    return found


def refined(solved: Solved, wanted: np.ndarray) -> Piece | None:
    """Return the same function on cells with the `wanted` resolution, or None if there are none."""
    piece, limits = solved.piece, degrees(solved.system.task)
    cells, coefficients, changed = [], [], False
    for k, (old, values) in enumerate(zip(piece.cells, piece.coefficients, strict=True)):
        parts, counts = [old], list(old.counts)
        for a in np.flatnonzero(wanted[k]).tolist():
            if solved.decay[k, a] < _SMOOTH and counts[a] < limits.most:
                counts[a] = min(counts[a] + limits.step, limits.most)
            elif len(counts) <= 4 and old.can_split(a):
                parts = _split(solved.system.task, parts, a, _plane(solved, k, a))
                counts[a] = max(
                    min(limits.first, counts[a]), counts[a] - limits.step * (not old.cut)
                )
        if parts != [old] or tuple(counts) != old.counts:
            parts, changed = [replace(part, counts=tuple(counts)) for part in parts], True
        cells += parts
        coefficients += [values if part is old else restate(values, old, part) for part in parts]
    return Piece(tuple(cells), coefficients, piece.on_network) if changed else None


def _graded(task: Task, cell: Cell) -> list[Cell]:
    """Return a plane cell, split close to each singular point on it."""
    parts = [cell]
    for point in task.features.pivots[0] if len(cell.counts) == 2 else ():
        for a in np.flatnonzero(~np.isnan(point)).tolist() if _touches(cell, point) else ():
            near = [part for part in parts if _touches(part, point) and part.can_split(a)]
            at = point[a] + 0.3 * (cell.low[a] + cell.half[a] - point[a])
            parts = [part for part in parts if part not in near] + _split(task, near, a, at)
    return parts


def enriched(task: Task, piece: Piece) -> Piece:
    """Return the same function with higher degrees, and so at other points, for a check.

    Degrees alone remove too little of the error at a singular point, so cells shrink there too.
    """
    more, cells, coefficients = degrees(task).check, [], []
    for old, values in zip(piece.cells, piece.coefficients, strict=True):
        for part in _graded(task, old):
            cells.append(replace(part, counts=tuple(n + more for n in old.counts)))
            coefficients.append(restate(values, old, cells[-1]))
    return Piece(tuple(cells), coefficients, piece.on_network)


def resolve(task: Task, piece: Piece, given: Given, tolerance: float) -> Sequence[Piece]:
    """Solve on a piece's cells and refine them, until they meet `tolerance` or work runs short."""
    floors = np.zeros(len(task.model.fields))
    worst: list[float] = []
    for _ in range(_MOST_LEVELS):
        before = task.meter.spent
        system = System(task, piece.cells, piece.on_network)
        try:
            solved = newton(system, piece.coefficients, given, tolerance, floors)
        except Unsolved:
            if worst or len(piece.cells) > 16 or len(task.model.domain) > 2:
                raise
            piece = _halved(task, piece)  # So coarse a mesh may have no solution.
            continue
        if piece.on_network and not task.network_leads and not solved.network_helps:
            piece = folded(task, solved.piece)
            continue
        worst.append(solved.errors.max())
        stalled = len(worst) > 8 and min(worst[-6:]) > 0.7 * min(worst[:-6])
        stalled |= len(worst) > 1 and worst[-1] < 1e-11 and worst[-1] > 0.5 * worst[-2]
        if worst[-1] <= tolerance or stalled or task.meter.left < 7 * (task.meter.spent - before):
            break
        finer = refined(solved, wanting(solved, tolerance))
        if finer is None:
            break
        piece = finer
    return [replace(solved.piece, worst=solved.errors.max())]


def _halved(task: Task, piece: Piece) -> Piece:
    cells, coefficients = [], []
    for old, values in zip(piece.cells, piece.coefficients, strict=True):
        parts = [old]
        for a in np.tile(np.arange(len(old.counts)), 3 - len(old.counts)):
            parts = [half for p in parts for half in _halves(task, p, a, p.low[a] + p.half[a])]
        cells += parts
        coefficients += [restate(values, old, part) for part in parts]
    return Piece(tuple(cells), coefficients, piece.on_network)
