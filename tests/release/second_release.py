"""The calls behind the samples in tests/data/754785b, which that released commit wrote.

Never change a call or regenerate a sample. `values.json` holds what `answers` gave at that commit.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import torch

from kp_pinns import (
    MLP,
    Box,
    Condition,
    Continuous,
    DataFile,
    Measurements,
    Piecewise,
    Problem,
    Unknown,
    UnknownFunction,
)

SAMPLES = Path(__file__).parents[1] / "data" / "754785b"
S = np.linspace(0.05, 0.95, 7)
NOISE = np.random.default_rng(0).normal(size=30)
ENDS = [Condition(lambda u: u, x=0), Condition(lambda u: u - 1, x=1)]


def wall():
    """Two layers with conductivities 1 and 4: u = 1.6 x, and then 0.6 + 0.4 x."""
    layer = Box(x=(0, 0.5))
    return Problem(
        {"x": (0, 1)},
        lambda u_xx: u_xx,
        [*ENDS, Continuous(lambda u, u_n, k: (u, k * u_n), layer)],
        {"k": Piecewise({layer: 1.0}, otherwise=4.0)},
    )


def rate():
    """u' = f, with u = sin 2t."""
    t = np.linspace(0, 1, len(NOISE))
    return Problem(
        {"t": (0, 1)},
        lambda u_t, f: u_t - f,
        [Condition(lambda u: u, t=0)],
        {"f": UnknownFunction("t")},
        Measurements({"t": t, "u": np.sin(2 * t) + 0.002 * NOISE}, sigma=0.002),
    )


def dated():
    """u = exp(-0.7 t), with t in days from 1 March 2024."""
    hours = np.arange(len(NOISE)) * 3 / 4
    dates = pd.Timestamp("2024-03-01") + pd.to_timedelta(hours, unit="h")
    log = pd.DataFrame({"t": dates, "u": np.exp(-0.7 * hours / 24) + 0.002 * NOISE})
    return Problem(
        {"t": (0, 1)},
        lambda u, u_t, k: u_t + k * u,
        [Condition(lambda u: u - 1, t=0)],
        {"k": Unknown(2, lower=0)},
        DataFile(log, origin="2024-03-01", unit="days"),
    )


def ringing():
    """u = cos 30t, which takes several slabs."""
    start = Condition(lambda u, u_t: (u - 1, u_t), t=0)
    return Problem({"t": (0, 1)}, lambda u, u_tt: u_tt + 900 * u, [start])


def family():
    """u = exp(-(a + b + c + d) t / 4)."""
    return Problem(
        dict.fromkeys("abcdt", (0, 1)),
        lambda u, u_t, a, b, c, d: u_t + (a + b + c + d) / 4 * u,
        [Condition(lambda u: u - torch.ones_like(u), t=0)],
    )


# Each sample's problem, its options, and where it is asked.
CALLS = {
    "materials": (wall, {}, {"x": S}),
    "function": (rate, {}, {"t": S}),
    "dated": (dated, {}, {"t": S}),
    "slabs": (ringing, {}, {"t": S}),
    "five_coordinates": (
        family,
        {"tolerance": 1e-3, "network": MLP((6,)), "points": 200},
        {"a": S, "b": S[::-1], "c": 0.3, "d": 0.8, "t": S},
    ),
}


def answers(solution, where):
    """Return the numbers that a user could read from a solution."""
    found = {
        "u": solution.predict("u", **where),
        "slope": solution.predict(f"u_{list(where)[-1]}", **where),
        "estimate": list(solution.error_estimate.values()),
        "parameters": list(solution.parameters.values()),
        "standard errors": list(solution.standard_errors.values()),
        "correlations": solution.correlations,
        "history": solution.history.tail(1),
    }
    if "fitted" in str(solution):
        found["band"] = solution.band("u", **where)
    if "unknown function" in str(solution):
        found |= {"f": solution.predict("f", **where), "its band": solution.band("f", **where)}
    return {name: np.ravel(np.array(values, float)).tolist() for name, values in found.items()}
