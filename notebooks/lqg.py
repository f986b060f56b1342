# %% [markdown]
# # The LQG equation
#
# **Do the errors of the paper's Table 4 come back?** {glue:text}`lqg-agreement` {glue:text}`lqg-their-grid`
# The forward column cannot rank the methods, though. Its worst errors come from a gap that the random
# grid leaves, and as the authors ran it, that problem has many solutions. We show both, and then
# solve a well-posed form.
#
# ## The problem
#
# Section 5.3 of the paper {cite}`yang2025kp` solves the Hamilton–Jacobi–Bellman equation of a
# linear-quadratic-Gaussian control problem, backwards from $t = 1$:
#
# $$
# u_t + \Delta u - \mu \, |\nabla u|^2 = 0, \qquad
# u(x, y, 1) = \ln \frac{1 + x^2 + y^2}{2},
# $$ (lqg-equation)
#
# with $\mu = 1$. It is posed on the whole plane, where {doc}`equations` derives its solution.
# Training and testing use a box, which the paper does not state; we take $[-1, 1]^2$. The inverse
# problem drops the terminal values, observes $u$ on a $10 \times 10 \times 10$ grid, and estimates
# $\mu$.

# %%
import numpy as np

from kp_pinns.paper import lqg

problem = lqg.forward()
axis, times = np.linspace(-1, 1, 9), np.linspace(0, 0.99, 9)
points = lqg.sample(axis, axis, times).columns()
u = points.pop("u")
residual = problem.residual(lqg.exact, **points)
print("The exact solution zeroes the residual:", np.abs(residual).max() < 1e-10)

# %% [markdown]
# ## One run of the table, in plain PyTorch
#
# This is the forward problem by KP with $\nu = 1/2$, from seed 0. As
# {ref}`on the Stiff equation <stiff-in-view>`, the next two cells need only PyTorch, NumPy and
# `kp_core.py`. There are two grids: $30 \times 20 \times 10$ points for the equation, and
# $50 \times 40$ for the terminal values.

# %%
from itertools import pairwise

import numpy as np
import torch

from kp_core import GridNorm, kp_loss, train

random, layers = np.random.default_rng(0), []
for inputs, outputs in pairwise([3, 20, 20, 20, 20, 20, 20, 1]):
    layer = torch.nn.Linear(inputs, outputs, dtype=torch.float64)
    for weights in layer.parameters():  # PyTorch's usual range, from the record's generator
        weights.data = torch.tensor(random.uniform(-1, 1, weights.shape) / np.sqrt(inputs))
    layers += [layer, torch.nn.Tanh()]
model = torch.nn.Sequential(*layers[:-1])

test_axes = [np.linspace(-1, 1, 100), np.linspace(-1, 1, 80), np.linspace(0, 1, 50)]


def random_grid(sizes, seed):
    random = np.random.default_rng(seed)
    axes = [np.sort(random.permutation(a)[:n]) for a, n in zip(test_axes, sizes, strict=False)]
    norm = GridNorm(axes, nu=0.5, length_scale=0.5, nugget=0.01)
    return norm, [torch.tensor(g, requires_grad=True) for g in np.meshgrid(*axes, indexing="ij")]


inner_norm, (x, y, t) = random_grid([30, 20, 10], seed=[0, 1])
terminal_norm, (x_end, y_end) = random_grid([50, 40], seed=[0, 2])

# %% [markdown]
# Each term of the loss is a residual with the norm of its own grid. We stop early.


# %% tags=["nbval-ignore-output"]
def network(x, y, t):
    return model(torch.stack([x, y, t], dim=-1))[..., 0]


def d(f, by):
    return torch.autograd.grad(f.sum(), by, create_graph=True)[0]


