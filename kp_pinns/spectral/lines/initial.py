"""The state that the initial conditions give."""

from __future__ import annotations

import numpy as np

from kp_pinns.problem import Estimates, Lineariser, grid_points
from kp_pinns.spectral.context import Context
from kp_pinns.spectral.lines.space import Space
from kp_pinns.spectral.newton import Unsolved
from kp_pinns.spectral.polynomials import Jets, values_of

_MOST_ITERATIONS, _SETTLED = 30, 1e-13  # Of Newton's method; the second is a relative step.


def _at_points(
    context: Context, space: Space, points: np.ndarray, estimates: Estimates, guess: Jets | None
) -> np.ndarray:
    """Solve the conditions point by point. Return (top + 1, 1 + unknowns, fields, N)."""
    layout, stated = space.layout, context.stated
    orders = context.structure.orders[:, layout.time]
    fields, derivatives = np.nonzero(np.arange(orders.max()) < orders[:, None])
    state = np.zeros((orders.max() + 1, 1 + estimates.size, len(orders), len(points)))
    state[0, 0] = values_of(guess, points) if guess else context.offsets[:, None]
    conditions = [
        Lineariser(term.formula, stated.geometry, stated.constants, points, term.normals)
        for term in layout.initial
    ]
    for _ in range(_MOST_ITERATIONS):
        context.meter.spend(1e3 * state.size)
        blocks = []
        for condition in conditions:
            linear = condition(lambda each: state[sum(each[1]), 0, each[0]], estimates)
            assert linear.by_unknown is not None
            slopes = np.zeros((len(state), len(orders), *linear.values.shape))
            for (field, index), slope in linear.by_field.items():
                slopes[sum(index), field] = slope
            sides = [linear.values[None], linear.by_unknown().transpose(2, 0, 1)]
            blocks.append(np.concatenate([slopes[derivatives, fields], *sides]).T)
        rows, count = np.concatenate(blocks, axis=1), len(fields)
        if rows.shape[1] != count or not np.isfinite(rows).all():
            break
        try:
            found = (
                rows[..., 1:] / rows[..., :1]
                if count == 1
                else np.linalg.solve(rows[..., :count], rows[..., count:])
            )
        except np.linalg.LinAlgError:
            break
        state[derivatives, 0, fields] -= found[..., 0].T
        state[derivatives, 1:, fields] = -found[..., 1:].transpose(1, 2, 0)
        sizes = np.abs(state[derivatives, 0, fields]).max(1)
        is_exact = context.structure.linear and not estimates.size
        if is_exact or (np.abs(found[..., 0]).max(0) <= _SETTLED * sizes).all():
            return state
    raise Unsolved("the initial conditions could not be solved")


def initial_state(
    context: Context, space: Space, estimates: Estimates, guess: Jets | None, batch: int
) -> np.ndarray:
    """Return the first state, followed by `batch` of its derivatives by the unknowns."""
    assert context.structure.time is not None
    layout, solved, fields = space.layout, {}, []
    for field, splines in enumerate(space.splines):
        if (key := tuple(splines)) not in solved:  # Fields of like orders have the same nodes.
            axes = [np.array([context.structure.time[1]]), *(own.nodes.ravel() for own in splines)]
            points = grid_points(axes)[:, np.argsort([layout.time, *layout.space])]
            state = _at_points(context, space, points, estimates, guess)[:, : 1 + batch]
            solved[key] = state.reshape(*state.shape[:3], *map(len, axes[1:]))
        fields.append(space.from_samples(solved[key][:, :, field], field))
    return space.vector(fields)
