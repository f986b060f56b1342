# %% [markdown]
# # A plain PINN, and what it overlooks
#
# **How does a neural network solve a differential equation, and what can go wrong?** We treat the
# network as a candidate solution, and train it until the mean square of its residual is small.
# That takes one page of PyTorch, and two more lines estimate an unknown constant as well. This is
# the physics-informed neural network (PINN) of {cite:t}`raissi2019physics`, and Section 2.2 of the
# paper {cite}`yang2025kp`.
#
# A small mean square, however, promises less than it seems to. The residual can still be large
# somewhere, for two different reasons. The paper's method addresses one of them.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import torch
from myst_nb import glue

from kp_pinns.study.style import METHOD_COLOURS, PALETTE, use_style

use_style()
torch.set_num_threads(1)

# %% [markdown]
# ## The problem
#
# We take the paper's first example, which it calls the Stiff equation:
#
# $$
# u'(t) - \lambda u(t) = e^{-t} \quad \text{for } 0 \le t \le 5, \qquad u(0) = 2,
# $$ (pinns-stiff)
#
# with $\lambda = -2$. Its exact solution will mark the network's work.


# %%
def exact(t, lam):
    return (2 + 1 / (1 + lam)) * torch.exp(lam * t) - torch.exp(-t) / (1 + lam)


def times(count):
    return torch.linspace(0, 5, count, dtype=torch.float64)


def relative_error(u, lam):
    t = times(2000)
    return (torch.linalg.norm(u(t) - exact(t, lam)) / torch.linalg.norm(exact(t, lam))).item()


# %% [markdown]
# ## A PINN in a page
#
# **The candidate** is a small network that maps $t$ to $u(t)$. Its activation must be smooth,
# because we are going to differentiate it.


# %%
class Network(torch.nn.Module):
    def __init__(self, seed=0):
        super().__init__()
        torch.manual_seed(seed)
        self.layers = torch.nn.Sequential(
            torch.nn.Linear(1, 20),
            torch.nn.Tanh(),
            torch.nn.Linear(20, 20),
            torch.nn.Tanh(),
            torch.nn.Linear(20, 1),
        ).double()

    def forward(self, t):
        return self.layers(t[:, None])[:, 0]


# %% [markdown]
# **The residual** is what is left when the candidate is put into {eq}`pinns-stiff`. Automatic
# differentiation, which usually differentiates with respect to the weights, here differentiates
# with respect to the input. With `create_graph=True` the result can itself be differentiated, as
# training requires.


# %%
def residual(u, t, lam):
    t = t.clone().requires_grad_()
    values = u(t)
    (slopes,) = torch.autograd.grad(values.sum(), t, create_graph=True)
    return slopes - lam * values - torch.exp(-t)


# %% [markdown]
# **The loss** is the mean square of the residual at some **collocation points**, plus the mean
# square of the miss at the boundary. For a general problem $\mathcal{L}u = f$, $\mathcal{B}u = g$
# with points $x_i$ inside and $s_j$ on the boundary,
#
# $$
# \frac{1}{N_{\mathcal{L}}} \sum_i \big( \mathcal{L}u - f \big)(x_i)^2
# + \frac{1}{N_{\mathcal{B}}} \sum_j \big( \mathcal{B}u - g \big)(s_j)^2 .
# $$ (pinns-loss)
#
# Each mean estimates a squared $L_2$ norm, such as $\int_\Omega (\mathcal{L}u - f)^2$, divided by
# the size of its domain. So we call {eq}`pinns-loss` the **$L_2$ loss**. Our boundary is the single
# point $t = 0$.

# %%
collocation = times(50)


def forward_loss(u, lam, t=collocation):
    return residual(u, t, lam).square().mean() + (u(t[:1])[0] - 2) ** 2


# %% [markdown]
# **The optimiser** is L-BFGS. There are no mini-batches and so no noise, and a method that learns
# the loss's curvature can make good use of that.


# %%
def minimise(loss, parameters, iterations=250):
    optimiser = torch.optim.LBFGS(
        parameters,
        max_iter=iterations,
        history_size=30,
        tolerance_change=0,
        line_search_fn="strong_wolfe",
    )

    def closure():
        optimiser.zero_grad()
        value = loss()
        value.backward()
        return value

    optimiser.step(closure)


# %% [markdown]
# That is all of it. Note that the exact solution appears nowhere in the training.

# %% tags=["nbval-ignore-output"]
forward = Network()
minimise(lambda: forward_loss(forward, -2.0), forward.parameters())

