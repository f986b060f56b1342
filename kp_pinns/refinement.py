"""Adding grid lines where the residual is larger between the points than on them."""

from __future__ import annotations

import math

import numpy as np

from kp_pinns.discretisation import Discretisation
from kp_pinns.grids import Site, between

_RATIO = 4.0  # of mean squares, between the points over on them, that calls for more points
_GROWTH = 0.3  # the most that one refinement adds to an axis


def _refined_axis(
    discretisation: Discretisation, site: Site, a: int, weights: np.ndarray, trained: float
) -> np.ndarray:
    axes = list(site.axes or [])
    axis = axes[a]
    axes[a] = between(axis, *list(discretisation.model.domain.values())[a])
    squares = discretisation.relative_residual(site.on(axes), weights) ** 2
    gaps = np.nan_to_num(squares.swapaxes(0, a + 1).reshape(len(axes[a]), -1).mean(1), nan=np.inf)
    if gaps.mean() <= _RATIO * trained:
        return axis
    worst = np.argsort(-gaps, kind="stable")[: math.ceil(_GROWTH * len(axis))]
    worst = worst[gaps[worst] >= max(_RATIO * trained, 1e-3 * gaps.max())]
    return np.union1d(axis, axes[a][worst])


def refined_sites(
    discretisation: Discretisation, weights: np.ndarray, most_points: int
) -> list[Site] | None:
    """Return the sites with more points where they need them, or None if none do.

    Each axis is judged alone, so a front along x refines x and leaves t as it is.
    """
    sites = list(discretisation.sites)
    stated = [number for number, site in enumerate(sites) if site.target is None]
    trained = max(np.mean(discretisation.relative_residual(sites[n], weights) ** 2) for n in stated)
    changed = False
    for number in stated:
        site = sites[number]
        axes = list(site.axes or [])
        for a in sorted(set(range(len(axes))) - set(site.fixed)):
            finer = _refined_axis(discretisation, site, a, weights, float(trained))
            points = math.prod(map(len, axes)) // len(axes[a]) * len(finer)
            if len(finer) > len(axes[a]) and points <= most_points:
                axes[a], changed = finer, True
        sites[number] = site.on(axes)
    return sites if changed else None
