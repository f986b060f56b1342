"""Initial-value problems of ordinary equations, against closed forms."""

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, special

from benchmarks.running import quietly
from kp_pinns import Condition, Problem, Table, Unknown
from kp_pinns.problem import with_arguments
from kp_pinns.spectral.ordinary.element import element_for
from kp_pinns.spectral.ordinary.window import Window

START = Condition(lambda u: u - 1, t=0)


def linear_system(matrix, start, end):
    names = [f"y{k}" for k in range(len(matrix))]

    def equation(**y):
        rates = (sum(a * y[n] for a, n in zip(row, names, strict=True) if a) for row in matrix)
        return tuple(y[f"{name}_t"] - rate for name, rate in zip(names, rates, strict=True))

    def condition(**y):
        return tuple(y[name] - value for name, value in zip(names, start, strict=True))

    equation = with_arguments(equation, [*names, *(f"{name}_t" for name in names)])
    first = Condition(with_arguments(condition, names), t=0)
    return Problem({"t": (0, end)}, equation, first, fields=names)


def assert_follows_the_exponential(matrix, start, end):
    solution = quietly(linear_system(matrix.tolist(), start.tolist(), end))
    found = [solution.predict(f"y{k}", t=end) for k in range(len(start))]
    assert found == pytest.approx(linalg.expm(end * matrix) @ start, rel=1e-7, abs=1e-9)
    assert not solution.warnings


@settings(derandomize=True, deadline=None, database=None, max_examples=15)
@given(st.integers(0, 2**32), st.integers(1, 5))
def test_a_linear_system_follows_its_exponential(seed, count):
    random = np.random.default_rng(seed)
    matrix = random.normal(size=(count, count)) - np.diag(10 ** random.uniform(-1, 4, count))
    assert_follows_the_exponential(matrix, random.normal(size=count), 3.0)


@pytest.mark.parametrize("start", [np.ones(100), np.eye(30)[0]], ids=["full", "empty"])
def test_a_long_chain(start):
    count = len(start)
    assert_follows_the_exponential(np.eye(count, k=-1) - np.eye(count), start, 30.0)


@pytest.mark.parametrize("orders", [(1,), (2, 0), (4, 1, 3)])
def test_an_elements_derivatives_are_those_of_its_polynomials(orders):
    element = element_for(orders, 12)
    unknowns = np.random.default_rng(0).normal(size=(len(orders), 12))
    for field, order in enumerate(orders):
        unknowns[field, order : element.top] = 0
    coefficients = element.coefficients(unknowns)
    assert element.unknowns(coefficients) == pytest.approx(unknowns, abs=1e-9)
    for field, order in enumerate(orders):
        series = np.polynomial.Chebyshev(coefficients[field], (0, 1))
        for k in range(order + 1):
            found = element.jets[field, k] @ unknowns[field]
            assert found == pytest.approx(series.deriv(k)(element.points), abs=1e-9)


def test_a_tables_rows_are_solved_together(monkeypatch):
    t, solves, solve = np.linspace(0, 10, 2001), [], Window.solve
    f = np.random.default_rng(0).normal(size=len(t))
    monkeypatch.setattr(Window, "solve", lambda *args: solves.append(1) or solve(*args))
    table = {"f": Table({"t": t, "f": f})}
    solution = quietly(Problem({"t": (0, 10)}, lambda u_t, f: u_t - f, START, derived=table))
    assert solution.predict("u", t=10) == pytest.approx(1 + np.trapezoid(f, t), rel=1e-11)
    assert len(solves) < 30


@pytest.mark.parametrize(
    ("equation", "start", "exact"),
    [
        (lambda u_t, t: u_t - torch.sqrt(t), 0, lambda t: t**1.5 / 1.5),
        (lambda u_t, t: u_t - t**25, 0, lambda t: t**26 / 26),
        (lambda u, u_t, t: u_t - 120 * (t - 1) * u, 1, lambda t: np.exp(60 * t * (t - 2))),
        (
            lambda u, u_t: u_t - torch.where(u < 2, u, 2),
            1,
            lambda t: np.where(t < np.log(2), np.exp(t), 2 + 2 * (t - np.log(2))),
        ),
        (
            lambda u, u_t: u_t + u / (u + 0.1),
            1,
            lambda t: 0.1 * special.wrightomega(np.log(10) + 10 * (1 - t)),
        ),
    ],
    ids=["broken power", "high power", "trough", "switch", "saturation"],
)
def test_a_hard_start_or_turn(equation, start, exact):
    solution = quietly(Problem({"t": (0, 2)}, equation, Condition(lambda u: u - start, t=0)))
    t = np.linspace(0, 2, 41)
    assert solution.predict("u", t=t) == pytest.approx(exact(t), rel=1e-7, abs=1e-8)
    assert not solution.warnings


def test_a_condition_may_ask_for_the_highest_derivative():
    problem = Problem(
        {"t": (0, 1)}, lambda u, u_t: u_t + 2 * u, Condition(lambda u_t: u_t + 6, t=0)
    )
    assert quietly(problem).predict("u", t=1) == pytest.approx(3 * np.exp(-2))


def test_sensitivities_run_both_ways_from_a_start_in_the_middle():
    t = np.linspace(-2, 3, 30)
    u = 1.5 * np.cos(2 * t) + np.random.default_rng(0).normal(0, 0.01, 30)
    problem = Problem(
        {"t": (-2, 3)},
        lambda u, u_tt, w: u_tt + w * w * u,
        Condition(lambda u, u_t, a: (u - a, u_t), t=0),
        {"a": Unknown(1.0), "w": Unknown(1.9)},
        {"t": t, "u": u},
    )
    solution = quietly(problem)
    a, w = (solution.parameters[name] for name in "aw")
    slopes, misfit = np.c_[np.cos(w * t), -a * t * np.sin(w * t)], a * np.cos(w * t) - u
    errors = np.sqrt(np.diag(np.linalg.inv(slopes.T @ slopes)) * (misfit @ misfit) / 28)
    assert list(solution.standard_errors.values()) == pytest.approx(errors, rel=1e-3)


def test_too_many_fields_are_refused():
    with pytest.raises(ValueError, match="201 fields, and the limit is 200"):
        linear_system(np.eye(201).tolist(), np.ones(201).tolist(), 1)
