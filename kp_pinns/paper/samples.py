"""Known values on a tensor grid: the test sets, and the observations that are cut from them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np


class Trained(Protocol):
    """A solution, or a snapshot of one in training."""

    @property
    def parameters(self) -> Mapping[str, float]: ...

    def predict(self, name: str, /, **coordinates: Any) -> np.ndarray: ...


def open_grid(axes: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Return the axes, shaped so that they broadcast to their tensor grid."""
    return dict(zip(axes, np.meshgrid(*axes.values(), indexing="ij", sparse=True), strict=True))


@dataclass(frozen=True, eq=False)
class Samples:
    """Quantities on a grid. Each array of `values` has one dimension per axis, in order."""

    axes: Mapping[str, np.ndarray]
    values: Mapping[str, np.ndarray]

    def take(self, **indices: Any) -> Samples:
        """Return a sub-grid. Each keyword is a slice or a list of indices along that axis."""
        kept = {n: np.arange(len(a))[indices.get(n, slice(None))] for n, a in self.axes.items()}
        return Samples(
            {name: self.axes[name][index] for name, index in kept.items()},
            {name: array[np.ix_(*kept.values())] for name, array in self.values.items()},
        )

    def thinned(self, **counts: int) -> Samples:
        """Return a sub-grid with so many points along each named axis, evenly, ends included."""
        spread = {n: np.linspace(0, len(self.axes[n]) - 1, c) for n, c in counts.items()}
        return self.take(**{n: np.unique(s.round().astype(int)) for n, s in spread.items()})

    def columns(self) -> dict[str, np.ndarray]:
        """Return one flat column per coordinate and quantity, as `Problem` takes observations."""
        grids = np.meshgrid(*self.axes.values(), indexing="ij")
        named = dict(zip(self.axes, grids, strict=True)) | dict(self.values)
        return {name: array.ravel() for name, array in named.items()}

    def errors(self, trained: Trained) -> dict[str, float]:
        """Return the relative L2 "error" over all quantities stacked, and the "max_error"."""
        grid = open_grid(self.axes)
        known = np.stack(list(self.values.values()))
        misfit = np.stack([trained.predict(name, **grid) for name in self.values]) - known
        return {
            "error": float(np.linalg.norm(misfit) / np.linalg.norm(known)),
            "max_error": float(np.abs(misfit).max()),
        }
