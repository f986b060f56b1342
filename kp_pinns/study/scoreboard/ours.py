"""Our one recipe: `solve(problem, tolerance=target, max_seconds=300)`."""

from __future__ import annotations

import time
import warnings
from typing import Any
from unittest.mock import patch

import numpy as np

from kp_pinns import Condition, Problem, Solution, SolutionWarning, solve
from kp_pinns.study.scoreboard.cases import BUDGET, Case, Fields
from kp_pinns.study.scoreboard.records import Record, provenance
from kp_pinns.study.scoreboard.scoring import Clock

_PREFIX = "solution/"


def fields_of(case: Case, solution: Any) -> Fields:
    """Return the scored fields of a solution, or of what a callback is given."""
    return lambda at: np.column_stack([solution.predict(name, **at) for name in case.fields])


def solution_of(record: Record) -> Solution:
    return Solution.from_arrays({n.removeprefix(_PREFIX): a for n, a in record.arrays.items()})


def keeps_network(record: Record) -> bool:
    """Say whether the network is any part of the answer, or polynomials have replaced it."""
    return bool(np.any(record.arrays.get(f"{_PREFIX}cells.on_network", True)))


def warm_up() -> None:
    """Load the compiled kernels, which is no part of any run's time."""
    solve(Problem({"t": (0, 1)}, lambda u, u_t: u_t + u, [Condition(lambda u: u - 1, t=0)]))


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
