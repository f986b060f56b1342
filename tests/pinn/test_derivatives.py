"""Taylor mode, the loss and its Jacobian, against nested autograd and dense matrices."""

import itertools
import math

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from kp_pinns import MLP, Condition, Norm, Periodic, Problem, Unknown
from kp_pinns.calculus.algebra import algebra_of, single, up_to
from kp_pinns.calculus.autograd import differentiator
from kp_pinns.calculus.series import Series
from kp_pinns.pinn.derivatives.nested import Nested
from kp_pinns.pinn.derivatives.taylor import CompiledTaylor, TorchTaylor
from kp_pinns.pinn.discretisation import discretise

CPU = torch.device("cpu")
VORTICITY = (
    single((1, 0, 0)),
    (((2, 0, 1), 1), ((0, 2, 1), 1)),
    (((3, 0, 0), 1), ((1, 2, 0), 1)),
    (((2, 1, 0), 1), ((0, 3, 0), 1)),
    (((4, 0, 0), 1), ((2, 2, 0), 2), ((0, 4, 0), 1)),
)


def sequential(sizes):
    layers = [
        m for a, b in itertools.pairwise(sizes) for m in (torch.nn.Linear(a, b), torch.nn.Tanh())
    ]
    return torch.nn.Sequential(*layers[:-1]).double()


def assert_close(actual, expected, tolerance=1e-10):
    assert np.abs(actual - expected).max() <= tolerance * np.abs(expected).max()


def check_engines(sizes, operators, count, seed):
    random, module = np.random.default_rng(seed), sequential(sizes)
    weights = random.normal(size=sum(p.numel() for p in module.parameters()))
    given = random.uniform(-1, 1, (count, sizes[0])), random.uniform(0.5, 2, sizes[0]), operators
    adjoint = random.normal(size=(sizes[-1], len(operators), count))
    reference, *others = [
        (engine.values(weights), engine.gradient(adjoint), engine.jacobian(adjoint))
        for engine in (
            Nested(module, *given, CPU),
            CompiledTaylor(sizes, *given),
            TorchTaylor(sizes, *given, CPU),
        )
    ]
    for results in others:
        for actual, expected in zip(results, reference, strict=True):
            assert_close(actual, expected)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.data())
def test_taylor_mode_agrees_with_nested_autograd(data):
    d = data.draw(st.integers(1, 4))
    hidden = data.draw(st.lists(st.integers(1, 9), min_size=1, max_size=3))
    indices = [index for index in up_to((4,) * d) if sum(index) <= 4]
    asked = data.draw(st.lists(st.sampled_from(indices), min_size=1, max_size=3, unique=True))
    sizes = (d, *hidden, data.draw(st.integers(1, 3)))
    check_engines(sizes, [single(i) for i in asked], data.draw(st.integers(1, 70)), seed=0)


def test_sums_of_derivatives_need_fewer_coefficients():
    check_engines((3, 6, 5, 1), VORTICITY, 40, seed=1)
    apart = tuple(single(index) for operator in VORTICITY for index, _ in operator)
    assert (len(algebra_of(VORTICITY, 3)), len(algebra_of(apart, 3))) == (13, 18)


def test_compiled_tanh_is_right_to_rounding_everywhere():
    x = np.concatenate([np.linspace(-25, 25, 4001), 10.0 ** np.arange(-200, 200), [np.inf, np.nan]])
    engine = CompiledTaylor((1, 1, 1), x[:, None], np.ones(1), [single((0,))])
    np.testing.assert_allclose(
        engine.values(np.array([1.0, 0, 1, 0]))[0, 0], np.tanh(x), rtol=2e-15
    )


def test_series_carry_derivatives_through_a_formula():
    def formula(x, y):
        mixed = torch.sin(x * y) / (2 + y**2) - torch.tanh(3 * x - y) * torch.cos(y)
        return mixed + torch.log(3 + x) * torch.sqrt(2 - y) + 2**x - torch.tensor(1.5) / y.exp()

    points = torch.tensor(np.random.default_rng(0).uniform(-1, 1, (7, 2)), requires_grad=True)
    series = formula(*(Series.coordinate(points.detach()[:, a], a, (3, 2)) for a in range(2)))
    derivative = differentiator(formula(*points.unbind(1)), points)
    for row, index in zip(series.rows, up_to((3, 2)), strict=True):
        assert_close(row.numpy(), derivative(index).detach().numpy())


def equation(u, u_xx, u_yy, x, y, k):
    return u_xx + u_yy + k**2 * u**2 - torch.sin(x * y)


def matern(axis, nu, length, nugget):
    r = math.sqrt(2 * nu) / length * np.abs(axis[:, None] - axis)
    polynomial = {0.5: 1, 1.5: 1 + r, 2.5: 1 + r + r * r / 3}[nu]
    return polynomial * np.exp(-r) + nugget * np.eye(len(axis))


