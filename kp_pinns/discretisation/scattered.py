"""Sites off a full grid: on a shape, along its boundary, and in more than four coordinates."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from numbers import Integral

import numpy as np
from scipy.stats import qmc

from kp_pinns.discretisation.grids import (
    Axes,
    Points,
    Site,
    bare_site,
    between,
    check_size,
    for_each_condition,
    grid_points,
)
from kp_pinns.problem import Geometry, Problem

_POINTS = 1500  # for the equation, in more than four coordinates
_MOST_ON_CURVES = 5000
_FEWEST = 0.3  # of a grid's points that must lie in a shape, or else more are drawn


def _drawn(geometry: Geometry, site: Site, at: np.ndarray, count: int, seed: int) -> Site:
    """Return a site at about `count` scattered points. A face's values are those of `at`."""
    random, fixed = np.random.default_rng(seed), list(site.fixed)
    if site.part:
        points, normals, _ = geometry.region.sample_boundary(count, random, site.part)
        return replace(site, points=points, axes=None, normals=normals)
    count = 1 if len(fixed) == len(at) else count
    if geometry.is_box:
        unit = qmc.Sobol(len(at), seed=random).random_base2(math.ceil(math.log2(count)))[:count]
        points = geometry.box[0] + unit * np.ptp(geometry.box, axis=0)
    else:
        points = geometry.region.sample(count, random)
    points[:, fixed] = at[fixed]
    points = points[geometry.contains(points)]
    if not len(points):
        raise ValueError(f"{site.name} lies in a hole, or outside the domain.")
    if site.tied is not None:
        points = np.vstack([points, points])
        points[:, site.tied] = np.repeat(geometry.box[:, site.tied], len(points) // 2)
    return replace(site, points=points, axes=None)


def redrawn(geometry: Geometry, sites: Sequence[Site], count: int, seed: int) -> list[Site]:
    """Return the sites at new scattered points: `count` inside, and twice as densely on a face."""
    dimension = len(geometry.bounds)
    seeds = np.random.SeedSequence(seed).generate_state(len(sites)).tolist()
    result = []
    for site, own_seed in zip(sites, seeds, strict=True):
        if site.target is not None or site.summed:  # Observations and integrals have their places.
            result.append(site)
            continue
        free = dimension - (1 if site.part else len(site.fixed))
        # A part may be the whole boundary, which has as many points as a box's faces together.
        factor = 1 if free == dimension else 4 * dimension if site.part else 2
        own = min(round(factor * count ** (free / dimension)), count)
        result.append(_drawn(geometry, site, site.points[0], own, own_seed))
    return result


def _along_curves(geometry: Geometry, site: Site, axes: Axes) -> Site | None:
    """Return a site on the curves of a plane boundary, swept along the other axes, if it is one."""
    plane = sorted({*geometry.region.shaped, *geometry.axes_of(site.part)})
    if len(plane) != 2:
        return None
    curves = geometry.region.curves(site.part, count := max(len(axes[a]) for a in plane))
    others = grid_points([x[:1] if a in plane else x for a, x in enumerate(axes)])
    if not 0 < len(curves) * count * len(others) <= _MOST_ON_CURVES:
        return None
    own = np.isin(range(len(axes)), plane)
    points = np.where(own, np.vstack([c.points for c in curves])[:, None], others)
    normals = np.repeat(np.vstack([c.normals for c in curves]), len(others), axis=0)
    return replace(site, points=points.reshape(-1, len(axes)), axes=None, normals=normals)


def _within(geometry: Geometry, site: Site, axes: Axes, seed: int) -> Site:
    points = grid_points(axes)
    if site.part:
        count = 2 * len(axes) * len(points) // min(map(len, axes))
        return _along_curves(geometry, site, axes) or _drawn(geometry, site, points[0], count, seed)
    kept = geometry.contains(points)
    if kept.mean() < _FEWEST:
        return _drawn(geometry, site, points[0], len(points), seed)
    return replace(site, points=points[kept], axes=None)


def _with_twin(make: Callable[[int], Site]) -> Site:
    site = make(0)
    return site if len(site.fixed) == site.points.shape[1] else replace(site, unseen=make(1))


def on_shape(geometry: Geometry, site: Site) -> Site:
    """Return a grid's site where the domain is, or on its part of the boundary."""
    if site.axes is None or site.tied is not None or (geometry.is_box and not site.part):
        return site
    triples = zip(range(len(site.axes)), site.axes, geometry.bounds.values(), strict=True)
    grids = site.axes, [x if a in site.fixed else between(x, *ends) for a, x, ends in triples]
    return _with_twin(lambda seed: _within(geometry, site, grids[seed], seed))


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


def scattered_sites(
    problem: Problem, points: Points, condition_points: Points | Sequence[Points]
) -> list[Site]:
    """Return the equation's site, then the conditions', at scattered points."""
    geometry, conditions = problem.stated.geometry, problem.stated.conditions

    def scatter(site: Site, at: np.ndarray, count: int) -> Site:
        return _with_twin(lambda seed: _drawn(geometry, site, at, count, 2 * len(sites) + seed))

    sites: list[Site] = []
    count = _count(points, _POINTS)
    equation = Site("equation", "equation", problem.stated.equation, np.empty(0), None)
    sites.append(scatter(equation, geometry.anchor, count))
    for condition, own in zip(
        conditions, for_each_condition(problem, condition_points), strict=True
    ):
        at = np.array([condition.face.get(name, [0.0])[0] for name in problem.domain])
        usual = count if condition.part else count // min(max(len(conditions) // 2, 2), 10)
        sites.append(scatter(bare_site(problem, condition, sites), at, _count(own, max(usual, 2))))
    return sites
