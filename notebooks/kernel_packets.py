# %% [markdown]
# # Kernel packets
#
# **How can we compute $y^\top K^{-1} y$ for a dense $n \times n$ kernel matrix in $O(n)$
# operations?** By a change of basis. A few neighbouring Matérn kernels, each of which reaches over
# the whole line, can be combined so that they cancel exactly outside a short interval. Such a
# combination is a *kernel packet* {cite}`chen2022kernel`. In a basis of packets every matrix is
# banded, and on a grid the axes can be treated one at a time.
#
# This chapter builds the simplest case in a few lines, and then follows Section 2.3 of the paper
# {cite}`yang2025kp`. It needs linear algebra and no knowledge of kernel methods.

# %%
import matplotlib.pyplot as plt
import numpy as np
from myst_nb import glue
from scipy.linalg import null_space
from scipy.sparse.linalg import splu

from kp_core import GridNorm, KernelPacket, matern
from kp_pinns.study.style import PALETTE, use_style

use_style()
NAMES = {0.5: "1/2", 1.5: "3/2", 2.5: "5/2"}

# %% [markdown]
# ## A kernel defines a norm
#
# A *kernel* is a function $k(x - x')$ whose matrix $K_{ij} = k(x_i - x_j)$ is positive definite
# for any distinct points. Take the sums of shifted kernels $f = \sum_j \alpha_j k(\cdot - x_j)$,
# and give them the norm $\|f\|_k^2 = \alpha^\top K \alpha$. With their limits, they form the kernel's
# *reproducing kernel Hilbert space* (RKHS). The name comes from
#
# $$
# \langle f, k(\cdot - x) \rangle_k = f(x) ,
# $$ (kernel-packets-reproducing)
#
# which says that an inner product with a kernel reproduces a value.
#
# Suppose that we know a function only by its values $y$ at $n$ points. The sum of kernels with
# $\alpha = K^{-1} y$ takes those values. Any other function that does so differs from it by one that
# vanishes at the points, which by {eq}`kernel-packets-reproducing` is orthogonal to it. So
#
# $$
# y^\top K^{-1} y = \min \{ \|f\|_k^2 : f(x_i) = y_i \text{ for all } i \} .
# $$ (kernel-packets-minimum)
#
# This number is the paper's loss, with the equation's residual for $y$. The kernels are those of
# Matérn, with smoothness $\nu$, length scale $\ell$ and rate $c = \sqrt{2\nu}/\ell$. With
# $r = c\,|x - x'|$,
#
# $$
# k_{1/2} = e^{-r}, \qquad k_{3/2} = (1 + r)\,e^{-r}, \qquad k_{5/2} = (1 + r + r^2/3)\,e^{-r} .
# $$ (kernel-packets-matern)

# %%
x = np.array([0.0, 0.5, 1.2, 1.6, 2.3, 2.9, 3.3, 4.0, 4.4, 5.0])
y = np.sin(3 * x) + np.exp(-x)
line = np.linspace(-2, 7, 901)


def kernels(at, centres, nu):
    """Return the matrix of k(at[i] - centres[j]), for the length scale 1."""
    return matern(at[:, None] - centres, nu)


interpolants = {nu: kernels(line, x, nu) @ np.linalg.solve(kernels(x, x, nu), y) for nu in NAMES}

# %% tags=["hide-input", "nbval-ignore-output"] mystnb={"figure": {"caption": "The three Matérn kernels, and for each the function of least norm through ten values.", "name": "kernel-packets-kernels"}}
_, (left, right) = plt.subplots(1, 2, figsize=(7, 3), width_ratios=(2, 3))
distance = np.linspace(-3, 3, 301)
for (nu, name), colour in zip(NAMES.items(), (PALETTE[0], PALETTE[5], PALETTE[4]), strict=True):
    left.plot(distance, matern(distance, nu), color=colour)
    right.plot(line, interpolants[nu], color=colour, label=f"ν = {name}")
right.plot(x, y, "ko")
left.set(xlabel="x − x′", ylabel="kernel")
right.set(xlabel="x", ylabel="interpolant", ylim=(-1.2, 2.2))
right.legend(ncols=3, columnspacing=0.8, handlelength=1, loc="upper center")
plt.show()

