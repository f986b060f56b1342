"""Choosing among the minima that a fit reaches from different starts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kp_pinns.inverse.fitting import Iterate
from kp_pinns.inverse.marginal_likelihood import Posterior
from kp_pinns.problem import Estimates

# Misfits are deviances. Two within the first of these are equal. A minimum within the second of
# the best lies in its 95 % region, and fits as well.
_EQUAL, FITS_AS_WELL = 0.01, 3.84
_APART = 1e-2  # Two minima differ by a standard error, and in some constant by this share.
_ABOVE_TOLERANCE = 10  # Below so many tolerances, a misfit tells only of the descent's last step.
_FEWEST_STARTS = 4  # With fewer, a wide basin is met twice by chance too often.
_LEAST_VARIANCE = 1e-4  # Readings that are met more closely than this share are met exactly.


def variance_ratio(linear: Posterior) -> float:
    """Return the misfit's variance over the noise's, up to one.

    A stated noise may be far above the misfit, which then tells how fine the fit really is.
    """
    rows = sum(len(block.matrix) for block in linear.blocks.values())
    return float(min(linear.triangle[-1, -1] ** 2 / max(rows - len(linear.step), 1), 1.0))


@dataclass(frozen=True, eq=False)
class Minimum:
    """Where a descent ended, with its linearised fit, and whether it is `optimal`."""

    iterate: Iterate
    posterior: Posterior
    optimal: bool

    @property
    def estimates(self) -> Estimates:
        return self.iterate.estimates

    @cached_property
    def misfit(self) -> float:
        """Minus twice the log-likelihood at the likeliest noise, but for a constant."""
        total = 0.0
        for block in self.posterior.blocks.values():
            residuals = block.matrix[:, -1]
            if block.usual is None and block.least is None:
                total += residuals @ residuals
            elif block.usual is None and block.least is not None:
                floor = (_ABOVE_TOLERANCE * block.least) ** 2
                total += len(residuals) * np.log(np.mean(residuals**2) + floor)
        return float(total)

    @property
    def margin(self) -> float:
        """The gap below which another misfit equals this one."""
        is_fitted = any(block.least is not None for block in self.posterior.blocks.values())
        return _EQUAL * (is_fitted or max(variance_ratio(self.posterior), _LEAST_VARIANCE))

    @property
    def distance(self) -> float:
        """How far the constants are from their guesses: by factors, unless a sign differs."""
        guesses = np.array([unknown.guess for unknown in self.estimates.unknowns.values()])
        values = self.estimates.values
        ratios = values / np.where(guesses, guesses, 1)
        logarithms = np.log(np.abs(ratios).clip(min=1e-300))
        gaps = np.where(guesses, np.hypot(logarithms, np.pi * (ratios < 0)), np.arcsinh(values))
        return float(np.linalg.norm(gaps))

    @property
    def is_at_bound(self) -> bool:
        """Whether a bound holds the fit back."""
        least, most = self.iterate.room()
        return not np.all((least <= self.posterior.step) & (self.posterior.step <= most))

    def is_apart_from(self, other: Minimum) -> bool:
        """Say whether another is a different minimum, and not this one reached again."""
        own, theirs = self.estimates.values, other.estimates.values
        count, gaps = len(own), theirs - own
        errors = np.linalg.norm(self.posterior.factor[:count], axis=1) * np.abs(
            self.estimates.slopes
        )
        return bool(np.any(np.abs(gaps) > np.maximum(errors, _APART * np.abs(own))))


def best_of(minima: Sequence[Minimum]) -> Minimum:
    """Return the one that fits best, and of equal ones the nearest to the guesses."""
    least = min(minima, key=lambda each: each.misfit)
    equal = [each for each in minima if each.misfit <= least.misfit + least.margin]
    return min(equal or minima, key=lambda each: (not each.optimal, each.distance))


def is_confirmed(best: Minimum, minima: Sequence[Minimum]) -> bool:
    """Say whether enough starts have been tried, and two of them have led to the best misfit."""
    alike = sum(each.optimal and each.misfit <= best.misfit + best.margin for each in minima)
    return len(minima) >= _FEWEST_STARTS and alike > 1


def is_unanimous(minima: Sequence[Minimum]) -> bool:
    """Say whether enough starts have been tried, and all have led to the same misfit."""
    return len(minima) >= _FEWEST_STARTS and bool(
        np.ptp([each.misfit for each in minima]) <= minima[0].margin
    )


def rival_of(best: Minimum, minima: Sequence[Minimum]) -> Minimum | None:
    """Return another minimum that fits as well, if there is one."""
    close = (each for each in minima if each.optimal and each.misfit < best.misfit + FITS_AS_WELL)
    return next((each for each in close if best.is_apart_from(each)), None)
