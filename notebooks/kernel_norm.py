# %% [markdown]
# # The kernel norm as a loss
#
# **What does $y^\top K^{-1} y$ measure?** A Sobolev norm of the function behind the samples: its size
# together with that of its first $\nu + \tfrac12$ derivatives, obtained without differentiating it. As a
# loss, it punishes an oscillating residual far more than a smooth one of the same size. A nugget puts a
# ceiling on that preference.
#
# This chapter follows Section 3 of the paper {cite}`yang2025kp`, and ends with its Algorithm 1.

# %%
from math import comb

import matplotlib.pyplot as plt
import numpy as np
import torch
from myst_nb import glue
from scipy.integrate import quad

from kp_core import GridNorm, KernelPacket, kp_loss, train
from kp_pinns.study.style import METHOD_COLOURS, PALETTE, use_style

use_style()
torch.set_num_threads(1)
NAMES = {0.5: "1/2", 1.5: "3/2", 2.5: "5/2"}

# %% [markdown]
# ## The limit of fine grids
#
# For $\nu = 1/2$ and the rate $c$, the kernel's norm on an interval $[a, b]$ is known exactly:
#
# $$
# \|f\|_k^2 = \frac{f(a)^2 + f(b)^2}{2} + \frac{1}{2c} \int_a^b \bigl(f'^2 + c^2 f^2\bigr)\, dx .
# $$ (kernel-norm-half)
#
# To see this, take the corresponding inner product of $f$ with $e^{-c|\cdot - x|}$, and integrate by
# parts on each side of $x$. Everything cancels except $f(x)$, which is the reproducing property
# {eq}`kernel-packets-reproducing`. Apart from its end values, {eq}`kernel-norm-half` is the $H^1$ norm.
#
# By {eq}`kernel-packets-minimum`, $y^\top K^{-1} y$ is the least norm of any function through the
# samples, so it should rise towards $\|f\|_k^2$ as points are added. Take $c = 1$.


# %%
def f(x):
    return np.sin(3 * x) + np.exp(-x)


def slope(x):
    return 3 * np.cos(3 * x) - np.exp(-x)


limit = (f(0) ** 2 + f(5) ** 2 + quad(lambda x: slope(x) ** 2 + f(x) ** 2, 0, 5)[0]) / 2
shortfalls = []
print("points   y'K^-1 y   shortfall")
for n in (11, 21, 41, 81, 161, 321):
    x = np.linspace(0, 5, n)
    value = KernelPacket(x, nu=0.5).norm_squared(f(x))
    shortfalls.append(limit - value)
    print(f"{n:6} {value:10.5f} {limit - value:11.2e}")
print(f" exact {limit:10.5f}")

order = float(np.log2(shortfalls[-2] / shortfalls[-1]))
glue("kernel-norm-order", f"{order:.2f}", display=False)

# %% [markdown]
# Halving the spacing $h$ divides the shortfall by four: the measured order is
# {glue:text}`kernel-norm-order`. No factor of $h$ was needed. A sum of squares must be multiplied by $h$
# to approach an integral, but the kernel norm converges as it stands.
#
# For any $m = \nu + \tfrac12$, the norm on the whole line is simplest in terms of frequencies. The
# kernel's Fourier transform is $S$, and the norm divides by it {cite}`wendland2004scattered`:
#
# $$
# \|f\|_k^2 = \frac{1}{2\pi} \int \frac{|\hat f(\omega)|^2}{S(\omega)} \, d\omega ,
# \qquad S(\omega) = \frac{\sigma^2}{(c^2 + \omega^2)^m} ,
# $$ (kernel-norm-fourier)
#
# with $\sigma^2 = (2c)^{2m-1}/\binom{2m-2}{m-1}$. We test it on $f = e^{-x^2}$, for which
# $|\hat f|^2 = \pi e^{-\omega^2/2}$.


# %%
def spectrum(omega, nu):
    m, c = int(nu + 0.5), np.sqrt(2 * nu)
    return (2 * c) ** (2 * m - 1) / comb(2 * m - 2, m - 1) / (c**2 + omega**2) ** m


