"""The index of a differential-algebraic system, by Pryce's structural analysis."""

from __future__ import annotations

import numpy as np
from scipy.optimize import linear_sum_assignment

from kp_pinns.problem.probing import Prober
from kp_pinns.problem.terms import Term

HIGH_INDEX = 3  # From here on, rounding grows as the cells shrink, and no tolerance can be met.
# The probe's fields and unknowns lie so far off their guesses, so that no slope is zero by chance.
_NOISE, _DRIFT = 0.5, 1.0


def differentiations(prober: Prober, equation: Term) -> np.ndarray:
    """Return how often each residual of an ordinary equation must be differentiated.

    After that they can be solved for the highest derivatives. The index is one more than the most.
    """
    probe = prober(equation, noise=_NOISE, drift=_DRIFT)
    count = len(prober.scales)
    orders = np.full((len(probe.results), count), -np.inf)
    for name, (field, index) in equation.formula.derivatives.items():
        moved = probe.partials[name].any(1)
        orders[moved, field] = np.maximum(orders[moved, field], sum(index))
    times = np.zeros(len(orders))
    if len(orders) != count or len(prober.problem.domain) > 1:
        return times
    try:
        rows, fields = linear_sum_assignment(orders, maximize=True)
    except ValueError:  # No field can be assigned to each residual.
        return times
    while True:
        highest = (orders + times[:, None]).max(0)
        needed = highest[fields] - orders[rows, fields]
        if np.array_equal(needed, times):
            return times
        times = needed