def loss():
    u = network(x, y, t)
    u_x, u_y = d(u, x), d(u, y)
    r = d(u, t) + d(u_x, x) + d(u_y, y) - (u_x**2 + u_y**2)
    at_end = network(x_end, y_end, torch.ones_like(x_end))
    cost = torch.log((1 + x_end**2 + y_end**2) / 2)
    return kp_loss([(inner_norm, r), (terminal_norm, at_end - cost)])


result = train(model, loss, max_iterations=20)
print(f"{result.iterations} iterations: loss {result.loss:.1e}")

# %% [markdown]
# The run in the table left a record, which holds its losses.

# %% tags=["nbval-ignore-output"]
from kp_pinns.paper.experiments import KP
from kp_pinns.study.tables import cells

record = cells("lqg", "paper")["forward", KP[0]].records[0]
first_loss = record.solution().history["loss"][0]
assert abs(result.history[0] / first_loss - 1) < 1e-10
print(f"The first loss is {result.history[0]:.10g} here, and {first_loss:.10g} in the record.")

# %% [markdown]
# So the table's run minimises this same loss. This command repeats that run to its end:
#
# ```sh
# kp-pinns rerun lqg --case forward --method kp0.5 --seed 0
# ```
#
# (table-4)=
# ## Table 4, reproduced
#
# These runs follow {doc}`the authors' protocol <../book/protocol>`. {glue:text}`lqg-coverage`

# %% tags=["hide-input", "nbval-ignore-output"]
import matplotlib.pyplot as plt
from myst_nb import glue

from kp_pinns.study import commentary, figures
from kp_pinns.study.style import use_style
from kp_pinns.study.tables import results_table

use_style()
results_table("lqg", "paper")

# %% tags=["remove-cell", "nbval-ignore-output"]
for name, sentence in commentary.sentences("lqg").items():
    glue(f"lqg-{name}", sentence, display=False)

# %% [markdown]
# {glue:text}`lqg-endings` {glue:text}`lqg-parameter` {glue:text}`lqg-smoothness`

# %% tags=["hide-input", "nbval-ignore-output"] mystnb={"figure": {"caption": "Each recorded run's error on the LQG equation, beside the mean that the paper prints. † marks our smaller Sobolev runs. The paper has no such figure.", "name": "lqg-runs"}}
figures.single_runs("lqg")
plt.show()

# %% [markdown]
# The paper's Figure 3 follows one estimate for this equation and one for
# {doc}`Helmholtz <helmholtz>`.

# %% tags=["hide-input", "nbval-ignore-output"] mystnb={"figure": {"caption": "Figure 3 of the paper, from our runs of seed 0: the estimates of KP with ν = 1/2 along training.", "name": "figure-3"}}
figures.figure_3()
plt.show()

# %% tags=["remove-cell", "nbval-ignore-output"]
evidence, paper = commentary.recorded("lqg"), cells("lqg", "paper")
inverse, wave_number = paper["inverse", KP[0]], cells("helmholtz", "paper")["inverse", KP[0]]
mus = [run.scores["parameter"] for run in evidence.all_seeds("lqg", "inverse", KP[0]).values()]
shown = inverse.records[0]
mu, path = shown.scores["parameter"], shown.solution().history
settled = int(path["iteration"][abs(path["mu"] - mu) > 0.01].max())
smoother_mu = paper["inverse", KP[1]].values("parameter")[0]
for name, value in {
    "k": wave_number.values("parameter")[0],
    "printed-k": wave_number.printed["parameter"],
    "mu": mu,
    "printed-mu": inverse.printed["parameter"],
    "mean-mu": inverse.mean("parameter"),
    "least-mu": min(mus),
    "seeds": len(mus),
    "settled": settled,
    "smoother-mu": smoother_mu,
}.items():
    glue(f"lqg-figure-{name}", value, display=False)

