# %% [markdown]
# # Does a small residual mean a small error?
#
# Training makes the residual small, but it is the error that we care about. **Does the one bound
# the other?** That depends on the norm in which the residual is measured. Section 4 of the paper
# {cite}`yang2025kp` argues that the kernel norm is strong enough, for linear elliptic equations
# and for HJB equations.
#
# We follow both proofs and test both theorems. The answer is yes for the paper's two examples:
# we build candidates that fool the $L_2$ norm, and none of them fools the kernel norm. The second
# proof needs mending on the way. A search finds
# {ref}`one trained example <stability-trained>` in which the stronger norm seems to pay, by about a
# factor of two. But the guarantee is about the exact norm on the whole domain.
# It does not extend to a box with nothing known on its sides, to the norm on a finite grid, or to
# whether training will succeed.

# %%
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import torch
from myst_nb import glue
from scipy.linalg import cholesky, eigvalsh

from kp_core import GridNorm
from kp_pinns import MLP, Norm, Problem, SolutionWarning, solve
from kp_pinns.paper import experiments, helmholtz, lqg
from kp_pinns.study.style import METHOD_COLOURS, PALETTE, use_style

use_style()
torch.set_num_threads(1)

# %% [markdown]
# ## What stability means
#
# Let $u$ solve $\mathcal{L}u = f$, $\mathcal{B}u = g$, and let $v$ be a candidate. Throughout this
# chapter $e = v - u$ is its error, $r = \mathcal{L}v - f$ its residual inside the domain, and
# $b = \mathcal{B}v - g$ its residual on the boundary.
#
# :::{admonition} Definition 1 (stability)
# Choose three norms, $Z_1$, $Z_2$ and $Z_3$. The problem is **$(Z_1, Z_2, Z_3)$-stable** if there
# is a constant $C$ such that every candidate with small enough residuals obeys
#
# $$
# \|e\|_{Z_3} \le C \left( \|r\|_{Z_1} + \|b\|_{Z_2} \right).
# $$ (stability-definition)
# :::
#
# The definition comes from {cite:t}`wang2022l2`. Think of $Z_1$ and $Z_2$ as the loss, and of
# $Z_3$ as what we want in return. Everything hangs on the word *every*. To refute stability we
# need one family of candidates along which the right-hand side vanishes faster than the left.
#
# ### The three norms
#
# We know $L_2$, and $H^1$, which adds the gradient. The third is the **kernel norm**
# $\|\cdot\|_{\mathcal{N}}$ of {doc}`kernel_norm`. We take $\nu = \tfrac12$ and length scale
# $\tfrac12$, for which it is, on an interval $[x_0, x_1]$,
#
# $$
# \|f\|_{\mathcal{N}}^2 = \int_{x_0}^{x_1} \left( f^2 + \tfrac14 f'^2 \right) \mathrm{d}x
#   + \tfrac12 f(x_0)^2 + \tfrac12 f(x_1)^2 .
# $$ (stability-kernel)
#
# In one dimension that is $H^1$ with other weights. On a rectangle the recipe is applied along
# each axis in turn, so it counts $f$, $f_x$, $f_y$ and also the *mixed* derivative $f_{xy}$. That
# makes it equivalent to the **tensor Sobolev norm** $H^1_T$, which is stronger than $H^1$.
#
# One property does most of the work. In a kernel's space, the value $f(x)$ is the inner product of
# $f$ with the kernel centred at $x$, and that function has norm 1. By the Cauchy–Schwarz
# inequality, in any dimension,
#
# $$
# \max |f| \le \|f\|_{\mathcal{N}} .
# $$ (stability-sup)
#
# We compute all three norms from values on fine grids.


# %%
def l2(values, *axes):
    total = values**2
    for axis in reversed(axes):
        total = np.trapezoid(total, axis)
    return float(total) ** 0.5


def h1(values, *axes):
    """Count the gradient in x and y, the first two axes. A third axis is time."""
    slopes = np.gradient(values, *axes[:2], axis=(0, 1), edge_order=2)
    return float(np.linalg.norm([l2(part, *axes) for part in (values, *slopes)]))


def kernel(values, *axes):
    return float(GridNorm(axes, nu=0.5, length_scale=0.5).norm_squared(values)) ** 0.5


def on_grid(function, *axes):
    return function(*torch.meshgrid(*map(torch.tensor, axes), indexing="ij")).numpy()


def residual_of(problem, function, **axes):
    grids = np.meshgrid(*axes.values(), indexing="ij")
    points = {name: grid.ravel() for name, grid in zip(axes, grids, strict=True)}
    return problem.residual(function, **points).reshape(grids[0].shape)


# %% [markdown]
# ## Elliptic equations
#
# :::{admonition} Assumption 1
# The operator
#
# $$
# \mathcal{L} = \textstyle\sum a_{ij}(x)\, \partial_i \partial_j + \sum b_i(x)\, \partial_i + c(x)
# $$
#
# is uniformly elliptic: the eigenvalues of the matrix $a(x)$ stay above some positive number. The
# boundary condition gives the values of $u$. And zero is the only solution for $f = 0$, $g = 0$.
# :::
#
# The last part rules out resonance, where a nonzero error leaves no residual at all (Exercise 1).
# What follows from the assumption is a classical estimate, which the paper takes from
# {cite:t}`bramble1970rayleigh`.
#
# :::{admonition} Lemma 1 (elliptic regularity)
# Under Assumption 1, with smooth coefficients and a bounded domain with a smooth boundary, there
# is for each real $l$ a constant $C$ such that every smooth $e$ obeys
#
# $$
# \|e\|_{H^l(\Omega)} \le C \left( \|\mathcal{L}e\|_{H^{l-2}(\Omega)}
#   + \|e\|_{H^{l-1/2}(\partial\Omega)} \right).
# $$ (stability-regularity)
# :::
#
# Read $H^l$ as "$l$ derivatives in $L_2$": a ripple of height 1 and high frequency $\omega$ has a
# norm of about $\omega^l$, which makes sense for fractional and negative $l$ too. The lemma is
# then book-keeping. Inside, $\mathcal{L}$ multiplies a ripple by $\omega^2$, so the error is two
# derivatives smoother than the residual. A ripple on the boundary reaches only a depth of
# $1/\omega$ into the domain, which shrinks its norm by $\sqrt{\omega}$ and gains half a derivative.
#
# :::{admonition} Theorem 1
# Under the same assumptions the problem is $(\mathcal{N}, \mathcal{N}, H^1)$-stable.
# :::
#
# *Proof.* The operator is linear, so $\mathcal{L}e = r$, and $e = b$ on the boundary. Take $l = 1$
# in the lemma, and then replace each norm by a stronger one:
#
# $$
# \begin{aligned}
# \|e\|_{H^1}
#   &\le C_1 \left( \|r\|_{H^{-1}} + \|b\|_{H^{1/2}} \right) \\
#   &\le C_2 \left( \|r\|_{L_2} + \|b\|_{H^1} \right) \\
#   &\le C_3 \left( \|r\|_{H^1_T} + \|b\|_{H^1_T} \right) \\
#   &\le C_4 \left( \|r\|_{\mathcal{N}} + \|b\|_{\mathcal{N}} \right). \qquad \blacksquare
# \end{aligned}
# $$ (stability-chain)
#
# The second line repays a second look. *Inside the domain, $L_2$ was already enough.* Only on the
# boundary does the proof need more than $L_2$. So that is where we should be able to fool the
# $L_2$ loss, and nowhere else.
#
# ### Two families of ripples
#
# We add ripples with $m$ half-waves to the solution of the Helmholtz problem $\Delta u + u = f$ on
# $[-1, 1]^2$. The first kind fills the square and vanishes on its edges, so $b = 0$. The second
# lies along the top edge and decays inwards at just the rate that makes $r = 0$.


