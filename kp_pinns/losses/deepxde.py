"""`KernelLoss` for DeepXDE, whose loss functions are not told where a residual was taken."""

from __future__ import annotations

from collections.abc import Callable
from itertools import accumulate
from typing import Any

import torch

from kp_pinns.losses.kernel_loss import KernelLoss

PointLoss = Callable[[torch.Tensor, torch.Tensor], torch.Tensor]


def deepxde_losses(data: Any, loss: PointLoss | None = None) -> Callable[..., torch.Tensor]:
    """Return what `model.compile(loss=...)` takes, to measure each term on its own points.

    The points are read from the network's inputs at every evaluation, so they are right after
    resampling, with anchors, and on the test points. For that, `data.losses` is wrapped; other
    losses pass through it unchanged. To keep the mean square for a term, such as noisy
    observations, give DeepXDE its usual list: `loss=[kp, kp, "MSE"]`.

    Args:
        data: The model's `deepxde.data.PDE` or `TimePDE`. The backend must be PyTorch.
        loss: A function of the residual and its points. By default, `KernelLoss()`.
    """
    import deepxde

    if deepxde.backend.backend_name != "pytorch":
        raise ValueError(
            f"deepxde_losses needs DeepXDE's backend pytorch, not {deepxde.backend.backend_name}. "
            "Set DDE_BACKEND=pytorch before DeepXDE is imported."
        )
    # Fractional and integral equations lay their points out in other ways.
    methods = ("losses", "losses_train", "losses_test")
    if any(getattr(type(data), m, None) is not getattr(deepxde.data.PDE, m) for m in methods):
        raise ValueError(
            f"deepxde_losses takes a deepxde.data.PDE or TimePDE, not {type(data).__name__}."
        )
    if not isinstance(data.losses, _Terms):
        data.losses = _Terms(data)
    return _OnPoints(KernelLoss() if loss is None else loss)


class _OnPoints:
    """Marks a term whose loss needs the points."""

    def __init__(self, loss: PointLoss) -> None:
        self.loss = loss

    def __call__(self, targets: torch.Tensor, residual: torch.Tensor) -> torch.Tensor:
        raise ValueError(
            "these losses were made for another data object than the model's. Call "
            "deepxde_losses(model.data)."
        )


def _residual_itself(targets: torch.Tensor, residual: torch.Tensor) -> torch.Tensor:
    return residual


class _Terms:
    """Stands in for `data.losses`. It lets DeepXDE compute the residuals, then measures them."""

    def __init__(self, data: Any) -> None:
        self._data = data

    def __call__(
        self, targets: Any, outputs: Any, loss_fn: Any, inputs: Any, model: Any, aux: Any = None
    ) -> list[torch.Tensor]:
        def deferred(function: Any) -> Any:
            return _residual_itself if isinstance(function, _OnPoints) else function

        listed = isinstance(loss_fn, list | tuple)
        passed = [deferred(function) for function in loss_fn] if listed else deferred(loss_fn)
        terms = type(self._data).losses(self._data, targets, outputs, passed, inputs, model, aux)
        functions = loss_fn if listed else [loss_fn] * len(terms)
        for number, (name, points) in enumerate(self._points(inputs, len(terms))):
            if isinstance(functions[number], _OnPoints):
                try:
                    terms[number] = functions[number].loss(terms[number], points)
                except ValueError as error:
                    raise ValueError(f"{name}: {error}") from error
        return terms

    def _points(self, inputs: torch.Tensor, terms: int) -> list[tuple[str, torch.Tensor]]:
        """Name each term and its points. The equations' terms come first, but their rows last."""
        from deepxde import icbc

        *blocks, inside = inputs.tensor_split(list(accumulate(map(int, self._data.num_bcs))))
        found = [("the equation", inside)] * (terms - len(blocks))
        for number, (condition, points) in enumerate(zip(self._data.bcs, blocks, strict=True)):
            if isinstance(condition, icbc.PeriodicBC | icbc.Interface2DBC):
                points = points[: len(points) // 2]  # Each residual ties a point to its image.
            found.append((f"condition {number} ({type(condition).__name__})", points))
        return found
