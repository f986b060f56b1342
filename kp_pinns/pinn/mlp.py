"""The built-in network behind one flat vector of weights."""

from __future__ import annotations

import itertools
import reprlib
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral

import numpy as np
import torch

from kp_pinns.calculus import Operator
from kp_pinns.pinn.derivatives import Engine
from kp_pinns.pinn.derivatives.taylor import CompiledTaylor, TorchTaylor

# The spread of each kind of weight at the start. Training is not sensitive to them.
_FIRST, _INNER, _INNER_BIAS, _LAST = 1.8, 0.9, 0.3, 0.3

# L-BFGS's history of 100 steps takes 1600 bytes a weight: here 8 GB, as the derivatives may.
MAX_WEIGHTS = 5_000_000


@dataclass(frozen=True)
class MLP:
    """A fully connected tanh network, whose derivatives come from Taylor mode.

    Args:
        hidden: The width of each hidden layer.
        init: "spread" places the first layer's slopes all over the box, and starts near a
            constant. "pytorch" draws from the distribution that `torch.nn.Linear` uses.
    """

    hidden: Sequence[int] = (20, 20)
    init: str = "spread"

    def __post_init__(self) -> None:
        widths = self.hidden if np.ndim(self.hidden) == 1 else ()
        if len(widths) == 0 or not all(isinstance(n, Integral) and n > 0 for n in widths):
            raise ValueError(f"hidden must be positive widths, such as (20, 20): {self.hidden!r}.")
        if self.init not in ("spread", "pytorch"):
            raise ValueError(f"init must be 'spread' or 'pytorch', not {self.init!r}.")
        object.__setattr__(self, "hidden", tuple(int(n) for n in widths))
        # One input and one output are the fewest that a problem can have.
        TanhNetwork((1, *self.hidden, 1)).check_size()


class TanhNetwork:
    """An `MLP` of given `sizes`. Its weights are each layer's matrix, by rows, then its bias."""

    def __init__(self, sizes: Sequence[int]) -> None:
        self.sizes = tuple(sizes)
        self.count = sum((n + 1) * m for n, m in itertools.pairwise(self.sizes))

    def check_size(self) -> None:
        """Refuse a network that is too large to train, before its weights are drawn."""
        if self.count > MAX_WEIGHTS:
            raise ValueError(
                f"an MLP with hidden={reprlib.repr(self.sizes[1:-1])} has at least {self.count:,} "
                f"weights, and the limit is {MAX_WEIGHTS:,}. Use fewer or narrower layers, such as "
                "(20, 20)."
            )

    def initial_weights(self, init: str, random: np.random.Generator) -> np.ndarray:
        """Draw weights in the way that `MLP` describes."""
        self.check_size()
        pieces = []
        for layer, (n, m) in enumerate(itertools.pairwise(self.sizes)):
            if init == "pytorch":
                pieces.append(random.uniform(-1, 1, (n + 1) * m) / np.sqrt(n))
                continue
            matrix, bias = random.normal(size=(m, n)) / np.sqrt(n), np.zeros(m)
            if layer == 0:
                matrix *= _FIRST
                bias = -(matrix * random.uniform(-1, 1, (m, n))).sum(1)
            elif layer < len(self.sizes) - 2:
                matrix *= _INNER
                bias = _INNER_BIAS * random.normal(size=m)
            else:
                matrix *= _LAST
            pieces += [matrix.ravel(), bias]
        return np.concatenate(pieces)

    def layers(self, weights: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """Return each layer's matrix and bias, as views of `weights`."""
        shapes = [(m, n) for n, m in itertools.pairwise(self.sizes)]
        pieces = np.split(weights, np.cumsum([size for m, n in shapes for size in (m * n, m)]))
        return [(pieces[2 * k].reshape(shape), pieces[2 * k + 1]) for k, shape in enumerate(shapes)]

    def embed(
        self, narrower: TanhNetwork, weights: np.ndarray, random: np.random.Generator
    ) -> np.ndarray:
        """Return weights for the function of a narrower network. Nothing hears new units yet."""
        wider = self.initial_weights("spread", random)
        pairs = zip(self.layers(wider), narrower.layers(weights), strict=True)
        for (matrix, bias), (old_matrix, old_bias) in pairs:
            m, n = old_matrix.shape
            matrix[:m], matrix[:m, :n], bias[:m] = 0, old_matrix, old_bias
        return wider

    def engine(
        self,
        inputs: np.ndarray,
        stretch: np.ndarray,
        operators: Sequence[Operator],
        device: torch.device,
    ) -> Engine:
        """Return the fastest engine for `device`."""
        if device.type == "cpu":
            return CompiledTaylor(self.sizes, inputs, stretch, operators)
        return TorchTaylor(self.sizes, inputs, stretch, operators, device)