forward_error = relative_error(forward, -2.0)
print(f"loss {forward_loss(forward, -2.0).item():.1e}, relative error {forward_error:.1e}")

# %% [markdown]
# ## The inverse problem
#
# Now suppose that we do not know $\lambda$, but have measured $u$ at the collocation points. We add
# the mean square misfit to the loss, and hand $\lambda$ to the optimiser as if it were one more
# weight. The measurements pull the network towards the true curve, and the residual pulls
# $\lambda$ towards the value that explains that curve. They make the initial value unnecessary.

# %% tags=["nbval-ignore-output"]
measured = exact(collocation, -2.0)
inverse = Network()
lam = torch.tensor(0.5, dtype=torch.float64, requires_grad=True)
estimates = []


def inverse_loss():
    estimates.append(lam.item())
    misfit = inverse(collocation) - measured
    return residual(inverse, collocation, lam).square().mean() + misfit.square().mean()


minimise(inverse_loss, [*inverse.parameters(), lam])
print(f"lambda = {lam.item():.4f}, relative error {relative_error(inverse, -2.0):.1e}")

# %% tags=["hide-input", "nbval-ignore-output"] mystnb={"figure": {"caption": "Left: the forward PINN lies on the exact solution. Right: in the inverse problem, the estimate of λ starts with the wrong sign and settles on the true value.", "name": "pinns-solved"}}
fine = times(5001)
figure, (left, right) = plt.subplots(1, 2, figsize=(7, 3))
left.plot(fine, forward(fine).detach(), color=METHOD_COLOURS["l2"], linewidth=3, label="PINN")
left.plot(fine, exact(fine, -2.0), "k--", linewidth=1.2, label="exact")
left.set(xlabel="$t$", ylabel="$u$")
right.plot(estimates, color=METHOD_COLOURS["l2"], label="estimate")
right.axhline(-2, color="k", linestyle="--", linewidth=1.2, label="true")
right.set(xlabel="evaluations of the loss", ylabel=r"$\lambda$")
left.legend()
right.legend()
plt.show()

# %% [markdown]
# Forward and inverse problems are solved by nearly the same code, with no mesh and no
# time-stepping scheme. That is the attraction of PINNs. Now for the small print.
#
# ## A mean forgives a spike
#
# The $L_2$ norm weighs a residual's height against the room that it takes up. A spike of height 1
# and width $\varepsilon$ has a norm of about $\sqrt{\varepsilon}$, which is as small as we like.
# To build one, add a small but sudden step to the exact solution:
#
# $$
# v(t) = u(t) + \varepsilon \, \tanh\frac{t - 2}{\varepsilon} + \varepsilon .
# $$ (pinns-step)
#
# A single tanh unit can do this, so it is well within a network's reach. Beside the $L_2$ norm of
# the residual $r$ we compute its $H^1$ **Sobolev norm**, which also counts the slope:
#
# $$
# \|r\|_{L_2}^2 = \int r^2 \, \mathrm{d}t, \qquad
# \|r\|_{H^1}^2 = \int r^2 + (r')^2 \, \mathrm{d}t .
# $$ (pinns-norms)

# %%
dense = times(40_001)


def sizes(u, lam):
    """Measure the residual in three ways, on a grid fine enough to stand for the interval."""
    t, r = dense.numpy(), residual(u, dense, lam).detach().numpy()
    height, slope = np.trapezoid(r**2, t), np.trapezoid(np.gradient(r, t) ** 2, t)
    return {"L2": height**0.5, "largest": abs(r).max(), "H1": (height + slope) ** 0.5}


def with_step(width):
    return lambda t: exact(t, -2.0) + width * (torch.tanh((t - 2) / width) + 1)


widths = [0.1, 0.01, 0.001]
spikes = pd.DataFrame([sizes(with_step(width), -2.0) for width in widths], index=widths)
print(spikes.rename_axis(columns="width").round(2))

# %% tags=["hide-input", "nbval-ignore-output"] mystnb={"figure": {"caption": "The residual of the candidate with a step, for three widths. The area under its square vanishes with the width. Its height does not.", "name": "pinns-spikes"}}
near = torch.linspace(1.6, 2.4, 4001, dtype=torch.float64)
figure, axes = plt.subplots(figsize=(6.4, 2.8))
for width, colour in zip(widths, (PALETTE[5], PALETTE[4], "k"), strict=True):
    spike = residual(with_step(width), near, -2.0).detach()
    axes.plot(near, spike, color=colour, label=rf"$\varepsilon$ = {width}")
