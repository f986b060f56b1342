"""One formula at fixed points, as a function of the weights."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import cache, partial
from typing import Any

import numpy as np
import torch

from kp_pinns.calculus import Index, Operator, Series, single, up_to
from kp_pinns.pinn.model import CPU, Model
from kp_pinns.problem import Evaluation, Formula, curve_arguments, fixed_arguments
from kp_pinns.spectral import Sum, whole_cells


class Residual:
    """A formula's results at `points`, with their gradient and Jacobian by the weights.

    `sums` maps an argument to the operator that it carries, where the formula is known to use some
    derivatives only as a sum; the others of that sum map to None and arrive as zero. With `top`,
    each result is followed by its derivatives up to that index.
    """

    def __init__(
        self,
        formula: Formula,
        model: Model,
        points: np.ndarray,
        device: torch.device = CPU,
        sums: Mapping[str, Operator | None] | None = None,
        top: Index | None = None,
        normals: np.ndarray | None = None,
    ) -> None:
        self._formula, self._model, self._count, self._top = formula, model, len(points), top
        self._unknowns = [name for name in model.unknowns if name in formula.parameters]
        coordinates: dict[str, Any] = {**model.geometry.columns(formula, points, normals)}
        if top is not None:
            for axis, name in enumerate(model.domain):
                coordinates[name] = Series.coordinate(coordinates[name], axis, top)
        self._fixed = fixed_arguments(formula, coordinates, model.parameters)
        self._integrals = {}
        for name, (integrand, axes) in formula.integrals.items():
            cells = (
                model.polynomials.cells if model.polynomials else whole_cells(model.geometry, axes)
            )
            total = Sum(model.geometry, cells, axes, points)
            self._integrals[name] = total, Residual(integrand, model, total.points, device)

        operators = {single((0,) * points.shape[1]): 0}
        self._places: dict[str, tuple[int, Any]] = {}
        for name, (field, index) in formula.derivatives.items():
            operator = (sums or {}).get(name, single(index))
            if top is not None:
                shifted = [single(tuple(np.add(index, more).tolist())) for more in up_to(top)]
                rows = [operators.setdefault(each, len(operators)) for each in shifted]
                self._places[name] = (field, np.array(rows))
            elif operator is None:
                self._fixed[name] = torch.zeros(self._count, dtype=torch.float64)
            else:
                self._places[name] = (field, operators.setdefault(operator, len(operators)))
        inputs = (points - model.centre) * model.stretch
        self._engine = cache(
            partial(model.network.engine, inputs, model.stretch, list(operators), device)
        )
        self._shape = (len(model.fields), len(operators), self._count)
        self._correction = None
        if model.polynomials is not None:
            indices = sorted({index for operator in operators for index, _ in operator})
            mixing = [[dict(operator).get(index, 0) for index in indices] for operator in operators]
            jets, added = model.polynomials.jets(points, indices)
            self._correction = np.array(mixing) @ jets, added

    def values(self, weights: np.ndarray) -> np.ndarray:
        """Return the results, (rows, points). The other methods refer to the last call."""
        model = self._model
        jets = np.zeros(self._shape)
        if self._correction is None or self._correction[1].any():  # Else the network has no say.
            jets = self._engine().values(weights[: model.network.count])
            jets = jets * model.scales[:, None, None]
            jets[:, 0] += model.offsets[:, None]
        if self._correction is not None:
            jets = np.where(self._correction[1], jets, 0) + self._correction[0]
            for name, ends in model.bounds.items():  # Polynomials overshoot by their error.
                values = jets[model.fields.index(name), 0]
                values.clip(*ends, out=values)
        self._estimates = model.estimates(weights).constants
        arrays = {name: jets[place] for name, place in self._places.items()}
        # One copy of an unknown per point gives its derivative at each point.
        arrays |= {name: np.full(self._count, self._estimates[name][0]) for name in self._unknowns}
        for name, (total, inner) in self._integrals.items():
            arrays[name] = total(inner.values(weights)[0])
        leaves = {name: torch.from_numpy(a).requires_grad_() for name, a in arrays.items()}
        arguments = self._fixed | leaves
        arguments |= curve_arguments(self._formula, model.curves, arguments)
        if self._top is not None:
            arguments |= {name: Series(leaves[name], self._top) for name in self._places}
        self._results = Evaluation(self._formula, arguments, leaves, self._count)
        return self._results.values

    def _pull_back(
        self, cotangent: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
        """Return the adjoints of the network's derivatives, the unknowns and the integrals."""
        by_integral: dict[str, np.ndarray] = {}
        adjoint, by_unknown = np.zeros(self._shape), np.zeros((len(self._estimates), self._count))
        for name, slopes in self._results.pull_back(cotangent).items():
            if name in self._places:
                place = self._places[name]
                adjoint[place] += slopes * self._model.scales[place[0]]
            elif name in self._integrals:
                by_integral[name] = slopes
            else:
                slope = self._estimates[name][1]
                by_unknown[list(self._estimates).index(name)] = slopes * slope
        return adjoint, by_unknown, by_integral

    def gradient(self, cotangent: np.ndarray) -> np.ndarray:
        """Return the gradient of sum(cotangent * values) by the weights."""
        adjoint, by_unknown, by_integral = self._pull_back(cotangent)
        found = np.concatenate([self._engine().gradient(adjoint), by_unknown.sum(1)])
        for name, slope in by_integral.items():
            total, inner = self._integrals[name]
            found += inner.gradient((np.bincount(total.sections, slope) @ total.matrix)[None])
        return found

    def jacobians(self, factors: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield, for each row of factors * values, its derivatives by the weights at each point.

        They come in two parts, the network's and the unknowns', each (weights, points).
        """
        summed = {
            name: [total(part.T).T for part in next(inner.jacobians(np.ones((1, 1))))]
            for name, (total, inner) in self._integrals.items()
        }
        for row in range(len(self._results.values)):
            cotangent = np.zeros(self._results.values.shape)
            cotangent[row] = factors[row]
            adjoint, by_unknown, by_integral = self._pull_back(cotangent)
            by_network = self._engine().jacobian(adjoint)
            for name, slope in by_integral.items():
                by_network = by_network + slope * summed[name][0]
                by_unknown = by_unknown + slope * summed[name][1]
            yield by_network, by_unknown


def values_at(
    formula: Formula,
    model: Model,
    points: np.ndarray,
    weights: np.ndarray,
    device: torch.device = CPU,
    normals: np.ndarray | None = None,
) -> np.ndarray:
    """Return a formula's results, (rows, points), in slabs that need little memory."""
    size, found = 64 if formula.integrals else 4096, []
    for start in range(0, len(points), size):
        own = slice(start, start + size)
        across = None if normals is None else np.broadcast_to(normals, points.shape)[own]
        found.append(Residual(formula, model, points[own], device, normals=across).values(weights))
    return np.hstack(found)
