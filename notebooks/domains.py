# %% [markdown]
# # Shapes and many dimensions
#
# **Must the domain be a rectangle?** No. We solve on {ref}`a plate with holes and two materials <plate>`,
# where finite elements are quicker, and then {ref}`in ten dimensions <ten-dimensions>`, where no
# mesh fits in memory.

# %% tags=["hide-input"]
import inspect
import time
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import skfem
import torch
from myst_nb import glue
from scipy.spatial import Delaunay
from skfem.helpers import dot, grad

from kp_pinns import Ball, Box, Condition, Continuous, Piecewise, Problem, SolutionWarning, solve
from kp_pinns.study.style import PALETTE, use_style

use_style()

# %% [markdown]
# (plate)=
# ## A plate with holes and two materials
#
# **How do you solve on a shape, and is that a good use of this solver?** Build the domain from boxes,
# balls and polygons, and name the shape on which each condition holds. On the plate below, the result
# agrees with finite elements to {glue:text}`plate-difference:.0e`. But finite elements meet the same
# tolerance about {glue:text}`plate-ratio:.0f` times sooner. What you save here is the mesh, not time.
#
# ### The problem
#
# Heat flows through a plate from a hot pipe at $u = 1$ to a cold one at $u = 0$. Between them lies a
# plug that conducts 50 times as well as the rest. The plate's edge loses heat to air at $u = 0$:
#
# $$
# \nabla \cdot (k \nabla u) = 0 , \qquad \partial_n u + u/2 = 0 \ \text{ on the edge.}
# $$
#
# Within each material $k$ is constant. Across the plug's rim, the temperature and the flux
# $k\,\partial_n u$ are continuous, so the slope jumps.

# %%
circles = [(0.3, -1.2, 0.2), (0.3, 1.2, -0.2), (0.45, 0, 0)]  # radius, x, y
hot, cold, plug = (Ball(radius, x=x, y=y) for radius, x, y in circles)
plate = Box(x=(-2, 2), y=(-1, 1))

problem = Problem(
    domain=plate - hot - cold,
    equation=lambda u_xx, u_yy, k: k * (u_xx + u_yy),
    parameters={"k": Piecewise({plug: 50.0}, otherwise=1.0)},
    conditions=[
        Condition(lambda u: u - 1, hot),
        Condition(lambda u: u, cold),
        Condition(lambda u, u_n: u_n + u / 2, plate),
        Continuous(lambda u, u_n, k: (u, k * u_n), plug),
    ],
)

# %% tags=["nbval-ignore-output"] mystnb={"figure": {"caption": "The domain, with each condition's part of the boundary in its own colour. Look at this before you solve: a stretch in the wrong colour is a wrong statement.", "name": "plate-domain"}}
problem.plot()
plt.show()

# %% tags=["nbval-ignore-output"]
started = time.process_time()
solution = solve(problem, tolerance=1e-4, progress=False)
seconds = time.process_time() - started
solution

# %% [markdown]
# The summary says *polynomials alone*. A smooth network cannot have a kink, so with materials the
# solver trains none: each material has its own [cells](../docs/solver.md#how-it-solves), which
# `Continuous` ties together. The circles are exact.

# %% tags=["nbval-ignore-output"] mystnb={"figure": {"caption": "The temperature. The plug is nearly at one temperature, and the holes are masked.", "name": "plate-field"}}
solution.plot("u")
plt.show()

# %% [markdown]
# `solution.export("plate.vtu", "u", "u_x")` writes the same for ParaView.
#
# ### Finite elements
#
# The reference is scikit-fem with quadratic elements, on triangles whose sides bend to follow the
# circles. Most of the folded code makes that mesh.


# %% tags=["hide-input"]
def distances(points):
    """Return each point's signed distance from each circle, (circles, N)."""
    return np.array([np.hypot(points[0] - x, points[1] - y) - r for r, x, y in circles])


def curved_mesh(n):
    """Return triangles of size about 1 / n."""
    grid = np.reshape(
        np.meshgrid(np.linspace(-2, 2, 4 * n + 1), np.linspace(-1, 1, 2 * n + 1)), (2, -1)
    )
    gaps = distances(grid) * n
    points = [grid[:, (gaps[:2] > 0).all(0) & (abs(gaps) > 0.6).all(0)]]
    for r, x, y in circles:
        angles = np.linspace(0, 2 * np.pi, int(8 * r * n), endpoint=False)
        points.append(np.array([x + r * np.cos(angles), y + r * np.sin(angles)]))
    points = np.ascontiguousarray(np.hstack(points))
    triangles = Delaunay(points.T).simplices.T
    kept = (distances(points[:, triangles].mean(1))[:2] > 0).all(0)
    mesh = skfem.MeshTri2.from_mesh(skfem.MeshTri(points, np.ascontiguousarray(triangles[:, kept])))
    for (r, x, y), on in zip(circles, abs(distances(points)) < 1e-9, strict=True):
        middles = mesh.dofs.facet_dofs[0, on[mesh.facets].all(0)]
        spokes = mesh.doflocs[:, middles] - [[x], [y]]
        mesh.doflocs[:, middles] = [[x], [y]] + r * spokes / np.hypot(*spokes)
    return mesh


