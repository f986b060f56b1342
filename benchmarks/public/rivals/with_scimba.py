"""The shared cases in scimba, with its default optimiser: the energy natural gradient, in float64.

Its authors' tutorials use two recipes. Each gets a short trial, and the one with the lower error
goes on, with only its own time counted. JAX compiles off the clock. Both favour scimba.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.numpy import pi
from scimba_jax.domains.meshless_domains.domains_1d import Segment1D
from scimba_jax.domains.meshless_domains.domains_2d import Disk2D, Square2D
from scimba_jax.domains.meshless_domains.domains_nd import BallND
from scimba_jax.nonlinear_approximation.approximation_spaces.approximation_spaces import (
    ApproximationSpace,
)
from scimba_jax.nonlinear_approximation.integration.monte_carlo import (
    DomainSampler,
    TensorizedSampler,
)
from scimba_jax.nonlinear_approximation.integration.monte_carlo_time import UniformTimeSampler
from scimba_jax.nonlinear_approximation.model_class.funcparam_vectorial import ParamVecFunction
from scimba_jax.nonlinear_approximation.networks.mlp import MLP
from scimba_jax.nonlinear_approximation.numerical_solvers.projectors import Projector
from scimba_jax.physical_models import abstract_residuals as residuals
from scimba_jax.physical_models.abstract_physical_model import AbstractPhysicalModel
from scimba_jax.physical_models.boundary_residuals import DirichletResidual, NeumannResidual
from scimba_jax.physical_models.elliptic_pde.laplacians import LaplacianDirichletND
from scimba_jax.physical_models.elliptic_pde.navier_stokes_stationary import NavierStokesResidual
from scimba_jax.physical_models.initial_residuals import ProjectionResidual
from scimba_jax.physical_models.temporal_pde.viscous_burgers import ViscousBurgers1D
from scimba_jax.utils.scimba_pytree import strip_weak_types

from kp_pinns.study.scoreboard import problems
from kp_pinns.study.scoreboard.cases import Case, Points
from kp_pinns.study.scoreboard.records import Record, provenance
from kp_pinns.study.scoreboard.scoring import Clock

TRIAL = 0.05  # of the budget
RECIPES: dict[str, tuple[list[int], dict[str, Any]]] = {
    "basics": ([32, 32], {}),
    "comparison": (
        [16, 16, 16],
        {
            "matrix_regularization": 1e-8,
            "adaptive_matrix_regularization": True,
            "linesearch": "strong-wolfe",
        },
    ),
}


class Statement(NamedTuple):
    """`networks` holds the keywords of each MLP. `options` go to the space."""

    model: Any
    networks: list[dict[str, Any]]
    options: dict[str, Any] = {}
    weights: dict[str, list[float]] | None = None


def _residual(kind: type, formula: Callable[..., Any]) -> Any:
    """Return a class of that kind, whose left side is `formula` of the networks."""
    return type("Residual", (kind,), {"construct_residual": lambda _, *nets: formula(*nets)})


def _evolution(domain: Any, end: float, formula: Callable[..., Any], size: int, source: Any) -> Any:
    model = AbstractPhysicalModel(domain, (0.0, end))
    model.physical_residuals[domain.get_label()] = _residual(residuals.InteriorResidual, formula)(
        domain=domain, size=size, model_type="t_x", f_rhs=source, time_domain=(0.0, end)
    )
    return model


def burgers() -> Statement:
    line = Segment1D((-1.0, 1.0), is_main_domain=True)
    model = ViscousBurgers1D(line, (0.0, 1.0), f_ic_rhs=lambda x: -jnp.sin(pi * x), sigma=0.01 / pi)
    return Statement(model, [{"in_size": 2, "out_size": 1}])


def schrodinger() -> Statement:
    def equation(h: Any) -> Any:
        u, v = h.component(0), h.component(1)
        n = u * u + v * v
        return ParamVecFunction.cat(
            [u.d_t() + v.laplacian("x") / 2.0 + n * v, v.d_t() - u.laplacian("x") / 2.0 - n * u]
        )

    model = _evolution(Segment1D((-5.0, 5.0), is_main_domain=True), pi / 2, equation, 2, None)
    model.add_initial_condition(
        ProjectionResidual,
        size=2,
        model_type="t_x",
        f_rhs=lambda x: jnp.concatenate([2 / jnp.cosh(x), 0 * x]),
    )
    periodic = {"embedding": "periodic", "embedding_axes": (1,), "periods": (10.0,)}
    return Statement(model, [{"in_size": 2, "out_size": 2, **periodic}])


def cavity() -> Statement:
    def lid(x: Any, normal: Any) -> Any:
        return jnp.array([4 * x[0] * (1 - x[0]) * jnp.isclose(x[1], 1), 0])

    square = Square2D([(0.0, 1.0), (0.0, 1.0)], is_main_domain=True)
    model = AbstractPhysicalModel(square)
    model.physical_residuals[square.get_label()] = NavierStokesResidual(square, nu=0.01)
    walls = _residual(
        DirichletResidual, lambda w: ParamVecFunction.cat([w.component(i) for i in (0, 1)])
    )
    model.add_on_every_boundary(walls, size=2, model_type="x", f_rhs=lid)
    return Statement(model, [{"in_size": 2, "out_size": 3}])


def poisson_discs() -> Statement:
    plate = Square2D([(-0.5, 0.5), (-0.5, 0.5)], is_main_domain=True)
    for number, (*centre, radius) in enumerate(problems.POISSON_DISCS):
        plate.add_hole(Disk2D(centre, radius, label_str=f"hole{number}"))
    model = LaplacianDirichletND(
        plate, f_bc_rhs=lambda x, normal: 1.0 * (abs(x).max(keepdims=True) > 0.45)
    )
    return Statement(model, [{"in_size": 2, "out_size": 1}])


def heat_five() -> Statement:
    def given(t: Any, x: Any, *_: Any) -> Any:
        return jnp.exp(x @ x / 2 + t)

    model = _evolution(
        BallND([0.0] * 5, 1.0, is_main_domain=True),
        1.0,
        lambda u: u.d_t() - u.laplacian("x") / 5.0,
        1,
        lambda t, x: -(x @ x) * given(t, x) / 5,
    )
    model.add_on_every_boundary(
        NeumannResidual, model_type="t_x", f_rhs=given, time_domain=(0.0, 1.0)
    )
    model.add_initial_condition(
        ProjectionResidual, model_type="t_x", f_rhs=lambda x: given(jnp.zeros(1), x)
    )
    return Statement(model, [{"in_size": 6, "out_size": 1}])


def heat_inverse() -> Statement:
    """The second network is a - 2, of x alone. The weights are those of DeepXDE's inverse demo."""

    def equation(u: Any, excess: Any) -> Any:
        drift = u.gradient("x").dot(excess.gradient("x"))
        return u.d_t() - (excess + 2.0) * u.laplacian("x") - drift

    square = Square2D([(-1.0, 1.0), (-1.0, 1.0)], is_main_domain=True)
    model = _evolution(
        square, 1.0, equation, 1, lambda t, x: problems.heat_source(x[0], x[1], t, jnp)
    )
    walls = _residual(DirichletResidual, lambda u, excess: excess)
    model.add_on_every_boundary(walls, model_type="t_x", time_domain=(0.0, 1.0))
    seen = {name: jnp.array(column)[:, None] for name, column in problems.heat_readings().items()}
    data = seen["t"], jnp.hstack([seen["x"], seen["y"]]), seen["u"]
    readings = _residual(residuals.DataResidual, lambda u, excess: u)
    model.add_data_residual("data", readings(size=1, model_type="t_x", data=data))
    return Statement(
        model,
        [{"in_size": 3, "out_size": 1}, {"in_size": 2, "out_size": 1}],
        {"pre_processing": [lambda t, x: jnp.concatenate([t, x]), lambda t, x: x]},
        {"interior": [1.0], "boundary": [100.0], "data": [1000.0]},
    )


