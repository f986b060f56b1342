# %% [markdown]
# # The Stiff equation
#
# **Do the errors of the paper's Table 2 come back?** For the kernel norms and for L2 they do, in
# size, and the table's three seeds cannot rank them. The Sobolev rows do not come back. The paper prints
# errors of 6 to 44 % there, and we find them the most accurate rows of the table. We show a slip
# that would explain the difference.
#
# ## The problem
#
# Section 5.1 of the paper {cite}`yang2025kp` solves
#
# $$
# u'(t) - \lambda u(t) = e^{-t} \quad \text{for } 0 \le t \le 5, \qquad u(0) = 2,
# $$ (stiff-equation)
#
# with $\lambda = -2$, so that $u = e^{-2t} + e^{-t}$. The two rates differ only by a factor of two,
# so despite its name the equation is mild; {doc}`choosing` tries a stiff one. The inverse problem
# drops the initial value, observes $u$ at 50 times, and estimates $\lambda$.

# %%
import numpy as np

from kp_pinns.paper import stiff

residual = stiff.forward().residual(stiff.exact, t=np.linspace(0, 5, 100))
print("The exact solution zeroes the residual:", np.abs(residual).max() < 1e-14)

# %% [markdown]
# (stiff-in-view)=
# ## One run of the table, in plain PyTorch
#
# Here is the first run of Table 2 from start to end: the forward problem, by KP with $\nu = 1/2$,
# from seed 0. The next two cells need only PyTorch, NumPy and the file `kp_core.py`, so you can copy
# them. First come the network and the 50 points, drawn as
# {doc}`the protocol <../book/protocol>` draws them.

# %%
from itertools import pairwise

import numpy as np
import torch

from kp_core import KernelPacket, kp_loss, train

random, layers = np.random.default_rng(0), []
for inputs, outputs in pairwise([1, 20, 20, 20, 20, 20, 20, 1]):
    layer = torch.nn.Linear(inputs, outputs, dtype=torch.float64)
    for weights in layer.parameters():  # PyTorch's usual range, from the record's generator
        weights.data = torch.tensor(random.uniform(-1, 1, weights.shape) / np.sqrt(inputs))
    layers += [layer, torch.nn.Tanh()]
model = torch.nn.Sequential(*layers[:-1])

t_test = np.linspace(0, 5, 2000)
t_train = np.sort(np.random.default_rng([0, 1]).permutation(t_test)[:50])

# %% [markdown]
# The residual $r$ comes from automatic differentiation, as in any PINN. The method is the pair
# `(norm, r)`, which stands for $r^\top (K + 0.01 I)^{-1} r / 50$. With `None` for the norm, a term
# is the usual mean square.

# %% tags=["nbval-ignore-output"]
norm = KernelPacket(t_train, nu=0.5, length_scale=1.0, nugget=0.01)
t = torch.tensor(t_train, requires_grad=True)


def network(t):
    return model(t[:, None])[:, 0]


def loss():
    u = network(t)
    (u_t,) = torch.autograd.grad(u.sum(), t, create_graph=True)
    r = u_t + 2 * u - torch.exp(-t)
    return kp_loss([(norm, r), (None, network(t.new_zeros(1)) - 2)])


result = train(model, loss, max_iterations=500, tolerance=1e-5)

exact = np.exp(-2 * t_test) + np.exp(-t_test)
misfit = network(torch.tensor(t_test)).detach().numpy() - exact
error = np.linalg.norm(misfit) / np.linalg.norm(exact)
print(f"{result.status} after {result.iterations} iterations, with the error {error:.1e}")

# %% [markdown]
# The table's runs were trained by faster code, with its own derivatives and its own L-BFGS. Is it
# the same method? Each run left a record, with its losses.

# %% tags=["nbval-ignore-output"]
from kp_pinns.paper.experiments import KP
from kp_pinns.study import commentary
from kp_pinns.study.tables import cells

record = cells("stiff", "paper")["forward", KP[0]].records[0]
first_loss = record.solution().history["loss"][0]
assert abs(result.history[0] / first_loss - 1) < 1e-10
commentary.beside_record(result.history, record)

# %% tags=["remove-cell", "nbval-ignore-output"]
from myst_nb import glue

glue("stiff-in-view-error", float(error), display=False)
glue("stiff-recorded-error", record.scores["error"], display=False)

# %% [markdown]
# The two begin at the same loss and take the same first steps. This run ends with the error
# {glue:text}`stiff-in-view-error:.1e`, and the recorded one with
# {glue:text}`stiff-recorded-error:.1e`. Longer runs part, since `train` remembers 100 steps where
# this protocol has 50, and lifts {ref}`L-BFGS's threshold on curvature <stiff-thresholds>`. This
# command repeats the recorded run itself:
#
# ```sh
# kp-pinns rerun stiff --case forward --method kp0.5 --seed 0
# ```
#
# (table-2)=
# ## Table 2, reproduced
#
# These runs follow {doc}`the authors' protocol <../book/protocol>`. {glue:text}`stiff-coverage`

