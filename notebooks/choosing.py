# %% [markdown]
# # When does the norm help?
#
# **Should you train on the kernel norm, or on the mean square?** On the kernel norm if your solution is a
# smooth wave that travels or swings. On the mean square if it is steady or forms a shock. For smooth
# diffusion and reaction the kernel norm gains little, and can do harm. We found this on ten problems, and it predicted
# {glue:text}`choosing-predicted` of five new ones rightly. Here is the guide; the rest of the chapter is its
# evidence.
#
# (choosing-guide)=
# ## A guide to choosing
#
# | Your case | Use |
# |---|---|
# | A PINN under Adam, for transport or a smooth wave | `KernelLoss()`. Try 0.1 and 1 as the conditions' weight |
# | The same with Fourier features | Test both: KP still won on transport, but lost on the wave |
# | The same under L-BFGS | `KernelLoss()`, but expect less of it |
# | Either optimiser, for smooth diffusion or reaction | The mean square. KP gains little, and can end on a wrong solution |
# | Either optimiser, for a steady problem or a shock | The mean square, with the conditions' weight searched |
# | Anything else, or you want to be sure | {ref}`compare <choosing-compare>`, which takes a few minutes |
# | A network small enough for Gauss–Newton | Either norm: {ref}`the optimiser matters far more <choosing-optimiser>` |
# | Noisy observations | The mean square for them, whatever the equation gets |
# | Dozens of coordinates | The mean square, on {doc}`well-spread points <hjb>` |
# | You want the answer, and not a network | {doc}`solve <first_problem>`, or a classical solver |
#
# It rests on small networks and short runs in two coordinates, so treat it as a place to start.
#
# ## The study
#
# We took ten problems on which PINNs are known to succeed or to struggle. Each run has three tanh layers
# of 32 units and 1024 scattered points. It takes 2000 steps of Adam, or 500 of L-BFGS. Every loss gets the
# same search for the weight of the conditions, on two seeds, and is then reported on ten others. The
# protocol was committed before the runs, and {doc}`make study <../docs/reproducing>` repeats them.

# %% tags=["hide-input"]
import json

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.ticker import LogLocator, NullLocator
from myst_nb import glue
from scipy.integrate import solve_ivp

from kp_core import GridNorm, KernelPacket
from kp_pinns.loss_study import answer, figures, predictions, protocol, tables
from kp_pinns.study.choosing import load_study, stiff_reference
from kp_pinns.study.display import count_in_words
from kp_pinns.study.locations import results_dir
from kp_pinns.study.style import METHOD_COLOURS, use_style

use_style()
tables.statements()

# %% tags=["hide-input", "nbval-ignore-output"] mystnb={"figure": {"caption": "KP's error over the mean square's, each at its best weight, with the 95 % interval. Blue is better and red is worse, by a factor of 1.5 or more. Grey is neither. On a hollow point both errors are above 0.3.", "name": "choosing-study"}}
figures.overview({"adam": "Adam", "lbfgs": "L-BFGS"})
plt.show()

# %% [markdown]
# Under Adam, KP wins on the three problems in which a wave travels or swings, and loses on both steady ones
# and at Burgers's shock. Under L-BFGS the losses stay, reaction–diffusion joins them, and only slow transport
# keeps a notable gain.
#
# The table has the median errors under Adam. Its last column compares the two losses with no search,
# as you would if you changed one line.

# %% tags=["hide-input", "nbval-ignore-output"]
tables.against_mean_square("adam")

# %% [markdown]
# A weight can make or hide a gain. At speed 10, most of KP's lead at a weight of 1 is gone once the mean
# square is tuned. On reaction–diffusion the medians agree, but KP ends on a wrong solution from
# {glue:text}`choosing-lost-kp` seeds, and the mean square from {glue:text}`choosing-lost-l2`.
#
# The folded cell has the same table under L-BFGS.

# %% tags=["hide-cell", "nbval-ignore-output"]
tables.against_mean_square("lbfgs")

