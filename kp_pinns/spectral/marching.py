"""Solving an initial-value problem slab by slab, with lengths that follow the error.

Least squares over all of time does not know that causes precede effects: for growth from a tiny
start it prefers to miss the start. A slab hears only of the one before it, and has its own scales.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kp_pinns.spectral.adaptivity import marked_axes
from kp_pinns.spectral.basis import restate
from kp_pinns.spectral.coarsening import coarsened
from kp_pinns.spectral.context import Context
from kp_pinns.spectral.first_mesh import first_cells, respecting
from kp_pinns.spectral.indicators import Solved
from kp_pinns.spectral.mesh import Cell
from kp_pinns.spectral.newton import BRIEF, Unsolved, newton
from kp_pinns.spectral.polynomials import Jets, Slab, values_of
from kp_pinns.spectral.refinement import refine
from kp_pinns.spectral.system import Inputs, System

PEAK_FLOOR = 1e-3  # Of a field's peak so far: no slab is shortened for the sake of smaller values.
_HELD_BACK = 40  # So many slabs may stay short for their sake, in case they grow again.
_SAFETY = 0.2  # A slab's length aims at this share of the tolerance.
_AFTER_REJECTION, _AFTER_SUCCESS = (0.2, 0.7), (0.6, 4)  # The range of the factor on its length.
_AFTER_FAILURE = 3  # A slab on which Newton fails is divided by this.
_STRETCH = 1.1  # A slab may grow so much to reach a break, and leave no sliver.
_MOST_TRIES = 120  # Of one slab: enough to shorten it to rounding, and to refine it.
_ROUNDING = 3e-13  # No slab is shortened for a smaller indicator.
_HIDDEN, _BLIND_GROWTH = 1e-14, 2  # Below this, rounding hides how much longer a slab could be.
_UNBOUNDED = 1e100  # The squares of larger fields and of their derivatives would overflow.
# For planning: the cost of a refined slab and of a check, over that of the slab; and how many
# slabs a pass has, over the pass before.
_FINER_COST, _CHECK_COST, _MORE_SLABS = 1.5, 2.5, 1.3


def length_factor(error: float, tolerance: float, order: int) -> float:
    """Return the factor on a slab's length that brings an error of this order within tolerance."""
    return float((_SAFETY * tolerance / max(error, 1e-30)) ** (1 / order))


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
        self._peaks, self._held = np.zeros(context.field_count), 0
        self._earlier = np.array([slab.box[0][self._axis] for slab in earlier])
        self._last_work = self._kept_work = 0.0
        self._slabs: list[Slab] = []

    def _target(self, length: float) -> float:
        """Return where a slab of about this length ends: at a break, or short of a feature."""
        features, a, now, sign = self._context.features, self._axis, self._now, self._sign
        near, far = np.sort(
            sign * (np.array([features.lows, features.highs])[..., a] - now), axis=0
        )
        ahead = far > 1e-6 * np.minimum(features.widths[:, a], length)
        length = np.maximum(near, features.widths[:, a])[ahead].min(initial=length)
        stops = np.append(features.breaks[a], self._end)
        stop = min(stops[sign * (stops - now) > 0], key=lambda at: abs(at - now))
        if abs(stop - now) <= _STRETCH * length:
            return float(stop)
        return now + sign * min(length, abs(stop - now) / 2)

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
        floors = PEAK_FLOOR * self._peaks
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
        return length_factor(error, self._tolerance, solved.slab.cells[0].counts[self._axis] - 2)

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
        for _ in range(_MOST_TRIES):
            guess = guess or self._guess(cells, self._target(length))
            cells, length = list(guess.cells), 2 * guess.cells[0].half[time]
            solved, guess = self._solve(guess), None
            if solved is None:
                if not cells[0].can_split(time):
                    break
                length /= _AFTER_FAILURE
                continue

            error = solved.errors.max()
            if error > self._tolerance and not self._can_afford_finer(length):
                self._tolerance = error
            if error <= self._tolerance:
                return solved

            marked = marked_axes(solved, self._tolerance)
            shorten = marked[:, time].any() and cells[0].can_split(time)
            marked[:, time] = False
            finer = refine(solved, marked)
            if finer is None and (not shorten or error < _ROUNDING):
                return solved
            if shorten:
                cells = list(finer.cells) if finer else cells
                factor = self._length_factor(solved, solved.tails[:, time])
                length *= np.clip(factor, *_AFTER_REJECTION)
            else:
                guess = finer
        name = list(self._context.geometry.bounds)[time]
        raise Unsolved(
            f"no solution was found beyond {name} = {self._now:.6g}, where it may blow up"
        )

    def _held_back(self, solved: Solved, factor: float) -> float:
        """Keep the slabs of an ordinary equation short for a while, if a field has become faint."""
        sizes = np.maximum(np.abs(solved.state.fields).max(1), 1e-60 * solved.scales)
        if not (sizes < PEAK_FLOOR * self._peaks).any():
            self._held = 0
            return factor
        self._held += 1
        own_tails = (solved.field_tails[..., 0] * solved.scales / sizes).max(1)
        return min(factor, max(self._length_factor(solved, own_tails), 1))

    def _next_length(self, solved: Solved) -> float:
        factor = np.clip(self._length_factor(solved, solved.tails[:, self._axis]), *_AFTER_SUCCESS)
        if solved.errors.max() < _HIDDEN:
            factor = max(factor, _BLIND_GROWTH)
        if self._context.dimension == 1 and self._held < _HELD_BACK:
            factor = self._held_back(solved, factor)
        return 2 * solved.slab.cells[0].half[self._axis] * factor

    def run(self) -> list[Slab]:
        """Return the slabs in the order in which they were solved."""
        cells, length = first_cells(self._context), abs(self._end - self._now)
        if self._context.settings.degrees:  # In many coordinates a second slab costs too much.
            length /= 2
        while self._now != self._end:
            solved = self._next_slab(cells, length)
            if solved.scales.max() > _UNBOUNDED:
                raise Unsolved("the solution grows without bound")
            self._slabs.append(replace(solved.slab, worst=solved.errors.max()))
            self._kept_work += self._last_work
            low, high = solved.slab.box
            self._now = float((high if self._sign > 0 else low)[self._axis])
            self._peaks = np.maximum(self._peaks, np.abs(solved.state.fields).max(1))
            length = self._next_length(solved)
            cells = coarsened(solved, self._tolerance, self._axis)
        return self._slabs


def march(
    context: Context, inputs: Inputs, tolerance: float, guess: Jets | None, earlier: Sequence[Slab]
) -> list[Slab]:
    """Return slabs from the initial face to both ends. Only the first needs a `guess`."""
    assert context.structure.time is not None
    axis, origin = context.structure.time
    slabs = []
    for end in context.box[:, axis]:
        if end != origin:
            slabs += _March(context, inputs, tolerance, float(end), guess, earlier).run()
    return slabs
