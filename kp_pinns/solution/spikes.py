"""Narrow features of an equation that the solver has stepped over, as of a latent heat.

A feature in a field lies wherever the answer takes the field through it, so no scan before the
solve can place it. If no collocation point lands there, the solve and its check agree, and both are
wrong. The residual that polynomials leave, even at a corner or a kink, is spread over their cell.
That of such a feature is a spike, and its integral is what the answer lacks.
"""

from __future__ import annotations

import numpy as np

from kp_pinns.pinn import Discretisation
from kp_pinns.problem import Linearisation, Lineariser, Structure

_LINES = 4  # Along time, through so many places. An ordinary equation has one.
_SAMPLES = 1024  # On each line, shared evenly among its steps.
_MOST_STEPS = 32  # The longest are looked at: they can hide the most.
_USUAL = 0.75  # The quantile of a step's residuals that stands for them. A spike is narrower.
_SPIKE = 30.0  # Over the usual residual. A Chebyshev polynomial's largest value is 1.1 times it.
# The estimated error cannot explain an effect that is so many times larger, for each order along
# the line. At the kinks of a bouncing mass, of order two, it reaches 14 times the estimate.
_FAR_ABOVE = 10.0
_ROUNDING = 1e-10  # No smaller effect is held against an answer.


def _lines(discretisation: Discretisation, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """Return points along an axis, (steps, samples, d), and each step's length.

    A step is a stretch of one line that lies within one cell.
    """
    model, through = discretisation.model, discretisation.terms[0].points
    assert model.polynomials is not None
    edges = np.unique([corners[:, axis] for corners in model.polynomials.corners])
    lengths = np.diff(edges)
    longest = np.argsort(lengths)[-_MOST_STEPS:]
    count, dimension = _SAMPLES // len(longest), through.shape[1]
    lines = min(_LINES, len(through)) if dimension > 1 else 1
    places = through[np.random.default_rng(0).choice(len(through), lines, replace=False)]
    points = np.tile(places[:, None, None], (1, len(longest), count, 1))
    shares = (np.arange(count) + 0.5) / count
    points[..., axis] = edges[longest, None] + lengths[longest, None] * shares
    inside = model.geometry.contains(points.reshape(-1, dimension)).reshape(-1, count).all(1)
    return points.reshape(-1, count, dimension)[inside], np.tile(lengths[longest], lines)[inside]


def _equation(
    discretisation: Discretisation, weights: np.ndarray, points: np.ndarray, slopes: bool
) -> Linearisation:
    model, formula = discretisation.model, discretisation.terms[0].formula
    indices = sorted({index for _, index in formula.derivatives.values()})
    jets = model.jets(weights, points, indices)
    lineariser = Lineariser(formula, model.geometry, model.parameters, points)
    return lineariser(lambda d: jets[d[0], indices.index(d[1])], model.estimates(weights), slopes)


def _warning(coordinates: list[str], point: np.ndarray, effect: float) -> str:
    place = ", ".join(f"{name} = {x:.4g}" for name, x in zip(coordinates, point, strict=True))
    return (
        f"The solver has stepped over a narrow feature of the equation, near {place}: the residual "
        f"has a spike there, for a relative error of roughly {effect:.0e}. Widen the "
        "feature, keeping its area, until this warning goes."
    )


def missed_feature(
    discretisation: Discretisation,
    structure: Structure,
    weights: np.ndarray,
    scales: np.ndarray,
    errors: np.ndarray,
    limit: float,
) -> tuple[np.ndarray, list[str]]:
    """Return the estimated `errors`, raised to the effect of any spikes far above them.

    That effect is their mean along a line, over what the equation makes of a change in the fields
    by their `scales`: so a stiff equation, which forgets a spike, excuses it. Over `limit` it draws
    a warning.
    """
    model = discretisation.model
    has_lines = structure.time is not None or len(model.domain) == 1
    # Even one that counts as linear: the probe for that can miss a narrow feature too.
    if not has_lines or discretisation.terms[0].formula.integrals:
        return errors, []
    if np.isnan(errors).all():  # That has a warning of its own.
        return errors, []
    axis = structure.time[0] if structure.time else 0
    points, lengths = _lines(discretisation, axis)
    if not len(points):
        return errors, []
    steps, count, dimension = points.shape
    with np.errstate(all="ignore"):
        values = _equation(discretisation, weights, points.reshape(-1, dimension), False).values
        residuals = np.where(np.isfinite(values), np.abs(values), 0.0).reshape(-1, steps, count)
        usual = np.sort(residuals)[..., int(_USUAL * count), None]
        spikes = np.where(residuals > _SPIKE * usual, residuals, 0.0)
        if not spikes.any():
            return errors, []

        # Within a spike the slopes are the feature's own, so those of a calm point count.
        calm = points[np.arange(steps), spikes.max(0).argmin(1)]
        slopes = _equation(discretisation, weights, calm, True).by_field
        span = np.ptp(model.geometry.box[:, axis])
        sizes = sum(
            np.abs(slope) * scales[field] / span ** index[axis]
            for (field, index), slope in slopes.items()
            if sum(index) == index[axis]  # Diffusion does not damp what is the same everywhere.
        )
        parts = spikes.mean(2) / sizes * lengths / span
    parts = np.where(np.isfinite(parts), parts, 0.0)
    effect = float(parts.sum(1).max()) / (_LINES if dimension > 1 else 1)
    order = max(int(structure.orders[:, axis].max()), 1)
    if effect <= max(_FAR_ABOVE**order * np.nanmax(errors), _ROUNDING):
        return errors, []
    row, step = np.unravel_index(parts.argmax(), parts.shape)
    warning = _warning(list(model.domain), points[step, spikes[row, step].argmax()], effect)
    return np.maximum(errors, effect), [warning] if effect > limit else []
