"""Sparse least squares by multifrontal QR.

Orthogonal steps never square the condition number, which would lose every digit for a fourth
derivative or a graded mesh.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from kp_pinns.control import keep_to_budget
from kp_pinns.spectral.linear.dissection import BlockBuilder, Dissection, Footprint, Pairs
from kp_pinns.spectral.linear.memory import FLOAT_BYTES
from kp_pinns.threads import threaded

# Columns that are reflected together, in a front of fewer than so many columns, and in a larger.
_NARROW_PANEL, _SMALL_FRONT, _WIDE_PANEL = 24, 700, 48
# A front of more multiply-adds, a fifth of a second's, is reflected in strips of so many panels.
# Narrower strips spend their time in copying.
_MOST_UNPOLLED_WORK, _STRIP_PANELS = 2e9, 8


def _panel(columns: int) -> int:
    return min(columns, _NARROW_PANEL if columns < _SMALL_FRONT else _WIDE_PANEL)


def _reflect_in_strips(slanted: bool, triangle: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Do in place what `dtpqrt` does, in steps between which the run may end. Return its factors.

    `slanted` rows are an upper trapezoid.
    """
    side = len(triangle)
    panel = _panel(side)
    factors, width = np.zeros((panel, side), order="F"), _STRIP_PANELS * panel
    strips = [slice(start, min(start + width, side)) for start in range(0, side, width)]
    for k, own in enumerate(strips):
        keep_to_budget()
        height = min(len(rows), own.stop) if slanted else len(rows)
        slope = max(height - own.start, 0) if slanted else 0
        triangle[own, own], reflectors, own_factors, _ = lapack.dtpqrt(
            slope, min(panel, own.stop - own.start), triangle[own, own], rows[:height, own]
        )
        rows[:height, own], factors[: len(own_factors), own] = reflectors, own_factors
        for later in strips[k + 1 :]:
            keep_to_budget()
            triangle[own, later], rows[:height, later], _ = lapack.dtpmqrt(
                slope, reflectors, own_factors, triangle[own, later], rows[:height, later], "L", "T"
            )
    return factors


@dataclass
class _Front:
    """One elimination. `top` is the triangle's finished rows: `done` columns, then `kept` ones."""

    reflectors: np.ndarray
    factors: np.ndarray
    top: np.ndarray
    done: np.ndarray
    kept: np.ndarray
    block: int = -1
    places: np.ndarray | None = None  # of the first child's unknowns among this front's


