"""`solve`: from a problem to a solution."""

from __future__ import annotations

import math
import os
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
import torch

from kp_pinns.arguments import finite_number
from kp_pinns.control import Budget, Controller
from kp_pinns.isolation import isolated
from kp_pinns.pinn import (
    LBFGS,
    MLP,
    MOST_SOBOLEV_COORDINATES,
    Adam,
    Adaptation,
    AdaptationOptions,
    Discretisation,
    GaussNewton,
    Norm,
    Optimizer,
    Points,
    Training,
    TrainingState,
    discretise,
    memory_needed,
)
from kp_pinns.problem import Guess, Problem, check_shared
from kp_pinns.solution import (
    Predictor,
    Report,
    Snapshot,
    Solution,
    SolutionWarning,
    conclude,
    report_of,
)
from kp_pinns.stages import Plan, Run
from kp_pinns.strategy import carry_out

_OPTIMIZERS: dict[str, Optimizer] = {
    "gauss-newton": GaussNewton(),
    "lbfgs": LBFGS(curvature_floor=0.0),
    "adam": Adam(),
}
_METHODS = ("auto", "network", "spectral")
_DEFAULT_ITERATIONS = {GaussNewton: 2000, LBFGS: 10_000, Adam: 10_000}
_NO_SOBOLEV = (
    f"The Sobolev norm takes at most {MOST_SOBOLEV_COORDINATES} coordinates, so the mean square "
    "was trained. The norm 'kp' charges for roughness in any number."
)
_APART = "The problems could not be fitted together: these estimates come from this one alone."


def solve(
    problem: Problem,
    *,
    method: str = "auto",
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
    guess: Mapping[str, float | Callable[..., Any]] | None = None,
    device: str | torch.device = "cpu",
    threads: int = 1,
    progress: bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    callback: Callable[[Snapshot], Any] | None = None,
) -> Solution:
    """Solve `problem`, and say how far the result can be trusted.

    With no budget, the run stops by itself. Ctrl-C returns the best state so far. Doubts are
    issued as `SolutionWarning` and kept in the solution.

    Args:
        problem: What to solve.
        method: "network" trains a PINN and returns it. "spectral" uses adaptive least-squares
            spectral elements, and trains nothing. "auto" trains a network first only where that
            solver needs a guess. `norm`, `network`, `points` and `weights` belong to the network.
        seed: Decides the first weights, and so the whole of a run without `max_seconds`.
        tolerance: Stop when each field's estimated relative error is below this, and warn if it
            is not. Without it the aim is 1e-9, or rounding if there is a budget.
        max_iterations: The most iterations of this call.
        max_seconds: The most wall time of this call. It ends within a tenth and a second more.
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
        adapt: Whether Gauss-Newton may refine the grid, widen a default network, and hand it to
            the spectral solver. Pass False to study a network, a norm or a grid as it is.
        estimate: Whether to estimate the error. Without that the answer is a network.
        start: An earlier solution on the same box to continue from, with its network and scaling.
            A march that was cut short goes on from its end.
        guess: A number, or a function of coordinates, for some fields. Newton's method starts
            there, which picks the branch of a problem that has several solutions.
        device: Where the network runs. Only the CPU is tested.
        threads: For large factorisations and for PyTorch. More may change the rounding.
        progress: Whether to show a bar. By default, on a terminal and in a notebook.
        checkpoint: A file for the optimiser's state and a march's finished slabs, written every 30
            seconds and removed at the end. If it exists, the run resumes from it.
        callback: Called off the clock after each iteration, and each second of a long one, with an
            object that has `iteration`, `seconds`, `loss`, `parameters` and `predict`. A true
            result stops the run.
    """
    started = time.perf_counter()
    _check([problem], seed, tolerance, max_seconds, threads)
    _check_whole(max_iterations=(max_iterations or 0, 0))
    if method not in _METHODS:
        raise ValueError(f"method must be one of {', '.join(_METHODS)}, not {method!r}.")
    if not isinstance(start, Solution | None):
        raise ValueError("start must be a Solution. Read a file with Solution.load first.")
    if tolerance and not estimate:
        raise ValueError("a tolerance needs the error's estimate: leave `estimate` out.")
    earlier = None if start is None else report_of(start)
    optimizer = _named_optimizer(optimizer)
    # Whoever weighs the observations against the equation has asked for that compromise.
    plain_norm = str(getattr(observation_norm, "method", observation_norm)).lower() == "l2"
    weighed = problem.stated.observations and (weights or not plain_norm)
    hands_over = adapt and estimate and isinstance(optimizer, GaussNewton) and not weighed
    method = _method(method, problem, guess is not None, only_network=not hands_over)
    with isolated(threads):
        discretisation, first = discretise(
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
            as_start=method != "network",
        )
        chosen, notes, fits = _affordable_optimizer(optimizer, discretisation, len(first))
        method = _method(method, problem, guess is not None, only_network=chosen is not optimizer)
        model = discretisation.model
        guessed = None
        if guess is not None:
            guessed = Guess(guess, problem.stated.names, model.geometry, model.offsets)
        can_train = method == "network" or _can_train(discretisation, first, guess is not None)
        if (
            discretisation.norm.method == "sobolev"
            and len(problem.domain) > MOST_SOBOLEV_COORDINATES
        ):
            notes.append(_NO_SOBOLEV)
            warnings.warn(_NO_SOBOLEV, SolutionWarning, stacklevel=2)
        has_budget = max_iterations is not None or max_seconds is not None
        adaptation = None
        if adapt and isinstance(chosen, GaussNewton):
            options = AdaptationOptions(
                seed, chosen.max_memory, has_budget, widen=network is None, reweigh=weights is None
            )
            adaptation = Adaptation(options)
        usual = math.inf if has_budget else _DEFAULT_ITERATIONS[type(chosen)]
        budget = Budget(
            usual if max_iterations is None else max_iterations, max_seconds or math.inf
        )
        with Controller(
            budget, started, progress, callback and _watcher(callback, earlier)
        ) as controller:
            path = None if checkpoint is None else Path(checkpoint)
            training = Training(discretisation, chosen, first, adaptation, controller, path)
            cells = earlier.predictor.model.cells_for(model.geometry) if earlier else None
            was_trained = controller.iteration() > 0 and not training.resumed
            plan = Plan(
                method,
                tolerance,
                has_budget,
                estimate,
                start=training.resumed or cells,
                resume=bool(training.resumed or (earlier and earlier.was_cut_short)),
                own_network=network is not None or start is not None or was_trained,
                guess=guessed,
                can_train=can_train,
            )
            outcome = carry_out(Run([training], plan, controller))
        (report,) = conclude(outcome, controller, earlier, tolerance, notes, fits)
        if report.method == "spectral":
            of_network = {"norm": norm, "network": network, "points": points, "weights": weights}
            unused = tuple(name for name, value in of_network.items() if value is not None)
            report = replace(report, unused=unused)
        if training.mishap:
            report = replace(report, warnings=(*report.warnings, training.mishap))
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
    optimizer, has_budget = GaussNewton(), max_seconds is not None
    budget = Budget(
        math.inf if has_budget else _DEFAULT_ITERATIONS[GaussNewton], max_seconds or math.inf
    )
    with isolated(threads):
        with Controller(budget, started, progress, problems=len(problems)) as controller:
            trainings, can_train = [], True
            for number, problem in enumerate(problems):
                discretisation, first = discretise(problem, seed=seed, as_start=True)
                can_train &= _can_train(discretisation, first, has_guess=False)
                options = AdaptationOptions(
                    seed, optimizer.max_memory, has_budget, widen=True, reweigh=True
                )
                trainings.append(
                    Training(
                        discretisation,
                        optimizer,
                        first,
                        Adaptation(options),
                        controller,
                        problem=number,
                    )
                )
            plan = Plan("auto", tolerance, has_budget, can_train=can_train)
            outcome = carry_out(Run(trainings, plan, controller))
        notes = [] if outcome.answer else [_APART]
        reports = conclude(outcome, controller, None, tolerance, notes, jacobian_fits=False)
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


