"""A solution as a figure."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from kp_pinns.solution.date_axes import Scale
from kp_pinns.solution.report import Report

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.gridspec import SubplotSpec

_MOST_ASPECT = 4  # A longer shape, drawn to scale, would be too thin to read.
_MOST_READINGS = 2000  # drawn of one quantity


def _steps(ends: Sequence[float], count: int) -> np.ndarray:
    return np.linspace(ends[0], ends[1], count)


def _readings(report: Report, name: str, along: str, at: Mapping[str, float]) -> np.ndarray:
    """Return the place, value and misfit of each reading that lies on a curve, (3, N)."""
    domain, found = report.predictor.model.domain, [np.empty((3, 0))]
    for misfit in report.inference.misfits:
        if misfit.quantity == name and along in domain:
            columns = dict(zip(domain, misfit.points.T, strict=True))
            gaps = [abs(columns[c] - x) / np.ptp(domain[c]) for c, x in at.items()]
            on = np.max([0 * misfit.values, *gaps], axis=0) < 1e-6
            found.append(np.array([columns[along], misfit.values, misfit.excess])[:, on])
    every = np.hstack(found)
    return every[:, :: 1 + every.shape[1] // _MOST_READINGS]


def _misfit_label(report: Report, name: str) -> str:
    logs = {misfit.log for misfit in report.inference.misfits if misfit.quantity == name}
    if len(logs) > 1:
        return "misfit, or\nlog misfit"
    return "log misfit" if True in logs else "misfit"


def _curve(
    result: Figure,
    place: SubplotSpec,
    report: Report,
    name: str,
    along: str,
    at: Mapping[str, float],
) -> Axes:
    x, (where, values, misfits) = (
        _steps(report.predictor.ranges(name)[along], 801),
        _readings(report, name, along, at),
    )
    rows = place.subgridspec(2, 1, height_ratios=[3, 1]) if len(where) else None
    panel = lowest = result.add_subplot(place if rows is None else rows[0])
    predictor, scale = report.predictor, Scale.of(report.predictor.model, along)
    placement = predictor.place(name, {**at, along: x})
    x, where = scale.shown(x), scale.shown(where)
    (line,) = panel.plot(x, placement.spread(predictor.values(name, placement)))
    if report.inference.bands:
        low, high = report.inference.bands.around(predictor, name, 0.95, placement)
        panel.fill_between(x, low, high, color=line.get_color(), alpha=0.25, linewidth=0)
    if rows is not None:
        panel.plot(where, values, ".", color="0.3", markersize=3, zorder=1)
        panel.tick_params(labelbottom=False)
        lowest = result.add_subplot(rows[1], sharex=panel, ylabel=_misfit_label(report, name))
        lowest.plot(where, misfits, ".", color="0.3", markersize=3)
        lowest.axhline(0, color=line.get_color(), linewidth=0.8)
    panel.set(ylabel=name)
    lowest.set(xlabel=along)
    scale.mark(lowest.xaxis)
    return panel


def _quantity(
    result: Figure, place: SubplotSpec, report: Report, name: str, fixed: Mapping[str, float]
) -> None:
    model = report.predictor.model
    ranges, domain = report.predictor.ranges(name), model.domain
    fixed = {c: value for c, value in fixed.items() if c in ranges or c not in domain}
    free = [coordinate for coordinate in ranges if coordinate not in fixed]
    if not ranges or (not free and ranges is domain):
        raise ValueError("plot needs at least one coordinate that is not fixed.")
    free, fixed = (free, fixed) if free else (list(ranges), {})
    at: dict[str, Any] = {**fixed, **{c: sum(ranges[c]) / 2 for c in free[2:]}}
    if len(free) == 1:
        panel = _curve(result, place, report, name, free[0], at)
    else:
        x, y = _steps(ranges[free[0]], 241), _steps(ranges[free[1]], 161)
        values = report.predictor.predict(name, {**at, free[0]: x[None], free[1]: y[:, None]})
        panel = result.add_subplot(place, xlabel=free[0], ylabel=free[1])
        across, up = Scale.of(model, free[0]), Scale.of(model, free[1])
        mesh = panel.pcolormesh(across.shown(x), up.shown(y), values, rasterized=True)
        result.colorbar(mesh, ax=panel)
        across.mark(panel.xaxis)
        up.mark(panel.yaxis)
        panel.grid(False)
        geometry, axes = model.geometry, list(domain)
        if ranges is domain and {axes.index(c) for c in free[:2]} <= set(geometry.shaped):
            alike = 1 / _MOST_ASPECT < np.ptp(x) / np.ptp(y) < _MOST_ASPECT
            dated = across.calendar or up.calendar
            panel.set_aspect("equal" if alike and not dated else "auto")
    section = ", ".join(f"{c} = {Scale.of(model, c).spelt(value)}" for c, value in at.items())
    panel.set(title=f"{name} at {section}" if at else name)


def figure(report: Report, names: Sequence[str], fixed: Mapping[str, float]) -> Figure:
    """Return panels of the quantities, the loss and the unknowns, two to a row."""
    import matplotlib.pyplot as plt  # only those who plot should wait for it

    model = report.predictor.model
    names = names or (*model.fields, *model.curves)
    # With an unknown function or materials no network is trained, so there is no history.
    histories = [] if model.curves or model.geometry.cores else ["loss", *model.unknowns]
    count = len(names) + len(histories)
    result = plt.figure(figsize=(7.4, 2.8 * math.ceil(count / 2)), layout="constrained")
    places = result.add_gridspec(math.ceil(count / 2), min(count, 2))
    for number, name in enumerate(names):
        _quantity(result, places[number], report, name, fixed)
    for column, name in enumerate(histories, start=2):
        panel = result.add_subplot(places[len(names) + column - 2])
        panel.plot(report.history[:, 0], report.history[:, column])
        panel.set(xlabel="iteration", ylabel=name, yscale="log" if column == 2 else "linear")
    return result