# %%
def inside(m):
    omega = m * np.pi / 2
    return lambda x, y: torch.sin(omega * (x + 1)) * torch.sin(omega * (y + 1))


def along_edge(m):
    omega = m * np.pi / 2
    decay = np.sqrt(omega**2 - 1)
    return lambda x, y: (
        torch.sin(omega * (x + 1)) * torch.sinh(decay * (y + 1)) / np.sinh(2 * decay)
    )


def loss_size(norm, r, e, x):
    """Return the root of the loss: the residual inside and on the four edges, in one norm."""
    edges = (e[0], e[-1], e[:, 0], e[:, -1])
    return float(np.linalg.norm([norm(r, x, x), *(norm(edge, x) for edge in edges)]))


def ratios(ripple, x):
    e = on_grid(ripple, x, x)
    r = residual_of(elliptic, lambda x, y: helmholtz.exact(x, y) + ripple(x, y), x=x, y=x)
    return {norm.__name__: h1(e, x, x) / loss_size(norm, r, e, x) for norm in (l2, kernel)}


elliptic = helmholtz.forward()
x = np.linspace(-1, 1, 201)
waves = [1, 2, 4, 8, 16, 32]
families = {
    family.__name__: pd.DataFrame([ratios(family(m), x) for m in waves], index=waves)
    for family in (inside, along_edge)
}

# %% tags=["hide-input", "nbval-ignore-output"] mystnb={"figure": {"caption": "The error in H¹ per unit of residual, for ripples inside the square (left) and along one edge (right). Stability means that no such curve can rise for ever. One does.", "name": "stability-ripples"}}
NORMS = {
    "l2": ("$L_2$ norm", METHOD_COLOURS["l2"]),
    "kernel": ("kernel norm", METHOD_COLOURS["kp"]),
}
figure, panels = plt.subplots(1, 2, figsize=(7, 3.3), sharey=True)
for panel, (name, family) in zip(panels, families.items(), strict=True):
    for norm, (label, colour) in NORMS.items():
        panel.loglog(family[norm], "o-", color=colour, label=label)
    panel.set(xlabel="half-waves, $m$", title=f"ripple {name}".replace("_", " an "))
    panel.set_xticks(waves, labels=waves)
    panel.set_xticks([], minor=True)
panels[0].set_ylabel("error / residual")
panels[1].legend(loc="lower left")
plt.show()

# %%
slopes = {name: np.log2(family.loc[32] / family.loc[16]) for name, family in families.items()}
print(pd.DataFrame(slopes).rename_axis(columns="slope").round(1))

# %% [markdown]
# It is as the proof foretold. Along the edge, the error per unit of $L_2$ residual grows like
# $\sqrt{m}$. Give those ripples the height $1/\sqrt{m}$, and the $L_2$ loss tends to zero while
# the error in the gradient stays as it is. So the problem is **not** $(L_2, L_2, H^1)$-stable.
#
# In fairness to $L_2$, it is only the gradient, in an ever thinner layer, that goes wrong. Lemma 1
# with $l = \tfrac12$ shows that the $L_2$ loss does bound the error's *values* in the mean square,
# and that is the error which the paper's tables report.
#
# ### The worst case
#
# Two families are not *every* candidate. But the problem is linear, so we can search a whole space
# of errors at once. Write $e$ as a polynomial of degree $p$ in each coordinate. The squared error
# and the loss are both quadratic forms in its coefficients, and their largest ratio is a
# generalised eigenvalue. Its root is the best constant $C$ for that space.


# %% tags=["hide-input"]
def best_constants(degree):
    """Return the largest ratio of the H1 error to the root of the loss, over all polynomials."""
    # In orthonormal Legendre polynomials, the L2 norm is the length of the coefficient vector.
    basis = np.diag(np.sqrt(np.arange(degree + 1) + 0.5))
    same = np.eye(degree + 1)
    slope = np.linalg.solve(basis, np.pad(np.polynomial.legendre.legder(basis), ((0, 1), (0, 0))))
    ends = np.polynomial.legendre.legval([-1, 1], basis).T

    def both_ways(a, b):
        return np.kron(a, b), np.kron(b, a)

    operator = sum(both_ways(slope @ slope, same)) + np.kron(same, same)
    error = np.vstack([np.kron(same, same), *both_ways(slope, same)])
    roots = {"l2": same, "kernel": cholesky(same + slope.T @ slope / 4 + ends.T @ ends / 2)}
    found = {}
    for name, root in roots.items():
        loss = np.vstack([np.kron(root, root) @ operator, *both_ways(ends, root)])
        # Through a QR factor, because forming loss.T @ loss would lose too many digits.
        per_unit_loss = np.linalg.solve(np.linalg.qr(loss, mode="r").T, error.T)
        found[name] = eigvalsh(per_unit_loss @ per_unit_loss.T)[-1] ** 0.5
    return found


degrees = [2, 4, 8, 12, 16, 20]
constants = pd.DataFrame(map(best_constants, degrees), index=degrees)
print(constants.rename_axis(columns="degree").round(3))

# %% tags=["remove-cell", "nbval-ignore-output"]
best = float(constants["kernel"].iloc[-1])
glue("stability-constant", best, display=False)

