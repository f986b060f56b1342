# %% [markdown]
# # Twenty public problems
#
# **How does `solve` fare on the problems that the field uses to compare solvers?** It meets
# {glue:text}`public_met` of the twenty targets, with one recipe and one core:
#
# ```python
# solve(problem, tolerance=target, max_seconds=300)
# ```
#
# **These are not the figures of a network.** `solve` is mostly
# {doc}`a spectral-element method <../docs/spectral>`, of which a network is at most the start or the
# background. Of the {glue:text}`public_run`
# answers below, {glue:text}`public_replaced` hold no network at all. So this page is no evidence
# for or against the paper's loss.
#
# Five problems are from Raissi et al. {cite}`raissi2019physics`, and fifteen from PINNacle
# {cite}`hao2024pinnacle`. The targets are ours. HInv's lies just below DeepXDE's error, and the
# others were set before the runs. We print no published errors
# and claim no record, since we have not checked those figures against their papers. This page reads
# recorded runs; {doc}`../docs/scoreboard` says how they are scored and how to repeat them.

# %% tags=["hide-input", "nbval-ignore-output"]
import json

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from IPython.display import Markdown, display
from myst_nb import glue

from kp_pinns.study.display import Tables, in_words
from kp_pinns.study.locations import results_dir
from kp_pinns.study.style import METHOD_COLOURS, PALETTE, use_style

use_style()
board = json.loads((results_dir() / "public" / "scoreboard.json").read_bytes())
assert board["format_version"] == 1
cases = list(board["cases"].values())
for case in cases:
    case["first"] = next((run for run in case["ours"] if run["seed"] == 0), None)
done = [case for case in cases if case["first"]]
met = [case for case in done if case["first"]["error"] <= case["target"]]
shared = [case for case in cases if case["shared"]]
RIVALS = {"deepxde": "DeepXDE", "scimba": "scimba"}


def short(error, digits=1):
    return f"{error:.{digits}e}".replace("e-0", "e-").replace("e+00", "")


def rounded(number):
    return f"{float(f'{number:.2g}'):,g}"


def sooner(case, rival):
    """How many times sooner we reach the rival's last error: 0 if we never do."""
    ours = case[rival]["ours_to_its_error"]
    return case[rival]["to_its_error"] / ours if ours else 0


def raced(rival):
    return [case for case in done if rival in case]


def row(case):
    run, classical = case["first"], case.get("classical")
    cells = {"Case": case["title"], "Target": short(case["target"], 0), "Error": "not run"}
    if run:
        marks = " ✗" * (case not in met) + " !" * bool(run["warnings"])
        cells |= {"Error": short(run["error"]) + marks, "Time": rounded(run["cpu_seconds"])}
    if run and classical:
        seconds = classical["to_our_error"]
        cells["Classical"] = (
            rounded(seconds) if seconds else ">" + rounded(classical["curve"][-1][0])
        )
    for rival, name in RIVALS.items():
        if rival in case:
            ratio = sooner(case, rival) if run else None
            gain = "" if ratio is None else f", {rounded(ratio)}×" if ratio else ", never"
            cells[name] = short(case[rival]["error"]) + gain
        elif case["shared"]:
            cells[name] = "not run"
    return cells


medians = {r: np.median([sooner(case, r) for case in raced(r)]) for r in RIVALS if raced(r)}
timed = [case for case in done if case.get("classical", {}).get("to_our_error")]
behind = [case["first"]["cpu_seconds"] / case["classical"]["to_our_error"] for case in timed]
own = [(case.get("classical", {}).get("own_error") or 0) / case["target"] for case in cases]
FAR = 0.4
far = [case["title"] for case in raced("deepxde") if case["deepxde"]["error"] > FAR]
beaten = [case["title"] for case in raced("deepxde") if not sooner(case, "deepxde")]
words = {
    "far": in_words(far),
    "far_count": len(far),
    "far_error": f"{100 * FAR:.0f}",
    "beaten": in_words(beaten) if beaten else "none",
    "met": len(met),
    "run": len(done),
    "replaced": sum(not case["first"]["keeps_network"] for case in done),
    "timed": len(timed),
    "slower": sum(ratio > 1 for ratio in behind),
    "behind": rounded(np.median(behind)),
    "own": f"{max(own):.0%}",
    "steps": f"{min(sum(case['deepxde']['steps'].values()) for case in raced('deepxde')):,}",
    "hardware": in_words(sorted({case["first"]["hardware"] for case in done})),
}
for rival in RIVALS:
    words[rival] = rounded(medians[rival]) if rival in medians else "not run"
    words[f"{rival}_cases"] = len(raced(rival))
