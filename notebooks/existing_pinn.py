# %% [markdown]
# # Add the KP loss to your own PINN
#
# **You have a PINN. What does it take to try the kernel norm?** One line: write
# `loss(residual, points)` where you had `(residual**2).mean()`. Your points, network, derivatives and
# optimiser stay as they are. In the example below, that makes the error
# {glue:text}`existing-gain:.0f` times smaller after the same number of steps. It does not always help:
# {doc}`choosing` says when it does.
#
# ## The PINN that you have
#
# Our stand-in is a PINN as most people write one, with random points, float32 and Adam. It carries a
# sine wave round a ring: $u_t + 10\,u_x = 0$, with $u(x, 0) = \sin x$. Each of its three terms passes
# through one function, `loss`.

# %%
import torch
from torch import nn

torch.set_num_threads(1)
LENGTH, SPEED, STEPS = 2 * torch.pi, 10, 2000


def draw_points():
    inside = torch.rand(1024, 2) * torch.tensor([LENGTH, 1])
    start = torch.rand(64, 2) * torch.tensor([LENGTH, 0])
    left = torch.rand(64, 2) * torch.tensor([0, 1])
    return inside.requires_grad_(), start, left


def total_loss(network, loss, inside, start, left):
    (slope,) = torch.autograd.grad(network(inside).sum(), inside, create_graph=True)
    right = left + torch.tensor([LENGTH, 0])
    return (
        loss(slope[:, 1] + SPEED * slope[:, 0], inside)
        + loss(network(start) - start[:, :1].sin(), start)
        + loss(network(left) - network(right), left)
    )


def fit(loss, resample_every=STEPS):
    torch.manual_seed(0)
    hidden = [layer for n in (2, 32, 32) for layer in (nn.Linear(n, 32), nn.Tanh())]
    network = nn.Sequential(*hidden, nn.Linear(32, 1))
    optimizer = torch.optim.Adam(network.parameters(), lr=3e-3, fused=True)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, STEPS, eta_min=1e-4)
    for step in range(STEPS):
        if step % resample_every == 0:
            points = draw_points()
        optimizer.zero_grad()
        total_loss(network, loss, *points).backward(inputs=list(network.parameters()))
        optimizer.step()
        schedule.step()
    return network


def mean_square(residual, points):
    return (residual**2).mean()


networks = {"Mean square": fit(mean_square)}

# %% [markdown]
# ## The one line

# %%
from kp_pinns import KernelLoss

networks["Kernel loss"] = fit(KernelLoss())

# %% [markdown]
# Both networks started from the same weights and saw the same points. We measure their errors on a
# grid that neither saw.

# %% tags=["nbval-ignore-output"]
unseen = torch.cartesian_prod(torch.linspace(0, LENGTH, 101), torch.linspace(0, 1, 101))
exact = torch.sin(unseen[:, 0] - SPEED * unseen[:, 1])


def miss(network):
    return network(unseen)[:, 0].detach() - exact


errors = {name: float(miss(network).norm() / exact.norm()) for name, network in networks.items()}
for name, error in errors.items():
    print(f"{name}: relative error {error:.3f}")

# %% tags=["hide-input", "nbval-ignore-output"] mystnb={"figure": {"caption": "Each network's error over the ring and over time, on one colour scale.", "name": "existing-pinn-errors"}}
import matplotlib.pyplot as plt

from kp_pinns.study.style import use_style

use_style()
figure, panels = plt.subplots(1, 2, figsize=(6.4, 2.9), sharey=True)
largest = max(float(miss(network).abs().max()) for network in networks.values())
for panel, (name, network) in zip(panels, networks.items(), strict=True):
    field = miss(network).reshape(101, 101).T
    box = {"extent": (0, LENGTH, 0, 1), "origin": "lower", "aspect": "auto"}
    image = panel.imshow(field, cmap="RdBu_r", vmin=-largest, vmax=largest, **box)
    panel.set(title=name, xlabel="x")
panels[0].set_ylabel("t")
figure.colorbar(image, label="error")
plt.show()