# %% [markdown]
# For $L_2$ the constant grows with every degree that we allow. For the kernel norm it settles at
# $C$ = {glue:text}`stability-constant:.2f`. This is numerical evidence that Theorem 1 holds on the
# square, whose corners the lemma does not cover. It also gives us a definite number to hold a
# trained network to, {ref}`further down <claim-c7>`.
#
# ## HJB equations
#
# Now for the nonlinear equation of {doc}`equations`, posed on all of space:
#
# $$
# \partial_t u + \tfrac12 \sigma^2 \Delta u - \sum_i A_i |\partial_{x_i} u|^{c_i} = h,
# \qquad u(x, T) = g(x).
# $$
#
# The boundary residual $b$ is now the miss at the final time. The error is measured in
# $W^{1,s}(\Omega)$, the $L_s$ norm of $e$ and of its gradient in $x$, over a bounded region
# $\Omega$ of space and time. (The paper calls this exponent $r$.) The paper starts from a result
# that it credits to {cite:t}`wang2022l2`.
#
# :::{admonition} Lemma 2, as the paper states it
# Let the largest exponent $\bar{c} = \max c_i$ be at most 2. Put $s_0 = (d + 2) q / (d + q)$, and
# suppose that
#
# $$
# \begin{gathered}
# p \ge \max\left\{ 2, \left(1 - \frac{1}{\bar{c}}\right) d \right\}, \qquad
# \frac{1}{s_0} \ge \frac1p - \frac1d , \\
# q > \frac{(\bar{c} - 1)\, d^2}{(2 - \bar{c})\, d + 2} .
# \end{gathered}
# $$ (stability-exponents)
#
# Then for $1 \le s < s_0$ the problem is $(L_p(\Omega), L_q(B_R), W^{1,s}(\Omega))$-stable, where
# $B_R$ is a ball in space large enough to hold $\Omega$ at all times.
# :::
#
# The message is that the exponents must grow with the dimension. For LQG, where $\bar{c} = 2$, the
# lemma asks for $p \ge d/2$ and $q > d^2/2$. In a hundred dimensions that is nothing like $L_2$,
# and hardly different from the maximum (Exercise 2 shows why). A norm that bounds the maximum
# would serve in every dimension at once, and by {eq}`stability-sup` we have one.
#
# :::{admonition} Theorem 2
# Under the same conditions the problem is
# $(\mathcal{N}(\mathbb{R}^d \times [0, T]), \mathcal{N}(\mathbb{R}^d), W^{1,s}(\Omega))$-stable,
# for this kernel and for the smoother ones.
# :::
#
# *The paper's proof* has two steps. First, on a bounded set each norm in the chain
#
# $$
# L_p \;\to\; L_\infty \;\to\; H^1 \;\to\; H^1_T \;\to\; \mathcal{N}
# $$ (stability-embeddings)
#
# is bounded by a multiple of the next, so a residual that is small in $\mathcal{N}$ is small in
# $L_p$ and $L_q$. Second, apply Lemma 2. Each step has a flaw, and we take them in turn.
#
# ### The first step: one link too many
#
# (erratum-7)=
# In two or more dimensions $H^1$ does not bound the maximum. The classic counter-example is a peak
# with logarithmic flanks. With $\rho$ for the distance from the origin of the plane,
#
# $$
# f_\varepsilon = \ln \frac{\rho^2 + 1}{\rho^2 + \varepsilon^2} \Big/ \ln \frac{1}{\varepsilon^2}
# $$
#
# has height 1 for every $\varepsilon$. To resolve it we crowd the grid towards the origin.


# %%
def crowded(width, count=401):
    reach = np.arcsinh(1 / width)
    return width * np.sinh(np.linspace(-reach, reach, count))


def peak_norms(width):
    x = crowded(width)
    squared = x[:, None] ** 2 + x**2
    peak = np.log((squared + 1) / (squared + width**2)) / np.log(1 / width**2)
    return {"maximum": peak.max(), "H1": h1(peak, x, x), "kernel": kernel(peak, x, x)}


peak_widths = np.array([1e-1, 1e-2, 1e-4, 1e-8, 1e-12])
peaks = pd.DataFrame(map(peak_norms, peak_widths), index=[f"{w:.0e}" for w in peak_widths])
print(peaks.rename_axis(columns="width").to_string(float_format="{:.2g}".format))

# %% [markdown]
# The $H^1$ norm sinks towards zero, slowly but surely: its square behaves like
# $2\pi / \ln(1/\varepsilon)$. The kernel norm, with its mixed derivative, stays above the maximum,
# as it must. So the repair is easy: drop $H^1$ from {eq}`stability-embeddings`, and go from
# $L_\infty$ to $\mathcal{N}$ directly by {eq}`stability-sup`. The slip even shows why it is the
# *tensor* norm that the method needs.
#
# (stability-unbounded)=
# That repair takes the link from $L_p$ to $L_\infty$, which needs a bounded set, and we will find
# {ref}`below <erratum-12>` that the norms must be over all of space. There we interpolate. By
# {eq}`stability-kernel` the kernel norm bounds $L_2$ as well as the maximum, so for $p \ge 2$
#
# $$
# \|f\|_{L_p}^p \le \max |f|^{p - 2} \, \|f\|_{L_2}^2 \le \|f\|_{\mathcal{N}}^p .
# $$ (stability-interpolation)
#
# Nothing is lost by $q \ge 2$: raising $q$, and $p$ with it, keeps {eq}`stability-exponents` and only
# raises $s_0$.
#
# ### The second step: a narrow well
#
# Lemma 2 admits $\bar{c} = 2$, the case of LQG. For $d = 2$ it then allows any $p \ge 2$ and any
# $q > 2$. We can test that exactly, because the Cole–Hopf transform {eq}`equations-cole-hopf` turns
# every positive solution of the backward heat equation into a solution of LQG. With $\mu = T = 1$,
# add a spreading Gaussian to $e^{-u}$:
#
# $$
# v = -\ln\left( e^{-u} + \frac{1}{\tau} \, e^{-|x|^2 / 2\tau} \right),
# \qquad \tau = \varepsilon^2 + 2 (1 - t).
# $$ (stability-well)
#
# (erratum-11)=
# This candidate has $r = 0$ everywhere. At the final time it differs from the penalty $g$ by a
# well, whose width is about $\varepsilon$ and whose depth is only about $\ln(1/\varepsilon^2)$.


# %%
def with_well(width):
    def candidate(x, y, t):
        spread = width**2 + 2 * (1 - t)
        gaussian = torch.exp(-(x**2 + y**2) / (2 * spread)) / spread
        return -torch.log(torch.exp(-lqg.exact(x, y, t)) + gaussian)

    return candidate


control = lqg.forward()
region = {"x": np.linspace(-1, 1, 15), "y": np.linspace(-1, 1, 15), "t": np.linspace(0, 0.9, 10)}
u_region = on_grid(lqg.exact, *region.values())


def well_norms(width):
    x, candidate = crowded(width, 121), with_well(width)
    b = on_grid(candidate, x, x, np.ones(1))[..., 0] - on_grid(lqg.terminal_cost, x, x)
    e = on_grid(candidate, *region.values()) - u_region
    return {
        "r": abs(residual_of(control, candidate, **region)).max(),
        "b in L2": l2(b, x, x),
        "b in L4": l2(b**2, x, x) ** 0.5,
        "b in kernel norm": kernel(b, x, x),
        "error": h1(e, *region.values()),
        "largest error": abs(e).max(),
    }


well_widths = [1e-1, 1e-2, 1e-4, 1e-6, 1e-8]
wells = pd.DataFrame(map(well_norms, well_widths), index=well_widths)
print("the equation is met exactly:", wells["r"].max() < 1e-10)

