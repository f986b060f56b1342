"""From a set of points to its W, which is built once and kept."""

from __future__ import annotations

import math
import threading
from collections import OrderedDict
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import torch

from kp_pinns.losses.axis import recurrence
from kp_pinns.losses.grid import GridWhitener, find_grid
from kp_pinns.losses.scattered import SparseWhitener, scattered_packets

DEFAULT_LENGTH = 0.25  # Of the points' range in each coordinate.
# A coordinate is constant if it varies by no more than so many roundings of its values.
CONSTANT_ROUNDINGS = 4
# What is kept: a whitener takes about 0.4 kB a scattered point, and training may draw new points
# for ever. The sets that one step uses must fit, or each step builds them again.
KEPT_SETS = 256
KEPT_POINTS = 500_000
KEPT_LARGEST_SETS = 4  # There is always room for so many times the largest set.

Whitener: TypeAlias = GridWhitener | SparseWhitener


class Kernel(NamedTuple):
    """A product of Matérn kernels. `lengths` has one entry, one per coordinate, or none."""

    nu: float
    lengths: tuple[float, ...]
    nugget: float


def build_whitener(kernel: Kernel, points: np.ndarray, dtype: torch.dtype) -> Whitener:
    """Return W for `points`, (N, d), scaled so that a constant residual of one has |W 1| = 1."""
    coordinates, lengths = _varying_coordinates(points, kernel.lengths)
    if grid := find_grid(coordinates):
        pairs = zip(grid.axes, lengths, strict=True)
        axes = [recurrence(x, kernel.nu, length, kernel.nugget) for x, length in pairs]
        return GridWhitener(axes, grid.order)
    scaled = (coordinates.T - coordinates.min(axis=1)) / lengths
    matrix = scattered_packets(scaled, kernel.nu, kernel.nugget)
    matrix.data /= math.sqrt(np.square(matrix.sum(axis=1)).sum())
    if dtype == torch.float32:
        matrix.data = matrix.data.astype(np.float32)
    return SparseWhitener(matrix)


def _varying_coordinates(
    points: np.ndarray, given: tuple[float, ...]
) -> tuple[np.ndarray, list[float]]:
    """Return the coordinates that are not constant, (d, N) in float64, and their length scales."""
    rounding = CONSTANT_ROUNDINGS * float(np.finfo(points.dtype).eps)
    coordinates = np.array(points.T, dtype=float, order="C")
    lows, highs = coordinates.min(axis=1).tolist(), coordinates.max(axis=1).tolist()
    varying, lengths = [], []
    for a, (low, high) in enumerate(zip(lows, highs, strict=True)):
        if not math.isfinite(high - low):
            row = np.isfinite(points).all(axis=1).argmin()
            raise ValueError(f"points hold NaN or infinity, first in row {row}.")
        if high - low > rounding * max(high, -low):
            varying.append(a)
            lengths.append(given[a % len(given)] if given else DEFAULT_LENGTH * (high - low))
    if not varying:  # One point, perhaps repeated.
        return np.zeros((1, len(points))), [1.0]
    return coordinates.take(varying, axis=0), lengths


class _Store:
    """The whiteners that were used last. The key holds the points' bytes, so none can be stale."""

    def __init__(self) -> None:
        self._entries: OrderedDict[tuple, tuple[Any, int]] = OrderedDict()
        self._points = 0
        self._lock = threading.Lock()

    def get(
        self, kernel: Kernel, points: torch.Tensor, dtype: torch.dtype, device: torch.device
    ) -> Any:
        """Return these points' W: for arrays if the device is the CPU, or else for its tensors."""
        if points.dtype not in (torch.float32, torch.float64):
            points = points.cpu().double()
        array = points.numpy(force=True)
        key = (kernel, dtype, device, array.shape, array.tobytes())
        with self._lock:
            if entry := self._entries.get(key):
                self._entries.move_to_end(key)
                return entry[0]
        whitener = build_whitener(kernel, array, dtype)
        ready = whitener if device.type == "cpu" else whitener.on_device(dtype, device)
        with self._lock:
            if key not in self._entries:
                self._entries[key] = ready, len(array)
                self._points += len(array)
                self._forget_oldest()
        return ready

    def _forget_oldest(self) -> None:
        room = KEPT_POINTS
        if self._points > room:
            room = max(room, KEPT_LARGEST_SETS * max(size for _, size in self._entries.values()))
        while self._points > room or len(self._entries) > KEPT_SETS:
            _, (_, size) = self._entries.popitem(last=False)
            self._points -= size


store = _Store()
