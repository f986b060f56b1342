"""Checking a polygon's rings of vertices, and making solids of them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from kp_pinns.geometry.solids import Array, Axes, Cuboid, Primitive, Ring, cross

# Positions are the same within these shares of a ring's range and of its coordinates' size.
_ROUNDING_OF_RANGE, _ROUNDING_OF_SIZE = 1e-13, 2e-15
_HOLE_MARGIN = 8  # In roundings, so that a hole may touch the outline.


def _rounding(vertices: Array) -> Array:
    """Return the distance along each axis below which two positions are the same."""
    return _ROUNDING_OF_RANGE * np.ptp(vertices, axis=0) + _ROUNDING_OF_SIZE * np.abs(vertices).max(
        0
    )


def _edges(vertices: Array) -> Array:
    return np.stack([vertices, np.roll(vertices, -1, 0)], 1)


def _side(edges: Array, points: Array, rounding: Array) -> Array:
    """Return 1 for a point to the left of its edge's line, -1 to the right and 0 on it."""
    along = edges[:, 1] - edges[:, 0]
    area = cross(along, points - edges[:, 0])
    return np.sign(area) * (np.abs(area) > np.abs(along) @ rounding[::-1])


def corners_of(vertices: Array) -> Array:
    """Return a ring's vertices, without repeats and without those along a straight edge."""
    if len(vertices):
        rounding = _rounding(vertices)
        vertices = vertices[(np.abs(vertices - np.roll(vertices, 1, 0)) > rounding).any(1)]
        before, after = np.roll(vertices, 1, 0), np.roll(vertices, -1, 0)
        straight = _side(np.stack([before, after], 1), vertices, rounding) == 0
        vertices = vertices[~straight | (((vertices - before) * (after - vertices)).sum(1) < 0)]
    if len(vertices) < 3:
        raise ValueError("a Polygon needs three or more vertices that are not on one line.")
    return vertices


def ring_solid(vertices: Array, axes: Axes) -> Primitive:
    """Return the inside of a ring whose two columns lie along `axes`."""
    if axes[0] > axes[1]:
        vertices, axes = vertices[:, ::-1], axes[::-1]
    edges, span = _edges(vertices), (vertices.min(0), vertices.max(0))
    level = (np.abs(edges[:, 1] - edges[:, 0]) <= _rounding(vertices)).any(1)
    if len(edges) == 4 and level.all():
        return Cuboid(axes, *span)
    return Ring(axes, *span, edges, edges[~level], edges[level])


def check_rings(rings: Sequence[Array], names: Sequence[str]) -> None:
    """Refuse a ring that meets itself, rings that cross, and a hole outside the first ring."""
    edges = np.concatenate([_edges(ring) for ring in rings])
    sizes = np.array([len(ring) for ring in rings])
    owner, rounding = np.repeat(np.arange(len(rings)), sizes), _rounding(edges[:, 0])
    low, high = edges.min(1) - rounding, edges.max(1) + rounding
    close = (low[:, None, 0] <= high[:, 0]) & (low[:, None, 1] <= high[:, 1])
    a, b = np.nonzero(np.triu(close & close.T, 1))
    straddles = [
        _side(edges[one], edges[other, 0], rounding) * _side(edges[one], edges[other, 1], rounding)
        for one, other in ((a, b), (b, a))
    ]
    apart = np.maximum(*straddles)
    same = owner[a] == owner[b]
    neighbours = same & ((b - a == 1) | (b - a == sizes[owner[a]] - 1))
    # Straight vertices are gone, so neighbours on one line double back.
    folded = ~np.any([_side(edges[a], edges[b, end], rounding) for end in (0, 1)], axis=0)
    faults = np.flatnonzero(np.where(neighbours, folded, np.where(same, apart <= 0, apart < 0)))
    if len(faults):
        one, other = (
            " to ".join(f"({x:g}, {y:g})" for x, y in edges[which[faults[0]]]) for which in (a, b)
        )
        raise ValueError(
            f"the Polygon crosses or touches itself: in ({', '.join(names)}), its edge from {one} "
            f"meets that from {other}. Give the vertices in their order along the outline."
        )
    shell = ring_solid(rings[0], (0, 1))
    if not all(shell.inside(hole, _HOLE_MARGIN * rounding).all() for hole in rings[1:]):
        raise ValueError("a hole of the Polygon lies outside its outline.")
