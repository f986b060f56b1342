# %% [markdown]
# # Constants from measurements
#
# **Can the solver take a laboratory from its readings to a result that it can report?** Yes: mark
# each constant as `Unknown`, and pass the readings. We find
# {ref}`a conductivity and its standard error <noisy-rod>` from a spreadsheet's file,
# {ref}`choose between two models of a drug <doses>` that is given in doses, and
# {ref}`forecast an epidemic <epidemic>` with a band. **All the readings are simulated**, so that
# each answer can be held against the truth.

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
from scipy.linalg import expm
from scipy.optimize import curve_fit

from kp_pinns import Condition, Jump, Measurements, Problem, SolutionWarning, Unknown, solve
from kp_pinns.study.style import PALETTE, use_style

use_style()
# Each summary below repeats its warnings, so they need not be printed twice.
warnings.simplefilter("ignore", SolutionWarning)

# %% [markdown]
# (noisy-rod)=
# ## A constant from a laboratory's file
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

# %% [markdown]
# Three things are new since {doc}`first_problem`.
#
# - `fields` names the function that is sought.
# - An {class}`~kp_pinns.Unknown` is a parameter to estimate, from a guess. `lower=0` is a bound.
# - `observations` is a file or a table, whose columns are matched to the problem's names.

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

# %% [markdown]
# (doses)=
# ## Doses, and a choice between two models
#
# **Does a drug stay in the blood, or does it also pass into the tissue and back?** We fit both
# models to the same {glue:text}`doses-readings` samples. The second is the better by
# {glue:text}`doses-lead:.0f` units of AIC, where ten would be decisive, and it is the one that made
# the data.
#
# ### The experiment
#
# A patient gets 200 mg by injection, and 100 mg more after 12 and after 24 hours. Between the
# doses, the amounts $A$ in the blood and $B$ in the tissue follow
#
# $$
# A' = -k_e A - k_\text{in} A + k_\text{out} B, \qquad B' = k_\text{in} A - k_\text{out} B .
# $$ (doses-compartments)
#
# The laboratory measures the concentration $c = A / V$, seven times after each dose. Its assay is
# good to 8 % of the value, so the noise is on the logarithm. The equations are linear, and we make
# the readings by adding up each dose's matrix exponential.

# %%
DOSE_HOURS, DOSE_MG = [0, 12, 24], [200, 100, 100]
patient = {"k_e": 0.3, "V": 12.0, "k_in": 0.9, "k_out": 0.4}  # per hour, and litres


def concentration(t, k_e, V, k_in, k_out):
    flows = np.array([[-k_e - k_in, k_out], [k_in, -k_out]])
    doses = zip(DOSE_HOURS, DOSE_MG, strict=True)
    return sum(mg * expm(flows * (t - hour))[0, 0] for hour, mg in doses if hour <= t) / V


hours = np.add.outer(DOSE_HOURS, [0.25, 0.5, 1, 2, 4, 8, 11]).ravel()
assay = np.random.default_rng(0).lognormal(0, 0.08, len(hours))
samples = pd.DataFrame({"t": hours, "c": assay * [concentration(t, **patient) for t in hours]})

# %% [markdown]
# ### Two problems
#
# The simpler model has one compartment: $A' = -k_e A$. The two share everything but their equations.

# %%
injections = Jump("A", by=[100, 100], t=[12, 24])
shared = {
    "domain": {"t": (0, 36)},
    "derived": {"c": lambda A, V: A / V},
    "observations": Measurements(samples, log=True),
}
unknowns = {"k_e": Unknown(0.1, lower=0), "V": Unknown(20, lower=0)}

one = Problem(
    fields=("A",),
    equation=lambda A, A_t, k_e: A_t + k_e * A,
    conditions=[Condition(lambda A: A - 200, t=0), injections],
    parameters=unknowns,
    **shared,
)

# %% [markdown]
# - A {class}`~kp_pinns.Jump` is a condition: $A$ rises by so much at these times. An amount or a
#   time could be an unknown too.
# - `derived` names a quantity, which can then be observed and predicted like a field.
# - {class}`~kp_pinns.Measurements` says what is known of the noise.
#
# With two fields, the equation and the initial condition each return a pair.

# %%
two = Problem(
    fields=("A", "B"),
    equation=lambda A, B, A_t, B_t, k_e, k_in, k_out: (
        A_t + (k_e + k_in) * A - k_out * B,
        B_t - k_in * A + k_out * B,
    ),
    conditions=[Condition(lambda A, B: (A - 200, B), t=0), injections],
    parameters=unknowns | {"k_in": Unknown(0.5, lower=0), "k_out": Unknown(0.5, lower=0)},
    **shared,
)
simple, full = solve(one, progress=False), solve(two, progress=False)
fits = {"one compartment": simple, "two compartments": full}

