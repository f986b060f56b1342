"""Levenberg-Marquardt with geodesic acceleration (Transtrum and Sethna, 2012)."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg
from scipy.linalg import blas, lapack

from kp_pinns.arguments import finite_number
from kp_pinns.control import Stop
from kp_pinns.pinn.objective import Objective
from kp_pinns.pinn.optimizers.base import Descent
from kp_pinns.threads import threaded

# Damping, as a share of the largest squared column of the Jacobian. Below _QR_BELOW it would drown
# in the rounding of J'J.
_FIRST_DAMPING, _QR_BELOW, _LEAST_DAMPING, _MOST_DAMPING = 1e-2, 3e-15, 1e-27, 1e8
_CORRECTIONS = 4


@dataclass(frozen=True)
class GaussNewton:
    """Damped Gauss-Newton on the whitened residual: the fastest way to a small error.

    Args:
        tolerance: Stop when the square root of the loss is smaller.
        max_memory: In bytes. If the Jacobian and its factors need more, `solve` changes to L-BFGS
            and says so.
    """

    tolerance: float = 1e-13
    max_memory: float = 2e9

    def __post_init__(self) -> None:
        for name in ("tolerance", "max_memory"):
            if finite_number(getattr(self, name), name) < 0:
                raise ValueError(f"{name} must not be negative.")


def memory_needed(residuals: int, weights: int) -> int:
    """Return the bytes of a Jacobian, one working copy, and its square factors."""
    return 8 * (2 * residuals * weights + 4 * min(residuals, weights) ** 2)


class DampedSolver:
    """Solves min |J x - b|^2 + damping |x|^2, in the smaller of J'J and JJ'."""

    def __init__(self, jacobian: np.ndarray) -> None:
        self._jacobian = jacobian
        self._tall = jacobian.shape[0] >= jacobian.shape[1]
        self.size = float(np.einsum("ij,ij->j", jacobian, jacobian).max())

    @cached_property
    def _gram(self) -> np.ndarray:
        return blas.dsyrk(1.0, self._jacobian, trans=int(self._tall), lower=1)

    @cached_property
    def _reduced(self) -> tuple[np.ndarray | None, np.ndarray, np.ndarray]:
        """Return Q, M and a triangle T with J = M Q' and M'M = T'T. A tall J needs no Q."""
        basis, matrix = None, self._jacobian
        if not self._tall:
            basis, triangle = scipy.linalg.qr(matrix.T, mode="economic", check_finite=False)
            matrix = triangle.T
        n = matrix.shape[1]
        return basis, matrix, np.asfortranarray(lapack.dgeqrt(min(n, 64), matrix)[0][:n])

    def factorise(self, damping: float) -> None:
        """Prepare `solve` for this damping."""
        n = min(self._jacobian.shape)
        self._by_qr = damping < _QR_BELOW * self.size
        if not self._by_qr:
            damped = self._gram.copy(order="F")
            damped[np.diag_indices(n)] += damping
            self._factor, self._by_qr = lapack.dpotrf(damped, lower=1, overwrite_a=1, clean=0)
        if self._by_qr:  # Twice the work, but it never squares the condition number.
            root = np.eye(n, order="F") * np.sqrt(damping)
            self._factor = lapack.dtpqrt(n, min(n, 32), self._reduced[2], root, overwrite_b=1)[0]

    def _inverse(self, y: np.ndarray) -> np.ndarray:
        lower = not self._by_qr
        for transpose in (not lower, lower):
            y = lapack.dtrtrs(self._factor, y, lower=int(lower), trans=int(transpose))[0]
        return y

    def solve(self, b: np.ndarray) -> np.ndarray:
        """Return x for the last damping."""
        if self._tall:
            return self._inverse(self._jacobian.T @ b)
        if not self._by_qr:
            return self._jacobian.T @ self._inverse(b)
        basis, matrix, _ = self._reduced
        return basis @ self._inverse(matrix.T @ b)


class GaussNewtonDescent(Descent):
    def __init__(self, settings: GaussNewton, objective: Objective, weights: np.ndarray) -> None:
        residual = objective.residual(weights)
        super().__init__(objective, weights, float(residual @ residual))
        self._tolerance = settings.tolerance
        self.damping = 0.0

    def take_over(self, earlier: Descent) -> None:
        """Carry the damping over from a descent on a related loss."""
        # It goes with the loss: a larger residual needs shorter steps, and rarely this short.
        damping = float(earlier.state()["damping"]) * self.loss / (earlier.loss or 1.0)
        self.damping = min(damping, 0.1 * self.loss)

    def _try(
        self, solver: DampedSolver, jacobian: np.ndarray, residual: np.ndarray
    ) -> tuple[np.ndarray, float, float]:
        """Return the weights after one step, their loss, and the share of the promised fall.

        The linear model promises the residual r + J v. The true one curves away from that, and
        each correction steers back with the same factors, for the price of one residual. The
        first correction is the geodesic acceleration.
        """
        with threaded(jacobian.size * min(jacobian.shape) / 2):
            solver.factorise(self.damping)
        velocity = -solver.solve(residual)
        promised = residual + jacobian @ velocity
        hoped = float(promised @ promised)
        best, lowest, weights = self.weights, np.inf, self.weights + velocity
        for left in range(_CORRECTIONS, -1, -1):
            reached = self._objective.residual(weights)
            loss = float(reached @ reached)
            if not loss < lowest:
                break
            best, lowest = weights, loss
            if not left or loss - hoped <= min(0.02 * hoped, 0.1 * (self.loss - hoped)):
                break
            correction = -solver.solve(reached - promised)
            if np.linalg.norm(correction) > 0.75 * np.linalg.norm(velocity):
                break
            weights = weights + correction
        return best, lowest, (self.loss - lowest) / max(self.loss - hoped, 1e-300)

    def step(self) -> Stop | None:
        if self.loss <= self._tolerance**2:
            return Stop("converged", f"The residual fell below {self._tolerance:g}.")
        residual, jacobian = self._objective.linearise(self.weights)
        solver = DampedSolver(jacobian)
        if not np.isfinite(solver.size):
            return Stop(
                "diverged",
                "The residual's derivative is not finite here, as that of sqrt or log is at zero.",
            )
        self.damping = self.damping or _FIRST_DAMPING * solver.size
        growth = 2.0
        while 0 < self.damping <= _MOST_DAMPING * solver.size:
            weights, loss, gain = self._try(solver, jacobian, residual)
            if loss < self.loss:
                self.weights, self.loss = weights, loss
                self.damping *= 1 / 3 if gain > 0.75 else 0.75 if gain > 0.3 else 1.5
                self.damping = max(self.damping, _LEAST_DAMPING * solver.size)
                return None
            self.damping, growth = self.damping * growth, growth * 2
        self.damping = 0.0
        return Stop("stalled", "No step lowers the loss any further.")
