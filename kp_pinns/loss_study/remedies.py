"""Two standard remedies for a PINN that trains badly, to set beside the kernel norm."""

from __future__ import annotations

import math
from collections import Counter

import torch
from torch import nn


class CausalLoss:
    """The mean square, with late times muted until earlier ones are met.

    After Wang, Sankaran and Perdikaris, arXiv 2203.07404. Slab i of time has the weight
    exp(-strictness * the sum of the earlier slabs' mean squares), which is not differentiated.
    The strictness rises through `STRICTNESS` in equal shares of the run. Time is the last
    coordinate.
    """

    SLABS = 32
    STRICTNESS = (0.01, 0.1, 1.0, 10.0, 100.0)

    def __init__(self, iterations: int) -> None:
        self._iterations = iterations
        self._calls: Counter[int] = Counter()  # By term, which its points' address stands for.

    def __call__(self, residual: torch.Tensor, points: torch.Tensor) -> torch.Tensor:
        squares, times = residual**2, points[:, -1]
        first, last = times.min().item(), times.max().item()
        if first == last:
            return squares.mean()
        stage = len(self.STRICTNESS) * self._calls[points.data_ptr()] // self._iterations
        self._calls[points.data_ptr()] += 1
        strictness = self.STRICTNESS[min(stage, len(self.STRICTNESS) - 1)]
        slab = ((times - first) * (self.SLABS / (last - first))).long().clamp(max=self.SLABS - 1)
        means = slab.bincount(squares.detach()) / slab.bincount().clamp(min=1)
        weights = torch.exp(-strictness * (means.cumsum(0) - means))
        return (weights[slab] * squares).mean()


class FourierNetwork(nn.Module):
    """The study's network, with fixed random sines and cosines in place of its first layer."""

    WIDTH = 32
    SPREAD = math.pi  # Of the frequencies, on [-1, 1]: a typical feature makes one wave across.

    def __init__(self) -> None:
        super().__init__()
        self.frequencies: torch.Tensor
        self.register_buffer("frequencies", self.SPREAD * torch.randn(2, self.WIDTH // 2))
        hidden = [part for _ in range(2) for part in (nn.Linear(self.WIDTH, self.WIDTH), nn.Tanh())]
        self.layers = nn.Sequential(*hidden, nn.Linear(self.WIDTH, 1))

    def forward(self, points: torch.Tensor) -> torch.Tensor:
        phases = points @ self.frequencies
        return self.layers(torch.cat([phases.sin(), phases.cos()], dim=1))
