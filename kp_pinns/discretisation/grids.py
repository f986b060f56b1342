"""Where each term of the loss is evaluated."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np

from kp_pinns.observations import Observations
from kp_pinns.problem import Constraint, Formula, Part, Problem

MAX_POINTS = 2_000_000
DEFAULT_POINTS = {1: 100, 2: 21, 3: 10, 4: 6}  # per axis, by the number of coordinates
_CLUSTERING = 0.6  # 0 is even spacing, and 1 is Chebyshev's

Points = int | Mapping[str, Any] | None
Axes = list[np.ndarray]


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


def grid_points(axes: Sequence[np.ndarray]) -> np.ndarray:
    """Return the points of a tensor grid, (N, d), with the last axis running fastest."""
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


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


def check_size(counts: Sequence[int]) -> None:
    """Refuse a grid with too many points, before it is formed."""
    if math.prod(counts) > MAX_POINTS:
        raise ValueError(
            f"a grid of {' x '.join(map(str, counts))} points is over the limit of "
            f"{MAX_POINTS:,} points. A single number for `points` counts per axis."
        )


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


@dataclass(frozen=True)
class Site:
    """A term of the loss before any scale, weight or norm: a formula, and where it must hold.

    `axes` is None for scattered points. `fixed` lists the axes that a face fixes, and `tied` is
    the one whose two ends a periodic condition subtracts. `target` is NaN where data is missing,
    and `data` is what it came from. `part`, `normals` and `summed` are as in `Constraint`.
    Points off a grid may have an `unseen` twin at other points.
    """

    name: str
    kind: str
    formula: Formula
    points: np.ndarray
    axes: Axes | None
    fixed: tuple[int, ...] = ()
    tied: int | None = None
    target: np.ndarray | None = None
    data: Observations | None = None
    part: Part | None = None
    normals: np.ndarray | None = None
    summed: tuple[int, ...] = ()
    unseen: Site | None = None

    @property
    def shape(self) -> list[int]:
        """How its points are laid out. Scattered ones that are tied come as two halves."""
        if self.axes:
            return [len(axis) for axis in self.axes]
        return [len(self.points)] if self.tied is None else [2, len(self.points) // 2]

    @property
    def ends(self) -> int | None:
        """The axis of that layout whose two ends are subtracted."""
        return self.tied if self.axes or self.tied is None else 0

    def on(self, axes: Axes) -> Site:
        """Return the same term on other axes, but on its own face."""
        axes = [self.axes[a] if self.axes and a in self.fixed else x for a, x in enumerate(axes)]
        check_size([len(axis) for axis in axes])
        return replace(self, axes=axes, points=grid_points(axes))


def _observed(problem: Problem, data: Observations, name: str, gridded: bool) -> Site:
    formula = problem.stated.names.quantities(tuple(data.values), name)
    target = np.stack(list(data.values.values()))
    if not gridded:
        return Site(name, "observations", formula, data.points, None, target=target, data=data)
    axes = [np.unique(column) for column in data.points.T]
    order = np.lexsort(data.points.T[::-1])
    full = math.prod(map(len, axes)) == len(order) and not np.isnan(target).any()
    if not full or not np.array_equal(data.points[order], grid_points(axes)):
        raise ValueError(
            f"a kernel norm needs the {name} to fill a tensor grid, once each and with no value "
            "missing. Leave observation_norm at 'l2' for scattered data."
        )
    return Site(name, "observations", formula, data.points[order], axes, target=target[:, order])


def for_each_condition(problem: Problem, points: Points | Sequence[Points]) -> list[Points]:
    """Return the points that were asked for each of the problem's resolved conditions."""
    each = points if isinstance(points, Sequence) else [points] * len(problem.conditions)
    if len(each) != len(problem.conditions):
        raise ValueError(
            f"condition_points has {len(each)} entries for {len(problem.conditions)} conditions."
        )
    return [each[condition.number] for condition in problem.stated.conditions]


def bare_site(problem: Problem, condition: Constraint, earlier: Sequence[Site]) -> Site:
    """Return a condition's site with no points yet, under a name that no `earlier` one has."""
    names, formula, face = list(problem.domain), condition.formula, condition.face
    twins = sum(site.formula.label == formula.label for site in earlier)
    return Site(
        formula.label + (f" ({twins + 1})" if twins else ""),
        "conditions",
        formula,
        np.empty(0),
        None,
        fixed=tuple(map(names.index, face)),
        tied=next((names.index(name) for name, ends in face.items() if len(ends) > 1), None),
        part=condition.part,
        normals=condition.normal,
        summed=tuple(map(names.index, condition.summed)),
    )


def make_sites(
    problem: Problem, axes: Axes, condition_points: Points | Sequence[Points]
) -> list[Site]:
    """Return the equation's site, then the conditions', on grids that fill the domain's box."""
    sites = [Site("equation", "equation", problem.stated.equation, grid_points(axes), axes)]
    each = for_each_condition(problem, condition_points)
    for condition, points in zip(problem.stated.conditions, each, strict=True):
        if isinstance(points, Mapping):
            points = {name: value for name, value in points.items() if name not in condition.face}
        own = zip(problem.domain, make_axes(problem.domain, points, axes), strict=True)
        grid = [np.array(condition.face.get(name, axis)) for name, axis in own]
        sites.append(bare_site(problem, condition, sites).on(grid))
    return sites


def observed_sites(problem: Problem, gridded: bool) -> list[Site]:
    """Return a site for each source of observations."""
    sources = problem.stated.observations
    return [
        _observed(problem, data, "observations" + f" {number}" * (len(sources) > 1), gridded)
        for number, data in enumerate(sources, start=1)
    ]
