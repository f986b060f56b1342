"""The variables in which a fit descends."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from kp_pinns.inverse.fitting import Iterate
from kp_pinns.problem import Estimates, unknown_weight

_INSIDE = 1e-9  # SciPy moves a start that is nearer than a tenth of this to a bound.


class Variables:
    """Each constant over the size of its guess, then the rest of an iterate's columns.

    A bounded constant's weight is a logarithm, in which its bound lies at infinity and can be
    neither reached nor left. Here it is a plain bound. The other variables start at one, since
    SciPy takes the start's length for its first trust region. A curve's weights are over its entry
    in `amplitudes`.
    """

    def __init__(self, first: Iterate, amplitudes: Mapping[str, float]) -> None:
        self._first = estimates = first.estimates
        self._count = count = len(estimates.unknowns)
        self._units = np.ones(first.columns[0].shape[1])
        self._units[:count] = [abs(each.guess) or 1.0 for each in estimates.unknowns.values()]
        for name in estimates.curves:
            self._units[estimates.places[name]] = amplitudes[name]
        self.bounds = np.outer([-np.inf, np.inf], self._units)
        self.bounds[:, :count] = estimates.bounds / self._units[:count]

    def start(self) -> np.ndarray:
        """Return the variables of the first iterate."""
        point = np.ones(len(self._units))
        point[: self._count] = self._first.values / self._units[: self._count]
        sizes = np.maximum(np.abs(np.nan_to_num(self.bounds, posinf=0, neginf=0)), 1)
        margins = np.minimum(_INSIDE * sizes, np.diff(self.bounds, axis=0) / 4)
        return point.clip(self.bounds[0] + margins[0], self.bounds[1] - margins[1])

    def slopes(self, iterate: Iterate) -> np.ndarray:
        """Return each variable's derivative by its column of an iterate."""
        slopes = np.ones(len(self._units))
        slopes[: self._count] = iterate.estimates.slopes
        return slopes / self._units

    def estimates(self, point: np.ndarray) -> Estimates:
        """Return the unknowns at a point."""
        first, values = self._first, point * self._units
        pairs = zip(first.unknowns.values(), values, strict=False)
        weights = np.array([unknown_weight(unknown, x, first.scaled) for unknown, x in pairs])
        return replace(first.moved((values - self._units)[: first.size]), weights=weights)
