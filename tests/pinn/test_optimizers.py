"""The solver's optimisers, against PyTorch's and against dense least squares."""

import numpy as np
import pytest
import torch

from kp_pinns import LBFGS, MLP, Adam, Condition, GaussNewton, Problem, SolutionWarning, solve
from kp_pinns.pinn import training as training_module
from kp_pinns.pinn.discretisation import discretise
from kp_pinns.pinn.optimizers.adam import AdamDescent
from kp_pinns.pinn.optimizers.gauss_newton import DampedSolver
from kp_pinns.pinn.optimizers.lbfgs import LBFGSDescent

pytestmark = pytest.mark.filterwarnings("ignore::kp_pinns.SolutionWarning")

DECAY = Problem(
    {"t": (0, 5)},
    lambda u, u_t, t: u_t + 2 * u - torch.exp(-t),
    [Condition(lambda u: u - 2, t=0)],
)


def run_torch(objective, weights, make, calls):
    tensor = torch.tensor(weights, requires_grad=True)
    optimizer = make([tensor])

    def closure():
        loss, gradient = objective.loss_and_gradient(tensor.detach().numpy())
        tensor.grad = torch.tensor(gradient)
        return torch.tensor(loss, dtype=torch.float64)

    for _ in range(calls):
        optimizer.step(closure)
    return tensor.detach().numpy()


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("history", [3, 50])
def test_lbfgs_takes_pytorchs_steps(seed, history):
    made, weights = discretise(DECAY, seed=seed, network=MLP((8,) * 3, "pytorch"), scale=False)
    descent = LBFGSDescent(LBFGS(history), made.objective(), weights)
    for _ in range(20):
        assert descent.step() is None

    def make(parameters):
        return torch.optim.LBFGS(parameters, 1, 20, 1000, 1e-14, 1e-24, history, "strong_wolfe")

    expected = run_torch(made.objective(), weights, make, calls=1)
    assert np.abs(expected - weights).max() > 0.1
    np.testing.assert_allclose(descent.weights, expected, atol=1e-6)


def test_adam_takes_pytorchs_steps():
    made, weights = discretise(DECAY, network=MLP((8,)))
    descent = AdamDescent(Adam(0.01), made.objective(), weights)
    for _ in range(30):
        descent.step()
    expected = run_torch(made.objective(), weights, lambda p: torch.optim.Adam(p, 0.01), calls=30)
    np.testing.assert_allclose(descent.weights, expected, atol=1e-10)


@pytest.mark.parametrize("shape", [(90, 70), (70, 90)])
@pytest.mark.parametrize("damping", [1e-4, 1e-19])
def test_damped_steps_match_the_svd(shape, damping):
    random = np.random.default_rng(0)
    left, _, right = np.linalg.svd(random.normal(size=shape), full_matrices=False)
    singular = np.geomspace(1, 1e-13, 70)
    jacobian, b = np.asfortranarray(left * singular @ right), random.normal(size=shape[0])
    solver = DampedSolver(jacobian)
    solver.factorise(damping)
    expected = left @ (singular**2 / (singular**2 + damping) * (left.T @ b))
    np.testing.assert_allclose(jacobian @ solver.solve(b), expected, atol=1e-4)


@pytest.mark.parametrize("optimizer", ["gauss-newton", "lbfgs", "adam"])
def test_a_resumed_run_ends_where_an_unbroken_one_does(optimizer, tmp_path, monkeypatch):
    monkeypatch.setattr(training_module, "CHECKPOINT_SECONDS", 0.0)
    path = tmp_path / "run.npz"
    options = {"optimizer": optimizer, "max_iterations": 40, "points": 8, "checkpoint": path}
    options["network"] = MLP((8, 8))  # Without one of the user's, this problem trains none.

    def crash(snapshot):
        if snapshot.iteration == 7:
            raise OSError("power cut")

    with pytest.raises(OSError, match="power cut"):
        solve(DECAY, callback=crash, **options)
    with pytest.raises(ValueError, match="another problem, seed or setting"):
        solve(DECAY, seed=1, **options)
    seen = []
    resumed = solve(DECAY, callback=lambda snapshot: seen.append(snapshot.iteration), **options)
    assert seen[0] == 7
    assert not path.exists()
    whole = solve(DECAY, **options)
    np.testing.assert_array_equal(resumed.to_arrays()["weights"], whole.to_arrays()["weights"])


def test_a_jacobian_too_large_for_memory_changes_to_lbfgs_and_says_so():
    with pytest.warns(SolutionWarning, match="L-BFGS is used"):
        solution = solve(DECAY, optimizer=GaussNewton(max_memory=1e3), max_iterations=30)
    assert solution.loss == solve(DECAY, optimizer="lbfgs", max_iterations=30).loss