class SparseQR:
    """Minimises |A x - b|^2 + |ridge * (x - centre)|^2, where the ridge acts on own columns.

    `rows(k)` builds block k. `spend` is told the multiply-adds of each step before it is taken.
    """

    def __init__(
        self, order: Dissection, rows: BlockBuilder, spend: Callable[[float], None]
    ) -> None:
        self._order, self._rows, self._spend = order, rows, spend
        self._fronts: list[_Front] = []
        self.ridges: list[np.ndarray] = [np.empty(0)] * len(order.interface)
        self._factorise(order.pairs)
        del self._rows

    @staticmethod
    def footprint(order: Dissection, shapes: Sequence[tuple[int, int]]) -> Footprint:
        """Foresee the memory, given how many own columns and rows each block has."""
        peak = held = 0
        waiting: list[int] = []  # The sides of the triangles that are handed on.
        for block, done, kept in order.steps():
            own, rows = shapes[block] if block >= 0 else (0, waiting[-1])
            side = own + done + kept
            held += (rows + own + done + _panel(side)) * side
            # A leaf's rows are there twice, as built and as stacked.
            work_space = side**2 + kept**2 + (rows * side if block >= 0 else 0)
            peak = max(peak, held + work_space + sum(each**2 for each in waiting))
            waiting = [*(waiting if block >= 0 else waiting[:-2]), kept]
        return Footprint(FLOAT_BYTES * peak, FLOAT_BYTES * held)

    def _factorise(self, pairs: Pairs) -> tuple[np.ndarray, np.ndarray]:
        """Return the interface unknowns that are left, and their triangle."""
        block, places, own = -1, None, 0
        if isinstance(pairs, tuple):
            (first, upper), (second, lower) = map(self._factorise, pairs)
            interface = np.union1d(first, second)
            places = np.searchsorted(interface, first)
            triangle = np.zeros((len(interface), len(interface)), order="F")
            triangle[np.ix_(places, places)] = upper
            rows = np.zeros((len(second), len(interface)), order="F")
            rows[:, np.searchsorted(interface, second)] = lower
        else:
            block, interface = pairs, self._order.interface[pairs]
            columns, (row, column, values), self.ridges[block] = self._rows(block)
            coupling = np.zeros((len(interface), columns.shape[1]))
            coupling[column, row] = values
            own, order = len(columns), np.argsort(interface)
            interface, rows = interface[order], np.vstack([columns, coupling[order]]).T
            triangle = np.zeros((rows.shape[1],) * 2, order="F")
            triangle[np.diag_indices(own)] = self.ridges[block]
        work = rows.shape[0] * rows.shape[1] ** 2 * (0.5 if block < 0 else 1)
        self._spend(work)
        factors = np.empty((0, 0))
        if rows.size:
            width = _panel(rows.shape[1])
            slanted = len(rows) * (block < 0)  # A child's rows are a trapezoid.
            with threaded(work):
                if work > _MOST_UNPOLLED_WORK:
                    factors = _reflect_in_strips(slanted > 0, triangle, rows)
                else:
                    triangle, rows, factors, _ = lapack.dtpqrt(slanted, width, triangle, rows, 1, 1)
        done = int(np.searchsorted(interface, self._order.ends[len(self._fronts)]))
        top = np.asfortranarray(triangle[: own + done])
        self._fronts.append(
            _Front(rows, factors, top, interface[:done], interface[done:], block, places)
        )
        # A copy, for a view would keep the whole triangle alive.
        return interface[done:], triangle[own + done :, own + done :].copy(order="F")

    def solve(
        self, sides: Sequence[np.ndarray], centres: Sequence[np.ndarray] | None = None
    ) -> tuple[list[np.ndarray], np.ndarray]:
        """Return each block's own unknowns, and what is left of b in an orthonormal basis.

        Each of `sides` is a block's part of b, (rows, B), for B right-hand sides at once.
        """
        batch = sides[0].shape[1]
        stack: list[np.ndarray] = []
        heads, left = [], []
        for front in self._fronts:
            keep_to_budget()
            head = np.zeros((front.top.shape[1], batch), order="F")
            if front.block < 0:
                tail, head[front.places] = stack.pop(), stack.pop()
            else:
                tail = sides[front.block]
                if centres is not None and front.block < len(centres):
                    ridge = self.ridges[front.block]
                    head[: len(ridge)] = ridge[:, None] * centres[front.block]
            if front.reflectors.size:
                slanted = len(tail) * (front.block < 0)
                head, tail, _ = lapack.dtpmqrt(
                    slanted, front.reflectors, front.factors, head, tail, "L", "T", overwrite_a=1
                )
            heads.append(head[: len(front.top)])
            stack.append(head[len(front.top) :])
            left.append(tail)
        self._spend((2 * batch + 60) * sum(front.reflectors.size for front in self._fronts))

        shared, found = np.zeros((self._order.count, batch)), [np.empty(0)] * len(sides)
        for front, head in zip(reversed(self._fronts), reversed(heads), strict=True):
            keep_to_budget()
            n = len(head)
            if n:
                head = head - front.top[:, n:] @ shared[front.kept]
                head = lapack.dtrtrs(front.top[:, :n], head)[0]
            shared[front.done] = head[n - len(front.done) :]
            if front.block >= 0:
                found[front.block] = head[: n - len(front.done)]
        return found, np.concatenate(left)
