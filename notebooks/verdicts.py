# %% [markdown]
# # Do the paper's claims hold?
#
# **The paper's numbers mostly come back, but its lead over the ordinary loss does not.** On its four
# equations, no clear lead is left once both losses weigh the boundary alike. The packets are right, and
# they are fast on long axes. The loss does help elsewhere: on smooth waves that travel or swing, as
# {ref}`the guide <choosing-guide>` explains.
#
# We repeated the experiments of {cite:t}`yang2025kp` with our own code and the authors' settings.
# Here is every cell of the paper's Tables 2 to 5, ours against theirs.

# %% tags=["hide-input", "nbval-ignore-output"] mystnb={"figure": {"caption": "Each point is one cell: our mean over its seeds against the printed mean. On the line the two agree, and below it we are the more accurate. The third panel shows the relative error of the mean estimate.", "name": "verdicts-cells"}}
import matplotlib.pyplot as plt
from myst_nb import glue

from kp_pinns.paper.experiments import EXPERIMENTS, KP, RKHS, SOBOLEV
from kp_pinns.study import afterwards, claims, commentary, figures
from kp_pinns.study.store import load_records
from kp_pinns.study.style import use_style
from kp_pinns.study.tables import cells
from kp_pinns.study.timing import load_table6
from kp_pinns.study.verdicts import verdicts, verdicts_table

use_style()
figures.ours_against_printed()
plt.show()

# %% [markdown]
# Most cells of KP, RKHS and L2 come back in size. The Sobolev cells scatter to both sides.
#
# We put seven claims to a rule that we fixed before the first run. The sentences of evidence use
# every recorded seed, and call a method ahead only if the whole 95 % interval says so.

# %% tags=["hide-input", "nbval-ignore-output"]
records = load_records("paper")
evidence = claims.Evidence(records, load_table6())
judged = {verdict.claim.name: verdict for verdict in verdicts(evidence)}
verdicts_table(list(judged.values()))

# %% [markdown]
# Some verdicts are amended after seeing the results, and the rule's own word stands beside each. "Not
# confirmed" means that every lead which the rule counted could be chance. The sections on C4 and C7
# give the reasons for theirs. All are computed from the recorded runs whenever the book is
# built. They say what happens under the paper's protocol, with L-BFGS and a handful of seeds. What
# the method can do with a better optimiser is another question, which {doc}`beyond` takes up.
#
# ## The runs behind them
#
# The first two rows are the paper's runs, and the rule uses no others. We
# {ref}`added the rest afterwards <added-runs>`.

# %% tags=["hide-input", "nbval-ignore-output"]
commentary.coverage(records)

# %% tags=["hide-input", "nbval-ignore-output"]
commentary.missing_runs(records)

# %% tags=["remove-cell", "nbval-ignore-output"]
twins = [
    evidence.ratio("helmholtz", "inverse", kp, rkhs).value
    for kp, rkhs in zip(KP, RKHS, strict=True)
]
glue("verdicts-noise-least", min(twins), display=False)
glue("verdicts-noise-most", max(twins), display=False)
glue("verdicts-better", claims.BETTER, display=False)
glue("verdicts-runs", claims.MIN_RUNS, display=False)
glue("verdicts-holds", 100 * claims.HOLDS, display=False)
glue("verdicts-fails", 100 * claims.FAILS, display=False)

# %% [markdown]
# `kp-pinns rerun` trains one run again, and {doc}`the status page <../book/status>` says how many records
# today's code repeats. `make verify` recomputes every error from the recorded weights, and {doc}`../docs/reproducing`
# shows how to train the runs again. {doc}`../book/protocol` lists the settings, our assumptions and
# our departures.
#
# The runs shared their machine with other work, and some were paused or resumed. No verdict uses
# their times: the hours above are CPU time, and C6 has
# {doc}`measurements of its own <inverse_timing>`.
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
# "holds".
#
# **The intervals were added afterwards**, because the rule is no test of significance. Each is
# Student's 95 % interval for the mean of the logarithms of the seeds' ratios. Where it includes 1,
# the seeds cannot tell the two methods apart, whatever the rule says. With three seeds an interval
# is wide, and a stalled run widens it further. We make no allowance for their number: about one
# in twenty will exclude 1 by chance.
#
# ## C1: KP and the dense RKHS loss reach similar errors

# %% tags=["hide-input", "nbval-ignore-output"]
judged["C1"].table()

# %% [markdown]
# These two methods minimise the same function from the same start, and differ only in rounding.
# A short run therefore ends in almost the same place. In a long one L-BFGS amplifies the rounding
# until the paths part. That makes this table a useful yardstick: its distances from 1 are what
# chance alone does to the ratios below. On inverse Helmholtz they run from
# {glue:text}`verdicts-noise-least:.2f` to {glue:text}`verdicts-noise-most:.2f`. So the threshold of
# {glue:text}`verdicts-better` in C2, C3 and C5 lies inside the noise, and the intervals say more
# than the counts.
#
# ## C2: KP is more accurate than L2 on forward problems

