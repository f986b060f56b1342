"""Solved steps one after the other, and the slabs that they make."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from kp_pinns.calculus import chebyshev
from kp_pinns.problem import Estimates
from kp_pinns.spectral.lines.axes import along
from kp_pinns.spectral.lines.initial import initial_state
from kp_pinns.spectral.lines.radau import radau
from kp_pinns.spectral.lines.space import Indicators, Meshing, Space, StepEnd, StepFactors, Steps
from kp_pinns.spectral.lines.step import Step
from kp_pinns.spectral.newton import Unsolved
from kp_pinns.spectral.polynomials import Jets, Slab
from kp_pinns.spectral.step_control import PEAK_FLOOR
from kp_pinns.spectral.system import NEGLIGIBLE_SHARE

_SAME = 10  # An earlier step solves this problem if solving it again moves it by so few tolerances.
_BYTES_PER_COEFFICIENT = 8 * 5  # With the copies that its slab and a check make.


@dataclass(frozen=True)
class SolvedStep:
    """A step's `rises`, and each field's unknowns as a series in time, (B, degree, number)."""

    step: Step
    end: float
    rises: np.ndarray
    series: list[np.ndarray]
    indicators: Indicators


@dataclass(frozen=True)
class _Kept:
    """A step. It begins a slab if it `is_first` on its mesh."""

    mesh: Any
    ends: tuple[float, float]
    coefficients: list[np.ndarray]
    worst: float
    is_first: bool


def _reversed(steps: Steps) -> Steps:
    """Return the same steps from the other end. Each one's series runs the other way too."""
    signs = np.diag((-1.0) ** np.arange(steps.coefficients[0][0].shape[1]))
    flipped = [[along(signs, own, 1) for own in step] for step in reversed(steps.coefficients)]
    return Steps(steps.mesh, steps.times[::-1], flipped)


