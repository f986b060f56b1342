"""Which unknowns the data determines: the one rank test of every fit."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

_INSIDE = 1 - 1e-4  # The share of a direction that must lie in the span. The rest is rounding.


class Rank(NamedTuple):
    """The singular triplets of a Jacobian that count, and which of its unknowns they leave open."""

    left: np.ndarray
    singular: np.ndarray
    right: np.ndarray
    undetermined: np.ndarray


def rank_test(jacobian: np.ndarray, distinct: float) -> Rank:
    """Find the unknowns of whose effect others can imitate all but the share `distinct`.

    The Jacobian's columns must be scaled to a length of one at most.
    """
    left, singular, right = np.linalg.svd(jacobian, full_matrices=False)
    kept = singular > distinct
    undetermined = np.linalg.norm(right[kept], axis=0) ** 2 < _INSIDE
    return Rank(left[:, kept], singular[kept], right[kept], undetermined)
