"""The fields as splines on a tensor mesh, with the equation at Gauss's points."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np

from kp_pinns.problem import Derivative, Lineariser, grid_points
from kp_pinns.spectral.context import Context
from kp_pinns.spectral.lines.axes import along
from kp_pinns.spectral.lines.boxes.banded import BandedFactors
from kp_pinns.spectral.lines.boxes.layout import Layout
from kp_pinns.spectral.lines.boxes.separable import SeparableFactors
from kp_pinns.spectral.lines.boxes.tensor import GridMesh, TensorSplines
from kp_pinns.spectral.lines.radau import Radau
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

_SAME_LENGTH = 1e-6  # Steps whose lengths differ by less share their factors.
_MOST_KEPT_ROWS = 20_000  # Some tens of megabytes.


def _axis_by_axis(
    array: np.ndarray, functions: Sequence[Callable[[np.ndarray], np.ndarray]]
) -> np.ndarray:
    """Give each of an array's last axes in turn to a function, which acts on the very last."""
    first = array.ndim - len(functions)
    for function in functions:
        array = function(np.moveaxis(array, first, -1))
    return array


def _squares(coefficients: np.ndarray) -> np.ndarray:
    """Return each cell's sum of squares of (degree, cells, count, cells, count, ...)."""
    every = list(range(coefficients.ndim))
    return np.asarray(np.einsum(coefficients, every, coefficients, every, every[1::2]))


class _Diagonalised:
    """Factors for each eigenvalue of Radau's matrix, which parts the stages from each other."""

    usual_rate = 0.5

    def __init__(
        self, solver: BandedFactors | SeparableFactors, radau: Radau, length: float
    ) -> None:
        self._solver, self._radau, self._length = solver, radau, length
        self.work: float = solver.work

    def serves(self, length: float) -> bool:
        return abs(self._length / length - 1) < _SAME_LENGTH

    def correction(self, residuals: Sequence[np.ndarray], length: float) -> np.ndarray:
        modes = [along(self._radau.to_modes, own, 2).swapaxes(1, 2) for own in residuals]
        return np.asarray(-(self._radau.from_modes @ self._solver.solve(modes)).real)


