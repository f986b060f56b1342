"""Sparse least squares by static condensation, and the normal equations of the interface unknowns.

In three axes those are many, and this is ten times cheaper than QR throughout. It squares their
condition number, so it gives up when a pivot has lost too many digits.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from kp_pinns.control import keep_to_budget
from kp_pinns.spectral.linear.condensation import STRICT, Precision, Reflected, Squared, factorised
from kp_pinns.spectral.linear.dissection import BlockBuilder, Dissection, Footprint, Pairs
from kp_pinns.spectral.linear.memory import FLOAT_BYTES
from kp_pinns.threads import threaded


class _Condensed(NamedTuple):
    """Own columns as Q R; the interface's columns C, and their products with Q."""

    own: Reflected | Squared
    coupling: sparse.csr_array
    projected: np.ndarray


class _Front(NamedTuple):
    """Finished rows of Cholesky's factor: a `triangle` for the unknowns `done`, and the `rest`."""

    triangle: np.ndarray
    rest: np.ndarray
    done: np.ndarray
    kept: np.ndarray


class _Normal(NamedTuple):
    """The upper half of some interface unknowns' normal matrix, in Fortran's order."""

    interface: np.ndarray
    matrix: np.ndarray


class SparseCholesky:
    """Does what `SparseQR` does, or raises `LinAlgError`."""

    def __init__(
        self,
        order: Dissection,
        rows: BlockBuilder,
        spend: Callable[[float], None],
        precision: Precision = STRICT,
    ) -> None:
        self._order, self._spend, self._lengths = order, spend, np.zeros(order.count)
        self._precision, self._size = precision, 0
        self._blocks: dict[int, _Condensed] = {}
        self._fronts: list[_Front] = []
        self._factorise(order.pairs, rows)

    @staticmethod
    def footprint(order: Dissection, shapes: Sequence[tuple[int, int]]) -> Footprint:
        """As `SparseQR.footprint`. It allows for reflections in every block, which take more."""
        peak = held = 0
        waiting: list[int] = []  # The sides of the matrices that are handed on.
        for block, done, kept in order.steps():
            own, rows = shapes[block] if block >= 0 else (0, 0)
            side = done + kept
            held += own * (rows + 2 * own + side) + done * side
            if block >= 0:  # The columns, their reflectors and two copies of Q; the products.
                work_space = own * (4 * rows + 2 * own) + side**2 + (kept**2 if done else 0)
            else:
                work_space = kept**2
            peak = max(peak, held + work_space + sum(each**2 for each in waiting))
            waiting = [*(waiting if block >= 0 else waiting[:-2]), kept]
        return Footprint(FLOAT_BYTES * peak, FLOAT_BYTES * held)

    def _leaf(self, block: int, rows: BlockBuilder) -> _Normal:
        columns, (row, column, values), ridge = rows(block)
        interface, (n, m) = np.sort(self._order.interface[block]), columns.shape
        places = np.searchsorted(interface, self._order.interface[block][column])
        coupling = sparse.csr_array((values, (places, row)), shape=(len(interface), m))
        gram = (coupling @ coupling.T).toarray().T
        self._lengths[interface] += gram.diagonal()
        work = n * len(interface) * (n + len(interface)) / 2
        with threaded(work + n * n * m / 2):
            own = factorised(columns, ridge, self._precision, self._spend)
            self._spend(work)
            projected = own.projected(coupling)
            if projected.size:
                gram = blas.dsyrk(-1.0, projected.T, 1.0, gram, trans=1, overwrite_c=1)
        self._blocks[block] = _Condensed(own, coupling, projected)
        self._size += columns.size + projected.size
        return _Normal(interface, gram)

    def _factorise(self, pairs: Pairs, rows: BlockBuilder) -> _Normal:
        """Return what is left of the interface's normal equations."""
        if isinstance(pairs, tuple):
            children = [self._factorise(child, rows) for child in pairs]
        else:
            children = [self._leaf(pairs, rows)]
        interface = np.unique(np.concatenate([child.interface for child in children]))
        n = int(np.searchsorted(interface, self._order.ends[len(self._fronts)]))
        k = len(interface) - n
        work = n**3 / 6 + n * k * len(interface) / 2
        self._spend(work + 20 * len(interface) ** 2)
        triangle, rest, left = _assembled(interface, n, children)
        with threaded(work):
            if n:
                triangle, failed = lapack.dpotrf(triangle, overwrite_a=1)
                least = self._precision.least_pivot * self._lengths[interface[:n]]
                if failed or (triangle.diagonal() ** 2 < least).any():
                    raise np.linalg.LinAlgError("the interface unknowns are too ill-conditioned")
            if rest.size:
                rest = blas.dtrsm(1.0, triangle, rest, trans_a=1, overwrite_b=1)
                left = blas.dsyrk(-1.0, rest, 1.0, left, trans=1, overwrite_c=1)
        self._fronts.append(_Front(triangle, rest, interface[:n], interface[n:]))
        return _Normal(interface[n:], left)

    def solve(
        self, sides: Sequence[np.ndarray], centres: Sequence[np.ndarray] | None = None
    ) -> tuple[list[np.ndarray], np.ndarray]:
        """As `SparseQR.solve`, but nothing is said of what is left."""
        batch, heads, centres = sides[0].shape[1], {}, centres or ()
        shared, interface = (
            np.zeros((self._order.count, batch)),
            list(map(np.sort, self._order.interface)),
        )
        for k, block in self._blocks.items():
            keep_to_budget()
            heads[k] = block.own.head(sides[k], centres[k] if k < len(centres) else None)
            shared[interface[k]] += block.coupling @ sides[k] - block.projected @ heads[k]
        fronts = [front for front in self._fronts if len(front.done)]
        for triangle, rest, done, kept in fronts:
            shared[done] = lapack.dtrtrs(triangle, shared[done], trans=1)[0]
            shared[kept] -= rest.T @ shared[done]
        for triangle, rest, done, kept in reversed(fronts):
            shared[done] = lapack.dtrtrs(triangle, shared[done] - rest @ shared[kept])[0]
        self._spend((2 * batch + 20) * (self._size + sum(front.rest.size for front in fronts)))
        found = []
        for k, block in sorted(self._blocks.items()):
            keep_to_budget()
            head = heads[k] - block.projected.T @ shared[interface[k]]
            found.append(lapack.dtrtrs(block.own.r, head)[0] if len(head) else head)
        return found, np.empty((0, batch))


def _assembled(interface: np.ndarray, n: int, children: Sequence[_Normal]) -> list[np.ndarray]:
    """Return the sum of the children's matrices, cut after the n-th unknown into three blocks.

    A child's unknowns lie among all in a few long runs, so slices do the work.
    """
    k = len(interface) - n
    if not n and len(children) == 1:
        return [np.empty((0, 0)), np.empty((0, k)), children[0].matrix]
    blocks = [np.zeros(shape, order="F") for shape in ((n, n), (n, k), (k, k))]
    for own, matrix in children:
        places = np.searchsorted(interface, own)
        starts = np.flatnonzero((np.diff(places, prepend=-2) > 1) | (places == n)).tolist()
        runs = []
        for start, stop in zip(starts, [*starts[1:], len(places)], strict=False):
            kept = int(places[start] >= n)
            first = int(places[start]) - kept * n
            runs.append((kept, slice(first, first + stop - start), slice(start, stop)))
        for above, beside in combinations_with_replacement(runs, 2):
            blocks[above[0] + beside[0]][above[1], beside[1]] += matrix[above[2], beside[2]]
    return blocks
