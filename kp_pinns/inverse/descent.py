"""Moving a fit's unknowns downhill, by SciPy's trust-region method with bounds.

`least_squares` needs fixed weights, but the noise's levels and the priors are fitted too. So the
descent goes in rounds, each at fixed covariances, until the test of optimality passes at the
covariances that the fit itself prefers.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy import optimize

from kp_pinns.inverse.fitting import Fit, Iterate
from kp_pinns.inverse.marginal_likelihood import Covariances, Posterior, with_kernels
from kp_pinns.inverse.minima import variance_ratio
from kp_pinns.inverse.variables import Variables
from kp_pinns.spectral import Unsolved

_MOST_EVALUATIONS = 400  # SciPy's own default for four unknowns.
# A descent that takes more than so many evaluations is in a narrow valley. From then on its trust
# region follows the Jacobian's columns, and it is left once so many more gain less than this.
_PATIENCE, _CRAWLING = 25, 0.05
# The cost is in squared standard errors, and so is the fall that a step promises. Below these, a
# fit is optimal; is optimal if it has an unknown function; is optimal if no step gains; and is
# near enough to choose the kernels.
_OPTIMAL, _OPTIMAL_FUNCTION, _ALL_BUT_OPTIMAL, _NEAR_FOR_KERNELS = 1e-5, 1e-2, 0.01, 3
_KERNEL_SEARCHES, _WORTH_ANOTHER_SEARCH = 3, 1.0  # The second is a gain in log-likelihood.
# A step's effect on the predictions, over the tolerance: one that need not be taken; one that the
# fields' error may hide; and one that is too small to matter once no step gains.
_NO_EFFECT, _HIDDEN_EFFECT, _SMALL_EFFECT = 0.1, 10, 1e3
_ROUND_IS_DONE = 0.1  # Of the fall that new weights promise: the old ones have little left to give.
_STALE = 2.0  # With a prior, a round ends when its levels are off by this factor.


class _EndOfRound(Exception):
    """Leaves `least_squares`, which has no test of ours."""


def _cost(linear: Posterior) -> float:
    return float(np.sum(linear.triangle[:, -1] ** 2))


def _levels(covariances: Covariances) -> np.ndarray:
    return np.log([each.level for each in covariances.values()])


class _Descent:
    """`iterate` is the best point so far, and `optimal` says whether it has passed the test."""

    def __init__(
        self, fit: Fit, iterate: Iterate, tolerance: float, note: Callable[[Iterate], None]
    ) -> None:
        self._note = note
        self._fit, self._tolerance, self._searches = fit, tolerance, _KERNEL_SEARCHES
        self._evaluations, self._stuck = 0, False
        self._checked_at, self._gained = 0, np.inf
        self._accept(iterate)

    def _accept(self, iterate: Iterate) -> None:
        """Linearise the fit at a new point, with new covariances, and test its optimality."""
        fit, self.iterate = self._fit, iterate
        self._note(iterate)
        linear = fit.posterior(iterate, self._tolerance, settled=False)
        has_kernels = any(block.axes for block in linear.blocks.values())
        if has_kernels and self._searches and linear.fall(linear.step) < _NEAR_FOR_KERNELS:
            before, linear = linear.negative_log_marginal_likelihood, with_kernels(linear)
            fit.covariances = dict(linear.covariances)
            gained = before - linear.negative_log_marginal_likelihood > _WORTH_ANOTHER_SEARCH
            self._searches = self._searches - 1 if gained else 0
        self._linear, self._step = linear, linear.step_within(*iterate.room())
        self._promised = linear.fall(self._step)
        least = _OPTIMAL_FUNCTION if iterate.estimates.curves else _OPTIMAL
        least *= variance_ratio(linear)
        within_noise = bool(fit.readings) and self._promised < least
        self.optimal = within_noise or self._moves_less(self._step, _NO_EFFECT)

    @property
    def _is_all_but_optimal(self) -> bool:
        share = variance_ratio(self._linear) if self._fit.readings else 1.0
        return self._promised < _ALL_BUT_OPTIMAL * share

    def _moves_less(self, step: np.ndarray, tolerances: float) -> bool:
        return self._fit.effect(self.iterate, step) < tolerances * self._tolerance

    def _weights_are_stale(self, own: Posterior) -> bool:
        """Say whether a round whose linearised fit is `own` should give way to new weights."""
        if own.fall(own.step_within(*self.iterate.room())) < _ROUND_IS_DONE * self._promised:
            return True
        changes = _levels(self._linear.covariances) - _levels(own.covariances)
        return bool(self.iterate.estimates.curves and np.ptp(changes) > np.log(_STALE))

    def _round(self) -> None:
        """Descend at the present covariances. Each block's triangle stands for its rows."""
        fit, first, covariances = self._fit, self.iterate, self._linear.covariances
        variables = Variables(first, fit.amplitudes)
        here = variables.start()
        bounds = variables.bounds_near(here)
        latest: tuple[Iterate, Posterior] | None = None
        cost = _cost(self._linear)
        rejected, failed = False, np.full(len(here) + 1, np.inf)

        def residuals(point: np.ndarray) -> np.ndarray:
            nonlocal latest, rejected
            if latest is None:
                latest = first, self._linear
                return self._linear.triangle[:, -1]
            step = (point - here) / variables.slopes(self.iterate)
            hopeless = self._is_all_but_optimal or self._moves_less(step, _HIDDEN_EFFECT)
            if (rejected and hopeless) or self._evaluations >= _MOST_EVALUATIONS:
                raise _EndOfRound
            self._evaluations, rejected = self._evaluations + 1, True
            if not variables.allows(point):
                return failed
            try:
                trial = fit.iterate(
                    variables.estimates(point), *self.iterate.moved(step), self._tolerance
                )
                latest = trial, Posterior(fit.blocks(trial, first, self._tolerance), covariances)
            except Unsolved:
                return failed
            return latest[1].triangle[:, -1]

        def jacobian(point: np.ndarray) -> np.ndarray:
            """SciPy asks for this only at a point that it accepts."""
            nonlocal here, rejected, cost
            assert latest is not None
            iterate, own = latest
            here, rejected = point.copy(), False
            cost, before = _cost(own), cost
            if iterate is not first:
                self._gained += before - cost
                self._accept(iterate)
                if self._evaluations >= self._checked_at + _PATIENCE and not self.optimal:
                    self._stuck = self._gained < _CRAWLING
                    self._checked_at, self._gained = self._evaluations, 0.0
                    raise _EndOfRound
                new_bounds = (np.isinf(bounds) & np.isfinite(variables.bounds_near(here))).any()
                if self.optimal or new_bounds or self._weights_are_stale(own):
                    self._stuck = False
                    raise _EndOfRound
            return own.triangle[:, :-1] / variables.slopes(iterate)

        self._stuck = True
        with suppress(_EndOfRound):
            optimize.least_squares(
                residuals,
                here,
                jacobian,
                bounds,
                x_scale="jac" if self._checked_at else 1.0,
                ftol=None,
                xtol=np.finfo(float).eps,
                gtol=None,
            )

    def run(self) -> None:
        while not self.optimal and not self._stuck:
            self._round()
        if self._stuck:
            small = self._moves_less(self._step, _SMALL_EFFECT)
            self.optimal = small or self._is_all_but_optimal


def descend(
    fit: Fit, iterate: Iterate, tolerance: float, note: Callable[[Iterate], None]
) -> tuple[Iterate, bool]:
    """Return the best fit from an iterate on, and whether it passed the test of optimality.

    The test is that the linearised fit, within the bounds, promises no fall that matters. `note` is
    given each point that is accepted.
    """
    descent = _Descent(fit, iterate, tolerance, note)
    descent.run()
    return descent.iterate, descent.optimal
