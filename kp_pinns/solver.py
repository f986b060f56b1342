"""`solve`: from a problem to a solution."""

from __future__ import annotations

import math
import os
import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
import torch

from kp_pinns.discretisation import (
    MOST_SOBOLEV_COORDINATES,
    Discretisation,
    Norm,
    Points,
    discretise,
)
from kp_pinns.networks import MLP, default_device
from kp_pinns.problem import Problem, check_shared, finite_number
from kp_pinns.solution import (
    Predictor,
    Report,
    Snapshot,
    Solution,
    SolutionWarning,
    conclude,
    report_of,
)
from kp_pinns.threads import allowing
from kp_pinns.training import (
    LBFGS,
    Adam,
    Adaptation,
    Best,
    Budget,
    Course,
    Freedom,
    GaussNewton,
    Monitor,
    Optimizer,
    Plan,
    Training,
    memory_needed,
)

_OPTIMIZERS: dict[str, Optimizer] = {
    "gauss-newton": GaussNewton(),
    "lbfgs": LBFGS(curvature_floor=0.0),
    "adam": Adam(),
}
_DEFAULT_ITERATIONS = {GaussNewton: 2000, LBFGS: 10_000, Adam: 10_000}
_NO_SOBOLEV = (
    f"The Sobolev norm takes at most {MOST_SOBOLEV_COORDINATES} coordinates, so the mean square "
    "was trained. The norm 'kp' charges for roughness in any number."
)
_APART = "The problems could not be fitted together: these estimates come from this one alone."


