"""A problem's terms, each measured by a function of its residual and its points."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np
import torch

from kp_pinns.losses.kernel_loss import KernelLoss, value_and_gradient
from kp_pinns.pinn import MOST_SOBOLEV_COORDINATES, Discretisation, Norm, Objective
from kp_pinns.problem import Problem

PointLoss: TypeAlias = Callable[[torch.Tensor, torch.Tensor], torch.Tensor]
Loss: TypeAlias = str | Norm | PointLoss


def mean_square(residual: torch.Tensor, points: torch.Tensor) -> torch.Tensor:
    """Return the ordinary loss of a PINN."""
    return (residual**2).mean()


def checked_loss(name: str, loss: Any, problem: Problem) -> Norm | PointLoss:
    """Return a loss as a function. Only Sobolev's stays a `Norm`: it needs more derivatives."""
    if isinstance(loss, str):
        if loss.lower() == "kp":
            return KernelLoss()
        loss = Norm(loss.lower())
    if isinstance(loss, type):
        raise ValueError(f"the loss {name!r} is a class. Pass an instance: {loss.__name__}().")
    if callable(loss):
        return loss
    if not isinstance(loss, Norm):
        raise ValueError(
            f"the loss {name!r} must be a name such as 'kp', a Norm, or a function "
            f"(residual, points), not {loss!r}."
        )
    if isinstance(loss.length_scale, Mapping) and (
        stray := {*loss.length_scale} - {*problem.domain}
    ):
        raise ValueError(
            f"length_scale names {stray.pop()!r}. Coordinates: {', '.join(problem.domain)}."
        )
    if loss.method == "l2":
        return mean_square
    if loss.method == "sobolev":
        if len(problem.domain) > MOST_SOBOLEV_COORDINATES:
            raise ValueError(
                f"a Sobolev loss takes at most {MOST_SOBOLEV_COORDINATES} coordinates."
            )
        return loss
    lengths = [loss.length(axis, high - low) for axis, (low, high) in problem.domain.items()]
    return KernelLoss(loss.nu or 0.5, lengths, loss.nugget)


class PointObjective(Objective):
    """The weighted sum of `loss` over each row of each term. Observations keep the mean square."""

    def __init__(self, discretisation: Discretisation, loss: PointLoss) -> None:
        super().__init__(discretisation.objective().terms)
        self._discretisation, self._loss = discretisation, loss
        # A periodic term's points come as two halves, of which the first stands for both.
        self._points = [
            torch.tensor(term.points if term.tied is None else np.split(term.points, 2)[0])
            for term in discretisation.terms
        ]

    def loss_and_gradient(self, weights: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the loss and its gradient."""
        total, gradient = 0.0, np.zeros_like(weights)
        for term, loss_term, points in zip(
            self._discretisation.terms, self.terms, self._points, strict=True
        ):
            misfit = loss_term.misfit(weights)
            if term.target is not None:
                value, slopes = float(np.vdot(misfit, misfit)), 2 * misfit
            else:
                # The term's factors hold its weight and its count, which `loss` must not see.
                weight = self._discretisation.weights[term.name]
                undo = math.sqrt(len(points) / weight)
                rows = [
                    self._measure(row, points) for row in loss_term.whitener.whiten(undo * misfit)
                ]
                value = weight * sum(each for each, _ in rows)
                slopes = weight * undo * np.array([slope for _, slope in rows])
                if term.tied is not None:  # The whitener took the second half less the first.
                    slopes = np.hstack([-slopes, slopes])
            total += value
            gradient += loss_term.residual.gradient(loss_term.factors * slopes)
        return total, gradient

    def _measure(self, residual: np.ndarray, points: torch.Tensor) -> tuple[float, np.ndarray]:
        """Return one residual's loss and its gradient. The two that we know need no autograd."""
        if self._loss is mean_square:
            return float(residual @ residual) / len(residual), 2 / len(residual) * residual
        if type(self._loss) is KernelLoss:
            return value_and_gradient(self._loss, residual, points)
        leaf = torch.from_numpy(residual).requires_grad_()
        value = self._loss(leaf, points)
        if not isinstance(value, torch.Tensor) or value.numel() != 1 or not value.requires_grad:
            found = (
                f"shape {tuple(value.shape)}" if isinstance(value, torch.Tensor) else type(value)
            )
            raise ValueError(
                "a loss must return one number, as a tensor through which a gradient reaches the "
                f"residual. It returned {found}."
            )
        return value.item(), torch.autograd.grad(value, leaf)[0].numpy()
