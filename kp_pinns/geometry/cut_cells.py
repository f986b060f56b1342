"""The walls within a box, and quadrature between them, one axis after another.

Each outer axis is cut wherever the section across it changes its form, and gets Gauss points.
Through each point so made runs a segment or an arc, which is cut exactly at every wall. See
Saye, SIAM J. Sci. Comput. 37 (2015), A993, for the idea.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property

import numpy as np

from kp_pinns.control import keep_to_budget
from kp_pinns.geometry.boxes import FEW, Boxes
from kp_pinns.geometry.solids import Array, Axes, Extent, Ring, Solid, Sphere, boxes_of
from kp_pinns.geometry.tracks import TURN, Tracks, distinct, gauss, intervals

TOUCH = 8
"""Walls that come within this many times the slack of touching do touch."""
OFF_CENTRE = 0.4472
"""Where a stretch is tested, for symmetry puts special points in the middle."""

_MOST_INSET_DIVISOR = (
    4  # An open cell shrinks by at most its width over this, so that some is left.
)
_JOIN_GAP = 4  # Pieces join across so many least steps, as cutting drops slivers of one.
_KNOT_REACH = 2 * TOUCH  # In slacks. A knot farther from every boundary lies on a hidden wall.
_LEAST_ANGLE = 1e-7  # Over a smaller one, a difference of sines is mostly rounding.
_ENOUGH_TRACKS = 0.7  # Of those that the whole box would have. With fewer, the sweep is repeated.
# The `share` of a first sweep. Low for curved walls and several outer axes, as counts multiply.
_FRUGAL_SHARE, _USUAL_SHARE = 1, 8
_LAST_TRY_FACTOR = 3  # On the counts, for material that the usual lines mostly miss.
_CORNER_INSET = 2  # In slacks, so that a corner is tested clear of the walls on the cell's faces.
_SEARCH_LINES = 24  # Shared among the axes, to find material where changes of form are unknown.
_TRACKS_AT_ONCE = 2048  # Each has a row of crossings with every wall that any of them may meet.

WallState = Callable[[Array, Array], Array]


def flats_of(
    solids: Iterable[Solid], low: Array, high: Array, slack: Array, extra: Iterable = ()
) -> list[Array]:
    """Return, for each axis, the distinct positions from `low` to `high` of walls normal to it."""
    found: list[list[float]] = [[] for _ in low]
    walls = [leaf.flats() for solid in solids for leaf in solid.leaves()]
    for axis, value in itertools.chain(extra, *walls):
        if low[axis] <= value <= high[axis]:
            found[axis].append(value)
    return [distinct(values, by) for values, by in zip(found, slack, strict=True)]


def curved_in(solids: Iterable[Solid]) -> list[Sphere | Ring]:
    """Return the primitives that have a wall that is not normal to an axis."""
    return [
        leaf
        for solid in solids
        for leaf in solid.leaves()
        if isinstance(leaf, Sphere) or (isinstance(leaf, Ring) and len(leaf.oblique))
    ]


class CutCell:
    """A box, with what matters in it of some solids. Lengths below `slack` are rounding.

    A `closed` cell also knows the walls on its faces. `planes` are further (axis, position)
    at which to cut.
    """

    def __init__(
        self,
        solids: Sequence[Solid],
        low: Array,
        high: Array,
        slack: Array,
        closed: bool = False,
        planes: Iterable[tuple[int, float]] = (),
    ) -> None:
        keep_to_budget()
        self.low, self.high, self.slack, self.centre = low, high, slack, (low + high) / 2
        margin = TOUCH * slack if closed else -np.minimum(slack, (high - low) / _MOST_INSET_DIVISOR)
        self.solids = [solid.restrict(low - margin, high + margin) for solid in solids]
        self.wide: Axes = tuple(np.flatnonzero(high > low).tolist())
        self._planes = planes

    @cached_property
    def flats(self) -> list[Array]:
        low, high = self.low + self.slack, self.high - self.slack
        return flats_of(self.solids, low, high, self.slack, self._planes)

    @cached_property
    def curved(self) -> list[Sphere | Ring]:
        return curved_in(self.solids)

    @property
    def crowded(self) -> bool:
        """Whether it has so many curved walls that each should be seen with its neighbours only."""
        return len(self.curved) > FEW

    @cached_property
    def _index(self) -> Boxes:
        return boxes_of(self.curved, len(self.low))

    def _beside(self, solid: Sphere | Ring) -> list[Sphere | Ring]:
        """Return the curved primitives that may meet one of them, itself included."""
        if not self.crowded:
            return self.curved
        return [self.curved[k] for k in self._index.meeting(*solid.support(len(self.low), False))]

    @cached_property
    def active(self) -> Axes:
        """The axes along which something changes."""
        named = {axis for solid in self.curved for axis in solid.axes}
        return tuple(a for a in self.wide if len(self.flats[a]) or a in named)

    @cached_property
    def exact(self) -> bool:
        """Whether every change of form is known: curved walls meet only in a common plane."""
        place = {solid: k for k, solid in enumerate(self.curved)}
        for a in self.curved:
            for b in (b for b in self._beside(a) if place[b] > place[a]):
                if (a.axes != b.axes or len(a.axes) > 2) and set(a.axes) & set(b.axes):
                    box = a.hull(self.low, self.high)
                    if box and b.hull(*box):
                        return False
        return True

    def lines(self, points: Array, axis: int | None) -> Tracks:
        """Return the lines along `axis` through the points; with no axis, the points alone."""
        along, origin = np.zeros(len(self.low)), points.copy()
        if axis is None:
            return Tracks.lines((), origin, along, 0, 1)
        along[axis], origin[:, axis] = 1, 0
        return Tracks.lines((axis,), origin, along, self.low[axis], self.high[axis])

    def wall(self, solid: Sphere | Ring, points: Array, plane: Axes = ()) -> tuple[Tracks, Array]:
        """Return a wall's sections through points, and the point of each.

        They lie in a `plane` of its axes: by default the last two.
        """
        axes = list(plane or solid.axes[-2:])
        if isinstance(solid, Sphere):
            squares = solid.section(points, axes)
            rows = np.flatnonzero(squares > 0)
            tracks = Tracks.lines(tuple(axes), points[rows], np.zeros(1), 0, TURN)
            tracks.origin[:, axes] = [solid.at(axis) for axis in axes]
            tracks.along[:, axes[0]] = tracks.across[:, axes[1]] = np.sqrt(squares[rows])
            offsets = tracks.origin[:, solid.axes] - solid.centre
            tracks.normal[:, solid.axes] = offsets / solid.radius
            tracks.radius, tracks.weight = solid.radius, tracks.weight * solid.radius
        else:
            rows = np.repeat(np.arange(len(points)), len(solid.oblique))
            first, last = np.tile(solid.oblique, (len(points), 1, 1)).swapaxes(0, 1)
            along = last - first
            tracks = Tracks.lines(tuple(axes), points[rows], np.zeros(1), 0, 1)
            tracks.origin[:, axes], tracks.along[:, axes] = first, along
            tracks.weight = np.hypot(*along.T)
            tracks.normal[:, axes] = along[:, ::-1] * [1, -1] / tracks.weight[:, None]
            ends = np.sort([(self.low[axes] - first) / along, (self.high[axes] - first) / along], 0)
            tracks.start = np.maximum(ends[0].max(1), 0)
            tracks.end = np.maximum(np.minimum(ends[1].min(1), 1), tracks.start)
        tracks.wall = solid
        return tracks, rows

    def _touch(self, axes: Axes) -> float:
        return TOUCH * max(self.slack.item(axis) for axis in axes)

    @np.errstate(divide="ignore", invalid="ignore", over="ignore")
    def _crossings(
        self, tracks: Tracks, curved: Sequence[Sphere | Ring], alone: bool = False
    ) -> Array:
        """Return each s at which a track may meet a wall, a row for each track.

        A track that is `alone` stands for no section, so it skips flat walls that end short of it.
        """
        keep_to_budget()
        origin, along = tracks.origin, tracks.along
        curved = [s for s in curved if set(s.axes) & set(tracks.axes)]
        if tracks.round:
            return self._angles(tracks, [solid for solid in curved if solid is not tracks.wall])
        found = [(self.flats[a] - origin[:, a, None]) / along[:, a, None] for a in tracks.axes]
        if alone and any(len(self.flats[a]) > FEW for a in tracks.axes):
            pairs = zip(self._flats_reaching(tracks), found, strict=True)
            found = [np.where(reaching, s, np.nan) for reaching, s in pairs]
        found += [solid.crossings(origin, along, self._touch(solid.axes)) for solid in curved]
        return np.concatenate([np.empty((len(tracks), 0)), *found], axis=1)

    def _flats_reaching(self, tracks: Tracks) -> Iterator[Array]:
        """Yield, for each of some lines' axes, whether each of its `flats` may reach each line."""
        everywhere = np.full(len(self.low), np.inf)
        leaves = [leaf for solid in self.solids for leaf in solid.leaves()]
        boxes = [
            (-everywhere, everywhere),
            *(leaf.support(len(self.low), False) for leaf in leaves),
        ]
        walls = [list(self._planes), *(list(leaf.flats()) for leaf in leaves)]
        still = [a for a in range(len(self.low)) if a not in tracks.axes]
        near = Boxes(boxes).pierced(tracks.origin, still, _KNOT_REACH * self.slack)
        for axis in tracks.axes:
            owned = [(k, value) for k, own in enumerate(walls) for a, value in own if a == axis]
            owners, values = np.array(owned).reshape(-1, 2).T
            # A flat stands for the walls from it up to the next. Column 0 takes those before all.
            columns = np.asarray(np.searchsorted(self.flats[axis], values, "right"))
            rows, which = np.nonzero(near[:, owners.astype(int)])
            reaching = np.zeros((len(tracks), len(self.flats[axis]) + 1), bool)
            reaching[rows, columns[which]] = True
            yield reaching[:, 1:]

    def _angles(self, arcs: Tracks, curved: Sequence[Sphere | Ring]) -> Array:
        """In a circle's plane each wall acts as lines, at a bearing and a distance from it."""
        centre, radius = arcs.origin[:, arcs.axes], arcs.along[:, arcs.axes[0], None]
        lines: list[tuple[Array | float, Array]] = []
        for k, axis in enumerate(arcs.axes):
            values = np.array([self.low[axis], self.high[axis], *self.flats[axis]])
            lines.append((k * TURN / 4, values - centre[:, k, None]))
        for solid in curved:
            shared = [axis for axis in arcs.axes if axis in solid.axes]
            if len(shared) == 1:
                along = np.eye(len(self.low))[shared * len(arcs)]
                distance = solid.crossings(arcs.origin, along, self._touch(solid.axes))
                lines.append((arcs.axes.index(shared[0]) * TURN / 4, distance))
            elif isinstance(solid, Sphere):
                dx, dy = ([solid.at(axis) for axis in shared] - centre).T[:, :, None]
                apart, square = np.hypot(dx, dy), solid.section(arcs.origin, shared)[:, None]
                lines.append((np.arctan2(dy, dx), (apart**2 + radius**2 - square) / (2 * apart)))
            else:
                x, y = solid.oblique[:, 0].T
                dx, dy = (solid.oblique[:, 1] - solid.oblique[:, 0]).T
                area = (x - centre[:, :1]) * dy - (y - centre[:, 1:]) * dx
                lines.append((np.arctan2(-dx, dy), area / np.hypot(dx, dy)))
        bearing = np.concatenate([b + np.zeros(distance.shape) for b, distance in lines], 1)
        distance = np.concatenate([distance for _, distance in lines], 1)
        touches = np.abs(np.abs(distance) - radius) <= self._touch(arcs.axes)
        half = np.arccos(np.where(touches, np.sign(distance), distance / radius))
        return np.concatenate([bearing - half, bearing + half], 1) % TURN

    def least(self, tracks: Tracks) -> Array:
        """Return the change of s on each track below which it does not move."""
        if not tracks.axes:
            return np.zeros(len(tracks))
        return 1 / ((np.abs(tracks.along) + np.abs(tracks.across)) / self.slack).max(1)

    def cut(self, tracks: Tracks) -> Tracks:
        """Return the tracks in pieces that cross no wall, in order."""
        found = []
        for first in range(0, max(len(tracks), 1), _TRACKS_AT_ONCE):
            some = tracks
            if len(tracks) > _TRACKS_AT_ONCE:
                some = tracks.take(np.arange(first, min(first + _TRACKS_AT_ONCE, len(tracks))))
            breaks = self._crossings(some, self._met_by(some), alone=True)
            rows, start, end = intervals(breaks, some.start, some.end, self.least(some))
            found.append((first + rows, start, end))
        rows, start, end = map(np.concatenate, zip(*found, strict=True))
        return tracks.take(rows, start=start, end=end)

    def _met_by(self, tracks: Tracks) -> list[Sphere | Ring]:
        """Return the curved primitives that some tracks may meet."""
        if not self.crowded or not len(tracks):
            return self.curved
        moving, margin = np.isin(range(len(self.low)), tracks.axes), TOUCH * self.slack.max()
        low = np.where(moving, -np.inf, tracks.origin.min(0) - margin)
        high = np.where(moving, np.inf, tracks.origin.max(0) + margin)
        return [self.curved[k] for k in self._index.meeting(low, high)]

    def sides(self, pieces: Tracks, state: WallState) -> Array:
        """Return `state(points, normals)` on each piece, and 0 on those outside the cell."""
        s = pieces.start + OFF_CENTRE * (pieces.end - pieces.start)
        points, normals = pieces.at(np.arange(len(pieces)), s)
        keep_to_budget()
        sides = state(points, normals).astype(int)
        if pieces.round:
            sides *= ((self.low <= points) & (points <= self.high)).all(1)
        return sides

    def runs(self, pieces: Tracks, state: WallState) -> Tracks:
        """Return the longest runs of pieces that have one state, other than 0, as their side."""
        sides = self.sides(pieces, state)
        rows = np.flatnonzero(sides)
        runs = pieces.take(rows, side=sides[rows])
        if len(runs) < 2:
            return runs
        near = _JOIN_GAP * self.least(runs)
        track = np.column_stack([runs.origin, runs.along, runs.weight])
        same = np.append(False, (track[1:] == track[:-1]).all(1))
        joined = same & (np.abs(runs.start - np.roll(runs.end, 1)) <= near)
        joined &= runs.side == np.roll(runs.side, 1)
        # Where two walls touch, the state differs at that one point, and it is a corner.
        unbroken = state(*runs.at(np.arange(len(runs)), runs.start)) == 1
        first = np.flatnonzero(~(joined & unbroken))
        last = np.append(first[1:], len(runs)) - 1
        runs, same, unbroken = runs.take(first, end=runs.end[last]), same[first], unbroken[first]
        if runs.round:  # A circle does not end at the angle 0.
            first = np.flatnonzero(~same)
            last = np.append(first[1:], len(runs)) - 1
            wraps = (first < last) & (runs.start[first] == 0) & (runs.end[last] == TURN)
            wraps &= unbroken[first] & (runs.side[first] == runs.side[last])
            runs.start[first[wraps]] = runs.start[last[wraps]] - TURN
            runs = runs.take(np.delete(np.arange(len(runs)), last[wraps]))
        return runs

    def _is_clear(self, ball: Sphere) -> bool:
        """Say whether a ball's box meets no face of the cell and no other wall."""
        for axis, start, end in zip(ball.axes, ball.low, ball.high, strict=True):
            planes = [self.low[axis], self.high[axis], *self.flats[axis].tolist()]
            if any(start <= plane <= end for plane in planes):
                return False
        return len(self._beside(ball)) == 1

    @cached_property
    def _knots(self) -> dict[Axes, Array]:
        """For each plane, the points at which its polygons and circles turn or cross."""
        found: dict[Axes, list[Array]] = {}
        spheres = [solid for solid in self.curved if isinstance(solid, Sphere)]
        for solid in self.curved:
            if self.crowded and isinstance(solid, Sphere) and self._is_clear(solid):
                continue
            if isinstance(solid, Ring) or (len(solid.axes) == 2 and len(spheres) > 1):
                tracks, _ = self.wall(solid, self.centre[None])
                box = solid.hull(self.low, self.high) or (self.low, self.high)
                others = self._beside(solid)
                if isinstance(solid, Sphere):
                    others = [other for other in others if isinstance(other, Sphere)]
                breaks = self._crossings(tracks, [s for s in others if s.restrict(*box).leaves()])
                rows, start, end = intervals(breaks, tracks.start, tracks.end, self.least(tracks))
                points, _ = tracks.at(np.tile(rows, 2), np.append(start, end))
                within = (np.abs(points - self.centre) <= self.high - self.centre + self.slack).all(
                    1
                )
                found.setdefault(solid.axes, []).append(points[within])
        knots = {axes: np.concatenate(points) for axes, points in found.items()}
        if len(self.curved) > 1 and self.active in knots:  # Those on hidden walls change nothing.
            points, reach = knots[self.active], _KNOT_REACH * self.slack
            edges = [s.inside(points, reach) & ~s.inside(points, -reach) for s in self.solids]
            knots[self.active] = points[np.any(edges, 0)]
        return knots

    @np.errstate(divide="ignore", invalid="ignore")
    def _stretches(self, points: Array, axis: int, later: Axes) -> tuple[Array, Array, Array]:
        """Cut the line along `axis` through each point where its section in `later` changes."""
        lines = self.lines(points, axis)
        crossed = [s for s in self.curved if not set(s.axes) & set(later)]
        found, common = [self._crossings(lines, crossed)], []
        planes: set[Axes] = set()
        for solid in self.curved:
            keep_to_budget()
            inner = [a for a in solid.axes if a in later]
            if axis not in solid.axes or not inner:
                continue
            if solid.axes in self._knots:
                planes.add(solid.axes)
            if isinstance(solid, Sphere):
                offsets = np.zeros(1)
                for a in inner:
                    nearest = min(max(solid.at(a), self.low[a]), self.high[a])
                    marks = np.array([*{nearest, self.low[a], self.high[a], *self.flats[a]}])
                    offsets = np.add.outer(offsets, (marks - solid.at(a)) ** 2).ravel()
                    offsets = offsets[offsets < solid.radius**2]
                squares = solid.section(points, [axis, *inner])[:, None] - offsets
                squares[np.abs(squares) < 2 * solid.radius * self._touch(solid.axes)] = 0
                found += [solid.at(axis) - np.sqrt(squares), solid.at(axis) + np.sqrt(squares)]
                if len(solid.axes) == 2 and self.high[axis] - self.low[axis] > solid.radius:
                    common.append(solid.at(axis))  # No arc then exceeds a quarter turn.
        for plane in planes:
            common += self._knots[plane][:, axis].tolist()
        found.append(np.tile(distinct(common, self.slack[axis]), (len(points), 1)))
        return intervals(np.concatenate(found, 1), lines.start, lines.end, self.least(lines))

    @np.errstate(divide="ignore", invalid="ignore")
    def _between(
        self, points: Array, axis: int, later: Axes, start: Array, end: Array, counts: Array
    ) -> tuple[Array, Array, Array]:
        """Return Gauss points on each stretch, by angle where it crosses a ball.

        A ball's section grows as a square root from its pole, but smoothly with the angle.
        """
        left, right = np.full(len(points), -np.inf), np.full(len(points), np.inf)
        for solid in self.curved:
            if isinstance(solid, Sphere) and axis in solid.axes and set(solid.axes) & set(later):
                keep_to_budget()
                centre, reach = solid.at(axis), np.sqrt(solid.section(points, [axis, *later]))
                crosses = np.abs((start + end) / 2 - centre) < reach
                left = np.where(crosses, np.maximum(left, centre - reach), left)
                right = np.where(crosses, np.minimum(right, centre + reach), right)
        rows, x, w = gauss(counts)
        bent = np.isfinite(left)
        if bent.any():
            a, b = np.arcsin(
                np.clip((2 * np.stack([start, end]) - left - right) / (right - left), -1, 1)
            )
            bent &= b - a > _LEAST_ANGLE
            a, b, bent = a[rows], b[rows], bent[rows]
            angle = a + x * (b - a)
            x = np.where(bent, (np.sin(angle) - np.sin(a)) / (np.sin(b) - np.sin(a)), x)
            w = np.where(bent, w * np.cos(angle), w)
            w /= np.bincount(rows, w)[rows]
        width = (end - start)[rows]
        return rows, start[rows] + x * width, w * width

    def sweep(
        self, points: Array, outer: Axes, inner: Axes, counts: Array, share: float = np.inf
    ) -> tuple[Array, Array]:
        """Spread each point along the `outer` axes, for tracks along `inner`. Return weights too.

        A line in more than `share` stretches has about `share` times its count among them.
        """
        weights = np.ones(len(points))
        for k, axis in enumerate(outer):
            later = (*outer[k + 1 :], *inner)
            rows, start, end = self._stretches(points, axis, later)
            number = np.full(len(rows), counts[axis])
            if share < np.inf:
                due = share * number * (end - start) / (self.high[axis] - self.low[axis])
                due = np.minimum(number, np.ceil(due).astype(int) + 1)
                number = np.where(np.bincount(rows)[rows] > share, due, number)
            which, x, w = self._between(points[rows], axis, later, start, end, number)
            points, weights = points[rows[which]], weights[rows[which]] * w
            points[:, axis] = x
        return points, weights

    def enough(self, make: Callable[[Array, float], Tracks], outer: Axes, counts: Array) -> Tracks:
        """Return `make(counts, share)`, tried more generously while it gives too few tracks."""
        wanted = _ENOUGH_TRACKS * np.prod(counts[list(outer)])
        frugal = _FRUGAL_SHARE if len(outer) > 1 and self.curved else _USUAL_SHARE
        for factor, share in ((1, frugal), (1, np.inf), (_LAST_TRY_FACTOR, np.inf)):
            runs = make(factor * counts, share)
            found = len(runs)
            if found and isinstance(runs.wall, int):
                found = np.unique(runs.origin[:, runs.wall], return_counts=True)[1].min()
            if found >= wanted or not outer or (not found and (self.exact or share == np.inf)):
                break
        return runs

    def _filling(self, order: Axes, counts: Array, share: float = np.inf) -> Tracks:
        """Return the stretches inside the first solid of lines along the last axis of `order`."""
        points, weights = self.sweep(self.centre[None], order[:-1], order[-1:], counts, share)
        lines = self.lines(points, order[-1] if order else None)
        lines.weight = weights
        lines.free = tuple(axis for axis in self.wide if axis not in order)
        return self.runs(self.cut(lines), lambda points, _: self.solids[0].inside(points))

    def interior(self, counts: Array) -> tuple[Array, Array]:
        """Return points and weights for the first solid's part of the cell."""
        order = self.active
        if self.curved and len(order) > 1:  # The axis that would be cut most often comes last.
            rest = {axis: tuple(a for a in order if a != axis) for axis in order}
            cuts = {a: len(self._stretches(self.centre[None], a, rest[a])[0]) for a in order}
            order = tuple(sorted(order, key=lambda axis: cuts[axis]))
        runs = self.enough(lambda n, share: self._filling(order, n, share), order[:-1], counts)
        points, _, weights = self.nodes(runs, counts)
        return points, weights

    def nodes(self, runs: Tracks, counts: Array) -> tuple[Array, Array, Array]:
        """Return points, normals and weights along the runs, times a rule on their free axes."""
        points, normals, weights = runs.nodes(counts)
        for axis in runs.free:
            _, x, w = gauss(counts[axis : axis + 1])
            width, size = self.high[axis] - self.low[axis], len(points)
            points, normals = np.repeat(points, len(x), 0), np.repeat(normals, len(x), 0)
            points[:, axis] = np.tile(self.low[axis] + width * x, size)
            weights = np.outer(weights, width * w).ravel()
        return points, normals, weights

    def extent(self) -> Extent | None:
        """Return the bounding box of the first solid's part of the cell, or None for no volume.

        The box may be too large where curved walls meet in three or more axes.
        """
        low, high, active = self.low.copy(), self.high.copy(), self.active
        ends = [
            (low[a] + _CORNER_INSET * self.slack[a], high[a] - _CORNER_INSET * self.slack[a])
            for a in active
        ]
        corners = np.tile(self.centre, (2 ** len(active), 1))
        corners[:, active] = list(itertools.product(*ends))
        corners = corners[self.solids[0].inside(corners, -self.slack / 2)]
        counts = np.full(len(low), 1 if self.exact else _SEARCH_LINES // len(active))
        for k, axis in enumerate(active):
            if len(set(corners[:, axis])) == 2:
                continue
            order = (axis, *active[:k], *active[k + 1 :])
            runs = self._filling(order, counts)
            if not len(runs):
                return None
            if not self.exact:
                break
            start, end = runs.start, runs.end
            if len(order) > 1:
                _, start, end = self._stretches(self.centre[None], axis, order[1:])
                used = np.searchsorted(end, runs.origin[:, axis])
                start, end = start[used], end[used]
            low[axis], high[axis] = start.min(), end.max()
        return (low, high) if active or len(corners) else None
