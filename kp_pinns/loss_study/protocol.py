"""The study's protocol: which comparisons are made, and how each is judged.

Every comparison is a call of `compare`. What is not named here is at its default: a network of
three tanh layers of 32, 1024 scattered points, scaled coordinates, 2000 steps of Adam, and a search
for each loss's weight on two seeds that are not reported.

| Arm | Asks |
|---|---|
| adam | Does KP beat the mean square, plain or at its best weight? Do the other remedies? |
| lbfgs | The same under L-BFGS, whose line search cannot take causal weights |
| unscaled | Is a gain another one when nothing is scaled? |
| fourier | Does a gain survive Fourier features? |
| kernels | Would another kernel be a better default? |
| predicted | Does the rule of thumb hold on five new problems? |
"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import pandas as pd

from kp_pinns.loss_study.predictions import NEW
from kp_pinns.loss_study.problems import STUDIED, Case
from kp_pinns.loss_study.remedies import CausalLoss, FourierNetwork
from kp_pinns.losses.kernel_loss import KernelLoss
from kp_pinns.pinn import Norm
from kp_pinns.study.locations import results_dir
from kp_pinns.trials import Comparison

ARMS = ("adam", "lbfgs", "unscaled", "fourier", "kernels", "predicted")
CASES = STUDIED | NEW
SEEDS = range(10)
TUNING_SEEDS = range(100, 103)  # For the choice of a default kernel, and for nothing else.
ADAM_STEPS, LBFGS_STEPS = 2000, 500

# A loss is called better or worse than another if the interval of their ratio excludes 1, and the
# ratio is beyond this factor. Less is within what the search's half decades leave to chance.
NOTABLE = 1.5
UNSOLVED = 0.3  # If both median errors are above this, neither loss solved the problem.
# The default kernel gives way to one whose errors over its own have a geometric mean below this,
# over all ten problems. The others run at the weight that was searched for the default.
BETTER_DEFAULT = 0.8

PILOTED = ("transport10", "transport30", "reaction")  # Tried, unscaled, before this protocol.
KERNELS: dict[str, Any] = {
    "default": KernelLoss(0.5, None, 0.01),
    "smoother": KernelLoss(1.5, None, 0.01),
    "shorter": 1 / 16,  # Length scales, as shares of each axis.
    "longer": 1.0,
}


def path_of(arm: str, problem: str) -> Path:
    """Return where a comparison is recorded."""
    return results_dir() / "losses" / arm / f"{problem}.npz"


def outcome(table: pd.DataFrame, loss: str = "kp", baseline: str = "l2") -> str:
    """Return "better", "worse", "same" or "unsolved", from a table of ratios to the baseline."""
    row = table.loc[loss]
    if min(row["error"], table["error"][baseline]) > UNSOLVED:
        return "unsolved"
    if row["high"] < 1 and row["ratio"] <= 1 / NOTABLE:
        return "better"
    return "worse" if row["low"] > 1 and row["ratio"] >= NOTABLE else "same"


def problems_of(arm: str) -> list[str]:
    """Return an arm's problems. The two checks of a gain need the arm "adam" to be recorded."""
    if arm == "predicted":
        return list(NEW)
    if arm not in ("unscaled", "fourier"):
        return list(STUDIED)
    tables = {name: Comparison.load(path_of("adam", name)).to_frame() for name in STUDIED}
    chosen = {name for name, table in tables.items() if outcome(table) == "better"}
    chosen |= set(PILOTED) if arm == "unscaled" else {PILOTED[0]}
    return [name for name in STUDIED if name in chosen]


def arguments(arm: str, name: str, case: Case) -> dict[str, Any]:
    """Return the arguments of `compare` for one problem of an arm."""
    common = {"problem": case.problem, "truth": case.exact, "max_iterations": ADAM_STEPS}
    if arm == "kernels":
        weight = Comparison.load(path_of("adam", name)).to_frame()["weight"]["kp"]
        kernels = {label: _kernel(kernel, case) for label, kernel in KERNELS.items()}
        return common | {"losses": kernels, "weights": weight, "seeds": TUNING_SEEDS}
    kp = KERNELS["default"]
    losses = {"l2": "l2", "kp": kp}
    options: dict[str, Any] = {"losses": losses, "seeds": SEEDS}
    if arm not in ("fourier", "predicted"):
        losses |= {"l2 plain": "l2", "kp plain": kp}
        options["weights"] = {"l2 plain": 1, "kp plain": 1}
    if arm in ("adam", "lbfgs"):
        losses["sobolev"] = "sobolev"
    if arm == "adam" and "t" in case.problem.domain:
        losses["causal"] = CausalLoss(ADAM_STEPS)
    own: dict[str, dict[str, Any]] = {
        "lbfgs": {"optimizer": "lbfgs", "max_iterations": LBFGS_STEPS},
        "unscaled": {"scale": False},
        "fourier": {"network": FourierNetwork},
    }
    return common | options | own.get(arm, {})


def _kernel(kernel: KernelLoss | float, case: Case) -> KernelLoss | Norm:
    if isinstance(kernel, KernelLoss):
        return kernel
    ranges = case.problem.domain.items()
    return Norm("kp", length_scale={axis: kernel * (high - low) for axis, (low, high) in ranges})
