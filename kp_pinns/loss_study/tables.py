"""The study's recorded comparisons, as tables for the book."""

from __future__ import annotations

from functools import cache
from statistics import geometric_mean

import pandas as pd

from kp_pinns.loss_study import protocol
from kp_pinns.loss_study.predictions import PREDICTED
from kp_pinns.study.display import Tables
from kp_pinns.study.tables import significant
from kp_pinns.trials import Comparison


@cache
def title(problem: str) -> str:
    """Return a problem's name for a reader."""
    return protocol.CASES[problem]().title


def load(arm: str, problem: str) -> Comparison:
    """Return one recorded comparison."""
    return Comparison.load(protocol.path_of(arm, problem))


def frames(arm: str, baseline: str | None = None) -> dict[str, pd.DataFrame]:
    """Return the table of each of an arm's problems, with ratios to a baseline."""
    return {name: load(arm, name).to_frame(baseline) for name in protocol.problems_of(arm)}


def outcomes(arm: str) -> dict[str, str]:
    """Return how KP fared against the mean square on each problem, both at their best weights."""
    return {name: protocol.outcome(frame) for name, frame in frames(arm).items()}


def _ratio(frame: pd.DataFrame | None, loss: str, interval: bool = True, suffix: str = "") -> str:
    if frame is None or loss not in frame.index:
        return "–"
    ratio, low, high = (significant(frame[n + suffix][loss]) for n in ("ratio", "low", "high"))
    return f"{ratio} ({low} to {high})" if interval else ratio


def _table(rows: list[dict[str, str]], wrap: bool = False) -> Tables:
    return Tables("", {"": pd.DataFrame(rows)}, wrap=wrap)


def statements() -> Tables:
    """Return the ten problems."""
    cases = (protocol.CASES[name]() for name in protocol.problems_of("adam"))
    return _table([{"Problem": c.title, "Statement": c.statement} for c in cases], wrap=True)


def against_mean_square(arm: str) -> Tables:
    """Return both median errors, and KP's ratios at the best weights and at a weight of one."""
    plain = frames(arm, baseline="l2 plain")
    rows = [
        {
            "Problem": title(name),
            "Mean square": f"{frame['error']['l2']:.1e}",
            "KP": f"{frame['error']['kp']:.1e}",
            "Ratio": _ratio(frame, "kp"),
            "KP is": protocol.outcome(frame),
            "Ratio at weight 1": _ratio(plain[name], "kp plain"),
        }
        for name, frame in frames(arm).items()
    ]
    return _table(rows)


def remedies() -> Tables:
    """Return each remedy's ratio to the mean square under Adam, at equal steps and time."""
    rows = []
    for name, frame in frames("adam").items():
        row = {"Problem": title(name)}
        for loss, label in {"kp": "KP", "sobolev": "Sobolev", "causal": "Causal"}.items():
            steps, time = (_ratio(frame, loss, False, suffix) for suffix in ("", "_equal_time"))
            row[label] = f"{steps} / {time}" if loss in frame.index else steps
        rows.append(row)
    return _table(rows)


def survival() -> Tables:
    """Return KP's ratio to the mean square with other inputs to the network."""
    arms = {"Scaled": "adam", "Unscaled": "unscaled", "Fourier features": "fourier"}
    found = {label: frames(arm) for label, arm in arms.items()}
    rows = [
        {"Problem": title(name)} | {label: _ratio(found[label].get(name), "kp") for label in arms}
        for name in protocol.problems_of("unscaled")
    ]
    return _table(rows)


def kernel_means() -> dict[str, float]:
    """Return the geometric mean, over the problems, of each kernel's ratio to the default."""
    ratios = pd.DataFrame({name: frame["ratio"] for name, frame in frames("kernels").items()})
    return {kernel: geometric_mean(ratios.T[kernel]) for kernel in protocol.KERNELS}


def kernels() -> Tables:
    """Return each other kernel's ratio to the default one."""
    labels = {"smoother": "ν = 3/2", "shorter": "ℓ = 1/16", "longer": "ℓ = 1"}
    rows = [
        {"Problem": title(name)} | {label: _ratio(frame, k, False) for k, label in labels.items()}
        for name, frame in frames("kernels").items()
    ]
    means = {labels[k]: significant(mean) for k, mean in kernel_means().items() if k in labels}
    return _table([*rows, {"Problem": "Geometric mean"} | means])


def predictions() -> Tables:
    """Return what the rule of thumb predicted for each new problem, and what happened."""
    rows = [
        {
            "Problem": title(name),
            "Predicted": PREDICTED[name],
            "Found": protocol.outcome(frame),
            "Ratio": _ratio(frame, "kp"),
            "Statement": protocol.CASES[name]().statement,
        }
        for name, frame in frames("predicted").items()
    ]
    return _table(rows)
