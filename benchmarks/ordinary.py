"""PINNs as people write them in PyTorch: nn.Sequential and nested calls of autograd.grad.

They use kp_core's norm, so that they differ from the solver only in how they differentiate.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor, nn

from kp_core import GridNorm, kp_loss
from kp_pinns.paper import helmholtz, navier_stokes
from kp_pinns.paper.samples import Samples

Loss = Callable[[nn.Module], Tensor]
Grid = Sequence[np.ndarray]


def _points(axes: Grid) -> Tensor:
    return torch.cartesian_prod(*map(torch.tensor, axes))


def _gradient(values: Tensor, points: Tensor) -> tuple[Tensor, ...]:
    return torch.autograd.grad(values.sum(), points, create_graph=True)[0].unbind(1)


def helmholtz_loss(x: np.ndarray, y: np.ndarray, edge: np.ndarray, **kernel: float) -> Loss:
    """Return the forward problem's loss on the grid x by y, with the points `edge` on each side."""
    inside = _points([x, y])
    source = helmholtz.source(*inside.T)
    inside.requires_grad_()
    ends = np.array([-1.0, 1.0])
    boundary = torch.cat([_points([ends, edge]), _points([ends, edge]).flip(1)])
    on_grid, on_edge = GridNorm([x, y], **kernel), GridNorm([edge], **kernel)

    def loss(network: nn.Module) -> Tensor:
        u = network(inside)[:, 0]
        u_x, u_y = _gradient(u, inside)
        laplacian = _gradient(u_x, inside)[0] + _gradient(u_y, inside)[1]
        residual = laplacian + helmholtz.K**2 * u - source
        edges = network(boundary).view(4, -1).T
        return kp_loss([(on_grid, residual.view(on_grid.shape)), (on_edge, edges)], [1, 4])

    return loss


def navier_stokes_loss(axes: Grid, initial: Samples, **kernel: float) -> Loss:
    """Return the forward problem's loss on a grid, given the velocity at t = 0."""
    inside = _points(axes).requires_grad_()
    start = _points(list(initial.axes.values())).requires_grad_()
    known = torch.tensor(np.stack([initial.values["u"], initial.values["v"]], axis=-1))[:, :, 0]
    on_grid = GridNorm(axes, **kernel)
    on_start = GridNorm([initial.axes["x"], initial.axes["y"]], **kernel)

    def loss(network: nn.Module) -> Tensor:
        psi_x, psi_y, _ = _gradient(network(inside), inside)
        w = -_gradient(psi_x, inside)[0] - _gradient(psi_y, inside)[1]
        w_x, w_y, w_t = _gradient(w, inside)
        diffusion = _gradient(w_x, inside)[0] + _gradient(w_y, inside)[1]
        residual = w_t + psi_y * w_x - psi_x * w_y - navier_stokes.MU * diffusion
        minus_v, u, _ = _gradient(network(start), start)
        misfit = torch.stack([u, -minus_v], dim=1).view(known.shape) - known
        return kp_loss([(on_grid, residual.view(on_grid.shape)), (on_start, misfit)], [1, 2])

    return loss


def loss_and_gradient(
    loss: Loss, sizes: Sequence[int], weights: np.ndarray
) -> Callable[[], tuple[float, np.ndarray]]:
    """Return a function that evaluates `loss` and its gradient on a tanh network of `sizes`."""
    layers: list[nn.Module] = []
    for inputs, outputs in itertools.pairwise(sizes):
        layers += [nn.Linear(inputs, outputs, dtype=torch.float64), nn.Tanh()]
    network = nn.Sequential(*layers[:-1])
    parameters = list(network.parameters())
    nn.utils.vector_to_parameters(torch.tensor(weights), parameters)

    def evaluate() -> tuple[float, np.ndarray]:
        value = loss(network)
        gradient = torch.autograd.grad(value, parameters, materialize_grads=True)
        return value.item(), nn.utils.parameters_to_vector(gradient).numpy()

    return evaluate
