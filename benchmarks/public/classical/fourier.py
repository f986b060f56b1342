"""The periodic problems, by Fourier series on `n` points and `steps` steps for each frame."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy import cos, exp, pi, sin
from scipy import fft

from benchmarks.public.classical.stepping import exponential, film, march, rotating
from kp_pinns.study.scoreboard.cases import FRAMES, Fields, Points
from kp_pinns.study.scoreboard.problems import CHAOTIC, REGULAR

Function = Callable[[np.ndarray], np.ndarray]
_FINE = 8  # A start with a kink is sampled this much more finely, against aliasing.


def _line(
    n: int,
    steps: int,
    start: Function,
    rates: Function,
    drift: float,
    cubic: float = 0,
    ends: tuple[float, float] = (-1, 1),
) -> Fields:
    """Solve u_t = rates(k) u - drift u u_x - cubic u^3 until t = 1."""
    k = 2 * pi / (ends[1] - ends[0]) * np.arange(n // 2)
    first = fft.rfft(start(np.linspace(*ends, _FINE * n, endpoint=False)), norm="forward")
    factor = -cubic if cubic else -0.5j * drift * k

    def rest(v: np.ndarray, t: float) -> np.ndarray:
        u = fft.irfft(v, n, norm="forward")
        return factor * fft.rfft(u * u * u if cubic else u * u, norm="forward")[:-1]

    def series(v: np.ndarray, at: Points) -> np.ndarray:
        if not at["t"].any():
            return start(at["x"])
        return 2 * (exp(1j * np.outer(at["x"] - ends[0], k)) @ v).real - v[0].real

    step = exponential(rates(k), rest, 1 / (FRAMES * steps))
    return film(march(step, first[: n // 2], 1, steps), 1, series)


def burgers(n: int, steps: int) -> Fields:
    """The solution is odd and periodic, so it vanishes at both ends."""
    return _line(n, steps, lambda x: -sin(pi * x), lambda k: -0.01 / pi * k**2, 1)


def allen_cahn(n: int, steps: int) -> Fields:
    return _line(n, steps, lambda x: x**2 * cos(pi * x), lambda k: 5 - 1e-4 * k**2, 0, 5)


def kdv(n: int, steps: int) -> Fields:
    return _line(n, steps, lambda x: cos(pi * x), lambda k: 0.0025j * k**3, 1)


def ks_regular(n: int, steps: int) -> Fields:
    a, b, c = REGULAR
    return _line(n, steps, lambda x: -sin(pi * x), lambda k: b * k**2 - c * k**4, a)


def ks_chaotic(n: int, steps: int) -> Fields:
    a, b, c = CHAOTIC
    return _line(
        n, steps, lambda x: cos(x) * (1 + sin(x)), lambda k: b * k**2 - c * k**4, a, 0, (0, 2 * pi)
    )


def schrodinger(n: int, steps: int) -> Fields:
    """The start has a kink where the ends meet, which never fades: the error falls as n^-1.5."""
    modes = np.rint(fft.fftfreq(n, 1 / n)).astype(int)
    k = 2 * pi / 10 * modes
    first = fft.fft(2 / np.cosh(np.linspace(-5, 5, _FINE * n, endpoint=False)), norm="forward")

    def rest(v: np.ndarray, t: float) -> np.ndarray:
        h = fft.ifft(v, norm="forward")
        return 1j * fft.fft((h.real**2 + h.imag**2) * h, norm="forward")

    def series(v: np.ndarray, at: Points) -> np.ndarray:
        h = exp(1j * np.outer(at["x"] + 5, k)) @ v
        return np.column_stack([h.real, h.imag])

    step = rotating(-0.5j * k**2, rest, pi / 2 / (FRAMES * steps))
    return film(march(step, first[modes], pi / 2, steps), pi / 2, series)


def gray_scott(n: int, steps: int) -> Fields:
    """Return v alone."""
    x, y = np.meshgrid(*2 * [np.linspace(-1, 1, n, endpoint=False)], indexing="ij")
    kx, ky = 2 * pi * fft.fftfreq(n, 2 / n), 2 * pi * fft.rfftfreq(n, 2 / n)
    k2 = kx[:, None] ** 2 + ky**2
    # The state is 1 - u and v, so that the feed is part of the linear term.
    first = [exp(-80 * ((x + s * 0.05) ** 2 + (y + s * 0.02) ** 2)) for s in (1, -1)]

    def rest(state: np.ndarray, t: float) -> np.ndarray:
        hollow, v = fft.irfft2(state, (n, n), norm="forward")
        return fft.rfft2((1 - hollow) * v * v, norm="forward")

    def series(state: np.ndarray, at: Points) -> np.ndarray:
        twice = np.where((ky > 0) & (ky < ky[-1]), 2, 1)
        across = exp(1j * np.outer(at["x"] + 1, kx)) @ (state[1] * twice)
        return (across * exp(1j * np.outer(at["y"] + 1, ky))).real.sum(1)

    rates = np.stack([-1e-5 * k2 - 0.04, -5e-6 * k2 - 0.1])
    step = exponential(rates, rest, 200 / (FRAMES * steps))
    return film(march(step, fft.rfft2(first, norm="forward"), 200, steps), 200, series)