# %% tags=["hide-input", "nbval-ignore-output"] mystnb={"figure": {"caption": "Left: a narrow well in the penalty at t = 1 (ε = 0.01) lowers the solution everywhere at t = 0. Dashed lines are the true solution. Right: as the well narrows, the terminal residual b vanishes in L₂ and in L₄, but the error, counted with its gradient, does not. The kernel norm sees the danger.", "name": "stability-wells"}}
figure, (left, right) = plt.subplots(1, 2, figsize=(7, 3.5))
line = crowded(0.01)
for time, colour in ((1.0, PALETTE[4]), (0.0, PALETTE[2])):
    cut = (line, np.zeros(1), np.full(1, time))
    left.plot(line, on_grid(with_well(0.01), *cut).ravel(), color=colour, label=f"$t$ = {time:g}")
    left.plot(line, on_grid(lqg.exact, *cut).ravel(), "--", color=colour, linewidth=1.2)
left.set(xlabel="$x_1$, at $x_2 = 0$", ylabel="candidate $v$", ylim=(-10, 1))
left.legend(loc="lower left", handlelength=1)
right.loglog(wells["b in kernel norm"], "o-", color=METHOD_COLOURS["kp"], label="$b$, kernel norm")
right.loglog(wells["error"], "ks-", label="error")
right.loglog(wells["b in L4"], "^:", color=METHOD_COLOURS["l2"], label="$b$, $L_4$")
right.loglog(wells["b in L2"], "o-", color=METHOD_COLOURS["l2"], label="$b$, $L_2$")
right.set(xlabel=r"width $\varepsilon$", ylabel="norm", xlim=(0.3, 3e-9), ylim=(1e-8, 1e17))
right.set_yticks([1e-8, 1e-4, 1, 1e4, 1e8])
right.legend(loc="upper left", labelspacing=0.2, borderaxespad=0)
plt.show()

# %% [markdown]
# The well shrinks so much faster than it deepens that $b \to 0$ in $L_q$ for *every* finite $q$.
# Yet the error does not move. In the language of steering, hitting a target of size $\varepsilon$
# costs only about $\ln(1/\varepsilon^2)$, so the prize at the bottom of the well stays worth
# chasing from anywhere in the plane.
#
# This cuts both ways. It is the best argument in this book for the paper's idea: on the paper's own
# equation, the $L_2$ loss can tend to zero while the solution is wrong everywhere. But it also
# shows that Lemma 2, as printed, is false at $\bar{c} = 2$. (The example says nothing against
# $\bar{c} < 2$.)
#
# ### A direct proof for LQG
#
# Theorem 2 survives, because the kernel norm bounds the well's depth. For LQG we can do without
# the lemma. Subtract the equations for $v$ and $u$, and factor the difference of squares:
#
# $$
# \partial_t e + \Delta e - \mu \, (\nabla v + \nabla u) \cdot \nabla e = r .
# $$ (stability-linearised)
#
# For given $u$ and $v$ this is a *linear* heat equation for $e$, with a drift, and such equations
# obey the **maximum principle** {cite}`evans2010partial`. At a maximum of $e$ in space the gradient
# vanishes and $\Delta e \le 0$, so as we go back in time the maximum can rise no faster than
# $\max |r|$. The same goes for the minimum. For bounded errors and gradients, therefore,
#
# $$
# \begin{aligned}
# \max |e| &\le \max |b| + T \max |r| \\
#          &\le \|b\|_{\mathcal{N}} + T \, \|r\|_{\mathcal{N}} .
# \end{aligned}
# $$ (stability-maximum)
#
# There is no unknown constant, and the dimension does not appear. Call the right-hand side $\delta$.
#
# Theorem 2 also bounds the gradient, in $L_s$. For that, and to do without the bound on $\nabla v$, we
# use Cole–Hopf once more. Let $v$ be smooth and bounded below, let $\delta \le 1$, and write $C$ for
# any constant that depends on $\Omega$, $d$, $\mu$ and $T$ alone.
#
# :::{dropdown} The gradient, for every $s < 4$
# The function $w = e^{-\mu v}$ is bounded, and obeys $\partial_t w + \Delta w = -\mu r w$. So does
# $w_0 = e^{-\mu u}$, with $r = 0$. At the final time $w = w_0 \, e^{-\mu b}$. Comparing bounded
# solutions of this linear equation gives $e^{-\mu \delta} \le w / w_0 \le e^{\mu \delta}$, which is
# {eq}`stability-maximum` again.
#
# The difference $z = w - w_0$ solves the heat equation in the time $\tau = T - t$, with a source of
# size at most $C \delta$. Its first values are $w_0 (e^{-\mu b} - 1)$. The argument for
# {eq}`stability-sup`, applied to the difference of two kernels, gives
# $|b(x) - b(y)| \le C \, \|b\|_{\mathcal{N}} \, |x - y|^{1/2}$. Since $w_0$ and its gradient are
# bounded, the first values of $z$ obey the same bound, with $C \delta$.
#
# The gradient of the heat kernel has mean zero, width $\sqrt\tau$ and total size $C / \sqrt\tau$. It
# turns such first values into a gradient of at most $C \delta \, \tau^{-1/4}$, and the source into at
# most $C \delta \sqrt\tau$. On the bounded set $\Omega$, $w_0$ stays away from zero, and so
#
# $$
# |\nabla e| = \frac{|\nabla z - z \nabla w_0 / w_0|}{\mu w} \le C \delta \, \tau^{-1/4} .
# $$
#
# The $s$-th power of this is integrable for every $s < 4$. $\blacksquare$
# :::
#
# (stability-limits)=
# Theorem 2 asks for $s < s_0$, and $s_0 < d + 2$. **So for LQG in one or two dimensions, the paper's
# case, this proves the whole range**, for candidates that are bounded below. It leaves two things
# open. In more dimensions it stops short of $s = 4$, unless $\Omega$ keeps away from the final time.
# And for other HJB equations, Theorem 2 still rests on Lemma 2 with norms over all of space, which we
# have not proved, and which fails at $\bar{c} = 2$.
#
# On a box, {eq}`stability-maximum` holds with $b$ standing for the error on the worst of five
# faces: the final time *and the four sides*.
#
# (claim-c7)=
# ## The bounds along real training
#
# We made up those candidates to be awkward. Do the bounds describe the networks that training
# produces? We now have two inequalities with known constants, so a network could prove either
# wrong. This is the test of claim C7.
#
# We train on each problem with each loss, and every few iterations we measure the error and the
# residual's kernel norm on a grid two or three times finer than the training grid. A grid can only
# underestimate that norm, which makes the test stricter.

# %%
fine = np.linspace(-1, 1, 65)
square = {"x": fine[:, None], "y": fine[None, :]}
u_square, source = on_grid(helmholtz.exact, fine, fine), on_grid(helmholtz.source, fine, fine)


def measure_helmholtz(network):
    v, v_xx, v_yy = (network.predict(name, **square) for name in ("u", "u_xx", "u_yy"))
    e, r = v - u_square, v_xx + v_yy + v - source
    return {"error": h1(e, fine, fine), "bound": best * loss_size(kernel, r, e, fine)}


