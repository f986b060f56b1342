"""Which trials come next: the search for each loss's weight, then the reported seeds."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from statistics import geometric_mean

from kp_pinns.trials.trial import Trial, TrialResult

# Weights are 10^(level / 2). The search walks by whole decades, then tries both half decades.
FIRST_LEVELS = (-2, 0, 2)
LOWEST_LEVEL, HIGHEST_LEVEL = -8, 12
FEWEST_LEVELS = len(FIRST_LEVELS) + 2


def weight_at(level: int) -> float:
    """Return the weight of the conditions at a level of the search."""
    return 10 ** (level / 2)


def next_levels(errors: Mapping[int, float]) -> list[int]:
    """Return the levels to try, given the errors at those tried so far. None ends the search."""
    if not errors:
        return list(FIRST_LEVELS)
    if any(level % 2 for level in errors):
        return []
    best = _best(errors)
    for reach in (2, 1):
        nearby = [best - reach, best + reach]
        if new := [n for n in nearby if n not in errors and LOWEST_LEVEL <= n <= HIGHEST_LEVEL]:
            return new
    return []


def _best(errors: Mapping[int, float]) -> int:
    return min(errors, key=lambda level: (errors[level], abs(level)))


@dataclass
class Schedule:
    """One loss's trials. `weight` is None until the search has chosen it."""

    loss: int
    weight: float | None
    seeds: Sequence[int]
    search_seeds: Sequence[int]
    searched: dict[int, float] = field(default_factory=dict)

    def missing(self, done: Mapping[Trial, TrialResult]) -> list[Trial]:
        """Go as far as the trials that are `done` allow, and return those that are needed next."""
        while self.weight is None:
            levels = next_levels(self.searched)
            if not levels:
                self.weight = weight_at(_best(self.searched))
                break
            trials = {level: self._trials(weight_at(level), self.search_seeds) for level in levels}
            if needed := [t for each in trials.values() for t in each if t not in done]:
                return needed
            for level, each in trials.items():
                errors = [max(done[trial].errors[-1], 1e-300) for trial in each]
                self.searched[level] = geometric_mean(errors)
        return [trial for trial in self.reported() if trial not in done]

    def reported(self) -> list[Trial]:
        """Return the trials whose errors are compared."""
        assert self.weight is not None
        return self._trials(self.weight, self.seeds)

    def expected(self) -> int:
        """Return how many trials it takes, as far as is known."""
        levels = len(self.searched)
        if self.weight is None:
            levels = max(levels + len(next_levels(self.searched)), FEWEST_LEVELS)
        return levels * len(self.search_seeds) + len(self.seeds)

    def at_limit(self) -> bool:
        """Say whether the search ended at the least or the greatest weight that it may try."""
        return bool(self.searched) and _best(self.searched) in (LOWEST_LEVEL, HIGHEST_LEVEL)

    def _trials(self, weight: float, seeds: Sequence[int]) -> list[Trial]:
        return [Trial(self.loss, weight, seed) for seed in seeds]
