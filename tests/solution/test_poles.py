"""A field that has passed a pole of its equation is warned of, and no other."""

import math
import warnings

import pytest
import torch

from kp_pinns import Condition, Problem, SolutionWarning, solve


def quietly(problem):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SolutionWarning)
        return solve(problem, method="spectral")


def driven(rate):
    """The field c falls from 1 to -1.3, and feeds v only in the last tenth of that time."""

    def equation(c, c_t, v_t, t):
        return c_t + 2.3, v_t - torch.where(t > 0.9, rate(c, t), 0.0)

    start = Condition(lambda c, v: (c - 1, v), t=0)
    return Problem({"t": (0, 1)}, equation, [start], fields=("c", "v"))


POLES = {
    "Monod": lambda c, t: c / (c + 1e-9),
    "square": lambda c, t: 1 / (c + 0.1) ** 2,
    "product": lambda c, t: c / ((c + 0.1) * (c + 0.1001)),
    "power": lambda c, t: (c + 0.1) ** -3,
    "absolute": lambda c, t: torch.reciprocal(c.abs()),
    "tangent": lambda c, t: torch.tan(c + 1),
    "Arrhenius": lambda c, t: torch.exp(-1 / c),
}
HARMLESS = {
    "Hodgkin and Huxley": lambda c, t: (50 * c + 40) / (1 - torch.exp(-(50 * c + 40) / 10)),
    "sinc": lambda c, t: torch.sin(c) / c,
    "second order": lambda c, t: (torch.exp(c) - 1 - c) / c**2,
    "coordinate": lambda c, t: c / (t - 0.4321),
    "never reached": lambda c, t: 1 / (c + 3 - t),
    "angle": lambda c, t: torch.atan(1 / c),
    "guarded": lambda c, t: c / (c.abs() + 1e-3),
}


@pytest.mark.parametrize("name", POLES)
def test_a_passed_pole_is_named(name):
    solution = quietly(driven(POLES[name]))
    assert any("'c' has passed a pole" in each and "bounds" in each for each in solution.warnings)
    assert math.isnan(solution.error_estimate["c"])


@pytest.mark.parametrize("name", HARMLESS)
def test_other_divisions_draw_no_warning(name):
    assert not quietly(driven(HARMLESS[name])).warnings


def test_a_spike_between_all_samples_is_found():
    start = Condition(lambda c: c - 1, t=0)
    solution = quietly(
        Problem({"t": (0, 3)}, lambda c, c_t: c_t + c / (c + 1e-11), [start], fields="c")
    )
    assert abs(solution.predict("c", t=3)) < 1e-6 or "near t = 1." in " ".join(solution.warnings)


def test_an_orbit_draws_no_warning():
    def kepler(x, y, x_tt, y_tt):
        cube = (x**2 + y**2) ** 1.5
        return x_tt + x / cube, y_tt + y / cube

    start = Condition(lambda x, y, x_t, y_t: (x - 1, y, x_t, y_t - 0.9), t=0)
    assert not quietly(Problem({"t": (0, 6)}, kepler, [start], fields=("x", "y"))).warnings
