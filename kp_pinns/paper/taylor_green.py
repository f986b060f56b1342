"""An exact flow that stands in for the cylinder wake where its data is absent.

It is the decaying vortex array of Taylor and Green, carried along x by a uniform stream. Its speed
and the size of its cells are about those of the wake.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import torch
from torch import Tensor, cos, sin

from kp_pinns.paper.samples import Samples, open_grid

STREAM = 1.0
AMPLITUDE = 0.5
WAVE_NUMBER = 1.0


def _phases(x: Tensor, y: Tensor, t: Tensor, mu: float) -> tuple[Tensor, Tensor, Tensor]:
    strength = AMPLITUDE * torch.exp(-2 * WAVE_NUMBER**2 * mu * t)
    return WAVE_NUMBER * (x - STREAM * t), WAVE_NUMBER * y, strength


def stream_function(x: Tensor, y: Tensor, t: Tensor, mu: float) -> Tensor:
    """Return psi for the viscosity `mu`."""
    a, b, strength = _phases(x, y, t, mu)
    return STREAM * y + strength / WAVE_NUMBER * sin(a) * cos(b)


def velocity(domain: Mapping[str, tuple[float, float]], mu: float) -> Samples:
    """Return u = psi_y and v = -psi_x on a grid of the wake's size, 100 x 50 x 21."""
    sizes = {"x": 100, "y": 50, "t": 21}
    axes = {name: np.linspace(*domain[name], size) for name, size in sizes.items()}
    x, y, t = (torch.tensor(axis) for axis in open_grid(axes).values())
    a, b, strength = _phases(x, y, t, mu)
    u, v = STREAM - strength * sin(a) * sin(b), -strength * cos(a) * cos(b)
    return Samples(axes, {"u": u.numpy(), "v": v.numpy()})
