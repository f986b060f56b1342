"""The error's estimate: the distance from a solve with higher degrees, on other points."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.stats import qmc

from kp_pinns.problem import Estimates
from kp_pinns.spectral.context import Context
from kp_pinns.spectral.grids import Grid
from kp_pinns.spectral.mesh import Cell
from kp_pinns.spectral.polynomials import Jets, Slab, values_of
from kp_pinns.spectral.quadrature import Rule, inside, quadrature
from kp_pinns.spectral.sweeps import Sweep
from kp_pinns.spectral.system import NEGLIGIBLE_SHARE

# Higher degrees remove only part of a singular solution's error, so the difference counts double.
_SAFETY = 2.0
# A field counts as zero if it stays below this share of its scale, and is no larger than so many
# times its own error, or than rounding.
_ZERO_BELOW, _ZERO_WITHIN, _ZERO_ROUNDING = 0.1, 5, 1e-10
_SAMPLES = 8192  # For a network's distance from a grid: enough for its first digit.

Meshes = Sequence[Sequence[Slab]]
"""Each problem's slabs."""


@dataclass(frozen=True)
class Answer:
    """Solved fields, with each problem's estimated relative errors and undetermined fields.

    Attributes:
        enough: The error below which noise in the readings makes more accuracy pointless.
        richer: The fields of a forward solve's check.
        regularised: Whether the background stands in for what noisy readings cannot tell.
    """

    estimates: Estimates
    meshes: Meshes
    errors: list[np.ndarray]
    undetermined: list[np.ndarray]
    scales: list[np.ndarray]
    enough: float = 0.0
    richer: Meshes | None = None
    regularised: bool = False

    @property
    def error(self) -> float:
        return float(np.max(np.concatenate(self.errors)))


def _at_scattered_times(context: Context, cells: Sequence[Cell]) -> Rule:
    """Return a rule in space for each cell of some steps, with a random time for each point."""
    assert context.structure.time is not None
    time, random, rules = context.structure.time[0], np.random.default_rng(0), []
    first, last = context.box[:, time]
    for cell in cells:
        whole = cell.along(time, first, last)  # Steps on one mesh then share their rules.
        counts = (*cell.counts[:time], 1, *cell.counts[time + 1 :])
        points, weights = inside(context.geometry, whole, whole.low, whole.high, counts)
        points = points.copy()
        points[:, time] = random.uniform(cell.low[time], cell.high[time], len(points))
        rules.append((points, weights * cell.half[time]))
    points, weights = map(np.concatenate, zip(*rules, strict=True))
    return points, weights / weights.sum()


def distance(
    context: Context, fields: Jets, reference: Sequence[Slab], scales: np.ndarray
) -> np.ndarray:
    """Return each field's relative L2 distance from a reference.

    A field that is zero as far as can be told is measured against the size at which it would
    matter, which `scales` is a fixed share of.
    """
    if isinstance(reference[0].cells, Grid):  # Its cells are too many for a rule in each.
        low, high = context.polynomials(reference).extent
        points = low + (high - low) * qmc.Halton(len(low), seed=0).random(_SAMPLES)
        weights = np.full(_SAMPLES, 1 / _SAMPLES)
    elif reference[0].cells[0].full:
        points, weights = _at_scattered_times(context, context.polynomials(reference).cells)
    else:
        points, weights = quadrature(context.geometry, context.polynomials(reference).cells)
    theirs = values_of(partial(context.jets, reference), points)
    gaps = np.sqrt((values_of(fields, points) - theirs) ** 2 @ weights)
    return _relative(gaps, np.sqrt(theirs**2 @ weights), np.abs(theirs).max(1), scales)


def _distance_on_grids(
    slabs: Sequence[Slab], reference: Sequence[Slab], scales: np.ndarray
) -> np.ndarray:
    """Return the same for slabs on the reference's own cells, from the coefficients."""
    gaps, sizes, peaks, volume = *np.zeros((3, len(scales))), 0.0
    for own, other in zip(slabs, reference, strict=True):
        assert isinstance(own.cells, Grid) and isinstance(other.cells, Grid)
        grid, theirs = other.cells, np.asarray(other.coefficients)
        padded = own.cells.padded(np.asarray(own.coefficients), grid.counts)
        gaps = gaps + grid.integrals_of_squares(padded - theirs)
        sizes = sizes + grid.integrals_of_squares(theirs)
        peaks = np.maximum(peaks, np.abs(theirs).max((0, 2)))
        volume += np.prod(other.box[1] - other.box[0])
    return _relative(np.sqrt(gaps / volume), np.sqrt(sizes / volume), peaks, scales)


def _relative(
    gaps: np.ndarray, sizes: np.ndarray, peaks: np.ndarray, scales: np.ndarray
) -> np.ndarray:
    small = peaks < _ZERO_BELOW * scales
    zero = small & (sizes < _ZERO_WITHIN * gaps + _ZERO_ROUNDING * scales)
    return gaps / np.where(zero, scales / NEGLIGIBLE_SHARE, np.maximum(sizes, 1e-300))


def estimated(
    contexts: Sequence[Context],
    estimates: Estimates,
    meshes: Meshes,
    better: Meshes,
    checks: Sequence[Sweep],
) -> Answer:
    """Return `meshes` as an answer, with the errors that the `better` fields of a check show."""
    errors = []
    for context, own, other, check in zip(contexts, meshes, better, checks, strict=True):
        if isinstance(own[0].cells, Grid):
            gap = _distance_on_grids(own, other, check.scales)
        else:
            gap = distance(context, partial(context.jets, own), other, check.scales)
        errors.append(np.maximum(_SAFETY * gap, check.unmet))
    undetermined, scales = [c.undetermined for c in checks], [c.scales for c in checks]
    return Answer(estimates, meshes, errors, undetermined, scales)
