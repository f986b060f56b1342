"""The variables in which a fit descends."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from kp_pinns.inverse.fitting import Iterate
from kp_pinns.problem import Estimates

_INSIDE = 1e-9  # SciPy moves a start that is nearer than a tenth of this to a bound.
_WIDE = 1e3  # Positive bounds that are this factor apart say that only the order is known.
_FIRST_LOGARITHM = 0.5  # Its start. A first step may then triple it, as it may any other constant.
_FAR = 100  # Of a variable's size. SciPy would stretch its trust region towards so far a bound.


class Variables:
    """Each constant over the size of its guess, then the rest of an iterate's columns.

    A bounded constant's weight is a logarithm, in which its bound lies at infinity and can be
    neither reached nor left. Here it is a plain bound. A constant whose bounds span decades is its
    logarithm, with plain bounds too. All else starts at one, since SciPy takes the start's length
    for its first trust region. A curve's weights are over its entry in `amplitudes`.
    """

    def __init__(self, first: Iterate, amplitudes: Mapping[str, float]) -> None:
        self._first = estimates = first.estimates
        self._count = count = len(estimates.unknowns)
        self._units = np.ones(first.columns[0].shape[1])
        self._units[:count] = [abs(each.guess) or 1.0 for each in estimates.unknowns.values()]
        for name in estimates.curves:
            self._units[estimates.places[name]] = amplitudes[name]
        lower, upper = estimates.bounds
        self._logarithmic = np.flatnonzero(
            (lower > 0) & (_WIDE * lower <= upper) & (upper < np.inf)
        )
        self._units[self._logarithmic] = estimates.values[self._logarithmic]
        self._bounds = np.outer([-np.inf, np.inf], self._units)
        self._bounds[:, :count] = [self._of_constants(lower), self._of_constants(upper)]

    def _of_constants(self, values: np.ndarray) -> np.ndarray:
        point = values / self._units[: self._count]
        point[self._logarithmic] = _FIRST_LOGARITHM + np.log(point[self._logarithmic])
        return point

    def start(self) -> np.ndarray:
        """Return the variables of the first iterate."""
        point, bounds = np.ones(len(self._units)), self._bounds
        point[: self._count] = self._of_constants(self._first.values)
        sizes = np.maximum(np.abs(np.nan_to_num(bounds, posinf=0, neginf=0)), 1)
        margins = np.minimum(_INSIDE * sizes, np.diff(bounds, axis=0) / 4)
        return point.clip(bounds[0] + margins[0], bounds[1] - margins[1])

    def bounds_near(self, point: np.ndarray) -> np.ndarray:
        """Return the bounds, (2, variables), less those that are far from a point."""
        far = np.abs(self._bounds - point) > _FAR * np.maximum(np.abs(point), 1)
        return np.where(far, [[-np.inf], [np.inf]], self._bounds)

    def allows(self, point: np.ndarray) -> bool:
        """Say whether a point keeps all the bounds."""
        return bool(np.all((self._bounds[0] <= point) & (point <= self._bounds[1])))

    def slopes(self, iterate: Iterate) -> np.ndarray:
        """Return each variable's derivative by its column of an iterate."""
        slopes, units = np.ones(len(self._units)), self._units.copy()
        slopes[: self._count] = iterate.estimates.slopes
        units[self._logarithmic] = iterate.estimates.values[self._logarithmic]
        return slopes / units

    def estimates(self, point: np.ndarray) -> Estimates:
        """Return the unknowns at a point."""
        first, values = self._first, point * self._units
        values[self._logarithmic] = (np.exp(point - _FIRST_LOGARITHM) * self._units)[
            self._logarithmic
        ]
        moved = first.moved((values - self._units)[: first.size])
        return moved.with_values(values[: self._count])
