# %% [markdown]
# # Kernel packets in floating point
#
# **Can we compute the norm as $y^\top A \Phi^{-1} y$, as the paper writes it?** On coarse grids, and
# for $\nu = 1/2$, we can. For $\nu = 5/2$ the formula has no correct digit left at a few thousand
# points, and a dense solve fails too. The cause is cancellation, and the cure is a symmetric form,
# built from one-sided packets, in which nothing cancels. That is the form that `kp_core` uses.

# %%
from contextlib import suppress
from decimal import Decimal, localcontext
from math import comb, factorial

import matplotlib.pyplot as plt
import numpy as np
from myst_nb import glue
from scipy.linalg import cho_factor, cho_solve, solve_triangular
from scipy.sparse.linalg import splu

from kp_core import KernelPacket, matern
from kp_pinns.study.style import METHOD_COLOURS, PALETTE, use_style

use_style()
NAMES = {0.5: "1/2", 1.5: "3/2", 2.5: "5/2"}
LENGTH = 2.0


def samples(n):
    x = np.linspace(0, 5, n)
    return x, np.sin(3 * x) + np.exp(-x)


def kernel_matrix(x, nu, nugget=0.0):
    return matern(x[:, None] - x, nu, LENGTH) + nugget * np.eye(len(x))


# %% [markdown]
# ## A reference with 60 digits
#
# To measure errors we need the exact norm of the very same float64 numbers. A Matérn kernel is the
# covariance of a process whose value and first $m - 1$ derivatives form a Markov chain, where
# $m = \nu + \tfrac12$. A Kalman filter for that chain gives $y^\top K^{-1} y$ point by point
# {cite}`hartikainen2010kalman`. The folded cell runs one in 60-digit decimal arithmetic. It shares no
# code with the methods under test.


# %% tags=["hide-input"]
def exact_norm(x, y, nu, nugget=0.0):
    """Return y'(K + nugget I)^-1 y for sorted x, computed with 60 digits."""
    m = int(nu + 0.5)
    with localcontext(prec=60):
        rate = Decimal(2 * nu).sqrt() / Decimal(LENGTH)
        thirds = {1: [[3]], 2: [[3, 0], [0, 3]], 3: [[3, 0, -1], [0, 1, 0], [-1, 0, 3]]}[m]
        stationary = np.array(thirds, dtype=object) / Decimal(3)
        nilpotent = np.eye(m, dtype=int) + np.eye(m, k=1, dtype=int)
        nilpotent[-1] -= [comb(m, k) for k in range(m)]
        powers = [np.linalg.matrix_power(nilpotent, k).astype(object) for k in range(m)]
        mean, covariance, total = 0 * stationary[0], stationary, 0
        for i in range(len(x)):
            if i:
                h = rate * (Decimal(x[i]) - Decimal(x[i - 1]))
                step = (-h).exp() * sum(powers[k] * (h**k / factorial(k)) for k in range(m))
                mean = step @ mean
                covariance = stationary + step @ (covariance - stationary) @ step.T
            surprise, variance = Decimal(y[i]) - mean[0], covariance[0, 0] + Decimal(nugget)
            total += surprise**2 / variance
            mean = mean + covariance[0] * (surprise / variance)
            covariance = covariance - np.outer(covariance[0], covariance[0]) / variance
        return float(total)


# %%
x, y = samples(10)
for nu, name in NAMES.items():
    dense = y @ np.linalg.solve(kernel_matrix(x, nu), y)
    print(f"nu = {name}: 60 digits {exact_norm(x, y, nu):10.5f}, dense {dense:10.5f}")

# %% [markdown]
# On ten points, where a dense solve can be trusted, the two agree.
#
# ## Refine the grid
#
# Now keep the function and refine the grid. We compare the paper's formula, a dense Cholesky
# factorisation, and `norm_squared`.


# %%
def relative_errors(n, nu):
    x, y = samples(n)
    kp = KernelPacket(x, nu, LENGTH)
    values = {"paper": np.nan, "dense": np.nan, "stable": kp.norm_squared(y)}
    with suppress(RuntimeError):  # Phi may be singular in float64.
        values["paper"] = y @ kp.A @ splu(kp.Phi.tocsc()).solve(y)
    with suppress(np.linalg.LinAlgError):  # So may K.
        values["dense"] = y @ cho_solve(cho_factor(kernel_matrix(x, nu)), y)
    exact = exact_norm(x, y, nu)
    return {way: abs(value / exact - 1) for way, value in values.items()}


sizes = [10, 20, 50, 100, 200, 500, 1000, 2000]
errors = {nu: [relative_errors(n, nu) for n in sizes] for nu in NAMES}

