# %% [markdown]
# # Table 6: the time that K⁻¹ takes
#
# **Do kernel packets compute $K^{-1}$ two to nine times faster than dense algebra, as the paper's
# Table 6 reports?** It depends on the longest axis, and not on the number of points. On one long axis,
# packets win by far more than the paper claims. On its grids in two and three dimensions, no axis is
# long. There the large saving comes from treating the axes one at a time, which dense factors can do too,
# and packets add little or nothing.
#
# ## What is measured
#
# A loss needs $K^{-1}$ applied to a vector. So we time the *set-up plus one application*, from the bare
# points to $K^{-1} y$, in three ways.
#
# | Column | Set-up | Application |
# |---|---|---|
# | KP | `GridNorm`: banded factors of each axis | along each axis; an axis of up to 256 points writes its factor out and uses a matrix product |
# | Dense axes | each axis's kernel matrix and its Cholesky factor | along each axis, by solves or by a product with the inverse, whichever suits the shape |
# | Dense full | the whole $n \times n$ matrix and its Cholesky factor | two triangular solves |
#
# The kernel has $\nu = 1/2$, as in the paper {cite}`yang2025kp`, and the authors' nugget of 0.01. The
# three answers are first checked to agree to $10^{-8}$. The ways then take turns on one thread, and we keep
# the fastest turn of each, in CPU time. The full matrix is left out where it would exceed 1 GB.

# %%
import matplotlib.pyplot as plt
import pandas as pd
from myst_nb import glue

from kp_pinns.study.style import METHOD_COLOURS, PALETTE, use_style
from kp_pinns.study.timing import load_table6, measure_grid, measure_table6

use_style()
table = measure_table6(rounds=3).set_index("equation")

# %% [markdown]
# (table-6)=
# ## Table 6, reproduced


# %% tags=["hide-input", "nbval-ignore-output"]
def milliseconds(seconds):
    return seconds.map(lambda s: "too large" if pd.isna(s) else f"{1000 * s:.3g} ms")


def times(ratios):
    return ratios.map(lambda ratio: f"{ratio:.0f}×" if ratio > 20 else f"{ratio:.1f}×")


speed_up = table.dense_axes / table.kp
rows = {
    "Grid": table["size"],
    "Paper: KP": table.paper_kp.map("{:.2f} s".format),
    "Paper: RKHS": table.paper_dense.map("{:.2f} s".format),
    "Paper: RKHS / KP": times(table.paper_dense / table.paper_kp),
    "Ours: KP": milliseconds(table.kp),
    "Ours: dense axes": milliseconds(table.dense_axes),
    "Ours: dense full": milliseconds(table.dense_full),
    "Ours: dense axes / KP": times(speed_up),
}
pd.DataFrame(rows).T.rename_axis(columns=None)

# %% tags=["remove-cell", "nbval-ignore-output"]
grids = table.drop("Stiff")
glue("inverse-timing-stiff", float(speed_up["Stiff"]), display=False)
glue("inverse-timing-least", float(speed_up[grids.index].min()), display=False)
glue("inverse-timing-most", float(speed_up[grids.index].max()), display=False)
glue("inverse-timing-small", float(8e-9 * grids.points.min() ** 2), display=False)
glue("inverse-timing-large", float(8e-9 * grids.points.max() ** 2), display=False)
winners = ", ".join(speed_up.index[speed_up < 1]) or "none of the four"
glue("inverse-timing-dense-wins", winners, display=False)

