"""L-BFGS with a strong Wolfe line search, step for step as `torch.optim.LBFGS` with lr=1.

The two-loop recursion is written as two triangular solves (Byrd, Nocedal and Schnabel, 1994), so
an iteration makes a few matrix products where the loops make hundreds of small calls. The line
search is Algorithms 3.5 and 3.6 of Nocedal and Wright, with PyTorch's constants and safeguards.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dtrsv

from kp_pinns.arguments import finite_number
from kp_pinns.control import Stop
from kp_pinns.pinn.objective import Objective
from kp_pinns.pinn.optimizers.base import Descent

_DECREASE, _CURVATURE, _TRIALS = 1e-4, 0.9, 25


@dataclass(frozen=True)
class LBFGS:
    """Limited-memory BFGS.

    Args:
        history: How many past steps shape the next one.
        gradient_tolerance: Stop when no entry of the gradient is larger.
        change_tolerance: Stop when the loss, or every weight, changes by less.
        curvature_floor: A step whose curvature s'y is not above this leaves the history as it is.
            PyTorch fixes it at 1e-10, which freezes the history once the loss is small.
    """

    history: int = 100
    gradient_tolerance: float = 1e-14
    change_tolerance: float = 1e-24
    curvature_floor: float = 1e-10

    def __post_init__(self) -> None:
        if not isinstance(self.history, Integral) or self.history < 1:
            raise ValueError(f"the history must be a positive integer, not {self.history!r}.")
        for name in ("gradient_tolerance", "change_tolerance", "curvature_floor"):
            if finite_number(getattr(self, name), name) < 0:
                raise ValueError(f"{name} must not be negative.")


class _Trial(NamedTuple):
    t: float
    loss: float
    slope: float
    gradient: np.ndarray


def _cubic_minimum(a: _Trial, b: _Trial, low: float, high: float) -> float:
    """Return where the cubic through two trials is least, held within [low, high]."""
    with np.errstate(all="ignore"):  # NaN, where the cubic has no minimum, means bisection
        d1 = a.slope + b.slope - 3 * (a.loss - b.loss) / np.float64(a.t - b.t)
        d2 = math.copysign(1, b.t - a.t) * np.sqrt(d1 * d1 - a.slope * b.slope)
        t = float(b.t - (b.t - a.t) * (b.slope + d2 - d1) / (b.slope - a.slope + 2 * d2))
    return (low + high) / 2 if math.isnan(t) else min(max(t, low), high)


def _line_search(probe: Callable[[float], _Trial], start: _Trial, t: float, reach: float) -> _Trial:
    """Return a trial that meets the strong Wolfe conditions, or else the lowest one found."""

    def too_high(trial: _Trial) -> bool:
        return trial.loss > start.loss + _DECREASE * trial.t * start.slope

    def flat(trial: _Trial) -> bool:
        return abs(trial.slope) <= -_CURVATURE * start.slope

    last, new = start, probe(t)
    for used in range(_TRIALS):
        if too_high(new) or (used > 1 and new.loss >= last.loss):
            break
        if flat(new):
            return new
        if new.slope >= 0:
            break
        further = _cubic_minimum(last, new, new.t + 0.01 * (new.t - last.t), 10 * new.t)
        last, new = new, probe(further)

    best, other = (last, new) if last.loss <= new.loss else (new, last)
    crowded = False
    for _ in range(used, _TRIALS):
        low, high = sorted((best.t, other.t))
        if (high - low) * reach < 1e-9:
            break
        t, margin = _cubic_minimum(best, other, low, high), 0.1 * (high - low)
        near_an_end = min(t - low, high - t) < margin
        if near_an_end and (crowded or not low < t < high):
            t, near_an_end = min(max(t, low + margin), high - margin), False
        crowded, new = near_an_end, probe(t)
        if too_high(new) or new.loss >= best.loss:
            best, other = (best, new) if best.loss <= new.loss else (new, best)
        elif flat(new):
            return new
        else:
            best, other = new, best if new.slope * (other.t - best.t) >= 0 else other
    return best


class LBFGSDescent(Descent):
    def __init__(self, settings: LBFGS, objective: Objective, weights: np.ndarray) -> None:
        loss, self.gradient = objective.loss_and_gradient(weights)
        super().__init__(objective, weights, loss)
        self._settings = settings
        # Rings of steps s and gradient changes y. products[i, j] = s_i'y_j, by age, for i <= j.
        self.steps = np.zeros((settings.history, len(weights)))
        self.changes = np.zeros_like(self.steps)
        self.products = np.zeros((settings.history, settings.history))
        self.stored, self.scale, self.first = 0, 1.0, True

    def _by_age(self) -> np.ndarray:
        size = len(self.steps)
        return np.arange(max(0, self.stored - size), self.stored) % size

    def _remember(self, s: np.ndarray, y: np.ndarray) -> None:
        if self.stored >= len(self.steps):
            self.products[:-1, :-1] = self.products[1:, 1:]
        slot = self.stored % len(self.steps)
        self.steps[slot], self.changes[slot] = s, y
        self.stored += 1
        order = self._by_age()
        self.products[: len(order), len(order) - 1] = (self.steps[: len(order)] @ y)[order]
        self.scale = float(s @ y / (y @ y))

    def _direction(self) -> np.ndarray:
        order = self._by_age()
        n = len(order)
        if not n:
            return -self.gradient
        steps, changes, products = self.steps[:n], self.changes[:n], self.products[:n, :n]
        by_slot = np.argsort(order)
        alpha = dtrsv(products, -(steps @ self.gradient)[order])
        middle = self.scale * (-self.gradient - alpha[by_slot] @ changes)
        beta = dtrsv(products, products.diagonal() * alpha - (changes @ middle)[order], trans=1)
        return middle + beta[by_slot] @ steps

    def step(self) -> Stop | None:
        settings, direction = self._settings, self._direction()
        start = _Trial(0.0, self.loss, float(self.gradient @ direction), self.gradient)
        if np.abs(self.gradient).max() <= settings.gradient_tolerance:
            return self._converged()
        if start.slope > -settings.change_tolerance:
            return self._stalled("found no direction that lowers the loss")

        def probe(t: float) -> _Trial:
            loss, gradient = self._objective.loss_and_gradient(self.weights + t * direction)
            slope = float(gradient @ direction)
            return _Trial(t, loss if math.isfinite(loss + slope) else math.inf, slope, gradient)

        t = min(1.0, 1 / np.abs(self.gradient).sum()) if self.first else 1.0
        reach = float(np.abs(direction).max())
        end = _line_search(probe, start, t, reach)
        s, y = end.t * direction, end.gradient - self.gradient
        if s @ y > settings.curvature_floor:
            self._remember(s, y)
        self.weights, self.loss, self.gradient = self.weights + s, end.loss, end.gradient
        self.first = False
        if np.abs(self.gradient).max() <= settings.gradient_tolerance:
            return self._converged()
        if end.t * reach <= settings.change_tolerance:
            return self._stalled("found no step that lowers the loss")
        if start.loss - end.loss < settings.change_tolerance:
            return self._stalled("lowered the loss by less than its change_tolerance")
        return None

    def _converged(self) -> Stop:
        tolerance = self._settings.gradient_tolerance
        return Stop("converged", f"The gradient fell below L-BFGS's tolerance, {tolerance:g}.")

    @staticmethod
    def _stalled(cause: str) -> Stop:
        return Stop("stalled", f"L-BFGS {cause}. Gauss-Newton can usually go further.")
