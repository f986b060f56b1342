"""Collocation points on grids: where a network is held to each term."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from kp_pinns.problem import MAX_POINTS, Axes, Problem, Term, bare_term, check_size, grid_points

DEFAULT_POINTS = {1: 100, 2: 21, 3: 10, 4: 6}  # per axis, by the number of coordinates
_CLUSTERING = 0.6  # 0 is even spacing, and 1 is Chebyshev's

Points = int | Mapping[str, Any] | None


def spaced(low: float, high: float, count: int) -> np.ndarray:
    """Return points from end to end, closer at the ends, where a fit is least constrained."""
    s = np.linspace(0, 1, count)
    axis = low + (high - low) * ((1 - _CLUSTERING) * s + _CLUSTERING * np.sin(np.pi * s / 2) ** 2)
    axis[-1] = high
    return axis


def between(axis: np.ndarray, low: float, high: float) -> np.ndarray:
    """Return one point in each gap of an axis, irregularly placed so that no wave hides there."""
    ends = np.unique([low, *axis, high])
    share = 0.35 + 0.3 * (np.arange(1, len(ends)) * (math.sqrt(5) - 1) / 2 % 1)
    return ends[:-1] + share * np.diff(ends)


def make_axes(
    domain: Mapping[str, tuple[float, float]], points: Points, default: Axes | None = None
) -> Axes:
    """Return the axes that `points` describes. A coordinate that it leaves out has the default."""
    if isinstance(points, Integral):
        points = dict.fromkeys(domain, points)
    if not isinstance(points, Mapping | None):
        raise ValueError("points must be a number per axis, or a mapping such as {'x': 40}.")
    if stray := set(points or {}) - set(domain):
        raise ValueError(f"points names {stray.pop()!r}. Coordinates: {', '.join(domain)}.")
    usual: Sequence[Any] = default or [DEFAULT_POINTS[len(domain)]] * len(domain)
    given = [(points or {}).get(name, other) for name, other in zip(domain, usual, strict=True)]
    counts = [int(g) if isinstance(g, Integral) else int(np.size(g)) for g in given]
    if default is None or max(counts) > MAX_POINTS:
        check_size(counts)
    return [_axis(name, *domain[name], g) for name, g in zip(domain, given, strict=True)]


def _axis(name: str, low: float, high: float, given: Any) -> np.ndarray:
    if isinstance(given, Integral):
        if int(given) < 2:
            raise ValueError(f"the axis {name} needs at least 2 points, not {given}.")
        return spaced(low, high, int(given))
    axis = np.asarray(given).astype(np.float64)
    if axis.ndim == 0 or axis.size not in axis.shape or axis.size == 0:
        raise ValueError(f"the points of {name} must be a whole number or a 1-D array.")
    slack = 1e-6 * (high - low)
    if not np.all((axis >= low - slack) & (axis <= high + slack)):
        raise ValueError(f"the points of {name} must be numbers from {low:g} to {high:g}.")
    ordered = np.unique(axis.clip(low, high))
    if len(ordered) < axis.size:
        raise ValueError(f"the points of {name} repeat.")
    return ordered


def for_each_condition(problem: Problem, points: Points | Sequence[Points]) -> list[Points]:
    """Return the points that were asked for each of the problem's resolved conditions."""
    each = points if isinstance(points, Sequence) else [points] * len(problem.conditions)
    if len(each) != len(problem.conditions):
        raise ValueError(
            f"condition_points has {len(each)} entries for {len(problem.conditions)} conditions."
        )
    return [each[condition.number] for condition in problem.stated.conditions]


def make_terms(
    problem: Problem, axes: Axes, condition_points: Points | Sequence[Points]
) -> list[Term]:
    """Return the equation's term, then the conditions', on grids that fill the domain's box."""
    terms = [Term("equation", "equation", problem.stated.equation, grid_points(axes), axes)]
    each = for_each_condition(problem, condition_points)
    for condition, points in zip(problem.stated.conditions, each, strict=True):
        if isinstance(points, Mapping):
            points = {name: value for name, value in points.items() if name not in condition.face}
        own = zip(problem.domain, make_axes(problem.domain, points, axes), strict=True)
        grid = [np.array(condition.face.get(name, axis)) for name, axis in own]
        terms.append(bare_term(problem, condition, terms).on(grid))
    return terms
