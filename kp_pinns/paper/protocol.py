"""The profile `paper`: Tables 2 to 5 under the settings of the authors' scripts.

The scripts train the KP method only. The baselines here share everything with it but the norm: a
seed gives every method the same points, the same initial weights and the same starting guess.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from kp_pinns import LBFGS, MLP, Norm
from kp_pinns.paper import helmholtz, lqg, navier_stokes, stiff
from kp_pinns.paper.experiments import EXPERIMENTS, KP, L2, Method, reference, score
from kp_pinns.paper.profile import Profile, Run, Setup
from kp_pinns.paper.samples import Samples

RUNS = {"stiff": 3, "helmholtz": 5, "lqg": 3, "navier_stokes": 3}

_SHARED = {
    "hidden": [20] * 6,
    "iterations": 10_000,
    "history": 100,
    "change_tolerance": sys.float_info.epsilon,
    "nugget": 0.01,
}
_BY_EQUATION: dict[str, dict[str, Any]] = {
    "stiff": {"iterations": 500, "history": 50, "gradient_tolerance": 1e-5},
    "helmholtz": {"gradient_tolerance": 1e-5},
    "lqg": {"gradient_tolerance": 1e-8},
    "navier_stokes": {"gradient_tolerance": 1e-8, "flow": "wake"},
}
# theta is the kernel's rate. grid holds the equation's residual, and observed the observations.
_BY_CASE: dict[tuple[str, str], dict[str, Any]] = {
    ("stiff", "forward"): {"theta": 1, "grid": [50]},
    ("stiff", "inverse"): {"theta": 1, "grid": [50], "observed": [50]},
    ("helmholtz", "forward"): {"theta": 10, "grid": [100, 100], "boundary": 100},
    ("helmholtz", "inverse"): {"theta": 2, "grid": [30, 30], "observed": [30, 30]},
    ("lqg", "forward"): {"theta": 2, "grid": [30, 20, 10], "terminal": [50, 40]},
    ("lqg", "inverse"): {"theta": 2, "grid": [10, 10, 10], "observed": [10, 10, 10]},
    ("navier_stokes", "forward"): {"theta": 2, "grid": [30, 20, 10]},
    ("navier_stokes", "inverse"): {"theta": 2, "grid": [10, 10, 10], "observed": [10, 10, 10]},
}
# Our departure: these cut the Sobolev runs of orders 1, 2 and 3 to about the cost of a KP run.
_SOBOLEV: dict[tuple[str, str], list[dict[str, Any]]] = {
    ("helmholtz", "forward"): [{"grid": [58, 58]}, {"grid": [38, 38]}, {"grid": [27, 27]}],
    ("helmholtz", "inverse"): [{"grid": [17, 17]}, {"grid": [11, 11]}, {"grid": [8, 8]}],
    ("lqg", "forward"): [
        {"grid": [12, 10, 6], "terminal": [25, 20]},
        {"grid": [7, 6, 4], "terminal": [15, 12]},
        {"grid": [6, 5, 3], "terminal": [12, 10], "iterations": 5000},
    ],
    ("lqg", "inverse"): [
        {"grid": [5, 5, 5]},
        {"grid": [4, 4, 4], "iterations": 4500},
        {"grid": [3, 3, 3], "iterations": 3000},
    ],
}


def _settings(equation: str, case: str, method: Method) -> dict[str, Any]:
    settings = _SHARED | _BY_EQUATION[equation] | _BY_CASE[equation, case]
    if method.name == "sobolev" and (equation, case) in _SOBOLEV:
        settings |= _SOBOLEV[equation, case][int(method.nu or 1) - 1] | {"reduced": True}
    return settings


def _urgency(run: Run) -> tuple[int, ...]:
    """Within each step, first fill every cell, then add the seeds on which most verdicts rest."""
    need = {"kp": 0, "l2": 0, "rkhs": 1, "sobolev": 2}[run.method.name]
    if run.equation == "stiff":
        return (0,)
    if run.case == "inverse":
        return (1, 0) if run.seed == 0 else (1, 1, run.seed > 2, need, run.seed)
    if run.seed == 0:
        return 2, need
    return 3, run.method not in (KP[0], L2), run.seed


def runs() -> list[Run]:
    """Return Stiff, the inverse problems, one run of each forward cell, and then the rest."""
    every = [
        Run(equation, case, method, seed, _settings(equation, case, method))
        for equation, case in _BY_CASE
        for method in EXPERIMENTS[equation].methods
        for seed in range(RUNS[equation])
    ]
    return sorted(every, key=_urgency)


def _subgrid(known: Samples, sizes: Sequence[int], seed: Sequence[int]) -> Samples:
    """Take a sorted random subset of the leading axes. A seed's smaller grids lie in its larger."""
    random = np.random.default_rng(seed)
    orders = {name: random.permutation(len(axis)) for name, axis in known.axes.items()}
    pairs = zip(orders, sizes, strict=False)
    return known.take(**{n: np.sort(orders[n][:size]) for n, size in pairs})


def _edge_points(
    axes: Mapping[str, np.ndarray], count: int, seed: Sequence[int]
) -> list[dict[str, np.ndarray]]:
    """Draw `count` of the test grid's boundary nodes, and return them edge by edge."""
    along = ["y" if fixed == "x" else "x" for fixed, _ in helmholtz.EDGES]
    sizes = [len(axes[name]) for name in along]
    drawn = np.random.default_rng(seed).permutation(sum(sizes)) < count
    masks = np.split(drawn, np.cumsum(sizes)[:-1])
    return [{name: axes[name][mask]} for name, mask in zip(along, masks, strict=True)]


def prepare(run: Run) -> Setup:
    """Return the problem, the points and the optimiser of a run."""
    settings, (method, nu) = run.settings, run.method
    known = reference(run.equation, settings.get("flow", "wake"))
    # Streams of their own, apart from the one from which `solve` draws the weights.
    for_grid, for_conditions, for_guess = ([run.seed, stream] for stream in (1, 2, 3))
    kernel = method in ("kp", "rkhs")
    length_scale = math.sqrt(2 * nu) / settings["theta"] if kernel and nu else None
    norm = Norm(method, nu, length_scale, settings["nugget"])
    options: dict[str, Any] = {
        "network": MLP(settings["hidden"], init="pytorch"),
        "optimizer": LBFGS(
            settings["history"], settings["gradient_tolerance"], settings["change_tolerance"]
        ),
        "max_iterations": settings["iterations"],
        "norm": norm,
        "observation_norm": norm if kernel else "l2",
        "points": dict(_subgrid(known, settings["grid"], for_grid).axes),
        "scale": False,
        "adapt": False,
    }
    if run.case == "inverse":
        observed = _subgrid(known, settings["observed"], for_grid)
        guess = np.random.default_rng(for_guess).uniform()
        problem = EXPERIMENTS[run.equation].inverse(observed, guess)
    elif run.equation == "stiff":
        problem = stiff.forward()
    elif run.equation == "helmholtz":
        problem = helmholtz.forward()
        options["condition_points"] = _edge_points(known.axes, settings["boundary"], for_conditions)
    elif run.equation == "lqg":
        problem = lqg.forward()
        terminal = _subgrid(known, settings["terminal"], for_conditions).axes
        options["condition_points"] = [{"x": terminal["x"], "y": terminal["y"]}]
    else:
        problem = navier_stokes.forward(navier_stokes.velocity(settings["flow"]).take(t=[0]))
    return Setup(problem, options, partial(score, run.equation, known))


PROFILE = Profile("paper", runs, prepare)
