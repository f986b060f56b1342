"""Fourth-order steps for v' = rates * v + rest(v, t), which treat the diagonal part exactly."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from kp_pinns.study.scoreboard.cases import FRAMES, Fields, Points

Rest = Callable[[np.ndarray, float], np.ndarray]
Step = Callable[[np.ndarray, float], np.ndarray]


def exponential(rates: np.ndarray, rest: Rest, h: float) -> Step:
    """Return the step of Cox and Matthews (ETDRK4)."""
    # Means around a circle, since the formulas cancel near z = 0 (Kassam and Trefethen).
    distinct, where = np.unique(h * rates, return_inverse=True)
    z = distinct[:, None] + np.exp(2j * np.pi * (np.arange(24) + 0.5) / 24)
    e = np.exp(z)
    formulas = (
        (np.exp(z / 2) - 1) / z,
        (-4 - z + e * (4 - 3 * z + z**2)) / z**3,
        2 * (2 + z + e * (z - 2)) / z**3,
        (-4 - 3 * z - z**2 + e * (4 - z)) / z**3,
    )
    means = [h * formula.mean(1)[where].reshape(rates.shape) for formula in formulas]
    half, first, middle, last = means if np.iscomplexobj(rates) else [m.real.copy() for m in means]
    decay = np.exp(h * rates / 2)

    def step(v: np.ndarray, t: float) -> np.ndarray:
        n, moved = rest(v, t), decay * v
        a = moved + half * n
        na = rest(a, t + h / 2)
        nb = rest(moved + half * na, t + h / 2)
        nc = rest(decay * a + half * (2 * nb - n), t + h)
        return decay * moved + first * n + middle * (na + nb) + last * nc

    return step


def rotating(rates: np.ndarray, rest: Rest, h: float) -> Step:
    """Return Lawson's step, which keeps the phase of modes that turn faster than it samples."""
    turn = np.exp(h * rates / 2)

    def step(v: np.ndarray, t: float) -> np.ndarray:
        a, moved = turn * rest(v, t), turn * v
        b = rest(moved + h / 2 * a, t + h / 2)
        c = rest(moved + h / 2 * b, t + h / 2)
        d = rest(turn * (moved + h * c), t + h)
        return turn * (moved + h / 6 * (a + 2 * (b + c))) + h / 6 * d

    return step


def march(step: Step, start: np.ndarray, end: float, steps: int) -> list[np.ndarray]:
    """Return the state at each frame, with so many `steps` from one to the next."""
    frames, state = [start], start
    for number in range(FRAMES * steps):
        state = step(state, number * end / (FRAMES * steps))
        if (number + 1) % steps == 0:
            frames.append(state)
    return frames


def frame_of(t: np.ndarray, end: float) -> np.ndarray:
    number = np.rint(t / end * FRAMES).astype(int)
    if not np.allclose(number * end / FRAMES, t, rtol=0, atol=1e-9):
        raise ValueError(f"the times must be multiples of {end / FRAMES:g}.")
    return number


def film(
    frames: Sequence[np.ndarray], end: float, series: Callable[[np.ndarray, Points], np.ndarray]
) -> Fields:
    """Return the fields that `series` gives from each frame's state, at that frame's points."""

    def fields(at: Points) -> np.ndarray:
        number = frame_of(at["t"], end)
        order = np.argsort(number, kind="stable")
        parts = [
            series(frames[k], {name: column[number == k] for name, column in at.items()})
            for k in np.unique(number)
        ]
        return np.concatenate(parts)[np.argsort(order)].reshape(len(number), -1)

    return fields
