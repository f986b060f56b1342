# %% [markdown]
# # The test in 100 dimensions
#
# **Does the kernel norm cure what the paper says it cures?** Not for the reason given. On the
# equation that motivates the paper, KP's error is {glue:text}`hjb-kp:.2f` times the mean square's. But
# a loss that knows nothing of smoothness gets nearly all of that gain. On the unit cube, though not
# where the training points lie, the mean square itself beats KP once its points are spread more widely.
#
# ## The question
#
# {cite:t}`wang2022l2` prove that a small mean square need not mean a small error for
# Hamilton–Jacobi–Bellman equations in many dimensions. That is the motive of {cite:t}`yang2025kp`, whose
# own {doc}`LQG experiment <lqg>` has one dimension of space. So we take Wang's problem,
#
# $$
# u_t + \Delta u = \lvert \nabla u \rvert^2, \qquad u(x, 1) = \log \frac{1 + \lvert x \rvert^2}{2},
# \qquad x \in \mathbb{R}^{100},
# $$
#
# with their points, $x \sim N(0, I)$ and a uniform $t$, and their weight of 20 on the terminal term. Our
# network is far smaller than theirs: one layer of 256 units, trained for 2000 steps of Adam on 128 new
# points each. Every method takes its best learning rate from one seed, and is reported on ten others.
#
# ## The methods, and their controls
#
# A method may change the norm, or where the points lie, or both. Each control changes only one thing.
#
# | Method | What it is | Its control |
# |---|---|---|
# | KP | `KernelLoss` with a length scale of 100. At the default, these points are so far apart that it is the mean square | *Mean discounted*: the same loss as if all points were equally far apart. It charges more for the residual's variance than for its mean, and that is all |
# | KP on arcs | The paper's norm along random arcs of eight points, where neighbours are close | The mean square on the same arcs |
# | Adversarial | Wang's remedy: 20 steps of 0.05 move each point up the squared residual | *Points spread out*: the mean square on points that are moved as far, but at random |
#
# The first control was added after we had seen KP's gain.

# %% tags=["hide-input", "nbval-ignore-output"] mystnb={"figure": {"caption": "The relative error of each seed, on the unit cube and where the training points lie. A bar is the median.", "name": "hjb-errors"}}
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from myst_nb import glue

from kp_pinns.loss_study import hjb
from kp_pinns.study.display import Tables
from kp_pinns.study.style import METHOD_COLOURS, PALETTE, use_style

use_style()
runs = hjb.reported_runs()
PLACES = {"cube": "On the unit cube", "normal": "On normal points"}
COLOURS = {"L2": METHOD_COLOURS["l2"], "KP": METHOD_COLOURS["kp"], "Ad": PALETTE[2]}
_, panels = plt.subplots(1, 2, figsize=(6.6, 3.4), sharey=True, sharex=True)
for panel, (place, heading) in zip(panels, PLACES.items(), strict=True):
    for row, name in enumerate(hjb.METHODS):
        errors = runs[runs["method"] == name][place]
        panel.plot(errors, np.full(len(errors), row), "o", color=COLOURS[name[:2]], alpha=0.5)
        panel.plot(errors.median(), row, "|", color="black", markersize=13)
    panel.set(title=heading, xlabel="relative error")
    panel.grid(axis="y")
panels[0].set_yticks(range(len(hjb.METHODS)), list(hjb.METHODS))
panels[0].set_xlim(left=0)
panels[0].invert_yaxis()
plt.show()

# %% [markdown]
# The unit cube lies inside the thin shell that normal points fill, so no method trains there. The table
# is for the cube. A ratio is a method's error over another's, with its 95 % interval, so below 1 is better.

# %% tags=["hide-input", "nbval-ignore-output"]
cube, normal = hjb.summary("cube"), hjb.summary("normal")


def text(ratio):
    return f"{ratio.value:.2f} ({ratio.lower:.2f} to {ratio.upper:.2f})"


rows = [
    {
        "Method": name,
        "Error": f"{row['error']:.3f}",
        "Over L2": "" if name == "L2" else text(row["over L2"]),
        "Over its control": "" if name.startswith("L2") else text(row["over control"]),
        "Learning rate": f"{row['rate']:g}",
        "CPU seconds": f"{row['seconds']:.0f}",
    }
    for name, row in cube.iterrows()
]
Tables("", {"": pd.DataFrame(rows)})

# %% tags=["remove-cell", "nbval-ignore-output"]
for label, value in {
    "kp": cube["over L2"]["KP"].value,
    "kp-control": cube["over control"]["KP"].value,
    "kp-normal": normal["over control"]["KP"].value,
    "arcs": cube["over control"]["KP on arcs"].value,
    "adversarial": cube["over L2"]["Adversarial"].value,
    "spread": cube["over L2"]["L2, points spread out"].value,
    "cost": cube["seconds"]["Adversarial"] / cube["seconds"]["L2, points spread out"],
}.items():
    glue(f"hjb-{label}", float(value), display=False)

# %% [markdown]
# ## What we showed
#
# **The norm's smoothness adds about a tenth.** Against its control, KP's error is
# {glue:text}`hjb-kp-control:.2f` on the cube and {glue:text}`hjb-kp-normal:.2f` on normal points. Along
# arcs, where a kernel can see slopes, it is {glue:text}`hjb-arcs:.2f`. In 100 dimensions all random points
# are about equally far apart, so a kernel can tell only a constant from the rest. Discounting that
# constant does help, and on normal points nothing does better. It takes no kernel to do it.
#
# **Where the points lie matters more on the cube.** Adversarial training brings the error to
# {glue:text}`hjb-adversarial:.2f` times the mean square's. Spreading the points at random brings it to
# {glue:text}`hjb-spread:.2f`, and is {glue:text}`hjb-cost:.0f` times cheaper.
#
# With so small a network, even the best method ends a few per cent off. So this tests the remedies at a
# laptop's size, and says nothing against Wang's theorem.

# %% tags=["hide-input"]
assert (runs.groupby("method").size() == len(hjb.SEEDS)).all() and len(cube) == len(hjb.METHODS)
assert cube["over L2"]["KP"].upper < 0.8 and 0.85 < cube["over control"]["KP"].value < 1
assert 0.85 < cube["over control"]["KP on arcs"].value < 1
assert cube["error"]["L2, points spread out"] < cube["error"]["KP"]
assert normal["error"].idxmin() in ("KP", "L2, mean discounted")
assert cube["error"].idxmin() == "Adversarial" and cube["error"]["L2"] < 0.1
