"""Checking automatic derivatives against central differences."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from kp_pinns.calculus import differentiator

# Three steps with no common measure, whose differences are not all wrong alike by rounding.
_STEPS = (1e-6, 1e-6 * np.pi**2, 1e-6 * np.pi**4)
_SHIFTS = (*_STEPS, *(-h for h in _STEPS))


def _like(tensor: Tensor) -> Tensor:
    """Return numbers of order one, from a stream that leaves everyone else's alone."""
    return torch.from_numpy(np.random.default_rng(0).uniform(-1, 1, tuple(tensor.shape)))


def _along(function: Callable[[Tensor], Tensor], x: Tensor, step: float, order: int) -> Tensor:
    """Return the derivatives up to `order` on a line through each row of x, (order + 1, rows)."""
    s = torch.full((len(x), 1), step, dtype=torch.float64, requires_grad=True)
    y = function(x + s.view(-1, *[1] * (x.ndim - 1)) * _like(x)).reshape(len(x), -1)
    derivative = differentiator((y * _like(y)).sum(1), s)
    return torch.stack([derivative((k,)) for k in range(order + 1)])


def _differs(slope: Tensor, at: dict[float, Tensor]) -> bool:
    """Tell whether `slope` is further from the differences of `at` than they can be off.

    Points at which the function is not finite are outside its domain, and are not judged.
    """
    differences = torch.stack([(at[h] - at[-h]) / (2 * h) for h in _STEPS])
    judged = differences.isfinite().all(0)
    finest, doubt = differences[0, judged], (differences - differences[0])[:, judged].norm()
    size = at[_STEPS[0]][judged].norm() + finest.norm()
    return not (slope[judged] - finest).norm() <= 10 * doubt + 1e-7 * size


def wrong_order(function: Callable[[Tensor], Tensor], x: Tensor, order: int) -> int | None:
    """Return the lowest order of derivative that is wrong at the rows of x, up to `order`."""
    at = {h: _along(function, x, h, order).detach() for h in (0, *_SHIFTS)}
    for k in range(1, order + 1):
        if _differs(at[0][k], {h: values[k - 1] for h, values in at.items()}):
            return k
    return None


def wrong_gradient(
    function: Callable[[Tensor, Tensor], Tensor], weights: Tensor, x: Tensor, order: int
) -> bool:
    """Tell whether function(weights, x), or a derivative of it, has a wrong gradient."""

    def moved(step: float | Tensor) -> Tensor:
        return _along(lambda x: function(weights + step * _like(weights), x), x, 0, order)

    # At a single point that is not finite, the gradient is not either.
    x = x[function(weights, x).reshape(len(x), -1).isfinite().all(1)]
    if not len(x):
        return False
    at = {h: moved(h).detach().sum(1, keepdim=True) for h in _SHIFTS}
    step = torch.zeros((1, 1), dtype=torch.float64, requires_grad=True)
    slopes = [differentiator(values, step)((1,)).detach() for values in moved(step[0])]
    return any(_differs(slope, {h: at[h][k] for h in at}) for k, slope in enumerate(slopes))
