"""Solving an initial-value problem slab by slab, with lengths that follow the error.

Least squares over all of time does not know that causes precede effects: for growth from a tiny
start it prefers to miss the start. A slab hears only of the one before it, and has its own scales.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kp_pinns.spectral import step_control as control
from kp_pinns.spectral.adaptivity import mark
from kp_pinns.spectral.basis import restate
from kp_pinns.spectral.coarsening import coarsened
from kp_pinns.spectral.context import Context
from kp_pinns.spectral.first_mesh import first_cells, respecting
from kp_pinns.spectral.indicators import Solved
from kp_pinns.spectral.mesh import Cell
from kp_pinns.spectral.newton import BRIEF, Unsolved, newton
from kp_pinns.spectral.polynomials import Jets, Slab, values_of
from kp_pinns.spectral.refinement import refine
from kp_pinns.spectral.shocks import may_shock, refuse_shock
from kp_pinns.spectral.system import Inputs, System

# For planning: the cost of a refined slab and of a check, over that of the slab; and how many
# slabs a pass has, over the pass before.
_FINER_COST, _CHECK_COST, _MORE_SLABS = 1.5, 2.5, 1.3
_SAME = (
    100  # An earlier slab solves this problem if solving it again moves it by so few tolerances.
)


def with_inflow(system: System, before: Slab | None, inputs: Inputs) -> Inputs:
    """Return `inputs` with what a slab takes over from the one before it."""
    if system.inflow is None or before is None:
        return inputs
    fields, indices = zip(*system.inflow.traces, strict=True)
    jets = system.context.jets([before], system.inflow.points, indices)
    return replace(inputs, inflow=jets[fields, range(len(fields))])


class _March:
    """The slabs from the initial face to one `end` of the time axis."""

    def __init__(
        self,
        context: Context,
        inputs: Inputs,
        tolerance: float,
        end: float,
        guess: Jets | None,
        earlier: Sequence[Slab],
    ) -> None:
        assert context.structure.time is not None
        self._context, self._inputs, self._tolerance, self._end = context, inputs, tolerance, end
        self._axis, self._now = context.structure.time
        self._sign, self._first_guess = np.sign(end - self._now), guess
        self._timeline = control.Timeline(context.features, self._axis, self._now, end)
        self._peaks = np.zeros(context.field_count)
        self._earlier = np.array([slab.box[0][self._axis] for slab in earlier])
        self._last_work = self._kept_work = 0.0
        self._slabs: list[Slab] = []

    def _guess(self, cells: list[Cell], target: float) -> Slab:
        """Return a slab in which the polynomials keep the values that they came in with."""
        context, a = self._context, self._axis
        timed = [cell.along(a, *sorted((self._now, target))) for cell in cells]
        timed = respecting(context, timed, a)

        def held(points: np.ndarray) -> np.ndarray:
            points[:, a] = self._now
            if self._slabs:
                before = context.polynomials(self._slabs[-1:])
                return before.jets(points, [(0,) * context.dimension])[0][:, 0]
            if self._first_guess:
                return values_of(self._first_guess, points)
            return np.outer(
                0 * context.offsets if context.background else context.offsets, np.ones(len(points))
            )

        flat = [replace(c, counts=(*c.counts[:a], 1, *c.counts[a + 1 :])) for c in timed]
        values = map(restate, context.sampled(held, flat), flat, timed)
        return Slab(tuple(timed), list(values))

    def _solve(self, guess: Slab) -> Solved | None:
        spent = self._context.meter.spent
        system = System(self._context, guess.cells)
        inputs = with_inflow(system, self._slabs[-1] if self._slabs else None, self._inputs)
        floors = control.PEAK_FLOOR * self._peaks
        try:
            return newton(system, guess.coefficients, inputs, self._tolerance, floors, BRIEF)
        except Unsolved:
            return None
        finally:
            self._last_work = self._context.meter.spent - spent

    def _length_factor(self, solved: Solved, tails: np.ndarray) -> float:
        """Return by how much a slab with these tails in time could have been longer."""
        error = (tails * solved.factors.importance[:, self._axis]).max()
        # The lower of the two degrees that make a tail.
        return control.length_factor(
            error, self._tolerance, solved.slab.cells[0].counts[self._axis] - 2
        )

    def _can_afford_finer(self, length: float) -> bool:
        """Say whether slabs finer than the last could reach the end, and be checked.

        An earlier pass tells how many there will be. At best each is twice as long as the last.
        """
        if not self._context.settings.plans_march:
            return True
        earlier = np.sum(self._sign * (self._earlier - self._now) > 0)
        slabs = max(_MORE_SLABS * earlier + 1, np.log2(1 + abs(self._end - self._now) / length))
        ahead = _FINER_COST * self._last_work * slabs
        return bool(ahead + _CHECK_COST * (ahead + self._kept_work) < self._context.meter.left)

    def _next_slab(self, cells: list[Cell], length: float) -> Solved:
        """Solve, estimate, mark and refine one slab. Refining it in time shortens it."""
        time, guess = self._axis, None
        for _ in range(control.MOST_TRIES):
            guess = guess or self._guess(cells, self._timeline.edges(self._now, length)[1])
            cells, length = list(guess.cells), 2 * guess.cells[0].half[time]
            solved, guess = self._solve(guess), None
            if solved is None:
                if not cells[0].can_split(time):
                    break
                length /= control.AFTER_FAILURE
                continue

            if may_shock(self._context):
                estimates = self._inputs.estimates
                refuse_shock(self._context, estimates, solved.slab, solved.scales, self._end)
            error = solved.errors.max()
            if error > self._tolerance and not self._can_afford_finer(length):
                self._tolerance = error
            if error <= self._tolerance:
                return solved

            marked = mark(solved.errors, solved.tails, self._tolerance)
            shorten = marked[:, time].any() and cells[0].can_split(time)
            marked[:, time] = False
            finer = refine(solved, marked)
            if finer is None and (not shorten or error < control.ROUNDING):
                return solved
            if shorten:
                cells = list(finer.cells) if finer else cells
                factor = self._length_factor(solved, solved.tails[:, time])
                length *= np.clip(factor, *control.AFTER_REJECTION)
            else:
                guess = finer
        raise Unsolved.beyond(self._context, self._now)

    def _next_length(self, solved: Solved) -> float:
        factor = np.clip(
            self._length_factor(solved, solved.tails[:, self._axis]), *control.AFTER_SUCCESS
        )
        if solved.errors.max() < control.HIDDEN:
            factor = max(factor, control.BLIND_GROWTH)
        return 2 * solved.slab.cells[0].half[self._axis] * factor

    def _append(self, slab: Slab) -> None:
        self._slabs.append(slab)
        self._now = float(slab.box[int(self._sign > 0)][self._axis])

    def _take_over(self, finished: Sequence[Slab]) -> None:
        """Go on from slabs of an earlier run, if its first and its last solve this problem too."""
        for k in {0, len(finished) - 1}:
            self._slabs = list(finished[:k])
            solved = self._solve(finished[k])
            self._slabs = []
            if solved is None:
                return
            pairs = zip(solved.slab.coefficients, finished[k].coefficients, strict=True)
            moved = np.abs(solved.system.polynomials([new - old for new, old in pairs])).max(1)
            if (moved > _SAME * max(self._tolerance, solved.errors.max()) * solved.scales).any():
                return
        for slab in finished:
            self._append(replace(slab, worst=self._tolerance))

    def run(self, finished: Sequence[Slab]) -> list[Slab]:
        """Return the slabs in the order in which they were solved. Some may be `finished`."""
        self._context.marches.append(lambda: self._slabs)
        cells, length = first_cells(self._context), abs(self._end - self._now)
        if self._context.settings.degrees:  # In many coordinates a second slab costs too much.
            length /= 2
        if finished:
            self._take_over(finished)
        if self._slabs:
            cells = list(self._slabs[-1].cells)
            length = 2 * cells[0].half[self._axis]
        while self._now != self._end:
            solved = self._next_slab(cells, length)
            if solved.scales.max() > control.UNBOUNDED:
                raise Unsolved.beyond(self._context, self._now, "it grows without bound")
            self._append(replace(solved.slab, worst=solved.errors.max()))
            self._kept_work += self._last_work
            self._peaks = np.maximum(self._peaks, np.abs(solved.state.fields).max(1))
            length = self._next_length(solved)
            cells = coarsened(solved, self._tolerance, self._axis)
        return self._slabs


def step_slabs_to(
    context: Context,
    inputs: Inputs,
    tolerance: float,
    end: float,
    guess: Jets | None,
    finished: Sequence[Slab],
    earlier: Sequence[Slab],
) -> list[Slab]:
    """Return the fields from the initial time to `end`, after any `finished` slabs.

    Those of an `earlier` pass tell how many there will be.
    """
    finished = [slab for slab in finished if not slab.cells[0].full]
    return _March(context, inputs, tolerance, end, guess, earlier).run(finished)
