"""The paper's Figures 1 to 3, from the records, and plots of the single runs."""

from __future__ import annotations

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator, NullFormatter, NullLocator

from kp_pinns.paper import helmholtz, navier_stokes, stiff
from kp_pinns.paper.experiments import EXPERIMENTS, KP, L2, Method
from kp_pinns.paper.samples import open_grid
from kp_pinns.study.commentary import FAR
from kp_pinns.study.records import Record
from kp_pinns.study.style import METHOD_COLOURS
from kp_pinns.study.tables import NOT_RUN, cells

_GREY = METHOD_COLOURS["paper"]


def _seed_zero(equation: str, case: str, method: Method) -> Record | None:
    records = cells(equation, "paper")[case, method].records
    return next((record for record in records if record.run.seed == 0), None)


def _mark_missing(axes: Axes) -> None:
    axes.text(0.5, 0.5, NOT_RUN, transform=axes.transAxes, ha="center", color=_GREY)


def _draw_estimates(axes: Axes, equation: str, records: list[Record]) -> None:
    experiment = EXPERIMENTS[equation]
    axes.axhline(experiment.true_value, color=_GREY, linestyle="--", linewidth=1, label="true")
    for number, record in enumerate(records):
        history, method = record.solution().history, record.run.method
        estimates = history[experiment.unknown]
        axes.plot(
            history["iteration"],
            estimates.abs() if equation == "helmholtz" else estimates,
            color=METHOD_COLOURS[method.name],
            linewidth=1.8 if len(records) == 1 else 1.1,
            label=None if number else method.label,
            marker="o",
            markevery=[-1],
        )
    if not records:
        _mark_missing(axes)
    axes.set(xlabel="iteration", ylabel="|k|" if equation == "helmholtz" else experiment.symbol)
    axes.legend()


def figure_1() -> Figure:
    """Draw Stiff's inverse problem by KP with nu = 3/2: the solution, and the estimate's path."""
    figure, (left, right) = plt.subplots(1, 2, figsize=(7, 3))
    known, record = stiff.reference(), _seed_zero("stiff", "inverse", KP[1])
    t = known.axes["t"]
    left.plot(t, known.values["u"], color=_GREY, linewidth=5, alpha=0.35, label="exact")
    if record is None:
        _mark_missing(left)
    else:
        u = record.solution().predict("u", t=t)
        left.plot(t, u, color=METHOD_COLOURS["kp"], label=KP[1].label)
    left.set(xlabel="t", ylabel="u", title="(a) Solution")
    left.legend()
    _draw_estimates(right, "stiff", [record] if record else [])
    right.set_title("(b) Estimate of λ")
    return figure


def figure_2() -> Figure:
    """Draw three Helmholtz solutions beside their errors: seed 0, but for L2 its largest |k|."""
    shown = [("(a)", "forward", KP[1]), ("(b)", "inverse", L2), ("(c)", "inverse", KP[0])]
    known = helmholtz.reference().thinned(x=125, y=150)
    figure, rows = plt.subplots(3, 2, figsize=(6.8, 7.6), sharex=True, sharey=True)
    for (letter, case, method), row in zip(shown, rows, strict=True):
        record = _seed_zero("helmholtz", case, method)
        if method == L2:
            records = cells("helmholtz", "paper")[case, method].records
            record = max(records, key=lambda own: own.scores["parameter"], default=None)
        for axes, title in zip(row, (f"{letter} {method.label}, {case}", "Error"), strict=True):
            axes.set(title=title, xlabel="x", ylabel="y", xlim=(-1, 1), ylim=(-1, 1), aspect=1)
            axes.set(xticks=[-1, 0, 1], yticks=[-1, 0, 1])
            axes.label_outer()
            if record is None:
                _mark_missing(axes)
        if record is None:
            continue
        u = record.solution().predict("u", **open_grid(known.axes))
        for axes, values in zip(row, (u, u - known.values["u"]), strict=True):
            top = np.abs(values).max()
            image = axes.imshow(
                values.T, origin="lower", extent=(-1, 1, -1, 1), cmap="RdBu_r", vmin=-top, vmax=top
            )
            figure.colorbar(image, label="u" if values is u else "u − exact")
    return figure


def figure_3() -> Figure:
    """Draw the estimates of Helmholtz's k and of LQG's mu, by KP with nu = 1/2."""
    figure, pair = plt.subplots(1, 2, figsize=(7, 3))
    for axes, letter, equation in zip(pair, "ab", ("helmholtz", "lqg"), strict=True):
        record = _seed_zero(equation, "inverse", KP[0])
        _draw_estimates(axes, equation, [record] if record else [])
        axes.set_title(f"({letter}) {EXPERIMENTS[equation].title}")
    return figure


def wake_vorticity() -> Figure:
    """Draw the final vorticity of the two KP networks. It needs their weights, not the wake."""
    box = navier_stokes.DOMAIN
    x, y = np.linspace(*box["x"], 140), np.linspace(*box["y"], 80)
    figure, pair = plt.subplots(1, 2, figsize=(7, 2.4), sharey=True)
    colours = ScalarMappable(Normalize(-3, 3), "RdBu_r")
    for axes, case in zip(pair, ("forward", "inverse"), strict=True):
        record = _seed_zero("navier_stokes", case, KP[0])
        if record is None:
            _mark_missing(axes)
        else:
            solution, grid = record.solution(), {"x": x[None], "y": y[:, None], "t": box["t"][1]}
            w = -solution.predict("psi_xx", **grid) - solution.predict("psi_yy", **grid)
            axes.imshow(colours.to_rgba(w), origin="lower", extent=(*box["x"], *box["y"]))
        axes.set(xlabel="x", ylabel="y", xlim=box["x"], ylim=box["y"], aspect=1)
        axes.set_title(case.capitalize())
        axes.label_outer()
    figure.colorbar(colours, ax=pair, label="vorticity", extend="both", shrink=0.8)
    return figure


