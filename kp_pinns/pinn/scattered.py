"""Collocation points off a grid: on a shape, on its boundary, and in many coordinates."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from numbers import Integral

import numpy as np
from scipy.stats import qmc

from kp_pinns.pinn.collocation import Points, between, for_each_condition
from kp_pinns.problem import Axes, Geometry, Problem, Term, bare_term, check_size, grid_points

_POINTS = 1500  # for the equation, in more than four coordinates
_MOST_ON_CURVES = 5000
_FEWEST = 0.3  # of a grid's points that must lie in a shape, or else more are drawn


def _drawn(geometry: Geometry, term: Term, at: np.ndarray, count: int, seed: int) -> Term:
    """Return a term at about `count` scattered points. A face's values are those of `at`."""
    random, fixed = np.random.default_rng(seed), list(term.fixed)
    if term.part:
        points, normals, _ = geometry.region.sample_boundary(count, random, term.part)
        return replace(term, points=points, axes=None, normals=normals)
    count = 1 if len(fixed) == len(at) else count
    if geometry.is_box:
        unit = qmc.Sobol(len(at), seed=random).random_base2(math.ceil(math.log2(count)))[:count]
        points = geometry.box[0] + unit * np.ptp(geometry.box, axis=0)
    else:
        points = geometry.region.sample(count, random)
    points[:, fixed] = at[fixed]
    points = points[geometry.contains(points)]
    if not len(points):
        raise ValueError(f"{term.name} lies in a hole, or outside the domain.")
    if term.tied is not None:
        points = np.vstack([points, points])
        points[:, term.tied] = np.repeat(geometry.box[:, term.tied], len(points) // 2)
    return replace(term, points=points, axes=None)


def redrawn(geometry: Geometry, terms: Sequence[Term], count: int, seed: int) -> list[Term]:
    """Return the terms at new scattered points: `count` inside, and twice as densely on a face."""
    dimension = len(geometry.bounds)
    seeds = np.random.SeedSequence(seed).generate_state(len(terms)).tolist()
    result = []
    for term, own_seed in zip(terms, seeds, strict=True):
        if term.target is not None or term.summed:  # Observations and integrals have their places.
            result.append(term)
            continue
        free = dimension - (1 if term.part else len(term.fixed))
        # A part may be the whole boundary, which has as many points as a box's faces together.
        factor = 1 if free == dimension else 4 * dimension if term.part else 2
        own = min(round(factor * count ** (free / dimension)), count)
        result.append(_drawn(geometry, term, term.points[0], own, own_seed))
    return result


def _along_curves(geometry: Geometry, term: Term, axes: Axes) -> Term | None:
    """Return a term on the curves of a plane boundary, swept along the other axes, if it is one."""
    plane = sorted({*geometry.region.shaped, *geometry.axes_of(term.part)})
    if len(plane) != 2:
        return None
    curves = geometry.region.curves(term.part, count := max(len(axes[a]) for a in plane))
    others = grid_points([x[:1] if a in plane else x for a, x in enumerate(axes)])
    if not 0 < len(curves) * count * len(others) <= _MOST_ON_CURVES:
        return None
    own = np.isin(range(len(axes)), plane)
    points = np.where(own, np.vstack([c.points for c in curves])[:, None], others)
    normals = np.repeat(np.vstack([c.normals for c in curves]), len(others), axis=0)
    return replace(term, points=points.reshape(-1, len(axes)), axes=None, normals=normals)


def _within(geometry: Geometry, term: Term, axes: Axes, seed: int) -> Term:
    points = grid_points(axes)
    if term.part:
        count = 2 * len(axes) * len(points) // min(map(len, axes))
        return _along_curves(geometry, term, axes) or _drawn(geometry, term, points[0], count, seed)
    kept = geometry.contains(points)
    if kept.mean() < _FEWEST:
        return _drawn(geometry, term, points[0], len(points), seed)
    return replace(term, points=points[kept], axes=None)


def _with_twin(make: Callable[[int], Term]) -> Term:
    term = make(0)
    return term if len(term.fixed) == term.points.shape[1] else replace(term, unseen=make(1))


def on_shape(geometry: Geometry, term: Term) -> Term:
    """Return a grid's term where the domain is, or on its part of the boundary."""
    if term.axes is None or term.tied is not None or (geometry.is_box and not term.part):
        return term
    triples = zip(range(len(term.axes)), term.axes, geometry.bounds.values(), strict=True)
    grids = term.axes, [x if a in term.fixed else between(x, *ends) for a, x, ends in triples]
    return _with_twin(lambda seed: _within(geometry, term, grids[seed], seed))


def _count(points: Points, usual: int) -> int:
    if points is None:
        return usual
    if not isinstance(points, Integral) or int(points) < 2:
        raise ValueError(
            "in more than four coordinates the points are scattered, so give their number in all, "
            f"such as {usual}; got {points!r}."
        )
    check_size([int(points)])
    return int(points)


def scattered_terms(
    problem: Problem, points: Points, condition_points: Points | Sequence[Points]
) -> list[Term]:
    """Return the equation's term, then the conditions', at scattered points."""
    geometry, conditions = problem.stated.geometry, problem.stated.conditions

    def scatter(term: Term, at: np.ndarray, count: int) -> Term:
        return _with_twin(lambda seed: _drawn(geometry, term, at, count, 2 * len(terms) + seed))

    terms: list[Term] = []
    count = _count(points, _POINTS)
    equation = Term("equation", "equation", problem.stated.equation, np.empty(0), None)
    terms.append(scatter(equation, geometry.anchor, count))
    for condition, own in zip(
        conditions, for_each_condition(problem, condition_points), strict=True
    ):
        at = np.array([condition.face.get(name, [0.0])[0] for name in problem.domain])
        usual = count if condition.part else count // min(max(len(conditions) // 2, 2), 10)
        terms.append(scatter(bare_term(problem, condition, terms), at, _count(own, max(usual, 2))))
    return terms
