"""The controller of a run: its budgets of time, work and memory, Ctrl-C, the callback, the record.

Work is counted in multiply-adds and not on a clock, so a run that has no budget of time ends where
its seed alone decides.
"""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from tqdm import tqdm

WORK_PER_SECOND = 1e10  # Multiply-adds, roughly, on one core of a laptop.
_PER_CALL = 1e6  # What Python adds to each piece of linear algebra.
MOST_MEMORY = 3e9  # Bytes, of one slab's factors. `GaussNewton.max_memory` bounds a network's.
# The work that each stage may take if the user gives no time, in seconds of that core. They keep
# a solve to a minute or two.
TRAINING_SECONDS, SOLVING_SECONDS, ASSESSING_SECONDS = 50.0, 40.0, 8.0
# What follows the last stage's end may take this share of the budget, and so many seconds more. The
# promise is a tenth and one second; the rest is for the report.
_OVERTIME_SHARE, _OVERTIME_SECONDS = 0.04, 0.3
_PULSE_SECONDS = 1.0  # A long iteration shows its progress, and asks the callback, so often.


class Stop(NamedTuple):
    """Why a run or a stage ends: a name for programs, and a sentence for people."""

    status: str
    message: str

    @property
    def is_final(self) -> bool:
        """Whether the user's budget or wish has ended the whole run."""
        return self.status in ("max_iterations", "max_seconds", "callback", "interrupted")


_MORE = "To go on, call solve with start=this solution."
INTERRUPTED = Stop("interrupted", "Interrupted. This is the best answer so far.")
CALLED_OFF = Stop("callback", "The callback asked to stop.")


@dataclass(frozen=True)
class Budget:
    """The limits of one call of `solve`, infinite where there is none."""

    iterations: float
    seconds: float

    @property
    def out_of_time(self) -> Stop:
        return Stop("max_seconds", f"Used all {self.seconds:g} seconds. {_MORE}")

    @property
    def too_short(self) -> Stop:
        """For a solve that gives up a pass which it could not finish."""
        return Stop("max_seconds", f"More accuracy would take over {self.seconds:g} seconds.")


class OutOfBudget(Exception):
    """A solve had to be given up. The argument says why.

    It is "work", "memory" or "seconds" for what ran out, or "callback".
    """


_running: ContextVar[Controller | None] = ContextVar("running", default=None)


def keep_to_budget() -> None:
    """Raise `OutOfBudget` if the stage that is running must end now. Call it in any long loop.

    Outside the spectral solver's stages it does nothing, as set-up and report cannot be left out.
    """
    if controller := _running.get():
        controller.poll()


@dataclass
class WorkMeter:
    """One stage's count of work, with its `limit`. Its `controller` keeps the time."""

    limit: float = math.inf
    controller: Controller | None = None
    spent: float = 0.0
    peak_memory: float = 0.0
    _begun: float = field(default_factory=lambda: time.perf_counter())

    @classmethod
    def worth(cls, seconds: float, controller: Controller | None = None) -> WorkMeter:
        """Return a meter for the work of so many seconds."""
        return cls(seconds * WORK_PER_SECOND, controller)

    @property
    def _by_time(self) -> float:
        """The work that fits before the deadline, at the pace that this machine has shown."""
        left = self.controller.seconds_left if self.controller else math.inf
        return left * self._pace

    @property
    def _pace(self) -> float:
        return (self.spent + WORK_PER_SECOND) / (time.perf_counter() - self._begun + 1)

    @property
    def left(self) -> float:
        """The work that can still be done."""
        return max(min(self.limit - self.spent, self._by_time), 1.0)

    @property
    def scarcer(self) -> str:
        """What will run out first."""
        return "seconds" if self._by_time < self.limit - self.spent else "work"

    def count(self, work: float) -> None:
        """Count a step that has been taken."""
        self.spent += work

    def spend(self, work: float) -> None:
        """Count a step that is about to be taken, or refuse it."""
        if self.spent + work > self.limit:
            raise OutOfBudget("work")
        if self.controller:
            self.controller.poll(work / max(self._pace, WORK_PER_SECOND))
        self.count(work + _PER_CALL)

    def reserve(self, memory: float) -> None:
        """Refuse a step that would need too many bytes."""
        if memory > MOST_MEMORY:
            raise OutOfBudget("memory")
        self.peak_memory = max(self.peak_memory, memory)


@dataclass
class StageRecord:
    """A row of `Solution.stages`. `size` counts the weights or coefficients that it ended with."""

    stage: str
    seconds: float = 0.0
    iterations: int = 0
    size: int = 0
    estimate: float = math.nan


def someone_is_watching() -> bool:
    """Say whether a progress bar would be seen."""
    ipython = sys.modules.get("IPython")
    return bool(ipython and ipython.get_ipython()) or bool(sys.stderr and sys.stderr.isatty())


