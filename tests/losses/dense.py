"""The dense twin of `KernelLoss`, from the kernel's formula and a Cholesky solve."""

from functools import reduce

import numpy as np
import scipy.linalg


def kernel(x, nu, length):
    r = np.sqrt(2 * nu) * abs(x[:, None] - x) / length
    return {0.5: 1, 1.5: 1 + r, 2.5: 1 + r + r**2 / 3}[nu] * np.exp(-r)


def relative_cost(matrix, residual):
    """Return r' A^-1 r over 1' A^-1 1, averaged over the columns of r."""
    columns = np.column_stack([np.ones(len(matrix)), residual])
    costs = (columns * scipy.linalg.solve(matrix, columns, assume_a="pos")).sum(axis=0)
    return costs[1:].mean() / costs[0]


def grid_matrix(axes, nu=0.5, lengths=None, nugget=0.01):
    lengths = lengths or [np.ptp(x) / 4 for x in axes]
    pairs = zip(axes, lengths, strict=True)
    return reduce(np.kron, [kernel(x, nu, s) + nugget * np.eye(len(x)) for x, s in pairs])


def scattered_matrix(points, nu=0.5, lengths=None, nugget=0.01):
    lengths = lengths or np.ptp(points, axis=0) / 4
    pairs = zip(points.T, lengths, strict=True)
    return reduce(np.multiply, (kernel(x, nu, s) for x, s in pairs)) + nugget * np.eye(len(points))


def grid_points(axes, indexing="ij"):
    return np.stack(np.meshgrid(*axes, indexing=indexing), axis=-1).reshape(-1, len(axes))
