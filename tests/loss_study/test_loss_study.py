"""The study's problems, remedies and rules, against autograd and plain arithmetic."""

import inspect

import numpy as np
import pandas as pd
import pytest
import torch

from kp_pinns import solve
from kp_pinns.loss_study import figures, hjb, protocol
from kp_pinns.loss_study.remedies import CausalLoss

CASES = {name: make() for name, make in protocol.CASES.items()}


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if case.exact])
def test_an_exact_solution_is_the_one_that_the_solver_finds_from_the_statement(name):
    case, random = CASES[name], np.random.default_rng(0)
    points = {axis: random.uniform(*ends, 200) for axis, ends in case.problem.domain.items()}
    asked = inspect.signature(case.exact).parameters
    exact = np.asarray(case.exact(**{axis: torch.tensor(points[axis]) for axis in asked}))
    solution = solve(case.problem, method="spectral", tolerance=1e-4)
    found = np.array([solution.predict(field, **points) for field in case.problem.fields])
    assert np.linalg.norm(found - exact) < 1e-3 * np.linalg.norm(exact)


def test_causal_weights_mute_a_time_by_what_is_unmet_before_it():
    times = (torch.arange(64, dtype=torch.float64) / 63)[:, None]
    residual = torch.full((64,), 2.0, dtype=torch.float64, requires_grad=True)
    loss = CausalLoss(iterations=5)
    earlier_slabs = torch.arange(64, dtype=torch.float64) // 2
    for strictness in CausalLoss.STRICTNESS:
        (slope,) = torch.autograd.grad(loss(residual, times), residual)
        torch.testing.assert_close(slope, 4 / 64 * torch.exp(-strictness * 4 * earlier_slabs))
    assert loss(residual, torch.zeros(64, 1)) == 4


@pytest.mark.parametrize(
    ("baseline", "ratio", "low", "high", "word"),
    [
        (0.1, 0.5, 0.3, 0.9, "better"),
        (0.1, 0.5, 0.2, 1.1, "same"),
        (0.1, 0.8, 0.7, 0.9, "same"),
        (0.1, 2.0, 1.1, 3.0, "worse"),
        (0.9, 0.5, 0.4, 0.6, "unsolved"),
        (0.9, 0.1, 0.05, 0.2, "better"),
    ],
)
def test_an_outcome_needs_a_clear_and_notable_ratio(baseline, ratio, low, high, word):
    rows = {"l2": [baseline, 1, 1, 1], "kp": [baseline * ratio, ratio, low, high]}
    table = pd.DataFrame(rows, index=["error", "ratio", "low", "high"]).T
    assert protocol.outcome(table) == word


def test_the_exact_value_function_is_the_mean_over_brownian_paths():
    torch.manual_seed(0)
    x, t = torch.randn(100, dtype=torch.float64), 0.3
    ends = x + (2 * (1 - t)) ** 0.5 * torch.randn(50_000, 100, dtype=torch.float64)
    sampled = -torch.log((2 / (1 + (ends**2).sum(1))).mean())
    early, last = hjb.exact(torch.column_stack([x.expand(2, -1), torch.tensor([t, 1])])).tolist()
    assert early == pytest.approx(sampled.item(), abs=3e-3)
    assert last == pytest.approx(np.log((1 + float(x @ x)) / 2), rel=1e-9)


def test_the_closed_form_of_the_residual_is_that_of_nested_autograd():
    torch.manual_seed(0)
    network, point = hjb.Network(dimension=4).double(), torch.rand(5, dtype=torch.float64)

    def u(point):
        return network(point[None])[0]

    slope, curvature = torch.func.grad(u)(point), torch.func.hessian(u)(point)
    expected = slope[4] + curvature.diagonal()[:4].sum() - slope[:4] @ slope[:4]
    torch.testing.assert_close(network.equation(point[None])[0], expected)


def test_points_on_arcs_are_distributed_as_independent_ones():
    torch.manual_seed(0)
    points = torch.stack([hjb.on_arcs(None, False) for _ in range(100)])
    by_place = points.view(100, hjb.POINTS_ON_ARC, hjb.ARCS, -1).transpose(0, 1).flatten(1, 2)
    assert by_place[..., :-1].var(dim=(1, 2)).numpy() == pytest.approx(1, abs=0.02)
    assert by_place[..., -1].mean(dim=1).numpy() == pytest.approx(1 / 2, abs=0.03)
    assert by_place[..., -1].var(dim=1).numpy() == pytest.approx(1 / 12, abs=0.01)


def test_the_discounted_mean_is_the_kernel_loss_on_points_that_are_equally_far_apart():
    corners = 40 * torch.eye(9, dtype=torch.float64)
    residual = torch.arange(9.0, dtype=torch.float64).sin() + 1
    expected = hjb.LONG_KERNEL(residual, corners)
    torch.testing.assert_close(hjb.discounted_mean(residual, corners), expected)


def test_the_adversary_raises_the_residual_and_keeps_the_terminal_time():
    torch.manual_seed(0)
    terminal = hjb.Network().terminal
    moved, plain = hjb.adversarial(terminal, True), hjb.independent(terminal, True)
    assert terminal(moved).square().mean() > 1.2 * terminal(plain).square().mean()
    assert (moved[:, -1] == 1).all()


def test_a_ripple_falls_in_its_own_band_with_its_root_mean_square():
    x = (np.arange(64) + 0.5) / 64
    values = 2 + np.outer(np.cos(2 * np.pi * 4 * x), np.ones(64))
    assert figures.band_sizes(values) == pytest.approx([2, 0, 0, 0.5**0.5, 0, 0], abs=1e-12)