# %% [markdown]
# A larger $\nu$ gives a smoother kernel and smoother interpolants. No kernel is ever zero, so $K$
# is full. Factorising it takes $n^3/3$ operations, and every later solve takes $2n^2$.
#
# ## The case ν = 1/2, in ten lines
#
# For $\nu = 1/2$ the whole method fits in one function. Sort the points, and let
# $\rho_i = e^{-c(x_i - x_{i-1})}$ be the kernel's decay over the gap before $x_i$. To the left of two
# neighbouring points, their kernels are the same exponential, up to the factor $\rho_i$. So
#
# $$
# \psi_i = k(\cdot - x_i) - \rho_i \, k(\cdot - x_{i-1})
# $$ (kernel-packets-pair)
#
# is exactly zero at $x_{i-1}$ and to the left of it. This is the simplest packet. The first point has
# no neighbour before it, so $\rho_1 = 0$.
#
# By {eq}`kernel-packets-reproducing`, $\psi_i$ is orthogonal to the kernel at every earlier point, and
# hence to every earlier packet. Its squared norm is $\psi_i(x_i) = 1 - \rho_i^2$. Its inner product with
# the interpolant of $y$ is $y_i - \rho_i y_{i-1}$. In this orthogonal basis, the interpolant's squared
# norm is a plain sum:
#
# $$
# y^\top K^{-1} y = \sum_{i=1}^n \frac{(y_i - \rho_i \, y_{i-1})^2}{1 - \rho_i^2} .
# $$ (kernel-packets-half)


# %%
def norm_squared_half(x, y, length_scale=1.0):
    """Return y' K^-1 y for nu = 1/2, on sorted points."""
    rho = np.exp(-np.diff(x) / length_scale)
    differences = y[1:] - rho * y[:-1]
    return y[0] ** 2 + np.sum(differences**2 / (1 - rho**2))


half = {
    "the sum": norm_squared_half(x, y),
    "a dense solve": y @ np.linalg.solve(kernels(x, x, 0.5), y),
    "kp_core": KernelPacket(x, nu=0.5).norm_squared(y),
}
for way, value in half.items():
    print(f"{way:14} {value:.10f}")

# %% [markdown]
# The three agree, and the sum took one pass over the points and no matrix. It is what `kp_core`
# computes for $\nu = 1/2$ without a nugget, a term on the diagonal of $K$ that
# {doc}`the next chapter <floating_point>` explains. The sum also shows what the norm charges for. Far
# apart, $\rho_i \approx 0$, and it is the sum of squares. Close together, $\rho_i \approx 1$, and a jump between
# neighbours is divided by a small number.
#
# A smoother kernel needs more than two points for the cancellation. The paper's packets also cancel
# on both sides, where {eq}`kernel-packets-pair` does so on one.
#
# ## A packet by hand
#
# Write $m = \nu + \tfrac12$. To the right of its centre $x_j$, a kernel is $e^{-c(x - x_j)}$ times a
# polynomial in $x - x_j$ of degree $m - 1$. So to the right of *all* their centres, the kernels lie in
# one space of dimension $m$, spanned by $x^l e^{-cx}$ for $l < m$. A sum
# $\phi = \sum_j a_j k(\cdot - x_j)$ vanishes there if its $m$ coordinates in that space do. The left
# side gives $m$ more conditions:
#
# $$
# \sum_j a_j \, x_j^l \, e^{\pm c x_j} = 0, \qquad l = 0, \dots, m - 1 .
# $$ (kernel-packets-conditions)
#
# The plus sign clears the right side, and the minus sign the left. These $2m$ equations have a
# solution on $2m + 1$ points. For $\nu = 3/2$ that is five.


# %%
def packet(points, rate, right, left):
    """Return coefficients that meet so many of the conditions for each side."""
    rows = [points**power * np.exp(rate * points) for power in range(right)]
    rows += [points**power * np.exp(-rate * points) for power in range(left)]
    a = null_space(np.array(rows))[:, 0]
    return a / a[np.abs(a).argmax()]


five = x[2:7]
a = packet(five, np.sqrt(3), right=2, left=2)
phi = kernels(line, five, 1.5) @ a
outside = (line <= five[0]) | (line >= five[-1])
print("coefficients:", a.round(4))
print("zero outside, to rounding:", np.abs(phi[outside]).max() < 1e-12)

# %% tags=["hide-input", "nbval-ignore-output"] mystnb={"figure": {"caption": "Five wide kernels, each times its coefficient (left), add up to a packet (right). The dots are their centres.", "name": "kernel-packets-cancel"}}
_, (left, right) = plt.subplots(1, 2, figsize=(7, 3))
left.plot(line, kernels(line, five, 1.5) * a, color=PALETTE[5], linewidth=1.3)
left.plot(line, phi, color=PALETTE[0])
right.plot(line, phi, color=PALETTE[0])
for axes, label in ((left, "terms, and their sum"), (right, "the sum, magnified")):
    axes.plot(five, 0 * five, "k.")
    axes.set(xlabel="x", ylabel=label, xlim=(-1, 5.5))
