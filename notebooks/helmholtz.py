# %% [markdown]
# # The Helmholtz equation
#
# **Do the errors of the paper's Table 3 come back, and does L2 fail to find the wave number?**
# {glue:text}`helmholtz-agreement` The paper's failure of L2 comes back too, as one of the table's
# runs, whose estimate of $k$ runs away. But KP also misses $k$ on some seeds, and under a better optimiser
# both find it.
#
# ## The problem
#
# Section 5.2 of the paper {cite}`yang2025kp` solves
#
# $$
# u_{xx} + u_{yy} + k^2 u = p \quad \text{in } [-1, 1]^2, \qquad u = 0 \text{ on the edges},
# $$ (helmholtz-equation)
#
# with $k = 1$, and the source $p$ that makes $u = (x + y) \sin \pi x \sin \pi y$ the solution. The
# inverse problem drops the boundary condition, observes $u$ on a $30 \times 30$ grid, and estimates
# $k$. Only $k^2$ enters, so the tables report $|k|$.

# %%
import numpy as np

from kp_pinns.paper import helmholtz

points = helmholtz.reference().thinned(x=40, y=40).columns()
u = points.pop("u")
residual = helmholtz.forward().residual(helmholtz.exact, **points)
print("The exact solution zeroes the residual:", np.abs(residual).max() < 1e-12)

# %% [markdown]
# ## One run of the table, in plain PyTorch
#
# This is the inverse problem by KP with $\nu = 1/2$, from seed 0. As
# {ref}`on the Stiff equation <stiff-in-view>`, the next two cells need only PyTorch, NumPy and
# `kp_core.py`. The points now form a grid, whose two axes are drawn at random.

# %%
from itertools import pairwise

import numpy as np
import torch

from kp_core import GridNorm, kp_loss, train

random, layers = np.random.default_rng(0), []
for inputs, outputs in pairwise([2, 20, 20, 20, 20, 20, 20, 1]):
    layer = torch.nn.Linear(inputs, outputs, dtype=torch.float64)
    for weights in layer.parameters():  # PyTorch's usual range, from the record's generator
        weights.data = torch.tensor(random.uniform(-1, 1, weights.shape) / np.sqrt(inputs))
    layers += [layer, torch.nn.Tanh()]
model = torch.nn.Sequential(*layers[:-1])

random = np.random.default_rng([0, 1])
axes = [np.sort(random.permutation(np.linspace(-1, 1, n))[:30]) for n in (500, 600)]
x, y = (torch.tensor(grid, requires_grad=True) for grid in np.meshgrid(*axes, indexing="ij"))
k = torch.tensor(np.random.default_rng([0, 3]).uniform(), dtype=torch.float64, requires_grad=True)

# %% [markdown]
# A residual keeps the grid's shape, with $x$ along its first dimension: hence `indexing="ij"`. One
# `GridNorm` measures both the equation and the misfit to the observations, and $k$ is trained with
# the weights. We stop early.

# %% tags=["nbval-ignore-output"]
norm = GridNorm(axes, nu=0.5, length_scale=0.5, nugget=0.01)
with torch.no_grad():
    sin_x, sin_y = torch.sin(np.pi * x), torch.sin(np.pi * y)
    observed = (x + y) * sin_x * sin_y
    source = (1 - 2 * np.pi**2) * observed + 2 * np.pi * torch.sin(np.pi * (x + y))


def d(f, by):
    return torch.autograd.grad(f.sum(), by, create_graph=True)[0]


def loss():
    u = model(torch.stack([x, y], dim=-1))[..., 0]
    r = d(d(u, x), x) + d(d(u, y), y) + k**2 * u - source
    return kp_loss([(norm, r), (norm, u - observed)])


result = train(model, loss, extra_parameters=[k], max_iterations=150)
print(f"{result.iterations} iterations: loss {result.loss:.1e}, |k| = {abs(k.item()):.3f}")

# %% [markdown]
# So short a run cannot be trusted for $k$; {ref}`we shall see why <helmholtz-hard>`.
# But it starts where
# the run in the table did, whose record holds its losses.

# %% tags=["nbval-ignore-output"]
from kp_pinns.paper.experiments import KP
from kp_pinns.study.tables import cells

record = cells("helmholtz", "paper")["inverse", KP[0]].records[0]
first_loss = record.solution().history["loss"][0]
assert abs(result.history[0] / first_loss - 1) < 1e-10
print(f"The first loss is {result.history[0]:.10g} here, and {first_loss:.10g} in the record.")

