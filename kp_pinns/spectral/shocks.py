"""Noticing a shock, which polynomials cannot follow and no refinement resolves.

In first-order equations A u_t + B u_x = f, the eigenvalues of A^-1 B are the characteristics'
speeds. Where one of them falls across a thin front, the characteristics run into each other.
"""

from __future__ import annotations

import numpy as np

from kp_pinns.problem import Estimates, Lineariser
from kp_pinns.spectral.context import Context
from kp_pinns.spectral.mesh import corners
from kp_pinns.spectral.polynomials import Slab

_THIN = 2e-3  # Of an axis: the half-width of a front. Cells so narrow take seconds to reach.
_STRONG = 0.5  # Of the largest change across such a width. A weaker one may be Gibbs's ripple.
_SOON = 0.1  # Of the time that is left. Characteristics that meet later may yet be damped.


def _speeds(
    context: Context, estimates: Estimates, points: np.ndarray, values: np.ndarray, axis: int
) -> np.ndarray:
    """Return the speeds along an axis, (N, fields), in order, where the fields have `values`."""
    assert context.structure.time is not None
    stated, count = context.stated, context.field_count
    equation = Lineariser(stated.equation, stated.geometry, stated.constants, points)
    slopes = equation(lambda d: values[d[0]] * (not any(d[1])), estimates).by_field
    matrices = np.zeros((context.dimension, len(points), count, count))
    for (field, index), slope in slopes.items():
        if any(index):
            matrices[int(np.argmax(index)), :, :, field] = slope[:count].T
    by_time, by_space = np.nan_to_num(matrices[[context.structure.time[0], axis]], False, 0, 0, 0)
    return np.sort(np.linalg.eigvals(np.linalg.pinv(by_time) @ by_space).real, axis=1)


def shock_in(
    context: Context, estimates: Estimates, slab: Slab, scales: np.ndarray, end: float
) -> np.ndarray | None:
    """Return the place of a shock in a slab of a march towards `end`, if it has one."""
    structure = context.structure
    if structure.linear or not structure.time or structure.orders.max() > 1:
        return None
    (lows, highs), time = corners(slab.cells), structure.time[0]
    now = min(lows[0, time], highs[0, time], key=lambda at: abs(at - end))
    zero = [(0,) * context.dimension]
    for axis in set(range(context.dimension)) - {time}:
        reach = _THIN * np.ptp(context.box[:, axis]) * np.eye(context.dimension)[axis]
        points = ((lows + highs) / 2)[(highs - lows)[:, axis] < 2 * reach[axis]]
        if not len(points):
            continue
        points[:, time] = now
        sides = [(points + sign * reach).clip(*context.box) for sign in (-1, 1)]
        below, above = (context.jets([slab], side, zero)[:, 0] for side in sides)
        changes = (np.abs(above - below) / scales[:, None]).max(0)
        first, second = (_speeds(context, estimates, points, u, axis) for u in (below, above))
        closing = ((first - second) * (end - now)).max(1)
        meets = (changes >= _STRONG * changes.max()) & (_SOON * closing > 2 * reach[axis])
        if meets.any():
            return np.asarray(points[meets][changes[meets].argmax()])
    return None
