"""What a fit is held to: readings with their noise, conditions on unknown functions, and priors."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from kp_pinns.inverse.marginal_likelihood import SMOOTHNESSES, Covariance, ResidualBlock
from kp_pinns.problem import Interpolant, Term
from kp_pinns.spectral import Context

# A prior's longest length scale, over its range. With several arguments a longer one would say
# that the edges all but decide the inside, as the kernel is a product.
_LONGEST, _LONGEST_OF_SEVERAL = 10.0, 1.0
_PATTERN = 3.3  # standard deviations of the neighbours' correlation: one chance in two thousand
# Below this share of its reading, a prediction's logarithm goes on along its tangent. No noise is
# that large, and a prediction that is zero or negative keeps a finite misfit, with a way back.
_TANGENT_BELOW = 1e-6
_QUIET = 1e-5  # Of the readings: a lower misfit may be the fields' own error.
_ABOVE_ERROR = 30  # So may a misfit below so many times the estimated error.


@dataclass(frozen=True, eq=False)
class Readings:
    """One quantity of one source, the `row` of a `term`'s target. It has a noise of its own."""

    context: Context
    term: Term
    row: int

    @property
    def quantity(self) -> str:
        return self.term.formula.arguments[self.row]

    @cached_property
    def present(self) -> np.ndarray:
        assert self.term.target is not None
        return np.flatnonzero(~np.isnan(self.term.target[self.row]))

    @cached_property
    def values(self) -> np.ndarray:
        assert self.term.target is not None
        return self.term.target[self.row, self.present]

    @cached_property
    def size(self) -> float:
        """The readings' root mean square."""
        return float(np.sqrt(np.mean(self.values**2))) or 1.0

    @property
    def known(self) -> bool:
        return self.term.data is not None and self.quantity in self.term.data.sigma

    @property
    def relative(self) -> bool:
        """Whether the noise grows in proportion to the value, as that on the logarithm does too."""
        return self.term.data is not None and self.term.data.relative

    @property
    def log(self) -> bool:
        return self.term.data is not None and self.term.data.log

    @cached_property
    def sigma(self) -> np.ndarray:
        """Each reading's sigma as it was stated, or else ones."""
        if self.term.data is not None and self.known:
            return self.term.data.sigma[self.quantity][self.present]
        return np.ones(len(self.present))

    @cached_property
    def compared(self) -> np.ndarray:
        """The readings on the scale of their misfits: themselves, or their logarithms."""
        return np.log(self.values) if self.log else self.values

    def place(self, index: int) -> str:
        """Return where a reading was taken, in words."""
        point = zip(
            self.context.geometry.bounds, self.term.points[self.present[index]], strict=True
        )
        return ", ".join(f"{name} = {x:.6g}" for name, x in point)

    def units(self, predicted: np.ndarray) -> np.ndarray:
        """Return each reading's error, or if that is not known what it is in proportion to.

        It is in the reading's own units, also where the noise is on the logarithm.
        """
        if not self.relative:
            return self.sigma
        # The fitted value: weighing by the reading would favour those that fell low.
        sizes = np.abs(self.values)
        return self.sigma * np.abs(predicted).clip(sizes / 5, 5 * sizes)

    def misfits(self, predictions: np.ndarray) -> np.ndarray:
        """Return the misfits' derivatives and values from the predictions', (N, columns + 1)."""
        predicted = predictions[:, -1]
        if not self.log:
            return np.column_stack([predictions[:, :-1], predicted - self.values])
        held = np.maximum(predicted, _TANGENT_BELOW * self.values)
        misfits = np.log(held / self.values) + (predicted - held) / held
        return np.column_stack([predictions[:, :-1] / held[:, None], misfits])

    def numerical_misfit(self, accuracy: float) -> np.ndarray:
        """Return the misfit that fields of this relative accuracy may cause at each reading."""
        error = _ABOVE_ERROR * accuracy
        if self.log:
            return np.maximum(error * self.size / self.values, _QUIET)
        return np.full(len(self.values), max(error, _QUIET) * self.size)

    def numerical_rows(self, accuracy: float) -> np.ndarray:
        """Return that misfit in the units of this block's rows."""
        units = self.sigma if self.log else self.units(self.values)
        return self.numerical_misfit(accuracy) / units

    @cached_property
    def _series(self) -> tuple[np.ndarray, tuple[float, float]] | None:
        """Return places on one axis for correlated readings, and the bounds of their length scale.

        Readings that differ in another coordinate come from another sensor, and lie far away.
        """
        if self.term.data is None or self.term.data.correlated is None:
            return None
        axis = list(self.context.geometry.bounds).index(self.term.data.correlated)
        points = self.term.points[self.present]
        along = points[:, axis] - points[:, axis].min()
        sensors = np.unique(np.delete(points, axis, 1), axis=0, return_inverse=True)[1].ravel()
        if not along.any() or np.bincount(sensors).max() < 4:
            raise ValueError(
                f"{self.term.name}: noise that is correlated along {self.term.data.correlated} "
                "needs series of at least four readings that differ in that coordinate alone."
            )
        span = float(along.max())
        return along + 100 * span * sensors, (0.5 * span / np.bincount(sensors).max(), span)

    def block(
        self, predictions: np.ndarray, frozen: np.ndarray, least: float, spent: float
    ) -> ResidualBlock:
        """Return the block of these predictions' misfits.

        Relative noise is so to the values `frozen`. `least` is the lowest relative noise.
        """
        matrix = self.misfits(predictions)
        units, size = (self.sigma, 1.0) if self.log else (self.units(frozen), self.size)
        floor = None if self.known else least * size / float(np.sqrt(np.mean(units**2)))
        axes, bounds = ([self._series[0]], [self._series[1]]) if self._series else ((), ())
        return ResidualBlock(matrix / units[:, None], floor, axes, bounds, spent=spent)

    def first_covariance(self) -> Covariance:
        """Return a noise as large as the readings, unless it is known."""
        level = (
            1.0 if self.known else self.size / float(np.sqrt(np.mean(self.units(self.values) ** 2)))
        )
        if self._series is None:
            return Covariance(level)
        return Covariance(level, 0.5, (float(np.sqrt(np.prod(self._series[1]))),), 1.0)

    def has_pattern(self, white: np.ndarray) -> bool:
        """Return whether neighbouring misfits are too alike for noise."""
        points = (self.term.points[self.present] - self.context.box[0]) / np.ptp(
            self.context.box, axis=0
        )
        if len(points) < 8 or not white.any():
            return False
        if points.shape[1] == 1:
            order = np.argsort(points[:, 0], kind="stable")
            pairs = np.column_stack([order[:-1], order[1:]])
        else:
            nearest = KDTree(points).query(points, 4)[1]
            pairs = np.column_stack([np.repeat(np.arange(len(points)), 4), nearest.ravel()])
            pairs = np.unique(np.sort(pairs[pairs[:, 0] != pairs[:, 1]]), axis=0)
        products = white[pairs].prod(1)
        # Both the usual covariance and the products' own, so that a few outliers decide nothing.
        covariance = max(np.mean(white**2) * np.sqrt(len(pairs)), 0.5 * np.linalg.norm(products))
        return bool(products.sum() > _PATTERN * covariance)


