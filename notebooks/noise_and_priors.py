# %% [markdown]
# # A drifting sensor and an unknown function
#
# **What else is the kernel norm good for?** Statistics: $y^\top K^{-1} y$ says how unlikely the values
# $y$ are under a Matérn process. So it can describe {ref}`the noise of a sensor that drifts <drifting-sensor>`,
# and it can be {ref}`the prior of an unknown function <unknown-function>`. Kernel packets keep both
# linear in the number of points.

# %% tags=["hide-input"]
import json
import tempfile
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from myst_nb import glue
from scipy.integrate import quad
from scipy.signal import lfilter

from kp_pinns import (
    Condition,
    DataFile,
    Measurements,
    Problem,
    Solution,
    SolutionWarning,
    Table,
    Unknown,
    UnknownFunction,
    solve,
)
from kp_pinns.study.locations import results_dir
from kp_pinns.study.style import PALETTE, use_style

use_style()
# Each summary below repeats its warnings, so they need not be printed twice.
warnings.simplefilter("ignore", SolutionWarning)

# %% [markdown]
# (drifting-sensor)=
# ## From a logger's file to a report
#
# **What if the file has dates, the input was measured too, and the sensor drifts?** Say each of those
# in the problem, in one line apiece. From a day's log of a heated water bath, we find that it loses
# {glue:text}`laboratory-loss:.3f` ± {glue:text}`laboratory-error:.3f` W/K to the room, where the
# truth is {glue:text}`laboratory-truth:.1f`. Ignoring the drift gives an error bar that is
# {glue:text}`laboratory-ratio:.0f` times smaller, and a warning that it does not hold.
#
# ### The file
#
# A bath of heat capacity $C$ stands in a room at 20 °C, and loses $G$ watts for each kelvin above
# that. Its heater's power $P$ is changed now and then. With $t$ in hours,
#
# $$
# \frac{C}{3600}\, T_t = P(t) - G\,(T - 20) .
# $$ (laboratory-bath)
#
# **The log is simulated**, with $C$ = 21,000 J/K and $G$ = 2.5 W/K. The thermometer has white noise
# of 0.05 K, and an offset of about 0.15 K that wanders over half an hour.

# %% tags=["hide-input"]
TRUTH = {"C": 21_000.0, "G": 2.5}
random, hours = np.random.default_rng(0), np.arange(481) / 20
power = np.array([60.0, 0, 90, 30, 0, 75])[np.searchsorted([3.5, 7, 11.5, 16, 20], hours, "right")]

# Between two rows the power is constant, and the bath relaxes exactly.
kept = np.exp(-TRUTH["G"] * 180 / TRUTH["C"])
bath = 20 + lfilter([0, 1 - kept], [1, -kept], power / TRUTH["G"], zi=[1.5])[0]
memory, kicks = np.exp(-0.05 / 0.5), random.normal(size=481)
kicks[1:] *= np.sqrt(1 - memory**2)
read = bath + 0.15 * lfilter([1], [1, -memory], kicks) + 0.05 * random.normal(size=481)
read[200:215] = np.nan  # The thermometer was unplugged.

clock = pd.date_range("2024-03-04 09:00", periods=481, freq="3min").strftime("%d/%m/%Y %H:%M")
log = pd.DataFrame({"Timestamp": clock, "P [W]": power, "T [°C]": read.round(2)})
folder = tempfile.TemporaryDirectory()
path = Path(folder.name, "bath.csv")
path.write_text("Water bath (simulated)\n" + log.to_csv(index=False, lineterminator="\n"), "utf-8")
print(*path.read_text("utf-8").splitlines()[:5], "...", sep="\n")

# %% [markdown]
# ### Dates, and a measured input
#
# A {class}`~kp_pinns.DataFile` turns the dates into hours since an `origin`. A
# {class}`~kp_pinns.Table` turns the column `P` into a function of time, which with
# `between="previous"` holds each value until the next row. The same file gives the readings of $T$.
# We state no initial value, so that is fitted too.


