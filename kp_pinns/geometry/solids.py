"""A shape as a tree of solids on numbered axes. A box is a pair of arrays, `low` and `high`."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

Array = np.ndarray
Axes = tuple[int, ...]
Extent = tuple[Array, Array]

_LEAST_BAND, _BAND_PAIRS = 128, 16384  # A band's points, and its pairs of a point and an edge.
_EDGE_OVERHANG = 1e-9  # Of an edge, so that rounding lets no line slip through a vertex.
# Volume near a point is sought in batches of random probes, which end at the first hit.
_PROBE_BATCHES, _PROBES = 16, 32
_PROBE_SPREAD = 8  # In reaches: far enough to leave the walls that the point is near.
_PROBE_DEPTH_DIVISOR = 64  # A hit lies the reach over this inside, so a seam does not count.


def cross(a: Array, b: Array) -> Array:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


class Solid:
    """A set of points."""

    def inside(self, points: Array, grow: Array | None = None) -> Array:
        """Return which of `points` lie in the solid, grown along each axis by `grow`.

        A negative `grow` shrinks it. With none, a point on the boundary may go either way.
        """
        raise NotImplementedError

    def restrict(self, low: Array, high: Array) -> Solid:
        """Return a simpler solid that is the same within a box."""
        raise NotImplementedError

    def hull(self, low: Array, high: Array) -> Extent | None:
        """Return a box that holds the solid's part of a box, or None if it has none."""
        return low, high

    def leaves(self) -> list[Primitive]:
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class Primitive(Solid):
    """A solid that names `axes`, and spans `low` to `high` along them."""

    axes: Axes
    low: Array
    high: Array

    def leaves(self) -> list[Primitive]:
        return [self]

    def flats(self) -> Iterable[tuple[int, float]]:
        """Return the axis and the position of each wall that is normal to an axis."""
        return ()

    def hull(self, low: Array, high: Array) -> Extent | None:
        return self._clipped(low, high, self.low, self.high)

    def _clipped(self, low: Array, high: Array, start: Array, end: Array) -> Extent | None:
        low, high, axes = low.copy(), high.copy(), list(self.axes)
        low[axes], high[axes] = np.maximum(low[axes], start), np.minimum(high[axes], end)
        return (low, high) if (low <= high).all() else None


class Cuboid(Primitive):
    """A product of intervals."""

    def inside(self, points: Array, grow: Array | None = None) -> Array:
        found = np.ones(len(points), bool)
        for axis, start, end in zip(self.axes, self.low, self.high, strict=True):
            by = 0.0 if grow is None else grow[axis]
            # Half open, so that two blocks that share a face leave no seam.
            found &= (start - by <= points[:, axis]) & (points[:, axis] < end + by)
        return found

    def restrict(self, low: Array, high: Array) -> Solid:
        spans = list(zip(self.axes, self.low.tolist(), self.high.tolist(), strict=True))
        if any(end <= low[axis] or high[axis] <= start for axis, start, end in spans):
            return NOTHING
        whole = all(start <= low[axis] and high[axis] <= end for axis, start, end in spans)
        return EVERYTHING if whole else self

    def flats(self) -> Iterable[tuple[int, float]]:
        return zip(self.axes * 2, self.low.tolist() + self.high.tolist(), strict=True)


