"""A shape as a tree of solids on numbered axes. A box is a pair of arrays, `low` and `high`."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from kp_pinns.geometry.boxes import FEW, Boxes

Array = np.ndarray
Axes = tuple[int, ...]
Extent = tuple[Array, Array]

_LEAST_BAND, _BAND_PAIRS = 128, 16384  # A band's points, and its pairs of a point and an edge.
_EDGE_OVERHANG = 1e-9  # Of an edge, so that rounding lets no line slip through a vertex.
_CHAIN = 16  # Successive edges that share a bounding box, which most lines miss.
_CHAIN_MARGIN = 1e-6  # Of that box, so that it holds the overhang. Rounding adds to it,
_CHAIN_ROUNDING = 1e-13  # by this share of the coordinates' size.
_DENSE_PAIRS = 4096  # Up to so many pairs of a line and an edge, trying all is quicker.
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

    def support(self, dimension: int, beyond: bool) -> Extent:
        """Return a box outside which `inside` is `beyond`. It is unbounded if there is no such."""
        raise NotImplementedError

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

    def support(self, dimension: int, beyond: bool) -> Extent:
        low, high = np.full(dimension, -np.inf), np.full(dimension, np.inf)
        if not beyond:
            low[list(self.axes)], high[list(self.axes)] = self.low, self.high
        return low, high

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
        ends = self.edges[:, 0, 1], self.edges[:, 1, 1]
        bottom, top = np.minimum(*ends) - reach[1], np.maximum(*ends) + reach[1]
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
            first, last = edges[:, 0], edges[:, 1]
            along = last - first
            distance = np.abs(cross(along, (start + end) / 2 - first))
            beside = ((np.minimum(first, last) < end) & (np.maximum(first, last) > start)).all(1)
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
        origin, along = origin[:, self.axes], along[:, self.axes]
        if len(self.oblique) <= _CHAIN or len(origin) * len(self.oblique) <= _DENSE_PAIRS:
            return _edge_crossings(origin[:, None], along[:, None], self.oblique)
        lines, edges = self._near_lines(origin, along)
        s = _edge_crossings(origin[lines], along[lines], self.oblique[edges])
        lines, s = lines[~np.isnan(s)], s[~np.isnan(s)]
        columns = np.arange(len(lines)) - np.searchsorted(lines, lines)
        found = np.full((len(origin), columns.max(initial=0) + 1), np.nan)
        found[lines, columns] = s
        return found

    def _near_lines(self, origin: Array, along: Array) -> tuple[Array, Array]:
        """Return the numbers of each line and oblique edge that may meet, line by line."""
        firsts = np.arange(0, len(self.oblique), _CHAIN)
        low = np.minimum.reduceat(self.oblique, firsts).min(1)
        high = np.maximum.reduceat(self.oblique, firsts).max(1)
        size = np.abs([self.low, self.high]).max(0) + np.abs(origin).max(0)
        half = (0.5 + _CHAIN_MARGIN) * (high - low) + _CHAIN_ROUNDING * size
        normals = along[:, ::-1] * [-1, 1]
        distance = normals @ (low + high).T / 2 - (normals * origin).sum(1)[:, None]
        lines, chains = np.nonzero(np.abs(distance) <= np.abs(normals) @ half.T)
        edges = (firsts[chains, None] + np.arange(_CHAIN)).ravel()
        real = edges < len(self.oblique)
        return np.repeat(lines, _CHAIN)[real], edges[real]


def _edge_crossings(origin: Array, along: Array, edges: Array) -> Array:
    """Return the s at which lines in a plane meet edges, or NaN. The arguments broadcast."""
    offsets, edge = edges[:, 0] - origin, edges[:, 1] - edges[:, 0]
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
        return self if solid is self.solid else Outside(solid)

    def support(self, dimension: int, beyond: bool) -> Extent:
        return self.solid.support(dimension, not beyond)

    def leaves(self) -> list[Primitive]:
        return self.solid.leaves()


@dataclass(frozen=True, eq=False)
class Group(Solid):
    """The points that lie in `every` one of the members, or else in any."""

    every: bool
    members: Sequence[Solid]
    _indices: dict[int, Boxes] = field(default_factory=dict, repr=False)

    def _index(self, dimension: int) -> Boxes:
        """Return each member's box, outside which it makes no difference."""
        if dimension not in self._indices:
            boxes = [member.support(dimension, self.every) for member in self.members]
            self._indices[dimension] = Boxes(boxes)
        return self._indices[dimension]

    def support(self, dimension: int, beyond: bool) -> Extent:
        if not self.members:
            return np.full(dimension, -np.inf), np.full(dimension, np.inf)
        boxes = np.array([member.support(dimension, beyond) for member in self.members])
        if beyond == self.every:  # All members must agree. Otherwise one decides.
            return boxes[:, 0].min(0), boxes[:, 1].max(0)
        return boxes[:, 0].max(0), boxes[:, 1].min(0)

    def inside(self, points: Array, grow: Array | None = None) -> Array:
        found = np.full(len(points), self.every)
        combine = np.logical_and if self.every else np.logical_or
        if len(self.members) <= FEW:
            for member in self.members:
                combine(found, member.inside(points, grow), out=found)
            return found
        reach = np.zeros(points.shape[1]) if grow is None else np.abs(grow)
        for k, rows in self._index(len(reach)).near(points, reach):
            found[rows] = combine(found[rows], self.members[k].inside(points[rows], grow))
        return found

    def restrict(self, low: Array, high: Array) -> Solid:
        neutral, decisive = (EVERYTHING, NOTHING) if self.every else (NOTHING, EVERYTHING)
        kept, members = [], self.members
        if len(members) > FEW:
            members = [members[k] for k in self._index(len(low)).meeting(low, high)]
        for member in members:
            member = member.restrict(low, high)
            if member is decisive:
                return decisive
            if member is not neutral:
                kept.append(member)
        if len(kept) > FEW and kept == list(self.members):
            return self  # with its index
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
        return self._leaves

    @cached_property
    def _leaves(self) -> list[Primitive]:
        return list(itertools.chain(*[member.leaves() for member in self.members]))


EVERYTHING, NOTHING = Group(True, ()), Group(False, ())


def boxes_of(leaves: Sequence[Primitive], dimension: int) -> Boxes:
    """Return an index of some primitives, of which there must be one or more."""
    return Boxes([leaf.support(dimension, False) for leaf in leaves])


def _walls_near(leaves: Sequence[Primitive], points: Array, reach: Array) -> Array:
    """Return how many primitives have a wall within `reach` of each point."""
    counts = np.zeros(len(points), int)
    for k, rows in boxes_of(leaves, len(reach)).near(points, reach):
        counts[rows] += leaves[k].inside(points[rows], reach) & ~leaves[k].inside(
            points[rows], -reach
        )
    return counts


def in_closure(solid: Solid, points: Array, reach: Array) -> Array:
    """Return which points have some of the solid's volume within about `reach` of them."""
    found = solid.inside(points, reach)
    rows = np.flatnonzero(found & ~solid.inside(points, -reach))
    if not len(rows):
        return found
    # Where walls coincide, as in a box less its corner, there may be no volume between them.
    rows = rows[_walls_near(solid.leaves(), points[rows], reach) > 1]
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
