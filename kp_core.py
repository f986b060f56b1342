"""The KP-PINNs method in one file: the kernel, its norms, the loss and a training loop.

K is the Matérn kernel matrix of smoothness nu and rate c = sqrt(2 nu) / length_scale. Its order is
m = nu + 1/2. The paper writes K^-1 = A Phi^-1 with banded A and Phi. That product loses every digit
on a fine grid, so the norm is computed as |W y|^2, with W'W = K^-1 and W built from one-sided
packets. The first half of the file is what you call. The second half computes W.

The file needs only NumPy, SciPy and PyTorch. Copy it, and use it with any `torch.nn.Module`.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import torch
from numpy.typing import ArrayLike
from scipy import linalg, sparse, special

__all__ = ["matern", "KernelPacket", "GridNorm", "kp_loss", "train", "TrainingResult"]

Array = TypeVar("Array", np.ndarray, torch.Tensor)


# --------------------------------------------------------------------------------------------------
# The kernel
# --------------------------------------------------------------------------------------------------

_FAR = 1e20  # A distance, in units of 1/c, that stands for infinity and whose powers stay finite.


def matern(distance: ArrayLike, nu: float = 0.5, length_scale: float = 1.0) -> np.ndarray:
    """Return the Matérn kernel: exp(-r) times 1, 1 + r or 1 + r + r^2/3, at r = c |distance|.

    Args:
        distance: Differences of points, in an array of any shape. The result has that shape.
        nu: The smoothness: 0.5, 1.5 or 2.5.
        length_scale: A positive constant, in the units of `distance`. The rate c is
            sqrt(2 nu) / length_scale.
    """
    order, rate = _order_and_rate(nu, length_scale)
    r = np.minimum(rate * np.abs(np.asarray(distance, dtype=float)), _FAR)
    if order == 1:
        return np.exp(-r)
    if order == 2:
        return np.exp(-r) * (1 + r)
    return np.exp(-r) * (1 + r * (1 + r / 3))


def _order_and_rate(nu: float, length_scale: float) -> tuple[int, float]:
    """Check the kernel's parameters, and return m and c."""
    if nu not in (0.5, 1.5, 2.5):
        raise ValueError(f"nu must be 0.5, 1.5 or 2.5, but is {nu!r}.")
    _require_no_gradient(length_scale)
    if not 0 < length_scale < math.inf:
        raise ValueError(f"length_scale must be positive and finite, but is {length_scale}.")
    return int(nu + 0.5), math.sqrt(2 * nu) / float(length_scale)


def _require_no_gradient(length_scale: Any) -> None:
    """Refuse a length scale, or a list of them, that the caller expects to be trained."""
    scales = [length_scale]
    if np.iterable(length_scale):
        scales.extend(length_scale)
    if any(isinstance(scale, torch.Tensor) and scale.requires_grad for scale in scales):
        raise ValueError(
            "length_scale requires a gradient, but the kernel is not differentiable with respect "
            "to it here, so it would never be trained. Pass a number, or detach the tensor."
        )


# --------------------------------------------------------------------------------------------------
# The norms
# --------------------------------------------------------------------------------------------------


class _Norm:
    """The three operations of a kernel norm, for arrays and for tensors.

    Arithmetic is in float64. A floating-point tensor comes back with its own dtype and device.
    """

    shape: tuple[int, ...]

    def norm_squared(self, y: Array) -> Array:
        """Return the scalar y' (K + nugget I)^-1 y, summed over the columns of `y`, in O(n).

        Args:
            y: An array or a tensor whose leading dimensions are `shape`. Further dimensions hold
                independent columns.
        """
        whitened = self._multiply(_as_float64(y, self.shape), transpose=False).reshape(-1)
        return _cast_like(whitened @ whitened, y)

    def whiten(self, y: Array) -> Array:
        """Return W y, shaped like `y`, where W'W = (K + nugget I)^-1, in O(n).

        Args:
            y: As for `norm_squared`, which is the sum of the squares of the result.
        """
        whitened = self._multiply(_as_float64(y, self.shape), transpose=False)
        return _cast_like(whitened, y)

    def solve(self, y: Array) -> Array:
        """Return (K + nugget I)^-1 y, shaped like `y`, in O(n).

        Args:
            y: The right-hand sides, as for `norm_squared`.
        """
        whitened = self._multiply(_as_float64(y, self.shape), transpose=False)
        return _cast_like(self._multiply(whitened, transpose=True), y)

    def _multiply(self, y: Any, transpose: bool) -> Any:
        """Return W y or W' y, for an array or a CPU tensor in float64."""
        if isinstance(y, torch.Tensor):
            return _Whiten.apply(y, self, transpose)
        if y.size == 0:
            return y.copy()
        # A non-finite y gives a non-finite result, which the training loop reports.
        with np.errstate(invalid="ignore", over="ignore"):
            return self._apply(y, transpose)

    def _apply(self, y: np.ndarray, transpose: bool) -> np.ndarray:
        """Return W y or W' y, for an array that is not empty."""
        raise NotImplementedError


