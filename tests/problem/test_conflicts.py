"""Conditions that share a place: those that contradict are refused, and repeats do no harm."""

import numpy as np
import pytest
import torch

from kp_pinns import Ball, Box, Condition, Integral, Periodic, Problem, Unknown, solve
from kp_pinns.pinn import discretise

UNIT = (0, 1)
PLATE, HOLE = Box(x=(-1, 1), y=(-1, 1)), Ball(0.3, x=0, y=0)
SQUARE = {"x": (-1, 1), "y": (-1, 1)}


def value(number, *part, **face):
    return Condition(lambda u: u - number, *part, **face)


def decay(*conditions, **more):
    return Problem({"t": UNIT}, lambda u, u_t: u_t + u, list(conditions), **more)


def swing(*conditions):
    return Problem({"t": (0, 20)}, lambda u, u_tt: u_tt + u, list(conditions))


def laplace(domain, *conditions):
    return Problem(domain, lambda u_xx, u_yy: u_xx + u_yy, list(conditions))


CONTRADICTIONS = {
    "t = 0: .* u = 1; .* u = 2": decay(value(1, t=0), value(2, t=0)),
    "u = 1e-12; .* u = 2e-12": decay(value(1e-12, t=0), value(2e-12, t=0)),
    "u = 300; .* u = 300.1": decay(value(300, t=0), value(300.1, t=0)),
    "u_t = 0; equation asks for u . u_t = 0": decay(Condition(lambda u, u_t: (u - 1, u_t), t=0)),
    "u = 1; .* u = 3": swing(Condition(lambda u: (u - 1, u - 3), t=0)),
    "u . u_t = 5": swing(Condition(lambda u, u_t: (u - 1, u_t, u + u_t - 5), t=0)),
    "mass = 1; .* mass = 2": decay(
        Condition(lambda mass: mass - 1),
        Condition(lambda mass: mass - 2),
        derived={"mass": Integral(lambda u: u, "t")},
    ),
    "at x = 1, y": laplace(SQUARE, value(0, x=1), value(1, x=1)),
    "x = 1, y = 0.3": laplace(SQUARE, value(0, x=1), value(1, x=1, y=0.3)),
    "- u_x = 1; .* u_x = 1": laplace(
        SQUARE, Condition(lambda u_n: u_n - 1, x=-1), Condition(lambda u_x: u_x - 1, x=-1)
    ),
    "u = 100.* name plate": laplace(PLATE - HOLE, value(0, PLATE - HOLE), value(100, HOLE)),
    "y = 1: .*overlap": laplace(PLATE, value(0, PLATE), value(1, y=1)),
    "x = 0.3, y = 0": laplace(PLATE - HOLE, value(0, HOLE), value(1, x=0.3, y=0)),
    "y = 0.[01].*overlap": laplace(
        PLATE - HOLE, value(0, HOLE.where(lambda y: y > 0)), value(1, HOLE.where(lambda y: y < 0.2))
    ),
}


@pytest.mark.parametrize("words", CONTRADICTIONS)
def test_a_contradiction_is_refused_with_its_terms_place_and_values(words):
    with pytest.raises(ValueError, match=f"cannot all hold.*{words}"):
        discretise(CONTRADICTIONS[words])


NO_FAULTS = {
    "corner": laplace(SQUARE, value(0, x=1), value(1, y=1)),
    "crossing": laplace(SQUARE, value(0, x=0), value(1, y=0)),
    "outer walls": laplace(PLATE - HOLE, value(0, PLATE), value(100, HOLE)),
    "halves": laplace(
        PLATE - HOLE,
        value(0, HOLE.where(lambda y: y >= 0)),
        value(1, HOLE.where(lambda y: y <= 0)),
        value(2, x=1),
        value(3, y=1),
    ),
    "start and wall": Problem(
        (PLATE - HOLE) & Box(t=UNIT),
        lambda u_t, u_xx, u_yy: u_t - u_xx - u_yy,
        [value(1, t=0), value(0, PLATE - HOLE)],
    ),
    "rounding": swing(value(0, t=0), value(np.sin(np.pi), t=0), value(1, t=1)),
    "unknown start": decay(
        value(1, t=0), Condition(lambda u, a: u - a, t=0), parameters={"a": Unknown(3.0)}
    ),
    "infinite slope": Problem({"t": UNIT}, lambda u_t, t: 2 * t.sqrt() * u_t - 1, [value(0, t=0)]),
    "switched on": Problem(
        {"t": UNIT},
        lambda u_t, t: u_t - torch.where(t > 0, 1.0, 0.0),
        [Condition(lambda u, u_t: (u, u_t - 1), t=0)],
    ),
    "kink": decay(value(-1, t=0), Condition(lambda u: u.abs() - 1, t=0)),
}


@pytest.mark.parametrize("name", NO_FAULTS)
def test_conditions_that_can_hold_are_let_through(name):
    discretise(NO_FAULTS[name])


def test_a_repeated_start_leaves_an_initial_value_problem():
    start = Condition(lambda u, u_t: (u - 1, u_t), t=0)
    problem, t = swing(start, Condition(lambda u: 3 - 3 * u, t=0)), np.linspace(0, 20, 50)
    assert discretise(problem)[0].structure.time == (0, 0.0)
    solution = solve(problem)
    assert not solution.warnings
    assert solution.predict("u", t=t) == pytest.approx(np.cos(t), abs=1e-8)


def test_a_repeat_does_not_stand_in_for_a_missing_condition():
    assert discretise(swing(value(1, t=0), value(1, t=0)))[0].structure.lacking == {0: (2, 1)}


def test_a_repeated_period_counts_once():
    problem = decay(Periodic("t"), Periodic("t"), parameters={})
    assert not discretise(problem)[0].structure.lacking