# %% [markdown]
# So the table's run minimises this same loss. Its path is another, because `train` rescales the loss,
# which here changes L-BFGS's first trial step. The recorded run goes on for
# {glue:text}`helmholtz-recorded-iterations:,` iterations, and this command repeats it to its end:
#
# ```sh
# kp-pinns rerun helmholtz --case inverse --method kp0.5 --seed 0
# ```
#
# (table-3)=
# ## Table 3, reproduced
#
# These runs follow {doc}`the authors' protocol <../book/protocol>`.
# {glue:text}`helmholtz-coverage`

# %% tags=["hide-input", "nbval-ignore-output"]
import matplotlib.pyplot as plt
from myst_nb import glue

from kp_pinns.study import commentary, figures
from kp_pinns.study.style import use_style
from kp_pinns.study.tables import results_table

use_style()
results_table("helmholtz", "paper")

# %% tags=["remove-cell", "nbval-ignore-output"]
for name, sentence in commentary.sentences("helmholtz").items():
    glue(f"helmholtz-{name}", sentence, display=False)
glue("helmholtz-recorded-iterations", record.iterations, display=False)

# %% [markdown]
# {glue:text}`helmholtz-endings` The printed inverse error of L2 has a standard error almost as
# large as itself, which is the mark of one failed seed among good ones. So look at the single runs.

# %% tags=["hide-input", "nbval-ignore-output"] mystnb={"figure": {"caption": "Each recorded run's error on the Helmholtz equation, beside the mean that the paper prints. † marks our smaller Sobolev runs. The paper has no such figure.", "name": "helmholtz-runs"}}
figures.single_runs("helmholtz")
plt.show()

# %% [markdown]
# {glue:text}`helmholtz-forward` {glue:text}`helmholtz-smoothness`

# %% tags=["hide-input", "nbval-ignore-output"] mystnb={"figure": {"caption": "Figure 2 of the paper: three solutions, each beside its error. (a) and (c) are seed 0. (b) is chosen to show the failure: of the five runs of L2, it has the largest |k|. Every panel has its own colour scale.", "name": "figure-2"}}
figures.figure_2()
plt.show()

# %% tags=["remove-cell", "nbval-ignore-output"]
paper = cells("helmholtz", "paper")
panel_a, panel_c = paper["forward", KP[1]], paper["inverse", KP[0]]
for letter, cell in {"a": panel_a, "c": panel_c}.items():
    glue(f"helmholtz-{letter}-error", cell.values()[0], display=False)
    glue(f"helmholtz-{letter}-printed", cell.paper, display=False)

# %% [markdown]
# Our copy of the paper lacks its images, so we can compare only with its captions, text and tables.
# Its Figure 2 has these three cases, and its text sets a failure of L2 against a success of KP. Ours
# shows the same. Panel (a) has the error {glue:text}`helmholtz-a-error:.1e` and (c)
# {glue:text}`helmholtz-c-error:.1e`, near the printed means of
# {glue:text}`helmholtz-a-printed:.1e` and {glue:text}`helmholtz-c-printed:.1e`. But we picked (b) for
# its failure, and (c) is a seed on which KP succeeds. The paper does not say which runs it shows.
#
# The authors' scripts fix their seeds, so we can also start from their points and their first
# weights.

# %% tags=["hide-input", "nbval-ignore-output"]
commentary.authors_draws("helmholtz")

# %% tags=["remove-cell", "nbval-ignore-output"]
from kp_pinns.study import afterwards

evidence = commentary.recorded("helmholtz")
glue("helmholtz-edges", commentary.stated(afterwards.edge_means(evidence)), display=False)
glue("helmholtz-full-grid", commentary.full_grid(evidence, "helmholtz"), display=False)

# %% [markdown]
# (helmholtz-boundary)=
# ### The boundary term of L2
#
# The authors' forward script sums KP's norm over the four edges. Beside it, the script computes L2's
# term as one mean over all 100 points, and our table follows it. A mean on each edge would be the
# closer match to KP, and gives the boundary about four times the weight. We keep runs of that variant
# too. With it, the ratio of L2's forward error to KP's is {glue:text}`helmholtz-edges`. So the
# comparison depends on a weight, as {doc}`choosing` finds on a smaller grid.
#
# (helmholtz-hard)=
# ## Why k is hard to find
#
# The term that holds $k$ is a small part of {eq}`helmholtz-equation`. The Laplacian dominates.

# %%
p = helmholtz.source(torch.tensor(points["x"]), torch.tensor(points["y"])).numpy()
share = np.linalg.norm(u) / np.linalg.norm(p)
print(f"|k² u| / |p| = {share:.3f}")

# %% tags=["remove-cell"]
glue("helmholtz-share", round(100 * float(share)), display=False)

