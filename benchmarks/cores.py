"""What a second core gives to one solve. These alone are times on the clock."""

from __future__ import annotations

import time

from benchmarks.rows import Values
from benchmarks.running import quietly, warm_up
from kp_pinns.study.scoreboard.cases import CASES

# Small cells, large cells, and a network, each with a tolerance that takes some seconds.
TOLERANCES = {"burgers": 1e-8, "poisson_solid": 5e-2, "heat_five": 1e-3}


def against_one() -> Values:
    """Solve each case with one thread and with two. With no budget, both do the same work."""
    warm_up()
    found: Values = {}
    for name, tolerance in TOLERANCES.items():
        runs = []
        # The first run fills the caches of rules, and is dropped.
        for threads in (1, 2, 1):
            start = time.perf_counter()
            solution = quietly(CASES[name].problem(), tolerance=tolerance, threads=threads)
            seconds = round(time.perf_counter() - start, 2)
            runs.append({"seconds": seconds, "estimate": solution.error_estimate["u"]})
        found[CASES[name].title] = {"tolerance": tolerance, "two": runs[1], "one": runs[2]}
    return found
