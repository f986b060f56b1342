"""The race's problems in DeepXDE, with the settings of its own demos.

The demos are `Helmholtz_Dirichlet_2d.py` (3 x 150 sine units, 400 points, boundary values built
into the network or else weighted by 100, 5000 Adam steps) and `Burgers.py` (3 x 20 tanh units,
15,000 Adam steps, then L-BFGS). Here every recipe ends with L-BFGS, at DeepXDE's defaults.
"""

from __future__ import annotations

import io
from collections.abc import Callable, Mapping
from contextlib import redirect_stdout, suppress
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from benchmarks.course import GUESS, Clock, Course
from benchmarks.public.rivals.deepxde_on_cpu import dde
from benchmarks.rows import Values
from kp_pinns.paper import helmholtz, lqg
from kp_pinns.study.stopwatch import require_agreement


@dataclass(frozen=True)
class Recipe:
    """Three hidden layers of `width` units, and the number of Adam steps before L-BFGS."""

    width: int
    activation: str
    initialiser: str
    adam_steps: int


class _Finished(Exception):
    """Ends training from inside a step: DeepXDE's callbacks see every 1000th of L-BFGS's."""


def recipes(course: Course) -> dict[str, Recipe]:
    """Return the nearest demo's recipe, after one that changes to L-BFGS sooner."""
    burgers = Recipe(20, "tanh", "Glorot normal", 15_000)
    wide = Recipe(150, "sin", "Glorot uniform", 5000)
    return {
        "short Adam": replace(burgers, adam_steps=1000),
        "demo": burgers if "t" in course.test.axes else wide,
    }


def _helmholtz(points: Tensor, u: Tensor, k: Any) -> Tensor:
    laplacian = sum(dde.grad.hessian(u, points, i=i, j=i) for i in (0, 1))
    return laplacian + k**2 * u - helmholtz.source(*points.detach().split(1, dim=1))


def _lqg(points: Tensor, u: Tensor, mu: Any) -> Tensor:
    u_x, u_y, u_t = (dde.grad.jacobian(u, points, j=j) for j in (0, 1, 2))
    u_xx, u_yy = (dde.grad.jacobian(slope, points, j=j) for j, slope in enumerate((u_x, u_y)))
    return u_t + u_xx + u_yy - mu * (u_x**2 + u_y**2)


def _check(equation: Callable[..., Tensor], exact: Callable[..., Tensor], at: np.ndarray) -> None:
    """Require that the exact solution zeroes the residual as DeepXDE computes it."""
    points = torch.tensor(at, requires_grad=True)
    residual = equation(points, exact(*points.split(1, dim=1)), 1.0).detach().numpy()
    dde.grad.clear()
    require_agreement({"zero": np.ones_like(residual), "DeepXDE's residual": 1 + residual}, 1e-8)


def run(course: Course, recipe: Recipe, cap: float) -> Values:
    """Train from seed 0 until the error is reached, or `cap` CPU seconds have passed."""
    with redirect_stdout(io.StringIO()):
        dde.config.set_default_float("float64")
    dde.config.set_random_seed(0)
    names = list(course.test.axes)
    equation, module = (_lqg, lqg) if "t" in names else (_helmholtz, helmholtz)

    def stacked(columns: Mapping[str, np.ndarray]) -> np.ndarray:
        return np.column_stack([columns[name] for name in names])

    _check(equation, module.exact, stacked(course.test.columns())[::97])
    clock = Clock(course, cap)
    sizes = [len(names), *3 * [recipe.width], 1]
    network = dde.nn.FNN(sizes, recipe.activation, recipe.initialiser)
    constant = helmholtz.K if course.observed is None else dde.Variable(GUESS)

    @torch.no_grad()
    def predict(columns: Mapping[str, np.ndarray]) -> np.ndarray:
        return network(torch.tensor(stacked(columns)))[:, 0].numpy()

    def pde(points: Tensor, u: Tensor) -> Tensor:
        value = torch.as_tensor(constant).item()
        if clock.finished(predict, value if module is lqg else abs(value)):
            raise _Finished
        return equation(points, u, constant)

    box = dde.geometry.Rectangle if len(names) == 2 else dde.geometry.Cuboid
    geometry = box(*zip(*module.DOMAIN.values(), strict=True))
    options: dict[str, Any] = {"verbose": 0}
    if course.observed is None:
        network.apply_output_transform(lambda p, u: (1 - p[:, :1] ** 2) * (1 - p[:, 1:] ** 2) * u)
        data = dde.data.PDE(geometry, pde, [], num_domain=400, num_boundary=80)
    else:
        # The demo's 400 points for the residual, as in the forward problem.
        seen = course.observed.columns()
        values = dde.icbc.PointSetBC(stacked(seen), seen["u"][:, None])
        data = dde.data.PDE(geometry, pde, [values], num_domain=400)
        options |= {"loss_weights": [1, 100], "external_trainable_variables": constant}

    model = dde.Model(data, network)
    with suppress(_Finished), redirect_stdout(io.StringIO()):
        model.compile("adam", lr=1e-3, **options)
        model.train(iterations=recipe.adam_steps, verbose=0)
        model.compile("L-BFGS", **options)
        model.train(verbose=0)
    dde.grad.clear()
    return clock.result() | {"recipe": asdict(recipe)}
