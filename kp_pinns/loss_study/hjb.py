"""The test that the paper's theory asks for: the LQG equation in 100 dimensions.

    u_t + Laplace(u) = |grad u|^2,    u(x, 1) = log((1 + |x|^2) / 2).

The points, the terminal weight, the falling learning rate and the adversarial steps are those of
Wang, Li, He and Wang (NeurIPS 2022). The network is far smaller than theirs, and trains for less.
Each method takes the best of `LEARNING_RATES` on `TUNING_SEED`, and is reported on `SEEDS`.

A norm and its points are separate choices here, so that each method has a control: the mean square
on points that lie in the same way.

Two things were added after the first runs: `HIGHER_RATES`, since the mean square did best at the
highest rate of the first search, and the control `discounted_mean`.
"""

from __future__ import annotations

import json
import math
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import torch
from torch import Tensor, nn

from kp_pinns.files import atomic_write
from kp_pinns.isolation import isolated
from kp_pinns.losses.kernel_loss import KernelLoss
from kp_pinns.study.locations import results_dir
from kp_pinns.study.pairing import paired_ratio
from kp_pinns.study.provenance import environment
from kp_pinns.trials.objective import mean_square

HJB_FORMAT = 1
DIMENSION, WIDTH, STEPS, TERMINAL_WEIGHT = 100, 256, 2000, 20
ARCS, POINTS_ON_ARC = 16, 8
BATCH = ARCS * POINTS_ON_ARC
ADVERSARIAL_STEPS, ADVERSARIAL_SIZE = 20, 0.05
LEARNING_RATES, TUNING_SEED, SEEDS = (1e-3, 3e-3, 1e-2, 3e-2), 100, range(10)
HIGHER_RATES = (0.1, 0.3, 1.0)  # Each is tried if the one before it is the best so far.
TEST_POINTS = 10_000
# Two normal points differ by about 1 in each coordinate. At this length scale they correlate by
# about 1/e; at the default one, K would be the identity to thirty digits.
LONG_KERNEL = KernelLoss(length_scale=DIMENSION)


def exact(points: Tensor) -> Tensor:
    """Return u at points (x, t). As exp(-u) solves a heat equation, it is one integral over a."""
    step = 0.2  # Of the trapezoid rule in log a, which converges geometrically.
    a = torch.arange(-30, 4, step, dtype=torch.float64).exp()[:, None]
    x, t = points[:, :-1].double(), points[:, -1].double()
    spread = 1 + 4 * a * (1 - t)
    terms = a * spread ** (-x.shape[1] / 2) * torch.exp(-a - a * (x**2).sum(1) / spread)
    return -torch.log(2 * step * terms.sum(0))


class Network(nn.Module):
    """One hidden tanh layer, whose Laplacian has a closed form."""

    def __init__(self, dimension: int = DIMENSION) -> None:
        super().__init__()
        self.inner, self.outer = nn.Linear(dimension + 1, WIDTH), nn.Linear(WIDTH, 1)

    def forward(self, points: Tensor) -> Tensor:
        return self.outer(torch.tanh(self.inner(points)))[:, 0]

    def equation(self, points: Tensor) -> Tensor:
        """Return the equation's residual."""
        units, directions = torch.tanh(self.inner(points)), self.inner.weight
        slopes = (1 - units**2) * self.outer.weight
        gradient = slopes @ directions
        laplacian = -2 * (units * slopes) @ (directions[:, :-1] ** 2).sum(1)
        return gradient[:, -1] + laplacian - (gradient[:, :-1] ** 2).sum(1)

    def terminal(self, points: Tensor) -> Tensor:
        """Return the terminal condition's residual, at points with t = 1."""
        return self(points) - torch.log((1 + (points[:, :-1] ** 2).sum(1)) / 2)


Residual = Callable[[Tensor], Tensor]


