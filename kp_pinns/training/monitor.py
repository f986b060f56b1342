"""What every stage of a run answers to: budget, history, progress bar and callback."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from tqdm import tqdm

from kp_pinns.discretisation import Discretisation
from kp_pinns.training.optimizers.base import Stop

_MORE = "To go on, call solve with start=this solution."
INTERRUPTED = Stop("interrupted", "Interrupted. These are the best weights so far.")


@dataclass(frozen=True)
class Budget:
    """The limits of one call of `solve`, infinite where there is none."""

    iterations: float
    seconds: float

    @property
    def out_of_time(self) -> Stop:
        return Stop("max_seconds", f"Used all {self.seconds:g} seconds. {_MORE}")


class Best(NamedTuple):
    """The best state so far: its loss and its weights, and what they belong to."""

    loss: float
    weights: np.ndarray
    discretisation: Discretisation


def someone_is_watching() -> bool:
    ipython = sys.modules.get("IPython")
    return bool(ipython and ipython.get_ipython()) or bool(sys.stderr and sys.stderr.isatty())


class Monitor:
    """A row of `history` is the iteration, seconds, loss, then the unknowns.

    `callback` gets the best state, the iteration and the seconds, and may ask to stop.
    """

    def __init__(
        self,
        budget: Budget,
        started: float,
        progress: bool | None,
        callback: Callable[[Best, int, float], Any] | None,
    ) -> None:
        self.budget, self.started, self._callback = budget, started, callback
        self.history: list[tuple[float, ...]] = []
        shown = someone_is_watching() if progress is None else progress
        layout = "{percentage:3.0f}%|{bar}| {desc} [{elapsed}]"
        self.bar = tqdm(total=1.0, bar_format=layout, leave=False, disable=not shown)

    @property
    def iteration(self) -> int:
        return len(self.history) - 1

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self.started

    def record(self, state: Best) -> None:
        """Add an iteration to the history."""
        estimates = state.discretisation.model.estimates(state.weights).constants
        unknowns = (value for value, _ in estimates.values())
        self.history.append((len(self.history), self.seconds, state.loss, *unknowns))

    def report(self, best: Best, news: str) -> Stop | None:
        """Show the progress, and call the callback off the clock."""
        share = max(self.iteration / self.budget.iterations, self.seconds / self.budget.seconds)
        self.bar.desc = f"iteration {self.iteration}, {news}"
        self.bar.update(min(share, 1.0) - self.bar.n)
        paused = time.perf_counter()
        answer = self._callback and self._callback(best, self.iteration, self.seconds)
        self.started += time.perf_counter() - paused
        return Stop("callback", "The callback asked to stop.") if answer else None

    def over(self, step_seconds: float = 0.0) -> Stop | None:
        """Say so if the budget has no room for another step of this length."""
        budget = self.budget
        if self.iteration >= budget.iterations:
            return Stop("max_iterations", f"Used all {budget.iterations:.0f} iterations. {_MORE}")
        return budget.out_of_time if self.seconds + step_seconds >= budget.seconds else None
