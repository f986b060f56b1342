"""The places of a domain at which cells should meet."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from kp_pinns.control import keep_to_budget
from kp_pinns.geometry import Part
from kp_pinns.problem import Geometry

_MOST_CORNERS, _MOST_WALLS = 64, 12  # that a first mesh follows. The others wait for the error.
_AROUND_FEATURE = 5.0  # the widest cell beside one, in its diameters


def small_features(geometry: Geometry, singular: np.ndarray) -> list[np.ndarray]:
    """Return each small thing's box, and the widest cells that may meet it: (low, high, width).

    They are holes, and short stretches between two `singular` points. Least squares on wide cells
    can ignore one at little cost, and yet be wrong everywhere.
    """
    (low, high), found = geometry.box, []
    shaped = np.isin(range(len(low)), geometry.shaped)
    boxes = [
        (a, b, np.where(shaped, b - a, np.inf))
        for region in ([] if geometry.plain else geometry.regions)
        for a, b in region.features
    ]
    for point in singular:
        keep_to_budget()
        gaps = np.nan_to_num(np.abs(singular - point) / geometry.lengths).max(1)
        size = gaps[gaps > 1e-9].min(initial=np.inf) * geometry.lengths
        ends = np.fmax(point - size / 2, low), np.fmin(point + size / 2, high)
        boxes.append((*ends, np.where(np.isnan(point), np.inf, size)))
    for start, end, size in boxes:
        small = _AROUND_FEATURE * size < high - low
        if small.sum() > 1:
            found.append(np.array([start, end, np.where(small, _AROUND_FEATURE * size, np.inf)]))
    return found


def singular_points(
    geometry: Geometry, parts: Sequence[Part]
) -> tuple[list[list[float]], np.ndarray, np.ndarray, np.ndarray]:
    """Return each axis's flat walls, the likely singular points, holes' centres and all corners.

    A point is NaN along the axes on which it runs on. No polynomial can go round a hole, so a cell
    must part at its centre.
    """
    d, shaped = len(geometry.bounds), list(geometry.shaped)
    walls: list[list[float]] = [[] for _ in range(d)]
    singular, centres, corners = ([np.empty((0, d))] for _ in range(3))
    singular += [geometry.region.switches(part) for part in parts]
    for region in [] if geometry.plain else geometry.regions:
        points, re_entrant = region.corners
        corners.append(np.full((len(points), d), np.nan))
        corners[-1][:, list(region.shaped)] = points
        singular += [corners[-1][re_entrant]][: int(re_entrant.sum() <= _MOST_CORNERS)]
        for low, high in region.features:
            smaller = (high - low < 0.999 * (region.high - region.low)) & np.isin(range(d), shaped)
            centres += [np.where(smaller, (low + high) / 2, np.nan)[None]][: int(smaller.any())]
        for a in region.shaped if len(region.shaped) != 2 else ():
            few = len(region.planes[a]) <= _MOST_WALLS or len(region.shaped) == 1
            walls[a] += list(region.planes[a]) if few else []
    return walls, np.vstack(singular), np.vstack(centres), np.vstack(singular + corners)
