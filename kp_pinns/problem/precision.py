"""Keeping a reader's formula in float64.

PyTorch makes float32 of `0.1 * (t > 0.5)` and of `torch.where(x > 0, 0.1, 0.0)`, which is wrong in
the eighth digit. Its default type belongs to the whole process, so that is left alone.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch.overrides import TorchFunctionMode


def is_widened(args: Sequence[Any], result: Any) -> bool:
    """Say whether a result is float32 merely by default: no real tensor went into it."""
    if not isinstance(result, torch.Tensor) or result.dtype != torch.float32:
        return False
    tensors = [x for each in args for x in (each if isinstance(each, list | tuple) else [each])]
    return not any(isinstance(x, torch.Tensor) and x.is_floating_point() for x in tensors)


class InFloat64(TorchFunctionMode):
    """Makes each such result again, in float64."""

    def __torch_function__(
        self, func: Callable[..., Any], types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        kwargs = kwargs or {}
        result = func(*args, **kwargs)
        if not is_widened(args, result) or "dtype" in kwargs:
            return result
        name = getattr(func, "__name__", "")
        if name == "where" and len(args) == 3:
            return func(args[0], *(torch.as_tensor(x, dtype=torch.float64) for x in args[1:]))
        if name in ("tensor", "as_tensor", "full", "linspace", "arange", "ones", "zeros"):
            return func(*args, **kwargs, dtype=torch.float64)
        wide = [x.double() if isinstance(x, torch.Tensor) else x for x in args]
        return wide[0] if name in ("float", "to", "type") else func(*wide, **kwargs)