axes.set(xlabel="$t$", ylabel="residual")
axes.legend()
plt.show()

# %% [markdown]
# As the step sharpens, the $L_2$ norm reports steady progress, while the equation is violated at
# $t = 2$ as badly as ever. The $H^1$ norm is not fooled: it *grows*. To be tall and narrow a spike
# must be steep, and the slope gives it away. In fact, on an interval of length $\ell$, every
# function obeys (Exercise 1)
#
# $$
# \max |r|^2 \le \left( 1 + \frac{1}{\ell} \right) \|r\|_{H^1}^2 .
# $$ (pinns-embedding)
#
# A small $H^1$ norm means a residual that is small *everywhere*. This is the paper's starting
# point: train with a norm of that kind in place of $L_2$.
#
# Does the spike do any harm? Here it spoils the derivative $v'$ by about 1, but the values only by
# $2\varepsilon$, and for this equation a residual that is small in $L_2$ always means accurate
# values (Exercise 2). Other equations are less forgiving. {doc}`A later chapter <stability>` shows
# one whose $L_2$ loss tends to zero while the solution stays wrong everywhere.
#
# ## Points can miss a spike altogether
#
# The loss {eq}`pinns-loss` is not even an integral. It looks at a few points, and the network may
# do as it pleases between them. So far it has had no reason to misbehave. But take
# $\lambda = -10$ and only eight points, so that the solution makes its whole drop before the
# second of them, and run the same code.

# %% tags=["nbval-ignore-output"]
stiff, few = Network(), times(8)
minimise(lambda: forward_loss(stiff, -10.0, few), stiff.parameters())

seen = residual(stiff, few, -10.0).detach()
unseen = residual(stiff, fine, -10.0).detach()
stiff_error = relative_error(stiff, -10.0)
print(f"largest residual at the points:  {seen.abs().max():.1e}")
print(f"largest residual between them:   {unseen.abs().max():.1e}")
print(f"relative error:                  {stiff_error:.1e}")

# %% tags=["hide-input", "nbval-ignore-output"] mystnb={"figure": {"caption": "A PINN for λ = −10, trained on eight points. The residual is close to zero at every collocation point (dots), and large between the first two.", "name": "pinns-between"}}
figure, (left, right) = plt.subplots(1, 2, figsize=(7, 3), sharex=True)
left.plot(fine, stiff(fine).detach(), color=METHOD_COLOURS["l2"], label="PINN")
left.plot(fine, exact(fine, -10.0), "k--", linewidth=1.2, label="exact")
left.set(xlabel="$t$", ylabel="$u$", xlim=(-0.1, 2.3))
left.legend()
right.plot(fine, unseen, color=METHOD_COLOURS["l2"])
right.plot(few, seen, "ko")
right.set(xlabel="$t$", ylabel="residual")
plt.show()

# %% tags=["remove-cell", "nbval-ignore-output"]
hidden = (unseen.abs().max() / seen.abs().max()).item()
glue("pinns-hidden", hidden, display=False)
glue("pinns-stiff-error", stiff_error, display=False)

# %% [markdown]
# Nobody planted this spike: training found it. It is {glue:text}`pinns-hidden:.0f` times taller
# than anything the loss can see, and the solution is {glue:text}`pinns-stiff-error:.0%` wrong.
#
# The two failures look alike, but they have different cures.
#
# | The residual is large somewhere, because | The cure |
# |---|---|
# | the norm gives little weight to a narrow spike | a stronger norm |
# | no collocation point lies on the spike | more points, or better placed ones |
#
# The obvious way to a stronger norm is to differentiate the residual, as in {eq}`pinns-norms`
# {cite}`son2021sobolev`. That costs a further order of automatic differentiation for each
# coordinate. The paper gets the same kind of norm from the residual's *values* alone, with a tool
# from kernel methods that is the subject of {doc}`the next chapter <kernel_packets>`. Since it
# uses the same values, it cannot cure the second failure. Whatever the norm, look at the residual
# on points that took no part in training; {func}`kp_pinns.solve` does so after every run.
#
# ## What this chapter checked

# %%
# The exact solution, and the two PINNs
for rate in (-2.0, -10.0):
    assert forward_loss(lambda t, rate=rate: exact(t, rate), rate) < 1e-24
