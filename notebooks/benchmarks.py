# %% [markdown]
# # Benchmarks
#
# **Is this code faster than what you would use instead, and is it right?** We set targets, and
# measured. The table gives every result beside its target, and the list after it says where a peer
# wins. This page reads a recorded file and times nothing itself.
# {doc}`make bench <../docs/benchmarking>` measures the file again on your machine.

# %% tags=["hide-input", "nbval-ignore-output"]
import json

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from IPython.display import Markdown
from myst_nb import glue

from kp_pinns.study.display import Tables
from kp_pinns.study.locations import results_dir
from kp_pinns.study.style import METHOD_COLOURS, PALETTE, use_style
from kp_pinns.study.timing import load_table6

use_style()
record = json.loads((results_dir() / "benchmarks.json").read_bytes())
assert record["format_version"] == 1
found = {name: measurement["values"] for name, measurement in record["measurements"].items()}
summary = pd.DataFrame(record["summary"])
NAMES = {0.5: "1/2", 1.5: "3/2", 2.5: "5/2"}
KP, DENSE, PEER = METHOD_COLOURS["kp"], METHOD_COLOURS["rkhs"], PALETTE[6]


def plain(rows, wrap=False):
    return Tables("", {"": pd.DataFrame(rows)}, wrap=wrap)


def show(rows):
    columns = {"work": "Work", "measure": "Measure", "shown": "Result", "target": "Target"}
    table = rows[list(columns)].rename(columns=columns)
    table["Met"] = rows.met.map({True: "yes", False: "no"}).fillna("undecided")
    return plain(
        table.replace({"Result": {" ": "\xa0"}, "Target": {" ": "\xa0"}}, regex=True), wrap=True
    )


targets = summary[summary.target != ""]
# Each family of kernels is shown by its worst case.
family = targets.work.str.replace(r"(10⁶|2000, ν = .\.5|hood, ν = .\.5), .*", r"\1", regex=True)
badness = targets.value.where(targets.target.str.contains("[≤<]"), -targets.value)
worst = badness.groupby([family, targets.measure], sort=False).idxmax()
show(targets.assign(work=family).loc[worst])

# %% [markdown]
# A row for a norm shows the worst of its cases: with and without a nugget, at each size, and for each
# $\nu$ where none is named. A result marked ">" is a lower bound, from a peer that did not reach the goal in its time.
#
# ## Where a peer wins

# %% tags=["hide-input", "nbval-ignore-output"]
lines = []
peers = summary[~summary.work.str.startswith("Two threads")]
for row in peers[peers.measure.str.startswith("speed-up")].itertuples():
    if 0 < row.value < 1 and not row.shown.startswith(">"):
        peer = row.measure.removeprefix("speed-up over ")
        lines.append(f"- {row.work}: {peer} takes {row.value:.0%} of our time.")
table6 = load_table6()
for row in table6[table6.dense_axes < table6.kp].itertuples():
    lines.append(
        f"- On a {row.size} grid, dense factors of each axis take "
        f"{row.dense_axes / row.kp:.0%} of the packets' time for set-up and one application."
    )
for way, how in (("loose", "just accurate enough"), ("same", "as accurate as we are")):
    shares = [
        fit[way]["seconds"] / fit["ours"]
        for each in found["fits"].values()
        for fit in each.values()
    ]
    lines.append(
        f"- {len(shares)} fits of ordinary equations: SciPy, {how}, takes {min(shares):.0%} to "
        f"{max(shares):.0%} of our time, and {np.median(shares):.0%} in the median."
    )
Markdown("\n".join(lines) or "No peer was faster in these measurements.")

# %% [markdown]
# Dense algebra is at its best on short axes, as {doc}`inverse_timing` shows. The peers also do things
# that this code does not. celerite2 {cite}`foremanmackey2017fast` offers sums of kernels, and
# derivatives by the kernel's parameters. DeepXDE {cite}`lu2021deepxde` handles
# several backends and GPUs, and networks far too large for Gauss–Newton.
# Neither is a classical solver, which for a linear forward problem on a square should beat any PINN.
#
# ## How we measured
#
# Everything but the test of a second core runs on one thread, and everything but `KernelLoss` in
# float64. The clock is the process's CPU time, because the machine
# was shared with other work. Before two ways are timed, they must give the same answer, to $10^{-8}$ or
# better, unless their section says otherwise. They then take turns, and the fastest turn of each counts. Other programs still compete for the
# caches, so read a ratio as good to perhaps twenty per cent. The training runs are too long to
# take turns, and the two sides were run at different times. The speed of a busy machine can drift by a factor of two
# in that time, and so can their ratios.

