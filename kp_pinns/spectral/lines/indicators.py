"""What a step's highest coefficients say of its error, in time and along each axis of space."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from kp_pinns.spectral.lines.space import Space


class Indicators:
    """The relative errors that a step seems to add. It takes this `share` of the time axis.

    An error counts by its part of the L2 norm over the whole domain, or by its mean over space if
    that is more: what a step gets wrong is handed on, however short it is.

    Attributes:
        sizes, scales: Each field's root mean square; and that, but no less than its floor.
        in_time: One number.
        in_space: Along each axis, one for each layer of cells.
    """

    def __init__(
        self,
        space: Space,
        coefficients: Sequence[np.ndarray],
        time_orders: np.ndarray,
        share: float,
        floors: np.ndarray,
    ) -> None:
        count, volumes = len(space.edges), space.volumes
        self.sizes, self.scales = np.zeros((2, len(coefficients)))
        self.in_time, self.in_space = 0.0, [np.zeros(len(each)) for each in space.shares]
        cells = list(range(1, 2 * count, 2))
        for field, own in enumerate(coefficients):

            def squares(part: np.ndarray) -> np.ndarray:
                every = list(range(part.ndim))
                return np.asarray(np.einsum(part, every, part, every, cells))

            self.sizes[field] = math.sqrt(np.sum(volumes * squares(own)))
            scale = self.scales[field] = max(self.sizes[field], floors[field])
            tails = squares(own[-2:] if time_orders[field] else own[-3:]) / scale**2
            by_norm, by_mean = (
                math.sqrt(share * np.sum(volumes * tails)),
                np.sum(volumes * np.sqrt(tails)),
            )
            self.in_time = max(self.in_time, by_norm, float(by_mean))
            for a, shares in enumerate(space.shares):
                tails = volumes * squares(own[(slice(None),) * (2 * a + 2) + (slice(-2, None),)])
                layers = tails.sum(tuple(b for b in range(count) if b != a)) * np.maximum(
                    share, shares
                )
                # Each of n layers may add its n-th part to the square of the error.
                self.in_space[a] = np.maximum(
                    self.in_space[a], np.sqrt(len(shares) * layers) / scale
                )

    @property
    def worst_in_space(self) -> float:
        return float(max(each.max() for each in self.in_space))

    @property
    def worst(self) -> float:
        return max(self.in_time, self.worst_in_space)
