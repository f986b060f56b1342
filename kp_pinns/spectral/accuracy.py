"""Passes at falling tolerances, until the estimated error meets its goal.

The cells' indicators steer a mesh, but only a check says how large the error is. So each pass
solves adaptively to some tolerance and is checked, and the next one's tolerance follows from that.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from kp_pinns.control import OutOfBudget
from kp_pinns.problem import Estimates
from kp_pinns.spectral.context import Context
from kp_pinns.spectral.estimation import Answer, Meshes, estimated
from kp_pinns.spectral.forward_solve import forward, ridge_for
from kp_pinns.spectral.lines.choice import give_up_meshing, meshing_for
from kp_pinns.spectral.newton import Unsolved
from kp_pinns.spectral.polynomials import Jets
from kp_pinns.spectral.refinement import enriched
from kp_pinns.spectral.settings import FINEST_TOLERANCE, LINES, LINES_IN_SPACE, DimensionSettings
from kp_pinns.spectral.sweeps import sweep
from kp_pinns.spectral.system import Inputs

_NO_GAIN, _MOST_IDLE_PASSES = 0.5, 2  # So many passes in a row may keep this share of the error.
_ABOVE_ERROR = 10  # A tolerance counts as no more than so many times the error that it gave.
_SAFETY = 0.2  # The next pass aims at this share of the goal.
_SHORTEST_STRIDE, _USUAL_STRIDE, _LONGEST_STRIDE = 0.1, 0.03, 1e-3  # Factors on the tolerance.
_CHEAP_PASS = 1e10  # Multiply-adds: a second's work, after which a longer stride risks little.
_DEARER = 3.0  # Once the cost's growth is known, a pass may cost so many times the last.
_COST_EXPONENTS = (0.1, 0.8)  # From a smooth solution's to a singular one's.
_MEMORY_GROWTH = 1.5  # A further pass and its check need at least so many times the last one's.
_COST_MARGIN = 1.3  # On a pass's predicted work.
_WORTH_A_PASS = 0.5  # If the work that is left allows no lower factor, the run ends.
_BELOW_REACHED = 0.3  # Of the worst indicator. A tolerance that the cells meet changes nothing.


class Solver(ABC):
    """Solves some problems to a tolerance, each from its first guess if it has one.

    The first pass of a march may `resume` where the meshes that it is given end. A solver that
    `persists` goes on with slabs where the method of lines can give no more digits.
    """

    least_first_tolerance = 0.0

    def __init__(
        self, contexts: Sequence[Context], estimates: Estimates, guesses: Sequence[Jets | None]
    ) -> None:
        self.contexts, self.guesses, self.resume = contexts, guesses, False
        self.estimates, self.persists = estimates, True
        self._latest: tuple[Estimates, Meshes] | None = None

    def unchecked(self) -> Answer | None:
        """Return the latest fields, or else the finished slabs, for a pass that is cut short."""
        estimates, meshes = self._latest or (
            self.estimates,
            [context.finished_slabs() for context in self.contexts],
        )
        unknown = [np.full(context.field_count, np.nan) for context in self.contexts]
        none = [np.zeros(context.field_count, bool) for context in self.contexts]
        return Answer(estimates, meshes, unknown, none, unknown) if all(meshes) else None

    def checked(self, answer: Answer) -> Answer:
        """Return an unchecked answer with its estimate, if one can be had."""
        return answer

    @abstractmethod
    def prepare(self) -> None:
        """Do what is needed once, before the first pass."""

    @abstractmethod
    def solve(self, meshes: Meshes, tolerance: float) -> Answer:
        """Make one pass, and check it. `meshes` are a start, and may be empty."""


class ForwardSolver(Solver):
    """The solver of problems with nothing to fit."""

    def prepare(self) -> None:
        plain, self._error_per_tolerance = Inputs(self.estimates), 0.0
        self._inputs = [
            replace(plain, ridge=ridge_for(context, plain, guess))
            for context, guess in zip(self.contexts, self.guesses, strict=True)
        ]

    def solve(self, meshes: Meshes, tolerance: float) -> Answer:
        self._latest, self._tolerance = None, tolerance
        inputs = [replace(own, aim=self._error_per_tolerance * tolerance) for own in self._inputs]
        meshes = [
            forward(context, inputs[k], tolerance, self.guesses[k], meshes[k], self.resume)
            for k, context in enumerate(self.contexts)
        ]
        self._latest, self.resume = (self.estimates, meshes), False
        try:
            answer = self._check(meshes)
        except Unsolved:
            have_other_ways = [give_up_meshing(context) for context in self.contexts]
            if not any(have_other_ways):
                raise
            return self.solve([() for _ in self.contexts], tolerance)
        self._error_per_tolerance = answer.error / tolerance
        return answer

    def checked(self, answer: Answer) -> Answer:
        with suppress(Unsolved, OutOfBudget):
            return self._check(answer.meshes)
        return answer

    def _check(self, meshes: Meshes) -> Answer:
        tolerance = self._tolerance
        checks = [
            sweep(context, [enriched(context, s) for s in slabs], inputs, tolerance, probe=True)
            for context, inputs, slabs in zip(self.contexts, self._inputs, meshes, strict=True)
        ]
        richer = [check.slabs for check in checks]
        answer = estimated(self.contexts, self.estimates, meshes, richer, checks)
        return replace(answer, richer=richer)


class ToleranceControl:
    """Chooses each pass's tolerance, as a step-size control does, with an eye on its cost.

    A pass costs about a power of its tolerance: a high one if the solution is rough.
    """

    def __init__(self, settings: DimensionSettings, first_goal: float, least: float = 0.0) -> None:
        wanted = np.clip(first_goal / settings.first_margin, *settings.first_tolerance)
        self.tolerance = max(float(wanted), least)
        self._cheap_stride, self._exponent = settings.cheap_stride, settings.cost_exponent
        self._last: tuple[float, float] | None = None  # The tolerance and the work of a pass.

    def _stride(self, work: float) -> float:
        """Learn from a pass's work, and return the least factor on its tolerance that is safe."""
        stride = self._cheap_stride if work < _CHEAP_PASS else _USUAL_STRIDE
        if self._last and self.tolerance < self._last[0]:
            slope = np.log(work / self._last[1]) / np.log(self._last[0] / self.tolerance)
            self._exponent = float(np.clip(slope, *_COST_EXPONENTS))
            stride = min(stride, max(_DEARER ** (-1 / self._exponent), _LONGEST_STRIDE))
        self._last = self.tolerance, work
        return stride

    def tighten(self, error: float, goal: float, reached: float, work: float, left: float) -> bool:
        """Lower the tolerance after a pass, or return False if the work that is `left` forbids it.

        The pass took `work`, and its worst indicator was `reached`.
        """
        stride = self._stride(work)
        affordable = (left / (_COST_MARGIN * work)) ** (-1 / self._exponent)
        factor = max(min(_SAFETY * goal / error, _SHORTEST_STRIDE), stride, affordable)
        if not factor < _WORTH_A_PASS:
            return False
        lower = min(self.tolerance, _ABOVE_ERROR * error) * factor
        self.tolerance = max(min(lower, _BELOW_REACHED * reached), FINEST_TOLERANCE)
        return True


