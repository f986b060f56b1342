"""The size of each term's residual, on its own points and between them."""

from __future__ import annotations

import numpy as np

from kp_pinns.pinn.collocation import between
from kp_pinns.pinn.discretisation import Discretisation
from kp_pinns.problem import Term

# Residuals here are relative: over the size that the fields' variation gives them.
NOT_MET = 1e-3


def rms_residual(discretisation: Discretisation, term: Term, weights: np.ndarray) -> float:
    """Return the root mean square of a term's relative residual."""
    if term.kind == "conditions" and discretisation.stated.jumps_at(term.points):
        return np.nan
    squares = discretisation.relative_residual(term, weights) ** 2
    if discretisation.model.is_unfinished:
        reached = discretisation.model.reaches(term.points).reshape(term.shape)
        squares = squares[
            :, reached if term.ends is None else reached.all(term.ends, keepdims=True)
        ]
        if not np.isfinite(squares).any():
            return np.nan
    return float(np.sqrt(np.mean(squares) if term.target is None else np.nanmean(squares)))


def residual_table(
    discretisation: Discretisation, weights: np.ndarray
) -> dict[str, tuple[float, float]]:
    """Return each term's root mean square on its own points, and between them.

    The second is NaN for observations and for a condition at one point, which have no others.
    """
    table, ranges = {}, discretisation.model.domain.values()
    for term in discretisation.terms:
        unseen = np.nan
        twin = term.unseen
        if term.target is None and term.axes and len(term.fixed) < len(term.axes):
            others = [between(axis, *ends) for axis, ends in zip(term.axes, ranges, strict=True)]
            twin = term.on(others)
        if twin:
            unseen = rms_residual(discretisation, twin, weights)
            unseen = (
                np.inf if np.isnan(unseen) and not discretisation.model.is_unfinished else unseen
            )
        table[term.name] = (rms_residual(discretisation, term, weights), unseen)
    return table


def worst_residual(
    discretisation: Discretisation, weights: np.ndarray, unseen: bool = True
) -> float:
    """Return the largest residual of the equation and the conditions, `unseen` points included."""
    table = residual_table(discretisation, weights)
    sizes = [table[term.name][: 1 + unseen] for term in discretisation.terms if term.target is None]
    return float(
        np.nanmax([0.0, *np.nan_to_num([s[0] for s in sizes], nan=np.inf), *np.ravel(sizes)])
    )
