"""Changing the loss while Gauss-Newton runs, and deciding when it has run long enough."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from kp_pinns.discretisation import Discretisation
from kp_pinns.optimizers.base import Stop


class Adaptation:
    damping_factor = 1.0

    def __init__(self, discretisation: Discretisation, **kw: object) -> None:
        self._discretisation = discretisation

    def review(
        self, weights: np.ndarray, loss: float, stop: Stop | None
    ) -> tuple[np.ndarray | None, Stop | None]:
        return None, stop

    def state(self) -> dict[str, np.ndarray]:
        return {"x": np.zeros(1)}

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        pass