@dataclass(frozen=True, eq=False)
class Sphere(Primitive):
    """A ball in two or more axes."""

    centre: Array
    radius: float

    def inside(self, points: Array, grow: Array | None = None) -> Array:
        offsets = points[:, self.axes] - self.centre
        if grow is not None:
            offsets = np.maximum(np.abs(offsets) - grow[list(self.axes)], 0)
        return np.einsum("ij,ij->i", offsets, offsets) < self.radius**2

    def restrict(self, low: Array, high: Array) -> Solid:
        nearest = farthest = 0.0
        for axis, centre in zip(self.axes, self.centre.tolist(), strict=True):
            before, after = low.item(axis) - centre, centre - high.item(axis)
            nearest += max(before, after, 0) ** 2
            farthest += min(before, after) ** 2
        if nearest >= self.radius**2:
            return NOTHING
        return EVERYTHING if farthest <= self.radius**2 else self

    def hull(self, low: Array, high: Array) -> Extent | None:
        axes = list(self.axes)
        gaps = (np.clip(self.centre, low[axes], high[axes]) - self.centre) ** 2
        if gaps.sum() >= self.radius**2:
            return None
        reach = np.sqrt(self.radius**2 - (gaps.sum() - gaps))
        return self._clipped(low, high, self.centre - reach, self.centre + reach)

    def section(self, points: Array, free: Sequence[int]) -> Array:
        """Return the squared radius of the section along the `free` axes through each point."""
        fixed = [k for k, axis in enumerate(self.axes) if axis not in free]
        offsets = points[:, [self.axes[k] for k in fixed]] - self.centre[fixed]
        return self.radius**2 - (offsets**2).sum(1)

    def at(self, axis: int) -> float:
        """Return the centre's coordinate along `axis`."""
        return self.centre.item(self.axes.index(axis))

    def crossings(self, origin: Array, along: Array, touch: float) -> Array:
        """Return each s at which the lines `origin + s along` meet the wall, padded with NaN.

        A line that comes within `touch` of being a tangent is one.
        """
        offsets, along = origin[:, self.axes] - self.centre, along[:, self.axes]
        speed = (along**2).sum(1)
        nearest = -(offsets * along).sum(1) / speed
        distance = np.sqrt(((offsets + nearest[:, None] * along) ** 2).sum(1))
        depth = self.radius - distance
        half = np.sqrt(depth * (np.abs(depth) > touch) * (self.radius + distance) / speed)
        return np.stack([nearest - half, nearest + half], 1)


