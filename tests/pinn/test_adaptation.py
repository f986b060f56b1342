"""What `solve` changes by itself while it trains, each beside a run that may not."""

import numpy as np
import pytest
import torch

from kp_pinns import MLP, Condition, Problem, solve
from kp_pinns.calculus.algebra import single
from kp_pinns.pinn import training
from kp_pinns.pinn.mlp import TanhNetwork

pytestmark = pytest.mark.filterwarnings("ignore::kp_pinns.SolutionWarning")

RIPPLE = Problem(
    {"t": (0, 1)}, lambda u_t, t: u_t - 20 * torch.cos(20 * t), [Condition(lambda u: u, t=0)]
)
LOGISTIC = Problem(
    {"t": (0, 20)}, lambda u, u_t: u_t - u * (1 - u), [Condition(lambda u: u - 0.001, t=0)]
)
T = np.linspace(0, 1, 301)


def test_a_coarse_grid_is_refined():
    errors = {}
    for adapt in (False, True):
        options = {"max_iterations": 200, "adapt": adapt, "estimate": False, "progress": False}
        solution = solve(RIPPLE, points=8, **options)
        errors[adapt] = np.abs(solution.predict("u", t=T) - np.sin(20 * T)).max()
    assert errors[True] < 1e-3 and errors[False] > 1e-1


def test_slabs_find_growth_from_a_small_start():
    exact, errors = 1 / (1 + 999 * np.exp(-20 * T)), {}
    for adapt in (False, True):
        solution = solve(LOGISTIC, max_iterations=400, adapt=adapt, progress=False)
        errors[adapt] = np.abs(solution.predict("u", t=20 * T) - exact).max()
    assert errors[True] < 1e-3 and errors[False] > 1e-1


def test_a_wider_network_starts_as_the_same_function():
    random = np.random.default_rng(0)
    narrow, wide = TanhNetwork((2, 4, 3, 2)), TanhNetwork((2, 6, 5, 2))
    weights, points = random.normal(size=narrow.count), random.normal(size=(9, 2))
    given = points, np.ones(2), [single((0, 0)), single((1, 1))], torch.device("cpu")
    np.testing.assert_allclose(
        wide.engine(*given).values(wide.embed(narrow, weights, random)),
        narrow.engine(*given).values(weights),
        atol=1e-13,
    )


@pytest.mark.parametrize(("problem", "points"), [(RIPPLE, 8), (RIPPLE, 40)])
def test_an_adapted_run_resumes_with_the_same_steps(problem, points, tmp_path, monkeypatch):
    def crash(snapshot):
        if snapshot.iteration == 12:
            raise RuntimeError("power cut")

    options = {"network": MLP((8, 8)), "points": points, "max_iterations": 70, "progress": False}
    monkeypatch.setattr(training, "CHECKPOINT_SECONDS", 0.0)
    path, seen = tmp_path / "checkpoint.npz", []
    with pytest.raises(RuntimeError, match="power cut"):
        solve(problem, checkpoint=path, callback=crash, **options)
    resumed = solve(
        problem, checkpoint=path, callback=lambda s: seen.append(s.iteration), **options
    )
    whole = solve(problem, **options)
    assert seen[0] >= 11 and not path.exists()
    np.testing.assert_allclose(resumed.history["loss"], whole.history["loss"], rtol=1e-6)
