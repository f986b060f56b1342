"""Kernel packets on scattered points: a sparse W with W'W close to (K + nugget I)^-1.

Put the points in a random order. A point's packet is the combination of kernels, on it and on its
nearest earlier points, that vanishes on those. Scaled to unit norm, the packets are the rows of W.
This is Vecchia's approximation: see Schäfer, Katzfuss and Owhadi, arXiv 2004.14455.

Every function here takes points in units of the length scale.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from scipy import sparse
from scipy.spatial import KDTree

from kp_core import matern
from kp_pinns.losses.loops import sparse_norm_and_gradient

# A packet has NEIGHBOUR_RATE * d * sqrt(N) neighbours, within bounds: the denser the points, the
# more of them it takes to average the nugget out. The benchmark `loss_closeness` shows the result.
NEIGHBOUR_RATE = 0.3
FEWEST_NEIGHBOURS, MOST_NEIGHBOURS = 16, 45
EXACT_POINTS = 128  # The first points take all earlier ones, which costs no more than a search.
# Points are searched for in batches, each this share of those before it. One search tree serves a
# whole batch, whose points do not see each other.
BATCH_SHARE = 0.125
MOST_TREE_COORDINATES = 6  # In more, a k-d tree visits most of its points anyway.
MOST_CANDIDATES = 4096  # Without a tree, a point looks at so many earlier ones: the cost is O(N).
_PIECE = 128  # The packets whose kernel matrices fit the processor's cache together.
_LEAST_VARIANCE = 1e-13  # Below this, a packet's norm is mostly the rounding of a unit diagonal.


def scattered_packets(points: np.ndarray, nu: float, nugget: float) -> sparse.csr_array:
    """Return W, (N, N), for `points` of shape (N, d). Column j belongs to point j."""
    order, distinct = _random_order(points)
    if distinct < len(points) and nugget == 0:
        raise ValueError("points repeat, so K is singular. Remove the repeats or set a nugget.")
    ordered = points[order]
    exact = min(len(points), EXACT_POINTS)
    wanted = round(NEIGHBOUR_RATE * points.shape[1] * math.sqrt(len(points)))
    neighbours = min(max(wanted, FEWEST_NEIGHBOURS), MOST_NEIGHBOURS)

    lengths = np.full(len(points), neighbours + 1, dtype=np.int32)
    lengths[:exact] = np.arange(1, exact + 1)
    starts = np.zeros(len(points) + 1, dtype=np.int32)
    np.cumsum(lengths, out=starts[1:])
    values = np.empty(starts[-1])
    columns = np.empty(starts[-1], dtype=np.int32)

    factor = _cholesky(ordered[None, :exact], nu, nugget)[0]
    identity = torch.eye(exact, dtype=factor.dtype, device=factor.device)
    inverse = torch.linalg.solve_triangular(factor, identity, upper=False).numpy()
    lower = np.tril_indices(exact)
    values[: starts[exact]] = inverse[lower]
    columns[: starts[exact]] = order[lower[1]]

    filled = starts[exact]
    for supports in _supports(ordered, exact, distinct, neighbours):
        entries = slice(filled, filled + supports.size)
        values[entries] = _packets(ordered[supports], nu, nugget).ravel()
        columns[entries] = order[supports].ravel()
        filled = entries.stop
    return sparse.csr_array((values, columns, starts), shape=(len(points), len(points)))


def _random_order(points: np.ndarray) -> tuple[np.ndarray, int]:
    """Return an order that depends on the set of points alone, and how many are distinct.

    Early points lie far apart, so their packets carry the smooth part of the norm. Repeats come
    last, where each finds its twin among the earlier points.
    """
    ascending = np.lexsort(points.T[::-1])
    is_new = np.ones(len(points), dtype=bool)
    is_new[1:] = np.diff(points[ascending], axis=0).any(axis=1)
    random = np.random.default_rng(0)
    first, repeats = random.permutation(ascending[is_new]), random.permutation(ascending[~is_new])
    return np.concatenate([first, repeats]), len(first)


def _supports(
    points: np.ndarray, start: int, distinct: int, neighbours: int
) -> Iterator[np.ndarray]:
    """Yield, for a few points at a time from `start` on, each one's neighbours and then itself."""
    while start < len(points):
        stop = min(start + math.ceil(BATCH_SHARE * start), len(points))
        if start < distinct:
            stop = min(stop, distinct)
        if points.shape[1] <= MOST_TREE_COORDINATES:
            yield from _search_tree(points, start, stop, neighbours)
        else:
            yield from _search_candidates(points, start, stop, neighbours)
        start = stop


