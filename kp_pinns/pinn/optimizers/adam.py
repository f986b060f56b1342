"""Adam (Kingma and Ba, 2015) on the whole loss, with PyTorch's constants."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from kp_pinns.arguments import finite_number
from kp_pinns.control import Stop
from kp_pinns.pinn.objective import Objective
from kp_pinns.pinn.optimizers.base import Descent


@dataclass(frozen=True)
class Adam:
    """Adam with a constant learning rate. It never stops by itself before its budget."""

    learning_rate: float = 1e-3

    def __post_init__(self) -> None:
        if finite_number(self.learning_rate, "the learning rate") <= 0:
            raise ValueError(f"the learning rate must be positive; got {self.learning_rate}.")


class AdamDescent(Descent):
    def __init__(self, settings: Adam, objective: Objective, weights: np.ndarray) -> None:
        loss, self.gradient = objective.loss_and_gradient(weights)
        super().__init__(objective, weights, loss)
        self._rate = settings.learning_rate
        self.mean, self.square, self.count = np.zeros_like(weights), np.zeros_like(weights), 0

    def step(self) -> Stop | None:
        self.count += 1
        self.mean = 0.9 * self.mean + 0.1 * self.gradient
        self.square = 0.999 * self.square + 0.001 * self.gradient**2
        size = np.sqrt(self.square / (1 - 0.999**self.count)) + 1e-8
        weights = self.weights - self._rate * self.mean / (1 - 0.9**self.count) / size
        loss, gradient = self._objective.loss_and_gradient(weights)
        if not np.isfinite(loss) or not np.isfinite(gradient).all():
            return Stop("diverged", "The loss stopped being finite. Lower the learning rate.")
        self.weights, self.loss, self.gradient = weights, loss, gradient
        return None