def estimates_by_seed(equation: str) -> Figure:
    """Draw every seed's estimate along training, for KP with nu = 1/2 and for L2."""
    figure, pair = plt.subplots(1, 2, figsize=(7, 3), sharex=True, sharey=True)
    found = cells(equation, "paper")
    for axes, method in zip(pair, (KP[0], L2), strict=True):
        _draw_estimates(axes, equation, list(found["inverse", method].records))
        axes.label_outer()
    pair[0].set_xscale("symlog", linthresh=10, linscale=0.7)
    pair[0].set_xlim(0, found["inverse", L2].settings["iterations"])
    # A runaway estimate must not flatten the others.
    pair[0].set_yscale("symlog", linthresh=2, linscale=1.5)
    pair[0].set_yticks([0, 1, 2, 5, 10, 20], ["0", "1", "2", "5", "10", "20"])
    pair[0].set_ylim(bottom=-0.1)
    return figure


def single_runs(equation: str) -> Figure:
    """Draw each recorded run's error beside the printed mean."""
    found, methods = cells(equation, "paper"), EXPERIMENTS[equation].methods
    figure, pair = plt.subplots(1, 2, figsize=(7, 1.5 + 0.28 * len(methods)), sharey=True)
    bar: dict[str, Any] = {"color": _GREY, "marker": "|", "markersize": 14, "markeredgewidth": 2.5}
    for axes, case in zip(pair, ("forward", "inverse"), strict=True):
        for row, method in enumerate(methods):
            cell = found[case, method]
            axes.plot(cell.paper, row, linestyle="", **bar)
            rows = np.full(len(cell.records), row)
            axes.plot(cell.values(), rows, "o", color=METHOD_COLOURS[method.name], alpha=0.7)
        axes.set(xscale="log", xlabel="relative error", title=case.capitalize())
        low, high = np.log10(axes.get_xlim())
        axes.set_xlim(10 ** np.floor(low), 10 ** np.ceil(high))
        axes.xaxis.set_major_locator(LogLocator(numticks=6))
        axes.xaxis.set_minor_formatter(NullFormatter())
        axes.grid(axis="y")
    reduced = [found["forward", method].settings.get("reduced") for method in methods]
    labels = [m.label + " †" * bool(small) for m, small in zip(methods, reduced, strict=True)]
    pair[0].set_yticks(range(len(methods)), labels)
    pair[0].set_ylim(len(methods) - 0.4, -0.6)
    handles = [
        Line2D([], [], linestyle="", marker="o", color=METHOD_COLOURS["kp"], alpha=0.7),
        Line2D([], [], linestyle="", **bar),
    ]
    figure.legend(
        handles, ["one of our runs", "the paper's mean"], loc="outside lower center", ncols=2
    )
    return figure


def ours_against_printed() -> Figure:
    """Draw every cell of Tables 2 to 5: our mean against the printed one."""
    figure, grid = plt.subplots(2, 2, figsize=(6.8, 7.2))
    forward, inverse, parameter, key = grid.flat
    markers = dict(zip(EXPERIMENTS, "os^D", strict=True))
    for equation, marker in markers.items():
        true = EXPERIMENTS[equation].true_value
        for (case, method), cell in cells(equation, "paper").items():
            colour, whole = METHOD_COLOURS[method.name], len(cell.records) == len(cell.runs)
            look: dict[str, Any] = {"color": colour, "markerfacecolor": colour if whole else "none"}
            look["markersize"] = 4 if method.name == "rkhs" else 7  # RKHS often lies on KP.
            axes = forward if case == "forward" else inverse
            axes.plot(cell.paper, cell.mean(), marker, alpha=0.85, **look)
            if case == "inverse":
                estimates = np.array([cell.printed["parameter"], cell.mean("parameter")])
                parameter.plot(*np.abs(estimates / true - 1), marker, alpha=0.85, **look)
    titles = {forward: "Forward error", inverse: "Inverse error", parameter: "Parameter's error"}
    for axes, title in titles.items():
        values = np.concatenate([line.get_xydata() for line in axes.lines])
        values = values[np.isfinite(values) & (values > 0)]
        span = np.array([values.min() / 3, values.max() * 3])
        axes.fill_between(span, span / FAR, span * FAR, color="0.92", linewidth=0)
        axes.plot(span, span, color=_GREY, linewidth=0.8, zorder=1)
        axes.set(xscale="log", yscale="log", xlim=span, ylim=span, aspect=1, title=title)
        axes.set(xlabel="the paper's", ylabel="ours")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set(major_locator=LogLocator(100, numticks=6), minor_locator=NullLocator())
    names = {"kp": "KP", "rkhs": "RKHS", "l2": "L2", "sobolev": "Sobolev"}
    handles = [
        *(Patch(color=METHOD_COLOURS[name], label=label) for name, label in names.items()),
        *(
            Line2D([], [], linestyle="", marker=marker, color=_GREY, label=EXPERIMENTS[name].title)
            for name, marker in markers.items()
        ),
        Patch(color="0.92", label=f"within a factor of {FAR:g}"),
    ]
    if any(line.get_markerfacecolor() == "none" for line in (*forward.lines, *inverse.lines)):
        handles.append(
            Line2D([], [], ls="", marker="o", color=_GREY, mfc="none", label="some runs missing")
        )
    key.legend(handles=handles, loc="center")
    key.set_axis_off()
    return figure