for name, value in words.items():
    glue(f"public_{name}", str(value), display=False)

columns = ["Case", "Target", "Error", "Time", "Classical", *RIVALS.values()]
notes = [
    "Seed 0. ✗: the target is missed. !: solve gave a warning. Time: our CPU seconds. Classical: "
    "those of a classical solver to our error. DeepXDE and scimba: the rival's error after "
    f"{board['budget']:g} seconds, and how many times sooner we reach that error than it did."
]
Tables("", {"": pd.DataFrame(map(row, cases), columns=columns).fillna("")}, notes)

# %% [markdown]
# Each error is a relative L2 norm against a reference of our own, whose own error is at most
# {glue:text}`public_own` of the target. The machine is an {glue:text}`public_hardware`.
#
# ## What the names mean
#
# The short names are PINNacle's. In them, *2d* counts the dimensions of space, *C* is the classic
# form of a problem, and *CG* has a complex geometry.
#
# | Case | Problem |
# |---|---|
# | Burgers | A wave that steepens into a shock |
# | Allen–Cahn | Two phases that separate, with thin fronts between them |
# | KdV | Korteweg–de Vries: a wave that breaks up into solitons |
# | Schrödinger | The nonlinear Schrödinger equation, with a pulse that focuses |
# | KS, regular | Kuramoto–Sivashinsky: a flame front, by an equation of the fourth order |
# | KS, chaotic | The same equation, with coefficients that make it chaotic |
# | Wave1d-C | A string that vibrates in two modes |
# | Heat2d-MS | Multiscale heat flow: fine ripples along one axis, and a broad one along the other |
# | Heat2d-LT | Heat flow over a long time, with a nonlinear source |
# | Gray–Scott | Two chemicals that react and diffuse into a pattern |
# | NS2d-C | Steady Navier–Stokes flow in a cavity with a moving lid |
# | NS2d-CG | Steady Navier–Stokes flow past a backward step |
# | Poisson2d-C | Laplace's equation on a square with four holes |
# | Poisson2d-CG | The linear Poisson–Boltzmann equation on a square with four unequal holes |
# | Poisson3d-CG | The same kind of equation in a cube of two materials, with four cavities |
# | Heat2d-CG | Heat flow in a plate that seventeen pipes cross |
# | PNd | Poisson's equation in many dimensions: here, a cube in five |
# | HNd | The heat equation in many dimensions: here, a ball in five |
# | PInv | Poisson's equation, inverse: find its coefficient $a(x, y)$ from noisy readings |
# | HInv | The heat equation, inverse: find its diffusivity $a(x, y)$ from noisy readings |
#
# ## Against other solvers
#
# DeepXDE {cite}`lu2021deepxde` trains with Adam and L-BFGS, and
# [scimba](https://www.scimba.org) with a natural gradient. Each had our budget and a recipe adapted from its
# own examples, on six cases that were chosen before any rival ran.
#
# We reach DeepXDE's last error {glue:text}`public_deepxde` times sooner than it does, but that is a
# median over only {glue:text}`public_deepxde_cases` cases. In {glue:text}`public_far_count` of them
# ({glue:text}`public_far`) DeepXDE ends over {glue:text}`public_far_error` % wrong, so the race there is
# to an error that nobody would accept. The cases in which we never reach its error:
# {glue:text}`public_beaten`. For scimba the median is
# {glue:text}`public_scimba` times sooner, over {glue:text}`public_scimba_cases` cases.
#
# **Neither rival is at its best here.** We gave both their boundary and initial conditions as
# penalties in the loss, where their authors recommend building the conditions into the network, so
# that they hold exactly. Both libraries are usually run on a GPU, and an expert could tune
# either further. On one core DeepXDE manages as few as {glue:text}`public_steps` steps, where its
# examples take tens of thousands, so these are not the errors that it can reach given time. Nor were
# they timed side by side with us. On DeepXDE's machine the classical solvers took twice as long as on
# ours, so halve both ratios to be safe.