def shortfall(h, nu):
    exact = quad(lambda w: np.exp(-(w**2) / 2) / spectrum(w, nu), 0, 20, epsabs=1e-13)[0]
    x = np.arange(-7, 7, h)
    return 1 - KernelPacket(x, nu).norm_squared(np.exp(-(x**2))) / exact


orders = {nu: np.log2(shortfall(1 / 16, nu) / shortfall(1 / 32, nu)) for nu in NAMES}
for nu, name in NAMES.items():
    print(f"nu = {name}: the shortfall falls like h^{orders[nu]:.1f}")

# %% [markdown]
# For this smooth function the order is $2m$.
#
# (erratum-6)=
# ## Which Sobolev space?
#
# The weight in {eq}`kernel-norm-fourier` grows like $\omega^{2m}$, so the kernel's space is
# $H^m = H^{\nu + 1/2}$. The paper writes $\nu$ for both the kernel's smoothness and the Sobolev
# order, which suggests $H^\nu$. A function between the two spaces settles the matter. The cusp
# $|x|^p e^{-x^2}$ lies in $H^s$ exactly when $s < p + \tfrac12$. With $p = \nu - \tfrac14$ it is in
# $H^\nu$ but not in $H^{\nu+1/2}$, and with $p = \nu + \tfrac14$ it is in both.

# %%
growth = {}
print("nu      p   norm at h = 1/16, 1/64, 1/256, 1/1024")
for nu, name in NAMES.items():
    for p in (nu - 0.25, nu + 0.25):
        grids = [np.arange(-6, 6, 4.0**-k) for k in (2, 3, 4, 5)]
        values = [KernelPacket(x, nu).norm_squared(abs(x) ** p * np.exp(-(x**2))) for x in grids]
        growth[nu, p] = (values[3] - values[2]) / (values[2] - values[1])
        print(f"{name} {p:5}", *(f"{value:8.2f}" for value in values))

# %% [markdown]
# In the first row of each pair, every increase is twice the one before: the norm is infinite,
# although the function is in $H^\nu$. In the second row the increases halve, and the norm converges. So
# the kernels $\nu = 1/2, 3/2, 5/2$ match the Sobolev orders 1, 2, 3. The paper's tables do pair them
# in this way.
#
# On a grid the kernel is a product, and so is the weight: $\prod_i (c^2 + \omega_i^2)^m$. This is the
# *tensor* Sobolev norm. For $m = 1$ in two dimensions it holds $f$, $f_x$, $f_t$ and the mixed
# derivative $f_{xt}$. The norm of a product of functions is then the product of their norms:

# %%
x = np.linspace(0, 5, 1001)
on_grid = GridNorm([x, x], nu=0.5).norm_squared(np.outer(f(x), f(x)))
print(f"f(x) f(t) on the grid: {on_grid:.1f}; the exact norm of f, times itself: {limit**2:.1f}")

# %% [markdown]
# ## How each norm weighs a frequency
#
# Give each norm a wave of frequency $\omega$, faded in and out so that the ends do not count, and
# divide by its sum of squares. The $L_2$ loss gives one at every frequency. On a uniform grid, $K$ acts on
# the wave nearly as the number $S(\omega)/h$. So with a nugget $\eta$ we expect the weight
#
# $$
# w(\omega) \approx \frac{1}{S(\omega)/h + \eta} .
# $$ (kernel-norm-weight)

# %%
h = 0.02
x = np.arange(0, 100, h)
frequencies = np.geomspace(0.2, 80, 14)
waves = np.sin(np.pi * x / 100)[:, None] ** 2 * np.cos(np.outer(x, frequencies))

measured, predicted = {}, {}
for nu in NAMES:
    for nugget in (0, 0.01):
        whitened = KernelPacket(x, nu, nugget=nugget).whiten(waves)
        measured[nu, nugget] = np.sum(whitened**2, axis=0) / np.sum(waves**2, axis=0)
        predicted[nu, nugget] = 1 / (spectrum(frequencies, nu) / h + nugget)