# The LQG solution changes fastest just before t = 1, so the times crowd there.
side, time = np.linspace(-1, 1, 17), 1 - np.linspace(1, 0, 23) ** 2
box = dict(zip("xyt", np.ix_(side, side, time), strict=True))
known = lqg.sample(side, side, time)


def measure_lqg(network):
    slopes = (network.predict(f"u_{by}", **box) for by in ("t", "x", "y", "xx", "yy"))
    e, r = network.predict("u", **box) - known.values["u"], lqg.equation(*slopes, mu=1)
    at_end = kernel(e[..., -1], side, side)
    on_sides = max(kernel(face, side, time) for face in (e[0], e[-1], e[:, 0], e[:, -1]))
    return {"error": abs(e).max(), "bound": max(at_end, on_sides) + kernel(r, side, side, time)}


def watch(problem, measure, method, points):
    """Train for 40 iterations, and return the measurements taken on the way."""
    rows = {}

    def look(network):
        if network.iteration in (1, 4, 8, 12, 16, 22, 30, 40):
            rows[network.iteration] = measure(network)

    norm = Norm(method, length_scale=0.5) if method == "kp" else method
    options = {"network": MLP((12, 12)), "points": points, "adapt": False, "progress": False}
    options["estimate"] = False  # We know the error, and measure it.
    with warnings.catch_warnings():  # Runs this short are rightly reported as unfinished.
        warnings.simplefilter("ignore", SolutionWarning)
        solve(
            problem, norm=norm, observation_norm=norm, max_iterations=40, callback=look, **options
        )
    return pd.DataFrame.from_dict(rows, orient="index")


given = known.thinned(x=9, y=9, t=12)
with_sides = lqg.forward(experiments.sides(given))
trainings = {
    "Helmholtz": {m: watch(elliptic, measure_helmholtz, m, 20) for m in ("kp", "l2")},
    "LQG with side values": {
        m: watch(with_sides, measure_lqg, m, given.axes) for m in ("kp", "l2")
    },
}

# %% tags=["hide-input", "nbval-ignore-output"] mystnb={"figure": {"caption": "The error against its bound from the residual's kernel norm. Training runs from upper right to lower left. A point in the grey region would refute the bound.", "name": "stability-training"}}
LOSSES = {"kp": "KP loss", "l2": "$L_2$ loss"}
figure, panels = plt.subplots(1, 2, figsize=(7, 3.5))
for panel, (title, runs), label in zip(
    panels, trainings.items(), ("error in $H^1$", "largest error"), strict=True
):
    for method, run in runs.items():
        colour = METHOD_COLOURS[method]
        panel.loglog(run["bound"], run["error"], "o-", color=colour, label=LOSSES[method])
    span = np.array([panel.get_ylim()[0], 1.5 * panel.get_xlim()[1]])
    panel.fill_between(span, span, span[1], color="0.88", linewidth=0)
    panel.set(xlim=span, ylim=span, xlabel="bound", ylabel=label, title=title)
panels[0].legend(loc="upper left")
plt.show()

# %% tags=["remove-cell", "nbval-ignore-output"]
snapshots = pd.concat([run for runs in trainings.values() for run in runs.values()])
slack = snapshots["bound"] / snapshots["error"]
glue("stability-snapshots", len(snapshots), display=False)
glue("stability-least-slack", float(slack.min()), display=False)
glue("stability-most-slack", float(slack.max()), display=False)

# %% [markdown]
# All {glue:text}`stability-snapshots` snapshots keep to their bound, and error and bound fall
# together. The bound is cautious: it lies between {glue:text}`stability-least-slack:.0f` and
# {glue:text}`stability-most-slack:.0f` times above the error. So **C7 holds where the theorems'
# conditions do**.
#
# Notice that it holds just as well for the networks trained with the $L_2$ loss. Their residuals
# became small in the kernel norm without being asked to. Training did not seek out the fine
# ripples and narrow wells with which we fooled $L_2$.
#
# (stability-trained)=
# ## Does the stronger norm pay in training?
#
# Does training ever leave a residual that is small in the mean square and large in the kernel norm,
# and lose accuracy by it? A fair test must give $L_2$ its best weight, since
# {doc}`a weight alone <choosing>` explains KP's lead on Helmholtz. We searched five small problems,
# each with a narrow feature.
#
# | Name | Problem | Error |
# |---|---|---|
# | kink | $u_x^2 = 1 + u_{xx} / 50$, whose solution has a rounded corner | relative $L_2$ |
# | well | LQG in one dimension, with a narrow well in its terminal values | relative $L_2$ |
# | ripple | Laplace's equation, with a ripple along one edge | relative $H^1$ |
# | pulse | $u_t + u_x = 0$, carrying a sine wave with a pulse of height 0.5 and width 0.02 | largest |
# | needle | The same, with height 0.1 and width 0.005 | largest |
#
# Each method had the same small network, points and 100 iterations of Gauss–Newton, and tried four
# weights of the conditions on three seeds. `kp-pinns run --profile roughness` recorded the runs. We
# settled the shapes and sizes in pilot runs, which we did not keep. Those used seeds 0 to 2, and 3
# for the kink. They also tried L-BFGS on the kink and on a pulse, with no lead for KP.

# %% tags=["hide-input", "nbval-ignore-output"]
from kp_pinns.study import roughness
from kp_pinns.study.display import Tables
from kp_pinns.study.pairing import paired_ratio
from kp_pinns.study.store import load_records, summarise

searched = load_records("roughness")
trials = summarise(searched).assign(weight=[r.run.settings["weight"] for r in searched])
trials["record"] = searched


def at_best_weights(name, seeds):
    """Return L2's runs and KP's, each at the weight with the least geometric mean error."""
    own = trials[trials.equation.eq(name) & trials.seed.isin(seeds)].sort_values("seed")
    by_method = ([g for _, g in own[own.method.eq(m)].groupby("weight")] for m in ("l2", "kp"))
    return [min(groups, key=lambda runs: np.log(runs.error).mean()) for groups in by_method]


def contest(names, seeds):
    rows, leads = [], {}
    for name in names:
        pair = at_best_weights(name, seeds)
        lead = leads[name] = paired_ratio(*(runs.error.to_numpy() for runs in pair))
        rows.append({"Problem": name})
        for label, runs in zip(("L2", "KP"), pair, strict=True):
            mean, weight = np.exp(np.log(runs.error).mean()), runs.weight.iloc[0]
            rows[-1][f"{label} (weight)"] = f"{mean:.1e} ({weight:g})"
        rows[-1]["L2 ÷ KP"] = f"{lead.value:.2g}"
        if len(seeds) > 3:
            rows[-1]["95 % interval"] = f"{lead.lower:.2g} to {lead.upper:.2g}"
    return pd.DataFrame(rows), leads


search, first_leads = contest(dict.fromkeys(trials.equation), roughness.SEARCH_SEEDS)
report, leads = contest(roughness.CHOSEN, roughness.REPORT_SEEDS)
check, checked = contest(["needle"], roughness.CONFIRM_SEEDS)
stages = {"The search: seeds 0 to 2": search, "Twelve new seeds": report, "Thirty more": check}
Tables("Geometric mean errors", stages)