assert forward_error < 1e-2
assert abs(lam.item() + 2) < 0.05 and relative_error(inverse, -2.0) < 1e-2
# A narrowing spike keeps its height. Its L2 norm goes like sqrt(width), its H1 norm like 1 / that.
assert (spikes["largest"] >= 1).all()
assert np.allclose(spikes.iloc[-1][["L2", "H1"]] ** 2, [4 / 3 * 0.001, 16 / 15 / 0.001], rtol=0.1)
assert spikes["L2"].is_monotonic_decreasing and spikes["H1"].is_monotonic_increasing
assert (spikes["largest"] ** 2 <= (1 + 1 / 5) * spikes["H1"] ** 2).all()
# The stiff PINN hides its residual between the first two points.
assert unseen.abs().max() > 5 * seen.abs().max()
assert fine[unseen.abs().argmax()] < few[1]
assert stiff_error > 5 * forward_error

# %% [markdown]
# ## Exercises
#
# **1. The slope bounds the height.** Prove {eq}`pinns-embedding`. Start at a point where $r^2$
# equals its mean, and walk from there to the peak.
#
# :::{dropdown} Solution
# A continuous function takes its mean value somewhere, so there is an $s$ with
# $r(s)^2 = \|r\|_{L_2}^2 / \ell$. For any $t$,
#
# $$
# r(t)^2 = r(s)^2 + \int_s^t 2 r r' \le \frac{\|r\|_{L_2}^2}{\ell} + \int r^2 + (r')^2 ,
# $$
#
# because $2|ab| \le a^2 + b^2$. The walk is what makes this a one-dimensional argument. In the
# plane there are many ways round a peak, and the statement is {ref}`false <erratum-7>`. The cell
# below tries the inequality on the residuals of our two forward networks.
# :::

# %% tags=["hide-cell"]
trained = [(forward, -2.0), (stiff, -10.0)]
trained_sizes = [sizes(network, rate) for network, rate in trained]
for size in trained_sizes:
    assert size["largest"] ** 2 <= (1 + 1 / 5) * size["H1"] ** 2

# %% [markdown]
# **2. When $L_2$ is enough.** Let $e$ be the error of a candidate for {eq}`pinns-stiff`, and $r$
# its residual. Show that, for $\lambda < 0$,
#
# $$
# \max |e| \le |e(0)| + \frac{\|r\|_{L_2}}{\sqrt{2 |\lambda|}} .
# $$
#
# Why did this not protect the network with $\lambda = -10$?
#
# :::{dropdown} Solution
# The error solves $e' - \lambda e = r$, so
#
# $$
# e(t) = e^{\lambda t} e(0) + \int_0^t e^{\lambda (t - s)} r(s) \, \mathrm{d}s .
# $$
#
# By the Cauchy–Schwarz inequality the integral is at most $\|r\|_{L_2}$ times
# $\big( \int_0^\infty e^{2\lambda s} \mathrm{d}s \big)^{1/2} = 1 / \sqrt{2|\lambda|}$.
#
# The bound holds for the stiff network too. But it needs the true integral of $r^2$, and eight
# points underestimated that badly. With their estimate in its place, the "bound" is false.
# :::

# %% tags=["hide-cell"]
for (network, rate), size in zip(trained, trained_sizes, strict=True):
    error = (network(fine) - exact(fine, rate)).abs()
    assert error.max() <= error[0] + size["L2"] / (-2 * rate) ** 0.5
assert error.max() > error[0] + (5 * seen.square().mean()) ** 0.5 / 20**0.5

# %% [markdown]
# **3. Data that say nothing.** Suppose that the measurements in the inverse problem had come from
# $u = e^{-t} / 2$. Which $\lambda$ would the PINN find? And what could it find if we had measured
# $u$ at one time only?
#
# :::{dropdown} Solution
# The residual of $e^{-t}/2$ is $-(3 + \lambda) e^{-t} / 2$, so $\lambda = -3$. In general, a known
# curve gives $\lambda = (u' - e^{-t}) / u$ wherever $u \ne 0$.
#
# With one measurement and no initial value, *every* $\lambda$ has a solution that passes through
# the measured point. The loss can reach zero for each, and the answer depends on where training
# starts. A small loss does not show that a parameter has been determined.
# :::

# %% tags=["hide-cell"]
assert residual(lambda t: torch.exp(-t) / 2, collocation, -3.0).abs().max() < 1e-14
for rate in (-0.5, -2.0, -4.0):  # All of these pass through u(0) = 2.
    assert forward_loss(lambda t, rate=rate: exact(t, rate), rate) < 1e-24
