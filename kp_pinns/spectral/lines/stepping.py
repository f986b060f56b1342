"""Choosing the steps and the meshes as a problem is solved: solve, estimate, mark, refine."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from kp_pinns.problem import Estimates
from kp_pinns.spectral import step_control as control
from kp_pinns.spectral.adaptivity import has_stalled
from kp_pinns.spectral.context import Context
from kp_pinns.spectral.grids import Grid
from kp_pinns.spectral.lines.layout import Layout
from kp_pinns.spectral.lines.meshing import AxisMesher
from kp_pinns.spectral.lines.trajectory import SolvedStep, Trajectory, resolution_of
from kp_pinns.spectral.newton import Unsolved
from kp_pinns.spectral.polynomials import Jets, Slab

_FIRST_LENGTH = (
    1 / 16
)  # Of the way. A step that is too long asks for cells that no shorter one needs.
_KEPT_LENGTH = (0.9, 1.4)  # A step that could change by a factor within these keeps its factors.
_NOISE = 1e-7  # An indicator up to this that has stopped falling is rounding.
_BLOWN_UP = 1e3  # A march that fails with fields so many times their first size has met a blow-up.
# Points along an axis and stages: for no digits, and more for each digit of the tolerance.
_POINTS, _POINTS_PER_DIGIT, _STAGES, _STAGES_PER_DIGIT = 5, 0.7, 3, 0.7
_MOST_STAGES = 10  # With more, and a check's, the eigenvectors of Radau's matrix lose all digits.


def resolution_for(context: Context, layout: Layout, tolerance: float) -> tuple[int, int]:
    """Return the points and the stages for a tolerance: high degrees pay for many digits."""
    digits, order = -math.log10(tolerance), int(context.structure.orders[:, layout.space].max())
    points = max(round(_POINTS + _POINTS_PER_DIGIT * digits), 2 * order)
    return points, min(round(_STAGES + _STAGES_PER_DIGIT * digits), _MOST_STAGES)


class _Stepper:
    """Extends a trajectory to one `end` of the time axis."""

    def __init__(self, trajectory: Trajectory, estimates: Estimates, end: float) -> None:
        self._trajectory, self._estimates, self._end = trajectory, estimates, end
        context, layout = trajectory.context, trajectory.layout
        self._timeline = control.Timeline(context.features, layout.time, trajectory.now, end)
        self._meshers = [
            AxisMesher(context.features, context.box, axis, layout.time, trajectory.points)
            for axis in layout.space
        ]
        self._edges = [mesher.first() for mesher in self._meshers]
        if trajectory.has_begun:
            self._edges = list(trajectory.space.edges)
        self._length, self._failed_at = _FIRST_LENGTH * abs(end - trajectory.now), math.inf
        self._first_sizes: np.ndarray | None = None

    def _factor(self, solved: SolvedStep) -> float:
        trajectory = self._trajectory
        order = trajectory.radau.stages - 1  # The lower of the two degrees that make a tail.
        return control.length_factor(solved.indicators.in_time, trajectory.tolerance, order)

    def _next_step(self) -> SolvedStep:
        """Solve the next step, and shorten and refine it until it meets the tolerance."""
        trajectory, context = self._trajectory, self._trajectory.context
        worst: list[float] = []
        for _ in range(control.MOST_TRIES):
            now, end = self._timeline.edges(trajectory.now, self._length).tolist()
            length, pairs = abs(end - now), zip(self._meshers, self._edges, strict=True)
            self._edges = [mesher.respecting(edges, (now, end)) for mesher, edges in pairs]
            trajectory.use(self._edges)
            try:
                solved = trajectory.trial(end)
            except Unsolved:
                if not control.can_shorten(now, end):
                    break
                self._length, self._failed_at = length / control.AFTER_FAILURE, length
                continue

            indicators, tolerance = solved.indicators, max(trajectory.tolerance, control.ROUNDING)
            worst.append(indicators.worst)
            if worst[-1] < _NOISE and has_stalled(worst):
                trajectory.tolerance = tolerance = worst[-1]
            triples = zip(self._meshers, self._edges, indicators.in_space, strict=True)
            finer = [mesher.refined(edges, errors, tolerance) for mesher, edges, errors in triples]
            shorten = indicators.in_time > tolerance and control.can_shorten(now, end)
            if not shorten and all(map(np.array_equal, finer, self._edges)):
                return solved
            if shorten:
                self._length = length * float(
                    np.clip(self._factor(solved), *control.AFTER_REJECTION)
                )
            if indicators.worst_in_space >= indicators.in_time or not shorten:
                self._edges = finer
        grown = (
            self._first_sizes is not None
            and (trajectory.peaks > _BLOWN_UP * self._first_sizes).any()
        )
        raise (
            Unsolved.beyond(context, trajectory.now)
            if grown
            else Unsolved("the steps became too short")
        )

    def _next_length(self, solved: SolvedStep) -> float:
        length = abs(solved.step.length)
        factor = min(max(self._factor(solved), control.AFTER_SUCCESS[0]), control.AFTER_SUCCESS[1])
        if solved.indicators.in_time < control.HIDDEN:
            factor = max(factor, control.BLIND_GROWTH)
        # A length at which the iteration has failed is tried again only by and by.
        factor, self._failed_at = (
            min(factor, max(self._failed_at / (2 * length), 1)),
            1.2 * self._failed_at,
        )
        if _KEPT_LENGTH[0] < factor < _KEPT_LENGTH[1]:
            factor = 1
        was_cut = length < self._length / 2 and factor > 1
        return max(length * factor, self._length * was_cut)

    def run(self) -> None:
        trajectory = self._trajectory
        while trajectory.now != self._end:
            solved = self._next_step()
            if solved.indicators.sizes.max() > control.UNBOUNDED:
                raise Unsolved.beyond(trajectory.context, trajectory.now, "it grows without bound")
            trajectory.append(solved)
            if self._first_sizes is None:
                self._first_sizes = np.maximum(solved.indicators.scales, trajectory.context.scales)
            self._length = self._next_length(solved)
            triples = zip(self._meshers, self._edges, solved.indicators.in_space, strict=True)
            self._edges = [
                mesher.coarsened(edges, errors, trajectory.tolerance, trajectory.now)
                for mesher, edges, errors in triples
            ]


def step_lines_to(
    context: Context,
    layout: Layout,
    estimates: Estimates,
    tolerance: float,
    end: float,
    guess: Jets | None,
    finished: Sequence[Slab],
) -> list[Slab]:
    """Return the fields from the initial time to `end`. `finished` slabs give the first steps."""
    resolution = resolution_for(context, layout, tolerance)
    finished = [slab for slab in finished if isinstance(slab.cells, Grid)]
    if finished:
        resolution = resolution_of(context, layout, finished[0])
    trajectory = Trajectory(context, layout, estimates, tolerance, resolution, guess=guess)
    context.marches.append(lambda: trajectory.slabs()[0])
    with suppress(Unsolved):  # They may be another problem's.
        trajectory.take_over(finished)
    if trajectory.now != end:
        _Stepper(trajectory, estimates, end).run()
    return trajectory.slabs()[0]
