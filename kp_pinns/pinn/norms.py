"""The four ways to measure a residual. A method of the paper's Table 1 is a choice of norm."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np
import scipy.linalg
import torch
from scipy import sparse
from scipy.spatial import KDTree

from kp_core import KernelPacket, matern
from kp_pinns.arguments import finite_number
from kp_pinns.losses.scattered import scattered_packets

METHODS = ("kp", "rkhs", "l2", "sobolev")
DEFAULT_LENGTH = 0.25  # of an axis
# On an axis this short one matrix product beats the banded solve, so the packets' W is written out.
SHORT_AXIS = 200
MAX_DENSE_AXIS = 10_000
LEAST_SCATTERED_NUGGET = 1e-10  # Nobody chose these points, and two may all but coincide.
_SPACING_SAMPLE = 2000  # Points enough for a median.


@dataclass(frozen=True)
class Norm:
    """How a term of the loss is measured. Each term is divided by its number of points.

    Args:
        method: "kp" is y'(K + nugget I)^-1 y for the Matérn kernel on each axis, by kernel
            packets. "rkhs" is the same through dense Cholesky factors. Off a grid, both use the
            sparse packets of `KernelLoss`. "l2" is the sum of squares.
            "sobolev" adds the squared derivatives of the residual along its grid, mixed ones
            included, weighted as in the product of (1 + (w / c)^2)^nu over the axes. The rate c is
            that of the matching kernel, or 1 with `scale=False`.
        nu: 0.5, 1.5 or 2.5 for a kernel; the order 1, 2 or 3 for "sobolev". Default: the lowest.
        length_scale: The kernel's, in the coordinates' units: a number, or one per coordinate.
            Default: a quarter of each axis.
        nugget: Added to each axis's K.
    """

    method: str = "kp"
    nu: float | None = None
    length_scale: float | Mapping[str, float] | None = None
    nugget: float = 0.01

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise ValueError(f"the norm must be one of {', '.join(METHODS)}, not {self.method!r}.")
        allowed = (1, 2, 3) if self.method == "sobolev" else (0.5, 1.5, 2.5)
        if self.nu is None:
            object.__setattr__(self, "nu", allowed[0])
        if self.method != "l2" and self.nu not in allowed:
            raise ValueError(f"nu must be one of {allowed} for {self.method!r}, not {self.nu!r}.")
        if finite_number(self.nugget, "the nugget") < 0:
            raise ValueError(f"the nugget must not be negative; got {self.nugget}.")
        lengths = self.length_scale
        for length in lengths.values() if isinstance(lengths, Mapping) else [lengths]:
            if length is not None and finite_number(length, "a length scale") <= 0:
                raise ValueError(f"a length scale must be positive; got {length}.")

    def length(self, name: str, width: float, count: float = 2) -> float:
        """Return the length scale along a coordinate whose range has `count` points."""
        lengths = self.length_scale
        given = lengths.get(name) if isinstance(lengths, Mapping) else lengths
        return given or DEFAULT_LENGTH * width


class GridKernel(Norm):
    """A kernel norm whose length scale is the mean spacing of each axis's points.

    A longer kernel weighs a rough residual far above a smooth one, by a factor that multiplies with
    every axis, and yet it is the smooth residual that causes error.
    """

    def length(self, name: str, width: float, count: float = 2) -> float:
        return width / (count - 1)


def named_norm(method: str) -> Norm:
    """Return the norm that a bare name stands for."""
    return GridKernel(method) if method in ("kp", "rkhs") else Norm(method)


Axis: TypeAlias = KernelPacket | np.ndarray | sparse.csr_array | None
"""What a norm does along one axis: banded packets, a matrix W, or nothing."""


def axis_map(norm: Norm, name: str, axis: np.ndarray, width: float) -> Axis:
    """Return the norm's W for the coordinate `name`, whose range is `width` wide."""
    if norm.method not in ("kp", "rkhs") or len(axis) == 1:
        return None
    length = norm.length(name, width, len(axis))
    nu = float(norm.nu or 0.5)
    if norm.method == "kp":
        packet = KernelPacket(axis, nu=nu, length_scale=length, nugget=norm.nugget)
        return np.array(packet.whiten(np.eye(len(axis)))) if len(axis) <= SHORT_AXIS else packet
    if len(axis) > MAX_DENSE_AXIS:
        raise ValueError(f"'rkhs' takes at most {MAX_DENSE_AXIS} points on an axis. Use 'kp'.")
    kernel = matern(np.abs(axis[:, None] - axis), nu, length)
    identity = np.eye(len(axis))
    try:
        factor = scipy.linalg.cholesky(kernel + norm.nugget * identity, lower=True)
    except np.linalg.LinAlgError:
        raise ValueError(
            f"the dense kernel matrix along {name} is singular in float64. Add a nugget, or use "
            "the norm 'kp'."
        ) from None
    return scipy.linalg.solve_triangular(factor, identity, lower=True)