# %% [markdown]
# A network that is wrong by about {glue:text}`helmholtz-share` % can therefore hide the whole term,
# and the estimate means little until the fit is far better than that. Moreover the loss's slope in
# $k$ is proportional to $k$. An estimate that has been drawn to zero early on leaves it slowly.

# %% tags=["hide-input", "nbval-ignore-output"] mystnb={"figure": {"caption": "The estimate of |k| along training, one line for each recorded seed. The paper shows one path of KP and none of L2.", "name": "helmholtz-estimates"}}
figures.estimates_by_seed("helmholtz")
plt.show()

# %% [markdown]
# {glue:text}`helmholtz-parameter` The paper's {ref}`Figure 3 <figure-3>` shows one such path,
# beside that of LQG.
#
# (helmholtz-runaway)=
# ## How L2 fails
#
# Here are the table's inverse runs of L2 and of KP with $\nu = 1/2$, one by one.

# %% tags=["hide-input", "nbval-ignore-output"]
import pandas as pd

from kp_pinns.paper.experiments import EXPERIMENTS, L2
from kp_pinns.study.display import Tables

l2_runs, kp_runs = (paper["inverse", method].records for method in (L2, KP[0]))


def one_by_one(runs):
    return pd.DataFrame(
        {
            "Seed": run.run.seed,
            "Iterations": run.iterations,
            "Ended": run.status,
            "Error": f"{run.scores['error']:.1e}",
            "|k|": f"{run.scores['parameter']:.3f}",
        }
        for run in runs
    )


Tables("", {L2.label: one_by_one(l2_runs), KP[0].label: one_by_one(kp_runs)})

# %% tags=["remove-cell", "nbval-ignore-output"]
# If one of n runs has the error x and the others y, the standard error is (x - y) / n.
printed, count = paper["inverse", L2].printed, len(l2_runs)
implied = printed["inverse_error"] + (count - 1) * printed["inverse_se"]
implied_k = count * printed["parameter"] - (count - 1) * helmholtz.K
runaway = max(l2_runs, key=lambda run: run.scores["parameter"])
every_l2 = evidence.all_seeds("helmholtz", "inverse", L2).values()
for name, value in {
    "printed-error": printed["inverse_error"],
    "printed-se": printed["inverse_se"],
    "printed-k": printed["parameter"],
    "implied": implied,
    "implied-k": implied_k,
    "runaway-seed": runaway.run.seed,
    "runaway": runaway.scores["error"],
    "runaway-k": runaway.scores["parameter"],
    "runaways": sum(run.scores["parameter"] > 5 for run in every_l2),
    "l2-seeds": len(every_l2),
}.items():
    glue(f"helmholtz-{name}", value, display=False)

# %% [markdown]
# L2 fails in three ways.
#
# **The estimate runs away.** On seed {glue:text}`helmholtz-runaway-seed`, $k$ grows until
# $u \approx p / k^2$ nearly meets the equation, and the field is lost. The paper's numbers point to
# this same failure. It prints an error of {glue:text}`helmholtz-printed-error:.3f` ±
# {glue:text}`helmholtz-printed-se:.3f` and a mean $k$ of {glue:text}`helmholtz-printed-k:.2f`. If one
# of its five runs failed and four were alike and found $k$, that one had the error
# {glue:text}`helmholtz-implied:.2f` and $k$ = {glue:text}`helmholtz-implied-k:.0f`. Ours has
# {glue:text}`helmholtz-runaway:.2f` and {glue:text}`helmholtz-runaway-k:.0f`. Panel (b) of
# {ref}`Figure 2 <figure-2>` shows it. With the seeds that we added afterwards, $|k|$ ends above 5
# in {glue:text}`helmholtz-runaways` of {glue:text}`helmholtz-l2-seeds` runs.
#
# **The estimate stays near zero.** On seed 1 the field is a few per cent wrong: just enough to hide
# the term. KP falls into that trap too, on seeds 1 and 4, and those two runs make most of its mean
# error.
#
# (helmholtz-stall)=
# **The line search stalls.** Seed 0 has hardly begun. One trial step overshoots by many orders of
# magnitude, the line search falls back to a step of zero, and L-BFGS takes that for the end.
# Rounding decides whether it does, so on another processor or at another commit the same seed may
# go on, as {ref}`the replay of the records <replay>` finds. Such stalls
# belong to the protocol, and not to our optimiser: a test varies the last bits of the start, and
# finds that PyTorch's own L-BFGS stalls at the same iteration and the same $k$, and that ours is no
# more prone to it. Nor is the point a minimum. Start L-BFGS afresh from it, and the loss falls.