# %% tags=["hide-input", "nbval-ignore-output"]
machines = [measurement["machine"] for measurement in record["measurements"].values()]
print("Hardware:", "; ".join(sorted({machine["hardware"] for machine in machines})))
for name, version in sorted({pair for m in machines for pair in m["versions"].items()}):
    print(f"  {name} {version}")

# %% [markdown]
# (benchmarks-loss)=
# ## `KernelLoss` in a PINN
#
# The PINN is that of {doc}`existing_pinn`: three layers of 32 in float32, 1024 points and two faces,
# under Adam. The two losses take turns of ten steps, and the times include drawing points and setting
# up their norm. Each figure is the median over forty stretches of 100 steps.

# %% tags=["hide-input", "nbval-ignore-output"]
SAMPLINGS = {
    "fixed": "Scattered, fixed",
    "scattered": "Scattered, new every 100 steps",
    "grid": "A new random grid at every step",
}
plain(
    {
        "Points": SAMPLINGS[name],
        "Mean square (ms)": f"{1000 * step['l2']:.2f}",
        "KernelLoss (ms)": f"{1000 * step['kp']:.2f}",
        "Ratio": f"{step['ratio']:.2f}",
    }
    for name, step in found["loss_steps"].items()
)

# %% tags=["remove-cell", "nbval-ignore-output"]
million = found["loss_set_up"]["cases"][-1]
assert million["n"] == 10**6
glue("benchmarks-million-seconds", million["seconds"], display=False)
glue("benchmarks-million-gigabytes", million["bytes"] / 1e9, display=False)

# %% [markdown]
# A larger network makes the ratio smaller. Setting up a million scattered points in a square takes
# {glue:text}`benchmarks-million-seconds:.0f` seconds and
# {glue:text}`benchmarks-million-gigabytes:.1f` GB, once.
#
# On scattered points the norm is an approximation. Here is its value over the dense one, at the defaults,
# on random points in a unit box. The residuals are $\sin(3x_1 + 2x_2)$, $\sin 20 x_1$,
# $\sin 20 \sum_i x_i$ and white noise.

# %% tags=["hide-input", "nbval-ignore-output"]
plain(
    {"Points": f"{case['n']:,} in {case['coordinates']}-D"}
    | {name.capitalize(): f"{factor:.2f}" for name, factor in case["factors"].items()}
    for case in found["loss_closeness"]["cases"]
)

# %% [markdown]
# We aimed at a factor of two in two and three coordinates. It is missed by the oblique ripple on
# 10,000 points in three, for which the sparse norm charges too little. In a hundred coordinates the
# two agree only because both are the mean square.
#
# ## The norm
#
# The work is set-up plus one norm, from the bare points. The dense side builds $K$, factorises it, and
# makes one triangular solve.

# %% tags=["hide-input", "nbval-ignore-output"] mystnb={"figure": {"caption": "Time and memory of set-up and one norm. Solid lines have no nugget, and dashed lines one of 0.01. The dense side is shown at ν = 1/2, without a nugget.", "name": "benchmarks-scaling"}}
figure, (left, right) = plt.subplots(1, 2, figsize=(7, 3.8))
colours = dict(zip(NAMES, (KP, PALETTE[5], PALETTE[4]), strict=True))
sizes = found["scaling"]["sizes"]
for case in found["scaling"]["cases"]:
    style = {"color": colours[case["nu"]], "linestyle": "--" if case["nugget"] else "-"}
    label = None if case["nugget"] else f"ν = {NAMES[case['nu']]}"
    left.loglog(sizes, case["seconds"], marker=".", label=label, **style)
    right.loglog(sizes, np.array(case["bytes"]) / 1e6, marker=".", **style)
left.loglog(
    found["dense"]["n"], found["dense"]["cases"][0]["dense"], "^", color=DENSE, label="dense"
)
left.set(xlabel="number of points", ylabel="CPU seconds")
right.set(xlabel="number of points", ylabel="peak memory of arrays (MB)")
figure.legend(loc="outside upper center", ncols=4, columnspacing=1, handlelength=1.2)
plt.show()

