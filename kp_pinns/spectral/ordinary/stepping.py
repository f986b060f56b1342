"""Choosing the cells of an ordinary equation as it is solved, by the error of the last."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from kp_pinns.problem import Estimates
from kp_pinns.spectral import step_control as control
from kp_pinns.spectral.context import Context
from kp_pinns.spectral.first_mesh import degrees
from kp_pinns.spectral.newton import Unsolved
from kp_pinns.spectral.ordinary.trajectory import Trajectory, element_of
from kp_pinns.spectral.ordinary.window import SolvedWindow, Window, most_cells
from kp_pinns.spectral.polynomials import Jets, Slab

# A cell costs the cube of its unknowns. With so many fields and a loose tolerance, as in a fit,
# more cells of fewer polynomials are cheaper.
_MANY_FIELDS = 4
_LOOSE = 1e-7
_FEW_POLYNOMIALS = 10
_FIRST_SHARE = 0.5  # Of the axis: the first cell is tried long, as a rejection shortens it quickly.
_CUT_SHORT = 0.5  # A cell below this share of the planned length has ended at a break.
_HELD_BACK = 200  # So many cells may stay short for a faint field's sake, in case it grows again.
_FAINTEST = 1e-60  # Of its scale: a field below this is zero.
_WIDER = 4  # A window that was accepted whole may be followed by one with so many times its cells.
_LEAP = 1e-3  # A tail this large in the shortest cell shows a field that leaps.
_NOISE = 1e-7  # A tail up to this that grows when its cell is shortened is rounding.


class _Stepper:
    """Extends a trajectory towards one `end` of the time axis."""

    def __init__(self, trajectory: Trajectory, end: float) -> None:
        self._trajectory, self._end = trajectory, end
        self._context, self._element = trajectory.context, trajectory.element
        self._order = self._element.size - 2  # The lower of the two degrees that make a tail.
        self._length = _FIRST_SHARE * abs(end - trajectory.now)
        if trajectory.windows:
            self._length = float(np.abs(np.diff(trajectory.windows[-1].edges))[-1])
        self._cells, self._held = 1, 0

    def _trial(self, edges: np.ndarray) -> SolvedWindow | None:
        try:
            return self._trajectory.trial(Window(self._context, self._element, edges))
        except Unsolved:
            return None

    def _size_up_silent_fields(self, solved: SolvedWindow) -> None:
        """Give a field that starts from nothing the size that it reaches in a longer cell.

        It may start as a high or a broken power of time, which looks the same however short the
        cell is.
        """
        trajectory = self._trajectory
        start = np.abs(solved.jets(0)[0][:, 0])
        silent = (trajectory.peaks == 0) & (start < control.ROUNDING * solved.sizes[0])
        trajectory.peaks = np.where(silent, control.PEAK_FLOOR * solved.sizes[0], trajectory.peaks)

    def _next_window(self, timeline: control.Timeline) -> SolvedWindow:
        """Solve the next cells, and shorten them until the first meets the tolerance."""
        trajectory, errors_before = self._trajectory, [np.inf, np.inf]
        for _ in range(control.MOST_TRIES):
            edges = timeline.edges(trajectory.now, self._length, self._cells)
            solved, length = self._trial(edges), abs(edges[1] - edges[0])
            if solved is None and len(edges) > 2:
                self._cells = len(edges) // 2
                continue
            can_shorten = control.can_shorten(*edges[:2])
            if solved is None:
                if not can_shorten:
                    break
                self._length = length / control.AFTER_FAILURE
                continue

            errors = solved.tails.max(1)
            is_rounding = errors_before[-2] < errors_before[-1] < errors[0] < _NOISE
            if is_rounding:
                trajectory.tolerance = float(errors[0])
            good = errors <= max(trajectory.tolerance, control.ROUNDING)
            if good[0]:
                count = len(good) if good.all() else int(good.argmin())
                self._cells = min(_WIDER * count, most_cells(self._element))
                return solved.first(count)
            if not can_shorten:
                if solved.tails[0, self._element.orders > 0].max() > _LEAP:
                    break
                return solved.first(1)
            self._size_up_silent_fields(solved)
            errors_before.append(errors[0])
            factor = control.length_factor(errors[0], trajectory.tolerance, self._order)
            self._length = length * np.clip(factor, *control.AFTER_REJECTION)
            self._cells = 1
        raise Unsolved.beyond(self._context, trajectory.now)

    def _next_length(self, solved: SolvedWindow) -> float:
        trajectory, tails = self._trajectory, solved.tails[-1]
        factor = control.length_factor(tails.max(), trajectory.tolerance, self._order)
        factor = min(max(factor, control.AFTER_SUCCESS[0]), control.AFTER_SUCCESS[1])
        if tails.max() < control.HIDDEN:
            factor = max(factor, control.BLIND_GROWTH)
        sizes = np.maximum(solved.sizes[-1], _FAINTEST * solved.scales[-1])
        faint = sizes < control.PEAK_FLOOR * trajectory.peaks
        self._held = self._held + 1 if faint.any() else 0
        if 0 < self._held <= _HELD_BACK:
            own = (tails * solved.scales[-1] / sizes).max()
            own_factor = control.length_factor(own, trajectory.tolerance, self._order)
            factor = min(factor, max(own_factor, 1))
        length = abs(solved.edges[-1] - solved.edges[-2])
        # A cell that a break has cut short says nothing against the length that was planned.
        if length < _CUT_SHORT * self._length and factor > 1:
            return max(length * factor, self._length)
        return length * factor

    def run(self) -> None:
        trajectory = self._trajectory
        for stop in trajectory.stops(self._end):
            timeline = control.Timeline(self._context.features, 0, trajectory.now, stop)
            while trajectory.now != stop:
                solved = self._next_window(timeline)
                if solved.sizes.max() > control.UNBOUNDED:
                    raise Unsolved.beyond(self._context, trajectory.now, "it grows without bound")
                trajectory.append(solved)
                self._length = self._next_length(solved)


def step_to(
    context: Context,
    estimates: Estimates,
    tolerance: float,
    end: float,
    guess: Jets | None,
    finished: Sequence[Slab],
) -> list[Slab]:
    """Return the fields from the initial time to `end`. `finished` slabs give the first cells."""
    assert context.structure.time is not None
    origin, size = context.structure.time[1], degrees(context).first
    if context.field_count >= _MANY_FIELDS and tolerance >= _LOOSE:
        size = _FEW_POLYNOMIALS + int(context.structure.orders.max()) - 1
    trajectory = Trajectory(context, element_of(context, size), estimates, tolerance, guess=guess)
    context.marches.append(lambda: [trajectory.slab()] if trajectory.windows else [])
    for slab in finished:
        if slab.cells[0].counts == (size,):
            with suppress(Unsolved):  # They may be another problem's.
                trajectory.follow(slab)
    if (end - trajectory.now) * (end - origin) > 0:
        _Stepper(trajectory, end).run()
    return [trajectory.slab()]
