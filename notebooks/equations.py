# %% [markdown]
# # The equations
#
# **Which equations is the method meant for?** Any that can be written as "this expression should
# vanish". Section 2.1 of the paper {cite}`yang2025kp` singles out two families, because it has a
# theorem for each: linear equations of second order, and the nonlinear Hamilton–Jacobi–Bellman
# (HJB) equations of optimal control.
#
# This chapter introduces both. We derive the HJB equation from a steering problem, solve its
# simplest case exactly by a change of variable, and then steer twenty thousand noisy particles to
# see that the solution is what it claims to be: the lowest cost that can be had.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import torch
from myst_nb import glue
from scipy.optimize import minimize, minimize_scalar

from kp_pinns.study.style import PALETTE, use_style

use_style()
torch.set_num_threads(1)
rng = np.random.default_rng(0)

# %% [markdown]
# ## One form for every problem
#
# A problem has an equation inside a domain $\Omega \subset \mathbb{R}^d$ and a condition on its
# boundary, or on part of it:
#
# $$
# \mathcal{L} u = f \quad \text{in } \Omega, \qquad \mathcal{B} u = g \quad \text{on } \partial\Omega.
# $$ (equations-problem)
#
# Time counts as one more coordinate, so an initial value is a boundary condition like any other.
# The operators may hold parameters, such as a viscosity. In a **forward problem** we know them and
# want $u$. In an **inverse problem** we have measurements of $u$ and want the parameters too.
#
# Put any candidate $v$ into {eq}`equations-problem` and two functions are left over, its
# **residuals** $\mathcal{L} v - f$ and $\mathcal{B} v - g$. We can compute them without knowing
# the solution, which is not true of the **error** $v - u$. The whole book is about how to measure
# the residuals so that they tell us about the error.
#
# To compute a residual we need derivatives, and automatic differentiation gives them to rounding
# error. The first helper below makes points at which to differentiate.


# %%
def sample(low, high, count=200):
    """Return one tensor of random coordinates for each side of a box."""
    columns = rng.uniform(low, high, size=(count, len(low))).T
    return [torch.tensor(column, requires_grad=True) for column in columns]


def d(values, coordinate):
    """Differentiate each value with respect to its own point's coordinate."""
    return torch.autograd.grad(values.sum(), coordinate, create_graph=True)[0]


def largest(values):
    return values.abs().max().item()


# %% [markdown]
# ## Linear equations of second order
#
# The first family has the operator
#
# $$
# \mathcal{L} u = \sum_{i,j} \alpha_{ij} \frac{\partial^2 u}{\partial x_i \partial x_j}
#   + \sum_i \beta_i \frac{\partial u}{\partial x_i} + \gamma u .
# $$ (equations-linear)
#
# It is **elliptic** when the eigenvalues of the symmetric matrix $\alpha$ are all positive, as for
# the Laplacian. The heat equation has one zero eigenvalue, and the wave equation one of the
# opposite sign. The paper's example is the Helmholtz equation $\Delta u + u = f$ on $[-1, 1]^2$,
# with $f$ chosen so that the solution is $u = (x + y) \sin \pi x \, \sin \pi y$.


# %%
def helmholtz(v, x, y):
    return d(d(v, x), x) + d(d(v, y), y) + v


x, y = sample([-1, -1], [1, 1])
sin_x, sin_y = torch.sin(torch.pi * x), torch.sin(torch.pi * y)
u = (x + y) * sin_x * sin_y
f = (1 - 2 * torch.pi**2) * u + 2 * torch.pi * torch.sin(torch.pi * (x + y))

helmholtz_residual = largest(helmholtz(u, x, y) - f)
print("the solution leaves no residual:", helmholtz_residual < 1e-12)

# %% [markdown]
# Because $\mathcal{L}$ is linear, the residual of $v$ is $\mathcal{L}(v - u)$: *the residual is
# the operator applied to the error*. To get a feeling for that, spoil the solution with a ripple
# of height 0.01 and frequency $\omega$.