# %% tags=["hide-input", "nbval-ignore-output"] mystnb={"figure": {"caption": "The weight that each norm gives to a wave, for the length scale 1. Dots are measured, and lines are the prediction.", "name": "kernel-norm-weights"}}
figure, panels = plt.subplots(1, 2, figsize=(7, 3.6), sharey=True)
for axes, nugget in zip(panels, (0, 0.01), strict=True):
    for (nu, name), colour in zip(NAMES.items(), (PALETTE[0], PALETTE[5], PALETTE[4]), strict=True):
        axes.loglog(frequencies, predicted[nu, nugget], color=colour, label=f"ν = {name}")
        axes.loglog(frequencies, measured[nu, nugget], "o", color=colour, markersize=4)
    axes.axhline(1, color=METHOD_COLOURS["l2"], linestyle="--", label="L2")
    axes.set(title=f"nugget {nugget}", xlabel="frequency ω")
panels[0].set_ylabel("weight")
figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=4)
plt.show()

# %% tags=["remove-cell"]
for key, nugget in (("bare", 0), ("nugget", 0.01)):
    spread = measured[2.5, nugget].max() / measured[2.5, nugget].min()
    glue(f"kernel-norm-spread-{key}", f"{spread:.0e}", display=False)

# %% [markdown]
# Below the rate $c$, every norm is flat, like a multiple of $L_2$. Above it the weight climbs like
# $\omega^{2m}$. So the length scale says where the norm starts to care about oscillation, and $\nu$
# says how much.
#
# ## What the nugget does
#
# In the right panel no weight passes $1/\eta$. At high frequencies the norm is $L_2$ again, only with a
# larger constant. For $\nu = 5/2$, the ratio of the largest weight to the smallest falls from
# {glue:text}`kernel-norm-spread-bare` to {glue:text}`kernel-norm-spread-nugget`. That has three
# consequences.
#
# - The ratio is a condition number that the optimiser has to face, so a nugget makes training easier.
# - Rounding errors and noise, which are rich in high frequencies, are magnified less.
# - On a given grid the loss is no longer a Sobolev norm at the finest scales, and the three
#   kernels differ less than their orders suggest.
#
# The paper does not mention a nugget, but the authors' scripts use $\eta = 0.01$ on each axis. We
# do the same when we reproduce its tables. {doc}`choosing` measures the effect on training.
#
# (algorithm-1)=
# ## Algorithm 1
#
# A KP-PINN is a PINN whose residuals are measured in this norm. For the equation's residual $y_1$ and the
# conditions' residual $y_2$, on $n_1$ and $n_2$ points, the loss is
#
# $$
# \frac{1}{n_1}\, y_1^\top K_1^{-1} y_1 + \frac{\lambda}{n_2}\, y_2^\top K_2^{-1} y_2 .
# $$ (kernel-norm-loss)
#
# The division by the numbers of points follows the authors' scripts. Here is the whole algorithm,
# with `kp_core` alone, for $u' + 2u = e^{-t}$ on $[0, 5]$ with $u(0) = 2$. The solution is
# $u = e^{-t} + e^{-2t}$.

# %%
t = torch.linspace(0, 5, 50, dtype=torch.float64)[:, None].requires_grad_()


def algorithm_1(get_norm, iterations):
    torch.manual_seed(0)
    layers = [torch.nn.Linear(1, 20), torch.nn.Tanh(), torch.nn.Linear(20, 20), torch.nn.Tanh()]
    network = torch.nn.Sequential(*layers, torch.nn.Linear(20, 1)).double()  # initialise

    def loss():
        u = network(t)  # forward pass
        (u_t,) = torch.autograd.grad(u.sum(), t, create_graph=True)  # derivatives
        residual = u_t + 2 * u - torch.exp(-t)
        return kp_loss([(get_norm(), residual), (None, u[0] - 2)])  # the kernel norm

    return network, train(network, loss, max_iterations=iterations)  # update, and repeat


def build_norm():
    return KernelPacket(t[:, 0], nu=0.5, length_scale=1.0, nugget=0.01)


norm = build_norm()
network, result = algorithm_1(lambda: norm, iterations=300)

# %% tags=["nbval-ignore-output"]
unseen = torch.linspace(0, 5, 2000, dtype=torch.float64)[:, None]
exact = torch.exp(-unseen) + torch.exp(-2 * unseen)
misfit = network(unseen).detach() - exact
error = float(misfit.norm() / exact.norm())
print(f"{result.status} after {result.iterations} iterations; relative error {error:.1e}")