# %% [markdown]
# Our rows were measured when this page was built. On the Stiff equation's single axis, packets are
# {glue:text}`inverse-timing-stiff:.0f` times faster. On the three grids the ratio lies between
# {glue:text}`inverse-timing-least:.1f` and {glue:text}`inverse-timing-most:.1f`. A ratio below one means
# that dense factors win, which in this run they did for: {glue:text}`inverse-timing-dense-wins`. The full
# matrices of those grids would take {glue:text}`inverse-timing-small:.0f` to
# {glue:text}`inverse-timing-large:.0f` GB.
#
# The paper's times are seconds and ours are milliseconds. Hardware alone does not explain that. The authors'
# scripts expand the Kronecker products into dense $n \times n$ matrices, which neither of our first two
# columns does. The paper does not say exactly what its clock covers, so compare the ratios with care,
# and the times not at all.
#
# ## Writing the inverse out
#
# The table's caption could also mean producing the entries of $K^{-1}$. Training never needs them, but
# here is the time to write out the inverse of every axis's matrix.

# %% tags=["hide-input", "nbval-ignore-output"]
rows = {
    "KP": milliseconds(table.kp_written),
    "Dense": milliseconds(table.dense_written),
    "Dense / KP": times(table.dense_written / table.kp_written),
}
pd.DataFrame(rows).T.rename_axis(columns=None)

# %% [markdown]
# Packets now have $n^2$ entries to fill on each axis, so most of their lead on the long axis is gone. On
# short axes, the few calls that dense algebra needs are hard to beat.
#
# ## Where the lines cross
#
# To see the two savings apart, we vary the size: first of one axis, then of a square grid.


# %%
def sweep(shapes):
    return pd.DataFrame({s[0]: measure_grid(s, rounds=2, full_bytes=10**8) for s in shapes}).T


one_axis = sweep([(n,) for n in (10, 30, 100, 300, 1000, 2000)])
square = sweep([(n, n) for n in (10, 20, 40, 100, 300, 1000)])

# %% tags=["hide-input", "nbval-ignore-output"] mystnb={"figure": {"caption": "Set-up plus one application of the inverse. On one axis, the two dense ways are the same computation.", "name": "inverse-timing-sweep"}}
figure, (left, right) = plt.subplots(1, 2, figsize=(7, 3.5), sharey=True)
for axes, seconds, title in ((left, one_axis, "n points"), (right, square, "n × n points")):
    axes.loglog(seconds.kp, "o-", color=METHOD_COLOURS["kp"], label="KP")
    axes.loglog(seconds.dense_axes, "^-", color=METHOD_COLOURS["rkhs"], label="dense axes")
    axes.set(title=title, xlabel="n")
    axes.grid(axis="y")
right.loglog(square.dense_full, "s--", color=PALETTE[4], label="dense full")
left.set_ylabel("CPU seconds")
figure.legend(*right.get_legend_handles_labels(), loc="outside upper center", ncols=3)
plt.show()

# %% [markdown]
# On one axis, the packets' time hardly moves while the dense time climbs. On the square, the full
# matrix is hopeless almost at once, but dense axes keep pace until an axis has a hundred
# points or more. They need $O(n^3)$ operations against the packets' $O(n^2)$, and make up for it with matrix products,
# which processors run far faster than recurrences.
#
# ## The recorded measurement
#
# Times vary from run to run, and a verdict should not. So claim C6 in {doc}`verdicts` is judged on one
# recorded measurement, which `python -m kp_pinns.study.timing` takes again.

# %% tags=["hide-input", "nbval-ignore-output"]
recorded = load_table6()
print("Recorded on:", recorded.attrs["machine"]["hardware"])
recorded = recorded.set_index("equation")
rows = {
    "KP": milliseconds(recorded.kp),
    "Dense axes": milliseconds(recorded.dense_axes),
    "Dense axes / KP": times(recorded.dense_axes / recorded.kp),
}
pd.DataFrame(rows).T.rename_axis(columns=None)

# %% [markdown]
# ## What we showed
#
# The margins are wide, because these are times.

# %%
for measured in (table, recorded):
    ratio = measured.dense_axes / measured.kp
    assert ratio["Stiff"] > 20
    assert ratio.drop("Stiff").max() < ratio["Stiff"] / 5
    assert measured.dense_full.drop("Stiff").isna().all()
assert square.dense_full[40] > 5 * square.dense_axes[40]
