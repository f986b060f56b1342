"""Batches of segments and arcs, and the rules that cut them and place points along them."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from kp_pinns.geometry.solids import Array, Axes, Primitive

TURN = 2 * np.pi
_PLAIN_ARC = 2  # Radians. A longer arc gets more points, in proportion to its angle.
_NARROWING_SAMPLES, _NARROWINGS = 33, 9  # Each search narrows by 32, so these reach rounding.


@dataclass
class Tracks:
    """Segments or arcs that move along `axes`, one a row, each with a parameter s.

    A segment is `origin + s along`. An arc of a sphere with this `radius` is `origin + cos(s)
    along + sin(s) across`. `weight` is the measure per unit of s, and `side` is -1 where the
    outward normal is the opposite of the wall's own. The wall is a solid, or the axis to which
    it is normal.
    """

    axes: Axes
    origin: Array
    along: Array
    across: Array
    normal: Array
    start: Array
    end: Array
    weight: Array
    side: Array
    radius: float = np.inf
    wall: Primitive | int | None = None
    free: Axes = ()
    """The axes along which nothing changes, and which `weight` leaves out."""

    @classmethod
    def lines(cls, axes: Axes, origin: Array, along: Array, start: float, end: float) -> Tracks:
        """Return segments with a weight of one and no normal."""
        ones, zeros = np.ones(len(origin)), np.zeros(origin.shape)
        along = along + zeros
        return cls(axes, origin, along, zeros, zeros.copy(), start * ones, end * ones, ones, ones)

    def __len__(self) -> int:
        return len(self.origin)

    @property
    def round(self) -> bool:
        return self.radius < np.inf

    def take(self, rows: Array | list[int], **changes: Array) -> Tracks:
        fields = {k: v[rows] if isinstance(v, np.ndarray) else v for k, v in vars(self).items()}
        return Tracks(**fields | changes)  # type: ignore[arg-type]

    def at(self, rows: Array, s: Array) -> tuple[Array, Array]:
        """Return the points and the outward unit normals at `s` on these rows."""
        s, normals = s[:, None], self.normal[rows]
        if self.round:
            moved = np.cos(s) * self.along[rows] + np.sin(s) * self.across[rows]
            normals = normals + moved / self.radius
        else:
            moved = s * self.along[rows]
        return self.origin[rows] + moved, normals * self.side[rows, None]

    def nodes(self, counts: Array) -> tuple[Array, Array, Array]:
        """Return Gauss points along each row, with their normals and weights."""
        width = self.end - self.start
        count = max(counts[list(self.axes)], default=1)
        # A polynomial waves more often along an arc than along its chord.
        stretch = np.maximum(1, width / _PLAIN_ARC) if self.round else np.ones(len(self))
        rows, x, w = gauss(np.ceil(count * stretch).astype(int))
        return *self.at(rows, self.start[rows] + x * width[rows]), w * (width * self.weight)[rows]


@functools.cache
def _rule(count: int) -> Array:
    x, w = np.polynomial.legendre.leggauss(count)
    return np.stack([x + 1, w]) / 2


def gauss(counts: Array) -> tuple[Array, Array, Array]:
    """Return a Gauss rule on (0, 1) for each count: each node's rule, position and weight."""
    rows = np.repeat(np.arange(len(counts)), counts)
    sizes = np.flatnonzero(np.bincount(counts))
    table = np.concatenate([np.empty((2, 0)), *map(_rule, sizes.tolist())], axis=1)
    shift = np.cumsum(sizes)[np.searchsorted(sizes, counts)] - np.cumsum(counts)
    x, w = table[:, np.arange(len(rows)) + shift[rows]]
    return rows, x, w


def intervals(breaks: Array, start: Array, end: Array, least: Array) -> tuple[Array, Array, Array]:
    """Cut each row's range at its `breaks`. Return the row and ends of each piece over `least`."""
    start, end, least = start[:, None], end[:, None], least[:, None]
    breaks = np.where((breaks > start + least) & (breaks < end - least), breaks, end)
    ends = np.sort(np.concatenate([start, breaks, end], 1), 1)
    rows, columns = np.nonzero(ends[:, 1:] - ends[:, :-1] > least)
    return rows, ends[rows, columns], ends[rows, columns + 1]


def changes(
    test: Callable[[Array, Array], Array], start: Array, end: Array, samples: int
) -> tuple[Array, Array]:
    """Return each row and s at which `test(rows, s)` changes between `start` and `end`.

    Two changes between neighbouring samples go unseen. Each search then narrows by 32 a step.
    """
    rows = np.arange(len(start))
    for count in (samples, *[_NARROWING_SAMPLES] * _NARROWINGS):
        if not len(rows):
            break
        s = np.linspace(start, end, count, axis=1)
        found = test(np.repeat(rows, count), s.ravel()).reshape(s.shape)
        changed = found[:, 1:] != found[:, :-1]
        if count != samples:
            changed &= changed.cumsum(1) == 1
        which, step = np.nonzero(changed)
        rows, start, end = rows[which], s[which, step], s[which, step + 1]
    return rows, (start + end) / 2


def distinct(values: Array | list[float], slack: float) -> Array:
    """Return the values in order, less those within `slack` of the one before."""
    kept: list[float] = []
    for value in sorted(values):
        if not kept or value - kept[-1] > slack:
            kept.append(value)
    return np.array(kept)