plt.show()

# %% [markdown]
# The sum is a bump between the first point and the last, and exactly zero elsewhere. It is also
# smaller than its terms, and far smaller on a fine grid, which will matter in {doc}`the next chapter <floating_point>`.
#
# (erratum-2)=
# ### A rate or a length?
#
# The cancellation needs the $c$ in {eq}`kernel-packets-conditions` to be the kernel's own rate. The
# paper's formula for the kernel has the rate $\ell\sqrt{2\nu}$, but its conditions use
# $c = \sqrt{2\nu}/\ell$. The two agree only at $\ell = 1$. Take $\ell = 2$:

# %%
ell = 2.0
printed_kernel = matern(line[:, None] - five, 1.5, length_scale=1 / ell)  # rate: ell * sqrt(3)
leaks = {}
for name, rate in (("sqrt(3) / ell", np.sqrt(3) / ell), ("sqrt(3) * ell", np.sqrt(3) * ell)):
    values = np.abs(printed_kernel @ packet(five, rate, right=2, left=2))
    leaks[name] = values[outside].max() / values.max()
    print(f"c = {name}: largest value outside = {leaks[name]:.3f} of the peak")

# %% [markdown]
# Read literally, the two formulas give no packet. Either meaning of $\ell$ works if it is kept
# throughout. In this book $\ell$ is a length.
#
# (erratum-3)=
# ## The end packets
#
# Sliding a window of $2m + 1$ points along the axis gives $n - 2m$ packets. These are the ones that
# the paper describes, and they are $2m$ too few for a basis. The others are *one-sided*. Near the left
# end there are no points further left at which a packet must vanish, so we drop one condition for
# that side with each point that the window loses. The right end is the mirror image.

# %%
n, m = len(x), 2
A = np.zeros((n, n))
for j in range(n):
    first, last = max(j - m, 0), min(j + m, n - 1)
    A[first : last + 1, j] = packet(x[first : last + 1], np.sqrt(3), right=last - j, left=j - first)

ranks = np.linalg.matrix_rank(A[:, m:-m]), np.linalg.matrix_rank(A)
print(f"{n} points: the interior packets have rank {ranks[0]}, and all packets rank {ranks[1]}")

# %% tags=["hide-input", "nbval-ignore-output"] mystnb={"figure": {"caption": "The ten packets for ν = 3/2, each scaled to a peak of one. The four end packets have a tail beyond the points.", "name": "kernel-packets-basis"}}
_, axes = plt.subplots(figsize=(6.4, 2.8))
basis = kernels(line, x, 1.5) @ A
basis /= basis[np.abs(basis).argmax(axis=0), range(n)]
interior = axes.plot(line, basis[:, m:-m], color=PALETTE[0])
ends = axes.plot(line, basis[:, [0, 1, -2, -1]], "--", color=PALETTE[1])
axes.plot(x, 0 * x, "k.")
axes.set(xlabel="x", ylabel="packet", ylim=(-0.05, 1.3))
axes.legend([interior[0], ends[0]], ["interior", "end"], ncols=2, loc="upper center")
plt.show()

# %% [markdown]
# The packets look like B-splines, and play the same part: a local basis for a space whose natural
# basis is global.
#
# ## Two banded matrices
#
# Column $j$ of $A$ holds the coefficients of packet $j$. Let $\Phi_{ij} = \phi_j(x_i)$ hold its
# values. `KernelPacket` builds both, as sparse matrices.

# %%
kp = KernelPacket(x, nu=1.5, length_scale=1.0)
K, A_kp, Phi = kernels(x, x, 1.5), kp.A.toarray(), kp.Phi.toarray()
print("the same packets as ours:", np.allclose(A_kp / A_kp.diagonal(), A / A.diagonal()))

# %% tags=["hide-input", "nbval-ignore-output"] mystnb={"figure": {"caption": "The sizes of the entries for ν = 3/2. White is an exact zero.", "name": "kernel-packets-bands"}}
figure, panels = plt.subplots(1, 3, figsize=(6.8, 2.4), sharey=True)
for axes, (name, matrix) in zip(panels, {"K": K, "A": A_kp, "Φ": Phi}.items(), strict=True):
    image = axes.imshow(np.ma.masked_equal(np.abs(matrix), 0), norm="log", vmin=1e-3, vmax=1)
    axes.set(title=name, xlabel="column", xticks=[0, 3, 6, 9], yticks=[0, 3, 6, 9])
