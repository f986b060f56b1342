"""Handing a slab's cells on to the next, less the resolution that they no longer need."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kp_pinns.spectral.first_mesh import degrees
from kp_pinns.spectral.indicators import Solved
from kp_pinns.spectral.mesh import Cell

# Two cells are joined if their slack exceeds a margin times growth^order, where growth is how much
# wider their parent is. The order is the degree's, up to a bound; an eager mesh takes a low one.
_MARGIN, _HIGHEST_ORDER = 8, 10
_EAGER_MARGIN, _EAGER_ORDER = 2, 4
# Degrees are dropped if the slack exceeds this margin even for the degrees below the tail.
_DEGREE_MARGIN, _CUT_DEGREE_MARGIN = 10, 3


class _Spare(NamedTuple):
    """A cell, how many times its error along each axis could grow, and its tails' decay."""

    cell: Cell
    slack: np.ndarray
    decay: np.ndarray | None  # Unknown once cells are joined.


def _joined(parent: Cell, a: _Spare, b: _Spare, frozen: int | None, eager: bool) -> _Spare | None:
    """Return the parent of two cells, if it would still meet the tolerance."""
    space = np.arange(len(parent.counts)) != frozen
    apart = (a.cell.high <= b.cell.low) | (b.cell.high <= a.cell.low)
    axis = int(np.argmax(apart & space))
    growth = parent.half[axis] / max(a.cell.half[axis], b.cell.half[axis])
    slack = np.minimum(a.slack, b.slack)
    if eager:
        slack = np.where(space if parent.cut else apart, slack / growth**_EAGER_ORDER, slack)
        enough = slack[space].min() > _EAGER_MARGIN
    else:
        order = min(a.cell.counts[axis] - 2, _HIGHEST_ORDER)
        enough = not parent.cut and slack[axis] > _MARGIN * growth**order
    counts = tuple(np.maximum(a.cell.counts, b.cell.counts).tolist())
    return _Spare(replace(parent, counts=counts), slack, None) if enough else None


def _merged(spares: list[_Spare], frozen: int | None, eager: bool) -> list[_Spare]:
    families: dict[Cell | None, list[_Spare]] = {}
    for spare in spares:
        families.setdefault(spare.cell.parent, []).append(spare)
    found = []
    for parent, members in families.items():
        joined = None
        if parent and len(members) == 2:
            joined = _joined(parent, members[0], members[1], frozen, eager)
        found += [joined] if joined else members
    return found


def coarsened(solved: Solved, tolerance: float | np.ndarray, frozen: int | None) -> list[Cell]:
    """Return the cells with less resolution wherever they have far more than they need.

    They stay as they are along the `frozen` axis.
    """
    context = solved.system.context
    limits, d, eager = degrees(context), context.dimension, context.settings.coarsens_eagerly
    slacks = tolerance / np.maximum(solved.tails * solved.factors.reach[:, None], 1e-17)
    spares = list(map(_Spare, solved.slab.cells, slacks, solved.decay))
    for _ in range(d - (frozen is not None) if eager else 1):  # Once for each axis of space.
        spares = _merged(spares, frozen, eager)
    cells, space = [], np.arange(d) != frozen
    for cell, slack, decay in spares:
        if decay is None or (cell.cut and not eager):
            spare = np.zeros(d, bool)
        elif cell.cut:  # Its axes cannot be told apart.
            spare = space & ((slack * np.sqrt(decay))[space].min() > _CUT_DEGREE_MARGIN)
        else:
            spare = space & (slack * decay > _DEGREE_MARGIN)
        fewer = np.maximum(np.array(cell.counts) - limits.step * spare, limits.first)
        cells.append(replace(cell, counts=tuple(fewer.tolist())))
    return cells
