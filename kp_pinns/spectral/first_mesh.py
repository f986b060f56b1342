"""A first mesh: as few cells as will see every feature of the problem."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from kp_pinns.control import keep_to_budget
from kp_pinns.spectral.basis import modes
from kp_pinns.spectral.context import Context
from kp_pinns.spectral.features import Features
from kp_pinns.spectral.mesh import Cell
from kp_pinns.spectral.quadrature import fitted
from kp_pinns.spectral.settings import Degrees
from kp_pinns.spectral.system import least_bytes

_FIRST_OF_MANY = 9  # The most polynomials that a first cell of four or more axes has along each.
_MORE_IF_ALONE = 2  # On the unknowns of a cell that has neither neighbours nor a background.
_ON_FACE = 1e-6  # A plane this close to a face, over the cell's half-width, is that face.
_TOO_WIDE = 1.3  # A cell may be so much wider than a feature asks, to spare a split.
_MOST_OFF_CENTRE = 0.6  # A split at a feature's edge leaves each part a fifth of the cell.


def _highest_count(context: Context, unknowns: float) -> int:
    """Return the polynomials along each of many axes that a cell of so many unknowns may have."""
    count, margin = 2, context.settings.degree_margin
    while context.field_count * len(modes((count + margin,) * context.dimension)) <= unknowns:
        count += 1
    return count


def degrees(context: Context) -> Degrees:
    """Return the degrees of a problem's cells."""
    settings, fields = context.settings, context.field_count
    if settings.degrees is None:
        first = most = _highest_count(context, settings.most_unknowns)
        if not context.background and not settings.splits_cells:
            most = _highest_count(context, _MORE_IF_ALONE * settings.most_unknowns)
        # A check adds two degrees: one would add nothing to an even or an odd solution.
        return Degrees(first=min(first, _FIRST_OF_MANY), most=most, step=2, check=2)
    usual = settings.degrees
    if settings.loose_degrees and context.goal >= settings.loose_goal:
        usual = settings.loose_degrees
    if fields > 1:
        # A cell costs the cube of its unknowns. But at a low degree, least squares keeps a
        # constraint between fields poorly, such as that a flow loses no mass.
        first = settings.degrees.first if settings.systems_start_high else usual.first
        usual = usual._replace(first=first, most=max(usual.most - usual.step, first + usual.step))
    order = int(context.structure.orders.max())
    return usual._replace(first=max(usual.first, order + settings.above_order))


def touches(cell: Cell, points: np.ndarray) -> np.ndarray:
    """Return whether each point, (..., d), lies in or on a cell. One runs on where it is NaN."""
    keep_to_budget()  # Every loop over cells and singular points comes by here.
    return np.asarray(~(np.abs((points - cell.low) / cell.half - 1) > 1 + 1e-9).any(-1))


def crosses(cell: Cell, axis: int, planes: Any) -> Any:
    """Return whether each plane across an axis passes through the inside of a cell."""
    return np.abs(cell.local(planes, axis)) < 1 - _ON_FACE


def most_central(cell: Cell, axis: int, planes: np.ndarray) -> float:
    """Return the plane that is nearest to a cell's middle."""
    return float(planes[np.abs(planes - (cell.low[axis] + cell.half[axis])).argmin()])


def planes_through(cell: Cell, pivots: Sequence[np.ndarray], axis: int) -> np.ndarray:
    """Return the planes inside a cell through the first of these sets of points that has any."""
    for points in pivots:
        found = points[touches(cell, points), axis]
        found = found[crosses(cell, axis, found)]
        if len(found) and cell.can_split(axis):
            return found
    return np.empty(0)


def halves(context: Context, cell: Cell, axis: int, at: float) -> list[Cell]:
    """Return those of a cell's two parts that hold any of its material."""
    return [part for half in cell.split(axis, at) if (part := fitted(context.geometry, half))]


def _pieces(cell: Cell, features: Features) -> int:
    """Return into how many boxes the breaks part a cell."""
    triples = zip(features.breaks, cell.low, cell.high, strict=True)
    return math.prod(1 + int(np.sum((at > low) & (at < high))) for at, low, high in triples)


def _at_break(cell: Cell, features: Features) -> tuple[int, float] | None:
    for axis, planes in enumerate(features.breaks):
        inside = planes[(planes > cell.low[axis]) & (planes < cell.high[axis])]
        if len(inside):
            return axis, most_central(cell, axis, inside)
    return None


def _at_singular_point(cell: Cell, features: Features) -> tuple[int, float] | None:
    pivots = features.pivots if cell.cut else features.pivots[:1]
    for axis in np.argsort(-cell.half / features.lengths).tolist():
        if len(found := planes_through(cell, pivots, axis)):
            return axis, most_central(cell, axis, found)
    return None


def _at_narrow_place(cell: Cell, features: Features) -> tuple[int, float] | None:
    meeting = features.meeting(cell.low, cell.high)
    excess = 2 * cell.half / features.widths[meeting]
    worst = excess.max(0, initial=0)
    for a in np.argsort(-worst, kind="stable").tolist():
        if worst[a] > _TOO_WIDE and cell.can_split(a):
            narrow = meeting[excess[:, a] > _TOO_WIDE]
            edges = cell.local(np.append(features.lows[narrow, a], features.highs[narrow, a]), a)
            edges = edges[np.abs(edges) < 1 - 1e-9]
            nearest = edges[np.abs(edges).argmin()] if len(edges) else 0.0
            off_centre = np.clip(nearest, -_MOST_OFF_CENTRE, _MOST_OFF_CENTRE)
            return int(a), float(cell.low[a] + cell.half[a] + cell.half[a] * off_centre)
    return None


def respecting(context: Context, cells: Iterable[Cell], time: int | None = None) -> list[Cell]:
    """Return the cells, split until they respect every feature along all axes but `time`."""
    features = context.features if time is None else context.features.without(time)
    done, waiting, memory = [], list(cells)[::-1], 0.0
    for cell in (cell for cell in waiting if not cell.cut):  # Refuse a long table at once.
        context.meter.reserve(_pieces(cell, features) * least_bytes(context, cell))
    while waiting:
        keep_to_budget()
        cell = waiting.pop()
        plane = (
            _at_break(cell, features)
            or _at_singular_point(cell, features)
            or _at_narrow_place(cell, features)
        )
        if plane:
            waiting += halves(context, cell, *plane)[::-1]
        else:
            done.append(cell)
            memory += least_bytes(context, cell)
            context.meter.reserve(memory)
    return done


def first_cells(context: Context) -> list[Cell]:
    """Return one cell for each material."""
    geometry, limits = context.geometry, degrees(context)
    counts = dict.fromkeys(geometry.bounds, limits.first)
    # With fewer points than an unknown function has values, that could hide between them.
    for curve in context.curves.values():
        for name, count in zip(curve.stated.arguments, curve.weights.shape, strict=True):
            if name in counts:
                counts[name] = max(counts[name], min(count + 2, limits.most))
    low, high = context.box
    whole = Cell(low, high, tuple(counts.values()), cut=not geometry.plain)
    cells = (fitted(geometry, replace(whole, material=m)) for m in range(len(geometry.members)))
    return [cell for cell in cells if cell]
