"""The state that the initial conditions give."""

from __future__ import annotations

import numpy as np

from kp_pinns.problem import Estimates, Linearisation, Lineariser, Term
from kp_pinns.spectral.context import Context
from kp_pinns.spectral.newton import Unsolved
from kp_pinns.spectral.polynomials import Jets, values_of

_MOST_ITERATIONS, _SETTLED = 30, 1e-13  # Of Newton's method; the second is a relative step.
_WORK_PER_VALUE = 1e3


def initial_terms(context: Context) -> list[Term]:
    """Return the conditions on the initial face."""
    assert context.structure.time is not None
    time = context.structure.time[0]
    return [term for term in context.terms[1:] if term.target is None and term.fixed == (time,)]


def gives_state(context: Context) -> bool:
    """Say whether those can be solved point by point: they ask only for the state."""
    assert context.structure.time is not None
    time, orders = context.structure.time[0], context.structure.orders
    return all(
        not term.part and sum(index) == index[time] < orders[field, time]
        for term in initial_terms(context)
        for field, index in term.formula.derivatives.values()
    )


def _augmented(linear: Linearisation, asked: list[tuple[int, int]]) -> np.ndarray:
    """Return (N, rows, columns): the slopes by what is `asked`, the values, and the unknowns'."""
    assert linear.by_unknown is not None
    slopes = np.zeros((len(asked), *linear.values.shape))
    for (field, index), slope in linear.by_field.items():
        slopes[asked.index((field, sum(index)))] = slope
    return np.concatenate([slopes, linear.values[None], linear.by_unknown().transpose(2, 0, 1)]).T


def _eliminated(rows: np.ndarray, count: int) -> np.ndarray:
    """Solve each point's rows, whose first `count` columns are the matrix."""
    if rows.shape[1] != count or not np.isfinite(rows).all():
        raise np.linalg.LinAlgError
    if count == 1:
        return np.asarray(rows[..., 1:] / rows[..., :1])
    return np.linalg.solve(rows[..., :count], rows[..., count:])


def initial_state(
    context: Context, estimates: Estimates, guess: Jets | None, batch: int, points: np.ndarray
) -> np.ndarray:
    """Return the state at some points, and `batch` of its derivatives by the unknowns.

    Its shape is (top + 1, 1 + batch, fields, N).
    """
    assert context.structure.time is not None
    stated, orders = context.stated, context.structure.orders[:, context.structure.time[0]]
    asked = [(field, n) for field, order in enumerate(orders.tolist()) for n in range(order)]
    fields, derivatives = np.transpose(asked)
    state = np.zeros((orders.max() + 1, 1 + estimates.size, len(orders), len(points)))
    state[0, 0] = values_of(guess, points) if guess else context.offsets[:, None]
    conditions = [
        Lineariser(term.formula, stated.geometry, stated.constants, points, term.normals)
        for term in initial_terms(context)
    ]
    for _ in range(_MOST_ITERATIONS):
        context.meter.spend(_WORK_PER_VALUE * state.size)
        linear = [own(lambda d: state[sum(d[1]), 0, d[0]], estimates) for own in conditions]
        rows = np.concatenate([_augmented(own, asked) for own in linear], axis=1)
        try:
            found = _eliminated(rows, len(asked))
        except np.linalg.LinAlgError:
            break
        state[derivatives, 0, fields] -= found[..., 0].T
        state[derivatives, 1:, fields] = -found[..., 1:].transpose(1, 2, 0)
        sizes = np.abs(state[derivatives, 0, fields]).max(1)
        is_exact = context.structure.linear and not estimates.size
        if is_exact or (np.abs(found[..., 0]).max(0) <= _SETTLED * sizes).all():
            return state[:, : 1 + batch]
    raise Unsolved("the initial conditions could not be solved")
