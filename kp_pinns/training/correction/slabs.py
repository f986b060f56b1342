"""Solving an initial-value problem slab by slab, with lengths that follow the error.

Least squares over all of time does not know that causes precede effects: for growth from a tiny
start it prefers to miss the start. A slab hears only of the one before it, and has its own scales.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kp_pinns.discretisation import Cell, Given, Piece, System, Task, folded, restate
from kp_pinns.training.correction.coarsening import coarsened
from kp_pinns.training.correction.meshing import first_cells, refined, respecting, wanting
from kp_pinns.training.correction.newton import Solved, Unsolved, newton

FLOOR = 1e-3  # of a field's peak so far: no slab is shortened for the sake of smaller values
_HELD_BACK = 40  # slabs that may stay short for their sake, in case they grow again
_MOST_TRIES = 120
_FINER, _CHECK = 1.5, 2.5  # the cost of a refined slab, and of a check, over that of the slab


def with_inflow(system: System, before: Piece | None, given: Given) -> Given:
    """Return `given` with what a slab takes over from the one before it."""
    if system.inflow is None or before is None:
        return given
    fields, indices = zip(*system.inflow.traces, strict=True)
    jets = system.task.jets([before], system.inflow.points, indices)
    return replace(given, inflow=jets[fields, range(len(fields))])


class _March:
    """The slabs from the initial face to one `end` of the time axis."""

    def __init__(
        self,
        task: Task,
        given: Given,
        tolerance: float,
        end: float,
        trusted: bool,
        earlier: Sequence[Piece],
    ) -> None:
        assert task.structure.time is not None
        self._task, self._given, self._tolerance, self._end = task, given, tolerance, end
        self._axis, self._now = task.structure.time
        self._sign, self._trusted = np.sign(end - self._now), trusted
        self._peaks, self._held = np.zeros(len(task.model.fields)), 0
        self._earlier = np.array([piece.box[0][self._axis] for piece in earlier])
        self._work = self._done = 0.0  # of the last solve, and of all that were kept
        self.pieces: list[Piece] = []

    def _target(self, length: float) -> float:
        """Return where a slab of about this length ends: at a break, or short of a feature."""
        features, a, now, sign = self._task.features, self._axis, self._now, self._sign
        near, far = np.sort(
            sign * (np.array([features.lows, features.highs])[..., a] - now), axis=0
        )
        ahead = far > 1e-6 * np.minimum(features.widths[:, a], length)
        length = np.maximum(near, features.widths[:, a])[ahead].min(initial=length)
        stops = np.append(features.breaks[a], self._end)
        stop = min(stops[sign * (stops - now) > 0], key=lambda at: abs(at - now))
        if abs(stop - now) <= 1.1 * length:
            return float(stop)
        return now + sign * min(length, abs(stop - now) / 2)

    def _guess(self, cells: list[Cell], target: float, tries: int) -> Piece:
        """Return a slab in which the polynomials keep the values that they came in with."""
        task, a = self._task, self._axis
        timed = [cell.along(a, *sorted((self._now, target))) for cell in cells]
        timed = respecting(task, timed, a)

        def held(points: np.ndarray) -> np.ndarray:
            points[:, a] = self._now
            if self.pieces:
                return task.values(self.pieces[-1:], points, network=not self._trusted)
            if not self._trusted and tries % 2:
                return task.values(None, points)
            return np.outer(task.model.offsets * (not self._trusted), np.ones(len(points)))

        flat = [replace(c, counts=(*c.counts[:a], 1, *c.counts[a + 1 :])) for c in timed]
        values = map(restate, task.sampled(held, flat), flat, timed)
        return Piece(tuple(timed), list(values), self._trusted)

    def _solve(self, guess: Piece) -> Solved | None:
        system = System(self._task, guess.cells, guess.on_network)
        given = with_inflow(system, self.pieces[-1] if self.pieces else None, self._given)
        try:
            floors = FLOOR * self._peaks
            return newton(system, guess.coefficients, given, self._tolerance, floors, False)
        except Unsolved:
            return None

    def _growth(self, solved: Solved, tails: np.ndarray) -> float:
        """Return by how much a slab with these tails in time could have been longer."""
        error = (tails * solved.factors.importance[:, self._axis]).max()
        order = solved.piece.cells[0].counts[self._axis] - 2
        return float((0.2 * self._tolerance / max(error, 1e-30)) ** (1 / order))

    def _affordable(self, work: float, length: float) -> bool:
        """Return whether slabs finer than one that took `work` could reach the end, and be checked.

        An earlier pass tells how many there will be. At best each is twice as long as the last.
        """
        if len(self._task.model.domain) < 3:
            return True
        slabs = np.sum(self._sign * (self._earlier - self._now) > 0)
        slabs = max(1.3 * slabs + 1, np.log2(1 + abs(self._end - self._now) / length))
        ahead = _FINER * work * slabs
        return bool(ahead + _CHECK * (ahead + self._done) < self._task.meter.left)

    def _slab(self, cells: list[Cell], length: float) -> Solved:
        a, guess = self._axis, None
        for tries in range(_MOST_TRIES):
            guess = guess or self._guess(cells, self._target(length), tries)
            cells, length = list(guess.cells), 2 * guess.cells[0].half[a]
            spent = self._task.meter.spent
            solved, guess = self._solve(guess), None
            self._work = self._task.meter.spent - spent
            if solved is None:
                length /= 3
                self._trusted &= tries < 1
            elif self._trusted and not solved.network_helps:
                self._trusted, guess = False, folded(self._task, solved.piece)
            elif solved.errors.max() <= self._tolerance:
                return solved
            elif not self._affordable(self._work, length):
                self._tolerance = solved.errors.max()
                return solved
            else:
                wanted = wanting(solved, self._tolerance)
                shorten, wanted[:, a] = wanted[:, a].any(), False
                finer = refined(solved, wanted)
                shorten &= cells[0].can_split(a)
                if finer is None and (not shorten or solved.errors.max() < 3e-13):
                    return solved
                cells, guess = list(finer.cells) if finer else cells, None if shorten else finer
                if shorten:
                    length *= np.clip(self._growth(solved, solved.tails[:, a]), 0.2, 0.7)
            if solved is None and not cells[0].can_split(a):
                break
        name = list(self._task.model.domain)[a]
        raise Unsolved(
            f"no solution was found beyond {name} = {self._now:.6g}, where it may blow up"
        )

    def _next_length(self, solved: Solved) -> float:
        growth = np.clip(self._growth(solved, solved.tails[:, self._axis]), 0.6, 4)
        if solved.errors.max() < 1e-14:  # Rounding hides how much longer it could be.
            growth = max(growth, 2)
        if len(solved.tails[0]) == 1 and self._held < _HELD_BACK:
            sizes = np.maximum(np.abs(solved.state.fields).max(1), 1e-60 * solved.scales)
            own = self._growth(solved, (solved.field_tails[..., 0] * solved.scales / sizes).max(1))
            faint = (sizes < FLOOR * self._peaks).any()
            self._held = self._held + 1 if faint else 0
            growth = min(growth, max(own, 1)) if faint else growth
        return 2 * solved.piece.cells[0].half[self._axis] * growth

    def run(self) -> list[Piece]:
        """Return the slabs in the order in which they were solved."""
        cells, length = first_cells(self._task), abs(self._end - self._now)
        length /= 1 if self._task.network_leads else 2
        while self._now != self._end:
            solved = self._slab(cells, length)
            if solved.scales.max() > 1e100:
                raise Unsolved("the solution grows without bound")
            self.pieces.append(replace(solved.piece, worst=solved.errors.max()))
            self._done += self._work
            self._now = float(solved.piece.box[int(self._sign > 0)][self._axis])
            self._peaks = np.maximum(self._peaks, np.abs(solved.state.fields).max(1))
            length = self._next_length(solved)
            cells = coarsened(solved, self._tolerance, self._axis)
        return self.pieces


def march(
    task: Task, given: Given, tolerance: float, trusted: bool, earlier: Sequence[Piece]
) -> list[Piece]:
    """Return slabs from the initial face to both ends. Only a `trusted` network is built upon."""
    assert task.structure.time is not None
    axis, origin = task.structure.time
    ends = [float(end) for end in task.box[:, axis] if end != origin]
    return [p for end in ends for p in _March(task, given, tolerance, end, trusted, earlier).run()]
