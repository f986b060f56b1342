# %% [markdown]
# # Constants from measurements
#
# **Can the solver estimate an equation's constants from data?** Yes: mark each one as `Unknown`, and
# pass the readings. We start with {ref}`exact counts in an epidemic <epidemic>`, and go on to
# {ref}`noisy temperatures in a laboratory's file <noisy-rod>`, where the standard error matters as
# much as the estimate.

# %% tags=["hide-input"]
import tempfile
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from myst_nb import glue
from scipy import stats
from scipy.integrate import solve_ivp
from scipy.optimize import curve_fit

from kp_pinns import Condition, Problem, SolutionWarning, Unknown, solve
from kp_pinns.study.style import PALETTE, use_style

use_style()
# Each summary below repeats its warnings, so they need not be printed twice.
warnings.simplefilter("ignore", SolutionWarning)

# %% [markdown]
# (epidemic)=
# ## A system with unknown constants
#
# **Can the solver find a model's constants when only one of its fields is observed?** Yes, if the
# data determine them. From a dozen counts of the sick in an epidemic, it recovers the rates of
# infection and recovery to {glue:text}`ode-system-parameter-error:.0e`, and with them the two
# groups that nobody counted. The data here are exact; {ref}`the second example <noisy-rod>` adds noise.
#
# ### The model, and simulated data
#
# In a town of $N$ people, $S$ are susceptible, $I$ infected and $R$ recovered:
#
# $$
# S' = -\frac{\beta S I}{N}, \qquad I' = \frac{\beta S I}{N} - \gamma I, \qquad R' = \gamma I .
# $$ (ode-system-sir)
#
# A Runge–Kutta method plays the part of the town. It reports $I$ every five days, and serves as
# the reference afterwards.

# %%
truth = {"beta": 0.35, "gamma": 0.12}  # per day


def rates(t, people):
    infections = truth["beta"] * people[0] * people[1] / 10_000
    recoveries = truth["gamma"] * people[1]
    return -infections, infections - recoveries, recoveries


town = solve_ivp(rates, (0, 60), [9900, 100, 0], "DOP853", dense_output=True, rtol=1e-13, atol=1e-9)
days = np.arange(5, 61, 5)
counts = pd.DataFrame({"t": days, "I": town.sol(days)[1]})
counts.head(3).round(1)

# %% [markdown]
# ### The problem

# %%
epidemic = Problem(
    domain={"t": (0, 60)},
    fields=("S", "I", "R"),
    derived={"infections": lambda S, I, beta, N: beta * S * I / N},
    equation=lambda S_t, I, I_t, R_t, infections, gamma: (
        S_t + infections,
        I_t - infections + gamma * I,
        R_t - gamma * I,
    ),
    conditions=[Condition(lambda S, I, R: (S - 9900, I - 100, R), t=0)],
    parameters={"N": 10_000, "beta": Unknown(1, lower=0), "gamma": Unknown(0.5, lower=0)},
    observations=counts,
)

# %% [markdown]
# Four things are new since {doc}`first_problem`.
#
# - `fields` names several functions, and a residual may return a tuple.
# - `derived` names a quantity once. Residuals and `predict` can use it, and it could be observed.
# - An {class}`~kp_pinns.Unknown` is a parameter to estimate, from a guess. With `lower=0` it stays
#   positive and moves by factors, which suits a rate.
# - `observations` is a table whose columns are matched to the problem's names.
#
# The units are people and days. The solver scales them inside.

# %% tags=["nbval-ignore-output"]
solution = solve(epidemic, progress=False)
solution

# %% [markdown]
# Both rates are right. With exact data the standard errors measure only the solver's own error, so
# they are tiny. Beside them stands the correlation of the two estimates.

# %% tags=["hide-input", "nbval-ignore-output"] mystnb={"figure": {"caption": "Left: the three groups (lines), and the only data (dots). Right: the two rates along the run, with their true values dotted.", "name": "ode-system-fit"}}
_, (left, right) = plt.subplots(1, 2, figsize=(7.4, 3.2))
line = np.linspace(0, 60, 301)
for name in epidemic.fields:
    left.plot(line, solution.predict(name, t=line), label=f"${name}$")
