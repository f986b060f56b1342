"""Fifteen fits of ordinary equations, beside SciPy's `least_squares` around `solve_ivp`."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

from benchmarks.problems.model import EQUAL_DEVIANCE, EXACT, Model
from benchmarks.problems.regressions import REGRESSIONS, measured, simulated
from benchmarks.resuming import kept
from benchmarks.rows import Values
from benchmarks.running import quietly
from kp_pinns.study.stopwatch import interleaved

_INTEGRATORS = ("RK45", "DOP853", "LSODA")
_TOLERANCES = tuple(10.0**-digits for digits in range(3, 11))
_DESCENT_TOLERANCES = (1e-8, 1e-12)  # The default `ftol`, and one for when that stops too soon.
_REFERENCE_TOLERANCE = 1e-14  # Of the reference's descent: rounding.
# A stiff model's reference is judged by its deviance alone, and a finer descent crawls for minutes
# along its flat valley. The step of the differences is far above the integrator's tolerance.
_STIFF_RTOL, _STIFF_FTOL, _STIFF_DIFFERENCE_STEP = 1e-9, 1e-8, 1e-5

# The bar: too little to show in a printed result.
_ESTIMATE_BAR = 0.05  # In standard errors.
_ERROR_BAR = 0.02  # A share of a standard error.
_LEAST_EXCESS = 1e-6  # Of deviance: a thousandth of a standard error. Less is the judge's noise.
# With several noise levels the bar is so many times wider, for both sides. The reference takes the
# likeliest levels, and `solve` allows in each for the freedom that the fit has used up.
_SEVERAL_LEVELS = 5

_SETTLED_LEVELS = 1e-3  # Reweighting ends when the noise levels' ratios move by less than this.
_MOST_REWEIGHTINGS = 30  # Only a guard: each round gains about a digit.


class Estimates(NamedTuple):
    """The constants, their standard errors, and the deviance by SciPy's integrator, on demand."""

    values: np.ndarray
    errors: np.ndarray
    deviance: Callable[[], float]


class Setting(NamedTuple):
    """One way to run SciPy."""

    method: str
    rtol: float
    ftol: float

    def __str__(self) -> str:
        return f"{self.method}, rtol {self.rtol:g}, ftol {self.ftol:g}"


def _estimates(model: Model, readings: pd.DataFrame, values: Any, errors: Any) -> Estimates:
    deviance = cache(partial(model.deviance, readings, values))
    return Estimates(np.asarray(values), np.asarray(errors), deviance)


def with_scipy(
    model: Model, readings: pd.DataFrame, start: np.ndarray, setting: Setting, **options: Any
) -> Estimates:
    """Fit the constants in units of their guesses, or else their logarithms.

    With several noise levels, each quantity is weighed by its misfit until the weights settle.
    """
    misfits, units = model.misfits(readings), np.abs(model.guesses)

    def variables(constants: np.ndarray) -> np.ndarray:
        return np.log(constants) if model.spans_decades else constants / units

    def constants(variables: np.ndarray) -> np.ndarray:
        return np.exp(variables) if model.spans_decades else variables * units

    def weighed(variables: np.ndarray, levels: np.ndarray) -> np.ndarray:
        groups = misfits(constants(variables), setting.method, setting.rtol)
        return (np.array(groups) / levels[:, None]).ravel()

    point, bounds = variables(start), variables(model.bounds)
    levels = np.ones(model.noise_levels)
    for _ in range(_MOST_REWEIGHTINGS):
        with np.errstate(all="ignore"):
            fit = least_squares(
                weighed, point, bounds=bounds, ftol=setting.ftol, args=(levels,), **options
            )
        point, changes = fit.x, np.sqrt(np.mean(fit.fun.reshape(len(levels), -1) ** 2, axis=1))
        if np.allclose(changes, changes[0], rtol=_SETTLED_LEVELS, atol=0):
            break
        levels = levels * changes
    variance = 2 * fit.cost / (len(fit.fun) - len(point))
    slopes = constants(point) if model.spans_decades else units
    errors = slopes * np.sqrt(variance * np.sum(np.linalg.pinv(fit.jac) ** 2, axis=1))
    return _estimates(model, readings, constants(point), errors)


