"""Moving a fit's unknowns downhill, by Levenberg and Marquardt's method."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from kp_pinns.inverse.fitting import Fit, Iterate
from kp_pinns.inverse.marginal_likelihood import Posterior, cost, with_kernels
from kp_pinns.problem import Estimates
from kp_pinns.spectral import Unsolved

_MOST_STEPS = 150
# The cost is in squared standard errors, and so is each fall that a step promises. Below these, the
# fit has settled; has settled if it has an unknown function; has settled if no step gains; is
# within a standard error; and is near enough to choose the kernels.
_SETTLED, _SETTLED_FUNCTION, _ALL_BUT_SETTLED, _NEAR, _NEAR_FOR_KERNELS = 1e-5, 1e-2, 0.01, 1, 3
_KERNEL_SEARCHES, _WORTH_ANOTHER_SEARCH = 3, 1.0  # The second is a gain in log-likelihood.
# A step's effect on the predictions, over the tolerance: one that need not be taken; one that the
# fields' error may hide; and one that is too small to matter once no step gains.
_NO_EFFECT, _HIDDEN_EFFECT, _SMALL_EFFECT = 0.1, 10, 1e3
_FIRST_DAMPING, _MOST_DAMPING = 1e-3, 1e6  # Marquardt's, on columns of unit length.
_RAISE_DAMPING, _LEAST_RAISED, _LEAST_RAISED_NEAR = 10, 1e-5, 1e-2  # After a rejected step.
_GOOD_GAIN, _FAIR_GAIN = 0.75, 0.3  # The fall over the promised one.
_FADING = 0.5  # A column is damped by this share of its last length, if that is more than its own.
_LONGEST_STEP = 1.5  # Of a bounded unknown's logarithm.
_AT_BOUND = 9  # The logarithm at which it has come 10,000 times nearer to its bound.
_BOUNDED_LENGTH = 1e-3  # Of the longest column, added to such an unknown's.
_CREEPING = 1e-3  # Of the promised fall: a step towards a bound that gains less is the last.


def damping_after(damping: float, gain: float) -> float:
    """Return the damping after a step that gained this share of what it promised."""
    if gain > _GOOD_GAIN:
        return damping / 20
    return damping / 2 if gain > _FAIR_GAIN else damping * 2


class _Descent:
    def __init__(self, fit: Fit, tolerance: float) -> None:
        self._fit, self._tolerance = fit, tolerance
        self._damping, self._searches = _FIRST_DAMPING, _KERNEL_SEARCHES
        self._lengths = np.zeros(1)

    def _linearise(self, iterate: Iterate) -> Posterior:
        """Return the linearised fit. Near the minimum, the kernels are chosen afresh."""
        linear = self._fit.posterior(iterate, self._tolerance, settled=False)
        near = linear.fall(linear.step) < _NEAR_FOR_KERNELS
        if near and self._searches and any(block.axes for block in linear.blocks.values()):
            before, linear = linear.negative_log_marginal_likelihood, with_kernels(linear)
            self._fit.covariances = dict(linear.covariances)
            gained = before - linear.negative_log_marginal_likelihood > _WORTH_ANOTHER_SEARCH
            self._searches = self._searches - 1 if gained else 0
        return linear

    def _moves_less(self, iterate: Iterate, step: np.ndarray, tolerances: float) -> bool:
        return self._fit.effect(iterate, step) < tolerances * self._tolerance

    def _has_settled(self, iterate: Iterate, linear: Posterior, promised: float) -> bool:
        least = _SETTLED_FUNCTION if iterate.estimates.curves else _SETTLED
        if self._fit.readings and promised < least:
            return True
        return self._moves_less(iterate, linear.step, _NO_EFFECT)

    def _search(
        self, iterate: Iterate, linear: Posterior, promised: float
    ) -> tuple[Iterate, float, float] | None:
        """Damp until the cost falls. Return the new iterate, its gain and the fall, or None."""
        fit, far = self._fit, promised > _NEAR
        remembered = _FADING * self._lengths if far else 0.0
        self._lengths = np.maximum(remembered, _lengths(linear, iterate.estimates))
        present = cost(linear.blocks, linear.covariances)
        while True:
            step = linear.step
            if far or self._damping > _FIRST_DAMPING:
                step = linear.damped(np.sqrt(self._damping) * self._lengths)[0]
            step = step / max(1.0, _overshoot(step, iterate.estimates))
            with suppress(Unsolved):
                following = fit.iterate(*iterate.moved(step), self._tolerance)
                blocks = fit.blocks(following, iterate, self._tolerance)
                fall = present - cost(blocks, linear.covariances)
                if (gain := fall / linear.fall(step)) > 0:
                    return following, gain, fall
            hopeless = promised < _ALL_BUT_SETTLED or self._damping > _MOST_DAMPING
            if hopeless or self._moves_less(iterate, step, _HIDDEN_EFFECT):
                return None
            least = _LEAST_RAISED if far else _LEAST_RAISED_NEAR
            self._damping = max(_RAISE_DAMPING * self._damping, least)

    def run(self, iterate: Iterate) -> tuple[Iterate, bool]:
        for _ in range(_MOST_STEPS):
            linear = self._linearise(iterate)
            promised = linear.fall(linear.step)
            if self._has_settled(iterate, linear, promised):
                return iterate, True
            found = self._search(iterate, linear, promised)
            if found is None:
                small = promised < _ALL_BUT_SETTLED
                small = small or self._moves_less(iterate, linear.step, _SMALL_EFFECT)
                return iterate, small or _at_bound(iterate.estimates)
            iterate, gain, fall = found
            self._damping = damping_after(self._damping, gain)
            if fall < _CREEPING * min(promised, _NEAR) and _at_bound(iterate.estimates):
                return iterate, True
        return iterate, False


def descend(fit: Fit, iterate: Iterate, tolerance: float) -> tuple[Iterate, bool]:
    """Return the best fit from an iterate on, by Levenberg-Marquardt, and whether it settled."""
    return _Descent(fit, tolerance).run(iterate)


def _lengths(linear: Posterior, estimates: Estimates) -> np.ndarray:
    """Return the scale on which each entry of the vector is damped."""
    lengths = linear.lengths.copy()
    for name in estimates.curves:
        lengths[estimates.places[name]] = lengths[estimates.places[name]].mean()
    for name, unknown in estimates.unknowns.items():
        if unknown.bounded:
            # Near its bound an unknown has little effect, and would take all of a step.
            lengths[estimates.places[name]] += _BOUNDED_LENGTH * lengths.max()
    return np.maximum(lengths, 1e-12 * lengths.max(initial=1e-100))


def _bounded(estimates: Estimates) -> list[slice]:
    stated = {**estimates.unknowns, **{n: c.stated.start for n, c in estimates.curves.items()}}
    return [estimates.places[n] for n, u in stated.items() if u.bounded]


def _overshoot(step: np.ndarray, estimates: Estimates) -> float:
    return max((np.abs(step[p]).max() for p in _bounded(estimates)), default=0.0) / _LONGEST_STEP


def _at_bound(estimates: Estimates) -> bool:
    return any(
        np.abs(estimates.weights[place]).max(initial=0) > _AT_BOUND for place in _bounded(estimates)
    )
