"""Warnings that name what stood in a solve's way, and what to do about it."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from kp_pinns.inverse import FitAnswer
from kp_pinns.pinn import Discretisation, Model
from kp_pinns.problem import HIGH_INDEX, differentiations
from kp_pinns.stages import DOUBTFUL, Outcome

_OVERSHOOT = 10  # Polynomials may leave a range by so many times their estimated error.
_TINY = 1e-300  # The size of a field that is zero everywhere, to divide by.
LESS_MEMORY = (
    "To need less memory, give a looser tolerance, a smaller domain, or fewer rows in any Table: "
    "each row divides the cells."
)


def lacked_memory(outcome: Outcome) -> bool:
    """Say whether the spectral solver was stopped by its limit on memory."""
    return "memory" in outcome.obstacle or "memory" in outcome.stop.message


def remedy_for(outcome: Outcome) -> str:
    """Return what to do about a run's obstacle, if that is known."""
    return outcome.remedy or (LESS_MEMORY if lacked_memory(outcome) else "")


def unfinished(model: Model, outcome: Outcome) -> list[str]:
    """Say how far a march got, if not to its end."""
    if model.polynomials is None or not model.is_unfinished:
        return []
    extent = model.polynomials.extent
    axis = int(np.argmax((extent != model.geometry.box).any(0)))
    name, (low, high) = list(model.domain)[axis], extent[:, axis]
    remedy = remedy_for(outcome)
    if outcome.stop.is_final or "max_seconds" in outcome.stop.message:
        remedy = "To go on from there, call solve with start=this solution."
    return [
        f"The answer covers only {name} from {low:.6g} to {high:.6g}, and is NaN beyond, as "
        f"{outcome.obstacle}. {remedy}".strip()
    ]


def high_index(discretisation: Discretisation) -> list[str]:
    """Name the constraints of a differential-algebraic system whose index is too high."""
    times = differentiations(discretisation.prober, discretisation.terms[0])
    if times.max() + 1 < HIGH_INDEX:
        return []
    return [
        f"The equations have index {times.max() + 1:.0f}: residual {times.argmax() + 1} is a "
        f"constraint that must be differentiated {times.max():.0f} times before it decides the "
        "fields. Differentiate it so yourself, and let the initial conditions meet the original."
    ]


def out_of_bounds(
    discretisation: Discretisation, weights: np.ndarray, errors: np.ndarray
) -> tuple[np.ndarray, list[str]]:
    """Return the estimated errors, raised by how far any field leaves its bounds, and say so."""
    model, errors = discretisation.model, errors.copy()
    found: list[str] = []
    if not model.bounds:
        return errors, found
    points = discretisation.terms[0].points
    if model.polynomials:
        middles = np.mean(model.polynomials.corners, axis=0)
        points = np.vstack(
            [points[model.reaches(points)], middles[model.geometry.contains(middles)]]
        )
    values = model.jets(weights, points, [(0,) * points.shape[1]])[:, 0]
    for name, ends in model.bounds.items():
        field = model.fields.index(name)
        excess = np.abs(values[field] - values[field].clip(*ends))
        share = np.linalg.norm(excess) / max(float(np.linalg.norm(values[field])), _TINY)
        if share <= _OVERSHOOT * np.nan_to_num(errors[field]):
            continue
        errors[field] = np.maximum(errors[field], share)
        if share > DOUBTFUL:
            worst = excess.argmax()
            where = ", ".join(
                f"{c} = {x:.6g}" for c, x in zip(model.domain, points[worst], strict=True)
            )
            found.append(
                f"No solution was found within the bounds of {name!r}: the equation takes it to "
                f"{values[field, worst]:.3g} at {where}. Check the equation, or widen the bounds."
            )
    return errors, found


def rival_minimum(answer: FitAnswer, errors: Mapping[str, float]) -> list[str]:
    """Name another minimum that fits as well, unless a whole valley of them does."""
    rival = answer.rival
    if rival is None or math.inf in errors.values():
        return []
    values = ", ".join(f"{name} = {x:.4g}" for name, (x, _) in rival.estimates.constants.items())
    return [
        f"Another minimum fits as well: {values}. The readings cannot tell the two apart. To "
        "choose, bound an unknown, or observe another quantity."
    ]
