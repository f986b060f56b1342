"""The book's recipes, as they are printed, against the real DeepXDE, JAX and PINA."""

import os
import re

import numpy as np
import pytest
import torch

from kp_pinns import KernelLoss
from kp_pinns.losses.deepxde import deepxde_losses
from tools.chapters import ROOT


def follow_recipe(library, **names):
    """Run the code under a heading of the chapter, and return what it defines."""
    chapter = (ROOT / "notebooks" / "existing_pinn.py").read_text(encoding="utf-8")
    code = re.search(rf"# ### {library}\n.*?# ```python\n(.*?)# ```", chapter, flags=re.DOTALL)[1]
    exec(re.sub(r"^# ?", "", code, flags=re.MULTILINE), names)
    return names


@pytest.fixture
def dde():
    os.environ["DDE_BACKEND"] = "pytorch"
    module = pytest.importorskip("deepxde")
    with torch.random.fork_rng(devices=[]):
        module.config.set_random_seed(0)
        yield module


def marked_model(dde, **options):
    """Return a model each of whose residuals is a known function of its point."""
    space = dde.geometry.GeometryXTime(dde.geometry.Interval(0, 1), dde.geometry.TimeDomain(0, 1))
    sensors = np.random.default_rng(0).random((25, 2))
    conditions = [
        dde.icbc.IC(space, lambda x: 0, lambda _, at_start: at_start),
        dde.icbc.DirichletBC(space, lambda x: 0, lambda x, on: on and x[0] < 0.5),
        dde.icbc.PointSetBC(sensors, np.zeros((25, 1))),
        dde.icbc.PeriodicBC(space, 0, lambda _, on: on),
    ]
    data = dde.data.TimePDE(
        space, lambda x, u: [u, u**2], conditions, 150, 20, 15, "pseudo", **options
    )
    network = dde.nn.FNN([2, 4, 1], "tanh", "Glorot normal")
    network.apply_output_transform(lambda x, u: mark(x) + 0 * u)
    return dde.Model(data, network)


def mark(x):
    return torch.sin(7 * x[:, :1] + 3 * x[:, 1:] ** 2)


def wanted_losses(data, inputs):
    loss, (start, left, sensors, ends) = KernelLoss(), data.num_bcs
    blocks = torch.tensor(inputs).split(
        [start, left, sensors, ends, len(inputs) - sum(data.num_bcs)]
    )
    *plain, tied, inside = blocks
    own, images = tied.chunk(2)
    equations = [loss(mark(inside), inside), loss(mark(inside) ** 2, inside)]
    conditions = [*(loss(mark(x), x) for x in plain), loss(mark(own) - mark(images), own)]
    return [term.item() for term in (*equations, *conditions)]


# With 150 test points, the number of a residual's rows cannot tell testing from training.
@pytest.mark.parametrize("num_test", [None, 150, 400])
def test_deepxde_gives_each_term_its_own_points(dde, num_test):
    model = marked_model(dde, num_test=num_test, anchors=np.array([[0.3, 0.3]]))
    follow_recipe("DeepXDE", model=model)
    seen = set()
    for change in (
        lambda: None,
        lambda: model.data.add_anchors(np.array([[0.4, 0.6], [0.5, 0.1]])),
        lambda: model.data.replace_with_anchors(np.random.default_rng(1).random((40, 2))),
        lambda: model.data.resample_train_points(bc_points=False),
    ):
        change()
        resampler = dde.callbacks.PDEPointResampler(period=2)
        _, state = model.train(iterations=3, callbacks=[resampler], verbose=0)
        assert state.loss_train == pytest.approx(wanted_losses(model.data, state.X_train), rel=1e-4)
        assert state.loss_test == pytest.approx(wanted_losses(model.data, state.X_test), rel=1e-4)
        seen.add(state.loss_train[0])
    assert len(seen) == 4