def _with_times(x: Tensor, t: Tensor, terminal: bool) -> Tensor:
    return torch.column_stack([x, torch.ones_like(t) if terminal else t])


def independent(residual: Residual, terminal: bool) -> Tensor:
    """Draw x from the standard normal distribution, and t uniformly."""
    return _with_times(torch.randn(BATCH, DIMENSION), torch.rand(BATCH), terminal)


def on_arcs(residual: Residual, terminal: bool) -> Tensor:
    """Draw points along random quarter circles. Each point alone is distributed as above."""
    along = torch.linspace(0, 1, POINTS_ON_ARC)[:, None]
    first, last = torch.randn(2, ARCS, DIMENSION)
    angle = math.pi / 2 * along[:, :, None]
    x = angle.cos() * first + angle.sin() * last
    t = ((2 * torch.rand(ARCS) + along) % 2 - 1).abs()
    return _with_times(x.flatten(0, 1), t.flatten(), terminal)


def _moved(points: Tensor, by: Tensor, terminal: bool) -> Tensor:
    moved = points.detach() + by
    return _with_times(moved[:, :-1], moved[:, -1].clamp(0, 1), terminal)


def adversarial(residual: Residual, terminal: bool) -> Tensor:
    """Move independent points up the squared residual, by the signs of its gradient."""
    points = independent(residual, terminal)
    for _ in range(ADVERSARIAL_STEPS):
        (slope,) = torch.autograd.grad(residual(points.requires_grad_()).square().sum(), points)
        points = _moved(points, ADVERSARIAL_SIZE * slope.sign(), terminal)
    return points


def spread_out(residual: Residual, terminal: bool) -> Tensor:
    """Move independent points at random, each by any share of an adversary's reach in x."""
    points = independent(residual, terminal)
    reach = ADVERSARIAL_STEPS * ADVERSARIAL_SIZE * (2 * torch.rand(BATCH, 1) - 1)
    outwards = torch.column_stack([points[:, :-1].sign(), torch.zeros(BATCH)])
    return _moved(points, reach * outwards, terminal)


def along_arcs(residual: Tensor, points: Tensor) -> Tensor:
    """Return the kernel loss along each arc, averaged over the arcs."""
    return KernelLoss()(residual.view(POINTS_ON_ARC, ARCS), torch.linspace(0, 1, POINTS_ON_ARC))


def discounted_mean(residual: Tensor, points: Tensor) -> Tensor:
    """Return the long kernel's loss as it would be if all points were equally far apart.

    K is then a multiple of the identity plus a constant. That knows nothing of smoothness: it only
    charges more for the residual's variance than for its mean.
    """
    distance = torch.pdist(points.detach(), p=1).mean()
    correlation = torch.exp(-distance / DIMENSION)
    own = 1 + LONG_KERNEL.nugget - correlation
    factor = 1 + len(points) * correlation / own
    return residual.mean() ** 2 + factor * residual.var(correction=0)


class Method(NamedTuple):
    """Where the points lie, how the residual is measured there, and its control's name."""

    draw: Callable[[Residual, bool], Tensor]
    loss: Callable[[Tensor, Tensor], Tensor]
    control: str = "L2"


METHODS = {
    "L2": Method(independent, mean_square),
    "L2, mean discounted": Method(independent, discounted_mean),
    "KP": Method(independent, LONG_KERNEL, "L2, mean discounted"),
    "L2 on arcs": Method(on_arcs, mean_square),
    "KP on arcs": Method(on_arcs, along_arcs, "L2 on arcs"),
    "L2, points spread out": Method(spread_out, mean_square),
    "Adversarial": Method(adversarial, mean_square, "L2, points spread out"),
}


@cache
def _test_sets() -> dict[str, tuple[Tensor, Tensor]]:
    """The unit cube, which lies inside the shell of the training points, and that shell."""
    random = torch.Generator().manual_seed(0)
    cube = torch.rand(TEST_POINTS, DIMENSION + 1, generator=random)
    normal = torch.randn(TEST_POINTS, DIMENSION, generator=random)
    sets = {"cube": cube, "normal": torch.column_stack([normal, cube[:, -1]])}
    return {name: (points, exact(points)) for name, points in sets.items()}


