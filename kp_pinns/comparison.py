"""`compare`: the paper's experiment, on your own equation or with your own loss."""

from __future__ import annotations

import warnings
from collections import deque
from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import closing, suppress
from numbers import Integral
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np
import torch
from tqdm import tqdm

from kp_pinns.arguments import finite_number
from kp_pinns.control import someone_is_watching
from kp_pinns.files import atomic_write, read_arrays
from kp_pinns.pinn import LBFGS, MLP, Adam
from kp_pinns.problem import Problem, check_size
from kp_pinns.solution import Solution, SolutionWarning
from kp_pinns.study.cluster import train_on_cluster
from kp_pinns.study.locations import cache_dir
from kp_pinns.study.provenance import environment, package_hash
from kp_pinns.study.workers import Outcome, cores, train_locally
from kp_pinns.trials import (
    Comparison,
    Experiment,
    Loss,
    Schedule,
    Trial,
    TrialResult,
    checked_loss,
    make_truth,
    stage_ends,
    weight_at,
)

NETWORK = MLP((32, 32, 32), init="pytorch")  # A small PINN, as most people write one.
OPTIMIZERS: dict[str, Adam | LBFGS] = {"adam": Adam(3e-3), "lbfgs": LBFGS(curvature_floor=0.0)}
UNSOLVED = 0.5  # An error above this says that a network found nothing, and ranks no loss.


def compare(
    problem: Problem,
    losses: Mapping[str, Loss],
    *,
    seeds: int | Sequence[int] = 5,
    optimizer: str | Adam | LBFGS = "adam",
    max_iterations: int = 2000,
    truth: Callable[..., Any] | Solution | None = None,
    weights: float | Mapping[str, float] | None = None,
    search_seeds: int = 2,
    network: MLP | Callable[[], torch.nn.Module] = NETWORK,
    points: int = 1024,
    scale: bool = True,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool | None = None,
) -> Comparison:
    """Train a network alone under each loss, from the same seeds, and compare the errors.

    Each loss first gets the same search for the weight of the conditions, on other seeds. Every
    finished run is kept in the cache folder, so the same call resumes after an interruption.

    Args:
        problem: What to solve.
        losses: Each loss under its name; the first is the baseline. A loss is "l2", "kp" (which is
            `KernelLoss()`), "sobolev", a `Norm`, or a function `(residual, points)` of float64
            tensors with shapes (N,) and (N, d). It measures the equation and each condition.
        seeds: How many paired runs are reported, or their seeds. Each has its own first weights
            and scattered points.
        optimizer: "adam" (a learning rate of 0.003), "lbfgs", or an `Adam` or `LBFGS`.
        max_iterations: Of each run.
        truth: The exact solution, as a function of the coordinates; or a `Solution`. By default
            `solve` supplies it. One that is too inaccurate to rank the losses is objected to.
        weights: The weight of the conditions and observations, in place of a search: one for all
            losses, or some by their names.
        search_seeds: How many seeds judge each weight of the search.
        network: An `MLP`, or a function that returns a new module, called once for each run.
        points: How many the equation has. The conditions get theirs in proportion.
        scale: Whether to scale coordinates, fields and residuals to order one.
        jobs: How many processes train. By default, one for each core; with 1, this process does.
        scheduler: The address of a Dask scheduler, to train there.
        progress: Whether to show a bar. By default, on a terminal and in a notebook.
    """
    _check_problem(problem, losses, network)
    for name, value in {"max_iterations": max_iterations, "search_seeds": search_seeds}.items():
        _check_count(name, value)
    _check_count("points", points, least=2)
    check_size([points])
    _check_count("jobs", jobs := cores() if jobs is None else jobs)
    reported, chosen = _checked_seeds(seeds), _checked_optimizer(optimizer)
    fixed = _checked_weights(weights, losses)
    functions = tuple(checked_loss(name, loss, problem) for name, loss in losses.items())

    known = make_truth(problem, truth, progress)
    experiment = Experiment(
        problem, functions, known, chosen, max_iterations, network, points, scale
    )
    records = _Records(experiment, list(losses))
    others = _search_seeds(reported, search_seeds)
    schedules = [Schedule(n, fixed.get(name), reported, others) for n, name in enumerate(losses)]
    _train(experiment, schedules, records, jobs, scheduler, progress)

    result = _gather(experiment, list(losses), schedules, records.done)
    for doubt in result.warnings:
        warnings.warn(doubt, SolutionWarning, stacklevel=2)
    return result


