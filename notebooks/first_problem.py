# %% [markdown]
# # Your first problem: a vibrating string
#
# **What does it take to solve an equation of your own?** About ten lines that state it, and one
# call to `solve`, with no network, grid or weights to choose. Here that gives the wave equation's
# solution to a relative error of {glue:text}`first-problem-error:.0e`. On the way you learn to
# read the solver's report, and to save a solution and go on from it.

# %%
import tempfile
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import torch
from myst_nb import glue

from kp_pinns import Condition, Problem, Solution, SolutionWarning, solve
from kp_pinns.study.style import use_style

use_style()
# Each summary below repeats its warnings, so they need not be printed twice.
warnings.simplefilter("ignore", SolutionWarning)

# %% [markdown]
# ## State the problem
#
# A string of length 1 is held at both ends, pulled into a lopsided shape $f$, and let go:
#
# $$
# \begin{gathered}
# u_{tt} = c^2 u_{xx}, \qquad u(0, t) = u(1, t) = 0, \\
# u(x, 0) = f(x) = \sin \pi x + \tfrac14 \sin 2\pi x, \qquad u_t(x, 0) = 0 .
# \end{gathered}
# $$ (first-problem-wave)


# %%
def shape(x):
    return torch.sin(torch.pi * x) + torch.sin(2 * torch.pi * x) / 4


string = Problem(
    domain={"x": (0, 1), "t": (0, 1)},
    equation=lambda u_tt, u_xx, c: u_tt - c**2 * u_xx,
    conditions=[
        Condition(lambda u, x: u - shape(x), t=0),
        Condition(lambda u_t: u_t, t=0),
        Condition(lambda u: u, x=0),
        Condition(lambda u: u, x=1),
    ],
    parameters={"c": 1},
)

# %% [markdown]
# There are three rules.
#
# 1. The equation and the conditions are *residuals*: expressions that should be zero. A
#    {class}`~kp_pinns.Condition` also names the face of the box on which it holds.
# 2. A residual asks for what it needs by its arguments' names: coordinates, parameters, the field
#    `u`, and derivatives such as `u_xt`, up to the fourth order.
# 3. The arguments are tensors with one value per point, so write `torch.sin` and not `np.sin`.
#
# A name that means nothing is caught at once:

# %%
try:
    Problem(string.domain, lambda u_tt, u_xz: u_tt - u_xz)
except ValueError as mistake:
    print(mistake)

# %% [markdown]
# ## Solve it, and read the report
#
# `solve(string)` alone would stop by itself. We first ask for a network and cut it short, to see what an
# unfinished solution looks like.

# %% tags=["nbval-ignore-output"]
draft = solve(string, method="network", max_iterations=10, progress=False)
draft

# %% [markdown]
# The report starts with an estimate of the relative error, which needs no true solution. Above
# $10^{-3}$ it raises a `SolutionWarning`, which stays in `draft.warnings` and suggests a remedy. The
# next line says what the answer is made of, and why the run stopped. The table gives each term's
# residual, relative to that term's natural size, on the training points and on *unseen* points
# between them. It shows which term is at fault.
#
# ## Save, load and continue
#
# A saved solution is a small npz file of arrays, with no code in it. Pass a solution as `start`
# to go on from where it stopped.

# %% tags=["nbval-ignore-output"]
with tempfile.TemporaryDirectory() as folder:
    path = Path(folder, "string.npz")
    draft.save(path)
    loaded = Solution.load(path)

solution = solve(string, start=loaded, progress=False)
solution

# %% [markdown]
# The warnings are gone, and the answer is made of something else. The network was only the first guess
# of {doc}`a spectral solver <../docs/spectral>`, which on a linear problem like this needs none. The digits
# are that solver's: `solution.stages` lists what ran, and {doc}`trust` tests the estimate.
# `plot` draws the field and the whole history, the first ten iterations included.

# %% tags=["nbval-ignore-output"] mystnb={"figure": {"caption": "The string swings into its first shape, upside down and mirrored. Beside it, the loss: the network's iterations, and then the steep fall of the spectral solver.", "name": "first-problem-plot"}}
solution.plot()
plt.show()

# %% [markdown]
# `predict` evaluates the field or a derivative anywhere in the box. Its coordinates broadcast as
# NumPy's arrays do. This is the velocity at three places, as the string's middle passes through
# rest:

# %%
solution.predict("u_t", x=[0.25, 0.5, 0.75], t=0.5).round(3)

# %% [markdown]
# ## Check it
#
# D'Alembert's formula splits the initial shape into two waves that travel in opposite directions:
#
# $$
# u(x, t) = \tfrac12 f(x - ct) + \tfrac12 f(x + ct) .
# $$ (first-problem-dalembert)
#
# It meets the conditions at the ends because $f$ is odd about both. The solver never saw it.

# %%
x, t = np.meshgrid(np.linspace(0, 1, 201), np.linspace(0, 1, 201))
exact = (shape(torch.tensor(x - t)) + shape(torch.tensor(x + t))).numpy() / 2


def relative_error(candidate):
    return np.linalg.norm(candidate.predict("u", x=x, t=t) - exact) / np.linalg.norm(exact)


# %% tags=["hide-input", "nbval-ignore-output"] mystnb={"figure": {"caption": "The string at five times (lines: the solution; dots: d'Alembert's formula), and the error over the whole box.", "name": "first-problem-check"}}
figure, (left, right) = plt.subplots(1, 2, figsize=(7.4, 3.2))
found = solution.predict("u", x=x, t=t)
for row in range(0, 201, 50):
    (line,) = left.plot(x[row], found[row], label=f"{t[row, 0]:g}")
    left.plot(x[row, ::20], exact[row, ::20], "o", color=line.get_color(), markersize=3)
left.set(xlabel="$x$", ylabel="$u$")
left.legend(title="$t$", loc="center left", bbox_to_anchor=(0.98, 0.5), handlelength=1)
largest = np.abs(found - exact).max()
image = right.pcolormesh(x, t, found - exact, cmap="RdBu_r", vmin=-largest, vmax=largest)
figure.colorbar(image, label="error")
right.set(xlabel="$x$", ylabel="$t$")
plt.show()

# %% tags=["remove-cell", "nbval-ignore-output"]
glue("first-problem-error", float(relative_error(solution)), display=False)
glue("first-problem-draft-error", float(relative_error(draft)), display=False)
glue("first-problem-estimate", solution.error_estimate["u"], display=False)
glue("first-problem-draft-estimate", draft.error_estimate["u"], display=False)

# %% [markdown]
# The relative $L_2$ error fell from {glue:text}`first-problem-draft-error:.1e` for the draft to
# {glue:text}`first-problem-error:.1e`. Without the formula, the reports had estimated
# {glue:text}`first-problem-draft-estimate:.1e` and {glue:text}`first-problem-estimate:.1e`.
#
# The next chapters ask {doc}`how far that estimate holds <trust>`, and add
# {ref}`a periodic coordinate <periodic>`, {ref}`a shock <shock>`,
# {ref}`several fields and unknown constants <epidemic>` and
# {ref}`noisy data <noisy-rod>`. {doc}`../docs/solver` lists every option.
#
# ## What this chapter showed

# %%
assert draft.warnings and not solution.warnings
assert np.array_equal(loaded.predict("u", x=x, t=t), draft.predict("u", x=x, t=t))
assert relative_error(solution) < 1e-8
assert 0.2 < draft.error_estimate["u"] / relative_error(draft) < 10
assert relative_error(solution) < 5 * solution.error_estimate["u"] + 1e-12
