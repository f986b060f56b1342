"""The four experiments side by side: their tables' rows, their test sets, and a run's score."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from kp_pinns import Problem
from kp_pinns.paper import helmholtz, lqg, navier_stokes, stiff
from kp_pinns.paper.samples import Samples, Trained


class Method(NamedTuple):
    """A row of a table: a norm's name, with its smoothness or order."""

    name: str
    nu: float | None = None

    @property
    def label(self) -> str:
        """The name in prose and in figures."""
        if self.name == "l2":
            return "L2"
        if self.name == "sobolev":
            return f"Sobolev {self.nu:g}"
        return f"{self.name.upper()} {2 * (self.nu or 0):g}/2"


KP, RKHS = ([Method(name, nu) for nu in (0.5, 1.5, 2.5)] for name in ("kp", "rkhs"))
SOBOLEV = [Method("sobolev", order) for order in (1.0, 2.0, 3.0)]
L2 = Method("l2")


@dataclass(frozen=True)
class Experiment:
    """An equation as the paper tabulates it. `unknown` is what its `inverse` problem estimates."""

    title: str
    table: int
    unknown: str
    symbol: str
    true_value: float
    inverse: Callable[[Samples, float], Problem]
    methods: tuple[Method, ...] = (*KP, L2, *RKHS, *SOBOLEV)


EXPERIMENTS = {
    "stiff": Experiment("Stiff", 2, "lam", "λ", stiff.LAMBDA, stiff.inverse),
    "helmholtz": Experiment("Helmholtz", 3, "k", "k", helmholtz.K, helmholtz.inverse),
    "lqg": Experiment("LQG", 4, "mu", "μ", lqg.MU, lqg.inverse),
    "navier_stokes": Experiment(
        "Navier–Stokes", 5, "mu", "μ", navier_stokes.MU, navier_stokes.inverse, (KP[0], L2, RKHS[0])
    ),
}


def reference(equation: str, flow: str = "wake") -> Samples:
    """Return the paper's test set. Only Navier-Stokes has a choice of `flow`."""
    if equation == "navier_stokes":
        return navier_stokes.reference(flow)
    return {"stiff": stiff, "helmholtz": helmholtz, "lqg": lqg}[equation].reference()


def score(equation: str, known: Samples, trained: Trained) -> dict[str, float]:
    """Return "error" and "max_error" against `known`, and the estimated "parameter", if any."""
    scores = known.errors(trained)
    estimate = trained.parameters.get(EXPERIMENTS[equation].unknown)
    if estimate is not None:
        scores["parameter"] = abs(estimate) if equation == "helmholtz" else estimate
    return scores


def sides(known: Samples) -> list[Samples]:
    """Return the four faces of a grid in x, y and t that lie at the ends of x and of y."""
    return [known.take(**{name: [end]}) for name in ("x", "y") for end in (0, -1)]
