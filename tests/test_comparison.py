"""`compare`: its losses against nested autograd, its fairness, its resuming and its objections."""

import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from kp_pinns import (
    MLP,
    Adam,
    Ball,
    Comparison,
    Condition,
    KernelLoss,
    Norm,
    Periodic,
    Problem,
    SolutionWarning,
    Unknown,
    compare,
    solve,
)
from kp_pinns.trials import schedule
from kp_pinns.trials.objective import checked_loss
from kp_pinns.trials.trial import Experiment, Trial
from kp_pinns.trials.truth import make_truth
from tools.chapters import ROOT

pytestmark = pytest.mark.filterwarnings("error::kp_pinns.SolutionWarning")

DECAY = Problem({"t": (0, 1)}, lambda u, u_t: u_t + 2 * u, Condition(lambda u: u - 1, t=0))
SMALL = {"network": MLP([6]), "points": 24, "jobs": 1, "optimizer": "lbfgs", "max_iterations": 20}
BOTH = {"l2": "l2", "kp": "kp"}


def exact(t):
    return torch.exp(-2 * t)


def quick(losses=BOTH, problem=DECAY, **options):
    return compare(problem, losses, **SMALL | {"truth": exact, "seeds": 3} | options)


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("KP_PINNS_CACHE", str(tmp_path / "cache"))


@pytest.fixture
def trained(monkeypatch):
    trials, train = [], Experiment.train
    monkeypatch.setattr(Experiment, "train", lambda s, t: trials.append(t) or train(s, t))
    return trials


def quartic(residual, points):
    return (residual**4 * (1 + points[:, 0])).mean()


@pytest.mark.parametrize(
    ("given", "loss"),
    [
        ("l2", lambda r, x: (r**2).mean()),
        ("kp", KernelLoss()),
        (Norm("kp", 1.5, {"x": 0.3}, 0.1), KernelLoss(1.5, [0.3, 0.25], 0.1)),
        (quartic, quartic),
    ],
)
def test_the_loss_is_that_of_a_pinn_written_out(given, loss):
    conditions = [Condition(lambda u, x: u - torch.sin(x), t=0), Periodic("x")]
    problem = Problem({"x": (0, 6), "t": (0, 1)}, lambda u, u_t, u_x: u_t + u * u_x, conditions)
    truth, function = make_truth(problem, lambda x: x, False), checked_loss("", given, problem)
    experiment = Experiment(problem, (function,), truth, Adam(), 1, MLP([5]), 150, scale=False)
    made, objective, first = experiment.prepare(Trial(0, 7.0, seed=3))

    weights = torch.tensor(first, requires_grad=True)
    inner, inner_bias, outer, outer_bias = weights.split([10, 5, 5, 1])

    def u(points):
        return torch.tanh(points @ inner.view(5, 2).T + inner_bias) @ outer + outer_bias

    inside, start, ends = (torch.tensor(term.points, requires_grad=True) for term in made.terms)
    u_x, u_t = torch.autograd.grad(u(inside).sum(), inside, create_graph=True)[0].T
    left, right = ends.chunk(2)
    wanted = loss(u(start) - start[:, 0].sin(), start) + loss(u(right) - u(left), left)
    wanted = loss(u_t + u(inside) * u_x, inside) + 7 * wanted
    value, gradient = objective.loss_and_gradient(first)
    assert value == pytest.approx(wanted.item(), rel=1e-10)
    np.testing.assert_allclose(gradient, torch.autograd.grad(wanted, weights)[0], rtol=1e-8)


def test_the_table_holds_medians_and_students_interval_of_paired_ratios():
    result = quick(seeds=4)
    errors, row = result.errors, result.to_frame().loc["kp"]
    assert errors.nunique().tolist() == [4, 4] and errors.max().max() < 0.05
    logs = np.log(errors["kp"] / errors["l2"])
    interval = stats.ttest_1samp(logs, 0).confidence_interval()
    assert row["error"] == errors["kp"].median()
    assert row[["ratio", "low", "high"]].tolist() == pytest.approx(np.exp([logs.mean(), *interval]))
    assert result.to_frame("kp")["ratio"].tolist() == pytest.approx([1 / row["ratio"], 1])


def test_seeds_are_paired_and_the_search_uses_others(trained):
    result = quick({"ours": "l2", "yours": lambda r, x: r.square().mean()}, max_iterations=5)
    np.testing.assert_allclose(result.errors["yours"], result.errors["ours"], rtol=1e-6)
    weight = result.to_frame()["weight"]["ours"]
    assert weight == result.search["ours"].idxmin() and len(result.search) >= 5
    assert {trial.weight for trial in trained if trial.seed in range(3)} == {weight}
    assert sum(trial.seed not in range(3) for trial in trained) == 2 * 2 * len(result.search)