# %% [markdown]
# ### Against other remedies
#
# The Sobolev loss adds the residual's first derivatives, by automatic differentiation. Causal weights
# {cite}`wang2022causality` mute late times until earlier ones are met. Each cell is a loss's error over
# the mean square's under Adam, at equal steps and then at equal CPU time.

# %% tags=["hide-input", "nbval-ignore-output"]
tables.remedies()

# %% [markdown]
# **At equal steps, KP and the Sobolev loss win and lose together**, within a factor of
# {glue:text}`choosing-sobolev-gap:.1f` on every problem. That is the paper's theory at work: the kernel norm
# is a Sobolev norm that needs no further derivatives. The Sobolev runs take
# {glue:text}`choosing-sobolev-cost:.1f` times as long, which uses up their gain. Causal weights were made
# for far longer runs, and do not help in these.
#
# The runs shared their machine, so the time of the same work varies by a third. That moves the second
# ratio wherever the error still falls steeply. {ref}`The benchmark <benchmarks-loss>` gives KP's true cost.
#
# ## Why
#
# A network learns smooth things first. So under the mean square, what it leaves of the residual is mostly
# ripples. The kernel norm charges more for ripples, and the network then leaves a smoother residual.

# %% tags=["hide-input", "nbval-ignore-output"] mystnb={"figure": {"caption": "The equation's residual after Adam, from the first seed, taken apart into bands of cosines. KP leaves fewer ripples everywhere, and more of the smooth part.", "name": "choosing-why"}}
SHOWN = ["transport10", "wave", "heat", "helmholtz"]
figures.explanation(SHOWN)
plt.show()

# %% [markdown]
# The trade is the same in all four panels, so the norm does offset a network's slowness at high
# frequencies. Whether that is a good trade depends on the equation.
#
# - **Transport and waves damp nothing.** A ripple of the residual that travels with the wave adds to the
#   error all the way. Removing ripples pays.
# - **Diffusion damps ripples by itself.** On heat, KP's residual is several times smaller, and its error
#   hardly is.
# - **A steady equation divides each ripple by its frequency squared.** The error comes from the smooth part,
#   which is just what KP gives up. A shock fares badly too: to form it, training must pass through a
#   rough residual.
#
# The spectra are measured. The three reasons are our reading of them, which the predictions put to a test.
#
# ### Five predictions
#
# Our rule was: better for a smooth wave, the same for smooth diffusion or reaction, and worse for a steady
# problem or a sharp front. We wrote five new problems, and committed a prediction for each before any run.

# %% tags=["hide-input", "nbval-ignore-output"]
tables.predictions()

# %% [markdown]
# The miss is Nagumo's front, on which the two losses did equally well. That front is sharp from the start,
# while Burgers's shock has to form. So the rule was too wide: the guide warns of shocks, on the evidence of
# one problem.
#
# ### Other inputs to the network
#
# The study scales coordinates, fields and residuals to order one. Many PINNs scale nothing, and many use
# Fourier features. Here is KP's error over the mean square's in each case.

# %% tags=["hide-input", "nbval-ignore-output"]
tables.survival()

# %% [markdown]
# On slow transport the gain survives both changes. With nothing scaled, the wave's gain shrinks, and
# neither loss solves fast transport. **Fourier features keep the gain on transport, but reverse it on the
# wave.** They cure the same slowness as the norm does, and there they cure it better: with them, the mean
# square's median error falls from {glue:text}`choosing-wave-plain:.2g` to {glue:text}`choosing-wave-fourier:.2g`.
#
# ### Other kernels
#
# The default of `KernelLoss` is $\nu = 1/2$, with a length scale $\ell$ of a quarter of each axis. Here is
# each other kernel's error over the default's, from three further seeds at the default's weight.

# %% tags=["hide-input", "nbval-ignore-output"]
tables.kernels()

