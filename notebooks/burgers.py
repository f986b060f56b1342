# %% [markdown]
# # A shock: Burgers' equation
#
# **Do the defaults cope with a solution that is nearly discontinuous?** With more time, yes. For
# Burgers' equation with viscosity $0.01/\pi$, the short run on this page reaches a relative error
# of {glue:text}`burgers-short:.0e`. The same call, recorded for
# {glue:text}`burgers-seconds:.0f` seconds on one core, reaches {glue:text}`burgers-long:.0e`.

# %%
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import torch
from myst_nb import glue

from kp_pinns import Condition, Problem, SolutionWarning, solve
from kp_pinns.study.store import load_records
from kp_pinns.study.style import PALETTE, use_style

use_style()
# The summary below repeats its warnings, so they need not be printed twice.
warnings.simplefilter("ignore", SolutionWarning)

# %% [markdown]
# ## The problem
#
# This is the usual first test of a PINN {cite}`raissi2019physics`:
#
# $$
# u_t + u\,u_x = \nu\,u_{xx}, \qquad u(x, 0) = -\sin \pi x, \qquad u(\pm 1, t) = 0 .
# $$ (burgers-equation)
#
# Here $\nu$ is the viscosity, not the kernel's smoothness. The two halves of the wave run into each
# other, and from about $t = 1/\pi$ only the viscosity keeps them from forming a jump at $x = 0$.

# %%
NU = 0.01 / np.pi

burgers = Problem(
    domain={"x": (-1, 1), "t": (0, 1)},
    equation=lambda u, u_t, u_x, u_xx, nu: u_t + u * u_x - nu * u_xx,
    conditions=[
        Condition(lambda u, x: u + torch.sin(torch.pi * x), t=0),
        Condition(lambda u: u, x=-1),
        Condition(lambda u: u, x=1),
    ],
    parameters={"nu": NU},
)

# %% [markdown]
# ## An independent reference
#
# The Cole–Hopf substitution $u = -2\nu\,\varphi_x/\varphi$ turns {eq}`burgers-equation` into the
# heat equation for $\varphi$. Solving that with the heat kernel gives a weighted mean of the
# initial values:
#
# $$
# u(x, t) = -\frac{\int w \sin \pi y \,dz}{\int w \,dz}, \qquad
# w = \exp\Bigl(-z^2 - \frac{\cos \pi y}{2\pi\nu}\Bigr),
# $$ (burgers-cole-hopf)
#
# with $y = x - \sqrt{4\nu t}\,z$. The integrands are smooth and decay fast, so a plain sum over
# evenly spaced $z$ converges exponentially.


# %%
def cole_hopf(x, t, nodes=161):
    z = np.linspace(-12, 12, nodes)
    y = x[..., None] - np.sqrt(4 * NU * t)[..., None] * z
    w = np.exp(-(z**2) - np.cos(np.pi * y) / (2 * np.pi * NU))
    return -(w * np.sin(np.pi * y)).sum(-1) / w.sum(-1)


x, t = np.meshgrid(np.linspace(-1, 1, 1001), np.linspace(0, 1, 21))  # fine enough for the shock
reference = cole_hopf(x, t)
reference_error = np.abs(cole_hopf(x, t, nodes=320) - reference).max()


def relative_error(candidate):
    difference = candidate.predict("u", x=x, t=t) - reference
    return float(np.linalg.norm(difference) / np.linalg.norm(reference))


# %% [markdown]
# ## A short run
#
# A `callback` sees the network after each iteration. Ours notes the error for the figure below,
# and has no effect on training.

# %% tags=["nbval-ignore-output"]
errors = {}


def watch(snapshot):
    if snapshot.iteration % 10 == 0:
        errors[snapshot.iteration] = relative_error(snapshot)


short = solve(burgers, max_iterations=320, callback=watch, progress=False)
short

