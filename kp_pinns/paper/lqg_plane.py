"""LQG from its terminal values alone, on the whole plane, where that problem is well posed.

With x = REACH tan(a) and y = REACH tan(b) the plane is a box. The field is w = u - g, which is
bounded and zero at t = 1. On the box's sides every derivative in x and y drops out of the
equation, so they need no condition.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from torch import Tensor, cos, sin, tan

from kp_pinns import Condition, Problem
from kp_pinns.paper import lqg
from kp_pinns.paper.samples import Trained

REACH = 2.0
DOMAIN = {"a": (-math.pi / 2, math.pi / 2), "b": (-math.pi / 2, math.pi / 2), "t": lqg.DOMAIN["t"]}


def _along(angle: Tensor, first: Tensor, second: Tensor, inverse: Tensor) -> tuple[Tensor, Tensor]:
    """Return u's two derivatives along one axis of the plane. `inverse` is 1 / (1 + x^2 + y^2)."""
    slope, g_x = cos(angle) ** 2 / REACH, 2 * REACH * tan(angle) * inverse
    w_xx = slope * (slope * second - sin(2 * angle) / REACH * first)
    return slope * first + g_x, w_xx + 2 * inverse - g_x**2


def equation(
    w_t: Tensor,
    w_a: Tensor,
    w_b: Tensor,
    w_aa: Tensor,
    w_bb: Tensor,
    a: Tensor,
    b: Tensor,
    mu: Tensor,
) -> Tensor:
    """Return the residual of `lqg.equation` for u = w + g, weighted down far from the origin.

    w is not smooth in the box's corners, and would otherwise take most of the network's effort.
    """
    inverse = 1 / (1 + REACH**2 * (tan(a) ** 2 + tan(b) ** 2))
    (u_x, u_xx), (u_y, u_yy) = _along(a, w_a, w_aa, inverse), _along(b, w_b, w_bb, inverse)
    return lqg.equation(w_t, u_x, u_y, u_xx, u_yy, mu) * (cos(a) * cos(b)) ** 2


def forward() -> Problem:
    """Return the problem of finding w."""
    return Problem(DOMAIN, equation, [Condition(lambda w: w, t=1)], {"mu": lqg.MU}, fields=("w",))


@dataclass(frozen=True)
class OnThePlane:
    """A solution of `forward` that predicts u at x, y and t."""

    mapped: Trained

    @property
    def parameters(self) -> dict[str, float]:
        return dict(self.mapped.parameters)

    def predict(self, name: str, /, **coordinates: Any) -> np.ndarray:
        if name != "u":
            raise ValueError(f"only 'u' is mapped back to the plane, not {name!r}.")
        x, y, t = (coordinates[each] for each in "xyt")
        w = self.mapped.predict("w", a=np.arctan(x / REACH), b=np.arctan(y / REACH), t=t)
        return w + np.log((1 + x**2 + y**2) / 2)
