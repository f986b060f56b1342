"""A network's derivatives at fixed points, and their derivatives by the weights."""

from __future__ import annotations

from typing import Protocol

import numpy as np


class Engine(Protocol):
    """Applies differential operators to a network at N fixed points.

    An engine is made from the network's `inputs`, (N, coordinates), and `stretch`, the derivative
    of each input by its coordinate. `gradient` and `jacobian` refer to the last `values`.
    """

    def values(self, weights: np.ndarray) -> np.ndarray:
        """Return each operator applied to each output, (fields, operators, N)."""

    def gradient(self, adjoint: np.ndarray) -> np.ndarray:
        """Return the gradient of sum(adjoint * values) by the weights."""

    def jacobian(self, adjoint: np.ndarray) -> np.ndarray:
        """Return that gradient for each point apart, (weights, N)."""