def _search_tree(
    points: np.ndarray, start: int, stop: int, neighbours: int
) -> Iterator[np.ndarray]:
    tree = KDTree(points[:start], balanced_tree=False, compact_nodes=False)
    # Points that are close ask in turn, so that the same part of the tree stays in the cache.
    batch = np.arange(start, stop)
    if len(batch) > _PIECE:
        batch = batch[KDTree(points[batch], balanced_tree=False, compact_nodes=False).indices]
    for first in range(0, len(batch), _PIECE):
        own = batch[first : first + _PIECE]
        # The maximum norm: a product kernel takes mixed differences, on the corners of a box.
        _, nearest = tree.query(points[own], k=neighbours, p=np.inf)
        yield np.column_stack([nearest, own])


def _search_candidates(
    points: np.ndarray, start: int, stop: int, neighbours: int
) -> Iterator[np.ndarray]:
    earliest = max(start - MOST_CANDIDATES, 0)
    candidates = torch.from_numpy(points[earliest:start])
    for first in range(start, stop, _PIECE):
        own = np.arange(first, min(first + _PIECE, stop))
        distances = torch.cdist(torch.from_numpy(points[own]), candidates)
        nearest = distances.topk(neighbours, largest=False).indices.numpy()
        yield np.column_stack([earliest + nearest, own])


def _packets(supports: np.ndarray, nu: float, nugget: float) -> np.ndarray:
    """Return the packet on each support, (n, m, d): the last row of its inverse Cholesky factor."""
    factors = _cholesky(supports, nu, nugget)
    last = factors.new_zeros((*supports.shape[:2], 1))
    last[:, -1] = 1
    return torch.linalg.solve_triangular(factors.mT, last, upper=True).numpy()[:, :, 0]


def _cholesky(supports: np.ndarray, nu: float, nugget: float) -> torch.Tensor:
    """Return the lower Cholesky factor of K + nugget I on each support, (n, m, d)."""
    kernel = _product_kernel(supports, nu)
    kernel.diagonal(dim1=1, dim2=2).add_(nugget)
    factors, failures = torch.linalg.cholesky_ex(kernel)
    if failures.any() or factors.diagonal(dim1=1, dim2=2).min() ** 2 < _LEAST_VARIANCE:
        raise ValueError(
            "K + nugget I is singular in float64: points are too close for this length scale. "
            "Use a shorter length scale or a larger nugget."
        )
    return factors


def _product_kernel(supports: np.ndarray, nu: float) -> torch.Tensor:
    if nu == 0.5:  # A product of exponentials needs only one.
        tensor = torch.from_numpy(supports)
        return torch.cdist(tensor, tensor, p=1).neg_().exp_()
    kernel = np.ones((len(supports), supports.shape[1], supports.shape[1]))
    for x in np.moveaxis(supports, 2, 0):
        kernel *= matern(x[:, :, None] - x[:, None, :], nu)
    return torch.from_numpy(kernel)


class SparseWhitener:
    """A sparse W, in the dtype of the residuals that it will meet."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        self._matrix, self._transposed = matrix, matrix.T
        self._rows = matrix.data, _unsigned(matrix.indices), _unsigned(matrix.indptr)

    def norm_and_gradient(self, y: np.ndarray) -> tuple[float, np.ndarray]:
        """Return |W y|^2 averaged over the columns of `y`, and its gradient."""
        gradient = np.zeros(y.shape, y.dtype)
        return sparse_norm_and_gradient(*self._rows, y, gradient), gradient

    def apply(self, y: np.ndarray, transpose: bool) -> np.ndarray:
        """Return W y, or W' y, for `y` of shape (N, k)."""
        return (self._transposed if transpose else self._matrix) @ y

    def matrix(self) -> sparse.csr_array:
        """Return a copy of W."""
        return self._matrix.sorted_indices()

    def on_device(self, dtype: torch.dtype, device: torch.device) -> SparseOnDevice:
        """Return the same W, in operations that every device has."""
        entries = self._matrix.tocoo()
        rows, columns = (torch.from_numpy(index).long().to(device) for index in entries.coords)
        values = torch.from_numpy(entries.data[:, None]).to(dtype).to(device)
        return SparseOnDevice(rows, columns, values)


def _unsigned(index: np.ndarray) -> np.ndarray:
    return index.view(f"u{index.itemsize}")


class SparseOnDevice(NamedTuple):
    """`SparseWhitener` for tensors."""

    rows: torch.Tensor
    columns: torch.Tensor
    values: torch.Tensor

    def apply(self, y: torch.Tensor, transpose: bool) -> torch.Tensor:
        """Return W y, or W' y, for `y` of shape (N, k)."""
        targets, sources = (self.columns, self.rows) if transpose else (self.rows, self.columns)
        return torch.zeros_like(y).index_add_(0, targets, self.values * y.index_select(0, sources))
