"""All the derivatives of a tanh network in one pass, compiled or in plain PyTorch.

A layer's matrix acts on every derivative alike, and tanh mixes them by the rules of
`algebra.tanh_rules`. Points do not interact, so one backward pass gives every point's own
gradient: for a layer, its outputs' adjoints times its inputs, summed over the derivatives.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import torch

from kp_pinns.calculus import Algebra, Operator, Rule, algebra_of, tanh_rules
from kp_pinns.pinn.derivatives import kernels
from kp_pinns.pinn.derivatives.lanes import LANES

MAX_TAPE_BYTES = 8e9


def _seed(algebra: Algebra, inputs: np.ndarray, stretch: np.ndarray) -> np.ndarray:
    """Return the inputs with their derivatives, (coordinates, coefficients, points)."""
    seed = np.repeat((algebra.slopes * stretch).T[:, :, None], len(inputs), axis=2)
    seed[:, 0] = inputs.T
    return seed


def _aligned(*shape: int) -> np.ndarray:
    """Return zeros that start on a cache line, so that no vector load straddles two."""
    memory = np.zeros(math.prod(shape) + 8)
    skip = -memory.ctypes.data % 64 // 8
    return memory[skip : skip + math.prod(shape)].reshape(shape)


class CompiledTaylor:
    """The fast `Engine`, for the CPU. `sizes` are the layers' widths, inputs and outputs too."""

    def __init__(
        self,
        sizes: Sequence[int],
        inputs: np.ndarray,
        stretch: np.ndarray,
        operators: Sequence[Operator],
    ) -> None:
        self._algebra = algebra_of(tuple(operators), sizes[0])
        rules = (tuple(vars(rule).values()) for rule in tanh_rules(self._algebra))
        self._value, self._slope, self._adjoint = rules
        self._sizes = np.array(sizes, dtype=np.int64)
        self._count = len(inputs)
        self._blocks = -(-len(inputs) // LANES)
        needed = 8 * self._blocks * LANES * sum(sizes) * len(self._algebra)
        if needed > MAX_TAPE_BYTES:
            raise ValueError(
                f"the derivatives at {len(inputs):,} points would take {needed / 1e9:.0f} GB, over "
                f"the limit of {MAX_TAPE_BYTES / 1e9:.0f} GB. Use fewer points or fewer units."
            )
        self._tape = _aligned(self._blocks, sum(sizes), len(self._algebra) * LANES)
        self._scratch = _aligned(3, max(sizes), len(self._algebra) * LANES)
        self._tape[:, : sizes[0]] = self._blocked(_seed(self._algebra, inputs, stretch))

    def _blocked(self, values: np.ndarray) -> np.ndarray:
        units, size, _ = values.shape
        padded = np.zeros((units, size, self._blocks * LANES))
        padded[:, :, : self._count] = values
        blocks = padded.reshape(units, size, self._blocks, LANES).transpose(2, 0, 1, 3)
        return np.ascontiguousarray(blocks).reshape(self._blocks, units, -1)

    def values(self, weights: np.ndarray) -> np.ndarray:
        self._weights = weights.copy()
        kernels.forward(
            self._weights, self._sizes, self._tape, self._scratch, self._value, self._slope
        )
        fields, size = self._sizes[-1], len(self._algebra)
        outputs = self._tape[:, -fields:].reshape(self._blocks, fields, size, LANES)
        by_point = outputs.transpose(1, 2, 0, 3).reshape(fields, size, -1)
        return self._algebra.readout @ by_point[:, :, : self._count]

    def _backward(self, adjoint: np.ndarray, gradient: np.ndarray, jacobian: np.ndarray) -> None:
        outputs = self._blocked(self._algebra.readout.T @ adjoint)
        state = (self._weights, self._sizes, self._tape, self._scratch)
        kernels.backward(*state, self._slope, self._adjoint, outputs, gradient, jacobian)

    def gradient(self, adjoint: np.ndarray) -> np.ndarray:
        gradient = np.zeros_like(self._weights)
        self._backward(adjoint, gradient, np.empty((0, 0)))
        return gradient

    def jacobian(self, adjoint: np.ndarray) -> np.ndarray:
        jacobian = np.empty((len(self._weights), self._blocks * LANES))
        self._backward(adjoint, np.empty(0), jacobian)
        return jacobian[:, : self._count]


class TorchTaylor:
    """`CompiledTaylor` in plain PyTorch: its reference, and the `Engine` for other devices."""

    def __init__(
        self,
        sizes: Sequence[int],
        inputs: np.ndarray,
        stretch: np.ndarray,
        operators: Sequence[Operator],
        device: torch.device,
    ) -> None:
        self._algebra = algebra_of(tuple(operators), sizes[0])
        self._value, self._slope, self._adjoint = tanh_rules(self._algebra)
        self._shapes = list(zip(sizes[1:], sizes[:-1], strict=True))
        self._device = device
        self._seed = self._tensor(_seed(self._algebra, inputs, stretch).swapaxes(0, 1))

    def _tensor(self, array: np.ndarray) -> torch.Tensor:
        return torch.tensor(np.ascontiguousarray(array), device=self._device)

    @staticmethod
    def _sum(rule: Rule, k: int, a: torch.Tensor, b: torch.Tensor) -> torch.Tensor:
        total = torch.zeros_like(a[0])
        for e in range(rule.starts[k], rule.starts[k + 1]):
            total.addcmul_(a[rule.left[e]], b[rule.right[e]], value=rule.multiples[e])
        return total

    def values(self, weights: np.ndarray) -> np.ndarray:
        pieces = self._tensor(weights).split([c for m, n in self._shapes for c in (m * n, m)])
        self._layers: list[tuple[torch.Tensor, torch.Tensor, torch.Tensor | None]] = []
        h, s = self._seed, None  # (coefficients, units, points)
        for layer, shape in enumerate(self._shapes):
            matrix = pieces[2 * layer].view(shape)
            self._layers.append((matrix, h, s))
            z = matrix @ h
            z[0] += pieces[2 * layer + 1][:, None]
            if layer < len(self._shapes) - 1:
                h, s = torch.empty_like(z), torch.empty_like(z)
                h[0] = torch.tanh(z[0])
                s[0] = 1 - h[0] ** 2
                for k in range(1, len(z)):
                    h[k] = self._sum(self._value, k, z, s)
                    s[k] = self._sum(self._slope, k, h, h)
        return self._algebra.readout @ z.transpose(0, 1).cpu().numpy()

    def _backward(self, adjoint: np.ndarray, each_point: bool) -> np.ndarray:
        bar = self._tensor((self._algebra.readout.T @ adjoint).swapaxes(0, 1))
        pieces = []
        for matrix, h, s in reversed(self._layers):
            if each_point:
                pieces += [bar[0], torch.einsum("kip,kjp->ijp", bar, h).flatten(0, 1)]
            else:
                pieces += [bar[0].sum(1), (bar @ h.mT).sum(0).flatten()]
            if s is not None:
                bar = matrix.T @ bar
                for k in range(len(bar)):
                    bar[k] = self._sum(self._adjoint, k, bar, s)
        return torch.cat(pieces[::-1]).cpu().numpy()

    def gradient(self, adjoint: np.ndarray) -> np.ndarray:
        return self._backward(adjoint, each_point=False)

    def jacobian(self, adjoint: np.ndarray) -> np.ndarray:
        return self._backward(adjoint, each_point=True)
