"""Noticing a shock, which polynomials cannot follow and no refinement resolves.

In first-order equations A u_t + B u_x = f, the eigenvalues of A^-1 B are the characteristics'
speeds. Where one of them falls across a thin front, the characteristics run into each other.
"""

from __future__ import annotations

import numpy as np

from kp_pinns.problem import Estimates, Lineariser
from kp_pinns.spectral.context import Context
from kp_pinns.spectral.mesh import corners
from kp_pinns.spectral.newton import Unsolved
from kp_pinns.spectral.polynomials import Slab

_THIN = 2e-3  # Of an axis: the half-width of a front. Cells so narrow take seconds to reach.
_STRONG = 0.5  # Of the largest change across such a width. A weaker one may be Gibbs's ripple.
_SOON = 0.1  # Of the time that is left. Characteristics that meet later may yet be damped.
_VISCOSITY = (
    "Polynomials cannot follow a jump. Add a small viscosity to each equation, such as "
    "- 1e-3 * u_xx with your own scale, and the boundary conditions that it calls for."
)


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


def may_shock(context: Context) -> bool:
    """Say whether an initial-value problem is nonlinear, and of the first order."""
    return not context.structure.linear and bool(context.structure.orders.max() == 1)


def refuse_shock(
    context: Context, estimates: Estimates, slab: Slab, scales: np.ndarray, end: float
) -> None:
    """End a march towards `end` if one of its slabs has a shock."""
    assert context.structure.time is not None
    (lows, highs), time = corners(slab.cells), context.structure.time[0]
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
            place = zip(
                context.geometry.bounds, points[meets][changes[meets].argmax()], strict=True
            )
            where = ", ".join(f"{name} = {x:.3g}" for name, x in place)
            raise Unsolved(f"a shock forms near {where}", _VISCOSITY, final=True)
