# %% [markdown]
# # The Helmholtz equation
#
# **Do the errors of the paper's Table 3 come back, and does L2 fail to find the wave number?**
# {glue:text}`helmholtz-agreement` L2 does miss $k$ on most seeds, and by more than KP does. But KP
# misses it on some seeds too, and under a better optimiser both find it.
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
from kp_pinns.study.tables import cells, results_table

use_style()
results_table("helmholtz", "paper")

# %% tags=["remove-cell", "nbval-ignore-output"]
for name, sentence in commentary.sentences("helmholtz").items():
    glue(f"helmholtz-{name}", sentence, display=False)

# %% [markdown]
# {glue:text}`helmholtz-endings` The printed inverse error of L2 has a standard error almost as
# large as itself, which is the mark of one failed seed among good ones. So look at the single runs.

# %% tags=["hide-input", "nbval-ignore-output"] mystnb={"figure": {"caption": "Each recorded run's error on the Helmholtz equation, beside the mean that the paper prints. † marks our smaller Sobolev runs.", "name": "helmholtz-runs"}}
figures.single_runs("helmholtz")
plt.show()

# %% [markdown]
# {glue:text}`helmholtz-forward` {glue:text}`helmholtz-smoothness`

# %% tags=["hide-input", "nbval-ignore-output"] mystnb={"figure": {"caption": "Figure 2 of the paper, from our runs of seed 0: three solutions, each beside its error. Every panel has its own colour scale.", "name": "figure-2"}}
figures.figure_2()
plt.show()

# %% [markdown]
# ## Why k is hard to find
#
# The term that holds $k$ is a small part of {eq}`helmholtz-equation`. The Laplacian dominates.

# %%
import torch

p = helmholtz.source(torch.tensor(points["x"]), torch.tensor(points["y"])).numpy()
share = np.linalg.norm(u) / np.linalg.norm(p)
print(f"|k² u| / |p| = {share:.3f}")

# %% tags=["remove-cell"]
glue("helmholtz-share", round(100 * float(share)), display=False)

# %% [markdown]
# A network that is wrong by about {glue:text}`helmholtz-share` % can therefore hide the whole term,
# and the estimate means little until the fit is far better than that. Moreover the loss's slope in
# $k$ is proportional to $k$. An estimate that has been drawn to zero early on leaves it slowly.

# %% tags=["hide-input", "nbval-ignore-output"] mystnb={"figure": {"caption": "The estimate of |k| along training, one line for each recorded seed.", "name": "helmholtz-estimates"}}
figures.estimates_by_seed("helmholtz")
plt.show()

# %% [markdown]
# {glue:text}`helmholtz-parameter` The paper's {ref}`Figure 3 <figure-3>` shows one such path,
# beside that of LQG.
#
# (helmholtz-stall)=
# ## How L2 fails
#
# Here are the inverse runs of L2 and of KP with $\nu = 1/2$, one by one.

# %% tags=["hide-input", "nbval-ignore-output"]
import pandas as pd

from kp_pinns.paper.experiments import KP, L2
from kp_pinns.study.display import Tables

paper = cells("helmholtz", "paper")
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

# %% [markdown]
# L2 fails in three ways. On seed 2 the estimate runs away, and the field is lost with it. On seed 1
# it stays near zero, while the field is a few per cent wrong: just enough to hide the term. KP falls
# into that trap too, on seeds 1 and 4, and those two runs make most of its mean error.
#
# Seed 0 of L2 has hardly begun. One trial step overshoots by many orders of magnitude, the line
# search falls back to a step of zero, and L-BFGS takes that for the end. Rounding decides whether
# it does, so on another processor the same seed may go on. This is no quirk of our optimiser: a test
# varies the last bits of the start, and finds PyTorch's own stopping at the same iteration with the
# same $k$. Nor is the point a minimum. Start L-BFGS afresh from it, and the loss falls.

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
# The protocol has no restarts, so the failed run stays in our table, in panel (b) of Figure 2, and
# in the verdicts. One such run in five would also explain the printed mean and its standard error.
# The kernel norms are not immune: seed 4 stalls as early with $\nu = 3/2$ and $5/2$, and that one
# run decides our means in those rows.
#
# ## Where we differ

# %% tags=["hide-input", "nbval-ignore-output"]
commentary.far_cells("helmholtz")

# %% [markdown]
# In the inverse KP and RKHS cells our best run reaches the printed error, and the failed seeds of the
# last section make the mean. The tests rule out one mistake of ours: they compare each loss with the protocol's, written out in
# plain PyTorch with a dense kernel matrix. Three differences remain that we know of.
#
# - **The nugget.** The authors' Helmholtz scripts add $0.01 I$ to $\Phi$, not to $K$. The matrix in
#   their loss is then not symmetric, and need not be positive definite. We add it to $K$, as their
#   other scripts do. So our KP rows minimise a norm, and not quite the function that theirs did.
# - **The baselines.** No code is published for the L2, RKHS and Sobolev rows. Ours differ from the
#   KP rows in the norm alone.
# - **The Sobolev rows.** Ours are smaller runs, and their terms are badly balanced. Each derivative
#   of this residual brings a factor of about $\pi$, and with all weights 1 the equation's term
#   soon outweighs the observations by orders of magnitude. L-BFGS then spends its iterations on
#   the equation, which alone does not determine $u$. So a large error in these rows of ours is no
#   verdict on the norm; the next section runs it with scaled terms. The printed rows, with $k$ near
#   zero, may also share {ref}`the slip that we suspect on the Stiff equation <stiff-sobolev>`.
#
# ## The fast profile: small networks and Gauss–Newton
#
# This table is trained while the book is built. It is **not** the paper's protocol: it has one
# seed, a smaller network, a smaller grid and another optimiser.

# %% tags=["hide-input", "nbval-ignore-output"]
from kp_pinns.study.runner import ensure_records

ensure_records("fast", "helmholtz")
fast = cells("helmholtz", "fast")
results_table("helmholtz", "fast")

# %% [markdown]
# With Gauss–Newton, L2 finds $k$ too. Whatever trouble it has under the paper's protocol is one of
# optimisation, not of what the loss can determine.

# %%
assert 0.02 < share < 0.05
assert stalled.status == "stalled" and stalled.iterations < 10
l2_k, kp_k = (paper["inverse", method].values("parameter") for method in (L2, KP[0]))
assert l2_k[2] > 10 and max(l2_k[1], kp_k[1], kp_k[4]) < 0.25
assert np.sum(abs(np.array(l2_k) - 1) > 0.25) > max(2, np.sum(abs(np.array(kp_k) - 1) > 0.25))
assert all(paper["inverse", method].records[4].iterations < 10 for method in KP[1:])
assert restarted.loss < stalled.loss / 3
assert fast["forward", KP[0]].mean() < 1e-4 and fast["inverse", KP[0]].mean() < 1e-4
assert abs(fast["inverse", KP[0]].mean("parameter") - 1) < 1e-4
assert abs(fast["inverse", L2].mean("parameter") - 1) < 1e-2