# %% tags=["nbval-ignore-output"]
import warnings

from kp_pinns import SolutionWarning, solve
from kp_pinns.paper import protocol

warnings.simplefilter("ignore", SolutionWarning)  # So short a run does not yet meet the equation.
stalled = l2_runs[0]
setup = protocol.prepare(stalled.run)
options = {**setup.options, "network": None, "max_iterations": 300}
restarted = solve(setup.problem, start=stalled.solution(), **options, progress=False)
print(f"stalled at a loss of {stalled.loss:.1f}; 300 iterations later it is {restarted.loss:.2f}")

# %% [markdown]
# The protocol has no restarts, so the stalled run stays in our table and in the verdicts.
# The kernel norms are not immune: seed 4 stalls as early with $\nu = 3/2$ and $5/2$, and that one
# run decides our means in those rows.
#
# ## Where we differ

# %% tags=["hide-input", "nbval-ignore-output"]
commentary.far_cells("helmholtz")

# %% [markdown]
# In the inverse KP and RKHS cells our best run reaches the printed error, and the failed seeds of the
# last section make the mean. The tests rule out one mistake of ours: they compare each loss with the
# protocol's, written out in plain PyTorch with a dense kernel matrix. These differences remain that
# we know of.
#
# - **The nugget.** The authors' Helmholtz scripts add $0.01 I$ to $\Phi$, and we add it to $K$, as
#   most of their other scripts do. At $\nu = 1/2$ their $\Phi$ is the identity, so their loss is the
#   plain kernel norm with no nugget, times a constant. At $\nu = 3/2$ and $5/2$ their matrix is not
#   symmetric, and need not be positive definite.
# - **The baselines.** The scripts train KP alone. The forward one computes the L2 terms beside it,
#   and we follow those. For RKHS and Sobolev no code is published, so ours differ from the KP rows
#   in the norm alone, and our Sobolev runs have fewer points.
#
# (helmholtz-sobolev)=
# ## Why the Sobolev loss fails
#
# The paper blames errors that accumulate in automatic differentiation. But those derivatives are
# exact up to rounding, and the exact solution makes this loss zero. Look instead at the size of its
# terms. Each derivative of this residual brings a factor of about $\pi$, and order $m$ takes up to
# $m$ of them along each axis. The observations have no derivatives, and all weights are 1.

# %% tags=["hide-input", "nbval-ignore-output"]
from kp_pinns.paper.experiments import SOBOLEV


def course(method):
    histories = [record.solution().history["loss"] for record in paper["inverse", method].records]
    return np.median([(losses.iloc[0], losses.iloc[-1]) for losses in histories], axis=0)


losses = pd.DataFrame({m.label: course(m) for m in (L2, *SOBOLEV)}, index=["First", "Last"]).T
Tables(
    "The loss of the table's inverse runs: medians over the seeds",
    {"": losses.map("{:.0e}".format).reset_index(names="Method")},
    [f"A field of zero would cost {np.mean(u**2):.2f} on the observations."],
)

# %% [markdown]
# At orders 2 and 3, even the *last* loss is far above the cost of ignoring the observations
# altogether. L-BFGS spends every iteration on the equation, which alone does not determine $u$.
# Our smaller grids might be to blame instead, so we also run orders 1 and 2 on KP's grid.
# {glue:text}`helmholtz-full-grid` So more points do not help.
#
# If the balance of the terms is the cause, a lighter equation must cure it. We tried that on small
# versions of this inverse problem and of LQG's, recorded by `kp-pinns run --profile sobolev`: two
# layers of 12 units, three seeds, and nothing changed but the weight and the optimiser.

# %% tags=["hide-input", "nbval-ignore-output"] mystnb={"figure": {"caption": "The Sobolev loss with a lighter and lighter equation: median errors of three seeds. The protocol's weight is 1. The dashed line is KP with ν = 1/2 at that weight. The paper has no such experiment.", "name": "helmholtz-weights"}}
from kp_pinns.study.store import load_records, summarise
from kp_pinns.study.style import METHOD_COLOURS

small = load_records("sobolev")
varied = {name: [own.run.settings[name] for own in small] for name in ("optimizer", "weight")}
study = summarise(small).assign(**varied)
keys = ["equation", "optimizer", "method", "nu", "weight"]
medians = study.groupby(keys)[["error", "parameter"]].median()