def solve(
    problem: Problem,
    *,
    seed: int = 0,
    tolerance: float | None = None,
    max_iterations: int | None = None,
    max_seconds: float | None = None,
    norm: str | Norm | None = None,
    observation_norm: str | Norm = "l2",
    optimizer: str | Optimizer = "gauss-newton",
    network: MLP | torch.nn.Module | None = None,
    points: Points = None,
    condition_points: Points | Sequence[Points] = None,
    weights: Mapping[str, float] | None = None,
    scale: bool = True,
    adapt: bool = True,
    estimate: bool = True,
    start: Solution | None = None,
    device: str | torch.device = "cpu",
    threads: int = 1,
    progress: bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    callback: Callable[[Snapshot], Any] | None = None,
) -> Solution:
    """Train a network on `problem`, correct it, and say how far the result can be trusted.

    With no budget, the run stops by itself. Ctrl-C returns the best state so far. Doubts are
    issued as `SolutionWarning` and kept in the solution.

    Args:
        problem: What to solve.
        seed: Decides the first weights, and so the whole of a run without `max_seconds`.
        tolerance: Stop when each field's estimated relative error is below this, and warn if it
            is not. Without it the aim is 1e-9, or rounding if there is a budget.
        max_iterations: The most iterations of this call.
        max_seconds: The most wall time of this call, before the final checks.
        norm: For the equation and the conditions: "kp", "rkhs", "l2", "sobolev", or a `Norm`.
            A kernel that is only named takes the points' spacing as its length scale. By
            default "kp", and above four coordinates "l2".
        observation_norm: For the observations. A kernel norm needs them on a full grid, and
            amplifies their noise.
        optimizer: "gauss-newton", "lbfgs", "adam", or a `GaussNewton`, `LBFGS` or `Adam`.
        network: An `MLP`, or your own module from (N, coordinates) to (N, fields). It is copied
            and converted to float64, and its derivatives come from nested autograd.
        points: The equation's grid: a number of points per axis, or a mapping from coordinates to
            numbers or arrays. Above four coordinates, the number of scattered points.
        condition_points: The same for the conditions, or a list with one entry for each. By
            default they use the equation's axes.
        weights: Of the terms, by kind ("equation", "conditions", "observations") or by their
            names in `Solution.residuals`.
        scale: Whether to scale coordinates, fields, unknowns and residuals to order one inside.
        adapt: Whether Gauss-Newton may refine the grid, widen a default network, and add the
            correction. Pass False to study a network, a norm or a grid as it is.
        estimate: Whether to estimate the error. Without that there is no correction either.
        start: An earlier solution on the same box to continue from, with its network and scaling.
        device: Where the network runs. Only the CPU is tested.
        threads: For large factorisations and for PyTorch. More may change the rounding.
        progress: Whether to show a bar. By default, on a terminal and in a notebook.
        checkpoint: A file for the optimiser's state, written every 30 seconds and removed at the
            end. If it exists, the run resumes from it and takes the steps it would have taken.
        callback: Called off the clock after each iteration, with an object that has `iteration`,
            `seconds`, `loss`, `parameters` and `predict`. A true result stops training.
    """
    started = time.perf_counter()
    _check([problem], seed, tolerance, max_seconds, threads)
    _check_whole(max_iterations=(max_iterations or 0, 0))
    if not isinstance(start, Solution | None):
        raise ValueError("start must be a Solution. Read a file with Solution.load first.")
    if tolerance and not estimate:
        raise ValueError("a tolerance needs the error's estimate: leave `estimate` out.")
    earlier = None if start is None else report_of(start)
    with isolated(threads):
        made, first = discretise(
            problem,
            seed=seed,
            norm=norm,
            observation_norm=observation_norm,
            network=network,
            points=points,
            condition_points=condition_points,
            weights=weights,
            scale=scale,
            start=earlier.start if earlier else None,
            device=device,
        )
        chosen, notes, fits = _optimizer(optimizer, made, len(first))
        if made.norm.method == "sobolev" and len(problem.domain) > MOST_SOBOLEV_COORDINATES:
            notes.append(_NO_SOBOLEV)
            warnings.warn(_NO_SOBOLEV, SolutionWarning, stacklevel=2)
        patient = max_iterations is not None or max_seconds is not None
        adaptation = None
        if adapt and isinstance(chosen, GaussNewton):
            freedom = Freedom(seed, chosen.max_memory, patient, network is None, weights is None)
            adaptation = Adaptation(freedom)
        # Whoever weighs the observations against the equation has asked for that compromise.
        weighed = problem.stated.observations and (weights or made.observation_norm.method != "l2")
        correct = bool(adaptation and estimate and not weighed)
        if problem.stated.needs_cells and not correct:
            raise ValueError(
                "unknown functions and materials are solved by the correction, so adapt, estimate, "
                "optimizer, weights and observation_norm must keep their defaults."
            )
        usual = math.inf if patient else _DEFAULT_ITERATIONS[type(chosen)]
        budget = Budget(
            usual if max_iterations is None else max_iterations, max_seconds or math.inf
        )
        monitor = Monitor(budget, started, progress, callback and _watcher(callback, earlier))
        with monitor.bar:
            path = None if checkpoint is None else Path(checkpoint)
            training = Training(made, chosen, first, adaptation, monitor, path)
            patchwork = earlier and earlier.predictor.model.cells_for(made.model.geometry)
            plan = Plan(
                tolerance, patient, estimate, correct, [patchwork.pieces] if patchwork else None
            )
            outcome = Course([training], plan).run()
        (report,) = conclude(outcome, [monitor], earlier, tolerance, notes, fits)
    for doubt in report.warnings[len(notes) :]:
        warnings.warn(doubt, SolutionWarning, stacklevel=2)
    return Solution(report)


