"""The further starts of a fit that is cheap to solve, as that of an ordinary equation is."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from kp_pinns.problem import Estimates, Formula
from kp_pinns.spectral import Context

_MOST_EXCHANGES = 6  # Each costs a solve.
_ALIKE = (1.01, 1e3)  # Constants that differ by less are the same, and by more of different kinds.
_MOST_PAIRS, _SCATTER = 5, 1.0  # Of scattered starts; and their logarithms' standard deviation.
_SHIFTS = np.r_[-8:0, 1:9] / 2  # Of a jump's time, in the readings' usual spacing.


def _is_within_bounds(estimates: Estimates, values: np.ndarray) -> np.ndarray:
    lower, upper = estimates.bounds
    return np.asarray((lower < values) & (values < upper))


def scattered(guesses: Estimates) -> Iterator[Estimates]:
    """Yield seeded starts around the guesses, in pairs on opposite sides of them."""
    count, random = len(guesses.weights), np.random.default_rng(0)
    for _ in range(min(count + 1, _MOST_PAIRS)):
        factors = np.exp(_SCATTER * random.normal(size=count))
        for values in (guesses.values * factors, guesses.values / factors):
            inside = _is_within_bounds(guesses, values)
            yield guesses.with_values(np.where(inside, values, guesses.values))


def exchanged(estimates: Estimates, contexts: Sequence[Context]) -> Iterator[Estimates]:
    """Yield the estimates with two of the equations' constants swapped, the most alike first.

    Rates in series or side by side can often change places, and give the same readings.
    """
    values = estimates.values
    asked = {name for context in contexts for name in context.stated.equation.parameters}
    places = [k for k, name in enumerate(estimates.unknowns) if name in asked]
    pairs = [[i, j] for i, j in itertools.combinations(places, 2) if values[i] * values[j] > 0]
    factors = [max(values[i] / values[j], values[j] / values[i]) for i, j in pairs]
    for factor, pair in sorted(zip(factors, pairs, strict=True))[:_MOST_EXCHANGES]:
        swapped = values.copy()
        swapped[pair] = values[pair[::-1]]
        if _ALIKE[0] < factor < _ALIKE[1] and _is_within_bounds(estimates, swapped).all():
            yield estimates.with_values(swapped)


def shifted(estimates: Estimates, contexts: Sequence[Context]) -> Iterator[Estimates]:
    """Yield the estimates with the time of a jump moved past the readings around it.

    If the field that jumps is observed, the misfit leaps at each reading, and no descent gets past.
    """
    spacings: dict[str, float] = {}
    for context in contexts:
        for event, term in itertools.product(context.stated.events, context.observed):
            seen = event.target in term.formula.derivatives.values()
            times = np.unique(term.points)
            if seen and isinstance(event.time, Formula) and len(times) > 1:
                spacings |= dict.fromkeys(event.time.parameters, np.median(np.diff(times)))
    for k, name in enumerate(estimates.unknowns):
        for shift in _SHIFTS if name in spacings else ():
            values = estimates.values
            values[k] += shift * spacings[name]
            if _is_within_bounds(estimates, values).all():
                yield estimates.with_values(values)