class SplineSpace(Space[GridMesh]):
    """A cell's coefficients are laid out as (cells, count, cells, count, ...), axis by axis."""

    def __init__(
        self, context: Context, layout: Layout, mesh: GridMesh, earlier: SplineSpace | None
    ) -> None:
        self._layout = layout
        self.tensor: TensorSplines = TensorSplines(
            layout, context.structure.orders, mesh, earlier.tensor if earlier else None
        )
        super().__init__(context, mesh, self.tensor.counts, [p.formula for p in layout.places])

    def _points(self, times: np.ndarray, axes: Sequence[np.ndarray]) -> np.ndarray:
        return grid_points([times, *axes])[:, np.argsort([self.time, *self._layout.space])]

    def _shaped(self, unknowns: np.ndarray, field: int) -> np.ndarray:
        return unknowns.reshape(*unknowns.shape[:-1], *self.tensor.shapes[field])

    def _stage_rows(self, number: int, times: np.ndarray) -> StageRows:
        place, stated = self._layout.places[number], self.context.stated
        axes = self.tensor.coordinates(place)
        points = self._points(times, axes)
        # A fit comes back to the same steps, and a rod's ends are the same on every mesh.
        is_kept = self.context.observed and place.face and len(axes) == 1
        known = self.context.notes.setdefault(StageRows, {}) if is_kept else {}
        if len(known) > _MOST_KEPT_ROWS:
            known.clear()
        if (key := (number, points.tobytes())) not in known:
            geometry, constants = stated.geometry, stated.constants
            known[key] = Lineariser(place.formula, geometry, constants, points, place.normal)
        return StageRows(known[key], (len(times), *map(len, axes)))

    def jets(self, stages: Stages) -> list[dict[Derivative, np.ndarray]]:
        layout, unknowns, found = self._layout, {}, []
        for place in layout.places:
            known: dict[tuple[int, int], dict[Any, np.ndarray]] = {}
            jets = {}
            for field, index in place.formula.derivatives.values():
                key = field, index[self.time]
                if key not in unknowns:
                    unknowns[key] = self._shaped(stages(*key), field)
                orders = tuple(index[axis] for axis in layout.space)
                partial_results = known.setdefault(key, {(): unknowns[key]})
                values = self.tensor.at(place, field, orders, partial_results)
                jets[field, index] = values.reshape(len(values), -1)
            found.append(jets)
        return found

    def factorise(
        self, slopes: Slopes, radau: Radau, length: float, scales: np.ndarray
    ) -> _Diagonalised:
        shifts, meter = radau.shifts / length, self.context.meter
        solver: BandedFactors | SeparableFactors
        if len(self.mesh.edges) == 1:
            solver = BandedFactors(self.tensor, slopes, shifts, scales, meter)
        else:
            solver = SeparableFactors(self.tensor, slopes, shifts, meter)
        return _Diagonalised(solver, radau, length)

    def samples(self, vectors: np.ndarray) -> list[np.ndarray]:
        return [vectors[..., part] for part in self.parts]

    def sampled(self, function: Sampler) -> np.ndarray:
        assert self.context.structure.time is not None
        origin, known, fields = np.array(self.context.structure.time[1:]), {}, []
        for field, splines in enumerate(self.tensor.splines):
            if (key := tuple(splines)) not in known:  # Fields of like orders have the same nodes.
                axes = [own.nodes.ravel() for own in splines]
                values = function(self._points(origin, axes))
                known[key] = values.reshape(*values.shape[:-1], *map(len, axes))
            own = np.take(known[key], field, axis=-1 - len(splines))
            fields.append(_axis_by_axis(own, [each.from_samples for each in splines]))
        return self.tensor.joined(fields)

    def transferred(self, other: Self, vectors: np.ndarray) -> np.ndarray:
        fields = []
        for field, own in enumerate(self.tensor.splines):
            array = other._shaped(vectors[..., other.parts[field]], field)
            pairs = zip(own, other.tensor.splines[field], strict=True)
            for axis, (new, old) in enumerate(pairs, start=-len(own)):
                if new is not old:
                    moved = new.from_splines(old, np.moveaxis(array, axis, -1))
                    array = np.moveaxis(moved, -1, axis)
            fields.append(array)
        return self.tensor.joined(fields)

    def to_cells(self, unknowns: np.ndarray, field: int) -> np.ndarray:
        functions = [each.to_cells for each in self.tensor.splines[field]]
        return _axis_by_axis(self._shaped(unknowns, field), functions)

    def from_cells(self, coefficients: np.ndarray, field: int) -> np.ndarray:
        first = coefficients.ndim - 2 * len(self.mesh.edges)
        for splines in self.tensor.splines[field]:
            moved = np.moveaxis(coefficients, (first, first + 1), (-2, -1))
            coefficients = splines.from_cells(moved)
        return self.tensor.joined([coefficients])

    def _by_layer(self, coefficients: np.ndarray, axis: int, share: float) -> np.ndarray:
        """Return the error of each layer of cells across an axis."""
        shares, volumes = self.tensor.shares[axis], self.tensor.volumes
        tails = volumes * _squares(coefficients[*[slice(None)] * (2 * axis + 2), -2:])
        layers = tails.sum(tuple(other for other in range(volumes.ndim) if other != axis))
        # Each of n layers may add its n-th part to the square of the error.
        return np.asarray(np.sqrt(len(shares) * layers * np.maximum(share, shares)))

    def indicators(self, step: StepEnd) -> Indicators:
        """The local ones are those of each layer of cells, along each axis."""
        volumes, orders = self.tensor.volumes, self.context.structure.orders[:, self.time]
        sizes, scales = np.zeros((2, len(orders)))
        in_time, layers = 0.0, [np.zeros(len(each)) for each in self.tensor.shares]
        for field, series in enumerate(step.series):
            own = self.to_cells(series, field)
            sizes[field] = math.sqrt(np.sum(volumes * _squares(own)))
            scale = scales[field] = max(sizes[field], step.floors[field])
            tails = _squares(tail_in_time(own, orders[field])) / scale**2
            in_time = max(in_time, error_in_time(tails, volumes, step.share))
            for axis, errors in enumerate(layers):
                np.maximum(errors, self._by_layer(own, axis, step.share) / scale, out=errors)
        return Indicators(sizes, scales, in_time, max(each.max() for each in layers), layers)
