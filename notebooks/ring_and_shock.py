# %% [markdown]
# # A ring and a shock
#
# **Does the same call solve nonlinear equations?** Yes. We solve one {ref}`on a ring <periodic>` and
# one {ref}`that forms a shock <shock>`, and check each against an independent reference. In both,
# the last digits come from the solver's polynomials, and not from its network.

# %% tags=["hide-input"]
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import torch
from myst_nb import glue
from scipy.integrate import solve_ivp

from kp_pinns import Condition, Periodic, Problem, SolutionWarning, solve
from kp_pinns.study.store import load_records
from kp_pinns.study.style import PALETTE, use_style

use_style()
# Each summary below repeats its warnings, so they need not be printed twice.
warnings.simplefilter("ignore", SolutionWarning)

# %% [markdown]
# (periodic)=
# ## A ring: Fisher's equation
#
# **How do you solve an equation on a ring?** Put `Periodic("x")` among its conditions. For a
# nonlinear equation with no known solution, the result agrees with a Fourier spectral method to
# {glue:text}`periodic-error:.0e`. We then leave the condition out, and get small residuals with a
# wrong answer.
#
# ### The problem
#
# Algae drift round a circular channel at speed $c$, spread with diffusivity $D$, and grow until
# their density $u$ reaches 1. This is Fisher's equation with a current:
#
# $$
# u_t + c\,u_x = D\,u_{xx} + u\,(1 - u), \qquad u(x, 0) = 0.3 + 0.2 \sin x ,
# $$ (periodic-fisher)
#
# where $x = 0$ and $x = 2\pi$ are the same place.

# %%
channel = Problem(
    domain={"x": (0, 2 * np.pi), "t": (0, 2)},
    equation=lambda u, u_t, u_x, u_xx, c, D: u_t + c * u_x - D * u_xx - u * (1 - u),
    conditions=[
        Condition(lambda u, x: u - 0.3 - 0.2 * torch.sin(x), t=0),
        Periodic("x"),
    ],
    parameters={"c": 1, "D": 0.2},
)

# %% tags=["nbval-ignore-output"]
solution = solve(channel, progress=False)
solution

# %% [markdown]
# The term *periodic in x* is the mismatch between the two ends. The equation is of the second
# order in $x$, so {class}`~kp_pinns.Periodic` ties both $u$ and $u_x$. For an equation with
# $u_{xxx}$ it would tie $u_{xx}$ too. As in {doc}`first_problem`, the last digits come from the
# spectral solver's polynomials.
#
# ### An independent reference
#
# A Fourier series is periodic by construction, and its derivatives are products with $ik$. That
# turns {eq}`periodic-fisher` into ordinary differential equations for the values at $n$ points.

# %%
times = np.linspace(0, 2, 81)


