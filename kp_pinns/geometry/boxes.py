"""An index of many bounding boxes, so that a question about one place skips the far ones."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

FEW = 8
"""So many things are asked one by one, which is quicker than an index of them."""

_PADDING = 4 * np.finfo(float).eps  # Of a position, as a ball's box is rounded.


class Boxes:
    """Closed boxes, each as its low and its high corner. They may be unbounded."""

    def __init__(self, boxes: Sequence[tuple[np.ndarray, np.ndarray]]) -> None:
        lows, highs = np.array(boxes).swapaxes(0, 1)
        self._lows = lows - _PADDING * np.abs(np.nan_to_num(lows))
        self._highs = highs + _PADDING * np.abs(np.nan_to_num(highs))

    def meeting(self, low: np.ndarray, high: np.ndarray) -> list[int]:
        """Return the numbers of the boxes that meet another, in order."""
        return np.flatnonzero(((self._lows <= high) & (low <= self._highs)).all(1)).tolist()

    def pierced(self, points: np.ndarray, axes: Sequence[int], reach: np.ndarray) -> np.ndarray:
        """Return whether each point is within `reach` of each box along `axes`, (points, boxes)."""
        found = np.ones((len(points), len(self._lows)), bool)
        for a in axes:
            found &= self._lows[:, a] - reach[a] <= points[:, a, None]
            found &= points[:, a, None] <= self._highs[:, a] + reach[a]
        return found

    @cached_property
    def _sorting_axis(self) -> int:
        """The axis along which the fewest pairs of boxes overlap."""
        pairs = zip(self._lows.T, self._highs.T, strict=True)
        return int(np.argmin([np.searchsorted(np.sort(low), high).sum() for low, high in pairs]))

    def near(self, points: np.ndarray, reach: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        """Yield each box that has points within `reach`, with the rows of those and some more."""
        if not len(points):
            return
        axis = self._sorting_axis
        low, high = np.fmin.reduce(points) - reach, np.fmax.reduce(points) + reach
        numbers, order = self.meeting(low, high), np.argsort(points[:, axis])
        positions = points[order, axis]
        starts = np.searchsorted(positions, self._lows[numbers, axis] - reach[axis], "left")
        stops = np.searchsorted(positions, self._highs[numbers, axis] + reach[axis], "right")
        for k in np.flatnonzero(stops > starts).tolist():
            yield numbers[k], order[starts[k] : stops[k]]