class Controller:
    """What every stage of a run answers to. Use it as a context, for the sake of its bar.

    Each of the run's `problems` has a history, whose rows hold the iteration, the seconds, the loss
    and the unknowns. `callback` gets the best state, the iteration and the seconds, and may ask to
    stop. `pulse` is called every second within a long iteration, and may ask the same.
    """

    def __init__(
        self,
        budget: Budget,
        started: float,
        progress: bool | None,
        callback: Callable[[Any, int, float], Any] | None = None,
        problems: int = 1,
    ) -> None:
        self.budget, self._started, self._callback = budget, started, callback
        self.histories: list[list[tuple[float, ...]]] = [[] for _ in range(problems)]
        self.stages: list[StageRecord] = []
        self.pulse: Callable[[], Stop | None] = lambda: None
        self._pulsed, self._overtime, self._earlier = 0.0, 0.0, 0.0
        shown = someone_is_watching() if progress is None else progress
        layout = "{percentage:3.0f}%|{bar}| {desc} [{elapsed}]"
        self._bar = tqdm(total=1.0, bar_format=layout, leave=False, disable=not shown)

    def __enter__(self) -> Controller:
        return self

    def __exit__(self, *exception: object) -> None:
        self._bar.close()

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started

    @property
    def seconds_left(self) -> float:
        return self.budget.seconds + self._earlier + self._overtime - self.seconds

    def iteration(self, problem: int = 0) -> int:
        return len(self.histories[problem]) - 1

    def meter(self, usual_seconds: float) -> WorkMeter:
        """Return a meter that ends with the user's time, or else after a stage's usual work."""
        return WorkMeter.worth(usual_seconds if self.budget.seconds == math.inf else math.inf, self)

    def poll(self, step_seconds: float = 0.0) -> None:
        """Refuse a step of this length if it would end too late, or if the callback says so."""
        left = self.seconds_left
        if left < 0 or step_seconds > left + self._allowance - self._overtime:
            raise OutOfBudget("seconds")
        if self.seconds - self._pulsed > _PULSE_SECONDS:
            with self.polling(False):
                asked = self.pulse()
            self._pulsed = self.seconds
            if asked:
                raise OutOfBudget("callback")

    @property
    def _allowance(self) -> float:
        return _OVERTIME_SHARE * self.budget.seconds + _OVERTIME_SECONDS

    def allow_overtime(self) -> None:
        """Give what is left to do a little more time than the budget."""
        self._overtime = self._allowance if self.budget.seconds < math.inf else 0.0

    @contextmanager
    def polling(self, on: bool = True) -> Iterator[None]:
        """Let `keep_to_budget` end the work of this block, or keep it from that."""
        token = _running.set(self if on else None)
        try:
            yield
        finally:
            _running.reset(token)

    @contextmanager
    def stage(self, name: str) -> Iterator[StageRecord]:
        """Record a stage, however it ends. One within another is not counted in that one's time."""
        record, number = StageRecord(name), len(self.stages)
        began, iteration = self.seconds, self.iteration()
        self.stages.append(record)
        try:
            yield record
        finally:
            inner = sum(other.seconds for other in self.stages[number + 1 :])
            record.seconds = self.seconds - began - inner
            record.iterations = self.iteration() - iteration

    def interruptible(self, work: Callable[[], Stop | None]) -> Stop | None:
        """Do some work, and turn Ctrl-C into a stop like any other."""
        try:
            return work()
        except KeyboardInterrupt:
            return INTERRUPTED

    def record(self, loss: float, unknowns: Iterable[float], problem: int = 0) -> None:
        """Add an iteration to a problem's history."""
        history = self.histories[problem]
        history.append((len(history), self.seconds, loss, *unknowns))

    def resume(self, history: np.ndarray, afresh: bool = False) -> None:
        """Go on from a checkpoint's history. Its time counts as spent, unless `afresh`."""
        self.histories[0] = [tuple(row) for row in history]
        self._started -= history[-1, 1]
        if afresh:
            self._earlier = history[-1, 1]

    def report(self, best: Any, news: str, problem: int = 0) -> Stop | None:
        """Show the progress, and call the callback off the clock."""
        iteration = self.iteration(problem)
        share = max(iteration / self.budget.iterations, self.seconds / self.budget.seconds)
        self._bar.desc = f"iteration {iteration}, {news}"
        self._bar.update(min(share, 1.0) - self._bar.n)
        paused = time.perf_counter()
        answer = self._callback and self._callback(best, iteration, self.seconds)
        self._started += time.perf_counter() - paused
        self._pulsed = self.seconds
        return CALLED_OFF if answer else None

    def over(self, step_seconds: float = 0.0, problem: int = 0) -> Stop | None:
        """Say so if the budget has no room for another step of this length."""
        budget = self.budget
        if self.iteration(problem) >= budget.iterations:
            return Stop("max_iterations", f"Used all {budget.iterations:.0f} iterations. {_MORE}")
        return budget.out_of_time if step_seconds >= self.seconds_left else None
