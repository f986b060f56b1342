"""Choosing the steps and the meshes as a problem is solved: solve, estimate, mark, refine."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from kp_pinns.problem import Estimates
from kp_pinns.spectral import step_control as control
from kp_pinns.spectral.adaptivity import has_stalled
from kp_pinns.spectral.lines.forecast import Forecast
from kp_pinns.spectral.lines.space import Meshing
from kp_pinns.spectral.lines.trajectory import SolvedStep, Trajectory, stages_of
from kp_pinns.spectral.newton import Unsolved
from kp_pinns.spectral.polynomials import Jets, Slab

_FIRST_LENGTH = 1 / 16  # Of the way. Too long a step asks for cells that no shorter one needs.
_KEPT_LENGTH = (0.9, 1.4)  # A step that could change by a factor within these keeps its factors.
# After a failed iteration, steps grow to this share of the length that failed. Each step that
# succeeds raises that bound by the second number.
_BELOW_FAILED, _FAILURE_FADES = 0.5, 1.2
_CUT_SHORT = 0.5  # A step that a break has cut to this share says nothing against a longer one.
_NOISE = 1e-7  # An indicator up to this that has stopped falling is rounding.
_BLOWN_UP = 1e3  # A march that fails with fields so many times their first size has met a blow-up.
_STAGES, _STAGES_PER_DIGIT = 3, 0.7  # For no digits, and more for each digit of the tolerance.
_MOST_GROWTH = 1.0  # Factors of e in a step, for each stage. Up to there Radau follows a growth.
_NO_GAIN = 0.5  # If a shorter step keeps this share of the error in time, the mesh is to blame.


class _Stepper:
    """Extends a trajectory to one `end` of the time axis."""

    def __init__(self, trajectory: Trajectory, end: float, forecast: Forecast) -> None:
        self._forecast = forecast
        self._trajectory, self._meshing, self._end = trajectory, trajectory.meshing, end
        features = trajectory.context.features
        self._timeline = control.Timeline(features, self._meshing.time, trajectory.now, end)
        if trajectory.has_begun:
            self._mesh = trajectory.space.mesh
        else:
            self._mesh = self._meshing.first(trajectory.tolerance)
        self._length, self._failed_at = _FIRST_LENGTH * abs(end - trajectory.now), math.inf
        self._first_sizes = np.full(trajectory.context.field_count, np.inf)

    def _factor(self, solved: SolvedStep) -> float:
        trajectory = self._trajectory
        order = trajectory.radau.stages - 1  # The lower of the two degrees that make a tail.
        return control.length_factor(solved.indicators.in_time, trajectory.tolerance, order)

    def _next_step(self) -> SolvedStep:
        """Solve the next step, and shorten and refine it until it meets the tolerance."""
        trajectory, meshing, meter = self._trajectory, self._meshing, self._meshing.context.meter
        worst: list[float] = []
        last_in_time, failures = math.inf, 0
        for _ in range(control.MOST_TRIES):
            now, end = self._timeline.edges(trajectory.now, self._length).tolist()
            length, self._mesh = abs(end - now), meshing.respecting(self._mesh, (now, end))
            spent = meter.spent
            trajectory.use(self._mesh)
            try:
                solved = trajectory.trial(end)
            except Unsolved:
                failures += 1
                if failures >= meshing.most_failures or not control.can_shorten(now, end):
                    break
                self._length, self._failed_at = length / control.AFTER_FAILURE, length
                continue

            # Radau damps what grows much faster than a step lasts, and no indicator shows that.
            if (excess := solved.step.growth / (_MOST_GROWTH * trajectory.radau.stages)) > 1:
                self._length, self._failed_at = _BELOW_FAILED * length / excess, length / excess
                continue

            indicators, tolerance = solved.indicators, max(trajectory.tolerance, control.ROUNDING)
            worst.append(indicators.worst)
            is_noise = worst[-1] < _NOISE and has_stalled(worst)
            if is_noise or not self._forecast.can_afford_finer(meter.spent - spent):
                trajectory.tolerance = tolerance = max(tolerance, worst[-1])
            finer = meshing.refined(self._mesh, indicators, tolerance)
            shorten = indicators.in_time > tolerance and control.can_shorten(now, end)
            if not shorten and finer is self._mesh:
                return solved
            if shorten:
                factor = np.clip(self._factor(solved), *control.AFTER_REJECTION)
                self._length = length * float(factor)
            is_stuck = indicators.in_time > _NO_GAIN * last_in_time
            if indicators.in_space >= indicators.in_time or is_stuck or not shorten:
                self._mesh = finer
            last_in_time = indicators.in_time
        if (trajectory.peaks > _BLOWN_UP * self._first_sizes).any():
            raise Unsolved.beyond(trajectory.context, trajectory.now)
        raise Unsolved("the steps became too short")

    def _next_length(self, solved: SolvedStep) -> float:
        length = abs(solved.step.length)
        factor = min(max(self._factor(solved), control.AFTER_SUCCESS[0]), control.AFTER_SUCCESS[1])
        if solved.indicators.in_time < control.HIDDEN:
            factor = max(factor, control.BLIND_GROWTH)
        factor = min(factor, max(_BELOW_FAILED * self._failed_at / length, 1))
        self._failed_at *= _FAILURE_FADES
        if _KEPT_LENGTH[0] < factor < _KEPT_LENGTH[1]:
            return length
        if length < _CUT_SHORT * self._length and factor > 1:
            return max(length * factor, self._length)
        return length * factor

    def run(self) -> None:
        trajectory, context = self._trajectory, self._trajectory.context
        while trajectory.now != self._end:
            solved = self._next_step()
            indicators = solved.indicators
            if indicators.sizes.max() > control.UNBOUNDED:
                raise Unsolved.beyond(context, trajectory.now, "it grows without bound")
            trajectory.append(solved)
            self._forecast.refuse_if_out_of_reach(trajectory.now, self._end, trajectory.bytes)
            if np.isinf(self._first_sizes).all():
                self._first_sizes = np.maximum(indicators.scales, context.scales)
            self._length = self._next_length(solved)
            self._mesh = self._meshing.coarsened(
                self._mesh, indicators, trajectory.tolerance, trajectory.now
            )


def step_lines_to(
    meshing: Meshing,
    estimates: Estimates,
    tolerance: float,
    end: float,
    guess: Jets | None,
    finished: Sequence[Slab],
    earlier: Sequence[Slab],
) -> list[Slab]:
    """Return the fields from the initial time to `end`, after any `finished` slabs.

    Those of an `earlier` pass, which stands if this one is given up, tell where the work lies.
    """
    if tolerance < meshing.finest_tolerance:
        raise Unsolved("the tolerance is too fine for these meshes")
    stages = min(round(_STAGES - _STAGES_PER_DIGIT * math.log10(tolerance)), meshing.most_stages)
    finished = [slab for slab in finished if meshing.can_unpack(slab)]
    if finished:
        stages = stages_of(meshing, finished[0])
    trajectory = Trajectory(meshing, estimates, tolerance, stages, guess=guess)
    meshing.context.marches.append(trajectory.slabs)
    with suppress(Unsolved):  # They may be another problem's.
        trajectory.take_over(finished)
    if trajectory.now != end:
        _Stepper(trajectory, end, Forecast(meshing.context.meter, meshing.time, earlier)).run()
    return trajectory.slabs()