# %%
def experiment(file, **noise):
    return Problem(
        domain={"t": (0, 24)},
        fields="T",
        equation=lambda T_t, P, loss, C: T_t - 3600 * (P - loss) / C,
        derived={"P": Table(file, between="previous"), "loss": lambda T, G: G * (T - 20)},
        parameters={"C": Unknown(10_000, lower=0), "G": Unknown(1, lower=0)},
        observations=Measurements(file, **noise),
    )


try:
    experiment(DataFile(path, origin="2024-03-04 09:00", unit="hours"))
except ValueError as doubt:
    print(str(doubt).replace(str(path), path.name))

# %% [markdown]
# The reader does not guess between the fourth of March and the third of April.
#
# ### A first fit

# %% tags=["nbval-ignore-output"]
file = DataFile(path, origin="2024-03-04 09:00", unit="hours", dayfirst=True)
naive = solve(experiment(file), progress=False)
naive

# %% tags=["nbval-ignore-output"] mystnb={"figure": {"caption": "The fitted temperature among its readings, and the history of the run. The misfits wander: neighbours are alike.", "name": "laboratory-fit"}}
naive.plot("T")
plt.show()

# %% [markdown]
# The constants come from least squares on the equation as {doc}`polynomials solve it <trust>`.
#
# The curve looks right, but the misfits are not independent noise. The standard errors count every
# reading as news, when only one in twenty or so is.
#
# ### Say that the sensor drifts
#
# With `correlated="t"` the noise is white noise plus a Matérn process in time. The misfit $r$ then
# costs $r^\top (K + \eta I)^{-1} r$, which is the {doc}`kernel norm <kernel_norm>` with a nugget.
# The marginal likelihood chooses the kernel, and kernel packets keep the work linear in the number
# of readings.

# %% tags=["nbval-ignore-output"]
solution = solve(experiment(file, correlated="t"), progress=False)
solution

# %% [markdown]
# The warning is gone, and the table of the noise finds both of its parts. Do this only if you have
# reason to blame the sensor. A wrong equation leaves a pattern too, and a drift would absorb it.
#
# ### The report

# %% tags=["nbval-ignore-output"]
fits = {"drift ignored": naive, "drift stated": solution}
report = pd.DataFrame(
    {
        "fit": label,
        "constant": name,
        "estimate": fit.parameters[name],
        "standard error": fit.standard_errors[name],
        "errors from the truth": (fit.parameters[name] - true) / fit.standard_errors[name],
    }
    for label, fit in fits.items()
    for name, true in TRUTH.items()
).set_index(["fit", "constant"])
report.round(4)

# %% [markdown]
# A derived quantity has a band too. Here is the heat that the bath was losing at 20:00, from the
# saved solution, which needs neither the log nor the problem.

# %% tags=["nbval-ignore-output"]
solution.save(Path(folder.name, "bath.npz"))
loaded = Solution.load(Path(folder.name, "bath.npz"))
low, high = loaded.band("loss", t=11)
print(f"{loaded.predict('loss', t=11):.1f} W, with a 95 % band from {low:.1f} to {high:.1f}")

# %% tags=["remove-cell", "nbval-ignore-output"]
ratio = solution.standard_errors["G"] / naive.standard_errors["G"]
glue("laboratory-loss", solution.parameters["G"], display=False)
glue("laboratory-error", solution.standard_errors["G"], display=False)
glue("laboratory-truth", TRUTH["G"], display=False)
glue("laboratory-ratio", ratio, display=False)
record = json.loads((results_dir() / "benchmarks.json").read_bytes())["measurements"]
for way in ("stated", "ignored"):
    repeats = record["correlated"]["values"][f"Drift {way}"]
    glue(f"laboratory-{way}", repeats["covered k"], display=False)
glue("laboratory-copies", repeats["copies"], display=False)

# %% [markdown]
# One log cannot show that an interval is honest. Over {glue:text}`laboratory-copies` noisy copies of
# a simpler fit in the {doc}`benchmarks`, the 95 % interval held the truth
# {glue:text}`laboratory-stated:.0%` of the time with the drift stated, and
# {glue:text}`laboratory-ignored:.0%` with it ignored.
#
# For several logs of one bath, state a problem for each and pass them to
# {func}`~kp_pinns.solve_together`. {doc}`../docs/observations` lists what a file may look like.
#
# ### What this showed
#
# A drift that is ignored draws a warning. Once it is stated, the error bars widen, and both constants
# lie within three of them of the truth. The saved solution keeps its bands.

