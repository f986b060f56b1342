"""Fits on the method of lines, against least squares on the closed form."""

import numpy as np
import pytest
import torch
from scipy import optimize, stats

from benchmarks.running import quietly
from kp_core import matern
from kp_pinns import Condition, Measurements, Problem, Solution, Unknown, UnknownFunction
from tests.spectral.lines.exact_problems import COLD_ENDS, PI, ROD
from tests.spectral.lines.routes import was_stepped

X, Y, T = np.random.default_rng(0).uniform(0.05, 0.95, (3, 40))
NOISE = np.random.default_rng(1).normal(0, 0.01, 40)


def cooling():
    """The unknowns are in the equation, the initial values and a boundary condition."""

    def field(k, a, b, x=X, t=T):
        return a * np.exp(-k * PI**2 * t) * np.sin(PI * x) + b * x

    problem = Problem(
        ROD,
        lambda u_t, u_xx, k: u_t - k * u_xx,
        [
            Condition(lambda u, x, a, b: u - a * torch.sin(PI * x) - b * x, t=0),
            Condition(lambda u: u, x=0),
            Condition(lambda u, b: u - b, x=1),
        ],
        {"k": Unknown(0.3, lower=0), "a": Unknown(1.0), "b": Unknown(1.0)},
        {"x": X, "t": T, "u": field(0.1, 2, 0.5) + NOISE},
    )
    return problem, field, {"k": 0.1, "a": 2, "b": 0.5}


def string():
    def field(c, v, x=X, t=T):
        return np.sin(PI * x) * (np.cos(PI * c * t) + v / (PI * c) * np.sin(PI * c * t))

    start = Condition(
        lambda u, u_t, x, v: (u - torch.sin(PI * x), u_t - v * torch.sin(PI * x)), t=0
    )
    problem = Problem(
        ROD,
        lambda u_tt, u_xx, c: u_tt - c**2 * u_xx,
        [start, *COLD_ENDS],
        {"c": Unknown(1.0), "v": Unknown(1.0)},
        {"x": X, "t": T, "u": field(1.2, 2) + NOISE},
    )
    return problem, field, {"c": 1.2, "v": 2}


def plate():
    def field(k, x=X, y=Y, t=T):
        return np.exp(-(k * PI**2 + 1) * t) * np.sin(PI * x) * np.cos(y)

    conditions = [
        Condition(lambda u, x, y: u - torch.sin(PI * x) * torch.cos(y), t=0),
        *COLD_ENDS,
        *(Condition(lambda u_y: u_y, y=y) for y in (0, PI)),
    ]
    problem = Problem(
        {"x": (0, 1), "y": (0, PI), "t": (0, 1)},
        lambda u_t, u_xx, u_yy, k: u_t - k * u_xx - u_yy,
        conditions,
        {"k": Unknown(0.2)},
        {"x": X, "y": Y, "t": T, "u": field(0.1) + NOISE},
    )
    return problem, field, {"k": 0.1}


def sensitivities(field, values, **at):
    """Differentiate by a complex step, which is exact to rounding."""
    steps = 1e-30j * np.eye(len(values))
    return np.column_stack([field(*(values + step), **at).imag / 1e-30 for step in steps])


@pytest.mark.parametrize("make", [cooling, string, plate])
def test_a_fit_has_the_estimates_errors_and_band_of_the_closed_form(make):
    problem, field, truth = make()
    solution, readings = quietly(problem, tolerance=1e-6), field(**truth) + NOISE
    assert was_stepped(solution) and not solution.warnings

    best = optimize.least_squares(lambda p: field(*p) - readings, list(truth.values()), gtol=1e-14)
    jacobian, freedom = sensitivities(field, best.x), len(readings) - len(truth)
    covariance = 2 * best.cost / freedom * np.linalg.inv(jacobian.T @ jacobian)
    for name, value, error in zip(truth, best.x, np.sqrt(np.diag(covariance)), strict=True):
        assert solution.parameters[name] == pytest.approx(value, abs=0.02 * error)
        assert solution.standard_errors[name] == pytest.approx(error, rel=3e-3)

    at = {name: np.linspace(0.1, 0.9, 6) for name in problem.domain}
    slopes, (low, high) = sensitivities(field, best.x, **at), solution.band("u", **at)
    half = stats.t.ppf(0.975, freedom) * np.sqrt(np.diag(slopes @ covariance @ slopes.T))
    assert (high - low) / 2 == pytest.approx(half, rel=5e-3)
    assert (high + low) / 2 == pytest.approx(field(*best.x, **at), abs=1e-4)
    assert np.array_equal(Solution.from_arrays(solution.to_arrays()).band("u", **at), (low, high))


def test_an_unknown_source_has_the_dense_gaussian_posterior():
    t = (np.arange(2000) + 0.5) / 2000
    response = np.sin(PI * X)[:, None] * np.exp(t - T[:, None]) * (t < T[:, None]) / len(t)
    readings = response @ np.sin(4 * t) + NOISE
    problem = Problem(
        ROD,
        lambda u_t, u_xx, x, f: u_t - u_xx / PI**2 - f * torch.sin(PI * x),
        [Condition(lambda u: u, t=0), *COLD_ENDS],
        {"f": UnknownFunction("t", nu=2.5, length_scale=0.5, amplitude=1.0)},
        Measurements({"x": X, "t": T, "u": readings}, sigma=0.01),
    )
    solution = quietly(problem, tolerance=1e-4)
    assert was_stepped(solution) and not solution.warnings

    across = matern((t[:, None] - t) / 0.5, 2.5) @ response.T
    gain = across @ np.linalg.inv(response @ across + 1e-4 * np.eye(len(T)))
    deviation, (low, high) = np.sqrt(1 - (gain * across).sum(1)), solution.band("f", t=t)
    assert np.abs((solution.predict("f", t=t) - gain @ readings) / deviation).max() < 0.1
    assert (high - low) / 2 == pytest.approx(1.96 * deviation, rel=0.05)