left.plot(counts["t"], counts["I"], "o", color=PALETTE[1])
left.set(xlabel="day", ylabel="people")
left.legend(loc="center right")
for (name, value), colour in zip(truth.items(), PALETTE[3:], strict=False):
    right.plot("iteration", name, data=solution.history, color=colour, label=rf"$\{name}$")
    right.axhline(value, color=colour, linestyle=":", linewidth=1)
right.set(xlabel="iteration", ylabel="rate per day", xscale="symlog", xlim=(0, None))
right.legend()
plt.show()

# %% [markdown]
# ### Check what was never observed
#
# We compare all three fields with the Runge–Kutta solution, and the derived number of new
# infections a day with its $-S'$.

# %% tags=["nbval-ignore-output"]
t = np.linspace(0, 60, 601)
reference = dict(zip(epidemic.fields, town.sol(t), strict=True))
reference["infections"] = -rates(t, town.sol(t))[0]

errors = {
    name: np.linalg.norm(solution.predict(name, t=t) - values) / np.linalg.norm(values)
    for name, values in reference.items()
}
errors |= {name: abs(solution.parameters[name] / value - 1) for name, value in truth.items()}
pd.Series(errors, name="relative error").map("{:.1e}".format).to_frame()

# %% tags=["remove-cell", "nbval-ignore-output"]
# ruff: noqa: E741  (I is the usual name of the infected)
glue("ode-system-parameter-error", float(max(errors[name] for name in truth)), display=False)

# %% [markdown]
# $S$ and $R$ come out about as well as $I$. The equations carry the information from the observed
# field to the others. The run had two stages. A network and the constants were first trained
# together, which needs no solution to start from. The constants were then refined by least squares
# on the equation as polynomials solve it, which gave the digits.
#
# That search is local. If a run warns that its misfit shows a pattern, try a guess nearer the
# truth before you doubt the model.
#
# ### What this showed
#
# Exact readings of one field gave both rates, the other two fields and a derived quantity.

# %% tags=["hide-input"]
assert not solution.warnings
assert max(errors.values()) < 1e-6

# %% [markdown]
# (noisy-rod)=
# ## A constant from noisy measurements
#
# **Can you trust a constant that the solver estimates from a laboratory's file?** As far as its
# standard error says. From thermocouples along a heated rod, it finds a conductivity of
# {glue:text}`measurements-k:.1f` ± {glue:text}`measurements-error:.1f` W/(m K), where the truth is
# {glue:text}`measurements-truth:.0f`. A classical fit gives the same, and over
# {glue:text}`measurements-draws` repeats of the experiment, two standard errors cover the truth
# {glue:text}`measurements-covered` times. Where the data cannot determine a constant, the solver
# says so.
#
# ### The experiment
#
# A metal rod of diameter $d$ = 10 mm and length $L$ = 0.3 m is held at 373.15 K at one end, and
# insulated at the other. Its side loses heat to the air, at 293.15 K, with the transfer
# coefficient $h$ = 12 W/(m² K). In the steady state,
#
# $$
# T_{xx} = \frac{4h}{k\,d}\,(T - T_\text{air}), \qquad T(0) = 373.15, \qquad T_x(L) = 0 .
# $$ (measurements-rod)
#
# We want the conductivity $k$. **The measurements are simulated**, so that we know the truth: they
# are the closed-form solution for $k$ = 167 W/(m K), plus Gaussian noise of 0.5 K.

# %%
TRUE_K = 167.0
positions = np.repeat(np.linspace(0.03, 0.3, 10), 3)  # ten thermocouples, read three times each


def closed_form(x, k):
    m = np.sqrt(4 * 12 / (k * 0.01))
    return 293.15 + 80 * np.cosh(m * (0.3 - x)) / np.cosh(m * 0.3)