@pytest.mark.parametrize(
    "norm",
    [Norm("l2"), Norm("sobolev", 1), Norm("sobolev", 2)]
    + [Norm(method, nu, 0.7) for method in ("kp", "rkhs") for nu in (0.5, 1.5, 2.5)],
    ids=lambda norm: f"{norm.method}-{norm.nu}",
)
@pytest.mark.parametrize("x", [np.array([0, 0.2, 0.5, 0.9, 1]), np.linspace(0, 1, 201)], ids=len)
def test_loss_and_gradient_match_a_dense_autograd_pinn(norm, x):
    y = np.array([-1, 0.1, 0.4, 2])
    problem = Problem({"x": (0, 1), "y": (-1, 2)}, equation, parameters={"k": Unknown(0.7)})
    made, weights = discretise(
        problem, norm=norm, network=MLP((5, 4), "pytorch"), points={"x": x, "y": y}, scale=False
    )
    loss, gradient = made.objective().loss_and_gradient(weights)

    module, k = sequential((2, 5, 4, 1)), torch.tensor(0.7, dtype=torch.float64, requires_grad=True)
    torch.nn.utils.vector_to_parameters(torch.tensor(weights[:-1]), module.parameters())
    points = torch.cartesian_prod(torch.tensor(x), torch.tensor(y)).requires_grad_()
    u = differentiator(module(points)[:, 0], points)
    r = equation(u((0, 0)), u((2, 0)), u((0, 2)), *points.unbind(1), k)
    if norm.method == "sobolev":
        derivative, m = differentiator(r, points), norm.nu
        expected = sum(
            math.comb(m, i) * math.comb(m, j) * derivative((i, j)).square().mean()
            for i, j in up_to((m, m))
        )
    elif norm.method == "l2":
        expected = r.square().mean()
    else:
        kernel = np.kron(*(matern(axis, norm.nu, 0.7, 0.01) for axis in (x, y)))
        expected = r @ torch.linalg.solve(torch.tensor(kernel), r) / len(r)
    slopes = torch.autograd.grad(expected, [*module.parameters(), k])
    assert loss == pytest.approx(expected.item(), rel=1e-10)
    assert_close(gradient, torch.cat([slope.flatten() for slope in slopes]).numpy())


@pytest.mark.parametrize("norm", ["kp", "sobolev"])
def test_jacobian_of_a_whole_problem_matches_differences_and_the_gradient(norm):
    problem = Problem(
        {"x": (0, 3), "t": (1, 2)},
        lambda u, v, u_t, v_t, u_xx, v_x, a, b: (u_t - a * u_xx + u * v, v_t + b * v_x - u**2),
        [Periodic("x"), Condition(lambda u, v, x, c: (u - c * torch.sin(x), v), t=1)],
        {"a": Unknown(0.3, lower=0), "b": Unknown(0.5, -1, 2), "c": Unknown(2.0)},
        {"x": [0.5, 1, 2], "t": [1, 1.5, 2], "u": [1, np.nan, 3], "flux": [0.1, 0.2, np.nan]},
        fields=("u", "v"),
        derived={"flux": lambda u_x, a: -a * u_x},
    )
    made, weights = discretise(problem, norm=norm, network=MLP((4, 3)), points=5)
    weights = weights + 0.3 * np.random.default_rng(0).normal(size=len(weights))
    objective = made.objective()
    residual, jacobian = objective.linearise(weights)
    loss, gradient = objective.loss_and_gradient(weights)
    assert residual @ residual == pytest.approx(loss, rel=1e-12)
    assert_close(2 * residual @ jacobian, gradient)
    steps = 1e-6 * np.eye(len(weights))
    differences = [objective.residual(weights + h) - objective.residual(weights - h) for h in steps]
    assert_close(jacobian, np.transpose(differences) / 2e-6, 1e-7)


@pytest.mark.parametrize(
    ("formula", "is_sum"),
    [
        (lambda u_xx, u_yy, a: a * (u_xx + u_yy), True),
        (lambda u_xx, u_yy, a: a * u_xx + u_yy, False),  # equal only at the guess
        (lambda u_xx, u_yy, a: a * (u_xx**2 + u_yy**2), False),
        (lambda u_xx, u_yy, x, a: u_xx + torch.where(x > 0.99, 3, 1) * u_yy + a, False),
        (lambda u_xx, u_yy, a: u_xx + u_yy.clamp(max=50) + a, False),
    ],
)
def test_only_true_sums_are_merged(formula, is_sum):
    problem = Problem({"x": (0, 1), "y": (0, 1)}, formula, parameters={"a": Unknown(1.0)})
    made, _ = discretise(problem)
    assert (None in made.prober.sums(made.terms[0]).values()) == is_sum
