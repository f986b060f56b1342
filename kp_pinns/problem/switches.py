"""Refusing a formula that leaps as an unknown changes, as `t > lag` does.

Its slope by that unknown is zero on both sides of the leap, so no fit could move the unknown.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from kp_pinns.problem.linearisation import Differentiated
from kp_pinns.problem.unknowns import Unknown

_FACTORS = np.geomspace(0.01, 100, 25)  # On the guess: how far an unknown is scanned.
_HALVINGS = 30  # They leave a kink's share of an interval's change at 1e-9, and a leap's as it is.
_LEAP = (0.1, 10)  # The change across the last interval, over the first's defect. A pole's grows.
_NOTICED = 1e-6  # Of the results' size. A smaller defect may be rounding.
_TINY = 1e-300  # The size of a result that is zero everywhere, to divide by.


def _scan(unknown: Unknown) -> np.ndarray:
    values = unknown.guess * _FACTORS if unknown.guess else np.append(-_FACTORS[::-1], _FACTORS)
    return np.unique(np.clip(values, unknown.lower, unknown.upper))


def leaps_with(
    function: Differentiated, variables: dict[str, np.ndarray], name: str, unknown: Unknown
) -> bool:
    """Say whether a formula leaps, at any of its points, as the unknown `name` changes."""
    tape = function.tape(variables)
    if tape and name not in tape.switched_by:
        return False

    def at(value: np.ndarray) -> np.ndarray:
        """Return the unknown, the results and their slopes, (3, rows, N)."""
        values, slopes = function(variables | {name: value})
        return np.array([np.broadcast_to(value, values.shape), values, slopes[name]])

    def defect(low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Return the change at each point that the slopes do not account for."""
        width, change = high[:2] - low[:2]
        missed = np.abs(change - width * (low[2] + high[2]) / 2) / sizes
        return np.nan_to_num(missed, nan=0, posinf=0).max(0)

    ones = np.ones(len(variables[name]))
    scanned = np.array([at(value * ones) for value in _scan(unknown)])
    usual = np.abs(np.nan_to_num(at(variables[name])[1], posinf=0, neginf=0))
    sizes = usual.mean(1, keepdims=True).clip(min=_TINY)
    defects = np.array([defect(*pair) for pair in pairwise(scanned)])
    # A smooth defect grows or shrinks along the scan. A leap's stands out.
    around = np.pad(defects, [(1, 1), (0, 0)], mode="reflect")
    worst = (defects / (around[:-2] + around[2:] + _NOTICED)).argmax(0)
    points = np.arange(len(ones))
    low, high = (scanned[k, :, :, points].transpose(1, 2, 0) for k in (worst, worst + 1))
    first = defects[worst, points]
    for _ in range(_HALVINGS):
        middle = at((low[0, 0] + high[0, 0]) / 2)
        below = defect(low, middle) > defect(middle, high)
        low, high = np.where(below, low, middle), np.where(below, middle, high)
    left = defect(low, high)
    persists = (_LEAP[0] * first < left) & (left < _LEAP[1] * first)
    return bool(np.any(persists & (left > _NOTICED)))
