# %% [markdown]
# # Do the paper's claims hold?
#
# We repeated the experiments of {cite:t}`yang2025kp` with our own code and the authors' settings,
# and put seven claims to a rule that we fixed before the first run.
# **{glue:text}`verdicts-summary`**

# %% tags=["hide-input", "nbval-ignore-output"]
from myst_nb import glue

from kp_pinns.paper.experiments import EXPERIMENTS, KP
from kp_pinns.study import claims
from kp_pinns.study.display import Tables
from kp_pinns.study.profiles import get_profile
from kp_pinns.study.store import load_records, summarise
from kp_pinns.study.timing import load_table6
from kp_pinns.study.verdicts import verdicts, verdicts_sentence, verdicts_table

records = load_records("paper")
judged = {v.claim.name: v for v in verdicts(claims.Evidence(records, load_table6()))}
verdicts_table(list(judged.values()))

# %% [markdown]
# The verdicts are computed from the recorded runs whenever the book is built. They say what
# happens under the paper's protocol, with L-BFGS and a handful of seeds. What the method can do
# with a better optimiser is another question, which {doc}`beyond` takes up.
#
# ## The runs behind them

# %% tags=["hide-input", "nbval-ignore-output"]
import pandas as pd

planned, done = get_profile("paper").runs(), summarise(records)


def progress(equation, case):
    asked = sum((run.equation, run.case) == (equation, case) for run in planned)
    return f"{((done.equation == equation) & (done.case == case)).sum()} of {asked}"


rows = [
    {
        "Equation": experiment.title,
        "Forward runs": progress(name, "forward"),
        "Inverse runs": progress(name, "inverse"),
        "CPU minutes": f"{done.cpu_seconds[done.equation == name].sum() / 60:.0f}",
    }
    for name, experiment in EXPERIMENTS.items()
]
hardware = "; ".join(sorted(set(done.hardware))) or "no machine yet"
Tables("", {"": pd.DataFrame(rows)}, [f"One thread per run, on {hardware}."])

# %% tags=["remove-cell", "nbval-ignore-output"]
glue("verdicts-summary", verdicts_sentence(list(judged.values())), display=False)
glue("verdicts-runs", claims.MIN_RUNS, display=False)
glue("verdicts-holds", 100 * claims.HOLDS, display=False)
glue("verdicts-fails", 100 * claims.FAILS, display=False)

# %% [markdown]
# `make reproduce` trains the runs that are missing, and `make verify` recomputes every recorded
# error from the recorded weights. {doc}`../book/protocol` lists the settings, our assumptions and
# our departures.
#
# (verdict-rule)=
# ## The rule
#
# Each claim is a list of comparisons, with a threshold for each.
#
# - A seed gives every method the same points, initial weights and starting guess. So we compare
#   two methods seed by seed, and take the geometric mean of the ratio of their errors. One failed
#   seed can make an arithmetic mean; it moves this one far less. No run is left out.
# - A comparison counts once it has {glue:text}`verdicts-runs` seeds, the fewest behind any of the
#   paper's means. C6 and C7 compare no means, and one measurement is enough for them.
# - Unless more than half of a claim's comparisons count, there are **too few runs to tell**.
# - A claim **holds** if at least {glue:text}`verdicts-holds:.0f` % of the counted comparisons are
#   in its favour, and **does not hold** if at most {glue:text}`verdicts-fails:.0f` % are. Between
#   the two it **holds in part**.
#
# The thresholds of C1 to C6 are lenient enough for the paper's own printed numbers to earn
# "holds". The rule is no test of significance: with three seeds, a ratio near its threshold could
# fall on either side another time.
#
# ## C1: KP and the dense RKHS loss reach similar errors

# %% tags=["hide-input", "nbval-ignore-output"]
judged["C1"].table()

# %% [markdown]
# These two methods minimise the same function from the same start, and differ only in rounding.
# A short run therefore ends in almost the same place. In a long one L-BFGS amplifies the rounding
# until the paths part. That makes this table a useful yardstick: its distances from 1 are what
# chance alone does to the ratios below.
#
# ## C2: KP is more accurate than L2 on forward problems

# %% tags=["hide-input", "nbval-ignore-output"]
judged["C2"].table()

# %% [markdown]
# A value above 1 favours KP. Read the last two rows with care: as the authors ran them, the forward
# problems of {doc}`LQG <lqg>` and {doc}`Navier–Stokes <navier_stokes>` have many solutions, so
# their errors measure which one training happens to find.
#
# ## C3: KP recovers parameters better than L2

# %% tags=["hide-input", "nbval-ignore-output"]
judged["C3"].table()

# %% [markdown]
# The ratios here are of the relative errors of the estimated parameter. The last row tests the
# paper's sharper statement, that L2 fails to find Helmholtz's $k$. A run in which
# {ref}`the line search gives up at the start <helmholtz-stall>` counts as such a failure, although
# it says more about L-BFGS than about the norm.
#
# ## C4: The Sobolev loss by automatic differentiation is inaccurate

# %% tags=["hide-input", "nbval-ignore-output"]
judged["C4"].table()

# %% [markdown]
# A value below 1 means that the Sobolev loss is the more accurate one. Automatic differentiation
# is exact up to rounding, so there is little error for it to accumulate. {ref}`The Stiff chapter
# <stiff-sobolev>` shows one easy slip in coding this loss that gives errors much like the printed
# ones. The Sobolev loss does have a real drawback, which is its cost.
#
# ## C5: ν = 1/2 does best on the inverse problems

# %% tags=["hide-input", "nbval-ignore-output"]
judged["C5"].table()

# %% [markdown]
# A value above 1 favours $\nu = 1/2$. The protocol keeps the kernel's rate and nugget fixed as
# $\nu$ changes; {doc}`choosing` varies all three. Helmholtz's ratios include a seed on which both
# smoother kernels {ref}`stall at the start <helmholtz-stall>`. Without it, the lead over
# $\nu = 3/2$ would vanish.
#
# ## C6: KP computes K⁻¹ 2 to 9 times faster than the dense method

# %% tags=["hide-input", "nbval-ignore-output"]
judged["C6"].table()

# %% [markdown]
# The first column is the grid. Packets pay in proportion to the length of an axis, and a dense
# method that also works axis by axis has little to do when the axes are short. The paper does not
# say how its dense times were taken. {doc}`inverse_timing` gives Table 6 in full.
#
# ## C7: A small kernel norm of the residual bounds the error

# %% tags=["hide-input", "nbval-ignore-output"]
judged["C7"].table()

# %% [markdown]
# The theorems speak of norms over the whole domain. This table asks what a user would: does a small
# *training loss* certify the error? It need not, where the grid has gaps or where the problem has
# many solutions, as LQG does on a box without side values. {ref}`The chapter on stability
# <claim-c7>` tests the theorems on their own terms.

# %% tags=["hide-input"]
assert list(judged) == [f"C{n}" for n in range(1, 8)]
assert {record.run.name for record in records} >= {r.name for r in planned if r.equation == "stiff"}
# What the prose above takes for granted.
assert all(c.supports for c in judged["C1"].comparisons if c.problem.startswith("Stiff"))
assert judged["C4"].verdict == "does not hold"
unstalled = claims.Evidence([record for record in records if record.iterations > 10], load_table6())
assert unstalled.ratio("helmholtz", "inverse", KP[1], KP[0]).value < claims.BETTER