# %% tags=["hide-input", "nbval-ignore-output"]
import matplotlib.pyplot as plt

from kp_pinns.study import figures
from kp_pinns.study.style import use_style
from kp_pinns.study.tables import results_table

use_style()
results_table("stiff", "paper")

# %% tags=["remove-cell", "nbval-ignore-output"]
for name, sentence in commentary.sentences("stiff").items():
    glue(f"stiff-{name}", sentence, display=False)

# %% [markdown]
# {glue:text}`stiff-agreement` A mean of three runs can hide a lot, so here is every run.

# %% tags=["hide-input", "nbval-ignore-output"] mystnb={"figure": {"caption": "Each run's error on the Stiff equation, beside the mean that the paper prints. The paper has no such figure.", "name": "stiff-runs"}}
figures.single_runs("stiff")
plt.show()

# %% [markdown]
# Among the kernel norms and L2, the seeds of one method spread about as widely as the methods do.
# {glue:text}`stiff-forward` {glue:text}`stiff-parameter`

# %% tags=["hide-input", "nbval-ignore-output"] mystnb={"figure": {"caption": "Figure 1 of the paper, from our run of seed 0: the inverse problem by KP with ν = 3/2.", "name": "figure-1"}}
figures.figure_1()
plt.show()

# %% tags=["remove-cell", "nbval-ignore-output"]
shown = cells("stiff", "paper")["inverse", KP[1]]
for name, value in {
    "error": shown.values()[0],
    "lambda": shown.values("parameter")[0],
    "printed-error": shown.paper,
    "printed-lambda": shown.printed["parameter"],
}.items():
    glue(f"stiff-figure-{name}", value, display=False)

# %% [markdown]
# The estimate starts at a random positive number, crosses zero and settles on $-2$. Our copy of the
# paper lacks its images, so we can compare only with its captions, text and tables. Its Figure 1 has
# these two panels, for this method. Our run ends at {glue:text}`stiff-figure-lambda:.5f` with the
# error {glue:text}`stiff-figure-error:.1e`, so it is a little more accurate than the printed
# means, {glue:text}`stiff-figure-printed-lambda:.5f` and {glue:text}`stiff-figure-printed-error:.1e`.
#
# The authors' scripts fix their seeds, so we can also start from their points and their first
# weights.

# %% tags=["hide-input", "nbval-ignore-output"]
commentary.authors_draws("stiff")

# %% [markdown]
# ## Where we differ

# %% tags=["hide-input", "nbval-ignore-output"]
commentary.far_cells("stiff")

# %% [markdown]
# (stiff-thresholds)=
# ### Two thresholds set these errors
#
# {glue:text}`stiff-endings` That tolerance is $10^{-5}$ whatever the size of the loss. PyTorch's
# L-BFGS has a second absolute threshold: it learns nothing from a step whose curvature is below
# $10^{-10}$. A kernel norm divided by the number of points is small for a smooth residual, so its
# runs meet both thresholds early. Here is seed 0 of KP with $\nu = 1/2$, our furthest cell from the
# paper's apart from the Sobolev rows, with first one and then both lifted.

# %% tags=["nbval-ignore-output"]
import warnings

from kp_pinns import LBFGS, Problem, SolutionWarning, solve
from kp_pinns.paper import protocol
from kp_pinns.paper.experiments import SOBOLEV

warnings.simplefilter("ignore", SolutionWarning)  # We judge these runs by the exact solution.
paper = cells("stiff", "paper")
setup = protocol.prepare(paper["forward", KP[0]].runs[0])

lifted = []
for tolerance, floor in [(1e-5, 1e-10), (0, 1e-10), (0, 0)]:
    optimizer = LBFGS(50, gradient_tolerance=tolerance, curvature_floor=floor)
    solution = solve(setup.problem, **{**setup.options, "optimizer": optimizer}, progress=False)
    lifted.append(setup.score(solution)["error"])
    print(f"tolerance {tolerance:5g}, floor {floor:5g}: error {lifted[-1]:.1e}")