@settings(deadline=None, derandomize=True)
@given(st.floats(-12, 16))
def test_the_search_ends_at_the_level_nearest_the_best(best):
    errors = {}
    while levels := schedule.next_levels(errors):
        errors |= {level: abs(level - best) for level in levels}
    reachable = np.clip(best, schedule.LOWEST_LEVEL, schedule.HIGHEST_LEVEL)
    assert abs(min(errors, key=errors.get) - reachable) <= 0.5 and len(errors) <= 10


def test_at_equal_time_the_slower_loss_is_stopped_early():
    losses = [{"name": n, "weight": 1, "statuses": [], "search": []} for n in ("quick", "slow")]
    arrays = {
        "errors": np.array([[[1, 0.1, 0.01]], [[1, 0.01, 0.001]]]),
        "seconds": np.array([[[0.0, 1, 2]], [[0, 4, 8]]]),
    }
    result = Comparison({"losses": losses}, arrays)
    assert result.to_frame().loc["slow", ["ratio", "ratio_equal_time"]].tolist() == pytest.approx(
        [0.1, 10]
    )
    assert result.to_frame("slow")["ratio_equal_time"]["quick"] == pytest.approx(0.1)


def test_a_call_resumes_and_a_changed_one_does_not(trained, monkeypatch, tmp_path):
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        train = Experiment.train

        def interrupted(self, trial):
            if len(trained) == 4:
                raise KeyboardInterrupt
            return train(self, trial)

        patch.setattr(Experiment, "train", interrupted)
        quick(weights=1)
    first = quick(weights=1)
    assert len(trained) == len(set(trained)) == 6
    next((tmp_path / "cache").rglob("*.npz")).write_bytes(b"damaged")
    assert quick(weights=1).errors.equals(first.errors) and len(trained) == 7

    other = Problem({"t": (0, 1)}, lambda u, u_t: u_t + 2.001 * u, DECAY.conditions)
    for change in ({"problem": other}, {"points": 25}, {"truth": lambda t: exact(t) + 1e-3}):
        trained.clear()
        quick(weights=1, **change)
        assert len(trained) == 6


def test_a_loss_that_differs_only_late_is_not_taken_for_another():
    def clipped(floor):
        return lambda r, x: (r**2).mean().clamp(min=floor)

    errors = quick({"a": clipped(1e-3), "b": clipped(1e-30)}, weights=1).errors
    assert (errors["a"] != errors["b"]).all()


def test_with_no_exact_solution_solve_is_the_truth():
    disc = Ball(1, x=0, y=0)
    problem = Problem(disc, lambda u_xx, u_yy: u_xx + u_yy + 4, Condition(lambda u: u, disc))
    options = {"problem": problem, "weights": 1, "seeds": 2, "points": 100}
    losses = BOTH | {"sobolev": "sobolev"}
    by_formula = quick(losses, truth=lambda x, y: 1 - x**2 - y**2, **options).errors
    np.testing.assert_allclose(quick(losses, truth=None, **options).errors, by_formula, rtol=1e-3)


def test_an_inverse_problem_of_two_fields_with_a_network_of_your_own():
    t = np.linspace(0, 1, 9)
    problem = Problem(
        {"t": (0, 1)},
        lambda u, v, u_t, v_t, k: (u_t - k * v, v_t + u),
        Condition(lambda u, v: (u, v - 1), t=0),
        {"k": Unknown(2.0)},
        {"t": t, "u": np.sin(t)},
        fields=("u", "v"),
    )

    def network():
        return torch.nn.Sequential(torch.nn.Linear(1, 6), torch.nn.Tanh(), torch.nn.Linear(6, 2))

    options = {"network": network, "weights": 1, "max_iterations": 80, "seeds": 2}
    errors = quick(BOTH, problem, truth=lambda t: (t.sin(), t.cos()), **options).errors
    assert errors.max().max() < 0.02 and errors.nunique().tolist() == [2, 2]


def test_a_truth_that_cannot_rank_the_losses_is_objected_to(trained):
    with pytest.warns(SolutionWarning):
        crude, unchecked = (
            solve(DECAY, max_iterations=n, adapt=False, estimate=n < 9) for n in (3, 9)
        )
    with pytest.raises(ValueError, match="no estimate of its error"):
        quick(truth=unchecked)
    assert not trained and 1e-5 < crude.error_estimate["u"] < 1e-2
    with pytest.warns(SolutionWarning) as caught:
        result = quick(truth=crude, max_iterations=300, weights=1)
    assert "not accurate enough to rank" in str(caught[-1].message) in str(result)