# %% tags=["hide-input", "nbval-ignore-output"] mystnb={"figure": {"caption": "Algorithm 1 with L-BFGS: the loss during training, and the error of the result.", "name": "kernel-norm-training"}}
_, (left, right) = plt.subplots(1, 2, figsize=(7, 2.9))
left.semilogy(result.history)
left.set(xlabel="iteration", ylabel="loss")
right.plot(unseen, misfit)
right.set(xlabel="t", ylabel="network − solution")
right.ticklabel_format(axis="y", scilimits=(0, 0))
plt.show()

# %% [markdown]
# The network has learnt the solution between its 50 training points too.
#
# (erratum-4)=
# ### Build the packets once
#
# The paper's listing computes $A$ and $\Phi$ inside the loop. They depend on the points and the kernel,
# and not on the network, so we built the norm before the loop. Rebuilding it at every evaluation
# changes nothing but the cost:

# %%
_, once = algorithm_1(lambda: norm, iterations=15)
_, every_time = algorithm_1(build_norm, iterations=15)
same_history = np.allclose(once.history, every_time.history, rtol=1e-9, atol=0)
print("the same loss at every iteration:", same_history)

# %% [markdown]
# ## What we showed

# %%
assert min(shortfalls) > 0 and abs(order - 2) < 0.02
assert all(abs(orders[nu] - (2 * nu + 1)) < 0.1 for nu in NAMES)
assert all(abs(ratio - (2 if p < nu else 0.5)) < 0.1 for (nu, p), ratio in growth.items())
assert np.isclose(on_grid, limit**2, rtol=1e-3)
assert all(np.allclose(measured[key], predicted[key], rtol=0.25, atol=0) for key in measured)
assert all(measured[nu, 0.01].max() <= 1 / 0.01 for nu in NAMES)
assert error < 1e-2 and same_history

# %% [markdown]
# ## Exercises
#
# **1.** What is the squared norm of the constant 1 on $[0, L]$ for $\nu = 1/2$? What does the norm
# become for a very long length scale, and for a very short one on a fixed grid?
#
# :::{dropdown} Solution
# By {eq}`kernel-norm-half` it is $1 + cL/2$. As $c \to 0$ a constant costs 1 while the term
# $\int f'^2 / 2c$ grows without bound, so the loss sees almost nothing but the residual's slope. As
# $c \to \infty$ on a fixed grid, $K \to I$, and the loss is the ordinary sum of squares.
# :::
#
# **2.** At which frequency does a nugget take over? Find it for $\nu = 1/2$, $c = 1$ and $\eta = 0.01$
# on the 50 points of Algorithm 1 above. Does the nugget matter there?
#
# :::{dropdown} Solution
# The two terms in {eq}`kernel-norm-weight` are equal when $S(\omega) = \eta h$, that is, at
# $\omega^2 = (\sigma^2/\eta h)^{1/m} - c^2$. With $\sigma^2 = 2$ and $h \approx 0.1$, this gives $\omega \approx 44$.
# The grid holds no frequency above $\pi/h \approx 31$, so the nugget changes this norm only a
# little. For $\nu = 5/2$ the same formula gives $\omega \approx 8$, and the nugget governs most of the grid's range.
# :::
#
# The folded cell checks both answers.

# %% tags=["hide-cell"]
x = np.linspace(0, 5, 50)
assert np.isclose(KernelPacket(x).norm_squared(np.ones(50)), 1 + 5 / 2, rtol=1e-2)
assert np.isclose(KernelPacket(x, length_scale=1e-4).norm_squared(f(x)), np.sum(f(x) ** 2))

zigzag = (-1.0) ** np.arange(50)
for nu, crossing, (low, high) in ((0.5, 44, (0.8, 1)), (2.5, 8, (0, 0.01))):
    assert np.isclose(spectrum(crossing, nu), 0.01 * x[1], rtol=0.3)
    padded, bare = (KernelPacket(x, nu, nugget=g).norm_squared(zigzag) for g in (0.01, 0))
    assert low < padded / bare < high