# %% [markdown]
# So a factor of a few between two cells of Table 2, ours or the paper's, may say more about where
# L-BFGS stopped than about the norm. The same goes for the lead of our Sobolev rows, whose larger
# losses keep them running for longer.
#
# The scripts have a third limit, which we lack: they stop after 1,000 evaluations of the loss. An
# iteration usually takes one or two, so this can cut short only the few runs that go on for several
# hundred iterations.
#
# (stiff-sobolev)=
# ### The Sobolev rows
#
# The Sobolev loss of order $m$ adds the squared derivatives of the residual $r$:
#
# $$
# \frac1N \sum_{i=1}^N \sum_{j=0}^m \binom mj \, r^{(j)}(t_i)^2 .
# $$ (stiff-sobolev-loss)
#
# The exact solution makes every term zero, so nothing in this loss pulls the network away from it.
# We looked for a mistake of our own first: the tests compare our loss with {eq}`stiff-sobolev-loss`
# written out by nested automatic differentiation, and the two agree to nine digits.
#
# The authors publish no code for this baseline, so we cannot know what they ran. One slip is easy
# to make, though. Suppose that the misfit $u(t_i) - u_i$ of a *datum* is differentiated in the same
# way. To automatic differentiation the datum $u_i$ is a constant, so the derivative of the misfit
# is $u'(t_i)$, and the loss now asks for $u' = 0$ wherever there are data. We can state that wrong
# problem on purpose, by "observing" derivatives of zero.

# %%
SLOPES = {"d1": lambda u_t: u_t, "d2": lambda u_tt: u_tt, "d3": lambda u_ttt: u_ttt}


def with_the_slip(run):
    setup = protocol.prepare(run)
    slopes = dict(list(SLOPES.items())[: int(run.method.nu)])
    t = setup.options["points"]["t"] if run.case == "inverse" else np.zeros(1)
    data = {"t": t, "u": np.exp(-2 * t) + np.exp(-t)} | dict.fromkeys(slopes, 0 * t)
    problem = Problem(
        stiff.DOMAIN,
        stiff.equation,
        parameters=setup.problem.parameters,
        observations=data,
        derived={"source": stiff.source, **slopes},
    )
    return setup.score(solve(problem, seed=run.seed, **setup.options, progress=False))


sobolev = [paper[case, method] for case in ("forward", "inverse") for method in SOBOLEV]
slipped = [with_the_slip(cell.runs[0]) for cell in sobolev]

# %% tags=["hide-input", "nbval-ignore-output"]
import pandas as pd

from kp_pinns.study.display import Tables

pairs = list(zip(sobolev, slipped, strict=True))
errors = [
    (f"{c.method.nu:g}, {c.case}", f"{c.paper:.3f}", f"{s['error']:.3f}", f"{c.values()[0]:.1e}")
    for c, s in pairs
]
estimates = [
    (
        f"{c.method.nu:g}",
        f"{c.printed['parameter']:.2f}",
        f"{s['parameter']:.2f}",
        f"{c.values('parameter')[0]:.4f}",
    )
    for c, s in pairs[3:]
]
columns = ["Order", "Paper", "With the slip", "Without"]
panels = {"Error": errors, "Estimate of λ": estimates}
Tables("Sobolev rows, seed 0", {k: pd.DataFrame(v, columns=columns) for k, v in panels.items()})

# %% [markdown]
# With the slip, the printed pattern returns: a forward error of a few per cent at most at order 1
# and over 30 % at orders 2 and 3, inverse errors near 40 %, and estimates of $\lambda$ that start near $-1$
# and fall with the order. That is evidence, not proof. It does show that such errors need no
# inaccuracy in automatic differentiation.
#
# ## The fast profile: small networks and Gauss–Newton
#
# This table is trained while the book is built. It is **not** the paper's protocol: it has one
# seed, a smaller network and another optimiser. Its sizes were
# {ref}`tuned with the test error in view <fast-profile>`.

# %% tags=["hide-input", "nbval-ignore-output"]
from kp_pinns.study.runner import ensure_records

ensure_records("fast", "stiff")
fast = cells("stiff", "fast")
results_table("stiff", "fast")

# %% [markdown]
# Every row gains, L2 included, so the credit belongs to the optimiser.

# %%
others = [cell for cell in paper.values() if cell.method.name != "sobolev"]
assert result.status == "converged" and error < 5e-3
assert np.allclose(result.history[:6], record.solution().history["loss"][:6], rtol=1e-6, atol=0)
assert shown.paper / 5 < shown.values()[0] < shown.paper
assert all(len(cell.records) == 3 for cell in paper.values())
assert all(0.1 < cell.ratio < 10 for cell in others)
assert max(cell.mean() for cell in sobolev) < min(cell.mean() for cell in others)
assert lifted[2] < lifted[0] / 5
assert all(0.25 < scores["error"] < 0.55 for scores in slipped[1:])

assert all(cell.ratio < 1 for cell in fast.values())
assert fast["forward", KP[0]].mean() < 1e-6 and fast["inverse", KP[0]].mean() < 1e-6
assert abs(fast["inverse", KP[0]].mean("parameter") + 2) < 1e-5