def test_failures_are_counted_and_never_dropped():
    def brittle(residual, points):
        return ((residual**2).mean() - 0.01).sqrt()

    with pytest.warns(SolutionWarning, match="3 of the runs under 'brittle' diverged"):
        options = {"optimizer": Adam(0.03), "max_iterations": 400, "weights": 1}
        table = quick({"l2": "l2", "brittle": brittle}, **options).to_frame()
    assert table["diverged"].tolist() == [0, 3] and np.isfinite(table["ratio"]).all()
    with pytest.warns(SolutionWarning, match="No loss solved the problem"):
        quick(truth=lambda t: -exact(t), weights=1)


def test_a_file_a_table_and_a_figure_keep_the_names_as_text(tmp_path):
    name = r"$\bad_{50%} & co$"
    result = quick({"l2": "l2", name: "kp"})
    result.save(tmp_path / "result.npz")
    loaded = Comparison.load(tmp_path / "result.npz")
    assert loaded.to_frame().equals(result.to_frame()) and loaded.search.equals(result.search)
    assert r"\$\textbackslash{}bad\_\{50\%\} \& co\$ & " in loaded.to_latex()
    figure = loaded.plot()
    figure.canvas.draw()
    assert figure.axes[0].lines[1].get_ydata()[-1] == result.errors[name].median()
    plt.close(figure)


SCRIPT = """
import sys, torch
from kp_pinns import MLP, Condition, Problem, compare
print("top level")
decay = Problem({"t": (0, 1)}, lambda u, u_t: u_t + 2 * u, Condition(lambda u: u - 1, t=0))
options = dict(network=MLP([6]), points=24, optimizer="lbfgs", max_iterations=20, seeds=3, jobs=2)
losses = {"l2": "l2", "kp": "kp"}
compare(decay, losses, truth=lambda t: torch.exp(-2 * t), **options).save(sys.argv[1])
"""


def test_workers_serve_a_script_that_has_no_guard(tmp_path, monkeypatch):
    (script := tmp_path / "script.py").write_text(SCRIPT)
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    printed = subprocess.check_output([sys.executable, script, tmp_path / "out.npz"], text=True)
    assert printed.count("top level") == 1
    monkeypatch.setenv("KP_PINNS_CACHE", str(tmp_path / "another"))
    np.testing.assert_allclose(Comparison.load(tmp_path / "out.npz").errors, quick().errors)


def test_a_dask_scheduler_gives_the_same_errors(tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setenv("PYTHONPATH", f"{ROOT}:{ROOT / 'tests'}")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=1, local_directory=tmp_path, **options) as cluster:
        remote = quick(scheduler=cluster.scheduler_address)
    monkeypatch.setenv("KP_PINNS_CACHE", str(tmp_path / "another"))
    np.testing.assert_allclose(remote.errors, quick().errors)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"losses": ["l2", "kp"]}, "give each loss a name"),
        ({"losses": {"a": "l3"}}, "must be one of"),
        ({"losses": {"a": KernelLoss}}, r"Pass an instance: KernelLoss\(\)"),
        ({"losses": {"a": lambda r, x: r**2}}, r"under the loss 'a'.*shape \(24,\)"),
        ({"losses": {"a": lambda r, x: (r**2).mean().item()}}, "must return one number"),
        ({"losses": {"a": lambda r, x: (-(r**2)).mean().sqrt()}}, "not finite"),
        ({"losses": {"a": Norm(length_scale={"z": 1})}}, "names 'z'"),
        ({"seeds": 0}, "seeds must be a whole number"),
        ({"seeds": [1, 1]}, "different seeds"),
        ({"optimizer": "gauss-newton"}, "'adam', 'lbfgs'"),
        ({"weights": {"mine": 1}}, "names 'mine'"),
        ({"weights": 0}, "must be positive"),
        ({"network": torch.nn.Linear(1, 1)}, "each seed has its own weights"),
        ({"truth": lambda t: (t, t)}, "returns 2 value"),
        ({"truth": lambda u: u}, "only for coordinates"),
        ({"truth": lambda t: (t - 0.5).log()}, "not finite at t="),
        ({"truth": lambda t: 0 * t}, "zero everywhere"),
    ],
)
def test_mistakes_are_named_before_any_training(options, message, trained):
    with pytest.raises(ValueError, match=message):
        quick(**options)
    assert not trained