# %% [markdown]
# That is one seed of one problem. Compare errors, and never the two losses' values.
#
# ## What the loss does
#
# It is $r^\top (K + \text{nugget}\cdot I)^{-1} r$, where $r$ is the residual and $K$ is a Matérn kernel
# matrix on your points, divided by what a constant would cost. So a constant costs its mean square, and
# your weights keep their meaning. A rougher residual costs more:

# %%
loss = KernelLoss()
points = torch.rand(1000, 2, generator=torch.Generator().manual_seed(0), dtype=torch.float64)
for waves in (0, 1, 4):
    residual = torch.cos(2 * torch.pi * waves * points[:, 0])
    print(
        f"{waves} waves: {loss(residual, points) / mean_square(residual, points):.1f} mean squares"
    )

# %% [markdown]
# The points may lie anywhere, in any order: in a box or a shape, on a face or a curve. If they form a
# grid, the loss notices and uses the paper's exact norm. Otherwise it uses sparse packets, which
# {doc}`../docs/losses` describes. Row $i$ of the points must be where row $i$ of the residual was taken.
# Shapes that disagree get an error:

# %%
try:
    loss(residual[:900], points)
except ValueError as mistake:
    print(mistake)

# %% [markdown]
# ## Resampling
#
# Pass the new points. The loss knows a set of points by its values, so it builds a norm once for each
# set, and cannot use a stale one.

# %% tags=["nbval-ignore-output"]
resampled = fit(KernelLoss(), resample_every=100)
errors["Resampled"] = float(miss(resampled).norm() / exact.norm())
print(f"New points every 100 steps: relative error {errors['Resampled']:.3f}")

# %% [markdown]
# Setting up a thousand scattered points takes as long as about five steps of this network. So if you want new
# points at every step, draw a random grid, whose set-up is nearly free:
# `torch.cartesian_prod(torch.rand(32), torch.rand(32))`.
#
# ## Other libraries
#
# The tests run each of these three recipes against the real library.
#
# ### DeepXDE
#
# DeepXDE gives a loss function no points, and keeps those of all terms in one array.
# `deepxde_losses` finds each term's own, through resampling, anchors and test points. It needs the
# backend `pytorch`.
#
# ```python
# from kp_pinns.losses import deepxde_losses
#
# model.compile("adam", lr=1e-3, loss=deepxde_losses(model.data))
# ```
#
# ### JAX
#
# `matrix` returns a sparse $W$ with $|Wr|^2$ equal to the loss. Build it outside `jit`, once for each
# set of points.
#
# ```python
# import jax.numpy as jnp
# from jax.experimental import sparse
#
# from kp_pinns import KernelLoss
#
# W = sparse.BCOO.from_scipy_sparse(KernelLoss().matrix(points))
#
#
# def kernel_loss(residual):
#     return jnp.sum((W @ residual) ** 2)
# ```
#
# ### PINA
#
# PINA's losses see no points either, so replace the method that scores a condition. This is written for
# PINA 0.3, where that method is private. Use `KernelPINN` in place of its parent.
#
# ```python
# from pina.solver import PhysicsInformedSingleModelSolver
#
# from kp_pinns import KernelLoss
#
#
# class KernelPINN(PhysicsInformedSingleModelSolver):
#     def _compute_condition_loss(self, condition, data, batch_idx):
#         points = data["input"].clone()
#         residual = condition.evaluate({**data, "input": points}, self)
#         return KernelLoss()(residual.tensor, points.tensor)
# ```
#
# ## Before you try it on your own problem
#
# - Keep the mean square for noisy observations. Noise is rough, and a kernel norm would chase it.
# - Keep the nugget in float32: see {doc}`floating_point`.
# - To depend on nothing of ours, copy the one file `kp_core.py`. It has the same norm on grids, and
#   {doc}`stiff` trains with it.
#
# ## What we showed
#
# One line put the kernel norm into an ordinary PINN on scattered points. On this transport problem it
# cut the error several times, with fixed points and with new ones.

# %% tags=["remove-cell", "nbval-ignore-output"]
from myst_nb import glue

glue("existing-gain", errors["Mean square"] / errors["Kernel loss"], display=False)

# %% tags=["hide-input"]
assert max(errors["Kernel loss"], errors["Resampled"]) < errors["Mean square"] / 2
assert abs(loss(torch.ones(1000), points) - 1) < 1e-4