def finite_elements(n):
    """Return the nodes, (2, N), and the temperature at them."""
    mesh, element = curved_mesh(n), skfem.ElementTriP2()
    basis = skfem.Basis(mesh, element)
    edge = mesh.facets_satisfying(lambda p: distances(p).min(0) > 0.1, boundaries_only=True)
    conduction = skfem.BilinearForm(
        lambda u, v, w: np.where(distances(w.x)[2] < 0, 50, 1) * dot(grad(u), grad(v))
    )
    cooling = skfem.BilinearForm(lambda u, v, _: u * v / 2)
    matrix = conduction.assemble(basis) + cooling.assemble(
        skfem.FacetBasis(mesh, element, facets=edge)
    )
    on_hot, on_cold, _ = abs(distances(basis.doflocs)) < 1e-9
    system = skfem.condense(matrix, x=1.0 * on_hot, D=np.flatnonzero(on_hot | on_cold))
    return basis.doflocs, skfem.solve(*system)


# %% tags=["nbval-ignore-output"]
rows = []
for n in (5, 10, 20):
    started = time.process_time()
    (x, y), u = finite_elements(n)
    taken = time.process_time() - started
    difference = np.linalg.norm(solution.predict("u", x=x, y=y) - u) / np.linalg.norm(u)
    rows.append({"nodes": len(u), "CPU seconds": taken, "relative difference": difference})
meshes = pd.DataFrame(rows).set_index("nodes")
meshes.style.format({"CPU seconds": "{:.2f}", "relative difference": "{:.1e}"})

# %% [markdown]
# The difference falls with each finer mesh, so the two methods converge to one answer. Our solve took
# {glue:text}`plate-seconds:.1f` CPU seconds. The first mesh within its tolerance of $10^{-4}$ took
# {glue:text}`plate-mesh-seconds:.2f`, meshing included. For a linear problem that you solve often,
# use finite elements.
#
# ### The kernel norm off the grid
#
# The paper needs a tensor grid, and leaves irregular points open. On a shape and on its boundary, the
# solver uses the {doc}`sparse packets <../docs/losses>` of `KernelLoss`. Do they help a network?
#
# We train a network alone for 60 iterations on three shapes, from three seeds, with each norm. Each
# problem is Poisson's equation with the boundary values of a known solution.

# %% tags=["nbval-ignore-output"]
square = Box(x=(-1, 1), y=(-1, 1))
shapes = {
    "ring": Ball(1, x=0, y=0) - Ball(0.4, x=0, y=0),
    "L": square - Box(x=(0, 1), y=(-1, 0)),
    "two holes": square - Ball(0.3, x=-0.5, y=0.4) - Ball(0.2, x=0.4, y=-0.3),
}
x, y = np.random.default_rng(0).uniform(-1, 1, (2, 4000))


def network_error(shape, norm, seed):
    poisson = Problem(
        shape,
        lambda u_xx, u_yy, g: u_xx + u_yy + 13 * g,
        [Condition(lambda u, g: u - g, shape)],
        derived={"g": lambda x, y: torch.sin(3 * x) * torch.cos(2 * y)},
    )
    options = {"adapt": False, "estimate": False, "max_iterations": 60, "progress": False}
    with warnings.catch_warnings(action="ignore", category=SolutionWarning):
        found = solve(poisson, norm=norm, seed=seed, **options).predict("u", x=x, y=y)
    inside, exact = ~np.isnan(found), np.sin(3 * x) * np.cos(2 * y)
    return np.linalg.norm((found - exact)[inside]) / np.linalg.norm(exact[inside])


errors = pd.DataFrame(
    {
        norm.upper(): {
            name: np.median([network_error(shape, norm, seed) for seed in range(3)])
            for name, shape in shapes.items()
        }
        for norm in ("kp", "l2")
    }
)
errors.style.format("{:.1e}")

# %% tags=["remove-cell", "nbval-ignore-output"]
enough = meshes[meshes["relative difference"] < 1e-4].iloc[0]
ratios = errors["KP"] / errors["L2"]
for name, value in {
    "difference": meshes["relative difference"].iloc[-1],
    "seconds": seconds,
    "mesh-seconds": enough["CPU seconds"],
    "ratio": seconds / enough["CPU seconds"],
    "least": ratios.min(),
    "most": ratios.max(),
}.items():
    glue(f"plate-{name}", float(value), display=False)

