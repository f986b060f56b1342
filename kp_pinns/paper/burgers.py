"""Burgers' equation with viscosity 0.01 / pi, from -sin(pi x): a thin front forms at x = 0.

It is not in the paper, but is the usual test of a PINN (Raissi, Perdikaris and Karniadakis, 2019).
"""

from __future__ import annotations

from functools import cache

import numpy as np
import torch

from kp_pinns import Condition, Problem
from kp_pinns.paper.samples import Samples

DOMAIN = {"x": (-1.0, 1.0), "t": (0.0, 1.0)}
NU = 0.01 / np.pi


def forward() -> Problem:
    """Return the problem of finding u from its initial and boundary values."""
    conditions = [
        Condition(lambda u, x: u + torch.sin(torch.pi * x), t=0),
        Condition(lambda u: u, x=-1),
        Condition(lambda u: u, x=1),
    ]
    return Problem(
        DOMAIN, lambda u, u_t, u_x, u_xx, nu: u_t + u * u_x - nu * u_xx, conditions, {"nu": NU}
    )


@cache
def reference() -> Samples:
    """Return the Cole-Hopf solution on 1024 x 51 points, by Gauss-Hermite quadrature."""
    x, t = np.linspace(*DOMAIN["x"], 1024), np.linspace(*DOMAIN["t"], 51)
    nodes, weights = np.polynomial.hermite.hermgauss(150)
    angle = np.pi * (x[:, None, None] - np.sqrt(4 * NU * t)[:, None] * nodes)
    density = weights * np.exp(-np.cos(angle) / (2 * np.pi * NU))
    return Samples({"x": x, "t": t}, {"u": -(np.sin(angle) * density).sum(2) / density.sum(2)})
