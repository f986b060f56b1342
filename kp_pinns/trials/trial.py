"""One network, trained under one loss from one seed."""

from __future__ import annotations

import copy
import hashlib
import inspect
import io
import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import cloudpickle
import numpy as np
import torch

from kp_pinns.files import pack, unpack
from kp_pinns.isolation import isolated
from kp_pinns.pinn import (
    LBFGS,
    MLP,
    Adam,
    AdamDescent,
    Descent,
    Discretisation,
    LBFGSDescent,
    Norm,
    Objective,
    discretise,
    redrawn,
)
from kp_pinns.problem import Problem
from kp_pinns.study.provenance import package_hash
from kp_pinns.trials.objective import PointLoss, PointObjective
from kp_pinns.trials.truth import Truth

TRIAL_FORMAT = 1
STAGES = 20  # A trial's error is measured so many times, which places equal time to within 5 %.


class Trial(NamedTuple):
    """A loss by its number, the weight of the conditions, and a seed."""

    loss: int
    weight: float
    seed: int


class TrialResult(NamedTuple):
    """The errors and CPU seconds at the start and after each stage, and the last weights."""

    status: str
    errors: np.ndarray
    seconds: np.ndarray
    weights: np.ndarray

    def to_bytes(self) -> bytes:
        """Return the content of an npz file."""
        arrays = {"errors": self.errors, "seconds": self.seconds, "weights": self.weights}
        file = io.BytesIO()
        np.savez(file, **pack("trial", TRIAL_FORMAT, {"status": self.status}, arrays))  # type: ignore[arg-type]
        return file.getvalue()

    @classmethod
    def from_arrays(cls, arrays: dict[str, np.ndarray], source: str) -> TrialResult:
        """Return the result that such a file holds."""
        header = unpack(arrays, "trial", TRIAL_FORMAT, source)
        return cls(header["status"], arrays["errors"], arrays["seconds"], arrays["weights"])


@dataclass(frozen=True)
class Experiment:
    """All that the trials of one comparison share. Its fields are the arguments of `compare`."""

    problem: Problem
    losses: tuple[Norm | PointLoss, ...]
    truth: Truth
    optimizer: Adam | LBFGS
    max_iterations: int
    network: MLP | Callable[[], torch.nn.Module]
    points: int
    scale: bool

    def prepare(self, trial: Trial) -> tuple[Discretisation, Objective, np.ndarray]:
        """Return a trial's loss and first weights. The seed alone decides weights and points."""
        torch.manual_seed(trial.seed)
        loss = self.losses[trial.loss]
        discretisation, first = discretise(
            self.problem,
            seed=trial.seed,
            norm=loss if isinstance(loss, Norm) else "l2",
            network=self.network if isinstance(self.network, MLP) else self.network(),
            weights={"conditions": trial.weight, "observations": trial.weight},
            scale=self.scale,
        )
        terms = redrawn(
            discretisation.model.geometry, discretisation.terms, self.points, trial.seed
        )
        discretisation = replace(discretisation, terms=terms)
        if isinstance(loss, Norm):
            return discretisation, discretisation.objective(), first
        # A copy, so that a loss that learns as it goes starts afresh in each trial.
        return discretisation, PointObjective(discretisation, copy.deepcopy(loss)), first

    def train(self, trial: Trial) -> bytes:
        """Return the content of a trial's record. The true error never steers the training."""
        with isolated(threads=1):
            discretisation, objective, kept = self.prepare(trial)
            descent: Descent
            if isinstance(self.optimizer, Adam):
                descent = AdamDescent(self.optimizer, objective, kept)
            else:
                descent = LBFGSDescent(self.optimizer, objective, kept)
            errors, seconds, stop = [self.truth.error_of(discretisation.model, kept)], [0.0], None
            for steps in np.diff(stage_ends(self.max_iterations)):
                # Adam's loss jumps about, so each stage is judged by its lowest.
                began, lowest = time.process_time(), math.inf
                for _ in range(0 if stop else steps):
                    stop = descent.step()
                    if descent.loss < lowest:
                        lowest, kept = descent.loss, descent.weights
                    if stop:
                        break
                seconds.append(seconds[-1] + time.process_time() - began)
                errors.append(self.truth.error_of(discretisation.model, kept))
        status = stop.status if stop else "max_iterations"
        return TrialResult(status, np.array(errors), np.array(seconds), kept).to_bytes()

    def fingerprint(self, loss: int) -> str:
        """Return a name for a loss's trials, which changes with anything that could change them.

        Functions can depend on more than their code, so the loss's values are part of it too.
        Computing them also finds a faulty loss before any training.
        """
        settings = package_hash(), self.optimizer, self.max_iterations, self.points, self.scale
        digest = hashlib.sha256(repr(settings).encode() + self.truth.values.tobytes())
        with isolated(threads=1):
            _, objective, first = self.prepare(Trial(loss, 1.0, 0))
            value, gradient = objective.loss_and_gradient(first)
            if not (math.isfinite(value) and np.isfinite(gradient).all()):
                raise ValueError("it is not finite at the first weights, or its gradient is not.")
            elsewhere = first + np.random.default_rng(0).normal(size=len(first))
            digest.update(gradient.tobytes() + objective.loss_and_gradient(elsewhere)[1].tobytes())
        function = self.losses[loss]
        digest.update(_describe(function))
        return digest.hexdigest()[:24]


def _describe(loss: Norm | PointLoss) -> bytes:
    """Return a loss's settings and code, which may matter only late in training."""
    if isinstance(loss, Norm):
        return repr(loss).encode()
    description = b""
    with suppress(OSError, TypeError):  # Code that was typed at a prompt has no source.
        description += inspect.getsource(loss if inspect.isroutine(loss) else type(loss)).encode()
    with suppress(Exception):  # What cannot be pickled is known by the rest.
        description += cloudpickle.dumps(loss)
    return description


def stage_ends(iterations: int) -> np.ndarray:
    """Return the iterations at which the error is measured, from 0 on."""
    return np.linspace(0, iterations, min(STAGES, iterations) + 1).round().astype(int)
