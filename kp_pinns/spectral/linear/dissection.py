"""Nested dissection: the order in which to eliminate, along a k-d tree of cells.

Each block of rows has columns of its own, and shares its interface unknowns with other blocks. A
leaf eliminates its own columns. A fork joins its children, and eliminates the interface unknowns
that nothing outside it has.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from kp_pinns.spectral.mesh import Fork, Tree

Entries = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Of a block's interface columns: each entry's row, its place among them, and its value."""
BlockBuilder = Callable[[int], tuple[np.ndarray, Entries, np.ndarray]]
"""Gives a block's own columns, (columns, rows), its interface entries, and its ridge."""
Pairs = tuple | int
"""A block, or two of these."""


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

    def _number(self, pairs: Pairs, start: int, interface: np.ndarray) -> None:
        if isinstance(pairs, tuple):
            middle = start + len(_leaves(pairs[0]))
            below, above = self._last[interface] < middle, self._first[interface] >= middle
            self._number(pairs[0], start, interface[below])
            self._number(pairs[1], middle, interface[above])
            interface = interface[~below & ~above]
        self._rank[interface] = self.count + np.arange(len(interface))
        self.count += len(interface)
        self.ends.append(self.count)
