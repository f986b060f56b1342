"""Everything that a solution knows, gathered from the end of a run."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from kp_pinns.control import Controller, StageRecord
from kp_pinns.inverse import FitAnswer
from kp_pinns.pinn import Start, residual_table
from kp_pinns.solution import diagnostics, obstacles
from kp_pinns.solution.inference import Analysis, Inference
from kp_pinns.solution.prediction import Predictor
from kp_pinns.solution.uncertainty import standard_errors, unknown_warnings
from kp_pinns.stages import Outcome


@dataclass(frozen=True, eq=False)
class Report:
    """The content of a `Solution`.

    `obstacle` says why an estimate of the error is NaN. `unused` names the network's options that
    were given, and had no say in the answer.
    """

    predictor: Predictor
    iterations: int
    seconds: float
    loss: float
    history: np.ndarray
    residuals: Mapping[str, tuple[float, float]]
    axes: list[np.ndarray]
    status: str
    message: str
    error_estimate: dict[str, float]
    obstacle: str
    inference: Inference
    warnings: tuple[str, ...]
    stages: tuple[StageRecord, ...]
    unused: tuple[str, ...] = ()

    @property
    def method(self) -> str:
        """As `Solution.method`."""
        polynomials = self.predictor.model.polynomials
        if polynomials is None:
            return "network"
        return "network+spectral" if polynomials.added.any() else "spectral"

    @property
    def was_cut_short(self) -> bool:
        """Whether its polynomials are those of a pass that did not end."""
        unchecked = all(map(math.isnan, self.error_estimate.values()))
        return unchecked or self.predictor.model.is_unfinished

    @property
    def start(self) -> Start:
        """What a further run goes on from."""
        return Start(self.predictor.model, self.predictor.weights, self.axes)


def _history(
    rows: Sequence[tuple[float, ...]], start: Report | None, unknowns: Sequence[str]
) -> np.ndarray:
    history = np.array(rows)
    if start is not None:
        history[:, :2] += start.iterations, start.seconds
        if len(start.history) and list(start.predictor.model.unknowns) == list(unknowns):
            history = np.vstack([start.history, history[1:]])
    return history


def _no_surer_than(inference: Inference, others: Mapping[str, float]) -> Inference:
    errors = {
        name: max(error, others[name]) if math.isfinite(others[name]) else error
        for name, error in inference.standard_errors.items()
    }
    return replace(inference, standard_errors=errors)


def _reports(
    outcome: Outcome,
    controller: Controller,
    start: Report | None,
    tolerance: float | None,
    notes: Sequence[str],
    jacobian_fits: bool,
) -> list[Report]:
    answer, reports = outcome.answer, []
    analysis = Analysis(answer) if isinstance(answer, FitAnswer) else None
    for k, (loss, weights, discretisation) in enumerate(outcome.states):
        model, seconds = discretisation.model, controller.seconds + (start.seconds if start else 0)
        table = residual_table(discretisation.at_estimates(weights), weights)
        errors, obstacle, doubts = diagnostics.judge(outcome, k, table, tolerance)
        inference = Inference(dict.fromkeys(model.unknowns, math.nan))
        if analysis and isinstance(answer, FitAnswer):
            inference = analysis.inference(k, model)
            if answer.regularised and model.unknowns and len(outcome.states) == 1:
                # Each counts only the ways in which its own functions can imitate the unknowns.
                inference = _no_surer_than(inference, standard_errors(discretisation, weights)[0])
            doubts += analysis.doubts(k, model)
            doubts += unknown_warnings(model, weights, inference.standard_errors)
            doubts += obstacles.rival_minimum(answer, inference.standard_errors)
        elif model.unknowns and jacobian_fits and not model.curves and not answer:
            found, more = standard_errors(discretisation, weights)
            inference, doubts = Inference(found), doubts + more
        history = _history(controller.histories[k], start, list(model.unknowns))
        reports.append(
            Report(
                Predictor(model, weights, discretisation.prober.problem.stated.names.derived),
                int(history[-1, 0]),
                seconds,
                loss,
                history,
                table,
                discretisation.terms[0].axes or [],
                *outcome.stop,
                dict(zip(model.fields, errors.tolist(), strict=True)),
                obstacle,
                inference,
                (*notes, *doubts),
                (*(start.stages if start else ()), *controller.stages),
            )
        )
    return reports


def conclude(
    outcome: Outcome,
    controller: Controller,
    start: Report | None,
    tolerance: float | None,
    notes: Sequence[str],
    jacobian_fits: bool,
) -> list[Report]:
    """Return each problem's report. `notes` are the warnings that were issued before training.

    The run is over, so a Ctrl-C has nothing left to stop. Only a second one is obeyed.
    """
    reports = partial(_reports, outcome, controller, start, tolerance, notes, jacobian_fits)
    with suppress(KeyboardInterrupt):
        return reports()
    return reports()