# %% tags=["hide-input", "nbval-ignore-output"] mystnb={"figure": {"caption": "The short run's field, and its loss and true error along training. The loss jumps whenever the solver lengthens the time window or refines the grid.", "name": "burgers-short-run"}}
figure, (left, right) = plt.subplots(1, 2, figsize=(7.4, 3.1))
times = np.linspace(0, 1, 101)
field = short.predict("u", x=x[:1], t=times[:, None])
figure.colorbar(
    left.pcolormesh(x[0], times, field, cmap="RdBu_r", vmin=-1, vmax=1), ticks=[-1, 0, 1]
)
left.set(xlabel="$x$", ylabel="$t$", title="$u$")
right.semilogy("iteration", "loss", data=short.history, color=PALETTE[6], linewidth=0.8)
right.semilogy(list(errors), list(errors.values()), label="error")
right.set(xlabel="iteration", ylabel="loss, relative error")
right.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
plt.show()

# %% [markdown]
# The history is not the steady fall of {doc}`first_problem`, because the solver changes its plan.
#
# 1. It tries the whole box at once, and gets nowhere: its first grid cannot see a shock.
# 2. It starts again on a short window of time, which it lengthens step by step. Meanwhile the
#    error over the whole box stays large, since the later times are not trained yet.
# 3. Wherever the residual is larger between the grid's lines than on them, it adds lines. The
#    kernel norm takes any spacing, so they can crowd into the shock.
#
# ## The long runs
#
# These were recorded with the same statement and defaults, and a larger budget. We load their
# weights and measure the errors again here.

# %% tags=["nbval-ignore-output"]
records = [r for r in load_records("beyond", "burgers") if r.run.method.name == "kp"]
long_runs = [record.solution(burgers) for record in records]

table = pd.DataFrame(
    {
        "seed": [record.run.seed for record in records],
        "iterations": [record.iterations for record in records],
        "CPU seconds": [round(record.cpu_seconds) for record in records],
        "relative error": [relative_error(run) for run in long_runs],
    }
).set_index("seed")
table.assign(**{"relative error": table["relative error"].map("{:.1e}".format)})

# %% tags=["hide-input", "nbval-ignore-output"] mystnb={"figure": {"caption": "At time 0.5. Left: the shock, on a fortieth of the box, from the first long run (line) and from Cole and Hopf's formula (dots). Right: the error across the whole box.", "name": "burgers-shock"}}
_, (left, right) = plt.subplots(1, 2, figsize=(7.4, 3.1))
near, half = np.linspace(-0.025, 0.025, 201), np.array(0.5)
left.plot(near, long_runs[0].predict("u", x=near, t=half))
left.plot(near[::10], cole_hopf(near[::10], half), "o", color=PALETTE[6])
left.set(xlabel="$x$", ylabel="$u$")
for run, label, colour in [(short, "short", PALETTE[1]), (long_runs[0], "long", PALETTE[0])]:
    difference = np.abs(run.predict("u", x=x[10], t=half) - reference[10])
    right.semilogy(x[10], difference, color=colour, linewidth=1, label=label)
right.set(xlabel="$x$", ylabel="absolute error")
right.legend(loc="upper right")
plt.show()

# %% tags=["remove-cell", "nbval-ignore-output"]
glue("burgers-short", relative_error(short), display=False)
glue("burgers-long", float(table["relative error"].median()), display=False)
glue("burgers-seconds", float(table["CPU seconds"].median()), display=False)
glue("burgers-reference", float(reference_error), display=False)
glue("burgers-slope", float(long_runs[0].predict("u_x", x=0, t=0.5)), display=False)
glue("burgers-hardware", records[0].hardware, display=False)

# %% [markdown]
# The network follows a slope of {glue:text}`burgers-slope:.0f` at the centre. The error that is
# left is largest in the shock, where a tiny shift in $x$ is a large change in $u$. It is the
# network's: doubling the reference's nodes changes that by {glue:text}`burgers-reference:.0e`.
#
# The figures in the opening are the table's medians, from {glue:text}`burgers-hardware`.
# `kp-pinns run burgers --profile beyond` trains any of these runs that has no record.
#
# ## What this chapter showed

# %%
assert reference_error < 1e-10
assert relative_error(short) < 5e-2
assert table["relative error"].median() < 1e-4 and table["CPU seconds"].max() <= 300
assert table["relative error"].median() < relative_error(short)