# %% [markdown]
# These are the median errors. KP's is {glue:text}`plate-least:.1f` to {glue:text}`plate-most:.1f`
# times L2's: a small gain at no cost, so it stays the default on shapes. The spectral solver, which was
# turned off here, removes the difference.
#
# ### What this showed
#
# The solver and finite elements converge to one answer on the plate. On three other shapes, a network
# alone is about as accurate under either norm.

# %% tags=["hide-input"]
assert not solution.warnings and solution.error_estimate["u"] < 1e-4
assert meshes["relative difference"].is_monotonic_decreasing
assert meshes["relative difference"].iloc[-1] < 1e-4
assert np.isnan(solution.predict("u", x=-1.2, y=0.2))
assert (errors < 1e-3).all(axis=None) and ratios.max() < 2

# %% [markdown]
# (ten-dimensions)=
# ## LQG in ten dimensions
#
# **Can the solver go where a mesh cannot?** The paper states its LQG equation in $d$ dimensions and
# solves it in two. In ten, with values on the sides of a cube, a network reaches a relative error of
# {glue:text}`ten-error:.0e` in {glue:text}`ten-seconds:.0f` CPU seconds. A mesh with only ten points
# on each axis would have ten thousand million of them.
#
# ### The problem, and its reference
#
# $$
# u_t + \Delta u = |\nabla u|^2 , \qquad u(x, 1) = \log \frac{1 + |x|^2}{2} .
# $$ (ten-lqg)
#
# As in [two dimensions](lqg.ipynb), $e^{-u}$ solves a heat equation backwards in time. So it is the
# mean of $2 / (1 + |z|^2)$ over a Gaussian $z$ about $x$, of variance $2(1 - t)$. Writing that fraction
# as an integral of exponentials leaves one integral, whatever $d$ is:
#
# $$
# e^{-u} = 2 \int_0^\infty w^{-d/2} \exp\left(-a - \frac{a\,|x|^2}{w}\right) da ,
# \qquad w = 1 + 4a\,(1 - t) .
# $$ (ten-reference)

# %%
AXES = list("abcdefghij")


def reference(r2, t):
    """Return u where |x|^2 = r2, by the trapezoid rule in tau, with a = exp(tau - exp(-tau))."""
    tau = torch.arange(-3.75, 3.8, 0.125, dtype=torch.float64)[:, None]
    a = torch.exp(tau - torch.exp(-tau))
    w = 1 + 4 * a * (1 - t)
    terms = a * (1 + torch.exp(-tau)) * w ** (-len(AXES) / 2) * torch.exp(-a - a * r2 / w)
    return -torch.log(2 * 0.125 * terms.sum(0))


# %% [markdown]
# A million Gaussian draws check the formula, at one point.

# %%
z = 0.5 + np.sqrt(2 * (1 - 0.3)) * np.random.default_rng(0).normal(size=(10**6, 10))
sampled = -np.log(np.mean(2 / (1 + np.sum(z**2, axis=1))))
formula = reference(10 * 0.5**2, 0.3).item()
print(f"Sampled: {sampled:.3f}. Formula: {formula:.3f}.")

# %% [markdown]
# ### Stating it
#
# A function asks for what it needs by its arguments' names. To save typing thirty of them, we give a
# function its signature from a list.


# %%
def total(pattern, power):
    """Return the function that sums pattern ** power over the axes, as "u_{0}{0}" sums u_aa."""

    def function(**terms):
        return sum(term**power for term in terms.values())

    names = (pattern.format(axis) for axis in AXES)
    parameters = [inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY) for name in names]
    function.__signature__ = inspect.Signature(parameters)
    return function


cube = Box(**dict.fromkeys(AXES, (-1, 1)))
problem = Problem(
    domain=cube & Box(t=(0, 1)),
    equation=lambda u_t, laplacian, slope2: u_t + laplacian - slope2,
    conditions=[
        Condition(lambda u, r2: u - torch.log((1 + r2) / 2), t=1),
        Condition(lambda u, sides: u - sides, cube),
    ],
    derived={
        "laplacian": total("u_{0}{0}", 1),
        "slope2": total("u_{0}", 2),
        "r2": total("{0}", 2),
        "sides": reference,
    },
)

# %% tags=["nbval-ignore-output"]
started = time.process_time()
solution = solve(problem, tolerance=1e-3, progress=False)
seconds = time.process_time() - started
solution

