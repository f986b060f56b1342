"""The problems that vanish on the sides of a unit box, by series of `n` sines along each axis."""

from __future__ import annotations

import numpy as np
from numpy import cos, exp, pi, sin
from scipy import fft

from benchmarks.public.classical.stepping import exponential, film, march
from kp_pinns.study.scoreboard.cases import FRAMES, Fields, Points


def _axis(n: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the points and the wave numbers."""
    return np.arange(1, n + 1) / (n + 1), pi * np.arange(1, n + 1)


def _coefficients(values: np.ndarray) -> np.ndarray:
    return fft.dstn(values, 1) / (len(values) + 1) ** values.ndim


def _series(coefficients: np.ndarray, at: Points) -> np.ndarray:
    _, k = _axis(len(coefficients))
    return (sin(np.outer(at["x"], k)) @ coefficients * sin(np.outer(at["y"], k))).sum(1)


def wave(n: int) -> Fields:
    x, k = _axis(n)
    first = _coefficients(sin(pi * x) + sin(4 * pi * x) / 2)
    frames = [first * cos(2 * k * t) for t in np.linspace(0, 1, FRAMES + 1)]
    return film(frames, 1, lambda c, at: sin(np.outer(at["x"], k)) @ c)


def heat_multiscale(n: int) -> Fields:
    x, k = _axis(n)
    first = _coefficients(np.outer(sin(20 * pi * x), sin(pi * x)))
    rates = -np.add.outer((k / (500 * pi)) ** 2, (k / pi) ** 2)
    return film([first * exp(rates * t) for t in np.linspace(0, 5, FRAMES + 1)], 5, _series)


def heat_long(n: int, steps: int) -> Fields:
    x, k = _axis(n)
    shape = 5 * np.outer(sin(4 * pi * x), sin(2 * pi * x))
    first = _coefficients(np.outer(sin(4 * pi * x), sin(3 * pi * x)))

    def rest(c: np.ndarray, t: float) -> np.ndarray:
        u = fft.dstn(c, 1) / 4
        return _coefficients(sin(u * u) * shape) * (1 + 2 * sin(pi * t / 4))

    step = exponential(-0.001 * np.add.outer(k**2, k**2), rest, 100 / (FRAMES * steps))
    return film(march(step, first, 100, steps), 100, _series)