def scattered_map(
    norm: Norm, domain: Mapping[str, tuple[float, float]], points: np.ndarray
) -> Axis:
    """Return the norm's W for points off a grid: the sparse packets of `KernelLoss`."""
    varying = np.ptp(points, axis=0) > 0
    if norm.method not in ("kp", "rkhs") or not varying.any():
        return None
    widths = {name: high - low for name, (low, high) in domain.items()}
    unit = points / list(widths.values())
    count = 1 + 1 / _spacing(unit)  # An axis of a grid that is as fine has so many points.
    lengths = [norm.length(name, width, count) for name, width in widths.items()]
    nugget = max(norm.nugget, LEAST_SCATTERED_NUGGET)
    return scattered_packets((points / lengths)[:, varying], float(norm.nu or 0.5), nugget)


def _spacing(points: np.ndarray) -> float:
    """Return the median distance from a point to the next, in the maximum norm."""
    distinct = np.unique(points, axis=0)
    sample = distinct[:: 1 + len(distinct) // _SPACING_SAMPLE]
    distances, _ = KDTree(distinct).query(sample, k=2, p=np.inf)
    return float(np.median(distances[:, 1]))


class Whitener:
    """The Kronecker product of one map per axis, applied to each row of an array (rows, N)."""

    def __init__(self, shape: Sequence[int], maps: Sequence[Axis]) -> None:
        self._shape = tuple(shape)
        self._maps = [(a, m) for a, m in enumerate(maps, start=1) if m is not None]

    @staticmethod
    def _times(matrix: np.ndarray, y: np.ndarray, axis: int) -> np.ndarray:
        before, after = y.shape[:axis], y.shape[axis + 1 :]
        if math.prod(after) == 1:
            product = y.reshape(-1, y.shape[axis]) @ matrix.T
        else:
            product = matrix @ y.reshape(-1, y.shape[axis], math.prod(after))
        return product.reshape(*before, matrix.shape[0], *after)

    def _apply(self, rows: np.ndarray, forward: bool, back: bool) -> np.ndarray:
        y = rows.reshape(-1, *self._shape)
        for axis, w in self._maps:
            if not isinstance(w, KernelPacket):
                y = self._times(w, y, axis) if forward else y
                y = self._times(w.T, y, axis) if back else y
            else:
                banded = w.whiten if not back else w.solve if forward else partial(_transposed, w)
                y = banded(y.swapaxes(0, axis)).swapaxes(0, axis)
        return y.reshape(len(rows), -1)

    def whiten(self, rows: np.ndarray) -> np.ndarray:
        """Return W applied to each row."""
        return self._apply(rows, forward=True, back=False)

    def solve(self, rows: np.ndarray) -> np.ndarray:
        """Return W'W applied to each row."""
        return self._apply(rows, forward=True, back=True)

    def transposed(self, rows: np.ndarray) -> np.ndarray:
        """Return W' applied to each row, for a square W."""
        return self._apply(rows, forward=False, back=True)


def _transposed(packet: KernelPacket, y: np.ndarray) -> np.ndarray:
    zero = torch.zeros(y.shape, dtype=torch.float64, requires_grad=True)
    return torch.autograd.grad(packet.whiten(zero), zero, torch.tensor(y))[0].numpy()
