"""`KernelLoss`: what a training step costs with it, how its set-up grows, and how close it is."""

from __future__ import annotations

import math
import time
from collections.abc import Callable

import numpy as np
import torch
from scipy import linalg
from scipy.spatial.distance import cdist

from benchmarks.memory import in_new_process, peak_bytes
from benchmarks.rows import Values
from kp_pinns import KernelLoss
from kp_pinns.trials.objective import mean_square

Loss = Callable[[torch.Tensor, torch.Tensor], torch.Tensor]

PERIOD = 100  # Steps that a draw of scattered points serves.
TURN = 10  # Steps of one loss before the other's, so that both meet the same state of the machine.
SAMPLINGS = ("fixed", "scattered", "grid")
SPEED, WIDTH, SIDE, FACE = 10, 32, 32, 64


class _Transport:
    """A small PINN for u_t + 10 u_x = 0 on a ring, in float32 under Adam."""

    def __init__(self, loss: Loss, sampling: str) -> None:
        self._loss, self._sampling = loss, sampling
        layers: list[torch.nn.Module] = []
        for inputs in (2, WIDTH, WIDTH):
            layers += [torch.nn.Linear(inputs, WIDTH), torch.nn.Tanh()]
        self._network = torch.nn.Sequential(*layers, torch.nn.Linear(WIDTH, 1))
        self._optimizer = torch.optim.Adam(self._network.parameters(), lr=3e-3, fused=True)
        self._steps = 0
        self._draw()

    def _draw(self) -> None:
        box = torch.tensor([2 * math.pi, 1])
        if self._sampling == "grid":
            self._inside = box * torch.cartesian_prod(torch.rand(SIDE), torch.rand(SIDE))
        else:
            self._inside = box * torch.rand(SIDE**2, 2)
        self._inside.requires_grad_()
        self._start = torch.rand(FACE, 2) * box * torch.tensor([1, 0])
        self._left = torch.rand(FACE, 2) * torch.tensor([0, 1])
        self._right = self._left + box * torch.tensor([1, 0])

    def _step(self) -> None:
        network, loss, inside = self._network, self._loss, self._inside
        (slope,) = torch.autograd.grad(network(inside).sum(), inside, create_graph=True)
        total = loss(slope[:, 1] + SPEED * slope[:, 0], inside)
        total = total + loss(network(self._start) - self._start[:, :1].sin(), self._start)
        total = total + loss(network(self._left) - network(self._right), self._left)
        self._optimizer.zero_grad()
        total.backward(inputs=list(network.parameters()))
        self._optimizer.step()

    def take_turn(self) -> float:
        """Return the CPU seconds of some steps, with any drawing of points and set-up."""
        began = time.process_time()
        for _ in range(TURN):
            due = self._sampling == "scattered" and self._steps % PERIOD == 0
            if due or self._sampling == "grid":
                self._draw()
            self._step()
            self._steps += 1
        return time.process_time() - began


def steps(periods: int = 40) -> Values:
    """Return the seconds of a step under each loss. A fresh draw renews the faces too."""
    torch.manual_seed(0)
    results = {}
    for sampling in SAMPLINGS:
        pinns = _Transport(KernelLoss(), sampling), _Transport(mean_square, sampling)
        turns = [
            [pinn.take_turn() for pinn in pinns] for _ in range((periods + 1) * PERIOD // TURN)
        ]
        # The first period loads the compiled loops.
        kp, l2 = np.reshape(turns, (periods + 1, -1, 2))[1:].sum(axis=1).T / PERIOD
        measured = {"kp": kp, "l2": l2, "ratio": kp / l2}
        results[sampling] = {name: float(np.median(each)) for name, each in measured.items()}
    return results


def _set_up(count: int) -> Values:
    loss, points = KernelLoss(), torch.rand(count, 2, generator=torch.Generator().manual_seed(0))
    loss(points[:500, 0], points[:500])
    began, held = time.process_time(), peak_bytes()
    loss(points[:, 0], points)
    return {"n": count, "seconds": time.process_time() - began, "bytes": peak_bytes() - held}


def set_up(sizes: tuple[int, ...] = (10**5, 10**6)) -> Values:
    """Measure the first call on scattered points in a square, each size in a new process."""
    return {"cases": [in_new_process(_set_up, count) for count in sizes]}


def closeness(
    sizes: tuple[int, ...] = (1000, 5000, 10_000), coordinates: tuple[int, ...] = (2, 3, 5, 10, 100)
) -> Values:
    """Return the loss over its dense value, at the defaults, on random points in a unit box."""
    random, loss, cases = np.random.default_rng(0), KernelLoss(), []
    for d in coordinates:
        for n in sizes:
            points = random.random((n, d))
            residuals = {
                "one": np.ones(n),
                "smooth": np.sin(3 * points[:, 0] + 2 * points[:, 1]),
                "ripple along an axis": np.sin(20 * points[:, 0]),
                "oblique ripple": np.sin(20 * points.sum(axis=1)),
                "noise": random.normal(size=n),
            }
            columns = np.column_stack(list(residuals.values()))
            scaled = 4 * points / np.ptp(points, axis=0)
            kernel = np.exp(-cdist(scaled, scaled, "cityblock")) + loss.nugget * np.eye(n)
            dense = (columns * linalg.solve(kernel, columns, assume_a="pos")).sum(axis=0)
            sparse = ((loss.matrix(points) @ columns) ** 2).sum(axis=0)
            factors = dict(zip(residuals, (sparse * dense[0] / dense).tolist(), strict=True))
            del factors["one"]
            cases.append({"coordinates": d, "n": n, "factors": factors})
    return {"cases": cases}