def passes(
    solver: Solver, goal: Callable[[Answer], float], first_goal: float, start: Meshes | None = None
) -> Iterator[Answer]:
    """Yield answers until one meets its goal, or no better one is in reach.

    `first_goal` is the error that the first pass need not go below.
    """
    solver.prepare()
    widest = max(solver.contexts, key=lambda context: context.dimension)
    meter, settings = widest.meter, widest.settings
    if meshing_for(widest, solver.estimates):
        settings = LINES if widest.dimension == 2 else LINES_IN_SPACE
    control = ToleranceControl(settings, first_goal, solver.least_first_tolerance)
    meshes = start or [() for _ in solver.contexts]
    last_error, idle = math.inf, 0
    while True:
        spent, tolerance, meter.peak_memory = meter.spent, control.tolerance, 0.0
        answer = solver.solve(meshes, tolerance)
        if settings.returns_check and answer.richer and answer.error > goal(answer):
            yield replace(answer, meshes=answer.richer)
        else:
            yield answer
        if widest.background and not settings.degrees:
            return  # Finer cells cost more than a better background.
        if not settings.splits_cells and last_error < math.inf:
            return  # The second pass has taken the highest degrees.
        if answer.error <= goal(answer):
            return

        idle = idle + 1 if answer.error > _NO_GAIN * last_error else 0
        meshes, last_error = answer.meshes, answer.error
        if idle >= _MOST_IDLE_PASSES or control.tolerance <= FINEST_TOLERANCE:
            return

        if not widest.structure.time:  # A march foresees its memory as it goes.
            meter.reserve(_MEMORY_GROWTH * meter.peak_memory)
        reached = max(slab.worst for slabs in meshes for slab in slabs)
        work = meter.spent - spent
        if not control.tighten(answer.error, goal(answer), reached, work, meter.left):
            raise OutOfBudget(meter.scarcer)
        meshing = meshing_for(widest, solver.estimates)
        if meshing and control.tolerance < meshing.finest_tolerance and not solver.persists:
            if tolerance <= meshing.finest_tolerance:
                raise OutOfBudget("work")
            control.tolerance = meshing.finest_tolerance
