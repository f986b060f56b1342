"""Adding grid lines where the residual is larger between the points than on them."""

from __future__ import annotations

import math

import numpy as np

from kp_pinns.pinn.checks import rms_residual
from kp_pinns.pinn.collocation import between
from kp_pinns.pinn.discretisation import Discretisation
from kp_pinns.problem import Term

_RATIO = 4.0  # of mean squares, between the points over on them, that calls for more points
_GROWTH = 0.3  # the most that one refinement adds to an axis


def _new_lines(
    discretisation: Discretisation, term: Term, a: int, weights: np.ndarray, trained: float
) -> np.ndarray:
    axes = list(term.axes or [])
    axis = axes[a]
    ends = list(discretisation.model.domain.values())[a]
    axes[a] = between(axis, *ends)
    squares = discretisation.relative_residual(term.on(axes), weights) ** 2
    gaps = np.nan_to_num(squares.swapaxes(0, a + 1).reshape(len(axes[a]), -1).mean(1), nan=np.inf)
    if gaps.mean() <= _RATIO * trained:
        return np.empty(0)
    worst = np.argsort(-gaps, kind="stable")[: math.ceil(_GROWTH * len(axis))]
    worst = worst[gaps[worst] >= max(_RATIO * trained, 1e-3 * gaps.max())]
    return axes[a][worst]


def refined_terms(
    discretisation: Discretisation, weights: np.ndarray, most_points: int
) -> list[Term] | None:
    """Return the terms with more points where they need them, or None if none do.

    Each axis is judged alone, so a front along x refines x and leaves t as it is.
    """
    terms, active = list(discretisation.terms), discretisation.terms
    stated = [number for number, term in enumerate(terms) if term.target is None]
    trained = max(rms_residual(discretisation, terms[n], weights) for n in stated)
    changed = False
    for number in [n for n in stated if terms[n].axes]:
        axes = list(terms[number].axes or [])
        for a in sorted(set(range(len(axes))) - set(terms[number].fixed)):
            more = _new_lines(discretisation, active[number], a, weights, trained**2)
            finer = np.union1d(axes[a], more)
            points = math.prod(map(len, axes)) // len(axes[a]) * len(finer)
            if len(finer) > len(axes[a]) and points <= most_points:
                axes[a], changed = finer, True
        terms[number] = terms[number].on(axes)
    return terms if changed else None
