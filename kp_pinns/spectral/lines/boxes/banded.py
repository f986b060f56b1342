"""The linear solves of a step in one axis of space: a banded matrix for each of Radau's shifts."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from kp_pinns.control import WorkMeter
from kp_pinns.spectral.lines.boxes.tensor import TensorSplines
from kp_pinns.spectral.lines.space import Slopes
from kp_pinns.spectral.newton import Unsolved

_WORK_PER_ENTRY, _BYTES_PER_ENTRY = 100, 32  # Of the band: its assembly, and with that its factors.
_WORK_TO_SOLVE = 40  # For each entry too: the solve is complex, and bound by memory.


class _Band(NamedTuple):
    """Where each row and each unknown stands in the band, and how wide that is on each side."""

    rows: np.ndarray
    columns: list[np.ndarray]  # Each field's.
    below: int
    above: int


def _band(tensor: TensorSplines) -> _Band:
    """Order rows and unknowns by position. A periodic axis is folded, so that its ends meet."""
    layout, first = tensor.layout, tensor.splines[0][0]
    length = first.cells * first.points

    def ranks(positions: Sequence[np.ndarray]) -> np.ndarray:
        every = np.concatenate(positions)
        every = np.minimum(every, length - every) if layout.periodic[0] else every
        return np.argsort(np.argsort(every, kind="stable"))

    along = {
        "inside": np.arange(length) + 0.5,
        "low": np.array([-1]),
        "high": np.array([length + 1]),
    }
    rows = ranks([np.tile(along[p.where[0]], len(p.asks)) for p in layout.places])
    positions = [np.arange(own[0].size) - (own[0].order - 1) / 2 for own in tensor.splines]
    columns = np.split(ranks(positions), np.cumsum(tensor.counts)[:-1])
    below, above, start = 0, 0, 0
    for place in layout.places:
        count = len(along[place.where[0]])
        own = rows[start : start + count * len(place.asks)].reshape(-1, count, 1)
        for field in {field for field, _ in place.formula.derivatives.values()}:
            reached = tensor.splines[field][0].entries(place.where[0], 0)[0]
            offsets = own - columns[field][reached]
            below, above = max(below, offsets.max()), max(above, -offsets.min())
        start += own.size
    return _Band(rows, columns, int(below), int(above))


class BandedFactors:
    """The matrix of a step, for each of the `shifts`, which stand for the derivative in time."""

    def __init__(
        self,
        tensor: TensorSplines,
        slopes: Slopes,
        shifts: np.ndarray,
        scales: np.ndarray,
        meter: WorkMeter,
    ) -> None:
        if "band" not in tensor.notes:
            tensor.notes["band"] = _band(tensor)
        self._band = band = tensor.notes["band"]
        layout, width = tensor.layout, 2 * band.below + band.above + 1
        entries = len(shifts) * tensor.size * width
        meter.reserve(_BYTES_PER_ENTRY * entries)
        meter.spend(entries * (_WORK_PER_ENTRY + 4 * band.below))
        self.work = _WORK_TO_SOLVE * entries

        matrix, self._weights = np.zeros((len(shifts), tensor.size, width), complex), []
        start = 0
        for place, own in zip(layout.places, slopes, strict=True):
            blocks: dict[int, np.ndarray] = {}
            for (field, index), slope in own.items():
                values = tensor.splines[field][0].entries(place.where[0], index[layout.space[0]])[1]
                block = np.multiply.outer(shifts ** index[layout.time], slope[..., None] * values)
                blocks[field] = blocks[field] + block if field in blocks else block
            # Rows of like size, in the fields' own units, make the pivoting safe.
            sizes = sum(scales[f] * np.abs(block).sum(-1) for f, block in blocks.items())
            weights = 1 / np.maximum(sizes, 1e-300)
            rows = band.rows[start : start + weights[0].size].reshape(*weights.shape[1:], 1)
            for field, block in blocks.items():
                reached = tensor.splines[field][0].entries(place.where[0], 0)[0]
                columns = band.columns[field][reached]
                matrix[:, columns, band.below + band.above + rows - columns] = (
                    block * weights[..., None]
                )
            self._weights.append(weights)
            start += weights[0].size
        self._factors, self._pivots, singular = lapack.zgbtrf(
            matrix.reshape(-1, width).T, band.below, band.above, overwrite_ab=True
        )
        if singular:
            raise Unsolved("the linearised equation is singular")

    def solve(self, residuals: Sequence[np.ndarray]) -> np.ndarray:
        """Return the vectors, (B, shifts, size), that cause each place's (B, shifts, rows, ...)."""
        band, (batch, count) = self._band, residuals[0].shape[:2]
        pairs = zip(residuals, self._weights, strict=True)
        sides = np.empty((batch, count, len(band.rows)), complex)
        sides[..., band.rows] = np.concatenate(
            [(r * w).reshape(batch, count, -1) for r, w in pairs], 2
        )
        found = lapack.zgbtrs(
            self._factors,
            band.below,
            band.above,
            sides.reshape(batch, -1).T,
            self._pivots,
            overwrite_b=True,
        )[0]
        return np.asarray(found.T.reshape(sides.shape)[..., np.concatenate(band.columns)])
