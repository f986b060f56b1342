"""`KernelLoss`: the paper's norm in place of the mean square, on any points."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from numbers import Real
from typing import Any, cast

import numpy as np
import torch
from numpy.typing import ArrayLike
from scipy import sparse

from kp_pinns.losses.autograd import norm_squared
from kp_pinns.losses.whiteners import Kernel, store

MAX_POINTS = 2_000_000  # Scattered, so many take about a minute and 2 GB to set up.
MAX_COORDINATES = 200


class KernelLoss(torch.nn.Module):
    """The kernel norm of a residual, r' (K + nugget I)^-1 r, in place of `(r**2).mean()`.

    K is a product of Matérn kernels, one for each coordinate that varies among the points. The
    value is divided by that of a constant residual, so a constant costs what it costs in the mean
    square, and a rough residual costs more.

    Points that form a grid, in any order, get the paper's exact norm, with the nugget added on each
    axis. Other points get a sparse approximation. Either is built at the first call with those
    points, and kept.

    Args:
        nu: The kernel's smoothness: 0.5, 1.5 or 2.5. A smoother one charges more for roughness.
        length_scale: In the points' units: a number, or one for each coordinate. By default, a
            quarter of the points' range in each. As it shrinks, the loss becomes the mean square.
        nugget: Added to K's diagonal. It bounds what roughness can cost, and lets points repeat.
    """

    def __init__(
        self,
        nu: float = 0.5,
        length_scale: float | Sequence[float] | None = None,
        nugget: float = 0.01,
    ) -> None:
        super().__init__()
        if _number(nu, "nu") not in (0.5, 1.5, 2.5):
            raise ValueError(f"nu must be 0.5, 1.5 or 2.5, but is {nu!r}.")
        if not 0 <= _number(nugget, "nugget") < math.inf:
            raise ValueError(f"nugget must be finite and not negative, but is {nugget}.")
        self._length_scale: float | tuple[float, ...] | None = None
        lengths: tuple[float, ...] = ()
        if isinstance(length_scale, Sequence) or getattr(length_scale, "ndim", 0) > 0:
            self._length_scale = lengths = tuple(map(_length, cast(Iterable, length_scale)))
        elif length_scale is not None:
            self._length_scale = _length(length_scale)
            lengths = (self._length_scale,)
        self._kernel = Kernel(float(nu), lengths, float(nugget))

    @property
    def nu(self) -> float:
        """The kernel's smoothness."""
        return self._kernel.nu

    @property
    def length_scale(self) -> float | tuple[float, ...] | None:
        """The length scale that was asked for."""
        return self._length_scale

    @property
    def nugget(self) -> float:
        """What is added to K's diagonal."""
        return self._kernel.nugget

    def extra_repr(self) -> str:
        return f"nu={self.nu}, length_scale={self.length_scale}, nugget={self.nugget}"

    def forward(self, residual: torch.Tensor, points: torch.Tensor | ArrayLike) -> torch.Tensor:
        """Return the loss, a scalar with the residual's dtype and device.

        Args:
            residual: Shape (N,), or (N, k) for k equations, whose losses are averaged.
            points: Shape (N, d), or (N,) on a line. Row i is where `residual[i]` was taken. They
                are constants of the norm: no gradient reaches them through K.
        """
        points = self._checked_points(points)
        _check_residual(residual, points)
        if residual.dtype not in (torch.float32, torch.float64):
            # W takes differences of neighbours, of which half precision would leave nothing.
            return norm_squared(residual.float(), points, self._kernel).to(residual.dtype)
        return norm_squared(residual, points, self._kernel)

    def matrix(self, points: torch.Tensor | ArrayLike) -> sparse.csr_array:
        """Return a sparse W of shape (N, N), in float64, with |W r|^2 = `loss(r, points)`.

        Args:
            points: Shape (N, d), or (N,) on a line.
        """
        points = self._checked_points(points)
        return store.get(self._kernel, points, torch.float64, torch.device("cpu")).matrix()

    def _checked_points(self, points: Any) -> torch.Tensor:
        if not isinstance(points, torch.Tensor):
            points = _as_tensor(points)
        if points.ndim == 1:
            points = points[:, None]
        if points.ndim != 2 or points.numel() == 0:
            raise ValueError(
                f"points must have shape (N, d), with a row for each point and at least one row, "
                f"but have shape {tuple(points.shape)}."
            )
        if points.is_complex():
            raise ValueError("points are complex. Pass real and imaginary parts as two columns.")
        count, coordinates = points.shape
        if count > MAX_POINTS:
            raise ValueError(
                f"{count:,} points are over the limit of {MAX_POINTS:,}. Train on batches of them."
            )
        if coordinates > MAX_COORDINATES:
            raise ValueError(
                f"points of shape {tuple(points.shape)} have more than {MAX_COORDINATES} "
                "coordinates. Each row must be one point."
            )
        if isinstance(self._length_scale, tuple) and len(self._length_scale) != coordinates:
            raise ValueError(
                f"length_scale has {len(self._length_scale)} values, but the points have "
                f"{coordinates} coordinates."
            )
        return points


def value_and_gradient(
    loss: KernelLoss, residual: np.ndarray, points: torch.Tensor
) -> tuple[float, np.ndarray]:
    """Return the loss of a float64 array of shape (N,), and its gradient, without autograd."""
    whitener = store.get(loss._kernel, loss._checked_points(points), torch.float64, points.device)
    value, gradient = whitener.norm_and_gradient(residual[:, None])
    return value, gradient[:, 0]


def _as_tensor(points: Any) -> torch.Tensor:
    if isinstance(points, list | tuple) and any(getattr(p, "ndim", 0) > 0 for p in points):
        # Rows or columns? With as many points as coordinates, a guess would go unnoticed.
        raise ValueError(
            "points must be one array of shape (N, d), not a list of arrays. Join coordinates "
            "with torch.column_stack([x, t])."
        )
    array = np.array(points)
    if array.dtype.kind not in "biufc":
        raise ValueError(f"points must be numbers, not {type(points).__name__} of {array.dtype}.")
    return torch.from_numpy(array)


def _check_residual(residual: Any, points: torch.Tensor) -> None:
    if not isinstance(residual, torch.Tensor):
        raise ValueError(
            f"the residual must be a tensor, not {type(residual).__name__}. Stack several "
            "equations as columns. Outside PyTorch, multiply by loss.matrix(points)."
        )
    if not residual.is_floating_point():
        raise ValueError(
            f"the residual has dtype {residual.dtype}, but must be real floating-point. Pass a "
            "complex one's real and imaginary parts as two columns."
        )
    if residual.ndim not in (1, 2) or residual.shape[0] != points.shape[0] or not residual.numel():
        count = points.shape[0]
        raise ValueError(
            f"the residual has shape {tuple(residual.shape)}, but points of shape "
            f"{tuple(points.shape)} need ({count},) or ({count}, k): a row for each point."
        )


def _length(value: Any) -> float:
    length = _number(value, "length_scale")
    if not 0 < length < math.inf:
        raise ValueError(f"length_scale must be positive and finite, but is {length}.")
    return length


def _number(value: Any, name: str) -> float:
    if getattr(value, "requires_grad", False):
        raise ValueError(
            f"{name} asks for a gradient, but the kernel is fixed and would never be trained. "
            "Pass a plain number."
        )
    if isinstance(value, torch.Tensor | np.ndarray) and value.ndim == 0:
        value = value.item()
    if not isinstance(value, Real):
        raise ValueError(f"{name} must be a number, not {value!r}.")
    return float(value)