# %% [markdown]
# A slope of one means linear cost. Time can grow somewhat faster than $n$ where the arrays outgrow the
# processor's caches. The memory of the $200 \times 200 \times 100$ grid in the table is that of the whole
# process, with Python and PyTorch in it, for the worst of the six kernels.
#
# ### Against celerite2
#
# Both sides compute a Gaussian log-likelihood: set-up, one norm and the log-determinant. celerite2's
# kernel is exact for $\nu = 1/2$. For $\nu = 3/2$ it has an approximation, which loses digits on long
# axes, so there we ask for agreement to $10^{-6}$ only. The last column is the larger of the relative
# differences in the norm and in the rest of the likelihood. The spacing is in length scales.

# %% tags=["hide-input", "nbval-ignore-output"]
likelihoods = found["celerite2"]["cases"]
plain(
    {
        "ν": NAMES[case["nu"]],
        "Nugget": f"{case['nugget']:g}",
        "Points": f"{case['n']:,}",
        "Spacing": f"{case['spacing']:g}",
        "Ours (ms)": f"{1000 * case['kp']:.3g}",
        "celerite2 (ms)": f"{1000 * case['celerite2']:.3g}",
        "Speed-up": f"{case['celerite2'] / case['kp']:.2f}",
        "Difference": f"{case['difference']:.0e}",
    }
    for case in likelihoods
)

# %% [markdown]
# With a nugget the two are close, and their order may change from one machine to the next. The last two
# rows show the price of close points. In the first, our integrals need a series. In the second, the banded
# factor would lose digits, so `kp_core` takes the Kalman filter of {doc}`floating_point`, which is slow
# in NumPy. One nearly repeated pair of points has the same effect.
#
# ## One loss and its gradient
#
# This is the work of one training step at the paper's sizes, with its network of six layers of 20
# units. The peer is a PINN as people write one in PyTorch, with nested calls of `autograd.grad`, and the
# same KP loss. Our solver pushes Taylor coefficients through the network in one pass, in compiled code
# or in plain PyTorch.
#
# The last bar is a floor, and not a program. We count the operations in the matrix products of the Taylor
# pass, forward and backward, and divide by this processor's rate on a product of two large matrices.

# %% tags=["hide-input", "nbval-ignore-output"] mystnb={"figure": {"caption": "The time of one loss and its gradient.", "name": "benchmarks-step"}}
BARS = {
    "nested": ("nested autograd", PEER),
    "plain": ("Taylor, PyTorch", PALETTE[5]),
    "compiled": ("Taylor, compiled", KP),
    "limit": ("matrix products' limit", "#BBBBBB"),
}
STEPS = {"helmholtz": "Helmholtz, 100 × 100", "navier_stokes": "Navier–Stokes, 30 × 20 × 10"}
_, panels = plt.subplots(2, 1, figsize=(6.4, 4.2))
for axes, (name, title) in zip(panels, STEPS.items(), strict=True):
    labels, shades = zip(*BARS.values(), strict=True)
    bars = axes.barh(labels, [1000 * found[name]["seconds"][way] for way in BARS], color=shades)
    axes.bar_label(bars, fmt="%.1f", padding=3)
    axes.set(title=title, xlabel="CPU milliseconds", xmargin=0.15)
    axes.invert_yaxis()
plt.show()

# %% tags=["remove-cell", "nbval-ignore-output"]
for name in STEPS:
    seconds, pair = found[name]["seconds"], found[name]["side_by_side"]
    glue(f"benchmarks-{name}-limit", seconds["compiled"] / seconds["limit"], display=False)
    glue(f"benchmarks-{name}-l2", pair["kp"] / pair["l2"], display=False)
for side in ("torch", "ours"):
    glue(f"benchmarks-lbfgs-{side}", 1000 * found["lbfgs"][side], display=False)

# %% [markdown]
# The compiled step takes {glue:text}`benchmarks-helmholtz-limit:.1f` times the floor for Helmholtz, and
# {glue:text}`benchmarks-navier_stokes-limit:.1f` times for Navier–Stokes. The rest goes to tanh, the
# product rule, the residual and the norm. The step with the KP loss takes
# {glue:text}`benchmarks-helmholtz-l2:.2f` and {glue:text}`benchmarks-navier_stokes-l2:.2f` times as long as
# with the $L_2$ loss.
#
# ## The optimisers' own work
#
# With a history of 100, PyTorch's L-BFGS makes hundreds of small calls in each iteration. On a loss that
# costs almost nothing, an iteration takes {glue:text}`benchmarks-lbfgs-torch:.2f` ms. Ours takes the same
# steps through a few matrix products, in {glue:text}`benchmarks-lbfgs-ours:.2f` ms.
#
# Gauss–Newton holds a Jacobian, with a row for each point. If that would pass its memory limit,
# `solve` changes to L-BFGS and warns. Here is Helmholtz on the default grid, and on ten times as many points.