# %% tags=["hide-input", "nbval-ignore-output"]
judged["C2"].table()

# %% [markdown]
# A value above 1 favours KP. Read the rows of {doc}`LQG <lqg>` and
# {doc}`Navier–Stokes <navier_stokes>` with care. As the authors ran them, those problems have many
# solutions, and LQG's worst errors come from {ref}`a gap that its random grid leaves <lqg-gap>`.
#
# On Helmholtz, L2 has the boundary term of the authors' script: one mean over all 100 points. The
# added row takes a mean on each edge, as KP does, which gives the boundary about four times the
# weight. {ref}`The Helmholtz chapter <helmholtz-boundary>` compares the two.
#
# ## C3: KP recovers parameters better than L2

# %% tags=["hide-input", "nbval-ignore-output"]
judged["C3"].table()

# %% [markdown]
# The ratios here are of the relative errors of the estimated parameter. The fifth row tests the
# paper's sharper statement, that L2 fails to find Helmholtz's $k$. Its mean, like the printed one,
# is made by {ref}`one run whose estimate runs away <helmholtz-runaway>`.
#
# ## C4: The Sobolev loss by automatic differentiation is inaccurate

# %% tags=["hide-input", "nbval-ignore-output"]
judged["C4"].table()

# %% [markdown]
# A value below 1 means that the Sobolev loss is the more accurate one. The rule counts Stiff alone,
# and there the claim fails: {ref}`one easy slip in coding this loss <stiff-sobolev>` gives errors
# much like the printed ones. But that is not the whole story, so we amend the verdict. It now names
# each order at which the Sobolev error is ten times KP's in both the forward and the inverse cell.
#
# On Helmholtz the higher orders fail badly, as the paper says. On LQG the Sobolev loss is the worse
# one in every cell too, but by less, and only one of those six intervals excludes 1. We left both
# equations out of the rule because their Sobolev grids are smaller than KP's. The last four rows show
# that the grid is not to blame, at least in the inverse problems at orders 1 and 2: on KP's own grid
# the gap is about as large, or larger.
#
# The cause is not the one that the paper gives, an accumulation of error in automatic
# differentiation. With the same derivatives and a lighter weight on the equation,
# {ref}`the errors fall by orders of magnitude <helmholtz-sobolev>`.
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
# This table asks what a user would: does a small *training loss* certify the error? On Stiff and
# Helmholtz it does.
#
# The LQG rows are a fault of our rule, and none of the theorems'. The constant that they are held to
# needs values on the sides of the box, and the protocol gives none. Theorem 2 needs the residual on
# the whole domain, and these grids {ref}`leave a gap before the final time <lqg-gap>`. A case that
# a theorem excludes cannot count against it, so the amended verdict leaves those rows out.
# {ref}`The chapter on stability <claim-c7>` gives LQG its sides, and finds that the bound holds.
# The rows remain as a warning: outside the theorems' conditions, a small loss certifies nothing.

# %% tags=["hide-input"]
assert list(judged) == [f"C{n}" for n in range(1, 8)]
# What the prose above takes for granted.
every = [cell for name in EXPERIMENTS for cell in cells(name, "paper").values()]
near = [1 / 5 <= cell.ratio <= 5 for cell in every if cell.method.name != "sobolev"]
assert sum(near) > len(near) / 2
assert all(c.supports for c in judged["C1"].comparisons if c.problem.startswith("Stiff"))
assert not afterwards.edge_means(evidence).clearly_above_one
for case in claims.CASES:
    leads = [n for n, c in afterwards.by_equation(evidence, case).items() if c.clearly_above_one]
    assert leads == (["Helmholtz"] if case == "forward" else [])
assert max(twins) > 2 * claims.BETTER
assert judged["C4"].verdict == "does not hold" and "Helmholtz" in judged["C4"].amended
on_lqg = afterwards.sobolev_cells(evidence, "lqg")
assert all(c.value > 1 for c in on_lqg) and sum(c.interval[0] > 1 for c in on_lqg) == 1
smaller = [
    evidence.ratio(name, "inverse", SOBOLEV[n], KP[n]) for name in afterwards.LARGER for n in (0, 1)
]
for full, small in zip(afterwards.full_grids(evidence), smaller, strict=True):
    assert full.value > 2 / 3 * small.value > 1
assert all(c.supports for c in judged["C7"].comparisons if not c.problem.startswith("LQG"))
unstalled = claims.Evidence([record for record in records if record.iterations > 10], load_table6())
assert unstalled.ratio("helmholtz", "inverse", KP[1], KP[0]).value < claims.BETTER
