"""A reader's own module gets right derivatives or is refused, whatever the default device."""

import numpy as np
import pytest
import torch
from torch import nn
from torch.nn import functional

from kp_pinns import MLP, Condition, Problem, Solution, Unknown, solve
from kp_pinns.calculus.algebra import single
from kp_pinns.pinn.modules import ModuleNetwork

CPU = torch.device("cpu")
T = np.linspace(0, 1, 7)

pytestmark = [
    pytest.mark.filterwarnings("ignore::kp_pinns.SolutionWarning"),
    pytest.mark.filterwarnings("ignore:.*(torch.jit|weight_norm).*"),
]


class Apply(nn.Module):
    def __init__(self, function):
        super().__init__()
        self.function = function

    def forward(self, x):
        return self.function(x)


class OwnSine(torch.autograd.Function):
    """Right to every order, but in the old style that torch.func refuses."""

    @staticmethod
    def forward(ctx, x):
        ctx.save_for_backward(x)
        return x.sin()

    @staticmethod
    def backward(ctx, bar):
        return bar * ctx.saved_tensors[0].cos()


class OnceSine(OwnSine):
    @staticmethod
    def backward(ctx, bar):
        return bar * ctx.saved_tensors[0].detach().cos()


def around(make_layer):
    torch.manual_seed(0)
    return nn.Sequential(nn.Linear(1, 6), nn.Tanh(), make_layer(), nn.Tanh(), nn.Linear(6, 1))


def scattered(layer):
    for parameter in layer.parameters():
        nn.init.uniform_(parameter, 0.5, 1.5)
    return layer


def oscillator():
    conditions = [Condition(lambda u, u_t: (u, u_t - 1), t=0)]
    return Problem({"t": (0, 1)}, lambda u, u_tt: u_tt + u, conditions)


SOUND = {
    "layer norm": lambda: scattered(nn.LayerNorm(6)),
    "layer norm as a function": lambda: Apply(lambda x: functional.layer_norm(x, [6])),
    "group norm": lambda: scattered(nn.GroupNorm(2, 6)),
    "batch norm": lambda: nn.BatchNorm1d(6),
    "old weight norm": lambda: nn.utils.weight_norm(nn.Linear(6, 6)),
    "new weight norm": lambda: nn.utils.parametrizations.weight_norm(nn.Linear(6, 6)),
    "own backward pass": lambda: Apply(OwnSine.apply),
    "branch on a value": lambda: Apply(lambda x: x.sin() if x.max() < 9 else x),
}


@pytest.mark.parametrize("name", SOUND)
def test_derivatives_are_those_of_the_interpolant_of_the_modules_own_values(name):
    module = around(SOUND[name])
    network = ModuleNetwork(module, 1, 1)
    network.check_derivatives(3)
    module.double().eval()
    curve = np.polynomial.Chebyshev.interpolate(
        lambda t: module(torch.tensor(t)[:, None]).detach().numpy()[:, 0], 24, (-0.2, 0.4)
    )
    t, weights = T[:3] / 2, network.initial_weights()
    engine = network.engine(t[:, None], np.ones(1), [single((3,))], CPU)
    assert engine.values(weights)[0, 0] == pytest.approx(curve.deriv(3)(t), rel=1e-5)

    step = 1e-6 * np.cos(np.arange(len(weights)))
    change = (engine.values(weights + step) - engine.values(weights - step))[0, 0] / 2
    engine.values(weights)
    assert step @ engine.jacobian(np.ones((1, 1, 3))) == pytest.approx(change, rel=1e-5)
    assert step @ engine.gradient(np.ones((1, 1, 3))) == pytest.approx(change.sum(), rel=1e-5)


@pytest.mark.parametrize("name", ["layer norm", "old weight norm"])
def test_a_mended_module_trains_and_loads(name, tmp_path):
    solution = solve(oscillator(), network=around(SOUND[name]), points=20, max_iterations=25)
    solution.save(tmp_path / "solution.npz")
    loaded = Solution.load(tmp_path / "solution.npz", network=around(SOUND[name]))
    assert loaded.predict("u", t=T) == pytest.approx(np.sin(T), abs=1e-3)


