"""One step in time: its equations, and the iteration that solves them.

The unknowns are the stages' rises over the Taylor polynomial of the fields at the step's start. The
factors are those of one Jacobian for all stages, so they are only near, and serve many steps.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from kp_pinns.problem import Derivative, Estimates, Linearisation, Lineariser, grid_points
from kp_pinns.spectral.context import Context
from kp_pinns.spectral.lines.anderson import Anderson
from kp_pinns.spectral.lines.banded import BandedFactors
from kp_pinns.spectral.lines.layout import Place
from kp_pinns.spectral.lines.radau import Radau
from kp_pinns.spectral.lines.separable import SeparableFactors
from kp_pinns.spectral.lines.space import Space
from kp_pinns.spectral.lines.splines import along
from kp_pinns.spectral.newton import Unsolved
from kp_pinns.spectral.step_control import short_of_breaks

_MOST_ITERATIONS = 30
_BELOW_TOLERANCE = 0.01  # The steps that are still to come must add up to this share of it.
_LOOSEST = 1e-3  # However loose the tolerance: what is left undone adds up from step to step.
_SLOW = 0.5  # After a step that keeps this share of the last, the factors are made again.
_MOST_SLOW, _DIVERGED = 6, 10  # So many such steps, or a growth by this factor, end the iteration.
_ROUNDING = 1e-8  # A step this small that is slow is rounding.
_SAME_LENGTH = 1e-6  # Steps whose lengths differ by less share their factors.
_SENSITIVITIES = 1e-4  # Their tolerance: they steer a fit and give its standard errors.
_WORK_PER_ITERATION, _WORK_PER_VALUE = (
    2e6,
    150,
)  # What Python adds; and for each derivative's value.
_BYTES_PER_VALUE = 8 * 40  # Of a stage's unknown, with its derivatives and the iteration's memory.


class Factors(NamedTuple):
    """The factors for steps of one `length` on one `space`, and the slopes that they came from."""

    space: Space
    length: float
    solver: BandedFactors | SeparableFactors
    slopes: list[dict[Derivative, np.ndarray]]


class Step:
    """The equations from `now` to `end`.

    A *state* holds the fields' derivatives in time as vectors, (top + 1, B, size). Each field has
    those below its order, which the step starts from, and that of its order, as a guess.
    """

    def __init__(
        self,
        context: Context,
        estimates: Estimates,
        space: Space,
        radau: Radau,
        ends: tuple[float, float],
        factors: Factors | None,
    ) -> None:
        self._context, self._estimates, self.space, self.radau = context, estimates, space, radau
        self.length, layout = ends[1] - ends[0], space.layout
        self._orders = context.structure.orders[:, layout.time].tolist()
        same = factors and abs(factors.length / self.length - 1) < _SAME_LENGTH
        self.factors = factors if same and factors and factors.space is space else None
        context.meter.reserve(_BYTES_PER_VALUE * radau.stages * space.size)
        times = ends[0] + self.length * radau.points
        times[-1:] = short_of_breaks(context, np.array(ends))
        self._formulas = [self._formula(k, place, times) for k, place in enumerate(layout.places)]
        self._shapes = [shape for _, shape in self._formulas]
        values = sum(math.prod(self._shapes[0]) for _ in layout.places[0].formula.derivatives)
        self._work = _WORK_PER_VALUE * values

    def _formula(
        self, number: int, place: Place, times: np.ndarray
    ) -> tuple[Lineariser, tuple[int, ...]]:
        """Return a place's formula at the stages, and the shape of its points."""
        space, stated, layout = self.space, self._context.stated, self.space.layout
        key = "formula", number, len(times)
        if (
            key not in space.notes
            or list(stated.geometry.bounds)[layout.time] in place.formula.names
            or place.formula.functions
        ):
            axes = [times, *space.coordinates(place)]
            points = grid_points(axes)[:, np.argsort([layout.time, *layout.space])]
            formula = Lineariser(
                place.formula, stated.geometry, stated.constants, points, place.normal
            )
            space.notes[key] = formula, tuple(map(len, axes))
        return space.notes[key]  # type: ignore[no-any-return]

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

    def _jets(self, state: np.ndarray, rises: np.ndarray) -> list[dict[Derivative, np.ndarray]]:
        """Return the derivatives that each place asks for, (B, points)."""
        space, layout, stages, found = self.space, self.space.layout, {}, []
        for place in layout.places:
            known: dict[tuple[int, int], dict[object, np.ndarray]] = {}
            jets = {}
            for field, index in place.formula.derivatives.values():
                key = field, index[layout.time]
                if key not in stages:
                    own = self.in_time(state, rises, *key)
                    stages[key] = own.reshape(*own.shape[:2], *space.shapes[field])
                orders = tuple(index[axis] for axis in layout.space)
                values = space.at(place, field, orders, known.setdefault(key, {(): stages[key]}))
                jets[field, index] = values.reshape(len(values), -1)
            found.append(jets)
        return found

    def _evaluate(self, state: np.ndarray, rises: np.ndarray, slopes: bool) -> list[Linearisation]:
        pairs = zip(self._formulas, self._jets(state, rises), strict=True)
        return [
            formula(
                {each: jet[0] for each, jet in jets.items()}.__getitem__, self._estimates, slopes
            )
            for (formula, _), jets in pairs
        ]

    def _factorise(self, linear: Sequence[Linearisation], scales: np.ndarray) -> None:
        slopes = [
            {each: slope.reshape(-1, *shape).mean(1) for each, slope in own.by_field.items()}
            for own, shape in zip(linear, self._shapes, strict=True)
        ]
        if not np.isfinite(sum(slope.sum() for own in slopes for slope in own.values())):
            raise Unsolved("the residual's derivative is not finite")
        space, shifts, meter = self.space, self.radau.shifts / self.length, self._context.meter
        solver: BandedFactors | SeparableFactors
        if len(space.edges) == 1:
            solver = BandedFactors(space, slopes, shifts, scales, meter)
        else:
            solver = SeparableFactors(space, slopes, shifts, meter)
        self.factors = Factors(space, self.length, solver, slopes)

    def _correction(self, residuals: Sequence[np.ndarray]) -> np.ndarray:
        """Return the change of the rises that undoes each place's residuals, (B, rows, points)."""
        assert self.factors is not None
        radau, batch = self.radau, len(residuals[0])
        self._context.meter.spend(
            _WORK_PER_ITERATION + batch * (self._work + self.factors.solver.work)
        )
        modes = [
            along(radau.to_modes, own.reshape(batch, -1, *shape), 2).swapaxes(1, 2)
            for own, shape in zip(residuals, self._shapes, strict=True)
        ]
        return np.asarray(-(radau.from_modes @ self.factors.solver.solve(modes)).real)

    def _iterate(
        self,
        rises: np.ndarray,
        correction: Callable[[np.ndarray, bool], np.ndarray],
        weights: Callable[[np.ndarray], np.ndarray],
        tolerance: float,
    ) -> np.ndarray:
        """Iterate from some rises. `correction` is told whether to make the factors again."""
        enough = min(_BELOW_TOLERANCE * tolerance, _LOOSEST)
        last, least, slow, renew = np.inf, np.inf, 0, False
        for iteration in range(_MOST_ITERATIONS):
            step = correction(rises, renew)
            if not iteration or renew:
                units = weights(rises + step)
                mixing = Anderson(units)
            scaled = (step * units).ravel()
            length = math.sqrt(scaled @ scaled / len(scaled))
            rate = length / last
            to_come = length * rate / (1 - rate) if iteration > 1 and rate < _SLOW else length
            if to_come <= enough or (length < _ROUNDING and rate > _SLOW):
                return np.asarray(rises + step)
            slow += rate > _SLOW
            if not length < _DIVERGED * least or slow > _MOST_SLOW:
                break
            rises, renew = mixing.next(rises, step), bool(rate > _SLOW and slow == 1)
            last, least = length, min(least, length)
        raise Unsolved("Newton's method did not converge")

    def _by_field(self, values: np.ndarray) -> np.ndarray:
        """Return each field's entry of `values`, (..., fields), for each of its unknowns."""
        return np.repeat(values, [part.stop - part.start for part in self.space.parts], axis=-1)

    def _sizes(self, vectors: np.ndarray) -> np.ndarray:
        parts = (vectors[..., part] for part in self.space.parts)
        return np.sqrt(np.array([np.mean(own * own, axis=(1, 2)) for own in parts])).T

    def solve(
        self, state: np.ndarray, guess: np.ndarray, tolerance: float, floors: np.ndarray
    ) -> np.ndarray:
        """Return the rises, from a state with B = 1. No field's size counts below its floor."""
        sizes = np.maximum(self._sizes(state[0, :, None])[0], floors)

        def correction(rises: np.ndarray, renew: bool) -> np.ndarray:
            renew = renew or self.factors is None
            linear = self._evaluate(state, rises, slopes=renew)
            if renew:
                self._factorise(linear, sizes)
            return self._correction([own.values[None] for own in linear])

        def weights(rises: np.ndarray) -> np.ndarray:
            return self._by_field(1 / np.maximum(sizes, self._sizes(rises)[0]))

        return self._iterate(guess, correction, weights, tolerance)

    def sensitivities(self, state: np.ndarray, rises: np.ndarray, scales: np.ndarray) -> np.ndarray:
        """Return the rises' derivatives by the unknowns. Those of the state follow its first."""
        linear, changes = self._evaluate(state[:, :1], rises, slopes=True), state[:, 1:]
        self._context.meter.reserve(_BYTES_PER_VALUE * rises.size * changes.shape[1])
        sources = [own.by_unknown().transpose(2, 0, 1) for own in linear if own.by_unknown]

        def correction(moves: np.ndarray, renew: bool) -> np.ndarray:
            if renew:
                self._factorise(linear, scales)
            residuals = [
                sum((slope * jets[each][:, None] for each, slope in own.by_field.items()), source)
                for own, source, jets in zip(
                    linear, sources, self._jets(changes, moves), strict=True
                )
            ]
            return self._correction(residuals)

        def weights(moves: np.ndarray) -> np.ndarray:
            sizes = np.maximum(self._sizes(moves), self._sizes(changes[0, :, None])) / scales
            return self._by_field(1 / (sizes.max(1, keepdims=True).clip(1e-100) * scales))[:, None]

        return self._iterate(self.held(changes), correction, weights, _SENSITIVITIES)
