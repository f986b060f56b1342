"""Independence of PyTorch's default device, which other libraries set when they are imported."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

import torch


@contextmanager
def default_device(device: str | torch.device = "cpu") -> Iterator[None]:
    """Make new tensors on `device`, those of a reader's functions too. Also a decorator."""
    device = torch.device(device)
    # PyTorch's own context slows every operation, so it is entered only where it changes something.
    with nullcontext() if torch.empty(0).device == device else device:
        yield