class _Records:
    """The trials that are `done`, each of which is also a file in the cache folder."""

    def __init__(self, experiment: Experiment, names: Sequence[str]) -> None:
        self.done: dict[Trial, TrialResult] = {}
        self._folders = []
        for number, name in enumerate(names):
            try:
                self._folders.append(cache_dir() / "trials" / experiment.fingerprint(number))
            except ValueError as error:
                raise ValueError(f"under the loss {name!r}: {error}") from error

    def path(self, trial: Trial) -> Path:
        return self._folders[trial.loss] / f"weight{trial.weight!r}-seed{trial.seed}.npz"

    def find(self, trial: Trial) -> bool:
        """Say whether a trial has a record, and read it. A damaged one is trained again."""
        with suppress(OSError, ValueError):
            path = self.path(trial)
            self.done[trial] = TrialResult.from_arrays(read_arrays(path, "trial"), str(path))
        return trial in self.done

    def keep(self, trial: Trial, content: bytes) -> None:
        with atomic_write(self.path(trial)) as file:
            file.write(content)


def _train(
    experiment: Experiment,
    schedules: Sequence[Schedule],
    records: _Records,
    jobs: int,
    scheduler: str | None,
    progress: bool | None,
) -> None:
    """Train until no schedule asks for more. A result may decide what its schedule asks for."""
    waiting: deque[Trial] = deque()
    begun: set[Path] = set()  # By path, since two names may stand for the same loss.

    def plan() -> None:
        for schedule in schedules:
            while (needed := schedule.missing(records.done)) and all([*map(records.find, needed)]):
                pass
            for trial in needed:
                if trial not in records.done and records.path(trial) not in begun:
                    begun.add(records.path(trial))
                    waiting.append(trial)
        bar.total = sum(schedule.expected() for schedule in schedules)
        bar.update(len(records.done) - bar.n)

    shown = someone_is_watching() if progress is None else progress
    with tqdm(desc="compare", unit="run", disable=not shown, leave=False) as bar:
        plan()
        if not waiting:
            return
        with closing(_outcomes(experiment, waiting, jobs, scheduler)) as outcomes:
            for trial, content, failure in outcomes:
                if content is None:
                    raise RuntimeError(f"A run failed; those that finished are kept.\n{failure}")
                records.keep(trial, content)
                plan()


def _outcomes(
    experiment: Experiment, waiting: deque[Trial], jobs: int, scheduler: str | None
) -> Generator[Outcome, None, None]:
    if jobs == 1 and scheduler is None:
        while waiting:
            trial = waiting.popleft()
            yield Outcome(trial, experiment.train(trial))
        return
    try:
        cloudpickle.dumps(experiment)
    except Exception as error:
        raise ValueError(
            f"the problem, a loss or the network cannot be sent to another process: {error}. "
            "Pass jobs=1."
        ) from error
    if scheduler is None:
        yield from train_locally(experiment.train, waiting, jobs)
    else:
        yield from train_on_cluster(experiment.train, waiting, scheduler, package_hash)


