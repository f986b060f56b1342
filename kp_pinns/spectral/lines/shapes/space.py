"""The fields as polynomials on the cells of a steady problem, with its least-squares rows.

One real matrix serves all stages of a step: that of the steady problem in which the rate of a field
is a `shift` times the field. The step's iteration makes up for the difference.

The equation's rows carry the weights of an exact quadrature. With any others a diffusion would lose
its symmetry, and some of its finest modes would grow from step to step.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Self

import numpy as np

from kp_pinns.problem import Derivative, Estimates, Linearisation, Lineariser
from kp_pinns.spectral.assembly import Factors
from kp_pinns.spectral.context import Context
from kp_pinns.spectral.indicators import Solved
from kp_pinns.spectral.lines.radau import Radau
from kp_pinns.spectral.lines.shapes.section import Section
from kp_pinns.spectral.lines.space import (
    Indicators,
    Sampler,
    Slopes,
    Space,
    StageRows,
    Stages,
    StepEnd,
    error_in_time,
    tail_in_time,
)
from kp_pinns.spectral.mesh import Cell
from kp_pinns.spectral.polynomials import Slab
from kp_pinns.spectral.system import Inputs, State, System, unlike

Cells = tuple[Cell, ...]

_NO_UNKNOWNS = Estimates({}, np.empty(0), {})
# Radau's end is of twice the order of its polynomial, and what a stiff step gets wrong is damped
# in the next.
_SUPERCONVERGENCE = 2
_MOST_MISMATCH = 1.5  # Of a step's length, with that which the factors were made for.


def key_of(cell: Cell) -> tuple[object, ...]:
    """Return what is the same for cells with the same polynomials."""
    return cell.low.tobytes(), cell.high.tobytes(), cell.counts, cell.material


class _Shifted:
    """The factors for steps of about one `length`, with the shift in the midst of Radau's own."""

    usual_rate = 0.9
    work = 0.0  # The factors count their own.

    def __init__(
        self, space: ElementSpace, slopes: Slopes, radau: Radau, length: float, scales: np.ndarray
    ) -> None:
        self._radau, self._length = radau, length
        self._shift = math.exp(np.log(np.abs(radau.shifts)).mean()) / length
        rows = []
        for own in slopes:
            by_field: dict[Derivative, np.ndarray] = {}
            for (field, index), slope in own.items():
                key = field, space.section.spatial(index)
                by_field[key] = by_field.get(key, 0) + self._shift ** index[space.time] * slope
            rows.append(Linearisation(np.zeros(next(iter(own.values())).shape), by_field))
        state = State((), np.empty(0), rows)
        # Factors that are only near leave a residual, which rough ones would amplify.
        inputs = Inputs(_NO_UNKNOWNS, may_be_rough=False)
        self.factors = Factors(space.system, state, scales, inputs)

    def serves(self, length: float) -> bool:
        return 1 / _MOST_MISMATCH < length / self._length < _MOST_MISMATCH

    def correction(self, residuals: Sequence[np.ndarray], length: float) -> np.ndarray:
        """Solve for each stage, and turn each of Radau's modes half way to its own shift.

        That is too little for a field's smooth part, and as much too much for its stiff part.
        """
        radau, batch = self._radau, len(residuals[0])
        sides = [own.transpose(1, 3, 0, 2).reshape(*own.shape[1::2], -1) for own in residuals]
        changes = np.hstack(self.factors.solve(sides)[0]).reshape(batch, radau.stages, -1)
        turns = np.sqrt(self._shift * length / radau.shifts)
        return np.asarray((radau.from_modes * turns @ radau.to_modes).real @ changes)