# %%
frequencies = np.array([1.0, 3.0, 10.0, 100.0])
ripples = [0.01 * torch.sin(omega * x) for omega in frequencies]
gains = [largest(helmholtz(u + ripple, x, y) - f) / largest(ripple) for ripple in ripples]

for omega, gain in zip(frequencies, gains, strict=True):
    print(f"frequency {omega:3.0f}: residual / error = {gain:6.1f}")

# %% [markdown]
# The ratio is $|1 - \omega^2|$. An elliptic operator magnifies fast ripples, so they cannot hide
# from the residual. But the ripple with $\omega = 1$ leaves no residual at all. It solves the
# equation with $f = 0$, and only the boundary condition can rule it out.
# {doc}`The chapter on stability <stability>` turns both remarks into a theorem.
#
# ## From steering to the HJB equation
#
# A particle at $X_s \in \mathbb{R}^d$ is jostled by noise, and we may push it with any velocity
# $k_s$ we like:
#
# $$
# \mathrm{d}X_s = k_s \, \mathrm{d}s + \sigma \, \mathrm{d}W_s .
# $$
#
# Here $W$ is Brownian motion. Pushing costs $r(X_s, k_s)$ per unit of time, and at the final time
# $T$ we pay a penalty $g(X_T)$ for where the particle ends. The **value function** is the lowest
# expected bill for a particle that is at $x$ at time $t$:
#
# $$
# u(x, t) = \min_k \; \mathbb{E}\left[ \int_t^T r(X_s, k_s) \, \mathrm{d}s + g(X_T) \right].
# $$ (equations-value)
#
# Bellman's idea is to decide only the next instant, and to trust ourselves to act well
# afterwards. Pushing with $k$ for a time $\delta$ costs $r \delta$, and takes us to a place whose
# value is, by Taylor's formula and on average,
# $u + (\partial_t u + k \cdot \nabla u + \tfrac12 \sigma^2 \Delta u)\, \delta$. The Laplacian is
# there because the noise moves the particle by about $\sqrt{\delta}$, so its square counts. For
# the best $k$ the two amounts must add up to $u$ itself, which gives the HJB equation
# {cite}`yong1999stochastic`:
#
# $$
# \partial_t u + \tfrac12 \sigma^2 \Delta u
#   + \min_k \big[\, r(x, k) + k \cdot \nabla u \,\big] = 0,
# \qquad u(x, T) = g(x).
# $$ (equations-hjb)
#
# It runs backwards in time, from the known penalty at $T$.
#
# ### Taking the minimum
#
# The paper takes the cost $r = \sum_i a_i |k_i|^{b_i} - h(x, t)$, where we need $a_i > 0$ and
# $b_i > 1$. Each component of $k$ can then be chosen alone. With $p$ for the slope of $u$, the
# function $a |k|^b + k p$ is least when $k$ points downhill with $a b |k|^{b-1} = |p|$, and its
# value there is $-A |p|^c$, where
#
# $$
# c = \frac{b}{b - 1}, \qquad A = (ab)^{-1/(b-1)} - a \, (ab)^{-b/(b-1)} .
# $$ (equations-constants)
#
# We need not take that on trust. A numerical minimiser that knows nothing of
# {eq}`equations-constants` gives $A$ at $p = 1$, and $c$ from what happens when $p$ is doubled.


# %%
def constants(a, b):
    return (a * b) ** (-1 / (b - 1)) - a * (a * b) ** (-b / (b - 1)), b / (b - 1)


def constants_by_search(a, b):
    once, twice = (-minimize_scalar(lambda k, p=p: a * abs(k) ** b + k * p).fun for p in (1, 2))
    return once, np.log2(twice / once)


costs = [(0.25, 2.0), (1.0, 1.5), (0.5, 3.0), (2.0, 4.0)]
table = pd.DataFrame(
    [(*cost, *constants(*cost), *constants_by_search(*cost)) for cost in costs],
    columns=["a", "b", "A", "c", "A, found", "c, found"],
)
print(table.round(5).to_string(index=False))

