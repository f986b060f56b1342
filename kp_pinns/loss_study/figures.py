"""The study's two pictures: where the kernel norm helps, and why."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import fft

from kp_pinns.comparison import NETWORK
from kp_pinns.loss_study import protocol
from kp_pinns.loss_study.tables import frames, load, title
from kp_pinns.pinn import discretise
from kp_pinns.study.style import METHOD_COLOURS, PALETTE
from kp_pinns.trials import stored

_SIDE = 64  # Points along each axis of the grid on which a residual is taken apart.
BANDS = np.array([0, 0.75, 1.5, 3, 6, 12, 24])  # Octaves, in waves across the domain.
_COLOURS = {
    "better": METHOD_COLOURS["kp"],
    "worse": METHOD_COLOURS["l2"],
    "same": PALETTE[6],
    "unsolved": "#B0B0B0",
}


def _draw_ratios(axes: Axes, arm: str, order: Sequence[str]) -> None:
    found = frames(arm)
    for row, name in enumerate(order):
        kp, word = found[name].loc["kp"], protocol.outcome(found[name])
        face = "white" if word == "unsolved" else _COLOURS[word]
        axes.plot([kp["low"], kp["high"]], [row, row], color=_COLOURS[word])
        axes.plot(kp["ratio"], row, "o", color=_COLOURS[word], markerfacecolor=face, markersize=7)
    axes.axvline(1, color="black", linewidth=0.8)
    axes.set(xscale="log", ylim=(len(order) - 0.4, -0.6))
    low, high = axes.get_xlim()
    axes.set_xticks([0.01, 0.1, 1, 10, 100], ["0.01", "0.1", "1", "10", "100"])
    axes.set_xlim(min(low, 0.08), max(high, 12))
    axes.minorticks_off()
    axes.grid(axis="y")


def overview(arms: Mapping[str, str], height: float = 3.9) -> Figure:
    """Draw KP's error over the mean square's on each problem, in a titled panel for each arm."""
    under_adam = frames("adam")
    order = sorted(under_adam, key=lambda name: under_adam[name]["ratio"]["kp"])
    figure, panels = plt.subplots(1, len(arms), figsize=(6.6, height), sharey=True, squeeze=False)
    for axes, (arm, heading) in zip(panels[0], arms.items(), strict=True):
        _draw_ratios(axes, arm, order)
        axes.set(title=heading, xlabel="← KP better     KP worse →")
    panels[0, 0].set_yticks(range(len(order)), [title(name) for name in order])
    return figure


def band_sizes(values: np.ndarray) -> np.ndarray:
    """Return the root mean square of each band of `values`, which lie on a square grid's cells."""
    waves = np.arange(len(values)) / 2  # The k-th cosine makes k half waves.
    squares = fft.dctn(values, norm="ortho") ** 2 / values.size
    return np.sqrt(np.histogram(np.hypot(*np.meshgrid(waves, waves)), BANDS, weights=squares)[0])


def residual_bands(name: str) -> dict[str, np.ndarray]:
    """Return the bands of the equation's residual that each loss left, under Adam from seed 0."""
    problem = protocol.CASES[name]().problem
    header, arrays = stored(load("adam", name))
    discretisation, _ = discretise(problem, network=NETWORK)
    middles = (np.arange(_SIDE) + 0.5) / _SIDE
    axes = [low + (high - low) * middles for low, high in problem.domain.values()]
    equation = discretisation.terms[0].on(axes)
    return {
        loss["name"]: band_sizes(discretisation.relative_residual(equation, own.astype(float))[0])
        for loss, own in zip(header["losses"], arrays["weights"], strict=True)
    }


def explanation(names: Sequence[str]) -> Figure:
    """Draw the residual that each loss leaves, band by band, on some problems."""
    figure, panels = plt.subplots(2, len(names) // 2, figsize=(6.6, 5.2), sharex=True)
    for axes, name in zip(panels.flat, names, strict=True):
        bands, errors = residual_bands(name), load("adam", name).errors.iloc[0]
        for loss, label in {"l2": "mean square", "kp": "KP"}.items():
            axes.loglog(BANDS[1:], bands[loss], "o-", color=METHOD_COLOURS[loss], label=label)
        axes.set_title(f"{title(name)}\nratio of errors: {errors['kp'] / errors['l2']:.2g}")
        axes.set_xticks(BANDS[1:], [f"{waves:g}" for waves in BANDS[1:]])
        low, high = np.log10(axes.get_ylim())
        axes.set_ylim(10 ** np.floor(low), 10 ** np.ceil(high))
        axes.minorticks_off()
    figure.supxlabel("waves across the domain, up to", size="medium")
    figure.supylabel("relative residual", size="medium")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=2)
    return figure