def reference(model: Model, readings: pd.DataFrame) -> Estimates:
    """Return the least-squares fit on the equation solved tightly, from the true constants.

    Measured readings may have a better minimum that the guesses lead to. That one then counts.
    """
    start = np.array(model.true, float)
    if model.stiff:
        setting = Setting(model.exact_integrator, _STIFF_RTOL, _STIFF_FTOL)
        return with_scipy(
            model, readings, start, setting, x_scale="jac", diff_step=_STIFF_DIFFERENCE_STEP
        )
    setting = Setting(model.exact_integrator, EXACT, _REFERENCE_TOLERANCE)
    descend = partial(with_scipy, setting=setting, jac="3-point", xtol=_REFERENCE_TOLERANCE)
    near, guessed = descend(model, readings, start), descend(model, readings, model.guesses)
    return guessed if guessed.deviance() < near.deviance() - EQUAL_DEVIANCE else near


def ours(model: Model, readings: pd.DataFrame) -> Estimates:
    """State the problem, and solve it with the defaults."""
    solution = quietly(model.problem(readings))
    values = [solution.parameters[name] for name in model.unknowns]
    errors = [solution.standard_errors[name] for name in model.unknowns]
    return _estimates(model, readings, values, errors)


def miss(model: Model, found: Estimates, right: Estimates) -> float:
    """Return 1 for an estimate that is 0.05 standard errors off, or a standard error that is 2 %.

    Where the fit is told its noise, only the estimates count. Where a bound may hold it, only the
    deviance does, and 1 is an excess of 0.01.
    """
    width = _SEVERAL_LEVELS if model.noise_levels > 1 else 1
    if model.on_bound:
        excess = max(found.deviance() - right.deviance(), _LEAST_EXCESS)
        return excess / (width * EQUAL_DEVIANCE)
    misses = [np.abs(found.values - right.values) / (_ESTIMATE_BAR * right.errors)]
    if model.sigma is None:
        misses.append(np.abs(found.errors / right.errors - 1) / _ERROR_BAR)
    return float(np.max(misses)) / width


def _loosest(model: Model, suffices: Callable[[Setting], bool]) -> Iterator[Setting]:
    """Yield each of SciPy's integrators at the loosest tolerances that suffice, if any do."""
    for method in ("LSODA",) if model.stiff else _INTEGRATORS:
        pairs = itertools.product(_DESCENT_TOLERANCES, _TOLERANCES)
        settings = (Setting(method, rtol, ftol) for ftol, rtol in pairs)
        yield from itertools.islice(filter(suffices, settings), 1)


def race(model: Model, readings: pd.DataFrame, rounds: int) -> Values:
    """Time one fit against the fastest rival within the bar, and the fastest as accurate as it.

    A rival that falls short of that is timed at the best that it reaches, and `reached` is false.
    """
    right, rival = reference(model, readings), partial(with_scipy, model, readings, model.guesses)
    misses: dict[Setting, float] = {}

    def is_within(bar: float, setting: Setting) -> bool:
        if setting not in misses:
            misses[setting] = miss(model, rival(setting), right)
        return misses[setting] <= bar

    result: Values = {"miss": miss(model, ours(model, readings), right)}
    kinds = {}
    for kind, bar in (("loose", 1.0), ("same", result["miss"])):
        kinds[kind] = list(_loosest(model, partial(is_within, bar)))
        result[kind] = {"reached": bool(kinds[kind])}
        if not kinds[kind]:
            least = min(misses.values())
            # In another minimum, it need only come within the bar of that one.
            nearest = least + 1 if least > 1 else least
            kinds[kind] = list(_loosest(model, partial(is_within, nearest)))
    ways = {str(each): partial(rival, each) for each in kinds["loose"] + kinds["same"]}
    seconds = interleaved(ways | {"ours": partial(ours, model, readings)}, rounds)
    for kind, settings in kinds.items():
        fastest = min(settings, key=lambda setting: seconds[str(setting)])
        result[kind] |= {
            "rival": str(fastest),
            "seconds": seconds[str(fastest)],
            "miss": misses[fastest],
        }
    return result | {"ours": seconds["ours"]}


def against_scipy(rounds: int = 3) -> Values:
    """Race the fits on simulated readings, and on the measured ones if they are at hand."""
    results: Values = {}
    for kind, source in (("simulated", simulated), ("measured", measured)):
        for name in REGRESSIONS:
            if case := source(name):
                run = partial(race, *case, rounds)
                results.setdefault(kind, {})[name] = kept(f"fits {kind} {name}", run)
    return results
