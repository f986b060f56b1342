"""A problem's jumps, at given values of the unknowns."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kp_pinns.problem import Estimates, Event, Formula, Linearisation, Lineariser
from kp_pinns.spectral.context import Context
from kp_pinns.spectral.newton import Unsolved
from kp_pinns.spectral.ordinary.element import Element
from kp_pinns.spectral.ordinary.window import Inflow

_STEP = 1e-6  # Of the time axis, for an amount's slope in time, which no fit needs precisely.


class Instant(NamedTuple):
    """The events of one time, each with that time's derivatives by the unknowns."""

    time: float
    events: list[tuple[Event, np.ndarray]]


class Events:
    """The `instants` at which fields jump, in order. Those beyond the domain's end are left out."""

    def __init__(
        self, context: Context, element: Element, estimates: Estimates, batch: int
    ) -> None:
        assert context.structure.time is not None
        self._context, self._element = context, element
        self._estimates, self._batch = estimates, batch
        origin = context.structure.time[1]
        found: dict[float, Instant] = {}
        for event in context.stated.events:
            time, shift = event.time, np.zeros(batch)
            if isinstance(time, Formula):
                linear = self._evaluate(time, origin, np.empty(0))
                time, shift = float(linear.values[0, 0]), self._by_unknown(linear)
            if not time >= origin:
                raise Unsolved(
                    f"a Jump comes at {time:g}, before the initial conditions", final=True
                )
            if time <= context.box[1, 0]:
                found.setdefault(time, Instant(time, [])).events.append((event, shift))
        self.instants: list[Instant] = [found[time] for time in sorted(found)]

    def _evaluate(self, formula: Formula, time: float, jets: np.ndarray) -> Linearisation:
        stated = self._context.stated
        function = Lineariser(formula, stated.geometry, stated.constants, np.array([[time]]))
        linear = function(lambda each: jets[each[0], each[1][0], None], self._estimates)
        if len(linear.values) != 1:
            raise ValueError(f"{formula.label} must be one number.")
        return linear

    def _by_unknown(self, linear: Linearisation) -> np.ndarray:
        assert linear.by_unknown is not None
        return linear.by_unknown()[0, 0, : self._batch]

    def _amount(
        self, formula: Formula, time: float, shift: np.ndarray, jets: np.ndarray, moves: np.ndarray
    ) -> tuple[float, np.ndarray]:
        """Return an amount, with its derivatives by the unknowns, which `shift` its time too."""
        linear = self._evaluate(formula, time, jets)
        change = self._by_unknown(linear)
        for (field, (order,)), slope in linear.by_field.items():
            change = change + slope[0, 0] * (moves[field, order] + jets[field, order + 1] * shift)
        if shift.any() and set(self._context.geometry.bounds) & formula.names:
            low, high = self._context.box[:, 0]
            ends = np.clip(time + _STEP * (high - low) * np.array([-1, 1]), low, high)
            before, after = (self._evaluate(formula, end, jets).values[0, 0] for end in ends)
            change = change + (after - before) / (ends[1] - ends[0]) * shift
        return float(linear.values[0, 0]), change

    def after(self, instant: Instant, jets: np.ndarray, moves: np.ndarray) -> Inflow:
        """Return the traces after an instant, from all derivatives before it and their `moves`."""
        new_jets, new_moves = jets.copy(), moves.copy()
        for event, shift in instant.events:
            field, (order,) = event.target
            amount, change = event.by, np.zeros(self._batch)
            if isinstance(amount, Formula):
                amount, change = self._amount(amount, instant.time, shift, jets, moves)
            new_jets[field, order] += amount
            new_moves[field, order] += change
        return Inflow(new_jets[self._element.traces], new_moves[self._element.traces])

    def delay(self, instant: Instant, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        """Return what the traces' sensitivities gain because the instant's time may move.

        For as long as a jump comes later, the fields keep their slopes from `before` it. Where
        two times meet by chance the fit has a kink, and this takes their mean.
        """
        fields, orders = self._element.traces
        shift = np.mean([shift for _, shift in instant.events], axis=0)
        return np.outer((before - after)[fields, orders + 1], shift)
