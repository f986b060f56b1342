"""The profile likelihood of one unknown constant: the best fit at each value of it."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from kp_pinns.control import OutOfBudget, WorkMeter
from kp_pinns.inverse.descent import descend
from kp_pinns.inverse.fitting import Fit, Iterate
from kp_pinns.inverse.marginal_likelihood import Covariance, Posterior, ResidualBlock
from kp_pinns.spectral import Unsolved

_PIN = "pinned value"  # The name of its block, which no unknown function can have.
# The pin is so many times stiffer than the readings, so that they stretch it by 1e-8 of a standard
# error. One that gives way by the second share of its scale has not been reached.
_STIFFNESS, _SLIPPED = 1e4, 1e-3
# A step aims this much beyond where the secant puts the end, so as to bracket it. It multiplies the
# distance from the estimate by a factor in this range: the fits must follow one valley.
_OVERSHOOT, _GROWTH = 1.1, (1.2, 4.0)
# A step closes at most this share of the gap to a bound, since a profile may turn on the scale of
# that gap's logarithm. At the second share of the first gap, it has reached the bound.
_TOWARDS_BOUND, _AT_BOUND = 0.9, 1e-6
_FAR = 1e4  # An end beyond so many times the unknown's size is never reached.
_MOST_FAILURES = 6  # Each halves the step.
# A walk may take the work of so many seconds, or so many times that of setting the fit up. Far from
# the estimate, the fields may oscillate or steepen without limit.
_WALK_SECONDS, _WALK_SOLVES = 5.0, 200
_ROOT_TOLERANCE = 1e-4  # Of an end's distance from the estimate, or from a bound that is nearer.
# A deviance lower by this is another minimum. Less may come of weighing several noises by their
# numbers of readings, where the fit weighs them by their degrees of freedom.
_BETTER = 0.1


class _PinnedFit(Fit):
    """A fit whose descent minimises the deviance, with one constant held at a value.

    The kernels, the priors and the weights of relative noise stay as they are at the `best` point.
    Each noise's level is the likeliest.
    """

    def __init__(self, fit: Fit, best: Iterate, index: int) -> None:
        super().__init__(fit.contexts, best.estimates, fit.ridges)
        self.covariances, self.amplitudes = dict(fit.covariances), dict(fit.amplitudes)
        self._best, self._index = best, index
        self.pin: tuple[float, float] | None = None  # The value, and the scale of its changes.

    def _unpinned(self, iterate: Iterate, tolerance: float) -> dict[str, ResidualBlock]:
        """Return whitened blocks. Each has the level one, unless that is to be fitted."""
        blocks = {}
        for name, block in super().blocks(iterate, self._best, tolerance).items():
            covariance = self.covariances[name]
            white = block.whiten(covariance, block.matrix)[0]
            if name in self.readings and block.least is not None:
                blocks[name] = ResidualBlock(white, block.least)
            else:
                blocks[name] = ResidualBlock(white / covariance.level)
        return blocks

    def blocks(
        self, iterate: Iterate, frozen: Iterate, tolerance: float
    ) -> dict[str, ResidualBlock]:
        blocks = self._unpinned(iterate, tolerance)
        if self.pin:
            (value, scale), estimates = self.pin, iterate.estimates
            row = np.zeros((1, iterate.columns[0].shape[1] + 1))
            row[0, self._index] = estimates.slopes[self._index]
            row[0, -1] = estimates.values[self._index] - value
            blocks[_PIN] = ResidualBlock(row * _STIFFNESS / scale)
        return blocks

    def posterior(self, iterate: Iterate, tolerance: float, settled: bool = True) -> Posterior:
        blocks = self.blocks(iterate, iterate, tolerance)
        return Posterior(blocks, {name: Covariance(_level(b)) for name, b in blocks.items()})

    def effect(self, iterate: Iterate, step: np.ndarray) -> float:
        """A step that the pin asks for counts, even if no reading notices it."""
        change = abs(step[self._index] * iterate.estimates.slopes[self._index])
        return max(super().effect(iterate, step), change / self.pin[1] if self.pin else 0.0)

    def deviance(self, iterate: Iterate, tolerance: float) -> float:
        """Return minus twice the log-likelihood, up to a constant, without the pin."""
        total = 0.0
        for block in self._unpinned(iterate, tolerance).values():
            if block.least is None:
                total += float(np.sum(block.matrix[:, -1] ** 2))
            else:
                total += 2 * len(block.matrix) * math.log(_level(block))
        return total


def _level(block: ResidualBlock) -> float:
    if block.least is None:
        return 1.0
    return max(float(np.sqrt(np.mean(block.matrix[:, -1] ** 2))), block.least)


@dataclass(frozen=True)
class FTest:
    """The `count` of the readings whose noise is fitted, and the `freedom` that they have left.

    With none, the freedom is infinite, and the test is chi-squared.
    """

    count: int
    freedom: float

    @classmethod
    def of(cls, fit: Fit, posterior: Posterior) -> FTest:
        fitted = [name for name, each in fit.readings.items() if not each.known]
        if not fitted:
            return cls(0, math.inf)
        count, freedom = sum(len(fit.readings[n].values) for n in fitted), posterior.freedom()
        return cls(count, sum(freedom[name] for name in fitted))

    def width(self, level: float) -> float:
        """Return the root of F: half a linear model's interval, in standard errors."""
        if not self.count:
            return math.sqrt(special.chdtri(1, 1 - level))
        return math.sqrt(special.fdtri(1, self.freedom, level))

    def deviance(self, width: float) -> float:
        """Return that of a linear model, so many standard errors from its estimate."""
        return self.count * math.log1p(width**2 / self.freedom) if self.count else width**2


