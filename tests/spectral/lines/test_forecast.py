"""A pass of steps ends early if it cannot be finished, and only if an earlier one stands."""

import numpy as np
import pytest

from kp_pinns.control import MOST_MEMORY, OutOfBudget, WorkMeter
from kp_pinns.spectral.grids import Grid
from kp_pinns.spectral.lines.forecast import Forecast
from kp_pinns.spectral.polynomials import Slab

LIMIT = 1e6


def slab(start, end, size):
    return Slab(
        Grid((np.array([0.0, 1]), np.array([start, end])), (size, 1)), np.ones((1, 1, size))
    )


EVEN = [slab(0.0, 1.0, 100)]
EARLY = [slab(0.0, 0.2, 90), slab(0.2, 1.0, 10)]


def after_a_fifth(earlier, spent, held=0.0):
    meter = WorkMeter(LIMIT)
    forecast = Forecast(meter, 1, earlier)
    meter.count(spent * LIMIT)
    forecast.refuse_if_out_of_reach(0.2, 1.0, held)
    return forecast


def test_work_that_was_spread_evenly_is_extrapolated():
    with pytest.raises(OutOfBudget, match="work"):
        after_a_fifth(EVEN, spent=0.2)


def test_work_that_came_early_before_is_taken_to_come_early_again():
    assert after_a_fifth(EARLY, spent=0.2).can_afford_finer(LIMIT)


def test_memory_is_foreseen_too():
    with pytest.raises(OutOfBudget, match="memory"):
        after_a_fifth(EARLY, spent=0.2, held=MOST_MEMORY / 2)


def test_a_first_pass_goes_on_but_refines_only_what_it_can_afford():
    forecast = after_a_fifth([], spent=0.9)
    assert forecast.can_afford_finer(1e-4 * LIMIT)
    assert not forecast.can_afford_finer(0.05 * LIMIT)