class KernelPacket(_Norm):
    """The Matérn norm y' (K + nugget I)^-1 y on the points of one axis.

    Set-up takes O(n) time and memory. The methods take `y` of shape (n, ...), as a NumPy array or
    a tensor, with y[i] the value at x[i].

    Args:
        x: The points, of shape (n,), in any order. They may repeat if `nugget` is positive.
        nu: The kernel's smoothness: 0.5, 1.5 or 2.5.
        length_scale: A positive constant, in the units of `x`. The kernel's rate is
            sqrt(2 nu) / length_scale.
        nugget: Added to the diagonal of K. It bounds the cost of a rough `y`.

    Attributes:
        shape: (n,).
    """

    def __init__(
        self, x: ArrayLike, nu: float = 0.5, length_scale: float = 1.0, nugget: float = 0.0
    ) -> None:
        order, rate = _order_and_rate(nu, length_scale)
        if not 0 <= nugget < math.inf:
            raise ValueError(f"nugget must be finite and not negative, but is {nugget}.")
        self.x = _as_points(x)
        self.shape = self.x.shape
        self.nu = float(nu)
        self.length_scale = float(length_scale)
        self.nugget = float(nugget)

        # W is built on the sorted points. If they come sorted, a slice spares every copy.
        self._sort: slice | np.ndarray = slice(None)
        self._unsort: slice | np.ndarray = slice(None)
        gaps = np.ediff1d(self.x, to_begin=np.inf)
        if gaps.min() < 0:
            self._sort = np.argsort(self.x, kind="stable")
            self._unsort = np.argsort(self._sort)
            gaps = np.ediff1d(self.x[self._sort], to_begin=np.inf)
        if nugget == 0:
            self._require_distinct(gaps, "K is singular. Remove the repeats or set a nugget.")

        # Gaps only: exp(c * x) overflows far from the origin.
        gaps *= rate
        np.minimum(gaps, _FAR, out=gaps)
        try:
            self._factor = _factorise(gaps, order, self.nugget)
        except FloatingPointError:
            raise ValueError(
                "K + nugget I is singular in float64: points are too close for "
                f"length_scale={length_scale}. Use a shorter length scale or a larger nugget."
            ) from None

    @property
    def log_determinant(self) -> float:
        """The logarithm of the determinant of K + nugget I, in O(n)."""
        return -2 * _log_product(self._factor.diagonal)  # W is triangular.

    @property
    def A(self) -> sparse.csr_array:
        """The paper's packet coefficients, one packet per column, with K A = Phi (no nugget).

        Rows and columns follow `x`. For sorted points there are nu + 1/2 bands on each side.
        """
        return self._paper_factors[0]

    @property
    def Phi(self) -> sparse.csr_array:
        """The packets' values at the points: K A, with nu - 1/2 bands on each side."""
        return self._paper_factors[1]

    @cached_property
    def _paper_factors(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        x = self.x[self._sort]
        self._require_distinct(np.ediff1d(x, to_begin=np.inf), "A and Phi do not exist.")
        indices = np.arange(len(x))[self._sort]
        return _two_sided_packets(x, indices, self.nu, self.length_scale)

    def _require_distinct(self, gaps: np.ndarray, consequence: str) -> None:
        if gaps.min() == 0:
            point = np.sort(self.x)[gaps.argmin()]
            raise ValueError(f"x has repeated points (such as {point}), so {consequence}")

    def _apply(self, y: np.ndarray, transpose: bool, axis: int = 0) -> np.ndarray:
        """Apply W or W' along one axis of `y`."""
        n = len(self.x)
        blocks = y.reshape(math.prod(y.shape[:axis]), n, -1)
        if n <= _SHORT_AXIS and y.size >= n * n:  # So many lines repay writing W out.
            matrix = self._dense.T if transpose else self._dense
            if blocks.shape[2] == 1:  # One product of matrices, not one product per line.
                return (blocks[..., 0] @ matrix.T).reshape(y.shape)
            return (matrix @ blocks).reshape(y.shape)
        lines = blocks.swapaxes(1, 2)
        result = self._apply_to_rows(lines.reshape(-1, n), transpose)
        return result.reshape(lines.shape).swapaxes(1, 2).reshape(y.shape)

    def _apply_to_rows(self, rows: np.ndarray, transpose: bool) -> np.ndarray:
        result = self._factor.apply(rows[:, self._sort], transpose)
        return result[:, self._unsort]

    @cached_property
    def _dense(self) -> np.ndarray:
        """W, written out."""
        matrix = self._apply_to_rows(np.eye(len(self.x)), transpose=True)
        matrix[abs(matrix) < _NEGLIGIBLE * abs(matrix).max()] = 0
        return matrix


class GridNorm(_Norm):
    """The tensor-product Matérn norm on a grid.

    The matrix is the Kronecker product of every axis's K + nugget I. It is never formed: each
    axis's W is applied along that axis. The methods take `y` of shape
    (len(axes[0]), len(axes[1]), ...), as a NumPy array or a tensor.

    Warning:
        y[i, j] must be the value at (axes[0][i], axes[1][j]), as from `meshgrid(indexing="ij")`.
        NumPy's default, "xy", swaps the first two axes. On a square grid such a residual passes
        the check of its shape, and gives a wrong value. `kp_pinns.KernelLoss` takes the points
        themselves, and needs no order.

    Args:
        axes: One array of points per axis, such as [x, t]. Each is as for `KernelPacket`.
        nu: The kernel's smoothness: 0.5, 1.5 or 2.5.
        length_scale: A positive constant, or one per axis, in that axis's units.
        nugget: Added to the diagonal of each axis's K.

    Attributes:
        packets: One `KernelPacket` per axis.
        shape: The number of points on each axis.
    """

    def __init__(
        self,
        axes: Iterable[ArrayLike],
        nu: float = 0.5,
        length_scale: float | Sequence[float] = 1.0,
        nugget: float = 0.0,
    ) -> None:
        axes = list(axes)
        if not axes:
            raise ValueError("axes is empty. Pass one array of points per axis, such as [x, t].")
        _require_no_gradient(length_scale)
        scales = np.asarray(length_scale, dtype=float)
        if scales.shape not in ((), (len(axes),)):
            raise ValueError(f"length_scale has {scales.size} values for {len(axes)} axes.")
        scales = np.broadcast_to(scales, len(axes))

        packets = []
        for axis, x in enumerate(axes):
            try:
                packets.append(KernelPacket(x, nu, scales[axis], nugget))
            except ValueError as error:
                raise ValueError(f"axis {axis}: {error}") from None
        self.packets = tuple(packets)
        self.shape = tuple(len(packet.x) for packet in packets)

    @property
    def log_determinant(self) -> float:
        """The logarithm of the determinant of the Kronecker product."""
        size = math.prod(self.shape)
        # An axis counts once for each of the grid's lines along it.
        return sum((size // len(packet.x)) * packet.log_determinant for packet in self.packets)

    def _apply(self, y: np.ndarray, transpose: bool) -> np.ndarray:
        for axis, packet in enumerate(self.packets):
            y = packet._apply(y, transpose, axis)
        return y


# --------------------------------------------------------------------------------------------------
# The loss
# --------------------------------------------------------------------------------------------------


def kp_loss(
    terms: Iterable[tuple[KernelPacket | GridNorm | None, torch.Tensor]],
    weights: Sequence[float] | None = None,
) -> torch.Tensor:
    """Return the sum of weight * y' (K + nugget I)^-1 y / (number of values) over the terms.

    Args:
        terms: Pairs (norm, y), with the residual y shaped like the norm's grid. The norm None
            gives the mean square.
        weights: One number per term, none of them negative. Default: ones.
    """
    terms = list(terms)
    if not terms:
        raise ValueError("The loss has no terms. Pass a list of pairs (norm, residual).")
    if weights is None:
        weights = [1.0] * len(terms)
    if len(weights) != len(terms):
        raise ValueError(f"There are {len(weights)} weights for {len(terms)} terms.")
    if not all(0 <= weight < math.inf for weight in weights):
        raise ValueError(f"weights must be finite and not negative, but are {weights}.")

    parts = []
    for weight, (norm, y) in zip(weights, terms, strict=True):
        norm_squared = (y * y).sum() if norm is None else norm.norm_squared(y)
        parts.append(weight * norm_squared / math.prod(y.shape))
    return sum(parts[1:], start=parts[0])


# --------------------------------------------------------------------------------------------------
# The training loop
# --------------------------------------------------------------------------------------------------

_STALL_ITERATIONS = 2  # L-BFGS has stalled when this many iterations have not lowered the loss.
_LINE_SEARCH_EVALUATIONS = 25  # The default of PyTorch's strong Wolfe search.

# PyTorch's L-BFGS ignores curvature below 1e-10, and so crawls once the loss is small. In float64
# it is shown the loss times this: about 1e10, and a power of two, so that no rounding is added.
_LBFGS_LOSS_SCALE = 2.0**33

_MESSAGES = {
    "converged": "The gradient fell below the tolerance.",
    "stalled": "The line search found no lower loss. Use float64, or rescale the loss.",
    "max_iterations": "The iteration limit was reached. Raise max_iterations to go on.",
    "diverged": "The loss or its gradient is not finite. The best weights were restored. "
    "Lower the learning rate, or look for a logarithm, root or division in the residual.",
    "interrupted": "Training was interrupted. The best weights were restored.",
    "callback": "The callback asked to stop.",
}


def train(
    model: torch.nn.Module,
    loss: Callable[[], torch.Tensor],
    *,
    optimizer: str = "lbfgs",
    max_iterations: int = 1000,
    learning_rate: float | None = None,
    tolerance: float = 1e-9,
    extra_parameters: Iterable[torch.Tensor] = (),
    callback: Callable[[int, float], bool | None] | None = None,
) -> TrainingResult:
    """Minimise `loss()` over the model's parameters, and leave the best ones seen in the model.

    A loss or gradient that is not finite gives the status "diverged" and a RuntimeWarning.

    Args:
        model: Any module. Those of its parameters that require a gradient are trained.
        loss: A function of no arguments that returns a scalar, such as a `kp_loss`. L-BFGS needs
            the same function at every call, so resample points in it only under Adam.
        optimizer: "lbfgs", with a strong Wolfe line search, or "adam".
        max_iterations: The most steps to take.
        learning_rate: Default: 1 for L-BFGS, and 1e-3 for Adam.
        tolerance: Training has converged when no entry of the gradient exceeds this in size.
        extra_parameters: Further tensors to train, such as the unknowns of an inverse problem.
        callback: Called as `callback(iteration, loss)` after each step. It may return True to stop.
    """
    if optimizer not in ("lbfgs", "adam"):
        raise ValueError(f"optimizer must be 'lbfgs' or 'adam', but is {optimizer!r}.")
    if max_iterations < 0:
        raise ValueError(f"max_iterations must not be negative, but is {max_iterations}.")
    if learning_rate is not None and not 0 < learning_rate < math.inf:
        raise ValueError(f"learning_rate must be positive and finite, but is {learning_rate}.")

    distinct = dict.fromkeys([*model.parameters(), *extra_parameters])
    parameters = [parameter for parameter in distinct if parameter.requires_grad]
    stepper, loss_scale = _make_optimizer(optimizer, parameters, learning_rate)
    objective = _Objective(loss, loss_scale, parameters, list(model.buffers()))

    history: list[float] = []
    status = None
    try:
        history.append(objective.evaluate())
        while status is None:
            if objective.largest_gradient <= tolerance:
                status = "converged"
            elif optimizer == "lbfgs" and _has_stalled(history):
                status = "stalled"
            elif len(history) > max_iterations:
                status = "max_iterations"
            else:
                stepper.step(objective.closure)
                if optimizer == "adam":  # Its loss may be a random one.
                    objective.clear_cache()
                history.append(objective.evaluate())
                if callback is not None and callback(len(history) - 1, history[-1]):
                    status = "callback"
    except FloatingPointError:
        status = "diverged"
    except KeyboardInterrupt:
        status = "interrupted"
    finally:
        objective.restore_best()

    if status == "diverged":
        warnings.warn(_MESSAGES[status], RuntimeWarning, stacklevel=2)
    return TrainingResult(
        status=status,
        message=_MESSAGES[status],
        loss=objective.best_loss,
        iterations=max(len(history) - 1, 0),
        history=np.array(history),
    )


@dataclass(frozen=True)
class TrainingResult:
    """What `train` returns.

    Attributes:
        status: Why it stopped: "converged", "stalled", "max_iterations", "diverged", "interrupted"
            or "callback".
        message: The same in a sentence, with a remedy if there is one.
        loss: The lowest finite loss seen, whose weights the model now has. Infinite if none was.
        iterations: The number of steps completed.
        history: The loss at the start and after each step.
    """

    status: str
    message: str
    loss: float
    iterations: int
    history: np.ndarray


def _make_optimizer(
    name: str, parameters: list[torch.Tensor], learning_rate: float | None
) -> tuple[torch.optim.Optimizer, float]:
    """Return PyTorch's optimiser, and the factor by which to scale the loss for it."""
    if name == "adam":
        return torch.optim.Adam(parameters, lr=learning_rate or 1e-3), 1.0
    # One iteration a step, and no stopping tests: `train` makes them, so that it can report them.
    lbfgs = torch.optim.LBFGS(
        parameters,
        lr=learning_rate or 1,
        max_iter=1,
        max_eval=1 + _LINE_SEARCH_EVALUATIONS,
        tolerance_grad=0,
        tolerance_change=0,
        history_size=100,
        line_search_fn="strong_wolfe",
    )
    if all(parameter.dtype == torch.float64 for parameter in parameters):
        return lbfgs, _LBFGS_LOSS_SCALE
    return lbfgs, 1.0


def _has_stalled(history: list[float]) -> bool:
    return len(history) > _STALL_ITERATIONS and history[-1] >= history[-1 - _STALL_ITERATIONS]


class _Objective:
    """The loss and its gradient, with a cache of the last evaluation and a copy of the best."""

    def __init__(
        self,
        loss: Callable[[], torch.Tensor],
        loss_scale: float,
        parameters: list[torch.Tensor],
        buffers: list[torch.Tensor],
    ) -> None:
        self.loss = loss
        self.loss_scale = loss_scale
        self.parameters = parameters
        self.state = [*parameters, *buffers]
        self.largest_gradient = math.inf
        self.last_loss = math.nan
        self.last_state: list[torch.Tensor] | None = None
        self.best_loss = math.inf
        self.best_state = self._copy_state()

    def evaluate(self) -> float:
        """Return the loss, and leave the scaled loss's gradient in the parameters.

        Raises FloatingPointError if either is not finite.
        """
        # Each step starts at the point where the loss has just been evaluated.
        if self.last_state is not None and all(map(torch.equal, self.parameters, self.last_state)):
            return self.last_loss

        self._clear_gradients()
        with torch.enable_grad():
            value = self.loss()
            (self.loss_scale * value).backward(inputs=self.parameters)
        self.last_loss = value.item()
        self.last_state = self._copy_state()
        if math.isfinite(self.last_loss) and self.last_loss < self.best_loss:
            self.best_loss = self.last_loss
            self.best_state = self.last_state

        gradients = [parameter.grad for parameter in self.parameters if parameter.grad is not None]
        sizes = [gradient.abs().max().item() for gradient in gradients]
        if not all(map(math.isfinite, [self.last_loss, *sizes])):
            raise FloatingPointError
        if not gradients:
            raise ValueError("The loss does not depend on the model's parameters.")
        self.largest_gradient = max(sizes) / self.loss_scale
        return self.last_loss

    def closure(self) -> float:
        """Return the scaled loss, for PyTorch's optimiser."""
        return self.loss_scale * self.evaluate()

    def clear_cache(self) -> None:
        self.last_state = None

    def restore_best(self) -> None:
        self._clear_gradients()
        with torch.no_grad():
            for tensor, saved in zip(self.state, self.best_state, strict=True):
                tensor.copy_(saved)

    def _copy_state(self) -> list[torch.Tensor]:
        return [tensor.detach().clone() for tensor in self.state]

    def _clear_gradients(self) -> None:
        for parameter in self.parameters:
            parameter.grad = None


# --------------------------------------------------------------------------------------------------
# How W is computed: one-sided packets
#
# The points are sorted, and lengths are in units of 1/c. gaps[i] is x[i] - x[i-1]. The points
# before the first are infinitely far away, so gaps[0] is _FAR. `order` is m.
# --------------------------------------------------------------------------------------------------

_SHORT_AXIS = 256  # Up to this many points, one matrix product beats many banded solves.
_NEGLIGIBLE = 1e-100  # Relative size of the entries dropped from a dense W: subnormals are slow.
_CHUNK_SIZE = 16_000  # The points whose intermediate arrays fit the processor's cache together.
_MAX_NUGGET_RATIO = 1e6  # Of the nugget's share of T's diagonal to K's. Rounding grows as much.

_SERIES_BELOW = 0.02  # The gap below which a closed form cancels, and this series is used:
_EXP_REMAINDER = 1 / special.factorial(np.arange(9, 2, -1))  # (exp(z) - 1 - z - z^2/2) / z^3


def _factorise(gaps: np.ndarray, order: int, nugget: float) -> _Packets | _StatePackets:
    """Return W in the fastest form that is accurate. Raises FloatingPointError if none is."""
    with np.errstate(all="raise", under="ignore"):
        if nugget == 0 or order == 1:
            return _Packets(gaps, order, nugget)
        if len(gaps) > _SHORT_AXIS:  # A short axis has no time to save, so it keeps every digit.
            with suppress(FloatingPointError):
                return _Packets(gaps, order, nugget)
        return _StatePackets(gaps, order, nugget)


class _Packets:
    """W = L^-1 B, from the one-sided packets B and L L' = T = B (K + nugget I) B'.

    Row i of B is the divided difference on x[i-m], ..., x[i], times exp(x[j] - x[i]), scaled to
    a unit diagonal. The packet that it makes of the kernels vanishes to the left of x[i-m], so
    the packets' Gram matrix T is banded.

    Attributes:
        bands: B below its diagonal, with bands[k - 1, i] = B[i, i-k].
        lower: L with each column divided by its diagonal entry. None if L is diagonal.
        diagonal: The diagonal of W, which is one over that of L.
    """

    def __init__(self, gaps: np.ndarray, order: int, nugget: float) -> None:
        n = len(gaps)
        gram_bands = order + 1 if nugget > 0 else order
        self.bands = np.empty((order, n))
        # gram[k, i] = T[i+k, i], in the layout that `_banded_cholesky` can overwrite.
        gram = np.empty((gram_bands, n), order="F" if gram_bands > 2 else "C")

        for start in range(0, n, _CHUNK_SIZE):
            first = max(start - order, 0)  # Each chunk needs m more points on either side.
            last = start + _CHUNK_SIZE + order
            chunk_bands, chunk_gram = _packets_and_gram(gaps[first:last], order)
            if nugget > 0:
                chunk_gram = _add_nugget(chunk_bands, chunk_gram, nugget)
            for whole, chunk in zip([*self.bands, *gram], chunk_bands + chunk_gram, strict=True):
                # The next chunk overwrites what this one writes past its end.
                whole[start : first + len(chunk)] = chunk[start - first :]

        self.lower, self.diagonal = _banded_cholesky(gram)

    def apply(self, rows: np.ndarray, transpose: bool) -> np.ndarray:
        """Return W or W' times each of `rows`."""
        if transpose:
            solved = _solve_unit_lower(self.lower, rows * self.diagonal, transpose=True)
            result = solved.copy()
            for k, band in enumerate(self.bands, start=1):
                result[:, :-k] += band[k:] * solved[:, k:]
            return result

        differences = rows.copy()
        for k, band in enumerate(self.bands, start=1):
            differences[:, k:] += band[k:] * rows[:, :-k]
        result = _solve_unit_lower(self.lower, differences, transpose=False)
        result *= self.diagonal
        return result


_Bands = list[np.ndarray]


def _packets_and_gram(gaps: np.ndarray, order: int) -> tuple[_Bands, _Bands]:
    """Return the bands of B, and those of T = B K B' without forming K, which would cancel.

    T[i, j] is sigma^2 times the integral of g_i g_j, where g_i(s) is exp(s - x[i]) times the
    B-spline on the knots x[i-m], ..., x[i]. On each interval that is a polynomial against an
    exponential. The general case is written out for m = 1 and m = 2, for speed.
    """
    if order == 1:
        return _first_order_packets(gaps)
    if order == 2:
        return _second_order_packets(gaps)
    return _general_packets(gaps, order)


def _first_order_packets(gaps: np.ndarray) -> tuple[_Bands, _Bands]:
    """Return B[i, i-1] = -exp(-gap), and T[i, i] = 1 - exp(-2 gap). T is diagonal."""
    decay_minus_one = np.expm1(-gaps)
    band = -1 - decay_minus_one
    return [band], [decay_minus_one * (band - 1)]


def _second_order_packets(gaps: np.ndarray) -> tuple[_Bands, _Bands]:
    """Return two bands of B and two of T.

    The splines are hat functions. At s = x[i] - t, on the interval that ends at x[i], only two
    are not zero: g_i = t exp(-t), and g_i+1 = (height - slope t) exp(-t).
    """
    gaps = np.concatenate([[_FAR, _FAR], gaps, [1.0]])  # The last is arbitrary: no result uses it.
    decay_minus_one = np.expm1(-gaps)
    decay = decay_minus_one + 1
    height = gaps * decay
    twice_height = height + height

    # The three rows of `_moments`, in closed form.
    half_moment0 = decay_minus_one * (-2 - decay_minus_one)
    boundary_term = twice_height * height  # From integrating t^2 exp(-2t) by parts.
    moment2 = half_moment0 - twice_height * decay - boundary_term
    if gaps.min() < _SERIES_BELOW:
        series = 4 * gaps * boundary_term * np.polyval(_EXP_REMAINDER, 2 * gaps)
        moment2 = np.where(gaps < _SERIES_BELOW, series, moment2)
    moment1 = (moment2 + boundary_term)[:-1]

    # From here on, entry i of `height` and `slope` describes g_i+1 on interval i.
    height = height[1:]
    slope = height / gaps[:-1]
    subdiagonal = height * moment1 - slope * moment2[:-1]  # The integral of g_i g_i+1.
    diagonal = moment2  # That of g_i^2 over its last interval. Add the interval before:
    diagonal[1:] += (
        height * (twice_height[1:] * half_moment0[:-1] - slope * moment1) - slope * subdiagonal
    )

    bands = [-decay[2:-1] - slope[1:-1], decay[1:-2] * slope[1:-1]]
    return bands, [diagonal[2:-1], subdiagonal[2:]]


def _general_packets(gaps: np.ndarray, m: int) -> tuple[_Bands, _Bands]:
    """Return m bands of B and m of T."""
    n = len(gaps)
    padded = np.concatenate([np.full(m, _FAR), gaps, np.ones(m)])  # No result uses the ones.

    def span(left: int, right: int) -> Any:
        """Return x[i + right] - x[i + left] for every i, as a sum of gaps."""
        return sum(padded[m + k : m + k + n] for k in range(left + 1, right + 1))

    bands = []
    for k in range(1, m + 1):
        # The divided difference's weight at x[i-k], over its weight at x[i].
        ratios = (span(-j, 0) / span(-max(j, k), -min(j, k)) for j in range(1, m + 1) if j != k)
        bands.append((-1) ** k * np.exp(-span(-k, 0)) * math.prod(ratios))

    # The Cox-de Boor recurrence, on the interval that ends at x[i]. splines[ahead, power, i] is
    # the coefficient of (x[i] - s)^power in the spline whose last knot is x[i + ahead].
    splines = np.ones((1, 1, n))
    for degree in range(1, m):
        previous = splines
        splines = np.zeros((degree + 1, degree + 1, n))
        for ahead in range(degree):
            share = previous[ahead] / span(ahead - degree, ahead)
            splines[ahead, :degree] += span(0, ahead) * share
            splines[ahead, 1:] += share
            splines[ahead + 1, :degree] += span(ahead - degree, 0) * share
            splines[ahead + 1, 1:] -= share
    for ahead in range(m):  # From the spline to g, but for the factor exp(s - x[i]).
        normalisation = math.prod(span(ahead - k, ahead) / k for k in range(1, m))
        splines[ahead] *= np.exp(-span(0, ahead)) * normalisation

    # Interval i adds to T[i + other, i + ahead], for each pair of the splines on it.
    moments = _moments(gaps, m)
    gram = np.zeros((m, n))
    for ahead in range(min(m, n)):
        against_powers = np.array(
            [np.einsum("pn,pn->n", splines[ahead], moments[k : k + m]) for k in range(m)]
        )
        for other in range(ahead, m):
            integrals = np.einsum("pn,pn->n", against_powers, splines[other])
            gram[other - ahead, ahead:] += integrals[: n - ahead]
    return bands, list(gram)


def _moments(gaps: np.ndarray, order: int) -> np.ndarray:
    """Return sigma^2 times the integrals of t^k exp(-2t) over (0, gap), for k = 0, ..., 2m - 2.

    The factor sigma^2 gives the kernel the value one at distance zero.
    """
    top = 2 * order - 2
    decay = np.exp(-2 * gaps)
    moments = np.empty((top + 1, len(gaps)))
    moments[top] = special.gammainc(top + 1, 2 * gaps) * (math.factorial(top) / 2 ** (top + 1))
    for k in range(top, 0, -1):  # Integration by parts. Downwards, every term is positive.
        moments[k - 1] = (2 * moments[k] + gaps**k * decay) / k
    sigma_squared = 2 ** (top + 1) / math.comb(top, order - 1)
    return moments * sigma_squared


def _add_nugget(bands: _Bands, gram: _Bands, nugget: float) -> _Bands:
    """Return the bands of T + nugget B B', which has one more than T.

    Raises FloatingPointError if T would be lost in the rounding of that sum.
    """
    order = len(bands)
    added = nugget * sum((band * band for band in bands), start=1)
    if order > 1 and (added / gram[0]).max() > _MAX_NUGGET_RATIO:
        raise FloatingPointError
    total = [gram[0] + added]
    for k in range(1, order):
        product = bands[k - 1][k:]  # Of rows i + k and i of B, from the latter's unit diagonal on.
        for j in range(order - k):
            product = product + bands[k + j][k:] * bands[j][:-k]
        total.append(gram[k][:-k] + nugget * product)
    total.append(nugget * bands[-1][order:])
    return total


# --------------------------------------------------------------------------------------------------
# How W is computed: a Kalman filter, for close points with a nugget
# --------------------------------------------------------------------------------------------------


class _StatePackets:
    """The same W for m > 1 with a nugget, from packets on two points and m - 1 derivatives.

    Differences of order m amplify a nugget until T is lost in its rounding, and do not exist on
    repeated points. The state s = ((D + 1)^k f for k < m) needs only first differences: in
    s[i] - F[i] s[i-1], T is block diagonal, with blocks Q[i]. Eliminating the derivatives is a
    Kalman filter, and W y holds its innovations, each over its standard deviation:

        innovation[i] = y[i] - predicted[i][0]
        predicted[i+1] = F[i+1] (predicted[i] + gains[i] innovation[i])

    That recursion is one banded system, so LAPACK runs the loop over the points.

    Attributes:
        lower: The system. The unknowns of each point are its predicted state, then its innovation.
        diagonal: The diagonal of W.
    """

    def __init__(self, gaps: np.ndarray, order: int, nugget: float) -> None:
        transitions, gains, variances = _kalman_filter(gaps, order, nugget)
        m = order
        # columns[i, j, k] is the entry k rows below the diagonal, for unknown j of point i.
        columns = np.zeros((len(gaps), m + 1, 2 * m + 1))
        columns[:, 0, m] = 1  # predicted[i][0], in the equation of innovation[i]
        for j in range(m):  # predicted[i][j], in the equations of predicted[i+1]
            columns[:-1, j, m + 1 - j : 2 * m + 1 - j] = -transitions[1:, :, j]
        # innovation[i], in the equations of predicted[i+1]
        columns[:-1, m, 1 : m + 1] = -np.einsum("nij,nj->ni", transitions[1:], gains[:-1])

        self.lower = columns.reshape(-1, 2 * m + 1).T
        self.diagonal = variances**-0.5
        self._innovations = slice(m, None, m + 1)

    def apply(self, rows: np.ndarray, transpose: bool) -> np.ndarray:
        """Return W or W' times each of `rows`."""
        right_sides = np.zeros((len(rows), self.lower.shape[1]))
        if transpose:
            right_sides[:, self._innovations] = rows * self.diagonal
            unknowns = _solve_unit_lower(self.lower, right_sides, transpose=True)
            return unknowns[:, self._innovations].copy()

        right_sides[:, self._innovations] = rows
        unknowns = _solve_unit_lower(self.lower, right_sides, transpose=False)
        return unknowns[:, self._innovations] * self.diagonal


def _kalman_filter(
    gaps: np.ndarray, order: int, nugget: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the part of the Kalman filter that does not depend on y.

    Args:
        gaps: Of shape (n,), in units of 1/c, with gaps[0] = _FAR.
        order: m, which is 1, 2 or 3.
        nugget: The variance of the noise on each value. It must be positive.

    Returns:
        transitions: Of shape (n, m, m). F[i] carries the state from point i - 1 to point i.
        gains: Of shape (n, m). P[i][:, 0] / variances[i], with P[i] the predicted covariance.
        variances: Of shape (n,). That of each innovation: P[i][0, 0] + nugget.
    """
    k = np.arange(order)
    row, column = k[:, None], k[None, :]
    factorials = special.factorial(k)

    # F[row, column] = exp(-gap) gap^(column - row) / (column - row)!, on and above the diagonal.
    taylor = np.exp(-gaps)[:, None] * np.vander(gaps, order, increasing=True) / factorials
    transitions = taylor[:, abs(column - row)] * (column >= row)

    # Noise drives the last entry of the state, and reaches the k-th from last as t^k exp(-t) / k!.
    process_noise = _moments(gaps, order).T[:, row + column] / np.outer(factorials, factorials)
    process_noise = process_noise[:, ::-1, ::-1]

    # Only the first entry of the state is observed.
    information = np.broadcast_to(np.diag(k == 0) / nugget, transitions.shape)

    covariances = _riccati_scan(transitions, process_noise, information)
    variances = covariances[:, 0, 0] + nugget
    gains = covariances[:, :, 0] / variances[:, None]
    return transitions, gains, variances


def _riccati_scan(
    transitions: np.ndarray, noise: np.ndarray, information: np.ndarray
) -> np.ndarray:
    """Return every P[i] = F[i] (P[i-1]^-1 + J[i])^-1 F[i]' + Q[i], from P[0] = Q[0].

    The arguments are F, Q and J. Two such steps make one of the same form, so halving takes O(n)
    work in log n array passes.
    """
    n = len(transitions)
    covariances = noise.copy()
    if n == 1:
        return covariances

    # Merge each even step with the odd one after it. The merged steps give P at the odd points.
    even, odd = slice(0, n - 1, 2), slice(1, n, 2)
    update = _update_factor(noise[even], information[odd])
    carried = transitions[odd] @ update
    covariances[odd] = _riccati_scan(
        transitions=carried @ transitions[even],
        noise=carried @ noise[even] @ transitions[odd].swapaxes(1, 2) + noise[odd],
        information=(
            transitions[even].swapaxes(1, 2) @ information[odd] @ update @ transitions[even]
            + information[even]
        ),
    )

    # One step from each odd point gives the even point after it.
    before, after = slice(1, n - 1, 2), slice(2, n, 2)
    carried = transitions[after] @ _update_factor(covariances[before], information[after])
    covariances[after] += carried @ covariances[before] @ transitions[after].swapaxes(1, 2)
    return covariances


def _update_factor(covariances: np.ndarray, information: np.ndarray) -> np.ndarray:
    """Return every (I + P J)^-1, which takes P to the updated covariance (P^-1 + J)^-1."""
    matrices = covariances @ information + np.eye(covariances.shape[1])
    if information[:, 1:].any():
        return np.linalg.inv(matrices)
    # After a single observation, only the first column differs from the identity's.
    inverse_pivots = 1 / matrices[:, :1, 0]
    matrices[:, 1:, 0] *= -inverse_pivots
    matrices[:, :1, 0] = inverse_pivots
    return matrices


# --------------------------------------------------------------------------------------------------
# The paper's A and Phi, which no norm uses
# --------------------------------------------------------------------------------------------------

_UNDERFLOW_DISTANCE = 1e3  # In units of 1/c. Beyond it, exp(-distance) is zero in float64.


def _two_sided_packets(
    x: np.ndarray, indices: np.ndarray, nu: float, length_scale: float
) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Return A and Phi for sorted, distinct points. x[i] gets the row and column indices[i]."""
    m, rate = _order_and_rate(nu, length_scale)
    n = len(x)

    # Packet i combines the kernels at x[i-m], ..., x[i+m], as far as those points exist.
    offsets = np.arange(-m, m + 1)
    neighbours = np.arange(n)[:, None] + offsets
    exists = (neighbours >= 0) & (neighbours < n)
    windows = x[neighbours.clip(0, n - 1)]
    limit = _UNDERFLOW_DISTANCE * abs(offsets)
    r = (rate * (windows - x[:, None])).clip(-limit, limit)

    # Each neighbour brings one condition, sum_j A_j r_j^l exp(+-r_j) = 0. A missing neighbour
    # brings A_j = 0 instead, which makes the end packets one-sided. The unknowns are
    # A_j exp(|r_j|), so that no exponent is positive.
    conditions = np.zeros((n, 2 * m, 2 * m + 1))
    for row, offset in enumerate(offsets[offsets != 0]):
        cancellation = r ** (abs(offset) - 1) * np.exp(np.sign(offset) * r - abs(r))
        conditions[:, row] = np.where(exists[:, m + offset, None], cancellation, offsets == offset)
    conditions /= abs(conditions).max(axis=2, keepdims=True)
    _, _, right_singular_vectors = np.linalg.svd(conditions)
    coefficients = right_singular_vectors[:, -1] * np.exp(-abs(r)) * exists
    # Give each packet a largest coefficient of size one, and a positive one in the middle.
    coefficients /= np.copysign(abs(coefficients).max(axis=1), coefficients[:, m])[:, None]

    kernels = matern(windows[:, :, None] - windows[:, None, :], nu, length_scale)
    values = np.einsum("nij,nj->ni", kernels, coefficients)

    def assemble(entries: np.ndarray, keep: np.ndarray) -> sparse.csr_array:
        packets, _ = np.nonzero(keep)
        rows, columns = indices[neighbours[keep]], indices[packets]
        return sparse.csr_array((entries[keep], (rows, columns)), shape=(n, n))

    # A packet is zero at its outermost points.
    return assemble(coefficients, exists), assemble(values, exists & (abs(offsets) < m))


# --------------------------------------------------------------------------------------------------
# Banded linear algebra
#
# Matrices are in LAPACK's lower band storage: bands[k, i] is the entry in row i + k and column i.
# --------------------------------------------------------------------------------------------------

_FACTORS_PER_LOG = 16
_SAFE_FACTOR = 1e19  # The product of 16 numbers between its inverse and itself fits in float64.


def _banded_cholesky(bands: np.ndarray) -> tuple[np.ndarray | None, np.ndarray]:
    """Factorise a positive definite matrix as L L', overwriting it.

    Returns:
        lower: L with each column divided by its diagonal entry. None stands for the identity.
        inverse_diagonal: One over the diagonal of L.
    """
    count, n = bands.shape
    if count > 2:
        lower, failed = linalg.lapack.dpbtrf(bands, lower=True, overwrite_ab=True)
        if failed:
            raise FloatingPointError
        inverse_diagonal = 1 / lower[0]
        for k in range(1, count):
            lower[k, :-k] *= inverse_diagonal[:-k]
        return lower, inverse_diagonal

    lower, pivots = None, bands[0]
    if count == 2 and n > 1:  # Tridiagonal, for which LAPACK has a faster routine.
        pivots, multipliers, _ = linalg.lapack.dpttrf(
            pivots, bands[1, :-1], overwrite_d=True, overwrite_e=True
        )
        lower = np.empty((2, n), order="F")  # The unit diagonal is never read.
        lower[1, :-1] = multipliers
    np.sqrt(pivots, out=pivots)  # Under `_factorise`, a pivot that is not positive raises here.
    return lower, np.reciprocal(pivots, out=pivots)


def _solve_unit_lower(bands: np.ndarray | None, rows: np.ndarray, transpose: bool) -> np.ndarray:
    """Solve with a unit lower-banded matrix (None: the identity), overwriting each of `rows`."""
    if bands is None:
        return rows
    solution, _ = linalg.lapack.dtbtrs(
        bands, rows.T, uplo="L", trans="T" if transpose else "N", diag="U", overwrite_b=True
    )
    return solution.T


def _log_product(factors: np.ndarray) -> float:
    """Return the logarithm of the product. Logarithms are dear, so multiply first, if safe."""
    grouped = 0
    if factors.min() > 1 / _SAFE_FACTOR and factors.max() < _SAFE_FACTOR:
        grouped = len(factors) - len(factors) % _FACTORS_PER_LOG
    products = factors[:grouped].reshape(_FACTORS_PER_LOG, -1).prod(axis=0)
    return float(np.log(products).sum() + np.log(factors[grouped:]).sum())


# --------------------------------------------------------------------------------------------------
# Between arrays and tensors
# --------------------------------------------------------------------------------------------------


def _as_points(x: Any) -> np.ndarray:
    """Check the points of an axis, and return a copy of them in float64."""
    if isinstance(x, torch.Tensor):
        x = x.numpy(force=True)
    if np.iscomplexobj(x):
        raise ValueError("x is complex, but points must be real.")
    points = np.array(x, dtype=float)
    if points.ndim != 1 or points.size == 0:
        raise ValueError(f"x must have shape (n,) with n >= 1, but has shape {points.shape}.")
    if not np.isfinite(points).all():
        raise ValueError(f"x holds NaN or infinity, first at index {np.isfinite(points).argmin()}.")
    return points


def _as_float64(y: Any, shape: tuple[int, ...]) -> Any:
    """Check that `y` fits a grid, and return it in float64 on the CPU. A tensor stays a tensor."""
    is_tensor = isinstance(y, torch.Tensor)
    is_complex = y.is_complex() if is_tensor else np.iscomplexobj(y)
    if is_complex:
        raise ValueError("y is complex. Pass its real and imaginary parts as two columns.")
    # Every cast is made on the CPU: Apple's GPU has no float64.
    values = y.cpu().double() if is_tensor else np.asarray(y, dtype=float)
    if tuple(values.shape[: len(shape)]) != shape:
        raise ValueError(
            f"y has shape {tuple(values.shape)}, which does not fit a grid of shape {shape}. "
            "Its leading dimensions must be the grid's."
        )
    return values


def _cast_like(result: Any, y: Any) -> Any:
    """If `y` is a tensor, give the result its device, and its dtype if that is a floating one."""
    if not isinstance(y, torch.Tensor):
        return result
    if y.is_floating_point():
        result = result.to(y.dtype)
    return result.to(y.device)


class _Whiten(torch.autograd.Function):
    """W or W' on tensors. The map is linear, so every derivative is this function again."""

    @staticmethod
    def forward(y: torch.Tensor, norm: _Norm, transpose: bool) -> torch.Tensor:
        return torch.from_numpy(norm._multiply(y.numpy(force=True), transpose))

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: torch.Tensor) -> None:
        _, ctx.norm, ctx.transpose = inputs

    @staticmethod
    def backward(ctx: Any, *adjoints: torch.Tensor) -> Any:
        return _Whiten.apply(adjoints[0], ctx.norm, not ctx.transpose), None, None

    @staticmethod
    def jvp(ctx: Any, *tangents: torch.Tensor) -> Any:
        return _Whiten.apply(tangents[0], ctx.norm, ctx.transpose)

    @staticmethod
    def vmap(info: Any, in_dims: tuple[Any, ...], *inputs: Any) -> Any:
        y, norm, transpose = inputs
        columns = y.movedim(in_dims[0], -1)  # The batch becomes one more dimension of columns.
        return _Whiten.apply(columns, norm, transpose), y.ndim - 1
