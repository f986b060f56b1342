"""The settings of the process that a run depends on."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch

from kp_pinns.devices import default_device
from kp_pinns.problem import tracing
from kp_pinns.threads import allowing


@contextmanager
def isolated(threads: int) -> Iterator[None]:
    """Fix what a run depends on, and give the caller's settings back afterwards."""
    # Once glibc has seen a block this large freed, it keeps smaller ones for reuse. Otherwise each
    # iteration's matrices are paged in afresh, which takes a fifth of a small problem's time.
    np.empty(30 << 20, np.uint8)
    with (
        torch.random.fork_rng(devices=[]),
        torch.enable_grad(),
        np.errstate(all="ignore"),  # Trial steps may overflow. The optimisers look for that.
        allowing(threads),
        default_device(),
        tracing(),
    ):
        yield
