"""The small rules that steer the solver, each on made-up numbers."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kp_pinns.spectral.accuracy import ToleranceControl
from kp_pinns.spectral.adaptivity import has_stalled, mark
from kp_pinns.spectral.newton import BRIEF, PERSISTENT, Move, Progress, has_converged, next_move
from kp_pinns.spectral.settings import FINEST_TOLERANCE, settings_for
from kp_pinns.spectral.step_control import length_factor

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=50)


def test_a_cell_is_marked_along_the_axes_that_its_tails_blame():
    errors = np.array([1e-2, 1e-2, 1e-3, 1e-7])
    tails = np.array([[1, 1e-3], [1, 0.5], [1e-3, 1], [1, 1]])
    assert mark(errors, tails, 1e-9).tolist() == [[1, 0], [1, 1], [0, 1], [0, 0]]
    assert mark(errors, tails, 5e-3).any(axis=1).tolist() == [1, 1, 0, 0]


@seeded
@given(st.integers(0, 2**32), st.floats(-12, 0))
def test_the_worst_cell_is_marked_unless_it_meets_the_tolerance(seed, exponent):
    random, tolerance = np.random.default_rng(seed), 10**exponent
    errors, tails = 10 ** random.uniform(-12, 0, 9), 10 ** random.uniform(-12, 0, (9, 3))
    marked = mark(errors, tails, tolerance).any(axis=1)
    assert marked[errors.argmax()] == (errors.max() > tolerance)
    assert not marked[errors <= tolerance].any()


def test_refinement_stalls_on_a_plateau_and_at_rounding_but_not_at_a_singularity():
    assert not has_stalled([1e-2] * 8) and has_stalled([1e-2] * 9)
    assert has_stalled([3e-13, 2e-13]) and not has_stalled([3e-12, 2e-13])
    slow = (0.8 ** np.arange(40)).tolist()
    assert not any(has_stalled(slow[:levels]) for levels in range(1, 41))


@seeded
@given(st.floats(-14, 0), st.floats(-13, -2), st.integers(4, 18))
def test_the_next_slab_meets_the_tolerance_if_its_error_has_the_expected_order(error, goal, order):
    error, tolerance = 10**error, 10**goal
    assert tolerance / 10 < error * length_factor(error, tolerance, order) ** order < tolerance


def step(next_step, **changes):
    usual = Progress(damping=1, fresh=True, residual_before=1, residual=2, step=1)
    return usual._replace(next_step=next_step, **changes)


@pytest.mark.parametrize(
    ("progress", "effort", "move"),
    [
        (step(0.1), PERSISTENT, Move.ACCEPT_AND_REUSE),
        (step(0.5), PERSISTENT, Move.ACCEPT_AND_FACTORISE),
        (step(0.1, damping=1 / 3), PERSISTENT, Move.ACCEPT_AND_FACTORISE),
        (step(3, residual=0.5), PERSISTENT, Move.ACCEPT_AND_FACTORISE),
        (step(3, fresh=False), PERSISTENT, Move.REJECT_AND_FACTORISE),
        (step(3), PERSISTENT, Move.DAMP),
        (step(math.inf), PERSISTENT, Move.DAMP),
        (step(3, damping=1e-4), PERSISTENT, Move.GIVE_UP),
        (step(3), BRIEF, Move.GIVE_UP),
    ],
)
def test_newtons_next_move(progress, effort, move):
    assert next_move(progress, effort, factorisation=5) == move


def test_newton_converges_on_a_full_step_that_is_small_or_rounding():
    assert has_converged(step(1e-9), tolerance=1e-6)
    assert not has_converged(step(1e-6), tolerance=1e-6)
    assert not has_converged(step(1e-9, damping=0.5), tolerance=1e-6)
    assert not has_converged(step(0.01), tolerance=1)
    assert has_converged(step(1e-9, step=1e-9), tolerance=1e-13)
    assert not has_converged(step(1e-9, step=1e-9, fresh=False), tolerance=1e-13)


@pytest.mark.parametrize("dimension", [1, 2, 3, 4])
def test_the_tolerance_falls_to_the_goal_and_never_below_rounding(dimension):
    control = ToleranceControl(settings_for(dimension), first_goal=1)
    tolerances = [control.tolerance]
    while control.tolerance > FINEST_TOLERANCE:
        reached = control.tolerance
        assert control.tighten(reached, 1e-15, reached, work=reached**-0.2, left=math.inf)
        tolerances.append(control.tolerance)
    assert len(tolerances) < 10 and tolerances[-1] == FINEST_TOLERANCE
    assert (np.diff(tolerances) < 0).all()


def test_the_tolerance_falls_only_as_far_as_the_work_allows():
    def after(left):
        control = ToleranceControl(settings_for(2), first_goal=1)
        return control.tighten(1e-3, 1e-9, 1e-3, work=1e9, left=left) and control.tolerance

    assert after(left=1e9) is False
    assert after(left=1e12) < after(left=2e9) < 1e-3
