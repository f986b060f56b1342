"""The profile `beyond`: how accurate these problems can be made, in minutes on one core.

KP and L2 share every setting and seed. A budget counts iterations, and no run may take more than
five minutes. Settings that are not listed are the defaults of `solve`.
"""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from kp_pinns import MLP, Norm, Problem
from kp_pinns.paper import burgers, helmholtz, lqg_plane, navier_stokes, stiff
from kp_pinns.paper.experiments import EXPERIMENTS, KP, L2, reference, score, sides
from kp_pinns.paper.profile import Profile, Run, Setup
from kp_pinns.paper.samples import Samples, Trained

SEEDS = (0, 1, 2)
MAX_SECONDS = 300.0

# The keys are those of the profile `fast`. Inverse problems see the paper's amount of data.
_WAKE: dict[str, Any] = {"flow": "wake", "hidden": [16] * 4, "adapt": False}
_FROM_SIDES = _WAKE | {
    "grid": [32, 24, 9],
    "initial": [40, 25],
    "sides": [25, 8],
    "weights": {"equation": 0.01},
    "iterations": 200,
}
_SETTINGS: dict[tuple[str, str], dict[str, Any]] = {
    ("stiff", "forward"): {"iterations": 400},
    ("stiff", "inverse"): {"observed": [50], "guess": 0.5, "iterations": 400},
    ("burgers", "forward"): {"iterations": 520},
    ("helmholtz", "forward"): {"iterations": 340},
    ("helmholtz", "inverse"): {
        "hidden": [20, 20, 20],
        "grid": [30, 30],
        "observed": [30, 30],
        "guess": 0.5,
        "iterations": 500,
    },
    ("lqg", "inverse"): {"observed": [10, 10, 10], "guess": 0.5, "iterations": 150},
    ("lqg", "plane"): {"hidden": [14] * 4, "grid": [27, 27, 11], "adapt": False, "iterations": 250},
    ("navier_stokes", "inverse"): _WAKE
    | {
        "grid": [32, 22, 7],
        "observed": [10, 10, 10],
        "guess": 0.05,
        "weights": {"equation": 0.001},
        "iterations": 180,
    },
    ("navier_stokes", "retimed"): _FROM_SIDES,
    ("navier_stokes", "forward_sides"): _FROM_SIDES,
}


def runs() -> list[Run]:
    """Return KP with nu = 1/2 and L2 on each problem, seed by seed."""
    return [
        Run(equation, case, method, seed, settings)
        for seed in SEEDS
        for method in (KP[0], L2)
        for (equation, case), settings in _SETTINGS.items()
    ]


def _problem(run: Run, known: Samples) -> Problem:
    settings = run.settings
    if run.case == "inverse":
        observed = known.thinned(**dict(zip(known.axes, settings["observed"], strict=True)))
        return EXPERIMENTS[run.equation].inverse(observed, settings["guess"])
    if run.equation == "navier_stokes":
        flow = navier_stokes.velocity("wake")
        flow = navier_stokes.retimed(flow) if run.case == "retimed" else flow
        (nx, ny), (along, times) = settings["initial"], settings["sides"]
        faces = sides(flow.thinned(x=along, y=along, t=times))
        return navier_stokes.forward(flow.take(t=[0]).thinned(x=nx, y=ny), faces)
    stated = {"stiff": stiff, "helmholtz": helmholtz, "burgers": burgers, "lqg": lqg_plane}
    return stated[run.equation].forward()


def _score(run: Run, known: Samples, trained: Trained) -> dict[str, float]:
    if run.case == "inverse":
        return score(run.equation, known, trained)
    return known.errors(lqg_plane.OnThePlane(trained) if run.case == "plane" else trained)


def prepare(run: Run) -> Setup:
    """Return the problem, the points and the budget of a run."""
    settings = run.settings
    known = burgers.reference() if run.equation == "burgers" else reference(run.equation)
    problem = _problem(run, known)
    points = dict(zip(problem.domain, settings.get("grid", []), strict=False))
    if run.case == "plane":  # Even in the angles, and closest where the solution starts.
        points = {name: np.linspace(*problem.domain[name], n) for name, n in points.items()}
        points["t"] = 1 - points["t"] ** 2
    options = {
        "network": MLP(settings["hidden"]) if "hidden" in settings else None,
        "max_iterations": settings["iterations"],
        "norm": Norm(*run.method),
        "points": points,
        "weights": settings.get("weights"),
        "adapt": settings.get("adapt", True),
    }
    per_axis = round(10_000 ** (1 / len(known.axes)))
    coarse = known.thinned(**dict.fromkeys(known.axes, per_axis))
    scores = partial(_score, run, known), partial(_score, run, coarse)
    return Setup(problem, options, *scores, max_cpu_seconds=MAX_SECONDS)


PROFILE = Profile("beyond", runs, prepare)