def prior(curve: Interpolant, place: slice, columns: int, usual: float) -> ResidualBlock:
    """Return the block of a curve's weights, which are at `place` among so many `columns`."""
    stated, count = curve.stated, curve.weights.size
    matrix = np.zeros((count, columns + 1))
    matrix[:, place], matrix[:, -1] = np.eye(count), curve.weights.ravel()
    longest = _LONGEST if curve.weights.ndim == 1 else _LONGEST_OF_SEVERAL
    bounds = [
        (stated.length_scale[name],) * 2
        if name in stated.length_scale
        else (width / nodes, longest * width)
        for name, width, nodes in zip(
            stated.arguments, np.ptp(curve.ranges, axis=1), curve.weights.shape, strict=True
        )
    ]
    smoothnesses = SMOOTHNESSES if stated.nu is None else (stated.nu,)
    least = 0.0 if stated.amplitude is None else None
    return ResidualBlock(matrix, least, curve.axes, bounds, smoothnesses, usual)


def first_prior(curve: Interpolant, usual: float) -> Covariance:
    """Return the kernel that a curve's prior starts from: smooth, and as long as its range."""
    stated, level = curve.stated, usual
    if stated.amplitude is not None:
        level = stated.amplitude / (1.0 if stated.start.bounded else abs(stated.start.guess) or 1.0)
    widths = zip(stated.arguments, np.ptp(curve.ranges, axis=1), strict=True)
    lengths = tuple(float(stated.length_scale.get(name, width)) for name, width in widths)
    return Covariance(level, stated.nu or 2.5, lengths)