# %% [markdown]
# None is better on average, so the default stays. A short length scale moves the loss towards the mean
# square, and gives up the gain on waves. A long one, or a smoother kernel, mostly does harm.
#
# (choosing-compare)=
# ## Test it on your own equation
#
# `compare` is the study's experiment in one call. State {doc}`a problem <first_problem>`, and name the
# losses. This pendulum has no formula for its solution, so `solve` supplies the truth. The budget is
# small, to keep the book quick: leave the options out for a real test.

# %% tags=["nbval-ignore-output"]
import torch

from kp_pinns import Condition, Problem, compare

pendulum = Problem(
    {"t": (0, 4)},
    lambda u, u_tt: u_tt + torch.sin(u),
    [Condition(lambda u, u_t: (u - 1, u_t), t=0)],
)
result = compare(
    pendulum, {"l2": "l2", "kp": "kp"}, points=64, max_iterations=300, jobs=1, progress=False
)
result

# %% [markdown]
# Read the interval before the ratio: if it includes 1, the seeds cannot tell the losses apart. A loss can
# also be a function `(residual, points)` of your own. {doc}`The manual <../docs/losses>` says what keeps the
# test fair.
#
# (choosing-optimiser)=
# ## The paper's loss, and Gauss–Newton
#
# The rest of the chapter uses grids, as the paper does, and the runs of `kp-pinns run --profile choosing`.
# The first problem is the paper's {doc}`Helmholtz equation <helmholtz>`, on a $20 \times 20$ grid with two
# layers of 12 units. The loss is the paper's too, which is not scaled as `KernelLoss` is: each term is divided
# by its number of points. The length scale is 0.5 and the nugget 0.01.

# %% tags=["hide-input", "nbval-ignore-output"] mystnb={"figure": {"caption": "Helmholtz under each norm and optimiser. From here on, a dot is one seed and a bar is the median. The two panels have different scales.", "name": "choosing-norms"}}
study = load_study()


def errors(case, nu=None):
    """Return each seed's error in one case: with L2, or with KP and this nu."""
    chosen = study.method.eq("l2") if nu is None else study.nu.eq(nu)
    return study[chosen & study.case.eq(case)].sort_values("seed").error.to_numpy()


def median(case, nu=None):
    return float(np.median(errors(case, nu)))


def draw(rows, panels):
    """Draw a dot per seed. A row is (label, the case's ending, nu); a panel, its beginning."""
    size = (7, 1.1 + 0.32 * len(rows))
    _, axes = plt.subplots(1, len(panels), figsize=size, sharey=True, squeeze=False)
    for panel, (title, start) in zip(axes[0], panels.items(), strict=True):
        for row, (_, ending, nu) in enumerate(rows):
            found, colour = errors(start + ending, nu), METHOD_COLOURS["kp" if nu else "l2"]
            panel.plot(found, np.full(len(found), row), "o", color=colour, alpha=0.6)
            panel.plot(np.median(found), row, "|", color="black", markersize=13)
        panel.set(title=title, xscale="log", xlabel="relative error")
        low, high = np.log10(panel.get_xlim())
        panel.set_xlim(10 ** np.floor(low), 10 ** np.ceil(high))
        panel.xaxis.set(major_locator=LogLocator(numticks=5), minor_locator=NullLocator())
        panel.grid(axis="y")
    axes[0, 0].set_yticks(range(len(rows)), [label for label, _, _ in rows])
    axes[0, 0].set_ylim(len(rows) - 0.4, -0.6)
    plt.show()


OPTIMISERS = {"L-BFGS, 1000 iterations": "lbfgs", "Gauss–Newton, 100 iterations": "gn"}
kernels = [("KP, ν = 1/2", "", 0.5), ("KP, ν = 3/2", "", 1.5), ("KP, ν = 5/2", "", 2.5)]
weighted = [("L2, edges × 20", "-weight=20", None), ("KP, edges ÷ 20", "-weight=0.05", 0.5)]
draw([("L2", "", None), *kernels, *weighted], OPTIMISERS)

