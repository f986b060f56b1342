"""What a trained network is held against: the true fields at points that it never saw."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from kp_pinns.pinn import Model
from kp_pinns.problem import Problem, constants, evaluate
from kp_pinns.solution import Solution, SolutionWarning, report_of
from kp_pinns.solver import solve

TEST_POINTS = 4096  # Their sampling error in a relative L2 error is a few per cent.
MARGIN = 10  # A truth ranks errors that are at least so many times its own.
WORST_TRUTH = 1e-2  # Past this it could rank no network that had learnt anything.
# Far below what a network reaches under Adam or L-BFGS, and far quicker than the solver's best.
TRUTH_TOLERANCE = 1e-6
_REMEDY = "Pass an exact solution as `truth`, or a better Solution from solve(problem, ...)."


@dataclass(frozen=True)
class Truth:
    """The fields' `values`, (fields, N), at `points`, and their estimated relative `error`."""

    points: np.ndarray
    values: np.ndarray
    error: float
    warnings: tuple[str, ...] = ()

    def error_of(self, model: Model, weights: np.ndarray) -> float:
        """Return the largest of the fields' relative L2 errors."""
        found = model.network_jets(weights, self.points, [(0,) * self.points.shape[1]])[:, 0]
        sizes = np.linalg.norm(self.values, axis=1)
        # A field that is zero to within the truth's accuracy is measured against the largest.
        sizes = np.where(sizes > max(self.error, 1e-12) * sizes.max(), sizes, sizes.max())
        return float((np.linalg.norm(found - self.values, axis=1) / sizes).max())

    def doubts(self, least_error: float) -> list[str]:
        """Return the truth's own doubts, and an objection if networks came too close to it."""
        inherited = [f"Of the truth: {doubt}" for doubt in self.warnings]
        if MARGIN * self.error <= least_error:
            return inherited
        return [
            *inherited,
            f"The truth is not accurate enough to rank the losses: its estimated error is "
            f"{self.error:.1e}, and a network's is {least_error:.1e}. {_REMEDY}",
        ]


def make_truth(problem: Problem, truth: Any, progress: bool | None) -> Truth:
    """Return the truth from a function, from a `Solution`, or else from `solve`."""
    points = problem.stated.geometry.region.sample(TEST_POINTS, np.random.default_rng(0))
    if truth is None:
        with warnings.catch_warnings(action="ignore", category=SolutionWarning):
            truth = solve(problem, tolerance=TRUTH_TOLERANCE, progress=progress)
        if truth.status == "interrupted":
            raise KeyboardInterrupt
    if isinstance(truth, Solution):
        values, error = _from_solution(problem, truth, points)
        # Whether its accuracy will do is judged here, against the networks' errors.
        doubts = tuple(doubt for doubt in truth.warnings if not doubt.startswith("The tolerance"))
    elif callable(truth):
        values, error, doubts = _from_function(problem, truth, points), 0.0, ()
    else:
        raise ValueError(f"truth must be a function or a Solution, not {type(truth).__name__}.")
    if not np.isfinite(values).all():
        place = zip(problem.domain, points[np.isfinite(values).all(axis=0).argmin()], strict=True)
        raise ValueError(f"the truth is not finite at {', '.join(f'{n}={x:g}' for n, x in place)}.")
    if not values.any():
        raise ValueError("the truth is zero everywhere, so there is no relative error to compare.")
    return Truth(points, values, error, doubts)


def _from_solution(
    problem: Problem, solution: Solution, points: np.ndarray
) -> tuple[np.ndarray, float]:
    model = report_of(solution).predictor.model
    model.check_matches(problem)
    if model.domain != problem.domain:
        raise ValueError(f"the truth was solved on {model.domain}, not on {problem.domain}.")
    error = float(np.max(list(solution.error_estimate.values())))
    if math.isnan(error) or error > WORST_TRUTH:
        found = (
            "has no estimate of its error" if math.isnan(error) else f"is off by about {error:.1e}"
        )
        said = "".join(f" {doubt}" for doubt in solution.warnings)
        raise ValueError(f"the truth {found}, so it cannot rank the losses.{said} {_REMEDY}")
    coordinates = dict(zip(problem.domain, points.T, strict=True))
    return np.array([solution.predict(name, **coordinates) for name in problem.fields]), error


def _from_function(problem: Problem, function: Any, points: np.ndarray) -> np.ndarray:
    formula = problem.stated.names.formula(function, "truth")
    if formula.derivatives or formula.parameters & problem.stated.unknowns.keys():
        raise ValueError("truth may ask only for coordinates and known parameters.")
    known = {
        name: torch.tensor(value, dtype=torch.float64)
        for name, value in problem.stated.constants.items()
        if name not in problem.stated.unknowns
    }
    arguments = known | problem.stated.geometry.columns(formula, points, None)
    arguments |= constants(formula, arguments, set())
    values = evaluate(formula, arguments, len(points)).numpy(force=True)
    if len(values) != len(problem.fields):
        raise ValueError(
            f"truth returns {len(values)} value(s) for the fields {', '.join(problem.fields)}. "
            "Return a tuple with one for each."
        )
    return values
