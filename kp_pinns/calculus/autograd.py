"""Any derivative of a tensor by its points, by nested automatic differentiation."""

from __future__ import annotations

from collections.abc import Callable

import torch

from kp_pinns.calculus.algebra import Index


def one_lower(index: Index) -> tuple[Index, int]:
    """Return the index less one derivative, and that derivative's axis."""
    axis = next(a for a, n in enumerate(index) if n)
    return (*index[:axis], index[axis] - 1, *index[axis + 1 :]), axis


def differentiator(values: torch.Tensor, points: torch.Tensor) -> Callable[[Index], torch.Tensor]:
    """Return a function that gives any derivative of `values`, (N,), at `points`, (N, d)."""
    gradients: dict[Index, torch.Tensor] = {}

    def derivative(index: Index) -> torch.Tensor:
        if not any(index):
            return values
        lower, axis = one_lower(index)
        if lower not in gradients:
            total = derivative(lower).sum()
            gradients[lower] = (
                torch.autograd.grad(total, points, create_graph=True, materialize_grads=True)[0]
                if total.requires_grad
                else torch.zeros_like(points)
            )
        return gradients[lower][:, axis]

    return derivative