# %% [markdown]
# Compare the panels' scales first. Gauss–Newton divides KP's error by
# {glue:text}`choosing-optimiser-gain:.0f`, and under it the two norms overlap. Smoother kernels do not
# help. Nor does a length scale beyond the box, which multiplies the error under L-BFGS by
# {glue:text}`choosing-long-loss:.0f`. At $\nu = 5/2$ a larger nugget is better, since it removes most of
# what makes that kernel smooth.
#
# Under L-BFGS, KP is {glue:text}`choosing-lbfgs-gain:.1f` times more accurate than $L_2$ on this steady
# problem. That lead is a weight in disguise.
#
# As a grid is refined, $y^\top K^{-1} y$ tends to a limit, while $y^\top y$ grows with the number of
# points $N$. So dividing by $N$ makes a mean square of the second, but *shrinks* the first. The
# interior has $n^2$ points and an edge has $n$, so the interior shrinks more. Here is what each
# term charges for a residual that is 1 everywhere. The mean square charges 1 for both.

# %%
print(" n   interior    edge   edge / interior")
shift = {}
for n in (20, 40, 80):
    x = np.linspace(-1, 1, n)
    interior = GridNorm([x, x], length_scale=0.5, nugget=0.01).norm_squared(np.ones((n, n))) / n**2
    edge = KernelPacket(x, length_scale=0.5, nugget=0.01).norm_squared(np.ones(n)) / n
    shift[n] = edge / interior
    print(f"{n:2} {interior:10.4f} {edge:7.4f} {shift[n]:11.1f}")

# %% [markdown]
# So the paper's loss moves weight to the boundary, in proportion to $n$. The figure's last two rows undo
# that. With its boundary terms multiplied by $n = 20$, the mean square matches KP. Without its shift, KP
# falls behind.
#
# (choosing-default)=
# ### The default of `solve`
#
# `solve` must suit every kind of problem. Here is the kernel norm's charge for a
# checkerboard over that for a constant, on 40 points an axis.

# %%
print("axes   quarter of the axis   grid's spacing")
axis, signs, factors = np.linspace(0, 1, 40), (-1.0) ** np.arange(40), {}
for length in (1 / 4, 1 / 39):
    along = KernelPacket(axis, length_scale=length, nugget=0.01)
    factors[length] = along.norm_squared(signs) / along.norm_squared(np.ones(40))
for count in (1, 2, 3):
    print(f"{count:4} {factors[1 / 4] ** count:21.1e} {factors[1 / 39] ** count:16.1f}")

# %% [markdown]
# The factor multiplies with every axis, so a long kernel all but ignores smooth residuals. The
# default, `norm="kp"`, therefore takes the grid's mean spacing as its length scale. An explicit
# `Norm("kp")` takes a quarter of each axis. We trained a network alone under each, on the ten
# problems of the {doc}`benchmarks`, for {glue:text}`choosing-default-iterations` iterations of
# Gauss–Newton from three seeds.

# %% tags=["hide-input", "nbval-ignore-output"] mystnb={"figure": {"caption": "A network's error over the median error under L2, on ten smooth problems. The shading is a factor of two either way.", "name": "choosing-default-norm"}}
record = json.loads((results_dir() / "benchmarks.json").read_bytes())["measurements"]
compared = record["default_norm"]["values"]
NORMS = {
    "l2": ("L2", METHOD_COLOURS["l2"], "o"),
    "default": ("KP, spacing", METHOD_COLOURS["kp"], "o"),
    "quarter": ("KP, quarter", "#56B4E9", "s"),
}
figure, panel = plt.subplots(figsize=(7, 5))
panel.axvspan(0.5, 2, color="#EEEEEE")
for row, seeds in enumerate(compared["errors"].values()):
    for offset, (norm, (label, colour, marker)) in zip(
        (-0.25, 0, 0.25), NORMS.items(), strict=True
    ):
        found = np.array(seeds[norm]) / np.median(seeds["l2"])
        panel.plot(found, 3 * [row + offset], marker, color=colour, label=None if row else label)
        panel.plot(np.median(found), row + offset, "|", color="black", markersize=9)
