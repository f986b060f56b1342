"""The exact W along one axis, as a recurrence over its points."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import torch
from scipy import sparse

from kp_core import _FAR, KernelPacket, _kalman_filter, _order_and_rate
from kp_pinns.losses.loops import exponential_filter

MOST_ENTRIES = 200_000_000  # Of a W that is written out: 2.4 GB.
_NEGLIGIBLE = 1e-17  # A state's memory of a value. Less changes no digit of float64.
_LEAST_NUGGET = 1e-100  # The filter divides by the nugget. This one is lost in any rounding.


class Recurrence(NamedTuple):
    """W y holds the errors of predicting each y[i] from the values before it, as a Kalman filter.

    From state[0] = 0, with a state of nu + 1/2 numbers:

        (W y)[i] = scales[i] * (y[i] - state[i][0])
        state[i + 1] = steps[i] @ state[i] + inputs[i] * y[i]

    This is the W of `kp_core.KernelPacket`, divided by |W 1|.
    """

    steps: np.ndarray
    inputs: np.ndarray
    scales: np.ndarray


def recurrence(x: np.ndarray, nu: float, length_scale: float, nugget: float) -> Recurrence:
    """Return the recurrence on the ascending points `x`."""
    if nu == 0.5 and nugget > 0:  # The default, where a new grid at each step must cost little.
        gaps = len(x) - 1
        result = Recurrence(np.empty((gaps, 1, 1)), np.empty((gaps, 1)), np.empty(len(x)))
        exponential_filter(x, 1 / length_scale, nugget, *result)
        return result
    constant_cost = KernelPacket(x, nu, length_scale, nugget).norm_squared(np.ones(len(x)))
    order, rate = _order_and_rate(nu, length_scale)
    scaled_gaps = np.minimum(rate * np.ediff1d(x, to_begin=np.inf), _FAR)
    transitions, gains, variances = _kalman_filter(scaled_gaps, order, max(nugget, _LEAST_NUGGET))
    inputs = np.einsum("nij,nj->ni", transitions[1:], gains[:-1], order="C")
    steps = transitions[1:].copy()
    steps[:, :, 0] -= inputs
    return Recurrence(steps, inputs, (variances * constant_cost) ** -0.5)


def axis_matrix(axis: Recurrence) -> sparse.csr_array:
    """Return W diagonal by diagonal, until the state has forgotten its input."""
    diagonals, states = [axis.scales], axis.inputs
    while len(states) and abs(states).max() > _NEGLIGIBLE:
        lag = len(diagonals)
        check_entries(len(axis.scales) * (lag + 1))
        diagonals.append(-axis.scales[lag:] * states[:, 0])
        states = np.einsum("nij,nj->ni", axis.steps[lag:], states[:-1])
    return sparse.diags_array(diagonals, offsets=-np.arange(len(diagonals)), format="csr")


def check_entries(count: int) -> None:
    """Refuse to write out a W that would fill the memory."""
    if count > MOST_ENTRIES:
        raise ValueError(
            f"W on this grid would have at least {count:,} entries, over the limit of "
            f"{MOST_ENTRIES:,}. Use fewer points, or apply each axis's own matrix along that axis."
        )


class Doubling:
    """The recurrence in tensor operations, for devices on which a loop over points is slow.

    Pass j adds to each state what lies 2^j points back, so log n passes do, or fewer if the state
    forgets sooner. Tensors have shape (blocks, points, lines), and states one more dimension.
    """

    def __init__(self, axis: Recurrence, dtype: torch.dtype, device: torch.device) -> None:
        def tensor(array: np.ndarray) -> torch.Tensor:
            return torch.from_numpy(array[..., None]).to(dtype).to(device)

        self._inputs, self._scales = tensor(axis.inputs), tensor(axis.scales)
        self._passes: list[tuple[int, torch.Tensor]] = []
        products, reach = axis.steps[1:], 1  # products[i] carries state i + 1 over `reach` points.
        while len(products) and abs(products).max() > _NEGLIGIBLE:
            self._passes.append((reach, tensor(products)))
            products, reach = products[reach:] @ products[:-reach], 2 * reach

    def whiten(self, y: torch.Tensor) -> torch.Tensor:
        """Return W times each line."""
        states = self._inputs * y[:, :-1, None]
        for reach, products in self._passes:
            states[:, reach:] += (products * states[:, :-reach, None]).sum(dim=3)
        errors = y.clone()
        errors[:, 1:] -= states[:, :, 0]
        return errors * self._scales

    def whiten_transposed(self, y: torch.Tensor) -> torch.Tensor:
        """Return W' times each line."""
        errors = y * self._scales
        states = errors.new_zeros((len(y), *self._inputs.shape[:2], y.shape[2]))
        states[:, :, 0] = errors[:, 1:]
        for reach, products in reversed(self._passes):
            states[:, :-reach] += (products * states[:, reach:, :, None]).sum(dim=2)
        errors[:, :-1] -= (self._inputs * states).sum(dim=2)
        return errors
