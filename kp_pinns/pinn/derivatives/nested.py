"""Derivatives by nested automatic differentiation: for any network, and the tests' reference."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence

import numpy as np
import torch

from kp_pinns.calculus import Index, Operator, differentiator, one_lower
from kp_pinns.devices import default_device
from kp_pinns.pinn.derivatives.mending import Mended


def trainable(module: torch.nn.Module) -> dict[str, torch.Tensor]:
    """Return the parameters that training changes, in the order of the weight vector."""
    return {name: p for name, p in module.named_parameters() if p.requires_grad}


def call(module: torch.nn.Module, weights: torch.Tensor, inputs: torch.Tensor) -> torch.Tensor:
    """Return the module's outputs, (N, fields), with a vector of weights in place of its own."""
    own = trainable(module)
    pieces = weights.split([p.numel() for p in own.values()])
    named = {name: piece.view_as(p) for (name, p), piece in zip(own.items(), pieces, strict=True)}
    with default_device(inputs.device), Mended():
        outputs = torch.func.functional_call(module, named, (inputs,))
    return outputs.reshape(len(inputs), -1)


class Nested:
    """The `Engine` for a module that maps (N, coordinates) to (N, fields), point by point."""

    def __init__(
        self,
        module: torch.nn.Module,
        inputs: np.ndarray,
        stretch: np.ndarray,
        operators: Sequence[Operator],
        device: torch.device,
    ) -> None:
        self._module, self._device = module, device
        self._inputs = torch.tensor(inputs, device=device, requires_grad=True)
        self._operators = [
            [(index, multiple * float(np.prod(stretch**index))) for index, multiple in operator]
            for operator in operators
        ]

    def _combine(self, derivative: Callable[[Index], torch.Tensor]) -> torch.Tensor:
        sums = [torch.stack([c * derivative(i) for i, c in op]).sum(0) for op in self._operators]
        return torch.stack(sums)

    def values(self, weights: np.ndarray) -> np.ndarray:
        self._weights = torch.tensor(weights, device=self._device, requires_grad=True)
        fields = call(self._module, self._weights, self._inputs).unbind(1)
        self._values = torch.stack([self._combine(differentiator(f, self._inputs)) for f in fields])
        return self._values.detach().cpu().numpy()

    def gradient(self, adjoint: np.ndarray) -> np.ndarray:
        total = (self._values * torch.tensor(adjoint, device=self._device)).sum()
        (gradient,) = torch.autograd.grad(
            total, self._weights, retain_graph=True, materialize_grads=True
        )
        return gradient.cpu().numpy()

    def _at_point(self, weights: torch.Tensor, point: torch.Tensor, index: Index) -> torch.Tensor:
        if not any(index):
            return call(self._module, weights, point[None])[0]
        lower, axis = one_lower(index)
        return torch.func.jacrev(lambda p: self._at_point(weights, p, lower))(point)[:, axis]

    def jacobian(self, adjoint: np.ndarray) -> np.ndarray:
        def paired(weights: torch.Tensor, point: torch.Tensor, bar: torch.Tensor) -> torch.Tensor:
            return (self._combine(lambda i: self._at_point(weights, point, i)).T * bar).sum()

        each_point = torch.func.vmap(torch.func.grad(paired), in_dims=(None, 0, 2), chunk_size=2048)
        bars = torch.tensor(adjoint, device=self._device)
        try:
            return each_point(self._weights.detach(), self._inputs.detach(), bars).T.cpu().numpy()
        except RuntimeError:  # torch.func takes no branch on a value, and few autograd.Functions.
            return self._point_by_point(adjoint)

    def _point_by_point(self, adjoint: np.ndarray) -> np.ndarray:
        weights, one, columns = self._weights.detach().cpu().numpy(), copy.copy(self), []
        for n, point in enumerate(self._inputs.detach()):
            one._inputs = point[None].requires_grad_()
            one.values(weights)
            columns.append(one.gradient(adjoint[:, :, [n]]))
        return np.column_stack(columns)
