"""One pass of a fit: descend to the best unknowns, and check the fields and the unknowns."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from kp_pinns.control import OutOfBudget
from kp_pinns.inverse.descent import descend
from kp_pinns.inverse.fitting import Fit, Iterate, Targets
from kp_pinns.inverse.marginal_likelihood import Posterior
from kp_pinns.inverse.minima import Minimum, best_of, is_confirmed, is_unanimous, rival_of
from kp_pinns.inverse.starts import exchanged, scattered, shifted
from kp_pinns.problem import Estimates
from kp_pinns.spectral import (
    RIDGE,
    Answer,
    Context,
    Jets,
    Meshes,
    Solver,
    Unsolved,
    enriched,
    estimated,
    forward,
    ridge_for,
)

_FIRST_TOLERANCE = 1e-6  # No first descent is finer: it is cheaper on few cells.
# An exchange of two constants is solved to this tolerance. If its linearised fit then has the best
# one's cost, to within so many margins, it is a symmetry of the problem.
_ROUGH_TOLERANCE, _SAME_FIT = 1e-4, 10
# A misfit with this share of the readings' own spread is worth further starts; and with this share,
# a network's even if all those have agreed.
_LARGE, _LARGE_IF_UNANIMOUS = 0.3, 0.5
_MOST_SHIFTS = 5  # Each may move a jump past four readings.
_MIRROR_STEPS, _LONGEST_MIRROR_STEP = (
    10,
    1.0,
)  # Of Gauss and Newton, for the other constants' weights.
_FAR_INSIDE_NOISE = 1e3  # Noise so many times the tolerance hides what is left of the descent.
# The fields need be no more accurate than a share of the readings' noise, up to a bound; nor than
# so many times the cells' own tolerance; nor, over a regularised background, than this share.
_BELOW_NOISE, _MOST_ENOUGH, _ABOVE_RESOLUTION, _BELOW_REGULARISED_NOISE = 1e-3, 1e-4, 3, 0.5
# A misfit is noise only if it is so many times the tolerance, and the fields' error.
_NOISE_OVER_TOLERANCE, _NOISE_OVER_ERROR = 10, 2


@dataclass(frozen=True, kw_only=True)
class FitAnswer(Answer):
    """An answer with the `minimum` that it lies at, and the `minima` that each start led to."""

    fit: Fit
    minimum: Minimum
    minima: tuple[Minimum, ...]

    @property
    def iterate(self) -> Iterate:
        return self.minimum.iterate

    @property
    def posterior(self) -> Posterior:
        return self.minimum.posterior

    @property
    def settled(self) -> bool:
        """Whether it has passed the test of optimality."""
        return self.minimum.optimal

    @property
    def is_in_doubt(self) -> bool:
        """Whether another start may well lead to a better fit."""
        large = _LARGE_IF_UNANIMOUS if is_unanimous(self.minima) else _LARGE
        return not self.settled or self.fit.doubtful(self.iterate, self.error, large)

    @property
    def rival(self) -> Minimum | None:
        """Another minimum that fits as well."""
        return rival_of(best_of(self.minima), self.minima)


class FitSolver(Solver):
    """The solver of problems with unknowns, or with readings in place of conditions.

    It descends from each of its `starts`. An `incumbent` answer stands unless one does better.
    """

    least_first_tolerance = _FIRST_TOLERANCE

    def __init__(
        self,
        contexts: Sequence[Context],
        starts: Sequence[Estimates],
        guesses: Sequence[Jets | None],
        incumbent: FitAnswer | None = None,
    ) -> None:
        super().__init__(contexts, starts[0], guesses)
        self._starts, self._incumbent = starts, incumbent
        self._minima = list(incumbent.minima if incumbent else ())
        self._last: FitAnswer | None = None

    def prepare(self) -> None:
        first = self._starts[0]
        plain = Fit(self.contexts, first, [RIDGE] * len(self.contexts))
        ridges = [
            ridge_for(context, plain.inputs(k, first), self.guesses[k])
            for k, context in enumerate(self.contexts)
        ]
        self._fit = Fit(self.contexts, first, ridges)

    def _descend(
        self,
        estimates: Estimates,
        meshes: Meshes,
        tolerance: float,
        guessed: bool = True,
        targets: Targets | None = None,
    ) -> tuple[Iterate, bool]:
        fit, solved = self._fit, []
        for k, context in enumerate(self.contexts):
            inputs = fit.inputs(k, estimates, targets)
            guess = self.guesses[k] if guessed else context.guess
            solved.append(forward(context, inputs, fit.resolution(k, tolerance), guess, meshes[k]))
        return descend(
            fit, fit.iterate(estimates, solved, targets, tolerance), tolerance, self._note
        )

    def _note(self, iterate: Iterate) -> None:
        self._latest = iterate.estimates, iterate.meshes

    def _minimum(self, descent: tuple[Iterate, bool], tolerance: float) -> Minimum:
        iterate, optimal = descent
        return Minimum(iterate, self._fit.posterior(iterate, tolerance), optimal)

    def _mirrored(self, estimates: Estimates, best: Minimum, tolerance: float) -> Iterate | None:
        """Return a point near an image of the best minimum, if some estimates lead straight to one.

        They do if the fit that is linearised there is as good as the best, and stays so.
        """
        fit, meshes, cost = self._fit, best.iterate.meshes, best.posterior.triangle[-1, -1] ** 2
        same = _SAME_FIT * best.margin
        for count in range(_MIRROR_STEPS):
            # An image has the same time scales, so the same cells serve for a first look.
            trial = fit.iterate(estimates, meshes, None, _ROUGH_TOLERANCE, check=not count)
            linear = Posterior(fit.blocks(trial, trial, tolerance), best.posterior.covariances)
            if not abs(linear.triangle[-1, -1] ** 2 - cost) < same:
                return None
            if linear.fall(linear.step) < same:
                break
            step = linear.step / max(np.abs(linear.step).max() / _LONGEST_MIRROR_STEP, 1)
            estimates, meshes = estimates.moved(step), trial.meshes
        return trial

    def _try_exchanges(self, best: Minimum, tolerance: float) -> None:
        """Look for the best minimum's images, in which two constants have changed places."""
        for estimates in exchanged(best.estimates, self.contexts):
            with suppress(Unsolved):
                if near := self._mirrored(estimates, best, tolerance):
                    self._fit.covariances = dict(best.posterior.covariances)
                    start = self._fit.iterate(near.estimates, near.meshes, None, tolerance)
                    descent = descend(self._fit, start, tolerance, self._note)
                    self._minima.append(self._minimum(descent, tolerance))

    def _try_scattered(self, tolerance: float) -> None:
        """Descend from starts around the guesses, for as long as the best minimum is in doubt."""
        for estimates in () if self._incumbent else scattered(self.estimates):
            best = best_of(self._minima)
            self._fit.covariances = dict(best.posterior.covariances)
            is_sound = best.optimal and not self._fit.doubtful(best.iterate, tolerance, _LARGE)
            if (is_sound and not best.is_at_bound) or is_confirmed(best, self._minima):
                return
            with suppress(Unsolved):
                descent = self._descend(estimates, [()] * len(self.contexts), tolerance, False)
                self._minima.append(self._minimum(descent, tolerance))

    def _try_shifts(self, tolerance: float) -> None:
        """Move a jump to where the readings fit best, and descend from there, while that gains."""
        fit = self._fit
        for _ in range(_MOST_SHIFTS):
            best, trials = best_of(self._minima), []
            for estimates in shifted(best.estimates, self.contexts):
                with suppress(Unsolved):
                    trial = fit.iterate(estimates, best.iterate.meshes, None, tolerance)
                    linear = Posterior(
                        fit.blocks(trial, trial, tolerance), best.posterior.covariances
                    )
                    trials.append((abs(linear.triangle[-1, -1]), trial))
            if not trials:
                return
            start = min(trials, key=lambda each: each[0])[1]
            self._minima.append(
                self._minimum(descend(fit, start, tolerance, self._note), tolerance)
            )
            if not self._minima[-1].misfit < best.misfit - best.margin:
                return

    def _first_descent(self, meshes: Meshes, tolerance: float) -> Minimum:
        """Descend from each start, and return the best minimum that is known."""
        fit, failure, known = self._fit, Unsolved("no start"), len(self._minima)
        try:
            for number, estimates in enumerate(self._starts):
                try:
                    # The guesses of the fields belong to the first start.
                    descent = self._descend(estimates, meshes, tolerance, number == 0)
                except Unsolved as error:
                    failure = error
                    continue
                self._minima.append(self._minimum(descent, tolerance))
                if not fit.readings:  # The first start has chosen among the eigenvalues.
                    break
            cheap = all(context.is_ordinary_march for context in self.contexts)
            if cheap and fit.readings and not self.estimates.curves and self._minima[known:]:
                self._try_shifts(tolerance)
                self._try_scattered(tolerance)
                best = best_of(self._minima)
                if best in self._minima[known:] and best.optimal:
                    self._try_exchanges(best, tolerance)
        except OutOfBudget:
            if not self._minima:
                raise
        finally:
            if self._minima:
                self._note(best_of(self._minima).iterate)
        if not self._minima:
            raise failure
        return best_of(self._minima)

    def _checked(self, iterate: Iterate, posterior: Posterior, tolerance: float) -> Answer:
        """Compare with higher degrees, at the unknowns to which those would move the fit."""
        fit = self._fit
        pairs = zip(self.contexts, iterate.meshes, strict=True)
        richer = [[enriched(context, slab) for slab in slabs] for context, slabs in pairs]
        check = fit.iterate(iterate.estimates, richer, iterate.targets, tolerance, check=True)
        shift = Posterior(fit.blocks(check, iterate, tolerance), fit.covariances).step
        if fit.noise() > _FAR_INSIDE_NOISE * tolerance:
            shift = shift - posterior.step
        better, _ = check.moved(shift)
        return estimated(self.contexts, iterate.estimates, iterate.meshes, better, check.sweeps)

    def _enough(self, error: float, tolerance: float, regularised: bool) -> float:
        """Return the error below which the readings' noise makes more accuracy pointless."""
        noise = self._fit.noise()
        if not noise > max(_NOISE_OVER_TOLERANCE * tolerance, _NOISE_OVER_ERROR * error):
            return 0.0
        resolution = max(self._fit.resolution(k, 0.0) for k in range(len(self.contexts)))
        enough = max(min(_BELOW_NOISE * noise, _MOST_ENOUGH), _ABOVE_RESOLUTION * resolution)
        return max(enough, _BELOW_REGULARISED_NOISE * noise) if regularised else enough

    def solve(self, meshes: Meshes, tolerance: float) -> FitAnswer:
        if self._last is None:
            found = self._first_descent(meshes, tolerance)
            if self._incumbent and found in self._incumbent.minima:
                self._last = replace(self._incumbent, minima=tuple(self._minima))
                return self._last
        else:
            last = self._last.iterate
            descent = self._descend(last.estimates, meshes, tolerance, targets=last.targets)
            found = self._minimum(descent, tolerance)
        iterate, posterior = found.iterate, found.posterior
        self._fit.covariances = dict(posterior.covariances)
        checked = self._checked(iterate, posterior, tolerance)
        regularised = any(each.regularised for each in iterate.sweeps)
        enough = self._enough(checked.error, tolerance, regularised)
        self._last = FitAnswer(
            **vars(replace(checked, enough=enough, regularised=regularised)),
            fit=self._fit,
            minimum=found,
            minima=tuple(self._minima),
        )
        return self._last
