"""Whether each tuned rule of the spectral solver does better than its textbook form.

Work is the solver's own count of multiply-adds, so the figures do not depend on a clock.
"""

from __future__ import annotations

import math
import statistics
import sys
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from functools import cache
from unittest.mock import patch

import numpy as np
import torch

from benchmarks.problems import further_odes, further_pdes, reported
from benchmarks.problems.case import Case, gauss_rule, on_arrays
from benchmarks.rows import Values
from benchmarks.running import quietly
from kp_pinns import Box, Condition, Problem, Solution
from kp_pinns.control import WorkMeter
from kp_pinns.spectral.accuracy import ToleranceControl
from kp_pinns.spectral.indicators import Solved
from kp_pinns.spectral.newton import Effort, Move, Progress, next_move
from kp_pinns.spectral.settings import FINEST_TOLERANCE

Replacements = Mapping[str, object]
"""What stands in for each of some names in `kp_pinns.spectral`."""
Problems = Mapping[Callable[[], Case], float]
"""What makes each problem, and its tolerance."""


def _trough(depth: float) -> Case:
    start = Condition(lambda u: u - 1, t=0)
    problem = Problem({"t": (0, 2)}, lambda u, u_t, t: u_t - 2 * depth * (t - 1) * u, [start])
    return Case(problem, lambda t: np.exp(depth * t * (t - 2)))


def trough() -> Case:
    """A field that falls to exp(-25) of its start, and grows back."""
    return _trough(25)


def deep_trough() -> Case:
    """The same down to exp(-60), which is below the rounding of its peak."""
    return _trough(60)


def l_shape() -> Case:
    """Laplace's equation round a re-entrant corner. The score is the relative L2 error."""

    def exact(x: torch.Tensor, y: torch.Tensor) -> torch.Tensor:
        angle = torch.atan2(-x - y, y - x)  # From the material's line of symmetry.
        return (x * x + y * y) ** (1 / 3) * torch.cos(2 / 3 * angle)

    def judge(solution: Solution) -> float:
        points, weights = gauss_rule((-1, 1), panels=20, rough=[0], depth=12)
        x, y = np.meshgrid(points, points)
        kept = (x < 0) | (y > 0)
        x, y, weights = x[kept], y[kept], np.outer(weights, weights)[kept]
        truth = on_arrays(exact)(x=x, y=y)
        misses = solution.predict("u", x=x, y=y) - truth
        return math.sqrt(weights @ misses**2 / (weights @ truth**2))

    domain = Box(x=(-1, 1), y=(-1, 1)) - Box(x=(0, 1), y=(-1, 0))
    wall = Condition(lambda u, x, y: u - exact(x, y), domain)
    return Case(Problem(domain, lambda u_xx, u_yy: u_xx + u_yy, [wall]), None, judge=judge)


# Every rule is tried on these. Singular ones have a looser tolerance, to keep them quick.
PROBLEMS: Problems = {
    reported.epidemic: 1e-6,  # Ordinary, initial-value, with growth from a tiny start.
    further_odes.oregonator: 1e-6,  # The same, stiff, with fields that fade and grow again.
    trough: 1e-6,  # The same, with a field that fades far below its peak.
    further_odes.inner_layer: 1e-6,  # Ordinary, steady, with a layer that refinement must find.
    further_odes.near_ignition: 1e-6,  # Ordinary, steady, nonlinear.
    further_pdes.kovasznay: 1e-6,  # Two coordinates, steady, smooth, nonlinear.
    further_pdes.supercritical: 1e-6,  # Two coordinates, initial-value, smooth.
    further_pdes.hot_edge: 1e-4,  # Two coordinates, steady, singular at two corners.
    reported.sudden_wetting: 1e-4,  # Two coordinates, initial-value, singular at a corner.
    l_shape: 1e-4,  # Two coordinates, steady, with several cells at a singular corner.
}
# Harder problems of the kind that a rule exists for. Only that rule is tried on them.
OWN_PROBLEMS: dict[str, Problems] = {
    "marking": {further_odes.airy: 1e-6},  # Many cells need refining at once.
    "held_back": {deep_trough: 1e-6},
    "passes": {further_pdes.supercritical: 1e-10, l_shape: 1e-6},  # Far below the first pass.
}