# %% tags=["hide-input", "nbval-ignore-output"] mystnb={"figure": {"caption": "Error against CPU time on the shared cases, with seed 0. Each grey dot is a separate classical solve, and the dotted line is the target. Our runs stop once they estimate that they have met it."}}
LINES = {
    "first": ("solve", METHOD_COLOURS["kp"], "-"),
    "deepxde": ("DeepXDE", METHOD_COLOURS["l2"], "--"),
    "scimba": ("scimba", "black", "-"),
    "classical": ("classical", PALETTE[6], "."),
}
figure, axes = plt.subplots(3, 2, figsize=(6.4, 7), sharex=True)
legend = {}
for axis, case in zip(axes.flat, shared, strict=True):
    for key, (label, colour, style) in LINES.items():
        if case.get(key):
            steps = "default" if key == "classical" else "steps-post"
            # A ladder's last rung may be the reference itself.
            rows = case[key]["curve"][: -1 if case[key].get("own_error") else None]
            seconds, errors = np.transpose(rows)
            (legend[label],) = axis.loglog(seconds, errors, style, color=colour, drawstyle=steps)
            axis.plot(seconds[-1], errors[-1], "." if key == "classical" else "o", color=colour)
    axis.set_yscale("log")
    axis.axhline(case["target"], color=PALETTE[6], linestyle=":", linewidth=1)
    axis.set(title=case["title"], ylim=(max(axis.get_ylim()[0], case["target"] / 1e3), 3))
figure.supxlabel("CPU seconds", fontsize=11)
figure.supylabel("Relative L2 error", fontsize=11)
figure.legend(legend.values(), legend, loc="outside upper center", ncols=4)
plt.show()

# %% [markdown]
# **A classical solver is usually far quicker.** It reaches our error sooner on {glue:text}`public_slower` of
# the {glue:text}`public_timed` cases that have such a time, and {glue:text}`public_behind` times
# sooner in the median. Each was written for its problem and is timed on a grid known to suffice,
# whereas `solve` gets only the statement. If you will solve one problem many times, write the
# classical solver.
#
# ## Against a general solver
#
# [py-pde](https://py-pde.readthedocs.io) also gets only the statement. It solves by finite
# differences on a box, or with a spectral Laplacian where that helps, and we ran it on every
# case that it can state. Its time is that of its best grid and solver, without the search for them
# and without compilation. Ours is the whole call of `solve`, with its search and its check.


# %% tags=["hide-input", "nbval-ignore-output"]
def pypde_row(case):
    ladder, run = case["pypde"], case["first"]
    reached, ratio = ladder["to_target"], ladder["ours_sooner"]
    return {
        "Case": case["title"],
        "Target": short(case["target"], 0),
        "py-pde's error": short(min(error for _, error in ladder["curve"])) + " ✗" * (not reached),
        "Its time": rounded(reached or ladder["cpu_seconds"]),
        "Our time": rounded(run["cpu_seconds"]) + " ✗" * (case not in met),
        "Ratio": ">" * bool(ratio and not reached) + rounded(ratio),
    }


if race := board.get("pypde"):
    verdict = "sooner than py-pde" if race["median"] > 1 else "no sooner than py-pde"
    text = (
        f"**In the median we reach a target {verdict}:** its time is {rounded(race['median'])} "
        f"times ours. We are first in {race['we_are_sooner']} of the {race['cases']} cases. "
        f"It misses {race['it_misses']} of their targets, and we miss {race['we_miss']}."
    )
    if race["both_meet"]:
        text += (
            f" Over the {race['both_meet']} that both meet, the median is "
            f"{rounded(race['median_where_both_meet'])}."
        )
    note = (
        "Times are CPU seconds. ✗: the target is missed. Ratio: its time over ours. Its miss counts "
        f"as {board['budget']:g} seconds, and ours as a ratio of 0."
    )
    table = pd.DataFrame(map(pypde_row, raced("pypde")))
    display(Markdown(text), Tables("", {"": table}, [note]))
else:
    display(Markdown("py-pde's runs are not recorded. `make scoreboard` records them."))

# %% [markdown]
# ## Against the last release
#
# Each case is solved by the release and then by today's code, on one core and at the same
# tolerance. The inverse problems count with their kind: HInv as time-dependent, and PInv as steady.
# HNd, with six coordinates, is in neither mean.


# %% tags=["hide-input", "nbval-ignore-output"]
def release_row(case):
    pair, cells = case["release"], {"Case": case["title"]}
    headings = {"release": ("Release", "Its time"), "today": ("Today", "Time")}
    for side, (error, time) in headings.items():
        run = pair[side]
        marks = " ✗" * (run["error"] > pair["tolerance"]) + " !" * run["warned"]
        cells[error] = short(run["error"]) + marks
        cells[time] = rounded(run["cpu_seconds"])
    return cells | {"Speed-up": rounded(pair["speed_up"])}


