"""Matrices that act along one axis of an array."""

from __future__ import annotations

import math
from typing import Any

import numpy as np


def along(matrix: Any, array: np.ndarray, axis: int) -> np.ndarray:
    """Apply a matrix to one axis of an array."""
    before, after = array.shape[:axis], array.shape[axis:][1:]
    lines = array.reshape(math.prod(before), array.shape[axis], -1)
    if not isinstance(matrix, np.ndarray):
        found = matrix @ lines.swapaxes(0, 1).reshape(matrix.shape[1], -1)
        found = found.reshape(matrix.shape[0], len(lines), -1).swapaxes(0, 1)
    else:
        found = matrix @ lines if after else lines[..., 0] @ matrix.T
    return np.asarray(found).reshape(*before, matrix.shape[0], *after)
