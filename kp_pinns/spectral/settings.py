"""What the spectral solver does differently in different numbers of coordinates.

A cell with n polynomials along each of d axes costs about n^(3d) to factorise. So with each further
coordinate the degrees fall, the first solve is looser, and work is planned more closely. A number
that holds in every dimension stands beside the rule that it steers.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple


class Degrees(NamedTuple):
    """Polynomials along an axis: at first, at most, added at a time, and added for a check."""

    first: int
    most: int
    step: int
    check: int


@dataclass(frozen=True)
class DimensionSettings:
    """The defaults are those of a plane.

    Attributes:
        degrees: Of a cell. None takes as many as `most_unknowns` allows.
        loose_degrees: The same for a goal from `loose_goal` up: the best degree grows with the
            digits wanted.
        systems_start_high: Whether several fields start with the usual degrees for any goal.
        above_order: A cell has at least so many polynomials more than the equation's order.
        most_unknowns: Of a cell with `degree_margin` degrees more than it may have.
        first_tolerance: The range of the first pass's tolerance. In one coordinate a single
            accurate pass is cheaper than several.
        first_margin: How far below the goal the first pass aims, within that range.
        cheap_stride: The most by which a pass that cost little may lower the tolerance.
        cost_exponent: A pass is first taken to cost tolerance^-this, until two have been measured.
        boundary_weight: Of conditions and interfaces, over the equation's. A cell of three axes
            has six faces and few degrees, and would spend them on its faces' finest detail.
        normal_equations_from: From this goal up Cholesky is tried first, and QR only if it fails.
        rough_cells: Whether for a loose goal a cell's own factors may keep only six digits.
        halves_on_failure: Whether a coarse mesh on which Newton fails is halved and tried again.
        grades_check: Whether a check also shrinks the cells at singular points.
        returns_check: Whether a pass that misses its goal returns its check, which is more
            accurate: there may be no work left for another pass.
        plans_march: Whether a march loosens its tolerance to reach the end within its budget.
        coarsens_eagerly: Whether a cell too many costs more than one more solve of a slab.
        low_rank_test: Whether the test for undetermined fields uses low degrees, to save work.
        splits_cells: Whether a cell may be split. Beyond four axes no interface can be afforded.
    """

    degrees: Degrees | None = Degrees(first=12, most=20, step=4, check=4)
    loose_degrees: Degrees | None = Degrees(first=10, most=18, step=4, check=2)
    loose_goal: float = 1e-5
    systems_start_high: bool = True
    above_order: int = 6
    most_unknowns: int = 0
    degree_margin: int = 0
    first_tolerance: tuple[float, float] = (1e-4, 1e-3)
    first_margin: float = 10
    cheap_stride: float = 3e-3
    cost_exponent: float = 0.16
    boundary_weight: float = 3.0
    normal_equations_from: float = 1e-7
    rough_cells: bool = False
    halves_on_failure: bool = True
    grades_check: bool = True
    returns_check: bool = False
    plans_march: bool = False
    coarsens_eagerly: bool = False
    low_rank_test: bool = False
    splits_cells: bool = True


FINEST_TOLERANCE = 1e-13  # Rounding allows a cell no lower one.

_PLANE = DimensionSettings()
_LINE = DimensionSettings(
    degrees=Degrees(first=16, most=16, step=0, check=6),
    loose_degrees=None,
    normal_equations_from=math.inf,
    first_tolerance=(FINEST_TOLERANCE, 1e-5),
    cheap_stride=1e-6,
    cost_exponent=0.1,
    grades_check=False,
)
_SPACE = DimensionSettings(
    degrees=Degrees(first=9, most=15, step=3, check=2),
    loose_degrees=Degrees(first=7, most=11, step=2, check=2),
    loose_goal=1e-3,
    systems_start_high=False,
    above_order=5,
    first_tolerance=(1e-3, 1e-2),
    first_margin=3,
    cheap_stride=0.03,
    cost_exponent=0.22,
    boundary_weight=0.5,
    normal_equations_from=0.0,
    rough_cells=True,
    halves_on_failure=False,
    grades_check=False,
    returns_check=True,
    plans_march=True,
    coarsens_eagerly=True,
    low_rank_test=True,
)
_FOUR = replace(
    _SPACE,
    degrees=None,
    loose_degrees=None,
    most_unknowns=2600,
    degree_margin=2,
    cost_exponent=0.28,
    boundary_weight=3.0,
    returns_check=False,
    coarsens_eagerly=False,
)
_MANY = replace(
    _FOUR,
    most_unknowns=1400,
    degree_margin=3,
    cheap_stride=1e-6,
    low_rank_test=False,
    splits_cells=False,
)


# Those that steer the passes of the method of lines, which can aim at a moderate goal at once.
LINES = replace(
    _PLANE, first_tolerance=(1e-5, 1e-2), first_margin=1, cheap_stride=1e-4, returns_check=True
)
LINES_IN_SPACE = replace(LINES, first_tolerance=(1e-3, 1e-2), cheap_stride=0.01, cost_exponent=0.3)


def settings_for(dimension: int) -> DimensionSettings:
    """Return the settings for a number of coordinates."""
    return {1: _LINE, 2: _PLANE, 3: _SPACE, 4: _FOUR}.get(dimension, _MANY)
