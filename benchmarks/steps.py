"""The cost of one training step: the loss and its gradient, and the optimisers' own work."""

from __future__ import annotations

import itertools
import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import torch

from benchmarks import ordinary
from benchmarks.memory import in_new_process, peak_bytes
from benchmarks.rows import Values
from kp_pinns import LBFGS, MLP, Norm, Problem, SolutionWarning, solve
from kp_pinns.calculus.algebra import Operator, algebra_of
from kp_pinns.paper import helmholtz, navier_stokes
from kp_pinns.pinn.collocation import make_axes
from kp_pinns.pinn.derivatives.taylor import TorchTaylor
from kp_pinns.pinn.discretisation import discretise
from kp_pinns.pinn.mlp import TanhNetwork
from kp_pinns.pinn.objective import Objective
from kp_pinns.pinn.optimizers.lbfgs import LBFGSDescent
from kp_pinns.study.stopwatch import interleaved, require_agreement

HIDDEN = (20,) * 6
_SQUARE = 512  # The matrices whose product shows the processor's best rate.


class _PlainNetwork(TanhNetwork):
    """The network on the plain PyTorch engine. It counts its matrix products' operations."""

    operations = 0

    def engine(
        self,
        inputs: np.ndarray,
        stretch: np.ndarray,
        operators: Sequence[Operator],
        device: torch.device,
    ) -> TorchTaylor:
        columns = len(inputs) * len(algebra_of(tuple(operators), self.sizes[0]))
        entries = [n * m for n, m in itertools.pairwise(self.sizes)]
        # Forward, the weights' gradient, and the adjoint, which the first layer does not need.
        self.operations += 2 * columns * (3 * sum(entries) - entries[0])
        return TorchTaylor(self.sizes, inputs, stretch, operators, device)


def _step(
    problem: Problem, peer: ordinary.Loss, kernel: dict[str, Any], rounds: int, **grid: Any
) -> Values:
    def on(norm: Norm) -> Any:
        network = MLP(HIDDEN, "pytorch")
        return discretise(
            problem, norm=norm, observation_norm=norm, network=network, scale=False, **grid
        )

    kp, weights = on(Norm("kp", **kernel))
    plain = _PlainNetwork(kp.model.network.sizes)
    objectives = {
        "compiled": kp.objective(),
        "plain": replace(kp, model=replace(kp.model, network=plain)).objective(),
    }
    ways: dict[str, Callable[[], Any]] = {
        name: partial(objective.loss_and_gradient, weights)
        for name, objective in objectives.items()
    }
    ways["nested"] = ordinary.loss_and_gradient(peer, plain.sizes, weights)
    answers = {name: way() for name, way in ways.items()}
    difference = max(
        require_agreement({name: answer[part] for name, answer in answers.items()}, 1e-9)
        for part in (0, 1)
    )
    seconds = interleaved(ways, rounds)

    # A few per cent separate these, so they take many more turns, away from the slow ways.
    l2 = partial(on(Norm("l2"))[0].objective().loss_and_gradient, weights)
    l2()
    square = np.ones((_SQUARE, _SQUARE))
    product = partial(np.matmul, square, square + 1, out=np.empty_like(square))
    close = interleaved({"compiled": ways["compiled"], "l2": l2, "product": product}, 6 * rounds)
    rate = 2 * _SQUARE**3 / close["product"]
    return {
        "seconds": seconds | {"limit": plain.operations / rate},
        "side_by_side": {"kp": close["compiled"], "l2": close["l2"]},
        "operations": plain.operations,
        "operations_per_second": rate,
        "difference": difference,
    }


def helmholtz_step(n: int = 100, rounds: int = 10) -> Values:
    """Time the paper's forward Helmholtz loss: an n by n grid, and n points on the boundary."""
    kernel = {"nu": 0.5, "length_scale": 0.1, "nugget": 0.01}
    axis, edge = np.linspace(-1, 1, n), np.linspace(-1, 1, n // 4)
    on_edges = [{"y" if name == "x" else "x": edge} for name, _ in helmholtz.EDGES]
    peer = ordinary.helmholtz_loss(axis, axis, edge, **kernel)
    points = {"x": axis, "y": axis}
    return _step(
        helmholtz.forward(), peer, kernel, rounds, points=points, condition_points=on_edges
    )


def navier_stokes_step(shape: tuple[int, ...] = (30, 20, 10), rounds: int = 6) -> Values:
    """Time the paper's forward Navier-Stokes loss. The flow does not affect the cost."""
    kernel = {"nu": 0.5, "length_scale": 0.5, "nugget": 0.01}
    domain = navier_stokes.DOMAIN
    axes = {name: np.linspace(*domain[name], n) for name, n in zip(domain, shape, strict=True)}
    initial = navier_stokes.velocity("taylor_green").take(t=[0])
    peer = ordinary.navier_stokes_loss(list(axes.values()), initial, **kernel)
    return _step(navier_stokes.forward(initial), peer, kernel, rounds, points=axes)


class _Bowl(Objective):
    """A loss that costs almost nothing, and keeps L-BFGS busy for hundreds of iterations."""

    def __init__(self, size: int) -> None:
        self.curvatures = np.geomspace(1, 1e6, size)

    def loss_and_gradient(self, weights: np.ndarray) -> tuple[float, np.ndarray]:
        gradient = self.curvatures * weights
        return float(gradient @ weights) / 2, gradient


def lbfgs_overhead(iterations: int = 400, rounds: int = 3) -> Values:
    """Time an iteration of each L-BFGS, with as many weights as the paper's network has."""
    size = TanhNetwork((2, *HIDDEN, 1)).count
    bowl = _Bowl(size)

    def ours(count: int) -> np.ndarray:
        descent = LBFGSDescent(LBFGS(history=100), bowl, np.ones(size))
        for _ in range(count):
            descent.step()
        return descent.weights

    def pytorch(count: int) -> np.ndarray:
        weights = torch.ones(size, dtype=torch.float64)

        def closure() -> float:
            loss, gradient = bowl.loss_and_gradient(weights.numpy())
            weights.grad = torch.from_numpy(gradient)
            return loss

        torch.optim.LBFGS([weights], 1, count, 25 * count, 0, 0, 100, "strong_wolfe").step(closure)
        return weights.numpy()

    difference = require_agreement({"ours": ours(30), "torch": pytorch(30)}, 1e-8)
    ways = {"ours": partial(ours, iterations), "torch": partial(pytorch, iterations)}
    each = {name: seconds / iterations for name, seconds in interleaved(ways, rounds).items()}
    return each | {"weights": size, "difference": difference}


def _gauss_newton_case(factor: float) -> Values:
    n = round(len(make_axes(helmholtz.DOMAIN, None)[0]) * factor**0.5)
    times: list[float] = []
    warnings.simplefilter("ignore", SolutionWarning)  # So few iterations do not meet the equation.
    solution = solve(
        helmholtz.forward(),
        points=n,
        max_iterations=12,
        adapt=False,
        estimate=False,
        progress=False,
        callback=lambda _: times.append(time.process_time()),
    )
    return {
        "points": n * n,
        "seconds": float(np.median(np.diff(times))),
        "peak_bytes": peak_bytes(),
        "changed_to_lbfgs": any("L-BFGS" in warning for warning in solution.warnings),
    }


def gauss_newton() -> Values:
    """Measure an iteration on Helmholtz with the default points, and with ten times as many."""
    return {"cases": [in_new_process(_gauss_newton_case, factor) for factor in (1, 10)]}
