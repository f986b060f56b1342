"""|W r|^2 as an operation of PyTorch, for autograd, `torch.func` and `torch.compile`.

W depends on the values of the points, which neither a transform nor a compiled graph may read. So
W is looked up inside the operation, where the points are a plain tensor again.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import torch

from kp_pinns.losses.whiteners import Kernel, store


def norm_squared(residual: torch.Tensor, points: torch.Tensor, kernel: Kernel) -> torch.Tensor:
    """Return |W r|^2, averaged over the columns of r. It is differentiable in r, to any order."""
    if torch.compiler.is_compiling():
        columns, lengths = _columns(residual), list(kernel.lengths)
        whitened = _whiten_op(columns, points.detach(), kernel.nu, lengths, kernel.nugget, False)
    elif residual.is_cpu and not torch._C._are_functorch_transforms_active():
        return _NormSquared.apply(residual, (points, kernel))
    else:
        whitened = _Whiten.apply(_columns(residual), points.detach(), kernel, False)
    return whitened.square().sum() / whitened.shape[1]


def _columns(residual: torch.Tensor) -> torch.Tensor:
    return residual if residual.ndim == 2 else residual[:, None]


def _multiply(
    y: torch.Tensor, points: torch.Tensor, kernel: Kernel, transpose: bool
) -> torch.Tensor:
    whitener = store.get(kernel, points, y.dtype, y.device)
    if y.is_cpu:
        return torch.from_numpy(whitener.apply(y.numpy(force=True), transpose))
    return whitener.apply(y, transpose)


class _NormSquared(torch.autograd.Function):
    """The value and its gradient in one call, for ordinary training on the CPU.

    Going through `_Whiten` gives the same, but its calls add a quarter to a small PINN's step.
    """

    @staticmethod
    def forward(ctx: Any, *inputs: Any) -> torch.Tensor:
        residual, (points, kernel) = inputs
        whitener = store.get(kernel, points, residual.dtype, residual.device)
        values = residual.numpy(force=True)
        value, gradient = whitener.norm_and_gradient(values.reshape(len(values), -1))
        ctx.gradient = torch.from_numpy(gradient.reshape(values.shape))
        ctx.kernel = kernel
        ctx.save_for_backward(residual, points)
        return torch.from_numpy(np.array(value, values.dtype))

    @staticmethod
    def backward(ctx: Any, *adjoints: torch.Tensor) -> Any:
        if not torch.is_grad_enabled():
            return adjoints[0] * ctx.gradient, None
        residual, points = ctx.saved_tensors  # The gradient will be differentiated in its turn.
        whitened = _Whiten.apply(_columns(residual), points.detach(), ctx.kernel, False)
        gradient = _Whiten.apply(
            2 / whitened.shape[1] * whitened, points.detach(), ctx.kernel, True
        )
        return adjoints[0] * gradient.reshape(residual.shape), None

    @staticmethod
    def jvp(ctx: Any, *tangents: torch.Tensor) -> Any:
        return (ctx.gradient * tangents[0]).sum()


class _Whiten(torch.autograd.Function):
    """W or W'. The map is linear, so every derivative is this function again."""

    @staticmethod
    def forward(*inputs: Any) -> torch.Tensor:
        y, points, kernel, transpose = inputs
        if torch._C._functorch.is_legacy_batchedtensor(y):
            # Autograd's `vectorize=True` hides its batch, and can loop only over an operator.
            return _whiten_op(y, points, kernel.nu, list(kernel.lengths), kernel.nugget, transpose)
        return _multiply(y, points, kernel, transpose)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: torch.Tensor) -> None:
        _, points, ctx.kernel, ctx.transpose = inputs
        ctx.save_for_backward(points)
        ctx.save_for_forward(points)

    @staticmethod
    def backward(ctx: Any, *adjoints: torch.Tensor) -> Any:
        (points,) = ctx.saved_tensors
        return _Whiten.apply(adjoints[0], points, ctx.kernel, not ctx.transpose), None, None, None

    @staticmethod
    def jvp(ctx: Any, *tangents: torch.Tensor) -> Any:
        (points,) = ctx.saved_tensors
        return _Whiten.apply(tangents[0], points, ctx.kernel, ctx.transpose)

    @staticmethod
    def vmap(info: Any, in_dims: tuple[Any, ...], *inputs: Any) -> Any:
        y, points, kernel, transpose = inputs
        y_dim, points_dim = in_dims[:2]
        if points_dim is None:  # One W serves the whole batch, as more columns.
            y = y.movedim(y_dim, 2)
            return _Whiten.apply(y.flatten(1), points, kernel, transpose).reshape(y.shape), 2
        residuals = [y] * info.batch_size if y_dim is None else y.unbind(y_dim)
        pairs = zip(residuals, points.unbind(points_dim), strict=True)
        return torch.stack([_Whiten.apply(*pair, kernel, transpose) for pair in pairs]), 0


@torch.library.custom_op("kp_pinns::whiten", mutates_args=())
def _whiten_op(
    y: torch.Tensor,
    points: torch.Tensor,
    nu: float,
    lengths: list[float],
    nugget: float,
    transpose: bool,
) -> torch.Tensor:
    """The same map for `torch.compile`, which calls it without looking inside."""
    return _multiply(y, points, Kernel(nu, tuple(lengths), nugget), transpose).contiguous()


@_whiten_op.register_fake
def _result_like(y: torch.Tensor, *settings: Any) -> torch.Tensor:
    return y.new_empty(y.shape)


def _save_inputs(ctx: Any, inputs: tuple[Any, ...], output: torch.Tensor) -> None:
    _, points, *ctx.kernel, ctx.transpose = inputs
    ctx.save_for_backward(points)


def _pull_back(ctx: Any, adjoint: torch.Tensor) -> Any:
    (points,) = ctx.saved_tensors
    gradient = _whiten_op(adjoint, points, *ctx.kernel, not ctx.transpose)
    return gradient, None, None, None, None, None


_whiten_op.register_autograd(_pull_back, setup_context=_save_inputs)