panels[0].set_ylabel("row")
figure.colorbar(image, ax=panels, label="absolute value", shrink=0.9)
plt.show()

# %% [markdown]
# $A$ has $m$ bands on each side of its diagonal. $\Phi$ has one fewer, because a packet is already
# zero at its outermost points.
#
# (erratum-1)=
# ### The identity
#
# By the definition of a packet, $\Phi_{ij} = \sum_l k(x_i - x_l) A_{lj}$. That is,
#
# $$
# K A = \Phi, \qquad\text{and so}\qquad K^{-1} = A \, \Phi^{-1} .
# $$ (kernel-packets-identity)
#
# The paper prints the first product in the other order.

# %%
identities = {
    "K A = Phi": np.allclose(K @ A_kp, Phi, atol=1e-12),
    "A K = Phi": np.allclose(A_kp @ K, Phi, atol=1e-2),
    "K^-1 = A Phi^-1": np.allclose(np.linalg.inv(K), A_kp @ np.linalg.inv(Phi)),
}
for statement, holds in identities.items():
    print(f"{statement:16} {holds}")

# %% [markdown]
# The slip goes no further: the formula for $K^{-1}$, which is the one in use, is right. Here is the
# norm in three ways: by a dense solve, by {eq}`kernel-packets-identity`, and by `norm_squared`.

# %%
norms = {}
print("nu        dense   A Phi^-1   norm_squared")
for nu, name in NAMES.items():
    kp = KernelPacket(x, nu)
    dense = y @ np.linalg.solve(kernels(x, x, nu), y)
    banded = y @ kp.A @ splu(kp.Phi.tocsc()).solve(y)
    norms[nu] = dense, banded, kp.norm_squared(y)
    print(f"{name} {dense:11.4f} {banded:10.4f} {kp.norm_squared(y):14.4f}")

# %% [markdown]
# (erratum-5)=
# ### The cost
#
# The paper gives the cost as $O(n^2)$. That is the cost of writing out the $n^2$ entries of
# $K^{-1}$, but a loss needs only its product with one vector. This takes a solve with the banded LU
# factors of $\Phi$ and a product with $A$: one multiplication for each stored number. Count them.

# %%
work = {}
print("    n   entries of K^-1   stored numbers per point")
for size in (100, 1000, 10_000):
    points = 0.5 * np.arange(size)
    kp = KernelPacket(points, nu=1.5)
    lu = splu(kp.Phi.tocsc(), permc_spec="NATURAL")
    assert np.allclose(kp.A @ lu.solve(np.sin(points)), kp.solve(np.sin(points)))
    work[size] = (kp.A.nnz + lu.L.nnz + lu.U.nnz) / size
    print(f"{size:5} {size**2:17,} {work[size]:26.0f}")

# %% [markdown]
# The work per point does not grow, so applying $K^{-1}$ costs $O(n)$. The method is better than
# the paper claims. {doc}`benchmarks` confirms it with a clock, up to a million points.
#
# ## More than one dimension
#
# Packets need points on a line. In two dimensions, take the product kernel
# $k(x - x')\,k(t - t')$ on a *grid* of all pairs $(x_i, t_j)$. Its matrix is the Kronecker product
# $K_x \otimes K_t$, whose inverse is $K_x^{-1} \otimes K_t^{-1}$. Arrange the values as a matrix $Y$,
# with one row per $x_i$, and let $\operatorname{vec}$ read it row by row. Then
#
# $$
# (K_x \otimes K_t)^{-1} \operatorname{vec} Y = \operatorname{vec}\bigl(K_x^{-1} \, Y \, K_t^{-1}\bigr) :
# $$ (kernel-packets-kronecker)
#
# one solve along each axis. More axes work in the same way, and the product is never formed.

# %%
t = np.linspace(0, 2, 6)
Y = np.sin(x[:, None] - 2 * t)
whole = np.linalg.solve(np.kron(kernels(x, x, 1.5), kernels(t, t, 1.5)), Y.ravel())
by_axis = KernelPacket(t, 1.5).solve(KernelPacket(x, 1.5).solve(Y).T).T
grid_norm = GridNorm([x, t], nu=1.5).norm_squared(Y)

