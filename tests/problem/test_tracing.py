"""A formula's tape against autograd, and formulas that can have none."""

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.running import quietly
from kp_pinns import Condition, Problem
from kp_pinns.problem import Vocabulary, tracing
from kp_pinns.problem.linearisation import Differentiated

NAMES = Vocabulary(("x",), ("u", "v"))
X, U, V = np.random.default_rng(0).uniform(0.1, 0.9, (3, 30))
NAMED = "sin cos tanh atan sigmoid erf abs square relu sign neg"
UNARY = [
    *(getattr(torch, name) for name in NAMED.split()),
    lambda a: torch.exp(-a * a) + torch.expm1(a.tanh()),
    lambda a: torch.log(2 + a.sin()) - torch.log10(2 + a.cos()) + torch.log1p(a.abs()),
    lambda a: (1 + a**2).sqrt() + 2 ** a.cos() + 1 / (3 + a.sin()) + (2 + a.sin()) ** -1.5,
    lambda a: torch.tan(a.sin()) + torch.sinh(a.cos()) * torch.cosh(a.sin()),
    lambda a: a.clamp(min=0.31) + torch.clip(a, 0.2, 0.61) + (1 - a) ** 3,
]
BINARY = [
    torch.add,
    torch.mul,
    lambda a, b: a - b / (1 + a * a),
    lambda a, b: (2 + a.sin()) ** b.cos(),
    lambda a, b: torch.maximum(a, b + 0.013) - torch.minimum(2 * a, b + 0.017),
    lambda a, b: torch.where((a > 0.43) & ~(b < 0.37), a, 0.3 * b),
    lambda a, b: 0.1 * ((a >= 0.47) | (b <= 0.29)) * b,
]
expressions = st.recursive(
    st.sampled_from([0, 1, 2]),
    lambda inner: (
        st.tuples(st.sampled_from(UNARY), inner) | st.tuples(st.sampled_from(BINARY), inner, inner)
    ),
    max_leaves=6,
)


def value(expression, arguments):
    if isinstance(expression, int):
        return arguments[expression]
    return expression[0](*(value(each, arguments) for each in expression[1:]))


def both_ways(function):
    """Return whether a function has a tape, and check that it changes no result."""
    formula, variables = NAMES.formula(function, "formula"), {"u": U, "v": V}
    values, slopes = Differentiated(formula, {"x": torch.tensor(X)}, len(X))(variables)
    with tracing():
        taped = Differentiated(formula, {"x": torch.tensor(X)}, len(X))
        found, found_slopes = taped(variables)
    assert found == pytest.approx(values, rel=1e-10, abs=1e-12)
    for name in variables:
        assert found_slopes[name] == pytest.approx(slopes[name], rel=1e-9, abs=1e-11)
    return taped.tape(variables) is not None


@settings(derandomize=True, deadline=None, database=None, max_examples=150)
@given(expressions, expressions)
def test_a_tape_has_autograds_values_and_slopes(first, second):
    assert both_ways(lambda x, u, v: (value(first, (x, u, v)), value(second, (x, u, v))))


def in_place(u, v):
    total = 2 * u
    total += v
    total *= u
    return total


def test_steps_in_place_are_followed():
    assert both_ways(in_place)


@pytest.mark.parametrize(
    "function",
    [
        lambda u, v, x: u * np.interp(x, [0, 1], [1, 3]) + v,
        lambda u, v: torch.stack([u, v]).prod(0),
        lambda u, v: torch.lgamma(u) + v,
        lambda u, v: torch.add(u, v, alpha=2),
        lambda u, v: u.where(v > 0.5, v),
        lambda u, v: u.detach() * v,
    ],
)
def test_anything_else_is_left_to_autograd(function):
    assert not both_ways(function)


def test_a_variable_that_changes_between_solves_is_read_again():
    rate = 1.0
    problem = Problem({"t": (0, 1)}, lambda u, u_t: u_t + rate * u, Condition(lambda u: u - 1, t=0))
    for rate in (1.0, 2.0):
        assert quietly(problem).predict("u", t=1) == pytest.approx(np.exp(-rate))


@pytest.mark.parametrize(
    "source",
    [
        lambda t: 0.1 * (t > 0.5),
        lambda t: (t > 0.5).float() / 10,
        lambda t: torch.where(t > 0.5, 0.1, 0.0),
        lambda t: torch.tensor([0.0, 0.1])[(t > 0.5).long()],
    ],
)
def test_a_switch_keeps_all_its_digits(source):
    problem = Problem({"t": (0, 1)}, lambda u_t, t: u_t - source(t), Condition(lambda u: u, t=0))
    assert quietly(problem).predict("u", t=1) == pytest.approx(0.05, rel=1e-12)


def test_a_source_may_be_a_network_in_float32():
    weights = torch.ones(2)

    def source(t):
        return (torch.ones(len(t), 2) * t.float()[:, None]) @ weights

    start = Condition(lambda u: u, t=0)
    problem = Problem({"t": (0, 1)}, lambda u_t, f: u_t - f, start, derived={"f": source})
    assert quietly(problem, tolerance=1e-5).predict("u", t=1) == pytest.approx(1, rel=1e-5)
