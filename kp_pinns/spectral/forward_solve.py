"""The fields for given values of the unknowns, on a mesh that is made for them."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from kp_pinns.spectral.adaptivity import solve_adaptively
from kp_pinns.spectral.assembly import Factors
from kp_pinns.spectral.context import Context
from kp_pinns.spectral.first_mesh import first_cells, respecting
from kp_pinns.spectral.marching import march
from kp_pinns.spectral.mesh import Cell
from kp_pinns.spectral.newton import Unsolved
from kp_pinns.spectral.polynomials import Slab
from kp_pinns.spectral.system import RIDGE, Inputs, System

_FIRST_SLAB = 1 / 64  # Of the time axis: the slab in which the rank is tested.
_RANK_TEST_DEGREES = 3  # Above the equation's order. What is left open has low degrees too.
_SINGULAR_RIDGE = 1e-6  # Large enough to pin what the rows leave open against rounding.


def _plain(context: Context, cells: Sequence[Cell], on_background: bool) -> Slab:
    """Return the background with nothing added, or else fields that are all but constant."""
    low, high = context.box

    def start(points: np.ndarray) -> np.ndarray:
        values = np.outer(context.offsets, np.ones(len(points)))
        if context.structure.surplus or context.structure.summed:
            # No eigenfunction is orthogonal to this, and the square's integral has a slope at it.
            shares = (points - low) / (high - low)
            rates = 2 + np.arange(len(low)) ** 0.5
            values += np.outer(context.scales, np.exp(-shares @ rates))
        return values * (not on_background)

    return Slab(tuple(cells), context.sampled(start, cells), on_background)


def _opening(context: Context) -> list[Cell]:
    cells = first_cells(context)
    if not context.structure.time:
        return respecting(context, cells)
    axis, origin = context.structure.time
    end = max(context.box[:, axis], key=lambda at: abs(at - origin))
    span = sorted((origin, origin + _FIRST_SLAB * (end - origin)))
    return respecting(context, [cell.along(axis, *span) for cell in cells], axis)


def _is_singular(context: Context, inputs: Inputs, on_background: bool) -> bool:
    if context.structure.square and context.structure.time:
        return False
    cells = _opening(context)
    if context.settings.low_rank_test:
        counts = (int(context.structure.orders.max()) + _RANK_TEST_DEGREES,) * context.dimension
        cells = [replace(cell, counts=counts) for cell in cells]
    slab = _plain(context, cells, on_background)
    system = System(context, slab.cells, on_background)
    state = system.evaluate(slab.coefficients, inputs, slopes=True)
    scales = np.maximum(system.scales(state, np.zeros(1)), context.scales)
    return state.finite and bool(Factors(system, state, scales, inputs).undetermined().any())


def ridge_for(context: Context, inputs: Inputs, on_background: bool) -> float:
    """Return a larger ridge if the rows leave a field undetermined, as a pressure's constant is."""
    return _SINGULAR_RIDGE if _is_singular(context, inputs, on_background) else RIDGE


def forward(
    context: Context, inputs: Inputs, tolerance: float, trusted: bool, earlier: Sequence[Slab] = ()
) -> Sequence[Slab]:
    """Return slabs that meet `tolerance`, from `earlier` ones or from a `trusted` background."""
    if context.structure.time:
        trusted = earlier[0].on_background if earlier else trusted
        return march(context, inputs, tolerance, trusted, earlier)
    if earlier:
        return [solve_adaptively(context, earlier[0], inputs, tolerance)]
    if trusted:
        with suppress(Unsolved):
            start = _plain(context, _opening(context), on_background=True)
            return [solve_adaptively(context, start, inputs, tolerance)]
    start = _plain(context, _opening(context), on_background=False)
    return [solve_adaptively(context, start, inputs, tolerance)]
