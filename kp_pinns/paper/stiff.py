"""The paper's Section 5.1: u' - lam u = exp(-t) on [0, 5], with u(0) = 2 and lam = -2."""

from __future__ import annotations

from functools import cache

import numpy as np
import torch
from torch import Tensor

from kp_pinns import Condition, Problem, Unknown
from kp_pinns.paper.samples import Samples

DOMAIN = {"t": (0.0, 5.0)}
LAMBDA = -2.0
START = 2.0


def equation(u: Tensor, u_t: Tensor, lam: Tensor, source: Tensor) -> Tensor:
    """Return the residual."""
    return u_t - lam * u - source


def source(t: Tensor) -> Tensor:
    """Return the right-hand side."""
    return torch.exp(-t)


def exact(t: Tensor) -> Tensor:
    """Return the solution."""
    return (START + 1 / (1 + LAMBDA)) * torch.exp(LAMBDA * t) - torch.exp(-t) / (1 + LAMBDA)


@cache
def reference() -> Samples:
    """Return the solution on the paper's test grid, 2000 points."""
    t = np.linspace(*DOMAIN["t"], 2000)
    return Samples({"t": t}, {"u": exact(torch.tensor(t)).numpy()})


def forward() -> Problem:
    """Return the problem of finding u from its initial value."""
    initial = Condition(lambda u: u - START, t=0)
    return Problem(DOMAIN, equation, [initial], {"lam": LAMBDA}, derived={"source": source})


def inverse(observed: Samples, guess: float) -> Problem:
    """Return the problem of finding u and lam from values of u, with no initial condition."""
    return Problem(
        DOMAIN,
        equation,
        parameters={"lam": Unknown(guess)},
        observations=observed.columns(),
        derived={"source": source},
    )
