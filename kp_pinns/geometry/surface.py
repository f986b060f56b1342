"""A chosen part of a solid's boundary, found cell by cell."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from kp_pinns.geometry.cut_cells import TOUCH, CutCell, curved_in, flats_of
from kp_pinns.geometry.parts import Test
from kp_pinns.geometry.solids import NOTHING, Array, Axes, Ring, Solid, Sphere
from kp_pinns.geometry.tracks import Tracks, changes

Wall = Sphere | Ring | int
"""A curved primitive, or the axis to which flat walls are normal."""

_SAME_WALL = 2  # In slacks: each of two flat walls may be off by one.
_TEST_INSET = 2  # In least steps. A test is not tried at a piece's ends, where it may change too.
_TEST_SAMPLES, _LEAST_TEST_SAMPLES = 8192, 256  # Shared among the pieces, and the least for each.
_MOST_CHANGES = 32  # A test that changes more often along one piece is taken to follow rounding.
_MARGIN_DIVISOR = 64  # A ball's cell is wider by its width over this, to keep its faces off it.


@dataclass(frozen=True)
class Surface:
    """The boundary of `solid` that is "on" some others' boundaries, "off" them, or "within" one.

    Each of the `others` counts only where its `tests` pass. `planes` holds the (axis, position)
    at which a test is known to change.
    """

    solid: Solid
    slack: Array
    rule: Literal["on", "off", "within"] = "off"
    others: Sequence[Solid] = ()
    tests: Sequence[Sequence[Test]] = ()
    planes: Sequence[tuple[int, float]] = ()

    def cell(self, low: Array, high: Array) -> CutCell:
        return CutCell([self.solid, *self.others], low, high, self.slack, True, self.planes)

    def walls(self, cell: CutCell) -> Iterator[tuple[Wall, Array]]:
        """Yield each wall that may count, with a point on each of the flat ones."""
        own, *others = cell.solids
        if not own.leaves() or (self.rule == "on" and not any(s.leaves() for s in others)):
            return
        span = cell.low - self.slack, cell.high + self.slack
        shared = flats_of(others, *span, self.slack) if self.rule == "on" else None
        for axis, values in enumerate(flats_of([own], *span, self.slack)):
            if shared and len(values):
                apart = np.abs(values[:, None] - shared[axis])
                values = values[(apart <= _SAME_WALL * self.slack[axis]).any(1)]
            if len(values):
                points = np.tile(cell.centre, (len(values), 1))
                points[:, axis] = values
                yield axis, points
        spheres: dict[Axes, Array] = {}  # The spans of those so far, as twins have one wall.
        for solid in curved_in([own]):
            if self.rule == "on" and cell.crowded and self._is_far_from(others, cell, solid):
                continue
            if isinstance(solid, Sphere):
                if solid.restrict(cell.low + self.slack, cell.high - self.slack) is NOTHING:
                    continue  # It only touches the cell.
                ends = np.array([[solid.low, solid.high]])
                seen = spheres.get(solid.axes, ends[:0])
                if (np.abs(seen - ends) <= self.slack[list(solid.axes)]).all((1, 2)).any():
                    continue
                spheres[solid.axes] = np.concatenate([seen, ends])
            yield solid, cell.centre[None]

    def _is_far_from(self, others: Sequence[Solid], cell: CutCell, wall: Sphere | Ring) -> bool:
        """Say whether no boundary of the others comes near a wall."""
        low, high = wall.support(len(cell.low), False)
        margin = TOUCH * self.slack
        low, high = np.maximum(low, cell.low) - margin, np.minimum(high, cell.high) + margin
        return not any(other.restrict(low, high).leaves() for other in others)

    def side(
        self, cell: CutCell, wall: Wall, points: Array, normals: Array, tested: bool = True
    ) -> Array:
        """Return 1 where a wall is part of the surface and its normal outward, -1 where inward.

        Elsewhere return 0. A wall is a boundary where the points just either side of it differ.
        """
        scaled = normals * self.slack
        step = TOUCH / 2 * self.slack * scaled / np.linalg.norm(scaled, axis=1, keepdims=True)
        probes = np.concatenate([points - step, points + step])

        def across(solid: Solid) -> Array:
            behind, ahead = solid.inside(probes).reshape(2, -1)
            return behind.astype(int) - ahead

        own, *others = cell.solids
        sides = across(own)
        if isinstance(wall, int):  # On a face, it belongs to the cell on its inner side.
            outward = sides * normals[:, wall]
            face = np.where(outward > 0, cell.low[wall], cell.high[wall])
            sides *= np.abs(points[:, wall] - face) > self.slack[wall]
        elif isinstance(wall, Ring):  # An edge that two polygons share belongs to the first.
            for rival in curved_in([own]):
                if isinstance(rival, Ring):
                    if rival.edges is wall.edges:
                        break
                    sides *= across(rival) == 0
        if self.rule == "within":
            return sides * others[0].inside(probes).reshape(2, -1).all(0)
        if not tested:
            return sides
        covered = np.zeros(len(points), bool)
        for other, tests in zip(others, self.tests, strict=True):
            rows = np.flatnonzero(sides * across(other))
            for test in tests:
                rows = rows[test(points[rows])] if len(rows) else rows
            covered[rows] = True
        return sides * (covered == (self.rule == "on"))

    def _tested(self, cell: CutCell, wall: Wall, pieces: Tracks) -> Tracks:
        """Cut the pieces again wherever a test changes along them."""
        tests = [t for each in self.tests for t in each if {*t.columns.values()} & {*pieces.axes}]
        if tests:
            live = cell.sides(pieces, partial(self.side, cell, wall, tested=False))
            pieces = pieces.take(np.flatnonzero(live))
        for test in tests:
            least = _TEST_INSET * cell.least(pieces)
            passes: Callable = partial(lambda t, p, rows, s: t(p.at(rows, s)[0]), test, pieces)
            samples = max(_LEAST_TEST_SAMPLES, _TEST_SAMPLES // max(len(pieces), 1)) + 1
            rows, s = changes(passes, pieces.start + least, pieces.end - least, samples)
            if len(rows) and np.bincount(rows).max() > _MOST_CHANGES:
                raise ValueError(
                    f"{test.label} changes too often along the boundary, as if by rounding. Do not "
                    "test for being on the shape, and leave a margin: lambda y: y > 0.01."
                )
            if len(rows):
                rows, s = np.append(np.arange(len(pieces)), rows), np.append(pieces.start, s)
                order = np.lexsort((s, rows))
                rows, s = rows[order], s[order]
                end = np.where(
                    np.append(rows[1:] == rows[:-1], False), np.roll(s, -1), pieces.end[rows]
                )
                pieces = pieces.take(rows, start=s, end=end)
        return pieces

    def _runs(self, cell: CutCell, wall: Wall, tracks: Tracks) -> Tracks:
        pieces = self._tested(cell, wall, cell.cut(tracks))
        return cell.runs(pieces, partial(self.side, cell, wall))

    def _swept(self, cell: CutCell, wall: Wall, seeds: Array, counts: Array) -> Tracks:
        asked = [axis for each in self.tests for test in each for axis in test.columns.values()]
        every, active = range(len(cell.low)), sorted({*cell.active, *asked})
        if isinstance(wall, int):
            active = [a for a in active if a != wall] or [a for a in every if a != wall][:1]
            inner, normal_to = tuple(active[-1:]), [wall]
        else:
            inner, normal_to = wall.axes[-2:], []
        outer = tuple(a for a in active if a not in inner)

        def make(counts: Array, share: float) -> Tracks:
            points, weights = cell.sweep(seeds, outer, inner, counts, share)
            if isinstance(wall, int):
                tracks = cell.lines(points, inner[0] if inner else None)
                tracks.normal[:, wall], tracks.wall = 1, wall
            else:
                tracks, rows = cell.wall(wall, points)
                weights = weights[rows]
            tracks.weight = tracks.weight * weights
            tracks.free = tuple(a for a in every if a not in (*outer, *inner, *normal_to))
            return self._runs(cell, wall, tracks)

        return cell.enough(make, outer, counts)

    def around(self, cell: CutCell, wall: Wall) -> CutCell:
        """Return a cell that holds little more than a curved wall, so far ones cost nothing."""
        if isinstance(wall, int):
            return cell
        ball = isinstance(wall, Sphere) and (len(cell.curved) > 1 or len(wall.axes) > 2)
        if ball or cell.crowded:
            low, high = wall.hull(cell.low, cell.high) or (cell.low, cell.high)
            margin = (high - low) / _MARGIN_DIVISOR + TOUCH * self.slack
            low, high = np.maximum(cell.low, low - margin), np.minimum(cell.high, high + margin)
            return CutCell(cell.solids, low, high, self.slack, True, self.planes)
        return cell

    def runs(self, low: Array, high: Array, counts: Array) -> Iterator[tuple[CutCell, Tracks]]:
        """Yield the surface's smooth pieces in a closed box, wall by wall, each with its cell."""
        whole = self.cell(low, high)
        for wall, seeds in self.walls(whole):
            cell = self.around(whole, wall)
            runs = self._swept(cell, wall, seeds, counts)
            if len(runs):
                yield cell, runs

    def section(self, low: Array, high: Array, plane: Axes, point: Array) -> Iterator[Tracks]:
        """Yield the smooth pieces of the section through `point` along the two axes of `plane`."""
        whole = self.cell(low, high)
        for wall, seeds in self.walls(whole):
            cell = self.around(whole, wall)
            shared = [a for a in plane if a in ((wall,) if isinstance(wall, int) else wall.axes)]
            if not shared:
                continue
            if len(shared) == 2 and not isinstance(wall, int):
                tracks, _ = cell.wall(wall, point[None], plane)
            else:  # Straight lines along the axis that the wall does not name.
                (axis,) = shared
                unit = np.eye(len(point))[axis]
                if isinstance(wall, int):
                    points = np.where(unit, seeds, point)
                else:
                    with np.errstate(divide="ignore", invalid="ignore"):
                        s = wall.crossings(point[None], unit[None], 0.0)[0]
                    points = point + np.outer(s[np.isfinite(s)], unit)
                tracks = cell.lines(points, sum(plane) - axis)
                tracks.normal[:, axis] = 1
                tracks.wall = wall = axis
            yield self._runs(cell, wall, tracks)

    def nodes(self, low: Array, high: Array, counts: Array) -> tuple[Array, Array, Array]:
        """Return points in a closed box, their outward normals, and the measure of each."""
        found = [(np.empty((0, len(low))), np.empty((0, len(low))), np.empty(0))]
        found += [cell.nodes(runs, counts) for cell, runs in self.runs(low, high, counts)]
        points, normals, measures = map(np.concatenate, zip(*found, strict=True))
        return points, normals + 0.0, measures
