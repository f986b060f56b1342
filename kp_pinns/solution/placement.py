"""Where the points that a user asks for lie: in the domain, outside it, or beyond the solve."""

from __future__ import annotations

import warnings
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from kp_pinns.observations import EDGE_TOLERANCE, agreed, as_numbers
from kp_pinns.pinn import Model
from kp_pinns.problem import stack_points
from kp_pinns.solution.diagnostics import SolutionWarning

_ROUNDINGS = 2  # of the coordinate's own type: one in storing an end, one in computing with it
_SUMMED = 1e-9  # of a range: more than float64 loses in adding up a million steps across it


@dataclass(frozen=True, eq=False)
class Placement:
    """Points that were asked for.

    Attributes:
        arguments: The names of the columns of `points`.
        points: Those that have a value, (N, arguments), with periodic coordinates wrapped round.
        answered: Which of the points asked for those are, in the shape of the result.
        doubts: What to tell the user about points outside the domain or beyond the solve.
    """

    arguments: tuple[str, ...]
    points: np.ndarray
    answered: np.ndarray
    doubts: tuple[str, ...]

    def spread(self, values: np.ndarray) -> np.ndarray:
        """Return the values at `points` in the shape of the result, with NaN for the others."""
        result = np.full(self.answered.shape, np.nan)
        result[self.answered] = values
        return result

    def warn(self) -> None:
        """Issue the doubts, at the line that called the public method which calls this."""
        for doubt in self.doubts:
            warnings.warn(doubt, SolutionWarning, stacklevel=3)


def _precision(given: Any) -> float:
    """Return the relative rounding error of the type in which a coordinate was given."""
    if isinstance(given, torch.Tensor):
        return torch.finfo(given.dtype if given.is_floating_point() else torch.float64).eps
    stored = np.asarray(given).dtype
    return float(np.finfo(stored if stored.kind == "f" else np.float64).eps)


def _beyond(x: np.ndarray, ends: Any, precision: float, typed: float = 0.0) -> np.ndarray:
    """Return which of `x` lie beyond the ends by more than rounding.

    `typed` is the share of an end that is lost in writing it with few digits, as 3.141593 for pi.
    """
    sizes, width = np.abs(ends), np.ptp(ends)
    slack = (
        typed * np.minimum(sizes, width) + _SUMMED * width + _ROUNDINGS * precision * sizes.max()
    )
    return (x < ends[0] - slack[0]) | (x > ends[1] + slack[1])


def _span(model: Model, name: str, ends: Any) -> str:
    text = f"from {ends[0]:.10g} to {ends[1]:.10g}"
    calendar = agreed(model.calendars.get(name, ()))
    return f"{text} ({calendar})" if calendar else text


def _outside(model: Model, name: str, ends: Any, strays: np.ndarray, kept: bool) -> str:
    example = f"{name} = {strays[0]:.10g}"
    if name not in model.domain:
        return (
            f"{example} is outside the range over which the function was fitted, "
            f"{_span(model, name, ends)}. Beyond it, the function keeps its value at the end. Add "
            f"observations in which {name} reaches that far."
        )
    result = (
        "The network's values there have nothing to back them"
        if kept
        else "The result there is NaN"
    )
    return (
        f"{example} is outside the domain, where {name} runs {_span(model, name, ends)}. "
        f"{result}. To get values there, widen the domain and solve again."
    )


def _unsolved(
    model: Model,
    columns: Mapping[str, np.ndarray],
    precisions: Mapping[str, float],
    summed: Collection[str],
    count: int,
) -> tuple[np.ndarray, list[str]]:
    """Return which of `count` points the cells do not reach, and how far they do."""
    missed = np.zeros(count, bool)
    doubts: list[str] = []
    if model.polynomials is None:
        return missed, doubts
    for (name, ends), solved in zip(model.domain.items(), model.polynomials.extent.T, strict=True):
        if name in summed:
            own = np.full(count, _beyond(np.array(ends), solved, _precision(solved)).any())
        elif name in columns:
            own = _beyond(columns[name], solved, precisions[name])
        else:
            continue
        if own.any():
            missed |= own
            doubts.append(
                f"The solve got only as far as {name} {_span(model, name, solved)}, of a domain "
                f"from {ends[0]:.10g} to {ends[1]:.10g}. A result that needs more is NaN. The "
                "solution's message says why it stopped."
            )
    return missed, doubts


def _in_no_hole(model: Model, points: np.ndarray) -> np.ndarray:
    """Return which points lie in the shape, taken to reach on along its straight axes."""
    shaped, sections = list(model.geometry.shaped), points.clip(*model.geometry.box)
    sections[:, shaped] = points[:, shaped]
    return model.geometry.contains(sections)


def place(
    model: Model,
    coordinates: Mapping[str, Any],
    arguments: tuple[str, ...],
    ranges: Mapping[str, Any],
    *,
    of_fields: bool,
    summed: Collection[str] = (),
) -> Placement:
    """Broadcast `coordinates`, which must be the `arguments`, and find which points have a value.

    `ranges` has those of the arguments that the quantity depends on, and `summed` the coordinates
    that it integrates over. A quantity that is not `of_fields` is an unknown function, which knows
    nothing of holes, cells or the network.
    """
    numbers = as_numbers(coordinates, model.calendars)
    points, shape = stack_points(arguments, numbers)
    precisions = {name: _precision(numbers[name]) for name in ranges}
    network_alone = of_fields and model.polynomials is None
    answered, doubts = np.isfinite(points).all(axis=1), []
    for name, (low, high) in ranges.items():
        x = points[:, arguments.index(name)]  # a view: wrapping and clipping move the points
        outside = _beyond(x, (low, high), precisions[name], EDGE_TOLERANCE)
        if name in model.periodic:
            wrapped = outside & np.isfinite(x)
            x[wrapped] = low + (x[wrapped] - low) % (high - low)
            outside &= ~wrapped
        x[~outside] = x[~outside].clip(low, high)
        if outside.any():
            doubts.append(_outside(model, name, (low, high), x[outside], network_alone))
            if not network_alone and name in model.domain:
                answered &= ~outside

    if of_fields:
        if len(ranges) == len(arguments):
            answered[answered] = _in_no_hole(model, points[answered])
        columns = {name: points[answered, arguments.index(name)] for name in ranges}
        missed, shortfalls = _unsolved(model, columns, precisions, summed, int(answered.sum()))
        answered[answered] = ~missed
        doubts += shortfalls
    return Placement(arguments, points[answered], answered.reshape(shape), tuple(doubts))