# %% tags=["hide-input", "nbval-ignore-output"] mystnb={"figure": {"caption": "Both fits, on a logarithmic scale, and what they leave of the readings. One compartment can only decay along straight lines, and misses in the same way after each dose.", "name": "doses-fits"}}
_, (top, bottom) = plt.subplots(2, figsize=(6.4, 4.8), sharex=True, height_ratios=(2, 1))
line = np.linspace(0, 36, 1441)
bottom.axhline(0, color=PALETTE[6], linewidth=1)
for (label, fit), colour, marker in zip(fits.items(), PALETTE[1::-1], "so", strict=True):
    top.semilogy(line, fit.predict("c", t=line), color=colour, label=label)
    bottom.plot(hours, np.log(samples["c"] / fit.predict("c", t=hours)), marker, color=colour)
top.plot("t", "c", "o", data=samples, color=PALETTE[6], markersize=4, label="readings")
top.set(ylabel="$c$ (mg/L)", yticks=[1, 2, 5, 10, 20], yticklabels=["1", "2", "5", "10", "20"])
top.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)
bottom.set(xlabel="hour", ylabel="log(reading / fit)")
plt.show()

# %% [markdown]
# ### Which is better?
#
# The larger model contains the smaller, so it cannot fit worse. Akaike's criterion charges for each
# of the $p$ unknowns, of which the level of the noise is one:
#
# $$
# \text{AIC} = 2p - 2 \log(\text{likelihood}) .
# $$ (doses-aic)

# %% tags=["nbval-ignore-output"]
pd.DataFrame([fit.statistics for fit in fits.values()], index=list(fits)).round(2)

# %% [markdown]
# The lower AIC is preferred, and only the difference counts. BIC, which charges more, agrees. Neither
# says that the better model is right: for that, look at its misfits, which here show no trend.
#
# ### What to report
#
# A standard error treats the fit as linear in its constants. `profile` does not: it holds one
# constant, fits the others again, and finds where the fit becomes significantly worse.

# %% tags=["nbval-ignore-output"]
report = pd.DataFrame({"truth": patient, "estimate": full.parameters})
report["standard error"] = pd.Series(full.standard_errors)
report[["95 % from", "to"]] = [full.profile(name, two) for name in report.index]
report.round(3)

# %% tags=["remove-cell", "nbval-ignore-output"]
lead = simple.statistics["aic"] - full.statistics["aic"]
inside = report["truth"].between(report["95 % from"], report["to"])
glue("doses-readings", len(samples), display=False)
glue("doses-lead", lead, display=False)
glue("doses-inside", int(inside.sum()), display=False)
glue("doses-simple-volume", simple.parameters["V"], display=False)
glue("doses-simple-error", simple.standard_errors["V"], display=False)
glue("doses-volume", patient["V"], display=False)

# %% [markdown]
# Of the four intervals, {glue:text}`doses-inside` hold the truth. They need not be symmetric about
# the estimate. The simpler model puts $V$ at {glue:text}`doses-simple-volume:.0f` ±
# {glue:text}`doses-simple-error:.0f` litres, where the truth is {glue:text}`doses-volume:.0f`: an
# error bar does not cover a wrong model.
#
# (epidemic)=
# ## A forecast, with its band
#
# **What do the first {glue:text}`epidemic-days` days of an epidemic say about the rest?** From
# counts of the sick alone, the fit puts their peak on day {glue:text}`epidemic-peak-day:.0f`, when
# between {glue:text}`epidemic-low:.0f` and {glue:text}`epidemic-high:.0f` will be ill. The true
# number on that day is {glue:text}`epidemic-true:.0f`.
#
# ### The counts
#
# In a town of $N$ people, $S$ are susceptible and $I$ infected. The others have recovered:
#
# $$
# S' = -\frac{\beta S I}{N}, \qquad I' = \frac{\beta S I}{N} - \gamma I .
# $$ (epidemic-sir)
#
# A Runge–Kutta method plays the part of the town. Each day's count of $I$ is off by about 5 %.

# %%
TRUE_BETA, TRUE_GAMMA, PEOPLE = 0.35, 0.12, 10_000


def rates(t, people):
    infections = TRUE_BETA * people[0] * people[1] / PEOPLE
    return -infections, infections - TRUE_GAMMA * people[1]


town = solve_ivp(rates, (0, 60), [9900, 100], "DOP853", dense_output=True, rtol=1e-10).sol
days = np.arange(1, 19)
miscount = np.random.default_rng(0).lognormal(0, 0.05, len(days))
counts = pd.DataFrame({"t": days, "I": np.round(miscount * town(days)[1])})

