"""Sudden changes of a field: doses, harvests and resets."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from kp_pinns.arguments import finite_number
from kp_pinns.problem.names import Derivative, Formula, Vocabulary
from kp_pinns.problem.unknowns import Unknown

Amount = float | str | Callable[..., Any]


def _listed(given: Any, label: str) -> list[Amount]:
    single = isinstance(given, str) or callable(given) or np.ndim(np.asarray(given, object)) == 0
    entries = [given] if single else list(given)
    return [x if isinstance(x, str) or callable(x) else finite_number(x, label) for x in entries]


class Jump:
    """A field rises by some amount at some times: `Jump("A", by=[15, 1.9], t=[0, 12])`.

    It is a condition of an ordinary equation with initial values. At a jump's own time the new
    value holds, and an initial condition gives the value before it.

    Args:
        field: The field's name, or that of a derivative below the equation's order, for a kick.
        by: A number, the name of a parameter or of a derived quantity, or a function of the fields
            just before the jump, such as `lambda N: -0.3 * N`. A list has one for each time.
        times: The coordinate with its time or a list of them. A time is a number, the name of a
            parameter, or a function of parameters. Those may be unknown.
    """

    def __init__(self, field: str, /, *, by: Amount | Sequence[Amount], **times: Any) -> None:
        if not isinstance(field, str) or len(times) != 1:
            raise ValueError('a Jump needs a field and its time, as in Jump("A", by=15, t=12).')
        ((self.coordinate, given),) = times.items()
        self.field, self.times = field, _listed(given, "the time of a Jump")
        self.by = _listed(by, "the amount of a Jump")
        if len(self.by) == 1:
            self.by *= len(self.times)
        if len(self.by) != len(self.times):
            raise ValueError(
                f"{self} has {len(self.by)} amounts for {len(self.times)} times. Give one amount, "
                "or one for each time."
            )

    def __repr__(self) -> str:
        return f"the Jump of {self.field!r}"


@dataclass(frozen=True, eq=False)
class Event:
    """One jump of a `target`, with its names resolved."""

    target: Derivative
    time: float | Formula
    by: float | Formula

    @property
    def formulas(self) -> list[Formula]:
        return [each for each in (self.time, self.by) if isinstance(each, Formula)]


def _resolved(given: Amount, names: Vocabulary, label: str) -> float | Formula:
    if isinstance(given, str):
        return names.quantities((given,), label)
    return names.formula(given, label) if callable(given) else given


def events_of(
    jump: Jump, names: Vocabulary, equation: Formula, constants: Mapping[str, float | Unknown]
) -> list[Event]:
    """Return a `Jump` as its events."""
    if names.coordinates != (jump.coordinate,):
        raise ValueError(
            f"{jump} is at a value of {jump.coordinate!r}, which must be the problem's only "
            f"coordinate. Coordinates: {', '.join(names.coordinates)}."
        )
    orders = np.zeros(len(names.fields), int)
    for field, (order,) in equation.derivatives.values():
        orders[field] = max(orders[field], order)
    target = names.derivative(jump.field, repr(jump))
    if target is None or target[1][0] >= orders[target[0]]:
        raise ValueError(
            f"{jump} needs a field, or a derivative, whose own derivative is in the equation. "
            f"Fields: {', '.join(names.fields)}."
        )
    events = []
    for time, by in zip(jump.times, jump.by, strict=True):
        known = constants.get(time) if isinstance(time, str) else None
        at = known if isinstance(known, float) else _resolved(time, names, f"the time of {jump}")
        if isinstance(at, Formula) and at.varies:
            raise ValueError(f"{at.label} may depend on parameters alone.")
        amount = _resolved(by, names, f"the amount of {jump}")
        asked = amount.derivatives.values() if isinstance(amount, Formula) else ()
        if any(order >= max(orders[field], 1) for field, (order,) in asked):
            raise ValueError(f"the amount of {jump} may not ask for a field's highest derivative.")
        events.append(Event(target, at, amount))
    return events
