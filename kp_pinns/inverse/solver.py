"""One pass of a fit: descend to the best unknowns, and check the fields and the unknowns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from kp_pinns.control import OutOfBudget
from kp_pinns.inverse.descent import descend
from kp_pinns.inverse.fitting import Fit, Iterate, Targets
from kp_pinns.inverse.marginal_likelihood import Posterior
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
_BETTER_START = 1.0  # A later start must lower the misfit by this: less is chance.
_FAR_INSIDE_NOISE = 1e3  # Noise so many times the tolerance hides what is left of the descent.
# The fields need be no more accurate than a share of the readings' noise, up to a bound; nor than
# so many times the cells' own tolerance; nor, over a regularised background, than this share.
_BELOW_NOISE, _MOST_ENOUGH, _ABOVE_RESOLUTION, _BELOW_REGULARISED_NOISE = 1e-3, 1e-4, 3, 0.5
# A misfit is noise only if it is so many times the tolerance, and the fields' error.
_NOISE_OVER_TOLERANCE, _NOISE_OVER_ERROR = 10, 2


@dataclass(frozen=True, kw_only=True)
class FitAnswer(Answer):
    """An answer with the linearised fit at its estimates, and whether the descent `settled`."""

    fit: Fit
    iterate: Iterate
    posterior: Posterior
    settled: bool


class FitSolver(Solver):
    """The solver of problems with unknowns, or with readings in place of conditions."""

    least_first_tolerance = _FIRST_TOLERANCE

    def __init__(
        self,
        contexts: Sequence[Context],
        starts: Sequence[Estimates],
        guesses: Sequence[Jets | None],
    ) -> None:
        super().__init__(contexts, starts[0], guesses)
        self._starts = starts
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

    def _first_descent(self, meshes: Meshes, tolerance: float) -> tuple[Iterate, bool]:
        """Descend from each start in turn, until one ends beyond doubt, and return the best."""
        fit, best, failure = self._fit, None, Unsolved("no start")
        for number, estimates in enumerate(self._starts):
            try:
                # The guesses of the fields belong to the first start.
                iterate, settled = self._descend(estimates, meshes, tolerance, number == 0)
            except Unsolved as error:
                failure = error
                continue
            except OutOfBudget:
                if best is None:
                    raise
                break
            if best is None or fit.misfit(iterate) < fit.misfit(best[0]) - _BETTER_START:
                best = iterate, settled, dict(fit.covariances)
            # With no readings, the first start has chosen among the eigenvalues.
            if not fit.readings or (settled and not fit.doubtful(iterate, tolerance)):
                break
        if best is None:
            raise failure
        iterate, settled, fit.covariances = best
        return iterate, settled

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
            iterate, settled = self._first_descent(meshes, tolerance)
        else:
            last = self._last.iterate
            iterate, settled = self._descend(
                last.estimates, meshes, tolerance, targets=last.targets
            )
        posterior = self._fit.posterior(iterate, tolerance)
        checked = self._checked(iterate, posterior, tolerance)
        regularised = any(each.regularised for each in iterate.sweeps)
        enough = self._enough(checked.error, tolerance, regularised)
        self._last = FitAnswer(
            **vars(replace(checked, enough=enough, regularised=regularised)),
            fit=self._fit,
            iterate=iterate,
            posterior=posterior,
            settled=settled,
        )
        return self._last
