"""Readings that lie far outside their noise, by externally studentised residuals.

To set a reading aside is to fit a shift of that reading alone. The shift over its standard error is
the studentised residual, leverage included, and is defined for correlated noise too.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from kp_pinns.inverse.marginal_likelihood import LEAST_FREEDOM, Posterior

_FALSE_ALARMS = 1e-3  # The share of sound fits in which some reading is named.
# Of those false alarms, the share for the worst reading. Each later look gets this share of what is
# left, and a noise level that excludes the worst readings is too low, so they get little.
_FIRST_LOOK = 0.8
_LOOKS_AHEAD = 2  # Past a reading that seems sound: so three outliers cannot mask each other.
_CANDIDATES = 16  # The readings that are looked at. More outliers than this are the noise.
_MOST_SHARE = 0.25  # Nor is a larger share of the readings set aside.
_LEAST_UNEXPLAINED = 1e-6  # One less the leverage. Below this, a reading is fitted whatever it is.
_UNLIKELY = 1e-4  # A stated sigma is in doubt if chi-squared is as large only with this chance.


@dataclass(frozen=True)
class Outliers:
    """Some readings by their `indices`, and the whitened `squares` and `freedom` of the others."""

    indices: list[int]
    squares: float
    freedom: float

    @property
    def others_exceed_sigma(self) -> bool:
        """Whether the other misfits are too large for a sigma that was stated."""
        if self.freedom <= LEAST_FREEDOM:
            return False
        return bool(special.chdtrc(self.freedom, self.squares) < _UNLIKELY)


class _Shifts:
    """The least-squares problem for shifts of the `suspects`, with the unknowns eliminated.

    With r the block's whitened misfits, D the shifts' effects on them and Z Z' the hat matrix,
    `scores` is D'r and `gram` is D'(I - Z Z')D.
    """

    def __init__(self, posterior: Posterior, name: str) -> None:
        block, covariance = posterior.blocks[name], posterior.covariances[name]
        white = block.whiten(covariance, block.matrix)[0] / covariance.level
        # Past any bound, since a misfit that a bound leaves is no fault of one reading.
        r, z = white @ np.append(posterior.step, 1), white[:, :-1] @ posterior.factor
        if covariance.nu is None:
            unexplained = np.maximum(1 - np.sum(z**2, axis=1), _LEAST_UNEXPLAINED)
            self.suspects = np.argsort(-(r**2) / unexplained)[:_CANDIDATES]
            self.scores, explained = r[self.suspects], z[self.suspects]
            overlaps = np.eye(len(self.suspects))
        else:  # Beside a drift, an outlier is a spike between its neighbours.
            order = np.argsort(block.axes[0], kind="stable")
            spikes = np.diff(np.pad(block.matrix[order, -1], 1, mode="reflect"), 2)
            self.suspects = order[np.argsort(-np.abs(spikes))[:_CANDIDATES]]
            d = np.equal.outer(np.arange(len(r)), self.suspects).astype(float)
            d = block.whiten(covariance, d)[0]
            d = d / np.linalg.norm(d, axis=0)
            self.scores, explained, overlaps = d.T @ r, d.T @ z, d.T @ d
        # What the fields of a partial equation took from the readings is known only on average.
        kept, hat = 1 - block.spent / len(r), explained @ explained.T
        self.gram = kept * (overlaps - hat)
        # Other blocks share the unknowns, so this one's own sum of squares is another quadratic.
        self._squares = float(max(r @ r, white[:, -1] @ white[:, -1]))
        self._slopes = self.scores - explained @ (z.T @ r)
        self._curvatures = kept * (overlaps - 2 * hat + explained @ (z.T @ z) @ explained.T)

    def squares_without(self, chosen: list[int]) -> float:
        """Return the block's sum of squares after a fit that leaves these suspects out."""
        if not chosen:
            return self._squares
        pairs = np.ix_(chosen, chosen)
        shifts = np.linalg.solve(self.gram[pairs], self.scores[chosen])
        fall = shifts @ (2 * self._slopes[chosen] - self._curvatures[pairs] @ shifts)
        return max(self._squares - float(fall), 0.0)


def _chance(fall: float, others: Outliers, known: bool) -> float:
    """Return the chance that a sound reading lowers the sum of squares by so much as it leaves."""
    if known and not others.others_exceed_sigma:
        return float(special.chdtrc(1, fall))
    if others.freedom <= LEAST_FREEDOM:
        return 1.0
    ratio = fall * others.freedom / others.squares if others.squares else math.inf
    return float(special.fdtrc(1, others.freedom, ratio))


def find_outliers(
    posterior: Posterior, name: str, freedom: float, numerical: np.ndarray, tests: int
) -> Outliers:
    """Return the outliers among the readings of a block, which has so much `freedom` left.

    `numerical` marks the misfits that may be the fields' own error. `tests` is the number of the
    whole fit's readings, for Bonferroni's bound.
    """
    block = posterior.blocks[name]
    shifts = _Shifts(posterior, name)
    suspects, scores, gram = shifts.suspects, shifts.scores, shifts.gram
    chosen: list[int] = []
    found = Outliers([], shifts.squares_without(chosen), freedom)
    allowed = _FALSE_ALARMS * _FIRST_LOOK / tests
    for _ in range(math.ceil(_MOST_SHARE * len(block.matrix))):
        unexplained = np.diag(gram)
        testable = (unexplained > _LEAST_UNEXPLAINED) & ~numerical[suspects]
        if not testable.any() or len(chosen) > len(found.indices) + _LOOKS_AHEAD:
            break
        falls = np.where(testable, scores**2 / np.maximum(unexplained, _LEAST_UNEXPLAINED), -1)
        worst = int(falls.argmax())
        chosen.append(worst)
        squares = shifts.squares_without(chosen)
        aside = Outliers(suspects[chosen].tolist(), squares, freedom - len(chosen))
        if _chance(falls[worst], aside, known=block.least is None) < allowed:
            found = aside
        else:
            allowed *= 1 - _FIRST_LOOK
        column = gram[:, worst] / unexplained[worst]
        scores, gram = scores - column * scores[worst], gram - np.outer(column, gram[worst])
    return found