# %% tags=["hide-input"]
folder.cleanup()
assert any("pattern" in warning for warning in naive.warnings) and not solution.warnings
assert report.loc["drift stated", "errors from the truth"].abs().max() < 3 and ratio > 2.5
assert np.array_equal((low, high), solution.band("loss", t=11))

# %% [markdown]
# (unknown-function)=
# ## An unknown conductivity, with its band
#
# **Can the data give a whole function, and say where it does not?** Yes. From 30 noisy temperatures
# along part of a rod, we find its conductivity there to {glue:text}`conductivity-error:.1%`, with a
# band that opens where the thermometers end. The paper's norm $y^\top K^{-1} y$ does the work, in a
# role that the paper does not give it: as the prior of the unknown function.
#
# ### The experiment
#
# A rod is heated evenly along its length, takes in a known flux at $x = 1$, and is cooled at $x = 0$:
#
# $$
# (k\,u_x)_x + 1 = 0, \qquad u(0) = 0, \qquad k\,u_x = 1 \ \text{ at } x = 1 .
# $$ (conductivity-rod)
#
# **The readings are simulated**, so that we know the truth. The flux is $k\,u_x = 2 - x$, so one
# integral gives $u$. We add noise of 0.002, and put no thermometer beyond $x = 0.75$.


# %%
def true_k(x):
    return 1 + 0.8 * np.exp(-(((x - 0.4) / 0.2) ** 2)) + 0.4 * x


places = np.linspace(0.025, 0.75, 30)
exact = [quad(lambda s: (2 - s) / true_k(s), 0, end)[0] for end in places]
readings = {"x": places, "u": exact + np.random.default_rng(0).normal(0, 0.002, 30)}

# %% [markdown]
# ### The fit
#
# An {class}`~kp_pinns.UnknownFunction` names what it depends on. Formulas ask for it and for its
# derivatives by name, in the conditions too. With `lower=0` it stays positive.


# %% tags=["nbval-ignore-output"]
def rod(k):
    return Problem(
        domain={"x": (0, 1)},
        equation=lambda u_x, u_xx, k, k_x: k * u_xx + k_x * u_x + 1,
        conditions=[Condition(lambda u: u, x=0), Condition(lambda u_x, k: k * u_x - 1, x=1)],
        parameters={"k": k},
        observations=readings,
    )


solution = solve(rod(UnknownFunction("x", guess=1, lower=0)), progress=False)
solution

# %% [markdown]
# The summary gives the kernel that the data chose, and the noise that it found, which we never
# stated. No network is trained here: polynomials solve the equation for each trial $k$. The
# estimated error in the first line is theirs. The doubt that the noise leaves is in the bands.

# %% tags=["nbval-ignore-output"] mystnb={"figure": {"caption": "Left: the temperature, the readings and their misfits. Right: the conductivity with its 95 % band, and the truth dashed.", "name": "conductivity-fit"}}
x = np.linspace(0, 1, 201)
low, high = solution.band("k", x=x)

figure = solution.plot()
figure.axes[-1].plot(x, true_k(x), "--", color=PALETTE[6])
plt.show()

# %% [markdown]
# Among the thermometers the band is narrow. Beyond them it grows to {glue:text}`conductivity-wider:.0f`
# times that width, as only the prior speaks there.
#
# ### The norm as a prior
#
# The conductivity is $(2 - x)/u_x$, and differencing noisy readings magnifies their noise. Something
# must say that $k$ is smooth. Let $y$ be the values of $\log k$ on a grid, measured from the guess.
# The fit minimises
#
# $$
# \frac{1}{\sigma^2} \sum_i \bigl(u(x_i; y) - u_i\bigr)^2 + \frac{1}{a^2}\, y^\top K^{-1} y .
# $$ (conductivity-cost)
#
# The second term is the {doc}`kernel norm <kernel_norm>`. It says that $y$ is a Matérn process of
# amplitude $a$. The noise $\sigma$, the amplitude, the smoothness $\nu$ and the length scale are
# those under which the readings are most likely, with $y$ integrated out. That *marginal likelihood*
# needs $\log\det K$ as well as the norm, and {doc}`kernel packets <kernel_packets>` give both in
# $O(n)$. You can fix the kernel instead. Here are two bad choices.