# %% tags=["hide-input", "nbval-ignore-output"]
plain(
    {
        "Points": case["points"],
        "Optimiser": "L-BFGS" if case["changed_to_lbfgs"] else "Gauss–Newton",
        "An iteration": f"{1000 * case['seconds']:.0f} ms",
        "Peak memory of the process": f"{case['peak_bytes'] / 1e9:.2f} GB",
    }
    for case in found["gauss_newton"]["cases"]
)

# %% [markdown]
# ## Time to an error of 10⁻³
#
# Our side is `solve(problem)` with its defaults, from three seeds, of which the median counts. It may
# reach the goal with its network, or with the spectral solver that follows. DeepXDE
# runs on PyTorch from one seed, with Adam and then L-BFGS, and 400 points for the residual. It gets two
# recipes, and the faster one counts.
#
# - *Demo* follows its own examples. For Helmholtz that is three layers of 150 sine units and 5000 Adam
#   steps. For LQG it is the Burgers example's three layers of 20 tanh units and 15,000 Adam steps.
# - *Short Adam* uses the small network, and changes to L-BFGS after 1000 steps. It runs first, and if it
#   arrives, the other is stopped at the same time.
#
# As in its Helmholtz example, DeepXDE's forward network meets the boundary values by construction, and
# observations have the weight 100. Both sides get the same observations and the same first guess. The
# clock includes set-up. It excludes imports, loading or compiling our kernels, and measuring the error,
# which is the field's relative $L_2$ error on a sub-grid of the paper's test grid.

# %% tags=["hide-input", "nbval-ignore-output"] mystnb={"figure": {"caption": "The least error so far against CPU time. The dotted line is the goal.", "name": "benchmarks-race"}}
figure, panels = plt.subplots(3, 1, figsize=(6.4, 6.4), sharex=True)
for axes, problem in zip(panels, found["solve"], strict=True):
    for number, run in enumerate(found["solve"][problem].values()):
        label = None if number else "solve"
        axes.loglog(run["curve"]["seconds"], run["curve"]["error"], color=KP, label=label)
    for (recipe, run), style in zip(found["deepxde"][problem].items(), ("-", "--"), strict=True):
        curve, label = run["curve"], f"DeepXDE, {recipe}"
        axes.loglog(curve["seconds"], curve["error"], style, color=PEER, label=label)
    axes.axhline(1e-3, color="black", linestyle=":", linewidth=1)
    axes.set(title=problem, ylabel="relative error", ylim=(3e-4, 3))
axes.set(xlabel="CPU seconds", xlim=(0.02, None))
figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=3)
plt.show()

# %% tags=["hide-input", "nbval-ignore-output"]
plain(
    {
        "Problem": problem,
        "Run": f"{title}, {label}",
        "CPU seconds": f"{run['seconds']:.3g}" + ("" if run["reached"] else ", stopped"),
        "Error": f"{run['error']:.1e}",
        "Constant's error": "" if run["constant_error"] is None else f"{run['constant_error']:.1e}",
    }
    for problem in found["solve"]
    for side, title in (("solve", "solve"), ("deepxde", "DeepXDE"))
    for label, run in found[side][problem].items()
)

# %% [markdown]
# The goal concerns the field. In the inverse problems, the last column shows how good the constant
# was at that moment. The two sides differ in their optimiser, their derivatives and their networks as
# well as in the norm, so this race says little about the norm itself. {doc}`beyond` compares the norms
# under one optimiser. Our lead is smallest on the forward problem, where DeepXDE has no boundary term
# to train and we have four.
#
# ## The defaults on ten problems
#
# These are smooth, have one or two coordinates, and are stated in `benchmarks/defaults.py`. The
# inverse ones see exact data. Each cell gives the error and the time from seed 0, with nothing set,
# or with `max_seconds=40`, which aims at rounding. Release 0.1.0 had a network alone. What is gained
# since is the work of the spectral solver, and not of a better network or norm.
# {doc}`trust` has many harder problems.