_HAIRER_SAFETY, _HAIRER_LEAST, _HAIRER_MOST = 0.9, 0.2, 5.0  # Factors on a step's length.
_FIXED_FACTOR = 0.1  # On the tolerance, from one pass to the next.


def _middle(solved: Solved, k: int, axis: int) -> float:
    cell = solved.slab.cells[k]
    return float(cell.low[axis] + cell.half[axis])


def _hairer_factor(error: float, tolerance: float, order: int) -> float:
    return float(_HAIRER_SAFETY * (tolerance / max(error, 1e-30)) ** (1 / order))


def _tighten_by_fixed_factor(control: ToleranceControl, *_: float) -> bool:
    control.tolerance = max(_FIXED_FACTOR * control.tolerance, FINEST_TOLERANCE)
    return True


def _full_newton(progress: Progress, effort: Effort, factorisation: int) -> Move:
    move = next_move(progress, effort, factorisation)
    return Move.ACCEPT_AND_FACTORISE if move is Move.ACCEPT_AND_REUSE else move


PLAIN_RULES: dict[str, Replacements] = {
    "marking": {"adaptivity._MARK_ABOVE": 0.5},
    "splits": {"refinement._plane": _middle},
    "slab_length": {
        "step_control.length_factor": _hairer_factor,
        "step_control.AFTER_SUCCESS": (_HAIRER_LEAST, _HAIRER_MOST),
        "step_control.AFTER_REJECTION": (_HAIRER_LEAST, _HAIRER_SAFETY),
    },
    "held_back": {"ordinary.stepping._HELD_BACK": 0},
    "passes": {"accuracy.ToleranceControl.tighten": _tighten_by_fixed_factor},
    "newton": {"newton.next_move": _full_newton},
}


def measure(case: Case, tolerance: float, replacements: Replacements) -> Values:
    """Solve one case with some rules replaced. An error of None is not finite."""
    total, count = WorkMeter(), WorkMeter.count

    def count_in_total_too(meter: WorkMeter, work: float) -> None:
        count(meter, work)
        count(total, work)

    with ExitStack() as stack:
        stack.enter_context(patch.object(WorkMeter, "count", count_in_total_too))
        for name, replacement in replacements.items():
            stack.enter_context(patch(f"kp_pinns.spectral.{name}", replacement))
        solution = quietly(case.problem, method="spectral", tolerance=tolerance)
    error = case.score(solution)
    return {
        "work": float(total.spent),
        "error": error if math.isfinite(error) else None,
        "meets_tolerance": error <= tolerance,
        "warnings": [warning.split(". ")[0] for warning in solution.warnings],
    }


def compare(plain: Values, present: Values) -> Values:
    """Return what a plain rule costs and loses, given both sides' runs by their problems' names."""
    pairs = [(name, plain[name], present[name]) for name in present]
    ratios = {name: new["work"] / old["work"] for name, new, old in pairs}
    return {
        "work_ratio": statistics.geometric_mean(ratios.values()),
        "work_ratios": ratios,
        "lose_tolerance": [
            name for name, new, old in pairs if old["meets_tolerance"] > new["meets_tolerance"]
        ],
        "gain_warning": [
            name for name, new, old in pairs if len(new["warnings"]) > len(old["warnings"])
        ],
    }


def against_plain_rules() -> Values:
    """Solve the problems with the present rules, and with one plain rule at a time."""

    @cache
    def run(make: Callable[[], Case], tolerance: float, rule: str | None) -> Values:
        return measure(make(), tolerance, PLAIN_RULES[rule] if rule else {})

    def runs(problems: Problems, rule: str | None) -> Values:
        return {
            f"{make.__name__} at {tolerance:.0e}": run(make, tolerance, rule)
            for make, tolerance in problems.items()
        }

    results: Values = {"present": {}, "plain": {}}
    for rule in PLAIN_RULES:
        for group, problems in (("common", PROBLEMS), ("own", OWN_PROBLEMS.get(rule))):
            if problems:
                present, plain = runs(problems, None), runs(problems, rule)
                found = compare(plain, present) | {"runs": plain}
                results["present"] |= present
                results["plain"].setdefault(rule, {})[group] = found
                news = f"  {rule}, {group} problems: {found['work_ratio']:.2f} times the work"
                print(news, file=sys.stderr, flush=True)
    return results