@pytest.mark.parametrize(
    "function",
    [
        lambda x: torch.sin(300 * x),
        lambda x: (x.abs() + 1).log(),
        lambda x: x.float().sin().double(),
        lambda x: 1e8 + x,
        lambda x: 1e-12 * x,
    ],
)
def test_steep_kinked_rounded_or_oddly_scaled_modules_raise_no_false_alarm(function):
    for seed in range(3):
        torch.manual_seed(seed)
        module = nn.Sequential(nn.Linear(2, 9), nn.Tanh(), nn.Linear(9, 2), Apply(function))
        ModuleNetwork(module, 2, 2).check_derivatives(2)


def test_a_module_is_not_judged_outside_its_domain():
    ModuleNetwork(nn.Sequential(Apply(torch.log), nn.Linear(1, 1)), 1, 1).check_derivatives(2)


@pytest.mark.parametrize(
    ("layer", "cause"),
    [
        (lambda: Apply(OnceSine.apply), r"order 2 .* layer '2' \(Apply\)"),
        (lambda: Apply(lambda x: x / (1 + x.detach() ** 2)), r"order 1 .* layer '2'"),
        (lambda: Apply(lambda x: x - x.mean(0) / 2), "order 1|other points"),
        (lambda: Apply(lambda x: functional.dropout(x, 0.3)), "on chance"),
        (lambda: nn.Hardsigmoid(), "could not differentiate"),
    ],
)
def test_a_module_with_wrong_derivatives_is_refused_before_training(layer, cause):
    with pytest.raises(ValueError, match=cause):
        solve(oscillator(), network=around(layer), max_iterations=0)


def test_a_fault_behind_a_layer_of_zeros_is_found():
    module = around(lambda: Apply(OnceSine.apply))
    nn.init.zeros_(module[-1].weight)
    with pytest.raises(ValueError, match="order 2"):
        ModuleNetwork(module, 1, 1).check_derivatives(2)


def test_training_needs_one_derivative_more_and_predict_checks_its_own_order():
    module = around(lambda: Apply(OnceSine.apply))
    slope = Problem({"t": (0, 1)}, lambda u_t: u_t - 1, [Condition(lambda u: u, t=0)])
    with pytest.raises(ValueError, match=r"by its weights.* layer '2'"):
        solve(slope, network=module, max_iterations=0)
    fit = Problem({"t": (0, 1)}, lambda u, t: u - t)
    solution = solve(fit, network=module, optimizer="lbfgs", max_iterations=1)
    assert np.isfinite(solution.predict("u_t", t=T)).all()
    with pytest.raises(ValueError, match="order 2"):
        solution.predict("u_tttt", t=T)


@pytest.mark.parametrize(
    "wrap", [torch.jit.script, lambda module: torch.jit.trace(module, torch.ones(2, 1))]
)
def test_a_scripted_module_is_refused_by_name(wrap):
    with pytest.raises(ValueError, match="scripted"):
        solve(oscillator(), network=wrap(around(nn.Identity)))


@pytest.mark.parametrize("own", [False, True])
def test_another_default_device_changes_nothing(own, tmp_path):
    layer = nn.Sequential(nn.BatchNorm1d(6), Apply(lambda x: x * torch.ones(6)))
    module = around(lambda: layer) if own else None

    def story():
        problem = Problem(
            {"t": (0, 1)},
            lambda flux, u, k: flux - k * u * torch.ones(1),
            [Condition(lambda u: u - 1, t=0)],
            {"k": Unknown(2)},
            {"t": T, "u": np.exp(-T)},
            derived={"flux": lambda u_t: -u_t},
        )
        solve(problem, network=module or MLP((4,)), max_iterations=2).save(tmp_path / "u.npz")
        loaded = Solution.load(tmp_path / "u.npz", network=module)
        return [loaded.predict("flux", t=T), problem.residual(lambda t: t**2, {"k": 1}, t=T)[0]]

    expected = story()
    with torch.device("meta"):
        assert np.array_equal(story(), expected)
        assert torch.empty(0).is_meta