# %% tags=["hide-input", "nbval-ignore-output"] mystnb={"figure": {"caption": "The relative error of the norm as the grid is refined. A line ends where its factorisation breaks down. Errors below 1e-16 are drawn at 1e-16.", "name": "floating-point-errors"}}
WAYS = {
    "paper": ("AΦ⁻¹", "s-", METHOD_COLOURS["paper"]),
    "dense": ("dense Cholesky", "^-", METHOD_COLOURS["rkhs"]),
    "stable": ("one-sided packets", "o-", METHOD_COLOURS["kp"]),
}
figure, panels = plt.subplots(1, 2, figsize=(7, 3.5), sharey=True)
for axes, nu in zip(panels, (1.5, 2.5), strict=True):
    for way, (label, style, colour) in WAYS.items():
        curve = np.maximum([row[way] for row in errors[nu]], 1e-16)
        axes.loglog(sizes, curve, style, color=colour, label=label)
    axes.set(title=f"ν = {NAMES[nu]}", xlabel="number of points")
    axes.grid(axis="y")
panels[0].set_ylabel("relative error")
figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=3)
plt.show()

# %% tags=["remove-cell", "nbval-ignore-output"]
glue("floating-point-paper", float(errors[2.5][-1]["paper"]), display=False)
glue("floating-point-stable", float(errors[2.5][-1]["stable"]), display=False)
glue("floating-point-half", float(max(row["paper"] for row in errors[0.5])), display=False)

# %% [markdown]
# At $\nu = 5/2$ and 2000 points, the relative error of $A\Phi^{-1}$ is
# {glue:text}`floating-point-paper:.1e`, and that of the one-sided packets is
# {glue:text}`floating-point-stable:.0e`. At $\nu = 1/2$, which is not drawn, the paper's formula is
# harmless: its worst error is {glue:text}`floating-point-half:.0e`.
#
# ## Why the digits go
#
# A packet's coefficients annihilate $2m$ smooth functions, so they act like a difference of order
# $2m$. At a spacing $h$, all that survives of the kernel is its one rough term, $|x|^{2\nu}$. So an
# entry of $\Phi$ is a sum of terms of size one whose total is of size $(ch)^{2\nu}$.

# %%
slopes = {}
for nu, name in NAMES.items():
    peaks = [KernelPacket(h * np.arange(9), nu, LENGTH).Phi[4, 4] for h in (0.1, 0.05)]
    slopes[nu] = np.log2(peaks[0] / peaks[1])
    print(f"nu = {name}: a packet's peak shrinks like h^{slopes[nu]:.1f}")

scaled_gap = np.sqrt(5) / LENGTH * 5 / 1999
glue("floating-point-size", f"{scaled_gap**5:.0e}", display=False)

# %% [markdown]
# Each term carries a rounding error near $10^{-16}$. On the finest grid above, $(ch)^5$ is
# {glue:text}`floating-point-size`, and the constant in front of it is well below one. Hardly anything but
# rounding is left in $\Phi$. The dense solve has the same trouble: the smallest eigenvalue of $K$ is
# of that size too, so rounding the entries of $K$ already destroys it.
#
# There is a second, simpler trap. The packets' conditions {eq}`kernel-packets-conditions` contain
# $e^{c x_j}$, which overflows once $c x_j$ passes about 710, although a shift of all the points changes
# nothing. The remedy is to use only differences of points.

# %%
x, y = samples(50)
with np.errstate(over="ignore"):
    print("exp(c x) at x = 1000:", np.exp(np.sqrt(5) / LENGTH * 1000))
shifted = [KernelPacket(x + shift, 2.5, LENGTH).norm_squared(y) for shift in (0, 1000)]
print(f"the norm on [0, 5]: {shifted[0]:.4f}, and on [1000, 1005]: {shifted[1]:.4f}")

# %% [markdown]
# ## The stable form
#
# Impose only the $m$ conditions for the left side, on the $m + 1$ points $x_{i-m}, \dots, x_i$. They
# have a solution in closed form: the weights of a divided difference, which annihilate polynomials,
# times an exponential. Scale it to one at $x_i$, and make it row $i$ of a lower-banded matrix:
#
# $$
# B_{ij} \propto \frac{e^{c (x_j - x_i)}}{\prod_{l \ne j} (x_j - x_l)} ,
# \qquad j, l \in \{i - m, \dots, i\} .
# $$ (floating-point-b)
#
# The first $m$ rows use the points that there are. Packet $i$ vanishes at $x_{i-m}$ and to the left of
# it, so $T = B K B^\top$ has nothing beyond $m - 1$ bands below its diagonal. It is symmetric, so the
# same holds above. With its banded Cholesky factor, $T = L L^\top$,
#
# $$
# K^{-1} = B^\top T^{-1} B, \qquad y^\top K^{-1} y = \|W y\|^2, \qquad W = L^{-1} B .
# $$ (floating-point-w)


