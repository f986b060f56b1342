"""Solved windows one after the other, and the slab that they make."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from kp_pinns.problem import Estimates
from kp_pinns.spectral.context import Context
from kp_pinns.spectral.mesh import Cell, corners
from kp_pinns.spectral.newton import Unsolved
from kp_pinns.spectral.ordinary.element import Element, element_for
from kp_pinns.spectral.ordinary.events import Events, Instant
from kp_pinns.spectral.ordinary.window import Inflow, SolvedWindow, Window, most_cells
from kp_pinns.spectral.polynomials import Jets, Slab, values_of

# What a march holds in memory, with the copies that a check and a report make.
_BYTES_PER_CELL = 2000
_BYTES_PER_COEFFICIENT = 64
_MOMENT = 1e-9  # Of the axis: a cell too short to matter.
_LEAST_ULPS = 1e5  # It spans at least so many roundings of time, so that its points are distinct.


def element_of(context: Context, size: int) -> Element:
    """Return the problem's element with so many polynomials."""
    return element_for(tuple(context.structure.orders[:, 0].tolist()), size)


class Trajectory:
    """The fields from the initial time to `now`, with `batch` sensitivities."""

    def __init__(
        self,
        context: Context,
        element: Element,
        estimates: Estimates,
        tolerance: float,
        batch: int = 0,
        guess: Jets | None = None,
    ) -> None:
        assert context.structure.time is not None
        self.context, self.element, self.tolerance = context, element, tolerance
        self._estimates, self._batch = estimates, batch
        self.now = context.structure.time[1]
        self._start = values_of(guess, np.array([[self.now]]))[:, 0] if guess else context.offsets
        self.windows: list[SolvedWindow] = []
        self.inflow: Inflow | None = None
        self.peaks = np.zeros(context.field_count)
        self._cells = 0
        self._events = Events(context, element, estimates, batch)
        self._jumped: tuple[Instant, np.ndarray] | None = None  # Now, with the jets before it.

    def stops(self, end: float) -> list[float]:
        """Return the times at which a window must end, on the way from now to `end`."""
        times = [each.time for each in self._events.instants if self.now < each.time <= end]
        if end in times:  # The value after a jump at the very end needs a cell of its own.
            return [*times, end + self._moment]
        return [*times, end] if end != self.now else []

    @property
    def _moment(self) -> float:
        box = self.context.box
        return float(max(_MOMENT * np.ptp(box), _LEAST_ULPS * np.spacing(np.abs(box).max())))

    def _jump(self, forwards: bool) -> None:
        """Let the fields jump, if they do so now and have not yet."""
        instant = next((each for each in self._events.instants if each.time == self.now), None)
        if instant is None or self._jumped or not forwards:
            return
        if self.windows:
            jets, moves = self.windows[-1].jets(-1)
        else:  # The conditions give the values before it.
            opening = Window(self.context, self.element, self.now + np.array([0, self._moment]))
            jets, moves = self._solve(opening, guess=None, inflow=None).jets(0)
        self.inflow = self._events.after(instant, jets, moves)
        self._jumped = instant, jets

    def _solve(
        self, window: Window, guess: np.ndarray | None, inflow: Inflow | None
    ) -> SolvedWindow:
        if guess is None:
            last = self.windows[-1].jets(-1)[0][:, 0] if self.windows else self._start.copy()
            if inflow:
                fields, orders = self.element.traces
                last[fields[orders == 0]] = inflow.traces[orders == 0]
            guess = window.held(last)
        return window.solve(guess, inflow, self._estimates, self.tolerance, self.peaks, self._batch)

    def trial(self, window: Window, guess: np.ndarray | None = None) -> SolvedWindow:
        """Solve a window that begins now. With no guess, the fields keep their last values."""
        self._jump(forwards=window.edges[1] > window.edges[0])
        solved = self._solve(window, guess, self.inflow)
        if self._jumped and self.inflow:
            delay = self._events.delay(*self._jumped, solved.jets(0)[0])
            if delay.any():
                inflow = self.inflow._replace(sensitivities=self.inflow.sensitivities + delay)
                return self._solve(window, solved.unknowns, inflow)
        return solved

    def append(self, solved: SolvedWindow) -> None:
        """Go on to the end of a window."""
        self.windows.append(solved)
        self._jumped = None
        self.now, self.inflow = float(solved.edges[-1]), solved.traces()
        self.peaks = np.maximum(self.peaks, solved.sizes.max(0))
        self._cells += len(solved.sizes)
        coefficients = solved.unknowns[0].size * (1 + self._batch)
        self.context.meter.reserve(
            self._cells * (_BYTES_PER_CELL + _BYTES_PER_COEFFICIENT * coefficients)
        )

    def _follow(self, edges: np.ndarray, guess: np.ndarray) -> None:
        """Solve some cells at once, or else their halves in turn."""
        count, solved = len(guess), None
        if count <= most_cells(self.element):
            window = Window(self.context, self.element, edges)
            try:
                solved = self.trial(window, guess)
            except Unsolved:
                solved = self.trial(window) if count == 1 else None
        if solved:
            self.append(solved)
        else:
            half = count // 2
            self._follow(edges[: half + 1], guess[:half])
            self._follow(edges[half:], guess[half:])

    def follow(self, slab: Slab) -> None:
        """Solve again on the cells of a slab that begins now."""
        lows, highs = (each[:, 0] for each in corners(slab.cells))
        forwards = bool(lows[0] == self.now)
        edges = np.append(self.now, highs if forwards else lows)
        guess = self.element.unknowns(np.asarray(slab.coefficients), forwards)
        stops = self.stops(edges[-1])[:-1]
        cuts = np.searchsorted(edges, stops).tolist()
        if edges[cuts].tolist() != stops:
            raise Unsolved("a jump has moved, so the cells no longer serve")
        for first, last in pairwise([0, *cuts, len(guess)]):
            if last > first:
                self._follow(edges[first : last + 1], guess[first:last])

    def slab(self, cells: Sequence[Cell] = ()) -> Slab:
        """Return the fields so far, on `cells` if those exist already."""
        windows = list(self.windows)
        if not cells:
            edges = np.concatenate([windows[0].edges[:1], *(w.edges[1:] for w in windows)])
            ends = np.sort([edges[:-1], edges[1:]], axis=0)[..., None]
            cells = [Cell(low, high, (self.element.size,)) for low, high in zip(*ends, strict=True)]
        worst = max(float(window.tails.max()) for window in windows)
        return Slab(tuple(cells), self._coefficients([w.unknowns for w in windows]), worst)

    def sensitivities(self, cells: tuple[Cell, ...]) -> Slab:
        """Return the derivatives by the unknowns, as (batch * fields) functions."""
        found = self._coefficients([window.sensitivities for window in self.windows])
        return Slab(cells, found.reshape(len(cells), -1, self.element.size))

    def _coefficients(self, unknowns: Sequence[np.ndarray]) -> np.ndarray:
        first, second = self.windows[0].edges[:2]
        return self.element.coefficients(np.concatenate(unknowns), forwards=second > first)