if beside := board.get("release"):
    groups = {
        "transient": "time-dependent cases in up to three coordinates",
        "steady": "steady cases",
    }
    means = [
        f"{rounded(beside[group]['speed_up'])} over {beside[group]['cases']} {name}"
        for group, name in groups.items()
        if beside[group]["cases"]
    ]
    slowest, before, now = beside["slowest"], beside["release"], beside["today"]
    text = f"**The geometric mean of the speed-up is {in_words(means)}.** " if means else ""
    text += (
        f"The least speed-up is {rounded(slowest['speed_up'])}, for "
        f"{board['cases'][slowest['case']]['title']}. On all {beside['cases']} cases, release "
        f"`{beside['commit']}` takes {rounded(before['cpu_seconds'])} seconds and meets "
        f"{before['met']} targets. Today's code takes {rounded(now['cpu_seconds'])} and meets "
        f"{now['met']}."
    )
    note = (
        "Each side has its error, then its CPU seconds. ✗: the target is missed. !: solve gave a "
        "warning. A run that misses counts with the time that it took."
    )
    table = pd.DataFrame(release_row(case) for case in cases if "release" in case)
    display(Markdown(text), Tables("", {"": table}, [note]))
else:
    display(Markdown("This comparison is not recorded. `make scoreboard` records it."))

# %% [markdown]
# ## Where we fail or lose

# %% tags=["hide-input", "nbval-ignore-output"]
lines = []
for case in cases:
    title, run = f"**{case['title']}**", case["first"]
    if not run:
        lines.append(f"{title} was not run.")
        continue
    for each in case["ours"]:
        if each["error"] > case["target"]:
            seed = f" with seed {each['seed']}" if each["seed"] else ""
            lines.append(
                f"{title} misses its target{seed}, by a factor of "
                f"{rounded(each['error'] / case['target'])}, "
                f"{'with a warning' if each['warnings'] else 'and gives no warning'}."
            )
        elif each["error"] > 0.01 and not each["warnings"]:
            lines.append(f"{title} meets its target, but is above 1 % and gives no warning.")
        elif each["status"] == "max_seconds":
            lines.append(
                f"{title} meets its target, but its own estimate does not, and it warns. A finer "
                "pass would not fit in the budget. A slower machine may miss the target."
            )
    for rival, name in RIVALS.items():
        if rival not in case:
            continue
        theirs, lowest = case[rival]["error"], min(error for _, error in case[rival]["curve"])
        if not sooner(case, rival):
            lines.append(
                f"{title}: {name} ends at {short(theirs)}, below our {short(run['error'])}."
            )
        elif sooner(case, rival) < 1:
            lines.append(f"{title}: {name} reaches its last error before we do.")
        if lowest < run["error"] <= theirs:
            lines.append(f"{title}: {name} passes {short(lowest)} on its way, below our error.")
    if case.get("pypde", {}).get("to_target") and case["pypde"]["ours_sooner"] < 1:
        lines.append(f"{title}: py-pde reaches the target before we do.")
    if "release" in case and case["release"]["speed_up"] < 1:
        lines.append(f"{title}: the release is quicker than today's code.")
Markdown("\n".join(f"- {line}" for line in lines) or "We meet every target, and no network wins.")

# %% [markdown]
# ## Other seeds
#
# The seed decides the network's first weights, so it matters little where polynomials replace the
# network. The readings of an inverse problem stay the same.

# %% tags=["hide-input", "nbval-ignore-output"]
Markdown(
    "\n".join(
        f"- **{case['title']}**: errors of {in_words([short(run['error']) for run in case['ours']])}, "
        f"in {in_words([rounded(run['cpu_seconds']) for run in case['ours']])} seconds."
        for case in cases
        if len(case["ours"]) > 1
    )
)

# %% [markdown]
# The page's claims, checked against the records:

# %%
assert len(cases) == 20 and len(shared) == 6
assert max(own) < 0.1, "Each reference is well below its target."
assert words["replaced"] > len(done) / 2, "The answers are mostly polynomials."
assert far, "The median against DeepXDE needs its caveat."
assert np.median(behind) > 10, "A classical solver is usually far quicker."