class ElementSpace(Space[Cells]):
    """Each field's unknowns are the coefficients of one cell after the other."""

    def __init__(self, context: Context, section: Section, cells: Cells) -> None:
        self.section, self.system = section, System(section.context, cells)
        system = self.system
        self._formulas = [
            section.originals[rows.term.formula] if rows.term else None for rows in system.rows
        ]
        counts = [int(system.sizes.sum())] * context.field_count
        super().__init__(context, cells, counts, self._formulas)
        self._asked = [
            list(formula.derivatives.values()) if formula else self._traces(number)
            for number, formula in enumerate(self._formulas)
        ]
        self._cuts = np.cumsum(system.sizes)[:-1]
        volumes = system.halves.prod(1)
        assert system.rows[0].shares is not None
        self._volumes, self._shares = volumes / volumes.sum(), system.rows[0].shares
        weights = self._volumes[system.rows[0].owners] * self._shares
        self._root_weights = np.sqrt(weights * len(weights))

    def _traces(self, number: int) -> list[Derivative]:
        traces = self.system.rows[number].traces
        return [(f, (*index[: self.time], 0, *index[self.time :])) for f, index in traces]

    def _by_cell(self, vectors: np.ndarray) -> list[np.ndarray]:
        """Return each cell's coefficients, (... * fields, polynomials), of vectors or of parts."""
        return np.split(vectors.reshape(-1, self.parts[0].stop), self._cuts, axis=1)

    def _stage_rows(self, number: int, times: np.ndarray) -> StageRows:
        rows, formula, stages = self.system.rows[number], self._formulas[number], len(times)
        count, stated = len(rows.owners), self.context.stated
        function: Callable[..., Linearisation] = partial(_of_traces, self._asked[number])
        if formula:
            materials = np.array([cell.material for cell in self.mesh])[rows.owners]
            function = Lineariser(
                formula,
                stated.geometry,
                stated.constants,
                self.section.with_time(np.tile(rows.points, (stages, 1)), np.repeat(times, count)),
                self.section.with_time(np.tile(rows.normals, (stages, 1)), 0.0),
                np.tile(materials, stages),
            )
        return StageRows(function, (stages, count))

    def jets(self, stages: Stages) -> list[dict[Derivative, np.ndarray]]:
        # A rate is seldom asked for with derivatives in space, so each order in time goes alone.
        wanted: dict[int, set[Derivative]] = {}
        for asked in self._asked:
            for field, index in asked:
                wanted.setdefault(index[self.time], set()).add((field, index))
        values = {}
        for order, derivatives in wanted.items():
            fields = sorted({field for field, _ in derivatives})
            indices = sorted({self.section.spatial(index) for _, index in derivatives})
            unknowns = np.array([stages(field, order) for field in fields])
            found = self.system.jets(self._by_cell(unknowns), indices)
            found = found.reshape(*unknowns.shape[:3], *found.shape[1:])
            for field, index in derivatives:
                place = indices.index(self.section.spatial(index))
                values[field, index] = found[fields.index(field), :, :, place]
        return [
            {each: values[each][..., where].reshape(len(values[each]), -1) for each in asked}
            for asked, where in zip(self._asked, self.system.where, strict=True)
        ]

    def factorise(
        self, slopes: Slopes, radau: Radau, length: float, scales: np.ndarray
    ) -> _Shifted:
        return _Shifted(self, slopes, radau, length, scales)

    def _values(self, vectors: np.ndarray) -> np.ndarray:
        """Return the fields at the equation's points, (..., fields, N)."""
        values = self.system.polynomials(self._by_cell(vectors))
        return values.reshape(*vectors.shape[:-1], len(self.parts), -1)

    def samples(self, vectors: np.ndarray) -> list[np.ndarray]:
        # On a cut cell the coefficients say little of the values.
        return list(np.moveaxis(self._values(vectors) * self._root_weights, -2, 0))

    def sampled(self, function: Sampler) -> np.ndarray:
        assert self.context.structure.time is not None
        origin, shapes = self.context.structure.time[1], []

        def flat(points: np.ndarray) -> np.ndarray:
            values = function(self.section.with_time(points, origin))
            shapes.append(values.shape[:-2])
            return values.reshape(-1, len(points))

        coefficients = self.section.context.sampled(flat, self.mesh)
        return np.hstack(coefficients).reshape(*shapes[0], -1)

    def transferred(self, other: Self, vectors: np.ndarray) -> np.ndarray:
        old = Slab(other.mesh, other._by_cell(vectors))
        known = dict(zip(map(key_of, other.mesh), old.coefficients, strict=True))
        spatial, new = self.section.context, [c for c in self.mesh if key_of(c) not in known]
        polynomials, zero = spatial.polynomials([old]), [(0,) * spatial.dimension]
        if new:
            found = spatial.sampled(lambda points: polynomials.jets(points, zero)[0][:, 0], new)
            known |= zip(map(key_of, new), found, strict=True)
        return np.hstack([known[key_of(c)] for c in self.mesh]).reshape(*vectors.shape[:-1], -1)

    def to_cells(self, unknowns: np.ndarray, field: int) -> np.ndarray:
        return unknowns

    def from_cells(self, coefficients: np.ndarray, field: int) -> np.ndarray:
        return coefficients

    def _means(self, squares: np.ndarray) -> np.ndarray:
        """Return each cell's mean of what has one value at each of the equation's points."""
        return np.bincount(self.system.rows[0].owners, self._shares * squares, len(self.mesh))

    def _at_end(self, step: StepEnd, values: np.ndarray, scales: np.ndarray) -> Solved:
        """Return the step's end as if it were a steady solution."""
        assert isinstance(step.factors, _Shifted)
        coefficients, rows = self._by_cell(np.sum(step.series, axis=1)), []
        factors = step.factors.factors
        factors.rescale(math.exp(np.log(scales / factors.scales).mean()))
        for linear, kind in zip(step.residuals(), self.system.rows, strict=True):
            last = linear.values[:, -len(kind.owners) :]
            rows.append(Linearisation(last if kind.pairs is None else unlike(kind.pairs, last), {}))
        state = State(coefficients, values.sum(0), rows)
        return Solved(Slab(self.mesh, coefficients), self.system, factors, state, scales)

    def indicators(self, step: StepEnd) -> Indicators:
        """The local ones are the step's end as a `Solved`, and how much each cell counts."""
        values = self._values(np.hstack(step.series))
        sizes = np.sqrt([self._volumes @ self._means(own) for own in np.sum(values**2, axis=0)])
        scales, in_time = np.maximum(sizes, step.floors), 0.0
        for field, scale in enumerate(scales):
            tails = np.sum(tail_in_time(values[:, field], 1) ** 2, axis=0) / scale**2
            own = error_in_time(self._means(tails), self._volumes, step.share, _SUPERCONVERGENCE)
            in_time = max(in_time, own)
        solved = self._at_end(step, values, scales)
        weights = np.sqrt(np.maximum(step.share, self._volumes) * len(self.mesh))
        in_space = float((weights * solved.errors).max())
        return Indicators(sizes, scales, in_time, in_space, (solved, weights))


def _of_traces(
    traces: list[Derivative],
    jet: Callable[[Derivative], np.ndarray],
    estimates: Estimates,
    slopes: bool,
) -> Linearisation:
    """Return the rows that join cells. The interface's unknowns take up what both sides share."""
    values = np.array([jet(each) for each in traces])
    ones = np.broadcast_to(np.eye(len(values))[:, :, None], (len(values), *values.shape))
    by_field = dict(zip(traces, ones, strict=True))
    return Linearisation(values, by_field, lambda: np.zeros((*values.shape, estimates.size)))