panel.set_yticks(range(10), list(compared["errors"]))
panel.set(xscale="log", xlabel="error over L2's median", ylim=(9.6, -0.6))
figure.legend(loc="outside upper center", ncols=3)
plt.show()

# %% tags=["remove-cell", "nbval-ignore-output"]
medians = pd.DataFrame(compared["errors"]).map(np.median)
over_l2 = medians.loc["default"] / medians.loc["l2"]
for name, value in {
    "iterations": compared["iterations"],
    "within": int((over_l2 <= 2).sum()),
    "worst": float(over_l2.max()),
    "mean": float(np.exp(np.log(over_l2).mean())),
}.items():
    glue(f"choosing-default-{name}", value, display=False)

# %% [markdown]
# The default's median is within twice $L_2$'s on {glue:text}`choosing-default-within` of the ten, and
# at worst {glue:text}`choosing-default-worst:.1f` times it. We had aimed at two on all ten. The
# geometric mean of the ratios is {glue:text}`choosing-default-mean:.2f`. The seeds differ as much as the norms do, and on such smooth
# problems the long kernel does no harm either. So the default is a safe choice, and no gain: it
# works by being close to $L_2$. Once {doc}`the spectral solver <../docs/spectral>` has taken over, the norm has no
# say in the error at all.
#
# ### Few points
#
# One might hope that a norm which knows about smoothness needs fewer points.

# %% tags=["hide-input", "nbval-ignore-output"] mystnb={"figure": {"caption": "Helmholtz on coarser grids, with Gauss–Newton.", "name": "choosing-points"}}
PAIR = (("L2", None), ("KP", 0.5))
grids = {7: "-points=7", 10: "-points=10", 14: "-points=14", 20: ""}
rows = [(f"{n} × {n}, {name}", ending, nu) for n, ending in grids.items() for name, nu in PAIR]
draw(rows, {"": "gn"})

# %% [markdown]
# It does not. On the two coarsest grids the network has more weights than there are residuals, and
# drives them all to zero. Every norm of zero is zero, so no norm can see what happens between the
# points. Only more points can, which is why `solve` estimates its error on other ones.
#
# ### Noisy observations
#
# Next we estimate $\lambda$ in the {doc}`Stiff equation <stiff>` from 50 observations with Gaussian
# noise of 0.02, over ten draws. The paper measures the observations' misfit in the kernel norm too.
# But independent noise is as rough as a signal can be, so that norm listens mostly to the noise.

# %% tags=["hide-input", "nbval-ignore-output"] mystnb={"figure": {"caption": "The solution's error from noisy data. Each label gives the norm of the equation, then that of the data.", "name": "choosing-noise"}}
draw([("L2, L2", "l2", None), ("KP, L2", "l2", 0.5), ("KP, KP", "kp", 0.5)], {"": "data="})

# %% [markdown]
# The equation's norm makes no difference, since the equation is met far more closely than the data.
# The kernel norm on the data multiplies the median error by {glue:text}`choosing-noise-loss:.1f`.
# So `solve` keeps the mean square for observations.
#
# ### A really stiff equation
#
# The paper's $\lambda = -2$ is mild. With $\lambda = -1000$ the solution drops within the first
# thousandth of its interval. We train with Gauss–Newton on 50 points, either evenly spaced or
# graded towards $t = 0$. The error is taken on graded points, so that the drop counts.

# %% tags=["hide-input", "nbval-ignore-output"] mystnb={"figure": {"caption": "The Stiff equation with a large rate, on two grids of 50 points.", "name": "choosing-stiff"}}
rows = [(f"λ = −{r}, {name}", f"-lam=-{r}", nu) for r in (50, 1000) for name, nu in PAIR]
draw(rows, {"Even grid": "even", "Graded grid": "graded"})

