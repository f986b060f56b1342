"""Nested dissection: the order in which to eliminate, along a k-d tree of cells.

Each block of rows has columns of its own, and shares its interface unknowns with other blocks. A
leaf eliminates its own columns. A fork joins its children, and eliminates the interface unknowns
that nothing outside it has.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from kp_pinns.control import keep_to_budget
from kp_pinns.spectral.mesh import Fork, Tree

Entries = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Of a block's interface columns: each entry's row, its place among them, and its value."""
BlockBuilder = Callable[[int], tuple[np.ndarray, Entries, np.ndarray]]
"""Gives a block's own columns, (columns, rows), its interface entries, and its ridge."""
Pairs = tuple | int
"""A block, or two of these."""


class Step(NamedTuple):
    """The size of one elimination.

    Attributes:
        block: The leaf's, or -1 at a fork.
        done, kept: How many interface unknowns it eliminates, and how many it hands on.
    """

    block: int
    done: int
    kept: int


class Footprint(NamedTuple):
    """The bytes that factors take at the `peak` of their making, and those `held` afterwards."""

    peak: float
    held: float


def _pairs(tree: Tree) -> Pairs:
    if isinstance(tree, Fork):
        return _pairs(tree.below), _pairs(tree.above)
    return tree[0] if len(tree) == 1 else (tree[0], _pairs(tree[1:]))


def _leaves(pairs: Pairs) -> list[int]:
    return _leaves(pairs[0]) + _leaves(pairs[1]) if isinstance(pairs, tuple) else [pairs]


class Dissection:
    """`interface[k]` numbers block k's interface unknowns. Blocks outside `tree` are joined last.

    Attributes:
        pairs: All the blocks, as they are joined.
        interface: Those unknowns, numbered afresh in the order of their elimination. A child's
            triangle then stays one in its parent.
        ends: How many of them are gone after each leaf or fork, children first.
    """

    def __init__(self, tree: Tree, interface: Sequence[np.ndarray]) -> None:
        self.pairs = _pairs(tree)
        for block in range(len(_leaves(self.pairs)), len(interface)):
            self.pairs = (self.pairs, block)
        count = 1 + max((each.max() for each in interface if len(each)), default=-1)
        order = _leaves(self.pairs)
        self._first, self._last = np.full(count, len(order)), np.full(count, -1)
        for place, block in enumerate(order):
            self._first[interface[block]] = np.minimum(self._first[interface[block]], place)
            self._last[interface[block]] = place
        self._rank, self.count = np.zeros(count, int), 0
        self.ends: list[int] = []
        self._number(self.pairs, 0, np.flatnonzero(self._last >= 0))
        self.interface = [self._rank[each] for each in interface]

    def steps(self) -> Iterator[Step]:
        """Yield the eliminations in order, children first, without making any."""
        ends = iter(self.ends)
        waiting: list[np.ndarray] = []

        def below(pairs: Pairs) -> Iterator[Step]:
            keep_to_budget()
            if isinstance(pairs, tuple):
                yield from below(pairs[0])
                yield from below(pairs[1])
                block, interface = -1, np.union1d(waiting.pop(), waiting.pop())
            else:
                block, interface = pairs, self.interface[pairs]
            waiting.append(interface[interface >= next(ends)])
            yield Step(block, len(interface) - len(waiting[-1]), len(waiting[-1]))

        return below(self.pairs)

    def _number(self, pairs: Pairs, start: int, interface: np.ndarray) -> None:
        keep_to_budget()
        if isinstance(pairs, tuple):
            middle = start + len(_leaves(pairs[0]))
            below, above = self._last[interface] < middle, self._first[interface] >= middle
            self._number(pairs[0], start, interface[below])
            self._number(pairs[1], middle, interface[above])
            interface = interface[~below & ~above]
        self._rank[interface] = self.count + np.arange(len(interface))
        self.count += len(interface)
        self.ends.append(self.count)