def train(name: str, rate: float, seed: int, steps: int = STEPS) -> dict[str, float]:
    """Train on new points at each step, and return the last errors and the CPU seconds."""
    method = METHODS[name]
    with isolated(threads=1):
        torch.manual_seed(seed)
        network = Network()
        optimizer = torch.optim.Adam(network.parameters(), rate, fused=True)
        schedule = torch.optim.lr_scheduler.LinearLR(optimizer, 1, 0, steps)
        terms = (network.equation, False, 1), (network.terminal, True, TERMINAL_WEIGHT)
        began = time.process_time()
        for _ in range(steps):
            optimizer.zero_grad()
            for residual, terminal, weight in terms:
                points = method.draw(residual, terminal)
                (weight * method.loss(residual(points), points)).backward()
            optimizer.step()
            schedule.step()
        scores = {"seconds": time.process_time() - began}
        for label, (points, values) in _test_sets().items():
            scores[label] = float((network(points).detach() - values).norm() / values.norm())
    return scores


def record_path() -> Path:
    """Return where the runs are recorded."""
    return results_dir() / "losses" / "hjb.json"


def load_runs() -> list[dict[str, Any]]:
    """Return every recorded run."""
    if not record_path().exists():
        return []
    content = json.loads(record_path().read_bytes())
    if content["format"] != HJB_FORMAT:
        raise ValueError(f"{record_path()} has format {content['format']}. Upgrade kp-pinns.")
    return content["runs"]


def run_missing() -> None:
    """Train what is not recorded, and write the file after each run."""
    runs = load_runs()

    def scores(name: str, rate: float, seed: int) -> dict[str, Any]:
        key = {"method": name, "rate": rate, "seed": seed}
        if found := [run for run in runs if key.items() <= run.items()]:
            return found[0]
        runs.append(key | train(name, rate, seed) | {"commit": environment()["commit"]})
        with atomic_write(record_path()) as file:
            file.write(json.dumps({"format": HJB_FORMAT, "runs": runs}, indent=1).encode() + b"\n")
        print(runs[-1], flush=True)
        return runs[-1]

    for name in METHODS:
        errors = {rate: scores(name, rate, TUNING_SEED)["cube"] for rate in LEARNING_RATES}
        for higher in HIGHER_RATES:
            if min(errors, key=errors.__getitem__) == max(errors):
                errors[higher] = scores(name, higher, TUNING_SEED)["cube"]
        rate = min(errors, key=errors.__getitem__)
        for seed in SEEDS:
            scores(name, rate, seed)


def reported_runs() -> pd.DataFrame:
    """Return each method's runs from `SEEDS`, at the learning rate that did best in its search."""
    runs = pd.DataFrame(load_runs())
    tuning = runs[runs["seed"] == TUNING_SEED]
    chosen = tuning.loc[tuning.groupby("method")["cube"].idxmin(), ["method", "rate"]]
    return runs[runs["seed"].isin(SEEDS)].merge(chosen)


def summary(where: str) -> pd.DataFrame:
    """Return each method's median error on "cube" or "normal" points, and its paired ratios."""
    runs = reported_runs()
    errors = runs.pivot(index="seed", columns="method", values=where)
    rows = {}
    for name, method in METHODS.items():
        own = runs[runs["method"] == name]
        rows[name] = {
            "rate": own["rate"].iloc[0],
            "seconds": own["seconds"].median(),
            "error": errors[name].median(),
            "over L2": paired_ratio(errors[name].tolist(), errors["L2"].tolist()),
            "over control": paired_ratio(errors[name].tolist(), errors[method.control].tolist()),
        }
    return pd.DataFrame(rows).T
