"""What a solve on one mesh says of each cell's error."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kp_pinns.spectral.assembly import Factors
from kp_pinns.spectral.polynomials import Slab
from kp_pinns.spectral.system import State, System

_TAIL = 2  # The highest degrees, of which two count: an even function has no odd ones.
_BELOW_TAIL = (4, 6)  # The degrees, counted from the top, with which a tail is compared.
_RESIDUAL_SHARE = 0.1  # A weighted residual overstates the error that it causes about tenfold.
_BULK = 0.9  # Of the domain's volume, in its largest cells.
_UNEXPLAINED = 100.0  # A residual so many times the cell's tails is not caused by them.
_CONTRADICTION = 1e-3  # A sum of such residuals above this means that the terms cannot all hold.


@dataclass(frozen=True)
class Solved:
    """A slab that meets its rows as well as its cells allow. `scales` are its fields' sizes."""

    slab: Slab
    system: System
    factors: Factors
    state: State
    scales: np.ndarray

    def _amplitudes(self, start: int, stop: int) -> np.ndarray:
        found = self.system.amplitudes(self.slab.coefficients, start, stop)
        return found / self.scales[:, None]

    @cached_property
    def field_tails(self) -> np.ndarray:
        """The relative size of the highest degrees, (cells, fields, d)."""
        structure = self.system.context.structure
        # In a square system, a field of a lower order lacks that many of the highest degrees.
        unused = int(np.ptp(structure.orders)) if structure.square else 0
        return self._amplitudes(0, _TAIL + unused)

    @cached_property
    def tails(self) -> np.ndarray:
        """The same for the worst field, (cells, d)."""
        return self.field_tails.max(1)

    @cached_property
    def decay(self) -> np.ndarray:
        """How much smaller the tails are than the degrees four below them, (cells, d)."""
        return self.tails / np.maximum(self._amplitudes(*_BELOW_TAIL).max(1), 1e-300)

    @cached_property
    def misfits(self) -> np.ndarray:
        """Each cell's weighted residual."""
        return self.factors.misfits(self.state)

    @cached_property
    def errors(self) -> np.ndarray:
        """The indicators: what each cell seems to add to the error, by its tails or residual."""
        by_tails = (self.tails * self.factors.importance).max(1)
        if self.system.context.structure.surplus:  # Its residual may be that of a wrong eigenvalue.
            return by_tails
        return np.maximum(by_tails, _RESIDUAL_SHARE * self.misfits * self.factors.reach)

    @property
    def unmet(self) -> float:
        """The size of what the rows' residuals alone say of the relative error.

        Terms that contradict each other leave a residual in cells that are resolved, which finer
        cells only share out. So there the shares are added up, in the bulk of the domain: the
        smallest cells lie at singular points, where some residual must stay.
        """
        volumes = self.factors.volumes
        order = np.argsort(-volumes)
        before = np.cumsum(volumes[order] ** 2) - volumes[order] ** 2
        bulk = order[before < _BULK * np.sum(volumes**2)]
        unexplained = self.misfits > _UNEXPLAINED * self.tails.max(1)
        clash = self.misfits[bulk] @ unexplained[bulk]
        if clash > _CONTRADICTION and not self.system.context.structure.free:
            return float(clash)
        return _RESIDUAL_SHARE * float(np.linalg.norm(self.misfits * volumes))
