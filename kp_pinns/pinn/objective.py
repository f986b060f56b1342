"""The loss: a sum of terms, each the squared norm of a residual."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kp_pinns.pinn.norms import Whitener
from kp_pinns.pinn.residuals import Residual

_BLOCK = 1 << 17  # entries of a Jacobian whitened at a time, to stay in the cache


@dataclass
class LossTerm:
    """The term |W (factors * (residual - target))|^2, with one row per component.

    `factors` holds the weight, the scale and the number of points. It broadcasts against
    (rows, points), and is zero where an observation is missing.
    """

    name: str
    residual: Residual
    whitener: Whitener
    factors: np.ndarray
    target: np.ndarray | float = 0.0

    def misfit(self, weights: np.ndarray) -> np.ndarray:
        """Return what the norm is taken of, (rows, points)."""
        return self.factors * (self.residual.values(weights) - self.target)


class Objective:
    """The loss as a function of the weight vector, in the forms that optimisers need."""

    def __init__(self, terms: Sequence[LossTerm]) -> None:
        self.terms = list(terms)

    def loss_and_gradient(self, weights: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the loss and its gradient."""
        loss, gradient = 0.0, np.zeros_like(weights)
        for term in self.terms:
            misfit = term.misfit(weights)
            if not np.isfinite(misfit).all():
                return np.inf, np.full_like(weights, np.nan)
            solved = term.whitener.solve(misfit)
            loss += float(np.vdot(misfit, solved))
            gradient += term.residual.gradient(2 * term.factors * solved)
        return loss, gradient

    def parts(self, weights: np.ndarray) -> list[np.ndarray]:
        """Return each term's whitened residual, (rows, points)."""
        misfits = [term.misfit(weights) for term in self.terms]
        return [
            term.whitener.whiten(misfit)
            if np.isfinite(misfit).all()
            else np.full_like(term.whitener.whiten(np.zeros_like(misfit)), np.inf)
            for term, misfit in zip(self.terms, misfits, strict=True)
        ]

    def residual(self, weights: np.ndarray) -> np.ndarray:
        """Return the vector whose squared length is the loss."""
        return np.concatenate([part.ravel() for part in self.parts(weights)])

    def linearise(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return `residual` and its Jacobian, (residuals, weights), in Fortran order."""
        parts = self.parts(weights)
        transposed = np.empty((len(weights), sum(part.size for part in parts)))
        column = 0
        for term, part in zip(self.terms, parts, strict=True):
            for by_network, by_unknown in term.residual.jacobians(term.factors):
                block = transposed[:, column : column + part.shape[1]]
                step = max(1, _BLOCK // part.shape[1])
                for row in range(0, len(by_network), step):
                    rows = by_network[row : row + step]
                    block[row : row + len(rows)] = term.whitener.whiten(rows)
                if len(by_unknown):
                    block[len(by_network) :] = term.whitener.whiten(by_unknown)
                column += part.shape[1]
        return np.concatenate([part.ravel() for part in parts]), transposed.T