# %% [markdown]
# Our copy of the paper lacks its images, so we can compare only with its captions, text and tables.
# It offers both panels as examples of KP finding the parameter. Our panel (a) agrees: it ends at
# {glue:text}`lqg-figure-k:.3f`, and the printed mean is {glue:text}`lqg-figure-printed-k:.3f`.
# **Our panel (b) does not.** It ends at $\mu$ = {glue:text}`lqg-figure-mu:.2f`, where the truth is 1
# and the printed mean {glue:text}`lqg-figure-printed-mu:.2f`. Nor is it still on its way: it has moved
# by less than 0.01 since about iteration {glue:text}`lqg-figure-settled`.
#
# How can a wrong $\mu$ have a small loss? Here are the terms of {eq}`lqg-equation` for that run's
# network, on its own training grid.

# %% tags=["hide-input", "nbval-ignore-output"]
import pandas as pd

from kp_pinns.paper import draws, protocol
from kp_pinns.study.display import Tables

grid = draws.our_draw(lqg.reference(), shown.run.settings, shown.run.seed).grid.columns()
observed, fitted = grid.pop("u"), shown.solution()
ours = {by: fitted.predict(f"u_{by}", **grid) for by in ("t", "x", "y", "xx", "yy")}
on = {name: torch.tensor(column, requires_grad=True) for name, column in grid.items()}
true_laplacian = sum(d(d(lqg.exact(**on), on[by]), on[by]) for by in "xy").detach().numpy()
squared_slope = ours["x"] ** 2 + ours["y"] ** 2
excess, laplacian_error = (mu - 1) * squared_slope, ours["xx"] + ours["yy"] - true_laplacian
terms = {
    "Δu": true_laplacian,
    "|∇u|², which μ multiplies": squared_slope,
    "What the wrong μ adds": excess,
    "The network's error in Δu": laplacian_error,
    "The network's error in u": fitted.predict("u", **grid) - observed,
    "The residual": lqg.equation(*ours.values(), mu=mu),
}
sizes = pd.Series({name: np.sqrt(np.mean(values**2)) for name, values in terms.items()})
rows = sizes.map("{:.4f}".format).rename("Root mean square").rename_axis("Term").reset_index()
Tables("", {"": rows})

# %% tags=["remove-cell", "nbval-ignore-output"]
glue("lqg-figure-last", float(grid["t"].max()), display=False)

# %% [markdown]
# The term that holds $\mu$ is a small part of the equation, the more so because this seed's times
# stop at {glue:text}`lqg-figure-last:.2f`, before the solution grows steep. The network cancels what
# the wrong $\mu$ adds with an error of the same size in $\Delta u$. That costs little, since an error
# in the second derivatives hardly shows in the values, which are all that is observed.
#
# The data are not at fault: from the same points and weights, $\nu = 3/2$ ends at
# {glue:text}`lqg-figure-smoother-mu:.2f`. L-BFGS has come to rest in a flat valley, at a place that
# varies from run to run. Over our {glue:text}`lqg-figure-seeds` seeds of $\nu = 1/2$, the estimates
# run from {glue:text}`lqg-figure-least-mu:.2f` to this one, the worst. So the table's mean of
# {glue:text}`lqg-figure-mean-mu:.3f` owes its accuracy to errors that cancel. We show seed 0 because
# we choose no seeds. With Gauss–Newton, the fast profile below finds $\mu$ to within 1 %.
#
# The authors' scripts fix their seeds, so we can also start from their grids and their first
# weights.

# %% tags=["hide-input", "nbval-ignore-output"]
commentary.authors_draws("lqg")

# %% [markdown]
# ## The forward problem has many solutions
#
# The authors give the terminal values on the box, and nothing on its sides. The function
# $w = e^{-u}$ obeys the heat equation in the reversed time $s = 1 - t$. Release some heat at
# $s = 0$ at a point *outside* the box, say $(2, 0)$. Inside the box, that changes neither the
# equation nor the terminal values, but the heat flows in.


# %%
def another(x, y, t):
    s = 1 - t
    heat = torch.exp(-((x - 2) ** 2 + y**2) / (4 * s)) / s
    return -torch.log(torch.exp(-lqg.exact(x, y, t)) + 0.3 * heat)


