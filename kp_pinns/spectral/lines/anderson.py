"""Anderson's acceleration of an iteration whose steps come from approximate factors."""

from __future__ import annotations

import numpy as np

_DEPTH = 10  # Earlier steps that are mixed in. On a linear problem it is GMRES for so many.
_RIDGE = 1e-12  # On the changes of the steps, which are scaled to a length of one.


class Anderson:
    """Mixes each step with the earlier ones, so that the next would be as short as can be."""

    def __init__(self) -> None:
        self._last: tuple[np.ndarray, np.ndarray] | None = None
        self._steps: list[np.ndarray] = []
        self._targets: list[np.ndarray] = []
        self._products = np.empty((0, 0))

    def next(self, point: np.ndarray, step: np.ndarray, weighed: np.ndarray) -> np.ndarray:
        """Return the point after one with this `step`, whose length is that of `weighed`."""
        target = point + step
        last, self._last = self._last, (weighed, target)
        if last is None or not (length := np.linalg.norm(change := weighed - last[0])):
            return target
        self._steps = [*self._steps[1 - _DEPTH :], change / length]
        self._targets = [*self._targets[1 - _DEPTH :], (target - last[1]) / length]
        products = np.empty((len(self._steps),) * 2)
        products[:-1, :-1] = self._products[1 - _DEPTH :, 1 - _DEPTH :]
        products[-1] = products[:, -1] = [each @ self._steps[-1] for each in self._steps]
        products[-1, -1] += _RIDGE
        self._products = products
        shares = np.linalg.solve(products, [each @ weighed for each in self._steps])
        mixed = target.copy()
        for share, each in zip(shares, self._targets, strict=True):
            mixed -= share * each
        return mixed
