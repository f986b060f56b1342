"""How long the next step in time is, and where it ends."""

from __future__ import annotations

import numpy as np

from kp_pinns.spectral.context import Context
from kp_pinns.spectral.features import Features
from kp_pinns.spectral.mesh import Cell

AFTER_REJECTION, AFTER_SUCCESS = (0.2, 0.7), (0.6, 4)  # The range of the factor on a length.
AFTER_FAILURE = 3  # A step on which Newton fails is divided by this.
MOST_TRIES = 120  # Of one step: enough to shorten it to rounding, and to refine it.
ROUNDING = 3e-13  # No step is shortened for a smaller indicator.
HIDDEN, BLIND_GROWTH = 1e-14, 2  # Below this, rounding hides how much longer a step could be.
UNBOUNDED = 1e100  # The squares of larger fields and of their derivatives would overflow.
PEAK_FLOOR = 1e-3  # Of a field's peak so far: no step is shortened for the sake of smaller values.
_SAFETY = 0.2  # A step's length aims at this share of the tolerance.
_STRETCH = 1.1  # A step may grow so much to reach a break, and leave no sliver.
_BEFORE_BREAK, _MOST_BEFORE = 64, 1e-6  # Roundings of the axis; and a share of the step.
_PASSED = 1e-6  # A feature that ends within this share of a step lies behind it.


def length_factor(error: float, tolerance: float, order: int) -> float:
    """Return the factor on a step's length that brings an error of this order within tolerance."""
    return float((_SAFETY * tolerance / max(error, 1e-30)) ** (1 / order))


def can_shorten(now: float, end: float) -> bool:
    """Say whether float64 could tell the points of a shorter step apart."""
    return Cell(np.array([min(now, end)]), np.array([max(now, end)]), ()).can_split(0)


def short_of_breaks(context: Context, edges: np.ndarray) -> np.ndarray:
    """Return the ends of the steps between `edges`, drawn back a little where they lie on a break.

    Radau's last point is the step's end, but what jumps there belongs to the next step.
    """
    assert context.structure.time is not None
    axis, lengths = context.structure.time[0], np.diff(edges)
    stops = np.concatenate(
        [context.box[:1, axis], context.features.breaks[axis], context.box[1:, axis]]
    )
    at_break = stops[np.searchsorted(stops, edges[1:]) % len(stops)] == edges[1:]
    rounding = _BEFORE_BREAK * np.spacing(max(-stops[0], stops[-1]))
    return edges[1:] - at_break * lengths * np.minimum(rounding / np.abs(lengths), _MOST_BEFORE)


class Timeline:
    """The breaks and the narrow places along an `axis`, on the way from `origin` to `end`."""

    def __init__(self, features: Features, axis: int, origin: float, end: float) -> None:
        self.end, self.sign = end, float(np.sign(end - origin))
        breaks = np.sort(self.sign * features.breaks[axis])
        self._stops = np.append(breaks[breaks < self.sign * end], self.sign * end)
        narrow = np.isfinite(features.widths[:, axis])
        ends = self.sign * np.array([features.lows, features.highs])[:, narrow, axis]
        (self._near, self._far), self._widths = np.sort(ends, axis=0), features.widths[narrow, axis]

    def _allowed(self, at: float, length: float) -> float:
        """Shorten a step so that it stops short of a narrow place, or resolves it."""
        if not len(self._widths):
            return length
        ahead = self._far - at > _PASSED * np.minimum(self._widths, length)
        return float(np.maximum(self._near - at, self._widths)[ahead].min(initial=length))

    def edges(self, now: float, length: float, most: int = 1) -> np.ndarray:
        """Return `now`, and the end of a step of about this length.

        If breaks come closer than that, return the ends of up to `most` steps.
        """
        at = self.sign * now
        first = np.searchsorted(self._stops, at, "right")
        edges = [at]
        for stop in self._stops[first : first + most].tolist():
            allowed = self._allowed(edges[-1], length)
            if stop - edges[-1] > _STRETCH * allowed:
                edges += [] if edges[1:] else [at + min(allowed, (stop - at) / 2)]
                break
            edges.append(stop)
        return self.sign * np.array(edges)
