"""Choosing among the minima that a fit reaches from different starts."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kp_pinns.inverse.fitting import Iterate
from kp_pinns.inverse.marginal_likelihood import Posterior
from kp_pinns.problem import Estimates, Formula

# Misfits are deviances. Two within the first of these are equal. A minimum within the second of
# the best lies in its 95 % region, and fits as well.
_EQUAL, FITS_AS_WELL = 0.01, 3.84
_APART = 1e-2  # Two minima differ by a standard error, and in some constant by this share.
_ABOVE_TOLERANCE = 10  # Below so many tolerances, a misfit tells only of the descent's last step.
_MOST_EXCHANGES = 6  # Each costs a solve.
_MOST_PAIRS, _SCATTER = 5, 1.0  # Of further starts; and their logarithms' standard deviation.
_FEWEST_STARTS = 4  # With fewer, a wide basin is met twice by chance too often.
_ALIKE = 1e3  # Constants that differ by more than this factor are taken to be of different kinds.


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
    least = min(each.misfit for each in minima)
    equal = [each for each in minima if each.misfit <= least + _EQUAL]
    return min(equal or minima, key=lambda each: (not each.optimal, each.distance))


def is_confirmed(best: Minimum, minima: Sequence[Minimum]) -> bool:
    """Say whether enough starts have been tried, and two of them have led to the best misfit."""
    alike = sum(each.optimal and each.misfit <= best.misfit + _EQUAL for each in minima)
    return len(minima) >= _FEWEST_STARTS and alike > 1


def is_unanimous(minima: Sequence[Minimum]) -> bool:
    """Say whether enough starts have been tried, and all have led to the same misfit."""
    return len(minima) >= _FEWEST_STARTS and np.ptp([each.misfit for each in minima]) <= _EQUAL


def rival_of(best: Minimum, minima: Sequence[Minimum]) -> Minimum | None:
    """Return another minimum that fits as well, if there is one."""
    close = (each for each in minima if each.optimal and each.misfit < best.misfit + FITS_AS_WELL)
    return next((each for each in close if best.is_apart_from(each)), None)


def exchanged(estimates: Estimates, equations: Sequence[Formula]) -> Iterator[Estimates]:
    """Yield the estimates with two of the equations' constants swapped, the most alike first.

    Rates in series or side by side can often change places, and give the same readings.
    """
    values, (lower, upper) = estimates.values, estimates.bounds
    asked = [
        k for k, n in enumerate(estimates.unknowns) if any(n in e.parameters for e in equations)
    ]
    pairs = [list(p) for p in itertools.combinations(asked, 2) if values[p[0]] * values[p[1]] > 0]
    gaps = [abs(np.log(values[i] / values[j])) for i, j in pairs]
    for gap, pair in sorted(zip(gaps, pairs, strict=True))[:_MOST_EXCHANGES]:
        swapped = values.copy()
        swapped[pair] = values[pair[::-1]]
        if _APART < gap < np.log(_ALIKE) and np.all((lower < swapped) & (swapped < upper)):
            yield estimates.with_values(swapped)


def scattered(guesses: Estimates) -> Iterator[Estimates]:
    """Yield seeded starts around the guesses, in pairs on opposite sides of them."""
    count, random = len(guesses.weights), np.random.default_rng(0)
    lower, upper = guesses.bounds
    for _ in range(min(count, _MOST_PAIRS)):
        factors = np.exp(_SCATTER * random.normal(size=count))
        for values in (guesses.values * factors, guesses.values / factors):
            inside = (lower < values) & (values < upper)
            yield guesses.with_values(np.where(inside, values, guesses.values))