# %% tags=["hide-input", "nbval-ignore-output"]
def outcome(error, run):
    return f"{error:.0e} in {run['seconds']:.2g} s"


release = found["release"]
plain(
    {
        "Problem": problem,
        "No budget": outcome(free["score"], free),
        "0.1.0": outcome((old := release["no budget"][problem])["error"], old),
        "40 s": outcome((new := found["defaults"][problem])["error"], new),
        "0.1.0, 40 s": outcome((old := release["40 s"][problem])["error"], old),
    }
    for problem, (free, *_) in found["trust"]["smooth"].items()
)

# %% [markdown]
# With no budget, `solve` stops once it estimates an error below $10^{-9}$. Those runs are timed
# in CPU seconds. The runs with 40 s are on the wall clock, and ours shared their core with other work.
#
# ## A second core
#
# `threads=2` shares out the large factorisations. The rest of a solve stays on one thread, so the gain
# is small, and nil on small cells. Two solves side by side use two cores better. These three
# {doc}`public problems <public>` were timed on the clock, once each, on an idle machine.

# %% tags=["hide-input", "nbval-ignore-output"]
plain(
    {
        "Problem": title,
        "Tolerance": f"{case['tolerance']:.0e}",
        "One thread (s)": f"{case['one']['seconds']:.1f}",
        "Two (s)": f"{case['two']['seconds']:.1f}",
        "Speed-up": f"{case['one']['seconds'] / case['two']['seconds']:.2f}",
    }
    for title, case in found["cores"].items()
)

# %% [markdown]
# ## Fits against SciPy
#
# Regressions of NIST and of the COPS test set, drugs given in doses, epidemics and a stiff signalling
# pathway, each stated as ordinary equations. The rival is `least_squares` around `solve_ivp`, with the
# fastest of RK45, DOP853 and LSODA. Both sides must come within a twentieth of a standard error of the
# exact least-squares fit, and within 2 % of its standard errors: {doc}`../docs/benchmarking` has the
# exceptions. *Loose* is the loosest tolerance at which SciPy does, and *same* the loosest at which it
# comes as near as we do. A star says that no tolerance takes it there, and gives its time to the best
# that it reaches. The readings are simulated, or the measured originals.


# %% tags=["hide-input", "nbval-ignore-output"]
def milliseconds(rival):
    return f"{1000 * rival['seconds']:.0f}" + ("" if rival.get("reached", True) else "*")


plain(
    {
        "Fit": name,
        "Readings": kind,
        "Ours (ms)": f"{1000 * fit['ours']:.0f}",
        "SciPy, loose": milliseconds(fit["loose"]),
        "SciPy, same": milliseconds(fit["same"]),
        "Ours over same": f"{fit['ours'] / fit['same']['seconds']:.1f}",
    }
    for kind, fits in found["fits"].items()
    for name, fit in fits.items()
)

# %% tags=["remove-cell", "nbval-ignore-output"]
races = [fit for fits in found["fits"].values() for fit in fits.values()]
slowdowns = [fit["ours"] / fit["same"]["seconds"] for fit in races]
glue("benchmarks-fits-median", float(np.median(slowdowns)), display=False)
glue("benchmarks-fits-worst", max(slowdowns), display=False)

verdicts = found["minima"]["counts"]
rough = [fit for fits in found["minima"]["fits"].values() for fit in fits]
astray = [fit for fit in rough if fit["astray"]]
glue("benchmarks-minima-fits", len(rough), display=False)
glue("benchmarks-minima-models", len(found["minima"]["fits"]), display=False)
glue("benchmarks-minima-below", verdicts["below"], display=False)
glue("benchmarks-minima-equal", verdicts["equal"], display=False)
glue("benchmarks-minima-warned", verdicts["above, with a warning"], display=False)
glue("benchmarks-minima-silent", verdicts["above, silently"], display=False)
glue("benchmarks-minima-astray", len(astray), display=False)
glue("benchmarks-minima-astray-warned", sum(bool(fit["warnings"]) for fit in astray), display=False)