def test_deepxde_mixes_losses_and_keeps_its_own(dde):
    model = marked_model(dde)
    kp = deepxde_losses(model.data, lambda residual, points: points.mean() + 0 * residual.sum())
    found = {}
    for name, loss in {"mixed": ["MSE"] * 4 + [kp, "MSE"], "plain": "MSE"}.items():
        model.compile("adam", lr=1e-3, loss=loss, verbose=0)
        found[name] = model.train(iterations=1, verbose=0)[1].loss_train.tolist()
    assert found["mixed"].pop(4) == pytest.approx(model.data.bcs[2].points.mean())
    assert found["mixed"] == found["plain"][:4] + found["plain"][5:]


def test_deepxde_trains_to_the_solution(dde):
    line = dde.geometry.Interval(0, 1)
    ends = dde.icbc.DirichletBC(line, lambda x: 0, lambda _, on: on)
    data = dde.data.PDE(line, lambda x, u: dde.grad.hessian(u, x) + 2, ends, 20, 2)
    model = dde.Model(data, dde.nn.FNN([1, 16, 1], "tanh", "Glorot normal"))
    model.compile("L-BFGS", loss=deepxde_losses(data), verbose=0)
    model.train(verbose=0)
    assert model.predict(np.array([[0.5]])).item() == pytest.approx(0.25, abs=1e-3)


def test_deepxde_mistakes_are_named(dde):
    model = marked_model(dde)
    with pytest.raises(ValueError, match="PDE or TimePDE, not Model"):
        deepxde_losses(model)
    model.compile("adam", lr=1e-3, loss=deepxde_losses(marked_model(dde).data), verbose=0)
    with pytest.raises(ValueError, match="another data object"):
        model.train(iterations=1, verbose=0)


@pytest.mark.parametrize("gridded", [False, True])
def test_jax_gets_the_same_value_and_gradient(gridded):
    jax = pytest.importorskip("jax")
    points = np.random.default_rng(0).random((200, 2))
    points = np.mgrid[:20, :10].reshape(2, -1).T / 9 if gridded else points
    residual = torch.tensor(np.sin(5 * points.sum(axis=1)), requires_grad=True)
    wanted = KernelLoss()(residual, points)
    wanted.backward()
    kernel_loss = follow_recipe("JAX", points=jax.numpy.asarray(points))["kernel_loss"]
    value, gradient = jax.jit(jax.value_and_grad(kernel_loss))(residual.detach().numpy())
    assert float(value) == pytest.approx(wanted.item(), rel=1e-4)
    np.testing.assert_allclose(
        gradient, residual.grad, atol=1e-3 * residual.grad.abs().max().item()
    )


@pytest.mark.filterwarnings("ignore")
def test_pina_trains_on_the_kernel_loss_of_each_condition(tmp_path):
    pina = pytest.importorskip("pina")
    from pina.domain import CartesianDomain
    from pina.equation import Equation
    from pina.optim import TorchOptimizer
    from pina.problem import SpatialProblem

    class Marked(SpatialProblem):
        output_variables = ["u"]
        spatial_domain = CartesianDomain({"x": [0, 1], "y": [0, 1]})
        domains = {"inside": spatial_domain, "edge": CartesianDomain({"x": [0, 1], "y": 0.0})}
        conditions = {
            name: pina.Condition(domain=name, equation=Equation(lambda x, u: u - mark(x.tensor)))
            for name in domains
        }

    problem, network = Marked(), torch.nn.Linear(2, 1)
    problem.discretise_domain(150, "random")
    sets = [x.tensor.detach().clone() for x in problem.discretised_domains.values()]
    wanted = sum(KernelLoss()(network(x) - mark(x), x) for x in sets)
    (slope,) = torch.autograd.grad(wanted, network.weight)
    before = network.weight.detach().clone()

    descent = TorchOptimizer(torch.optim.SGD, lr=0.01)
    solver = follow_recipe("PINA")["KernelPINN"](problem, network, descent)
    quiet = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
    pina.Trainer(
        solver, max_epochs=1, accelerator="cpu", default_root_dir=tmp_path, **quiet
    ).train()
    torch.testing.assert_close(network.weight.detach(), before - 0.01 * slope)