# %% [markdown]
# ### Fit, and look ahead
#
# The solver answers only inside the domain. To forecast, let the domain run on past the readings.

# %% tags=["nbval-ignore-output"]
epidemic = Problem(
    domain={"t": (0, 60)},
    fields=("S", "I"),
    derived={"infections": lambda S, I, beta: beta * S * I / PEOPLE},
    equation=lambda S_t, I, I_t, infections, gamma: (
        S_t + infections,
        I_t - infections + gamma * I,
    ),
    conditions=[Condition(lambda S, I: (S - 9900, I - 100), t=0)],
    parameters={"beta": Unknown(1, lower=0), "gamma": Unknown(0.5, lower=0)},
    observations=Measurements(counts, log=True),
)
forecast = solve(epidemic, progress=False)
forecast

# %% [markdown]
# Note the correlation of the two rates. Early growth fixes $\beta - \gamma$, and only the bend in
# the last counts tells them apart. `band` carries that doubt to any quantity, observed or not.

# %%
t = np.linspace(0, 60, 241)
bands = {name: forecast.band(name, t=t) for name in epidemic.fields}

# %% tags=["hide-input", "nbval-ignore-output"] mystnb={"figure": {"caption": "The forecast with its 95 % band, for the infected and for the susceptible, whom nobody counted. The counts end at the vertical line.", "name": "epidemic-forecast"}}
_, panels = plt.subplots(1, 2, figsize=(7.4, 3.2))
true_curves = dict(zip(epidemic.fields, town(t), strict=True))
for panel, name, label in zip(panels, "IS", ("infected", "susceptible"), strict=True):
    panel.axvline(days[-1], color=PALETTE[6], linewidth=0.8)
    panel.fill_between(t, *bands[name], alpha=0.25, linewidth=0, label="95 % band")
    panel.plot(t, forecast.predict(name, t=t), label="forecast")
    panel.plot(t, true_curves[name], "--", color=PALETTE[1], linewidth=1.2, label="truth")
    panel.set(xlabel="day", ylabel=f"{label} people")
panels[0].plot("t", "I", "o", data=counts, color=PALETTE[6], markersize=3, label="counts")
panels[1].legend(*panels[0].get_legend_handles_labels())
plt.show()

# %% tags=["remove-cell", "nbval-ignore-output"]
# ruff: noqa: E741  (I is the usual name of the infected)
(low, high), sick, ahead = bands["I"], true_curves["I"], t > days[-1]
peak = np.argmax(forecast.predict("I", t=t))
held = float(np.mean(((low <= sick) & (sick <= high))[ahead]))
glue("epidemic-days", int(days[-1]), display=False)
glue("epidemic-peak-day", float(t[peak]), display=False)
glue("epidemic-low", float(low[peak]), display=False)
glue("epidemic-high", float(high[peak]), display=False)
glue("epidemic-true", float(sick[peak]), display=False)
glue("epidemic-held", held, display=False)

# %% [markdown]
# The band opens where the counts end, and holds the true number of the sick over
# {glue:text}`epidemic-held:.0%` of the days ahead. It is a band for the true curve, so single counts
# scatter more widely. It also takes {eq}`epidemic-sir` on trust: if people change their habits
# tomorrow, the band knows nothing of it. {doc}`benchmarks` counts how often such bands hold.
#
# ## What this chapter showed
#
# An estimate and its standard error match those of a classical fit, and the error bar covers the
# truth about as often as it should. Of two constants that enter only as a ratio, the solver finds the
# ratio and warns about the rest. Doses are conditions, and AIC picked the model that made the data.
# A domain that runs past the readings gives a forecast, whose band held the truth.

# %% tags=["hide-input"]
folder.cleanup()
assert not solution.warnings and abs(k - TRUE_K) < 3 * error
assert abs(k - fitted) < 0.05 * fitted_error and abs(error / fitted_error - 1) < 0.02
assert covered >= 0.85 * len(scores) and 0.7 < scores.std(ddof=1) < 1.3
assert any("cannot determine" in warning for warning in greedy.warnings)
assert np.isinf(list(greedy.standard_errors.values())).all()
assert abs(ratio * k / 12 - 1) < 0.01

assert not full.warnings and lead > 10 and full.statistics["bic"] < simple.statistics["bic"]
assert (abs(report["estimate"] - report["truth"]) < 3 * report["standard error"]).all()
assert abs(simple.parameters["V"] - patient["V"]) > 3 * simple.standard_errors["V"]
assert not forecast.warnings and t[peak] > days[-1] and held > 0.9
