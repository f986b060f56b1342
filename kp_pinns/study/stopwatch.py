"""Timing rival computations fairly: the same answer, one thread, in turns, on the CPU clock."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

import numpy as np
import torch
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

__all__ = ["interleaved", "one_thread", "require_agreement"]

_TURN_SECONDS = 0.02  # Longer than a tick of the coarsest process clock.


@contextmanager
def one_thread() -> Iterator[None]:
    """Hold BLAS, OpenMP and PyTorch to one thread."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with threadpool_limits(1):
            yield
    finally:
        torch.set_num_threads(before)


def require_agreement(answers: Mapping[str, ArrayLike], tolerance: float) -> float:
    """Return the largest relative difference from the first answer, or raise past `tolerance`."""
    (first, reference), *others = ((name, np.asarray(a)) for name, a in answers.items())
    worst = 0.0
    for name, answer in others:
        if answer.shape != reference.shape:
            raise ArithmeticError(f"{name} and {first} differ in shape.")
        difference = float(np.abs(answer - reference).max() / np.abs(reference).max())
        if not difference <= tolerance:
            raise ArithmeticError(f"{name} differs from {first} by {difference:.1e}.")
        worst = max(worst, difference)
    return worst


def interleaved(ways: Mapping[str, Callable[[], object]], rounds: int) -> dict[str, float]:
    """Return the CPU seconds of one call of each way, from the fastest of its `rounds` turns.

    Process time leaves out other programs' turns on the processor, and the minimum leaves out
    most of what they do to its caches. Call each way once beforehand, to warm it up.
    """
    seconds = dict.fromkeys(ways, math.inf)
    with one_thread():
        for _ in range(rounds):
            for name, way in ways.items():
                calls, start = 0, time.process_time()
                while (spent := time.process_time() - start) < _TURN_SECONDS:
                    way()
                    calls += 1
                seconds[name] = min(seconds[name], spent / calls)
    return seconds
