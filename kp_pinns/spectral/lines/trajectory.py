"""Solved steps one after the other, and the slabs that they make."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from kp_pinns.calculus import chebyshev
from kp_pinns.problem import Estimates
from kp_pinns.spectral.context import Context
from kp_pinns.spectral.grids import Grid
from kp_pinns.spectral.lines.indicators import Indicators
from kp_pinns.spectral.lines.initial import initial_state
from kp_pinns.spectral.lines.layout import Layout
from kp_pinns.spectral.lines.radau import radau
from kp_pinns.spectral.lines.space import Space
from kp_pinns.spectral.lines.splines import along
from kp_pinns.spectral.lines.step import Factors, Step
from kp_pinns.spectral.newton import Unsolved
from kp_pinns.spectral.polynomials import Jets, Slab
from kp_pinns.spectral.step_control import PEAK_FLOOR
from kp_pinns.spectral.system import NEGLIGIBLE_SHARE

_EXPECTED_SHARE = 0.1  # Of the size that a field is to reach: no error is measured against less.
_SAME = 10  # An earlier step solves this problem if solving it again moves it by so few tolerances.
_BYTES_PER_COEFFICIENT = 8 * 5  # With the copies that its slab and a check make.


@dataclass(frozen=True)
class SolvedStep:
    """A step's `rises`, and each field's coefficients, (B, degree, cells, count, cells, ...)."""

    step: Step
    end: float
    rises: np.ndarray
    coefficients: list[np.ndarray]
    indicators: Indicators


@dataclass(frozen=True)
class _Kept:
    edges: tuple[np.ndarray, ...]
    ends: tuple[float, float]
    coefficients: list[np.ndarray]
    worst: float


class Trajectory:
    """The fields from the initial time to `now`, with `batch` sensitivities.

    Each cell has so many `points` along each axis of space, and each step so many `stages`.
    """

    space: Space
    state: np.ndarray

    def __init__(
        self,
        context: Context,
        layout: Layout,
        estimates: Estimates,
        tolerance: float,
        resolution: tuple[int, int],
        batch: int = 0,
        guess: Jets | None = None,
    ) -> None:
        assert context.structure.time is not None
        self.context, self.layout, self.tolerance = context, layout, tolerance
        self._estimates, self._batch, self._guess = estimates, batch, guess
        self.points, self.radau = resolution[0], radau(resolution[1])
        self._orders = context.structure.orders[:, layout.time]
        self.now, self.peaks = context.structure.time[1], np.zeros(context.field_count)
        self.scales = self._seen = self.peaks
        self._kept: list[_Kept] = []
        self._taken_over: list[Slab] = []
        self._breaks: set[int] = set()  # The steps that began the slabs which were followed.
        self._last: tuple[Space, np.ndarray] | None = None  # The state as the last step left it.
        self._factors: Factors | None = None
        self._bytes = 0

    @property
    def has_begun(self) -> bool:
        return self._last is not None

    def use(self, edges: Sequence[np.ndarray]) -> None:
        """Put the present state on a mesh."""
        earlier = getattr(self, "space", None)
        if earlier and all(map(np.array_equal, earlier.edges, edges)):
            return
        self.space = Space(self.layout, self.context.structure.orders, edges, self.points, earlier)
        if self._last:
            self.state = self.space.from_space(*self._last)
        else:
            self.state = initial_state(
                self.context, self.space, self._estimates, self._guess, self._batch
            )

    @property
    def floors(self) -> np.ndarray:
        """The least size that each field counts as having."""
        likely = self.context.scales
        expected = _EXPECTED_SHARE * np.minimum(self._seen, likely)
        return np.maximum(np.maximum(PEAK_FLOOR * self.peaks, expected), NEGLIGIBLE_SHARE * likely)

    def _coefficients(self, step: Step, state: np.ndarray, rises: np.ndarray) -> list[np.ndarray]:
        found, space = [], self.space
        for field, part in enumerate(space.parts):
            values = step.in_time(state, rises, field, 0)
            if self._orders[field]:
                values = np.concatenate([state[0, :, None, part], values], axis=1)
            in_time = self.radau.to_coefficients if self._orders[field] else self.radau.from_stages
            values = (in_time @ values).reshape(len(values), -1, *space.shapes[field])
            found.append(space.to_cells(values, field))
        return found

    def trial(self, end: float, near: list[np.ndarray] | None = None) -> SolvedStep:
        """Solve the step from now to `end`, from fields whose coefficients are `near`, if given."""
        context, state = self.context, self.state[:, :1]
        step = Step(
            context, self._estimates, self.space, self.radau, (self.now, end), self._factors
        )
        guess = step.held(state) if near is None else self._rises(step, near)
        self._factors = None
        rises = step.solve(state, guess, self.tolerance, self.floors)
        self._factors, coefficients = step.factors, self._coefficients(step, state, rises)
        share = abs(step.length) / np.ptp(context.box[:, self.layout.time])
        indicators = Indicators(
            self.space, [c[0] for c in coefficients], self._orders, share, self.floors
        )
        self._seen = np.maximum(self._seen, indicators.sizes)
        return SolvedStep(step, end, rises, coefficients, indicators)

    def append(self, solved: SolvedStep) -> None:
        """Go on to the end of a step."""
        step, rises, coefficients = solved.step, solved.rises, solved.coefficients
        indicators = solved.indicators
        if self._batch:
            moves = step.sensitivities(self.state, rises, indicators.scales)
            rises, more = (
                np.vstack([rises, moves]),
                self._coefficients(step, self.state[:, 1:], moves),
            )
            coefficients = [np.vstack(pair) for pair in zip(coefficients, more, strict=True)]
        self._bytes += _BYTES_PER_COEFFICIENT * sum(each.size for each in coefficients)
        self.context.meter.reserve(self._bytes)
        self._kept.append(
            _Kept(self.space.edges, (self.now, solved.end), coefficients, indicators.worst)
        )
        self.state, self.now = step.end_state(self.state, rises), solved.end
        self._last = self.space, self.state
        self.peaks = np.maximum(self.peaks, indicators.sizes)
        self.scales = np.maximum(self.scales, indicators.scales)

    def _rises(self, step: Step, coefficients: list[np.ndarray]) -> np.ndarray:
        """Return the rises of fields with these coefficients, over their own Taylor polynomials."""
        fields, s = [], self.radau.points
        for field, (own, order) in enumerate(zip(coefficients, self._orders, strict=True)):
            matrix = self.radau.tables[0, :, 1:].T.copy()
            start = chebyshev.table(np.array([-1.0]), len(own), order)[..., 0]
            for n in range(order):
                matrix -= np.outer((2 * s) ** n / np.prod(np.arange(1, n + 1)), start[n])
            fields.append(self.space.from_cells(along(matrix, own, 0), field))
        return self.space.vector(fields)[None]

    def _arrangement(self) -> list[int]:
        """Return where each axis of a slab's coefficients stands among those of its steps.

        A slab's are (*cells, B, fields, *counts), and its steps' (steps, B, fields, degree, cells,
        count, cells, count, ...).
        """
        order = np.argsort([self.layout.time, *self.layout.space]).tolist()
        cells, counts = [0, *range(4, 2 * len(order) + 2, 2)], [3, *range(5, 2 * len(order) + 2, 2)]
        return [*(cells[a] for a in order), 1, 2, *(counts[a] for a in order)]

    def _unpacked(self, slab: Slab, forwards: bool) -> list[list[np.ndarray]]:
        """Undo `_packed`: return each step's coefficients of each field."""
        assert isinstance(slab.cells, Grid)
        grid = slab.cells
        array = np.reshape(slab.coefficients, (*grid.shape, 1, -1, *grid.counts))
        array = array.transpose(np.argsort(self._arrangement()))[:, 0]
        if not forwards:
            array = along(np.diag((-1.0) ** np.arange(array.shape[2])), array[::-1], 2)
        return [[own[field][self._own(field)] for field in range(len(own))] for own in array]

    def _own(self, field: int) -> tuple[slice, ...]:
        """Return a field's part of one step's coefficients: one of a lower order has fewer."""
        counts = self.points + self.context.structure.orders[field, self.layout.space]
        return (slice(None), *(part for n in counts for part in (slice(None), slice(n))))

    def follow(self, slab: Slab) -> None:
        """Solve again the steps of a slab that begins now."""
        assert isinstance(slab.cells, Grid)
        times = slab.cells.edges[self.layout.time]
        forwards = bool(times[0] == self.now)
        self.use([slab.cells.edges[axis] for axis in self.layout.space])
        self._breaks.add(len(self._kept))
        ends = (times[1:] if forwards else times[-2::-1]).tolist()
        nears = (
            [None] * len(ends) if self.context.structure.linear else self._unpacked(slab, forwards)
        )
        for end, near in zip(ends, nears, strict=True):
            try:
                self.append(self.trial(end, near))
            except Unsolved:
                self.append(self.trial(end))

    def take_over(self, slabs: Sequence[Slab]) -> None:
        """Go on from the slabs of an earlier run, if its first step solves this problem too."""
        if not slabs:
            return
        grids = [slab.cells for slab in slabs if isinstance(slab.cells, Grid)]
        times = grids[0].edges[self.layout.time]
        forwards = bool(times[0] == self.now)
        self.use([grids[0].edges[axis] for axis in self.layout.space])
        first = self._unpacked(slabs[0], forwards)[0]
        again = self.trial(times[1 if forwards else -2], first)
        gaps = np.array(
            [np.abs(new[0] - old).max() for new, old in zip(again.coefficients, first, strict=True)]
        )
        if (
            gaps > _SAME * max(self.tolerance, again.indicators.worst) * again.indicators.scales
        ).any():
            return
        self.use([grids[-1].edges[axis] for axis in self.layout.space])
        before, now = grids[-1].edges[self.layout.time][[-2, -1] if forwards else [1, 0]]
        top, fields = len(self.state) - 1, []
        at_end = chebyshev.table(np.ones(1), self.radau.stages + 1, top)[..., 0]
        at_end *= (2 / (now - before)) ** np.arange(top + 1)[:, None]
        for field, own in enumerate(self._unpacked(slabs[-1], forwards)[-1]):
            fields.append(self.space.from_cells(along(at_end, own, 0), field))
        self.state, self.now = self.space.vector(fields)[:, None], float(now)
        self._last = self.space, self.state
        self._taken_over = [replace(slab, worst=self.tolerance) for slab in slabs]

    def _packed(self, steps: Sequence[_Kept]) -> tuple[Grid, np.ndarray]:
        """Return steps on one mesh as a grid, with coefficients (cells, B, fields, polynomials)."""
        layout, edges = self.layout, steps[0].edges
        counts = self.points + self.context.structure.orders[:, layout.space].max(0)
        shape = [n for own, count in zip(edges, counts, strict=True) for n in (len(own) - 1, count)]
        array = np.zeros(
            (
                len(steps),
                len(steps[0].coefficients[0]),
                len(self._orders),
                self.radau.stages + 1,
                *shape,
            )
        )
        for field in range(len(self._orders)):
            array[:, :, field, *self._own(field)] = [each.coefficients[field] for each in steps]
        times = np.array([steps[0].ends[0], *(each.ends[1] for each in steps)])
        if times[1] < times[0]:
            times, array = (
                times[::-1],
                along(np.diag((-1.0) ** np.arange(array.shape[3])), array[::-1], 3),
            )
        order = np.argsort([layout.time, *layout.space]).tolist()
        every, sizes = [times, *edges], [self.radau.stages + 1, *counts.tolist()]
        grid = Grid(tuple(every[a] for a in order), tuple(sizes[a] for a in order))
        return grid, array.transpose(self._arrangement()).reshape(len(grid), *array.shape[1:3], -1)

    def slabs(self) -> tuple[list[Slab], list[Slab]]:
        """Return a slab for each run of steps on one mesh, and the same of the sensitivities."""
        fields, sensitivities = list(self._taken_over), []
        kept = list(self._kept)
        meshes = [k for k, each in enumerate(kept) if not k or each.edges is not kept[k - 1].edges]
        for first, last in itertools.pairwise(sorted({*meshes, *self._breaks, len(kept)})):
            steps = kept[first:last]
            grid, array = self._packed(steps)
            fields.append(Slab(grid, array[:, 0], max(each.worst for each in steps)))
            if self._batch:
                sensitivities.append(
                    Slab(grid, array[:, 1:].reshape(len(grid), -1, array.shape[3]))
                )
        return fields, sensitivities


def resolution_of(context: Context, layout: Layout, slab: Slab) -> tuple[int, int]:
    """Return the points and the stages that a slab was solved with."""
    counts, axis = slab.cells[0].counts, layout.space[0]
    return counts[axis] - int(context.structure.orders[:, axis].max()), counts[layout.time] - 1
