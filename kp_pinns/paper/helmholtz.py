"""The paper's Section 5.2: u_xx + u_yy + k^2 u = p on [-1, 1]^2, zero on the edges, with k = 1."""

from __future__ import annotations

from functools import cache

import numpy as np
import torch
from torch import Tensor, cos, pi, sin

from kp_pinns import Condition, Problem, Unknown
from kp_pinns.paper.samples import Samples

DOMAIN = {"x": (-1.0, 1.0), "y": (-1.0, 1.0)}
K = 1.0
EDGES = (("x", -1.0), ("x", 1.0), ("y", -1.0), ("y", 1.0))


def equation(u: Tensor, u_xx: Tensor, u_yy: Tensor, k: Tensor, p: Tensor) -> Tensor:
    """Return the residual. It holds k only as a square, so data cannot tell its sign."""
    return u_xx + u_yy + k**2 * u - p


def source(x: Tensor, y: Tensor) -> Tensor:
    """Return p."""
    mixed = sin(pi * x) * cos(pi * y) + cos(pi * x) * sin(pi * y)
    return (1 - 2 * pi**2) * (x + y) * sin(pi * x) * sin(pi * y) + 2 * pi * mixed


def exact(x: Tensor, y: Tensor) -> Tensor:
    """Return the solution."""
    return (x + y) * sin(pi * x) * sin(pi * y)


@cache
def reference() -> Samples:
    """Return the solution on the paper's test grid, 500 x 600."""
    x, y = np.linspace(*DOMAIN["x"], 500), np.linspace(*DOMAIN["y"], 600)
    u = exact(torch.tensor(x)[:, None], torch.tensor(y))
    return Samples({"x": x, "y": y}, {"u": u.numpy()})


def forward() -> Problem:
    """Return the problem of finding u from its boundary values: one condition for each of EDGES."""
    edges = [Condition(lambda u: u, **{name: value}) for name, value in EDGES]
    return Problem(DOMAIN, equation, edges, {"k": K}, derived={"p": source})


def inverse(observed: Samples, guess: float) -> Problem:
    """Return the problem of finding u and k from values of u, with no boundary condition."""
    return Problem(
        DOMAIN,
        equation,
        parameters={"k": Unknown(guess)},
        observations=observed.columns(),
        derived={"p": source},
    )
