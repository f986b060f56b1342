"""The shared cases in DeepXDE, each with the network and points of its nearest demo.

Every recipe is Adam, then L-BFGS, in the float64 that DeepXDE advises for L-BFGS. The demos' Adam
steps alone would outlast the budget on one core, so Adam ends after a quarter of it at the latest.
L-BFGS then has the rest, with no limit on its iterations.
"""

from __future__ import annotations

import io
from collections.abc import Callable
from contextlib import redirect_stdout
from dataclasses import asdict, dataclass
from functools import reduce
from math import pi
from typing import Any

import numpy as np
import torch
from torch import Tensor

from benchmarks.public.rivals.deepxde_on_cpu import dde
from kp_pinns.study.scoreboard import problems
from kp_pinns.study.scoreboard.cases import Case, Points
from kp_pinns.study.scoreboard.records import Record, provenance
from kp_pinns.study.scoreboard.scoring import Clock

geometry, icbc, slope = dde.geometry, dde.icbc, dde.grad.jacobian


@dataclass(frozen=True)
class Recipe:
    """`points` counts those inside, on the boundary and, if there is a time, at its start."""

    demo: str
    hidden: tuple[int, ...]
    points: tuple[int, ...]
    adam_steps: int
    initialiser: str = "Glorot normal"
    weights: tuple[float, ...] | None = None


RECIPES = {
    "burgers": Recipe("Burgers", (20,) * 3, (2540, 80, 160), 15_000),
    # Its own demo, with 4 x 100 units and 10,000 points, is meant for a GPU.
    "schrodinger": Recipe(
        "Burgers, with Kovasznay_flow's network", (50,) * 4, (2540, 80, 160), 10_000
    ),
    "cavity": Recipe("Kovasznay_flow", (50,) * 4, (2601, 400), 30_000),
    # The demo's 120 boundary points are for one outline, and this shape has five.
    "poisson_discs": Recipe("Poisson_Lshape", (50,) * 4, (1200, 600), 50_000, "Glorot uniform"),
    # The demo's 80 and 160 points are for one dimension.
    "heat_five": Recipe("heat", (20,) * 3, (2540, 640, 640), 20_000),
    "heat_inverse": Recipe(
        "elliptic_inverse_field, with heat's points",
        (20,) * 3,
        (2540, 400, 0),
        20_000,
        "Glorot uniform",
        (1, 100, 1000),
    ),
}

Statement = tuple[Any, Callable[[Tensor, Tensor], Any], list[Any]]


def _always(_: np.ndarray, on: bool) -> bool:
    return on


def _until(end: float, space: Any) -> Any:
    return geometry.GeometryXTime(space, geometry.TimeDomain(0, end))


def _laplacian(y: Tensor, x: Tensor, component: int, dimension: int) -> Any:
    return sum(dde.grad.hessian(y, x, component=component, i=i, j=i) for i in range(dimension))


def burgers() -> Statement:
    def equation(x: Tensor, u: Tensor) -> Tensor:
        return slope(u, x, j=1) + u * slope(u, x, j=0) - 0.01 / pi * _laplacian(u, x, 0, 1)

    domain = _until(1, geometry.Interval(-1, 1))
    start = icbc.IC(domain, lambda x: -np.sin(pi * x[:, :1]), _always)
    return domain, equation, [icbc.DirichletBC(domain, lambda x: 0, _always), start]


def schrodinger() -> Statement:
    def equation(x: Tensor, h: Tensor) -> list[Tensor]:
        u, v = h.split(1, dim=1)
        return [
            slope(h, x, i=0, j=1) + _laplacian(h, x, 1, 1) / 2 + (u**2 + v**2) * v,
            slope(h, x, i=1, j=1) - _laplacian(h, x, 0, 1) / 2 - (u**2 + v**2) * u,
        ]

    domain = _until(pi / 2, geometry.Interval(-5, 5))
    conditions = [
        icbc.PeriodicBC(domain, 0, _always, derivative_order=order, component=field)
        for order in (0, 1)
        for field in (0, 1)
    ]
    conditions.append(icbc.IC(domain, lambda x: 2 / np.cosh(x[:, :1]), _always, component=0))
    return domain, equation, [*conditions, icbc.IC(domain, lambda x: 0, _always, component=1)]


def cavity() -> Statement:
    def equation(x: Tensor, w: Tensor) -> list[Tensor]:
        u, v, _ = w.split(1, dim=1)
        d = [[slope(w, x, i=i, j=j) for j in (0, 1)] for i in (0, 1, 2)]
        forces = [
            u * d[i][0] + v * d[i][1] + d[2][i] - 0.01 * _laplacian(w, x, i, 2) for i in (0, 1)
        ]
        return [*forces, d[0][0] + d[1][1]]

    def lid(at: np.ndarray) -> np.ndarray:
        x, y = np.hsplit(at, 2)
        return 4 * x * (1 - x) * np.isclose(y, 1)

    domain = geometry.Rectangle([0, 0], [1, 1])
    walls = [icbc.DirichletBC(domain, f, _always, i) for i, f in enumerate([lid, lambda x: 0])]
    return domain, equation, walls