# %% [markdown]
# No norm rescues a grid that misses the drop. On the graded grid at $\lambda = -1000$, KP's median
# error is {glue:text}`choosing-stiff-gain:.0f` times smaller, and it wins on
# {glue:text}`choosing-stiff-wins` of the five seeds. This is plausible: the kernel norm divides
# differences by the spacing, so it attends to the closely spaced points in the drop. But the seeds
# spread over several powers of ten, so take the factor as a hint.
#
# For a forward problem like this one, a classical solver needs no grid from you:

# %%
known = stiff_reference(-1000)
t, exact = known.axes["t"], known.values["u"]
radau = solve_ivp(
    lambda t, u: -1000 * u + np.exp(-t), (0, 5), [2.0], "Radau", t, rtol=1e-9, atol=1e-12
)
radau_error = float(np.linalg.norm(radau.y[0] - exact) / np.linalg.norm(exact))
print("Radau's method beats every network:", radau_error < errors("graded-lam=-1000", 0.5).min())

# %% tags=["remove-cell", "nbval-ignore-output"]
stiff_kp, stiff_l2 = errors("graded-lam=-1000", 0.5), errors("graded-lam=-1000")
for name, value in {
    "lbfgs-gain": median("lbfgs") / median("lbfgs", 0.5),
    "optimiser-gain": median("lbfgs", 0.5) / median("gn", 0.5),
    "long-loss": median("lbfgs-length=5", 0.5) / median("lbfgs", 0.5),
    "noise-loss": median("data=kp", 0.5) / median("data=l2", 0.5),
    "stiff-gain": float(np.median(stiff_l2) / np.median(stiff_kp)),
    "stiff-wins": int(np.sum(stiff_kp < stiff_l2)),
}.items():
    glue(f"choosing-{name}", value, display=False)

# %% tags=["remove-cell", "nbval-ignore-output"]
under_adam, found = tables.frames("adam"), tables.outcomes("predicted")
gaps = [frame["ratio"]["sobolev"] / frame["ratio"]["kp"] for frame in under_adam.values()]
costs = [frame["seconds"]["sobolev"] / frame["seconds"]["kp"] for frame in under_adam.values()]
lost = (tables.load("adam", "reaction_diffusion").errors > 0.5).sum()
right = [name for name, word in predictions.PREDICTED.items() if found[name] == word]
for name, value in {
    "predicted": count_in_words(len(right)),
    "lost-kp": count_in_words(lost["kp"]),
    "lost-l2": count_in_words(lost["l2"]),
    "wave-plain": float(under_adam["wave"]["error"]["l2"]),
    "wave-fourier": float(tables.frames("fourier")["wave"]["error"]["l2"]),
    "sobolev-gap": float(np.exp(np.abs(np.log(gaps)).max())),
    "sobolev-cost": float(np.median(costs)),
}.items():
    glue(f"choosing-{name}", value, display=False)

# %% [markdown]
# ## What we showed
#
# The kernel norm is a cheap Sobolev norm. It trades ripples of the residual for a smooth part, which pays
# for waves and costs on steady problems. On the paper's Helmholtz problem its lead is a weight. It does not
# make up for too few points, and it should not measure noisy data.

# %% tags=["hide-input"]
words = tables.outcomes("adam")
assert {words[name] for name in answer.WAVES} == {"better"}
assert {words[name] for name in answer.SMOOTH} == {"same"}
assert {words[name] for name in answer.STEADY_OR_SHARP} == {"worse"}
under_lbfgs = tables.outcomes("lbfgs")
assert [name for name, word in under_lbfgs.items() if word == "better"] == ["transport10"]
assert {under_lbfgs[name] for name in (*answer.STEADY_OR_SHARP, "reaction_diffusion")} == {"worse"}
assert set(found) - set(right) == {"nagumo_front"} and found["nagumo_front"] == "same"
assert min(tables.kernel_means().values()) == tables.kernel_means()["default"]
unscaled, fourier = tables.outcomes("unscaled"), tables.outcomes("fourier")
assert unscaled["transport10"] == fourier["transport10"] == "better"
assert unscaled["transport30"] == "unsolved"
assert (fourier["transport30"], fourier["wave"]) == ("better", "worse")
assert lost["kp"] > lost["l2"] and 1 / 2 < min(gaps) < max(gaps) < 2 < np.median(costs)
assert all(
    protocol.outcome(f, "causal") != "better" for f in under_adam.values() if "causal" in f.index
)
for name in SHOWN:
    bands = figures.residual_bands(name)
    assert bands["kp"][0] > bands["l2"][0] and (bands["kp"][-2:] < bands["l2"][-2:]).all()