def spectral(n):
    """Return the solution at n points of the ring and all `times`, with shape (times, n)."""
    k = np.arange(n // 2 + 1)

    def rate(t, u):
        return np.fft.irfft((-1j * k - 0.2 * k**2) * np.fft.rfft(u)) + u * (1 - u)

    start = 0.3 + 0.2 * np.sin(2 * np.pi * np.arange(n) / n)
    return solve_ivp(rate, (0, 2), start, "DOP853", times, max_step=0.005, rtol=1e-12).y.T


x, t = np.meshgrid(2 * np.pi * np.arange(128) / 128, times)
reference = spectral(128)
reference_error = np.abs(spectral(64) - reference[:, ::2]).max()


def relative_error(candidate):
    return np.linalg.norm(candidate.predict("u", x=x, t=t) - reference) / np.linalg.norm(reference)


# %% tags=["hide-input", "nbval-ignore-output"] mystnb={"figure": {"caption": "The density, and its difference from the spectral solution. The thin patch leaves on the right and comes back on the left.", "name": "periodic-field"}}
figure, panels = plt.subplots(1, 2, figsize=(7.4, 3), sharey=True)
found = solution.predict("u", x=x, t=t)
largest = np.abs(found - reference).max()
figure.colorbar(panels[0].pcolormesh(x, t, found), label="$u$")
image = panels[1].pcolormesh(x, t, found - reference, cmap="RdBu_r", vmin=-largest, vmax=largest)
figure.colorbar(image, label="error")
panels[0].set(xlabel="$x$", ylabel="$t$")
panels[1].set(xlabel="$x$")
plt.show()

# %% [markdown]
# The relative $L_2$ difference is {glue:text}`periodic-error:.1e`, and the report had estimated an
# error of {glue:text}`periodic-estimate:.1e`. Halving the reference's number of points changes it
# by {glue:text}`periodic-reference-error:.0e`.
#
# ### Leave the ends open
#
# Suppose that we forget the periodic condition.

# %% tags=["nbval-ignore-output"]
cut = Problem(channel.domain, channel.equation, channel.conditions[:1], channel.parameters)
careless = solve(cut, max_iterations=40, progress=False)
careless

# %% tags=["hide-input", "nbval-ignore-output"] mystnb={"figure": {"caption": "The density at the final time. Without the periodic condition, nothing says what the current brings in from the left.", "name": "periodic-open"}}
_, panel = plt.subplots(figsize=(6.4, 3))
panel.plot(x[-1], found[-1], label="periodic")
panel.plot(x[-1], careless.predict("u", x=x[-1], t=2), "--", label="open ends")
panel.plot(x[-1, ::6], reference[-1, ::6], "o", color=PALETTE[6], label="spectral")
panel.set(xlabel="$x$", ylabel="$u$ at $t = 2$")
panel.legend()
plt.show()

# %% tags=["remove-cell", "nbval-ignore-output"]
glue("periodic-error", float(relative_error(solution)), display=False)
glue("periodic-estimate", solution.error_estimate["u"], display=False)
glue("periodic-reference-error", float(reference_error), display=False)
glue("periodic-open-error", float(relative_error(careless)), display=False)
glue("periodic-open-residual", float(careless.residuals["unseen"].max()), display=False)

# %% [markdown]
# No residual is above {glue:text}`periodic-open-residual:.0e`, yet the error is
# {glue:text}`periodic-open-error:.0e`. A classical scheme would not run without boundary
# conditions. A network runs happily, and settles on one of the many functions that meet what is
# left. **Small residuals show that you have a solution, not that it is the only one.** The warning
# comes from counting the conditions against the equation's order. That catches a forgotten
# condition, but not one of the wrong kind or on the wrong face. With no one solution to
# aim at, there is no spectral solve and no estimate of the error.
#
# ### What this showed
#
# With `Periodic`, the two ends agree and the solution matches the spectral one. Without it, the
# residuals stay small, the answer is wrong, and the solver warns that it is not unique.

# %% tags=["hide-input"]
assert reference_error < 1e-9
assert relative_error(solution) < 1e-8 and not solution.warnings
for name in ("u", "u_x"):
    left, right = solution.predict(name, x=[[0], [2 * np.pi]], t=times)
    assert np.abs(left - right).max() < 1e-5
assert careless.residuals["unseen"].max() < 1e-3
assert any("not unique" in warning for warning in careless.warnings)
assert relative_error(careless) > 100 * relative_error(solution)

# %% [markdown]
# (shock)=
# ## A shock: Burgers' equation
#
# **Do the defaults cope with a solution that is nearly discontinuous?** Yes. For Burgers' equation
# with viscosity $0.01/\pi$, a run of some seconds reaches a relative error of
# {glue:text}`burgers-error:.0e`. That is the work of the spectral solver. A network alone,
# recorded for {glue:text}`burgers-seconds:.0f` seconds on one core, reaches
# {glue:text}`burgers-long:.0e`.
#
# ### The problem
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
# ### An independent reference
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
# ### Solve it
#
# A `tolerance` keeps the run short.

# %% tags=["nbval-ignore-output"]
solution = solve(burgers, tolerance=1e-7, progress=False)
solution

# %% tags=["hide-input", "nbval-ignore-output"] mystnb={"figure": {"caption": "The field, and its profile at four times.", "name": "burgers-field"}}
figure, (left, right) = plt.subplots(1, 2, figsize=(7.4, 3.1))
times = np.linspace(0, 1, 101)
field = solution.predict("u", x=x[:1], t=times[:, None])
figure.colorbar(
    left.pcolormesh(x[0], times, field, cmap="RdBu_r", vmin=-1, vmax=1), ticks=[-1, 0, 1]
)
left.set(xlabel="$x$", ylabel="$t$", title="$u$")
for row in (0, 25, 50, 100):
    right.plot(x[0], field[row], label=f"{times[row]:g}")
right.set(xlabel="$x$", ylabel="$u$")
right.legend(title="$t$", handlelength=1)
plt.show()

# %% [markdown]
# The summary's second line tells how the shock was caught. No network was
# trained. The polynomials advance in steps of time, and in each they split the
# cells whose highest degrees have not died away. So the cells crowd into the shock as it forms.
#
# ### A network alone
#
# How far does a PINN get without that solver? These runs of the {doc}`long runs' study <beyond>`
# trained a network by Gauss–Newton on the KP norm, and refined its grid where the residual called
# for it. We load their weights and measure the errors again here.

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

# %% tags=["hide-input", "nbval-ignore-output"] mystnb={"figure": {"caption": "At time 0.5. Left: the shock, on a fortieth of the box, from the solution (line) and from Cole and Hopf's formula (dots). Right: the error across the whole box.", "name": "burgers-shock"}}
_, (left, right) = plt.subplots(1, 2, figsize=(7.4, 3.1))
near, half = np.linspace(-0.025, 0.025, 201), np.array(0.5)
left.plot(near, solution.predict("u", x=near, t=half))
left.plot(near[::10], cole_hopf(near[::10], half), "o", color=PALETTE[6])
left.set(xlabel="$x$", ylabel="$u$")
for run, label, colour in [(long_runs[0], "network", PALETTE[1]), (solution, "solve", PALETTE[0])]:
    difference = np.abs(run.predict("u", x=x[10], t=half) - reference[10])
    right.semilogy(x[10], difference, color=colour, linewidth=1, label=label)
right.set(xlabel="$x$", ylabel="absolute error")
right.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
plt.show()

# %% tags=["remove-cell", "nbval-ignore-output"]
glue("burgers-error", relative_error(solution), display=False)
glue("burgers-long", float(table["relative error"].median()), display=False)
glue("burgers-seconds", float(table["CPU seconds"].median()), display=False)
glue("burgers-reference", float(reference_error), display=False)
glue("burgers-slope", float(solution.predict("u_x", x=0, t=0.5)), display=False)
glue("burgers-hardware", records[0].hardware, display=False)

# %% [markdown]
# The slope at the centre is {glue:text}`burgers-slope:.0f`. The network's error is largest in the
# shock, where a tiny shift in $x$ is a large change in $u$. Neither error is the reference's:
# doubling its nodes changes it by {glue:text}`burgers-reference:.0e`.
#
# The network's figures in the opening are the table's medians, from {glue:text}`burgers-hardware`.
# `kp-pinns run burgers --profile beyond` trains any of these runs that has no record.
#
# ### What this showed
#
# The solver meets its tolerance across the shock, with no warning. A network alone, given minutes, is
# less accurate.

# %% tags=["hide-input"]
assert reference_error < 1e-10
assert relative_error(solution) < 2e-7 and not solution.warnings
assert table["relative error"].median() < 1e-4 and table["CPU seconds"].max() <= 300
assert table["relative error"].median() > relative_error(solution)