@dataclass(frozen=True, eq=False)
class Ring(Primitive):
    """A polygon without holes. Each array holds edges, as (edge, end, axis).

    `oblique` and `level` hold those that may matter in the box to which it is restricted.
    """

    edges: Array
    oblique: Array
    level: Array

    def inside(self, points: Array, grow: Array | None = None) -> Array:
        points = points[:, self.axes]
        reach = np.zeros(2) if grow is None else np.abs(grow[list(self.axes)])
        bottom, top = self.edges[:, :, 1].min(1) - reach[1], self.edges[:, :, 1].max(1) + reach[1]
        found = np.zeros(len(points), bool)
        # In bands of height, so that each point is compared with few edges.
        order, band = np.argsort(points[:, 1]), max(_LEAST_BAND, _BAND_PAIRS // len(self.edges))
        for first in range(0, len(points), band):
            rows = order[first : first + band]
            heights = points[rows, 1:]
            start, end = self.edges[~((top < heights[0]) | (bottom > heights[-1]))].swapaxes(0, 1)
            offsets, along = points[rows, None] - start, end - start
            spanned = (start[:, 1] > heights) != (end[:, 1] > heights)
            odd = (spanned & (cross(along, offsets) * along[:, 1] > 0)).sum(1) % 2 == 1
            if grow is not None:
                offsets, along = offsets / reach, along / reach
                s = np.clip((offsets * along).sum(2) / (along**2).sum(1), 0, 1)
                near = (((offsets - s[..., None] * along) ** 2).sum(2) <= 1).any(1)
                odd = np.where(near, grow[self.axes[0]] > 0, odd)
            found[rows] = odd
        return found

    def restrict(self, low: Array, high: Array) -> Solid:
        start, end = low[list(self.axes)], high[list(self.axes)]
        if (self.high <= start).any() or (end <= self.low).any():
            return NOTHING

        def meeting(edges: Array) -> Array:
            along = edges[:, 1] - edges[:, 0]
            distance = np.abs(cross(along, (start + end) / 2 - edges[:, 0]))
            beside = ((edges.min(1) < end) & (edges.max(1) > start)).all(1)
            return edges[beside & (distance <= np.abs(along) @ (end - start)[::-1] / 2)]

        oblique, level = meeting(self.oblique), meeting(self.level)
        if len(oblique) or len(level):
            return replace(self, oblique=oblique, level=level)
        return EVERYTHING if self.inside((low + high)[None] / 2)[0] else NOTHING

    def flats(self) -> Iterable[tuple[int, float]]:
        across = (np.abs(self.level[:, 1] - self.level[:, 0]) / (self.high - self.low)).argmin(1)
        return [(self.axes[k], edge[0, k]) for k, edge in zip(across, self.level, strict=True)]

    def crossings(self, origin: Array, along: Array, touch: float) -> Array:
        """Return each s at which the lines `origin + s along` meet an oblique edge, or NaN."""
        start, edge = self.oblique[:, 0], self.oblique[:, 1] - self.oblique[:, 0]
        offsets, along = start - origin[:, None, self.axes], along[:, None, self.axes]
        turn = cross(along, edge)
        within = np.abs(cross(offsets, along) / turn - 0.5) <= 0.5 + _EDGE_OVERHANG
        return np.where(within, cross(offsets, edge) / turn, np.nan)


@dataclass(frozen=True, eq=False)
class Outside(Solid):
    """The complement of a solid."""

    solid: Solid

    def inside(self, points: Array, grow: Array | None = None) -> Array:
        return ~self.solid.inside(points, None if grow is None else -grow)

    def restrict(self, low: Array, high: Array) -> Solid:
        solid = self.solid.restrict(low, high)
        if solid is NOTHING or solid is EVERYTHING:
            return EVERYTHING if solid is NOTHING else NOTHING
        return Outside(solid)

    def leaves(self) -> list[Primitive]:
        return self.solid.leaves()


@dataclass(frozen=True, eq=False)
class Group(Solid):
    """The points that lie in `every` one of the members, or else in any."""

    every: bool
    members: Sequence[Solid]

    def inside(self, points: Array, grow: Array | None = None) -> Array:
        found = np.full(len(points), self.every)
        combine = np.logical_and if self.every else np.logical_or
        for member in self.members:
            combine(found, member.inside(points, grow), out=found)
        return found

    def restrict(self, low: Array, high: Array) -> Solid:
        neutral, decisive = (EVERYTHING, NOTHING) if self.every else (NOTHING, EVERYTHING)
        kept = []
        for member in self.members:
            member = member.restrict(low, high)
            if member is decisive:
                return decisive
            if member is not neutral:
                kept.append(member)
        return Group(self.every, kept) if len(kept) > 1 else kept[0] if kept else neutral

    def hull(self, low: Array, high: Array) -> Extent | None:
        if not self.every:
            boxes = [box for member in self.members if (box := member.hull(low, high))]
            return (np.min(boxes, 0)[0], np.max(boxes, 0)[1]) if boxes else None
        # Balls come again, for each is narrowed by what the later members cut off.
        for member in [*self.members, *(m for m in self.members if isinstance(m, Sphere))]:
            box = member.hull(low, high)
            if box is None:
                return None
            low, high = box
        return low, high

    def leaves(self) -> list[Primitive]:
        return list(itertools.chain(*[member.leaves() for member in self.members]))


EVERYTHING, NOTHING = Group(True, ()), Group(False, ())


def in_closure(solid: Solid, points: Array, reach: Array) -> Array:
    """Return which points have some of the solid's volume within about `reach` of them."""
    found = solid.inside(points, reach)
    rows = np.flatnonzero(found & ~solid.inside(points, -reach))
    near = points[rows]
    walls = sum(leaf.inside(near, reach) & ~leaf.inside(near, -reach) for leaf in solid.leaves())
    # Where walls coincide, as in a box less its corner, there may be no volume between them.
    rows = rows[np.asarray(walls) > 1] if len(rows) else rows
    found[rows] = False
    for directions in np.random.default_rng(0).normal(size=(_PROBE_BATCHES, _PROBES, len(reach))):
        if not len(rows):
            break
        probes = (points[rows, None] + _PROBE_SPREAD * reach * directions).reshape(-1, len(reach))
        found[rows] = (
            solid.inside(probes, -reach / _PROBE_DEPTH_DIVISOR).reshape(len(rows), -1).any(1)
        )
        rows = rows[~found[rows]]
    return found
