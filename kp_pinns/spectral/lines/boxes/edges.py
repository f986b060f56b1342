"""The edges of the cells along one axis of space: the first ones, finer ones and coarser ones."""

from __future__ import annotations

import numpy as np

from kp_pinns.spectral.features import Features
from kp_pinns.spectral.lines.space import WORTH_COARSENING

_NARROWEST = 1e-10  # Of an axis. In a narrower cell a derivative is mostly rounding.
_LEAST_ULPS = 1e5  # The same in steps of float64, for an axis far from zero.
_FEATURE_POINTS = 10  # A feature's width is that of a cell with so many points.
_MARK_ABOVE = 0.3  # Of the tolerance, once any cell is above it: a front moves on to the next.
_MARK_SHARE = 1e-3  # Of the worst indicator.
# Two cells are joined if their indicators, times the growth of their width to this power, stay
# below this share of the tolerance.
_HIGHEST_POWER, _JOIN_BELOW = 8, 0.2
_MOST_UNEVEN = 2.01  # A cell may join only one that is no more than twice as wide.


class AxisMesher:
    """Makes the edges along one `axis`, which always include the problem's breaks."""

    def __init__(
        self, features: Features, box: np.ndarray, axis: int, time: int, points: int
    ) -> None:
        self._fixed = np.concatenate([box[:1, axis], features.breaks[axis], box[1:, axis]])
        ulp = np.spacing(np.abs(box[:, axis]).max())
        self._narrowest = max(_NARROWEST * np.ptp(box[:, axis]), _LEAST_ULPS * ulp)
        own = np.isfinite(features.widths[:, axis])
        self._lows, self._highs = features.lows[own], features.highs[own]
        self._widths = features.widths[own, axis] * points / _FEATURE_POINTS
        self._axis, self._time, self._power = axis, time, min(points, _HIGHEST_POWER)

    def first(self) -> np.ndarray:
        """Return the fewest edges. A periodic axis needs two cells."""
        fixed = self._fixed
        return fixed if len(fixed) > 2 else np.linspace(fixed[0], fixed[1], 3)

    def _widest(
        self, lows: np.ndarray, highs: np.ndarray, during: tuple[float, float]
    ) -> np.ndarray:
        """Return how wide some cells may be, for the narrow places that they meet in a step."""
        now = self._lows[:, self._time] <= max(during)
        now &= self._highs[:, self._time] >= min(during)
        meets = self._lows[now, self._axis] < highs[:, None]
        meets &= self._highs[now, self._axis] > lows[:, None]
        return np.asarray(np.where(meets, self._widths[now], np.inf).min(1, initial=np.inf))

    def _split(self, edges: np.ndarray, marked: np.ndarray) -> np.ndarray:
        widths = np.diff(edges)
        return np.union1d(edges, (edges[:-1] + widths / 2)[marked & (widths > 2 * self._narrowest)])

    def respecting(self, edges: np.ndarray, during: tuple[float, float]) -> np.ndarray:
        """Return edges that resolve each narrow place of a step."""
        while len(self._widths):
            finer = self._split(
                edges, np.diff(edges) > 2 * self._widest(edges[:-1], edges[1:], during)
            )
            if len(finer) == len(edges):
                break
            edges = finer
        return edges

    def refined(self, edges: np.ndarray, errors: np.ndarray, tolerance: float) -> np.ndarray:
        """Halve the cells whose errors are too large. One that is alone at an end, twice."""
        if errors.max() <= tolerance:
            return edges
        marked = errors > max(_MARK_ABOVE * tolerance, _MARK_SHARE * errors.max())
        finer = self._split(edges, marked)
        again = np.zeros(len(finer) - 1, bool)
        again[[0, -1]] = marked[[0, -1]] & ~marked[[1, -2]]
        return self._split(finer, again)

    def coarsened(
        self, edges: np.ndarray, errors: np.ndarray, tolerance: float, now: float
    ) -> np.ndarray:
        """Join neighbours that have far more resolution than they need."""
        widths = np.diff(edges)
        joined = widths[:-1] + widths[1:]
        parts = (
            errors[s] * (joined / widths[s]).clip(max=2) ** self._power
            for s in (np.s_[:-1], np.s_[1:])
        )
        spare = np.maximum(*parts) < _JOIN_BELOW * tolerance
        spare &= joined < (1 + _MOST_UNEVEN) * np.minimum(widths[:-1], widths[1:])
        if spare.sum() < WORTH_COARSENING * len(widths):
            return edges
        spare &= ~np.isin(edges[1:-1], self._fixed)
        spare &= joined <= 2 * self._widest(edges[:-2], edges[2:], (now, now))
        dropped: list[int] = []
        for k in np.flatnonzero(spare).tolist():
            if not dropped or dropped[-1] < k:
                dropped.append(k + 1)
        if not WORTH_COARSENING * len(widths) <= len(dropped) <= len(widths) - 2:
            return edges
        return np.delete(edges, dropped)