def solve_together(
    problems: Sequence[Problem],
    *,
    seed: int = 0,
    tolerance: float | None = None,
    max_seconds: float | None = None,
    threads: int = 1,
    progress: bool | None = None,
) -> list[Solution]:
    """Fit several experiments at once, and return a solution for each.

    Unknowns of the same name are one, and must be stated alike. Each problem has its own domain,
    conditions and observations. The keywords are those of `solve`.
    """
    started = time.perf_counter()
    if not isinstance(problems, Sequence) or not problems:
        raise ValueError("solve_together needs a list of problems, such as [cold, warm].")
    _check(problems, seed, tolerance, max_seconds, threads)
    optimizer, patient = GaussNewton(), max_seconds is not None
    budget = Budget(
        math.inf if patient else _DEFAULT_ITERATIONS[GaussNewton], max_seconds or math.inf
    )
    with isolated(threads), ExitStack() as bars:
        trainings = []
        for number, problem in enumerate(problems):
            made, first = discretise(problem, seed=seed)
            monitor = Monitor(budget, started, False if number else progress, None)
            bars.enter_context(monitor.bar)
            adaptation = Adaptation(Freedom(seed, optimizer.max_memory, patient, True, True))
            trainings.append(Training(made, optimizer, first, adaptation, monitor, None))
        outcome = Course(trainings, Plan(tolerance, patient, estimate=True, correct=True)).run()
        notes = [] if outcome.answer else [_APART]
        reports = conclude(
            outcome, [each.monitor for each in trainings], None, tolerance, notes, False
        )
    for number, report in enumerate(reports, start=1):
        for doubt in report.warnings:
            warnings.warn(f"Problem {number}: {doubt}", SolutionWarning, stacklevel=2)
    return [Solution(report) for report in reports]


def _check(
    problems: Sequence[Problem],
    seed: int,
    tolerance: float | None,
    seconds: float | None,
    threads: int,
) -> None:
    for problem in problems:
        if not isinstance(problem, Problem):
            raise ValueError(f"solve needs a Problem, not {type(problem).__name__}.")
    check_shared(problems)
    _check_whole(seed=(seed, 0), threads=(threads, 1))
    for name, value in (("tolerance", tolerance), ("max_seconds", seconds)):
        if value is not None and finite_number(value, name) <= 0:
            raise ValueError(f"{name} must be positive; got {value}.")


def _optimizer(
    asked: str | Optimizer, made: Discretisation, weights: int
) -> tuple[Optimizer, list[str], bool]:
    """Return the optimiser to use, a warning if it is another, and whether a Jacobian fits."""
    chosen = _OPTIMIZERS.get(asked.lower()) if isinstance(asked, str) else asked
    if not isinstance(chosen, Optimizer):
        raise ValueError(f"optimizer must be one of {', '.join(_OPTIMIZERS)}, not {asked!r}.")
    limit = (chosen if isinstance(chosen, GaussNewton) else GaussNewton()).max_memory
    needed = memory_needed(made.size(), weights)
    if needed <= limit or not isinstance(chosen, GaussNewton):
        return chosen, [], needed <= limit
    note = (
        f"Gauss-Newton would need {needed / 1e9:.2g} GB, over its max_memory of "
        f"{limit / 1e9:.2g} GB, so L-BFGS is used, which is far less accurate. Use fewer "
        "points or a smaller network."
    )
    warnings.warn(note, SolutionWarning, stacklevel=3)
    return _OPTIMIZERS["lbfgs"], [note], False


def _watcher(
    callback: Callable[[Snapshot], Any], earlier: Report | None
) -> Callable[[Best, int, float], Any]:
    def watch(best: Best, iteration: int, seconds: float) -> Any:
        loss, weights, made = best
        predictor = Predictor(made.model, weights, made.prober.problem.stated.names.derived)
        iteration += earlier.iterations if earlier else 0
        return callback(
            Snapshot(predictor, iteration, seconds + (earlier.seconds if earlier else 0), loss)
        )

    return watch


def _check_whole(**values: tuple[Any, int]) -> None:
    for name, (value, least) in values.items():
        if not isinstance(value, Integral) or int(value) < least:
            raise ValueError(f"{name} must be a whole number from {least} on, not {value!r}.")


@contextmanager
def isolated(threads: int) -> Iterator[None]:
    """Fix what a run depends on, and give the caller's settings back afterwards."""
    # Once glibc has seen a block this large freed, it keeps smaller ones for reuse. Otherwise each
    # iteration's matrices are paged in afresh, which takes a fifth of a small problem's time.
    np.empty(30 << 20, np.uint8)
    before = torch.get_num_threads()
    # Trial steps may overflow. The optimisers look for that themselves.
    with torch.random.fork_rng(devices=[]), torch.enable_grad(), np.errstate(all="ignore"):
        try:
            with allowing(threads), default_device():
                torch.set_num_threads(threads)
                yield
        finally:
            torch.set_num_threads(before)