def experiment(seed):
    noise = np.random.default_rng(seed).normal(0, 0.5, len(positions))
    return pd.DataFrame({"x": positions, "T": (closed_form(positions, TRUE_K) + noise).round(2)})


# %% [markdown]
# We save one experiment as a spreadsheet in continental Europe would: a Windows code page,
# semicolons, decimal commas, a title, units in the header, extra columns and a lost reading.

# %% tags=["hide-input"]
readings = experiment(seed=0)
readings.loc[1, "T"] = np.nan
sheet = pd.DataFrame(
    {
        "Sensor": [f"TC{1 + row // 3}" for row in readings.index],
        "X [m]": readings["x"],
        "T [K]": readings["T"],
        "Note": np.where(readings["T"].isna(), "loose contact", ""),
    }
)
table = sheet.to_csv(sep=";", decimal=",", float_format="%.2f", index=False, lineterminator="\r\n")

folder = tempfile.TemporaryDirectory()
path = Path(folder.name, "rod.csv")
path.write_bytes(f"Rod Ø 10 mm, air at 20 °C (simulated);;;\r\n;;;\r\n{table}".encode("cp1252"))
print(*path.read_text("cp1252").splitlines()[:8], "...", sep="\n")

# %% [markdown]
# ### The problem
#
# The file goes in as it is, and the problem is stated in SI units.

# %%
rod = Problem(
    domain={"x": (0, 0.3)},
    fields=("T",),
    equation=lambda T, T_xx, k, h, d: T_xx - 4 * h / (k * d) * (T - 293.15),
    conditions=[
        Condition(lambda T: T - 373.15, x=0),
        Condition(lambda T_x: T_x, x=0.3),
    ],
    parameters={"k": Unknown(50, lower=0), "h": 12, "d": 0.01},
    observations=path,
)

# %% tags=["nbval-ignore-output"]
solution = solve(rod, progress=False)
solution

# %% [markdown]
# The equation and the conditions are met closely, and the observations are not. That is as it
# should be: their residual is the noise, whose fitted size the summary gives in kelvin. The equation
# is solved for each trial $k$, and only the readings' sum of squares moves $k$, so no weight between
# the two has to be chosen.
#
# ```{note}
# Units in a header are skipped, not converted. Positions in millimetres would be reported as
# outside the domain, but temperatures in °C would simply be the wrong data.
# {doc}`../docs/observations` lists what a file may look like.
# ```

# %% tags=["hide-input", "nbval-ignore-output"] mystnb={"figure": {"caption": "The fitted temperature with the readings, and what the fit leaves of them: noise with no trend. A trend here would speak against the model.", "name": "measurements-fit"}}
_, (left, right) = plt.subplots(1, 2, figsize=(7.4, 3))
line = np.linspace(0, 0.3, 121)
left.plot(line, solution.predict("T", x=line), label="fit")
left.plot("x", "T", "o", data=readings, color=PALETTE[6], markersize=3, label="readings")
left.set(xlabel="$x$ (m)", ylabel="$T$ (K)")
left.legend()
right.axhline(0, linewidth=1)
right.plot(positions, readings["T"] - solution.predict("T", x=positions), "o", color=PALETTE[6])
right.set(xlabel="$x$ (m)", ylabel="reading − fit (K)")
plt.show()

# %% [markdown]
# ### Against a classical fit
#
# This equation has a closed form, so ordinary least squares can fit that to the same readings. The
# solver knows only {eq}`measurements-rod`, and should do as well.

# %% tags=["nbval-ignore-output"]
kept = readings.dropna()
(fitted,), covariance = curve_fit(closed_form, kept["x"], kept["T"], p0=50)
k, error = solution.parameters["k"], solution.standard_errors["k"]
fitted_error = np.sqrt(covariance.item())

pd.DataFrame(
    {"k": [k, fitted], "standard error": [error, fitted_error]}, index=["solve", "curve_fit"]
).round(2)

# %% [markdown]
# ### Does the standard error mean what it says?
#
# It comes from the temperatures' response to $k$, with the noise estimated from the misfit.
# If it is right, the score $(k - k_\text{true}) / \text{standard error}$ is close to a standard
# normal variable, and lies within ±2 about 95 times in 100. So we repeat the experiment with fresh
# noise.