# %%
kernels = {
    "rough": {"nu": 0.5, "length_scale": 0.02, "amplitude": 1},
    "stiff": {"nu": 2.5, "length_scale": 3, "amplitude": 0.1},
}
fixed = {
    name: solve(rod(UnknownFunction("x", guess=1, lower=0, **kernel)), progress=False)
    for name, kernel in kernels.items()
}

# %% tags=["hide-input", "nbval-ignore-output"] mystnb={"figure": {"caption": "The conductivity under two kernels that the data did not choose, with the truth dashed.", "name": "conductivity-kernels"}}
_, panels = plt.subplots(1, 2, figsize=(7.4, 2.9), sharey=True)
for panel, (name, run) in zip(panels, fixed.items(), strict=True):
    panel.plot(x, run.predict("k", x=x))
    panel.fill_between(x, *run.band("k", x=x), alpha=0.25, linewidth=0)
    panel.plot(x, true_k(x), "--", color=PALETTE[6])
    panel.set(title=f"too {name}", xlabel="$x$", ylim=(0, 3.5))
panels[0].set(ylabel="$k$")
plt.show()

# %% tags=["remove-cell", "nbval-ignore-output"]
seen = x <= places[-1]


def error(run):
    off = run.predict("k", x=x[seen]) - true_k(x[seen])
    return float(np.linalg.norm(off) / np.linalg.norm(true_k(x[seen])))


wider = float((high - low)[-1] / np.median((high - low)[seen]))
glue("conductivity-error", error(solution), display=False)
inside = float(np.mean((low <= true_k(x)) & (true_k(x) <= high)))
glue("conductivity-inside", inside, display=False)
glue("conductivity-wider", wider, display=False)
for name, run in fixed.items():
    glue(f"conductivity-{name}", error(run), display=False)
bands = json.loads((results_dir() / "benchmarks.json").read_bytes())["measurements"]["bands"]
repeats = bands["values"]["Conductivity k(x)"]
glue("conductivity-copies", repeats["copies"], display=False)
glue("conductivity-covered", repeats["covered k"], display=False)
glue("conductivity-law", bands["values"]["Rate law r(u)"]["covered rate"], display=False)

# %% [markdown]
# The rough prior follows the noise, and is {glue:text}`conductivity-rough:.1%` wrong among the
# thermometers. The stiff one is {glue:text}`conductivity-stiff:.0%` wrong, and its band misses the
# truth. Its misfits are no longer noise, and the solver says so:

# %%
print(fixed["stiff"].warnings[0].partition(",")[0])

# %% [markdown]
# ### How far the band holds
#
# It holds point by point, and on average. Here it holds {glue:text}`conductivity-inside:.0%` of the
# truth: these readings happen to scatter less than their true noise, so the band is too narrow. Over
# {glue:text}`conductivity-copies` noisy copies of a rod with thermometers all along it, the
# {doc}`benchmarks` find {glue:text}`conductivity-covered:.1%` of the truth inside. For a *law*, such
# as a rate that depends on the field and is stated as `UnknownFunction("u")`, they find
# {glue:text}`conductivity-law:.1%`. The band comes from the linearised fit with the likeliest
# kernel. It knows nothing of a jump or a spike that the readings are too few to show.
#
# ### What this showed
#
# The kernel that the data chose recovers the conductivity better than a rough or a stiff one, and its
# band opens where the thermometers end.

# %% tags=["hide-input"]
assert not solution.warnings and error(solution) < 0.03
assert inside > 0.6 and wider > 4 and 0.9 < repeats["covered k"] < 0.99
assert error(solution) < error(fixed["rough"]) < error(fixed["stiff"])
stiff_low, stiff_high = fixed["stiff"].band("k", x=x)
assert np.mean((stiff_low <= true_k(x)) & (true_k(x) <= stiff_high)) < inside
