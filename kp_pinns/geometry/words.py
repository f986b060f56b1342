"""Stretches of boundary in words, for warnings."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from kp_pinns.geometry.solids import Array, Sphere
from kp_pinns.geometry.surface import Surface
from kp_pinns.geometry.tracks import Tracks

_LINES = 6  # Along each axis. Few do, as measures only tell a whole wall from a part.
_START_WEIGHT, _END_WEIGHT = (
    0.6,
    0.4,
)  # Off a run's middle, where symmetry may zero a normal's entry.
_SHOWN_SHARE = 1e-9  # Of a range. Positions are rounded to it, so that no rounding is printed.
# A wall is named whole if no more than this share is missing. A curve's length is exact, and an
# area from so few lines is rough.
_MISSING_OF_CURVE, _MISSING_OF_AREA = 1e-9, 1e-2


def _place(axes: Iterable[int], values: Iterable[float], names: Sequence[str]) -> str:
    return ", ".join(f"{names[a]}={v + 0.0:g}" for a, v in zip(axes, values, strict=True))


def name_wall(wall: object, point: Array, names: Sequence[str]) -> str:
    """Name the wall on which `point` lies."""
    if isinstance(wall, int):
        return f"the side {_place([wall], [point[wall]], names)}"
    if isinstance(wall, Sphere):
        kind = "circle" if len(wall.axes) == 2 else "sphere"
        return f"the {kind} of radius {wall.radius:g} at {_place(wall.axes, wall.centre, names)}"
    return "a polygon's edge"


def _by_wall(
    surface: Surface, low: Array, high: Array, names: Sequence[str], axes: Sequence[int]
) -> dict[str, list[tuple[float, Tracks, int]]]:
    """Return the measure, the tracks and the row of each run, under its wall's name."""
    found: dict[str, list[tuple[float, Tracks, int]]] = {}
    for cell, runs in surface.runs(low, high, np.full(len(low), _LINES)):
        rows = np.arange(len(runs))
        _, normals = runs.at(rows, _START_WEIGHT * runs.start + _END_WEIGHT * runs.end)
        across = (cell.high - cell.low)[list(runs.free)].prod()
        measures = (runs.end - runs.start) * runs.weight * across
        for row in rows[normals[:, list(axes)].any(1)]:
            name = name_wall(runs.wall, runs.origin[row], names)
            found.setdefault(name, []).append((measures[row], runs, row))
    return found


def describe(
    surface: Surface,
    whole: Surface,
    low: Array,
    high: Array,
    names: Sequence[str],
    axes: Sequence[int],
) -> list[str]:
    """Describe the stretches of `surface`, a part of `whole`, whose normals have one of `axes`."""
    found = _by_wall(surface, low, high, names, axes)
    walls = _by_wall(whole, low, high, names, axes) if found else {}
    rounding = 10.0 ** np.floor(np.log10(_SHOWN_SHARE * (high - low)))
    texts = []
    for name, entries in found.items():
        tracks = entries[0][1]
        flat = (tracks.wall,) if isinstance(tracks.wall, int) else ()
        shown = [axis for axis in range(len(low)) if axis not in (*tracks.free, *flat)]
        planar = len(shown) == len(tracks.axes)
        part, total = (sum(entry[0] for entry in e) for e in (entries, walls.get(name, [])))
        if (flat or tracks.round) and part > (
            1 - (_MISSING_OF_CURVE if planar else _MISSING_OF_AREA)
        ) * total:
            texts.append(name)
            continue
        for _, runs, row in entries if planar else [max(entries, key=lambda entry: entry[0])]:
            points, _ = runs.at(np.full(3, row), np.linspace(runs.start[row], runs.end[row], 3))
            points = np.round(points / rounding) * rounding
            start, middle, end = (_place(shown, point[shown], names) for point in points)
            if not planar:
                texts.append(f"part of {name}, around {middle}")
            elif runs.round:
                texts.append(f"{name}, from ({start}) through ({middle}) to ({end})")
            else:
                texts.append(
                    f"{name} from {start} to {end}" if flat else f"{name} from ({start}) to ({end})"
                )
    return texts
