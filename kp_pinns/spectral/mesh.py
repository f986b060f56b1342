"""Boxes that tile a domain, and how they lie to each other."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np

from kp_pinns.control import keep_to_budget

_ULPS = 4096  # A cell is at least this many floating-point steps wide, so that its points differ.
_PAIRS_AT_ONCE = 2**16  # Of a cell and another, or a point: a few megabytes of work space.


@dataclass(frozen=True, eq=False)
class Cell:
    """A box, with the number of Chebyshev polynomials along each of its axes.

    `parent` is the cell that it was split from. Where materials meet inside a box, each has a cell.
    One that is `cut` holds more than its material, and its polynomials mean nothing there.
    One that is `full` has every product of its polynomials, however many axes it has.
    """

    low: np.ndarray
    high: np.ndarray
    counts: tuple[int, ...]
    material: int = 0
    cut: bool = False
    parent: Cell | None = None
    full: bool = False

    @cached_property
    def half(self) -> np.ndarray:
        return (self.high - self.low) / 2

    def local(self, x: Any, axis: int) -> Any:
        """Map coordinates along `axis` to [-1, 1]."""
        return (x - self.low[axis]) / self.half[axis] - 1

    def along(self, axis: int, low: float, high: float) -> Cell:
        """Return the cell with another range along `axis`."""
        lows, highs = self.low.copy(), self.high.copy()
        lows[axis], highs[axis] = low, high
        return replace(self, low=lows, high=highs)

    def split(self, axis: int, at: float) -> tuple[Cell, Cell]:
        """Return the two cells on either side of a plane."""
        child = replace(self, parent=self)
        return child.along(axis, self.low[axis], at), child.along(axis, at, self.high[axis])

    def can_split(self, axis: int) -> bool:
        """Whether float64 can tell the points of its parts apart."""
        size = max(abs(self.low[axis]), abs(self.high[axis]), 1e-100)
        return bool(self.half[axis] > 4 * _ULPS * np.spacing(size))


def corners(cells: Sequence[Cell]) -> tuple[np.ndarray, np.ndarray]:
    """Return the cells' low and high corners, each (cells, d)."""
    if known := getattr(cells, "corners", None):  # A grid has them without making its cells.
        return known  # type: ignore[no-any-return]
    return np.array([cell.low for cell in cells]), np.array([cell.high for cell in cells])


class Fork(NamedTuple):
    """A plane that no cell crosses, and the trees of the cells below and above it."""

    axis: int
    at: float
    below: Tree
    above: Tree


Tree = Fork | list[int]
"""A k-d tree. A leaf lists the cells that no plane parts."""


def bisect(lows: np.ndarray, highs: np.ndarray, members: np.ndarray | None = None) -> Tree:
    """Return a tree of the boxes whose planes halve them evenly and touch few of them."""
    members = np.arange(len(lows)) if members is None else members
    keep_to_budget()
    best = None
    for axis in range(lows.shape[1] if len(members) > 1 else 0):
        order = members[np.argsort(lows[members, axis], kind="stable")]
        starts = lows[order, axis]
        clear = np.flatnonzero(np.maximum.accumulate(highs[order, axis])[:-1] <= starts[1:]) + 1
        if len(clear):
            count = clear[np.abs(clear - len(order) / 2).argmin()]
            touching = np.sum(starts == starts[count]) + np.sum(highs[order, axis] == starts[count])
            cost = touching / min(count, len(order) - count)
            if best is None or cost < best[0]:
                best = cost, axis, float(starts[count]), order[:count], order[count:]
    if best is None:
        return members.tolist()
    _, axis, at, below, above = best
    return Fork(axis, at, bisect(lows, highs, below), bisect(lows, highs, above))


def descend(tree: Tree, points: np.ndarray) -> list[tuple[list[int], np.ndarray]]:
    """Return each leaf that holds some of `points`, (N, d), with their numbers."""
    found, waiting = [], [(tree, np.arange(len(points)))]
    while waiting:
        keep_to_budget()
        node, chosen = waiting.pop()
        if not len(chosen):
            continue
        if isinstance(node, Fork):
            above = points[chosen, node.axis] >= node.at
            waiting += [(node.below, chosen[~above]), (node.above, chosen[above])]
        else:
            found.append((node, chosen))
    return found


class Locator:
    """Finds the cell that holds a point. `tree` has all the cells, material by material."""

    def __init__(self, cells: Sequence[Cell]) -> None:
        self._lows, self._highs = corners(cells)
        materials = np.array([cell.material for cell in cells])
        self._members = {m: np.flatnonzero(materials == m) for m in np.unique(materials).tolist()}
        self._trees = {m: bisect(self._lows, self._highs, own) for m, own in self._members.items()}
        self.tree = reduce(lambda a, b: Fork(0, np.nan, a, b), self._trees.values())

    def _nearest(self, members: np.ndarray, points: np.ndarray) -> np.ndarray:
        lows, highs = self._lows[members, None], self._highs[members, None]
        widths, found = highs.max(0) - lows.min(0), []
        for some in np.array_split(points, 1 + len(members) * len(points) // _PAIRS_AT_ONCE):
            keep_to_budget()
            outside = np.maximum(lows - some, some - highs).clip(min=0)
            found.append((outside / widths).sum(2).argmin(0))
        return members[np.concatenate(found)]

    def __call__(self, points: np.ndarray, materials: np.ndarray) -> np.ndarray:
        """Return each point's cell. A point outside all of its material's gets a near one."""
        found = np.zeros(len(points), int)
        for material, tree in self._trees.items():
            own = np.flatnonzero(materials == material)
            for leaf, chosen in descend(tree, points[own]):
                at = own[chosen]
                found[at] = self._nearest(np.array(leaf), points[at]) if leaf[1:] else leaf[0]
        return found


def neighbours(
    lows: np.ndarray, highs: np.ndarray, axis: int, across: tuple[float, float] | None = None
) -> np.ndarray:
    """Return the pairs (below, above) of boxes that share part of a face normal to `axis`.

    With `across`, the ends of a periodic axis, they are those that face each other across it.
    """
    faces = highs[:, axis]
    if across is not None:
        faces = np.where(faces == across[1], across[0], np.inf)
    # In this order, the boxes that begin at a face's plane are a run.
    order = np.argsort(lows[:, axis], kind="stable")
    starts = np.searchsorted(lows[order, axis], faces, "left")
    counts = np.searchsorted(lows[order, axis], faces, "right") - starts
    found = []
    for some in np.array_split(np.arange(len(lows)), 1 + counts.sum() // _PAIRS_AT_ONCE):
        keep_to_budget()
        i = np.repeat(some, counts[some])
        j = order[starts[i] + np.arange(len(i)) - np.searchsorted(i, i)]
        shared = np.minimum(highs[i], highs[j]) > np.maximum(lows[i], lows[j])
        shared[:, axis] = True
        found.append(np.column_stack([i, j])[shared.all(1)])
    return np.concatenate(found)
