"""Time to an error of 1e-3: `solve` with its defaults, and DeepXDE."""

from __future__ import annotations

import sys
import warnings

from benchmarks.course import Clock, Course, courses
from benchmarks.rows import Values
from kp_pinns import SolutionWarning, solve
from kp_pinns.solution.prediction import Snapshot

SEEDS = (0, 1, 2)


def _solve(course: Course, seed: int, cap: float) -> Values:
    clock = Clock(course, cap)

    def finished(snapshot: Snapshot) -> bool:
        name = "k" if "k" in snapshot.parameters else "mu"
        value = snapshot.parameters[name]
        return clock.finished(
            lambda columns: snapshot.predict("u", **columns), abs(value) if name == "k" else value
        )

    solve(course.problem, seed=seed, progress=False, callback=finished)
    return clock.result()


def ours(cap: float) -> Values:
    """Race `solve` from several seeds. Loading the compiled kernels is off the clock."""
    results = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SolutionWarning)  # Each run is cut short on purpose.
        for name, course in courses().items():
            solve(course.problem, max_iterations=1, progress=False)
            results[name] = {f"seed {seed}": _solve(course, seed, cap) for seed in SEEDS}
    return results


def deepxde(cap: float) -> Values:
    """Race DeepXDE with each recipe. It changes PyTorch's defaults, so run it in a new process."""
    from benchmarks import deepxde_peer

    results: Values = {}
    for name, course in courses().items():
        results[name], limit = {}, cap
        recipes = deepxde_peer.recipes(course)
        deepxde_peer.run(course, recipes["short Adam"], 0.2)  # PyTorch's imports on first use
        for label, recipe in recipes.items():
            run = results[name][label] = deepxde_peer.run(course, recipe, limit)
            # Only the fastest recipe counts, so the next one may stop where this one arrived.
            limit = run["seconds"] if run["reached"] else limit
            outcome = f"{run['error']:.1e} after {run['seconds']:.0f} s"
            print(f"  {name}, {label}: {outcome}", file=sys.stderr, flush=True)
    return results