def _method(asked: str, problem: Problem, has_guess: bool, only_network: bool) -> str:
    """Return the method to use, given whether the other options allow only a network."""
    defaults = "adapt, estimate, optimizer, weights and observation_norm must keep their defaults."
    if asked == "spectral" and only_network:
        raise ValueError(f"method='spectral' trains no network, so {defaults}")
    if problem.stated.needs_cells and (only_network or asked == "network"):
        raise ValueError(
            "unknown functions, materials and jumps need the spectral solver, so method, "
            + defaults
        )
    if has_guess and (only_network or asked == "network"):
        raise ValueError(f"a guess is a start for the spectral solver, so method, {defaults}")
    return "network" if only_network else asked


def _can_train(discretisation: Discretisation, weights: np.ndarray, has_guess: bool) -> bool:
    """Say whether the network can start. Refuse a problem on which neither solver could."""
    flaw = discretisation.flaw_at_start(weights)
    if flaw and flaw[0].target is None and not (has_guess or discretisation.model.bounds):
        raise ValueError(f"{flaw[1]} To keep a field in its range, give the problem `bounds`.")
    return flaw is None


def _named_optimizer(asked: str | Optimizer) -> Optimizer:
    chosen = _OPTIMIZERS.get(asked.lower()) if isinstance(asked, str) else asked
    if not isinstance(chosen, Optimizer):
        raise ValueError(f"optimizer must be one of {', '.join(_OPTIMIZERS)}, not {asked!r}.")
    return chosen


def _affordable_optimizer(
    chosen: Optimizer, discretisation: Discretisation, weights: int
) -> tuple[Optimizer, list[str], bool]:
    """Return the optimiser to use, a warning if it is another, and whether a Jacobian fits."""
    limit = (chosen if isinstance(chosen, GaussNewton) else GaussNewton()).max_memory
    needed = memory_needed(discretisation.size(), weights)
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
) -> Callable[[TrainingState, int, float], Any]:
    def watch(best: TrainingState, iteration: int, seconds: float) -> Any:
        loss, weights, discretisation = best
        predictor = Predictor(
            discretisation.model, weights, discretisation.prober.problem.stated.names.derived
        )
        iteration += earlier.iterations if earlier else 0
        return callback(
            Snapshot(predictor, iteration, seconds + (earlier.seconds if earlier else 0), loss)
        )

    return watch


def _check_whole(**values: tuple[Any, int]) -> None:
    for name, (value, least) in values.items():
        if not isinstance(value, Integral) or int(value) < least:
            raise ValueError(f"{name} must be a whole number from {least} on, not {value!r}.")