# %% [markdown]
# KP lost on the first three. We took the two on which it led to twelve new seeds, where KP keeps the
# weight that the search chose and $L_2$ gets the best of its four in hindsight. The pulse's lead
# shrinks into the noise, as the winner of a search often does. The needle's interval only just
# clears 1, and it is the better of two. So we fixed thirty more seeds for it, on which $L_2$ tries the
# two weights that had served it best. There the lead halves, and its interval includes 1. Here is
# where the errors on those thirty seeds come from.

# %% tags=["hide-input", "nbval-ignore-output"] mystnb={"figure": {"caption": "Left: the miss in the needle's initial values, on the seed with the median lead. Right: that miss in two norms on all thirty seeds, against the largest error in the whole domain. A dotted line marks equality.", "name": "stability-needle"}}
x = np.linspace(0, 1, 2001)
needles = dict(zip(("l2", "kp"), at_best_weights("needle", roughness.CONFIRM_SEEDS), strict=True))
shape = {name: needles["kp"].record.iloc[0].run.settings[name] for name in ("width", "height")}
start = roughness.travelling(torch.tensor(x), 0.0, **shape).numpy()
misses = {
    method: [record.solution().predict("u", x=x, t=0.0) - start for record in runs.record]
    for method, runs in needles.items()
}
sizes = {
    method: {norm.__name__: np.array([norm(b, x) for b in each]) for norm in (l2, kernel)}
    for method, each in misses.items()
}
gains = needles["l2"].error.to_numpy() / needles["kp"].error.to_numpy()
middle = np.argsort(gains)[len(gains) // 2]

figure, (left, right) = plt.subplots(1, 2, figsize=(7, 3.5))
for method, runs in needles.items():
    colour = METHOD_COLOURS[method]
    left.plot(x, misses[method][middle], color=colour, linewidth=1.2, label=LOSSES[method])
    right.loglog(sizes[method]["l2"], runs.error, "o", color=colour, markerfacecolor="none")
    right.loglog(sizes[method]["kernel"], runs.error, "o", color=colour)
for face, label in (("none", "in $L_2$"), ("0.4", "in the kernel norm")):
    right.plot([], [], "o", color="0.4", markerfacecolor=face, label=label)
right.axline((1e-3, 1e-3), (1e-2, 1e-2), color="0.4", linestyle=":", linewidth=1)
left.set(xlabel="$x$", ylabel="miss at $t = 0$")
right.set(xlabel="size of the miss", ylabel="largest error")
figure.legend(loc="outside lower center", ncols=4, handletextpad=0.4, columnspacing=1)
plt.show()

# %% tags=["remove-cell", "nbval-ignore-output"]
apart = {name: paired_ratio(sizes["l2"][name], sizes["kp"][name]) for name in sizes["l2"]}
hidden = paired_ratio(needles["l2"].error.to_numpy(), sizes["l2"]["l2"]).value
unused = at_best_weights("needle", [*roughness.REPORT_SEEDS, *roughness.CONFIRM_SEEDS])
pooled = paired_ratio(*(runs.error.to_numpy() for runs in unused))
glue("stability-hidden", hidden, display=False)
for name, ratio in (apart | {"lead": checked["needle"], "pooled": pooled}).items():
    text = f"{ratio.value:.1f} ({ratio.lower:.2g} to {ratio.upper:.2g})"
    glue(f"stability-needle-{name}", text, display=False)

# %% [markdown]
# The $L_2$ network leaves its miss on the needle, where a mean hardly notices it, and the equation
# carries it along undamped. Its largest error is {glue:text}`stability-hidden:.0f` times the root
# mean square of that miss. The kernel norm of the miss lies above the error on every seed. With 95 %
# intervals, the ratio of the $L_2$ networks' miss to KP's is {glue:text}`stability-needle-l2` in the
# mean square, but {glue:text}`stability-needle-kernel` in the kernel norm. So training does leave
# the kind of residual that the theory warns of, and the kernel norm does reduce it.
#
# The gain in accuracy is less sure. The ratio of the largest errors is
# {glue:text}`stability-needle-lead` on the thirty seeds. On all 42 that the search did not use it is
# {glue:text}`stability-needle-pooled`, which flatters a little, since twelve of them picked the
# needle. **Our best example is thus a probable gain of about two**, and it took a search, a narrow
# feature that the points resolve, and an error measured by its maximum.
#
# ## What the theorems do not cover
#
# ### A box with open sides
#
# Theorem 2 measures the residuals on all of space. A computer works on a box, and the authors'
# LQG experiment gives the network the terminal values on that box and nothing on its sides. But
# particles leave the box, so the solution inside depends on the penalty outside.
#
# (erratum-9)=
# To see it, offer a reward beyond the line $x_1 = R$, where $R$ is outside the box. By Cole–Hopf
# again, this is an exact solution of the equation:
#
# $$
# v = -\ln\left( e^{-u} + M \operatorname{erfc} \frac{R - x_1}{2\sqrt{1 - t}} \right).
# $$ (stability-outside)
#
# As $t \to 1$ the added term vanishes for all $x_1 < R$, so on the box $v$ has the same terminal
# values as $u$, whatever the reward $M \ge 0$.


# %%
def with_reward(reward, distance):
    def candidate(x, y, t):
        reach = torch.special.erfc((distance - x) / (2 * torch.sqrt(1 - t)))
        return -torch.log(torch.exp(-lqg.exact(x, y, t)) + reward * reach)

    return candidate


def compare(candidate, ball=1.0):
    """Return the largest residuals, and the relative distance from the true solution."""
    x = np.linspace(-ball, ball, 15)
    b = on_grid(candidate, x, x, np.ones(1))[..., 0] - on_grid(lqg.terminal_cost, x, x)
    e = on_grid(candidate, *region.values()) - u_region
    return {
        "meets equation": abs(residual_of(control, candidate, **region)).max() < 1e-10,
        "meets g": abs(b).max() < 1e-10,
        "distance": np.linalg.norm(e) / np.linalg.norm(u_region),
    }


rewards = [0.0, 0.1, 1.0, 10.0]
rivals = pd.DataFrame([compare(with_reward(reward, 1.5)) for reward in rewards], index=rewards)
print(rivals.rename_axis(columns="M").round(2))

# %% [markdown]
# Each of them has a loss of zero in every norm, and they lie as far apart as we like. No loss can
# tell which of them we meant.
#
# The Navier–Stokes experiment gives initial values alone, and has the same trouble. Take any flow
# with stream function $\psi$, and slide it bodily along a path $X(t)$ that starts from rest:
#
# $$
# \tilde\psi(x, y, t) = \psi(x - X(t), y, t) + X'(t) \, y, \qquad X(0) = X'(0) = 0 .
# $$ (stability-slide)
#
# The force that this needs is a uniform pressure gradient, which the vorticity equation
# $\omega_t + u\omega_x + v\omega_y = \mu \Delta\omega$ cannot see. We check it for a decaying array
# of vortices on the paper's box, with $X = a t^2 / 2$.


# %%
def vorticity_equation(psi_x, psi_y, psi_xxt, psi_yyt, psi_xxx, psi_xyy, psi_xxy, psi_yyy, viscous):
    carried = psi_y * (psi_xxx + psi_xyy) - psi_x * (psi_xxy + psi_yyy)
    return psi_xxt + psi_yyt + carried - viscous


def sliding(a):
    return lambda x, y, t: (
        torch.sin(x - a * t**2 / 2) * torch.sin(y) * torch.exp(-0.02 * t) + a * t * y
    )


def velocity(psi):
    along_x, along_y = np.gradient(on_grid(psi, *tank.values()), tank["x"], tank["y"], axis=(0, 1))
    return np.stack([along_y, -along_x])


flow = Problem(
    {"x": (1, 8), "y": (-2, 2), "t": (0, 2)},
    vorticity_equation,
    fields=("psi",),
    derived={
        "viscous": lambda psi_xxxx, psi_xxyy, psi_yyyy: 0.01 * (psi_xxxx + 2 * psi_xxyy + psi_yyyy)
    },
)
tank = {"x": np.linspace(1, 8, 29), "y": np.linspace(-2, 2, 17), "t": np.linspace(0, 2, 9)}
at_rest = velocity(sliding(0.0))
flows = {}
for a in (0.0, 0.1, 1.0):
    change = velocity(sliding(a)) - at_rest
    flows[a] = {
        "meets equation": abs(residual_of(flow, sliding(a), **tank)).max() < 1e-10,
        "same start": abs(change[..., 0]).max() < 1e-10,
        "distance": np.linalg.norm(change) / np.linalg.norm(at_rest),
    }
flows = pd.DataFrame.from_dict(flows, orient="index")
print(flows.rename_axis(columns="a").round(2))

# %% [markdown]
# So a loss of zero would not make the forward errors of the paper's Tables 4 and 5
# small. That is why the chapters on {doc}`LQG <lqg>` and
# {doc}`Navier–Stokes <navier_stokes>` also solve each problem with values on the sides.
#
# (erratum-12)=
# The same example exposes a second slip in Lemma 2, which measures the residuals only on $\Omega$
# and on a ball. However large the ball, we can put a larger reward beyond it. The norms have to be
# taken over all of space, as Theorem 2 takes them.

# %%
balls = {2: 1e1, 4: 1e3, 8: 1e9}  # A radius, and the reward that we place just outside it.
beyond = [compare(with_reward(reward, radius + 0.5), radius) for radius, reward in balls.items()]
beyond = pd.DataFrame(beyond, index=list(balls))
print(beyond.rename_axis(columns="radius").round(2))

# %% [markdown]
# Real networks feel the difference. We repeat the KP training on LQG, with the same grid and budget
# but with the terminal values alone.

# %% tags=["nbval-ignore-output"]
closed_sides = trainings["LQG with side values"]["kp"]
open_sides = watch(control, measure_lqg, "kp", given.axes)
print(f"largest error with side values: {closed_sides['error'].iloc[-1]:.3f}")
print(f"largest error without them:     {open_sides['error'].iloc[-1]:.3f}")

# %% [markdown]
# ### A finite grid
#
# The theorems are about functions, but the loss sees values at the training points. The quantity
# $y^\top K^{-1} y$ is the squared norm of the *smallest* function that takes those values. It
# bounds the residual's norm from below, and stability needs a bound from above. A ripple with a
# zero at every grid point is invisible to it.

# %%
coarse = np.linspace(-1, 1, 21)


def hiding(x, y):
    return helmholtz.exact(x, y) + inside(20)(x, y)


unseen = {}
for name, x in {"training grid": coarse, "fine grid": np.linspace(-1, 1, 201)}.items():
    e, r = on_grid(inside(20), x, x), residual_of(elliptic, hiding, x=x, y=x)
    unseen[name] = loss_size(kernel, r, e, x)
    print(f"kernel norm of the residuals on the {name}: {unseen[name]:.0f}")

# %% [markdown]
# This candidate is wrong by 1, and its KP loss is zero. Training can find such hiding places by
# itself. Above, we crowded the times towards $t = 1$, where the LQG solution changes fastest. Here
# is the same KP training on eight evenly spaced points along each axis.

# %% tags=["nbval-ignore-output"]
too_coarse = watch(with_sides, measure_lqg, "kp", 8)
both = pd.concat({"crowded": closed_sides, "even": too_coarse}, axis="columns")
print(both.rename_axis("iteration").iloc[3:].round(3))

# %% [markdown]
# The training loss falls at every step, but on the even grid the residual's true norm does not
# follow it down. The error may still be small, but the loss no longer vouches for it. A loss
# becomes evidence only when it is confirmed on points that training did not see.
# (The nugget used in practice lowers the loss further still: see Exercise 3.)
#
# ### The optimiser
#
# Stability says that *if* the loss is small, so is the error. It does not say that a network can
# make the loss small, or that an optimiser will find that network. Nor does it rank two norms
# under which a problem is stable. Indeed a stronger norm can make the search harder, because it
# stretches the loss's landscape: fast ripples in the residual count for far more than slow ones.

# %%
stretch = {}
for count in (10, 100, 1000):
    inverse_k = GridNorm([np.linspace(-1, 1, count)], nu=0.5, length_scale=0.5).solve(np.eye(count))
    weights = eigvalsh(inverse_k)
    stretch[count] = weights[-1] / weights[0]
    print(f"{count:4d} points: heaviest weight / lightest = {stretch[count]:.0e}")

# %% [markdown]
# For the $L_2$ loss that ratio is 1. Whether the kernel norm helps in practice is therefore a
# question for experiment, and {doc}`choosing` puts it.
#
# ## What this chapter checked

# %%
# The kernel norm's formula, for f = x on [-1, 1]
x = np.linspace(-1, 1, 2001)
assert np.isclose(kernel(x, x) ** 2, 2 / 3 + 2 / 4 + 1, rtol=1e-5)
# Theorem 1: only L2 on the boundary can be fooled, and nothing beats the best constant.
assert np.allclose(pd.DataFrame(slopes), [[-1, 0.5], [-3, -0.5]], atol=0.06)
assert all((family["kernel"] <= best).all() for family in families.values())
assert np.isclose(constants["kernel"][12], best, rtol=1e-3)
assert (constants["l2"].diff().dropna() > 0).all() and constants["l2"][20] > 2 * constants["l2"][4]
# H1 does not bound the maximum, and the kernel norm does.
assert np.allclose(peaks["maximum"], 1) and (peaks["kernel"] >= 1).all()
assert np.allclose((peaks["H1"] ** 2 * np.log(1 / peak_widths))[-2:], 2 * np.pi, rtol=0.1)
# The kernel norm bounds L4, and the differences of values by the root of their distance.
for f in (np.exp(-((x / 0.05) ** 2)), np.sin(9 * x), np.ones_like(x)):
    steps = [abs(f[n:] - f[:-n]).max() / (x[n] - x[0]) ** 0.5 for n in (1, 10, 100, 1000)]
    assert l2(f**2, x) ** 0.5 <= kernel(f, x) and max(steps) <= 2 * kernel(f, x)
# The well: no residual inside, a vanishing one at the end, and an error that stays.
assert wells["r"].max() < 1e-10
assert wells["b in L2"].iloc[-1] < 1e-5 and wells["b in L4"].iloc[-1] < 0.02
assert wells["error"].min() > 1
assert (wells["largest error"] <= wells["b in kernel norm"]).all()
# C7: both bounds hold all along training, and fall with the error.
assert (slack >= 1).all()
for runs in trainings.values():
    for run in runs.values():
        assert (run.iloc[-1] < run.iloc[0] / 3)[["error", "bound"]].all()
# The search chose the two problems that we report, and KP's weights on them.
assert {name for name, lead in first_leads.items() if lead.value > 1} == set(roughness.CHOSEN)
for name, weight in roughness.CHOSEN.items():
    assert at_best_weights(name, roughness.SEARCH_SEEDS)[1].weight.iloc[0] == weight
assert leads["pulse"].lower < 1 < leads["needle"].lower < 1.5
assert checked["needle"].lower < 1 < pooled.lower and 1.5 < checked["needle"].value < 2.5
assert 0.4 < checked["needle"].value / leads["needle"].value < 0.6
assert hidden > 5 and apart["kernel"].lower > apart["l2"].value > 1
assert all((runs.error <= sizes[method]["kernel"]).all() for method, runs in needles.items())
# Open sides: many exact solutions share the same data.
for table in (rivals, flows, beyond):
    assert table.drop(columns="distance").all(axis=None) and table["distance"].iloc[-1] > 1
assert (beyond["distance"] > 0.1).all()
assert (open_sides["error"] <= open_sides["bound"]).all()
assert open_sides["error"].iloc[-1] > 1.5 * closed_sides["error"].iloc[-1]
# The grid and the optimiser
assert unseen["training grid"] < 1e-6 and unseen["fine grid"] > 1e5
assert (too_coarse["error"] <= too_coarse["bound"]).all()
assert too_coarse["bound"].iloc[-1] > 2 * closed_sides["bound"].iloc[-1]
assert 80 < stretch[1000] / stretch[100] < 120

# %% [markdown]
# ## Exercises
#
# **1. Resonance.** Consider $\Delta u + k^2 u = f$ on $[-1, 1]^2$, and errors that vanish on the
# boundary. Find the best $C$ in $\|e\|_{L_2} \le C \|r\|_{L_2}$. For which $k$ does Assumption 1
# fail? Could the kernel norm help there?
#
# :::{dropdown} Solution
# Expand $e$ in the ripples $\sin\frac{m\pi(x+1)}{2} \sin\frac{n\pi(y+1)}{2}$. They are orthogonal,
# and the operator multiplies each by $k^2 - \frac{\pi^2}{4}(m^2 + n^2)$. So
#
# $$
# C = 1 \Big/ \min_{m, n \ge 1} \left| k^2 - \tfrac{\pi^2}{4} (m^2 + n^2) \right| .
# $$
#
# The paper's $k = 1$ is comfortably below the first resonance, at $k = \pi / \sqrt2$. At that $k$
# the lowest ripple has no residual at all, and zero is zero in every norm.
# :::

# %% tags=["hide-cell"]
x = np.linspace(-1, 1, 41)
for k in (1.0, 2.0, np.pi / 2**0.5):
    problem = Problem(
        helmholtz.DOMAIN, lambda u, u_xx, u_yy, k: u_xx + u_yy + k**2 * u, (), {"k": k}
    )
    r = residual_of(problem, inside(1), x=x, y=x)
    assert np.isclose(l2(r, x, x) / l2(on_grid(inside(1), x, x), x, x), np.pi**2 / 2 - k**2)

# %% [markdown]
# **2. Why the dimension matters.** Let the error be a bump $e = \phi(x / \varepsilon)$ of height 1
# in $d$ dimensions, and let $r = \Delta e$. How does $\|r\|_{L_p}$ behave as
# $\varepsilon \to 0$? From which dimension on can the $L_2$ loss overlook the bump?
#
# :::{dropdown} Solution
# The residual has height $\varepsilon^{-2}$ on a volume $\varepsilon^d$, so
# $\|r\|_{L_p} \propto \varepsilon^{d/p - 2}$. This tends to zero when $p < d/2$, which is the very
# threshold in {eq}`stability-exponents`. For $p = 2$ it happens from $d = 5$ on. In high dimensions
# a small ball has almost no volume, and a mean does not notice what happens in it. The paper's
# experiments all have $d \le 2$.
# :::


# %% tags=["hide-cell"]
def bump_residual(width, d):
    """Return the L2 norm of the Laplacian of exp(-|x / width|^2), up to the sphere's area."""
    radius = np.linspace(0, 1, 2001)
    laplacian = (4 * radius**2 / width**2 - 2 * d) / width**2 * np.exp(-((radius / width) ** 2))
    return l2(laplacian * radius ** ((d - 1) / 2), radius)


for d in (1, 3, 4, 5, 10):
    assert np.isclose(bump_residual(0.05, d) / bump_residual(0.1, d), 0.5 ** (d / 2 - 2), rtol=1e-3)

# %% [markdown]
# **3. What the nugget leaves.** In practice the loss along one axis is
# $y^\top (K + \eta I)^{-1} y$ with $\eta = 0.01$. Show that it is at most $|y|^2 / \eta$, and that
# it still bounds every entry: $y_i^2 \le (1 + \eta)\, y^\top (K + \eta I)^{-1} y$.
#
# :::{dropdown} Solution
# Write $G = K + \eta I$. Its eigenvalues are at least $\eta$, which gives the first claim. For the
# second, let $\delta_i$ be the $i$-th unit vector. Then
# $y_i = (G^{1/2} \delta_i) \cdot (G^{-1/2} y)$, and the Cauchy–Schwarz inequality gives
# $y_i^2 \le G_{ii} \; y^\top G^{-1} y$, where $G_{ii} = 1 + \eta$. The $i$-th column of $G$ makes
# it an equality.
#
# So {eq}`stability-sup` survives at the grid points. But the weight on fast ripples is now capped,
# and beyond that cap the loss treats them as $L_2$ does.
# :::

# %% tags=["hide-cell"]
x = np.linspace(-1, 1, 200)
with_nugget = GridNorm([x], nu=0.5, length_scale=0.5, nugget=0.01)
column = np.exp(-2 * abs(x - x[70])) + 0.01 * (x == x[70])
for y in (np.sin(3 * x), (-1.0) ** np.arange(200), column):
    assert abs(y).max() ** 2 / 1.01 - 1e-9 <= with_nugget.norm_squared(y) <= y @ y / 0.01
assert np.isclose(with_nugget.norm_squared(column), 1.01)