other_residual = np.abs(problem.residual(another, **points)).max()
other = another(**{name: torch.tensor(column) for name, column in points.items()}).numpy()
at_the_end = np.abs(other - u)[points["t"] == 0.99].max()
distance = np.linalg.norm(other - u) / np.linalg.norm(u)
print("It zeroes the residual too:", other_residual < 1e-10)
print("It tends to the same terminal values:", at_the_end < 1e-9)
print(f"Its relative error: {distance:.2f}")

# %% [markdown]
# This function has a loss of zero in every norm, and an error of the size of those in the forward
# column. So no loss on these data can single out the solution that the error is measured against.
# {glue:text}`lqg-forward`
#
# ## Where we differ

# %% tags=["hide-input", "nbval-ignore-output"]
commentary.far_cells("lqg")

# %% [markdown]
# (lqg-gap)=
# ### The gap before the final time
#
# The protocol draws ten training times at random. Nothing tests the equation between the last of
# them and the terminal values at $t = 1$, and the size of that gap is luck.

# %% tags=["hide-input", "nbval-ignore-output"]
grids = {}
for run in protocol.runs():
    if run.equation == "lqg" and run.case.startswith("forward") and run.method in protocol.PAIR:
        theirs = run.case == "forward_authors"
        draw = draws.authors_draw if theirs else draws.our_draw
        latest = draw(lqg.reference(), run.settings, run.seed).grid.axes["t"][-1]
        row = grids.setdefault("The authors'" if theirs else f"Seed {run.seed}", {"Last t": latest})
        record = evidence.cell("lqg", run.case, run.method)[run.seed]
        row[run.method.label] = record.scores["error"]
grids = pd.DataFrame(grids).T.sort_values("Last t")
Tables("Forward errors, grid by grid", {"": grids.map("{:.3f}".format).reset_index(names="Grid")})

# %% tags=["remove-cell", "nbval-ignore-output"]
drawn, half = grids["KP 1/2"]["The authors'"], paper["forward", protocol.PAIR[0]]
outcome = "roughly comes back" if 0.5 <= drawn / half.paper <= 2 else "does not come back"
their_grid = (
    f"On the authors' own grid, KP 1/2 has the forward error {drawn:.3f}, so the printed "
    f"{half.paper:.3f} {outcome}."
)
glue("lqg-their-grid", their_grid, display=False)
glue("lqg-full-grid", commentary.full_grid(evidence, "lqg"), display=False)

# %% [markdown]
# {glue:text}`lqg-their-grid` Our seed 0 leaves a far larger gap, and its errors are several times
# the printed ones although its losses are small. Here is each of its networks on fresh points,
# before the gap and in it.

# %% tags=["hide-input", "nbval-ignore-output"]
seed_0 = [
    cell.records[0]
    for (case, method), cell in paper.items()
    if case == "forward" and method.name != "sobolev" and cell.records
]
last = grids["Last t"]["Seed 0"]
side = np.linspace(-0.75, 0.75, 11)
at = lqg.sample(side, side, np.union1d(np.linspace(0, 1, 41), [last])).columns()
exact, before = at.pop("u"), at["t"] <= last


def inspect(network):
    slopes = (network.predict(f"u_{by}", **at) for by in ("t", "x", "y", "xx", "yy"))
    residual, error = lqg.equation(*slopes, mu=lqg.MU), network.predict("u", **at) - exact
    parts = {
        "Residual before": residual[before],
        "Residual in the gap": residual[~before],
        "Error at its start": error[at["t"] == last],
        "Error at t = 1": error[at["t"] == 1],
    }
    return {name: np.sqrt(np.mean(values**2)) for name, values in parts.items()}


gap = pd.DataFrame({r.run.method.label: inspect(r.solution()) for r in seed_0}).T
Tables("Root mean squares", {"": gap.map("{:.1e}".format).reset_index(names="Method")})

