"""A bounded shape, with everything that the solver asks of its geometry."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Literal

import numpy as np

from kp_pinns.geometry.cut_cells import CutCell, flats_of
from kp_pinns.geometry.outline import BoundaryCurve, Outline
from kp_pinns.geometry.parts import Part, PointSet, Test
from kp_pinns.geometry.sampling import sample_solid, sample_surface, sample_walls
from kp_pinns.geometry.solids import (
    EVERYTHING,
    NOTHING,
    Array,
    Axes,
    Cuboid,
    Extent,
    Group,
    Outside,
    Ring,
    Solid,
    in_closure,
)
from kp_pinns.geometry.surface import Surface
from kp_pinns.geometry.tracks import changes, distinct
from kp_pinns.geometry.words import describe, name_wall

MAX_SWEPT = 4
"""A cell whose walls involve more axes than this is searched by sampling."""

# The slack, below which lengths are rounding: shares of a range and of the coordinates' size.
_SLACK_OF_RANGE, _SLACK_OF_SIZE = 2e-12, 2e-15
_TOLERANCE = 1e-9  # Of each range: by default a point so near the region or a part belongs to it.
# These are in slacks.
_LEAST_REACH = 16  # No tolerance is finer, so that walls that touch are within it.
_THINNEST = 4  # A thinner box has no volume.
_SECTION_STEP = 4  # A section moves so far, to be clear of a wall that lies in it.
_SEARCH_INSET = 2  # A test is tried so far within the range, as one may change at its very end.
_SAME_CORNER = 256  # Ends and vertices so close are one, though each was rounded in its own way.

_FACE_INSET = 64  # In reaches: well beyond the probes of `in_closure`.
_CLASSIFY_POINTS = 64  # If these fall on both sides, a cell is cut and needs no exact search.
_MOST_INTEGRATED, _VOLUME_SAMPLES = 3, 2**14  # In more shaped axes, so many samples give a volume.
_VOLUME_POINTS_PLANE, _VOLUME_POINTS_SPACE = 48, 24  # Along an axis. Three axes cost their cube.
# A test's thresholds are sought on random lines, which share the samples. One that asks for a
# single coordinate is the same on all, so two lines confirm a threshold.
_SEARCH_LINES, _CONFIRMING_LINES, _SEARCH_SAMPLES = 32, 2, 2**15
_SNAP_DIVISOR = 64  # A threshold within the slack over this of a round number is that number.
_TOUCH_LINES, _PLANE_LINES = 6, 2  # Along an axis. Few do, to find a part or flat walls at all.
_ARC_POINTS = 129  # An arc is drawn through so many.


def _as_part(part: Any) -> Part:
    return part if isinstance(part, Part) else Part(part)


class Region:
    """A bounded shape that works on arrays (N, d), whose columns are its `coordinates`.

    A cell is a box, given by its corners `low` and `high`, and `counts` is a number of points
    for each axis. A `part` is a shape or a `shape.where(...)`, and means the stretch of the
    region's boundary that lies along that shape's boundary; None means all of it. Lengths below
    about 1e-11 of an axis's range count as rounding.

    Attributes:
        bounds: Each coordinate's range. `low` and `high` hold the same as arrays.
        shaped: The axes along which the region is more than a product with an interval.
    """

    def __init__(self, shape: PointSet, coordinates: Sequence[str] | None = None) -> None:
        self.shape = shape
        self.coordinates = self.shape.coordinates if coordinates is None else tuple(coordinates)
        if len(set(self.coordinates)) < len(self.coordinates):
            raise ValueError(f"the coordinates {', '.join(self.coordinates)} repeat a name.")
        self._solid = self._solid_of(self.shape)
        self._surfaces: dict[Any, Surface] = {}
        self._outlines: dict[tuple[Any, Axes], Outline] = {}
        everywhere = np.full(len(self.coordinates), np.inf)
        box = self._solid.hull(-everywhere, everywhere)
        if box is not None:
            for name, width in zip(self.coordinates, box[1] - box[0], strict=True):
                if width == np.inf:
                    raise ValueError(
                        f"the domain {self.shape!r} is unbounded in {name!r}. Give that a range: "
                        f"(...) & Box({name}=(0, 1))."
                    )
            size = np.abs(box).max(0)
            for leaf in self._solid.leaves():
                if not isinstance(leaf, Cuboid):
                    reach = np.maximum(np.abs(leaf.low), np.abs(leaf.high))
                    size[list(leaf.axes)] = np.maximum(size[list(leaf.axes)], reach)
            self._slack = _SLACK_OF_RANGE * (box[1] - box[0]) + _SLACK_OF_SIZE * size
            box = self._extent(self._solid, *box)
        if box is None:
            raise ValueError(
                f"the domain {self.shape!r} is empty, or too thin to tell from rounding."
            )
        self.low, self.high = box[0] + 0.0, box[1] + 0.0
        ranges = zip(self.low.tolist(), self.high.tolist(), strict=True)
        self.bounds = dict(zip(self.coordinates, ranges, strict=True))
        self.is_box = self.classify(self.low, self.high) == "inside"
        self.shaped: Axes = () if self.is_box else self._cell(self.low, self.high).active

    def __repr__(self) -> str:
        return f"Region({self.shape!r})"

    def _solid_of(self, shape: PointSet) -> Solid:
        for name in shape.coordinates:
            if name not in self.coordinates:
                raise ValueError(
                    f"{shape!r} names {name!r}, which is not a coordinate. "
                    f"Coordinates: {', '.join(self.coordinates)}."
                )
        return shape.solid(self.coordinates)

    def _cell(self, low: Any, high: Any) -> CutCell:
        return CutCell([self._solid], np.asarray(low, float), np.asarray(high, float), self._slack)

    def _counts(self, counts: Any) -> Array:
        return np.maximum(counts, np.ones(len(self.coordinates))).astype(int)

    def _reach(self, tolerance: float) -> Array:
        return np.maximum(tolerance * (self.high - self.low), _LEAST_REACH * self._slack)

    # The inside

    def contains(self, points: Array, tolerance: float = _TOLERANCE) -> Array:
        """Return which points lie in the closed region, or within `tolerance` of each range."""
        points, reach = np.asarray(points, float), self._reach(tolerance)
        found = ((self.low - reach <= points) & (points <= self.high + reach)).all(1)
        if not self.is_box:
            rows = np.flatnonzero(found)
            found[rows] = in_closure(self._solid, points[rows], reach)
            rows = rows[~found[rows]]
            rows = rows[self._solid.inside(points[rows], reach)]
            if len(rows) and len(self.shaped) == 2:  # The tip of a cusp is too thin to probe.
                apart = np.abs(points[rows][:, None, self.shaped] - self.corners[0])
                found[rows] = (apart <= reach[list(self.shaped)]).all(2).any(1)
        return found

    def holds(self, points: Array) -> Array:
        """Return which points lie inside, quickly. One on the boundary may go either way."""
        return self._solid.inside(points)

    def _extent(self, solid: Solid, low: Array, high: Array) -> Extent | None:
        solid = CutCell([solid], low, high, self._slack).solids[0]
        box = solid.hull(low, high)
        if box is None or (box[1] - box[0] <= _THINNEST * self._slack).any():
            return None
        if solid is EVERYTHING:
            return low.copy(), high.copy()
        # A face that moves by rounding alone stays, so that neighbouring cells still meet.
        low = np.where(box[0] - low > self._slack, box[0], low)
        high = np.where(high - box[1] > self._slack, box[1], high)
        cell = CutCell([solid], low, high, self._slack)
        if len(cell.active) <= MAX_SWEPT:
            return cell.extent()
        _, volume = sample_solid(solid, low, high, 1, np.random.default_rng(0))
        return (low, high) if volume else None

    def tighten(self, low: Any, high: Any) -> Extent | None:
        """Return the bounding box of the region's part of a cell, or None if it has no volume.

        It is exact unless curved walls meet in three or more axes, and may then be too large.
        """
        return self._extent(self._solid, np.asarray(low, float), np.asarray(high, float))

    def classify(self, low: Any, high: Any) -> Literal["inside", "outside", "cut"]:
        """Say how the open cell lies. It is "cut" also where that cannot be ruled out exactly."""
        cell = self._cell(low, high)
        solid = cell.solids[0]
        if solid is EVERYTHING or solid is NOTHING:
            return "inside" if solid is EVERYTHING else "outside"
        if len(solid.leaves()) > 1 and len(cell.active) <= MAX_SWEPT:
            points = np.random.default_rng(0).uniform(
                cell.low, cell.high, (_CLASSIFY_POINTS, len(cell.low))
            )
            found = solid.inside(points)
            if found.all() and cell.exact and not self._extent(Outside(solid), cell.low, cell.high):
                return "inside"
            if not found.any() and cell.exact and not self._extent(solid, cell.low, cell.high):
                return "outside"
        return "cut"

    def overlap(self, a: PointSet, b: PointSet) -> bool:
        """Return whether two shapes share some volume within the region."""
        solids = [self._solid, self._solid_of(a), self._solid_of(b)]
        return self._extent(Group(True, solids), self.low, self.high) is not None

    def interior(self, low: Any, high: Any, counts: Any) -> tuple[Array, Array]:
        """Return points (N, d) and positive quadrature weights for the region's part of a cell.

        Where `low` equals `high` along an axis, they serve the section there: that just above,
        unless this is the upper bound.
        """
        low, high = np.asarray(low, float), np.asarray(high, float)
        step = (
            _SECTION_STEP
            * self._slack
            * (low == high)
            * np.where(high < self.high - self._reach(0), 1, -1)
        )
        points, weights = self._cell(low + step, high + step).interior(self._counts(counts))
        return np.where(low == high, low, points), weights

    def stretches(self, axis: int, points: Array) -> list[Array]:
        """Return the intervals (k, 2) in the closed region of the line through each point."""
        points = np.atleast_2d(np.asarray(points, float))
        cell = CutCell([self._solid], self.low, self.high, self._slack, closed=True)
        lines = cell.lines(points, axis)
        # Each line carries its number, which also keeps two equal lines apart.
        lines.weight = np.arange(len(points), dtype=float)
        runs = cell.runs(cell.cut(lines), lambda at, _: self.contains(at, 0))
        ends = np.stack([runs.start, runs.end], 1)
        return np.split(ends, np.searchsorted(runs.weight, lines.weight))[1:]

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        """Return `count` scrambled Sobol points, spread evenly over the region."""
        points, _ = sample_solid(self._solid, self.low, self.high, max(count, 1), rng)
        if len(points) < count:
            raise ValueError(f"{self.shape!r} fills too little of its bounding box to be sampled.")
        return points[:count]

    @cached_property
    def volume(self) -> float:
        """The volume: by quadrature in up to three shaped axes, and by sampling in more."""
        if len(self.shaped) > _MOST_INTEGRATED:
            rng = np.random.default_rng(0)
            return sample_solid(self._solid, self.low, self.high, _VOLUME_SAMPLES, rng)[1]
        counts = np.ones(len(self.low), int)
        counts[list(self.shaped)] = (
            _VOLUME_POINTS_SPACE if len(self.shaped) == 3 else _VOLUME_POINTS_PLANE
        )
        return float(self.interior(self.low, self.high, counts)[1].sum())

    # The boundary

    def _tests(self, part: Part) -> list[Test]:
        return [Test(test, self.coordinates, repr(part)) for test in part.tests]

    def _thresholds(self, test: Test) -> list[tuple[int, float]]:
        """Return each (axis, position) at which the test changes on more than one line."""
        found, dimension = [], len(self.low)
        lines = np.random.default_rng(0).uniform(self.low, self.high, (_SEARCH_LINES, dimension))
        lines = lines[: _CONFIRMING_LINES if len(test.columns) == 1 else None]
        for axis in test.columns.values():

            def passes(rows: Array, s: Array, axis: int = axis) -> Array:
                return test(np.where(np.arange(dimension) == axis, s[:, None], lines[rows]))

            slack, ones = self._slack[axis], np.ones(len(lines))
            start, end = (
                ones * self.low[axis] + _SEARCH_INSET * slack,
                ones * self.high[axis] - _SEARCH_INSET * slack,
            )
            values = np.sort(changes(passes, start, end, _SEARCH_SAMPLES // len(lines) + 1)[1])
            values = distinct(values[1:][np.diff(values) <= slack], slack)
            # Most are round numbers, which the search finds only to its last digits.
            digits = int(-np.log10(slack))
            for value in values.tolist():
                close = abs(round(value, digits) - value) < slack / _SNAP_DIVISOR
                found.append((axis, round(value, digits) + 0.0 if close else value))
        return found

    def _surface(self, part: Any) -> Surface:
        part = None if part is None else _as_part(part)
        if part not in self._surfaces:
            surface = Surface(self._solid, self._slack)
            if part is not None:
                solid, tests = self._solid_of(part.shape), self._tests(part)
                planes = [plane for test in tests for plane in self._thresholds(test)]
                surface = Surface(self._solid, self._slack, "on", [solid], [tests], planes)
            self._surfaces[part] = surface
        return self._surfaces[part]

    def boundary(
        self, low: Any, high: Any, counts: Any, part: Any = None
    ) -> tuple[Array, Array, Array]:
        """Return points, outward unit normals and measures for the boundary in a closed cell.

        Every smooth piece gets Gauss points, however short it is. A flat boundary on the cell's
        face belongs to the cell on its inner side.
        """
        box = np.asarray(low, float), np.asarray(high, float)
        return self._surface(part).nodes(*box, self._counts(counts))

    def interface(
        self, core: PointSet, low: Any, high: Any, counts: Any
    ) -> tuple[Array, Array, Array]:
        """Return the same for the boundary of `core` inside the region, with normals out of it.

        A flat interface on a cell's face belongs to the cell on the core's side.
        """
        key = ("within", core)
        if key not in self._surfaces:
            solid = self._solid_of(key[1])
            self._surfaces[key] = Surface(solid, self._slack, "within", [self._solid])
        box = np.asarray(low, float), np.asarray(high, float)
        return self._surfaces[key].nodes(*box, self._counts(counts))

    def sample_boundary(
        self, count: int, rng: np.random.Generator, part: Any = None
    ) -> tuple[Array, Array, Array]:
        """Return `count` Sobol points on the boundary, or none, with normals and measures.

        Small walls get more than their share of the points, and the measures make up for it.
        """
        return sample_surface(self._surface(part), self.low, self.high, count, rng)

    def touches(self, part: Any) -> bool:
        """Return whether `part` selects any stretch of the boundary."""
        surface = self._surface(part)
        if len(surface.cell(self.low, self.high).active) > MAX_SWEPT:
            return bool(sample_walls(surface, self.low, self.high, 1, np.random.default_rng(0)))
        return any(True for _ in surface.runs(self.low, self.high, self._counts(_TOUCH_LINES)))

    def on(self, part: Any, points: Array, tolerance: float = _TOLERANCE) -> Array:
        """Return which points lie on the part of the boundary."""
        points, surface = np.asarray(points, float), self._surface(part)
        found, reach = self.contains(points, tolerance), self._reach(tolerance)
        named = self.coordinates if part is None else _as_part(part).shape.coordinates
        # Step off the faces that the part does not name, for they are none of its boundary.
        inset = np.clip(points, self.low + _FACE_INSET * reach, self.high - _FACE_INSET * reach)
        inset = np.where([name in named for name in self.coordinates], points, inset)
        for solid in [Outside(self._solid), *surface.others, *map(Outside, surface.others)]:
            found[found] = in_closure(solid, inset[found], reach)
        for test in (test for tests in surface.tests for test in tests):
            found[found] = test(points[found])
        return found

    def uncovered(
        self,
        parts: Sequence[Any],
        faces: Sequence[Mapping[str, float]] = (),
        axes: Sequence[int] | None = None,
    ) -> list[str]:
        """Describe each stretch of boundary that lies on none of the parts and faces.

        A face is as in a `Condition`: `{"x": 0}`. Only walls across `axes` count: by default the
        shaped axes, and those that a part names.
        """
        chosen = [self._surface(part) for part in parts]
        others = [surface.others[0] for surface in chosen]
        if axes is None:
            axes = [*self.shaped, *(a for s in others for leaf in s.leaves() for a in leaf.axes)]
        for ((name, value),) in (face.items() for face in faces if len(face) == 1):
            axis = self.coordinates.index(name)
            others.append(Cuboid((axis,), np.array([value], float), np.array([np.inf])))
        tests = [surface.tests[0] for surface in chosen] + [[]] * (len(others) - len(chosen))
        planes = [plane for surface in chosen for plane in surface.planes]
        bare = Surface(self._solid, self._slack, "off", others, tests, planes)
        if len(bare.cell(self.low, self.high).active) <= MAX_SWEPT:
            return describe(bare, self._surface(None), self.low, self.high, self.coordinates, axes)
        return [
            f"some or all of {name_wall(wall, points[0], self.coordinates)}"
            for wall, _, (points, normals, _) in sample_walls(
                bare, self.low, self.high, 1, np.random.default_rng(0)
            )
            if normals[:, list(axes)].any()
        ]

    # Where to cut cells

    def _plane(self, part: Any) -> Axes:
        """Return the two axes in which the part is a set of curves, or none."""
        names = () if part is None else _as_part(part).shape.coordinates
        named = sorted({*self.shaped, *map(self.coordinates.index, names)})
        options = (self.shaped, tuple(named), tuple(range(len(self.low))))
        return next((axes for axes in options if len(axes) == 2), ())

    def _outline(self, part: Any, plane: Axes) -> Outline:
        key = None if part is None else _as_part(part), plane
        if key not in self._outlines:
            middle, near = (self.low + self.high) / 2, _SAME_CORNER * self._slack
            runs = self._surface(part).section(self.low, self.high, plane, middle)
            self._outlines[key] = Outline(runs, plane, self.high - self.low, near)
        return self._outlines[key]

    @cached_property
    def corners(self) -> tuple[Array, Array]:
        """The corners (k, 2) in two shaped axes, and which are re-entrant; otherwise none."""
        if len(self.shaped) != 2:
            return np.empty((0, len(self.shaped))), np.empty(0, bool)
        return self._outline(None, self.shaped).corners()

    @cached_property
    def planes(self) -> list[Array]:
        """For each axis, the positions of flat boundaries and of polygons' corners, in order."""
        found = [
            [low, high][: 2 * (a not in self.shaped)]
            for a, (low, high) in enumerate(self.bounds.values())
        ]
        if len(self.shaped) > MAX_SWEPT:
            flats = flats_of([self._solid], self.low, self.high, self._slack)
            return [
                distinct([*a, *b], s) for a, b, s in zip(found, flats, self._slack, strict=True)
            ]
        plane = self.shaped if len(self.shaped) == 2 else ()
        for _, runs in self._surface(None).runs(self.low, self.high, self._counts(_PLANE_LINES)):
            if isinstance(runs.wall, int):
                found[runs.wall] += runs.origin[:, runs.wall].tolist()
        for ring in self._cell(self.low, self.high).solids[0].leaves():
            if isinstance(ring, Ring):
                vertices, axes = ring.edges[:, 0], list(ring.axes)
                kept = ((self.low[axes] <= vertices) & (vertices <= self.high[axes])).all(1)
                if plane == ring.axes:
                    apart = np.abs(vertices[:, None] - self.corners[0])
                    kept = (apart <= _SAME_CORNER * self._slack[axes]).all(2).any(1)
                for axis, values in zip(axes, vertices[kept].T, strict=True):
                    found[axis] += values.tolist()
        return [distinct(values, s) for values, s in zip(found, self._slack, strict=True)]

    @cached_property
    def features(self) -> list[Extent]:
        """The bounding box, within the bounds, of each box, ball and ring that reaches them."""
        boxes = [leaf.hull(self.low, self.high) for leaf in self._solid.leaves()]
        return [box for box in boxes if box and (box[1] - box[0] > self._slack).all()]

    def switches(self, part: Any) -> Array:
        """Return the places (k, d) where a part ends, other than at a corner.

        A row has NaN for each axis along which the place runs on. Outside a plane of two axes,
        only ends that are normal to an axis are found.
        """
        surface, plane, dimension = self._surface(part), self._plane(part), len(self.low)
        inset = self.low + self._slack, self.high - self._slack
        flats = flats_of(surface.others, *inset, self._slack, surface.planes)
        asked = {a for tests in surface.tests for test in tests for a in test.columns.values()}
        found = [np.empty((0, dimension))]
        if plane:
            whole, ends = self._outline(None, plane), self._outline(part, plane).loose
            ends = ends[[not same for same in whole.meeting(ends, whole.corners()[0])]]
            found.append(np.full((len(ends), dimension), np.nan))
            for k, axis in enumerate(plane):
                for value in flats[axis]:
                    ends[np.abs(ends[:, k] - value) <= self._slack[axis], k] = value
            found[-1][:, plane] = ends
        if (
            not plane
            or asked - {*plane}
            or any(len(flats[a]) for a in {*range(dimension)} - {*plane})
        ):
            for axis, values in enumerate(flats):
                found.append(np.where(np.arange(dimension) == axis, values[:, None], np.nan))
        return np.concatenate(found)

    def curves(self, part: Any, count: int) -> list[BoundaryCurve]:
        """Return each curve of a boundary in two axes, with `count` evenly spaced points.

        A curve has the region on its left, and ends at a turn of more than 25 degrees. The other
        coordinates are at the middle of their ranges.
        """
        plane = self._plane(part)
        if not plane:
            raise ValueError(f"the boundary of {self.shape!r} is not a set of curves in a plane.")
        return self._outline(part, plane).curves(count)

    def section(self, part: Any, point: Array, plane: tuple[int, int]) -> list[Array]:
        """Return lines (n, 2) that draw the boundary in the plane of two axes through `point`."""
        lines = []
        for runs in self._surface(part).section(self.low, self.high, plane, point):
            count = _ARC_POINTS if runs.round else 2
            s = np.linspace(runs.start, runs.end, count, axis=1).ravel()
            points, _ = runs.at(np.repeat(np.arange(len(runs)), count), s)
            lines += list(points[:, plane].reshape(len(runs), count, 2))
        return lines
