"""A picture of a shape, with parts of its boundary in colour."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from kp_pinns.geometry.parts import Part, PointSet
from kp_pinns.geometry.region import Region

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#F0E442")
FILL = "0.88"
_INSET = 1e-7  # Of each range: a section along one of its ends would lie in the boundary.
_GRID = 400  # Points along each axis at which the inside is tested, to shade it.
_TRUE_ASPECTS = (0.1, 10)  # Beyond these ratios of the ranges, equal scales would draw a sliver.


def draw(
    shape: PointSet, parts: Any, fixed: Mapping[str, float], cores: Sequence[PointSet] = ()
) -> Figure:
    """Draw the section of `shape` at the `fixed` values, and in the middle of further axes.

    The `cores` within it are shaded.
    """
    region = Region(shape)
    names, point = region.coordinates, (region.low + region.high) / 2
    for name, value in fixed.items():
        if name not in names or not region.bounds[name][0] <= value <= region.bounds[name][1]:
            ranges = ", ".join(f"{n} from {a:g} to {b:g}" for n, (a, b) in region.bounds.items())
            raise ValueError(f"cannot draw the section at {name}={value}: the shape has {ranges}.")
        point[names.index(name)] = value
    free = [axis for axis, name in enumerate(names) if name not in fixed]
    if not free:
        raise ValueError("leave at least one coordinate free to draw along.")
    shown = sorted(sorted(free, key=lambda axis: axis not in region.shaped)[:2])
    width = region.high - region.low
    point = np.clip(point, region.low + _INSET * width, region.high - _INSET * width)
    if not isinstance(parts, Mapping):
        parts = {repr(p): p for p in ([parts] if isinstance(parts, PointSet | Part) else parts)}

    figure, ax = plt.subplots(layout="constrained", figsize=(6, 5 if len(shown) == 2 else 2))
    ends = region.stretches(shown[0], point)[0].ravel()
    if len(shown) == 1:
        ax.hlines(0 * ends[::2], ends[::2], ends[1::2], color=FILL, linewidth=8)
        ax.set_yticks([])
    else:
        grids = [np.linspace(region.low[axis], region.high[axis], _GRID) for axis in shown]
        points = np.tile(point, (_GRID**2, 1))
        points[:, shown] = np.stack(np.meshgrid(*grids), -1).reshape(-1, 2)
        inside = region.contains(points).reshape(_GRID, _GRID)
        ax.contourf(*grids, inside, levels=[0.5, 1.5], colors=[FILL])
        for core in cores:
            own = Region(shape & core, names).contains(points).reshape(_GRID, _GRID)
            ax.contourf(*grids, own, levels=[0.5, 1.5], colors=["black"], alpha=0.2)
        ax.use_sticky_edges = False
        ax.set_ylabel(names[shown[1]])
        if _TRUE_ASPECTS[0] <= width[shown[0]] / width[shown[1]] <= _TRUE_ASPECTS[1]:
            ax.set_aspect("equal")
    handles: list[Any] = []
    for part, colour in [(None, "black"), *zip(parts.values(), itertools.cycle(COLOURS))]:
        if len(shown) == 1:
            points = np.where(np.arange(len(names)) == shown[0], ends[:, None], point)
            marked = ends[region.on(part, points)]
            handles += ax.plot(marked, 0 * marked, "o", color=colour)
        else:
            lines = region.section(part, point, (shown[0], shown[1]))
            handles.append(LineCollection(lines, colors=colour, lw=1 if part is None else 2.5))
            ax.add_collection(handles[-1])
    ax.autoscale()
    ax.set_xlabel(names[shown[0]])
    ax.set_title(
        ", ".join(
            f"{n} = {fixed.get(n, point[a]):g}" for a, n in enumerate(names) if a not in shown
        )
    )
    if parts:
        legend = figure.legend(handles[1:], map(str, parts), loc="outside lower center")
        for text in legend.get_texts():
            text.set_parse_math(False)
    return figure