# %% [markdown]
# Formula and search agree. With the minimum taken, {eq}`equations-hjb` is a heat equation with one
# nonlinear term, and this is the form that the paper's second theorem treats:
#
# $$
# \partial_t u + \tfrac12 \sigma^2 \Delta u - \sum_{i=1}^d A_i \, |\partial_{x_i} u|^{c_i} = h .
# $$ (equations-reduced)
#
# (erratum-10)=
# In the paper a comma and a line break separate the "min" of {eq}`equations-hjb` from its bracket.
# They are a misprint: the minimum is of the bracket. Read so, it must equal
# $-\sum_i A_i |p_i|^{c_i} - h$ for every gradient $p$. We check that in four dimensions, with a
# different cost along each, minimising over the whole vector $k$ at once.

# %%
a, b = np.array(costs).T
A, c = constants(a, b)
h = 0.7

minimum_gap = 0.0
for p in rng.normal(size=(10, 4)):
    search = minimize(lambda k, p=p: a @ abs(k) ** b - h + k @ p, x0=-p, tol=1e-10)
    minimum_gap = max(minimum_gap, abs(search.fun + A @ abs(p) ** c + h))
print("the two forms of the equation agree:", minimum_gap < 1e-7)

# %% [markdown]
# ## The LQG equation and its exact solution
#
# Take $\sigma^2 = 2$, $h = 0$ and the quadratic cost $r = |k|^2 / 4\mu$. Then $c_i = 2$ and
# $A_i = \mu$, as in the table's first row, and we have the **linear-quadratic-Gaussian** (LQG)
# equation {cite}`han2018solving`:
#
# $$
# \partial_t u + \Delta u - \mu |\nabla u|^2 = 0, \qquad u(x, T) = g(x).
# $$ (equations-lqg)
#
# The best push is $k = -2\mu \nabla u$, so a large $\mu$ means cheap steering. The paper uses
# $d = 2$, $\mu = T = 1$ and the penalty $g(x) = \ln \frac{1 + |x|^2}{2}$.
#
# This equation is linear in disguise. The **Cole–Hopf transform** $w = e^{-\mu u}$ has
# $\nabla w = -\mu w \nabla u$, and differentiating once more produces exactly the nonlinear term:
#
# $$
# \partial_t w + \Delta w = -\mu w \left( \partial_t u + \Delta u - \mu |\nabla u|^2 \right).
# $$ (equations-cole-hopf)
#
# This holds for every smooth $u$, so we can test it on one that we make up.


# %%
def heat(w, x, y, t):
    return d(w, t) + d(d(w, x), x) + d(d(w, y), y)


def lqg(u, x, y, t, mu=1.0):
    return heat(u, x, y, t) - mu * (d(u, x) ** 2 + d(u, y) ** 2)


x, y, t = sample([-1, -1, 0], [1, 1, 1])
mu = 1.7
made_up = torch.sin(2 * x + t) * torch.cos(y) + t * y**2
w = torch.exp(-mu * made_up)

transform_gap = largest(heat(w, x, y, t) + mu * w * lqg(made_up, x, y, t, mu))
print("the identity holds:", transform_gap < 1e-10)

# %% [markdown]
# So $u$ solves {eq}`equations-lqg` exactly when $w$ solves the heat equation backwards from
# $e^{-\mu g}$. The heat equation blurs its data with a Gaussian. Blur, then undo the transform:
#
# $$
# u(x, t) = -\frac{1}{\mu} \ln \int_{\mathbb{R}^d} (2\pi)^{-d/2} e^{-|z|^2/2} \,
#   e^{-\mu g\left(x - \sqrt{2(T - t)}\, z\right)} \, \mathrm{d}z .
# $$ (equations-solution)
#
# Gauss–Hermite quadrature is made for such integrals. We leave the power of $2\pi$ open, for a
# reason that follows.


# %%
def penalty(x, y):
    return torch.log((1 + x**2 + y**2) / 2)


