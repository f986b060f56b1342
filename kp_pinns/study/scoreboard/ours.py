"""Our one recipe: `solve(problem, tolerance=target, max_seconds=300)`."""

from __future__ import annotations

import time
import warnings
from dataclasses import replace
from typing import Any
from unittest.mock import patch

import numpy as np
from torch import pi, sin

from kp_pinns import Condition, Problem, Solution, SolutionWarning, solve
from kp_pinns.study.scoreboard.cases import BUDGET, Case, Fields
from kp_pinns.study.scoreboard.records import Record, provenance, size
from kp_pinns.study.scoreboard.scoring import Clock, reference, relative_error

LARGEST = 2_000_000  # bytes of a record, which the repository must carry
ROUNDING = 1e-3  # The step of rounded coefficients, as a share of the target.
# The most that rounding may move the values, likewise. A cell that a wall cuts can have
# coefficients far above its values, and those set the step.
_MOST_MOVED = 1e-2

_PREFIX = "solution/"
_COEFFICIENTS = f"{_PREFIX}cells.coefficients"


def fields_of(case: Case, solution: Any) -> Fields:
    """Return the scored fields of a solution, or of what a callback is given."""
    return lambda at: np.column_stack([solution.predict(name, **at) for name in case.fields])


def solution_of(record: Record) -> Solution:
    return Solution.from_arrays({n.removeprefix(_PREFIX): a for n, a in record.arrays.items()})


def values_of(case: Case, record: Record) -> np.ndarray:
    """Return the scored fields at the test points, from what a record of any solver holds."""
    if "values" in record.arrays:
        return record.arrays["values"]
    return fields_of(case, solution_of(record))(case.points)


def keeps_network(record: Record) -> bool:
    """Say whether the network is any part of the answer, or polynomials have replaced it."""
    if "keeps_network" in record.header:
        return bool(record.header["keeps_network"])
    return bool(np.any(record.arrays.get(f"{_PREFIX}cells.on_network", True)))


def _rounded(case: Case, record: Record) -> Record:
    """Return the record with coefficients that compress, and with their error."""
    coefficients = record.arrays[_COEFFICIENTS]
    largest = np.abs(coefficients).max(axis=1, keepdims=True)
    # A power of two, so that the last bits of its multiples are zeros.
    step = np.ldexp(0.5, np.frexp(ROUNDING * case.target * largest)[1])
    rounded = np.rint(coefficients / step) * step + 0.0  # The sum turns -0.0 into 0.0.
    arrays = record.arrays | {_COEFFICIENTS: rounded}
    error = relative_error(values_of(case, replace(record, arrays=arrays)), reference(case))
    curve = record.curve.copy()
    curve[-1, 1] = error
    header = record.header | {"error": error, "unrounded_error": record.header["error"]}
    return Record(header, curve, arrays)


def compact(case: Case, record: Record, largest: int = LARGEST) -> Record:
    """Return the first that fits: the solution, a faithful rounding of it, or its values."""
    if size(record) <= largest:
        return record
    values = values_of(case, record)
    if _COEFFICIENTS in record.arrays:
        rounded = _rounded(case, record)
        moved = relative_error(values_of(case, rounded), values)
        if size(rounded) <= largest and moved <= _MOST_MOVED * case.target:
            return rounded
    header = record.header | {"keeps_network": keeps_network(record)}
    return Record(header, record.curve, {"values": values})


def warm_up() -> None:
    """Load the compiled kernels and the solvers' imports, which is no part of any run's time."""
    decay = Problem({"t": (0, 1)}, lambda u, u_t: u_t + u, [Condition(lambda u: u - 1, t=0)])
    ends = [Condition(lambda u: u, x=x) for x in (0, 1)]
    start = Condition(lambda u, x: u - sin(pi * x), t=0)
    solve(decay)
    solve(Problem({"x": (0, 1), "t": (0, 1)}, lambda u_t, u_xx: u_t - u_xx, [start, *ends]))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SolutionWarning)
        solve(decay, method="network", max_iterations=1)


def run(case: Case, seed: int = 0, budget: float = BUDGET) -> Record:
    """Solve a case. Its record holds the solution, and the error against CPU time."""
    clock = Clock(case)
    # max_seconds is wall time. Here it is CPU time, as for the rivals: load changes nothing.
    by_cpu = patch.object(time, "perf_counter", time.process_time)
    with warnings.catch_warnings(), by_cpu, clock.running():
        warnings.simplefilter("ignore", SolutionWarning)  # The solution keeps them.
        solution = solve(
            case.problem(),
            seed=seed,
            tolerance=case.target,
            max_seconds=budget,
            callback=lambda state: clock.glance(fields_of(case, state)),
        )
    header = {
        "seed": seed,
        "tolerance": case.target,
        "budget": budget,
        "status": solution.status,
        "warnings": solution.warnings,
        "error_estimate": solution.error_estimate,
    }
    clock.note(fields_of(case, solution))
    noted = clock.record(header | provenance())
    arrays = {_PREFIX + name: array for name, array in solution.to_arrays(history=200).items()}
    return Record(noted.header, noted.curve, arrays)
