"""A narrow feature in a field is resolved or warned of, and a rough answer is not taken for one."""

import re

import numpy as np
import pytest
import torch

from benchmarks.running import quietly
from kp_pinns import Condition, Problem
from tests.spectral.lines.exact_problems import COLD_ENDS, PI, ROD

INSULATED = [Condition(lambda u_x: u_x, x=x) for x in (0, 1)]
ZERO, ONE = Condition(lambda u: u, t=0), Condition(lambda u: u - 1, t=0)
AT_REST = Condition(lambda u, u_t: (u - 1, u_t), t=0)
MELTS_AT = 0.537


def melting(width, depth, ordinary=False):
    """Return a body whose warming slows in a narrow range, and its temperature at t = 1."""

    def rate(u):
        return 1 - depth * torch.exp(-(((u - MELTS_AT) / width) ** 2))

    u = torch.linspace(0, 1, 200_001, dtype=torch.float64)
    final = 1 - float(torch.trapezoid(1 / rate(u) - 1, u))
    if ordinary:
        return Problem({"t": (0, 1)}, lambda u, u_t: u_t - rate(u), [ZERO]), final
    return Problem(ROD, lambda u, u_t, u_xx: u_t - u_xx - rate(u), [ZERO, *INSULATED]), final


def test_a_feature_that_was_stepped_over_is_placed_and_raises_the_estimate():
    problem, final = melting(0.003, 0.9)
    solution = quietly(problem)
    (warning,) = solution.warnings
    assert "narrow feature" in warning and "Widen" in warning
    assert float(re.search(r"t = ([\d.]+)", warning)[1]) == pytest.approx(MELTS_AT, abs=0.003)
    error = abs(solution.predict("u", x=0.5, t=1) - final)
    assert error / 5 < solution.error_estimate["u"] < 5 * error


def test_the_feature_is_resolved_once_it_is_widened():
    problem, final = melting(0.03, 0.09)
    solution = quietly(problem)
    assert not solution.warnings
    assert solution.predict("u", x=0.5, t=1) == pytest.approx(final, rel=1e-8)


def test_an_ordinary_equation_is_checked_too():
    problem, _ = melting(0.0005, 0.9, ordinary=True)
    solution = quietly(problem, tolerance=1e-4)
    assert "narrow feature" in " ".join(solution.warnings)
    assert solution.error_estimate["u"] > 1e-4


ROUGH = {
    "corner": (ROD, lambda u, u_t, u_x, u_xx: u_t - (1 + u) * u_xx - u_x**2, [ONE, *COLD_ENDS]),
    "initial jump": (
        ROD,
        lambda u, u_t, u_xx: u_t - 0.01 * u_xx - 5 * u * (1 - u),
        [Condition(lambda u, x: u - 1.0 * (x < 0.3), t=0), *INSULATED],
    ),
    "kink": (
        ROD,
        lambda u, u_t, u_xx: u_t - 0.1 * u_xx + 3 * (u - 0.5).abs(),
        [Condition(lambda u, x: u - torch.sin(PI * x), t=0), *COLD_ENDS],
    ),
    "stiff bounce": ({"t": (0, 5)}, lambda u, u_tt: u_tt + 1 + 1e3 * u.clamp(max=0), [AT_REST]),
    "singular source": ({"t": (0, 1)}, lambda u, u_t, t: u_t + u * u - 0.5 / t.sqrt(), [ZERO]),
}


@pytest.mark.parametrize("name", ROUGH)
def test_a_rough_answer_draws_no_warning(name):
    solution = quietly(Problem(*ROUGH[name]), tolerance=1e-3)
    assert not solution.warnings and np.isfinite(solution.error_estimate["u"])