def by_quadrature(x, y, t, power=-1, nodes=40):
    """Evaluate the solution for d = 2 and mu = T = 1, where the power -d/2 is -1."""
    z, weights = map(torch.tensor, np.polynomial.hermite_e.hermegauss(nodes))
    x, y, spread = (value[:, None, None] for value in (x, y, torch.sqrt(2 * (1 - t))))
    integrand = torch.exp(-penalty(x - spread * z[:, None], y - spread * z))
    return -torch.log((2 * torch.pi) ** power * (integrand @ weights @ weights))


# %% [markdown]
# (erratum-8)=
# The paper prints the factor as $(2\pi)^{+d/2}$. At $t = T$ the formula must return the penalty,
# and that decides between the two.

# %%
at_end = torch.ones_like(t)
misses = {power: by_quadrature(x, y, at_end, power) - penalty(x, y) for power in (-1, 1)}
for power, miss in misses.items():
    print(f"with (2 pi)^({power:+d}): |u(x, T) - g(x)| = {largest(miss):.6f}")

# %% [markdown]
# The printed formula is too low by the constant $d \ln (2\pi) / \mu$. A constant does not disturb
# the equation, which holds only derivatives of $u$, but it breaks the terminal condition.
#
# For the paper's penalty and $\mu = 1$ the integral collapses to one dimension (Exercise 3). With
# $s = 2(T - t)$,
#
# $$
# u(x, t) = -\ln \left( 2 \int_0^\infty (1 + 2as)^{-d/2}
#   \exp\left( -a - \frac{a |x|^2}{1 + 2as} \right) \mathrm{d}a \right).
# $$ (equations-reference)
#
# The book measures its LQG errors against this formula. The trapezoidal rule in $\ln a$ evaluates
# it to rounding error.


# %%
def value(x, y, t):
    step = 0.2
    a = torch.exp(torch.arange(-36, 4, step, dtype=torch.float64))
    widening = 1 + 4 * a * (1 - t[:, None])
    integrand = torch.exp(-a - a * (x**2 + y**2)[:, None] / widening) / widening
    return -torch.log(2 * step * integrand @ a)


reference_residual = largest(lqg(value(x, y, t), x, y, t))
reference_at_end = largest(value(x, y, at_end) - penalty(x, y))
print("it meets the equation:", reference_residual < 1e-11)
print("it meets the terminal condition:", reference_at_end < 1e-12)

# %% [markdown]
# ### A check by Monte Carlo
#
# The integral in {eq}`equations-solution` is an expectation: release particles at $x$, let them
# wander with no steering at all, and average $e^{-\mu g}$ over the places where they end. That
# gives a third way to the same numbers, and the only one of the three that would survive both a
# hundred dimensions and another penalty.

# %%
places = torch.tensor([[0, 0, 0], [0.5, -1, 0.5], [1, 1, 0.9]], dtype=torch.float64).T
draws = 200_000
wander = torch.sqrt(2 * (1 - places[2])) * torch.tensor(rng.normal(size=(2, draws, 3)))
samples = torch.exp(-penalty(places[0] + wander[0], places[1] + wander[1]))

three_ways = pd.DataFrame(
    {
        "formula": value(*places),
        "quadrature": by_quadrature(*places, nodes=200),
        "Monte Carlo": -samples.mean(0).log(),
        "±": samples.std(0) / samples.mean(0) / draws**0.5,
    },
    index=[f"u({x:g}, {y:g}, {t:g})" for x, y, t in places.T],
)
print(three_ways.round(4).to_string())

# %% [markdown]
# The last column is the standard error of the Monte Carlo estimate, and the three agree within a
# few times that.
#
# ## Is it really the lowest cost?
#
# So far we have checked that a formula solves an equation. The claim in {eq}`equations-value` is
# bolder: $u$ is the bill that we pay if we steer with $k = -2\mu\nabla u$, and no other steering is
# cheaper. Let us try. We release particles at $(1, 1)$ and push them with that velocity times a
# *gain*, so that gain 0 is doing nothing and gain 2 is trying too hard. Since $u$ depends on $x$
# only through $|x|$, a table of its slope along one radius is all we need.