# %% tags=["remove-cell", "nbval-ignore-output"]
glue("lqg-gap-least", float(gap["Residual in the gap"].min()), display=False)
glue("lqg-gap-most", float(gap["Residual in the gap"].max()), display=False)
glue("lqg-norm", float(np.linalg.norm(lqg.reference().values["u"])), display=False)

# %% [markdown]
# Each network meets the equation where it was asked to, meets the terminal values, and jumps from the
# one to the other inside the gap. There its residual is between {glue:text}`lqg-gap-least:.0f` and
# {glue:text}`lqg-gap-most:.0f`. So these networks are not other solutions: they are no solutions at
# all, and {doc}`no norm on a grid can see that <stability>`. We keep the seed, since we choose no
# seeds; `solve` warns of such a run, and its own grids include both ends of each axis.
#
# ### Other differences
#
# The tests compare each loss with the protocol's, written out in plain PyTorch, and the reference
# solution with an independent quadrature. These differences remain that we know of.
#
# - **The box and the test set** are our assumptions, and a relative error depends on them. The
#   authors' script notes that $u$ has the norm 198.611 on their test set. On our even grid of the
#   same size it has {glue:text}`lqg-norm:.3f`, so the two differ. For the same reason, "the authors'
#   grid" here means their indices on our axes. Their terminal points are irregular, and an even grid
#   stands in for them in that run.
# - **The nugget.** The authors' inverse script adds $0.01 I$ to $\Phi$, and we add it to $K$. At
#   $\nu = 1/2$, with which it is published, their loss is the plain kernel norm with no nugget, times
#   a constant. For the smoother kernels its matrix is not symmetric.
# - **The baselines.** The authors' scripts train KP alone, though some compute the L2 terms beside
#   it. Our other rows differ from KP's in the norm alone, except that the Sobolev runs are much
#   smaller. We repeat two of the inverse ones on KP's grid. {glue:text}`lqg-full-grid` See also
#   {ref}`why the Sobolev loss fails <helmholtz-sobolev>`.
#
# ## The fast profile: small networks and Gauss–Newton
#
# These tables are trained while the book is built. They are **not** the paper's protocol: they have
# one seed, a smaller network, a smaller grid and another optimiser. Its sizes were
# {ref}`tuned with the test error in view <fast-profile>`. The second is the well-posed
# forward problem, in which the exact solution is also given on the four sides.

# %% tags=["hide-input", "nbval-ignore-output"]
from kp_pinns.study.runner import ensure_records

ensure_records("fast", "lqg")
fast = cells("lqg", "fast")
results_table("lqg", "fast")

# %% [markdown]
# A better optimiser cannot mend the first table, and side values do. {doc}`beyond` returns to the
# problem with terminal values alone, on the whole plane, where it is well posed.

# %%
assert result.loss < result.history[0]
assert mu > 1.2 and abs(mu - 1) == max(abs(np.array(mus) - 1)) and settled < shown.iterations / 2
assert abs(smoother_mu - 1) < 0.05 and abs(wave_number.values("parameter")[0] - 1) < 0.05
assert 0.8 < laplacian_error @ excess / (excess @ excess) < 1.25
assert sizes["The network's error in u"] < sizes["What the wrong μ adds"] / 10
assert other_residual < 1e-10 and at_the_end < 1e-9 and 0.1 < distance < 1
assert grids["Last t"]["The authors'"] > 0.95
assert last < 0.8 and (gap["Residual in the gap"] > 100 * gap["Residual before"]).all()
assert (gap["Error at its start"] > 10 * gap["Error at t = 1"]).all()
assert all(record.solution().warnings for record in seed_0)
assert fast["forward_sides", KP[0]].mean() < 2e-3
assert fast["forward", KP[0]].mean() > 5 * fast["forward_sides", KP[0]].mean()
assert fast["inverse", KP[0]].mean() < 1e-3
assert abs(fast["inverse", KP[0]].mean("parameter") - 1) < 0.01
