"""Passes of rising accuracy, each checked against a solve on other points, with higher degrees."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from kp_pinns.discretisation import RIDGE, Estimates, OutOfBudget, Piece, Task, folded, quadrature
from kp_pinns.training.correction.descent import descend
from kp_pinns.training.correction.evidence import Posterior
from kp_pinns.training.correction.fitting import Fit, Meshes, Targets, Trial
from kp_pinns.training.correction.forward import forward, is_singular, sweep
from kp_pinns.training.correction.meshing import enriched
from kp_pinns.training.correction.newton import Unsolved

FINEST = 1e-13  # the lowest tolerance of a cell that rounding allows
# The range of a first pass's tolerance: in one coordinate, in two, and in three or more.
_FIRST = {1: (FINEST, 1e-5), 2: (1e-4, 1e-3), 3: (1e-3, 1e-2)}
_FIRST_OF_FIT = 1e-6
_STRIDE = {1: 1e-6, 2: 3e-3}  # the most that a cheap pass lowers it by; any other, 0.03
_CHEAP = 1e10
_DEARER = 3.0  # Once the cost's growth is known, a pass may cost so many times the last.
# Higher degrees remove only part of a singular solution's error, so the difference counts double.
_SAFETY = 2.0
_SINGULAR_RIDGE = 1e-6
_ZERO = 1e-4  # of the size at which a field begins to matter, below which it may be nothing
_BELOW_NOISE = 1e-3  # The fields need be no more accurate than this share of the readings' noise.


@dataclass(frozen=True)
class Answer:
    """Corrected fields, with each task's estimated relative errors and undetermined fields.

    `fit` has the linear fit at the estimates, where there are unknowns or free initial values.
    `enough` is the error below which the readings' noise makes more accuracy pointless.
    `richer` has the fields of a forward solve's check.
    """

    estimates: Estimates
    meshes: Meshes
    errors: list[np.ndarray]
    undetermined: list[np.ndarray]
    scales: list[np.ndarray]
    fit: tuple[Fit, Trial, Posterior] | None = None
    settled: bool = True
    enough: float = 0.0
    richer: Meshes | None = None

    @property
    def firm(self) -> bool:
        """Whether networks stand in for what noisy readings cannot tell of the conditions."""
        return self.fit is not None and any(each.firm for each in self.fit[1].sweeps)

    @property
    def error(self) -> float:
        return float(np.max(np.concatenate(self.errors)))


def distance(
    task: Task, pieces: Sequence[Piece] | None, reference: Sequence[Piece], scales: np.ndarray
) -> np.ndarray:
    """Return each field's relative L2 distance from a reference. None is the network alone.

    A field that is zero as far as can be told is measured against the size at which it would
    matter, which `scales` is a fixed share of.
    """
    points, weights = quadrature(task.model.geometry, task.patchwork(reference).cells)
    theirs = task.values(reference, points)
    gaps, sizes = (np.sqrt(v**2 @ weights) for v in (task.values(pieces, points) - theirs, theirs))
    nothing = (np.abs(theirs).max(1) < 0.1 * scales) & (sizes < 5 * gaps + 1e-10 * scales)
    return gaps / np.where(nothing, scales / _ZERO, np.maximum(sizes, 1e-300))


class Passes:
    """Solves tasks that share their unknowns, from the networks if they are `trusted`.

    `unchecked` has a forward solve's latest fields, in case the budget ends during their check.
    """

    def __init__(self, tasks: Sequence[Task], starts: Sequence[Estimates], trusted: bool) -> None:
        self._tasks, self._starts, self._trusted = tasks, starts, trusted
        self._fit = Fit(tasks, starts[0], [RIDGE] * len(tasks))
        self.unchecked: Answer | None = None
        self._fitting = starts[0].size > 0 or any(task.structure.free for task in tasks)

    def _open(self) -> None:
        singular = (
            is_singular(task, self._fit.given(k, self._starts[0]), self._trusted)
            for k, task in enumerate(self._tasks)
        )
        ridges = [_SINGULAR_RIDGE if each else RIDGE for each in singular]
        self._fit = Fit(self._tasks, self._starts[0], ridges)

    def _forward(
        self,
        estimates: Estimates,
        meshes: Meshes,
        tolerance: float,
        trusted: bool,
        targets: Targets | None = None,
    ) -> Meshes:
        fit = self._fit
        return [
            forward(
                task,
                fit.given(k, estimates, targets),
                fit.resolution(k, tolerance),
                trusted,
                meshes[k],
            )
            for k, task in enumerate(self._tasks)
        ]

    def _first_fit(self, meshes: Meshes, tolerance: float) -> tuple[Trial, bool]:
        """Descend from the network's estimates, and from the guesses if that ends in doubt."""
        fit, best, failure = self._fit, None, Unsolved("no start")
        for number, estimates in enumerate(self._starts):
            try:
                found = self._forward(estimates, meshes, tolerance, self._trusted and not number)
                trial, settled = descend(
                    fit, fit.trial(estimates, found, None, tolerance), tolerance
                )
            except Unsolved as error:
                failure = error
                continue
            except OutOfBudget:
                if best is None:
                    raise
                break
            if best is None or fit.misfit(trial) < fit.misfit(best[0]) - 1:
                best = trial, settled, dict(fit.spreads)
            # With no readings, the network has chosen among the eigenvalues.
            if not fit.readings or (settled and not fit.doubtful(trial, tolerance)):
                break
        if best is None:
            raise failure
        fit.spreads = best[2]
        return best[:2]

    def _fitted(self, before: Answer | None, meshes: Meshes, tolerance: float) -> Answer:
        fit = self._fit
        if before is None or before.fit is None:
            trial, settled = self._first_fit(meshes, tolerance)
        else:
            estimates, _, targets = before.fit[1].moved(0 * before.fit[2].step)
            finer = self._forward(estimates, meshes, tolerance, False, targets)
            trial, settled = descend(
                fit, fit.trial(estimates, finer, targets, tolerance), tolerance
            )
        posterior = fit.posterior(trial, tolerance)

        richer = [
            [enriched(t, p) for p in m] for t, m in zip(self._tasks, trial.meshes, strict=True)
        ]
        targets = trial.moved(0 * posterior.step)[2]
        check = fit.trial(trial.estimates, richer, targets, tolerance, check=True)
        shift = Posterior(fit.blocks(check, trial, tolerance), fit.spreads).step
        if fit.noise() > 1e3 * tolerance:  # What is left of the descent is far inside the noise.
            shift = shift - posterior.step
        answer = self._judged(trial.estimates, trial.meshes, check.moved(shift)[1], check.sweeps)
        # A misfit near the fields' own error may be that error, and no noise.
        floor = max(fit.resolution(k, 0.0) for k in range(len(self._tasks)))
        enough = max(min(_BELOW_NOISE * fit.noise(), _FIRST[2][0]), 3 * floor)
        enough = max(enough, 0.5 * fit.noise() * any(each.firm for each in trial.sweeps))
        enough *= fit.noise() > max(10 * tolerance, 2 * answer.error)
        return replace(answer, fit=(fit, trial, posterior), settled=settled, enough=enough)

    def _judged(self, estimates: Estimates, meshes: Meshes, better: Meshes, checks: list) -> Answer:
        errors = [
            np.maximum(_SAFETY * distance(task, own, other, check.scales), check.unmet)
            for task, own, other, check in zip(self._tasks, meshes, better, checks, strict=True)
        ]
        return Answer(
            estimates, meshes, errors, [c.undetermined for c in checks], [c.scales for c in checks]
        )

    def _pass(self, before: Answer | None, meshes: Meshes, tolerance: float) -> Answer:
        if self._fitting:
            return self._fitted(before, meshes, tolerance)
        estimates = self._starts[0]
        meshes = self._forward(estimates, meshes, tolerance, self._trusted)
        unknown = [np.full(len(task.model.fields), np.nan) for task in self._tasks]
        self.unchecked = Answer(estimates, meshes, unknown, [e > 0 for e in unknown], unknown)
        checks = [
            sweep(
                task,
                [enriched(task, p) for p in meshes[k]],
                self._fit.given(k, estimates),
                tolerance,
                probe=True,
            )
            for k, task in enumerate(self._tasks)
        ]
        richer: Meshes = [check.pieces for check in checks]
        return replace(self._judged(estimates, meshes, richer, checks), richer=richer)

    def run(
        self, goal: Callable[[Answer], float], first: float, meshes: Meshes | None = None
    ) -> Iterator[Answer]:
        """Yield answers until one meets its goal, or no better one is in reach.

        `first` is the error that the first pass need not go below. `meshes` are a start.
        """
        self._open()
        meter, d = self._tasks[0].meter, max(len(task.model.domain) for task in self._tasks)
        tolerance = float(np.clip(first / (3 if d > 2 else 10), *_FIRST[min(d, 3)]))
        if self._fitting and d == 1:  # The descent is cheaper on few cells.
            tolerance = max(tolerance, _FIRST_OF_FIT)
        answer: Answer | None = None
        cost: tuple[float, float] | None = None  # the last pass's tolerance and work
        idle, power = 0, 0.04 + 0.06 * d
        meshes = meshes or [() for _ in self._tasks]
        while True:
            spent = meter.spent
            before, answer = answer, self._pass(answer, meshes, tolerance)
            # In three axes a pass may well be the last, and its check is the best that it has.
            short = d == 3 and answer.error > goal(answer)
            yield replace(answer, meshes=answer.richer) if short and answer.richer else answer
            if d > 4 or (d == 4 and self._trusted):  # Finer cells cost more than a better network.
                return
            idle = idle + 1 if before and answer.error > 0.5 * before.error else 0
            meshes = answer.meshes
            built_upon = any(piece.on_network for mesh in meshes for piece in mesh)
            built_upon &= not answer.firm
            if answer.error <= goal(answer) or (
                (idle >= 2 or tolerance <= FINEST) and not built_upon
            ):
                return
            if built_upon and (idle or answer.error > 30 * tolerance or tolerance <= FINEST):
                # The network's own error is rougher than the cells' tails show.
                meshes = [
                    [folded(t, p) for p in m] for t, m in zip(self._tasks, meshes, strict=True)
                ]
                if answer.error > 30 * tolerance:
                    continue
            # A pass costs about a power of its tolerance: a high one if the solution is rough.
            work = meter.spent - spent
            stride = _STRIDE.get(d, 0.03) if work < _CHEAP else 0.03
            if cost and tolerance < cost[0]:
                power = float(
                    np.clip(np.log(work / cost[1]) / np.log(cost[0] / tolerance), 0.1, 0.8)
                )
                stride = min(stride, max(_DEARER ** (-1 / power), 1e-3))
            cost, affordable = (tolerance, work), (meter.left / (1.3 * work)) ** (-1 / power)
            tolerance = min(tolerance, 10 * answer.error)
            wanted = 0.2 * goal(answer) / answer.error
            factor = max(min(wanted, 0.1), stride, affordable)
            if not factor < 0.5:
                raise OutOfBudget(meter.scarcer)
            # A tolerance that the cells already meet would only repeat the pass.
            reached = max(piece.worst for mesh in meshes for piece in mesh)
            tolerance = max(min(tolerance * factor, 0.3 * reached), FINEST)
