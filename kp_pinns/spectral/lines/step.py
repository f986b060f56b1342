"""One step in time: its equations, and the iteration that solves them.

The unknowns are the stages' rises over the Taylor polynomial of the fields at the step's start. The
factors are those of one Jacobian for all stages, so they are only near, and serve many steps.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from kp_pinns.problem import Derivative, Estimates, Linearisation
from kp_pinns.spectral.lines.anderson import Anderson
from kp_pinns.spectral.lines.radau import Radau
from kp_pinns.spectral.lines.space import Space, StepFactors
from kp_pinns.spectral.newton import Unsolved
from kp_pinns.spectral.step_control import short_of_breaks

_MOST_ITERATIONS = 50
_BELOW_TOLERANCE = 0.01  # The steps that are still to come must add up to this share of it.
_LOOSEST = 1e-3  # However loose the tolerance: what is left undone adds up from step to step.
_MOST_SLOW, _DIVERGED = 8, 10  # So many slow steps, or a growth by this factor, end the iteration.
_ROUNDING, _STALLED = 1e-8, 3  # So small a step is rounding if so many in a row have been slow.
_SENSITIVITIES = 1e-4  # Their tolerance: they steer a fit and give its standard errors.
_WORK_PER_ITERATION = 2e6  # What Python adds.
_WORK_PER_VALUE = 150  # Of each derivative that the equation asks for, at each point.
_BYTES_PER_VALUE = 8 * 40  # Of a stage's unknown, with its derivatives and the iteration's memory.


def _growth_rate(slopes: dict[Derivative, np.ndarray], time: int, orders: list[int]) -> float:
    """Return how fast a disturbance that is the same everywhere grows, by the equation's slopes.

    It is zero unless all fields are of the first order in time.
    """
    matrices = np.zeros((2, len(orders), len(orders)))
    if set(orders) != {1}:
        return 0.0
    for (field, index), slope in slopes.items():
        if sum(index) == index[time]:
            matrices[sum(index), :, field] = slope.reshape(len(slope), -1).mean(1)[: len(orders)]
    try:
        return float(-np.linalg.eigvals(np.linalg.solve(matrices[1], matrices[0])).real.min())
    except np.linalg.LinAlgError:
        return 0.0


class Step:
    """The equations between two `ends`, with any `factors` of an earlier step on this space.

    A *state* holds the fields' derivatives in time as vectors, (top + 1, B, size). Each field has
    those below its order, which the step starts from, and that of its order, as a guess.
    """

    def __init__(
        self,
        space: Space,
        estimates: Estimates,
        radau: Radau,
        ends: tuple[float, float],
        factors: StepFactors | None,
    ) -> None:
        context = space.context
        self.space, self.radau, self.length = space, radau, ends[1] - ends[0]
        self._estimates, self._meter = estimates, context.meter
        self._orders = context.structure.orders[:, space.time].tolist()
        self.factors = factors if factors and factors.serves(self.length) else None
        self.growth = 0.0  # By how many factors of e a disturbance grows, if new factors tell.
        self._meter.reserve(_BYTES_PER_VALUE * radau.stages * space.size)
        times = ends[0] + self.length * radau.points
        times[-1:] = short_of_breaks(context, np.array(ends))
        self._rows = space.rows(times)
        values = math.prod(self._rows[0].shape) * len(context.stated.equation.derivatives)
        self._work = _WORK_PER_VALUE * values

    def _taylor(self, state: np.ndarray, field: int, order: int) -> np.ndarray | float:
        """Return a derivative in time of the Taylor polynomial at the stages."""
        own = state[:, :, None, self.space.parts[field]]
        times = self.length * self.radau.points[:, None]
        terms = [
            own[n] * times ** (n - order) / math.factorial(n - order) if n > order else own[n]
            for n in range(order, self._orders[field])
        ]
        return sum(terms[1:], terms[0]) if terms else 0.0

    def in_time(self, state: np.ndarray, rises: np.ndarray, field: int, order: int) -> np.ndarray:
        """Return a derivative in time of a field's unknowns, (B, stages, their number)."""
        own = rises[..., self.space.parts[field]]
        for _ in range(order):
            own = (self.radau.derivative / self.length) @ own
        return np.asarray(own + self._taylor(state, field, order))

    def held(self, state: np.ndarray) -> np.ndarray:
        """Return the rises, (B, stages, size), of fields that keep their highest derivatives."""
        times = self.length * self.radau.points[:, None]
        return np.concatenate(
            [
                state[order, :, None, part] * times**order / math.factorial(order)
                for order, part in zip(self._orders, self.space.parts, strict=True)
            ],
            axis=-1,
        )

    def end_state(self, state: np.ndarray, rises: np.ndarray) -> np.ndarray:
        """Return the state at the step's end."""
        after = np.zeros_like(state)
        for field, part in enumerate(self.space.parts):
            for order in range(self._orders[field] + 1):
                after[order, :, part] = self.in_time(state, rises, field, order)[:, -1]
        return after

    def evaluate(self, state: np.ndarray, rises: np.ndarray, slopes: bool) -> list[Linearisation]:
        """Return each kind of row at all stages, from a state with B = 1."""
        found = []
        every = self.space.jets(partial(self.in_time, state, rises))
        for rows, jets in zip(self._rows, every, strict=True):
            first = {derivative: jet[0] for derivative, jet in jets.items()}
            found.append(rows.linearise(first.__getitem__, self._estimates, slopes))
        return found

    def _factorise(self, linear: Sequence[Linearisation], scales: np.ndarray) -> None:
        slopes = [
            {each: slope.reshape(-1, *rows.shape).mean(1) for each, slope in own.by_field.items()}
            for own, rows in zip(linear, self._rows, strict=True)
        ]
        if not np.isfinite(sum(slope.sum() for own in slopes for slope in own.values())):
            raise Unsolved("the residual's derivative is not finite")
        self.growth = _growth_rate(slopes[0], self.space.time, self._orders) * self.length
        self.factors = None  # The old ones make room.
        self.factors = self.space.factorise(slopes, self.radau, self.length, scales)

    def _correction(self, residuals: Sequence[np.ndarray]) -> np.ndarray:
        """Return the change of the rises that undoes each kind of row's (B, rows, points)."""
        assert self.factors is not None
        batch, pairs = len(residuals[0]), zip(residuals, self._rows, strict=True)
        self._meter.spend(_WORK_PER_ITERATION + batch * (self._work + self.factors.work))
        shaped = [own.reshape(batch, -1, *rows.shape) for own, rows in pairs]
        return self.factors.correction(shaped, self.length)

    def _sizes(self, vectors: np.ndarray) -> np.ndarray:
        """Return the fields' sizes, (B, fields), in vectors of shape (B, stages, size)."""
        return np.sqrt([np.mean(own * own, axis=(1, 2)) for own in self.space.samples(vectors)]).T

    def _weighed(self, vectors: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """Return the fields' samples over their `sizes`, as one flat array."""
        pairs = zip(self.space.samples(vectors), sizes.T, strict=True)
        return np.concatenate([(own / size[:, None, None]).ravel() for own, size in pairs])

    def _iterate(
        self,
        rises: np.ndarray,
        correction: Callable[[np.ndarray, bool], np.ndarray],
        sizes: Callable[[np.ndarray], np.ndarray],
        tolerance: float,
    ) -> np.ndarray:
        """Iterate from some rises. `correction` is told whether to make the factors again."""
        enough = min(_BELOW_TOLERANCE * tolerance, _LOOSEST)
        last, least, renew = np.inf, np.inf, False
        slow: list[bool] = []
        for iteration in range(_MOST_ITERATIONS):
            step = correction(rises, renew)
            if not iteration or renew:
                units, mixing = sizes(rises + step), Anderson()
            weighed = self._weighed(step, units)
            length = math.sqrt(weighed @ weighed / len(weighed))
            assert self.factors is not None
            rate = length / last
            is_steady = iteration > 1 and rate < self.factors.usual_rate
            to_come = length * rate / (1 - rate) if is_steady else length
            slow.append(bool(length > self.factors.usual_rate * least))
            if to_come <= enough or (length < _ROUNDING and all(slow[-_STALLED:])):
                return np.asarray(rises + step)
            if not length < max(_DIVERGED * least, _ROUNDING) or sum(slow) > _MOST_SLOW:
                break
            rises = mixing.next(rises, step, weighed)
            renew = slow[-1] and sum(slow) == 1 and length > _ROUNDING
            last, least = length, min(least, length)
        raise Unsolved("Newton's method did not converge")

    def solve(
        self, state: np.ndarray, guess: np.ndarray, tolerance: float, floors: np.ndarray
    ) -> np.ndarray:
        """Return the rises, from a state with B = 1. No field's size counts below its floor."""
        at_start = np.maximum(self._sizes(state[0, :, None]), floors)

        def correction(rises: np.ndarray, renew: bool) -> np.ndarray:
            renew = renew or self.factors is None
            linear = self.evaluate(state, rises, slopes=renew)
            if renew:
                self._factorise(linear, at_start[0])
            return self._correction([own.values[None] for own in linear])

        def sizes(rises: np.ndarray) -> np.ndarray:
            return np.maximum(at_start, self._sizes(rises))

        return self._iterate(guess, correction, sizes, tolerance)

    def sensitivities(self, state: np.ndarray, rises: np.ndarray, scales: np.ndarray) -> np.ndarray:
        """Return the rises' derivatives by the unknowns. Those of the state follow its first."""
        linear, changes = self.evaluate(state[:, :1], rises, slopes=True), state[:, 1:]
        self._meter.reserve(_BYTES_PER_VALUE * rises.size * changes.shape[1])
        sources = [own.by_unknown().transpose(2, 0, 1) for own in linear if own.by_unknown]

        def correction(moves: np.ndarray, renew: bool) -> np.ndarray:
            if renew:
                self._factorise(linear, scales)
            residuals, every = [], self.space.jets(partial(self.in_time, changes, moves))
            for own, source, jets in zip(linear, sources, every, strict=True):
                terms = (slope * jets[each][:, None] for each, slope in own.by_field.items())
                residuals.append(sum(terms, source))
            return self._correction(residuals)

        def sizes(moves: np.ndarray) -> np.ndarray:
            """An unknown's largest relative effect on any field is its size in all of them."""
            shares = np.maximum(self._sizes(moves), self._sizes(changes[0, :, None])) / scales
            return np.asarray(shares.max(1, keepdims=True).clip(1e-100) * scales)

        return self._iterate(self.held(changes), correction, sizes, _SENSITIVITIES)
