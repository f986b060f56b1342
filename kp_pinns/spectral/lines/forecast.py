"""Whether a pass of steps can be finished with the work and the memory that are left."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from kp_pinns.control import OutOfBudget, WorkMeter
from kp_pinns.spectral.polynomials import Slab

_FORESEE_FROM = 0.1  # A pass foresees its work once it has spent this share of what it may.
_WITH_CHECK = 2.5  # The work or the memory of a pass and its check, over that of the pass.
_FINER_STEPS = 60  # A dozen steps at twice the work each, with their check.


class Forecast:
    """Foresees a pass's work, by how the coefficients of an `earlier` one were spread in time."""

    def __init__(self, meter: WorkMeter, time: int, earlier: Sequence[Slab]) -> None:
        self._meter, self._spent_before = meter, meter.spent
        self._ends = np.array([[end[time] for end in slab.box] for slab in earlier])
        self._sizes = np.array([slab.size for slab in earlier])

    def can_afford_finer(self, work: float) -> bool:
        """Say whether a first pass could go on with finer steps than one that took this work."""
        return bool(len(self._sizes)) or _FINER_STEPS * work < self._meter.left

    def refuse_if_out_of_reach(self, now: float, end: float, held: float) -> None:
        """End a pass that cannot be finished. So far its steps have `held` so many bytes."""
        meter = self._meter
        spent = meter.spent - self._spent_before
        if not len(self._sizes) or spent < _FORESEE_FROM * (spent + meter.left):
            return
        ahead = np.ptp(self._ends.clip(min(now, end), max(now, end)), axis=1)
        to_come = self._sizes @ (ahead / np.ptp(self._ends, axis=1))
        factor = _WITH_CHECK * self._sizes.sum() / max(self._sizes.sum() - to_come, 1)
        if (factor - 1) * spent > meter.left:
            raise OutOfBudget(meter.scarcer)
        meter.reserve(factor * held)