class Profile:
    """Follows the constant of this `index` away from the `best` point of a fit.

    `error` is its standard error.
    """

    def __init__(self, fit: Fit, best: Iterate, index: int, error: float, tolerance: float) -> None:
        self._fit, self._index, self._tolerance = _PinnedFit(fit, best, index), index, tolerance
        self._name, unknown = list(best.estimates.unknowns.items())[index]
        centre, _ = descend(self._fit, best, tolerance, lambda _: None)
        self._centre = float(centre.estimates.values[index])
        self._bounds = best.estimates.bounds[:, index]
        self._size = max(abs(self._centre), abs(unknown.guess) or 1.0)
        self._error = error if 0 < error < math.inf else self._size
        self._least = self._fit.deviance(centre, tolerance)
        self._points = {self._centre: (0.0, centre)}  # Each value's deviance and fit.
        self._doubts: list[str] = []
        self._meter = fit.contexts[0].meter
        self._work = max(WorkMeter.worth(_WALK_SECONDS).limit, _WALK_SOLVES * self._meter.spent)

    def _root(self, value: float) -> float:
        """Return the root of the deviance at a value. For a linear model it is a straight line."""
        if value not in self._points:
            nearest = min(self._points, key=lambda known: abs(known - value))
            scale = max(min(self._error, self._size), abs(value - self._centre))
            scale = min(scale, float(np.abs(self._bounds - value).min()))
            self._fit.pin = value, scale
            start = self._points[nearest][1]
            found, optimal = descend(self._fit, start, self._tolerance, lambda _: None)
            if not optimal or abs(found.estimates.values[self._index] - value) > _SLIPPED * scale:
                raise Unsolved("the fit did not settle")
            self._points[value] = self._fit.deviance(found, self._tolerance) - self._least, found
        return math.sqrt(max(self._points[value][0], 0.0))

    def _crossing(self, inside: float, outside: float, goal: float) -> float:
        gap = min(abs(outside - self._centre), float(np.abs(self._bounds - outside).min()))
        return float(
            optimize.brentq(
                lambda value: self._root(value) - goal, inside, outside, xtol=_ROOT_TOLERANCE * gap
            )
        )

    def _give_up(self, value: float, cause: str) -> None:
        self._doubts.append(
            f"The profile of {self._name!r} could not be followed beyond {value:.4g}, as {cause}. "
            "The interval reaches at least that far, and is left open there."
        )

    def _end(self, sign: int, goal: float) -> float:
        """Walk outwards until the deviance's root passes the `goal`, and return where it does."""
        centre, bound = self._centre, float(self._bounds[int(sign > 0)])
        room = abs(bound - centre)
        near = _AT_BOUND * (room if room > _AT_BOUND * self._size else min(self._error, self._size))
        far = math.inf if math.isfinite(bound) else _FAR * max(self._size, self._error)
        reached, failures = 0.0, 0
        self._meter.limit = self._meter.spent + self._work
        distance = min(_OVERSHOOT * goal * self._error, self._size)
        while (math.isinf(room) or room - reached > near) and reached < far:
            distance = min(distance, reached + _TOWARDS_BOUND * (room - reached))
            inside, value = centre + sign * reached, centre + sign * distance
            try:
                root = self._root(value)
                if root >= goal:
                    return self._crossing(inside, value, goal)
            except Unsolved as failure:
                distance, failures = (reached + distance) / 2, failures + 1
                if failures < _MOST_FAILURES:
                    continue
                self._give_up(inside, str(failure))
                break
            except OutOfBudget:
                self._give_up(inside, "the fits there take too much work or memory")
                break
            growth = _OVERSHOOT * goal / root if root else math.inf
            reached, distance = distance, distance * float(np.clip(growth, *_GROWTH))
        return bound

    def interval(self, deviance: float) -> tuple[float, float]:
        """Return the values on either side at which the fit is worse by this `deviance`."""
        return self._end(-1, math.sqrt(deviance)), self._end(1, math.sqrt(deviance))

    def doubts(self, reported: Iterate) -> list[str]:
        """Return what the walks so far say against their interval, and the `reported` fit."""
        lowest, best = min(self._points.values(), key=lambda point: point[0])
        own = self._fit.deviance(reported, self._tolerance) - self._least
        gain = own - lowest
        # With several noises, the likeliest point is a little off the fit's own.
        if (gain if len(self._fit.readings) == 1 else -lowest) < _BETTER:
            return self._doubts
        values = ", ".join(f"{n} = {x:.4g}" for n, (x, _) in best.estimates.constants.items())
        better = (
            f"The profile found a better fit, with a log-likelihood higher by {gain / 2:.2g}: "
            f"{values}. Solve again with these as the guesses."
        )
        return [*self._doubts, better]
