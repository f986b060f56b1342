# %% [markdown]
# # Can I trust this answer?
#
# **Read the first line of the solution.** It estimates each field's relative error, and a warning
# follows if that is large or cannot be had. We tested it in {glue:text}`trust-runs` runs on
# {glue:text}`trust-problems` problems whose answers are known, or known not to exist. Of those runs,
# {glue:text}`trust-silent` were over 1 % wrong without a warning. Of the {glue:text}`trust-pairs`
# fields with an error above $10^{-10}$, {glue:text}`trust-inside` had an estimate between a fifth of
# that error and ten times it. It is an estimate and no bound, and it speaks of the problem as you stated it.

# %% tags=["hide-input"]
import json
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from myst_nb import glue
from scipy.special import expit, logit

from kp_pinns import Condition, Problem, SolutionWarning, solve
from kp_pinns.study.display import Tables
from kp_pinns.study.locations import results_dir
from kp_pinns.study.style import PALETTE, use_style

use_style()
# Each summary below repeats its warnings, so they need not be printed twice.
warnings.simplefilter("ignore", SolutionWarning)

# %% [markdown]
# ## A small loss is no evidence
#
# An infection starts in a millionth of a population, and spreads until it has reached everyone:
#
# $$
# u_t = u\,(1 - u), \qquad u(0) = 10^{-6} .
# $$ (trust-logistic)
#
# We first train a network alone, as a plain PINN would.

# %% tags=["nbval-ignore-output"]
outbreak = Problem(
    domain={"t": (0, 25)},
    equation=lambda u, u_t: u_t - u * (1 - u),
    conditions=[Condition(lambda u: u - 1e-6, t=0)],
)
alone = solve(outbreak, adapt=False, scale=False, max_iterations=60, progress=False)
alone

# %% [markdown]
# Its loss is tiny, and its answer is wrong. The function $u = 0$ meets the equation exactly and
# misses the start by only $10^{-6}$, but the equation multiplies that miss by a million. The loss
# cannot know this. The estimate does, and so there is a warning. The table objects too, as it
# measures each residual against the field's own range, which here is all but zero. Now the defaults:

# %% tags=["nbval-ignore-output"]
solution = solve(outbreak, progress=False)
solution

# %% tags=["hide-input", "nbval-ignore-output"] mystnb={"figure": {"caption": "The outbreak. The network alone has a tiny loss, and misses it altogether.", "name": "trust-outbreak"}}
t = np.linspace(0, 25, 2001)
exact = expit(t + logit(1e-6))


def true_error(candidate):
    return float(np.linalg.norm(candidate.predict("u", t=t) - exact) / np.linalg.norm(exact))


_, panel = plt.subplots(figsize=(6.4, 2.8))
panel.plot(t, solution.predict("u", t=t), label="defaults")
panel.plot(t, alone.predict("u", t=t), "--", label="network alone")
panel.plot(t[::80], exact[::80], "o", color=PALETTE[6], markersize=3, label="closed form")
panel.set(xlabel="$t$", ylabel="$u$")
panel.legend()
plt.show()

# %% [markdown]
# ## Where the digits and the estimate come from
#
# 1. Where a first guess is needed, a network is trained briefly, on the KP norm.
# 2. {doc}`The spectral solver <../docs/spectral>` applies Newton's method to Chebyshev polynomials, on
#    cells that shrink where the solution changes quickly. An initial-value problem is taken in steps of
#    time, each with its own scales.
# 3. The problem is solved once more, with higher degrees and on other points. Twice the distance
#    between the two answers is the estimate. For a network alone, it is the distance from step 2.
#
# The summary's second line says what your answer is made of. Of the {glue:text}`trust-accurate`
# recorded runs with an error below $10^{-5}$, {glue:text}`trust-polynomials` ended as *polynomials
# alone*. **Their digits are those of a classical spectral element method, and owe nothing to the
# network or to the KP norm.** To study a network or a norm, pass `method="network"`.
#
# ## Ask for what you need
#
# Without a `tolerance`, the run aims at $10^{-9}$, and settles for less where that would take long.
# With one, it stops when the estimate is below it, or warns that it was not met.

# %% tags=["nbval-ignore-output"]
asked = {tol: solve(outbreak, tolerance=tol, progress=False) for tol in (1e-3, 1e-9, 1e-18)}
pd.DataFrame(
    {
        "tolerance": f"{tolerance:.0e}",
        "estimate": f"{run.error_estimate['u']:.1e}",
        "true error": f"{true_error(run):.1e}",
        "warning": "".join(run.warnings).partition(":")[0],
    }
    for tolerance, run in asked.items()
).set_index("tolerance")

# %% [markdown]
# ## The estimate against the truth
#
# `make bench` solves three sets of problems with the defaults, and the record has
# {glue:text}`trust-seeds` seeds of each. Their truths are closed forms, series, or SciPy's integrators
# near rounding.
#
# - *Smooth:* the ten of the {doc}`benchmarks`.
# - *Reported:* kinds on which PINNs are known to fail. There are stiff kinetics, tiny starts, many
#   periods, needles, clashing corners and poles. The solver was designed with these in view.
# - *Further:* others of those kinds, and blow-up, resonance and three coordinates. They were written
#   after the design was settled. Faults that they showed were mended, so they are no blind test.

