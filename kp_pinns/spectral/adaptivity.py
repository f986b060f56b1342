"""The adaptive loop: solve, estimate, mark, refine."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kp_pinns.spectral.context import Context
from kp_pinns.spectral.indicators import Solved
from kp_pinns.spectral.newton import Unsolved, newton
from kp_pinns.spectral.polynomials import Slab
from kp_pinns.spectral.refinement import halved, refine
from kp_pinns.spectral.system import Inputs, System

_MOST_LEVELS = 60  # Halving a cell so often exhausts float64.
_MARK_ABOVE = 1e-3  # Of the worst indicator. Each level costs a solve, so it marks generously.
_AXIS_SHARE = 0.2  # A marked cell is refined along each axis with this share of its worst tail.
# Refinement has stalled when so many levels have not brought the indicator below a share of its
# best before them, of which there must be a few.
_STALL_LEVELS, _STALL_SHARE, _LEVELS_BEFORE = 6, 0.7, 3
_ROUNDING, _ROUNDING_SHARE = 1e-11, 0.5  # Below the first, one level that gains less is enough.
_NEXT_LEVEL_COST = 7  # Of a further level and of its check, over that of the last level.
_COARSE_MESH = 16  # Up to so many cells may be too few for the equations to have a solution.


def mark(errors: np.ndarray, tails: np.ndarray, tolerance: float | np.ndarray) -> np.ndarray:
    """Return along which axes each cell is to be refined, (cells, d), by the maximum strategy."""
    over = errors > np.maximum(tolerance, _MARK_ABOVE * errors.max())
    return over[:, None] & (tails >= _AXIS_SHARE * tails.max(1, keepdims=True))


def has_stalled(worst: Sequence[float]) -> bool:
    """Say whether refinement no longer lowers the worst indicator, given that of each level."""
    if len(worst) > 1 and _ROUNDING_SHARE * worst[-2] < worst[-1] < _ROUNDING:
        return True
    earlier, recent = worst[:-_STALL_LEVELS], worst[-_STALL_LEVELS:]
    return len(earlier) >= _LEVELS_BEFORE and min(recent) > _STALL_SHARE * min(earlier)


def change_from(before: Slab, solved: Solved) -> float:
    """Return how far a solve has moved the fields that it began with, in the relative L2 norm."""
    system, pairs = solved.system, zip(solved.slab.coefficients, before.coefficients, strict=True)
    weights = (solved.factors.volumes**2 / np.diff(system.starts[0]).clip(1))[system.rows[0].owners]
    moved = system.polynomials([new - old for new, old in pairs])
    sizes = np.maximum(solved.state.fields**2 @ weights, np.finfo(float).tiny)
    return float(np.sqrt(moved**2 @ weights / sizes).max())


def solve_adaptively(context: Context, slab: Slab, inputs: Inputs, tolerance: float) -> Slab:
    """Solve on a slab's cells and refine them, until they meet `tolerance` or work runs short."""
    meter, floors = context.meter, np.zeros(context.field_count)
    worst: list[float] = []
    for _ in range(_MOST_LEVELS):
        spent = meter.spent
        system = System(context, slab.cells)
        try:
            solved = newton(system, slab.coefficients, inputs, tolerance, floors)
        except Unsolved:
            if worst or len(slab.cells) > _COARSE_MESH or not context.settings.halves_on_failure:
                raise
            slab = halved(context, slab)
            continue

        worst.append(solved.errors.max())
        affordable = meter.left >= _NEXT_LEVEL_COST * (meter.spent - spent)
        if worst[-1] <= tolerance or has_stalled(worst) or not affordable:
            break
        # A cell at a singular point keeps a large indicator long after it has ceased to matter.
        if len(worst) > 1 and change_from(slab, solved) < inputs.aim:
            break
        finer = refine(solved, mark(solved.errors, solved.tails, tolerance))
        if finer is None:
            break
        slab = finer
    return replace(solved.slab, worst=solved.errors.max())
