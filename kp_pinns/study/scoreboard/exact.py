"""The solutions that have a closed form."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy import cos, exp, pi, sin

from kp_pinns.study.scoreboard.problems import FIVE, bowl


def burgers(x: np.ndarray, t: np.ndarray, nodes: int = 601) -> np.ndarray:
    """Return the Cole-Hopf integrals' ratio, by the trapezoidal rule on so many nodes."""
    viscosity = 0.01 / pi
    # The other factor spans exp(100), so the Gaussian must be followed well beyond z = 10.
    z = np.linspace(-13, 13, nodes)
    y = x[:, None] - np.sqrt(4 * viscosity * t)[:, None] * z
    weights = exp(-cos(pi * y) / (2 * pi * viscosity) - z**2)
    return -(weights * sin(pi * y)).sum(1) / weights.sum(1)


def wave(x: np.ndarray, t: np.ndarray) -> np.ndarray:
    return sin(pi * x) * cos(2 * pi * t) + sin(4 * pi * x) * cos(8 * pi * t) / 2


def heat_multiscale(x: np.ndarray, y: np.ndarray, t: np.ndarray) -> np.ndarray:
    return sin(20 * pi * x) * sin(pi * y) * exp(-(1 + (20 / 500) ** 2) * t)


def poisson_five(**at: np.ndarray) -> np.ndarray:
    return np.sum([sin(pi * at[c] / 2) for c in FIVE], axis=0)


def heat_five(t: np.ndarray, **at: np.ndarray) -> np.ndarray:
    return exp(np.sum([at[c] ** 2 for c in FIVE], axis=0) / 2 + t)


EXACT: dict[str, Callable[..., np.ndarray]] = {
    "burgers": burgers,
    "wave": wave,
    "heat_multiscale": heat_multiscale,
    "poisson_five": poisson_five,
    "heat_five": heat_five,
    "poisson_inverse": bowl,
    "heat_inverse": lambda x, y: 2 + sin(pi * x) * sin(pi * y),
}