figure, panels = plt.subplots(2, 2, figsize=(7, 5.8), sharex="row", sharey="row")
for row, equation in zip(panels, ("helmholtz", "lqg"), strict=True):
    for panel, way in zip(row, ("L-BFGS", "Gauss–Newton"), strict=True):
        errors = medians["error"][equation]["lbfgs" if way == "L-BFGS" else "gauss-newton"]
        by_order = errors["sobolev"].unstack("nu")
        for order, look in zip(by_order, ("o-", "s-", "^-"), strict=False):
            colour = {"color": METHOD_COLOURS["sobolev"], "markerfacecolor": "white"}
            panel.loglog(by_order[order], look, markersize=7, label=f"order {order:g}", **colour)
        panel.axhline(errors["kp", 0.5, 1], color=METHOD_COLOURS["kp"], linestyle="--", label="KP")
        panel.set(title=f"{EXPERIMENTS[equation].title}, {way}", xlabel="weight of the equation")
        panel.set_xticks(by_order.index)
        panel.set_xticks([], minor=True)
    row[0].set(ylabel="relative error", xlim=row[0].get_xlim()[::-1])
figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
plt.show()

# %% tags=["remove-cell", "nbval-ignore-output"]
cured = medians.loc["helmholtz", "gauss-newton", "sobolev"]
gains = {
    key: errors.xs(1.0, level="weight").item() / errors.min()
    for key, errors in medians["error"].xs("sobolev", level="method").groupby(keys[:2] + ["nu"])
}
on_helmholtz = [gain for key, gain in gains.items() if key[0] == "helmholtz"]
glue("helmholtz-least-gain", float(min(on_helmholtz)), display=False)
glue("helmholtz-cured", float(cured["parameter"][2, 1e-9]), display=False)

# %% [markdown]
# On Helmholtz the weight alone divides every order's error by
# {glue:text}`helmholtz-least-gain:.0f` or more, and each further order needs a weight about a
# thousand times lighter. This is no mere fit to the data: at order 2, Gauss–Newton and the lightest
# weight give $k$ = {glue:text}`helmholtz-cured:.3f`. So the main fault of these rows is the balance
# of their terms. KP is better balanced, since it measures the observations in the same strong norm as
# the equation, which it can do from their values alone. That is a real merit of the method.
#
# The balance is not the whole cause. At order 3 on Helmholtz, and at order 2 on LQG, a lighter
# equation mends the field, but these short runs still miss the parameter. We did not vary the forward
# problems. The printed rows, with $k$ near zero, may also share
# {ref}`the slip that we suspect on the Stiff equation <stiff-sobolev>`.
#
# ## The fast profile: small networks and Gauss–Newton
#
# This table is trained while the book is built. It is **not** the paper's protocol: it has one
# seed, a smaller network, a smaller grid and another optimiser. Its sizes were
# {ref}`tuned with the test error in view <fast-profile>`.

# %% tags=["hide-input", "nbval-ignore-output"]
from kp_pinns.study.runner import ensure_records

ensure_records("fast", "helmholtz")
fast = cells("helmholtz", "fast")
results_table("helmholtz", "fast")

# %% [markdown]
# With Gauss–Newton, L2 finds $k$ too. Whatever trouble it has under the paper's protocol is one of
# optimisation, not of what the loss can determine.

# %%
assert result.loss < result.history[0] / 10
assert all(0.5 < cell.values()[0] / cell.paper < 2 for cell in (panel_a, panel_c))
assert 0.02 < share < 0.05
assert stalled.status == "stalled" and stalled.iterations < 10
l2_k, kp_k = (paper["inverse", method].values("parameter") for method in (L2, KP[0]))
assert abs(runaway.scores["error"] / implied - 1) < 0.1 and abs(l2_k[2] / implied_k - 1) < 0.2
assert (losses["Last"].iloc[2:] > 50 * np.mean(u**2)).all()
assert min(on_helmholtz) > 30 and min(gains.values()) > 3
assert abs(cured["parameter"][2, 1e-9] - 1) < 0.01 and cured["parameter"][3, 1e-9] < 0.5
assert (abs(medians["parameter"]["lqg"].xs(2.0, level="nu") - 1) > 0.25).all()
assert l2_k[2] > 10 and max(l2_k[1], kp_k[1], kp_k[4]) < 0.25
assert np.sum(abs(np.array(l2_k) - 1) > 0.25) > max(2, np.sum(abs(np.array(kp_k) - 1) > 0.25))
assert all(paper["inverse", method].records[4].iterations < 10 for method in KP[1:])
assert restarted.loss < stalled.loss / 3
assert fast["forward", KP[0]].mean() < 1e-4 and fast["inverse", KP[0]].mean() < 1e-4
assert abs(fast["inverse", KP[0]].mean("parameter") - 1) < 1e-4
assert abs(fast["inverse", L2].mean("parameter") - 1) < 1e-2