STATEMENTS = {
    f.__name__: f for f in (burgers, schrodinger, cavity, poisson_discs, heat_five, heat_inverse)
}


class _Training:
    """The steps of `Projector.project`, one by one. Like it, this keeps the best weights."""

    def __init__(self, case: Case, recipe: str) -> None:
        self.case, self.recipe, self.clock, self.steps = case, recipe, Clock(case), 0
        (hidden, keywords), stated = RECIPES[recipe], STATEMENTS[case.name]()
        model, key = stated.model, jax.random.PRNGKey(0)
        kind, samplers = "x", [DomainSampler(model.main_domain)]
        if model.time_domain:
            kind, samplers = "t_x", [UniformTimeSampler(model.time_domain), *samplers]
        networks = [
            (
                MLP(hidden_sizes=hidden, key=jax.random.fold_in(key, number), **network),
                *(("vec", network["out_size"]) if network["out_size"] > 1 else ("scalar", None)),
            )
            for number, network in enumerate(stated.networks)
        ]
        space = ApproximationSpace(
            {"x": model.main_domain.dim}, networks, model_type=kind, **stated.options
        )
        sampler = TensorizedSampler(
            samplers,
            model_type=kind,
            bc="boundary" in model.physical_residuals,
            ic="ic interior" in model.physical_residuals,
            data_samplers=model.data_residuals,
        )
        weights = {"weights": stated.weights} if stated.weights else {}
        self._pinn = Projector(model, space, sampler, **keywords, **weights)
        # The default 1000 points of each kind, drawn anew for each step, and all the readings.
        self._step = self._pinn.build_one_step_optim(n_dl_colloc=len(problems.heat_readings()["u"]))
        self._evaluate = jax.jit(self._pinn.evaluator.evaluate_variables)
        self._state = strip_weak_types((space, key, self._pinn.optimizer))
        self._best, self._lowest = space, math.inf
        jax.block_until_ready(self._step(*self._step(*self._state)[1:]))  # Compiles.

    def _fields(self, at: Points) -> np.ndarray:
        x = np.column_stack([column for name, column in at.items() if name != "t"])
        t = [at.get("t", 0 * x[:, 0])[:, None]] if self._pinn.model.time_domain else []
        values = np.array(self._evaluate(self._best, *t, x))
        if "p" in self.case.fields:  # p(0, 0) = 0 is imposed exactly.
            values[:, 2] -= float(self._evaluate(self._best, 0 * x)[0, 2])
        return 2 + values[:, 1:] if self.case.fields == ("a",) else values

    def until(self, seconds: float) -> float:
        """Train until the clock shows `seconds`, and return the error."""
        with self.clock.running():
            while self.clock.seconds < seconds:
                losses, *state = jax.block_until_ready(self._step(*self._state))
                self._state, self.steps = tuple(state), self.steps + 1
                if (loss := float(losses["total"])) < self._lowest:
                    self._best, self._lowest = state[0], loss
                self.clock.glance(self._fields)
        return self.clock.note(self._fields)


def run(case: Case, budget: float) -> Record:
    """Train from seed 0 for `budget` CPU seconds."""
    trainings = [_Training(case, recipe) for recipe in RECIPES]
    trials = {training.recipe: training.until(TRIAL * budget) for training in trainings}
    chosen = min(trainings, key=lambda training: trials[training.recipe])
    chosen.until(budget)
    hidden, keywords = RECIPES[chosen.recipe]
    recipe = {"tutorial": chosen.recipe, "hidden": hidden, **keywords}
    header = {"budget": budget, "recipe": recipe, "trials": trials, "steps": {"eng": chosen.steps}}
    return chosen.clock.record(header | provenance("scimba", "jax"))