# %%
steps, particles = 100, 20_000
dt = 1 / steps
radii = torch.linspace(0, 8, 81, dtype=torch.float64, requires_grad=True)
zero = torch.zeros_like(radii)
slopes = [d(value(radii, zero, zero + step * dt), radii).detach().numpy() for step in range(steps)]
kicks = np.sqrt(2 * dt) * rng.normal(size=(steps, 2, particles))


def steer(gain):
    """Return each particle's bill and where it ends."""
    position, bill = np.ones((2, particles)), np.zeros(particles)
    for slope, kick in zip(slopes, kicks, strict=True):
        radius = np.linalg.norm(position, axis=0)
        speed = 2 * gain * np.interp(radius, radii.detach().numpy(), slope)
        bill += speed**2 / 4 * dt
        position += kick - speed * position / radius * dt
    return bill + penalty(*torch.tensor(position)).numpy(), position


steering_gains = [0, 0.5, 1, 1.5, 2]
bills, ends = zip(*map(steer, steering_gains), strict=True)
mean_bills = np.mean(bills, axis=1)
bill_errors = np.std(bills, axis=1) / particles**0.5
promised = value(*torch.tensor([[1.0], [1.0], [0.0]], dtype=torch.float64)).item()

# %% tags=["hide-input", "nbval-ignore-output"] mystnb={"figure": {"caption": "Left: where 600 of the particles end, having started at the cross. Right: the mean bill of all the particles, with two standard errors. It is least at gain 1, where it meets the value function.", "name": "equations-steering"}}
figure, (left, right) = plt.subplots(1, 2, figsize=(7, 3.4))
left.scatter(*ends[0][:, :600], s=6, color=PALETTE[4], linewidths=0, label="gain 0")
left.scatter(*ends[2][:, :600], s=6, color=PALETTE[0], linewidths=0, label="gain 1")
left.plot(1, 1, "kX", markersize=9, markeredgecolor="white")
left.set(xlabel="$x_1$", ylabel="$x_2$", xlim=(-4, 5.5), ylim=(-4, 5.5), aspect="equal")
left.legend(loc="upper left", markerscale=2.5, handletextpad=0, borderaxespad=0)
right.errorbar(steering_gains, mean_bills, 2 * bill_errors, fmt="o-", capsize=3, label="simulated")
right.axhline(promised, color=PALETTE[6], linestyle="--", label="$u(1, 1, 0)$")
right.set(xlabel="gain", ylabel="mean bill")
right.legend()
plt.show()

# %% tags=["remove-cell", "nbval-ignore-output"]
glue("equations-promised", promised, display=False)
glue("equations-paid", float(mean_bills[2]), display=False)
glue("equations-paid-error", float(bill_errors[2]), display=False)
glue("equations-idle", float(mean_bills[0]), display=False)

# %% [markdown]
# The value function promised {glue:text}`equations-promised:.3f`. The steered particles paid
# {glue:text}`equations-paid:.3f` ± {glue:text}`equations-paid-error:.3f`, and the idle ones
# {glue:text}`equations-idle:.3f`.
#
# Notice two things for later. What we *use* is the gradient of $u$, so an approximation is only as
# good as its gradient. And many particles end far outside the box $[-1, 1]^2$ on which the
# {doc}`LQG experiment <lqg>` is solved, so the solution inside the box depends on the penalty
# outside it.
#
# ## What this chapter checked