assert not result.warnings and result.to_frame()["error"].min() < 0.3
assert errors("lbfgs", 0.5).max() < errors("lbfgs").min()
assert 0.5 < median("gn") / median("gn", 0.5) < 2
assert all(median("lbfgs", nu) > 200 * median("gn", nu) for nu in (None, 0.5))
assert abs(shift[80] / shift[20] - 4) < 0.1
assert 0.8 < median("lbfgs-weight=20") / median("lbfgs", 0.5) < 1.25
assert median("gn-weight=20") < median("gn", 0.5)
for way in OPTIMISERS.values():
    assert median(way, 0.5) < min(median(way, 1.5), median(way, 2.5))
    assert median(f"{way}-weight=0.05", 0.5) > median(way)
    assert median(f"{way}-length=0.05", 0.5) < median(f"{way}-length=5", 0.5)
    assert median(f"{way}-nugget=1", 2.5) < median(way, 2.5) < median(f"{way}-nugget=0", 2.5)
assert study[study.case.isin(["gn-points=7", "gn-points=10"])].loss.max() < 1e-20
assert all(median(f"gn-points={n}", 0.5) > median(f"gn-points={n}") for n in (7, 10))
assert np.allclose(errors("data=l2"), errors("data=l2", 0.5), rtol=0.02)
assert median("data=kp", 0.5) > median("data=l2", 0.5)
assert min(median("even-lam=-1000"), median("even-lam=-1000", 0.5)) > 1
assert factors[1 / 4] > 20 * factors[1 / 39] and 0.5 < np.exp(np.log(over_l2).mean()) < 2
assert np.median(stiff_kp) < np.median(stiff_l2) and radau_error < stiff_kp.min()

# %% [markdown]
# ## Exercises
#
# **1.** Predict the ratio "edge / interior" above from $n$, the width $L$ and the length scale. What
# is it for the paper's forward Helmholtz runs, with $n = 100$ and $\ell = 0.1$?
#
# :::{dropdown} Solution
# By {eq}`kernel-norm-half`, the constant 1 has the squared norm $s = 1 + L / 2\ell$ on an axis, and
# so $s^2$ on the square. The ratio is $(s / n) / (s^2 / n^2) = n / s$. Above, $s = 3$. For the
# paper's values $s = 11$, and the ratio is about 9. The authors put only some 25 points on each
# edge, which makes it four times larger still.
# :::
#
# **2.** By how much does the $\nu = 1/2$ norm charge more for white noise than for a constant of
# the same mean square, on 50 points in $[0, 5]$ with $\ell = 1$?
#
# :::{dropdown} Solution
# Noise of unit variance has the expected squared norm $\operatorname{tr} K^{-1}$. With the spacing
# $h$, a diagonal entry of $K^{-1}$ is about $\ell / h$, so the trace is about $50 / 0.1 = 500$. The
# constant costs $1 + 5/2$. The noise is charged some 140 times more, though it says nothing about
# $\lambda$.
# :::
#
# The folded cell checks both answers.

# %% tags=["hide-cell"]
assert all(np.isclose(shift[n], n / 3, rtol=0.02) for n in shift)
fine = KernelPacket(np.linspace(-1, 1, 100), length_scale=0.1).norm_squared(np.ones(100))
assert np.isclose(100 / fine, 9, rtol=0.02)
packet = KernelPacket(np.linspace(0, 5, 50))
trace = np.trace(packet.solve(np.eye(50)))
assert np.isclose(trace / packet.norm_squared(np.ones(50)), 140, rtol=0.03)