# %%
def one_sided_packets(x, nu):
    m, rate = int(nu + 0.5), np.sqrt(2 * nu) / LENGTH
    B = np.zeros((len(x), len(x)))
    for i in range(len(x)):
        window = np.arange(max(i - m, 0), i + 1)
        for j in window:
            B[i, j] = np.exp(rate * (x[j] - x[i])) / np.prod(x[j] - x[window[window != j]])
    return B / B.diagonal()[:, None]


x, y = samples(10)
B = one_sided_packets(x, 2.5)
T = B @ kernel_matrix(x, 2.5) @ B.T
W = solve_triangular(np.linalg.cholesky(T), B, lower=True)

for row in np.abs(T) > 1e-12:
    print(*np.where(row, "x", "."))
same_w = np.allclose(W @ y, KernelPacket(x, 2.5, LENGTH).whiten(y))
print("W y is what whiten returns:", same_w)

# %% [markdown]
# $T$ is banded, and the norm is now a sum of squares, which rounding cannot make negative. But
# forming $T$ from $K$, as this cell did, cancels as badly as before. The last step is to do the
# cancelling on paper.
#
# The Matérn kernel is the correlation of a one-sided function with itself:
# $k(x - x') = \sigma^2 \int G(x - s)\,G(x' - s)\,ds$. Here $G(r) = r^{m-1} e^{-cr}/(m-1)!$ for $r > 0$ and zero
# otherwise, and $\sigma^2 = (2c)^{2m-1} / \binom{2m-2}{m-1}$. Therefore
#
# $$
# T_{ij} = \sigma^2 \int g_i(s)\, g_j(s)\, ds , \qquad g_i(s) = \sum_j B_{ij}\, G(x_j - s) .
# $$ (floating-point-t)
#
# The exponentials in $B$ and $G$ combine to $e^{-c(x_i - s)}$. What remains is a divided difference of
# a truncated power, which is the definition of a B-spline {cite}`deboor2001practical`. B-splines are
# positive, and have a recurrence that evaluates them stably. So {eq}`floating-point-t` is the integral of a
# positive function, and on each interval it is a polynomial against an exponential. `kp_core` takes
# it exactly, by incomplete gamma functions. A fixed quadrature rule would miss the exponential's
# narrow peak when $ch$ is large.
#
# ## What no algorithm can repair
#
# The one-sided packets' error also grows with $n$, because $By$ is a difference of order $m$ of rounded
# numbers. On a fine enough grid the rounding of $y$ itself takes over. Squeeze 500 points into
# $[0, 0.0005]$, move each value to a neighbouring float64 number, and see how far the *exact* norm moves.

# %% tags=["nbval-ignore-output"]
x = np.linspace(0, 0.0005, 500)
y = np.sin(3 * x) + np.exp(-x)
nudged = np.nextafter(y, np.random.default_rng(0).choice([-np.inf, np.inf], len(y)))
before, after = exact_norm(x, y, 2.5), exact_norm(x, nudged, 2.5)
print(f"the exact norm: {before:.1f}; with the last bit of each value changed: {after:.1f}")

# %% [markdown]
# Here the norm measures rounding, and no algorithm can help. To go to such grids, the norm itself has to
# change.
#
# ## With a nugget
#
# That change is a *nugget*: $K + \eta I$ in place of $K$, which the authors' scripts use with
# $\eta = 0.01$. No eigenvalue is now below $\eta$, so the problem is well conditioned, even with repeated
# points. The form {eq}`floating-point-w` still applies, with $T + \eta B B^\top$ for $T$. But $B$ is now the
# weak link: as two points approach, its weights grow without bound. Below, two of twenty points close
# in on each other. We factorise $B (K + \eta I) B^\top$ by Cholesky's method, and also by QR of a square
# root, which is the more careful way.


# %%
def errors_with_nugget(gap, nugget=0.01):
    x, y = samples(20)
    x[10] = x[9] + gap
    B = one_sided_packets(x, 2.5)
    root = B @ np.linalg.cholesky(kernel_matrix(x, 2.5, nugget))
    values = {"Cholesky": np.nan}
    with suppress(np.linalg.LinAlgError):
        values["Cholesky"] = (B @ y) @ cho_solve(cho_factor(root @ root.T), B @ y)
    values["QR"] = np.sum(solve_triangular(np.linalg.qr(root.T, "r"), B @ y, trans="T") ** 2)
    values["norm_squared"] = KernelPacket(x, 2.5, LENGTH, nugget).norm_squared(y)
    exact = exact_norm(x, y, 2.5, nugget)
    return {way: abs(value / exact - 1) for way, value in values.items()}