print(f"Kronecker product {Y.ravel() @ whole:.4f}")
print(f"axis by axis      {np.sum(Y * by_axis):.4f}")
print(f"GridNorm          {grid_norm:.4f}")
glue("kernel-packets-gigabytes", 8 * (200 * 300) ** 2 / 1e9, display=False)

# %% [markdown]
# All three agree. On the paper's $200 \times 300$ grid the Kronecker product would fill
# {glue:text}`kernel-packets-gigabytes:.0f` GB. Note that {eq}`kernel-packets-kronecker` owes nothing to
# packets, and serves dense factors of each axis just as well. {doc}`inverse_timing` separates the two
# savings.
#
# ## What we showed
#
# For $\nu = 1/2$, the norm is one sum over neighbouring points. For each $\nu$, packets on $2m + 1$
# points, with one-sided ones at the ends, give banded matrices with $K^{-1} = A \, \Phi^{-1}$. Applying
# that costs $O(n)$, and a grid takes one such solve along each axis. The folded cell checks each claim.

# %% tags=["hide-cell"]
assert np.allclose(list(half.values()), half["a dense solve"], rtol=1e-12, atol=0)
assert np.isclose(norm_squared_half(x, y, 0.3), KernelPacket(x, 0.5, 0.3).norm_squared(y))
assert np.abs(phi[outside]).max() < 1e-10 * np.abs(phi).max()
assert leaks["sqrt(3) * ell"] < 1e-9 and leaks["sqrt(3) / ell"] > 0.01
assert ranks == (n - 2 * m, n)
assert list(identities.values()) == [True, False, True]
assert all(np.allclose(three, three[0], rtol=1e-8) for three in norms.values())
assert max(work.values()) < 1.05 * min(work.values())
assert np.allclose(by_axis.ravel(), whole) and np.isclose(grid_norm, Y.ravel() @ whole)

# %% [markdown]
# ## Exercises
#
# **1.** For $\nu = 1/2$ and points a distance $h$ apart, find the interior packet and its value at its
# middle point. What does a row of $K^{-1}$ become as $h \to 0$?
#
# :::{dropdown} Solution
# On the points $-h, 0, h$, symmetry suggests the coefficients $(-1, b, -1)$. Both conditions
# {eq}`kernel-packets-conditions` then give $b = 2\cosh ch$, and the value at the middle is
# $b - 2e^{-ch} = 2\sinh ch$. As $\Phi$ is diagonal, $K^{-1}$ is tridiagonal:
#
# $$
# (K^{-1} y)_i = \frac{-y_{i-1} + 2\cosh(ch)\, y_i - y_{i+1}}{2 \sinh ch} \approx \frac{h}{2c} \,(c^2 y - y'')(x_i) .
# $$
#
# The inverse of a kernel matrix is a differential operator in disguise. {doc}`kernel_norm` builds on this.
# :::
#
# **2.** Show that adding a point, with any value there, never lowers $y^\top K^{-1} y$. Which value
# leaves it unchanged?
#
# :::{dropdown} Solution
# A further point is a further constraint in {eq}`kernel-packets-minimum`, so the minimum cannot fall.
# It stays the same exactly when the old minimiser meets the new constraint, that is, when the new
# value lies on the old interpolant.
# :::
#
# **3.** Show that $|f(x)| \le \|f\|_k$ at every $x$. Can the $L_2$ norm bound a value in this way?
#
# :::{dropdown} Solution
# Apply the Cauchy–Schwarz inequality to {eq}`kernel-packets-reproducing`, and use
# $\|k(\cdot - x)\|_k^2 = k(0) = 1$. The $L_2$ norm has no such bound: a spike of height one and width
# $\varepsilon$ has a norm of about $\sqrt\varepsilon$. This is the reason to measure a residual in a kernel norm.
# :::
#
# The folded cell checks the three answers.

# %% tags=["hide-cell"]
h = 0.3
row = KernelPacket(h * np.arange(7)).solve(np.eye(7))[3, 2:5]
assert np.allclose(row, np.array([-1, 2 * np.cosh(h), -1]) / (2 * np.sinh(h)))

finer, on_curve = KernelPacket(np.append(x, line[400]), 1.5), interpolants[1.5][400]
assert np.isclose(finer.norm_squared(np.append(y, on_curve)), norms[1.5][0])
assert all(finer.norm_squared(np.append(y, on_curve + d)) > norms[1.5][0] for d in (-0.1, 0.1))

assert all(np.abs(interpolants[nu]).max() ** 2 <= norms[nu][0] for nu in NAMES)
