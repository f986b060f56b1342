"""Whether a fit from rough guesses ends above SciPy's minimum from the same start, or below it."""

from __future__ import annotations

import math
from collections import Counter
from functools import partial

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

from benchmarks.problems.laboratory import MODELS, roughly_guessed
from benchmarks.problems.model import EQUAL_DEVIANCE, GuardedLSODA, Model
from benchmarks.resuming import kept
from benchmarks.rows import Values
from benchmarks.running import timed

VERDICTS = ("below", "equal", "above, with a warning", "above, silently")

_TOLERANCE = 1e-9  # Of LSODA, which copes wherever a rough guess makes a model stiff.
_DIFFERENCE_STEP = 1e-6  # Relative. Far above that tolerance, so that the Jacobian is accurate.


def with_scipy(model: Model, readings: pd.DataFrame) -> np.ndarray:
    """Return where `least_squares` ends, within the same bounds and in units of the guesses."""
    misfits, units = model.misfits(readings), np.abs(model.guesses)
    with np.errstate(all="ignore"):
        fit = least_squares(
            lambda scaled: np.concatenate(misfits(scaled * units, GuardedLSODA, _TOLERANCE)),
            model.guesses / units,
            bounds=model.bounds / units,
            diff_step=_DIFFERENCE_STEP,
        )
    return np.asarray(fit.x * units)


def verdict(ours: float, theirs: float, warned: bool) -> str:
    """Return one of `VERDICTS`, for our deviance and SciPy's."""
    below, equal, above_with_warning, above_silently = VERDICTS
    if ours < theirs - EQUAL_DEVIANCE:
        return below
    if ours <= theirs + EQUAL_DEVIANCE:
        return equal
    return above_with_warning if warned else above_silently


def one_fit(name: str, seed: int) -> Values:
    """Fit one data set both ways, and judge both end points with SciPy's integrator.

    Ours is `astray` if the true constants fit better, so that it cannot be the best minimum.
    """
    model, readings = roughly_guessed(name, seed)
    solution, seconds = timed(model.problem(readings))
    ends = {
        "ours": np.array([solution.parameters[constant] for constant in model.unknowns]),
        "scipy": with_scipy(model, readings),
        "truth": np.array(model.true),
    }
    deviances = {side: model.deviance(readings, end) for side, end in ends.items()}
    return {
        "verdict": verdict(deviances["ours"], deviances["scipy"], bool(solution.warnings)),
        "astray": deviances["ours"] > deviances["truth"] + EQUAL_DEVIANCE,
        "deviances": {side: d if math.isfinite(d) else None for side, d in deviances.items()},
        "warnings": list(solution.warnings),
        "seconds": seconds,
    }


def against_scipy(seeds: int = 10) -> Values:
    """Return each model's fits, and how many of them all have each verdict."""
    fits = {
        name: [kept(f"minima {name} {seed}", partial(one_fit, name, seed)) for seed in range(seeds)]
        for name in MODELS
    }
    counts = Counter(fit["verdict"] for runs in fits.values() for fit in runs)
    return {"fits": fits, "counts": {each: counts[each] for each in VERDICTS}}
