"""The recorded runs of the chapter "When does the norm help?": one setting changed at a time.

Runs that the chapter compares share a network, a grid, a budget and their seeds.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from kp_pinns import MLP, Norm, Problem
from kp_pinns.paper import experiments, helmholtz, stiff
from kp_pinns.paper.experiments import KP, L2, Method
from kp_pinns.paper.profile import Profile, Run, Setup
from kp_pinns.paper.samples import Samples
from kp_pinns.study.store import load_records, summarise

__all__ = ["PROFILE", "load_study", "noisy_observations", "stiff_reference"]

_SEEDS = 5
_NOISY_SEEDS = 10
_HELMHOLTZ = {
    "hidden": (12, 12),
    "points": 20,
    "length_scale": 0.5,
    "nugget": 0.01,
    "weight": 1.0,  # of the conditions and the observations, against the equation's 1
    "scale": False,  # so that the loss is exactly the paper's
    "optimizer": "gauss-newton",
    "iterations": 100,
}
_LBFGS = {"optimizer": "lbfgs", "iterations": 1000}
_STIFF = _HELMHOLTZ | {
    "hidden": (10, 10),
    "points": 50,
    "length_scale": 1.0,
    "scale": True,
    "iterations": 400,
}

_Cell = tuple[str, Method, dict[str, Any]]


def _helmholtz_cells() -> Iterator[_Cell]:
    for name, base in (("gn", _HELMHOLTZ), ("lbfgs", _HELMHOLTZ | _LBFGS)):
        for method in (L2, *KP):
            yield name, method, base
        # The kernel norm shifts weight to the edges by about the number of points on an axis.
        # These two runs give that shift to L2, and take it away from KP.
        for method, weight in ((L2, 20.0), (KP[0], 0.05)):
            yield f"{name}-weight={weight:g}", method, base | {"weight": weight}
        for length in (0.05, 5.0):
            yield f"{name}-length={length:g}", KP[0], base | {"length_scale": length}
        # At nu = 1/2 the kernel matrix of so few points has no eigenvalue as small as the nugget.
        for nugget in (0.0, 1.0):
            yield f"{name}-nugget={nugget:g}", KP[2], base | {"nugget": nugget}
    for points in (7, 10, 14):
        for method in (L2, KP[0]):
            yield f"gn-points={points}", method, _HELMHOLTZ | {"points": points}


def _stiff_cells() -> Iterator[_Cell]:
    for rate in (-50.0, -1000.0):
        for grid in ("even", "graded"):
            for method in (L2, KP[0]):
                yield f"{grid}-lam={rate:g}", method, _STIFF | {"lam": rate, "grid": grid}


def _noisy_cells() -> Iterator[_Cell]:
    # The equation is exact and the data are not, so the data get little weight.
    base = _STIFF | {"noise": 0.02, "guess": -1.0, "weight": 1e-3, "iterations": 80}
    for method, data_norm in ((L2, "l2"), (KP[0], "l2"), (KP[0], "kp")):
        yield f"data={data_norm}", method, base | {"data_norm": data_norm}


def runs() -> list[Run]:
    """Return every run of the study."""
    groups = (
        ("helmholtz", _helmholtz_cells(), _SEEDS),
        ("stiff", _stiff_cells(), _SEEDS),
        ("noisy", _noisy_cells(), _NOISY_SEEDS),
    )
    return [
        Run(equation, case, method, seed, settings)
        for equation, cells, seeds in groups
        for case, method, settings in cells
        for seed in range(seeds)
    ]


def _graded(count: int, rate: float) -> np.ndarray:
    """Return times whose spacing grows geometrically from a fraction of 1 / |rate|."""
    end = stiff.DOMAIN["t"][1]
    return np.clip(np.expm1(np.linspace(0, np.log1p(-rate * end), count)) / -rate, 0, end)


def _stiff_solution(t: np.ndarray, rate: float) -> Samples:
    u = (stiff.START + 1 / (1 + rate)) * np.exp(rate * t) - np.exp(-t) / (1 + rate)
    return Samples({"t": t}, {"u": u})


def stiff_reference(rate: float) -> Samples:
    """Return the Stiff equation's solution for lam = `rate`, on times that resolve its drop."""
    return _stiff_solution(_graded(1000, rate), rate)


def noisy_observations(count: int, noise: float, seed: int) -> Samples:
    """Return the Stiff equation's solution at even times, plus independent Gaussian noise."""
    exact = _stiff_solution(np.linspace(*stiff.DOMAIN["t"], count), stiff.LAMBDA)
    errors = np.random.default_rng(seed).normal(scale=noise, size=count)
    return Samples(exact.axes, {"u": exact.values["u"] + errors})


def prepare(run: Run) -> Setup:
    """Return the problem, the options of `solve` and the score of one run."""
    given = run.settings
    norm = Norm(run.method.name, run.method.nu, given["length_scale"], given["nugget"])
    options = {
        "norm": norm,
        "optimizer": given["optimizer"],
        "max_iterations": given["iterations"],
        "network": MLP(tuple(given["hidden"])),
        "points": given["points"],
        "weights": {"equation": 1.0}
        | dict.fromkeys(("conditions", "observations"), given["weight"]),
        "scale": given["scale"],
        "adapt": False,
    }
    if run.equation == "helmholtz":
        known = helmholtz.reference().thinned(x=100, y=120)
        return Setup(helmholtz.forward(), options, known.errors)
    if run.equation == "stiff":
        if given["grid"] == "graded":
            options["points"] = {"t": _graded(given["points"], given["lam"])}
        usual, rate = stiff.forward(), {"lam": given["lam"]}
        problem = Problem(
            usual.domain, usual.equation, usual.conditions, rate, derived=usual.derived
        )
        return Setup(problem, options, stiff_reference(given["lam"]).errors)
    options["observation_norm"] = norm if given["data_norm"] == "kp" else "l2"
    observed = noisy_observations(given["points"], given["noise"], run.seed)
    score = partial(experiments.score, "stiff", stiff.reference())
    return Setup(stiff.inverse(observed, given["guess"]), options, score)


PROFILE = Profile("choosing", runs, prepare)


def load_study() -> pd.DataFrame:
    """Return one row per recorded run, with its settings and its scores."""
    records = load_records(PROFILE.name)
    settings = pd.DataFrame([record.run.settings for record in records])
    return summarise(records).join(settings.rename(columns={"iterations": "budget"}))