gaps = 10.0 ** -np.arange(1, 14)
closing = [errors_with_nugget(gap) for gap in gaps]

# %% tags=["hide-input", "nbval-ignore-output"] mystnb={"figure": {"caption": "The relative error at ν = 5/2 with a nugget of 0.01, as two points approach each other. Cholesky's method has no marker where it breaks down.", "name": "floating-point-nugget"}}
_, axes = plt.subplots(figsize=(6.4, 3.3))
styles = {
    "Cholesky": ("s-", PALETTE[6]),
    "QR": ("^-", PALETTE[4]),
    "norm_squared": ("o-", PALETTE[0]),
}
for way, (style, colour) in styles.items():
    curve = np.maximum([row[way] for row in closing], 1e-16)
    axes.loglog(gaps, curve, style, color=colour, label=way)
axes.set(xlabel="gap between the two points", ylabel="relative error")
axes.invert_xaxis()
axes.grid(axis="y")
axes.legend()
plt.show()

# %% [markdown]
# Both factorisations lose digits on a problem that has none to lose, because $T$ drowns in the rounding of
# $\eta B B^\top$. Cholesky's method is the fastest, so `kp_core` keeps it on long axes where the second
# term's diagonal is at most $10^6$ times the first's. Elsewhere, for $\nu > 1/2$, it
# shrinks its packets to two points, and lets them act on the function and its first
# $m - 1$ derivatives. $B$ is then block bidiagonal with bounded entries, and $T$ is block diagonal, with
# the same exact integrals as before. Eliminating the derivatives, which are not observed, is the Kalman
# filter of our reference. It gives the same $W$, still in $O(n)$, and its error stays at rounding level.
# For $\nu = 1/2$ a packet has two points already, and nothing needs to change.
#
# ## What we showed

# %%
assert all(row["stable"] < 1e-8 for rows in errors.values() for row in rows)
assert all(row["paper"] < 1e-8 for row in errors[0.5]) and errors[2.5][0]["paper"] < 1e-8
assert not errors[2.5][-1]["paper"] < 1e-2 and not errors[2.5][-1]["dense"] < 1e-5  # or NaN
assert all(abs(slope - 2 * nu) < 0.1 for nu, slope in slopes.items())
assert np.isclose(*shifted, rtol=1e-8)
assert same_w and np.abs(np.triu(T, 3)).max() < 1e-12
assert after > 1.1 * before
assert max(row["norm_squared"] for row in closing) < 1e-12 < 1e-7 < max(r["QR"] for r in closing)

# %% [markdown]
# ## Exercises
#
# **1.** Work out $B$, $T$ and $W$ for $\nu = 1/2$. Where could digits still be lost, and how would you
# avoid it?
#
# :::{dropdown} Solution
# Let $\rho_i = e^{-c(x_i - x_{i-1})}$, and $\rho_1 = 0$. Then $(By)_i = y_i - \rho_i y_{i-1}$, and $T$ is diagonal with
# entries $1 - \rho_i^2$. So
#
# $$
# (Wy)_i = \frac{y_i - \rho_i \, y_{i-1}}{\sqrt{1 - \rho_i^2}} .
# $$
#
# For close points, $1 - \rho_i^2$ cancels. Compute it as `-expm1(-2 * c * h)`.
# :::
#
# **2.** A residual is computed in float32, so its values carry errors of about $\epsilon = 3 \times 10^{-8}$.
# Estimate what they add to the norm at $\nu = 5/2$ on 2000 points, without and with a nugget.
#
# :::{dropdown} Solution
# Independent errors add about $\epsilon^2 \operatorname{tr} K^{-1}$. The diagonal of $K^{-1}$ is of the order
# of $(ch)^{-2\nu}$, so they add $n \epsilon^2 (ch)^{-5}$ times a constant. That is as large as the norm
# itself, or larger. With a nugget, $\operatorname{tr}(K + \eta I)^{-1} \le n/\eta$, so they add at most
# $n\epsilon^2/\eta$, which is negligible. Train in float64, or use a nugget.
# :::
#
# The folded cell checks both answers.

# %% tags=["hide-cell"]
x, y = samples(2000)
rho = np.exp(-np.diff(x) / LENGTH)
by_hand = np.append(y[0], (y[1:] - rho * y[:-1]) / np.sqrt(-np.expm1(-2 * np.diff(x) / LENGTH)))
assert np.allclose(by_hand, KernelPacket(x, 0.5, LENGTH).whiten(y))

bare, padded = (KernelPacket(x, 2.5, LENGTH, nugget) for nugget in (0, 0.01))
assert bare.norm_squared(y.astype(np.float32)) > 1.1 * bare.norm_squared(y)
assert np.isclose(padded.norm_squared(y.astype(np.float32)), padded.norm_squared(y), rtol=1e-6)
