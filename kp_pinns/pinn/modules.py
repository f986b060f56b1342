"""A reader's own network behind one flat vector of weights."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial

import numpy as np
import torch

from kp_pinns.calculus import Operator, single
from kp_pinns.devices import default_device
from kp_pinns.pinn.derivatives import Engine
from kp_pinns.pinn.derivatives.differences import wrong_gradient, wrong_order
from kp_pinns.pinn.derivatives.mending import Mended
from kp_pinns.pinn.derivatives.nested import Nested, call, trainable

_CAUSES = (
    "Write it in plain tensor arithmetic, without detach, no_grad, NumPy, a fused layer or a "
    "backward pass of its own."
)


def _copy(module: torch.nn.Module) -> torch.nn.Module:
    # The old weight_norm and pruning keep a computed weight, which deepcopy refuses. Their hooks
    # compute it again at each call.
    held = (value for part in module.modules() for value in vars(part).values())
    memo = {id(t): t.detach() for t in held if isinstance(t, torch.Tensor) and not t.is_leaf}
    return copy.deepcopy(module, memo)


def _points(inputs: int) -> np.ndarray:
    return np.sin(np.arange(1.0, 1 + 8 * inputs)).reshape(8, inputs)


class ModuleNetwork:
    """A float64 copy of a reader's module, in evaluation mode. The original is left alone.

    No engine gives derivatives of an order that has not been held against differences.
    """

    @default_device()
    def __init__(self, module: torch.nn.Module, coordinates: int, fields: int) -> None:
        if isinstance(module, torch.jit.ScriptModule | torch.nn.DataParallel):
            raise ValueError(
                "the network is scripted, traced or in DataParallel, so its weights cannot be "
                "exchanged. Pass the plain module that it was made from."
            )
        try:
            # Moved first and cast afterwards: Apple's GPU has no float64.
            self.module = _copy(module).cpu().to(torch.float64).eval()
        except Exception as error:
            raise ValueError(f"the network could not be copied to the CPU: {error}") from error
        self._coordinates, self._checked_order = coordinates, 0
        expected = f"the network must map shape (N, {coordinates}) to (N, {fields}), in float64"
        try:
            probe = torch.linspace(-1, 1, 5 * coordinates, dtype=torch.float64).view(5, -1)
            result = self.module(probe)
        except Exception as error:
            raise ValueError(
                f"{expected}, but it failed: {error}. Only registered parameters and buffers are "
                "converted from float32."
            ) from error
        self.count = sum(p.numel() for p in trainable(self.module).values())
        if not self.count:
            raise ValueError("the network has no parameters to train.")
        if result.shape not in ((5, fields), (5 * fields,)) or result.dtype != torch.float64:
            raise ValueError(f"{expected}; for N = 5 it gave {tuple(result.shape)} {result.dtype}.")

    def check_derivatives(self, order: int) -> None:
        """Refuse a module that cannot be trained on derivatives up to `order`, and say why."""
        self._check_order(order)
        with self._checking(f"differentiate the network {order} times and then by its weights"):
            weights, x = self._trial()
            whole, halves = (
                torch.cat([call(self.module, weights, part) for part in x.chunk(n)]) for n in (1, 2)
            )
            # Loosely, since a module may compute in float32 inside.
            if (whole - halves).nan_to_num().norm() > 1e-5 * whole.nan_to_num().norm():
                raise ValueError(
                    "the network's value at a point depends on the other points, or on chance, so "
                    "it has no derivatives. Remove statistics over the batch, and random numbers."
                )
            if wrong_gradient(partial(call, self.module), weights, x, order):
                raise ValueError(
                    f"the network's gradient by its weights, for derivatives up to order {order}, "
                    f"disagrees with differences{self._culprit(order + 1)}. {_CAUSES}"
                )
        if order > 1 and not self.fingerprint(self._coordinates, second=True).any():
            raise ValueError(
                "the network's second derivatives are zero everywhere, as with ReLU, but the "
                "equation needs them. Use a smooth activation such as tanh."
            )

    def _check_order(self, order: int) -> None:
        if order <= self._checked_order:
            return
        with self._checking(f"differentiate the network {order} times"):
            weights, x = self._trial()
            if wrong := wrong_order(partial(call, self.module, weights), x, order):
                raise ValueError(
                    f"the network's derivatives of order {wrong} disagree with differences"
                    f"{self._culprit(wrong)}. {_CAUSES}"
                )
        self._checked_order = order

    @contextmanager
    def _checking(self, task: str) -> Iterator[None]:
        try:
            with default_device(), torch.enable_grad():
                yield
        except RuntimeError as error:
            raise ValueError(f"PyTorch could not {task}: {error} {_CAUSES}") from error

    def _trial(self) -> tuple[torch.Tensor, torch.Tensor]:
        """Return weights and points for a check. A layer that starts at zero would hide a fault."""
        weights = self.initial_weights()
        weights = np.where(weights, weights, np.sin(np.arange(1.0, self.count + 1) ** 2) / 10)
        return torch.tensor(weights), torch.tensor(_points(self._coordinates))

    def _culprit(self, order: int) -> str:
        """Name the innermost layer whose own derivatives are wrong, as the end of a sentence."""
        module, given = _copy(self.module), {}
        names = {layer: name for name, layer in module.named_modules() if name}
        for layer in names:
            with suppress(RuntimeError):  # A scripted layer takes no hook.
                layer.register_forward_hook(lambda layer, x, _: given.update({layer: x}))
        module(self._trial()[1])
        for layer, arguments in list(given.items()):  # in the order in which they returned
            with suppress(Exception), Mended():  # It may take or give anything but one tensor.
                if wrong_order(layer, arguments[0].detach(), order):
                    return f", in its layer {names[layer]!r} ({type(layer).__name__})"
        return ""

    @default_device()
    def fingerprint(self, inputs: int, second: bool = False) -> np.ndarray:
        """Return outputs, or second derivatives, for fixed made-up weights and points.

        They depend on the module's code and buffers, and not on its training.
        """
        weights = np.sin(np.arange(1.0, self.count + 1) ** 2) / 2
        operator = single((2 * second, *[0] * (inputs - 1)))
        with torch.enable_grad():
            engine = self.engine(_points(inputs), np.ones(inputs), [operator], torch.device("cpu"))
            return engine.values(weights)

    def initial_weights(self) -> np.ndarray:
        """Return the weights that the module came with."""
        return torch.cat([p.detach().flatten() for p in trainable(self.module).values()]).numpy()

    def engine(
        self,
        inputs: np.ndarray,
        stretch: np.ndarray,
        operators: Sequence[Operator],
        device: torch.device,
    ) -> Engine:
        """Return the engine that works with any module."""
        self._check_order(max(sum(index) for operator in operators for index, _ in operator))
        module = self.module if device.type == "cpu" else _copy(self.module).to(device)
        return Nested(module, inputs, stretch, operators, device)
