"""A boundary in a plane: how its pieces follow each other, its corners, and its curves."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from kp_pinns.geometry.solids import Array, Axes, cross
from kp_pinns.geometry.tracks import Tracks

SMOOTH = 1e-5
"""The largest turn, in radians, that is not a corner."""
GENTLE = np.pi / 7
"""The largest turn through which a curve runs on."""

_CHORD = 1e-3  # Of a piece: a chord this short at each end gives its direction there.
_MARKS = np.array([0, _CHORD, 1 - _CHORD, 1])
_OFF_END = 1e-9  # Of a piece. Points keep so far from its ends, which it shares with others.


class BoundaryCurve(NamedTuple):
    """Points in order, (n, d), their outward normals, and the curve's length."""

    points: Array
    normals: Array
    length: float
    closed: bool


def _angle(a: Array, b: Array) -> Array:
    return np.arctan2(cross(a, b), (a * b).sum(-1))


def _turned_left(runs: Tracks, axes: list[int]) -> tuple[Tracks, Array]:
    """Return runs with the region on their left, and their points and normals at the `_MARKS`."""
    rows = np.arange(len(runs))
    s = runs.start[:, None] + _MARKS * (runs.end - runs.start)[:, None]
    marks = np.array(runs.at(np.repeat(rows, len(_MARKS)), s.ravel()))
    points, normals = marks = marks.reshape(2, *s.shape, runs.origin.shape[1])
    back = cross(normals[:, 0, axes], (points[:, 1] - points[:, 0])[:, axes]) < 0
    marks[:, back] = marks[:, back, ::-1]
    start, end = np.where(back, runs.end, runs.start), np.where(back, runs.start, runs.end)
    return runs.take(rows, start=start, end=end), marks


class Outline:
    """Segments and arcs in a `plane`, each turned to have the region on its left.

    Angles are taken with each axis divided by its `scale`, and ends within `near` of each other
    meet. `following` holds the piece that comes after each, or -1, and `turns` the angle there.
    """

    def __init__(self, runs: Iterable[Tracks], plane: Axes, scale: Array, near: Array) -> None:
        self.plane, axes = plane, list(plane)
        self._pieces: list[tuple[Tracks, int]] = []
        marks = [np.empty((2, 0, len(_MARKS), len(scale)))]
        for batch in runs:
            turned, own = _turned_left(batch, axes)
            self._pieces += [(turned, row) for row in range(len(turned))]
            marks.append(own)
        points, normals = np.concatenate(marks, axis=1)
        self.starts, self.ends = points[:, 0, axes], points[:, 3, axes]
        self._near = near[axes]
        chords, normals = (
            np.diff(points[..., axes] / scale[axes], axis=1),
            (normals * scale)[..., axes],
        )
        self.following, self.turns = np.full(len(points), -1), np.zeros(len(points))
        taken = np.zeros(len(points), bool)
        for k, options in enumerate(self.meeting(self.ends, self.starts)):
            options = [option for option in options if not taken[option]]
            if options:
                # The sharpest left turn keeps to one side of a pinch. Chords, unlike normals,
                # tell which way a cusp turns.
                bends = _angle(chords[k, 2], chords[options, 0])
                self.following[k] = after = options[bends.argmax()]
                taken[after] = True
                self.turns[k] = np.copysign(_angle(normals[k, 3], normals[after, 0]), bends.max())
        self.loose = np.concatenate([self.starts[~taken], self.ends[self.following < 0]])

    def meeting(self, points: Array, others: Array) -> list[list[int]]:
        """Return, for each point of the plane, which of the others are at the same place."""
        return list(KDTree(others / self._near).query_ball_point(points / self._near, 1.0))

    def corners(self) -> tuple[Array, Array]:
        """Return each corner once, and whether it is re-entrant."""
        sharp = np.abs(self.turns) > SMOOTH
        points, turns = self.ends[sharp], self.turns[sharp]
        first = [k for k, same in enumerate(self.meeting(points, points)) if k == min(same)]
        return points[first], turns[first] < 0

    def _chains(self) -> Iterator[tuple[list[int], bool]]:
        following = np.where(np.abs(self.turns) <= GENTLE, self.following, -1).tolist()
        left = set(range(len(following)))
        for k in [*sorted(left - set(following)), *sorted(left)]:
            chain = []
            while k in left:
                left.remove(k)
                chain.append(k)
                k = following[k]
            if chain:
                yield chain, k == chain[0]

    def curves(self, count: int) -> list[BoundaryCurve]:
        """Return `count` points at even steps along each curve, half a step from its ends."""
        found = []
        for chain, closed in self._chains():
            pieces = [self._pieces[k] for k in chain]
            marks = np.cumsum([0, *(abs(p.end[k] - p.start[k]) * p.weight[k] for p, k in pieces)])
            arc = (np.arange(count) + 0.5) * marks[-1] / count
            which = np.searchsorted(marks, arc) - 1
            sampled = []
            for k in np.unique(which):
                runs, row = pieces[k]
                part = (arc[which == k] - marks[k]) / (marks[k + 1] - marks[k])
                part = np.clip(part, _OFF_END, 1 - _OFF_END)
                s = runs.start[row] + part * (runs.end[row] - runs.start[row])
                sampled.append(runs.at(np.full(len(s), row), s))
            points, normals = np.concatenate(sampled, axis=1)
            found.append(BoundaryCurve(points, normals, float(marks[-1]), closed))
        return found
