"""Plain arithmetic in place of PyTorch's fused layer normalisation.

That keeps the mean and the variance as constants for its second derivative, so that its third is
wrong. An equation of the second order needs the third, for the gradient by the weights.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import torch
from torch.overrides import TorchFunctionMode


def _layer_norm(
    x: torch.Tensor, normalized_shape: Sequence[int], weight: Any, bias: Any, eps: float
) -> torch.Tensor:
    last = tuple(range(-len(normalized_shape), 0))
    centred = x - x.mean(last, keepdim=True)
    y = centred * torch.rsqrt((centred * centred).mean(last, keepdim=True) + eps)
    y = y if weight is None else y * weight
    return y if bias is None else y + bias


class Mended(TorchFunctionMode):
    """A context in which `nn.LayerNorm` and `functional.layer_norm` get the plain form."""

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        chosen = _layer_norm if func is torch.nn.functional.layer_norm else func
        return chosen(*args, **(kwargs or {}))
