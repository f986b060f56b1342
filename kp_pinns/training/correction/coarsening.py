"""Handing a slab's cells on to the next, less the resolution that they no longer need."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kp_pinns.discretisation import Cell
from kp_pinns.training.correction.meshing import degrees
from kp_pinns.training.correction.newton import Solved


class _Spare(NamedTuple):
    """A cell, how many times its error along each axis could grow, and its tails' decay."""

    cell: Cell
    slack: np.ndarray
    decay: np.ndarray | None  # Unknown once cells are joined.


def _joined(parent: Cell, a: _Spare, b: _Spare, frozen: int) -> _Spare | None:
    """Return the parent of two cells, if it would still meet the tolerance."""
    space = np.arange(len(parent.counts)) != frozen
    apart = (a.cell.high <= b.cell.low) | (b.cell.high <= a.cell.low)
    axis = int(np.argmax(apart & space))
    growth = parent.half[axis] / max(a.cell.half[axis], b.cell.half[axis])
    slack = np.minimum(a.slack, b.slack)
    if len(space) == 3:  # A cell too many costs more there than one more solve.
        slack = np.where(space if parent.cut else apart, slack / growth**4, slack)
        enough = slack[space].min() > 2
    else:
        enough = not parent.cut and slack[axis] > 8 * growth ** min(a.cell.counts[axis] - 2, 10)
    counts = tuple(np.maximum(a.cell.counts, b.cell.counts).tolist())
    return _Spare(replace(parent, counts=counts), slack, None) if enough else None


def _merged(spares: list[_Spare], frozen: int) -> list[_Spare]:
    families: dict[Cell | None, list[_Spare]] = {}
    for spare in spares:
        families.setdefault(spare.cell.parent, []).append(spare)
    found = []
    for parent, members in families.items():
        twins = len(members) == 2
        joined = _joined(parent, members[0], members[1], frozen) if parent and twins else None
        found += [joined] if joined else members
    return found


def coarsened(solved: Solved, tolerance: float, frozen: int) -> list[Cell]:
    """Return the cells with less resolution wherever they have far more than they need."""
    limits, d = degrees(solved.system.task), solved.tails.shape[1]
    slacks = tolerance / np.maximum(solved.tails * solved.factors.reach[:, None], 1e-17)
    spares = list(map(_Spare, solved.piece.cells, slacks, solved.decay))
    for _ in range(2 if d == 3 else 1):  # once for each axis of space
        spares = _merged(spares, frozen)
    cells, space = [], np.arange(d) != frozen
    for cell, slack, decay in spares:
        if decay is None or (cell.cut and d != 3):
            spare = np.zeros(d, bool)
        elif cell.cut:  # Its axes cannot be told apart.
            spare = space & ((slack * np.sqrt(decay))[space].min() > 3)
        else:
            spare = space & (slack * decay > 10)
        fewer = np.maximum(np.array(cell.counts) - limits.step * spare, limits.first)
        cells.append(replace(cell, counts=tuple(fewer.tolist())))
    return cells