# %% [markdown]
# Here the network does the work, and polynomials of a low degree only correct and check it. The points
# lie too far apart for a kernel to connect them, so the default loss is the mean square. The
# solver notices that the ten second derivatives enter only through their sum, and carries that one sum
# through the network.
#
# ### How good is it?

# %% tags=["nbval-ignore-output"]
random = np.random.default_rng(1)


def both(x, t):
    found = solution.predict("u", **dict(zip(AXES, x, strict=True)), t=t)
    return found, reference(torch.tensor(np.sum(x**2, axis=0)), torch.tensor(t)).numpy()


x, t = random.uniform(-1, 1, (10, 20_000)), random.uniform(0, 1, 20_000)
found, exact = both(x, t)
error = np.linalg.norm(found - exact) / np.linalg.norm(exact)
print(f"True error {error:.1e}, estimated {solution.error_estimate['u']:.1e}.")

# %% tags=["hide-input", "nbval-ignore-output"] mystnb={"figure": {"caption": "The solution along the cube's diagonal, with the reference as dots, and the error there. The grey band holds 98 % of the cube's volume.", "name": "ten-diagonal"}}
s = np.linspace(0, 1, 41)
figure, panels = plt.subplots(1, 2, figsize=(7.4, 3), layout="constrained")
worst = 0.0
for colour, when in zip(PALETTE, (0.0, 0.9, 1.0), strict=False):
    found, exact = both(np.tile(s, (10, 1)), np.full(len(s), when))
    panels[0].plot(s * np.sqrt(10), found, color=colour, label=f"$t = {when:g}$")
    panels[0].plot(s[::4] * np.sqrt(10), exact[::4], ".", color=colour)
    panels[1].semilogy(s * np.sqrt(10), abs(found - exact), color=colour)
    worst = max(worst, abs(found - exact).max())
for panel, label in zip(panels, ("$u$", "absolute error"), strict=True):
    panel.axvspan(*np.quantile(np.linalg.norm(x, axis=0), [0.01, 0.99]), color="0.9", zorder=0)
    panel.set(xlabel="$|x|$", ylabel=label)
panels[0].legend()
plt.show()

# %% [markdown]
# **A small mean error says little about any one point.** Nearly all of a ten-dimensional cube lies in a
# thin shell, and so do the training points. The centre and the corners have no volume, and along the
# diagonal the error reaches {glue:text}`ten-worst:.0e`. For the same reason nearly every point is close
# to a side, whose values we gave: this is an easier problem than the one on the whole space.
#
# ### A parameter is one more coordinate
#
# A coordinate with no derivative needs no condition, and one solve then gives a whole family. Here is
# $\varepsilon\,u_{xx} = u_x$ with $u(0) = 0$ and $u(1) = 1$, for every $\varepsilon = 10^s$ from 0.01
# to 1.

# %% tags=["nbval-ignore-output"]
layers = Problem(
    domain={"x": (0, 1), "s": (-2, 0)},
    equation=lambda u_x, u_xx, s: 10**s * u_xx - u_x,
    conditions=[Condition(lambda u: u, x=0), Condition(lambda u: u - 1, x=1)],
)
family = solve(layers, tolerance=1e-6, progress=False)

# %% tags=["hide-input", "nbval-ignore-output"] mystnb={"figure": {"caption": "Four members of the family from one solve, with the exact solutions as dots.", "name": "ten-family"}}
_, panel = plt.subplots(figsize=(6.4, 3))
x, family_error = np.linspace(0, 1, 401), 0.0
for colour, epsilon in zip(PALETTE, (0.01, 0.04, 0.2, 1), strict=False):
    found = family.predict("u", x=x, s=np.log10(epsilon))
    exact = np.expm1(x / epsilon) / np.expm1(1 / epsilon)
    panel.plot(x, found, color=colour, label=rf"$\varepsilon = {epsilon}$")
    panel.plot(x[::16], exact[::16], ".", color=colour)
    family_error = max(family_error, abs(found - exact).max())
panel.set(xlabel="$x$", ylabel="$u$")
panel.legend()
plt.show()

# %% tags=["remove-cell", "nbval-ignore-output"]
values = {"error": error, "seconds": seconds, "worst": worst, "family": family_error}
for name, value in values.items():
    glue(f"ten-{name}", float(value), display=False)

# %% [markdown]
# The largest error of the four is {glue:text}`ten-family:.0e`.
#
# ### What this showed
#
# In ten dimensions the solver meets its tolerance in the mean, though single points are over ten times
# worse. One solve also gives a whole family of boundary layers.

# %% tags=["hide-input"]
assert abs(sampled - formula) < 2e-3
assert error < 1e-3 and solution.error_estimate["u"] > error / 5 and not solution.warnings
assert worst > 10 * error
assert family_error < 1e-5 and not family.warnings