def poisson_discs() -> Statement:
    outlines = [geometry.Rectangle([-0.5, -0.5], [0.5, 0.5])]
    outlines += [geometry.Disk(centre, radius) for *centre, radius in problems.POISSON_DISCS]
    domain = reduce(geometry.CSGDifference, outlines)
    # Each difference would halve the square's share of the points.
    domain.random_boundary_points = lambda n, random: np.vstack(
        [outline.random_boundary_points(n // len(outlines), random) for outline in outlines]
    )
    walls = icbc.DirichletBC(domain, lambda x: 1.0 * (abs(x).max(1, keepdims=True) > 0.45), _always)
    return domain, lambda x, u: _laplacian(u, x, 0, 2), [walls]


def heat_five() -> Statement:
    def given(x: np.ndarray) -> np.ndarray:
        return np.exp((x[:, :5] ** 2).sum(1, keepdims=True) / 2 + x[:, 5:])

    def equation(x: Tensor, u: Tensor) -> Tensor:
        r2, t = x.detach()[:, :5].square().sum(1, keepdim=True), x.detach()[:, 5:]
        return slope(u, x, j=5) - _laplacian(u, x, 0, 5) / 5 + r2 * torch.exp(r2 / 2 + t) / 5

    domain = _until(1, geometry.Hypersphere([0] * 5, 1))
    return (
        domain,
        equation,
        [icbc.NeumannBC(domain, given, _always), icbc.IC(domain, given, _always)],
    )


def heat_inverse() -> Statement:
    def equation(at: Tensor, w: Tensor) -> Tensor:
        x, y, t = at.detach().split(1, dim=1)
        drift = sum(slope(w, at, i=0, j=j) * slope(w, at, i=1, j=j) for j in (0, 1))
        spreading = w[:, 1:] * _laplacian(w, at, 0, 2) + drift
        return slope(w, at, i=0, j=2) - spreading - problems.heat_source(x, y, t, torch)

    domain, seen = _until(1, geometry.Rectangle([-1, -1], [1, 1])), problems.heat_readings()
    readings = icbc.PointSetBC(np.column_stack([seen[c] for c in "xyt"]), seen["u"][:, None])
    return domain, equation, [icbc.DirichletBC(domain, lambda x: 2, _always, 1), readings]


STATEMENTS = {
    f.__name__: f for f in (burgers, schrodinger, cavity, poisson_discs, heat_five, heat_inverse)
}


class _TwoNetworks(dde.nn.NN):
    """u(x, y, t) and a(x, y). DeepXDE's PFNN would not know that a is constant in time."""

    def __init__(self, recipe: Recipe) -> None:
        super().__init__()
        self.u, self.a = (
            dde.nn.FNN([n, *recipe.hidden, 1], "tanh", recipe.initialiser) for n in (3, 2)
        )

    def forward(self, at: Tensor) -> Tensor:
        return torch.cat([self.u(at), 2 + self.a(at[:, :2])], dim=1)  # 2 is our guess too.


def run(case: Case, budget: float) -> Record:
    """Train from seed 0 for `budget` CPU seconds."""
    recipe, clock, inverse = RECIPES[case.name], Clock(case), case.fields == ("a",)
    deadline = budget / 4

    @torch.no_grad()
    def fields(at: Points) -> np.ndarray:
        where = torch.tensor(np.column_stack(list(at.values())))
        values = 2 + network.a(where) if inverse else network(where)
        if "p" in case.fields:  # p(0, 0) = 0 is imposed exactly, and costs the training nothing.
            values[:, 2] -= network(torch.zeros(1, 2))[0, 2]
        return values.numpy()

    class Watch(dde.callbacks.Callback):
        def on_epoch_end(self) -> None:
            clock.glance(fields)
            self.model.stop_training = clock.seconds > deadline

    class Model(dde.Model):
        def _test(self, verbose: int = 1) -> None:
            with clock.paused():  # It only reports the losses.
                super()._test(verbose)

    with redirect_stdout(io.StringIO()):
        dde.config.set_default_float("float64")
        dde.config.set_random_seed(0)
        dde.optimizers.set_LBFGS_options(maxiter=10**9, gtol=0)
        # Callbacks run between such rounds, and L-BFGS keeps its memory across them.
        dde.optimizers.LBFGS_options.update(iter_per_step=100, fun_per_step=1000)
        sizes = [len(case.box), *recipe.hidden, len(case.fields)]
        network = _TwoNetworks(recipe) if inverse else dde.nn.FNN(sizes, "tanh", recipe.initialiser)
        torch.optim.Adam(network.parameters())  # The first optimiser imports much of PyTorch.
        with clock.running():
            kind = dde.data.TimePDE if len(recipe.points) == 3 else dde.data.PDE
            model = Model(kind(*STATEMENTS[case.name](), *recipe.points), network)
            model.compile("adam", lr=1e-3, loss_weights=recipe.weights, verbose=0)
            model.train(iterations=recipe.adam_steps, callbacks=[Watch()], verbose=0)
            steps = {"adam": int(model.train_state.step)}
            deadline = budget
            model.compile("L-BFGS", loss_weights=recipe.weights, verbose=0)
            model.train(callbacks=[Watch()], verbose=0)
    clock.note(fields)
    steps["lbfgs"] = int(model.train_state.step) - steps["adam"]
    header = {"budget": budget, "recipe": asdict(recipe), "steps": steps}
    return clock.record(header | provenance("deepxde"))