# %%
# Linear equations
assert helmholtz_residual < 1e-12
assert np.allclose(gains, abs(1 - frequencies**2), atol=1e-9)
# The minimum in the HJB equation
assert np.allclose(table[["A", "c"]], table[["A, found", "c, found"]], rtol=1e-8)
assert minimum_gap < 1e-7
assert np.allclose(constants(1 / (4 * mu), 2), (mu, 2))
# Cole-Hopf and the exact solution
assert transform_gap < 1e-10
assert largest(misses[-1]) < 1e-12 and largest(misses[1] + 2 * np.log(2 * np.pi)) < 1e-12
assert reference_residual < 1e-11 and reference_at_end < 1e-12
assert np.allclose(three_ways["formula"], three_ways["quadrature"], rtol=0, atol=1e-7)
assert (abs(three_ways["Monte Carlo"] - three_ways["formula"]) < 4 * three_ways["±"]).all()
# Steering: the time step adds a bias of the order of dt to the sampling error.
assert steering_gains[mean_bills.argmin()] == 1
assert abs(mean_bills[2] - promised) < 4 * bill_errors[2] + dt
assert (abs(ends[2]).max(axis=0) > 1).mean() > 0.25

# %% [markdown]
# ## Exercises
#
# **1. A quadratic penalty.** Solve {eq}`equations-lqg` for $g(x) = |x|^2$. Try
# $u = P(\tau) |x|^2 + Q(\tau)$, where $\tau = T - t$ is the time left. What is the best push?
#
# :::{dropdown} Solution
# We have $\Delta u = 2dP$ and $|\nabla u|^2 = 4 P^2 |x|^2$. The terms in $|x|^2$ give the Riccati
# equation $P' = -4\mu P^2$ with $P(0) = 1$, and the others give $Q' = 2dP$ with $Q(0) = 0$. So
#
# $$
# u = \frac{|x|^2}{1 + 4\mu\tau} + \frac{d}{2\mu} \ln(1 + 4\mu\tau).
# $$
#
# The push $k = -4\mu x / (1 + 4\mu\tau)$ is a spring that stiffens as time runs out. The second
# term of $u$ is the price of the noise, which we pay even if we start on target.
# :::

# %% tags=["hide-cell"]
stretch = 1 + 4 * mu * (1 - t)
assert largest(lqg((x**2 + y**2) / stretch + torch.log(stretch) / mu, x, y, t, mu)) < 1e-12

# %% [markdown]
# **2. Which costs does the theory cover?** The paper's theorem on HJB equations needs every
# $c_i \le 2$. What does that ask of the $b_i$? What becomes of $A$ and $c$ as $b \to \infty$, and
# what kind of steering is that?
#
# :::{dropdown} Solution
# Since $1/b + 1/c = 1$, we need $b_i \ge 2$: hard pushes must cost at least their square. LQG sits
# exactly on the border.
#
# Write $A = (1 - 1/b) (ab)^{-1/(b-1)}$. Both factors tend to 1, and so does $c$, so the nonlinear
# term becomes $-|p|$. In the limit $a |k|^b$ is zero for $|k| < 1$ and infinite for $|k| > 1$.
# Steering is free but has a speed limit, and the best policy is full speed downhill.
# :::

# %% tags=["hide-cell"]
assert np.allclose(A, (1 - 1 / b) * (a * b) ** (-1 / (b - 1)))
assert ((c <= 2) == (b >= 2)).all()
assert np.allclose(constants(3.0, 1e6), (1, 1), atol=1e-4)

# %% [markdown]
# **3. The integral in one dimension.** Derive {eq}`equations-reference` from
# {eq}`equations-solution`. Start from $1/q = \int_0^\infty e^{-aq} \, \mathrm{d}a$.
#
# :::{dropdown} Solution
# For $\mu = 1$,
#
# $$
# e^{-g(x)} = \frac{2}{1 + |x|^2} = 2 \int_0^\infty e^{-a} \, e^{-a |x|^2} \, \mathrm{d}a ,
# $$
#
# a mixture of Gaussians. Blurring a Gaussian gives a wider one. For a standard normal $z$,
# completing the square shows that
#
# $$
# \mathbb{E}\, e^{-a (x_i - \sqrt{s}\, z)^2} = (1 + 2as)^{-1/2} \, e^{-a x_i^2 / (1 + 2as)} .
# $$
#
# Multiply $d$ of these, one for each coordinate, and put the product back under the integral. The
# first two columns of the Monte Carlo table confirm the result.
# :::