# %% tags=["hide-input", "nbval-ignore-output"] mystnb={"figure": {"caption": "One dot for each field of each run. The line is a perfect estimate, and the shading runs from a fifth of the error to ten times it. Left of the dotted line, rounding and the truths' own errors come into play.", "name": "trust-estimates"}}
record = json.loads((results_dir() / "benchmarks.json").read_bytes())["measurements"]
runs = pd.DataFrame(
    {"set": group, "problem": name, "error": max(run["errors"].values(), default=np.inf), **run}
    for group, problems in record["trust"]["values"].items()
    for name, each in problems.items()
    for run in each
)
runs["warned"] = runs.warnings.map(bool)
fields = pd.DataFrame(
    {"set": run.set, "problem": run.problem, "true": error, "estimate": run.estimates[name]}
    for run in runs.itertuples()
    for name, error in run.errors.items()
)

_, panel = plt.subplots(figsize=(6.4, 4.6))
ends = np.array([3e-17, max(1e-2, 3 * fields.true.max())])
panel.fill_between(ends, ends / 5, 10 * ends, color="#E8E8E8")
panel.loglog(ends, ends, color=PALETTE[6], linewidth=0.8)
panel.axvline(1e-10, color=PALETTE[6], linestyle=":", linewidth=1)
for (group, rows), marker in zip(fields.groupby("set", sort=False), "os^", strict=True):
    panel.plot(rows.true, rows.estimate, marker, alpha=0.65, markersize=4, label=group)
panel.set(xlabel="true relative error", ylabel="estimated relative error", xlim=ends)
panel.legend(loc="upper left")
plt.show()

# %% tags=["remove-cell", "nbval-ignore-output"]
measurable, accurate = fields[fields.true > 1e-10], runs[runs.error < 1e-5]
ratios = measurable.estimate / measurable.true
for name, value in {
    "runs": len(runs),
    "problems": runs.problem.nunique(),
    "seeds": int(runs.problem.value_counts().min()),
    "pairs": len(ratios),
    "inside": int(ratios.between(0.2, 10).sum()),
    "missing": int(ratios.isna().sum()),
    "median": float(ratios.median()),
    "silent": int(((runs.error > 0.01) & ~runs.warned).sum()),
    "accurate": len(accurate),
    "needless": int(accurate.warned.sum()),
    "polynomials": int(accurate.made_of.eq("Polynomials alone").sum()),
}.items():
    glue(f"trust-{name}", value, display=False)

# %% [markdown]
# Where the error is above $10^{-10}$, the median estimate is {glue:text}`trust-median:.1f` times
# it. That is the factor of safety in step 3. An estimate is missing in
# {glue:text}`trust-missing` of these cases, each with a warning that says why. Where the polynomials take over, the seed hardly
# matters, so several seeds are little more evidence than one. Of the runs with an error below
# $10^{-5}$, {glue:text}`trust-needless` had a warning. Here is every problem that drew one:

# %% tags=["hide-input", "nbval-ignore-output"]
doubted = pd.DataFrame(
    {
        "Problem": run.problem.replace("_", " "),
        "True error": f"{run.error:.0e}" if np.isfinite(run.error) else "ill-posed",
        "First warning": run.warnings[0],
    }
    for run in runs[runs.warned].drop_duplicates("problem").itertuples()
)
Tables("", {"": doubted}, wrap=True)

# %% [markdown]
# ## What the estimate cannot see
#
# - **A wrong statement.** A wrong sign or unit gives an accurate answer to another problem. A few
#   such slips are caught: too few conditions, a zero answer, a jump in a leading coefficient.
# - **Other solutions.** A nonlinear problem may have several, and you get one of them. Pass
#   `guess=` to pick it.
# - **What neither solve samples.** The formulas are scanned for narrow sources, but a narrow enough
#   one, above all in several coordinates, can slip between the points.
# - **Single points and derivatives.** The estimate is of a mean square over the domain. Beside a
#   singular corner, the error is far larger.
# - **Noise.** What noisy readings do to the answer is in the standard errors and the bands: see
#   {doc}`measurements` and {doc}`noise_and_priors`.
#
# ## What this chapter showed

# %%
assert alone.loss < 1e-10 and true_error(alone) > 0.5
assert alone.warnings and alone.error_estimate["u"] > 0.5
assert true_error(solution) < 1e-8 and not solution.warnings
assert all(true_error(asked[tol]) < tol and not asked[tol].warnings for tol in (1e-3, 1e-9))
assert "not met" in asked[1e-18].warnings[0]
assert runs[(runs.error > 0.01) | runs.estimates.map(lambda e: None in e.values())].warned.all()
assert ratios.between(0.2, 10).mean() > 0.9
assert accurate.made_of.eq("Polynomials alone").mean() > 0.5
