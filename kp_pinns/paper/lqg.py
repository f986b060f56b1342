"""The paper's Section 5.3: u_t + u_xx + u_yy = mu |grad u|^2 up to t = 1, where u = g, with mu = 1.

The equation is posed on the plane (Han, Jentzen and E, 2018). The paper does not state the box on
which it trains and tests; the authors' terminal points suggest [-1, 1]^2.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache

import numpy as np
import torch
from torch import Tensor

from kp_pinns import Condition, Problem, Unknown
from kp_pinns.paper.samples import Samples, open_grid

DOMAIN = {"x": (-1.0, 1.0), "y": (-1.0, 1.0), "t": (0.0, 1.0)}
MU = 1.0


def equation(
    u_t: Tensor, u_x: Tensor, u_y: Tensor, u_xx: Tensor, u_yy: Tensor, mu: Tensor
) -> Tensor:
    """Return the residual."""
    return u_t + u_xx + u_yy - mu * (u_x**2 + u_y**2)


def terminal_cost(x: Tensor, y: Tensor) -> Tensor:
    """Return g."""
    return torch.log((1 + x**2 + y**2) / 2)


def exact(x: Tensor, y: Tensor, t: Tensor) -> Tensor:
    """Return the solution, to rounding error on the box.

    By Cole-Hopf, exp(-u) is the mean of 2 / (1 + |z|^2) over a Gaussian z about (x, y), of variance
    s = 2 (1 - t). Writing that fraction as an integral of exponentials leaves one dimension:

        exp(-u) = 2 * integral over a > 0 of exp(-a - a (x^2 + y^2) / w) / w,   w = 1 + 2 a s.

    The trapezoid rule converges geometrically in tau, where a = exp(tau - exp(-tau)).
    """
    squared, step = x**2 + y**2, 0.125
    total = torch.zeros((), dtype=torch.float64)
    for tau in np.arange(-3.75, 3.8, step):
        a = math.exp(tau - math.exp(-tau))
        w = 1 + 4 * a * (1 - t)
        weight = step * a * (1 + math.exp(-tau)) * math.exp(-a)
        total = total + weight / w * torch.exp(-a / w * squared)
    return -torch.log(2 * total)


def sample(x: np.ndarray, y: np.ndarray, t: np.ndarray) -> Samples:
    """Return the solution on a tensor grid."""
    axes = {"x": x, "y": y, "t": t}
    u = exact(**{name: torch.tensor(axis) for name, axis in open_grid(axes).items()})
    return Samples(axes, {"u": u.numpy()})


@cache
def reference() -> Samples:
    """Return the solution on the paper's test grid, 100 x 80 x 50."""
    sizes = zip(DOMAIN.values(), (100, 80, 50), strict=True)
    return sample(*(np.linspace(*ends, size) for ends, size in sizes))


def forward(sides: Sequence[Samples] = ()) -> Problem:
    """Return the problem of finding u from g. On a box it is well posed only with the `sides`."""
    return Problem(
        DOMAIN,
        equation,
        [Condition(lambda u, g: u - g, t=1)],
        {"mu": MU},
        observations=[side.columns() for side in sides],
        derived={"g": terminal_cost},
    )


def inverse(observed: Samples, guess: float) -> Problem:
    """Return the problem of finding u and mu from values of u, with no terminal condition."""
    return Problem(
        DOMAIN, equation, parameters={"mu": Unknown(guess)}, observations=observed.columns()
    )