# %%
def score(seed):
    problem = Problem(
        rod.domain, rod.equation, rod.conditions, rod.parameters, experiment(seed), rod.fields
    )
    repeat = solve(problem, progress=False)
    return (repeat.parameters["k"] - TRUE_K) / repeat.standard_errors["k"]


scores = np.array([score(seed) for seed in range(1, 31)])
covered = int(np.sum(np.abs(scores) < 2))

# %% tags=["hide-input", "nbval-ignore-output"] mystnb={"figure": {"caption": "The repeats' scores follow the normal distribution. The shaded band is two standard errors either side of the truth.", "name": "measurements-coverage"}}
_, panel = plt.subplots(figsize=(6.4, 3))
z = np.linspace(-3.5, 3.5, 141)
panel.axvspan(-2, 2, color="#EEEEEE")
panel.ecdf(scores, label=f"{len(scores)} repeats")
panel.plot(z, stats.norm.cdf(z), "--", color=PALETTE[6], label="standard normal")
panel.set(xlabel="(estimate − truth) / standard error", ylabel="share of repeats below")
panel.legend(loc="upper left")
plt.show()

# %% tags=["remove-cell", "nbval-ignore-output"]
glue("measurements-k", k, display=False)
glue("measurements-error", error, display=False)
glue("measurements-truth", TRUE_K, display=False)
glue("measurements-draws", len(scores), display=False)
glue("measurements-covered", covered, display=False)
glue("measurements-mean", float(scores.mean()), display=False)
glue("measurements-spread", float(scores.std(ddof=1)), display=False)

# %% [markdown]
# The scores have mean {glue:text}`measurements-mean:.2f` and standard deviation
# {glue:text}`measurements-spread:.2f`, and {glue:text}`measurements-covered` of
# {glue:text}`measurements-draws` lie within ±2.
#
# The standard error covers independent noise in the readings and nothing else. An error in $h$, a
# misplaced thermocouple or a wrong model moves $k$ without widening it. The next chapter deals
# with {ref}`a sensor that drifts <drifting-sensor>`.
#
# ### Asking for too much
#
# In practice $h$ is poorly known, and it is tempting to estimate it too. But in
# {eq}`measurements-rod` the temperature depends on $h/k$ alone.

# %% tags=["nbval-ignore-output"]
both = rod.parameters | {"h": Unknown(20, lower=0)}
greedy = solve(
    Problem(rod.domain, rod.equation, rod.conditions, both, path, rod.fields), progress=False
)
greedy

# %% tags=["remove-cell", "nbval-ignore-output"]
ratio = greedy.parameters["h"] / greedy.parameters["k"]
glue("measurements-ratio", ratio, display=False)
glue("measurements-true-ratio", 12 / TRUE_K, display=False)

# %% [markdown]
# The fit is as good as before, and $h/k$ = {glue:text}`measurements-ratio:.4f` per metre is close
# to the true {glue:text}`measurements-true-ratio:.4f`. The two values themselves are an accident
# of the guesses, which the infinite standard errors and the warning make plain. More thermometers
# would not help. A measurement of another kind would, such as the heat flux $-k\,T_x$ at the hot
# end.
#
# ### What this showed
#
# The estimate and its standard error match those of a classical fit, and the error bar covers the
# truth about as often as it should. Of two constants that enter only as a ratio, the solver finds the
# ratio and warns about the rest.

# %% tags=["hide-input"]
folder.cleanup()
assert not solution.warnings and abs(k - TRUE_K) < 3 * error
assert abs(k - fitted) < 0.05 * fitted_error and abs(error / fitted_error - 1) < 0.02
assert covered >= 0.85 * len(scores) and 0.7 < scores.std(ddof=1) < 1.3
assert any("cannot determine" in warning for warning in greedy.warnings)
assert np.isinf(list(greedy.standard_errors.values())).all()
assert abs(ratio * k / 12 - 1) < 0.01