class Trajectory:
    """The fields from the initial time to `now`, with `batch` sensitivities."""

    space: Space
    state: np.ndarray

    def __init__(
        self,
        meshing: Meshing,
        estimates: Estimates,
        tolerance: float,
        stages: int,
        batch: int = 0,
        guess: Jets | None = None,
    ) -> None:
        context = meshing.context
        assert context.structure.time is not None
        self.context, self.meshing, self.tolerance = context, meshing, tolerance
        self._estimates, self._batch, self.radau = estimates, batch, radau(stages)
        self._initial = partial(initial_state, context, estimates, guess, batch)
        self._orders = context.structure.orders[:, meshing.time].tolist()
        self.now = self._origin = context.structure.time[1]
        self.peaks = self.scales = self._seen = np.zeros(context.field_count)
        self._kept: list[_Kept] = []
        self._taken_over: list[Slab] = []
        self._last: tuple[Space, np.ndarray] | None = None  # The state as the last step left it.
        self._factors: StepFactors | None = None
        self.bytes = 0

    @property
    def has_begun(self) -> bool:
        return self._last is not None

    def use(self, mesh: Any) -> None:
        """Put the present state on a mesh."""
        earlier = getattr(self, "space", None)
        self.space = self.meshing.space(mesh, earlier)
        if self.space is not earlier:
            self._factors, last = None, self._last
            self.state = (
                self.space.transferred(*last) if last else self.space.sampled(self._initial)
            )

    @property
    def floors(self) -> np.ndarray:
        """The least size that each field counts as having."""
        likely = self.context.scales
        expected = self.meshing.expected_share * np.minimum(self._seen, likely)
        return np.maximum(np.maximum(PEAK_FLOOR * self.peaks, expected), NEGLIGIBLE_SHARE * likely)

    def _series(self, step: Step, state: np.ndarray, rises: np.ndarray) -> list[np.ndarray]:
        found = []
        for field, part in enumerate(self.space.parts):
            values = step.in_time(state, rises, field, 0)
            if self._orders[field]:
                values = np.concatenate([state[0, :, None, part], values], axis=1)
                found.append(self.radau.to_coefficients @ values)
            else:
                found.append(self.radau.from_stages @ values)
        return found

    def _rises(self, series: list[np.ndarray]) -> np.ndarray:
        """Return the rises of fields with these series, over their own Taylor polynomials."""
        fields = []
        for own, order in zip(series, self._orders, strict=True):
            matrix = self.radau.tables[0, :, 1:].T.copy()
            start = chebyshev.table(np.array([-1.0]), self.radau.stages + 1, order)[..., 0]
            for n in range(order):
                matrix -= np.outer((2 * self.radau.points) ** n / math.factorial(n), start[n])
            fields.append(matrix @ own)
        return np.concatenate(fields, axis=-1)

    def _from_cells(self, coefficients: list[np.ndarray]) -> list[np.ndarray]:
        return [self.space.from_cells(own, field) for field, own in enumerate(coefficients)]

    def trial(self, end: float, near: list[np.ndarray] | None = None) -> SolvedStep:
        """Solve the step from now to `end`, from fields whose series are `near`, if given."""
        state = self.state[:, :1]
        step = Step(self.space, self._estimates, self.radau, (self.now, end), self._factors)
        guess = step.held(state) if near is None else self._rises(near)
        self._factors = None  # If the step fails, they may be to blame.
        rises = step.solve(state, guess, self.tolerance, self.floors)
        assert step.factors is not None
        self._factors, series = step.factors, self._series(step, state, rises)
        indicators = self.space.indicators(
            StepEnd(
                series=[own[0] for own in series],
                share=abs(step.length) / np.ptp(self.context.box[:, self.meshing.time]),
                floors=self.floors,
                factors=step.factors,
                residuals=partial(step.evaluate, state, rises, False),
            )
        )
        self._seen = np.maximum(self._seen, indicators.sizes)
        return SolvedStep(step, end, rises, series, indicators)

    def append(self, solved: SolvedStep, begins_slab: bool = False) -> None:
        """Go on to the end of a step."""
        step, rises, series, indicators = (
            solved.step,
            solved.rises,
            solved.series,
            solved.indicators,
        )
        if self._batch:
            moves = step.sensitivities(self.state, rises, indicators.scales)
            more = self._series(step, self.state[:, 1:], moves)
            series = [np.vstack(pair) for pair in zip(series, more, strict=True)]
            rises = np.vstack([rises, moves])
        coefficients = [self.space.to_cells(own, field) for field, own in enumerate(series)]
        self.bytes += _BYTES_PER_COEFFICIENT * sum(each.size for each in coefficients)
        self.context.meter.reserve(self.bytes)
        mesh, ends = self.space.mesh, (self.now, solved.end)
        is_first = begins_slab or not self._kept or self._kept[-1].mesh is not mesh
        self._kept.append(_Kept(mesh, ends, coefficients, indicators.worst, is_first))
        self.state, self.now = step.end_state(self.state, rises), solved.end
        self._last = self.space, self.state
        self.peaks = np.maximum(self.peaks, indicators.sizes)
        self.scales = np.maximum(self.scales, indicators.scales)

    def _unpacked(self, slab: Slab) -> Steps:
        """Return a slab's steps in the order in which they are taken, and use their mesh."""
        steps = self.meshing.unpack(slab)
        self.use(steps.mesh)
        return steps if steps.times[0] >= self._origin else _reversed(steps)

    def follow(self, slab: Slab) -> None:
        """Solve again the steps of a slab that begins now."""
        steps = self._unpacked(slab)
        for number, end in enumerate(steps.times[1:].tolist()):
            try:
                solved = self.trial(end, self._from_cells(steps.coefficients[number]))
            except Unsolved:
                solved = self.trial(end)
            self.append(solved, begins_slab=not number)

    def _solves_this_problem(self, first: Slab) -> bool:
        steps = self._unpacked(first)
        before = self._from_cells(steps.coefficients[0])
        again = self.trial(steps.times[1], before)
        changes = np.concatenate(again.series, axis=-1) - np.concatenate(before, axis=-1)
        gaps = np.sqrt([np.mean(own**2) for own in self.space.samples(changes)])
        allowed = _SAME * max(self.tolerance, again.indicators.worst)
        return bool((gaps <= allowed * again.indicators.scales).all())

    def take_over(self, slabs: Sequence[Slab]) -> None:
        """Go on from the slabs of an earlier run, if its first step solves this problem too."""
        if not slabs or not self._solves_this_problem(slabs[0]):
            return
        steps, top = self._unpacked(slabs[-1]), len(self.state) - 1
        before, self.now = steps.times[-2:].tolist()
        at_end = chebyshev.table(np.ones(1), self.radau.stages + 1, top)[..., 0]
        at_end *= (2 / (self.now - before)) ** np.arange(top + 1)[:, None]
        series = np.concatenate(self._from_cells(steps.coefficients[-1]), axis=-1)
        self.state = (at_end @ series).swapaxes(0, 1)
        self._last = self.space, self.state
        self._taken_over = [replace(slab, worst=self.tolerance) for slab in slabs]

    def _packed(self, chosen: slice) -> list[Slab]:
        kept, slabs = list(self._kept), []
        firsts = [number for number, each in enumerate(kept) if each.is_first]
        for first, last in itertools.pairwise([*firsts, len(kept)]):
            run = kept[first:last]
            times = np.array([run[0].ends[0], *(each.ends[1] for each in run)])
            steps = Steps(run[0].mesh, times, [each.coefficients for each in run])
            if times[0] < times[1]:
                own = self.meshing.pack(steps, chosen)
            else:
                own = self.meshing.pack(_reversed(steps), chosen)[::-1]
            slabs += [replace(slab, worst=max(each.worst for each in run)) for slab in own]
        return slabs

    def slabs(self) -> list[Slab]:
        """Return the fields, in the order in which they were solved."""
        return self._taken_over + self._packed(slice(1))

    def sensitivities(self) -> list[Slab]:
        """Return the same slabs with (batch * fields) functions."""
        return self._packed(slice(1, None)) if self._batch else []


def stages_of(meshing: Meshing, slab: Slab) -> int:
    """Return the stages that a slab was solved with."""
    return int(slab.cells[0].counts[meshing.time]) - 1
