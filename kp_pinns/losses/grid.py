"""The paper's exact norm on points that form a grid: W is a Kronecker product over the axes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
import torch
from scipy import sparse

from kp_pinns.losses import loops
from kp_pinns.losses.axis import Doubling, Recurrence, axis_matrix, check_entries


class Grid(NamedTuple):
    """Ascending axes, and for each node of their grid (last axis fastest) the point that it is."""

    axes: list[np.ndarray]
    order: np.ndarray


def find_grid(coordinates: np.ndarray) -> Grid | None:
    """Return the grid that points form in some order, given their `coordinates`, (d, N).

    An axis may repeat a value. Points on a line always form a grid.
    """
    if len(coordinates) == 1:
        order = coordinates[0].argsort(kind="stable")
        return Grid([coordinates[0].take(order)], order)
    axes, counts = np.sort(coordinates), np.empty(len(coordinates), dtype=np.intp)
    loops.thin_to_axes(axes, counts)
    if math.prod(counts.tolist()) != coordinates.shape[1]:
        return None
    order = np.zeros(coordinates.shape[1], dtype=np.intp)
    if not loops.seat_on_grid(coordinates, axes, counts, order):
        return None
    return Grid([axes[a, :count] for a, count in enumerate(counts.tolist())], order)


class GridWhitener:
    """W on a grid, from its axes' recurrences and the `order` of its points."""

    def __init__(self, axes: Sequence[Recurrence], order: np.ndarray) -> None:
        self._axes, self._order = axes, order

    def norm_and_gradient(self, y: np.ndarray) -> tuple[float, np.ndarray]:
        """Return |W y|^2 averaged over the columns of `y`, and its gradient."""
        if len(self._axes) == 1:  # A face of a few points: calls would cost more than their work.
            gradient = np.empty(y.shape, y.dtype)
            return loops.line_norm_and_gradient(self._order, *self._axes[0], y, gradient), gradient
        whitened = self.apply(y, transpose=False)
        value = loops.mean_norm_and_slope(whitened)
        return value, self.apply(whitened, transpose=True)

    def apply(self, y: np.ndarray, transpose: bool) -> np.ndarray:
        """Return W y, or W' y, for `y` of shape (N, k)."""
        z = y.copy() if transpose else y.take(self._order, axis=0)
        whiten = loops.whiten_lines_transposed if transpose else loops.whiten_lines
        blocks = 1
        for axis in self._axes:
            whiten(z.reshape(blocks, len(axis.scales), -1), *axis)
            blocks *= len(axis.scales)
        if not transpose:
            return z
        result = np.empty_like(z)
        result[self._order] = z
        return result

    def matrix(self) -> sparse.csr_array:
        """Return W, without the entries that rounding would lose."""
        factors = [axis_matrix(axis) for axis in self._axes]
        check_entries(math.prod(factor.nnz for factor in factors))
        product = reduce(lambda a, b: sparse.kron(a, b, format="csr"), factors)
        entries = product.data, self._order[product.indices], product.indptr
        return sparse.csr_array(entries, shape=product.shape).sorted_indices()

    def on_device(self, dtype: torch.dtype, device: torch.device) -> GridOnDevice:
        """Return the same W, in operations that every device has."""
        axes = [Doubling(axis, dtype, device) for axis in self._axes]
        counts = [len(axis.scales) for axis in self._axes]
        return GridOnDevice(axes, counts, torch.from_numpy(self._order).to(device))


class GridOnDevice(NamedTuple):
    """`GridWhitener` for tensors."""

    axes: list[Doubling]
    counts: list[int]
    order: torch.Tensor

    def apply(self, y: torch.Tensor, transpose: bool) -> torch.Tensor:
        """Return W y, or W' y, for `y` of shape (N, k)."""
        z = y if transpose else y.index_select(0, self.order)
        for a, axis in enumerate(self.axes):
            lines = z.reshape(math.prod(self.counts[:a]), self.counts[a], -1)
            z = axis.whiten_transposed(lines) if transpose else axis.whiten(lines)
        z = z.reshape(y.shape)
        return torch.empty_like(z).index_copy_(0, self.order, z) if transpose else z