def _gather(
    experiment: Experiment,
    names: Sequence[str],
    schedules: Sequence[Schedule],
    done: Mapping[Trial, TrialResult],
) -> Comparison:
    results = [[done[trial] for trial in schedule.reported()] for schedule in schedules]
    arrays = {
        "iterations": stage_ends(experiment.max_iterations),
        "errors": np.array([[result.errors for result in each] for each in results]),
        "seconds": np.array([[result.seconds for result in each] for each in results]),
        "weights": np.array([each[0].weights for each in results], dtype=np.float32),
    }
    least = float(np.median(arrays["errors"][:, :, -1], axis=1).min())
    doubts = experiment.truth.doubts(least)
    if least > UNSOLVED:
        doubts.append(
            f"No loss solved the problem: the least median error is {least:.2g}, so the ratios say "
            "little. Try more iterations, more points or a larger network."
        )
    losses = []
    for name, schedule, each in zip(names, schedules, results, strict=True):
        statuses = [result.status for result in each]
        search = sorted((weight_at(level), error) for level, error in schedule.searched.items())
        losses.append(
            {"name": name, "weight": schedule.weight, "search": search, "statuses": statuses}
        )
        if "diverged" in statuses:
            doubts.append(f"{statuses.count('diverged')} of the runs under {name!r} diverged.")
        if schedule.at_limit():
            doubts.append(
                f"The search for {name!r} ended at its limit, a weight of {schedule.weight:g}. "
                "A better one may lie beyond: pass it in `weights`."
            )
    header = {
        "losses": losses,
        "seeds": list(schedules[0].seeds),
        "search_seeds": list(schedules[0].search_seeds),
        "optimizer": repr(experiment.optimizer),
        "points": experiment.points,
        "scale": experiment.scale,
        "truth_error": experiment.truth.error,
        "warnings": doubts,
        **environment(),
    }
    return Comparison(header, arrays)


def _search_seeds(reported: Sequence[int], count: int) -> list[int]:
    """Return seeds that are not reported. They stay the same when more seeds are asked for."""
    first = 10_000
    unused = (seed for seed in range(first, first + count + len(reported)) if seed not in reported)
    return list(unused)[:count]


def _check_problem(problem: Any, losses: Any, network: Any) -> None:
    if not isinstance(problem, Problem):
        raise ValueError(f"compare needs a Problem, not {type(problem).__name__}.")
    if problem.stated.needs_cells:
        raise ValueError(
            "a network alone cannot hold unknown functions or several materials, or a Jump."
        )
    if not isinstance(losses, Mapping) or not losses or not all(isinstance(n, str) for n in losses):
        raise ValueError("losses must give each loss a name, as in {'l2': 'l2', 'kp': 'kp'}.")
    if isinstance(network, torch.nn.Module) or not (isinstance(network, MLP) or callable(network)):
        raise ValueError(
            "network must be an MLP, or a function that makes a new module, so that each seed has "
            "its own weights: network=lambda: MyNetwork()."
        )


def _check_count(name: str, value: Any, least: int = 1) -> None:
    if not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number from {least} on, not {value!r}.")


def _checked_seeds(seeds: Any) -> list[int]:
    if np.ndim(seeds) == 0:
        _check_count("seeds", seeds)
        return list(range(seeds))
    for seed in seeds:
        _check_count("a seed", seed, least=0)
    if not 0 < len(seeds) == len(set(seeds)):
        raise ValueError(f"seeds must be a number, or a list of different seeds, not {seeds!r}.")
    return [int(seed) for seed in seeds]


def _checked_optimizer(asked: Any) -> Adam | LBFGS:
    chosen = OPTIMIZERS.get(asked.lower()) if isinstance(asked, str) else asked
    if not isinstance(chosen, Adam | LBFGS):
        raise ValueError(f"optimizer must be 'adam', 'lbfgs', an Adam or an LBFGS, not {asked!r}.")
    return chosen


def _checked_weights(weights: Any, losses: Mapping[str, Loss]) -> dict[str, float]:
    if weights is None:
        return {}
    given = weights if isinstance(weights, Mapping) else dict.fromkeys(losses, weights)
    for name, weight in given.items():
        if name not in losses:
            raise ValueError(f"weights names {name!r}. Losses: {', '.join(losses)}.")
        if finite_number(weight, f"the weight of {name!r}") <= 0:
            raise ValueError(f"the weight of {name!r} must be positive; got {weight}.")
    return {name: float(weight) for name, weight in given.items()}