# %% [markdown]
# At equal accuracy, we take {glue:text}`benchmarks-fits-median:.1f` times SciPy's CPU time in the
# median, and {glue:text}`benchmarks-fits-worst:.1f` times at worst. Ours includes reading the
# statement, a search for other minima, and a second solve for the estimate of the error.
#
# ### From rough guesses
#
# Does a fit end where SciPy's does? We fit {glue:text}`benchmarks-minima-models` models of growth,
# reactions, drugs, populations and mechanics, {glue:text}`benchmarks-minima-fits` times in all, each
# time to new readings and from guesses that are off by up to a factor of five. SciPy starts from the
# same guesses, and its integrator judges both ends. We end at its minimum
# {glue:text}`benchmarks-minima-equal` times, and below it {glue:text}`benchmarks-minima-below` times.
# We end above it {glue:text}`benchmarks-minima-warned` times with a warning, and
# {glue:text}`benchmarks-minima-silent` times without. The table has the models on which the two
# differ, or on which we went *astray*: to a worse fit than the true constants give.

# %% tags=["hide-input", "nbval-ignore-output"]
plain(
    {"Model": name}
    | {each.capitalize(): sum(fit["verdict"] == each for fit in fits) for each in verdicts}
    | {"Astray": sum(fit["astray"] for fit in fits)}
    for name, fits in found["minima"]["fits"].items()
    if any(fit["verdict"] != "equal" or fit["astray"] for fit in fits)
)

# %% [markdown]
# To match SciPy is not to find the best fit, as both searches are local. Of our fits,
# {glue:text}`benchmarks-minima-astray` went astray, and {glue:text}`benchmarks-minima-astray-warned`
# of those carry a warning.
#
# ## Intervals and bands
#
# Each row is the mean over noisy copies of one fit, with the defaults. The problems are in
# `benchmarks/problems/noisy.py`. An interval is the standard error times Student's 97.5 % point. For
# a function, the coverage is the share of its points inside the band. Chance alone moves a constant's
# coverage by about two points.

# %% tags=["hide-input", "nbval-ignore-output"]
plain(
    {
        "Fit": label,
        "Unknown": key.removeprefix("covered "),
        "Copies": means["copies"],
        "Coverage": f"{means[key]:.1%}",
        "Warned": f"{means['warned']:.1%}",
    }
    for name in ("intervals", "bands", "correlated")
    for label, means in found[name].items()
    for key in means
    if key.startswith("covered ")
)

# %% tags=["remove-cell", "nbval-ignore-output"]
for label, copies in found["functions"].items():
    glue(f"benchmarks-{label}", float(np.median([c["error"] for c in copies])), display=False)
worst_potential = max(copy["error"] for copy in found["functions"]["Potential"])
glue("benchmarks-potential-worst", worst_potential, display=False)
for case, size in zip(found["readings"]["cases"], ("few", "many"), strict=True):
    glue(f"benchmarks-readings-{size}", case["seconds"], display=False)

# %% [markdown]
# In $-u'' + q\,u = f$, with 50 readings of $u = \sin \pi x$ and noise of 0.001, an unknown $f$ comes
# out with a median error of {glue:text}`benchmarks-Source:.1%` on $[0.1, 0.9]$. The potential
# $q = x^2$ hardly moves $u$. Its median error is {glue:text}`benchmarks-Potential:.0%` and its worst
# {glue:text}`benchmarks-potential-worst:.0%`, inside a band that is as wide.
#
# With correlated noise, a fit to 10,000 readings takes {glue:text}`benchmarks-readings-few:.1f` CPU seconds, and
# one to 100,000 takes {glue:text}`benchmarks-readings-many:.0f`.
#
# ## What we showed
#
# These are checks of the record, and not of the machine that builds this page. The rivals agreed before they
# were timed, the cost is far from quadratic, no step is below its floor, and the defaults are accurate.

# %%
compared = [*found["dense"]["cases"], found["lbfgs"]]
assert all(case["difference"] <= (1e-8 if case["nu"] == 0.5 else 1e-6) for case in likelihoods)
assert all(case["difference"] <= 1e-8 for case in [*compared, *(found[name] for name in STEPS)])
assert summary[summary.work.str.contains("10⁵ to 10⁶")].value.max() < 40
assert all(found[name]["seconds"]["compiled"] > found[name]["seconds"]["limit"] for name in STEPS)
missed = [
    (case["coordinates"], case["n"], name)
    for case in found["loss_closeness"]["cases"]
    for name, factor in case["factors"].items()
    if not 1 / 2 <= factor <= 2
]
assert missed == [(3, 10_000, "oblique ripple")]
assert all(run["reached"] for runs in found["solve"].values() for run in runs.values())
assert all(run["error"] < 1e-6 for run in found["defaults"].values())
assert all(fit["miss"] <= 1 for fit in races)
assert verdicts["above, silently"] == 0
