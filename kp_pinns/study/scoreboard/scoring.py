"""The error of an answer, and a CPU clock that stands still while it is measured."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from kp_pinns.study.scoreboard import records
from kp_pinns.study.scoreboard.cases import Case, Fields
from kp_pinns.study.scoreboard.exact import EXACT


def reference(case: Case) -> np.ndarray:
    """Return the true fields at the case's points: the closed form, or the recorded values."""
    if case.name in EXACT:
        return EXACT[case.name](**case.points)[:, None]
    path = records.path_of("classical", case)
    if not path.exists():
        raise ValueError(
            f"{case.name} has no reference. Run: python -m benchmarks.public classical {case.name}"
        )
    return records.read(path).arrays["values"]


def relative_error(values: np.ndarray, truth: np.ndarray) -> float:
    """Return the relative L2 error over all fields together. A NaN makes it infinite."""
    if values.shape != truth.shape:
        raise ValueError(f"the values have shape {values.shape}, and the truth {truth.shape}.")
    error = float(np.linalg.norm(values - truth) / np.linalg.norm(truth))
    return error if math.isfinite(error) else math.inf


class Clock:
    """Counts the process time spent inside `running`, and notes errors against it."""

    def __init__(self, case: Case) -> None:
        self._points, self._truth = case.points, reference(case)
        self._spent = 0.0
        self._since: float | None = None
        self.curve: list[tuple[float, float]] = []
        self.values = np.full_like(self._truth, np.nan)

    @property
    def seconds(self) -> float:
        return self._spent + (0 if self._since is None else time.process_time() - self._since)

    @contextmanager
    def _switched(self, on: bool) -> Iterator[None]:
        was_on = self._since is not None
        self._spent, self._since = self.seconds, time.process_time() if on else None
        try:
            yield
        finally:
            self._spent, self._since = self.seconds, time.process_time() if was_on else None

    @contextmanager
    def running(self) -> Iterator[None]:
        with self._switched(True):
            yield

    @contextmanager
    def paused(self) -> Iterator[None]:
        with self._switched(False):
            yield

    def note(self, fields: Fields) -> float:
        """Score `fields` off the clock, and return their error."""
        with self.paused():
            self.values = fields(self._points)
            self.curve.append((self.seconds, relative_error(self.values, self._truth)))
        return self.curve[-1][1]

    def glance(self, fields: Fields) -> None:
        """Note the error, if the time has grown by 5 % since the last."""
        if not self.curve or self.seconds > 1.05 * self.curve[-1][0]:
            self.note(fields)

    def record(self, header: records.Header) -> records.Record:
        """Return a record that ends with the last note, and holds its values."""
        seconds, error = self.curve[-1]
        header = header | {"error": error, "cpu_seconds": seconds}
        return records.Record(header, np.array(self.curve), {"values": self.values})
