"""The fields for given values of the unknowns, on a mesh that is made for them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from kp_pinns.spectral.adaptivity import solve_adaptively
from kp_pinns.spectral.assembly import Factors
from kp_pinns.spectral.basis import polynomial_count
from kp_pinns.spectral.context import Context
from kp_pinns.spectral.first_mesh import first_cells, respecting
from kp_pinns.spectral.lines.choice import give_up_meshing, meshing_for
from kp_pinns.spectral.lines.stepping import step_lines_to
from kp_pinns.spectral.marching import step_slabs_to
from kp_pinns.spectral.mesh import Cell
from kp_pinns.spectral.newton import Unsolved
from kp_pinns.spectral.ordinary.stepping import step_to
from kp_pinns.spectral.polynomials import Jets, Slab, values_of
from kp_pinns.spectral.system import RIDGE, Inputs, System

_FIRST_SLAB = 1 / 64  # Of the time axis: the slab in which the rank is tested.
_RANK_TEST_DEGREES = 3  # Above the equation's order. What is left open has low degrees too.
_SINGULAR_RIDGE = 1e-6  # Large enough to pin what the rows leave open against rounding.


def _first_slab(context: Context, cells: Sequence[Cell], guess: Jets | None) -> Slab:
    """Return the background with nothing added, the guess, or fields that are all but constant."""
    if context.background:
        zeros = [np.zeros((context.field_count, polynomial_count(cell))) for cell in cells]
        return Slab(tuple(cells), zeros)
    if guess:
        return Slab(tuple(cells), context.sampled(partial(values_of, guess), cells))
    low, high = context.box

    def start(points: np.ndarray) -> np.ndarray:
        values = np.outer(context.offsets, np.ones(len(points)))
        if context.structure.surplus or context.structure.summed:
            # No eigenfunction is orthogonal to this, and the square's integral has a slope at it.
            shares = (points - low) / (high - low)
            rates = 2 + np.arange(len(low)) ** 0.5
            values += np.outer(context.scales, np.exp(-shares @ rates))
        return values

    return Slab(tuple(cells), context.sampled(start, cells))


def _opening(context: Context) -> list[Cell]:
    cells = first_cells(context)
    if not context.structure.time:
        return respecting(context, cells)
    axis, origin = context.structure.time
    end = max(context.box[:, axis], key=lambda at: abs(at - origin))
    span = sorted((origin, origin + _FIRST_SLAB * (end - origin)))
    return respecting(context, [cell.along(axis, *span) for cell in cells], axis)


def _is_singular(context: Context, inputs: Inputs, guess: Jets | None) -> bool:
    if context.is_ordinary_march or meshing_for(context, inputs.estimates):
        return False
    cells = context.once(_opening)
    if context.settings.low_rank_test:
        counts = (int(context.structure.orders.max()) + _RANK_TEST_DEGREES,) * context.dimension
        cells = [replace(cell, counts=counts) for cell in cells]
    slab = _first_slab(context, cells, guess)
    system = System(context, slab.cells)
    state = system.evaluate(slab.coefficients, inputs, slopes=True)
    scales = np.maximum(system.scales(state, np.zeros(1)), context.scales)
    return state.finite and bool(Factors(system, state, scales, inputs).undetermined().any())


def ridge_for(context: Context, inputs: Inputs, guess: Jets | None) -> float:
    """Return a larger ridge if the rows leave a field undetermined, as a pressure's constant is."""
    return _SINGULAR_RIDGE if _is_singular(context, inputs, guess) else RIDGE


def _march(
    context: Context,
    inputs: Inputs,
    tolerance: float,
    guess: Jets | None,
    earlier: Sequence[Slab],
    resume: bool,
) -> list[Slab]:
    """Return slabs from the initial face to both ends, in the cheapest way that serves."""
    assert context.structure.time is not None
    (axis, origin), estimates = context.structure.time, inputs.estimates
    meshing = meshing_for(context, estimates)
    context.marches.clear()
    slabs = []
    for end in [end for end in context.box[:, axis].tolist() if end != origin]:
        same_way = [slab for slab in earlier if (slab.box[0][axis] >= origin) == (end > origin)]
        finished = same_way if resume else []
        if context.is_ordinary_march:
            slabs += step_to(context, estimates, tolerance, end, guess, finished)
        elif meshing is None:
            slabs += step_slabs_to(context, inputs, tolerance, end, guess, finished, earlier)
        else:
            checked = same_way if inputs.aim else ()  # Only a checked pass can stand instead.
            try:
                slabs += step_lines_to(meshing, estimates, tolerance, end, guess, finished, checked)
            except Unsolved as failure:
                if failure.final:
                    raise
                give_up_meshing(context)
                return _march(context, inputs, tolerance, guess, (), resume=False)
    return slabs


def forward(
    context: Context,
    inputs: Inputs,
    tolerance: float,
    guess: Jets | None,
    earlier: Sequence[Slab] = (),
    resume: bool = False,
) -> Sequence[Slab]:
    """Return slabs that meet `tolerance`, from `earlier` ones or else from a `guess`.

    A march may `resume` where the earlier slabs end.
    """
    if context.structure.time:
        return _march(context, inputs, tolerance, guess, earlier, resume)
    is_one_mesh = len(earlier) == 1 and not earlier[0].cells[0].full
    start = earlier[0] if is_one_mesh else _first_slab(context, context.once(_opening), guess)
    return [solve_adaptively(context, start, inputs, tolerance)]
