"""A small estimate never hides a term that is not met."""

import re
import warnings

import numpy as np
import pytest
import torch

from kp_pinns import Condition, Integral, Periodic, Problem, SolutionWarning, Unknown, solve

UNIT = (0, 1)


def value(number, **face):
    return Condition(lambda u: u - number, **face)


def decay(*conditions, **more):
    return Problem({"t": UNIT}, lambda u, u_t: u_t + u, list(conditions), **more)


def heat(*conditions):
    start = Condition(lambda u, x: u - torch.cos(2 * torch.pi * x), t=0)
    return Problem({"x": UNIT, "t": (0, 0.01)}, lambda u_t, u_xx: u_t - u_xx, [start, *conditions])


def quietly(problem, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SolutionWarning)
        return solve(problem, method="spectral", **options)


CLASHES = {
    "condition at t=1": decay(value(1, t=0), value(0.372, t=1)),
    "equation, by .* at t = 0": Problem(
        {"t": UNIT}, lambda u, u_t: u_t + u**2, [Condition(lambda u, u_t: (u - 1, u_t), t=0)]
    ),
    "periodic in t": Problem(
        {"t": UNIT},
        lambda u, u_t, t: u_t + u - torch.sin(2 * torch.pi * t),
        [Periodic("t"), value(1, t=0)],
    ),
    "condition on integrals": decay(
        value(1, t=0),
        Condition(lambda mass: mass - 0.7),
        derived={"mass": Integral(lambda u: u, "t")},
    ),
    "equation, by .*, t = 0": heat(Periodic("x"), Condition(lambda u_t: u_t, t=0)),
    "condition at x=0 .2., by .* at x = 0": Problem(
        {"x": UNIT},
        lambda u_xx: u_xx,
        [value(1, x=0), value(1, x=1), Condition(lambda u: u**2 - 1.1, x=0)],
    ),
}


@pytest.mark.parametrize("words", CLASHES)
def test_a_clash_is_named_and_shows_in_the_estimate(words, monkeypatch):
    monkeypatch.setattr("kp_pinns.stages.SOLVING_SECONDS", 10.0)  # Of work, on any machine.
    solution = quietly(CLASHES[words])
    assert any(re.search(f"{words}.*can all hold", each) for each in solution.warnings)
    assert not solution.error_estimate["u"] < 1e-3


def test_a_slight_clash_raises_the_estimate():
    solution = quietly(decay(value(1, t=0), value(0.368, t=1)), max_seconds=3)
    assert 1e-5 < solution.error_estimate["u"] < 1e-3 and not solution.warnings


def test_a_fit_is_judged_at_its_estimates():
    t = np.linspace(0, 1, 9)
    problem = Problem(
        {"t": UNIT},
        lambda u, u_t: u_t + u,
        [Condition(lambda u, a: u - a, t=0)],
        {"a": Unknown(3.0)},
        {"t": t, "u": np.exp(-t)},
    )
    solution = quietly(problem)
    assert solution.error_estimate["u"] < 1e-8 and not solution.warnings


def test_a_surplus_condition_that_agrees_is_no_fault():
    solution = quietly(decay(value(1, t=0), value(np.exp(-1), t=1)))
    assert solution.error_estimate["u"] < 1e-8 and not solution.warnings


def test_an_incompatible_corner_is_no_fault():
    assert not quietly(heat(value(0, x=0), value(0, x=1)), tolerance=1e-2).warnings
