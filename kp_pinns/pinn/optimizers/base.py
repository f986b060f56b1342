"""What the training loop needs of an optimiser."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping

import numpy as np

from kp_pinns.control import Stop
from kp_pinns.pinn.objective import Objective


class Descent(ABC):
    """An optimiser under way. `loss` always belongs to `weights`, which a step replaces.

    Every attribute without a leading underscore is a number or an array, and together they are
    the state that a checkpoint holds.
    """

    def __init__(self, objective: Objective, weights: np.ndarray, loss: float) -> None:
        self._objective = objective
        self.weights, self.loss = weights, loss

    @abstractmethod
    def step(self) -> Stop | None:
        """Take one iteration, and say so if there should be no more."""

    def state(self) -> dict[str, np.ndarray]:
        """Return what `restore` needs to continue with the very same steps."""
        return {n: np.asarray(value) for n, value in vars(self).items() if not n.startswith("_")}

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        """Return to a `state`."""
        for name, value in state.items():
            setattr(self, name, value.copy() if value.ndim else value.item())
