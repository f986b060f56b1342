"""The part of a simplex that lies in a region, as smaller simplices.

Every new corner lies on an edge of the simplex, so no piece can fold over another.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from kp_pinns.geometry import Region
from kp_pinns.geometry.cut_cells import OFF_CENTRE, curved_in, flats_of
from kp_pinns.geometry.tracks import intervals

_ROUNDING = 1e-9  # of an edge: a wall nearer than this to an end passes through that end
_BATCH = 1024  # segments that share one short list of the walls near them


def stretches_outside(region: Region, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Return, as (n, 2), the shares of each segment at which it first leaves and last returns.

    A segment that stays in the closed region has (1, 0). The walls are found exactly, however
    close together they are.
    """
    solid = region.shape.solid(region.coordinates)
    slack = _ROUNDING * (region.high - region.low)
    leaves, returns = np.ones(len(start)), np.zeros(len(start))
    for first in range(0, len(start), _BATCH):
        origin, target = start[first : first + _BATCH], end[first : first + _BATCH]
        along, count = target - origin, len(origin)
        low = np.minimum(origin, target).min(0) - slack
        high = np.maximum(origin, target).max(0) + slack
        near = [solid.restrict(low, high)]
        with np.errstate(all="ignore"):  # A segment may miss a wall, or run along it.
            breaks = [wall.crossings(origin, along, 0) for wall in curved_in(near)]
            for axis, flats in enumerate(flats_of(near, low, high, np.zeros_like(slack))):
                breaks.append((flats - origin[:, [axis]]) / along[:, [axis]])
        rows, since, until = intervals(
            np.hstack(breaks), np.zeros(count), np.ones(count), np.full(count, _ROUNDING)
        )
        probes = origin[rows] + (since + OFF_CENTRE * (until - since))[:, None] * along[rows]
        outside = ~region.contains(probes, 0)
        np.minimum.at(leaves, first + rows[outside], since[outside])
        np.maximum.at(returns, first + rows[outside], until[outside])
    return np.column_stack([leaves, returns])


def clip(corners: np.ndarray, inside: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """Return the corners (m, k, d) of the pieces of simplices whose corners are (n, k, d).

    `inside` (n, k) marks the corners in the region, and `reach[:, i, j]` is the share of the way
    from corner i to corner j that stays in it. Corners on the two sides of a slit get separate
    pieces. Some pieces are flat, and their orientation is arbitrary.
    """
    size = corners.shape[1]
    joined = (reach == 1) & inside[:, :, None] & inside[:, None, :]
    patterns, pattern_of = np.unique(joined.reshape(-1, size**2), axis=0, return_inverse=True)
    # Two pieces that advance along one unbroken edge meet in its middle.
    reach = np.where(joined, 0.5, reach)
    pieces = [corners[:0]]
    for number, pattern in enumerate(patterns.reshape(-1, size, size)):
        rows = pattern_of.ravel() == number
        for kept in _groups(pattern):
            pieces += _corner_pieces(corners[rows], reach[rows], kept)
    return np.concatenate(pieces)


def _groups(joined: np.ndarray) -> list[list[int]]:
    """Part the corners that are joined to themselves into groups with no broken edge."""
    groups: list[list[int]] = []
    for corner in np.flatnonzero(joined.diagonal()).tolist():
        for group in groups:
            if joined[corner, group].all():
                group.append(corner)
                break
        else:
            groups.append([corner])
    return groups


def _corner_pieces(
    corners: np.ndarray, reach: np.ndarray, kept: Sequence[int]
) -> Iterator[np.ndarray]:
    """Yield simplices that fill the space between the `kept` corners and the cuts on their edges.

    Put each kept corner in a row of a table, followed by its cuts. That is a product of two
    simplices, and each staircase through the table is one simplex of its standard triangulation.
    """
    size = corners.shape[1]
    lost = [j for j in range(size) if j not in kept]
    table = [
        [corners[:, i], *(_between(corners[:, i], corners[:, j], reach[:, i, j]) for j in lost)]
        for i in kept
    ]
    for downward in itertools.combinations(range(size - 1), len(kept) - 1):
        rows = np.cumsum([0, *(step in downward for step in range(size - 1))])
        yield np.stack([table[row][step - row] for step, row in enumerate(rows)], axis=1)


def _between(start: np.ndarray, end: np.ndarray, share: np.ndarray) -> np.ndarray:
    # In this form the ends, the middle and a fixed coordinate are the same from either side.
    return np.where(start == end, start, (1 - share[:, None]) * start + share[:, None] * end)
